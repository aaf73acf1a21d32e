"""Each regime's cross-products: all that its regression needs to know of the series.

The last index is the current residual, not the response. Regressions are therefore solved for
a change in the coefficients, which stays accurate when the noise is tiny beside the level.
"""

from typing import NamedTuple

import numpy as np

from bayes_msar.numerics.compiled import Floats, Integers, inlined, kernel, view
from bayes_msar.numerics.compiled.linalg import clear, dot
from bayes_msar.numerics.compiled.simd import WIDTH, add_up, load, spread, store
from bayes_msar.series.design import Design, Repeats

_PACKED = 128  # steps
MANY_COLUMNS = 10


class Products(NamedTuple):
    gram: Floats  # (regimes, regressors + 1, regressors + 1), lower triangle
    sums: Floats  # (regimes, regressors + 1, period): each column summed by season


def empty_products(regimes: int, regressors: int, period: int) -> Products:
    size = regressors + 1
    return Products(np.zeros((regimes, size, size)), np.zeros((regimes, size, period)))


def empty_packed(design: Design) -> Floats:
    """Columns, plain and weighted; with repeats, also sums by phase and the others' products."""
    rows, length = len(design.columns) + 2, _PACKED + WIDTH
    if design.repeats is None:
        return np.zeros((2, rows, length))
    return np.zeros((4, rows, max(length, rows, len(design.repeats.season))))


@view
def _column(design: Design, residual: Floats, number: int) -> Floats:
    return design.columns[number] if number < len(design.columns) else residual


@inlined
def _add_by_season(
    design: Design, values: Floats, weight: Floats, start: int, stop: int, sums: Floats
) -> float:
    """Add the weighted values to their seasons' sums, and return their total."""
    total = spread(0.0)
    while start < stop:
        end, shift = min(start + design.rising[start], stop), design.season[start] - start
        for t in range(start, end, WIDTH):
            weighted = load(weight, t, end) * load(values, t, end)
            total += weighted
            if len(sums) > 1:
                store(sums, t + shift, end + shift, load(sums, t + shift, end + shift) + weighted)
        start = end
    return add_up(total)


@inlined
def accumulate(
    design: Design,
    residual: Floats,
    weight: Floats,
    start: int,
    stop: int,
    gram: Floats,
    sums: Floats,
) -> None:
    """Add the weighted steps start:stop to one regime's products."""
    for a in range(len(gram)):
        left = _column(design, residual, a)
        gram[a, 0] += _add_by_season(design, left, weight, start, stop, sums[a])
        for b in range(1, a + 1, 2):  # two columns a pass
            one, two = _column(design, residual, b), _column(design, residual, min(b + 1, a))
            first, second = spread(0.0), spread(0.0)
            for t in range(start, stop, WIDTH):
                weighted = load(weight, t, stop) * load(left, t, stop)
                first += weighted * load(one, t, stop)
                second += weighted * load(two, t, stop)
            gram[a, b] += add_up(first)
            if b < a:
                gram[a, b + 1] += add_up(second)


@inlined
def _multiply_packed(plain: Floats, weighted: Floats, length: int, gram: Floats) -> None:
    """Two rows by two columns a pass, which keeps the multipliers busier than the memory."""
    for a in range(0, len(gram), 2):
        for b in range(0, a + 1, 2):
            upper, lower, left, right = weighted[a], weighted[a + 1], plain[b], plain[b + 1]
            first, second, third, fourth = spread(0.0), spread(0.0), spread(0.0), spread(0.0)
            for t in range(0, length, WIDTH):
                one, two = load(left, t, t + WIDTH), load(right, t, t + WIDTH)
                row = load(upper, t, t + WIDTH)
                first, second = first + row * one, second + row * two
                row = load(lower, t, t + WIDTH)
                third, fourth = third + row * one, fourth + row * two
            gram[a, b] += add_up(first)
            if b < a:
                gram[a, b + 1] += add_up(second)
            if a + 1 < len(gram):
                gram[a + 1, b] += add_up(third)
                gram[a + 1, b + 1] += add_up(fourth)


@inlined
def _pack(
    column: Floats,
    weight: Floats,
    steps: Integers,
    group: Integers,
    plain: Floats,
    weighted: Floats,
    sums: Floats,
) -> None:
    """Lay these steps of a column side by side, and add each to the sum of its group."""
    for k in range(np.uint64(len(steps))):
        t = np.uint64(steps[k])
        plain[k], weighted[k] = column[t], column[t] * weight[t]
        sums[np.uint64(group[t])] += weighted[k]
    for k in range(len(steps), len(steps) + WIDTH):
        plain[k] = weighted[k] = 0.0


@inlined
def _unfold(repeats: Repeats, others: Floats, by_phase: Floats, gram: Floats, sums: Floats) -> None:
    """Add the products of all columns, from those among the others and their sums by phase."""
    start, (width, phases), counts = repeats.start, repeats.values.shape, by_phase[0]
    for a in range(len(others)):
        row = a + width * (a >= start)
        for b in range(a + 1):
            gram[row, b + width * (b >= start)] += others[a, b]
        for c in range(width):
            gram[max(row, start + c), min(row, start + c)] += dot(repeats.values[c], by_phase[a])
        for p in range(phases):
            sums[row, np.uint64(repeats.season[p])] += by_phase[a, p]
    weighted = by_phase[len(others)]
    for c in range(width):
        for p in range(phases):
            weighted[p] = counts[p] * repeats.values[c, p]
            sums[start + c, np.uint64(repeats.season[p])] += weighted[p]
        for b in range(c + 1):
            gram[start + c, start + b] += dot(repeats.values[b], weighted)


@inlined
def _accumulate_packed(
    design: Design,
    repeats: Repeats | None,
    residual: Floats,
    weight: Floats,
    steps: Integers,
    packed: Floats,
    gram: Floats,
    sums: Floats,
) -> None:
    group, totals, products, start, width = design.season, sums, gram, 0, 0
    if repeats is not None:
        group, start, width = repeats.phase, repeats.start, len(repeats.values)
        totals, products = packed[2], packed[3, : len(gram) - width]
        clear(totals[: len(products) + 1])
        clear(products)
    for first in range(0, len(steps), _PACKED):
        some = steps[first : first + _PACKED]
        for a in range(len(products)):
            column = _column(design, residual, a + width * (a >= start))
            _pack(column, weight, some, group, packed[0, a], packed[1, a], totals[a])
        _multiply_packed(packed[0], packed[1], len(some), products)
    if repeats is not None:
        _unfold(repeats, products, totals, gram, sums)


@kernel
def accumulate_chosen(
    design: Design,
    residual: Floats,
    weight: Floats,
    steps: Integers,
    packed: Floats,
    gram: Floats,
    sums: Floats,
) -> None:
    """As `accumulate`, for scattered steps or many columns: they are first laid side by side."""
    _accumulate_packed(design, design.repeats, residual, weight, steps, packed, gram, sums)


@kernel
def move_residual(gram: Floats, sums: Floats, change: Floats, seasonal_change: Floats) -> None:
    """Bring one regime's products up to date with a change in its coefficients."""
    last = len(change)
    if sums.shape[1] > 1:
        for h in range(sums.shape[1]):
            step = seasonal_change[h]
            gram[last, last] += step * (step * sums[0, h] - 2.0 * sums[last, h])
            sums[last, h] -= step * sums[0, h]
        for a in range(last):
            gram[last, a] -= dot(sums[a], seasonal_change)
            for h in range(sums.shape[1]):
                sums[last, h] -= change[a] * sums[a, h]
    for a in range(last):
        moved = 0.0
        for b in range(last):
            moved += gram[max(a, b), min(a, b)] * change[b]
        gram[last, last] += change[a] * (moved - 2.0 * gram[last, a])
        gram[last, a] -= moved
    gram[last, last] = max(gram[last, last], 0.0)


@kernel
def pooled(products: Products, groups: Integers, regime: int) -> tuple[float, float]:
    """The weight and the residual sum of squares of all regimes in this one's group."""
    count = squares = 0.0
    for i in range(len(groups)):
        if groups[i] == groups[regime]:
            count += products.gram[i, 0, 0]
            squares += products.gram[i, -1, -1]
    return count, squares
