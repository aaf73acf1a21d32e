"""Run the equation forward."""

import math
from typing import NamedTuple

import numpy as np

from bayes_msar.autoregression.design import Point
from bayes_msar.autoregression.linalg import copy
from bayes_msar.autoregression.predictive import Origins
from bayes_msar.compiled import Flags, Floats, Integers, entry
from bayes_msar.markov.chain import pick


class Future(NamedTuple):
    """What is known of the steps after the first origin."""

    season: Integers
    opens: Flags  # the regime may change here
    exog: Floats  # (steps, covariates)


@entry
def _simulate(
    points: Point,
    origins: Origins,
    future: Future,
    horizons: Integers,
    rng: np.random.Generator,
    lags: Floats,
    values: Floats,
    regimes: np.ndarray,
) -> None:
    count, paths = origins.regime.shape
    covariates = future.exog.shape[1]
    for origin in range(count):
        for path in range(paths):
            draw, i = path % len(points.precision), origins.regime[origin, path]
            copy(origins.lags[origin, path], lags)
            kept, sigma = 0, 1.0 / math.sqrt(points.precision[draw, i])
            for t in range(origin, origin + horizons[-1]):
                uniform = rng.random()
                if future.opens[t]:
                    i = pick(points.transition[draw, i], uniform)
                    sigma = 1.0 / math.sqrt(points.precision[draw, i])
                coefficients = points.coefficients[draw, i]
                value = coefficients[0] + points.seasonal[draw, i, future.season[t]]
                value += sigma * rng.standard_normal()
                for c in range(covariates):
                    value += coefficients[1 + c] * future.exog[t, c]
                for k in range(len(lags) - 1, -1, -1):
                    value += coefficients[1 + covariates + k] * lags[k]
                    lags[k] = lags[k - 1] if k else value
                if t - origin + 1 == horizons[kept]:
                    values[origin, kept, path], regimes[origin, kept, path] = value, i
                    kept += 1


def simulate_paths(
    points: Point, origins: Origins, future: Future, horizons: Integers, rng: np.random.Generator
) -> tuple[Floats, np.ndarray]:
    """Values and regimes, (origins, horizons, paths). The paths take the points in turn."""
    count, paths, order = origins.lags.shape
    values = np.empty((count, len(horizons), paths))
    regimes = np.empty(values.shape, dtype=np.int8)
    future = Future._make(np.array(part, order="C") for part in future)
    _simulate(points, origins, future, np.array(horizons), rng, np.empty(order), values, regimes)
    return values, regimes
