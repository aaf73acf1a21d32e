"""What a sweep of a switching mean draws besides regimes and parameters."""

import numpy as np
from scipy.linalg import solveh_banded

from bayes_msar.model.emissions.autoregression.gaps import Equations
from bayes_msar.model.emissions.autoregression.gibbs.state import Hyperparameters, Student
from bayes_msar.model.emissions.autoregression.gibbs.student import draw_df, draw_multipliers
from bayes_msar.numerics.compiled import Floats, Integers, entry


@entry
def draw_tails(
    edges: Integers,
    regimes: Integers,
    equations: Equations,
    student: Student,
    prior: Hyperparameters,
    hold: bool,
    rng: np.random.Generator,
) -> None:
    """Given the residuals: the degrees of freedom, unless they `hold`, and the multipliers."""
    if not hold:
        draw_df(edges, regimes, equations, student, prior, rng)
    draw_multipliers(edges, regimes, equations, student, rng)


def draw_changes(
    places: Integers, taps: Floats, residuals: Floats, precision: Floats, rng: np.random.Generator
) -> Floats:
    """Of the missing departures, from their normal law given all else.

    Step t's residual is sum_k taps[t, k] * departure[t - k]. The draw is the least squares fit to
    residuals with fresh noise, whose equations are banded.
    """
    size, count = taps.shape[1], len(places)
    root, rows = np.sqrt(np.pad(precision, (0, size))), places[:, None] + np.arange(size)
    columns = np.pad(taps, [(0, size), (0, 0)])[rows, np.arange(size)] * root[rows]
    noisy = root * np.pad(residuals, (0, size)) + rng.standard_normal(len(root))
    padded, band = np.pad(columns, [(0, 0), (0, size)]), np.zeros((min(size, count), count))
    for d in range(len(band)):
        apart = np.minimum(places[d:] - places[: count - d], size)[:, None]
        shared = np.take_along_axis(padded[: count - d], apart + np.arange(size), axis=1)
        band[d, : count - d] = (shared * columns[d:]).sum(axis=1)
    band[0] *= 1 + 1e-12
    return -solveh_banded(band, (columns * noisy[rows]).sum(axis=1), lower=True, check_finite=False)
