"""Missing values given the regimes: a Gaussian with banded precision, one gap at a time.

A gap is a set of missing values that lags tie together. Its unknowns are changes to the
values that stand in for them, so the residuals are all that it needs of the series.
"""

import math
from typing import NamedTuple

import numpy as np

from bayes_msar.model.emissions.autoregression.equation import (
    Theta,
    ar_of,
    equation_of,
    peak_density,
    span_density,
    variance_factor,
)
from bayes_msar.numerics.compiled import Floats, Index, Integers, entry, inlined, kernel
from bayes_msar.numerics.compiled.linalg import HALF_LOG_TWO_PI
from bayes_msar.series.design import Design, block_of_step, recording_stop


class Gaps(NamedTuple):
    position: Integers  # the step of each missing value
    stop: Integers  # one past the last equation that it enters
    bounds: Integers  # gap g holds the missing values bounds[g]:bounds[g + 1]
    block: Integers  # the block of every step
    series: Integers | None  # as in the design


class Equations(NamedTuple):
    """What the regimes' equations look like to a missing value."""

    residuals: Floats  # (regimes, steps)
    weight: Floats  # of each step's square: its `power`, times any multiplier of its precision
    power: Floats  # to which each step's density is raised
    taps: Floats  # (equations, order + 1): 1, then minus the AR coefficients
    precision: Floats
    peak: Floats  # each equation's log density at a residual of zero
    factors: Floats | None = None  # (regimes, steps), on a variance that moves


def find_gaps(design: Design) -> Gaps:
    position = np.flatnonzero(~design.observed)
    stop = np.minimum(position + design.order + 1, recording_stop(design, position))
    # Without lags nothing ties neighbours, but their regimes still move best together.
    tied = np.minimum(position + max(design.order, 1) + 1, recording_stop(design, position))
    starts = np.flatnonzero(position >= np.r_[0, tied[:-1]][: len(position)])
    return Gaps(
        position, stop, np.append(starts, len(position)), block_of_step(design.edges), design.series
    )


def empty_band(gaps: Gaps, order: int) -> Floats:
    """Space for the longest gap: a row holds the diagonal, the band, and the right-hand side."""
    return np.zeros((np.diff(gaps.bounds).max(initial=0), order + 2))


@kernel
def describe(theta: Theta, equations: Equations) -> None:
    order = equations.taps.shape[1] - 1
    for i in range(len(theta.precision)):
        equations.peak[i] = peak_density(theta.precision[i])
        equations.taps[i, 0] = 1.0
        for k in range(order):
            equations.taps[i, k + 1] = -ar_of(theta, i, order)[k]


@inlined
def factor(
    gaps: Gaps, low: int, high: int, regimes: Integers, equations: Equations, band: Floats
) -> None:
    """Build the precision of the missing values low:high, and factor it as L D L'.

    Each row ends up as 1 / D, the row of L, and L^-1 times the right-hand side.
    """
    position, taps = gaps.position, equations.taps
    right = np.uint64(band.shape[1] - 1)
    for a in range(np.uint64(low), np.uint64(high)):
        row = a - np.uint64(low)
        width = min(row, right - np.uint64(1))
        for k in range(right + np.uint64(1)):
            band[row, k] = 0.0
        here = np.uint64(position[a])
        for t in range(here, np.uint64(gaps.stop[a])):
            i = np.uint64(regimes[np.uint64(gaps.block[t])])
            e = equation_of(gaps.series, t, i, len(equations.residuals))
            scaled = equations.precision[e] * equations.weight[t] * taps[e, t - here]
            scaled /= variance_factor(equations.factors, i, t)
            band[row, right] -= scaled * equations.residuals[i, t]
            for k in range(width + np.uint64(1)):
                lag = t - np.uint64(position[a - k])
                if lag >= right:
                    break
                band[row, k] += scaled * taps[e, lag]
        diagonal, solved = band[row, 0], band[row, right]
        for back in range(width):
            far = width - back
            value = band[row, far]
            ratio = value * band[row - far, 0]
            for j in range(np.uint64(1), far):
                band[row, j] -= value * band[row - j, far - j]
            band[row, far] = ratio
            diagonal -= value * ratio
            solved -= ratio * band[row - far, right]
        band[row, 0] = 1.0 / max(diagonal, 1e-15 * band[row, 0])
        band[row, right] = solved


@inlined
def step_density(series: Integers | None, equations: Equations, t: Index, i: Index) -> float:
    e = equation_of(series, t, i, len(equations.residuals))
    factor = variance_factor(equations.factors, i, t)
    square = equations.precision[e] * equations.residuals[i, t] ** 2 / factor
    peak = equations.peak[e] - 0.5 * math.log(factor)
    return equations.power[t] * peak - 0.5 * equations.weight[t] * square


@inlined
def stretch_density(
    series: Integers | None,
    factors: Floats | None,
    equations: Equations,
    start: int,
    stop: int,
    i: int,
) -> float:
    if series is None:  # noqa: SIM102  (Numba drops a branch only if it stands alone)
        if factors is None:
            terms = (equations.residuals[i], equations.weight, equations.power)
            return span_density(*terms, start, stop, equations.precision[i], equations.peak[i])
    total = 0.0
    for t in range(start, stop):
        total += step_density(series, equations, t, i)
    return total


@inlined
def log_evidence(
    gaps: Gaps, low: int, high: int, regimes: Integers, equations: Equations, band: Floats
) -> float:
    """After `factor`: the log density of the gap's equations with its values integrated out."""
    total, product = 0.0, 1.0
    for t in range(np.uint64(gaps.position[low]), np.uint64(gaps.stop[high - 1])):
        i = np.uint64(regimes[np.uint64(gaps.block[t])])
        total += step_density(gaps.series, equations, t, i)
    for row in range(high - low):
        total += 0.5 * band[row, 0] * band[row, -1] ** 2
        product *= band[row, 0]
        if not 1e-100 < product < 1e100:
            total += 0.5 * math.log(product)
            product = 1.0
    return total + 0.5 * math.log(product)


@inlined
def draw_change(band: Floats, rng: np.random.Generator, out: Floats) -> None:
    """After `factor`: a joint draw of the change in each of the gap's values."""
    count, right = np.uint64(len(out)), np.uint64(band.shape[1] - 1)
    for back in range(count):
        row = count - back - np.uint64(1)
        value = band[row, right] * band[row, 0] + rng.standard_normal() * math.sqrt(band[row, 0])
        for k in range(np.uint64(1), min(right, back + np.uint64(1))):
            value -= band[row + k, k] * out[row + k]
        out[row] = value


@entry
def _draw_all(
    gaps: Gaps,
    regimes: Integers,
    theta: Theta,
    equations: Equations,
    band: Floats,
    rng: np.random.Generator,
    out: Floats,
) -> float:
    describe(theta, equations)
    total = len(out) * HALF_LOG_TWO_PI
    for t in range(len(gaps.block)):
        total += step_density(gaps.series, equations, t, regimes[gaps.block[t]])
    for g in range(len(gaps.bounds) - 1):
        low, high = gaps.bounds[g], gaps.bounds[g + 1]
        factor(gaps, low, high, regimes, equations, band)
        draw_change(band, rng, out[low:high])
        for row in range(high - low):
            total += 0.5 * (band[row, 0] * band[row, -1] ** 2 + math.log(band[row, 0]))
    return total


def draw_missing(
    design: Design,
    gaps: Gaps,
    theta: Theta,
    residuals: Floats,
    regimes: Integers,
    rng: np.random.Generator,
    factors: Floats | None = None,
) -> tuple[Floats, float]:
    """Given a path of regimes: a joint draw of every missing value, and the exact log density of
    the observed ones."""
    count = len(theta.precision)
    taps = np.empty((count, design.order + 1))
    weight = np.ones(len(design.response))
    equations = Equations(
        residuals, weight, weight, taps, theta.precision, np.empty(count), factors
    )
    change, band = np.empty(len(gaps.position)), empty_band(gaps, design.order)
    log_density = _draw_all(gaps, regimes, theta, equations, band, rng, change)
    return design.response[gaps.position] + change, log_density
