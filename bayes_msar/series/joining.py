"""Later data, joined on to the data that they follow."""

from dataclasses import replace

import numpy as np
import pandas as pd

from bayes_msar.compiled import Floats
from bayes_msar.errors import InputError
from bayes_msar.series.containers import on_grid
from bayes_msar.series.data import Data, Recording, fill
from bayes_msar.times.clock import regular_grid

NEAR = 1000  # steps. Across a longer gap, a stationary model has forgotten what came before.


def _comparable(past: Recording, new: Recording) -> pd.Index | None:
    """The new labels as the past has them; None if they are of another kind."""
    if not (isinstance(past.index, pd.DatetimeIndex) and isinstance(new.index, pd.DatetimeIndex)):
        return new.index if new.index.dtype == past.index.dtype else None
    if (past.index.tz is None) != (new.index.tz is None):
        return None
    index = new.index.tz_convert(past.index.tz) if past.index.tz else new.index
    return index.as_unit(past.index.unit)


def join(past: Recording, new: Recording, widest: float) -> tuple[Recording, int] | None:
    """What `past` holds before `new` starts, and then `new`; and the step at which it starts.

    None unless `new` starts later on the same clock, after a gap of at most `widest` steps, and
    agrees with any values that they share.
    """
    if (index := _comparable(past, new)) is None or not (before := past.index < index[0]).any():
        return None
    shared = past.index.get_indexer(index)
    old, values = past.values[shared[shared >= 0]], new.values[shared >= 0]
    both = ~np.isnan(old + values)
    if not np.allclose(old[both], values[both], rtol=1e-6, atol=0):
        return None
    past = past.part(before)
    try:
        clock, grid, place = regular_grid(past.index.append(index), past.clock)
    except InputError:
        return None
    jumps, known = np.diff(place), len(past.index)
    if jumps.min() < 1 or jumps[known - 1] - 1 > widest:
        return None

    def spread(first: Floats, second: Floats) -> Floats:
        return on_grid(np.concatenate([first, second]), place, len(grid))

    between = ~np.isin(np.arange(len(grid)), place)
    companions = {name: spread(past.companions[name], x) for name, x in new.companions.items()}
    for name in companions.keys() - {"trials"}:
        companions[name] = fill(companions[name], "interpolate", between)
    limits = [part.values * np.nan if part.limits is None else part.limits for part in (past, new)]
    below = None if np.isnan(np.concatenate(limits)).all() else spread(*limits)
    whole = Recording(clock, grid, spread(past.values, new.values), companions, below)
    return whole, int(place[known])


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
