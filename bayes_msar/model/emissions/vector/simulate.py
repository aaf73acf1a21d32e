"""Run the vector equation forward: with noise, or from a single shock."""

from typing import NamedTuple

import numpy as np

from bayes_msar.errors import one_of
from bayes_msar.model.emissions.vector.terms import coefficient_matrix
from bayes_msar.model.parts.declarations import Values
from bayes_msar.model.parts.inference import Future, Origins
from bayes_msar.numerics.compiled import Floats, Integers, entry
from bayes_msar.numerics.compiled.linalg import copy, dot

SHOCKS = ("cholesky", "generalised", "unit")


class _Draws(NamedTuple):
    coefficients: Floats  # (draws, regimes, series, regressors): the shocks come last
    seasonal: Floats
    least: Floats  # as in `Transform`, by series


@entry
def _run(
    draws: _Draws,
    known: tuple[Integers, Floats, Integers],
    origins: Origins,
    regimes: np.ndarray,
    rng: np.random.Generator,
    work: tuple[Floats, Floats],
    out: Floats,
) -> None:
    (season, exog, horizons), (x, values) = known, work
    width, lags = len(values), 1 + exog.shape[1]
    shocks = len(x) - width
    for origin in range(len(regimes)):
        for path in range(regimes.shape[1]):
            draw, kept = path % len(draws.seasonal), 0
            for k in range(shocks - lags):  # newest first, so each step's series are reversed
                x[lags + k] = origins.lags[origin, path, k + width - 1 - 2 * (k % width)]
            for step in range(horizons[-1]):
                i, t = regimes[origin, path, step], origins.row[origin] + step
                copy(exog[t], x[1:lags])
                for k in range(width):
                    x[shocks + k] = rng.standard_normal()
                for k in range(width):
                    values[k] = draws.seasonal[draw, i, season[t], k] + dot(
                        draws.coefficients[draw, i, k], x
                    )
                if step + 1 == horizons[kept]:
                    for k in range(width):
                        out[origin, kept, path, k] = max(values[k], draws.least[0, k])
                    kept += 1
                for k in range(shocks - lags - 1, -1, -1):
                    if k >= width:
                        x[lags + k] = x[lags + k - width]
                    else:
                        x[lags + k] = (
                            draws.least[1, k] if values[k] <= draws.least[0, k] else values[k]
                        )


def run_vector(
    stack: Values,
    origins: Origins,
    regimes: np.ndarray,
    future: Future,
    horizons: Integers,
    rng: np.random.Generator,
) -> Floats:
    rows = [coefficient_matrix(stack).swapaxes(-1, -2), np.linalg.cholesky(stack["covariance"])]
    coefficients = np.ascontiguousarray(np.concatenate(rows, axis=-1))
    width, size = coefficients.shape[2:]
    least = np.array([np.broadcast_to(limit, width) for limit in future.least])
    draws = _Draws(coefficients, np.array(stack["seasonal"], order="C"), least)
    known = (np.array(future.season), np.array(future.exog, order="C"), horizons)
    out = np.empty((len(regimes), len(horizons), regimes.shape[1], width))
    _run(draws, known, origins, regimes, rng, (np.ones(size), np.empty(width)), out)
    return out


def impulse_responses(stack: Values, steps: int, shocks: str) -> Floats:
    """(draws, regimes, steps + 1, response, shock), while the regime lasts."""
    ar, covariance = stack["ar"], stack["covariance"]
    out = np.zeros((*ar.shape[:2], steps + 1, *ar.shape[3:]))
    if one_of("shocks", shocks, SHOCKS) == "cholesky":
        out[:, :, 0] = np.linalg.cholesky(covariance)
    elif shocks == "generalised":
        out[:, :, 0] = covariance / np.sqrt(covariance.diagonal(0, -2, -1))[..., None, :]
    else:
        out[:, :, 0] = np.eye(ar.shape[-1])
    for step in range(1, steps + 1):
        for lag in range(min(step, ar.shape[2])):
            out[:, :, step] += ar[:, :, lag] @ out[:, :, step - 1 - lag]
    return out


def variance_shares(stack: Values, steps: int, shocks: str) -> Floats:
    """(draws, regimes, steps, response, shock), for forecasts from one step ahead."""
    variances = (impulse_responses(stack, steps - 1, shocks) ** 2).cumsum(axis=2)
    return variances / variances.sum(axis=-1, keepdims=True)
