"""The memory terms of a series with a stand-in for each missing value."""

from typing import NamedTuple

import numpy as np

from bayes_msar.model.emissions.autoregression.equation import Theta
from bayes_msar.numerics.compiled import Floats, Integers
from bayes_msar.series.scored import Scored


class Memory(NamedTuple):
    """The equation at one value of the parameters. It is linear in the stand-ins' errors."""

    residuals: Floats  # (regimes, steps), with every error at zero
    slopes: Floats  # (regimes, steps, windows): the effect of one value in the window
    missed: Integers  # (steps, windows): how many of its values are missing
    reach: int  # how many steps back the equation looks


class Windows:
    def __init__(self, series: Scored) -> None:
        self.design, self.regressors = series.design, series.regressors
        self.reach = max(self.design.order, *self.regressors.memory)
        parts = [
            (
                past.means()[start:-1],
                past.within_windows(past.counts)[start:-1],
                past.within_windows(past.missed)[start:-1],
            )
            for past, start in zip(series.histories, series.starts, strict=True)
            if past
        ]
        means, self._counts, self._missed = map(np.concatenate, zip(*parts, strict=True))
        observed_means = self.design.columns[self.regressors.spans["memory"]][: means.shape[1]]
        self._shifts = (means - observed_means.T) * self._counts

    def at(self, theta: Theta, residuals: Floats) -> Memory:
        """`residuals` are the likelihood's, whose means leave the missing values out."""
        waves, count = self.regressors.waves, len(self.regressors.memory)
        coefficients = theta.coefficients[:, self.regressors.spans["memory"]]
        by_season = waves @ coefficients.reshape(len(coefficients), -1, count)
        slopes = np.ascontiguousarray(by_season[:, self.design.season] / self._counts)
        residuals = residuals - np.einsum("itk,tk->it", slopes, self._shifts)
        return Memory(residuals, slopes, self._missed, self.reach)
