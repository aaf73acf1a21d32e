"""Which regime histories the mixture filter keeps apart in each block.

While a lag is missing, the predictive law is a mixture with one Gaussian for each regime path.
A block of depth d has a node for each value of d regimes, its own among them, and merges the rest
of history. They are the last d, except in a long gap, where they thin out into the past.
"""

from typing import NamedTuple

import numpy as np

from bayes_msar.model.parts.inference import QUICK_BUDGET
from bayes_msar.numerics.compiled import Flags, Floats, Integers
from bayes_msar.series.design import Design, by_step

_STORED_NUMBERS = 25_000_000
_FADING = 0.91  # a step's say in the value that ends a gap, as a share of the next step's


class Lattice(NamedTuple):
    unsure: Flags  # the step's equation holds a missing value
    linked: Flags  # the block starts with a missing lag
    replaces: Flags  # its regime takes the place of the previous block's, not of the oldest
    offset: Integers  # block b owns nodes offset[b]:offset[b + 1]
    store: Integers  # and Kalman states store[b]:store[b + 1]; none, if no step is unsure


def deepest(length: int, regimes: int, budget: int) -> int:
    """The depth that a budget buys for blocks of this length."""
    depth = 1 if budget <= QUICK_BUDGET else 2
    while regimes > 1 and regimes ** (depth + 1) * length <= budget:
        depth += 1
    return depth


def _regimes_to_come(design: Design, observed: Floats, depth: int) -> Integers:
    """For each block, how many later ones up to the next observed value keep their regimes apart.

    Regimes persist, so a few spread over a gap tell more of its variance than its last few do.
    """
    starts, blocks = design.edges[:-1], np.arange(len(design.first))
    seen = np.logical_or.reduceat(observed > 0, starts)
    seen[-1] = True  # a forecast may start here
    end = np.minimum.accumulate(np.where(seen, blocks, len(blocks))[::-1])[::-1]
    opening = np.minimum(np.maximum.accumulate(np.where(seen, blocks + 1, 0)), end)
    say, whole = (1 - _FADING ** (starts[end] - starts[part]) for part in (blocks, opening))
    spaced = np.round((depth - 1) * say / np.maximum(whole, 1e-9)).astype(np.int64)
    return np.minimum(end - blocks, spaced)


def make_lattice(cells: Design, regimes: int, depth: int, causal: bool = False) -> Lattice:
    """Keep up to `depth` regimes apart; fewer, only where the states would not fit in memory.

    Merging keeps means and covariances, so history matters only shortly before an observed
    value, and long gaps stay shallow until then. A `causal` lattice does not look ahead like
    this, so that it can start a forecast anywhere.
    """
    # Whole steps decide, so that the order of several series does not.
    design, observed = by_step(cells), cells.observed.reshape(-1, cells.width).mean(axis=1)
    steps, starts = np.arange(len(design.response)), design.edges[:-1]
    blocks = np.arange(len(starts))
    last_missing = np.maximum.accumulate(np.where(design.observed, -design.order - 1, steps))
    opened = np.repeat(np.maximum.accumulate(starts * design.first), np.diff(design.edges))
    unsure = (steps - last_missing <= design.order) & (last_missing >= opened)
    before = last_missing[starts - 1]
    linked = ~design.first & (starts - before <= design.order) & (before >= opened[starts])
    needs_state = np.logical_or.reduceat(unsure, starts)
    run = blocks - np.maximum.accumulate(np.where(linked, 0, blocks)) + 1
    # Observed values wash out history. Where a long run is full of them, half the depth will do.
    earlier = np.r_[0, observed.cumsum()][starts]
    washed = (run > depth) & (earlier - earlier[np.maximum(blocks - depth, 0)] > design.order + 1)
    spared = washed * max(depth - max(depth // 2, 3), 0)
    while True:
        wait = (
            0 * blocks if causal or not linked.any() else _regimes_to_come(design, observed, depth)
        )
        wanted = np.clip(np.minimum(run, depth - wait - spared), 1, None)
        # Depth can grow by one a block at most.
        nodes = regimes ** (np.minimum.accumulate(wanted - blocks) + blocks)
        states = nodes * needs_state
        if depth <= 2 or causal or states.sum() * (cells.order + 2) ** 2 <= _STORED_NUMBERS:
            break
        depth -= 1
    level = (np.diff(nodes, prepend=0) == 0) & (np.diff(wait, prepend=0) == 0)
    replaces = linked & level & (wait > 0)
    return Lattice(
        unsure.repeat(cells.width),
        linked,
        replaces,
        np.r_[0, nodes.cumsum()],
        np.r_[0, states.cumsum()],
    )
