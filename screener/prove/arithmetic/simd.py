"""A numba type for WIDTH doubles that the processor works on at once (SIMD: single instruction, multiple data).

A kernel written with `Simd` values reads like code for one number, and computes WIDTH independent cases. The prover
uses it to bound WIDTH boxes at a time. Plain numbers can be mixed in, and count for every case. Each operation is the
IEEE 754 one on each element; `fma` rounds once or twice. None of this can be called from Python.

The functions are numba *intrinsics*. Numba calls each with a typing context and the arguments' types, and gets back a
signature and a function that emits the operation's LLVM instructions.
"""

import operator
from collections.abc import Callable
from typing import Any, TypeAlias

from llvmlite import ir
from numba import types
from numba.core import cgutils
from numba.extending import intrinsic, models, overload, register_model

WIDTH = 16

Simd: TypeAlias = Any  # WIDTH doubles
SimdArray: TypeAlias = Any  # an array of Simd values on the kernel's stack; indices are not checked

_LLVM_DOUBLES = ir.VectorType(ir.DoubleType(), WIDTH)
_LLVM_INTEGERS = ir.VectorType(ir.IntType(64), WIDTH)
_ROWS = types.float64[:, ::1]  # numba's type of a C-contiguous matrix

# The layout of a double.
_MANTISSA_BITS = 52
_EXPONENT_BIAS = 1023


class SimdType(types.Type):  # type: ignore[misc]
    """The numba type of a Simd value."""


class SimdArrayType(types.Type):  # type: ignore[misc]
    """The numba type of a SimdArray."""


# In machine code, a Simd value is an LLVM vector and a SimdArray is a pointer to one.
register_model(SimdType)(lambda manager, kind: models.PrimitiveModel(manager, kind, _LLVM_DOUBLES))
register_model(SimdArrayType)(lambda manager, kind: models.PrimitiveModel(manager, kind, _LLVM_DOUBLES.as_pointer()))
_SIMD = SimdType("Simd")
_SIMD_ARRAY = SimdArrayType("SimdArray")


def _as_vector(context: Any, builder: Any, kind: Any, value: Any) -> Any:
    """Emit the instructions that copy a plain number into every element. A Simd value needs none."""
    if kind == _SIMD:
        return value
    double = context.cast(builder, value, kind, types.float64)
    in_first_element = builder.insert_element(_LLVM_DOUBLES(None), double, ir.IntType(32)(0))
    all_zero_indices = ir.VectorType(ir.IntType(32), WIDTH)(None)
    return builder.shuffle_vector(in_first_element, in_first_element, all_zero_indices)


def _elementwise(emit: Callable[..., Any], *kinds: Any) -> Any:
    """The signature and code generator of an operation whose arguments, of these types, are first made vectors."""

    def generate(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        arguments = zip(signature.args, values, strict=True)
        vectors = [_as_vector(context, builder, kind, value) for kind, value in arguments]
        return emit(builder, *vectors)

    return _SIMD(*kinds), generate


def _llvm_function(name: str) -> Callable[..., Any]:
    """A function that emits a call of one of LLVM's own functions on vectors."""

    def emit(builder: Any, *vectors: Any) -> Any:
        signature = ir.FunctionType(_LLVM_DOUBLES, [_LLVM_DOUBLES] * len(vectors))
        function = cgutils.get_or_insert_function(builder.module, signature, f"llvm.{name}.v{WIDTH}f64")
        return builder.call(function, vectors)

    return emit


def _define_operator(instruction: str, *operators: Any) -> None:
    """Make Python's operators compile to an LLVM instruction when either operand is a Simd value."""

    def emit(builder: Any, left: Any, right: Any) -> Any:
        return getattr(builder, instruction)(left, right)

    @intrinsic
    def apply(_: Any, left: Any, right: Any) -> Any:
        return _elementwise(emit, left, right)

    # Numba wants this function and the one that it returns to have one signature, so neither has annotations.
    def implementation_for(left, right):  # type: ignore[no-untyped-def]
        if _SIMD in (left, right):
            return lambda left, right: apply(left, right)
        return None

    for python_operator in operators:
        overload(python_operator, jit_options={"forceinline": True})(implementation_for)


_define_operator("fadd", operator.add, operator.iadd)
_define_operator("fsub", operator.sub, operator.isub)
_define_operator("fmul", operator.mul, operator.imul)
_define_operator("fdiv", operator.truediv)


@intrinsic
def broadcast(_: Any, value: Any) -> Any:
    """A plain number as a Simd value, the same in every element."""
    return _elementwise(lambda builder, vector: vector, value)


@intrinsic
def fma(_: Any, a: Any, b: Any, c: Any) -> Any:
    """a·b + c, in one instruction where the processor has a fused multiply-add."""
    return _elementwise(_llvm_function("fmuladd"), a, b, c)


@intrinsic
def absolute(_: Any, value: Any) -> Any:
    """The absolute value."""
    return _elementwise(_llvm_function("fabs"), value)


@intrinsic
def round_to_nearest(_: Any, value: Any) -> Any:
    """The nearest whole number."""
    return _elementwise(_llvm_function("rint"), value)


@intrinsic
def if_less(_: Any, a: Any, b: Any, then: Any, otherwise: Any) -> Any:
    """`then if a < b else otherwise`, for each element. Where a or b is NaN, the result is `otherwise`."""

    def emit(builder: Any, left: Any, right: Any, if_true: Any, if_false: Any) -> Any:
        return builder.select(builder.fcmp_ordered("<", left, right), if_true, if_false)

    return _elementwise(emit, a, b, then, otherwise)


@intrinsic
def maximum(_: Any, a: Any, b: Any) -> Any:
    """The greater of a and b. Where either is NaN the result is b, so a NaN in a is lost and a NaN in b is kept."""

    def emit(builder: Any, left: Any, right: Any) -> Any:
        return builder.select(builder.fcmp_ordered("<", right, left), left, right)

    return _elementwise(emit, a, b)


@intrinsic
def power_of_two(_: Any, exponent: Any) -> Any:
    """2 to a whole power from −1022 to 1023, exactly."""

    def emit(builder: Any, exponents: Any) -> Any:
        # Adding 2⁵² leaves the biased exponent in the lowest bits. A shift then moves it into the exponent's place.
        total = builder.fadd(exponents, _LLVM_DOUBLES([2.0**_MANTISSA_BITS + _EXPONENT_BIAS] * WIDTH))
        bits = builder.shl(builder.bitcast(total, _LLVM_INTEGERS), _LLVM_INTEGERS([_MANTISSA_BITS] * WIDTH))
        return builder.bitcast(bits, _LLVM_DOUBLES)

    return _elementwise(emit, exponent)


@intrinsic(prefer_literal=True)
def simd_array(_: Any, length: Any) -> Any:
    """An uninitialised SimdArray of a constant length, which lasts until the calling function returns."""
    if not isinstance(length, types.IntegerLiteral):
        return None

    def generate(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        return cgutils.alloca_once(builder, _LLVM_DOUBLES, size=length.literal_value)

    return _SIMD_ARRAY(length), generate


@intrinsic
def _load(_: Any, array: Any, index: Any) -> Any:
    """Read an entry of a SimdArray."""

    def generate(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        pointer, position = values
        return builder.load(builder.gep(pointer, [position]))

    return _SIMD(array, types.intp), generate


@intrinsic
def _store(_: Any, array: Any, index: Any, value: Any) -> Any:
    """Set an entry of a SimdArray to a Simd value or a plain number."""

    def generate(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        pointer, position, stored = values
        builder.store(_as_vector(context, builder, value, stored), builder.gep(pointer, [position]))

    return types.void(array, types.intp, value), generate


@overload(operator.getitem, jit_options={"forceinline": True})
def _getitem(array, index):  # type: ignore[no-untyped-def]
    if array == _SIMD_ARRAY:
        return lambda array, index: _load(array, index)
    return None


@overload(operator.setitem, jit_options={"forceinline": True})
def _setitem(array, index, value):  # type: ignore[no-untyped-def]
    if array == _SIMD_ARRAY:
        return lambda array, index, value: _store(array, index, value)
    return None


def _row_pointer(context: Any, builder: Any, matrix: Any, row: Any) -> Any:
    """Emit the address of a row of a matrix with WIDTH columns."""
    data = context.make_array(_ROWS)(context, builder, matrix).data
    return builder.gep(builder.bitcast(data, _LLVM_DOUBLES.as_pointer()), [row])


@intrinsic
def read_row(_: Any, matrix: Any, row: Any) -> Any:
    """A row of a C-contiguous float64 array of shape (k, WIDTH), as a Simd value."""

    def generate(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        return builder.load(_row_pointer(context, builder, *values), align=8)

    return _SIMD(_ROWS, types.intp), generate


@intrinsic
def write_row(_: Any, matrix: Any, row: Any, value: Any) -> Any:
    """Set a row of a C-contiguous float64 array of shape (k, WIDTH) to a Simd value."""

    def generate(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        target, position, stored = values
        builder.store(stored, _row_pointer(context, builder, target, position), align=8)

    return types.void(_ROWS, types.intp, _SIMD), generate
