"""Simulated futures."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd

from bayes_msar import limits
from bayes_msar.autoregression.lattice import DRAWS_BUDGET
from bayes_msar.autoregression.predictive import Origins
from bayes_msar.compiled import Floats
from bayes_msar.errors import InputError, finite_number, fraction, whole_number
from bayes_msar.model.parameters import spaced, take
from bayes_msar.model.prepare import Prepared
from bayes_msar.results.horizon import make_horizon
from bayes_msar.results.inference import Inference, make_inference, run_forward
from bayes_msar.results.marginals import quantiles, tamed
from bayes_msar.times.clock import stamps_of


@dataclass(frozen=True, eq=False, repr=False)
class Forecast:
    """Simulated paths of the steps after an origin, in the user's units."""

    _past: Prepared
    _index: pd.Index
    _values: Floats  # (steps, paths) on the model's scale
    _regimes: np.ndarray

    def __repr__(self) -> str:
        steps, paths = self._values.shape
        return f"<Forecast of {steps} steps from {self._index[0]}, {paths} paths>"

    def _user(self) -> Floats:
        return self._past.transform.inverse(self._values)

    def _safe(self) -> Floats:
        return tamed(self._past.transform, self._values, self._past.design.response.max())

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
        regimes = pd.RangeIndex(self._past.model.regimes, name="regime")
        shares = [(self._regimes == regime).mean(axis=1) for regime in regimes]
        return pd.DataFrame(np.column_stack(shares), self._index, regimes)

    def quantile(self, q: float | Sequence[float]) -> Any:
        """A Series for one level, and a DataFrame with a column each for several."""
        levels = [fraction("q", level) for level in np.atleast_1d(q).tolist()]
        values = quantiles(self._user(), levels, self._past.discrete, axis=1)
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
        day = days(self._past, self._index)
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


def days(recording: Prepared, index: pd.Index) -> pd.Index:
    """The calendar day of each label or, without a calendar, its seasonal cycle."""
    own, model = recording.data.recordings[0], recording.model
    if own.clock.unit != "position":
        return stamps_of(index).tz_localize(None).normalize().rename("day")
    return (((index - own.index[0]) // own.clock.size - model.season_start) // model.period).rename(
        "day"
    )


def draw_origins(
    inference: Inference, points: Any, start: int, count: int, paths: int, rng: np.random.Generator
) -> Origins:
    """Path k starts from the filter of point k, counting round the points."""
    draws, parts = len(points.initial), []
    for k, stream in enumerate(rng.spawn(draws)):
        inference.run(take(points, k))
        parts.append(inference.origins(start, count, -(-paths // draws), stream))
    regime, lags = (np.stack(arrays, axis=2) for arrays in zip(*parts, strict=True))
    rounded = regime[0].size
    return Origins(
        np.ascontiguousarray(regime.reshape(count, rounded)[:, :paths]),
        np.ascontiguousarray(lags.reshape(count, rounded, lags.shape[-1])[:, :paths]),
    )


def run_forecast(
    prepared: Prepared,
    points: Any,
    steps: int,
    paths: int | None,
    origin: Any,
    recording: int,
    exog: Any,
    trials: Any,
    rng: np.random.Generator,
) -> Forecast:
    past, index, future, counts = make_horizon(prepared, steps, origin, recording, exog, trials)
    if paths is None:
        paths = int(np.clip(20_000_000 // steps, 500, 10_000))
    whole_number("Steps x paths", steps * whole_number("paths", paths, 1), 1, limits.STORED_NUMBERS)
    points = take(points, spaced(len(points.initial), min(paths, 2000)))
    last = len(past.design.response) - 1
    origins = draw_origins(make_inference(past, DRAWS_BUDGET), points, last, 1, paths, rng)
    ahead = np.arange(1, steps + 1)
    values, regimes = run_forward(past.model, points, origins, future, counts, ahead, rng)
    return Forecast(past, index, values[0], regimes[0])
