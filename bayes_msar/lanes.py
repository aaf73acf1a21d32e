"""Eight numbers handled as one, for loops as short as a day of hours.

LLVM's own vector loops only pay from 32 steps or so. Each function here is plain NumPy, which
states its meaning and serves when compilation is off. Compiled code gets vector instructions
instead, which LLVM adapts to any processor. Arrays must be contiguous.
"""

import operator
from collections.abc import Callable
from typing import Any

import numpy as np
from llvmlite import ir
from numba import types
from numba.core import cgutils
from numba.extending import lower_builtin, models, register_model, type_callable

from bayes_msar.compiled import Floats

WIDTH = 8


def load(values: Floats, start: int, stop: int) -> Floats:
    """The first eight of values[start:stop], with zeros for any that it lacks."""
    part, lanes = values[start:stop][:WIDTH], np.zeros(WIDTH)
    lanes[: len(part)] = part
    return lanes


def store(values: Floats, start: int, stop: int, lanes: Floats) -> None:
    """The reverse of `load`."""
    part = values[start:stop][:WIDTH]
    part[:] = lanes[: len(part)]


def spread(number: float) -> Floats:
    return np.full(WIDTH, number)


def add_up(lanes: Floats) -> float:
    return float(lanes.sum())


class _Lanes(types.Type):
    """Numba's name for the vector."""


_LANES, _ROW = _Lanes("Lanes"), types.Array(types.float64, 1, "C", readonly=True)
_VECTOR = ir.VectorType(ir.DoubleType(), WIDTH)
register_model(_Lanes)(lambda manager, kind: models.PrimitiveModel(manager, kind, _VECTOR))


def _compiled(function: Any, result: Any, *arguments: Any) -> Callable[[Any], Any]:
    """Tell Numba how to build a call to `function`."""

    def register(build: Any) -> Any:
        def typer(context: Any) -> Any:
            def match(first: Any, second: Any = None, third: Any = None, fourth: Any = None) -> Any:
                given = [kind for kind in (first, second, third, fourth) if kind is not None]
                if len(given) == len(arguments) and all(map(context.can_convert, given, arguments)):
                    return result(*arguments)
                return None

            return match

        type_callable(function)(typer)
        return lower_builtin(function, *arguments)(build)

    return register


def _repeat(builder: Any, value: Any) -> Any:
    index = ir.IntType(32)
    first = builder.insert_element(ir.VectorType(value.type, WIDTH)(None), value, index(0))
    return builder.shuffle_vector(first, first, ir.VectorType(index, WIDTH)(None))


def _call(builder: Any, name: str, result: Any, *arguments: Any) -> Any:
    kind = ir.FunctionType(result, [argument.type for argument in arguments])
    function = cgutils.get_or_insert_function(builder.module, kind, f"llvm.{name}")
    return builder.call(function, arguments)


def _place(context: Any, builder: Any, values: Any, start: Any, stop: Any) -> tuple[Any, Any, Any]:
    """The address of values[start], whether all eight come before `stop`, and which do."""
    data = context.make_array(_ROW)(context, builder, values).data
    pointer = builder.bitcast(builder.gep(data, [start]), _VECTOR.as_pointer())
    count = builder.sub(stop, start)
    steps = ir.VectorType(count.type, WIDTH)([count.type(k) for k in range(WIDTH)])
    whole = builder.icmp_signed(">=", count, count.type(WIDTH))
    return pointer, whole, builder.icmp_signed("<", steps, _repeat(builder, count))


# Masks are slow on many processors, so they are kept for the ends of loops.
@_compiled(load, _LANES, _ROW, types.int64, types.int64)
def _load(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
    pointer, whole, mask = _place(context, builder, *arguments)
    out = cgutils.alloca_once(builder, _VECTOR)
    with builder.if_else(whole, likely=True) as (plain, masked):
        with plain:
            builder.store(builder.load(pointer, align=8), out)
        with masked:
            parts = (pointer, ir.IntType(32)(8), mask, _VECTOR(None))
            builder.store(_call(builder, "masked.load.v8f64.p0", _VECTOR, *parts), out)
    return builder.load(out)


@_compiled(store, types.none, _ROW, types.int64, types.int64, _LANES)
def _store(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
    pointer, whole, mask = _place(context, builder, *arguments[:3])
    with builder.if_else(whole, likely=True) as (plain, masked):
        with plain:
            builder.store(arguments[3], pointer, align=8)
        with masked:
            parts = (arguments[3], pointer, ir.IntType(32)(8), mask)
            _call(builder, "masked.store.v8f64.p0", ir.VoidType(), *parts)
    return context.get_dummy_value()


@_compiled(spread, _LANES, types.float64)
def _spread(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
    return _repeat(builder, arguments[0])


@_compiled(add_up, types.float64, _LANES)
def _add_up(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
    """By halves, so that every processor rounds alike."""
    lanes, index = arguments[0], ir.IntType(32)
    for half in (4, 2, 1):
        other = ir.VectorType(index, WIDTH)([index(k ^ half) for k in range(WIDTH)])
        lanes = builder.fadd(lanes, builder.shuffle_vector(lanes, lanes, other))
    return builder.extract_element(lanes, index(0))


def _arithmetic(instruction: str) -> Callable[..., Any]:
    def build(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        return getattr(builder, instruction)(*arguments)

    return build


for _name in ("add", "sub", "mul"):
    for _operator in (getattr(operator, _name), getattr(operator, f"i{_name}")):
        _compiled(_operator, _LANES, _LANES, _LANES)(_arithmetic(f"f{_name}"))
