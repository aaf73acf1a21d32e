"""The parameters as compiled code takes them, and the residuals that they leave."""

import math
from typing import NamedTuple

from bayes_msar.compiled import Floats, Integers, inlined, kernel, view
from bayes_msar.compiled.linalg import HALF_LOG_TWO_PI
from bayes_msar.compiled.simd import WIDTH, add_up, load, spread, store
from bayes_msar.series.design import Design


class Theta(NamedTuple):
    """One value of every parameter."""

    transition: Floats
    initial: Floats
    coefficients: Floats  # (regimes, regressors), in the order of Design.columns
    seasonal: Floats
    precision: Floats


@view
def ar_of(theta: Theta, regime: int, order: int) -> Floats:
    return theta.coefficients[regime, theta.coefficients.shape[1] - order :]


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
        for c in range(1, len(design.columns), 2):  # two columns a pass halve the memory traffic
            after = min(c + 1, len(design.columns) - 1)
            one, two = design.columns[c], design.columns[after]
            first = spread(theta.coefficients[i, c])
            second = spread(theta.coefficients[i, after] * (after - c))
            for t in range(0, steps, WIDTH):
                explained = first * load(one, t, steps) + second * load(two, t, steps)
                store(residual, t, steps, load(residual, t, steps) - explained)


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
        own = load(residual, t, stop)
        total += (
            load(power, t, stop) * spread(constant)
            - load(weight, t, stop) * spread(0.5 * precision) * own * own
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
        residual, own, constant = residuals[i], precision[i], peak_density(precision[i])
        if len(out) == len(weight):
            for t in range(len(weight)):
                out[t, i] = weight[t] * (constant - 0.5 * own * residual[t] * residual[t])
        else:
            for b in range(len(out)):
                out[b, i] = span_density(
                    residual, weight, weight, edges[b], edges[b + 1], own, constant
                )
