"""A user's file as a series on a regular grid."""

import os
import re
import sys
from collections.abc import Sequence
from dataclasses import fields, replace
from pathlib import Path
from typing import Any

import pandas as pd

from bayes_msar.errors import InputError, one_of
from bayes_msar.io.cells import bare, find_column, listed
from bayes_msar.io.layout import Table
from bayes_msar.io.numbers import parse_numbers
from bayes_msar.io.options import Options
from bayes_msar.io.selection import (
    check_one_series,
    filter_rows,
    in_range,
    one_row_a_time,
    resample,
)
from bayes_msar.io.source import Source, open_table
from bayes_msar.io.time_columns import find_time_columns, kinds_of, make_index
from bayes_msar.io.wide import unstack_hours
from bayes_msar.times.clock import regular_grid
from bayes_msar.times.index import UnusableIndex, understood

_VALUE_NAMES = ("value", "concentration", "samplemeasurement", "obsvalue")


def read_series(
    source: Source, column: str | None = None, *, quiet: bool = False, **options: Any
) -> pd.Series:
    """Read one series from CSV, TSV, xlsx or Parquet. Absent rows become gaps.

    What was read and each guess go to standard error, and to `attrs["reading"]`. Where the file
    is ambiguous, an InputError names the option that settles it.

    Args:
        source: A path, an open file, or "-" for standard input.
        column: The values' column, by name or by number from 1. Not needed if there is one.
        quiet: Print nothing.

    Keyword Args:
        time: The column or columns that hold the time.
        where: Keep the rows with these values, such as {"parameter": "o3"}.
        missing: More codes or words that mean a missing value.
        codes: False keeps values such as -999 that look like codes.
        censored: Take values like "<0.5" as "missing", "half" the limit, or the "limit". "bounds"
            reads those limits alone, with NaN elsewhere, to pass as `detection_limit=`.
        duplicates: Settle conflicting rows for one time by the "first", "last" or "mean".
        day_first: Whether 01/02/2024 is the first of February.
        time_format: A strptime format for unusual times.
        timezone: The zone of local times, such as "Europe/Rome".
        decimal, separator, encoding, sheet: Override what is detected.
        start, end: A range of dates, both ends included.
        resample: Take means by "hour", "day", "week", "month" or any pandas frequency.
        coverage: The share of a period's values that its mean needs; 0.75 by default.
    """
    return read_table(source, [column], quiet=quiet, **options).iloc[:, 0]


def read_table(
    source: Source, columns: Sequence[str | None], *, quiet: bool = False, **options: Any
) -> pd.DataFrame:
    """Read several columns on one grid, such as a series and its covariates.

    The options are those of `read_series`.
    """
    for name in options:
        one_of("An option", name, [field.name for field in fields(Options)])
    wanted: list[str | None] = [columns] if isinstance(columns, str) else list(columns)
    is_path = isinstance(source, str | os.PathLike) and str(source) != "-"
    try:
        values = _read(source, wanted, Options(**options))
    except InputError as error:
        if not is_path or str(source) in str(error):
            raise
        raise InputError(f"{Path(str(source)).name}: {error}") from None
    if is_path:
        values.attrs["source"] = str(Path(str(source)).expanduser().resolve())
    if not quiet:
        print(values.attrs["reading"], file=sys.stderr)
    return values


def group_values(source: Source, column: str, **options: Any) -> list[str]:
    """The distinct values of a column, such as a file's stations."""
    settings = Options(**options)
    frame = filter_rows(open_table(source, settings, [column], []).frame, settings.where or {})
    return [str(value) for value in frame[find_column(column, frame.columns)].unique() if value]


def _value_column(frame: pd.DataFrame, taken: list[str], guesses: list[str]) -> str:
    kinds = {name: own for name, own in kinds_of(frame).items() if name not in taken}
    numeric = [name for name, own in kinds.items() if own == "number"]
    numeric = numeric or [
        name for name, own in kinds.items() if own == "missing" or len(kinds) == 1
    ]
    if len(numeric) == 1:
        return numeric[0]
    counter = (
        [name for name in numeric if bare(name) in ("column1", "unnamed0", "index")]
        if taken
        else []
    )
    varied = [name for name in numeric if frame[name].nunique() > 1 and name not in counter]
    for choice in ([name for name in numeric if bare(name) in _VALUE_NAMES], varied):
        if len(choice) == 1:
            guesses.append(f"the values are in {choice[0]!r} (--column)")
            return choice[0]
    if not numeric:
        raise InputError(f"No column holds numbers. The columns are {listed(frame.columns)}.")
    hint = " If the file is one column with decimal commas, set --decimal ,"
    raise InputError(
        f"Several columns hold numbers: {listed(numeric, 30)}. Choose one with column= (--column)."
        + hint * (numeric == ["column 1", "column 2"])
    )


def _unit(table: Table, frame: pd.DataFrame, name: str) -> str:
    for other in frame.columns:
        if re.fullmatch(r"units?(ofmeasure(ment)?)?", bare(other)) and frame[other].nunique() == 1:
            return str(frame[other].iloc[0])
    suffix = re.search(r"[_ (\[](pp[bmt]|[u\u00b5m]g/?m[3\u00b3])[)\]]?$", name)
    return table.units.get(name, suffix[1] if suffix else "")


def _read(source: Source, columns: list[str | None], options: Options) -> pd.DataFrame:
    guesses: list[str] = []
    table = open_table(source, options, [str(name) for name in columns if name], guesses)
    frame = filter_rows(table.frame, options.where or {})
    if (long := unstack_hours(frame, guesses)) is not None:
        frame, columns = long, ["value", *columns[1:]]
        if isinstance(options.time, str):
            options = replace(options, time=[options.time, "hour"])
    names = [None if name is None else find_column(name, frame.columns) for name in columns]
    named = [name for name in names if name]
    if len(set(named)) < len(named):
        raise InputError(f"A column is asked for twice among {listed(named)}.")
    when = find_time_columns(frame, named, options)
    chosen = [name or _value_column(frame, when + named, guesses) for name in names]
    if options.time is None and sum(own == "date" for own in kinds_of(frame).values()) > 1:
        guesses.append(f"times from {listed(when)} (--time)")
    index = make_index(frame, when, options, guesses)
    keep = in_range(index, options.start, options.end)
    frame, index = frame[keep], index[keep]
    check_one_series(frame.drop(columns=when + chosen), index)
    numbers = {name: parse_numbers(frame[name], table, options, guesses) for name in chosen}
    values = pd.DataFrame(numbers, index)
    for name in frame.columns.difference(chosen):
        if bare(name) == "validity" and options.codes:
            invalid = (pd.to_numeric(frame[name], errors="coerce") < 0).to_numpy()
            values.loc[invalid, chosen[0]] = float("nan")
            guesses += [f"{invalid.sum()} value(s) flagged invalid are missing"] * bool(
                invalid.any()
            )
    values = one_row_a_time(values, frame.index, options.duplicates, guesses)
    if not values.index.is_monotonic_increasing:
        guesses.append("rows sorted by time")
        values = values.sort_index()
    if options.resample:
        values = resample(values, options, guesses)
    try:
        understood(values.index, guesses)
    except UnusableIndex as reason:
        guesses.append(f"{listed(when)} is not used as time, as {reason}; each row is one step")
        values = values.reset_index(drop=True)
    clock, grid, place = regular_grid(values.index)
    if len(grid) > len(place):
        guesses.append(f"{len(grid) - len(place)} absent row(s) are gaps")
    values = values.set_axis(grid[place]).reindex(grid)
    missing = int(values.iloc[:, 0].isna().sum())
    line = (
        f"Read {chosen[0]!r}: {len(grid)} steps of {clock}, {grid[0]} to {grid[-1]}, "
        f"{missing} missing."
    )
    guessed = "\nAssumed: " + "; ".join(dict.fromkeys(guesses)) + "." if guesses else ""
    values.attrs = {"reading": line + guessed, "unit": _unit(table, frame, chosen[0])}
    values.attrs["units"] = {
        name: _unit(table, frame, own) for name, own in zip(values, chosen, strict=True)
    }
    return values
