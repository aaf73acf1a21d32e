"""Values so far out that a few of them would set a model's noise."""

import numpy as np
import pandas as pd

from bayes_msar.numerics.compiled import Floats, Integers

_MOST = 5  # and at most one value in twenty
_FAR = 8.0  # sds of the others
_SHARE = 1 / 3  # of the sum of squares


def _gross(deviations: Floats, values: Floats, of_changes: bool) -> Integers:
    order = np.argsort(-np.abs(deviations), kind="stable")
    for count in range(min(_MOST, len(values) // 20), 0, -1):
        rest, far = np.delete(values, order[:count]), deviations[order[:count]]
        spread = (np.diff(rest) if of_changes else rest).std()
        share = far @ far / (far @ far + len(rest) * spread**2 + 1e-300)
        if spread > 0 and abs(far[-1]) > _FAR * spread and share > _SHARE:
            return order[:count]
    return order[:0]


def gross_outliers(values: Floats, spikes: bool) -> Integers:
    """Their places, the farthest first. `spikes` adds those that are far only from their
    neighbours, which matter to a model with lags."""
    places = np.flatnonzero(np.isfinite(values))
    if len(places) < 20:
        return places[:0]
    seen = values[places]
    found = _gross(seen - np.median(seen), seen, False)
    if spikes and not len(found):
        nearby = pd.Series(seen).rolling(5, min_periods=3, center=True).median().to_numpy()
        found = _gross(seen - nearby, seen, True)
    return places[found]
