"""Dates from their parts: in columns of their own, or packed into one number."""

import datetime
from collections.abc import Mapping
from itertools import takewhile

import numpy as np
import pandas as pd
import pyarrow as pa

from bayes_msar.numerics.compiled import Floats, Integers
from bayes_msar.series.io.cells import spellings
from bayes_msar.series.io.labels import PER_YEAR, part_of_year
from bayes_msar.series.io.table import Table, as_text, each, matches, plain_numbers
from bayes_msar.series.times.stamps import WEEK

YEAR = r"(1[5-9]|2[01])\d\d(\.0*)?"
Roles = dict[str, str]  # the column of each part of the time
_NAMES = {
    "year": "year yr yy yyyy jahr anno annee ano jaar ar rok isoyear calendaryear",
    "half": "half halfyear semester semestre",
    "quarter": "quarter qtr q quartal trimestre",
    "month": "month mon mo mm mnth monat mese mois mes maand monthnumber",
    "week": "week wk ww weeknumber weekno weekofyear isoweek epiweek woche kw semana semaine",
    "day of the year": "doy dayofyear yday jday julianday julian ddd",
    "day": "day dy dd da tag giorno jour dia dag dayofmonth",
    "hour": "hour hr hh stunde ora heure hora uur hourending he hourbeginning time hhmm hourminute "
    "hourmin hrmin hrmn hm",
    "minute": "minute min mn mi mm minuto",
    "second": "second sec ss",
}
_RANGES = {
    "half": (1, 2),
    "quarter": (1, 4),
    "month": (1, 13),
    "week": (1, 53),
    "day of the year": (1, 366),
}
_RANGES |= {"day": (1, 31), "hour": (0, 25), "minute": (0, 59), "second": (0, 59)}
_SEQUENCES = (("month", "day", "hour", "minute"), ("day of the year", "hour", "minute"))


def numbers_in(column: pd.Series) -> Floats:
    values = plain_numbers(column)
    return plain_numbers(column.str.replace(",", ".")) if np.isnan(values).any() else values


def _fits(part: str, values: Floats) -> bool:
    """A rare bad cell is left for an error to name."""
    low, high = _RANGES[part]
    if part == "hour" and np.nanmax(values, initial=0) > high:  # as hhmm
        values = np.where(values % 100 < 60, values // 100, np.nan)
    return bool(((values >= low) & (values <= high) & (values % 1 == 0)).mean() > 0.95)


def periods_a_day(column: pd.Series, days: pd.DataFrame) -> int | None:
    """48, if it numbers the half hours of these days; and so on. A day may have 25 hours."""
    levels = np.unique(numbers_in(column))
    if not levels[0] <= 1 < 25 < levels[-1] or not (np.diff(levels) == 1).all():
        return None
    if len(days.assign(_=column).drop_duplicates()) < 10 * len(days.drop_duplicates()):
        return None  # it counts the days themselves
    return next((count for count in (48, 96, 144, 288) if levels[-1] <= count * 25 / 24), None)


def _is_labelled(column: pd.Series) -> bool:
    levels = column.unique()[:80].tolist()
    known = sum(part_of_year(level) is not None or level.isdigit() for level in levels)
    return known > 0.9 * len(levels) and not all(map(str.isdigit, levels))


def named_parts(table: Table, names: list[str]) -> Roles:
    """The columns whose names and values agree on what they are."""
    roles: Roles = {}
    for name in names:
        column = table.frame[name]
        if table.kinds[name] in ("text", "missing") and _is_labelled(column):
            roles.setdefault("period", name)
        if table.kinds[name] != "number":
            continue
        said = spellings(name.removesuffix(" #2"))
        for part in (
            part
            for part, words in _NAMES.items()
            if said & set(words.split()) and part not in roles
        ):
            values = numbers_in(column)
            if part == "year":
                fits = matches(column, rf"{YEAR}|\d\d").mean() > 0.95
            elif part == "hour":  # it may be hhmm, or a fraction of a day
                fits = (values <= 2400).mean() > 0.95
            elif part == "day" and not _fits(part, values):
                part, fits = "day of the year", _fits("day of the year", values)
            else:
                after = {"minute": "hour", "second": "minute"}.get(part)
                fits = (
                    _fits(part, values)
                    and (not after or after in roles)
                    and not (said == {"mm"} and part == "month" and "hour" in roles)
                )
            if fits:
                roles.setdefault(part, name)
                break
    return roles


def _steps_through(coarser: Floats, values: Floats) -> bool:
    """Whether the values count on by one step, while the coarser parts stand still."""
    same = (np.diff(coarser, axis=0) == 0).all(axis=1)
    packed = coarser.shape[1] > 1 and np.nanmax(values) > 366 and _fits("hour", values)
    steps = np.diff(values - 40 * (values // 100) * packed)[same]  # hhmm, as minutes
    moves = steps[steps != 0]
    return same.mean() >= 0.45 and len(moves) > 0 and (moves == np.median(moves)).mean() > 0.7


def _by_range(year: Floats, values: Floats) -> str:
    short = ("half", "quarter") if np.ptp(year) else ()
    return next(
        (
            part
            for part in (*short, "month", "week")
            if _fits(part, values) and np.nanmax(values) <= _RANGES[part][1]
        ),
        "day of the year",
    )


def _unnamed_parts(table: Table, year: str, beside: list[str], asked: bool) -> Roles:
    """What the columns next to the year count, judged by their values alone."""
    numeric = list(takewhile(lambda name: table.kinds[name] == "number", beside[:4]))
    years, *values = (numbers_in(table.frame[name]) for name in (year, *numeric))
    for count in range(len(values), 0, -1):
        sequences = (
            [(_by_range(years, values[0]),)]
            if count == 1
            else [sequence[:count] for sequence in _SEQUENCES if len(sequence) >= count]
        )
        counts = asked or _steps_through(
            np.column_stack([years, *values[: count - 1]]), values[count - 1]
        )
        for parts in sequences if counts else ():
            if all(map(_fits, parts, values)):
                return dict(zip(parts, numeric, strict=False))
        if asked:
            break
    return {}


def date_parts(table: Table, names: list[str], asked: bool) -> Roles:
    """A year and its finer parts among these columns, if there is a year."""
    roles = named_parts(table, names)
    if "year" not in roles:
        years = (
            column
            for column in names
            if table.kinds[column] == "number" and column not in roles.values()
        )
        year = next(
            (column for column in years if matches(table.frame[column][:2000], YEAR).all()), None
        )
        if year is None or not (
            asked or (np.diff(numbers_in(table.frame[year])) == 0).mean() >= 0.45
        ):
            return {}
        roles, unnamed = roles | {"year": year}, True
    else:
        unnamed = False
    if "day" in roles and not roles.keys() & {"month", "period"}:
        before = names[names.index(roles["day"]) - 1]
        if before not in roles.values() and _fits("month", numbers_in(table.frame[before])):
            roles["month"] = before
        else:
            roles["day of the year"] = roles.pop("day")
    daily = ("month", "period") if "day" in roles else ()
    finest = next(
        (
            part
            for part in (*daily, "day of the year", "week", "month", "period", "quarter", "half")
            if part in roles
        ),
        None,
    )
    if finest is None:
        at = names.index(roles["year"])
        sides = (names[at + 1 :], names[:at][::-1])
        found = next(
            filter(None, (_unnamed_parts(table, roles["year"], side, asked) for side in sides)), {}
        )
        return {} if unnamed and not found else {"year": roles["year"]} | found
    within = (
        ("day", "hour", "minute", "second") if "day" in roles or finest == "day of the year" else ()
    )
    return {part: roles[part] for part in ("year", finest, *within) if part in roles}


def frequencies(frame: pd.DataFrame, roles: Roles) -> np.ndarray:
    """Each row's, as far as the way that its time is written shows it."""
    out = np.full(len(frame), "day", dtype=object)
    if "period" in roles:
        return each(
            frame[roles["period"]],
            lambda text: (part_of_year(text) or ("month",))[0].replace("season", "month"),
        )
    if "month" in roles:
        return np.where(numbers_in(frame[roles["month"]]) == 13, "year", "month")
    column = frame[roles["date"]] if "date" in roles else None
    if column is None or column.dtype.kind == "M" or column.str.len().min() > 9:
        return out[:1].repeat(len(out))
    for name, pattern in (
        ("month", r"\d{4}[-/ m]{0,2}\d\d?|\d{4}\W*[a-z]{3,}|[a-z]{3,}\W*\d{2,4}|\d\d?[-/]\d{4}"),
        ("year", r"\d{4}([-/ m]{0,2}13)?"),
        ("half", r"\d{4}\W*[sh]\d|[sh]\d\W*\d{4}"),
        ("quarter", r"\d{4}\W*q\d|(q\d|\dq)\W*\d{4}"),
        ("week", rf"\d{{4}}\W*{WEEK}\d\d?"),
    ):
        out[matches(column, f"(?i)(?:{pattern})")] = name
    # Only years stand among other times. Counters, weeks as 202113 and years as 2012-13 do not.
    years = matches(column, YEAR + r"|\d{4}[-/ M]{0,2}13")
    unlike = (
        matches(column, r"\d{1,3}|\d{5}|\d{4}[-/]?(1[4-9]|[2-9]\d|00)").any()
        or ((out == "year") & ~years).any()
    )
    return out[:1].repeat(len(out)) if unlike else out


def _mondays(year: Integers, week: Integers, guesses: list[str]) -> np.ndarray:
    """Week 1 holds 4 January. Weeks start on Monday, unless only Sunday explains a 53rd."""

    def first(year: Integers, shift: int) -> np.ndarray:
        fourth = (year - 1970).astype("M8[Y]").astype("M8[D]").astype(np.int64) + 3
        return fourth - (fourth + 3 + shift) % 7

    fits = [(first(year, k) + 7 * (week - 1) < first(year + 1, k)).all() for k in (0, 1)]
    sunday = int(fits == [False, True])
    guesses.append(
        "weeks are dated by their " + ("Sundays, as in MMWR weeks" if sunday else "Mondays")
    )
    return (first(year, sunday) + 7 * (week - 1)).astype("M8[D]")


def compose(parts: Mapping[str, Floats], guesses: list[str]) -> np.ndarray:
    """Each row's day, or NaT if there is none such."""
    known = np.isfinite(sum(parts.values()))
    for part in parts.keys() & _RANGES.keys():
        known &= (parts[part] >= 1) & (
            parts[part] <= min(_RANGES[part][1], PER_YEAR.get(part, 366))
        )
    whole = {part: np.where(known, values, 1).astype(np.int64) for part, values in parts.items()}
    year = whole["year"]
    if year[known].max(initial=100) < 100:
        year = year + np.where(year + 2000 > datetime.date.today().year + 5, 1900, 2000)
        guesses.append(f"years of two digits run from {year[known].min()} to {year[known].max()}")
    if "week" in whole:
        return np.where(known, _mondays(year, whole["week"], guesses), np.datetime64("NaT", "D"))
    month = sum(
        (whole[part] - 1) * 12 // PER_YEAR[part]
        for part in whole.keys() & PER_YEAR.keys() - {"year"}
    )
    start = (12 * (year - 1970) + month).astype("M8[M]")
    later = whole.get("day", whole.get("day of the year", 1)) - 1
    days = start.astype("M8[D]") + later * np.timedelta64(1, "D")
    unit = "M8[M]" if "day" in whole else "M8[Y]"
    return np.where(
        known & (days.astype(unit) == start.astype(unit)), days, np.datetime64("NaT", "D")
    )


def days_of(frame: pd.DataFrame, roles: Roles, guesses: list[str]) -> np.ndarray:
    parts = {
        part: numbers_in(frame[name])
        for part, name in roles.items()
        if part not in ("period", "hour", "minute", "second")
    }
    if "period" in roles:
        column = frame[roles["period"]]
        frequency, _ = part_of_year(str(column.iloc[0])) or ("month", 0)
        if frequency == "season":
            guesses.append("each season of three months is dated by its middle month")
        numbers = each(
            column,
            lambda text: float(text) if text.isdigit() else (part_of_year(text) or ("", np.nan))[1],
        )
        parts |= {} if frequency == "year" else {frequency: numbers}
    if "month" in parts and (parts["month"] == 13).all():
        del parts["month"]
    return compose(parts, guesses)


def day_text(days: np.ndarray, index: pd.Index) -> pd.Series:
    text = pa.array(days.astype("M8[D]"), from_pandas=True).cast(pa.large_string()).fill_null("")
    return as_text(pd.arrays.ArrowStringArray(text), index)


def unpack_numbers(column: pd.Series, guesses: list[str]) -> pd.Series | pd.DatetimeIndex | None:
    """Numbers that spell times: as text for `parse_stamps`, or as the finished index."""
    values, digits = numbers_in(column), column.str.replace(r"\.0+$", "", regex=True)
    low, high, year = values.min(), values.max(), r"(1[5-9]|2[01])\d\d"
    if matches(digits, year + r"(0[1-9]|1[0-2])([0-3]\d(\d\d){0,3})?").all():
        return (digits.str[:8] + " " + digits.str[8:]).str.strip()
    for part, size, pattern in (
        ("year", 100, "13"),
        ("week", 100, r"[0-5]\d"),
        ("day of the year", 1000, r"[0-3]\d\d"),
        ("quarter", 10, "[1-4]"),
    ):
        if len(values) > 4 and matches(digits, year + pattern).all():
            days = compose({part: values % size} | {"year": values // size}, notes := list[str]())
            if not np.isnat(days).any():
                guesses += [f"{digits.iloc[0]} is a year and its {part}", *notes] * (part != "year")
                return day_text(days, column.index)
    if 1500 <= low <= high <= 2200:
        years, share = np.divmod(values, 1)
        parts = {"month": np.floor(share * 12 + 0.1).clip(0, 11) + 1}
        if matches(column, r"\d{4}[.,](0[1-9]|1[0-2]?)0*").all():
            guesses.append(f"the decimals of {column.name!r} are months")
            parts = {"month": (100 * share).round()}
        elif len(steps := np.diff(np.unique(values))) and np.median(steps) < 0.05:
            starts = (
                np.median(np.abs((share * (length := 365 + (years % 4 == 0)) + 0.5) % 1 - 0.5))
                < 0.25
            )
            parts = {"day of the year": np.floor(share * length + 0.5 * starts) + 1}
        return day_text(compose({"year": years} | parts, guesses), column.index)
    if 1e8 < low <= high < 1e19:
        guesses.append("times are Unix times")
        unit = ("s", "ms", "us", "ns")[int(np.searchsorted([1e11, 1e14, 1e17], low))]
        return pd.to_datetime(values, unit=unit, utc=True)
    if 10_000 < low <= high < 80_000:
        guesses.append("times are spreadsheet day numbers")
        return pd.to_datetime(values, unit="D", origin="1899-12-30").round("s")
    return None
