"""A SIMD value for Numba kernels: `WIDTH` independent cases computed by one instruction.

Explicit vectors, unlike auto-vectorised loops, have no scalar remainder. So a case gives the same
bits wherever it sits in a batch. LLVM splits them to fit the processor's registers.
"""

import math
import operator
from collections.abc import Callable
from functools import cache
from typing import Any

import numpy as np
from llvmlite import ir

from pymg_problems.core.arrays import FloatArray
from pymg_problems.numeric.compiling import WIDTH, extends_numba, inlined, intrinsic, lanes_in_use

Lanes = Any
"""In a kernel's annotations: a vector, which supports + - * / with vectors and numbers.

A function that uses only those and this module's serves plain numbers too.
"""


_ALIGNMENT_BYTES = 64


def _types() -> Any:
    from numba import types

    return types


def _vector(width: int) -> ir.VectorType:
    return ir.VectorType(ir.DoubleType(), width)


@cache
def _type_of_width(width: int) -> Any:
    from numba.extending import models, register_model

    class LanesType(_types().Type):  # type: ignore[misc]
        pass

    @register_model(LanesType)
    class LanesModel(models.PrimitiveModel):
        def __init__(self, manager: Any, numba_type: Any) -> None:
            super().__init__(manager, numba_type, _vector(width))

    return LanesType(f"pymg_lanes{width}")


def _lanes() -> Any:
    """The vector's type in Numba."""
    return _type_of_width(lanes_in_use())


def slots(count: int) -> FloatArray:
    """Zeroed storage for `count` vectors, aligned to cache lines."""
    raw = np.zeros(count * WIDTH + _ALIGNMENT_BYTES // 8)
    skip = -raw.ctypes.data % _ALIGNMENT_BYTES // 8
    return raw[skip : skip + count * WIDTH].reshape(count, WIDTH)


def _as_vector(context: Any, builder: Any, value: Any, numba_type: Any) -> Any:
    if numba_type == _lanes():
        return value
    number = context.cast(builder, value, numba_type, _types().float64)
    width = lanes_in_use()
    first = builder.insert_element(_vector(width)(ir.Undefined), number, ir.IntType(32)(0))
    return builder.shuffle_vector(first, first, ir.VectorType(ir.IntType(32), width)(None))


def _operands(context: Any, builder: Any, signature: Any, args: Any) -> list[Any]:
    return [_as_vector(context, builder, *pair) for pair in zip(args, signature.args, strict=True)]


def _address(context: Any, builder: Any, signature: Any, args: Any) -> Any:
    data = context.make_array(signature.args[0])(context, builder, args[0]).data
    slot = context.cast(builder, args[1], signature.args[1], _types().intp)
    place = builder.gep(builder.bitcast(data, _vector(WIDTH).as_pointer()), [slot])
    return builder.bitcast(place, _vector(lanes_in_use()).as_pointer())


@intrinsic
def load(typing: Any, storage: Any, slot: Any) -> Any:
    """The vector in row `slot` of an array made by `slots`."""

    def generate(context: Any, builder: Any, signature: Any, args: Any) -> Any:
        return builder.load(_address(context, builder, signature, args), align=8)

    return _lanes()(storage, slot), generate


@intrinsic
def store(typing: Any, storage: Any, slot: Any, value: Any) -> Any:
    """Write a vector, or a number to every lane."""

    def generate(context: Any, builder: Any, signature: Any, args: Any) -> Any:
        vector = _as_vector(context, builder, args[2], signature.args[2])
        builder.store(vector, _address(context, builder, signature, args), align=8)
        return context.get_dummy_value()

    return _types().none(storage, slot, value), generate


@intrinsic
def splat(typing: Any, number: Any) -> Any:
    """`number` in every lane."""

    def generate(context: Any, builder: Any, signature: Any, args: Any) -> Any:
        return _operands(context, builder, signature, args)[0]

    return _lanes()(number), generate


@intrinsic
def item(typing: Any, table: Any, index: Any) -> Any:
    """A number that all lanes share from a table of one axis, or else as `load`."""
    kind = _types().float64 if table.ndim == 1 else _lanes()

    def generate(context: Any, builder: Any, signature: Any, args: Any) -> Any:
        if table.ndim > 1:
            return builder.load(_address(context, builder, signature, args), align=8)
        data = context.make_array(table)(context, builder, args[0]).data
        return builder.load(
            builder.gep(data, [context.cast(builder, args[1], index, _types().intp)])
        )

    return (kind(table, index), generate) if table.layout == "C" else None


def _if_less(typing: Any, left: Any, right: Any, then: Any, otherwise: Any) -> Any:
    """`then` where `left < right`; else `otherwise`, NaN included. Plain numbers give a number."""
    is_vector = _lanes() in (left, right, then, otherwise)

    def generate(context: Any, builder: Any, signature: Any, args: Any) -> Any:
        a, b, yes, no = (
            _as_vector(context, builder, *pair)
            if is_vector
            else context.cast(builder, *pair, _types().float64)
            for pair in zip(args, signature.args, strict=True)
        )
        return builder.select(builder.fcmp_ordered("<", a, b), yes, no)

    return (_lanes() if is_vector else _types().float64)(left, right, then, otherwise), generate


if_less = intrinsic(
    _if_less, lambda left, right, then, otherwise: then if left < right else otherwise
)


@intrinsic
def any_above(typing: Any, left: Any, right: Any) -> Any:
    """Whether one vector exceeds another in any lane. In a narrow kernel only the first counts."""

    def generate(context: Any, builder: Any, signature: Any, args: Any) -> Any:
        if _lanes() not in (left, right):
            return builder.fcmp_ordered(">", *args)
        is_above = builder.fcmp_ordered(">", *_operands(context, builder, signature, args))
        if lanes_in_use() < WIDTH:
            return builder.extract_element(is_above, ir.IntType(32)(0))
        bits = builder.bitcast(is_above, ir.IntType(WIDTH))
        return builder.icmp_unsigned("!=", bits, ir.IntType(WIDTH)(0))

    return _types().boolean(left, right), generate


def _llvm_function(name: str, in_python: Callable[[float], float]) -> Any:
    def apply(typing: Any, value: Any) -> Any:
        def generate(context: Any, builder: Any, signature: Any, args: Any) -> Any:
            from numba.core import cgutils

            shape = ir.FunctionType(args[0].type, [args[0].type])
            full_name = f"llvm.{name}.{f'v{lanes_in_use()}' * (value == _lanes())}f64"
            return builder.call(
                cgutils.get_or_insert_function(builder.module, shape, full_name), args
            )

        return (value(value), generate) if value in (_lanes(), _types().float64) else None

    return intrinsic(apply, in_python)


def _exp(power: float) -> float:
    """The C library's, as in a kernel. NumPy's own can differ in the last bit."""
    try:
        return math.exp(power)
    except OverflowError:
        return math.inf


sqrt = _llvm_function("sqrt", np.sqrt)
ceil = _llvm_function("ceil", np.ceil)
exp = _llvm_function("exp", _exp)
magnitude = _llvm_function("fabs", abs)


@inlined
def larger(a: Lanes, b: Lanes) -> Lanes:
    return if_less(b, a, a, b)


@inlined
def smaller(a: Lanes, b: Lanes) -> Lanes:
    return if_less(a, b, a, b)


def _define(instruction: str, *operators: Callable[..., Any]) -> None:
    from numba.extending import overload

    @intrinsic
    def apply(typing: Any, left: Any, right: Any) -> Any:
        def generate(context: Any, builder: Any, signature: Any, args: Any) -> Any:
            operands = _operands(context, builder, signature, args)
            # Of the fast-math flags, only fused multiply-add: the others would drop NaN checks.
            return getattr(builder, instruction)(*operands, flags=("contract",))

        return _lanes()(left, right), generate

    def choose(left, right):  # type: ignore[no-untyped-def]  # Numba compares the signatures.
        if _lanes() in (left, right):
            return lambda left, right: apply(left, right)
        return None

    for python_operator in operators:
        overload(python_operator, jit_options={"forceinline": True})(choose)


def _define_arithmetic() -> None:
    _lanes()
    _define("fadd", operator.add, operator.iadd)
    _define("fsub", operator.sub, operator.isub)
    _define("fmul", operator.mul, operator.imul)
    _define("fdiv", operator.truediv)


extends_numba(_define_arithmetic)
