"""Vector instructions for Numba's loops.

A value of the type `Lanes` is `WIDTH` numbers side by side, on which arithmetic acts at
once. LLVM turns it into whatever instructions the machine has. Left to itself, it would
vectorise neither `exp` nor short rows. A plain number that meets lanes is repeated, and
takes their precision.
"""

import math
import operator
from collections.abc import Callable
from typing import Any

from llvmlite import ir
from numba import extending, types
from numba.core import cgutils
from numba.extending import (
    lower_builtin,
    models,
    register_model,
    type_callable,
)

from .compiling import inlined

WIDTH = 32
#: A block has this many rows of lanes, so that a few blocks fit the fastest cache.
HEIGHT = 64

_INT = ir.IntType(32)
#: Makes a function that writes instructions. Callers leave out its first argument.
intrinsic: Any = extending.intrinsic


class Lanes(types.Type):
    """`WIDTH` floats, or the result of comparing them."""

    def __init__(self, dtype: Any) -> None:
        self.dtype = dtype
        super().__init__(name=f"Lanes({dtype})")


@register_model(Lanes)
class _Model(models.PrimitiveModel):
    def __init__(self, manager: Any, lanes: Lanes) -> None:
        element = manager.lookup(lanes.dtype).get_value_type()
        super().__init__(manager, lanes, ir.VectorType(element, WIDTH))


def _repeat(builder: Any, number: Any) -> Any:
    vector = ir.VectorType(number.type, WIDTH)(ir.Undefined)
    first = builder.insert_element(vector, number, _INT(0))
    return builder.shuffle_vector(first, vector, ir.VectorType(_INT, WIDTH)(None))


def _operation(result: Any, operands: tuple[Any, ...], emit: Callable[..., Any]) -> Any:
    """Return an intrinsic's signature and code. `emit` gets every operand as lanes."""
    kinds = [each.dtype for each in operands if isinstance(each, Lanes)]
    dtype = next((kind for kind in kinds if kind != types.boolean), result.dtype)

    def code(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        vectors = []
        for value, kind in zip(values, signature.args):
            if not isinstance(kind, Lanes):
                value = _repeat(builder, context.cast(builder, value, kind, dtype))
            vectors.append(value)
        return emit(builder, *vectors)

    return result(*operands), code


def _define(function: Any, emit: Callable[..., Any], *, compares: bool = False) -> None:
    """Make a binary operator work on lanes."""

    def result(a: Any, b: Any) -> Lanes | None:
        lanes = next((each for each in (a, b) if isinstance(each, Lanes)), None)
        return Lanes(types.boolean) if lanes and compares else lanes

    def lower(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        _, code = _operation(signature.return_type, signature.args, emit)
        return code(context, builder, signature, values)

    type_callable(function)(lambda context: result)
    for operands in [(Lanes, Lanes), (Lanes, types.Number), (types.Number, Lanes)]:
        lower_builtin(function, *operands)(lower)


# A product and a sum may be fused. Nothing is reordered, and NaN is not assumed away.
_FUSE = ("contract",)
_define(operator.add, lambda builder, a, b: builder.fadd(a, b, flags=_FUSE))
_define(operator.sub, lambda builder, a, b: builder.fsub(a, b, flags=_FUSE))
_define(operator.mul, lambda builder, a, b: builder.fmul(a, b, flags=_FUSE))
_define(operator.truediv, lambda builder, a, b: builder.fdiv(a, b))
_define(
    operator.gt, lambda builder, a, b: builder.fcmp_ordered(">", a, b), compares=True
)


def _is_single(vector: Any) -> bool:
    return isinstance(vector.type.element, ir.FloatType)


def _call(builder: Any, name: str, result: Any, *arguments: Any) -> Any:
    kind = ir.FunctionType(result, [each.type for each in arguments])
    function = cgutils.get_or_insert_function(builder.module, kind, name)
    return builder.call(function, arguments)


def _suffix(vector: Any) -> str:
    return f"v{WIDTH}f{32 if _is_single(vector) else 64}"


def _of_llvm(name: str) -> Any:
    def emit(builder: Any, x: Any) -> Any:
        return _call(builder, f"llvm.{name}.{_suffix(x)}", x.type, x)

    return intrinsic(lambda _, x: _operation(x, (x,), emit))


sqrt = _of_llvm("sqrt")
absolute = _of_llvm("fabs")
rint = _of_llvm("rint")


@intrinsic
def where(_: Any, condition: Any, a: Any, b: Any) -> Any:
    """Take a in the lanes where a comparison holds, and b elsewhere."""
    result = a if isinstance(a, Lanes) else b
    return _operation(
        result, (condition, a, b), lambda builder, *each: builder.select(*each)
    )


@intrinsic
def full_like(_: Any, like: Any, number: Any) -> Any:
    """Repeat a number, in the precision of an array or of lanes."""
    lanes = Lanes(like.dtype)

    def code(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        return _repeat(builder, context.cast(builder, values[1], number, lanes.dtype))

    return lanes(like, number), code


@intrinsic
def is_single(_: Any, x: Any) -> Any:
    """Tell whether lanes are in single precision. The compiler knows the answer."""
    answer = ir.IntType(1)(x.dtype == types.float32)
    return types.boolean(x), lambda *_: answer


@intrinsic
def block_like(_: Any, like: Any) -> Any:
    """Return room on the stack for a block of lanes, in an array's precision."""
    lanes = Lanes(like.dtype)

    def code(context: Any, builder: Any, *_: Any) -> Any:
        return cgutils.alloca_once(builder, context.get_value_type(lanes), size=HEIGHT)

    return types.CPointer(lanes)(like), code


# Memory. The entries along an array's last axis must be adjacent. Lanes beyond the end
# of that axis are read as 0, and are never written.


def _address(
    context: Any, builder: Any, signature: Any, values: Any
) -> tuple[Any, Any]:
    """Return the address of an array's entry, and the count of those from there on."""
    kind = signature.args[0]
    array = context.make_array(kind)(context, builder, values[0])
    index = cgutils.unpack_tuple(builder, values[1])
    address = cgutils.get_item_pointer(
        context, builder, kind, array, index, boundscheck=context.enable_boundscheck
    )
    length = cgutils.unpack_tuple(builder, array.shape)[-1]
    return address, builder.trunc(builder.sub(length, index[-1]), _INT)


@intrinsic
def entries_from(_: Any, array: Any, index: Any) -> Any:
    """Return a pointer to array[index]. Unlike the array, it is read at no cost."""

    def code(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        return _address(context, builder, signature, values)[0]

    place = types.UniTuple(types.intp, array.ndim)
    return types.CPointer(array.dtype)(array, place), code


def _place(context: Any, builder: Any, signature: Any, values: Any) -> tuple[Any, Any]:
    """Return the address of some lanes of an array, and which of them exist."""
    address, left = _address(context, builder, signature, values)
    numbers = ir.VectorType(_INT, WIDTH)([_INT(lane) for lane in range(WIDTH)])
    vector = context.get_value_type(Lanes(signature.args[0].dtype))
    exists = builder.icmp_signed("<", numbers, _repeat(builder, left))
    return builder.bitcast(address, vector.as_pointer()), exists


def _read(builder: Any, vector: Any, address: Any, exists: Any) -> Any:
    zeros = vector(None)
    name = f"llvm.masked.load.{_suffix(zeros)}.p0"
    return _call(builder, name, vector, address, _INT(4), exists, zeros)


@intrinsic
def load(_: Any, array: Any, index: Any) -> Any:
    """Return the lanes that begin at array[index]."""
    lanes = Lanes(array.dtype)

    def code(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        address, exists = _place(context, builder, signature, values)
        return _read(builder, context.get_value_type(lanes), address, exists)

    return lanes(array, types.UniTuple(types.intp, array.ndim)), code


@intrinsic
def add_to(_: Any, array: Any, index: Any, lanes: Any, factor: Any) -> Any:
    """Add factor * lanes from array[index] on, in the array's precision."""

    def code(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        address, exists = _place(context, builder, signature, values)
        vector = context.get_value_type(Lanes(array.dtype))
        _, _, part, scale = values
        if part.type != vector:
            part = builder.fpext(part, vector)
        scale = _repeat(builder, context.cast(builder, scale, factor, array.dtype))
        part = builder.fmul(part, scale)
        total = builder.fadd(_read(builder, vector, address, exists), part)
        name = f"llvm.masked.store.{_suffix(total)}.p0"
        _call(builder, name, ir.VoidType(), total, address, _INT(4), exists)

    place = types.UniTuple(types.intp, array.ndim)
    return types.void(array, place, lanes, factor), code


# Elementary functions, by their series after a reduction of the range.


def _series(coefficients: list[float], n_in_single: int) -> Any:
    """Return a polynomial, of which single precision needs only the first terms."""

    def emit(builder: Any, x: Any) -> Any:
        used = coefficients[:n_in_single] if _is_single(x) else coefficients
        total = _repeat(builder, x.type.element(used[-1]))
        for coefficient in reversed(used[:-1]):
            constant = _repeat(builder, x.type.element(coefficient))
            product = builder.fmul(total, x, flags=_FUSE)
            total = builder.fadd(product, constant, flags=_FUSE)
        return total

    return intrinsic(lambda _, x: _operation(x, (x,), emit))


_exp = _series([1 / math.factorial(k) for k in range(14)], 8)
_sinc = _series([(-1) ** k / math.factorial(2 * k + 1) for k in range(11)], 7)
_atanh_ratio = _series([1 / (2 * k + 1) for k in range(11)], 5)


def _bits(builder: Any, x: Any) -> tuple[Any, Any, Any]:
    """Return the bits of floats, the length of a fraction, and an exponent's bias."""
    size, fraction, bias = (32, 23, 127) if _is_single(x) else (64, 52, 1023)
    integer = ir.IntType(size)
    return (
        builder.bitcast(x, ir.VectorType(integer, WIDTH)),
        _repeat(builder, integer(fraction)),
        _repeat(builder, integer(bias)),
    )


@intrinsic
def _power_of_two(_: Any, k: Any) -> Any:
    def emit(builder: Any, k: Any) -> Any:
        # This sum leaves a whole number in the lowest bits.
        shift = k.type.element(1.5 * 2 ** (23 if _is_single(k) else 52))
        bits, fraction, bias = _bits(builder, builder.fadd(k, _repeat(builder, shift)))
        return builder.bitcast(builder.shl(builder.add(bits, bias), fraction), k.type)

    return _operation(k, (k,), emit)


@intrinsic
def _floor_of_log2(_: Any, x: Any) -> Any:
    def emit(builder: Any, x: Any) -> Any:
        bits, fraction, bias = _bits(builder, x)
        return builder.sitofp(builder.sub(builder.lshr(bits, fraction), bias), x.type)

    return _operation(x, (x,), emit)


#: log(2) in two parts. A whole number times the first is exact (Cody and Waite, 1980).
_LOG_2_HIGH = 0.693359375
_LOG_2_LOW = -2.121944400546905827679e-4


@inlined
def decay(x: Any) -> Any:
    """Return exp(-x), for x >= 0."""
    # In single precision, products of anything smaller would underflow, which is slow.
    is_zero = x > (30.0 if is_single(x) else 746.0)
    k = rint(where(is_zero, 0.0, x) * (1 / math.log(2)))
    rest = k * _LOG_2_HIGH - x + k * _LOG_2_LOW
    value = _exp(rest) * _power_of_two(64.0 - k) * 2.0**-64
    return where(is_zero, 0.0, value)


@inlined
def log1p(x: Any) -> Any:
    """Return log(1 + x), for 0 <= x <= 1e300."""
    y = x + 1.0
    k = _floor_of_log2(y * math.sqrt(2))
    above_one = where(k > 0.0, y * _power_of_two(0.0 - k) - 1.0, x)
    s = above_one / (above_one + 2.0)
    return k * math.log(2) + 2.0 * s * _atanh_ratio(s * s)


@inlined
def sin_pi(x: Any) -> Any:
    """Return sin(pi x), for |x| <= 1 / 2."""
    angle = x * math.pi
    return angle * _sinc(angle * angle)
