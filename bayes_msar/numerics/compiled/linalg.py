"""Small dense linear algebra that allocates nothing. Only lower triangles are used."""

import math

import numpy as np

from bayes_msar.numerics.compiled import Floats, inlined, kernel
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

HALF_LOG_TWO_PI = 0.5 * math.log(2 * math.pi)
_LOG_TWO = (0.693145751953125, 1.4286068203094173e-06)  # in two parts; the first multiplies exactly
_ROUNDING = 1.5 * 2.0**52
_TAYLOR = tuple(1 / math.factorial(k) for k in range(14))
_ARCTANH = tuple(2 / (2 * k + 1) for k in range(10))


def log_normal(values: Floats, mean: Floats | float, precision: Floats | float) -> Floats:
    return 0.5 * np.log(precision) - HALF_LOG_TWO_PI - 0.5 * precision * (values - mean) ** 2


@inlined
def copy(source: np.ndarray, out: np.ndarray) -> None:
    """Copy one contiguous array onto another of the same size."""
    for k in range(out.size):
        out.flat[k] = source.flat[k]


@inlined
def clear(out: np.ndarray) -> None:
    for k in range(out.size):
        out.flat[k] = 0


@inlined
def dot(left: Floats, right: Floats) -> float:
    total, size = spread(0.0), len(left)
    for k in range(0, size, WIDTH):
        total += load(left, k, size) * load(right, k, size)
    return add_up(total)


@inlined
def weighted_dot(weight: Floats, left: Floats, right: Floats) -> float:
    total, size = spread(0.0), len(left)
    for k in range(0, size, WIDTH):
        total += load(weight, k, size) * load(left, k, size) * load(right, k, size)
    return add_up(total)


@inlined
def _cubic(x: Floats, c: tuple[float, ...]) -> Floats:
    return spread(c[0]) + spread(c[1]) * x + (spread(c[2]) + spread(c[3]) * x) * (x * x)


@kernel
def exponentiate(values: Floats) -> None:
    """In place, for values up to 0. Numba's `exp` takes them one at a time."""
    size, c = len(values), _TAYLOR
    for k in range(0, size, WIDTH):
        x = at_least(load(values, k, size), spread(-709.0))
        whole = x * spread(1 / math.log(2)) + spread(_ROUNDING) - spread(_ROUNDING)
        x = x - whole * spread(_LOG_TWO[0]) - whole * spread(_LOG_TWO[1])
        fourth = (x * x) * (x * x)  # Estrin's scheme, in which few products wait for another
        high = _cubic(x, c[8:12]) + (spread(c[12]) + spread(c[13]) * x) * fourth
        total = _cubic(x, c[:4]) + (_cubic(x, c[4:8]) + high * fourth) * fourth
        store(values, k, size, total * power_of_two(whole))


@inlined
def logarithm(lanes: Floats) -> Floats:
    """Of one vector, which is first held between 1e-300 and 1e300."""
    zero, one, c = spread(0.0), spread(1.0), _ARCTANH
    x = zero - at_least(zero - at_least(lanes, spread(1e-300)), spread(-1e300))
    whole = exponent_of(x * spread(math.sqrt(2.0)))
    x = x * power_of_two(zero - whole)
    ratio = (x - one) / (x + one)
    square = ratio * ratio
    eighth = (square * square) * (square * square)
    high = _cubic(square, c[4:8]) + (spread(c[8]) + spread(c[9]) * square) * eighth
    near = ratio * (_cubic(square, c[:4]) + high * eighth)
    return whole * spread(_LOG_TWO[0]) + (near + whole * spread(_LOG_TWO[1]))


@kernel
def eliminate(matrix: Floats, count: int) -> None:
    """Cholesky on the first `count` columns. The rest becomes their Schur complement."""
    for row in range(len(matrix)):
        for column in range(row + 1):
            value = matrix[row, column]
            known = min(column, count)
            if known >= WIDTH:
                value, known = value - dot(matrix[row, :known], matrix[column, :known]), 0
            for k in range(known):
                value -= matrix[row, k] * matrix[column, k]
            if column >= count:
                matrix[row, column] = value
            elif column < row:
                matrix[row, column] = value / matrix[column, column]
            else:  # rounding can eat the pivot of a collinear column
                matrix[row, row] = math.sqrt(max(value, 1e-15 * abs(matrix[row, row]), 1e-300))


@kernel
def back_substitute(matrix: Floats, count: int, values: Floats) -> None:
    """Solve for values[:count] given the rest, after `eliminate`. The last row is the response.

    Those entries come in as zeros for the conditional mean, or as standard normals for a draw.
    """
    size = len(matrix) - 1
    for a in range(count - 1, -1, -1):
        value = values[a] + matrix[size, a]
        for b in range(a + 1, size):
            value -= matrix[b, a] * values[b]
        values[a] = value / matrix[a, a]
