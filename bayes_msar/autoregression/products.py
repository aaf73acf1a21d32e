"""Each regime's cross-products: all that its regression needs to know of the series.

The last index is the current residual, not the response. Regressions are therefore solved for
a change in the coefficients, which stays accurate when the noise is tiny beside the level.
"""

from typing import NamedTuple

import numpy as np

from bayes_msar.autoregression.design import Design
from bayes_msar.autoregression.linalg import dot
from bayes_msar.compiled import Floats, Integers, kernel


class Products(NamedTuple):
    gram: Floats  # (regimes, regressors + 1, regressors + 1), lower triangle
    sums: Floats  # (regimes, regressors + 1, period): each column summed by season


def empty_products(regimes: int, regressors: int, period: int) -> Products:
    size = regressors + 1
    return Products(np.zeros((regimes, size, size)), np.zeros((regimes, size, period)))


@kernel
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
    last = len(design.columns)
    low, high = np.uint64(start), np.uint64(stop)
    for a in range(last + 1):
        left = residual if a == last else design.columns[a]
        for b in range(a + 1):
            right = residual if b == last else design.columns[b]
            total = 0.0
            for t in range(low, high):
                total += weight[t] * left[t] * right[t]
            gram[a, b] += total
        if sums.shape[1] > 1:
            by_season, at = sums[a], low
            while at < high:
                h, length = (
                    np.uint64(design.season[at]),
                    min(np.uint64(design.rising[at]), high - at),
                )
                for k in range(length):
                    by_season[h + k] += weight[at + k] * left[at + k]
                at += length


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
