"""Find the columns that say when, by their names and by their values."""

import re

import numpy as np
import pandas as pd

from bayes_msar.errors import InputError
from bayes_msar.series.io.cells import bare, key, listed, spellings
from bayes_msar.series.io.options import Options
from bayes_msar.series.io.table import Table, matches
from bayes_msar.series.io.time_parts import (
    YEAR,
    Roles,
    date_parts,
    named_parts,
    numbers_in,
    periods_a_day,
    unpack_numbers,
)

_DATE_NAME = re.compile(r"(date|datum|fecha|timestamp|epoch|unix|yyyymm).*|time(period)?|period|ts")
_MONTHS = (  # as they are written, or by their first days
    r"\d{4}\W?\d\d?|\w+\W\d{4}",
    r"\d{4}\W\d\d?\W0?1( 00:00:00)?",
    r"0?1\W\w+\W\d{4}",
    r"\w+\W0?1\W\d{4}",
)
_TIME_WORD = re.compile(r"date|datum|fecha|time|zeit|period|year|month|week|quarter|day")
_PERIOD = re.compile(r"period|interval|slot|halfhour|quarterhour|^(i?sp|tp|ptu|mtu)$")  # of a day
COUNTERS = ("t", "index", "step", "obs", "n", "no", "id", "row", "day", "week", "hour", "unnamed0")


def _counts(column: pd.Series, strictly: bool) -> bool:
    values = numbers_in(column)
    steps = np.abs(np.diff(np.unique(values) if not strictly else values))
    return len(steps) > 1 and (values % 1 == 0).all() and (steps == 1).mean() > 0.8


def _spells_times(table: Table, name: str) -> bool:
    """Numbers under a date's name; or, under any, those that spell evenly spaced times."""
    said, sample = spellings(name), table.frame[name][:2000]
    if any(map(_DATE_NAME.fullmatch, said)):
        return True
    values = numbers_in(
        sample := sample[~matches(sample, r"\d{4}")] if sample.str.len().median() > 5 else sample
    )
    steps = np.diff(values)[np.diff(values) != 0]
    if said & set(COUNTERS) or len(steps) < 2 or np.isnan(values).any():
        return False
    regular = np.isclose(steps, np.median(steps), rtol=0.05).mean() > 0.6
    monthly = matches(sample, r"\d{8}").all() and max((steps > 0).mean(), (steps < 0).mean()) > 0.9
    # Many things lie between 10,000 and 80,000, so only a name makes them spreadsheet days.
    plain = 10_000 < values.min() < 80_000 and not any(map(_TIME_WORD.search, said))
    return bool(regular or monthly) and not plain and unpack_numbers(sample, []) is not None


def names_months(dates: pd.Series) -> bool:
    return any(dates[:5000].astype(str).str.fullmatch(form).all() for form in _MONTHS)


def _with_clock(table: Table, roles: Roles, names: list[str]) -> Roles:
    """A day takes the nearest time of day after it, unless it has one."""
    parts = named_parts(table, [column for column in names if column not in roles.values()])
    day = list(roles.values())[-1]
    clocks = [
        column for column in names if table.kinds[column] == "clock" or column == parts.get("hour")
    ]
    clocks += [column for column in names if table.kinds[column] == "text" and column == "hour"]
    clocks += [
        column
        for column in names
        if table.kinds[column] == "number"
        and column not in roles.values()
        and _PERIOD.search(key(column))
        if periods_a_day(table.frame[column], table.frame[list(roles.values())])
    ]
    if "date" in roles:
        sample = table.frame[day][:5000].astype(str)
        if sample.str.contains(r"[ T](?:0?[1-9]|[12]\d):\d\d|^\d{10}").any():
            return roles
        if "day" in parts and names_months(sample):
            roles = roles | {"day": parts["day"]}
    elif "hour" in roles or not roles.keys() & {"day", "day of the year"}:
        return roles
    clocks.sort(
        key=lambda column: (table.kinds[column] != "clock", names.index(column) < names.index(day))
    )
    if not clocks:
        return roles
    finer = {
        part: parts[part]
        for part in ("minute", "second")
        if part in parts and clocks[0] == parts.get("hour")
    }
    return roles | {"hour": clocks[0]} | finer


def _asked_for(table: Table, options: Options) -> Roles:
    given = [options.time] if isinstance(options.time, str | int) else list(options.time or ())
    names = [table.find(name) for name in given]
    if len(names) > 1 and not options.time_format:
        parts = date_parts(table, names, asked=True)
        parts = parts and _with_clock(table, parts, names)
        if len(parts) == len(names):
            return parts
        if table.kinds[names[0]] == "number" and matches(table.frame[names[0]], YEAR).all():
            names *= 2  # a year is no date to add an hour to
    if len(names) > 3:
        raise InputError(
            f"Cannot make one time of the columns {listed(given)}. Give --time a date, a time "
            "of day "
            "and a minute, or a year and its finer parts, in that order."
        )
    return dict(zip(("date", "hour", "minute"), names, strict=False))


def find_time_columns(
    table: Table, wanted: list[str], options: Options, guesses: list[str]
) -> Roles:
    """A date, perhaps with a time of day; or a year and its parts; or a counter; or nothing."""
    names = [name for name in table.frame.columns if name not in wanted]
    numeric = [name for name in table.of_kind("number") if name in names]
    if len(numeric) == 1 and not wanted:  # the only numbers are the values
        names.remove(numeric.pop())
    dates = [{"date": name} for name in table.of_kind("date") if name in names]
    packed = [{"date": name} for name in numeric if _spells_times(table, name)]
    parts = date_parts(table, names, asked=False)
    found = [
        _with_clock(table, candidate, names)
        for candidate in (*dates, *[parts] * bool(parts), *packed)
    ]
    clocks = [name for name in table.of_kind("clock") if name in names]
    if options.time is not None:
        roles = _asked_for(table, options)
    elif len(found) > 1:  # the first that tells most rows apart
        counts = [
            len(table.frame[list(candidate.values())].drop_duplicates()) for candidate in found
        ]
        roles = next(
            candidate
            for candidate, count in zip(found, counts, strict=True)
            if count > 0.6 * max(counts)
        )
    elif found:
        roles = found[0]
    elif clocks:
        raise InputError(
            f"Column {clocks[0]!r} has times of day, but no dates were found. Name them with "
            "--time."
        )
    else:
        roles = _last_resort(table, names)
    unused = [
        name for candidate in (*found, named_parts(table, names)) for name in candidate.values()
    ] + clocks
    unused += [
        column
        for column in names
        if table.kinds[column] == "text" and _TIME_WORD.search(key(column))
    ]
    if unused := [column for column in dict.fromkeys(unused) if column not in roles.values()]:
        guesses.append(f"{listed(unused, 6)} may be time, but is not used (--time)")
    if (
        roles
        and options.time is None
        and (unused or "year" in roles or table.kinds[next(iter(roles.values()))] == "number")
    ):
        guesses.append(
            "times from " + ", ".join(f"{name!r} ({part})" for part, name in roles.items())
        )
    return roles


def _last_resort(table: Table, names: list[str]) -> Roles:
    for name in names:  # text under a date's name is read by --time-format or refused
        if table.kinds[name] == "text" and any(map(_DATE_NAME.fullmatch, spellings(name))):
            return {"date": name}
    for name in names if len(table.frame.columns) > 1 else ():
        named, first = bare(name) in COUNTERS, name == table.frame.columns[0]
        if (
            table.kinds[name] == "number"
            and (named or first)
            and _counts(table.frame[name], not named)
        ):
            return {"date": name}
    return {}
