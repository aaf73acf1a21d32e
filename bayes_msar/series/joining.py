"""Later data, joined on to the data that they follow."""

from dataclasses import replace

import numpy as np
import pandas as pd

from bayes_msar.errors import InputError, whole_number
from bayes_msar.numerics.compiled import Flags, Floats, Integers
from bayes_msar.series.containers import on_grid
from bayes_msar.series.data import Data, Recording, fill
from bayes_msar.series.times.clock import regular_grid

NEAR = 1000  # steps. Across a longer gap, a stationary model has forgotten what came before.
_UPDATED = "The latest rows"


def _comparable(past: Recording, new: Recording) -> pd.Index | None:
    """The new labels as the past has them; None if they are of another kind."""
    if not (isinstance(past.index, pd.DatetimeIndex) and isinstance(new.index, pd.DatetimeIndex)):
        return new.index if new.index.dtype == past.index.dtype else None
    if (past.index.tz is None) != (new.index.tz is None):
        return None
    index = new.index.tz_convert(past.index.tz) if past.index.tz else new.index
    return index.as_unit(past.index.unit)


def _overlaid(past: Recording, new: Recording, index: pd.Index) -> tuple[Recording, Integers]:
    """Both on the past's clock, and the place of each new row, which has the labels `index`.

    A new row replaces an old one, unless its value is missing and the old one's is not.
    """
    labels = past.index.union(index)
    clock, grid, place = regular_grid(labels, past.clock)
    if (np.diff(place) < 1).any():
        raise InputError(f"Some new rows fall between the steps of the series, which are {clock}.")
    old, rows = place[labels.get_indexer(past.index)], place[labels.get_indexer(index)]
    limits = [part.values * np.nan if part.limits is None else part.limits for part in (past, new)]

    def overlay(first: Floats, second: Floats, chosen: Flags) -> Floats:
        out = on_grid(first, old, len(grid))
        out[rows] = np.where(chosen, second, out[rows])
        return out

    given = ~np.isnan(new.values) | ~np.isnan(limits[1])
    between = ~np.isin(np.arange(len(grid)), place)
    companions = {}
    for name, table in new.companions.items():
        both = overlay(past.companions[name], table, ~np.isnan(table))
        companions[name] = both if name == "trials" else fill(both, "interpolate", between)
    below = overlay(limits[0], limits[1], given)
    values = overlay(past.values, new.values, given)
    return Recording(
        clock, grid, values, companions, None if np.isnan(below).all() else below
    ), rows


def _changed(past: Recording, new: Recording, index: pd.Index) -> pd.Index:
    """The times at which both have a value, and they differ."""
    shared = past.index.get_indexer(index)
    old, values = past.values[shared[shared >= 0]], new.values[shared >= 0]
    differs = np.abs(old - values) > 1e-6 * np.abs(old)
    return index[shared >= 0][differs.any(axis=tuple(range(1, differs.ndim)))]


def join(past: Recording, new: Recording, widest: float) -> tuple[Recording, int] | None:
    """What `past` holds before `new` starts, and then `new`; and the step at which it starts.

    None unless `new` starts later on the same clock, after a gap of at most `widest` steps, and
    agrees with any values that they share.
    """
    if (index := _comparable(past, new)) is None or not (before := past.index < index[0]).any():
        return None
    if len(_changed(past, new, index)):
        return None
    try:
        whole, rows = _overlaid(past.part(before), new, index)
    except InputError:
        return None
    return (whole, int(rows[0])) if rows[0] - before.sum() <= widest else None


def labels_of_rows(past: Recording, new: Recording) -> pd.Index:
    """Rows that are only numbered from 0 follow the last step."""
    if not new.labelled or (
        new.index.equals(pd.RangeIndex(len(new.index))) and past.clock.unit != "position"
    ):
        return past.clock.after(past.index, len(new.index))
    if (index := _comparable(past, new)) is None:
        raise InputError(
            f"The new rows start at {new.index[0]!r}, but the series ends at {past.index[-1]!r}. "
            "Give them the same kind of index, with a time zone if it has one."
        )
    return index


def with_rows(fitted: Data, new: Data, number: int) -> Data:
    """The fitted data with new rows joined on: to one recording, or from a list to each."""
    recordings, count = list(fitted.recordings), len(fitted.recordings)
    if len(new.recordings) not in (1, count) and count > 1:
        raise InputError(f"The fit has {count} recordings. Give one series of rows, or {count}.")
    number = whole_number("recording", number, -count, count - 1) % count
    notes = [note for note in fitted.notes if not note.startswith(_UPDATED)]
    for k, rows in enumerate(new.recordings):
        at = k if len(new.recordings) == count else number
        index = labels_of_rows(recordings[at], rows)
        if len(changed := _changed(recordings[at], rows, index)):
            notes.append(
                f"{_UPDATED} replaced {len(changed)} value(s) that differ, first at {changed[0]}."
            )
        whole, _ = _overlaid(recordings[at], rows, index)
        if (absent := len(whole.index) - len(recordings[at].index.union(index))) > 0:
            notes.append(
                f"{_UPDATED} lie {absent} step(s) apart from the series; those count as missing."
            )
        recordings[at] = whole
    notes = list(dict.fromkeys([*notes, *new.notes]))
    grown = replace(fitted, recordings=tuple(recordings), timeline=None)
    return replace(grown, notes=tuple(notes), sources=new.sources)


def going_on(fitted: Data, new: Data, widest: float = NEAR) -> tuple[Data, tuple[int, ...]]:
    """Each new recording after all that it follows, and the step at which it starts there.

    It follows the new one before it, or else the latest fitted one. Of fitted ones that end
    together, as stations do, it follows the one in its own place.
    """
    same = fitted.name == new.name or "y" in (fitted.name, new.name)
    pasts, joined = fitted.recordings * same, list[tuple[Recording, int]]()
    for k, recording in enumerate(new.recordings):
        whole = join(joined[-1][0], recording, widest) if joined else None
        if whole is None:
            found = {
                j: both for j, past in enumerate(pasts) if (both := join(past, recording, widest))
            }
            latest = max((pasts[j].index[-1] for j in found), default=None)
            rivals = [j for j in found if pasts[j].index[-1] == latest]
            if len(rivals) == 1:
                whole = found[rivals[0]]
            elif k in rivals and len(pasts) == len(new.recordings):
                whole = found[k]
        joined.append(whole or (recording, 0))
    recordings, starts = zip(*joined, strict=True)
    return replace(new, recordings=recordings), starts
