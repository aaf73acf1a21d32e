"""Stretches that look like an instrument's fault.

They are judged against the series' own habits and not against the model, as a noisy regime would
take in a spike, and a quiet one a stuck run.
"""

from collections.abc import Iterator, Sequence
from typing import NamedTuple

import numpy as np
import pandas as pd

from bayes_msar.numerics.compiled import Floats
from bayes_msar.series.data import Recording

_FEWEST = 30  # values, for a habit to be known
_SHORTEST_STUCK, _ODDS = 4, 4.5  # equal values in a row; and the log10 of the odds against them
_TIES_COUNTED = 5  # of each run, so that a fault hardly raises the rate that it is judged by
_WIDEST_SPIKE = 3
# A spike passes both so many sds and, for heavy tails, a multiple of a high quantile.
_SPIKE_SDS, _RARE, _BEYOND = 5.0, 0.98, 1.5
_PAIRED = 1.6  # the sum of two scores over this counts as one
_SHIFT_CYCLES = (3, 7)  # on each side of a shift
_SHIFT_SDS, _GAIN_SDS = 4.5, 2.0  # of a shift; and of the changes' size, for it to be of gain


class Suspect(NamedTuple):
    first: int
    last: int
    kind: str
    score: float  # 1 is just enough to be listed


def _robust_sd(values: Floats) -> float:
    """By a quantile high enough for rounded values, most of whose changes are zero."""
    sizes = np.abs(values[~np.isnan(values)] - np.nanmedian(values))
    return float(np.quantile(sizes, 0.8) / 1.2816)


def _equal_runs(values: Floats) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """The first and last place, and the count, of each. A missing value does not end one."""
    places = np.flatnonzero(~np.isnan(values))
    edges = np.flatnonzero(np.diff(values[places], prepend=np.inf, append=np.inf) != 0)
    return places[edges[:-1]], places[edges[1:] - 1], np.diff(edges)


def stuck_runs(values: Floats, usual: Floats) -> Iterator[Suspect]:
    """Ties are common at some levels, such as a monitor's floor, so each has its own rate."""
    if np.isfinite(usual).sum() < _FEWEST:
        return
    starts, _, counts = _equal_runs(usual)
    ties, levels = np.minimum(counts - 1, _TIES_COUNTED), usual[starts]
    chances = ties + (counts <= _TIES_COUNTED)
    for first, last, count in zip(*_equal_runs(values), strict=True):
        if count >= _SHORTEST_STUCK:
            apart = np.abs(levels - values[first])
            near = apart <= np.sort(apart)[:_FEWEST][-1]
            own = min(count - 1, _TIES_COUNTED)  # it is among the usual values too
            rate = (max(ties[near].sum() - own, 0) + 1) / (max(chances[near].sum() - own, 0) + 2)
            if (score := -(count - 1) * np.log10(rate) / _ODDS) >= 1:
                yield Suspect(first, last, "stuck", score)


def _shifted(values: Floats, by: int) -> Floats:
    return pd.Series(values).shift(by).to_numpy()


def _evenly_noisy(usual: Floats) -> Floats:
    """Under the power that makes changes about as large at every level."""
    level, size = (usual + _shifted(usual, 1)) / 2, np.abs(usual - _shifted(usual, 1))
    low, middle, high = np.nanquantile(level, [0.25, 0.5, 0.75])
    sizes = [size[(level <= middle) & (level >= low)], size[level >= high]]
    if not (0 < low < middle < high and min(map(np.mean, sizes)) > 0):
        return usual
    growth = np.log(sizes[1].mean() / sizes[0].mean()) / np.log(
        level[level >= high].mean() / ((low + middle) / 2)
    )
    power = float(np.clip(1 - growth, 0.3, 1))
    return np.sign(usual) * np.abs(usual) ** power


def _bumps(values: Floats, width: int) -> tuple[Floats, Floats]:
    """At each step, how far the `width` from it stand off the line between their neighbours; and
    whether they stand clear of both, as a turn or a step does not."""
    left, right = _shifted(values, 1), _shifted(values, -width)
    inside = np.array([_shifted(values, -k) for k in range(width)])
    off = inside - (left + (right - left) * np.arange(1, width + 1)[:, None] / (width + 1))
    size = np.maximum(np.maximum(off.min(axis=0), -off.max(axis=0)), 0)
    clear = np.maximum(
        inside.min(axis=0) - np.maximum(left, right), np.minimum(left, right) - inside.max(axis=0)
    )
    return size, clear > 0.3 * size


def _edge(sizes: Floats) -> float:
    if np.isfinite(sizes).sum() < _FEWEST:
        return np.inf
    sizes = np.abs(sizes[np.isfinite(sizes)])
    return (
        max(_SPIKE_SDS * np.quantile(sizes, 0.8) / 1.2816, _BEYOND * np.quantile(sizes, _RARE))
        or np.inf
    )


def spikes(values: Floats, usual: Floats) -> Iterator[Suspect]:
    """Both have had their daily profile taken out."""
    edge, taken = _edge(_bumps(usual, 1)[0]), np.zeros(len(values) + _WIDEST_SPIKE, dtype=bool)
    for width in range(1, _WIDEST_SPIKE + 1):
        size, clear = _bumps(values, width)
        scores = np.nan_to_num(size * clear / (edge * width**0.75))
        for k in sorted(np.flatnonzero(scores >= 1).tolist(), key=lambda k: -scores[k]):
            if not taken[k - 1 : k + width + 1].any():
                taken[k : k + width] = True
                yield Suspect(k, k + width - 1, "spike", scores[k])
    # Beside a gap or at an end, the nearest value on each side must do.
    values, edge = np.where(taken[: len(values)], np.nan, values), _edge(usual - _shifted(usual, 1))
    series = pd.Series(values)
    sides = np.array(
        [values - series.shift(1).ffill(limit=2), values - series.shift(-1).bfill(limit=2)]
    )
    alone = np.isnan(_shifted(values, 1) + _shifted(values, -1)) & ~(sides[0] * sides[1] < 0)
    scores = np.nan_to_num(np.fmin.reduce(np.abs(sides)) * alone / edge)
    yield from (Suspect(k, k, "spike", scores[k]) for k in np.flatnonzero(scores >= 1).tolist())


def _contrasts(values: Floats, cycle: int, count: int) -> tuple[Floats, Floats]:
    """Each (2, steps), of the level and of the log of the changes' size: the difference between
    the `count` cycles from a step and those before it, and how much they vary among themselves."""
    table = pd.DataFrame({"level": values, "size": np.abs(values - _shifted(values, 1))})
    cycles = table.rolling(cycle, min_periods=cycle // 2).mean()
    cycles["size"] = np.log(cycles["size"].where(cycles["size"] > 0))
    sides = [
        pd.concat([cycles.shift(1 + cycle * k) for k in lags]).groupby(level=0)
        for lags in (range(count), range(-count, 0))
    ]
    known = np.minimum(*(side.count() for side in sides)) > count / 2
    difference = (sides[1].mean() - sides[0].mean()).where(known)
    return difference.to_numpy().T, np.sqrt(sides[0].var() + sides[1].var()).to_numpy().T


def _other_edge(values: Floats, at: int, sign: float) -> int:
    """Where a shift ends, or began, by least squares. Of two that fit alike, the later."""
    seen = ~np.isnan(values)
    totals = np.r_[0, np.nancumsum(values - np.nanmean(values))]
    counts = np.abs(np.r_[0, seen.cumsum()] - seen[:at].sum())
    fits = sign * (totals - totals[at]) / np.sqrt(counts * (seen.sum() - counts) + 1)
    return int((fits * np.where(np.arange(len(fits)) > at, 1.01, 1)).argmax())


def shifts(usual: Floats, length: int, cycle: int) -> Iterator[Suspect]:
    """In the first `length` values. Weather moves a series too, so each contrast is measured
    against its own spread, or a wider one in a restless season. Only gross shifts stand out."""
    values, scores = usual[:length], np.zeros((2, length))
    for count in _SHIFT_CYCLES:
        known = _contrasts(usual, cycle, count)
        own = _contrasts(values, cycle, count) if len(usual) > length + 1 else known
        for score, change, unrest, changes, unrests in zip(scores, *own, *known, strict=True):
            if np.isfinite(changes).sum() >= 6 * cycle * count and (sd := _robust_sd(changes)):
                found = (change / sd / np.maximum(unrest / np.nanmedian(unrests), 1))[:length]
                score[:] = np.where(np.abs(found) > np.abs(score), found, score)
    both = scores.sum(axis=0)  # a gain moves both
    sizes = np.maximum(np.abs(scores).max(axis=0), np.abs(both) / _PAIRED)
    reach, steps = cycle * max(_SHIFT_CYCLES), np.arange(length)
    left = sizes.copy()
    while left[at := int(left.argmax())] >= _SHIFT_SDS / _PAIRED:
        sign = np.sign(both[at])
        signal = values if scores[0, at] * sign > 1 else np.abs(values - _shifted(values, 1))
        first, stop = sorted((at, other := _other_edge(signal, at, sign)))
        back = sizes[(np.abs(steps - other) < cycle) & (both * sign < 0)].max(initial=0.0)
        # Seasons drift, so the more of the series it would take in, the plainer it must be.
        score = max(sizes[at], (sizes[at] + back) / _PAIRED) / (
            _SHIFT_SDS * (1 + (stop - first) / length)
        )
        if stop - first >= cycle and score >= 1:
            yield Suspect(
                first, stop - 1, "gain" if scores[1, at] * sign >= _GAIN_SDS else "level", score
            )
            left[(steps > first - reach) & (steps < stop + reach)] = 0.0
        left[np.abs(steps - at) < reach] = 0.0


def _seasons(recording: Recording) -> np.ndarray:
    cycle = max(int(recording.clock.steps_a_day), 1)
    return recording.clock.ticks(recording.index, cycle) % cycle


def _end_to_end(parts: Sequence[np.ndarray], between: float) -> np.ndarray:
    return np.concatenate([np.r_[part, between] for part in parts])


def _without(values: Floats, found: Sequence[Suspect]) -> Floats:
    values = values.copy()
    for suspect in found:
        values[suspect.first : suspect.last + 1] = np.nan
    return values


def find_suspects(recording: Recording, others: Sequence[Recording]) -> pd.DataFrame:
    """In one recording. Its habits are learnt from it and the `others` together."""
    values, every = recording.values, [recording, *others]
    usual = _end_to_end([part.values for part in every], np.nan)
    found = list(stuck_runs(values, usual))
    if np.isfinite(usual - _shifted(usual, 1)).sum() >= _FEWEST:
        values = _without(values, found)
        usual[: len(values)] = values
        seasons, own = _end_to_end(list(map(_seasons, every)), 0), slice(len(values))
        even = _evenly_noisy(usual)
        even = even - pd.Series(even).groupby(seasons).transform("median").to_numpy()
        found += spikes(even[own], even)
        usual[own] = _without(values, found)
        found += shifts(usual, len(values), max(int(recording.clock.steps_a_day), 4))
    first, last = (np.array([suspect[k] for suspect in sorted(found)], int) for k in (0, 1))
    table = pd.DataFrame(sorted(found), columns=Suspect._fields)[["kind", "score"]]
    table.insert(0, "end", recording.index[last])
    table.insert(0, "start", recording.index[first])
    return table.astype({"score": float})
