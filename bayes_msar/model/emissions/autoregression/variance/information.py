"""From the derivatives by step to the gradient and Fisher information of a regime's coordinates."""

from typing import NamedTuple

import numpy as np

from bayes_msar.model.emissions.autoregression.products import Products
from bayes_msar.model.emissions.autoregression.variance.derivatives import Derivatives
from bayes_msar.model.emissions.autoregression.variance.parameters import Variance
from bayes_msar.numerics.compiled import Floats, entry, inlined
from bayes_msar.numerics.compiled.linalg import clear, dot, weighted_dot


class Noise(NamedTuple):
    """Its coordinates are the log precision, any log(df - least), any odds, and any waves."""

    least_df: float
    student: bool
    shocks: int  # kinds of them: none, arch, or arch and leverage
    waves: Floats  # (waves, period)
    effects: Floats  # work, (coordinates, 6): on the five numbers of `Derivatives`, and on average


@inlined
def _fill_effects(noise: Noise, variance: Variance, i: int, df: float) -> None:
    effects, first = noise.effects, 1 + noise.student
    clear(effects)
    effects[0, 0], effects[0, 1] = 1.0, -1.0
    if not noise.shocks:
        return
    if noise.student:
        effects[1, 1] = -2.0 / df  # through V = sigma^2 df / (df - 2)
    named = (variance.arch[i], variance.leverage[i], variance.garch[i])
    for j in range(noise.shocks + 1):
        shock = j < noise.shocks
        weight = named[j] / (1 + j) if shock else 1.0 - named[0] - 0.5 * named[1] - named[2]
        for k in range(3):
            effects[first + j, 2 + k] = named[k] * (weight - (shock and j == k))


@inlined
def _score_noise(
    noise: Noise, known: Derivatives, i: int, df: float, gradient: Floats, information: Floats
) -> None:
    """The waves are taken as independent of the level."""
    effects, moments, tail = noise.effects, known.moments[i], 1.0 / df
    count, first = moments[0, 0] + 1e-300, len(effects) - len(noise.waves)
    for a in range(len(effects)):
        if a < first:
            gradient[a] = dot(effects[a, :5], known.slopes[i])
            for k in range(5):
                effects[a, 5] += effects[a, k] * moments[k, 0] / count
        else:
            gradient[a] = dot(noise.waves[a - first], known.by_season[i, 0])
            effects[a, 5] = -dot(noise.waves[a - first], known.by_season[i, 1]) / count
        for b in range(a + 1):
            total = 0.0
            if a < first:
                for j in range(5):
                    for k in range(5):
                        total += effects[a, j] * moments[max(j, k), min(j, k)] * effects[b, k]
            elif b < first:
                total = count * effects[a, 5] * effects[b, 5]
            else:
                pair = (noise.waves[a - first], noise.waves[b - first])
                total = weighted_dot(known.by_season[i, 1], *pair)
            information[a, b] = total * 0.5 / (1.0 + 3.0 * tail)
    if noise.student:  # the terms are as in `StudentProblem`, in 1 / df
        slope = -(df - noise.least_df) * tail**2
        gradient[1] += (df - noise.least_df) * known.by_df[i]
        for a in range(len(effects)):
            cross = -count * slope * effects[a, 5] / ((1.0 + tail) * (1.0 + 3.0 * tail))
            information[max(a, 1), min(a, 1)] += cross * (1 + (a == 1))
        information[1, 1] += 3.5 * count * slope**2 / (1.0 + 3.9 * tail + 1.2 * tail**2)


@inlined
def _inform_mean(gram: Floats, sums: Floats, precision: float, information: Floats) -> None:
    """It leaves out what the mean does through the variance."""
    size, last = len(gram) - 1, sums.shape[1] - 1
    for a in range(size):
        for b in range(a + 1):
            information[a, b] = precision * gram[a, b]
    for h in range(last):
        for b in range(size):
            information[size + h, b] = precision * (sums[b, h] - sums[b, last])
        for k in range(h + 1):
            information[size + h, size + k] = precision * (sums[0, last] + (k == h) * sums[0, h])


@entry
def score_regimes(
    noise: Noise,
    variance: Variance,
    known: Derivatives,
    products: Products,
    precision: Floats,
    df: Floats,
    gradient: Floats,
    information: Floats,
) -> None:
    """Fill the noise's part of each regime's gradient, and all of its information."""
    cut = gradient.shape[1] - len(noise.effects)
    for i in range(len(df)):
        fisher, matrix = precision[i] * (1.0 - 2.0 / (df[i] + 3.0)), information[i]
        _inform_mean(products.gram[i], products.sums[i], fisher, matrix)
        _fill_effects(noise, variance, i, df[i])
        _score_noise(noise, known, i, df[i], gradient[i, cut:], matrix[cut:, cut:])
        for a in range(np.uint64(len(matrix))):
            for b in range(a):
                matrix[b, a] = matrix[a, b]
