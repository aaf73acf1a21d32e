"""Covariates that are typical of a time of year."""

from collections.abc import Iterator

import numpy as np
import pandas as pd

from bayes_msar.numerics.compiled import Floats, Integers
from bayes_msar.series.times.clock import stamps_of

_NEAR = 15  # days either side, in any year


class Donors:
    """For each day, the days whose covariates could have been its own."""

    def __init__(self, index: pd.Index, season: Integers) -> None:
        """Without times, a day is a cycle of the `season`, and every other may stand in for it."""
        stamps, self._of_year = stamps_of(index.get_level_values(-1)), None
        self._day, self._slot = np.cumsum(np.r_[0, np.diff(season) <= 0]), season
        if isinstance(stamps, pd.DatetimeIndex):
            dates = (wall := stamps.tz_localize(None)).normalize()
            self._day = np.cumsum(np.r_[0, dates[1:] != dates[:-1]])
            self._slot = pd.factorize(wall - dates)[0]
            self._of_year = dates.day_of_year.to_numpy()[np.diff(self._day, prepend=-1) > 0]
        self._steps = np.full((self._day[-1] + 1, self._slot.max() + 1), -1)
        self._steps[self._day, self._slot] = np.arange(len(index))

    def _groups(self) -> Iterator[tuple[Integers, Integers]]:
        """Days, and their donors."""
        if self._of_year is None:
            yield np.arange(len(self._steps)), np.arange(len(self._steps))
            return
        for date in np.unique(self._of_year):
            apart = np.abs(self._of_year - date)
            yield (
                np.flatnonzero(apart == 0),
                np.flatnonzero(np.minimum(apart, 365 - apart) <= _NEAR),
            )

    def mean(self, columns: Floats) -> Floats:
        """(steps, columns): over all donors, at the same time of day."""
        known = (self._steps >= 0)[..., None]
        table, means = (
            columns[self._steps] * known,
            np.empty((*self._steps.shape, columns.shape[1])),
        )
        for days, donors in self._groups():
            means[days] = table[donors].sum(axis=0) / np.maximum(known[donors].sum(axis=0), 1)
        return means[self._day, self._slot]

    def draw(self, columns: Floats, rng: np.random.Generator) -> Floats:
        """Each day takes one donor's whole day."""
        chosen = np.empty(len(self._steps), dtype=np.int64)
        for days, donors in self._groups():
            chosen[days] = rng.choice(donors, len(days))
        steps = self._steps[chosen[self._day], self._slot]
        return columns[np.where(steps >= 0, steps, np.arange(len(steps)))]
