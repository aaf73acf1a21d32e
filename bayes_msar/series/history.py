"""Terms that look further back than the order: memory, single lags and seasonal memory.

Each is the mean of the series over some spans of lags, and so a difference of running totals.
"""

from collections.abc import Iterable, Mapping, Sequence
from typing import NamedTuple

import numpy as np
import pandas as pd

from bayes_msar.numerics.compiled import Floats, Integers

FAR = ("memory", "lags", "seasonal_memory")
SeasonalMemory = tuple[tuple[int, int], ...]  # each cycle's length, and how many are averaged
GivenSeasonalMemory = Mapping[int, int] | Iterable[tuple[int, int]] | None


class FarTerm(NamedTuple):
    parameter: str
    label: str
    spans: tuple[tuple[int, int], ...]  # the lags above the first number, up to the second
    cycle: int = 0  # over which it repeats, if not the model's period


def far_terms(
    order: int, memory: Sequence[int], lags: Sequence[int], seasonal_memory: SeasonalMemory
) -> tuple[FarTerm, ...]:
    """Seasonal memory also enters at the first two AR lags, which would count its profile again."""
    seasonal = [
        FarTerm(
            "seasonal_memory",
            f"{cycle}{f' lag{back}' * bool(back)}",
            tuple((cycle * k + back - 1, cycle * k + back) for k in range(1, count + 1)),
            cycle,
        )
        for cycle, count in seasonal_memory
        for back in range(min(order, 2) + 1)
    ]
    return (
        *(FarTerm("memory", str(window), ((0, window),)) for window in memory),
        *(FarTerm("lags", str(lag), ((lag - 1, lag),)) for lag in lags),
        *seasonal,
    )


def holds(terms: Sequence[FarTerm], lags: Integers) -> Floats:
    """(terms, lags): 1 where a term's mean takes in that lag."""
    rows = [sum((near < lags) & (lags <= far) for near, far in term.spans) for term in terms]
    return np.array(rows, dtype=float).reshape(len(terms), len(lags))


class History(NamedTuple):
    """What a path needs of a recording, for its far terms. Row t speaks of the steps before t.

    A stand-in takes the place of each scored missing value, and each path adds its own errors.
    """

    windows: Integers  # the ends of all spans, in order
    spans: Integers  # rows: a term, and the places of a span's two ends among the windows
    base: float  # taken off each value, so that long sums stay accurate
    totals: Floats
    counts: Floats
    missed: Integers  # how many of those counted are stand-ins

    def within_windows(self, running: np.ndarray) -> np.ndarray:
        """(steps + 1, windows): how much of a running total falls in each window."""
        starts = np.maximum(np.arange(len(running))[:, None] - self.windows, 0)
        return running[:, None] - running[starts]

    def within_terms(self, running: Floats) -> Floats:
        """(steps + 1, terms): the same for each term's spans."""
        out, steps = np.zeros((self.spans[-1, 0] + 1, len(running))), np.arange(len(running))
        for term, *ends in self.spans:
            near, far = (running[np.maximum(steps - self.windows[end], 0)] for end in ends)
            out[term] += near - far
        return out.T

    def means(self) -> Floats:
        """NaN for a term with no value."""
        with np.errstate(invalid="ignore"):
            return self.base + self.within_terms(self.totals) / self.within_terms(self.counts)


def make_history(terms: Sequence[FarTerm], values: Floats, start: int) -> History:
    """Values that are missing before `start`, the first scored step, are left out."""
    missed = np.isnan(values) & (np.arange(len(values)) >= start)
    values = np.where(missed, pd.Series(values).ffill(), values)
    seen = ~np.isnan(values)
    base = float(values[seen.argmax()])
    totals, counts = (
        np.r_[0.0, np.where(seen, side, 0.0).cumsum()] for side in (values - base, 1.0)
    )
    spans = np.array([(k, *span) for k, term in enumerate(terms) for span in term.spans])
    windows = np.unique(spans[:, 1:])
    spans[:, 1:] = np.searchsorted(windows, spans[:, 1:])
    return History(windows, spans, base, totals, counts, np.r_[0, missed.cumsum()])
