"""The columns that a model makes from covariates, from the time and from the observed past."""

from dataclasses import dataclass, field
from functools import cached_property
from itertools import accumulate, pairwise

import numpy as np
import pandas as pd

from bayes_msar.numerics.compiled import Floats, Integers
from bayes_msar.series.deterministic.terms import DETERMINISTIC, Deterministic
from bayes_msar.series.history import FAR, FarTerm, History, SeasonalMemory, far_terms, make_history

KNOWN = ("exog", *DETERMINISTIC)  # the terms whose columns are known ahead
VARIED = ("exog", "holidays", *FAR)  # and those that harmonics vary over the period


@dataclass(frozen=True, kw_only=True)
class Regressors:
    order: int = 0
    period: int = 1
    covariates: tuple[str, ...] = ()
    deterministic: Deterministic = field(default_factory=Deterministic)
    memory: tuple[int, ...] = ()
    lags: tuple[int, ...] = ()
    seasonal_memory: SeasonalMemory = ()
    harmonics: int = 0

    @cached_property
    def waves(self) -> Floats:
        """(period, 1 + 2 x harmonics): one, then each sine and cosine."""
        angles = np.outer(np.arange(self.period), np.arange(self.harmonics) + 1) * (
            2 * np.pi / self.period
        )
        pairs = np.stack([np.sin(angles), np.cos(angles)], axis=2).reshape(self.period, -1)
        return np.column_stack([np.ones(self.period), pairs])

    @cached_property
    def far(self) -> tuple[FarTerm, ...]:
        return far_terms(self.order, self.memory, self.lags, self.seasonal_memory)

    @property
    def reach(self) -> int:
        """How many steps back the equation looks."""
        return max([self.order, *(term.spans[-1][1] for term in self.far)])

    @property
    def lead(self) -> int:
        """How many steps must pass before each far term has a value."""
        return max((term.spans[0][0] + 1 for term in self.far), default=0)

    @property
    def _averages_covariates(self) -> bool:
        return bool(self.memory) and self.period > 1

    @cached_property
    def plain_labels(self) -> dict[str, list[str]]:
        """Of each term between the intercept and the AR terms, before any harmonics."""
        means = [f"{name} mean" for name in self.covariates if self._averages_covariates]
        far = {name: [term.label for term in self.far if term.parameter == name] for name in FAR}
        return {"exog": [*self.covariates, *means]} | self.deterministic.labels | far

    @cached_property
    def labels(self) -> dict[str, tuple[str, ...]]:
        """Of the columns of those that the model has. It always has "exog"."""
        waves = [f" {kind}{k + 1}" for k in range(self.harmonics) for kind in ("sin", "cos")]
        return {
            name: tuple(label + wave for wave in ("", *waves * (name in VARIED)) for label in plain)
            for name, plain in self.plain_labels.items()
            if plain or name == "exog"
        }

    @cached_property
    def spans(self) -> dict[str, slice]:
        """Each term's place among the columns."""
        widths = {name: len(labels) for name, labels in self.labels.items()}
        widths = {"intercept": 1} | widths | {"ar": self.order}
        edges = pairwise(accumulate(widths.values(), initial=0))
        return {name: slice(*pair) for name, pair in zip(widths, edges, strict=True)}

    def plain(self, name: str) -> slice:
        """The place of a term's columns before any harmonics."""
        start = self.spans[name].start
        return slice(start, start + len(self.plain_labels[name]))

    @property
    def cycle_spans(self) -> list[slice]:
        """Each cycle's place among the columns."""
        widths = [len(cycle.waves) for cycle in self.deterministic.cycles]
        edges = accumulate(widths, initial=self.spans["cycles"].start) if widths else ()
        return [slice(*pair) for pair in pairwise(edges)]

    @property
    def known(self) -> slice:
        """The place of the columns that are known ahead."""
        return slice(1, max(self.spans[name].stop for name in KNOWN if name in self.spans))

    @cached_property
    def far_columns(self) -> Integers:
        """A row for each column after those: its far term, and its wave."""
        rows = [
            (k, wave)
            for name in FAR
            for wave in range(self.waves.shape[1])
            for k, term in enumerate(self.far)
            if term.parameter == name
        ]
        return np.array(rows, dtype=np.int64).reshape(-1, 2)

    def vary(self, columns: Floats, season: Integers) -> Floats:
        """The columns, then their products with each wave."""
        if not self.harmonics:
            return columns
        return np.hstack([columns * wave[:, None] for wave in self.waves[season].T])

    def known_columns(self, covariates: Floats, season: Integers, index: pd.Index) -> Floats:
        """At the last `len(season)` steps of the covariates, which end with those of `index`."""
        if self._averages_covariates and covariates.size:
            means = pd.DataFrame(covariates).rolling(self.period, min_periods=1).mean()
            covariates = np.hstack([covariates, means.to_numpy()])
        parts = {"exog": covariates[len(covariates) - len(season) :]}
        parts |= self.deterministic.columns(index, len(season) - len(index))
        return np.hstack(
            [self.vary(part, season) if name in VARIED else part for name, part in parts.items()]
        )

    def from_means(self, means: Floats, season: Integers) -> Floats:
        """The far columns, from each far term's mean."""
        term, wave = self.far_columns.T
        return means[:, term] * self.waves[season][:, wave]

    def _bridged(self, values: Floats, start: int) -> Floats:
        """A gap before the first scored step has no law, yet a single lag may fall in it."""
        if self.lead <= 1:
            return values
        early = pd.Series(values[:start]).interpolate(limit_area="inside")
        return np.r_[early, values[start:]]

    def history(self, values: Floats, start: int) -> History | None:
        """For a recording that is scored from `start`."""
        return make_history(self.far, self._bridged(values, start), start) if self.far else None

    def observed_means(self, values: Floats, start: int) -> Floats:
        """(steps + 1, far terms): the likelihood's, which leave missing values out.

        A term with no observed value repeats its mean of a cycle before, or else its last.
        """
        if not self.far:
            return np.empty((len(values) + 1, 0))
        history = make_history(self.far, self._bridged(values, start), len(values))
        means = pd.DataFrame(history.means())
        for k, term in enumerate(self.far):
            if means[k].iloc[start:].hasnans:
                means[k] = means[k].groupby(means.index % (term.cycle or self.period)).ffill()
        return means.ffill().fillna(history.base).to_numpy()
