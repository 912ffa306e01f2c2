"""A numba type for WIDTH doubles that are worked on at once.

Kernels written with it read like scalar code and compile to the processor's vector instructions. Every
operation is the IEEE 754 one in each lane; `fma` rounds once or twice. None of it can be called from Python.
"""

import operator
from collections.abc import Callable
from typing import Any, TypeAlias

from llvmlite import ir
from numba import types
from numba.core import cgutils
from numba.extending import intrinsic, models, overload, register_model

WIDTH = 16

Lanes: TypeAlias = Any
Slots: TypeAlias = Any  # an array of Lanes on the kernel's stack; indices are not checked

_VECTOR = ir.VectorType(ir.DoubleType(), WIDTH)
_INTEGERS = ir.VectorType(ir.IntType(64), WIDTH)


class LanesType(types.Type):  # type: ignore[misc]
    """The numba type of Lanes."""


class SlotsType(types.Type):  # type: ignore[misc]
    """The numba type of Slots."""


register_model(LanesType)(lambda manager, kind: models.PrimitiveModel(manager, kind, _VECTOR))
register_model(SlotsType)(lambda manager, kind: models.PrimitiveModel(manager, kind, _VECTOR.as_pointer()))
_lanes, _slots = LanesType("Lanes"), SlotsType("Slots")


def _spread(context: Any, builder: Any, kind: Any, value: Any) -> Any:
    """The value in every lane, unless it has lanes already."""
    if kind == _lanes:
        return value
    first = builder.insert_element(_VECTOR(None), context.cast(builder, value, kind, types.float64), ir.IntType(32)(0))
    return builder.shuffle_vector(first, first, ir.VectorType(ir.IntType(32), WIDTH)(None))


def _lanewise(emit: Callable[..., Any], *kinds: Any) -> Any:
    """The signature and code generator of an operation on lanes and numbers."""

    def generate(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        pairs = zip(signature.args, values, strict=True)
        return emit(builder, *(_spread(context, builder, kind, value) for kind, value in pairs))

    return _lanes(*kinds), generate


def _llvm(name: str) -> Callable[..., Any]:
    def emit(builder: Any, *values: Any) -> Any:
        signature = ir.FunctionType(_VECTOR, [_VECTOR] * len(values))
        function = cgutils.get_or_insert_function(builder.module, signature, f"llvm.{name}.v{WIDTH}f64")
        return builder.call(function, values)

    return emit


def _define_operator(instruction: str, *functions: Any) -> None:
    @intrinsic
    def apply(_: Any, left: Any, right: Any) -> Any:
        return _lanewise(lambda builder, a, b: getattr(builder, instruction)(a, b), left, right)

    def select(left: Any, right: Any) -> Any:
        return (lambda left, right: apply(left, right)) if _lanes in (left, right) else None

    select.__annotations__.clear()  # numba wants the signature of the lambda
    for function in functions:
        overload(function, jit_options={"forceinline": True})(select)


_define_operator("fadd", operator.add, operator.iadd)
_define_operator("fsub", operator.sub, operator.isub)
_define_operator("fmul", operator.mul, operator.imul)
_define_operator("fdiv", operator.truediv)


@intrinsic
def spread(_: Any, value: Any) -> Any:
    """A number in every lane."""
    return _lanewise(lambda builder, a: a, value)


@intrinsic
def fma(_: Any, a: Any, b: Any, c: Any) -> Any:
    """a·b + c."""
    return _lanewise(_llvm("fmuladd"), a, b, c)


@intrinsic
def size(_: Any, value: Any) -> Any:
    """The absolute value."""
    return _lanewise(_llvm("fabs"), value)


@intrinsic
def nearest(_: Any, value: Any) -> Any:
    """The nearest whole number."""
    return _lanewise(_llvm("rint"), value)


@intrinsic
def if_less(_: Any, a: Any, b: Any, then: Any, otherwise: Any) -> Any:
    """`then` where a < b; elsewhere, and where either is NaN, `otherwise`."""
    return _lanewise(lambda ir_, a, b, c, d: ir_.select(ir_.fcmp_ordered("<", a, b), c, d), a, b, then, otherwise)


@intrinsic
def power_of_two(_: Any, exponent: Any) -> Any:
    """2 to a whole power from −1022 to 1023, exactly."""

    def emit(builder: Any, value: Any) -> Any:
        # Adding 2⁵² leaves the biased exponent in the low bits.
        biased = builder.bitcast(builder.fadd(value, _VECTOR([2.0**52 + 1023] * WIDTH)), _INTEGERS)
        return builder.bitcast(builder.shl(biased, _INTEGERS([52] * WIDTH)), _VECTOR)

    return _lanewise(emit, exponent)


@intrinsic(prefer_literal=True)
def slots(_: Any, count: Any) -> Any:
    """Room for a constant number of Lanes, which lasts until the calling function returns."""

    def generate(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        return cgutils.alloca_once(builder, _VECTOR, size=count.literal_value)

    return (_slots(count), generate) if isinstance(count, types.IntegerLiteral) else None


@intrinsic
def _load(_: Any, array: Any, index: Any) -> Any:
    def generate(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        return builder.load(builder.gep(values[0], [values[1]]))

    return _lanes(array, types.intp), generate


@intrinsic
def _store(_: Any, array: Any, index: Any, value: Any) -> Any:
    def generate(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        builder.store(_spread(context, builder, value, values[2]), builder.gep(values[0], [values[1]]))

    return types.void(array, types.intp, value), generate


@overload(operator.getitem, jit_options={"forceinline": True})
def _getitem(array, index):  # type: ignore[no-untyped-def]
    return (lambda array, index: _load(array, index)) if array == _slots else None


@overload(operator.setitem, jit_options={"forceinline": True})
def _setitem(array, index, value):  # type: ignore[no-untyped-def]
    return (lambda array, index, value: _store(array, index, value)) if array == _slots else None


def _row_pointer(context: Any, builder: Any, signature: Any, values: Any) -> Any:
    data = context.make_array(signature.args[0])(context, builder, values[0]).data
    return builder.gep(builder.bitcast(data, _VECTOR.as_pointer()), [values[1]])


@intrinsic
def read_row(_: Any, array: Any, row: Any) -> Any:
    """A row of a C-contiguous float64 array of shape (k, WIDTH)."""

    def generate(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        return builder.load(_row_pointer(context, builder, signature, values), align=8)

    return _lanes(types.float64[:, ::1], types.intp), generate


@intrinsic
def write_row(_: Any, array: Any, row: Any, value: Any) -> Any:
    """Set a row of such an array."""

    def generate(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        builder.store(values[2], _row_pointer(context, builder, signature, values), align=8)

    return types.void(types.float64[:, ::1], types.intp, _lanes), generate
