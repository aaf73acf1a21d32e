"""Holidays, from the `holidays` package or from a list of dates."""

import datetime
from collections.abc import Iterable
from functools import cache

import numpy as np
import pandas as pd

from bayes_msar.errors import InputError
from bayes_msar.numerics.compiled import Floats
from bayes_msar.series.deterministic.timeline import Timeline

Holidays = str | tuple[str, ...] | None  # a code, or ISO dates
GivenHolidays = str | Iterable[str | datetime.date | np.datetime64] | None


@cache
def _published(code: str, year: int) -> tuple[datetime.date, ...]:
    import holidays  # which is slow to import

    entity, _, region = code.partition("-")
    for find in (holidays.country_holidays, holidays.financial_holidays):
        try:
            regions = find(entity.upper()).subdivisions
        except (NotImplementedError, AttributeError, TypeError):
            continue
        region = next((known for known in regions if known.upper() == region.upper()), region)
        try:
            return tuple(find(entity.upper(), subdiv=region or None, years=year))
        except NotImplementedError:
            choice = f"Its regions are {', '.join(regions)}." if regions else "It has no regions."
            raise InputError(f"holidays: {entity!r} has no region {region!r}. {choice}") from None
    raise InputError(
        f"holidays={code!r} is no code of the holidays package. Give a country, a region or a "
        'market, such as "US", "AU-VIC" or "NYSE"; or a list of dates.'
    )


def _iso_date(day: object) -> str:
    try:
        if isinstance(day, str):  # pandas would guess at the order of 03/04/2021
            day = datetime.datetime.fromisoformat(day)
        if isinstance(day, datetime.date | np.datetime64) and not pd.isna(day):
            return pd.Timestamp(day).date().isoformat()
    except ValueError:
        pass
    raise InputError(f"holidays must be a code or dates such as '2024-12-25', not {day!r}.")


def check_holidays(given: GivenHolidays) -> Holidays:
    # A calendar object of the package fills itself in year by year, so it may look empty.
    if entity := getattr(given, "country", None) or getattr(given, "market", None):
        given = "-".join(filter(None, (entity, getattr(given, "subdiv", None))))
    if isinstance(given, str) and not given[:1].isdigit():
        _published(given, 2020)
        return given
    if given is None:
        return None
    days = given if isinstance(given, Iterable) and not isinstance(given, str) else [given]
    return tuple(sorted(set(map(_iso_date, days)))) or None


def days_covered(wall: pd.DatetimeIndex, timeline: Timeline) -> tuple[np.ndarray, np.ndarray]:
    """Each step's first day, and the day after its last. A week runs from Monday."""
    days, clock = wall.to_numpy().astype("M8[D]"), timeline.clock
    if clock.unit == "month":
        months = days.astype("M8[M]").astype(np.int64)
        if clock.size in (3, 12):  # a quarter or a year, whichever of its months dates it
            months -= months % clock.size
        first, after = ((months + k).astype("M8[M]").astype("M8[D]") for k in (0, clock.size))
        return first, after
    if clock.unit == "week" and not clock.yearly:
        days = days - wall.day_of_week.to_numpy().astype("m8[D]")
    length = {"week": 7 * clock.size, "day": clock.size}.get(clock.unit, 1)
    return days, days + np.timedelta64(length, "D")


def _fitted_days(timeline: Timeline) -> tuple[np.datetime64, np.datetime64]:
    first, after = days_covered(timeline.wall(pd.Index([timeline.first, timeline.last])), timeline)
    return first[0], after[1]


def _dates(
    holidays: str | tuple[str, ...], first: np.datetime64, after: np.datetime64
) -> np.ndarray:
    years = range(pd.Timestamp(first).year, pd.Timestamp(after).year + 1)
    if isinstance(holidays, str):
        dates = np.array([day for year in years for day in _published(holidays, year)], "M8[D]")
    else:
        dates = np.array(holidays, "M8[D]")
    return np.unique(dates[(dates >= first) & (dates < after)])


def fitted_holidays(holidays: Holidays, timeline: Timeline) -> tuple[str, ...]:
    if holidays is None:
        return ()
    timeline.require_times("holidays")
    return tuple(map(str, _dates(holidays, *_fitted_days(timeline))))


def count_holidays(holidays: str | tuple[str, ...], timeline: Timeline, index: pd.Index) -> Floats:
    """1 on a holiday; for steps longer than a day, how many each holds."""
    first, after = days_covered(timeline.wall(index), timeline)
    (start, stop), dates = _fitted_days(timeline), np.array(timeline.holidays, "M8[D]")
    if first.min() < start or after.max() > stop:
        others = _dates(holidays, first.min(), after.max())
        dates = np.union1d(dates, others[(others < start) | (others >= stop)])
    return (np.searchsorted(dates, after) - np.searchsorted(dates, first)).astype(float)
