"""A user's series, in any container, as recordings on a regular grid."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace
from numbers import Number
from typing import Any

import numpy as np
import pandas as pd
import xarray as xr

from bayes_msar import limits
from bayes_msar.compiled import Floats, Integers
from bayes_msar.errors import InputError, one_of
from bayes_msar.model.clock import Clock, regular_grid

FILLS = ("interpolate", "previous", "mean")


@dataclass(frozen=True, eq=False)
class Recording:
    clock: Clock
    index: pd.Index
    values: Floats
    exog: Floats  # (steps, covariates)
    trials: Floats  # zeros, unless the data are binomial


@dataclass(frozen=True, eq=False)
class Data:
    recordings: tuple[Recording, ...]
    several: bool  # outputs say which recording a row belongs to
    name: str
    unit: str
    covariates: tuple[str, ...]
    notes: tuple[str, ...]
    sources: tuple[str, ...] = ()  # the files that it was read from

    def label(self, transform: str | None = None) -> str:
        """The name with its unit, for an axis or a heading."""
        shown = self.unit and not self.name.lower().endswith(self.unit.lower())
        name = f"{self.name} ({self.unit})" if shown else self.name
        return f"{transform} of {name}" if transform else name

    def place(self, recording: int, step: int) -> str:
        """A step, as a message names it."""
        own = self.recordings[recording]
        label = own.index[step]
        where = f"position {step}" + (f" ({label})" if str(label) != str(step) else "")
        return where + (f" of recording {recording}" if self.several else "")


def _is_recordings(y: Any) -> bool:
    containers = (pd.Series, pd.DataFrame, xr.DataArray, list, tuple)
    return (
        isinstance(y, list | tuple)
        and len(y) > 0
        and all(isinstance(part, containers) or np.ndim(part) > 0 for part in y)
    )


def _as_series(y: Any, what: str) -> pd.Series:
    if isinstance(y, xr.DataArray):
        y = y.squeeze(drop=True) if y.ndim > 1 else y
        if y.ndim != 1:
            raise InputError(f"{what} has the dimensions {y.dims}; select a single series.")
        series = y.to_series()
        series.attrs["unit"] = str(y.attrs.get("units", ""))
        return series
    if isinstance(y, pd.DataFrame):
        if y.shape[1] != 1:
            raise InputError(f"{what} has the columns {list(y.columns)}; pass one of them.")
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


def _on_grid(values: Floats, place: Integers, steps: int) -> Floats:
    out = np.full((steps, *values.shape[1:]), np.nan)
    out[place] = values
    return out


def as_table(table: Any, what: str) -> tuple[pd.DataFrame, bool]:
    """Columns of numbers, and whether they came with an index."""
    if isinstance(table, xr.DataArray | xr.Dataset):
        table = table.to_pandas()
    if isinstance(table, Mapping):
        labelled = all(isinstance(column, pd.Series) for column in table.values())
        return pd.DataFrame(table), labelled
    if isinstance(table, pd.Series):
        table = table.to_frame(name="x0" if table.name is None else table.name)
    if isinstance(table, pd.DataFrame):
        return table.rename(columns=str), True
    try:
        frame = pd.DataFrame(table)
    except ValueError:
        raise InputError(f"{what} must be a table with one row a step.") from None
    return frame.rename(columns="x{}".format), False


def align(
    table: Any, what: str, grid: pd.Index, place: Integers, by_label: bool
) -> tuple[Floats, tuple[str, ...]]:
    """A table's rows on the grid: by label if both sides have labels, else row for row."""
    frame, labelled = as_table(table, what)
    if not frame.columns.is_unique:
        raise InputError(f"{what} has two columns named {frame.columns.value_counts().idxmax()!r}.")
    columns = [as_numbers(frame[name], f"{what} column {name!r}") for name in frame]
    values = np.column_stack(columns) if columns else np.empty((len(frame), 0))
    # A table's default numbering from 0 is no set of labels, unless the series has it too.
    numbered = frame.index.equals(pd.RangeIndex(len(frame)))
    counts_rows = numbered and (len(frame) == len(place) or not isinstance(grid, pd.RangeIndex))
    if labelled and by_label and not counts_rows:
        if not frame.index.is_unique:
            twice = frame.index[frame.index.duplicated()][0]
            raise InputError(f"{what} has more than one row for {twice}.")
        aligned = pd.DataFrame(values, frame.index).reindex(grid)
        if not grid.isin(frame.index).any():
            raise InputError(
                f"{what} is indexed from {frame.index[0]} to {frame.index[-1]}, but is needed "
                f"from {grid[0]} to {grid[-1]}. Give it that index, or pass a plain array."
            )
        return aligned.to_numpy(), tuple(frame.columns)
    if len(values) != len(place):
        raise InputError(f"{what} has {len(values)} rows, but {len(place)} are needed.")
    return _on_grid(values, place, len(grid)), tuple(frame.columns)


def _fill(exog: Floats, method: str) -> Floats:
    frame = pd.DataFrame(exog)
    if method == "mean":
        return frame.fillna(frame.mean()).to_numpy()
    if method == "interpolate":
        frame = frame.interpolate()
    return frame.ffill().bfill().to_numpy()


def _for_each(argument: Any, what: str, count: int, several: bool) -> Sequence[Any]:
    shared = argument is None or isinstance(argument, pd.DataFrame | pd.Series | Number)
    if not several or shared:
        return [argument] * count
    if not isinstance(argument, list | tuple) or len(argument) != count:
        raise InputError(f"With {count} recordings, {what} must be a list of {count} too.")
    return argument


def gather(y: Any, exog: Any = None, trials: Any = None, fill_exog: str | None = None) -> Data:
    """Put a series, or a list of them, on its grid together with its covariates and trials."""
    if fill_exog is not None:
        one_of("fill_exog", fill_exog, FILLS)
    several = _is_recordings(y)
    parts = list(y) if several else [y]
    recordings, notes, sources, covariates = [], [], [], None
    tables = _for_each(exog, "exog", len(parts), several)
    counts = _for_each(trials, "trials", len(parts), several)
    for k, (part, table, count) in enumerate(zip(parts, tables, counts, strict=True)):
        what = f"Recording {k}" if several else "The series"
        series = _as_series(part, what)
        if not 0 < len(series) <= limits.LENGTH:
            size = f"{len(series):,} values, over the limit of {limits.LENGTH:,}"
            raise InputError(f"{what} has {size}." if len(series) else f"{what} is empty.")
        if isinstance(series.index, pd.MultiIndex):
            raise InputError(f"{what} has a MultiIndex. Pass a list with one Series a recording.")
        values = as_numbers(series, what)
        clock, grid, place = regular_grid(series.index)
        if len(grid) > len(place):
            notes.append(f"{what} lacks {len(grid) - len(place)} steps; they count as missing.")
        by_label = isinstance(part, pd.Series | pd.DataFrame | xr.DataArray) and (
            clock.unit != "position" or grid[place].equals(series.index)
        )
        x, names = np.empty((len(grid), 0)), ()
        if table is not None:
            x, names = align(table, "exog", grid, place, by_label)  # type: ignore[assignment]
        covariates = names if covariates is None else covariates
        if set(names) != set(covariates):
            raise InputError(f"exog has the columns {covariates} and, in recording {k}, {names}.")
        x = x[:, [names.index(name) for name in covariates]]
        if fill_exog and (holes := int(np.isnan(x).sum())):
            x = _fill(x, fill_exog)
            notes.append(f"{what} had {holes} missing covariate values, filled by {fill_exog!r}.")
        if count is None or isinstance(count, Number):
            n = np.full(len(grid), count or 0, dtype=float)
        else:
            n = align(count, "trials", grid, place, by_label)[0][:, 0]
        recordings.append(Recording(clock, grid, _on_grid(values, place, len(grid)), x, n))
        sources += [series.attrs["source"]] if "source" in series.attrs else []
        if k == 0:
            name = "y" if series.name is None else str(series.name)
            unit = str(series.attrs.get("unit", ""))
    steps = {str(own.clock) for own in recordings if len(own.index) > 2}
    if len(steps) > 1:
        raise InputError(f"The recordings have different steps: {' and '.join(sorted(steps))}.")
    facts = (tuple(covariates or ()), tuple(notes), tuple(sources))
    return Data(tuple(recordings), several, name, unit, *facts)


def match_covariates(names: tuple[str, ...], count: int, wanted: tuple[str, ...]) -> list[int]:
    """Which columns hold the `wanted` covariates: by name, or in order if either side has none."""
    if names and wanted and set(wanted) <= set(names):
        return [names.index(name) for name in wanted]
    unnamed = tuple(f"x{k}" for k in range(count))
    if count == len(wanted) and (not names or unnamed in (names, wanted)):
        return list(range(count))
    raise InputError(
        f"The model was fitted with the covariates {list(wanted)}, but exog has "
        f"{list(names) or f'{count} columns'}."
    )


def like(data: Data, fitted: Data) -> Data:
    """New data, checked against the data of a fit and with its covariates in the same order."""
    new, old = data.recordings[0], fitted.recordings[0]
    timed = all(own.clock.unit != "position" and len(own.index) > 5 for own in (new, old))
    if timed and str(new.clock) != str(old.clock):
        raise InputError(
            f"The model was fitted to steps of {old.clock}, but the new series has steps of "
            f"{new.clock}. Resample it first."
        )
    columns = match_covariates(data.covariates, len(data.covariates), fitted.covariates)
    recordings = tuple(replace(own, exog=own.exog[:, columns]) for own in data.recordings)
    return replace(data, recordings=recordings, covariates=fitted.covariates)
