"""A series and its parameters as plain arrays, and the residuals that join them."""

import math
from typing import NamedTuple

import numpy as np

from bayes_msar.compiled import Flags, Floats, Integers, inlined, kernel, view
from bayes_msar.compiled.simd import WIDTH, add_up, load, spread, store

HALF_LOG_TWO_PI = 0.5 * math.log(2 * math.pi)


class Design(NamedTuple):
    """The scored steps of all recordings, end to end. A stand-in fills each missing value."""

    columns: Floats  # (regressors, steps): ones, covariates, then lags
    response: Floats
    observed: Flags
    season: Integers
    edges: Integers  # block b is edges[b]:edges[b + 1]
    first: Flags  # the block starts a recording
    order: int
    rising: Integers  # for how many steps from here the season goes up by one; all, if period is 1


class Point(NamedTuple):
    """One value of every parameter."""

    transition: Floats
    initial: Floats
    coefficients: Floats  # (regimes, regressors), in the order of Design.columns
    seasonal: Floats
    precision: Floats


def rising_runs(season: Integers, period: int) -> Integers:
    """`Design.rising`. Such runs let seasonal effects be read and summed as vectors."""
    stops = np.append(np.flatnonzero(np.diff(season) != (period > 1)) + 1, len(season))
    return np.repeat(stops, np.diff(stops, prepend=0)) - np.arange(len(season))


def block_of_step(edges: Integers) -> Integers:
    return np.repeat(np.arange(len(edges) - 1), np.diff(edges))


def head(design: Design, stop: int) -> Design:
    """The first `stop` steps."""
    blocks = int(np.searchsorted(design.edges, stop))
    return Design(
        np.ascontiguousarray(design.columns[:, :stop]),
        design.response[:stop],
        design.observed[:stop],
        design.season[:stop],
        np.append(design.edges[:blocks], stop),
        design.first[:blocks],
        design.order,
        np.minimum(design.rising[:stop], stop - np.arange(stop)),
    )


def recording_stop(design: Design, steps: Integers) -> Integers:
    """One past the last step of the recording that holds each of `steps`."""
    stops = np.append(design.edges[:-1][design.first], len(design.response))
    return stops[np.searchsorted(stops, steps, side="right")]


@view
def ar_of(point: Point, regime: int, order: int) -> Floats:
    return point.coefficients[regime, point.coefficients.shape[1] - order :]


@kernel
def fill_residuals(design: Design, point: Point, out: Floats) -> None:
    """Every step's residual under every regime."""
    steps = len(design.response)
    for i in range(len(out)):
        residual, seasonal, start = out[i], point.seasonal[i], 0
        intercept = spread(point.coefficients[i, 0])
        while start < steps:
            stop, shift = start + design.rising[start], design.season[start] - start
            for t in range(start, stop, WIDTH):
                rest = load(design.response, t, stop) - intercept
                if len(seasonal) > 1:
                    rest -= load(seasonal, t + shift, stop + shift)
                store(residual, t, stop, rest)
            start = stop
        for c in range(1, len(design.columns), 2):  # two columns a pass halve the memory traffic
            after = min(c + 1, len(design.columns) - 1)
            one, two = design.columns[c], design.columns[after]
            first = spread(point.coefficients[i, c])
            second = spread(point.coefficients[i, after] * (after - c))
            for t in range(0, steps, WIDTH):
                explained = first * load(one, t, steps) + second * load(two, t, steps)
                store(residual, t, steps, load(residual, t, steps) - explained)


@inlined
def span_density(
    residual: Floats, weight: Floats, start: int, stop: int, precision: float, constant: float
) -> float:
    """The weighted log density of the equations start:stop. `constant` is one's at zero."""
    total = spread(0.0)
    for t in range(start, stop, WIDTH):
        own = load(residual, t, stop)
        total += load(weight, t, stop) * (spread(constant) - spread(0.5 * precision) * own * own)
    return add_up(total)


@inlined
def peak_density(precision: float) -> float:
    return 0.5 * math.log(precision) - HALF_LOG_TWO_PI


@kernel
def fill_table(
    edges: Integers, residuals: Floats, weight: Floats, precision: Floats, out: Floats
) -> None:
    """Each block's weighted log density under each regime."""
    for i in range(len(precision)):
        residual, own, constant = residuals[i], precision[i], peak_density(precision[i])
        if len(out) == len(weight):
            for t in range(len(weight)):
                out[t, i] = weight[t] * (constant - 0.5 * own * residual[t] * residual[t])
        else:
            for b in range(len(out)):
                out[b, i] = span_density(residual, weight, edges[b], edges[b + 1], own, constant)
