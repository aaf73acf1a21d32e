"""The columns that a model makes from covariates and from the observed past."""

from dataclasses import dataclass
from functools import cached_property
from typing import NamedTuple

import numpy as np
import pandas as pd

from bayes_msar.numerics.compiled import Floats, Integers


class History(NamedTuple):
    """What a path needs of a recording, for its memory terms. Row t speaks of the steps before t.

    A stand-in takes the place of each scored missing value, and each path adds its own errors.
    """

    windows: Integers
    base: float  # taken off each value, so that long sums stay accurate
    totals: Floats
    counts: Floats
    missed: Integers  # how many of those counted are stand-ins

    def within_windows(self, running: np.ndarray) -> np.ndarray:
        """(steps + 1, windows): how much of a running total falls in each window."""
        starts = np.maximum(np.arange(len(running))[:, None] - self.windows, 0)
        return running[:, None] - running[starts]

    def means(self) -> Floats:
        """NaN for an empty window."""
        with np.errstate(invalid="ignore"):
            return self.base + self.within_windows(self.totals) / self.within_windows(self.counts)


@dataclass(frozen=True, kw_only=True)
class Regressors:
    order: int = 0
    period: int = 1
    covariates: tuple[str, ...] = ()
    memory: tuple[int, ...] = ()
    harmonics: int = 0

    @cached_property
    def waves(self) -> Floats:
        """(period, 1 + 2 x harmonics): one, then each sine and cosine."""
        angles = np.outer(np.arange(self.period), np.arange(self.harmonics) + 1) * (
            2 * np.pi / self.period
        )
        pairs = np.stack([np.sin(angles), np.cos(angles)], axis=2).reshape(self.period, -1)
        return np.column_stack([np.ones(self.period), pairs])

    @property
    def _averages_covariates(self) -> bool:
        return bool(self.memory) and self.period > 1

    def _with_waves(self, names: list[str]) -> tuple[str, ...]:
        waves = [f" {kind}{k + 1}" for k in range(self.harmonics) for kind in ("sin", "cos")]
        return tuple(name + wave for wave in ("", *waves) for name in names)

    @property
    def exog_labels(self) -> tuple[str, ...]:
        means = [f"{name} mean" for name in self.covariates if self._averages_covariates]
        return self._with_waves([*self.covariates, *means])

    @property
    def memory_labels(self) -> tuple[str, ...]:
        return self._with_waves(list(map(str, self.memory)))

    @cached_property
    def spans(self) -> dict[str, slice]:
        """Each term's place among the columns."""
        edges = np.cumsum(
            [0, 1, len(self.exog_labels), len(self.memory_labels), self.order]
        ).tolist()
        names = ("intercept", "exog", "memory", "ar")
        return {name: slice(edges[k], edges[k + 1]) for k, name in enumerate(names)}

    def vary(self, columns: Floats, season: Integers) -> Floats:
        """The columns, then their products with each wave."""
        if not self.harmonics:
            return columns
        return np.hstack([columns * wave[:, None] for wave in self.waves[season].T])

    def exog(self, covariates: Floats, season: Integers) -> Floats:
        """The columns at the last `len(season)` steps of the covariates."""
        if self._averages_covariates and covariates.size:
            means = pd.DataFrame(covariates).rolling(self.period, min_periods=1).mean()
            covariates = np.hstack([covariates, means.to_numpy()])
        return self.vary(covariates[len(covariates) - len(season) :], season)

    def history(self, values: Floats, start: int) -> History | None:
        """Values that are missing before `start`, the first scored step, are left out."""
        if not self.memory:
            return None
        missed = np.isnan(values) & (np.arange(len(values)) >= start)
        values = np.where(missed, pd.Series(values).ffill(), values)
        seen = ~np.isnan(values)
        base = float(values[seen.argmax()])
        totals, counts = (
            np.r_[0.0, np.where(seen, side, 0.0).cumsum()] for side in (values - base, 1.0)
        )
        return History(np.array(self.memory), base, totals, counts, np.r_[0, missed.cumsum()])

    def observed_means(self, values: Floats) -> Floats:
        """(steps + 1, windows): the likelihood's memory terms, which leave missing values out.

        A window with no observed value repeats its mean of a cycle before, or else its last.
        """
        if not (history := self.history(values, len(values))):
            return np.empty((len(values) + 1, 0))
        means = pd.DataFrame(history.means())
        filled = means.groupby(means.index % self.period).ffill().ffill()
        return filled.fillna(history.base).to_numpy()
