"""Time indexes: their regular step, their continuation, and their place in the calendar."""

from dataclasses import dataclass, replace

import numpy as np
import pandas as pd

from bayes_msar import limits
from bayes_msar.compiled import Integers
from bayes_msar.errors import InputError
from bayes_msar.times.zones import localised

_MONDAY = np.datetime64("1970-01-05")
_DAY = 86_400_000_000  # microseconds
_FIXED_UNITS = {"hour": _DAY // 24, "minute": 60_000_000, "second": 1_000_000, "microsecond": 1}


@dataclass(frozen=True)
class Clock:
    """One step is `size` of `unit`."""

    unit: str = "position"  # or "microsecond", "day", "trading day", "week", "month"
    size: int = 1
    period: str | None = None  # the frequency, if the index holds periods
    weekmask: str = "1111100"  # the trading days, from Monday

    @property
    def trading_days(self) -> list[int]:
        """From the first after the weekend, with Monday as 0."""
        first = (self.weekmask * 2).index("01") + 1
        return [day % 7 for day in range(first, first + self.weekmask.count("1"))]

    def __str__(self) -> str:
        unit, size = self.unit, self.size
        if unit == "microsecond":
            unit = next(name for name, length in _FIXED_UNITS.items() if size % length == 0)
            size //= _FIXED_UNITS[unit]
        elif unit == "month" and size in (3, 12):
            unit, size = "quarter" if size == 3 else "year", 1
        return f"{size} {'row' if unit == 'position' else unit}{'s' * (size > 1)}"

    def grid(self, start: pd.Timestamp | pd.Period, count: int) -> pd.Index:
        """`count` steps from `start`."""
        if self.unit == "position":
            return pd.RangeIndex(int(start), int(start) + count * self.size, self.size)
        if self.period:
            stamps = replace(self, period=None).grid(start.to_timestamp(), count)
            return stamps.to_period(self.period)
        if self.unit == "microsecond":
            return pd.date_range(start, None, count, pd.Timedelta(self.size, "us"), unit=start.unit)
        wall, steps = start.tz_localize(None), np.arange(count) * self.size
        day = np.datetime64(wall.date())
        if self.unit == "month":
            months = day.astype("M8[M]") + steps.astype("m8[M]")
            last = (months + np.timedelta64(1, "M")).astype("M8[D]") - np.timedelta64(1, "D")
            days = (
                last
                if wall.is_month_end
                else np.minimum(months + (day - day.astype("M8[M]")), last)
            )
        elif self.unit == "trading day":
            days = np.busday_offset(day, steps, weekmask=self.weekmask)
        else:
            days = day + steps * np.timedelta64(7 if self.unit == "week" else 1, "D")
        stamps = pd.DatetimeIndex(days) + (wall - wall.normalize())
        return localised(stamps.as_unit(start.unit), start.tz)

    def after(self, index: pd.Index, count: int) -> pd.Index:
        """The `count` steps that follow `index`."""
        if self.unit == "month" and not self.period:
            # February 28 alone does not tell the day of the month.
            back = int(np.argmin(index[::-1].is_month_end))
            return self.grid(index[-1 - back], count + back + 1)[back + 1 :].rename(index.name)
        return self.grid(index[-1], count + 1)[1:].rename(index.name)

    def ticks(self, index: pd.Index, period: int, first_position: int = 0) -> Integers:
        """Steps since a Monday midnight or a January, on the local wall clock."""
        if self.unit == "position":
            return first_position + np.arange(len(index))
        wall = stamps_of(index).tz_localize(None)
        if (self.unit, self.size, period) in (("day", 1, 365), ("week", 1, 52)):
            # A year is no whole number of these steps, so its spare day or week repeats a season.
            day = (wall.day_of_year - 1 - (wall.is_leap_year & (wall.day_of_year > 59))).to_numpy()
            within = day if period == 365 else np.minimum(day // 7, 51)
            return wall.year.to_numpy(dtype=np.int64) * period + within
        return self.ordinals(wall) // self.size

    def ordinals(self, stamps: pd.DatetimeIndex) -> Integers:
        if self.unit != "trading day":
            return _ordinals(stamps, self.unit)
        days = stamps.tz_localize(None).to_numpy().astype("M8[D]")
        first = _MONDAY + np.timedelta64(self.trading_days[0], "D")
        return np.busday_count(first, days, self.weekmask)


def stamps_of(index: pd.Index) -> pd.Index:
    return index.to_timestamp() if isinstance(index, pd.PeriodIndex) else index


def _ordinals(stamps: pd.DatetimeIndex, unit: str) -> Integers:
    if unit == "microsecond":
        return stamps.as_unit("us").asi8 - 4 * _DAY
    days = stamps.tz_localize(None).to_numpy().astype("M8[D]")
    if unit == "month":
        return days.astype("M8[M]").astype(np.int64)
    return (days - _MONDAY).astype(np.int64) // (7 if unit == "week" else 1)


def usual_step(ordinals: Integers) -> int:
    """The smallest difference that is common. One stray time must not halve the step."""
    sizes, counts = np.unique(np.diff(ordinals), return_counts=True)
    return int(sizes[counts >= 0.25 * counts.max()][0]) if len(sizes) else 1


def _unit(stamps: pd.DatetimeIndex) -> str:
    elapsed = _ordinals(stamps, "microsecond")
    usual = usual_step(elapsed) / _DAY
    if usual < 0.9:
        return "microsecond"
    wall = stamps.tz_localize(None)
    one_time_of_day = (wall - wall.normalize()).nunique() == 1
    if not (one_time_of_day or usual % 1 == 0 or usual > 6):
        return "microsecond"
    days = _ordinals(stamps, "day")
    if not np.diff(days).all():
        return "microsecond"
    if not one_time_of_day and not (elapsed % _DAY - elapsed[0] % _DAY).any() and usual < 27:
        return "microsecond"  # every 24 hours, across a change of the clocks
    weekly = not (np.diff(days) % 7).any() and np.ptp(wall.day) > 6
    if usual > 27 and not weekly and np.diff(_ordinals(stamps, "month")).all():
        return "month"
    if usual_step(days) % 7 == 0 and np.diff(_ordinals(stamps, "week")).all():
        return "week"
    return "trading day" if usual_step(days) == 1 and weekmask_of(stamps) else "day"


def weekmask_of(stamps: pd.DatetimeIndex) -> str | None:
    """The days of the week in use, if a weekend is never there. An unusual one takes more proof."""
    days = _ordinals(stamps, "day")
    if days[-1] // 7 > days[0] // 7 and (days % 7 < 5).all():
        return Clock.weekmask
    mask = "".join(str(int(count > 0)) for count in np.bincount(days % 7, minlength=7))
    together = mask.count("0") == 1 or (mask.count("0") == 2 and "00" in mask * 2)
    return mask if together and len(days) >= 20 else None


def regular_grid(index: pd.Index) -> tuple[Clock, pd.Index, Integers]:
    """The step of an index, the whole grid from its first label to its last, and each row's place.

    The index is one that `understood` returns.
    """
    if isinstance(index, pd.DatetimeIndex | pd.PeriodIndex):
        return _time_grid(index)
    numbers = index.to_numpy(dtype=np.int64)
    clock = Clock("position", usual_step(numbers))
    place = (numbers - numbers[0]) // clock.size
    _check_span(index, place, clock)
    return clock, clock.grid(numbers[0], place[-1] + 1).rename(index.name), place


def _time_grid(index: pd.Index) -> tuple[Clock, pd.Index, Integers]:
    if index.hasnans:
        raise InputError(f"The time at position {index.isna().argmax()} is missing. Drop that row.")
    if not index.is_unique:
        raise InputError(
            f"The time {index[index.duplicated()][0]} appears more than once. Keep one row for "
            "each time; if the clocks changed then, give the index its time zone."
        )
    order = np.argsort(index.asi8, kind="stable")
    ordered = index[order]
    stamps = stamps_of(ordered)
    unit = _unit(stamps)
    period = index.freqstr if isinstance(index, pd.PeriodIndex) else None
    clock = Clock(
        unit, 1, period, (unit == "trading day" and weekmask_of(stamps)) or Clock.weekmask
    )
    ordinals = clock.ordinals(stamps)
    clock = replace(clock, size=usual_step(ordinals))
    place, off = np.divmod(ordinals - ordinals[0], clock.size)
    _check_span(ordered, place, clock)
    if off.any():
        phases, counts = np.unique(off, return_counts=True)
        stray = ordered[off != phases[counts.argmax()]]
        raise InputError(
            f"The usual step is {clock}, but {len(stray)} time(s) fall between steps, first "
            f"{stray[0]}. Correct them, or resample to a regular step (--resample)."
        )
    grid = clock.grid(ordered[0], place[-1] + 1)
    if (grid[place] != ordered).any():  # such as the last trading day of each month
        grid = ordered.append(grid.delete(place)).sort_values()
    return clock, grid.rename(index.name), place[np.argsort(order, kind="stable")]


def _check_span(ordered: pd.Index, place: Integers, clock: Clock) -> None:
    steps = int(place[-1]) + 1
    widest = int(np.diff(place).argmax()) if len(place) > 1 else 0
    jump = int(np.diff(place).max(initial=0))
    alone = min(widest + 1, len(place) - widest - 1) <= 3
    stray = alone and jump > max(5_000, 10 * (steps - jump))
    if stray or steps > min(limits.LENGTH, max(200 * len(place), 500_000)):
        raise InputError(
            f"{len(place):,} rows would stretch over {steps:,} steps of {clock}, past the limit. "
            f"The widest jump is from {ordered[widest]} to {ordered[widest + 1]}. Correct a "
            "mistyped time, choose a range (--start, --end), or pass separate recordings."
        )
