"""The law of each value given all the others, for pseudo-residuals.

The filter is branched at the value, which is then treated as missing and tracked until the
lags have forgotten it. That is exact unless the branch grows too large, when light members
are dropped, or runs into a long gap, when it stops early.
"""

import math
from typing import NamedTuple

import numpy as np

from bayes_msar.model.emissions.autoregression.equation import Theta, ar_of, equation_of
from bayes_msar.model.emissions.autoregression.filter.forward import Filtered
from bayes_msar.model.emissions.autoregression.filter.lattice import Lattice
from bayes_msar.model.emissions.autoregression.filter.predictive import (
    StateMixture,
    add_tails,
    empty_mixture,
    normalise,
    observe_all,
    open_block,
    predict_all,
)
from bayes_msar.numerics.compiled import Floats, entry, kernel
from bayes_msar.numerics.compiled.linalg import copy, dot
from bayes_msar.numerics.markov.transitions import entering
from bayes_msar.series.design import Design

_MOST_MEMBERS = 2048


class _Branch(NamedTuple):
    mixture: StateMixture
    tracked: Floats  # each member's covariances with the state, then variance and mean


@kernel
def _track(design: Design, theta: Theta, t: int, branch: _Branch, size: int) -> None:
    """Follow a `predict`, and anticipate an `observe`, for the tracked value."""
    order, regimes = design.order, len(theta.initial)
    for k in range(size):
        tracked, state = branch.tracked[k], branch.mixture.states[k]
        newest = dot(
            ar_of(theta, equation_of(design.series, t, k % regimes, regimes), order), tracked
        )
        for a in range(order, 0, -1):
            tracked[a] = tracked[a - 1]
        tracked[0] = newest
        if design.observed[t]:
            gain = newest / state[0, 0]
            tracked[-1] -= gain * state[-1, 0]
            tracked[-2] -= gain * newest
            for a in range(order + 1):
                tracked[a] -= gain * state[0, a]


@kernel
def _copy_member(branch: _Branch, source: int, target: int) -> None:
    copy(branch.mixture.states[source], branch.mixture.states[target])
    copy(branch.tracked[source], branch.tracked[target])


@kernel
def _fan_out(transition: Floats, branch: _Branch, size: int, origin: Floats) -> int:
    """Give each member one child for each next regime."""
    regimes, log_weight = len(transition), branch.mixture.log_weight
    normalise(log_weight[:size])
    least, kept = -60.0, size
    while kept * regimes > len(log_weight):
        least *= 0.9
        kept = 0
        for k in range(size):
            kept += log_weight[k] > least
    prune, kept = kept < size, 0
    for k in range(size):
        if not prune or log_weight[k] > least:
            _copy_member(branch, k, kept)
            log_weight[kept], origin[kept] = log_weight[k], k % regimes
            kept += 1
    for k in range(kept - 1, -1, -1):
        parent = log_weight[k]
        for j in range(regimes - 1, -1, -1):
            _copy_member(branch, k, k * regimes + j)
            log_weight[k * regimes + j] = parent + math.log(transition[int(origin[k]), j])
    return kept * regimes


@entry
def _leave_each_out(
    design: Design,
    lattice: Lattice,
    theta: Theta,
    filtered: Filtered,
    future: Floats,
    mixture: StateMixture,
    branch: _Branch,
    origin: Floats,
    out: Floats,
) -> None:
    order, blocks, regimes = design.order, len(design.first), len(theta.initial)
    for b in range(blocks):
        size = open_block(lattice, filtered, b, mixture)
        for t in range(design.edges[b], design.edges[b + 1]):
            predict_all(design, theta, filtered, t, mixture.states[:size])
            if not design.observed[t]:
                continue
            copy(mixture.log_weight, branch.mixture.log_weight[:size])
            copy(mixture.states, branch.mixture.states[:size])
            for k in range(size):
                copy(mixture.states[k, 0], branch.tracked[k, : order + 1])
                branch.tracked[k, -2] = mixture.states[k, 0, 0]
                branch.tracked[k, -1] = mixture.states[k, -1, 0]
            last, members, step = b, size, t + 1
            while True:
                if step == design.edges[last + 1]:
                    if last + 1 == blocks or design.first[last + 1]:
                        break
                    if step - t > order + lattice.linked[last + 1] * (order + 8):
                        break
                    last += 1
                    members = _fan_out(entering(theta.transition, last), branch, members, origin)
                predict_all(design, theta, filtered, step, branch.mixture.states[:members])
                _track(design, theta, step, branch, members)
                if design.observed[step]:
                    observe_all(branch.mixture, members)
                step += 1
            log_weight = branch.mixture.log_weight[:members]
            for k in range(members):
                log_weight[k] += math.log(future[last, k % regimes])
            normalise(log_weight)
            for k in range(members):
                z = -branch.tracked[k, -1] / math.sqrt(branch.tracked[k, -2])
                add_tails(log_weight[k], z, out[t])
            observe_all(mixture, size)


def leave_each_out(
    design: Design, lattice: Lattice, theta: Theta, filtered: Filtered, future: Floats
) -> Floats:
    """(steps, 2): log P(Y < y) and log P(Y > y) given all other values, after the filter."""
    nodes = len(filtered.scratch)
    members = max(nodes, _MOST_MEMBERS)
    branch = _Branch(empty_mixture(members, design.order), np.empty((members, design.order + 3)))
    out = np.full((len(design.response), 2), -np.inf)
    mixture = empty_mixture(nodes, design.order)
    _leave_each_out(
        design, lattice, theta, filtered, future, mixture, branch, np.empty(members), out
    )
    return out
