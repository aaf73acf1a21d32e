"""A particle filter, for t noise, detection limits, and gaps under memory.

A particle is one guess at the unobserved values that the equation still reaches, with a weight for
each regime. Wherever it reaches none there is a single particle, and the filter is exact.
"""

import math
from typing import NamedTuple

import numpy as np

from bayes_msar.model.emissions.autoregression.equation import Theta, ar_of
from bayes_msar.model.emissions.autoregression.filter.sites import log_normal_cdf
from bayes_msar.model.parts.inference import Origins
from bayes_msar.numerics.compiled import Floats, Integers, entry, inlined, kernel
from bayes_msar.numerics.compiled.linalg import clear, copy, exponentiate
from bayes_msar.numerics.markov.transitions import entering, opening_law
from bayes_msar.series.design import Design


class Cloud(NamedTuple):
    # (2, particles, ...): each lag less its stand-in, then totals as in `Origins`; now, and next
    errors: Floats
    weights: Floats  # (particles, regimes)
    means: Floats  # of the step's value less its stand-in
    chosen: Integers  # of particle x regimes + regime
    row: Floats


class Feedback(NamedTuple):
    """How missing values enter the far terms, as `Memory` has it."""

    slopes: Floats
    missed: Integers
    spans: Integers


class Start(NamedTuple):
    block: int  # whose lags are observed
    law: Floats  # of its regime, given the past


class Noise(NamedTuple):
    """At the present step."""

    df: Floats  # infinite, if it is normal
    precision: Floats
    peak: Floats  # the log density at zero
    unit_peak: Floats  # and that at a precision of 1


class Predictions(NamedTuple):
    """For each step, a few members of its one-step law, the regimes in turn; and its density."""

    residual: Floats
    weight: Floats
    log_density: Floats


def empty_cloud(particles: int, regimes: int, width: int, most_chosen: int) -> Cloud:
    weights, means = np.zeros((2, particles, regimes))
    chosen = np.zeros(max(particles, most_chosen), dtype=np.int64)
    return Cloud(np.zeros((2, particles, width)), weights, means, chosen, np.zeros(regimes))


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
def _weigh(noise: Noise, below: bool, weights: Floats, means: Floats, logs: Floats) -> float:
    """Take in an observed value or a limit, and return its log density or chance."""
    peak, total, count = -np.inf, 0.0, len(weights)
    for i in range(weights.shape[1]):
        root, df = math.sqrt(noise.precision[i]), noise.df[i]
        for n in range(count):
            z = -means[n, i] * root
            if weights[n, i] == 0.0:
                logs[n, i] = -np.inf
            elif below:
                logs[n, i] = log_normal_cdf(z)
            elif df == np.inf:
                logs[n, i] = noise.peak[i] - 0.5 * z * z
            else:
                logs[n, i] = noise.peak[i] - 0.5 * (df + 1.0) * math.log1p(z * z / df)
            peak = max(peak, logs[n, i])
    flat, ratios = weights.reshape(-1), logs[:count].reshape(-1)
    for k in range(len(flat)):
        ratios[k] -= peak
    exponentiate(ratios)
    for k in range(len(flat)):
        flat[k] *= ratios[k]
        total += flat[k]
    scale = 1.0 / total
    for k in range(len(flat)):
        flat[k] *= scale
    return peak + math.log(total)


@kernel
def _guess(
    noise: Noise,
    below: bool,
    cloud: Cloud,
    count: int,
    widths: tuple[int, int],
    rng: np.random.Generator,
) -> None:
    """Give each particle a regime, and a value for this unobserved step.

    `widths` are the number of lags, and of the totals that count once this value is among them.
    """
    order, totals = widths
    (particles, regimes), now, new = cloud.weights.shape, cloud.errors[0], cloud.errors[1]
    _choose(cloud.weights[:count], rng, cloud.chosen[:particles])
    clear(cloud.weights)
    for n in range(particles):
        parent, i = divmod(cloud.chosen[n], regimes)
        mean, sigma = cloud.means[parent, i], 1.0 / math.sqrt(noise.precision[i])
        shock = draw_below(-mean / sigma, rng) if below else rng.standard_normal()
        if noise.df[i] < np.inf:
            shock /= math.sqrt(2.0 * rng.standard_gamma(0.5 * noise.df[i]) / noise.df[i])
        error, cloud.weights[n, i] = mean + sigma * shock, 1.0 / particles
        for k in range(order):
            new[n, k] = now[parent, k - 1] if k else error
        for k in range(totals):
            new[n, order + k] = error + (now[parent, order + k - 1] if k else 0.0)
    for n in range(particles):
        copy(new[n], now[n, : order + totals])


@kernel
def _describe(cloud: Cloud, count: int, t: int, rng: np.random.Generator, out: Predictions) -> None:
    """Each regime gets its own members, as an unlikely one may hold the far tail."""
    regimes = cloud.weights.shape[1]
    members = 1 if count == 1 else out.weight.shape[1] // regimes
    for i in range(regimes):
        total = 0.0
        for n in range(count):
            total += cloud.weights[n, i]
        offset, running, made = rng.random(), 0.0, 0
        for n in range(count):
            running += cloud.weights[n, i]
            while made < members and (made + offset) * total < running * members:
                k, made = made * regimes + i, made + 1
                out.residual[t, k], out.weight[t, k] = -cloud.means[n, i], total / members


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
        copy(cloud.errors[0, particle, design.order :], lags[path, design.order :])


@kernel
def _predict(
    design: Design,
    theta: Theta,
    residuals: Floats,
    feedback: Feedback | None,
    t: int,
    errors: Floats,
    means: Floats,
) -> None:
    """Each particle's mean of step t less its stand-in, in each regime."""
    for i in range(means.shape[1]):
        for n in range(len(errors)):
            means[n, i] = -residuals[i, t]
        ar = ar_of(theta, i, design.order)
        for k in range(design.order):
            _add_column(ar[k], errors, k, means, i)
    if feedback is not None:
        spans, missed = feedback.spans, feedback.missed[t]
        for k in range(len(spans) if missed[-1] else 0):
            near, far = missed[spans[k, 1]], missed[spans[k, 2]]
            for i in range(means.shape[1] if far > near else 0):
                slope = feedback.slopes[i, t, spans[k, 0]]
                _add_column(slope, errors, design.order + far - 1, means, i)
                if near:
                    _add_column(-slope, errors, design.order + near - 1, means, i)


@inlined
def _add_column(factor: float, source: Floats, column: int, out: Floats, regime: int) -> None:
    for n in range(np.uint64(len(source))):
        out[n, np.uint64(regime)] += factor * source[n, np.uint64(column)]


@entry
def run_particles(
    design: Design,
    theta: Theta,
    noise: Noise,
    residuals: Floats,
    factors: Floats | None,
    feedback: Feedback | None,
    reach: int,
    start: Start,
    cloud: Cloud,
    logs: Floats,
    rng: np.random.Generator,
    predictions: Predictions,
    origins: Origins,
) -> float:
    """The log-likelihood. It also fills the predictions and origins, unless they are empty, and
    stops at the last origin. The equation reaches back `reach` steps."""
    (particles, regimes), errors, weights = cloud.weights.shape, cloud.errors[0], cloud.weights
    total, count, since, origin = 0.0, 1, 0, 0
    for b in range(start.block, len(design.first)):
        transition, opens = entering(theta.transition, b), design.first[b] or b == start.block
        if opens:
            count = 1
            clear(errors[0])
            law = opening_law(theta.initial, theta.transition, b) if design.first[b] else start.law
            copy(law, weights[0])
        for n in range(0 if opens else count):
            copy(weights[n], cloud.row)
            clear(weights[n])
            for i in range(regimes):
                for j in range(regimes):
                    weights[n, j] += cloud.row[i] * transition[i, j]
        for t in range(design.edges[b], design.edges[b + 1]):
            _predict(design, theta, residuals, feedback, t, errors[:count], cloud.means)
            if factors is not None:
                for i in range(regimes):
                    noise.precision[i] = theta.precision[i] / factors[i, t]
                    noise.peak[i] = noise.unit_peak[i] + 0.5 * math.log(noise.precision[i])
            seen, below = design.observed[t], design.censored[t]
            if len(predictions.weight):
                _describe(cloud, count, t, rng, predictions)
            if seen or below:
                log_density = _weigh(noise, below, weights[:count], cloud.means, logs)
                total += log_density
                if len(predictions.weight):
                    predictions.log_density[t] = log_density
            if reach and not seen:
                totals = 0
                if feedback is not None:
                    totals = feedback.missed[t, -1] + 1
                _guess(noise, below, cloud, count, (design.order, totals), rng)
                count, since = particles, 0
            elif count > 1:
                since += 1
                for n in range(count if since <= design.order else 0):
                    for k in range(design.order - 1, -1, -1):
                        errors[n, k] = errors[n, k - 1] if k else 0.0
                for n in range(1, count if since == reach else 0):
                    for i in range(regimes):
                        weights[0, i] += weights[n, i]
                count = 1 if since == reach else count
            if origin < len(origins.row) and origins.row[origin] == t:
                _draw_origin(
                    design, cloud, count, t, rng, origins.regime[origin], origins.lags[origin]
                )
                for k in range(count * regimes):
                    origins.chances[origin, k % regimes] += weights.flat[k]
                origin += 1
                if origin == len(origins.row):
                    return total
    return total
