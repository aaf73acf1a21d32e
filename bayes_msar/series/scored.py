"""The steps that a likelihood scores: presample, seasons, blocks and lags."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass
from functools import cached_property

import numpy as np
import pandas as pd

from bayes_msar.compiled import Flags, Floats, Integers
from bayes_msar.errors import InputError
from bayes_msar.series.data import Data, Recording
from bayes_msar.series.design import Design, rising_runs
from bayes_msar.series.regressors import Regressors
from bayes_msar.series.transforms import (
    Scale,
    Transform,
    find_transform,
    is_power,
    stand_in_for_zero,
)


@dataclass(frozen=True)
class Calendar:
    period: int
    block: int
    season_start: int

    def place(self, ticks: Integers) -> tuple[Integers, Flags]:
        """Each step's season, and whether it opens a block."""
        ticks = ticks - self.season_start
        opens = np.ones(len(ticks), dtype=bool)
        if self.block > 1:
            opens[1:] = np.diff(np.maximum.accumulate(ticks // self.block)) > 0
        return ticks % self.period, opens


@dataclass(frozen=True, eq=False)
class Scored:
    data: Data
    calendar: Calendar
    transform: Transform
    regressors: Regressors
    presample: int
    starts: tuple[int, ...]  # each recording's first scored step
    design: Design  # on the transformed scale
    span: Design  # the steps that have regimes: those, after any presample as if unobserved

    def _join(self, field: Callable[[Recording], np.ndarray]) -> np.ndarray:
        pairs = zip(self.data.recordings, self.starts, strict=True)
        return np.concatenate([field(own)[start:] for own, start in pairs])

    @cached_property
    def values(self) -> Floats:
        """The scored steps in the user's units, with NaN where missing."""
        return self._join(lambda own: own.values)

    @property
    def seen(self) -> Floats:
        return self.values[self.design.observed]

    def companion(self, name: str) -> Floats:
        return self._join(lambda own: own.companion(name))

    def labels(self, starts: tuple[int, ...]) -> pd.Index:
        parts = [own.index[start:] for own, start in zip(self.data.recordings, starts, strict=True)]
        if not self.data.several:
            return parts[0]
        number = np.repeat(np.arange(len(parts)), [len(part) for part in parts])
        times = parts[0].append(parts[1:])
        return pd.MultiIndex.from_arrays([number, times], names=["recording", times.name or "time"])

    @cached_property
    def index(self) -> pd.Index:
        """The label of each scored step."""
        return self.labels(self.starts)

    @cached_property
    def block_index(self) -> pd.Index:
        """Each block goes by its first scored step."""
        return self.index if self.calendar.block == 1 else self.index[self.design.edges[:-1]]

    def is_scored(self) -> Flags:
        """For every step of every recording, whether it follows the presample."""
        pairs = zip(self.data.recordings, self.starts, strict=True)
        return np.concatenate([np.arange(len(own.values)) >= start for own, start in pairs])

    @cached_property
    def log_slopes(self) -> Floats:
        """What takes each observed value's log density to the user's units."""
        return self.transform.log_slope(self.seen)

    @property
    def log_jacobian(self) -> float:
        return float(self.log_slopes.sum())


def first_scored(data: Data, k: int, presample: int) -> int:
    observed = ~np.isnan(data.recordings[k].values)
    what = f"Recording {k}" if data.several else "The series"
    if not observed.any():
        raise InputError(
            f"{what} has no observed value: all {len(observed)} are missing. Check the column "
            "and the range of dates."
        )
    if presample == 0:
        return 0
    running = np.r_[0, observed.cumsum()]
    full = np.flatnonzero(running[presample:-1] - running[: -presample - 1] == presample)
    if not len(full):
        raise InputError(
            f"{what} is too short: it needs {presample} consecutive observed values to start "
            f"from and more after them, and has {observed.sum()} observed in all. Use a longer "
            "series, or a lower order or presample."
        )
    return int(full[0]) + presample


def lay_out(
    data: Data,
    starts: Sequence[int],
    calendar: Calendar,
    transform: Transform,
    regressors: Regressors,
) -> Design:
    parts, order = [], regressors.order
    for own, start in zip(data.recordings, starts, strict=True):
        observed, count = ~np.isnan(own.values), len(own.values) - start
        # The latest observed value stands in for a missing one, so nothing later leaks back.
        latest = np.maximum.accumulate(np.where(observed, np.arange(len(observed)), -1))
        values = transform.forward(own.values)
        filled = np.where(latest < 0, 0.0, values[latest])
        below = np.zeros(len(filled), dtype=bool) if own.limits is None else ~np.isnan(own.limits)
        if own.limits is not None:
            filled[below] = transform.forward(own.limits[below])
        lags = [filled[start - k : len(filled) - k] for k in range(1, order + 1)]
        place = calendar.place(own.clock.ticks(own.index, calendar.period)[start:])
        made = [regressors.exog(own.companion("exog"), place[0]).T]
        if history := regressors.history(values):
            made.append(regressors.vary(history.means[start:-1], place[0]).T)
        columns = np.vstack([np.ones(count), *made, *lags])
        parts.append(
            (
                columns,
                filled[start:],
                observed[start:],
                below[start:],
                *place,
                np.arange(count) == 0,
            )
        )
    columns, response, observed, censored, season, opens, first = (
        np.concatenate(arrays, axis=-1) for arrays in zip(*parts, strict=True)
    )
    steps = (np.ascontiguousarray(columns), response, observed, season)
    edges = np.append(np.flatnonzero(opens), len(opens))
    return Design(
        *steps, edges, first[opens], order, rising_runs(season, calendar.period), censored
    )


def check_values(data: Data, allows: Callable[[Recording], Flags], rule: str, remedy: str) -> None:
    for k, own in enumerate(data.recordings):
        if (bad := ~np.isnan(own.values) & ~allows(own)).any():
            at = int(bad.argmax())
            kind = "zero" if own.values[at] == 0 else f"{own.values[at]:g}"
            raise InputError(
                f"{rule}, but {bad.sum()} value(s) are not, first {kind} at {data.place(k, at)}. "
                + remedy
            )


def transform_for(data: Data, scale: Scale, floor: float | None = None) -> Transform:
    zero = data.zero or (stand_in_for_zero(data.values) if is_power(scale) else None)
    return find_transform(scale, zero, floor)
