"""Compile a loop when it is first called, and keep the result on disk if possible."""

import os
from collections.abc import Callable
from contextlib import suppress
from functools import cache, partial
from threading import Lock
from types import FunctionType
from typing import Any

import numba
from numba.extending import register_jitable

_compiling = Lock()
# A fork waits for any compilation, or its child would find Numba's lock held for good.
if hasattr(os, "register_at_fork"):
    os.register_at_fork(
        before=_compiling.acquire,
        after_in_parent=_compiling.release,
        after_in_child=_compiling.release,
    )

#: Makes a function callable from loops. It is compiled with them, and not before.
subroutine: Callable[..., Any] = register_jitable(
    error_model="numpy", no_cfunc_wrapper=True
)
#: The same, for a short function whose call would cost more than its work.
inlined: Callable[..., Any] = register_jitable(
    error_model="numpy", no_cfunc_wrapper=True, forceinline=True
)


def array(dtype: Any, ndim: int, *, writable: bool = False) -> Any:
    """Return the type of an argument. Arrays of any layout share one compiled loop."""
    return numba.types.Array(dtype, ndim, "A", readonly=not writable)


@cache
def compiled(loop: Any, arguments: tuple[Any, ...]) -> Callable[..., Any]:
    """Return a loop for some types of arguments. It lets other threads run."""
    # Numba numbers the files of one function as they come, so processes that start
    # together could mix up two precisions. A name for each keeps them apart.
    own = FunctionType(loop.__code__, loop.__globals__)
    precisions = "_".join(str(each.dtype) for each in arguments[:2])
    own.__qualname__ = f"{loop.__name__}_{precisions}"
    jit = partial(
        numba.njit, arguments, nogil=True, error_model="numpy", no_cfunc_wrapper=True
    )
    with _compiling:
        with suppress(RuntimeError, OSError):  # No folder can be written.
            return jit(cache=True)(own)
        return jit(cache=False)(own)
