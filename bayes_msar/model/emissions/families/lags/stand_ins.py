"""A missing lag counts as its expectation given the past, which the filter finds as it goes.

So a step's density depends on the transitions and on every regime's parameters, but not on the
path of regimes, and FF-BS stays exact.
"""

from typing import NamedTuple

import numpy as np

from bayes_msar.model.emissions.families.lags.rates import (
    LARGEST,
    Counts,
    Rates,
    log_chance,
    rate_at,
)
from bayes_msar.model.parts.transitions import Probabilities
from bayes_msar.numerics.compiled import Floats, entry
from bayes_msar.numerics.compiled.linalg import clear, copy, dot
from bayes_msar.numerics.markov.filtering import Smoothed, weigh
from bayes_msar.numerics.markov.transitions import entering, opening_law


@entry
def _fill_lags(
    rates: Rates, counts: Counts, initial: Floats, transition: Floats, lags: Floats, work: Floats
) -> None:
    predicted, filtered, densities = work[0], work[1], work[2]
    for t in range(len(lags)):
        if counts.first[t]:
            copy(opening_law(initial, transition, t), predicted)
        else:
            clear(predicted)
            for i in range(len(initial)):
                for j in range(len(initial)):
                    predicted[j] += filtered[i] * entering(transition, t)[i, j]
        expected = 0.0
        for i in range(len(initial)):
            rate = rate_at(rates, i, t, lags[t], LARGEST)
            expected += predicted[i] * (1.0 - rates.zero[i]) * rate
            if counts.observed[t] and len(initial) > 1:
                densities[i] = log_chance(counts.values[t], rate, rates.size[i], rates.zero[i])
        if counts.observed[t]:
            weigh(predicted, densities, filtered)
            continue
        copy(predicted, filtered)
        for later in range(t + 1, min(t + 1 + lags.shape[1], len(lags))):
            if counts.first[later]:
                break
            lags[later, later - t - 1] = expected


def expected_lags(rates: Rates, counts: Counts, lags: Floats, chances: Probabilities) -> Floats:
    """These (order, steps) lags, with the missing ones replaced."""
    rows, work = lags.T.copy(), np.zeros((3, len(chances.initial)))
    _fill_lags(rates, counts, chances.initial, chances.transition, rows, work)
    return rows.T


class Adjoint(NamedTuple):
    """The log-likelihood's slopes, with all that acts through the missing lags."""

    weights: Floats  # in each step's log chance of each regime. They may be negative.
    moves: Floats  # in the logs of the transitions
    by_mean: Floats  # in each regime's mean at a missing step


@entry
def _reverse(
    rates: Rates,
    counts: Counts,
    transition: Floats,
    passes: Smoothed,
    steps: tuple[Floats, Floats],
    work: tuple[Floats, Floats, Floats],
    out: Adjoint,
) -> None:
    (means, slopes), (by_value, later, ratios) = steps, work
    regimes, length = means.shape[1], len(means)
    for t in range(length - 1, -1, -1):
        if t + 1 == length or counts.first[t + 1]:
            for i in range(regimes):
                later[i] = 1.0
        pull, usual = by_value[t], dot(passes.predicted[t], means[t])
        for i in range(regimes):
            if counts.observed[t]:
                ratios[i] = later[i] * passes.filtered[t, i] / (passes.predicted[t, i] + 1e-305)
            else:
                ratios[i] = later[i] + pull * (means[t, i] - usual)
                out.by_mean[t, i] = pull * passes.predicted[t, i]
            out.weights[t, i] = weight = ratios[i] * passes.predicted[t, i]
            by_rate = weight * slopes[t, i] + out.by_mean[t, i] * (1.0 - rates.zero[i])
            for k in range(min(rates.ar.shape[1], t)):
                if counts.first[t - k]:
                    break
                by_value[t - k - 1] += by_rate * rates.factor[i, t] * rates.ar[i, k]
        for i in range(0 if counts.first[t] else regimes):
            later[i] = dot(entering(transition, t)[i], ratios)
            for j in range(regimes):
                flow = passes.filtered[t - 1, i] * entering(transition, t)[i, j]
                entering(out.moves, t)[i, j] += flow * ratios[j]


def adjoint_of(
    rates: Rates,
    counts: Counts,
    transition: Floats,
    passes: Smoothed,
    means: Floats,
    slopes: Floats,
) -> Adjoint:
    """`means` are each step's by regime, and `slopes` those of an observed one's log density in
    its rate. Without gaps, the weights and moves would be the smoother's."""
    out = Adjoint(np.empty(means.shape), np.zeros(transition.shape), np.zeros(means.shape))
    work = (np.zeros(len(means)), np.empty(means.shape[1]), np.empty(means.shape[1]))
    _reverse(rates, counts, transition, passes, (means.copy(), slopes.copy()), work, out)
    return out
