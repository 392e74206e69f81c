"""SciPy's BLAS and LAPACK, called so that other threads can run meanwhile.

The wrappers in `scipy.linalg.lapack` hold the interpreter's lock for as long as they
run. SciPy publishes the same routines for Cython, and ctypes calls those without it.
Matrices are in Fortran order, or are blocks of such matrices, and change in place.
"""

import ctypes
from functools import cache
from typing import Any

import numpy as np
from scipy.linalg import cython_blas, cython_lapack

from .threads import checkpoint
from .types import Array

_name_of = ctypes.PYFUNCTYPE(ctypes.c_char_p, ctypes.py_object)(
    ("PyCapsule_GetName", ctypes.pythonapi)
)
_address_of = ctypes.PYFUNCTYPE(ctypes.c_void_p, ctypes.py_object, ctypes.c_char_p)(
    ("PyCapsule_GetPointer", ctypes.pythonapi)
)


@cache
def _routine(name: str) -> Any:
    published = cython_blas.__pyx_capi__ | cython_lapack.__pyx_capi__
    capsule = published[name]
    return ctypes.CFUNCTYPE(None)(_address_of(capsule, _name_of(capsule)))


@cache
def _integer() -> Any:
    """Return the type of LAPACK's integers, which a build of SciPy may widen."""
    signature = _name_of(cython_lapack.__pyx_capi__["dpotrf"])
    return ctypes.c_int64 if b"64" in signature else ctypes.c_int


def call(name: str, *arguments: str | int | float | Array) -> int:
    """Call a routine in the precision of its matrices, and return any `info`.

    A matrix stands for its address and its leading dimension.
    """
    checkpoint()
    (dtype,) = {each.dtype for each in arguments if isinstance(each, np.ndarray)}
    prefix, real = ("s", ctypes.c_float) if dtype == "f" else ("d", ctypes.c_double)
    integer = _integer()
    pointers: list[Any] = []
    for each in arguments:
        if isinstance(each, str):
            pointers.append(each.encode())
        elif isinstance(each, np.ndarray):
            leading = max(each.strides[1] // each.itemsize, len(each), 1)
            pointers.append(ctypes.c_void_p(each.ctypes.data))
            pointers.append(ctypes.byref(integer(leading)))
        else:
            kind = real if isinstance(each, float) else integer
            pointers.append(ctypes.byref(kind(each)))
    info = integer(0)
    if prefix + name in cython_lapack.__pyx_capi__:
        pointers.append(ctypes.byref(info))
    _routine(prefix + name)(*pointers)
    return info.value
