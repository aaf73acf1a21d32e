"""Users' containers (Series, DataArrays, arrays and lists) as columns of floats on a grid."""

from collections.abc import Hashable, Mapping, Sequence
from contextlib import suppress
from numbers import Number
from typing import NamedTuple, TypeAlias

import numpy as np
import pandas as pd
import xarray as xr
from numpy.typing import ArrayLike

from bayes_msar.errors import InputError
from bayes_msar.numerics.compiled import Floats, Integers
from bayes_msar.series.frames import is_labelled, to_pandas
from bayes_msar.series.levels import Levels, expand
from bayes_msar.series.times.index import UnusableIndex, understood

SeriesLike: TypeAlias = pd.Series | pd.DataFrame | xr.DataArray | ArrayLike
Recordings: TypeAlias = SeriesLike | Sequence[SeriesLike]  # one series, or several
TableLike: TypeAlias = Recordings | xr.Dataset | Mapping[Hashable, SeriesLike]


def is_recordings(y: Recordings) -> bool:
    containers = (pd.Series, pd.DataFrame, xr.DataArray, list, tuple)
    return (
        isinstance(y, list | tuple)
        and len(y) > 0
        and all(isinstance(part, containers) or np.ndim(part) > 0 for part in y)
    )


def as_series(y: object, what: str) -> pd.Series:
    if isinstance(y, xr.DataArray):
        y = y.squeeze(drop=True) if y.ndim > 1 else y
        if y.ndim != 1:
            raise InputError(f"{what} has the dimensions {y.dims}; select a single series.")
        series = y.to_series()
        series.attrs["unit"] = str(y.attrs.get("units", ""))
        return series
    if isinstance(y, pd.DataFrame):
        if y.shape[1] != 1:
            raise InputError(
                f"{what} has the columns {list(y.columns)}; pass one of them, or use bm.MSVAR."
            )
        return y.iloc[:, 0]
    if isinstance(y, pd.Series):
        return y
    if isinstance(y, str) or hasattr(y, "__fspath__"):
        raise InputError(f"{what} is text, not numbers. Read a file with bm.read_series first.")
    try:
        array = y if isinstance(y, np.ma.MaskedArray) else np.asarray(y)
    except ValueError:
        raise InputError(f"{what} mixes single numbers and lists.") from None
    if array.ndim == 2 and array.shape[1] == 1:
        array = array[:, 0]
    if array.ndim != 1:
        raise InputError(
            f"{what} must be one series of numbers, or a list of such series; its shape is "
            f"{array.shape}."
        )
    return pd.Series(array)


def as_numbers(series: pd.Series, what: str) -> Floats:
    """Floats, with NaN for missing values. Text and infinities are refused by position."""
    if series.dtype.kind in "mMc":
        raise InputError(f"{what} is not numeric: it holds {series.dtype} values.")
    if series.dtype.kind not in "fiub":
        series = series.astype(object)
        numbers = pd.to_numeric(series, errors="coerce")
        if (bad := (numbers.isna() & series.notna()).to_numpy()).any():
            raise InputError(
                f"{what} is not numeric: {series.iloc[bad.argmax()]!r} at position "
                f"{bad.argmax()}. Replace such entries with numbers, or with NaN if missing."
            )
        series = numbers
    values = series.to_numpy(dtype=float, na_value=np.nan)
    if (infinite := np.abs(values) > 1e100).any():
        at = int(infinite.argmax())
        label = f" ({series.index[at]})" if str(series.index[at]) != str(at) else ""
        raise InputError(
            f"{what} has an infinite or absurdly large value, {values[at]}, at position "
            f"{at}{label}. Correct it, or set it to NaN."
        )
    return values


def on_grid(values: Floats, place: Integers, steps: int) -> Floats:
    out = np.full((steps, *values.shape[1:]), np.nan)
    out[place] = values
    return out


def as_table(table: object, what: str) -> tuple[pd.DataFrame, bool]:
    """Columns of numbers, and whether they came with an index."""
    table = to_pandas(table, what)
    if isinstance(table, xr.DataArray | xr.Dataset):
        table = table.to_pandas()
    if isinstance(table, Mapping):
        labelled = all(isinstance(column, pd.Series) for column in table.values())
        try:
            return as_table(pd.DataFrame(table), what)[0], labelled
        except ValueError:
            raise InputError(f"The columns of {what} must be lists of one length.") from None
    if isinstance(table, pd.Series):
        table = table.to_frame(name="x0" if table.name is None else table.name)
    if isinstance(table, pd.DataFrame):
        return table.set_axis(list(map(str, table.columns)), axis=1), is_labelled(table)
    try:
        frame = pd.DataFrame(table)
    except ValueError:
        raise InputError(f"{what} must be a table with one row a step.") from None
    return frame.rename(columns="x{}".format), False


class Rows(NamedTuple):
    """Where a series' rows lie on its grid."""

    grid: pd.Index
    place: Integers
    labels: pd.Index | None  # as the user gave them; None for a plain array


def _places(index: pd.Index, grid: pd.Index, what: str) -> Integers:
    """Each label's place on the grid, or -1. A date and the period that holds it are one label."""
    periods = [side for side in (index, grid) if isinstance(side, pd.PeriodIndex)]
    dated = [side for side in (index, grid) if isinstance(side, pd.DatetimeIndex)]
    if periods and dated:
        held = dated[0].tz_localize(None).to_period(periods[0].freq)
        if not held.is_unique:
            raise InputError(
                f"{what} and the series are on different steps: one has periods of "
                f"{periods[0].freqstr}, and the other several dates in each. Resample one of them."
            )
        index, grid = (held, grid) if dated[0] is index else (index, held)
    return grid.get_indexer(index)


def align(
    table: object, what: str, rows: Rows, levels: Levels, wanted: Sequence[str] = ()
) -> tuple[Floats, tuple[str, ...]]:
    """A table's rows on the grid: by label if both sides have labels, else row for row."""
    grid, place, labels = rows
    if isinstance(table, Number):
        table, place = np.full(len(grid), table), np.arange(len(grid))
    frame, labelled = as_table(table, what)
    if not frame.columns.is_unique:
        raise InputError(f"{what} has two columns named {frame.columns.value_counts().idxmax()!r}.")
    frame = expand(frame, what, levels, wanted)
    columns = [as_numbers(frame[name], f"{what} column {name!r}") for name in frame]
    values = np.column_stack(columns) if columns else np.empty((len(frame), 0))
    # A table's default numbering from 0 is no set of labels, unless the series has it too.
    index, timed = frame.index, not isinstance(grid, pd.RangeIndex)
    counts_rows = index.equals(pd.RangeIndex(len(frame))) and (len(frame) == len(place) or timed)
    if labelled and labels is not None and not counts_rows and not index.equals(labels):
        if not index.is_unique:
            raise InputError(f"{what} has more than one row for {index[index.duplicated()][0]}.")
        if timed or grid[place].equals(labels):
            with suppress(UnusableIndex):
                index = understood(index, []) if timed else index
            if (found := _places(index, grid, what)).max() < 0:
                raise InputError(
                    f"{what} is indexed from {index[0]} to {index[-1]}, but is needed from "
                    f"{grid[0]} to {grid[-1]}. Give it that index, or pass a plain array."
                )
            return on_grid(values[found >= 0], found[found >= 0], len(grid)), tuple(frame.columns)
        if labels.isin(index).all():  # the grid numbers the steps, so match the user's own labels
            values = values[index.get_indexer(labels)]
    if len(values) != len(place):
        raise InputError(f"{what} has {len(values)} rows, but {len(place)} are needed.")
    return on_grid(values, place, len(grid)), tuple(frame.columns)
