"""The log-likelihood of weighted steps under a moving variance, and its derivatives."""

import math
from typing import NamedTuple

import numpy as np

from bayes_msar.model.emissions.autoregression.variance.parameters import Variance
from bayes_msar.model.emissions.autoregression.variance.recursion import Steps, next_level
from bayes_msar.numerics.compiled import Floats, entry, inlined
from bayes_msar.numerics.compiled.linalg import clear, dot, weighted_dot


class Derivatives(NamedTuple):
    """By regime. A step's log precision moves with five numbers: its own log, and through the
    level with the log of `Variance.unit`, arch, leverage and garch."""

    height: Floats  # the log-likelihood, less each step's density at zero under a factor of 1
    by_df: Floats  # its slope in the degrees of freedom, other things equal
    slopes: Floats  # in those five, the last four with their signs turned
    moments: Floats  # the weighted products of their effects on the log precision, lower triangle
    by_season: Floats  # (regimes, 2, period): the slope in each log factor, and the weight there
    by_residual: Floats  # (regimes, steps)
    inverse: Floats  # (regimes, steps): the weight over the factor
    levels: Floats  # (2, steps) of work: the slope in each log precision, over the level and plain
    effects: Floats  # (7, steps) of work


def empty_derivatives(regimes: int, period: int, steps: int) -> Derivatives:
    shapes = [(), (), (5,), (5, 5), (2, period), (steps,), (steps,)]
    return Derivatives._make(
        (
            *(np.zeros((regimes, *shape)) for shape in shapes),
            np.zeros((2, steps)),
            np.ones((7, steps)),
        )
    )


@inlined
def _add_products(effects: Floats, count: int, slopes: Floats, moments: Floats) -> None:
    """The rows of `effects` are the five of each step, then its pull and its weight."""
    for a in range(5):
        slopes[a] = dot(effects[a, :count], effects[5])
        for b in range(a + 1):
            moments[a, b] = weighted_dot(effects[6], effects[a, :count], effects[b])


@inlined
def _add_log(total: tuple[float, float], weight: float, value: float) -> tuple[float, float]:
    """A sum of weighted logs, kept as a sum and a running product, which spares most of them."""
    logs, product = total
    if weight == 1.0 and 1e-100 < product < 1e100:
        return logs, product * value
    return (
        (logs + math.log(product), value)
        if weight == 1.0
        else (logs + weight * math.log(value), product)
    )


@inlined
def _forward(
    steps: Steps,
    variance: Variance,
    i: int,
    noise: tuple[float, float],
    given: tuple[Floats, Floats, Floats],
    out: Derivatives,
) -> None:
    """The level and its derivatives go along together."""
    (precision, df), (residuals, weights, beside) = noise, given
    arch, leverage, garch = variance.arch[i], variance.leverage[i], variance.garch[i]
    level, by_unit, by_arch, by_leverage, by_garch = 1.0, 0.0, 0.0, 0.0, 0.0
    squares, scales, tails = 0.0, (0.0, 1.0), (0.0, 1.0)
    effects, count, profile, unit = out.effects, 0, variance.profile[i], variance.unit[i]
    levels, pulls, by_residual, inverses = (
        out.levels[0],
        out.levels[1],
        out.by_residual[i],
        out.inverse[i],
    )
    tail, seasons = 1.0 / df, out.by_season[i, 1]
    for t in range(np.uint64(len(residuals))):
        if steps.first[t]:
            level, by_unit, by_arch, by_leverage, by_garch = 1.0, 0.0, 0.0, 0.0, 0.0
        h, residual, weight, pull = np.uint64(steps.season[t]), residuals[t], weights[t], beside[t]
        over_season = 1.0 / profile[h] if len(profile) > 1 else 1.0
        inverses[t] = by_residual[t] = levels[t] = 0.0
        if weight or pull:
            over, k, count, tempered = 1.0 / level, np.uint64(count), count + 1, 1.0
            inverse = over * over_season
            z = residual * residual * precision * inverse
            if tail:
                tempered, tails = (df + 1.0) / (df + z), _add_log(tails, weight, 1.0 + z * tail)
            squares, scales = squares + weight * tempered * z, _add_log(scales, weight, inverse)
            pull = beside[t] + 0.5 * weight * (1.0 - tempered * z)
            seasons[h] += weight
            effects[1, k], effects[2, k] = by_unit * over, by_arch * over
            effects[3, k], effects[4, k] = by_leverage * over, by_garch * over
            effects[5, k], effects[6, k] = pull, weight
            inverses[t], levels[t] = weight * inverse, pull * over
            by_residual[t] = -weight * inverse * tempered * precision * residual
        square, negative, kept, pulls[t] = level, 0.5, arch + 0.5 * leverage + garch, pull
        if steps.known[t]:
            square, negative = residual * residual * unit * over_season, 1.0 * (residual < 0.0)
            kept = garch
        by_unit = steps.known[t] * (arch + leverage * negative) * square + kept * by_unit
        by_arch, by_garch = square - 1.0 + kept * by_arch, level - 1.0 + kept * by_garch
        by_leverage = negative * square - 0.5 + kept * by_leverage
        level = next_level(arch, leverage, garch, level, square, negative)
    penalty, logs = squares, tails[0] + math.log(tails[1])
    if df < np.inf:
        penalty, out.by_df[i] = (df + 1.0) * logs, 0.5 * (squares / df - logs)
    out.height[i] = 0.5 * (scales[0] + math.log(scales[1]) - penalty)
    _add_products(effects, count, out.slopes[i], out.moments[i])


@inlined
def _backward(
    steps: Steps, variance: Variance, i: int, residuals: Floats, out: Derivatives
) -> None:
    """Each residual and season also acts through all later levels."""
    arch, leverage, garch, by_next = variance.arch[i], variance.leverage[i], variance.garch[i], 0.0
    profile, unit, by_residual = variance.profile[i], variance.unit[i], out.by_residual[i]
    by_level, pulls, last = out.levels[0], out.levels[1], np.uint64(len(residuals) - 1)
    for back in range(np.uint64(len(residuals))):
        t = last - back
        residual, kept, through = residuals[t], arch + 0.5 * leverage + garch, 0.0
        if steps.known[t]:
            kept, through = garch, by_next * (arch + leverage * (residual < 0.0)) * residual * unit
        if len(profile) > 1:
            h = np.uint64(steps.season[t])
            through = through / profile[h]
            out.by_season[i, 0, h] -= pulls[t] + through * residual
        by_residual[t] += 2.0 * through
        by_next = 0.0 if steps.first[t] else kept * by_next - by_level[t]


@entry
def differentiate(
    steps: Steps,
    variance: Variance,
    precision: Floats,
    df: Floats,
    residuals: Floats,
    weights: Floats,
    beside: Floats,
    out: Derivatives,
) -> None:
    """`beside` is any other term's slope in each step's log precision. Normal noise has df inf."""
    clear(out.by_season)
    for i in range(len(residuals)):
        _forward(
            steps, variance, i, (precision[i], df[i]), (residuals[i], weights[i], beside[i]), out
        )
        _backward(steps, variance, i, residuals[i], out)
