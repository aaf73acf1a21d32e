"""A particle filter, for t noise and detection limits.

A particle is one guess at the unobserved lags, with a weight for each regime. Wherever all lags are
observed there is a single one, and the filter is exact.
"""

import math
from typing import NamedTuple

import numpy as np

from bayes_msar.autoregression.equation import Theta, ar_of
from bayes_msar.autoregression.filter.sites import log_normal_cdf
from bayes_msar.compiled import Floats, Integers, entry, kernel
from bayes_msar.compiled.linalg import clear, copy
from bayes_msar.markov.chain import entering, opening_law
from bayes_msar.parts.inference import Origins
from bayes_msar.series.design import Design


class Cloud(NamedTuple):
    errors: Floats  # (2, particles, order): each lag less its stand-in; now, and being made
    weights: Floats  # (particles, regimes)
    means: Floats  # of the step's value less its stand-in
    chosen: Integers  # of particle x regimes + regime
    row: Floats


class Noise(NamedTuple):
    df: Floats  # infinite, if it is normal
    peak: Floats  # the log density at zero


class Predictions(NamedTuple):
    """For each step, a few members of its one-step law; and its log density."""

    residual: Floats
    regime: Integers
    weight: Floats
    log_density: Floats


def empty_cloud(particles: int, regimes: int, order: int, most_chosen: int) -> Cloud:
    weights, means = np.zeros((2, particles, regimes))
    chosen = np.zeros(max(particles, most_chosen), dtype=np.int64)
    return Cloud(np.zeros((2, particles, order)), weights, means, chosen, np.zeros(regimes))


@kernel
def draw_below(bound: float, rng: np.random.Generator) -> float:
    """A standard normal that is at most `bound`; in the tail, by Robert's (1995) rejection."""
    rate = 0.5 * (math.sqrt(bound * bound + 4.0) - bound)
    while bound < 0.3:
        value = bound - rng.standard_exponential() / rate
        if not rng.standard_exponential() < 0.5 * (value + rate) ** 2:
            return value
    value = rng.standard_normal()
    while value > bound:
        value = rng.standard_normal()
    return value


@kernel
def _choose(weights: Floats, rng: np.random.Generator, out: Integers) -> None:
    """Systematic resampling, regime by regime. Interleaved, they would beat with its stride."""
    (count, regimes), offset, running, made = weights.shape, rng.random(), 0.0, 0
    for i in range(regimes):
        for n in range(count):
            running += weights[n, i]
            while made < len(out) and made + offset < running * len(out):
                out[made], made = n * regimes + i, made + 1
    for n in range(made, len(out)):  # rounding
        out[n] = out[made - 1] if made else 0


@kernel
def _weigh(
    theta: Theta, noise: Noise, below: bool, weights: Floats, means: Floats, logs: Floats
) -> float:
    """Take in an observed value or a limit, and return its log density or chance."""
    peak, total = -np.inf, 0.0
    for n in range(len(weights)):
        for i in range(weights.shape[1]):
            z, df = -means[n, i] * math.sqrt(theta.precision[i]), noise.df[i]
            if weights[n, i] == 0.0:
                logs[n, i] = -np.inf
            elif below:
                logs[n, i] = log_normal_cdf(z)
            elif df == np.inf:
                logs[n, i] = noise.peak[i] - 0.5 * z * z
            else:
                logs[n, i] = noise.peak[i] - 0.5 * (df + 1.0) * math.log1p(z * z / df)
            peak = max(peak, logs[n, i])
    for k in range(weights.size):
        weights.flat[k] *= math.exp(logs.flat[k] - peak)
        total += weights.flat[k]
    for k in range(weights.size):
        weights.flat[k] /= total
    return peak + math.log(total)


@kernel
def _guess(
    theta: Theta, noise: Noise, below: bool, cloud: Cloud, count: int, rng: np.random.Generator
) -> None:
    """Give each particle a regime, and a value for this unobserved step."""
    (particles, regimes), now, new = cloud.weights.shape, cloud.errors[0], cloud.errors[1]
    _choose(cloud.weights[:count], rng, cloud.chosen[:particles])
    clear(cloud.weights)
    for n in range(particles):
        parent, i = divmod(cloud.chosen[n], regimes)
        mean, sigma = cloud.means[parent, i], 1.0 / math.sqrt(theta.precision[i])
        shock = draw_below(-mean / sigma, rng) if below else rng.standard_normal()
        if noise.df[i] < np.inf:
            shock /= math.sqrt(2.0 * rng.standard_gamma(0.5 * noise.df[i]) / noise.df[i])
        new[n, 0], cloud.weights[n, i] = mean + sigma * shock, 1.0 / particles
        copy(now[parent, :-1], new[n, 1:])
    copy(new, now)


@kernel
def _describe(cloud: Cloud, count: int, t: int, rng: np.random.Generator, out: Predictions) -> None:
    regimes = cloud.weights.shape[1]
    members = regimes if count == 1 else out.weight.shape[1]
    _choose(cloud.weights[:count], rng, cloud.chosen[:members])
    for n in range(members):
        k = n if count == 1 else cloud.chosen[n]
        out.residual[t, n], out.regime[t, n] = -cloud.means.flat[k], k % regimes
        out.weight[t, n] = cloud.weights[0, n] if count == 1 else 1.0 / members


@kernel
def _draw_origin(
    design: Design,
    cloud: Cloud,
    count: int,
    t: int,
    rng: np.random.Generator,
    regime: Integers,
    lags: Floats,
) -> None:
    _choose(cloud.weights[:count], rng, cloud.chosen[: len(regime)])
    for path in range(len(regime)):
        other = path + int(rng.random() * (len(regime) - path))  # in a random order
        k, cloud.chosen[other] = cloud.chosen[other], cloud.chosen[path]
        particle, regime[path] = divmod(k, cloud.weights.shape[1])
        for lag in range(design.order):
            known = design.columns[lag - 1 - design.order, t] if lag else design.response[t]
            lags[path, lag] = known + cloud.errors[0, particle, lag]


@entry
def run_particles(
    design: Design,
    theta: Theta,
    noise: Noise,
    residuals: Floats,
    cloud: Cloud,
    logs: Floats,
    rng: np.random.Generator,
    predictions: Predictions,
    origins: Origins,
) -> float:
    """The log-likelihood. It also fills the predictions and origins, unless they are empty."""
    (particles, regimes), errors, weights = cloud.weights.shape, cloud.errors[0], cloud.weights
    total, count, since, origin = 0.0, 1, 0, 0
    for b in range(len(design.first)):
        transition = entering(theta.transition, b)
        if design.first[b]:
            count = 1
            clear(errors[0])
            copy(opening_law(theta.initial, theta.transition, b), weights[0])
        for n in range(0 if design.first[b] else count):
            copy(weights[n], cloud.row)
            clear(weights[n])
            for i in range(regimes):
                for j in range(regimes):
                    weights[n, j] += cloud.row[i] * transition[i, j]
        for t in range(design.edges[b], design.edges[b + 1]):
            for n in range(count):
                for i in range(regimes):
                    cloud.means[n, i] = -residuals[i, t]
                    for k in range(design.order):
                        cloud.means[n, i] += ar_of(theta, i, design.order)[k] * errors[n, k]
            seen, below = design.observed[t], design.censored[t]
            if seen and len(predictions.weight):
                _describe(cloud, count, t, rng, predictions)
            if seen or below:
                log_density = _weigh(theta, noise, below, weights[:count], cloud.means, logs)
                total += log_density
                if len(predictions.weight):
                    predictions.log_density[t] = log_density
            if design.order and not seen:
                _guess(theta, noise, below, cloud, count, rng)
                count, since = particles, 0
            elif count > 1:
                since += 1
                for n in range(count):
                    for k in range(design.order - 1, -1, -1):
                        errors[n, k] = errors[n, k - 1] if k else 0.0
                    for i in range(regimes * (n > 0 and since == design.order)):
                        weights[0, i] += weights[n, i]
                count = 1 if since == design.order else count
            if origin < len(origins.row) and origins.row[origin] == t:
                _draw_origin(
                    design, cloud, count, t, rng, origins.regime[origin], origins.lags[origin]
                )
                origin += 1
    return total
