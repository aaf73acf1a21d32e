"""Tables with one row a day and a column for each hour."""

import re

import numpy as np
import pandas as pd

from bayes_msar.errors import InputError
from bayes_msar.io.time_columns import kinds_of

_HOUR = re.compile(
    r"(?:h|hr|hour|ora|v|value)?[ _.]?(\d{1,2})(?::?00(?::00)?|h)? ?([ap]m)?", re.IGNORECASE
)


def _named_hours(names: list[str]) -> dict[str, int] | None:
    groups: dict[str, dict[str, int]] = {}
    for name in names:
        if found := _HOUR.fullmatch(name):
            hour = (
                int(found[1]) % 12 + 12 * (found[2].lower() == "pm") if found[2] else int(found[1])
            )
            groups.setdefault(name[: found.start(1)].lower(), {})[name] = hour
    for hours in groups.values():
        if sorted(hours.values()) in (list(range(24)), list(range(1, 25))):
            if list(hours.values()) == [*range(1, 24), 0]:  # ends at 00:00
                hours[list(hours)[-1]] = 24
            return hours
    return None


def unstack_hours(frame: pd.DataFrame, guesses: list[str]) -> pd.DataFrame | None:
    """The same data with a row an hour, in the columns "hour" and "value"; None if not wide."""
    names = list(frame.columns)
    if len(names) < 25:
        return None
    hours, flags = _named_hours(names), {}
    if hours is None:
        if names[1] != "column 2" or kinds_of(frame.iloc[:, :1])[names[0]] != "date":
            return None
        if len(names) not in (25, 49):
            raise InputError(
                f"The file has no header, and {len(names) - 1} columns after the date. A row a day "
                "needs 24 hourly values, or 24 pairs of value and flag. Add a header."
            )
        paired = len(names) == 49
        hours = {name: hour for hour, name in enumerate(names[1 :: 1 + paired])}
        flags = dict(zip(names[1::2], names[2::2], strict=True)) if paired else {}
    parts = []
    for name, hour in hours.items():
        value = frame[name]
        if flags:
            flag = pd.to_numeric(frame[flags[name]], errors="coerce")
            if flag.isna().any() or (flag % 1 != 0).any() or flag.abs().max() > 9:
                raise InputError(
                    "The file's 48 columns are not pairs of value and flag. Add a header."
                )
            value = value.where(flag > 0, "")
        rest = frame.drop(columns=[*hours, *flags.values()])
        parts.append(
            rest.assign(hour=np.array([f"{hour}:00"] * len(rest), dtype=object), value=value)
        )
    first = min(hours.values())
    guesses.append(
        f"a row a day, with hours {first} to {first + 23}"
        + "; flags below 1 are missing" * bool(flags)
    )
    return pd.concat(parts).sort_index(kind="stable").astype(object)
