"""Times at which a series is never observed, such as a shop's nights and Sundays."""

import calendar

import numpy as np
import pandas as pd

from bayes_msar.numerics.compiled import Flags
from bayes_msar.series.times.clock import Clock, stamps_of

_PROOF = 3  # times that an hour or a weekday must have come round


def _cycles(clock: Clock, index: pd.Index) -> list[pd.Index]:
    """Each step's weekday and, within a day, its time."""
    if clock.unit not in ("microsecond", "day"):
        return []
    wall = stamps_of(index).tz_localize(None)
    return [wall.day_of_week, *[wall - wall.normalize()] * (clock.steps_a_day > 1)]


def _never(clock: Clock, index: pd.Index, observed: Flags) -> list[pd.Index]:
    cycles, out = _cycles(clock, index), []
    for cycle, steps in zip(cycles, (max(clock.steps_a_day, 1), 1), strict=False):
        seen = pd.Series(observed).groupby(cycle).agg(["any", "size"])
        out.append(seen.index[~seen["any"] & (seen["size"] >= _PROOF * steps)])
    return out


def is_closed(clock: Clock, index: pd.Index, observed: Flags, asked: pd.Index) -> Flags:
    """Which of the `asked` steps fall on a weekday or a time of day that is never observed."""
    out = np.zeros(len(asked), dtype=bool)
    for cycle, never in zip(_cycles(clock, asked), _never(clock, index, observed), strict=True):
        out |= cycle.isin(never)
    return out


def describe_closed(clock: Clock, index: pd.Index, observed: Flags) -> str:
    """Such as "on Sunday, or at 00:00, 01:00 and 15 other times of day"; empty if there is none."""
    days, times, *_ = *_never(clock, index, observed), pd.Index([]), pd.Index([])
    hours = [f"{pd.Timestamp(0) + time:%H:%M}" for time in times]
    more = f" and {len(hours) - 3} other times of day" * (len(hours) > 3)
    said = [f"on {', '.join(calendar.day_name[day] for day in days)}"] * bool(len(days))
    return ", or ".join(said + [f"at {', '.join(hours[:3])}{more}"] * bool(hours))
