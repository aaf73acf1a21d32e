"""Each regime's cross-products: all that its regression needs to know of the series.

The last index is the current residual, not the response. Regressions are therefore solved for
a change in the coefficients, which stays accurate when the noise is tiny beside the level.
"""

from typing import NamedTuple

import numpy as np

from bayes_msar.compiled import Floats, Integers, inlined, kernel, view
from bayes_msar.compiled.linalg import dot
from bayes_msar.compiled.simd import WIDTH, add_up, load, spread, store
from bayes_msar.series.design import Design


class Products(NamedTuple):
    gram: Floats  # (regimes, regressors + 1, regressors + 1), lower triangle
    sums: Floats  # (regimes, regressors + 1, period): each column summed by season


def empty_products(regimes: int, regressors: int, period: int) -> Products:
    size = regressors + 1
    return Products(np.zeros((regimes, size, size)), np.zeros((regimes, size, period)))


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
