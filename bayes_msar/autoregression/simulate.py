"""Run the equation forward."""

from typing import NamedTuple

import numpy as np

from bayes_msar.compiled import Floats, Integers, entry
from bayes_msar.compiled.linalg import copy


class Draws(NamedTuple):
    coefficients: Floats
    seasonal: Floats
    sigma: Floats


class Steps(NamedTuple):
    season: Integers
    exog: Floats
    horizons: Integers


@entry
def run_equation(
    draws: Draws,
    steps: Steps,
    opening: Floats,
    regimes: np.ndarray,
    rng: np.random.Generator,
    lags: Floats,
    out: Floats,
) -> None:
    (coefficients, seasonal, sigma), (season, exog, horizons) = draws, steps
    covariates = exog.shape[1]
    for origin in range(len(regimes)):
        for path in range(regimes.shape[1]):
            draw, kept = path % len(sigma), 0
            copy(opening[origin, path], lags)
            for step in range(horizons[-1]):
                i, t = regimes[origin, path, step], origin + step
                own = coefficients[draw, i]
                value = (
                    own[0] + seasonal[draw, i, season[t]] + sigma[draw, i] * rng.standard_normal()
                )
                for c in range(covariates):
                    value += own[1 + c] * exog[t, c]
                for k in range(len(lags) - 1, -1, -1):
                    value += own[1 + covariates + k] * lags[k]
                    lags[k] = lags[k - 1] if k else value
                if step + 1 == horizons[kept]:
                    out[origin, kept, path] = value
                    kept += 1
