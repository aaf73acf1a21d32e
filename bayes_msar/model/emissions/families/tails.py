"""Tail probabilities of a family on the log scale, far past where they underflow."""

from collections.abc import Sequence

import numpy as np

from bayes_msar.model.emissions.families.laws import Beta, Family
from bayes_msar.numerics.compiled import Floats


def log_tails(family: Family, y: Floats, n: Floats, *parameters: Floats) -> tuple[Floats, Floats]:
    """log P(Y < y) and log P(Y > y). For counts each takes half of P(Y = y), as Harte does."""
    law = family.law(n, *parameters)
    with np.errstate(all="ignore"):
        here = family.log_density(y, n, *parameters)
        tails = []
        for side, exact in ((-1, law.logcdf(y - family.discrete)), (1, law.logsf(y))):
            far = _count_tail if family.discrete else _continuous_tail
            tail = np.where(np.isneginf(exact), far(family, y, n, side, parameters), exact)
            tail = np.where(np.isnan(tail), -np.inf, tail)
            tails.append(np.logaddexp(tail, here - np.log(2)) if family.discrete else tail)
    return tails[0], tails[1]


def log_at_most(family: Family, limit: Floats, n: Floats, *parameters: Floats) -> Floats:
    """log P(Y <= limit)."""
    with np.errstate(all="ignore"):
        out = family.law(n, *parameters).logcdf(limit)
        if np.isneginf(out).any():
            far = _count_tail if family.discrete else _continuous_tail
            tail = far(family, limit + family.discrete, n, -1, parameters)
            out = np.where(np.isneginf(out) & ~np.isnan(tail), tail, out)
    return out


def _count_tail(
    family: Family, y: Floats, n: Floats, side: int, parameters: Sequence[Floats]
) -> Floats:
    """Below 1e-308 the terms fall geometrically."""
    one, two = (
        np.where(family.allows(at, n), family.log_density(at, n, *parameters), -np.inf)
        for at in (y + side, y + 2 * side)
    )
    return one - np.log1p(-np.exp(two - one))


def _continuous_tail(
    family: Family, y: Floats, n: Floats, side: int, parameters: Sequence[Floats]
) -> Floats:
    """Below 1e-308 the density falls exponentially in the log of the distance from the edge."""
    step = 1e-6
    distance = np.minimum(y, 1 - y) if isinstance(family, Beta) else y
    moved = y + side * step * distance
    moved_distance = np.minimum(moved, 1 - moved) if isinstance(family, Beta) else moved
    here = family.log_density(y, n, *parameters) + np.log(distance)
    there = family.log_density(moved, n, *parameters) + np.log(moved_distance)
    return here - np.log((here - there) / step)
