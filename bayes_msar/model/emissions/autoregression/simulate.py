"""Run the equation forward."""

import math
from typing import NamedTuple

import numpy as np

from bayes_msar.model.emissions.autoregression.terms import Terms, coefficients_of
from bayes_msar.model.emissions.autoregression.variance.parameters import Variance, variance_of
from bayes_msar.model.emissions.autoregression.variance.recursion import next_level
from bayes_msar.model.parts.declarations import Values
from bayes_msar.model.parts.inference import Future, Origins
from bayes_msar.numerics.compiled import Floats, Integers, entry, inlined
from bayes_msar.numerics.compiled.linalg import copy, dot
from bayes_msar.series.history import History


class Draws(NamedTuple):
    coefficients: Floats
    seasonal: Floats
    sigma: Floats


class Steps(NamedTuple):
    season: Integers
    exog: Floats
    waves: Floats
    far: Integers  # as `Regressors.far_columns`
    horizons: Integers
    start: int
    least: tuple[float, float]


class _Workspace(NamedTuple):
    lags: Floats
    sums: Floats  # of a path's values so far
    means: Floats
    levels: Floats  # of each regime's variance


@inlined
def _within(
    history: History, known: int, errors: Floats, sums: Floats, step: int, window: int
) -> tuple[float, float]:
    """The total and the count of a path's latest `window` values."""
    simulated = min(step, window)
    low = np.uint64(max(known - (window - simulated), 0))
    count = history.counts[known] - history.counts[low] + simulated
    total = history.totals[known] - history.totals[low] + sums[step] - sums[step - simulated]
    missed = history.missed[known] - history.missed[low]
    return total + (errors[missed - 1] if missed else 0.0), count


@entry
def far_means(
    history: History, known: int, errors: Floats, sums: Floats, step: int, out: Floats
) -> None:
    """Each far term's mean after `known` recorded steps and `step` simulated ones.

    `errors` are the path's running totals over the missing values, as in `Origins`.
    """
    spans, total, count = history.spans, 0.0, 0.0
    for k in range(len(spans)):
        near, far = history.windows[spans[k, 1]], history.windows[spans[k, 2]]
        part = _within(history, known, errors, sums, step, far)
        total, count = total + part[0], count + part[1]
        if near:
            part = _within(history, known, errors, sums, step, near)
            total, count = total - part[0], count - part[1]
        if k + 1 == len(spans) or spans[k + 1, 0] != spans[k, 0]:
            out[spans[k, 0]], total, count = history.base + total / count, 0.0, 0.0


@inlined
def _mean(draws: Draws, steps: Steps, work: _Workspace, draw: int, i: int, t: int) -> float:
    weights, season, known = draws.coefficients[draw, i], steps.season[t], steps.exog.shape[1]
    value = weights[0] + draws.seasonal[draw, i, season]
    if known:
        value += dot(steps.exog[t], weights[1:])
    for k in range(len(work.lags)):
        value += weights[len(weights) - len(work.lags) + k] * work.lags[k]
    for c in range(len(steps.far)):
        term, wave = np.uint64(steps.far[c, 0]), np.uint64(steps.far[c, 1])
        value += weights[1 + known + c] * steps.waves[season, wave] * work.means[term]
    return value


@inlined
def _move_levels(
    draws: Draws,
    steps: Steps,
    work: _Workspace,
    variance: Variance,
    draw: int,
    t: int,
    value: float,
) -> None:
    """Every regime's variance takes in its own residual."""
    for i in range(len(work.levels)):
        residual, season = value - _mean(draws, steps, work, draw, i, t), steps.season[t]
        square = residual**2 * variance.unit[draw, i] / variance.profile[draw, i, season]
        weights = (variance.arch[draw, i], variance.leverage[draw, i], variance.garch[draw, i])
        work.levels[i] = next_level(*weights, work.levels[i], square, 1.0 * (residual < 0.0))


@entry
def _run_equation(
    draws: Draws,
    steps: Steps,
    history: History | None,
    df: Floats | None,
    variance: Variance | None,
    origins: Origins,
    regimes: np.ndarray,
    rng: np.random.Generator,
    work: _Workspace,
    out: Floats,
) -> None:
    (lags, sums, means, levels), horizons, (least, instead) = work, steps.horizons, steps.least
    for origin in range(len(regimes)):
        for path in range(regimes.shape[1]):
            draw, kept, row = path % len(draws.sigma), 0, origins.row[origin]
            copy(origins.lags[origin, path], lags)
            errors = origins.lags[origin, path, len(lags) :]
            if variance is not None:
                copy(origins.levels[origin, path], levels)  # type: ignore[index]
            for step in range(horizons[-1]):
                i, t = regimes[origin, path, step], row + step
                shock = rng.standard_normal()
                if df is not None:
                    shock /= math.sqrt(2.0 * rng.standard_gamma(0.5 * df[draw, i]) / df[draw, i])
                if variance is not None:
                    shock *= math.sqrt(levels[i] * variance.profile[draw, i, steps.season[t]])
                if history is not None:
                    far_means(history, steps.start + row, errors, sums, step, means)
                value = _mean(draws, steps, work, draw, i, t) + draws.sigma[draw, i] * shock
                if step + 1 == horizons[kept]:
                    out[origin, kept, path] = max(value, least)
                    kept += 1
                value = instead if value <= least else value
                if variance is not None:
                    _move_levels(draws, steps, work, variance, draw, t, value)
                for k in range(len(lags) - 1, -1, -1):
                    lags[k] = lags[k - 1] if k else value
                if history is not None:
                    sums[step + 1] = sums[step] + (value - history.base)


def run_equation(
    terms: Terms,
    stack: Values,
    origins: Origins,
    regimes: np.ndarray,
    future: Future,
    horizons: Integers,
    rng: np.random.Generator,
) -> Floats:
    out = np.empty((len(regimes), len(horizons), regimes.shape[1]))
    parts = (coefficients_of(stack), stack["seasonal"], stack["sigma"])
    draws = Draws._make(np.array(part, order="C") for part in parts)
    season, exog = np.array(future.season), np.array(future.exog, order="C")
    steps = Steps(
        season, exog, terms.waves, terms.far_columns, horizons, future.start, future.least
    )
    sums = np.zeros(horizons[-1] + 1 if terms.far else 0)
    work = _Workspace(
        np.empty(terms.order), sums, np.empty(len(terms.far)), np.empty(terms.regimes)
    )
    df = np.array(stack["df"], order="C") if "df" in stack else None
    if (variance := variance_of(stack)) and origins.levels is None:
        origins = origins._replace(levels=np.ones((*regimes.shape[:2], terms.regimes)))
    _run_equation(draws, steps, future.history, df, variance, origins, regimes, rng, work, out)
    return out
