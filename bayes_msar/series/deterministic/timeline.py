"""Where in time a model was fitted. New data keep this, so that a trend goes on from it."""

from collections.abc import Iterable
from dataclasses import dataclass, replace

import numpy as np
import pandas as pd

from bayes_msar.errors import InputError
from bayes_msar.numerics.compiled import Floats, Integers
from bayes_msar.series.times.clock import Clock, stamps_of

YEAR = 365.2425  # days


@dataclass(frozen=True)
class Timeline:
    clock: Clock
    first: pd.Timestamp | int
    last: pd.Timestamp | int
    holidays: tuple[str, ...] = ()  # between those; kept, as published calendars get revised

    @property
    def has_times(self) -> bool:
        return self.clock.unit != "position"

    def require_times(self, what: str) -> None:
        if not self.has_times:
            raise InputError(f"{what} needs a series with times as its index.")

    def _stamps(self, index: pd.Index) -> pd.Index:
        stamps = stamps_of(index)
        if isinstance(stamps, pd.DatetimeIndex) != self.has_times:
            kind = "times" if self.has_times else "row numbers"
            raise InputError(
                f"The model's trend, cycles or holidays were fitted on {kind}, so other data need "
                f"{kind} as their index too."
            )
        return stamps

    def wall(self, index: pd.Index) -> pd.DatetimeIndex:
        """On the local clock. Another zone's times are converted to the fit's."""
        stamps, zone = self._stamps(index), getattr(self.first, "tz", None)
        return (stamps.tz_convert(zone) if zone and stamps.tz else stamps).tz_localize(None)

    def _count(self, stamps: pd.Index) -> Integers:
        if not self.has_times:
            return (stamps.to_numpy(dtype=np.int64) - self.first) // self.clock.size
        # A holiday that is no step still takes its day of the week with it.
        return replace(self.clock, holidays=()).ordinals(stamps) // self.clock.size

    def ticks(self, index: pd.Index) -> Integers:
        """Steps since a Monday midnight or a January on the local clock, or since the first row."""
        return self._count(self.wall(index) if self.has_times else self._stamps(index))

    def elapsed(self, index: pd.Index) -> Floats:
        """Steps since the first."""
        counts = self._count(self._stamps(index)) - self._count(pd.Index([self.first]))
        return counts.astype(float)

    @property
    def span(self) -> float:
        """Steps from the first to the last."""
        return float(self.elapsed(pd.Index([self.last]))[0])

    def steps_in(self, days: float) -> float:
        clock = self.clock
        if clock.unit == "microsecond":
            return days * clock.steps_a_day
        per_unit = {"trading day": 7 / len(clock.trading_days), "week": 7, "month": YEAR / 12}
        return days / (YEAR / 52 if clock.yearly else per_unit.get(clock.unit, 1)) / clock.size

    def grid(self, count: int) -> pd.Index:
        """That many steps from the first."""
        clock = self.clock
        grid = replace(clock, period=None).grid(pd.Index([self.first]), count)
        if clock.unit != "trading day" or not clock.holidays:
            return grid
        declared = pd.offsets.CustomBusinessDay(
            clock.size, calendar=clock.calendar, weekmask=clock.weekmask
        )
        return pd.DatetimeIndex(grid, freq=declared)


def timeline_of(clock: Clock, indexes: Iterable[pd.Index]) -> Timeline:
    ends = [stamp for index in indexes for stamp in stamps_of(index[[0, -1]]).tolist()]
    try:
        return Timeline(clock, min(ends), max(ends))
    except TypeError:
        raise InputError(
            "A trend, cycles or holidays need one kind of index on all recordings: row numbers, "
            "times with a zone, or times without."
        ) from None
