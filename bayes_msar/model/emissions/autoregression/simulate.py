"""Run the equation forward."""

import math
from typing import NamedTuple

import numpy as np

from bayes_msar.model.emissions.autoregression.terms import Terms, coefficients_of
from bayes_msar.model.parts.declarations import Values
from bayes_msar.model.parts.inference import Future, Origins
from bayes_msar.numerics.compiled import Floats, Integers, entry
from bayes_msar.numerics.compiled.linalg import copy
from bayes_msar.series.regressors import History


class Draws(NamedTuple):
    coefficients: Floats
    seasonal: Floats
    sigma: Floats


class Steps(NamedTuple):
    season: Integers
    exog: Floats
    waves: Floats
    horizons: Integers
    start: int
    least: tuple[float, float]


class _Workspace(NamedTuple):
    lags: Floats
    sums: Floats  # of a path's values so far
    means: Floats


@entry
def window_means(
    history: History, known: int, errors: Floats, sums: Floats, step: int, out: Floats
) -> None:
    """Each window's mean after `known` recorded steps and `step` simulated ones.

    `errors` are the path's running totals over the missing values, as in `Origins`.
    """
    for k in range(len(out)):
        simulated = min(step, history.windows[k])
        low = max(known - (history.windows[k] - simulated), 0)
        count = history.counts[known] - history.counts[low] + simulated
        total = history.totals[known] - history.totals[low] + sums[step] - sums[step - simulated]
        missed = history.missed[known] - history.missed[low]
        out[k] = history.base + (total + (errors[missed - 1] if missed else 0.0)) / count


@entry
def _run_equation(
    draws: Draws,
    steps: Steps,
    history: History | None,
    df: Floats | None,
    origins: Origins,
    regimes: np.ndarray,
    rng: np.random.Generator,
    work: _Workspace,
    out: Floats,
) -> None:
    (coefficients, seasonal, sigma), (lags, sums, means) = draws, work
    season, exog, waves, horizons, start, (least, instead) = steps
    covariates, first_lag = exog.shape[1], coefficients.shape[2] - len(lags)
    for origin in range(len(regimes)):
        for path in range(regimes.shape[1]):
            draw, kept, row = path % len(sigma), 0, origins.row[origin]
            copy(origins.lags[origin, path], lags)
            errors = origins.lags[origin, path, len(lags) :]
            for step in range(horizons[-1]):
                i, t = regimes[origin, path, step], row + step
                weights = coefficients[draw, i]
                shock = rng.standard_normal()
                if df is not None:
                    shock /= math.sqrt(2.0 * rng.standard_gamma(0.5 * df[draw, i]) / df[draw, i])
                value = weights[0] + seasonal[draw, i, season[t]] + sigma[draw, i] * shock
                for c in range(covariates):
                    value += weights[1 + c] * exog[t, c]
                for k in range(len(lags)):
                    value += weights[first_lag + k] * lags[k]
                if history is not None:
                    window_means(history, start + row, errors, sums, step, means)
                    for h in range(waves.shape[1]):
                        for k in range(len(means)):
                            value += (
                                weights[1 + covariates + h * len(means) + k]
                                * waves[season[t], h]
                                * means[k]
                            )
                if step + 1 == horizons[kept]:
                    out[origin, kept, path] = max(value, least)
                    kept += 1
                value = instead if value <= least else value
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
    steps = Steps(season, exog, terms.waves, horizons, future.start, future.least)
    sums = np.zeros(horizons[-1] + 1 if terms.memory else 0)
    work = _Workspace(np.empty(terms.order), sums, np.empty(len(terms.memory)))
    df = np.array(stack["df"], order="C") if "df" in stack else None
    _run_equation(draws, steps, future.history, df, origins, regimes, rng, work, out)
    return out
