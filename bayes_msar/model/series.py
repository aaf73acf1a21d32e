"""A user's series, in any container, as recordings on a regular grid."""

import re
import warnings
from collections.abc import Sequence
from dataclasses import dataclass, replace
from numbers import Number
from typing import Any

import numpy as np
import pandas as pd
import xarray as xr

from bayes_msar import limits
from bayes_msar.compiled import Floats
from bayes_msar.errors import InputError, one_of, whole_number
from bayes_msar.model.containers import Rows, align, as_numbers, as_series, is_recordings, on_grid
from bayes_msar.times.clock import Clock, regular_grid
from bayes_msar.times.index import UnusableIndex, understood
from bayes_msar.times.zones import zone_name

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


def _usable_index(index: pd.Index, what: str, notes: list[str]) -> pd.Index:
    assumed: list[str] = []
    try:
        usable = understood(index, assumed)
    except UnusableIndex as reason:
        notes.append(
            f"{what} has an index that was not used, as {reason}. Each row counts as one step, so "
            "absent rows would shift the seasons. Convert it with pd.to_datetime, or drop it."
        )
        warnings.warn(notes[-1], stacklevel=2)
        return pd.RangeIndex(len(index))
    if isinstance(usable, pd.DatetimeIndex) and not usable.hasnans:
        zone_name(usable)  # a zone that cannot be saved is refused before there is a fit to lose
    if assumed:
        notes.append(
            f"{what} has an index read thus: {re.sub(r' [(]--.*?[)]', '', '; '.join(assumed))}."
        )
    return usable


def _record(
    y: Any, exog: Any, trials: Any, fill_exog: str | None, what: str, notes: list[str]
) -> tuple[Recording, tuple[str, ...]]:
    """One recording, and the names of its covariates."""
    series = as_series(y, what)
    if not len(series):
        raise InputError(f"{what} is empty.")
    whole_number("The number of values", len(series), 1, limits.LENGTH)
    if isinstance(series.index, pd.MultiIndex):
        raise InputError(f"{what} has a MultiIndex. Pass a list with one Series a recording.")
    values = as_numbers(series, what)
    index = _usable_index(series.index, what, notes)
    clock, grid, place = regular_grid(index)
    if len(grid) > len(place):
        notes.append(f"{what} lacks {len(grid) - len(place)} steps; they count as missing.")
    labels = series.index if isinstance(y, pd.Series | pd.DataFrame | xr.DataArray) else None
    rows = Rows(grid, place, labels)
    x, names = align(np.empty((len(place), 0)) if exog is None else exog, "exog", rows)
    if fill_exog and (holes := int(np.isnan(x).sum())):
        x = _fill(x, fill_exog)
        notes.append(f"{what} had {holes} missing covariate values, filled by {fill_exog!r}.")
    if trials is None or isinstance(trials, Number):
        counts = np.full(len(grid), trials or 0, dtype=float)
    else:
        counts = align(trials, "trials", rows)[0][:, 0]
    return Recording(clock, grid, on_grid(values, place, len(grid)), x, counts), names


def gather(y: Any, exog: Any = None, trials: Any = None, fill_exog: str | None = None) -> Data:
    """Put a series, or a list of them, on its grid together with its covariates and trials."""
    if fill_exog is not None:
        one_of("fill_exog", fill_exog, FILLS)
    several = is_recordings(y)
    parts = list(y) if several else [y]
    tables = _for_each(exog, "exog", len(parts), several)
    counts = _for_each(trials, "trials", len(parts), several)
    notes: list[str] = []
    read = [
        _record(*given, fill_exog, f"Recording {k}" if several else "The series", notes)
        for k, given in enumerate(zip(parts, tables, counts, strict=True))
    ]
    covariates, recordings = read[0][1], []
    for k, (own, names) in enumerate(read):
        if set(names) != set(covariates):
            raise InputError(f"exog has the columns {covariates} and, in recording {k}, {names}.")
        recordings.append(replace(own, exog=own.exog[:, list(map(names.index, covariates))]))
    steps = {str(own.clock) for own in recordings if len(own.index) > 2}
    if len(steps) > 1:
        raise InputError(f"The recordings have different steps: {' and '.join(sorted(steps))}.")
    first = as_series(parts[0], "The series")
    name, unit = "y" if first.name is None else str(first.name), str(first.attrs.get("unit", ""))
    sources = (getattr(part, "attrs", {}).get("source") for part in (*parts, *tables, *counts))
    files = tuple(dict.fromkeys(source for source in sources if isinstance(source, str)))
    return Data(tuple(recordings), several, name, unit, covariates, tuple(notes), files)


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
    sources = tuple(dict.fromkeys(data.sources + fitted.sources))
    return replace(data, recordings=recordings, covariates=fitted.covariates, sources=sources)
