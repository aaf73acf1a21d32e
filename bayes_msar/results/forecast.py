"""Simulated futures."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
import pandas as pd

from bayes_msar.compiled import Floats
from bayes_msar.errors import InputError, finite_number, fraction
from bayes_msar.model.prepare import Prepared
from bayes_msar.prediction.horizon import days
from bayes_msar.prediction.marginals import quantiles, tamed


@dataclass(frozen=True, eq=False, repr=False)
class Forecast:
    """Simulated paths of the steps after an origin, in the user's units."""

    _prepared: Prepared  # one recording, up to the origin
    _index: pd.Index
    _values: Floats  # (steps, paths) on the model's scale
    _regimes: np.ndarray

    def __repr__(self) -> str:
        steps, paths = self._values.shape
        return f"<Forecast of {steps} steps from {self._index[0]}, {paths} paths>"

    def _user(self) -> Floats:
        return self._prepared.transform.inverse(self._values)

    def _safe(self) -> Floats:
        return tamed(self._prepared.transform, self._values, self._prepared.design.response.max())

    @property
    def paths(self) -> pd.DataFrame:
        """A row a path, a column a step."""
        rows = pd.RangeIndex(self._values.shape[1], name="path")
        return pd.DataFrame(self._user().T, rows, self._index, copy=True)

    @property
    def mean(self) -> pd.Series:
        """Under a log, rare huge draws are capped first. The paths and quantiles keep them."""
        return pd.Series(self._safe().mean(axis=1), self._index, name="mean")

    @property
    def sd(self) -> pd.Series:
        return pd.Series(self._safe().std(axis=1), self._index, name="sd")

    @property
    def regime_probabilities(self) -> pd.DataFrame:
        """A row a step, a column a regime."""
        regimes = pd.RangeIndex(self._prepared.model.regimes, name="regime")
        shares = [(self._regimes == regime).mean(axis=1) for regime in regimes]
        return pd.DataFrame(np.column_stack(shares), self._index, regimes)

    def quantile(self, q: float | Sequence[float]) -> pd.Series | pd.DataFrame:
        """A Series for one level, and a DataFrame with a column each for several."""
        levels = [fraction("q", level) for level in np.atleast_1d(q).tolist()]
        values = quantiles(self._user(), levels, self._prepared.emission.discrete, axis=1)
        frame = pd.DataFrame(values.T, self._index, levels)
        return frame if np.ndim(q) else frame.iloc[:, 0]

    def exceedance(self, threshold: float, by: str = "step") -> pd.Series:
        """The probability of a value above `threshold`, at each "step" or at any time in a "day".

        A day counts only its forecast steps. Without a time index, a day is one period.
        """
        above = self._user() > finite_number("threshold", threshold)
        if by == "step":
            return pd.Series(above.mean(axis=1), self._index, name="exceedance")
        if by != "day":
            raise InputError(f"by must be 'step' or 'day', not {by!r}.")
        day = days(self._prepared, self._index)
        return pd.DataFrame(above).groupby(day).any().mean(axis=1).rename("exceedance")

    def table(self, level: float = 0.9, threshold: float | None = None) -> pd.DataFrame:
        """Mean, median, sd, interval, any exceedance, and regime probabilities, by step."""
        tail = (1 - fraction("level", level)) / 2
        median, lower, upper = self.quantile([0.5, tail, 1 - tail]).to_numpy().T
        out = pd.DataFrame(
            dict(mean=self.mean, median=median, sd=self.sd, lower=lower, upper=upper)
        )
        if threshold is not None:
            out["exceedance"] = self.exceedance(threshold)
        return out.join(self.regime_probabilities.add_prefix("regime_"))
