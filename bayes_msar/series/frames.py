"""Polars and Arrow tables as pandas ones, and a long table as its several series."""

from collections.abc import Hashable, Mapping, Sequence
from contextlib import suppress
from typing import TypeVar, cast

import pandas as pd

from bayes_msar.errors import InputError

Given = TypeVar("Given")
_UNLABELLED = "unlabelled"


def _is_foreign(given: object) -> bool:
    return type(given).__module__.partition(".")[0] in ("polars", "pyarrow")


def _plain(given: object) -> pd.Series | pd.DataFrame:
    if hasattr(given, "collect"):
        return _plain(given.collect())
    if not hasattr(given, "to_pandas"):
        raise InputError(f"A {type(given).__name__} is not a table or a column.")
    return given.to_pandas()


def _as_times(column: pd.Series) -> pd.Series | None:
    """Timestamps, dates, or text in the ISO form, as a CSV reader leaves it."""
    if column.dtype.kind == "M":
        return column
    if column.dtype.kind == "O" and str(next(iter(column.dropna()), ""))[4:5] == "-":
        with suppress(ValueError, TypeError):
            return pd.to_datetime(column.astype(object), format="ISO8601")
    return None


def to_pandas(given: Given, what: str) -> Given | pd.Series | pd.DataFrame:
    """Those tables have no index, so their one column of times becomes it."""
    if isinstance(given, list | tuple) and any(map(_is_foreign, given[:1])):
        return cast(Given, [to_pandas(part, what) for part in given])
    if not _is_foreign(given):
        return given
    table = _plain(given)
    columns = table.items() if table.ndim == 2 else ()
    times = {name: stamps for name, column in columns if (stamps := _as_times(column)) is not None}
    if len(times) > 1:
        raise InputError(f"{what} has several columns of times, {list(times)}. Keep one.")
    for name, stamps in times.items():
        return table.drop(columns=name).set_index(pd.DatetimeIndex(stamps, name=name))
    table.attrs[_UNLABELLED] = isinstance(table.index, pd.RangeIndex)
    return table


def is_labelled(table: object) -> bool:
    return not getattr(table, "attrs", {}).get(_UNLABELLED)


def split_long(
    given: object, by: Hashable, time: Hashable, what: str, needed: Sequence[Hashable] = ()
) -> Mapping[Hashable, pd.DataFrame]:
    """Each series' rows in the order of time, under its value of `by`."""
    table = _plain(given) if _is_foreign(given) else given
    if not isinstance(table, pd.DataFrame):
        raise InputError(f"With by=, {what} must be one long table, with a row a series and time.")
    keys = [name for name in (by, time) if name is not None]
    table = table.reset_index([k for k in keys if k in table.index.names and k not in table])
    for name in (*keys, *needed):
        if list(table.columns).count(name) != 1:
            raise InputError(f"{what} needs one column named {name!r}; it has {list(table)}.")
    for name in keys:
        if (empty := table[name].isna().to_numpy()).any():
            raise InputError(f"{what} has no {name!r} in row {empty.argmax()}.")
    if time is None:
        dated = [name for name in table if name != by and _as_times(table[name]) is not None]
        if len(dated) > 1:
            raise InputError(f"{what} has several columns of times, {dated}. Name one as time=.")
        time = dated[0] if dated else None
    if time is not None:
        stamps = _as_times(table[time])
        table = table.drop(columns=time).set_index(table[time] if stamps is None else stamps)
        table = table if table.index.dtype.kind == "O" else table.sort_index(kind="stable")
    numbered = time is None and table.index.dtype.kind in "iu"  # its rows, and not a series' steps
    groups = dict(iter(table.groupby(by, sort=False, observed=True)))
    parts = {name: rows.drop(columns=by) for name, rows in groups.items()}
    return {name: rows.reset_index(drop=True) if numbered else rows for name, rows in parts.items()}
