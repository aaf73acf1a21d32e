"""The filter over the last order + 1 regimes, and the regression that its weights give.

A history is those regimes as digits, the newest last. The presample's steps have regimes too, but
no density. A `Theta` here has the mean's coefficients, seasonal contrasts among them, then the AR.

While a lag is missing, each history carries a normal law of the last departures. Histories that
differ only in the digit that is dropped merge theirs, as in Kim (1994). That is approximate, and
more digits make it less so.
"""

import math
from typing import NamedTuple

import numpy as np

from bayes_msar.model.emissions.autoregression.equation import Theta, peak_density
from bayes_msar.model.emissions.autoregression.products import Products
from bayes_msar.numerics.compiled import Flags, Floats, Integers, entry, inlined, kernel
from bayes_msar.numerics.compiled.linalg import clear
from bayes_msar.numerics.markov.filtering import weigh
from bayes_msar.numerics.markov.transitions import entering, opening_law
from bayes_msar.series.design import Design


class Steps(NamedTuple):
    columns: Floats  # (steps, terms of the mean)
    values: Floats
    scored: Flags
    first: Flags
    digits: Integers  # (histories, order + depth): the regime at each lag
    missing: Flags


class Unknown(NamedTuple):
    """The law of the last `order` departures, after each step at which one of them is missing."""

    slot: Integers  # of each step in the next two, or -1
    mean: Floats  # (slots, histories, order), newest first
    covariance: Floats
    extra: Floats  # (steps, histories): what unknown lags add to the square of the noise's scale
    inflation: Floats  # of each regime's variance, for the normal that stands in for its t
    scratch: Floats  # (order + 2, order)


class Histories(NamedTuple):
    departures: Floats  # (steps, regimes): each value less each regime's mean
    residuals: Floats  # (steps, histories), as are the next three
    predicted: Floats
    filtered: Floats
    weights: Floats  # smoothed, or those of one drawn path
    density: Floats
    vector: Floats
    scores: Floats  # each step's term of the log-likelihood


def make_steps(span: Design, missing: Flags, period: int, regimes: int, size: int) -> Steps:
    seasons = np.eye(period)[span.season]
    columns = np.ascontiguousarray(np.hstack([span.columns.T, seasons[:, :-1] - seasons[:, -1:]]))
    digits = np.arange(regimes**size)[:, None] // regimes ** np.arange(size) % regimes
    return Steps(columns, span.response.copy(), span.observed, span.first, digits, missing)


def empty_histories(steps: Steps, regimes: int) -> Histories:
    shape, (count, size) = (len(steps.values), len(steps.digits)), steps.digits.shape
    width = regimes * (steps.columns.shape[1] + size) + 1
    residuals, predicted, filtered, weights = np.zeros((4, *shape))
    tables = (residuals, predicted, filtered, weights)
    vectors = (np.zeros(count), np.zeros(width), np.zeros(shape[0]))
    return Histories(np.zeros((shape[0], regimes)), *tables, *vectors)


def empty_unknown(steps: Steps, regimes: int, order: int) -> Unknown:
    unsure = np.convolve(steps.missing, np.ones(order))[: len(steps.values)] * steps.scored > 0
    shape = (int(unsure.sum()), len(steps.digits), order)
    laws = (np.where(unsure, unsure.cumsum() - 1, -1), np.zeros(shape), np.zeros((*shape, order)))
    extra = np.zeros((len(unsure), len(steps.digits)))
    return Unknown(*laws, extra, np.ones(regimes), np.zeros((order + 2, order)))


@kernel
def fill_departures(steps: Steps, theta: Theta, out: Floats) -> None:
    for t in range(len(out)):
        for i in range(out.shape[1]):
            out[t, i] = steps.values[t]
            for c in range(steps.columns.shape[1]):
                out[t, i] -= theta.coefficients[i, c] * steps.columns[t, c]


@inlined
def _merge_lags(steps: Steps, unknown: Unknown, out: Histories, t: int, s: int) -> None:
    """The scratch gets the covariance of the lags of step t in history s, and then their mean."""
    order, regimes, before = unknown.mean.shape[2], out.departures.shape[1], unknown.slot[t - 1]
    mean, parents = (
        unknown.scratch[order],
        range(s // regimes, len(steps.digits), len(steps.digits) // regimes),
    )
    clear(unknown.scratch)
    if before < 0:
        for a in range(order):
            mean[a] = out.departures[t - 1 - a, steps.digits[s, a + 1]]
        return
    total = 0.0
    for parent in parents:
        total += out.filtered[t - 1, parent] + 1e-300
    for parent in parents:
        for a in range(order):
            mean[a] += (
                (out.filtered[t - 1, parent] + 1e-300) / total * unknown.mean[before, parent, a]
            )
    for parent in parents:
        share, own = (out.filtered[t - 1, parent] + 1e-300) / total, unknown.mean[before, parent]
        for a in range(order):
            for b in range(order):
                apart = (own[a] - mean[a]) * (own[b] - mean[b])
                unknown.scratch[a, b] += share * (unknown.covariance[before, parent, a, b] + apart)


@kernel
def _kalman_step(
    steps: Steps, theta: Theta, unknown: Unknown, out: Histories, t: int, s: int
) -> float:
    """The residual of step t in history s, where it or a lag is missing."""
    _merge_lags(steps, unknown, out, t, s)
    order, now, here = unknown.mean.shape[2], steps.digits[s, 0], unknown.slot[t]
    lags, mean, cross = unknown.scratch, unknown.scratch[order], unknown.scratch[order + 1]
    ar, expected, extra = theta.coefficients[now, steps.columns.shape[1] :], 0.0, 0.0
    for a in range(order):
        for b in range(order):
            cross[a] += lags[a, b] * ar[b]
        expected, extra = expected + ar[a] * mean[a], extra + ar[a] * cross[a]
    residual, missing = out.departures[t, now] - expected, steps.missing[t]
    variance = extra + unknown.inflation[now] / theta.precision[now]
    unknown.extra[t, s] = extra / unknown.inflation[now]
    if here >= 0:
        after, covariance = unknown.mean[here, s], unknown.covariance[here, s]
        gain = 0.0 if missing else 1.0 / variance
        after[0], covariance[0, 0] = out.departures[t, now] - missing * residual, missing * variance
        for a in range(order - 1):
            after[a + 1] = mean[a] + cross[a] * gain * residual
            covariance[0, a + 1] = covariance[a + 1, 0] = missing * cross[a]
            for b in range(order - 1):
                covariance[a + 1, b + 1] = lags[a, b] - cross[a] * cross[b] * gain
    return residual


@entry
def run_filter(
    steps: Steps,
    theta: Theta,
    df: Floats | None,
    unknown: Unknown | None,
    power: float,
    out: Histories,
) -> float:
    regimes, count, linear = len(theta.precision), len(steps.digits), steps.columns.shape[1]
    older, size, total = count // regimes, theta.coefficients.shape[1] - linear + 1, 0.0
    fill_departures(steps, theta, out.departures)
    for i in range(regimes):
        out.vector[i] = peak_density(theta.precision[i])
        if df is not None:
            out.vector[i] += math.lgamma(0.5 * df[i] + 0.5) - math.lgamma(0.5 * df[i])
            out.vector[i] -= 0.5 * math.log(0.5 * df[i])
    for t in range(len(steps.values)):
        prior, transition = out.predicted[t], entering(theta.transition, t)
        clear(prior)
        if steps.first[t]:
            for j in range(regimes):
                prior[j] = opening_law(theta.initial, theta.transition, t)[j]
        for s in range(0 if steps.first[t] else count):
            base = s % older * regimes
            for j in range(regimes):
                prior[base + j] += out.filtered[t - 1, s] * transition[steps.digits[s, 0], j]
        clear(out.density)
        for s in range(count * steps.scored[t]):
            now = np.uint64(steps.digits[s, 0])
            residual = out.departures[t, now]
            for k in range(1, size):
                lagged = out.departures[np.uint64(t - k), np.uint64(steps.digits[s, k])]
                residual -= theta.coefficients[now, np.uint64(linear + k - 1)] * lagged
            precision, height = theta.precision[now], out.vector[now]
            if unknown is not None:  # noqa: SIM102, as Numba prunes only a branch of this form
                if unknown.slot[t] >= 0 or unknown.slot[t - 1] >= 0:
                    residual = _kalman_step(steps, theta, unknown, out, t, s)
                    widening = 1.0 + precision * unknown.extra[t, s]
                    precision, height = precision / widening, height - 0.5 * math.log(widening)
            out.residuals[t, s], square = residual, precision * residual**2
            if df is not None:
                square = (df[now] + 1.0) * math.log1p(square / df[now])
            out.density[s] = 0.0 if steps.missing[t] else power * (height - 0.5 * square)
        peak, evidence = weigh(prior, out.density, out.filtered[t])
        out.scores[t] = peak + math.log(evidence)
        total += out.scores[t]
    return total


@entry
def run_smoother(steps: Steps, transition: Floats, out: Histories, moves: Floats) -> None:
    regimes, count = transition.shape[1], len(steps.digits)
    for t in range(len(steps.values) - 1, -1, -1):
        last = t + 1 == len(steps.values) or steps.first[t + 1]
        for s in range(0 if last else count):
            out.density[s] = out.weights[t + 1, s] / (out.predicted[t + 1, s] + 1e-305)
        matrix, counts = entering(transition, t + 1), entering(moves, t + 1)
        for s in range(count):
            i, base, weight = steps.digits[s, 0], s % (count // regimes) * regimes, 0.0
            for j in range(0 if last else regimes):
                link = out.filtered[t, s] * matrix[i, j] * out.density[base + j]
                counts[i, j] += link
                weight += link
            out.weights[t, s] = out.filtered[t, s] if last else weight


@entry
def regress(
    steps: Steps,
    theta: Theta,
    slot: Integers,
    work: Histories,
    light: float,
    matrix: Floats,
    noise: Products,
) -> None:
    """The Gauss-Newton equations for a change in all coefficients, the gradient last.

    They are exact for the mean's coefficients given the AR's, and the reverse. `noise` gets each
    regime's weight and sum of squares.
    """
    linear, size, vector = steps.columns.shape[1], len(matrix) - 1, work.vector
    fill_departures(steps, theta, work.departures)
    clear(matrix)
    clear(noise.gram)
    for t in range(len(steps.values)):
        for s in range(len(steps.digits) * steps.scored[t]):
            weight, i = work.weights[t, s], steps.digits[s, 0]
            if weight < 1e-14:
                continue
            clear(vector[: size + 1])
            for k in range(steps.digits.shape[1]):
                then = steps.digits[s, k]
                tap = -theta.coefficients[i, linear + k - 1] if k else 1.0
                vector[size] += tap * work.departures[t - k, then]
                if k:
                    vector[slot[i, linear + k - 1]] = work.departures[t - k, then]
                for c in range(linear):
                    vector[slot[then, c]] += tap * steps.columns[t - k, c]
            noise.gram[i, 0, 0] += weight
            noise.gram[i, 1, 1] += weight * vector[size] ** 2
            # A `light` history hardly shapes the step, but the gradient must be exact.
            for a in range(np.uint64(0 if weight > light else size), np.uint64(size + 1)):
                scaled = weight * theta.precision[i] * vector[a]
                for b in range(a + np.uint64(1)):
                    matrix[a, b] += scaled * vector[b]
