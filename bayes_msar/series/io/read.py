"""A user's file as a series on a regular grid."""

import os
import re
import sys
from collections.abc import Sequence
from dataclasses import fields, replace
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

from bayes_msar.errors import InputError, one_of
from bayes_msar.numerics.compiled import Floats
from bayes_msar.series.containers import on_grid
from bayes_msar.series.io.cells import bare, is_missing, listed
from bayes_msar.series.io.flags import flag_columns, without_invalid
from bayes_msar.series.io.numbers import parse_levels, parse_numbers
from bayes_msar.series.io.options import Options
from bayes_msar.series.io.selection import (
    check_one_series,
    check_strays,
    filter_rows,
    in_range,
    names_a_series,
    one_row_a_time,
    resample,
)
from bayes_msar.series.io.source import open_table
from bayes_msar.series.io.table import TEXT, Table, each
from bayes_msar.series.io.time_columns import find_time_columns
from bayes_msar.series.io.time_index import existing_days, make_index, one_frequency
from bayes_msar.series.io.time_parts import Roles
from bayes_msar.series.io.unpack import Source
from bayes_msar.series.io.wide import unfold
from bayes_msar.series.levels import names_levels
from bayes_msar.series.times.clock import regular_grid
from bayes_msar.series.times.index import UnusableIndex, understood

_VALUE_NAMES = ("value", "concentration", "samplemeasurement", "obsvalue")


def read_series(
    source: Source, column: str | None = None, *, quiet: bool = False, **options: Any
) -> pd.Series:
    """Read one series from text, a workbook, Parquet or Stata. Absent rows become gaps.

    What was read and each guess go to standard error, and to `attrs["reading"]`. Where the file
    is ambiguous, an InputError names the option that settles it.

    Args:
        source: A path, an open file, or "-" for standard input.
        column: The values' column, by name or by number from 1. Not needed if there is one.
        quiet: Print nothing.

    Keyword Args:
        time: The column or columns that hold the time.
        where: Keep the rows with these values, such as {"parameter": "o3"}.
        missing: More codes or words that mean a missing value, alone or as a number's mark.
        words: What words among the numbers stand for, such as {"NR": 0} for no rain.
        categorical: Columns whose numbers name levels. After the first, a column of text does too.
        codes: False keeps values such as -999 that look like codes, and those flagged invalid.
        censored: Take values like "<0.5" as "missing", "half" the limit, or the "limit". "bounds"
            reads those limits alone, with NaN elsewhere, to pass as `detection_limit=`.
        duplicates: Settle conflicting rows for one time by the "first", "last" or "mean".
        day_first: Whether 01/02/2024 is the first of February.
        time_format: A strptime format for unusual times.
        timezone: The zone of local times, such as "Europe/Rome".
        decimal, separator, encoding: Override what is detected.
        sheet, table: A workbook's sheet or an archive's file, and which of its tables, from 1.
        frequency: Which rows to take where a table mixes "year", "half", "quarter", "month", "week"
            and "day".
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
    table = filter_rows(open_table(source, settings, [column], []), settings.where or {})
    return [str(value) for value in table.frame[table.find(column)].unique() if value]


def _value_column(table: Table, taken: list[str], guesses: list[str]) -> str:
    frame = table.frame
    kinds = {name: kind for name, kind in table.kinds.items() if name not in taken}
    numeric = [name for name, kind in kinds.items() if kind == "number"]
    if len(numeric) > 1:
        flags = flag_columns(table)
        numeric = [
            name for name in numeric if name not in flags and not names_a_series(name)
        ] or numeric
    numeric = numeric or [
        name for name, kind in kinds.items() if kind == "missing" or len(kinds) == 1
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
    worded = [name for name in kinds if not names_a_series(name) and table.holds_numbers([name])]
    if not numeric and len(worded) == 1:  # reading it will name the word
        return worded[0]
    if not numeric:
        raise InputError(f"No column holds numbers. The columns are {listed(frame.columns)}.")
    hint = " If the file is one column with decimal commas, set --decimal ,"
    raise InputError(
        f"Several columns hold numbers: {listed(table.full_names(numeric), 30)}. Choose one "
        "with column= (--column)." + hint * (numeric == ["column 1", "column 2"])
    )


def _unit(table: Table, frame: pd.DataFrame, name: str) -> str:
    for other in frame.columns:
        if re.fullmatch(r"units?(ofmeasure(ment)?)?", bare(other)) and frame[other].nunique() == 1:
            return str(frame[other].iloc[0])
    suffix = re.search(r"[_ (\[](pp[bmt]|[u\u00b5m]g/?m[3\u00b3])[)\]]?$", name)
    return table.units.get(name, suffix[1] if suffix else "")


def _rows(
    source: Source, columns: list[str | None], options: Options, guesses: list[str]
) -> tuple[Table, Roles, list[str]]:
    """The table with a row a step, the columns of its time, and those of its values."""
    table = open_table(source, options, [str(name) for name in columns if name], guesses)
    table = filter_rows(table, options.where or {})
    if unfolded := unfold(table, columns[0], guesses):
        long, value = unfolded
        added = [name for name in long.frame.columns if name not in table.frame.columns]
        if options.time is not None:
            given = [options.time] if isinstance(options.time, str | int) else list(options.time)
            options = replace(
                options,
                time=[*(table.find(choice) for choice in given if choice != added[0]), added[0]],
            )
        table, columns = long, [value, *columns[1:]]
    names = [None if name is None else table.find(name) for name in columns]
    named = [name for name in names if name]
    if len(set(named)) < len(named):
        raise InputError(f"A column is asked for twice among {listed(named)}.")
    roles = find_time_columns(table, named, options, guesses)
    chosen = [name or _value_column(table, [*roles.values(), *named], guesses) for name in names]
    frame = one_frequency(table.frame, roles, options.frequency, guesses)
    frame = existing_days(frame, roles, options) if unfolded else frame
    return table if frame is table.frame else replace(table, frame=frame), roles, chosen


def _categorical(table: Table, chosen: list[str], options: Options) -> dict[str, pd.Categorical]:
    """The chosen columns that name levels."""
    given = [options.categorical] if isinstance(options.categorical, str) else options.categorical
    named, found = {table.find(name) for name in given}, dict[str, pd.Categorical]()
    for k, name in enumerate(chosen):
        if name in named or (k and table.kinds[name] == "text"):
            column = parse_levels(table.frame[name], options)
            words = not column.categories.isin(list(options.words or ())).any()
            found |= (
                {name: column}
                if name in named or (words and names_levels(pd.Series(column)))
                else {}
            )
    if found and (options.resample or options.duplicates == "mean"):
        raise InputError(f"The column {next(iter(found))!r} names levels, which have no mean.")
    return found


def _read(source: Source, columns: list[str | None], options: Options) -> pd.DataFrame:
    guesses: list[str] = []
    table, roles, chosen = _rows(source, columns, options, guesses)
    frame, when = table.frame, list(roles.values())
    empty = (
        each(frame[chosen[0]].astype(TEXT), is_missing)
        if options.timezone
        else np.zeros(len(frame), bool)
    )
    index = make_index(frame, roles, empty, options, guesses)
    if not (keep := in_range(index, options.start, options.end) & ~(empty & index.isna())).all():
        table, index = replace(table, frame=frame[keep]), index[keep]
    frame = table.frame
    check_one_series(frame.drop(columns=when + chosen), index, options.where or {})
    check_strays(index, frame.index, guesses)
    levels = _categorical(table, chosen, options)

    def numbers(name: str) -> Floats:
        if name in levels:
            return np.where(levels[name].isna(), np.nan, levels[name].codes)
        cells = without_invalid(table, name, when, guesses) if options.codes else frame[name]
        return parse_numbers(cells, table, options, guesses)

    values = pd.DataFrame({table.full_name(name): numbers(name) for name in chosen}, index)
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
    values = pd.DataFrame(on_grid(values.to_numpy(), place, len(grid)), grid, values.columns)
    for name, column in levels.items():
        codes = values[table.full_name(name)].fillna(-1).astype(int)
        values[table.full_name(name)] = pd.Categorical.from_codes(codes, dtype=column.dtype)
    missing = int(values.iloc[:, 0].isna().sum())
    line = (
        f"Read {values.columns[0]!r}: {len(grid)} steps of {clock}, {grid[0]} to {grid[-1]}, "
        f"{missing} missing."
    )
    guessed = "\nAssumed: " + "; ".join(dict.fromkeys(guesses)) + "." if guesses else ""
    values.attrs = {"reading": line + guessed, "unit": _unit(table, frame, chosen[0])}
    values.attrs["units"] = {
        name: _unit(table, frame, series) for name, series in zip(values, chosen, strict=True)
    }
    return values
