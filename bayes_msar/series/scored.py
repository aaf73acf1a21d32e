"""The steps that a likelihood scores: presample, seasons, blocks and lags."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np
import pandas as pd

from bayes_msar.errors import InputError
from bayes_msar.numerics.compiled import Flags, Floats, Integers
from bayes_msar.series.data import Data, Recording
from bayes_msar.series.design import (
    Design,
    by_step,
    find_repeats,
    in_layout,
    one_series,
    rising_runs,
)
from bayes_msar.series.history import History
from bayes_msar.series.regressors import Regressors
from bayes_msar.series.several import PerSeries, for_each_series
from bayes_msar.series.transforms import (
    Scale,
    Transform,
    cut_for_zero,
    find_transform,
    is_power,
    side_by_side,
    stand_in_for_zero,
)

_MANY_WAVES = 24  # in a cycle, for its short cut to repay compiling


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
    kept: Flags | None = None  # which steps the design still has, if some are held out

    def _join(self, field: Callable[[Recording], np.ndarray]) -> np.ndarray:
        pairs = zip(self.data.recordings, self.starts, strict=True)
        joined = np.concatenate([field(recording)[start:] for recording, start in pairs])
        return joined if self.kept is None else joined[self.kept]

    @cached_property
    def values(self) -> Floats:
        """The scored steps in the user's units, with NaN where missing."""
        return self._join(lambda recording: recording.values)

    @property
    def seen(self) -> Floats:
        return self.values.ravel()[self.design.observed]

    @cached_property
    def steps(self) -> Design:
        return by_step(self.design)

    @cached_property
    def _marginals(self) -> tuple["Scored", ...]:
        parts = enumerate(zip(self.data.marginals, self.transform.parts, strict=True))
        shared = (self.regressors, self.presample, self.starts)
        return tuple(
            Scored(data, self.calendar, transform, *shared, design, design)
            for k, (data, transform) in parts
            for design in [one_series(self.design, k)]
        )

    @property
    def marginals(self) -> tuple["Scored", ...]:
        """Each series alone, to score and to label."""
        return self._marginals if self.data.series else (self,)

    def unstack(self, values: Floats) -> list[Floats]:
        """Each series' part of values whose last axis runs over several series, if there are."""
        return list(np.moveaxis(values, -1, 0)) if self.data.series else [values]

    def labelled(
        self, values: Floats, name: str, index: pd.Index | None = None
    ) -> pd.Series | pd.DataFrame:
        """A value for each step and series, shaped as the user gave them."""
        index = self.index if index is None else index
        if not self.data.series:
            return pd.Series(values, index, name=name, copy=True)
        return pd.DataFrame(values.reshape(len(index), -1), index, self.data.series, copy=True)

    @cached_property
    def histories(self) -> list[History | None]:
        """Each recording's, on the model's scale."""
        pairs = zip(self.data.recordings, self.starts, strict=True)
        return [
            self.regressors.history(self.transform.forward(recording.values), k)
            for recording, k in pairs
        ]

    def companion(self, name: str) -> Floats:
        return self._join(lambda recording: recording.companion(name))

    def labels(self, starts: tuple[int, ...]) -> pd.Index:
        parts = [
            recording.index[start:]
            for recording, start in zip(self.data.recordings, starts, strict=True)
        ]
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
        return self.index if self.calendar.block == 1 else self.index[self.steps.edges[:-1]]

    @property
    def cell_index(self) -> pd.Index:
        """The label of each entry of the design."""
        if not self.data.series:
            return self.index
        steps = self.index.repeat(self.design.width).to_frame(index=False)
        steps.columns = [name or "time" for name in self.index.names]
        return pd.MultiIndex.from_frame(steps.assign(series=self.data.series * len(self.index)))

    def is_scored(self) -> Flags:
        """For every step of every recording, whether it follows the presample."""
        pairs = zip(self.data.recordings, self.starts, strict=True)
        return np.concatenate(
            [np.arange(len(recording.values)) >= start for recording, start in pairs]
        )

    @cached_property
    def log_slopes(self) -> Floats:
        """What takes each observed value's log density to the user's units."""
        return self.transform.log_slope(self.values).ravel()[self.design.observed]

    @property
    def log_jacobian(self) -> float:
        return float(self.log_slopes.sum())


def check_steps(data: Data) -> None:
    """Refuse a series that was measured less often than the rows, as a day beside hours."""
    for marginal in data.marginals if len(data.series) > 1 else ():
        apart = np.concatenate(
            [np.diff(np.flatnonzero(part.complete)) for part in marginal.recordings]
        )
        if len(apart) >= 4 and apart.min() > 1:
            raise InputError(
                f"The column {marginal.name!r} is on a different time step: it has a value only "
                f"every {int(np.median(apart))} steps of {data.recordings[0].clock}. Resample "
                "all columns to one step."
            )


def first_scored(data: Data, k: int, presample: int, lead: int = 0) -> int:
    """The first step that follows `presample` observed ones, `lead` or more after the first."""
    observed, what = data.recordings[k].complete, f"Recording {k}" if data.several else "The series"
    for marginal in data.marginals if data.series and presample else ():
        if not marginal.recordings[k].complete.any():
            raise InputError(
                f"{what} has no observed value in the column {marginal.name!r}. Leave it out."
            )
    if np.isnan(data.recordings[k].values).all():
        raise InputError(
            f"{what} has no observed value: all {len(observed)} are missing. Check the column "
            "and the range of dates."
        )
    earliest = int(observed.argmax()) + lead if lead else 0
    if lead > presample and earliest >= len(observed):
        raise InputError(
            f"{what} is too short for the model's far lags: they need {lead} steps to start from, "
            f"and it has {len(observed) - observed.argmax()}. Give it more of its past, or use "
            "nearer lags."
        )
    if presample == 0:
        return earliest
    running = np.r_[0, observed.cumsum()]
    full = np.flatnonzero(running[presample:-1] - running[: -presample - 1] == presample)
    full = full[full + presample >= earliest]
    if not len(full) and data.series:
        check_steps(data)
        sparsest = min(data.marginals, key=lambda marginal: marginal.recordings[k].complete.sum())
        raise InputError(
            f"{what} needs {presample} consecutive complete row(s) to start from, and more rows "
            f"after them. It has {observed.sum()} complete rows; the column with the fewest values "
            f"is {sparsest.name!r}. Leave that out, or use a lower order or presample."
        )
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
    # A cell's equation reaches back over the cells before it in its step, and `order` whole steps.
    width = len(data.names)
    parts, order = [], (regressors.order + 1) * width - 1
    for recording, step in zip(data.recordings, starts, strict=True):
        values, start = transform.forward(recording.values), step * width
        observed, count = ~np.isnan(recording.values).ravel(), recording.values.size - start
        # The latest observed value stands in for a missing one, so nothing later leaks back.
        filled = np.array(pd.DataFrame(values).ffill().fillna(0.0), order="C").ravel()
        below = (
            np.zeros(len(filled), dtype=bool)
            if recording.limits is None
            else ~np.isnan(recording.limits)
        )
        if recording.limits is not None:
            filled[below] = transform.forward(recording.limits[below])
        padded = np.r_[np.zeros(width - 1), filled]
        lags = [padded[start + width - 1 - k : len(padded) - k] for k in range(1, order + 1)]
        season, opens = calendar.place(
            recording.clock.ticks(recording.index, calendar.period)[step:]
        )
        far = regressors.from_means(regressors.observed_means(values, step)[step:-1], season)
        known = regressors.known_columns(
            recording.companion("exog"), season, recording.index[step:]
        )
        made = [known.T, far.T]
        columns = np.vstack([np.ones(count), *(part.repeat(width, axis=1) for part in made), *lags])
        place = (season.repeat(width), np.outer(opens, np.arange(width) == 0).ravel())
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
    series = np.arange(len(response)) % width if data.series else None
    steps = (in_layout(columns, series), response, observed, season)
    edges = np.append(np.flatnonzero(opens), len(opens))
    rising = rising_runs(season, calendar.period)
    widest = max(
        regressors.cycle_spans, key=lambda span: span.stop - span.start, default=slice(0, 0)
    )
    wide = widest.stop - widest.start >= _MANY_WAVES and series is None
    repeats = find_repeats(columns, widest, season) if wide else None
    return Design(*steps, edges, first[opens], order, rising, censored, series, repeats)


def check_values(data: Data, allows: Callable[[Recording], Flags], rule: str, remedy: str) -> None:
    for k, recording in enumerate(data.recordings):
        if (bad := ~np.isnan(recording.values) & ~allows(recording)).any():
            at = int(bad.argmax())
            kind = "zero" if recording.values[at] == 0 else f"{recording.values[at]:g}"
            raise InputError(
                f"{rule}, but {bad.sum()} value(s) are not, first {kind} at {data.place(k, at)}. "
                + remedy
            )


def check_precision(data: Data, transform: Transform) -> None:
    """A power takes 1 from each value, which leaves few digits of values far below 1."""
    for series, scale in zip(data.marginals, transform.parts or [transform], strict=True):
        values = series.values[series.values > 0]
        if not (scale.name or "").startswith("boxcox") or not len(values):
            continue
        moved = scale.forward(values)
        if np.ptp(moved) < 1e-9 * np.abs(moved).max() and np.ptp(values) > 1e-6 * values.max():
            raise InputError(
                f"The values of {series.name!r}, up to {values.max():.3g}, are too small for "
                f"{scale.name}: it would round away their differences. Give them in a smaller unit."
            )


def settle_zeros(data: Data, scale: PerSeries[Scale]) -> Data:
    """With what a zero means under a power, unless a fit has settled that."""
    if not any(map(is_power, for_each_series("transform", scale, data.names))):
        return data
    values = [marginal.values for marginal in data.marginals]
    zeros = data.zeros or tuple(map(stand_in_for_zero, values))
    cuts = data.zero_cuts or tuple(map(cut_for_zero, values, zeros))
    return replace(data, zeros=zeros, zero_cuts=cuts)


def transform_for(
    data: Data, scale: PerSeries[Scale], floor: PerSeries[float | None] = None
) -> Transform:
    scales = for_each_series("transform", scale, data.names)
    floors = for_each_series("floor", floor, data.names)
    parts = [
        find_transform(power, own.zeros[0], own.zero_cuts[0], least)
        if is_power(power)
        else find_transform(power, floor=least)
        for own, power, least in zip(
            settle_zeros(data, scale).marginals, scales, floors, strict=True
        )
    ]
    return side_by_side(parts) if data.series else parts[0]
