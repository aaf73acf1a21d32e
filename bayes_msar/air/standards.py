"""Standards as data, and the daily values that they define. docs/air-quality.md has the sources."""

from __future__ import annotations

import math
from collections.abc import Mapping
from dataclasses import KW_ONLY, dataclass, replace
from typing import NamedTuple
from zoneinfo import ZoneInfo

import numpy as np
import pandas as pd

from bayes_msar.air.hours import DAY, HOUR, hourly, standard_time
from bayes_msar.air.units import factor, unit_of
from bayes_msar.errors import InputError, announce, finite_number, one_of, whole_number
from bayes_msar.numerics.compiled import Floats
from bayes_msar.series.containers import SeriesLike
from bayes_msar.series.data import Data, gather

_SLACK = 1e-9  # so that 0.071 ppm is 71 ppb, whatever its binary form


def _cut(values: Floats, digits: int) -> Floats:
    return np.trunc(values * 10.0**digits + np.copysign(_SLACK, values)) / 10.0**digits


def _rounded(values: Floats, digits: int) -> Floats:
    """Halves go up, as regulations have it, and not to the even digit."""
    return np.floor(values * 10.0**digits + 0.5 + _SLACK) / 10.0**digits


class Days(NamedTuple):
    """A row a day, and a column for each version of the series."""

    value: pd.DataFrame
    valid: pd.DataFrame
    exceeded: pd.DataFrame


@dataclass(frozen=True)
class Standard:
    """A rule for each day's value, and its limit. `bm.standard` has the usual ones.

    A day's value is its highest mean over `window` hours. Hours are labelled by their start.

    Args:
        limit: A day exceeds if its value is above this.
        window: Hours in a mean; 24 is the calendar day's.
        day: Whether a shorter window belongs to the day of its "start" or of its "end".
        first_hour: The hour of a day at which its first window starts, or ends.
        least_hours, least_windows: How many a valid window and a valid day need; by default 75%.
        high_counts: A window or a day with fewer is valid too if it exceeds the limit, even with
            zeros for its missing hours.
        digits: The decimals that a value keeps; None for all.
        truncate: Cut hours and means to those digits, in place of rounding the means.
        limit_digits: Round a value to these before comparing it with the limit.
        nth: Which of a year's highest days `compliance` reports. A share such as 0.98 is that
            percentile.
        categories: The highest value of each class of an index, by name, from the lowest class.
        limit_units: Those of `limit`, `digits` and `categories`; by default the series' own.
        mass_per_ppb: Micrograms per cubic metre in one ppb, for a gas.
        units: Those of the answers, and of a series that states none. By default the series'.
        timezone: Whose standard time the days are in; by default that of the index.
    """

    limit: float
    window: int = 24
    _: KW_ONLY
    name: str = "the standard"
    day: str = "end"
    first_hour: int = 0
    least_hours: int | None = None
    least_windows: int | None = None
    high_counts: bool = False
    digits: int | None = None
    truncate: bool = False
    limit_digits: int | None = None
    nth: float = 1
    categories: Mapping[str, float] | tuple[tuple[str, float], ...] = ()
    limit_units: str | None = None
    mass_per_ppb: float | None = None
    units: str | None = None
    timezone: str | None = None

    def __post_init__(self) -> None:
        one_of("day", self.day, ("start", "end"))
        whole_number("first_hour", self.first_hour, 0, 23)
        window, windows = whole_number("window", self.window, 1, 24), len(self._starts)
        for name, most in (("least_hours", window), ("least_windows", windows)):
            given = math.ceil(0.75 * most) if getattr(self, name) is None else getattr(self, name)
            vars(self)[name] = whole_number(name, given, 1, most)
        for name in ("digits", "limit_digits"):
            whole_number(name, getattr(self, name) or 0, -9, 9)
        if not 0 < finite_number("nth", self.nth) < 1:
            whole_number("nth", self.nth, 1, 366)
        classes = tuple((str(name), float(top)) for name, top in dict(self.categories).items())
        if not (np.diff([top for _, top in classes]) > 0).all():
            raise InputError("categories must give each class its highest value, in rising order.")
        vars(self).update(limit=finite_number("limit", self.limit), categories=classes)
        if self.units and self.limit_units:
            factor(self.units, self.limit_units, self.mass_per_ppb)
        try:
            self.timezone and ZoneInfo(self.timezone)
        except (KeyError, ValueError, OSError):
            raise InputError(f"There is no time zone {self.timezone!r}.") from None

    @property
    def _starts(self) -> range:
        """The hours from a day's midnight at which its windows start."""
        if self.window == 24:
            return range(1)
        back = (self.window - 1) * (self.day == "end")
        return range(self.first_hour - back, 24 - back)

    @property
    def _reach(self) -> pd.Timedelta:
        """From a day's midnight to the end of its last window."""
        return (self._starts[-1] + self.window) * HOUR

    def daily(self, y: SeriesLike) -> pd.DataFrame:
        """A row a day: its `value`, whether that is `valid`, and whether it `exceeded` the limit.

        A day with too few hours has the value of those that it has, and never exceeds.
        """
        data = gather(y)
        if data.several:
            raise InputError("daily takes one series. Join the recordings with pd.concat.")
        rule, (recording,) = Rule(self, data), data.recordings
        days = rule.days(pd.DataFrame(recording.values, recording.index))
        return rule.labelled(pd.DataFrame({name: part[0] for name, part in days._asdict().items()}))


_AQI = (
    "Good",
    "Moderate",
    "Unhealthy for sensitive groups",
    "Unhealthy",
    "Very unhealthy",
    "Hazardous",
)


def _aqi(*tops: float) -> dict[str, float]:
    return dict(zip(_AQI, (*tops, math.inf), strict=False))


_OZONE = Standard(70, 8, digits=0, mass_per_ppb=2.0)
_PARTICLES = Standard(0, 24, digits=0, limit_units="ug/m3")
STANDARDS = {
    "us-ozone": replace(
        _OZONE,
        day="start",
        first_hour=7,
        least_windows=13,
        high_counts=True,
        truncate=True,
        nth=4,
        categories=_aqi(54, 70, 85, 105),
        limit_units="ppb",
    ),
    "eu-ozone": replace(_OZONE, limit=120, nth=26, limit_units="ug/m3"),
    "us-pm25": replace(
        _PARTICLES,
        limit=35,
        high_counts=True,
        digits=1,
        truncate=True,
        limit_digits=0,
        nth=0.98,
        categories=_aqi(9.0, 35.4, 55.4, 125.4, 225.4),
    ),
    "eu-pm25": replace(_PARTICLES, limit=25, nth=19),
    "us-pm10": replace(
        _PARTICLES,
        limit=150,
        truncate=True,
        limit_digits=-1,
        nth=2,
        categories=_aqi(54, 154, 254, 354, 424),
    ),
    "eu-pm10": replace(_PARTICLES, limit=50, nth=36),
}


def standard(name: str, *, units: str | None = None, timezone: str | None = None) -> Standard:
    """One of "us-ozone", "eu-ozone", "us-pm25", "eu-pm25", "us-pm10" and "eu-pm10".

    Args:
        units: "ppb", "ppm", "ug/m3" or "mg/m3": those of a series that states none, and of the
            answers. A series that states others is converted.
        timezone: The station's, such as "America/Detroit", for a series whose times are in UTC.
    """
    return replace(
        STANDARDS[one_of("standard", name, STANDARDS)], name=name, units=units, timezone=timezone
    )


def as_standard(given: str | Standard) -> Standard:
    return given if isinstance(given, Standard) else standard(given)


class Rule:
    """A standard on one series. It takes values in the series' units, and answers in `unit`."""

    def __init__(self, given: str | Standard, data: Data) -> None:
        self.standard = rule = as_standard(given)
        own, self.doubts = unit_of(data.name, data.unit) or rule.units, list[str]()
        if not own and rule.limit_units:
            self.doubts.append(
                f"{data.name!r} states no units, so it is taken to be in {rule.limit_units}, as "
                f"{rule.name} is. Say so, or convert it, with bm.standard(..., units=) (--units)."
            )
        own, index = own or rule.limit_units or "", data.recordings[0].index
        legal, self.unit = rule.limit_units or rule.units or own, rule.units or own
        self._to_legal = factor(own, legal, rule.mass_per_ppb)
        self.from_legal = factor(legal, self.unit, rule.mass_per_ppb)
        self.from_series, self.limit = (
            self._to_legal * self.from_legal,
            rule.limit * self.from_legal,
        )
        self.times(index)
        if str(getattr(index, "tz", None)) == "UTC" and not rule.timezone:
            self.doubts.append(
                "The times are in UTC, so the days are too. For the station's own, give "
                "bm.standard(..., timezone=) (--station-timezone)."
            )
        announce(self.doubts)

    def times(self, index: pd.Index) -> pd.DatetimeIndex:
        return standard_time(index, self.standard.timezone)

    def labelled(self, table: pd.DataFrame) -> pd.DataFrame:
        table.attrs |= {"unit": self.unit, "limit": self.limit, "standard": self.standard.name}
        return table

    def describe(self) -> str:
        window = self.standard.window
        return "daily mean" if window == 24 else f"highest {window}-hour mean"

    def _to_digits(self, values: Floats) -> Floats:
        rule = self.standard
        return (
            values
            if rule.digits is None
            else (_cut if rule.truncate else _rounded)(values, rule.digits)
        )

    def _above(self, legal: Floats) -> np.ndarray:
        digits = self.standard.limit_digits
        return (legal if digits is None else _rounded(legal, digits)) > self.standard.limit + _SLACK

    def exceeds(self, values: Floats) -> np.ndarray:
        """Of daily values, as `days` gives them."""
        return self._above(values / self.from_legal)

    def days(self, table: pd.DataFrame) -> Days:
        """Of each column, for every day from its first time to its last."""
        rule, starts = self.standard, np.array(self.standard._starts)
        hours = hourly(table.set_axis(self.times(table.index)), rule.window)
        days = pd.date_range(hours.index[0].normalize(), hours.index[-1].normalize(), name="day")
        grid = pd.date_range(days[0] - DAY, periods=24 * (len(days) + 2), freq="h")
        legal = hours.reindex(grid).to_numpy(dtype=float) * self._to_legal
        legal = self._to_digits(legal) if rule.truncate else legal
        present, legal = ~np.isnan(legal), np.nan_to_num(legal)
        first = 24 * np.arange(1, len(days) + 1)[:, None] + starts
        totals, counts = (
            sum(part[first + k] for k in range(rule.window)) for part in (legal, present)
        )
        usable = counts >= np.asarray(rule.least_hours)
        if rule.high_counts:
            usable |= self._above(self._to_digits(np.asarray(totals) / rule.window))
        means = self._to_digits(totals / np.maximum(counts, 1))
        # The calendar day is its own only window, so it shows its mean however few hours it has.
        shown = usable | ((rule.window == 24) & (np.asarray(counts) > 0))
        value = np.fmax.reduce(np.where(shown, means, np.nan), axis=1)
        above = self._above(value) & usable.any(axis=1)
        valid = (usable.sum(axis=1) >= rule.least_windows) | (above & rule.high_counts)
        parts = (value * self.from_legal, valid, valid & above)
        return Days._make(pd.DataFrame(part, days, table.columns) for part in parts)

    def measured(self, y: pd.Series) -> pd.Series:
        """Each day's value, or NaN where it is not valid."""
        days = self.days(y.to_frame(0))
        return days.value[0].where(days.valid[0])

    def classes(self, values: Floats) -> dict[str, Floats]:
        """The share of each row of daily values that falls in each category."""
        tops = dict(self.standard.categories)
        places = np.searchsorted(np.array([*tops.values()][:-1]) + 1e-6, values / self.from_legal)
        return {name: (places == k).mean(axis=1) for k, name in enumerate(tops)}
