"""A user's series, in any container, as recordings on a regular grid."""

from __future__ import annotations

import re
import warnings
from collections.abc import Mapping, Sequence, Sized
from dataclasses import dataclass, field, replace
from itertools import chain, product
from numbers import Number
from typing import TypedDict, Unpack

import numpy as np
import pandas as pd
import xarray as xr

from bayes_msar import limits
from bayes_msar.errors import InputError, one_of, whole_number
from bayes_msar.numerics.compiled import Flags, Floats
from bayes_msar.series.containers import (
    Recordings,
    Rows,
    TableLike,
    align,
    as_numbers,
    as_series,
    as_table,
    is_recordings,
    on_grid,
)
from bayes_msar.series.deterministic.timeline import Timeline
from bayes_msar.series.frames import is_labelled, to_pandas
from bayes_msar.series.levels import Levels, find_levels
from bayes_msar.series.several import Name, as_frame, is_tables, match_series
from bayes_msar.series.times.clock import Clock, days_of, regular_grid
from bayes_msar.series.times.closed import is_closed
from bayes_msar.series.times.index import UnusableIndex, understood
from bayes_msar.series.times.zones import zone_name

FILLS = ("interpolate", "previous", "mean")
_COVARIATES = ("exog", "transition_exog")
# How many could have been counted. Each is one column, and is taken to go on if it never changed.
SIZES = {
    "trials": "The binomial family, and no other model, needs trials=.",
    "exposure": "exposure= is for the Poisson, negative binomial and zero-inflated families. A fit "
    "that had it needs it for new data too, and no other does.",
}


class Companions(TypedDict, total=False):
    """What is known at each step besides the series itself. Forecasts take its future values."""

    exog: TableLike | None
    trials: TableLike | None
    exposure: TableLike | None
    transition_exog: TableLike | None
    detection_limit: TableLike | None


@dataclass(frozen=True, eq=False)
class Recording:
    clock: Clock
    index: pd.Index
    values: Floats  # with a column each, for several series
    companions: Mapping[str, Floats]  # those that were given, each (steps, columns)
    limits: Floats | None = None  # of the values known only to be at or below one; else NaN
    labelled: bool = True  # it came with an index, and not as a plain array

    def companion(self, name: str) -> Floats:
        return self.companions.get(name, np.empty((len(self.values), 0)))

    @property
    def complete(self) -> Flags:
        """The steps at which every series is observed."""
        return ~np.isnan(self.values.reshape(len(self.values), -1).sum(axis=1))

    def is_closed(self, index: pd.Index) -> Flags:
        """Which of these steps are at times when the series is never observed."""
        return is_closed(self.clock, self.index, self.complete, index)

    def part(self, steps: slice | Flags) -> Recording:
        companions = {name: table[steps] for name, table in self.companions.items()}
        limits = None if self.limits is None else self.limits[steps]
        return Recording(
            self.clock, self.index[steps], self.values[steps], companions, limits, self.labelled
        )


@dataclass(frozen=True, eq=False)
class Data:
    """All that a verb was told about the data."""

    recordings: tuple[Recording, ...]
    several: bool  # outputs say which recording a row belongs to
    name: str
    unit: str
    columns: Mapping[str, tuple[str, ...]]  # each companion's
    notes: tuple[str, ...]
    sources: tuple[str, ...]  # the files that it was read from
    presample: int | None  # None leaves it to the model
    zeros: tuple[float, ...] = ()  # what each series' zeros count as; new data keep a fit's
    zero_cuts: tuple[float, ...] = ()  # under which each series' draws are zeros; likewise
    series: tuple[Name, ...] = ()  # if the values have a column each
    units: tuple[str, ...] = ()
    levels: Levels = field(default_factory=dict)  # of each categorical covariate or driver
    timeline: Timeline | None = None  # of a trend, cycles and holidays; new data keep a fit's
    lead: int = 0  # steps that go unscored after the first value, so that rival models score alike
    regime_names: tuple[str, ...] = ()  # from a fit's prior; new data keep them
    fitted: tuple[Recording, ...] = ()  # for new data, those of the fit. A file does not keep them.

    @property
    def marginals(self) -> tuple[Data, ...]:
        """Each series alone."""
        return tuple(
            replace(
                self,
                recordings=tuple(
                    replace(recording, values=recording.values[:, k])
                    for recording in self.recordings
                ),
                name=str(name),
                unit=self.units[k],
                zeros=self.zeros[k : k + 1],
                zero_cuts=self.zero_cuts[k : k + 1],
                series=(),
                units=(),
            )
            for k, name in enumerate(self.series)
        ) or (self,)

    @property
    def names(self) -> tuple[Name, ...]:
        return self.series or (self.name,)

    @property
    def values(self) -> Floats:
        return np.concatenate([recording.values for recording in self.recordings])

    @property
    def limits(self) -> Floats:
        return np.concatenate(
            [
                recording.values * np.nan if recording.limits is None else recording.limits
                for recording in self.recordings
            ]
        )

    def companion(self, name: str) -> Floats:
        return np.concatenate([recording.companion(name) for recording in self.recordings])

    @property
    def is_censored(self) -> bool:
        return any(recording.limits is not None for recording in self.recordings)

    @property
    def covariates(self) -> tuple[str, ...]:
        return self.columns.get("exog", ())

    def label(self, transform: str | None = None) -> str:
        """The name with its unit, for an axis or a heading."""
        shown = self.unit and not self.name.lower().endswith(self.unit.lower())
        name = f"{self.name} ({self.unit})" if shown else self.name
        return f"{transform} of {name}" if transform else name

    def place(self, recording: int, step: int) -> str:
        """A step, as a message names it."""
        chosen = self.recordings[recording]
        label = chosen.index[step]
        where = f"position {step}" + (f" ({label})" if str(label) != str(step) else "")
        return where + (f" of recording {recording}" if self.several else "")


def fill(exog: Floats, method: str, steps: Flags | None = None) -> Floats:
    """Fill the missing covariates at these steps, or at all."""
    frame = pd.DataFrame(exog)
    if method == "mean":
        frame = frame.fillna(frame.mean())
    elif method == "interpolate":
        frame = frame.interpolate()
    filled = frame.ffill().bfill().to_numpy()
    return filled if steps is None else np.where(steps[:, None], filled, exog)


def _shut(clock: Clock, grid: pd.Index, values: Floats) -> Flags:
    """The steps that a covariate need not cover: market holidays, and closed hours and days."""
    missing = np.isnan(np.fmax.reduce(values.reshape(len(grid), -1), axis=1))
    return missing if clock.unit == "trading day" else is_closed(clock, grid, ~missing, grid)


def _for_each(argument: object, what: str, count: int, several: bool) -> Sequence[object]:
    if not several or isinstance(argument, pd.DataFrame | pd.Series | Number):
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


def _censor(values: Floats, limit: Floats, what: str) -> tuple[Floats, Floats | None]:
    """A value at or below its limit counts as unobserved, and the limit is kept beside it."""
    if limit.shape[1] != 1:
        raise InputError(f"detection_limit must be a number or one column, not {limit.shape[1]}.")
    below = values <= limit[:, 0]
    if below.any() and not (~below & ~np.isnan(values)).any():
        raise InputError(f"{what} lies wholly at or below its detection limit. Check the limit.")
    return np.where(below, np.nan, values), np.where(
        below, limit[:, 0], np.nan
    ) if below.any() else None


def _exposure(table: Floats, counts: Floats, grid: pd.Index, what: str, notes: list[str]) -> Floats:
    """One that is missing is zero beside a count of zero, and interpolated beside no count."""
    if table.shape[1] != 1 or counts.ndim > 1:
        raise InputError("exposure must be a number or one column, for a single series.")
    if (bad := (table[:, 0] < 0) | ((counts > 0) & ~(table[:, 0] > 0))).any():
        at = int(bad.argmax())
        label = f" ({grid[at]})" * (str(grid[at]) != str(at))
        shown = "missing" if np.isnan(table[at, 0]) else f"{table[at, 0]:g}"
        raise InputError(
            f"{what} has a count of {counts[at]:g} at position {at}{label}, where the exposure is "
            f"{shown}. It must be above 0 beside a positive count, and never below."
        )
    if np.isnan(table).all():
        raise InputError(f"{what} has no exposure: all of it is missing.")
    if holes := int(np.isnan(table).sum()):
        notes.append(
            f"{what} has no exposure at {holes} step(s). Beside a count of 0 it is taken as 0, and "
            "beside a missing count it is interpolated."
        )
    return np.nan_to_num(fill(table, "interpolate", np.isnan(counts)))


def _record(
    y: object,
    series: pd.Series | pd.DataFrame,
    tables: Mapping[str, object],
    method: str | None,
    levels: Levels,
    fitted: Data | None,
    what: str,
    notes: list[str],
) -> tuple[Recording, dict[str, tuple[str, ...]]]:
    """One recording, and the columns of its companions."""
    if not series.size:
        raise InputError(f"{what} is empty.")
    whole_number("The number of values", series.size, 1, limits.LENGTH)
    if isinstance(series.index, pd.MultiIndex):
        raise InputError(f"{what} has a MultiIndex. Pass a list with one Series a recording.")
    if series.ndim == 1:
        values = as_numbers(series, what)
    else:
        values = np.column_stack([as_numbers(series[k], f"The column {k!r}") for k in series])
        if "detection_limit" in tables:
            raise InputError("A detection limit cannot go with several series.")
    clock, grid, place = regular_grid(_usable_index(series.index, what, notes))
    if len(grid) > len(place):
        notes.append(f"{what} lacks {len(grid) - len(place)} steps; they count as missing.")
    labelled = isinstance(y, pd.Series | pd.DataFrame | xr.DataArray | Mapping) and is_labelled(y)
    labels = series.index if labelled or not isinstance(series.index, pd.RangeIndex) else None
    companions, columns, values, bounds = {}, {}, on_grid(values, place, len(grid)), None
    for name, table in tables.items():
        wanted, known = fitted.columns.get(name, ()) if fitted else (), name in _COVARIATES
        x, names = align(table, name, Rows(grid, place, labels), levels if known else {}, wanted)
        if name == "detection_limit":
            values, bounds = _censor(values, x, what)
            continue
        if name == "exposure":
            x, names = _exposure(x, values, grid, what, notes), (name,)
        elif name == "trials":
            x, names = x[:, :1], (name,)
        elif method and (holes := int(np.isnan(x).sum())):
            x = fill(x, method)
            notes.append(f"{what} had {holes} missing covariate values, filled by {method!r}.")
        elif np.isnan(x).any() and np.isnan(x[(shut := _shut(clock, grid, values))]).any():
            x = fill(x, "interpolate", shut)
            notes.append(f"{what} has no {name} on holidays or closed hours; it is interpolated.")
        if x.any() if name == "trials" else x.size:
            companions[name], columns[name] = x, names
    return Recording(clock, grid, values, companions, bounds, labels is not None), columns


def gather(
    y: Recordings,
    presample: int | None = None,
    fill_exog: str | None = None,
    joint: bool = False,
    fitted: Data | None = None,
    **companions: Unpack[Companions],
) -> Data:
    """Put a series, or a list of them, on its grid together with its companions.

    For a `joint` model, each is a table of several series. New data for a fit are checked
    against those that it was `fitted` to.
    """
    if fill_exog is not None:
        one_of("fill_exog", fill_exog, FILLS)
    y = to_pandas(y, "The series")
    several = is_tables(y) if joint else is_recordings(y)
    parts = _for_each(y, "y", len(y) if several and isinstance(y, Sized) else 1, several)
    given = {
        name: to_pandas(table, name) for name, table in companions.items() if table is not None
    }
    tables = {name: _for_each(table, name, len(parts), several) for name, table in given.items()}
    covariates = ((name, table) for name in _COVARIATES for table in tables.get(name, ()))
    frames = (as_table(x, name)[0] for name, x in covariates if not isinstance(x, Number | None))
    levels = fitted.levels if fitted else find_levels(frames)
    notes = [
        f"The effects of {name!r} are against its level {each[0]!r}."
        for name, each in levels.items()
    ]
    read = []
    first = (as_frame if joint else as_series)(parts[0], "Recording 0" if several else "The series")
    series = tuple(first.columns.tolist()) if joint else ()
    whole_number("The number of series", len(series), int(joint), limits.SERIES)
    for k, part in enumerate(parts):
        beside = {name: each[k] for name, each in tables.items() if each[k] is not None}
        what = f"Recording {k}" if several else "The series"
        values = (as_frame if joint else as_series)(part, what) if k else first
        if joint:
            values = values.iloc[:, match_series(values.columns.tolist(), series, what)]
        read.append(_record(part, values, beside, fill_exog, levels, fitted, what, notes))
    columns = read[0][1]
    for (k, (_, names)), name in product(enumerate(read), given):
        if set(these := names.get(name, ())) != set(those := columns.get(name, ())):
            raise InputError(f"{name} has the columns {those} and, in recording {k}, {these}.")
    recordings = tuple(_in_order(recording, names, columns) for recording, names in read)
    steps = {str(recording.clock) for recording in recordings if len(recording.index) > 2}
    if len(steps) > 1:
        raise InputError(f"The recordings have different steps: {' and '.join(sorted(steps))}.")
    facts = [getattr(part, "attrs", {}) for part in chain([first], parts, *tables.values())]
    sources = (file for fact in facts for file in (fact.get("source"), *fact.get("sources", ())))
    files = tuple(dict.fromkeys(source for source in sources if isinstance(source, str)))
    by_name = first.attrs["units"] if isinstance(first.attrs.get("units"), dict) else {}
    if joint:
        name, unit = ", ".join(map(str, series)), ""
    else:
        name = "y" if first.name is None else str(first.name)
        unit = str(by_name.get(name, first.attrs.get("unit", "")))
    units = tuple(str(by_name.get(column, "")) for column in series)
    known = (columns, tuple(notes), files, presample)
    data = Data(recordings, several, name, unit, *known, series=series, units=units, levels=levels)
    return _like(data, fitted) if fitted else data


def match_columns(what: str, names: tuple[str, ...], wanted: tuple[str, ...]) -> list[int]:
    """Which columns hold the `wanted` ones: by name, or in order if either side has none."""
    if wanted and set(wanted) <= set(names):
        return [names.index(name) for name in wanted]
    unnamed = tuple(f"x{k}" for k in range(len(names)))
    if len(names) == len(wanted) and (unnamed in (names, wanted) or what in SIZES):
        return list(range(len(names)))
    if what in SIZES:
        raise InputError(SIZES[what])
    raise InputError(
        f"The model was fitted with the covariates {list(wanted)}, but {what} has "
        f"{f'{len(names)} columns' if names == unnamed else list(names)}."
    )


def _in_order(
    recording: Recording,
    names: Mapping[str, tuple[str, ...]],
    wanted: Mapping[str, tuple[str, ...]],
) -> Recording:
    order = {k: match_columns(k, names.get(k, ()), wanted.get(k, ())) for k in (*names, *wanted)}
    return replace(recording, companions={k: recording.companions[k][:, order[k]] for k in wanted})


def _without_holidays(new: Recording, clock: Clock) -> Recording:
    """A file does not declare the holidays that a fit's index did, and has gaps in their place."""
    if clock.unit != "trading day" or not clock.holidays or new.clock.holidays:
        return new
    if not isinstance(new.index, pd.DatetimeIndex) or new.clock.unit not in ("day", clock.unit):
        return new
    trades = np.is_busday(days_of(new.index), busdaycal=clock.calendar)
    shut = np.isnan(new.values[~trades]).all() and trades.any()
    return replace(new.part(trades), clock=clock) if shut and new.clock.size == clock.size else new


def _like(data: Data, fitted: Data) -> Data:
    """New data, checked against the data of a fit and with its columns in the same order."""
    old = fitted.recordings[0]
    data = replace(
        data, recordings=tuple(_without_holidays(new, old.clock) for new in data.recordings)
    )
    new = data.recordings[0]
    timed = all(data.clock.unit != "position" and len(data.index) > 5 for data in (new, old))
    if timed and str(new.clock) != str(old.clock):
        raise InputError(
            f"The model was fitted to steps of {old.clock}, but the new series has steps of "
            f"{new.clock}. Resample it first."
        )
    recordings = tuple(
        _in_order(recording, data.columns, fitted.columns) for recording in data.recordings
    )
    if fitted.series:
        order = match_series(data.series, fitted.series, "The new data")
        recordings = tuple(
            replace(recording, values=recording.values[:, order]) for recording in recordings
        )
        data = replace(data, name=fitted.name, series=fitted.series, units=fitted.units)
    sources = tuple(dict.fromkeys(data.sources + fitted.sources))
    data = replace(data, columns=fitted.columns, zeros=fitted.zeros, timeline=fitted.timeline)
    data = replace(data, zero_cuts=fitted.zero_cuts, fitted=fitted.fitted or fitted.recordings)
    return replace(data, recordings=recordings, sources=sources, regime_names=fitted.regime_names)


def check_sizes(data: Data, needs_trials: bool = False, takes_exposure: bool = False) -> None:
    if needs_trials != ("trials" in data.columns):
        raise InputError(SIZES["trials"])
    if "exposure" in data.columns and not takes_exposure:
        raise InputError(SIZES["exposure"])
    for k, recording in enumerate(data.recordings if needs_trials else ()):
        n = recording.companion("trials")[:, 0]
        if (bad := ~np.isnan(recording.values) & ~((n >= 0) & (n % 1 == 0))).any():
            raise InputError(
                f"trials must be whole numbers, 0 or more, not {n[bad][0]:g} at "
                f"{data.place(k, int(bad.argmax()))}."
            )


def check_future_size(name: str, sizes: Floats) -> None:
    whole = name == "trials"
    if not ((sizes >= 0) & ((sizes % 1 == 0) | (not whole))).all():
        raise InputError(f"{name} must be {'whole numbers, ' * whole}0 or more.")
