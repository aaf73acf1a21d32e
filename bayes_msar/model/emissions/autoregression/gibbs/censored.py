"""The update of values that are known only to be at or below a limit."""

import math

import numpy as np

from bayes_msar.model.emissions.autoregression.filter.particles import draw_below
from bayes_msar.model.emissions.autoregression.gaps import Equations, draw_change, factor
from bayes_msar.model.emissions.autoregression.gibbs.latent import move_values
from bayes_msar.model.emissions.autoregression.gibbs.state import Censoring
from bayes_msar.numerics.compiled import Integers, kernel


@kernel
def draw_censored(
    censoring: Censoring, regimes: Integers, equations: Equations, rng: np.random.Generator
) -> None:
    """The Gaussian of `move_gaps`, truncated to values at or below their limits.

    Each run is offered a joint draw that ignores the limits, and then each value is drawn from its
    truncated normal.
    """
    runs, limits, values, band, change = censoring
    for g in range(len(runs.bounds) - 1):
        low, high, fits = runs.bounds[g], runs.bounds[g + 1], True
        factor(runs, low, high, regimes, equations, band)
        draw_change(band, rng, change[: high - low])
        for k in range(low, high):
            fits &= values[k] + change[k - low] <= limits[k]
        if fits:
            move_values(runs, low, change[: high - low], equations, values)
        for k in range(low, high):
            factor(runs, k, k + 1, regimes, equations, band)
            mean, sd = band[0, -1] * band[0, 0], math.sqrt(band[0, 0])
            change[0] = mean + sd * draw_below((limits[k] - values[k] - mean) / sd, rng)
            move_values(runs, k, change[:1], equations, values)
