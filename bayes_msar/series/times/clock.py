"""Time indexes: their regular step, their continuation, and their place in the calendar."""

from dataclasses import dataclass, replace

import numpy as np
import pandas as pd

from bayes_msar import limits
from bayes_msar.errors import InputError
from bayes_msar.numerics.compiled import Integers
from bayes_msar.series.times.months import day_of_month
from bayes_msar.series.times.zones import localised

_MONDAY = np.datetime64("1970-01-05")
_DAY = 86_400_000_000  # microseconds
_FIXED_UNITS = {"hour": _DAY // 24, "minute": 60_000_000, "second": 1_000_000, "microsecond": 1}
_DECLARED = (  # frequencies that carry their own weekend and holidays
    pd.offsets.CustomBusinessDay,
    pd.offsets.CustomBusinessMonthBegin,
    pd.offsets.CustomBusinessMonthEnd,
)


@dataclass(frozen=True)
class Clock:
    """One step is `size` of `unit`."""

    unit: str = "position"  # or "microsecond", "day", "trading day", "week", "month"
    size: int = 1
    period: str | None = None  # the frequency, if the index holds periods
    weekmask: str = "1111100"  # the trading days, from Monday
    holidays: tuple[str, ...] = ()  # that the index declares, as ISO dates; they are no steps
    yearly: bool = False  # weeks count from each 1 January, 52 a year, as Stata's do

    def __post_init__(self) -> None:
        vars(self)["holidays"] = tuple(self.holidays)

    @property
    def calendar(self) -> np.busdaycalendar:
        return np.busdaycalendar(self.weekmask, np.array(self.holidays, "M8[D]"))

    @property
    def steps_a_day(self) -> float:
        """Zero, unless steps are counted in elapsed time."""
        return _DAY / self.size if self.unit == "microsecond" else 0.0

    @property
    def trading_days(self) -> list[int]:
        """From the first after the weekend, with Monday as 0."""
        first = (self.weekmask * 2).find("01") + 1
        return [day % 7 for day in range(first, first + 7) if self.weekmask[day % 7] == "1"]

    def __str__(self) -> str:
        unit, size = self.unit, self.size
        if unit == "microsecond":
            unit = next(name for name, length in _FIXED_UNITS.items() if size % length == 0)
            size //= _FIXED_UNITS[unit]
        elif unit == "month" and size in (3, 12):
            unit, size = "quarter" if size == 3 else "year", 1
        return f"{size} {'row' if unit == 'position' else unit}{'s' * (size > 1)}"

    def grid(self, known: pd.Index, count: int) -> pd.Index:
        """`count` steps from the first of the `known` ones, which show any day of the month."""
        start = known[0]
        if self.unit == "position":
            return pd.RangeIndex(int(start), int(start) + count * self.size, self.size)
        if self.period:
            return replace(self, period=None).grid(stamps_of(known), count).to_period(self.period)
        if self.unit == "microsecond":
            return pd.date_range(start, None, count, pd.Timedelta(self.size, "us"), unit=start.unit)
        wall, steps = start.tz_localize(None), np.arange(count) * self.size
        day = np.datetime64(wall.date())
        if self.unit == "month":
            rule = day_of_month(days_of(known), self.calendar)
            days = rule(day.astype("M8[M]") + steps.astype("m8[M]"))
        elif self.yearly:
            years, weeks = np.divmod(self.ordinals(known[:1]) + steps, 52)
            days = (years - 1970).astype("M8[Y]").astype("M8[D]") + (7 * weeks).astype("m8[D]")
        elif self.unit == "trading day":
            days = np.busday_offset(day, steps, busdaycal=self.calendar)
        else:
            days = day + steps * np.timedelta64(7 if self.unit == "week" else 1, "D")
        stamps = pd.DatetimeIndex(days) + (wall - wall.normalize())
        return localised(stamps.as_unit(start.unit), start.tz)

    def after(self, index: pd.Index, count: int) -> pd.Index:
        """The `count` steps that follow `index`."""
        known = index[::-1] if self.unit == "month" else index[-1:]
        try:
            later = self.grid(known, count + 1)[1:].rename(index.name)
            if self.unit == "position" or later[-1].year <= 9999:
                return later
        except (OverflowError, pd.errors.OutOfBoundsDatetime, pd.errors.OutOfBoundsTimedelta):
            pass
        raise InputError(
            f"{count} steps of {self} after {index[-1]} pass the last date that the index can "
            'hold. For dates from 2262 to 9999, convert it with y.index.as_unit("s").'
        )

    def ticks(self, index: pd.Index, period: int, first_position: int = 0) -> Integers:
        """Steps since a Monday midnight or a January, on the local wall clock."""
        if self.unit == "position":
            return first_position + np.arange(len(index))
        wall = stamps_of(index).tz_localize(None)
        if (self.unit, self.size, period) in (("day", 1, 365), ("week", 1, 52)) and not self.yearly:
            # A year is no whole number of these steps, so its spare day or week repeats a season.
            day = (wall.day_of_year - 1 - (wall.is_leap_year & (wall.day_of_year > 59))).to_numpy()
            within = day if period == 365 else np.minimum(day // 7, 51)
            return wall.year.to_numpy(dtype=np.int64) * period + within
        # A holiday takes its weekday's season with it.
        return replace(self, holidays=()).ordinals(wall) // self.size

    def ordinals(self, stamps: pd.DatetimeIndex) -> Integers:
        if self.yearly:
            weeks = np.minimum((stamps.day_of_year.to_numpy() - 1) // 7, 51)
            return 52 * stamps.year.to_numpy(dtype=np.int64) + weeks
        if self.unit != "trading day":
            return _ordinals(stamps, self.unit)
        first = _MONDAY + np.timedelta64(self.trading_days[0], "D")
        return np.busday_count(first, days_of(stamps), busdaycal=self.calendar)


def stamps_of(index: pd.Index) -> pd.Index:
    return index.to_timestamp() if isinstance(index, pd.PeriodIndex) else index


def days_of(stamps: pd.DatetimeIndex) -> np.ndarray:
    return stamps.tz_localize(None).to_numpy().astype("M8[D]")


def _ordinals(stamps: pd.DatetimeIndex, unit: str) -> Integers:
    if unit == "microsecond":
        return stamps.as_unit("us").asi8 - 4 * _DAY
    days = days_of(stamps)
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
    step = usual_step(days)
    weekly = step % 7 == 0 and not (np.diff(days) % step).any() and np.ptp(wall.day) > 6
    if usual > 27 and not weekly and np.diff(_ordinals(stamps, "month")).all():
        return "month"
    if step % 7 == 0 and np.diff(_ordinals(stamps, "week")).all():
        return "week"
    return "trading day" if step == 1 and weekmask_of(stamps) else "day"


def weekmask_of(stamps: pd.DatetimeIndex) -> str | None:
    """The days of the week in use, if a weekend is never there. An unusual one takes more proof."""
    days = _ordinals(stamps, "day")
    if days[-1] // 7 > days[0] // 7 and (days % 7 < 5).all():
        return Clock.weekmask
    mask = "".join(str(int(count > 0)) for count in np.bincount(days % 7, minlength=7))
    together = mask.count("0") == 1 or (mask.count("0") == 2 and "00" in mask * 2)
    return mask if together and len(days) >= 20 else None


def regular_grid(index: pd.Index, clock: Clock | None = None) -> tuple[Clock, pd.Index, Integers]:
    """The step of an index, the whole grid from its first label to its last, and each row's place.

    The index is one that `understood` returns. Its `clock` may be known already.
    """
    if isinstance(index, pd.DatetimeIndex | pd.PeriodIndex):
        return _time_grid(index, clock)
    numbers = index.to_numpy(dtype=np.int64)
    clock = clock or Clock("position", usual_step(numbers))
    place = (numbers - numbers[0]) // clock.size
    _check_span(index, place, clock)
    return clock, clock.grid(index, place[-1] + 1).rename(index.name), place


def _find_clock(index: pd.Index, stamps: pd.DatetimeIndex) -> Clock:
    unit = _unit(stamps)
    period = index.freqstr if isinstance(index, pd.PeriodIndex) else None
    clock = Clock(
        unit, 1, period, (unit == "trading day" and weekmask_of(stamps)) or Clock.weekmask
    )
    if unit == "week" and stamps.day_of_week.nunique() > 1:
        clock = replace(clock, yearly=bool(stamps.day_of_year.isin(range(1, 359, 7)).all()))
    if isinstance(index.freq, _DECLARED):
        calendar, daily = index.freq.calendar, isinstance(index.freq, pd.offsets.CustomBusinessDay)
        mask = "".join(str(int(trades)) for trades in calendar.weekmask)
        holidays = calendar.holidays[calendar.holidays >= days_of(stamps)[0].astype("M8[M]")]
        clock = Clock("trading day" if daily else "month", 1, None, mask, tuple(map(str, holidays)))
    return replace(clock, size=usual_step(clock.ordinals(stamps)))


def _time_grid(index: pd.Index, clock: Clock | None) -> tuple[Clock, pd.Index, Integers]:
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
    clock = clock or _find_clock(index, stamps)
    ordinals = clock.ordinals(stamps)
    place, off = np.divmod(ordinals - ordinals[0], clock.size)
    _check_span(ordered, place, clock)
    if off.any():
        phases, counts = np.unique(off, return_counts=True)
        stray = ordered[off != phases[counts.argmax()]]
        raise InputError(
            f"The usual step is {clock}, but {len(stray)} time(s) fall between steps, first "
            f"{stray[0]}. Correct them, or resample to a regular step (--resample)."
        )
    grid = clock.grid(ordered, place[-1] + 1)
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
