"""The day's highest running mean, as Directive 2008/50/EC defines it for ozone.

A window belongs to the day of its last step. It needs three quarters of its values, and a
measured day needs three quarters of its windows. For a lower tail, the peak is the lowest.
"""

from collections.abc import Hashable

import numpy as np
import pandas as pd

from bayes_msar import limits
from bayes_msar.errors import whole_number
from bayes_msar.numerics.compiled import Floats, Integers
from bayes_msar.results.prediction.horizon import days
from bayes_msar.series.scored import Scored

_NEEDED = 0.75


def running_means(before: Floats, values: Floats, window: int) -> Floats:
    """The mean that ends at each row of `values`, which is (steps, paths) and follows `before`."""
    lead = np.r_[np.full(window, np.nan), before][len(before) + 1 :]
    whole = np.vstack([np.repeat(lead[:, None], values.shape[1], axis=1), values])
    totals, counts = np.zeros((2, *values.shape))
    for back in range(window):  # differences of a running total would blur a tie with a threshold
        present = whole[back : back + len(values)]
        totals, counts = totals + np.nan_to_num(present), counts + ~np.isnan(present)
    return np.where(counts >= _NEEDED * window, totals / np.maximum(counts, 1), np.nan)


def extreme(below: bool) -> np.ufunc:
    return np.fmin if below else np.fmax


def day_starts(day: pd.Index) -> Integers:
    return np.flatnonzero(np.r_[True, day[1:] != day[:-1]])


def forecast_peaks(
    past: Scored, index: pd.Index, values: Floats, window: int, below: bool = False
) -> pd.DataFrame:
    """A row a day and a column a path. A day that has begun counts its observed steps."""
    recording, day = past.data.recordings[0], days(past, index)
    starts, begun = day_starts(day), int((days(past, recording.index) == day[0]).sum())
    peaks = extreme(below).reduceat(running_means(recording.values, values, window), starts)
    if begun:
        seen = running_means(recording.values[:-begun], recording.values[-begun:, None], window)
        peaks[0] = extreme(below)(peaks[0], extreme(below).reduce(seen))
    return pd.DataFrame(peaks, day[starts])


def steps_left_in_day(recording: Scored, index: pd.Index) -> int:
    """How many steps of the last one's day come after `index`."""
    clock = recording.data.recordings[0].clock
    longest = recording.calendar.period if clock.unit == "position" else 2 * int(clock.steps_a_day)
    if longest <= 1:
        return 0
    later = days(recording, clock.after(index, min(longest, limits.LENGTH)))
    return int((later == days(recording, index[-1:])[0]).sum())


def partial_days(past: Scored, index: pd.Index, window: int | None) -> dict[Hashable, str]:
    """The days of a forecast that its steps do not cover, each with the reason and the remedy.

    With a `window`, the first day also counts its observed steps.
    """
    recording, day, found = past.data.recordings[0], days(past, index), {}
    begun = int((days(past, recording.index) == day[0]).sum())
    if begun and window is None:
        found[day[0]] = "has begun, and only its forecast steps count. window=1 adds the observed"
    elif begun and window:
        values = recording.values
        unknown = np.isnan(running_means(values[:-begun], values[-begun:, None], window)).sum()
        if unknown > (1 - _NEEDED) * (begun + (day == day[0]).sum()):
            found[day[0]] = f"has begun, and {unknown} of its values are missing, so not counted"
    if left := steps_left_in_day(past, index):
        found[day[-1]] = f"is forecast only to {index[-1]}. {len(index) + left} steps reach its end"
    return found


def measured_peaks(recording: Scored, window: int, below: bool = False) -> pd.Series:
    """NaN for a day with too few values, such as one that the series covers only in part."""
    past = recording.data.recordings[0]
    means = running_means(np.empty(0), past.values[:, None], window)[:, 0]
    day = days(recording, past.index)
    starts = day_starts(day)
    whole = np.median(np.diff(starts, append=len(day)))
    valid = np.add.reduceat(1.0 * ~np.isnan(means), starts) >= _NEEDED * whole
    return pd.Series(np.where(valid, extreme(below).reduceat(means, starts), np.nan), day[starts])


def check_window(window: int) -> int:
    return whole_number("window", window, 1, limits.WINDOW)
