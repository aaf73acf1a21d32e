"""Simulated futures."""

from __future__ import annotations

from collections.abc import Callable, Hashable, Sequence
from dataclasses import dataclass, replace
from functools import wraps
from inspect import signature
from typing import TypeVar, cast

import numpy as np
import pandas as pd

from bayes_msar.errors import InputError, announce, finite_number, fraction
from bayes_msar.model.doubts import when
from bayes_msar.model.prepare import Prepared
from bayes_msar.numerics.compiled import Floats
from bayes_msar.results.notebook import as_html
from bayes_msar.results.prediction.horizon import days
from bayes_msar.results.prediction.marginals import exceeds, quantiles, tamed
from bayes_msar.results.prediction.peaks import (
    check_window,
    forecast_peaks,
    partial_days,
    running_means,
)
from bayes_msar.results.prediction.risk import check_tail, lower_tail
from bayes_msar.series.scored import Scored
from bayes_msar.series.several import Name, PerSeries, series_number, thresholds_for

Method = TypeVar("Method", bound=Callable[..., pd.Series | pd.DataFrame])


def _for_each_series(method: Method) -> Method:
    """With several series, set each one's answer beside the others, under its name."""

    @wraps(method)
    def joined(self: Forecast, *arguments: object, **options: object) -> pd.Series | pd.DataFrame:
        if not self._names:
            return method(self, *arguments, **options)
        given = signature(method).bind(self, *arguments, **options).arguments
        del given["self"]
        thresholds, answers = thresholds_for(cast(float, given.get("threshold")), self._names), {}
        for name, threshold in zip(self._names, thresholds, strict=True):
            if (
                threshold is not None
                or method.__name__ != "exceedance"
                or thresholds == [None] * len(thresholds)
            ):
                answers[name] = method(
                    self[name], **given | {k: threshold for k in given.keys() & {"threshold"}}
                )
        return pd.concat(answers, axis=1)

    return cast(Method, joined)


@dataclass(frozen=True, eq=False, repr=False)
class Forecast:
    """Simulated paths of the steps after an origin, in the user's units.

    With several series, each answer has a column or a group of columns for each, a threshold may
    be given for each, and `forecast[name]` is one of them alone.

    Attributes:
        warnings: Reasons not to trust this forecast, beyond the fit's own.
    """

    _prepared: Prepared  # one recording, up to the origin
    _index: pd.Index
    _values: Floats  # (steps, paths) on the model's scale, and then any series
    _regimes: np.ndarray
    _number: int | None = None  # of the one series that was chosen
    warnings: tuple[str, ...] = ()

    @property
    def _names(self) -> tuple[Name, ...]:
        return self._prepared.data.series if self._number is None else ()

    @property
    def _past(self) -> Scored:
        return self._prepared if self._number is None else self._prepared.marginals[self._number]

    def __getitem__(self, name: Name) -> Forecast:
        number = series_number(name, self._names)
        return replace(self, _values=self._values[..., number], _number=number)

    def __repr__(self) -> str:
        steps, paths = self._values.shape[:2]
        return f"<Forecast of {steps} steps from {self._index[0]}, {paths} paths>"

    def _repr_html_(self) -> str:
        title = f"Forecast of {self._past.data.label()}"
        return as_html(
            title,
            {f"{self._values.shape[1]} paths, with 90% intervals": self.table()},
            self.warnings,
        )

    def _user(self) -> Floats:
        return self._past.transform.inverse(self._values)

    def _safe(self) -> Floats:
        return tamed(self._past.transform, self._values, self._past.design.response.max())

    @property
    @_for_each_series
    def paths(self) -> pd.DataFrame:
        """A row a path, a column a step."""
        rows = pd.RangeIndex(self._values.shape[1], name="path")
        return pd.DataFrame(self._user().T, rows, self._index, copy=True)

    @property
    @_for_each_series
    def mean(self) -> pd.Series:
        """Under a log, rare huge draws are capped first. The paths and quantiles keep them."""
        return pd.Series(self._safe().mean(axis=1), self._index, name="mean")

    @property
    @_for_each_series
    def sd(self) -> pd.Series:
        return pd.Series(self._safe().std(axis=1), self._index, name="sd")

    @property
    def regime_probabilities(self) -> pd.DataFrame:
        """A row a step, a column a regime."""
        regimes = self._prepared.regime_index
        shares = [(self._regimes == k).mean(axis=1) for k in range(len(regimes))]
        return pd.DataFrame(np.column_stack(shares), self._index, regimes)

    @_for_each_series
    def quantile(self, q: float | Sequence[float]) -> pd.Series | pd.DataFrame:
        """A Series for one level, and a DataFrame with a column each for several."""
        levels = [fraction("q", level) for level in np.atleast_1d(q).tolist()]
        values = quantiles(self._user(), levels, self._prepared.emission.discrete, axis=1)
        frame = pd.DataFrame(values.T, self._index, levels)
        return frame if np.ndim(q) else frame.iloc[:, 0]

    @_for_each_series
    def exceedance(
        self,
        threshold: PerSeries[float | None],
        by: str = "step",
        window: int | None = None,
        *,
        below: bool = False,
    ) -> pd.Series:
        """The probability of a value above `threshold`, at each "step" or at any time in a "day".

        `below` asks for a value under it instead.

        With `window`, the values are running means of that many steps, and a day that has begun
        counts its observed steps, as in `peak`. Without, a day counts only its forecast steps.
        A day that is covered only in part gets a warning.
        """
        chances = self._exceedance(threshold, by, window, below)
        announce(self._describe_partial(window) if by == "day" else ())
        return chances

    def _partial_days(self, window: int | None) -> dict[Hashable, str]:
        return partial_days(self._past, self._index, window)

    def _describe_partial(self, window: int | None) -> list[str]:
        return [
            f"A daily figure covers only part of its day: {when(day)} {why}."
            for day, why in self._partial_days(window).items()
        ]

    def _exceedance(
        self, threshold: object, by: str, window: int | None, below: bool = False
    ) -> pd.Series:
        level = finite_number("threshold", threshold)
        if by not in ("step", "day"):
            raise InputError(f"by must be 'step' or 'day', not {by!r}.")
        past, values = self._past, self._user()
        if window is not None and by == "day":
            table = forecast_peaks(past, self._index, values, check_window(window), below)
        elif by == "day":
            table = (
                pd.DataFrame(values).groupby(days(past, self._index)).agg("min" if below else "max")
            )
        else:
            length = 1 if window is None else check_window(window)
            table = pd.DataFrame(running_means(past.data.values, values, length), self._index)
        chances = pd.Series(exceeds(table.to_numpy(), level, below).mean(axis=1), table.index)
        return chances.where(table[0].notna()).rename("exceedance")

    def _lower_tail(self, name: str, tail: float) -> pd.Series:
        ordered = np.sort(self._user(), axis=1)
        return pd.Series(
            lower_tail(ordered, check_tail(tail, ordered.shape[1]))[name], self._index, name=name
        )

    @_for_each_series
    def value_at_risk(self, tail: float = 0.01) -> pd.Series:
        """The value that each step falls below with a chance of `tail`. A loss is negative."""
        return self._lower_tail("value_at_risk", tail)

    @_for_each_series
    def expected_shortfall(self, tail: float = 0.01) -> pd.Series:
        """The mean of each step's lowest `tail` of outcomes."""
        return self._lower_tail("expected_shortfall", tail)

    @_for_each_series
    def peak(self, window: int = 1, level: float = 0.9, *, below: bool = False) -> pd.DataFrame:
        """Each day's highest mean of `window` steps, or with `below` its lowest: mean, median,
        lower, upper.

        A window belongs to the day of its last step, and needs three quarters of its values. A
        day that has begun counts its observed steps; the last counts only those that were
        forecast, with a warning if that is not all. Without a time index, a day is one period.
        """
        table = self._peak(window, level, below)
        announce(self._describe_partial(window))
        return table

    def _peak(self, window: int, level: float, below: bool = False) -> pd.DataFrame:
        tail, window = (1 - fraction("level", level)) / 2, check_window(window)
        safe, exact = (
            forecast_peaks(self._past, self._index, values, window, below)
            for values in (self._safe(), self._user())
        )
        median, lower, upper = np.quantile(exact, [0.5, tail, 1 - tail], axis=1)
        return pd.DataFrame(dict(mean=safe.mean(axis=1), median=median, lower=lower, upper=upper))

    def table(
        self,
        level: float = 0.9,
        threshold: PerSeries[float | None] = None,
        *,
        below: bool = False,
        tail: float | None = None,
    ) -> pd.DataFrame:
        """Mean, median, sd, interval, any exceedance, and regime probabilities, by step.

        `tail` adds the value at risk and the expected shortfall.
        Several series come one under another.
        """
        if self._names:
            pairs = zip(self._names, thresholds_for(threshold, self._names), strict=True)
            return pd.concat(
                {
                    name: self[name].table(level, part, below=below, tail=tail)
                    for name, part in pairs
                },
                names=["series"],
            )
        outside = (1 - fraction("level", level)) / 2
        median, lower, upper = self.quantile([0.5, outside, 1 - outside]).to_numpy().T
        out = pd.DataFrame(
            dict(mean=self.mean, median=median, sd=self.sd, lower=lower, upper=upper)
        )
        if threshold is not None:
            out["exceedance"] = self.exceedance(threshold, below=below)
        if tail is not None:
            out = out.join([self.value_at_risk(tail), self.expected_shortfall(tail)])
        return out.join(self.regime_probabilities.add_prefix("regime_"))
