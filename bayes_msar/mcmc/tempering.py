"""Run sweeps on a ladder of temperatures. A ladder with one rung is the plain sampler.

Rung r raises the equations of observed values to the power heat[r]. Neighbours offer to swap
states after each round, even pairs and odd pairs in turn, which carries a state up and down
the ladder much faster than random pairs would.
"""

import math
from typing import NamedTuple

import numpy as np

from bayes_msar.autoregression.design import Design, Point
from bayes_msar.autoregression.gaps import Gaps
from bayes_msar.autoregression.linalg import copy
from bayes_msar.autoregression.products import Products
from bayes_msar.compiled import Floats, Integers, entry, kernel
from bayes_msar.mcmc.state import Room, State, Target
from bayes_msar.mcmc.sweep import update_latent, update_parameters


class Ladder(NamedTuple):
    heat: Floats  # falling from 1
    states: Floats  # a state vector for each replica
    replica: Integers  # the replica on each rung
    energy: Floats  # the log density of each rung's observed equations
    rejection: Floats  # summed chance of refusing a swap between a rung and the next
    rounds: Integers  # one counter


def make_ladder(heat: Floats, states: Floats) -> Ladder:
    rungs = len(heat)
    counter = np.zeros(1, dtype=np.int64)
    return Ladder(heat, states, np.arange(rungs), np.zeros(rungs), np.zeros(rungs - 1), counter)


@kernel
def _observed_energy(
    design: Design, gaps: Gaps, regimes: Integers, point: Point, products: Products, heat: float
) -> float:
    """All equations' log density from the products, less the missing ones, up to a constant."""
    total = 0.0
    for i in range(len(point.precision)):
        count = products.gram[i, 0, 0]
        for t in gaps.position:
            count -= regimes[gaps.block[t]] == i
        total += count * math.log(point.precision[i]) - point.precision[i] * products.gram[i, -1, -1]
    for position in gaps.position:
        t = np.uint64(position)
        i = np.uint64(regimes[np.uint64(gaps.block[t])])
        residual = design.response[t] - point.seasonal[i, np.uint64(design.season[t])]
        for c in range(np.uint64(len(design.columns))):
            residual -= point.coefficients[i, c] * design.columns[c, t]
        total += point.precision[i] * residual * residual
    return 0.5 * total / heat


@kernel
def _swap_neighbours(ladder: Ladder, rng: np.random.Generator) -> None:
    heat, energy, replica = ladder.heat, ladder.energy, ladder.replica
    for r in range(len(heat) - 1):
        log_ratio = min((heat[r] - heat[r + 1]) * (energy[r + 1] - energy[r]), 0.0)
        ladder.rejection[r] += 1.0 - math.exp(log_ratio)
        if r % 2 == ladder.rounds[0] % 2 and -rng.standard_exponential() < log_ratio:
            replica[r], replica[r + 1] = replica[r + 1], replica[r]
    ladder.rounds[0] += 1


@entry
def advance(
    target: Target,
    state: State,
    room: Room,
    ladder: Ladder,
    thin: int,
    rng: np.random.Generator,
    out: Floats,
) -> None:
    """Fill each row of `out` after `thin` rounds: the cold state, then its log-likelihood."""
    design, weight, rungs = room.design, room.equations.weight, len(ladder.heat)
    for row in range(len(out)):
        for _ in range(thin):
            for r in range(rungs - 1, -1, -1):
                heat = ladder.heat[r]
                if rungs > 1:
                    for t in range(len(weight)):
                        weight[t] = heat if design.observed[t] else 1.0
                copy(ladder.states[ladder.replica[r]], state.vector)
                out[row, -1] = update_latent(target, state, room, rng)
                update_parameters(target, state, room, rng)
                copy(state.vector, ladder.states[ladder.replica[r]])
                if rungs > 1:
                    ladder.energy[r] = _observed_energy(
                        design, target.gaps, state.regimes, state.point, room.products, heat
                    )
            _swap_neighbours(ladder, rng)
        copy(state.vector, out[row, :-1])
