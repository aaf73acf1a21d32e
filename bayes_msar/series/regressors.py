"""The columns that a model makes from covariates and from the observed past."""

from dataclasses import dataclass
from functools import cached_property
from typing import NamedTuple

import numpy as np
import pandas as pd

from bayes_msar.compiled import Floats, Integers


class History(NamedTuple):
    """What the memory terms need of a recording. Row t speaks of the steps before t."""

    windows: Integers
    base: float  # taken off each value, so that long sums stay accurate
    totals: Floats  # of the observed values
    counts: Floats
    means: Floats  # (steps + 1, windows)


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

    def history(self, values: Floats) -> History | None:
        """A window with no observed value repeats its mean of a cycle before, or else its last."""
        if not self.memory:
            return None
        seen, windows = ~np.isnan(values), np.array(self.memory)
        base = float(values[seen.argmax()])
        totals, counts = (
            np.r_[0.0, np.where(seen, own, 0.0).cumsum()] for own in (values - base, 1.0)
        )
        starts = np.maximum(np.arange(len(totals))[:, None] - windows, 0)
        with np.errstate(invalid="ignore"):
            means = pd.DataFrame(
                base + (totals[:, None] - totals[starts]) / (counts[:, None] - counts[starts])
            )
        filled = means.groupby(means.index % self.period).ffill().ffill().fillna(base)
        return History(windows, base, totals, counts, np.array(filled, order="C"))
