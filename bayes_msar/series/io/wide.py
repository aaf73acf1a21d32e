"""Tables whose header holds a part of the time: hours, days, months or years across."""

import re
from collections.abc import Iterable, Iterator
from dataclasses import replace
from itertools import product

import numpy as np
import pandas as pd

from bayes_msar.errors import InputError
from bayes_msar.series.io.cells import key, kind
from bayes_msar.series.io.flags import flag_named_for
from bayes_msar.series.io.labels import PER_YEAR, part_of_year, time_label
from bayes_msar.series.io.table import Table, as_text, each, matches
from bayes_msar.series.io.time_columns import names_months
from bayes_msar.series.io.time_parts import YEAR

_NUMBERED = re.compile(r"([a-z]*)[ _.]?(\d{1,2})(?:\.0|:?00(?::00)?|h)? ?([ap]m)?", re.IGNORECASE)
_COUNTS = {
    "hour": [range(24), range(1, 25), range(1, 26), range(1, 49), range(1, 97)],
    "day": [range(1, 32)],
    "month": [range(1, 13)],
}
_PREFIXES = {
    "hour": r"|h|he|hr|hour|ora|hora|heure|v|value|p|sp|period",
    "day": r"|d|day|dia|tag|v|value",
    "month": r"|mes|v|value",
}
Across = tuple[str, dict[str, str]]  # the part of the time, and each column's label for it


def _numbered(names: list[str], stem: str | None) -> Iterator[Across]:
    """Columns such as "H01", or those whose `stem` is the series' name."""
    groups: dict[str, dict[str, int]] = {}
    for name in names:
        if found := _NUMBERED.fullmatch(re.split(r" ?//| / | ?[(\[]", name)[0]):
            number = (
                int(found[2]) % 12 + 12 * (found[3].lower() == "pm") if found[3] else int(found[2])
            )
            groups.setdefault(found[1].lower(), {})[name] = number
    for (prefix, numbers), (part, counts) in product(groups.items(), _COUNTS.items()):
        if (prefix == stem or re.fullmatch(_PREFIXES[part], prefix)) and sorted(
            numbers.values()
        ) in map(list, counts):
            ends_at_zero = list(numbers.values()) == [*range(1, 24), 0]
            yield part, {name: str(number or 24 * ends_at_zero) for name, number in numbers.items()}


def _named(table: Table, stem: str | None) -> Iterator[Across]:
    names = table.of_kind("number", "missing", "text")
    yield from _numbered(names, stem)
    if len(clocks := {name: name for name in names if kind(name) == "clock"}) >= 8:
        last = list(clocks)[-1]
        yield "hour", clocks | {last: "24:00" if re.fullmatch(r"0?0:00(:00)?", last) else last}
    parts = {
        name: in_year for name in names if (in_year := part_of_year(re.split(r" ?//| / ", name)[0]))
    }
    for frequency, mark in (
        ("month", "M"),
        ("season", "M"),
        ("week", "W"),
        ("quarter", "Q"),
        ("half", "S"),
    ):
        labels = {
            name: f"{mark}{label[1]}" for name, label in parts.items() if label[0] == frequency
        }
        if len(set(labels.values())) == len(labels) >= min(PER_YEAR[frequency], 52):
            yield "period", labels
    if len(times := {name: label for name in names if (label := time_label(name))}) >= 4:
        yield "date", times


def _unnamed(table: Table) -> tuple[Across, bool] | None:
    """Without a header: a date and 24 values or 24 pairs with flags, or a year and 12 values."""
    first, *names = table.frame.columns
    if len(names) < 12 or names[0] != "column 2":
        return None
    if table.kinds[first] == "date" and len(names) >= 24:
        if len(names) not in (24, 48):
            raise InputError(
                f"The file has no header, and {len(names)} columns after the date. A row a day "
                "needs 24 hourly values, or 24 pairs of value and flag. Add a header."
            )
        return ("hour", {name: str(k) for k, name in enumerate(names[:: len(names) // 24])}), len(
            names
        ) == 48
    yearly = table.frame[first].is_unique and matches(table.frame[first], YEAR).all()
    months = {name: str(k + 1) for k, name in enumerate(names[:12])}
    return (("month", months), False) if yearly and len(names) <= 13 else None


def _has_coarser_time(table: Table, part: str, labels: dict[str, str]) -> bool:
    """Columns named 1 to 12, or Q1 to Q4, are times only beside a year."""
    if set(labels) & set(table.of_kind("text")) and not table.holds_numbers(labels):
        return False
    others = [name for name in table.frame.columns if name not in labels]
    years = any(
        matches(table.frame[name], YEAR).all() for name in others if table.kinds[name] == "number"
    )
    return years or part not in ("month", "period")


def _row_named(table: Table, wanted: str, labels: dict[str, str]) -> pd.DataFrame:
    """With whole times across, a series is a row, and answers to any of its labels."""
    for name in table.frame.columns.difference(list(labels), sort=False):
        if (chosen := each(table.frame[name], key) == key(wanted)).any():
            return table.frame[chosen]
    return table.frame[[table.find(wanted)]]


def _stem(table: Table, wanted: str | None) -> str | None:
    """The series' name, if no column has it but numbered ones may. Only days count to 31."""
    if wanted is not None and key(wanted) != "value":
        return None if table.matching(wanted) else wanted
    stems = {
        found[1]
        for name in table.frame
        if (found := _NUMBERED.fullmatch(name)) and found[2] == "31"
    }
    stems = {other for other in stems if not re.fullmatch(_PREFIXES["day"], other.lower())}
    return (
        stems.pop()
        if len(stems) == 1 and "day" not in map(key, table.frame) and _is_monthly(table)
        else None
    )


def _is_monthly(table: Table) -> bool:
    dates = table.of_kind("date")
    return bool(dates) and names_months(table.frame[dates[0]])


def unfold(table: Table, wanted: str | None, guesses: list[str]) -> tuple[Table, str] | None:
    """The same data with a row a step, and the column of its values; None if they already are."""
    unnamed, stem = _unnamed(table), _stem(table, wanted)
    named = (
        column for column in _named(table, stem and key(stem)) if _has_coarser_time(table, *column)
    )
    (part, labels), paired = unnamed or (next(named, ("", {})), False)
    asked = [] if wanted is None or key(wanted) == "value" else table.matching(wanted)
    # A column that is asked for is a series of its own, such as each January. One hour is not.
    if not labels or (asked and (part != "hour" or not (unnamed or asked[0] in labels))):
        return None
    frame, names = table.frame, list(table.frame.columns)
    value = stem if stem and key(next(iter(labels))).rstrip("0123456789") == key(stem) else "value"
    if (
        wanted is not None
        and key(wanted) != key(value)
        and key(wanted) != "value"
        and part != "hour"
    ):
        frame = _row_named(table, wanted, labels)
    places = np.array([names.index(name) for name in labels])
    beside = places[-1] + 1 < len(names) and (np.diff(places) == 2).all()
    flags = [names[k + 1] for k in places] if beside else []
    if beside and not paired and all(table.kinds[name] == "number" for name in flags):
        beside = frame[flags].stack().nunique() < 10  # else they are a second quantity
    if not beside and all(by_name := [flag_named_for(name, names) for name in labels]):
        beside, flags = True, list(filter(None, by_name))

    def in_order(columns: Iterable[str]) -> pd.Series:
        return as_text(frame[list(columns)].to_numpy(dtype=object).ravel()).array

    rest = [
        name for name in names if name not in (*labels, *flags) and key(name) not in (part, "value")
    ]
    long = frame[rest].iloc[np.arange(len(frame)).repeat(len(labels))]
    long = long.assign(
        **{part: as_text(list(labels.values()) * len(frame)).array, value: in_order(labels)}
    )
    if beside:
        long["valid" if paired else "flag"] = in_order(flags)
    if paired and not matches(long["valid"], r"-?\d(\.0*)?").all():
        raise InputError("The file's 48 columns are not pairs of value and flag. Add a header.")
    first, *_, last = labels
    what = f"the hours {labels[first]} to {labels[last]}" if part == "hour" else "one series"
    guesses.append(f"the columns {first!r} to {last!r} are {what}")
    return replace(table, frame=long), value
