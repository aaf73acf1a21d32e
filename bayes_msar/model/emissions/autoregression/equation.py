"""The parameters as compiled code takes them, and the residuals that they leave."""

import math
from typing import NamedTuple

import numpy as np

from bayes_msar.numerics.compiled import Floats, Index, Integers, inlined, kernel, view
from bayes_msar.numerics.compiled.linalg import HALF_LOG_TWO_PI, dot
from bayes_msar.numerics.compiled.simd import WIDTH, add_up, load, spread, store
from bayes_msar.series.design import Design, Repeats


class Theta(NamedTuple):
    """One value of every parameter. Several series have an equation for each series and regime."""

    transition: Floats
    initial: Floats
    coefficients: Floats  # (regimes, regressors), in the order of Design.columns
    seasonal: Floats
    precision: Floats


@view
def ar_of(theta: Theta, regime: Index, order: int) -> Floats:
    return theta.coefficients[regime, theta.coefficients.shape[1] - order :]


@inlined
def equation_of(series: Integers | None, t: Index, regime: Index, regimes: int) -> np.uint64:
    """The row of Theta that holds at step t."""
    if series is None:
        return np.uint64(regime)
    return np.uint64(series[t] * regimes) + np.uint64(regime)


@inlined
def variance_factor(factors: Floats | None, regime: Index, t: Index) -> float:
    """What multiplies a regime's variance at step t."""
    if factors is None:
        return 1.0
    return factors[np.uint64(regime), np.uint64(t)]


@inlined
def ends_step(series: Integers | None, t: int) -> bool:
    """Whether the lags at t are whole steps, as at the last of several series."""
    if series is None:
        return True
    return series[t] == series[-1]


@kernel
def fill_residuals(design: Design, theta: Theta, out: Floats) -> None:
    """Every step's residual under every regime."""
    steps = len(design.response)
    for i in range(len(out)):
        residual, seasonal, start = out[i], theta.seasonal[i], 0
        intercept = spread(theta.coefficients[i, 0])
        while start < steps:
            stop, shift = start + design.rising[start], design.season[start] - start
            for t in range(start, stop, WIDTH):
                rest = load(design.response, t, stop) - intercept
                if len(seasonal) > 1:
                    rest -= load(seasonal, t + shift, stop + shift)
                store(residual, t, stop, rest)
            start = stop
        _subtract_terms(design.columns, design.repeats, theta.coefficients[i], residual)


@inlined
def _subtract_columns(
    columns: Floats, coefficients: Floats, low: int, high: int, residual: Floats
) -> None:
    steps = len(residual)
    for c in range(low, high, 2):  # two columns a pass halve the memory traffic
        after = min(c + 1, high - 1)
        one, two = columns[c], columns[after]
        first, second = spread(coefficients[c]), spread(coefficients[after] * (after - c))
        for t in range(0, steps, WIDTH):
            explained = first * load(one, t, steps) + second * load(two, t, steps)
            store(residual, t, steps, load(residual, t, steps) - explained)


@inlined
def _subtract_terms(
    columns: Floats, repeats: Repeats | None, coefficients: Floats, residual: Floats
) -> None:
    """All but the intercept and the season."""
    low = 1
    if repeats is not None:
        _subtract_columns(columns, coefficients, low, repeats.start, residual)
        low = repeats.start + len(repeats.values)
        for p in range(len(repeats.season)):
            effect = 0.0
            for c in range(np.uint64(len(repeats.values))):
                effect += coefficients[np.uint64(repeats.start) + c] * repeats.values[c, p]
            for t in repeats.steps[repeats.bounds[p] : repeats.bounds[p + 1]]:
                residual[np.uint64(t)] -= effect
    _subtract_columns(columns, coefficients, low, len(columns), residual)


@inlined
def span_density(
    residual: Floats,
    weight: Floats,
    power: Floats,
    start: int,
    stop: int,
    precision: float,
    constant: float,
) -> float:
    """The weighted log density of the equations start:stop. `constant` is one's at zero."""
    total = spread(0.0)
    for t in range(start, stop, WIDTH):
        lanes = load(residual, t, stop)
        total += (
            load(power, t, stop) * spread(constant)
            - load(weight, t, stop) * spread(0.5 * precision) * lanes * lanes
        )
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
        residual = residuals[i]
        regime_precision = precision[i]
        constant = peak_density(precision[i])
        if len(out) == len(weight):
            for t in range(len(weight)):
                out[t, i] = weight[t] * (
                    constant - 0.5 * regime_precision * residual[t] * residual[t]
                )
        else:
            for b in range(len(out)):
                out[b, i] = span_density(
                    residual, weight, weight, edges[b], edges[b + 1], regime_precision, constant
                )


@kernel
def fill_cells(
    design: Design, theta: Theta, weight: Floats, residuals: Floats, out: Floats
) -> None:
    """The residuals and the table of several series. The cells of a step share its weight."""
    regimes, regressors = len(residuals), design.columns.T
    for i in range(regimes):
        peak = 0.0
        for precision in theta.precision[i::regimes]:
            peak += peak_density(precision) * regimes / len(theta.precision)
        for b in range(len(out)):
            total = 0.0
            for t in range(design.edges[b], design.edges[b + 1]):
                e = equation_of(design.series, t, i, regimes)
                error = design.response[t] - theta.seasonal[e, np.uint64(design.season[t])]
                error -= dot(theta.coefficients[e], regressors[t])
                residuals[i, t] = error
                total += weight[t] * (peak - 0.5 * theta.precision[e] * error * error)
            out[b, i] = total
