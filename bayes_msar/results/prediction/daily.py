"""What a backtest forecasts of each day from its eve: a peak, or a standard's value."""

from typing import NamedTuple, Protocol

import numpy as np
import pandas as pd

from bayes_msar.air.hours import step_of
from bayes_msar.air.outlook import daily_values
from bayes_msar.air.standards import Rule
from bayes_msar.numerics.compiled import Flags, Floats, Integers
from bayes_msar.results.prediction.horizon import days
from bayes_msar.results.prediction.marginals import exceeds
from bayes_msar.results.prediction.peaks import (
    day_starts,
    extreme,
    measured_peaks,
    running_means,
    steps_left_in_day,
)
from bayes_msar.series.scored import Scored


class Daily(Protocol):
    """Each method takes one recording of one series."""

    @property
    def limit(self) -> float | None: ...

    def spans(self, series: Scored) -> tuple[Integers, Integers]:
        """Each day's first step, and the steps from there that it needs; 0 if they are lacking."""

    def measured(self, series: Scored) -> pd.Series:
        """By day, with NaN where too much is missing."""

    def of_paths(self, series: Scored, start: int, paths: Floats) -> Floats:
        """The day's value on each of (steps, paths), which follow the steps before `start`."""

    def exceeds(self, values: Floats) -> Flags: ...


class RunningPeak(NamedTuple):
    window: int
    limit: float | None
    below: bool

    def spans(self, series: Scored) -> tuple[Integers, Integers]:
        starts = day_starts(days(series, index := series.data.recordings[0].index))
        lengths = np.diff(starts, append=len(index))
        lengths[-1] *= not steps_left_in_day(series, index)
        return starts, lengths

    def measured(self, series: Scored) -> pd.Series:
        return measured_peaks(series, self.window, self.below)

    def of_paths(self, series: Scored, start: int, paths: Floats) -> Floats:
        before = series.data.recordings[0].values[max(start - self.window, 0) : start]
        return extreme(self.below).reduce(running_means(before, paths, self.window))

    def exceeds(self, values: Floats) -> Flags:
        return exceeds(values, np.nan if self.limit is None else self.limit, self.below)


class StandardDay(NamedTuple):
    rule: Rule

    @property
    def limit(self) -> float:
        return self.rule.limit

    def spans(self, series: Scored) -> tuple[Integers, Integers]:
        times = self.rule.times(series.data.recordings[0].index)
        starts, length = (
            day_starts(times.normalize()),
            int(np.ceil(self.rule.standard._reach / step_of(times))),
        )
        return starts, length * (starts + length <= len(times))

    def measured(self, series: Scored) -> pd.Series:
        recording = series.data.recordings[0]
        return self.rule.measured(pd.Series(recording.values, recording.index))

    def of_paths(self, series: Scored, start: int, paths: Floats) -> Floats:
        recording = series.data.recordings[0]
        past = pd.Series(recording.values[:start], recording.index[:start]).iloc[-2 * len(paths) :]
        ahead = pd.DataFrame(paths, recording.index[start : start + len(paths)])
        day = self.rule.times(past.index.append(ahead.index))[[len(past)]].normalize()
        return daily_values(self.rule, past, ahead, day)[0]

    def exceeds(self, values: Floats) -> Flags:
        return self.rule.exceeds(values)
