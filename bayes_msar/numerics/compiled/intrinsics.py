"""The functions of `simd` as vector instructions, which LLVM adapts to any processor."""

import operator
from collections.abc import Callable, Sequence
from functools import partial

from llvmlite import ir
from llvmlite.ir import IRBuilder, Value
from numba import types
from numba.core.base import BaseContext
from numba.core.cgutils import alloca_once, get_or_insert_function
from numba.core.typing import Context
from numba.extending import lower_builtin, models, register_model, type_callable

from bayes_msar.numerics.compiled.simd import (
    WIDTH,
    add_up,
    at_least,
    exponent_of,
    load,
    power_of_two,
    spread,
    store,
)


class _Vector(types.Type):
    """Numba's name for the vector."""


_KIND, _ROW = _Vector("Vector"), types.Array(types.float64, 1, "C", readonly=True)
_VECTOR, _INDEX = ir.VectorType(ir.DoubleType(), WIDTH), ir.IntType(32)
register_model(_Vector)(lambda manager, kind: models.PrimitiveModel(manager, kind, _VECTOR))


def _teach(
    function: Callable[..., object], build: Callable[..., Value], result: types.Type, *takes: object
) -> None:
    """Tell Numba how to type and build a call to `function`."""

    def typer(context: Context) -> Callable[..., object]:
        def match(a: object, b: object = None, c: object = None, d: object = None) -> object:
            given = [kind for kind in (a, b, c, d) if kind is not None]
            fits = len(given) == len(takes) and all(map(context.can_convert, given, takes))
            return result(*takes) if fits else None

        return match

    type_callable(function)(typer)
    lower_builtin(function, *takes)(
        lambda context, builder, _, arguments: build(context, builder, *arguments)
    )


def _call(builder: IRBuilder, name: str, result: ir.Type, *arguments: Value) -> Value:
    kind = ir.FunctionType(result, [argument.type for argument in arguments])
    return builder.call(get_or_insert_function(builder.module, kind, f"llvm.{name}"), arguments)


def _spread(context: BaseContext, builder: IRBuilder, value: Value) -> Value:
    first = builder.insert_element(ir.VectorType(value.type, WIDTH)(None), value, _INDEX(0))
    return builder.shuffle_vector(first, first, ir.VectorType(_INDEX, WIDTH)(None))


def _place(context: BaseContext, builder: IRBuilder, span: Sequence[Value]) -> Sequence[Value]:
    """The address of values[start], whether all eight come before `stop`, and which do."""
    values, start, stop = span
    data = context.make_array(_ROW)(context, builder, values).data
    pointer = builder.bitcast(builder.gep(data, [start]), _VECTOR.as_pointer())
    count = builder.sub(stop, start)
    steps = ir.VectorType(count.type, WIDTH)([count.type(k) for k in range(WIDTH)])
    whole = builder.icmp_signed(">=", count, count.type(WIDTH))
    return pointer, whole, builder.icmp_signed("<", steps, _spread(context, builder, count))


# Masks are slow on many processors, so they are kept for the ends of loops.
def _load(context: BaseContext, builder: IRBuilder, *span: Value) -> Value:
    pointer, whole, mask = _place(context, builder, span)
    out = alloca_once(builder, _VECTOR)
    with builder.if_else(whole, likely=True) as (plain, masked):
        with plain:
            builder.store(builder.load(pointer, align=8), out)
        with masked:
            parts = (pointer, _INDEX(8), mask, _VECTOR(None))
            builder.store(_call(builder, "masked.load.v8f64.p0", _VECTOR, *parts), out)
    return builder.load(out)


def _store(context: BaseContext, builder: IRBuilder, *arguments: Value) -> Value:
    pointer, whole, mask = _place(context, builder, arguments[:3])
    with builder.if_else(whole, likely=True) as (plain, masked):
        with plain:
            builder.store(arguments[3], pointer, align=8)
        with masked:
            parts = (arguments[3], pointer, _INDEX(8), mask)
            _call(builder, "masked.store.v8f64.p0", ir.VoidType(), *parts)
    return context.get_dummy_value()


def _add_up(context: BaseContext, builder: IRBuilder, vector: Value) -> Value:
    for half in (4, 2, 1):
        other = ir.VectorType(_INDEX, WIDTH)([_INDEX(k ^ half) for k in range(WIDTH)])
        vector = builder.fadd(vector, builder.shuffle_vector(vector, vector, other))
    return builder.extract_element(vector, _INDEX(0))


def _at_least(context: BaseContext, builder: IRBuilder, vector: Value, floor: Value) -> Value:
    return builder.select(builder.fcmp_ordered("<", vector, floor), floor, vector)


def _power_of_two(context: BaseContext, builder: IRBuilder, whole: Value) -> Value:
    """Adding 2^52 leaves a whole number in the low bits, which then become the exponent."""
    integers = ir.VectorType(ir.IntType(64), WIDTH)
    low = builder.bitcast(builder.fadd(whole, _VECTOR([2.0**52 + 1023] * WIDTH)), integers)
    return builder.bitcast(builder.shl(low, integers([52] * WIDTH)), _VECTOR)


def _exponent_of(context: BaseContext, builder: IRBuilder, vector: Value) -> Value:
    """The reverse: the exponent's bits become the low bits of 2^52."""
    integers = ir.VectorType(ir.IntType(64), WIDTH)
    low = builder.lshr(builder.bitcast(vector, integers), integers([52] * WIDTH))
    shifted = builder.bitcast(builder.or_(low, integers([(1023 + 52) << 52] * WIDTH)), _VECTOR)
    return builder.fsub(shifted, _VECTOR([2.0**52 + 1023] * WIDTH))


def _arithmetic(name: str, context: BaseContext, builder: IRBuilder, *pair: Value) -> Value:
    return getattr(builder, f"f{name}")(*pair)


_teach(load, _load, _KIND, _ROW, types.int64, types.int64)
_teach(store, _store, types.none, _ROW, types.int64, types.int64, _KIND)
_teach(spread, _spread, _KIND, types.float64)
_teach(add_up, _add_up, types.float64, _KIND)
_teach(at_least, _at_least, _KIND, _KIND, _KIND)
_teach(power_of_two, _power_of_two, _KIND, _KIND)
_teach(exponent_of, _exponent_of, _KIND, _KIND)
for _name in ("add", "sub", "mul"):
    for _operator in (getattr(operator, _name), getattr(operator, f"i{_name}")):
        _teach(_operator, partial(_arithmetic, _name), _KIND, _KIND, _KIND)
_teach(operator.truediv, partial(_arithmetic, "div"), _KIND, _KIND, _KIND)
