"""Which moves each gap and each sparse season gets."""

from itertools import pairwise

import numpy as np

from bayes_msar.model.emissions.autoregression.gaps import Gaps
from bayes_msar.model.emissions.autoregression.gibbs.state import Schedule
from bayes_msar.model.emissions.autoregression.regression import Layout, Penalty
from bayes_msar.numerics.compiled import Integers
from bayes_msar.series.design import Design, block_of_step

_OBSERVED_IN_A_PIECE = 8


def gap_pieces(design: Design, gaps: Gaps, regimes: int) -> Integers:
    """Each gap moves with its regimes. One that threads through many observed values would
    never be accepted whole, so it moves in pieces and is then redrawn whole.

    A stray missing value hardly pins its block's regime, so it is offered a move less often.
    """
    share = np.add.reduceat(1.0 - design.observed, design.edges[:-1]) / np.diff(design.edges)
    percent = np.clip(400 * share[gaps.block[gaps.position]], 20, 100) * (regimes > 1)
    seen_before = (gaps.position - np.arange(len(gaps.position))) // design.width
    pieces = []
    for low, high in pairwise(gaps.bounds):
        part = (seen_before[low:high] - seen_before[low]) // _OBSERVED_IN_A_PIECE * (regimes > 1)
        cuts = [low, *(low + 1 + np.flatnonzero(np.diff(part))), high] if part[-1] else [low, high]
        pieces += [(start, stop, percent[start:stop].max()) for start, stop in pairwise(cuts)]
        pieces += [(low, high, 0)] * (len(cuts) > 2)
    return np.array(pieces, dtype=np.int64).reshape(-1, 3)


def _own_levels(layout: Layout) -> bool:
    return bool(layout.profile[-1] > 0 and layout.slot[-1, 0] > 0)


def _seasons_apart(design: Design) -> bool:
    """Whether each step is a block, and no two neighbours share a season."""
    if len(design.first) < len(design.season):
        return False
    return bool((design.first[1:] | (np.diff(design.season) != 0)).all())


def _movable(design: Design, layout: Layout, prior: Penalty) -> Integers:
    """Blocks with no season twice, if each regime has its own levels, and their prior is that of
    a common level plus independent effects."""
    seasonal = prior.seasonal_precision
    if not (_own_levels(layout) and seasonal[-1] * len(seasonal) >= prior.precision[0]):
        return np.zeros(0, dtype=np.int64)
    pairs = np.unique(block_of_step(design.edges) * len(seasonal) + design.season)
    return np.flatnonzero(np.bincount(pairs // len(seasonal)) == np.diff(design.edges))


def make_schedule(design: Design, gaps: Gaps, layout: Layout, prior: Penalty) -> Schedule:
    regimes, period = len(layout.slot), len(prior.seasonal_precision)
    rank = np.full(len(design.response), -1)
    rank[gaps.position] = np.arange(len(gaps.position))
    missing = np.bincount(design.season[gaps.position], minlength=period)
    share = missing / np.maximum(np.bincount(design.season, minlength=period), 1)
    sparse = np.flatnonzero(share > share.min() + 0.25)
    affected = []
    for season in sparse:
        gaps_in_season = np.flatnonzero(design.season[gaps.position] == season)
        steps = gaps.position[gaps_in_season, None] + np.arange(design.order + 1)
        following = np.flatnonzero((design.season - season) % period <= design.order)
        affected.append(np.union1d(steps[steps < gaps.stop[gaps_in_season, None]], following))
    bounds = np.cumsum([0, *map(len, affected)])
    steps = np.concatenate([np.zeros(0, dtype=np.int64), *affected])
    pieces, movable = gap_pieces(design, gaps, regimes), _movable(design, layout, prior)
    moves_levels = _own_levels(layout) and _seasons_apart(design)
    return Schedule(pieces, rank, sparse, steps, bounds, movable, moves_levels)
