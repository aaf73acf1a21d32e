"""The far terms of a series with a stand-in for each missing value."""

from typing import NamedTuple, cast

import numpy as np

from bayes_msar.model.emissions.autoregression.equation import Theta
from bayes_msar.numerics.compiled import Floats, Integers
from bayes_msar.series.history import History
from bayes_msar.series.scored import Scored


class Memory(NamedTuple):
    """The equation at one value of the parameters. It is linear in the stand-ins' errors."""

    residuals: Floats  # (regimes, steps), with every error at zero
    slopes: Floats  # (regimes, steps, far terms): the effect of one value in the term's mean
    missed: Integers  # (steps, windows): how many values are missing in each
    spans: Integers  # as in `History`
    reach: int  # how many steps back the equation looks


class Windows:
    def __init__(self, series: Scored) -> None:
        self.design, self.regressors = series.design, series.regressors
        self._spans = cast(History, series.histories[0]).spans
        parts = [
            (
                past.means()[start:-1],
                past.within_terms(past.counts)[start:-1],
                past.within_windows(past.missed)[start:-1],
            )
            for past, start in zip(series.histories, series.starts, strict=True)
            if past
        ]
        means, self._counts, self._missed = map(np.concatenate, zip(*parts, strict=True))
        self._columns = slice(self.regressors.known.stop, self.regressors.spans["ar"].start)
        observed_means = self.design.columns[self._columns][self.regressors.far_columns[:, 1] == 0]
        self._shifts = (means - observed_means.T) * self._counts
        self._is_complete = bool(self.design.observed.all())

    def at(self, theta: Theta, residuals: Floats, each_step: bool = True) -> Memory:
        """`residuals` are the likelihood's, whose means leave the missing values out.

        Slopes that no missing value needs may be left out, unless `each_step` is to have them.
        """
        if self._is_complete and not each_step:
            return Memory(
                residuals, np.empty((0, 0, 0)), self._missed, self._spans, self.regressors.reach
            )
        waves, (term, wave) = self.regressors.waves, self.regressors.far_columns.T
        coefficients = np.zeros((len(residuals), waves.shape[1], len(self.regressors.far)))
        coefficients[:, wave, term] = theta.coefficients[:, self._columns]
        by_season = waves @ coefficients
        slopes = by_season.take(self.design.season, axis=1)
        slopes /= self._counts
        residuals = residuals - np.einsum("itk,tk->it", slopes, self._shifts)
        return Memory(residuals, slopes, self._missed, self._spans, self.regressors.reach)
