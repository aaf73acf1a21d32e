"""An index from the columns that say when."""

import re
from contextlib import suppress

import numpy as np
import pandas as pd

from bayes_msar.errors import InputError
from bayes_msar.numerics.compiled import Flags, Floats
from bayes_msar.series.io.cells import bare
from bayes_msar.series.io.options import Options
from bayes_msar.series.io.table import as_text, each, equals, matches
from bayes_msar.series.io.time_columns import COUNTERS
from bayes_msar.series.io.time_parts import (
    Roles,
    compose,
    day_text,
    days_of,
    frequencies,
    numbers_in,
    periods_a_day,
    unpack_numbers,
)
from bayes_msar.series.times.stamps import parse_stamps
from bayes_msar.series.times.zones import find_zone, in_zone, localised


def one_frequency(
    frame: pd.DataFrame, roles: Roles, wanted: str | None, guesses: list[str]
) -> pd.DataFrame:
    """Of yearly, quarterly and monthly rows in one table: those that are wanted, or the most."""
    each_row = frequencies(frame, roles)
    if (each_row == each_row[0]).all() and wanted in (None, each_row[0]):
        return frame
    counts = pd.Series(each_row).value_counts()
    chosen = wanted or counts.index[0]
    if chosen not in counts:
        raise InputError(f"No row is marked as a {chosen}. To take means, use --resample {chosen}.")
    for other, count in counts.drop(chosen).items() if wanted is None else ():
        guesses.append(f"{count} row(s) by {other} are left out (--frequency {other} reads them)")
    return frame[each_row == chosen]


def _counted(column: pd.Series) -> pd.Index:
    values = numbers_in(column)
    if (values % 1).any():
        values = (values - values.min()) / np.diff(np.unique(values)).min(initial=np.inf)
    if np.abs(values - values.round()).max() > 0.01:
        raise InputError(
            f"Column {column.name!r} does not count regular steps. Choose another with --time."
        )
    return pd.Index(values.round().astype(np.int64))


def _days(
    frame: pd.DataFrame, roles: Roles, options: Options, guesses: list[str]
) -> pd.Series | pd.Index:
    """Text for `parse_stamps`, or the finished index."""
    if "year" in roles and options.time_format and len(roles) == 1:
        return frame[roles["year"]]
    if "year" in roles:
        text = day_text(days_of(frame, roles, guesses), frame.index)
        if (bad := equals(text, "")).any():  # shown as they were written
            text[bad] = frame[list(roles.values())][bad].agg(", ".join, axis=1).to_numpy()
        return text
    cells = frame[roles["date"]]
    if cells.dtype.kind == "M":
        return pd.DatetimeIndex(cells)
    numeric = not options.time_format and not np.isnan(numbers_in(cells[:50])).any()
    if numeric and not np.isnan(numbers_in(cells)).any():
        spelt = (
            None
            if bare(roles["date"]) in COUNTERS and cells.str.len().min() < 6
            else unpack_numbers(cells, guesses)
        )
        cells = _counted(cells) if spelt is None else spelt
    elif (
        not options.time_format
        and matches(cells[:1], r"\d{4}[-/ M]{0,2}13").all()
        and matches(cells, r"\d{4}[-/ M]{0,2}13").all()
    ):
        cells = cells.str[:4]
    if "day" not in roles:
        return cells
    months = parse_stamps(cells.rename(roles["date"]), guesses)
    parts = {"year": months.year, "month": months.month, "day": numbers_in(frame[roles["day"]])}
    return day_text(
        compose({part: np.asarray(column, float) for part, column in parts.items()}, guesses),
        frame.index,
    )


def existing_days(frame: pd.DataFrame, roles: Roles, options: Options) -> pd.DataFrame:
    """A table with days across has cells for 30 February too."""
    if "day" not in roles or not isinstance(days := _days(frame, roles, options, []), pd.Series):
        return frame
    return frame[matches(days, r"\d{4}-\d\d-\d\d") | (numbers_in(frame[roles["day"]]) <= 28)]


def _hours(column: pd.Series) -> Floats:
    """Numbers of hours, hhmm, or a spreadsheet's fractions of a day; NaN if they are not."""
    values = each(
        column,
        lambda text: (
            float(found[1])
            if (found := re.fullmatch(r"(?:HE?)? ?(\d*\.?\d+) ?[*ABX]?", text.replace(",", ".")))
            else np.nan
        ),
    )
    if values.max() <= 1 and (values % 1).any():
        return values * 24
    return values // 100 + values % 100 / 60 if values.max() > 25 else values


def _clock(frame: pd.DataFrame, roles: Roles, literal: bool) -> pd.Series:
    """Each time of day, as text."""
    cells, hours = frame[roles["hour"]], _hours(frame[roles["hour"]])
    if not literal and not np.isnan(hours).any():
        minutes = pd.Series((np.minimum(hours, 24) * 60).round().astype(int))
        cells = as_text(
            each(minutes, lambda minutes: "{:02}:{:02}".format(*divmod(int(minutes), 60))),
            frame.index,
        )
    if "minute" in roles:
        cells = cells.str.removesuffix(":00") + ":" + frame[roles["minute"]].str.zfill(2)
    if "second" in roles:
        cells = cells + ":" + frame[roles["second"]].str.zfill(2)

    def tidy(cell: str) -> str:
        """A workbook's time cell of 1 is 24:00, and shows as its first date."""
        cell = re.sub(r"^(1900-01-01|1899-12-31)( 00:00:00)?$", "24:00", cell)
        return re.sub(r"^1(899|900)-\d\d-\d\d |(?<=\d) ?(\*|DST)$", "", cell) or "?"

    return as_text(each(cells, tidy), frame.index)


def _hours_since_midnight(
    wall: pd.DatetimeIndex, hours: Floats, zone: str | None, name: str
) -> pd.DatetimeIndex:
    """Markets number a day's hours from 1 to 23, 24 or 25. This gives the time that each ends."""
    if zone is None:
        if hours.max() == 25:
            raise InputError(
                f"Column {name!r} has a 25th hour, as when the clocks go back. Give timezone= "
                "(--timezone)."
            )
        return wall
    hour = pd.Timedelta(hours=1)
    days = (wall - pd.to_timedelta(np.minimum(hours, 24), "h")).normalize()
    starts, stops = (localised(days + pd.Timedelta(days=k), find_zone(zone)) for k in (0, 1))
    last = pd.Series(hours).groupby(days).transform("max").to_numpy()
    ends = (starts + pd.to_timedelta(hours - 1, "h")).tz_localize(None) + hour
    return wall.where((last == 24) | (last != (stops - starts) / hour), ends.as_unit(wall.unit))


def _period_starts(
    days: pd.DatetimeIndex, column: pd.Series, count: int, zone: str | None, guesses: list[str]
) -> pd.DatetimeIndex:
    """A market numbers its periods from local midnight, so a change of the clocks changes their
    number. Where such a day has the usual number, they follow the wall clock."""
    numbers, step = numbers_in(column), pd.Timedelta(days=1) / count
    numbers = numbers - numbers.min()
    last = pd.Series(numbers + 1).groupby(days).transform("max").to_numpy()
    guesses.append(
        f"{column.name!r} counts periods of {1440 // count} minutes, dated at their start"
    )
    wall = (days + pd.to_timedelta(numbers * step.seconds, "s")).as_unit(days.unit)
    odd = (last > count) | ((last == count * 23 // 24) & (days < days.max()))
    if not odd.any():
        return wall
    if zone is None:
        raise InputError(
            f"Column {column.name!r} has {last[odd][0]:.0f} periods on {days[odd][0]:%Y-%m-%d}, as "
            "when the clocks change. Give timezone= (--timezone), or UTC if they do not."
        )
    return localised(days, find_zone(zone)) + (wall - days)


def make_index(
    frame: pd.DataFrame, roles: Roles, empty: Flags, options: Options, guesses: list[str]
) -> pd.Index:
    """An `empty` row for a time that never was gets NaT."""
    if not roles:
        guesses.append("no times, so each row is one step")
        return pd.RangeIndex(len(frame))
    cells, columns = _days(frame, roles, options, guesses), list(roles.values())
    if "hour" in roles and isinstance(cells, pd.DatetimeIndex):
        cells = day_text(cells.tz_localize(None).to_numpy(), frame.index)
    days = frame[[name for part, name in roles.items() if part != "hour"]]
    count = periods_a_day(frame[roles["hour"]], days) if "hour" in roles else None
    if isinstance(cells, pd.Series) and count:
        how = (options.time_format, options.day_first, False)
        dates = parse_stamps(cells.rename(columns[0]), guesses, *how).tz_localize(None).normalize()
        cells = _period_starts(dates, frame[roles["hour"]], count, options.timezone, guesses)
    elif isinstance(cells, pd.Series):
        if "hour" in roles:
            dates = cells.str.replace(r"[ T]00:00(:00)?$", "", regex=True)
            cells = dates + " " + _clock(frame, roles, bool(options.time_format)).array
        how = (options.time_format, options.day_first, bool(options.timezone))
        cells = parse_stamps(cells.rename(" + ".join(columns)), guesses, *how)
        hours = (
            _hours(frame[roles["hour"]])
            if "hour" in roles and "minute" not in roles
            else np.zeros(1)
        )
        if hours.min() == 1 and not (hours % 1).any() and cells.tz is None:
            cells = _hours_since_midnight(cells, hours, options.timezone, roles["hour"])
    elif "hour" in roles:  # numbered days, and their hours
        step = 60 * np.diff(np.unique(hours := _hours(frame[roles["hour"]]))).min(initial=1)
        cells = _counted(
            as_text(((cells * 24 + hours) * 60 / step).round().astype(str)).rename(columns[0])
        )
    if options.timezone and isinstance(cells, pd.DatetimeIndex):
        cells = in_zone(cells, options.timezone, empty, guesses)
    if isinstance(cells, pd.DatetimeIndex) and pd.to_datetime(["2000"]).unit == "ns":
        with suppress(ValueError):  # pandas 2 takes the same times in two units as unequal
            cells = cells.as_unit("ns")
    return cells.rename(columns[0] if len(columns) == 1 else "time")
