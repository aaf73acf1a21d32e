"""Find the columns that say when, and make an index of them."""

import re

import numpy as np
import pandas as pd

from bayes_msar.errors import InputError
from bayes_msar.io.cells import bare, find_column, listed
from bayes_msar.io.layout import column_kind
from bayes_msar.io.options import Options
from bayes_msar.times.stamps import parse_stamps
from bayes_msar.times.zones import in_zone

_FIELDS = {
    "year": ("year", "yr", "yyyy", "jahr", "anno", "annee", "ano"),
    "quarter": ("quarter", "qtr"),
    "month": ("month", "mon", "mo", "monat", "mese", "mois", "mes"),
    "day": ("day", "dy", "dd", "tag", "giorno", "jour", "dia"),
    "hour": ("hour", "hr", "hh", "stunde", "ora", "heure", "hora", "hourending", "time"),
    "minute": ("minute",),
}
_DATE_NAME = re.compile(r"(date|datum|fecha|timestamp|epoch|unix|yyyymm).*|time(period)?|period|ts")
_COUNTERS = ("t", "index", "step", "obs", "n", "no", "id", "row", "day", "week", "hour", "unnamed0")


def kinds_of(frame: pd.DataFrame) -> dict[str, str]:
    kinds = {}
    for name, column in frame.items():
        present = column if column.dtype.kind == "M" else column[column != ""]
        sample = present.iloc[:: len(present) // 300 + 1]
        kinds[str(name)] = "date" if column.dtype.kind == "M" else column_kind(list(sample))
    return kinds


def _numbers(column: pd.Series) -> np.ndarray:
    return pd.to_numeric(column.str.replace(",", "."), errors="coerce").to_numpy(dtype=float)


def _fields(names: list[str]) -> dict[str, str]:
    found = {field: [n for n in names if bare(n) in words] for field, words in _FIELDS.items()}
    return {field: own[0] for field, own in found.items() if own}


def _counts(column: pd.Series, strictly: bool) -> bool:
    values = _numbers(column)
    steps = np.abs(np.diff(np.unique(values) if not strictly else values))
    return len(steps) > 1 and (values % 1 == 0).all() and (steps == 1).mean() > 0.8


def find_time_columns(frame: pd.DataFrame, wanted: list[str], options: Options) -> list[str]:
    """A date, perhaps with a time of day; or year, month and so on; or a counter; or nothing."""
    if options.time is not None:
        names = [options.time] if isinstance(options.time, str | int) else options.time
        return [find_column(name, frame.columns) for name in names]
    kinds = {name: own for name, own in kinds_of(frame).items() if name not in wanted}
    numeric = [name for name, own in kinds.items() if own == "number"]
    fields = _fields(list(kinds))
    dates = [name for name, own in kinds.items() if own == "date"]
    dates += [name for name in numeric if _DATE_NAME.fullmatch(bare(name))]
    if len(numeric) == 1 and not wanted:  # the only numbers are the values
        dates, fields = [name for name in dates if name not in numeric], {}
    clocks = [name for name, own in kinds.items() if own == "clock"]
    clocks += [
        fields[field] for field in ("hour",) if field in fields and kinds[fields[field]] == "number"
    ]
    if "year" in fields and not any(kinds[name] == "date" for name in dates):
        fields.pop("quarter" if "month" in fields else "", None)
        return list(fields.values())
    if dates:
        date = next((name for name in dates if frame[name].nunique() > 1), dates[0])
        date = dates[0] if clocks and dates[0] not in clocks else date
        clocks = [name for name in clocks if name != date]
        past_midnight = r"[ T](?:0?[1-9]|[12]\d):\d\d"
        if not clocks or frame[date].astype(str).str.contains(past_midnight).any():
            return [date]
        with_minutes = "minute" in fields and kinds[clocks[0]] == "number"
        return [date, clocks[0], fields["minute"]] if with_minutes else [date, clocks[0]]
    if clocks and kinds[clocks[0]] == "clock":
        raise InputError(
            f"Column {clocks[0]!r} has times of day, but no dates were found. "
            "Name them with --time."
        )
    if unread := [n for n, own in kinds.items() if own == "text" and _DATE_NAME.fullmatch(bare(n))]:
        return unread[:1]  # so that it is read by --time-format or refused, and not ignored
    for name in numeric if len(frame.columns) > 1 else ():
        named = bare(name) in _COUNTERS
        if (named or name == frame.columns[0]) and _counts(frame[name], strictly=not named):
            return [name]
    return []


def _clock_text(column: pd.Series) -> pd.Series:
    """Hours 0 to 24, or hhmm numbers, as a time of day."""
    values = _numbers(column)
    if np.isnan(values).any():
        return column
    if values.max() <= 1 and (values % 1).any():  # a spreadsheet's fraction of a day
        values = values * 24
    minutes = values // 100 * 60 + values % 100 if values.max() > 24 else (values * 60).round()
    return pd.Series([f"{int(m) // 60}:{int(m) % 60:02}" for m in minutes], column.index, object)


def _from_numbers(column: pd.Series, guesses: list[str]) -> pd.Series | pd.Index:
    """Text for `parse_stamps` if the numbers spell dates, or else the finished index."""
    values, digits = _numbers(column), column.str.replace(r"\.0+$", "", regex=True)
    low, high, name = values.min(), values.max(), bare(str(column.name))
    month_day = r"(?:1[5-9]|2[01])\d\d(?:0[1-9]|1[0-2])(?:[0-3]\d(?:\d\d){0,3})?"
    if digits.str.fullmatch(month_day).all() and name not in _COUNTERS:
        return (digits.str[:8] + " " + digits.str[8:]).str.strip()
    if 1500 <= low <= high <= 2200 and name not in _COUNTERS:
        months = (values % 1 * 12).round().astype(int) + 1
        return pd.Series(
            [f"{int(y)}-{m}" for y, m in zip(values, months, strict=True)], column.index, object
        )
    if low > 1e8 and high < 1e14:
        guesses.append("times are Unix times")
        return pd.to_datetime(values, unit="ms" if low > 1e11 else "s", utc=True)
    if 10_000 < low <= high < 80_000 and name not in _COUNTERS:
        guesses.append("times are spreadsheet day numbers")
        return pd.to_datetime(values, unit="D", origin="1899-12-30").round("s")
    steps = np.diff(np.unique(values))
    if (values % 1).any():
        values = (values - low) / steps.min()
    if np.abs(values - values.round()).max() > 0.01:
        raise InputError(
            f"Column {column.name!r} does not count regular steps. Choose another with --time."
        )
    return pd.Index(values.round().astype(np.int64))


def make_index(
    frame: pd.DataFrame, columns: list[str], options: Options, guesses: list[str]
) -> pd.Index:
    if not columns:
        guesses.append("no times, so each row is one step")
        return pd.RangeIndex(len(frame))
    fields = _fields(columns)
    cells, rest = frame[columns[0]], columns[1:]
    if "year" in fields and len(columns) > 1 and not options.time_format:
        cells, rest = (
            _from_fields(frame, fields),
            [fields[f] for f in ("hour", "minute") if f in fields],
        )
    elif cells.dtype.kind == "M":
        cells = cells.dt.strftime("%Y-%m-%d").astype(object) if rest else pd.DatetimeIndex(cells)
    elif not options.time_format and not np.isnan(_numbers(cells)).any():
        cells = _from_numbers(cells, guesses)
    if rest and isinstance(cells, pd.DatetimeIndex):
        cells = pd.Series(cells.strftime("%Y-%m-%d"), frame.index, object)
    if isinstance(cells, pd.Series):
        if len(rest) > 2:
            raise InputError(
                f"Cannot make one time of the columns {listed(columns)}. Choose with --time."
            )
        if rest:
            clock = frame[rest[0]] if options.time_format else _clock_text(frame[rest[0]])
            if len(rest) == 2:
                clock = clock.str.removesuffix(":00") + ":" + frame[rest[1]].str.zfill(2)
            clock = clock.str.replace(r"^1(899|900)-\d\d-\d\d ", "", regex=True).replace("", "?")
            cells = cells.str.replace(r"[ T]00:00(:00)?$", "", regex=True) + " " + clock
        how = (options.time_format, options.day_first, bool(options.timezone))
        cells = parse_stamps(cells.rename(" + ".join(columns)), guesses, *how)
    if options.timezone and isinstance(cells, pd.DatetimeIndex):
        cells = in_zone(cells, options.timezone)
    return cells.rename(columns[0] if len(columns) == 1 else "time")


def _from_fields(frame: pd.DataFrame, fields: dict[str, str]) -> pd.Series:
    def text(field: str) -> pd.Series:
        return frame[fields[field]].str.replace(r"\.0+$", "", regex=True)

    if "quarter" in fields:
        return text("year") + "q" + text("quarter").str.lower().str.strip("q")
    if "month" not in fields:
        raise InputError(
            f"The columns {listed(fields.values())} give no month. Choose with --time."
        )
    return (
        text("year")
        + "-"
        + text("month").str.lstrip("M0").where(text("month").str.contains(r"\d"), text("month"))
        + "-"
        + (text("day") if "day" in fields else "1")
    )
