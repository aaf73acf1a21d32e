"""Step-by-step views of a filtered series: one-step laws, and states to forecast from."""

import math
from typing import NamedTuple

import numpy as np

from bayes_msar.model.emissions.autoregression.equation import (
    Theta,
    ar_of,
    ends_step,
    equation_of,
    variance_factor,
)
from bayes_msar.model.emissions.autoregression.filter.forward import Filtered
from bayes_msar.model.emissions.autoregression.filter.kalman import observe, predict
from bayes_msar.model.emissions.autoregression.filter.lattice import Lattice
from bayes_msar.model.emissions.autoregression.filter.sites import log_normal_cdf
from bayes_msar.model.parts.inference import Origins
from bayes_msar.numerics.compiled import Floats, entry, kernel
from bayes_msar.numerics.compiled.linalg import clear, copy, eliminate
from bayes_msar.numerics.markov.transitions import pick
from bayes_msar.series.design import Design


class StateMixture(NamedTuple):
    """A mixture of Kalman states. Member k is in regime k % regimes."""

    log_weight: Floats
    states: Floats


def empty_mixture(size: int, order: int) -> StateMixture:
    return StateMixture(np.empty(size), np.empty((size, order + 2, order + 1)))


@kernel
def log_add(left: float, right: float) -> float:
    high = max(left, right)
    return high if high == -np.inf else high + math.log1p(math.exp(-abs(left - right)))


@kernel
def add_tails(log_weight: float, z: float, out: Floats) -> None:
    """Add a member's share of log P(Y < y) and of log P(Y > y)."""
    out[0] = log_add(out[0], log_weight + log_normal_cdf(z))
    out[1] = log_add(out[1], log_weight + log_normal_cdf(-z))


@kernel
def normalise(log_weight: Floats) -> float:
    total = -np.inf
    for value in log_weight:
        total = log_add(total, value)
    for k in range(len(log_weight)):
        log_weight[k] -= total
    return total


@kernel
def open_block(lattice: Lattice, filtered: Filtered, b: int, mixture: StateMixture) -> int:
    """Set `mixture` to the one at the start of block b, and return its size."""
    size = lattice.offset[b + 1] - lattice.offset[b]
    for k in range(size):
        mixture.log_weight[k] = math.log(filtered.prior[lattice.offset[b] + k])
    if lattice.linked[b]:
        copy(filtered.opening[lattice.store[b] : lattice.store[b + 1]], mixture.states[:size])
    else:
        clear(mixture.states[:size])
    return size


@kernel
def predict_all(design: Design, theta: Theta, filtered: Filtered, t: int, states: Floats) -> None:
    residuals = filtered.residuals
    for k in range(len(states)):
        i = k % len(residuals)
        e = equation_of(design.series, t, i, len(residuals))
        variance = variance_factor(filtered.factors, i, t) / theta.precision[e]
        predict(states[k], ar_of(theta, e, design.order), residuals[i, t], variance)


@kernel
def observe_all(mixture: StateMixture, size: int) -> float:
    """Take in an observed value, and return its log predictive density."""
    for k in range(size):
        mixture.log_weight[k] += observe(mixture.states[k])
    return normalise(mixture.log_weight[:size])


@entry
def one_step(
    design: Design,
    lattice: Lattice,
    theta: Theta,
    filtered: Filtered,
    mixture: StateMixture,
    unseen: StateMixture | None,
    out: Floats,
) -> None:
    """For each observed value given its past: both log tails, then the log density. For
    every step, then the mean and variance of its error.

    Several series take their tails from `unseen`, which knows nothing of the present step.
    """
    for b in range(len(design.first)):
        size = open_block(lattice, filtered, b, mixture)
        for t in range(design.edges[b], design.edges[b + 1]):
            log_weight, states = mixture
            if unseen is not None:
                if ends_step(design.series, t - 1):
                    copy(log_weight, unseen.log_weight[:size])
                    copy(states, unseen.states[:size])
                log_weight, states = unseen
                predict_all(design, theta, filtered, t, states[:size])
            predict_all(design, theta, filtered, t, mixture.states[:size])
            mean = variance = 0.0
            for k in range(size):
                mean += math.exp(log_weight[k]) * states[k, -1, 0]
            for k in range(size):
                square = states[k, 0, 0] + (states[k, -1, 0] - mean) ** 2
                variance += math.exp(log_weight[k]) * square
            out[t, 3], out[t, 4] = mean, variance
            if design.observed[t]:
                for k in range(size):
                    z = -states[k, -1, 0] / math.sqrt(states[k, 0, 0])
                    add_tails(log_weight[k], z, out[t])
                out[t, 2] = observe_all(mixture, size)


@kernel
def _draw_lags(
    design: Design, t: int, state: Floats, root: Floats, rng: np.random.Generator, out: Floats
) -> None:
    order = design.order
    for k in range(order):
        out[k] = rng.standard_normal()
    copy(state[:-1], root)
    for k in range(order + 1):
        root[k, k] += 1e-200
    eliminate(root, order)
    for k in range(order - 1, -1, -1):
        value = design.columns[k - 1 - order, t] if k else design.response[t]
        if state[k, k] > 0.0:
            value += state[-1, k]
            for j in range(k + 1):
                value += root[k, j] * out[j]
        out[k] = value


@entry
def draw_origins(
    design: Design,
    lattice: Lattice,
    theta: Theta,
    filtered: Filtered,
    mixture: StateMixture,
    rng: np.random.Generator,
    shares: Floats,
    root: Floats,
    out: Origins,
) -> None:
    """Draw the regime and the lags at each step in `out.row`, given the values up to it.

    Every origin uses the same amount of randomness, so later data cannot change its draws.
    """
    start, stop, origin = out.row[0], out.row[-1] + 1, -1
    for b in range(len(design.first)):
        if design.edges[b + 1] <= start or design.edges[b] >= stop:
            continue
        size = open_block(lattice, filtered, b, mixture)
        for t in range(design.edges[b], min(design.edges[b + 1], stop)):
            predict_all(design, theta, filtered, t, mixture.states[:size])
            if design.observed[t]:
                observe_all(mixture, size)
            if t < out.row[origin + 1]:
                continue
            origin += 1
            for k in range(size):
                shares[k] = math.exp(mixture.log_weight[k])
                out.chances[origin, k % len(theta.initial)] += shares[k]
            for path in range(out.regime.shape[1]):
                k = pick(shares[:size], rng.random())
                out.regime[origin, path] = k % len(theta.initial)
                _draw_lags(design, t, mixture.states[k], root, rng, out.lags[origin, path])
