"""The filter over the last order + 1 regimes, and the regression that its weights give.

A history is those regimes as digits, the newest last. The presample's steps have regimes too, but
no density. A `Theta` here has the mean's coefficients, seasonal contrasts among them, then the AR.
"""

import math
from typing import NamedTuple

import numpy as np

from bayes_msar.model.emissions.autoregression.equation import Theta, peak_density
from bayes_msar.model.emissions.autoregression.products import Products
from bayes_msar.numerics.compiled import Flags, Floats, Integers, entry, kernel
from bayes_msar.numerics.compiled.linalg import clear
from bayes_msar.numerics.markov.filtering import weigh
from bayes_msar.numerics.markov.transitions import entering, opening_law
from bayes_msar.series.design import Design


class Steps(NamedTuple):
    columns: Floats  # (steps, terms of the mean)
    values: Floats
    scored: Flags
    first: Flags
    digits: Integers  # (histories, order + 1): the regime at each lag


class Histories(NamedTuple):
    departures: Floats  # (steps, regimes): each value less each regime's mean
    residuals: Floats  # (steps, histories), as are the next three
    predicted: Floats
    filtered: Floats
    weights: Floats  # smoothed, or those of one drawn path
    density: Floats
    vector: Floats


def make_steps(span: Design, period: int, regimes: int, order: int) -> Steps:
    seasons = np.eye(period)[span.season]
    columns = np.ascontiguousarray(np.hstack([span.columns.T, seasons[:, :-1] - seasons[:, -1:]]))
    digits = np.arange(regimes ** (order + 1))[:, None] // regimes ** np.arange(order + 1) % regimes
    return Steps(columns, span.response, span.observed, span.first, digits)


def empty_histories(steps: Steps, regimes: int) -> Histories:
    shape, (count, size) = (len(steps.values), len(steps.digits)), steps.digits.shape
    width = regimes * (steps.columns.shape[1] + size) + 1
    residuals, predicted, filtered, weights = np.zeros((4, *shape))
    tables = (residuals, predicted, filtered, weights)
    return Histories(np.zeros((shape[0], regimes)), *tables, np.zeros(count), np.zeros(width))


@kernel
def fill_departures(steps: Steps, theta: Theta, out: Floats) -> None:
    for t in range(len(out)):
        for i in range(out.shape[1]):
            out[t, i] = steps.values[t]
            for c in range(steps.columns.shape[1]):
                out[t, i] -= theta.coefficients[i, c] * steps.columns[t, c]


@entry
def run_filter(steps: Steps, theta: Theta, power: float, out: Histories) -> float:
    regimes, (count, size) = len(theta.precision), steps.digits.shape
    older, linear, total = count // regimes, steps.columns.shape[1], 0.0
    fill_departures(steps, theta, out.departures)
    for i in range(regimes):
        out.vector[i] = peak_density(theta.precision[i])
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
            out.residuals[t, s] = residual
            out.density[s] = power * (out.vector[now] - 0.5 * theta.precision[now] * residual**2)
        peak, evidence = weigh(prior, out.density, out.filtered[t])
        total += peak + math.log(evidence)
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
    steps: Steps, theta: Theta, slot: Integers, work: Histories, matrix: Floats, noise: Products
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
            # A light history hardly shapes the step, but the gradient must be exact.
            for a in range(np.uint64(0 if weight > 1e-4 else size), np.uint64(size + 1)):
                scaled = weight * theta.precision[i] * vector[a]
                for b in range(a + np.uint64(1)):
                    matrix[a, b] += scaled * vector[b]
