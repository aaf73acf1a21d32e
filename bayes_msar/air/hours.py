"""Whole hours in standard time, which is what the standards count in."""

import numpy as np
import pandas as pd

from bayes_msar.errors import InputError
from bayes_msar.series.times.clock import stamps_of

HOUR, DAY = pd.Timedelta(hours=1), pd.Timedelta(days=1)
_OF_AN_HOUR = 0.75  # that finer values must cover


def standard_time(index: pd.Index, zone: str | None) -> pd.DatetimeIndex:
    """Without summer time. Times that have no zone are taken to be so already."""
    if not isinstance(stamps := stamps_of(index), pd.DatetimeIndex):
        raise InputError("A standard needs a series with times as its index.")
    if stamps.tz is None:
        return stamps
    wall = stamps.tz_localize(None)
    if len(wall) > 1 and step_of(wall) >= DAY - HOUR:  # daily values are dated, not timed
        return wall
    year = stamps[0].year
    seasons = (pd.Timestamp(year, month, 15, tz=zone or stamps.tz) for month in (1, 7))
    return stamps.tz_convert(None) + min(day.utcoffset() for day in seasons)


def step_of(stamps: pd.DatetimeIndex) -> pd.Timedelta:
    return pd.Timedelta(np.diff(stamps).min()) if len(stamps) > 1 else HOUR


def hourly(table: pd.DataFrame, window: int) -> pd.DataFrame:
    """A table in standard time, as means by hour. A daily value stands for each of its hours."""
    step = step_of(table.index)
    if step >= DAY and window == 24 and step % DAY == pd.Timedelta(0):
        if step >= 28 * DAY:
            raise InputError("A standard needs values by the day or finer, and not monthly means.")
        hours = table.index.normalize().repeat(24) + np.tile(np.arange(24), len(table)) * HOUR
        return pd.DataFrame(table.to_numpy().repeat(24, axis=0), hours, table.columns)
    if step > HOUR:
        raise InputError(
            f"A mean over {window} hours needs hourly{' or daily' * (window == 24)} values, but "
            f"these are {step / HOUR:g} hours apart."
        )
    if step == HOUR:
        return table.set_axis(table.index.floor("h"))
    groups = table.groupby(table.index.floor("h"))
    return groups.mean().where(groups.count() >= _OF_AN_HOUR * (HOUR / step))
