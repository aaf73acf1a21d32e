"""What a series shows at a glance: its cycle, its floor, and how much of it there is."""

from collections.abc import Mapping
from dataclasses import dataclass, field, replace
from typing import cast

import numpy as np
import pandas as pd

from bayes_msar import limits
from bayes_msar.numerics.compiled import Floats
from bayes_msar.numerics.runs import runs
from bayes_msar.series.data import Data, Recording
from bayes_msar.series.several import Name, PerSeries
from bayes_msar.series.times.clock import stamps_of

_DAY = 86_400_000_000  # microseconds
_CYCLES = {("day", 1): 7, ("week", 1): 52}
_SEARCHED_STEPS = 7400
_BY_CHANCE = 18.5  # a chi-square on six degrees of freedom passes it one time in 200


@dataclass(frozen=True)
class Traits:
    cycle: int  # the calendar's, or else the strongest in the values; 1 for none
    observed: int
    longest_run: int  # of observed values, in the recording where it is shortest
    least: float
    floor: PerSeries[float | None]
    trends: bool
    cycles: tuple[str, ...]  # longer ones of the calendar, of which it holds enough
    tails: bool  # its changes have heavy ones
    bursts: bool  # large changes follow each other
    median_count: float  # infinite, unless the values are whole and not negative
    series: Mapping[Name, "Traits"] = field(default_factory=dict)  # each of several series' own


def _calendar_cycle(recording: Recording) -> int:
    unit, size = recording.clock.unit, recording.clock.size
    if unit == "microsecond":
        return _DAY // size if _DAY % size == 0 and _DAY // size <= limits.PERIOD else 1
    if unit == "month":
        return 12 // size if 12 % size == 0 else 1
    if (unit, size) == ("trading day", 1):
        return len(recording.clock.trading_days)
    return _CYCLES.get((unit, size), 1)


def _strongest_cycle(values: Floats) -> int:
    """The period whose means explain the changes best, if BIC prefers it to none."""
    changes = np.diff(values[-_SEARCHED_STEPS:])
    steps = np.flatnonzero(~np.isnan(changes))
    changes, best, score = changes[steps], 1, 0.0
    for period in range(2, min(len(steps) // 5, 366) + 1) if changes.any() else ():
        season = steps % period
        means = np.bincount(season, changes) / np.maximum(np.bincount(season), 1)
        left = max((changes - means[season]).var() / max(changes.var(), 1e-300), 1e-12)
        gain = -len(steps) * np.log(left) - 2.5 * (period - 1) - 2 * np.log(len(steps))
        if gain > score:
            best, score = period, gain
    return best


def _shows_week(values: Floats, day: int) -> bool:
    """Whether some quarter of the day changes from the day before differently by weekday."""
    quarters = min(4, day)
    days = pd.DataFrame(values[len(values) % day :].reshape(-1, day))
    changes = days.T.groupby(np.arange(day) * quarters // day).mean().T.diff().rank(pct=True)
    groups = changes.groupby(changes.index % 7)
    spread = (groups.count() * (groups.mean() - changes.mean()) ** 2).sum()
    return bool((12 * spread).max() > _BY_CHANCE)  # Kruskal and Wallis's statistic


def _longer_cycles(recording: Recording, cycle: int) -> tuple[str, ...]:
    if recording.clock.unit in ("position", "month") or recording.clock.yearly:
        return ()
    times = stamps_of(recording.index)
    times = times[-max(_SEARCHED_STEPS, 40 * cycle) :]
    days = (times[-1] - times[0]).days
    within_day = cycle > 1 and recording.clock.unit == "microsecond"
    week = within_day and days >= 21 and _shows_week(recording.values, cycle)
    return ("week",) * week + ("year",) * (days >= 2 * 365 and len(times) > 20 * days / 365)


def _noise(values: Floats, cycle: int) -> tuple[bool, bool]:
    """Whether what two lags and the season leave has heavy tails, and bursts."""
    table = pd.concat([pd.Series(values).shift(k) for k in range(3)], axis=1).dropna()
    if len(table) < 40:
        return False, False
    rows = (table - table.groupby(table.index % cycle).transform("mean")).to_numpy()
    errors = rows[:, 0] - rows[:, 1:] @ np.linalg.lstsq(rows[:, 1:], rows[:, 0])[0]
    sizes, chance = pd.Series(np.abs(errors)).rank(pct=True), 3 / np.sqrt(len(errors))
    together = 12 * ((sizes - 0.5) * (sizes.shift().rolling(6).mean() - 0.5)).mean() * np.sqrt(6)
    return bool(pd.Series(errors).kurt() > np.sqrt(24) * chance), bool(together > chance)


def _floor(values: Floats) -> float | None:
    """Zero; or the least value, where an instrument's noise takes a few just below zero."""
    if values.min() >= 0:
        return 0.0
    slight = (values < 0).mean() < 0.05 and -values.min() < 0.1 * np.quantile(values, 0.95)
    return float(values.min()) if slight else None


def _longest_run(data: Data) -> int:
    each = (runs(recording.complete[:-1]) for recording in data.recordings)
    return min(int(np.diff(spans).max(initial=0)) for spans in each)


def _joint_traits(data: Data) -> Traits:
    series = dict(zip(data.series, map(find_traits, data.marginals), strict=True))
    each, floors = list(series.values()), {name: column.floor for name, column in series.items()}
    floors = {name: floor for name, floor in floors.items() if floor is not None}
    return replace(
        max(each, key=lambda traits: traits.cycle),
        observed=min(traits.observed for traits in each),
        longest_run=_longest_run(data),
        least=max(traits.least for traits in each),  # a power is tried if any series can take one
        floor=0.0
        if floors == dict.fromkeys(series, 0.0)
        else cast(dict[Name, float], floors) or None,
        trends=any(traits.trends for traits in each),
        cycles=max((traits.cycles for traits in each), key=len),
        median_count=np.inf,
        series=series,
    )


def find_traits(data: Data) -> Traits:
    if data.series:
        return _joint_traits(data)
    longest = max(data.recordings, key=lambda recording: len(recording.values))
    seen, cycle = data.values[~np.isnan(data.values)], _calendar_cycle(longest)
    longer = _longer_cycles(longest, cycle)
    cycle = cycle if cycle > 1 else _strongest_cycle(longest.values)
    ranks = pd.Series(longest.values).dropna().rank()
    trends = ranks.nunique() > 1 and abs(np.corrcoef(ranks, ranks.index)[0, 1]) > 0.9
    whole = seen.min() >= 0 and not (seen % 1).any()
    known = (len(seen), _longest_run(data), float(seen.min()), _floor(seen), bool(trends), longer)
    return Traits(
        cycle, *known, *_noise(longest.values, cycle), float(np.median(seen)) if whole else np.inf
    )


def latest_part(data: Data, cycle: int) -> Data:
    """Enough of a long series to choose a model on: its latest observed values."""
    wanted, kept = max(_SEARCHED_STEPS, 40 * cycle), []
    for recording in reversed(data.recordings):
        seen = np.flatnonzero(recording.complete)
        start = int(seen[-wanted]) if len(seen) > 1.2 * wanted else 0
        kept.append(recording.part(slice(start - start % cycle, None)))
        wanted -= len(seen)
        if wanted < 0.2 * _SEARCHED_STEPS:
            break
    return replace(data, recordings=tuple(reversed(kept)))
