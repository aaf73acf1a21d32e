"""One reduced run: the sampler, with some blocks held at the anchor."""

from typing import NamedTuple

import numpy as np

from bayes_msar.autoregression.linalg import copy
from bayes_msar.autoregression.predictive import log_add
from bayes_msar.autoregression.products import Products
from bayes_msar.autoregression.regression import Layout, System
from bayes_msar.compiled import Floats, Integers, entry
from bayes_msar.marginal_likelihood.exchange import exchange_labels
from bayes_msar.marginal_likelihood.ordinates import (
    Anchor,
    ar_term,
    log_collapsed,
    move_to_anchor,
    transition_term,
)
from bayes_msar.mcmc.state import Room, State, Target
from bayes_msar.mcmc.sweep import gather_products, refresh, update_latent, update_parameters
from bayes_msar.mcmc.transition import log_start_ratio, propose_transition

NOTHING, AR_BLOCK, LINEAR_BLOCK, TRANSITION_BLOCK = range(4)


class Neighbour(NamedTuple):
    """The block that was fixed last or will be fixed next, and the layout on its other side."""

    kind: int
    regime: int
    layout: Layout
    system: System


class Particle(NamedTuple):
    vector: Floats
    regimes: Integers


@entry
def measure_noise(target: Target, state: State, room: Room) -> None:
    """Fill the room's products for the state as it stands."""
    refresh(target, state, room)
    gather_products(room.design, state.regimes, room.equations, room.products)


@entry
def reduced_run(
    target: Target,
    state: State,
    room: Room,
    anchor: Anchor,
    behind: Neighbour,
    ahead: Neighbour,
    spare: Products,
    sweeps: int,
    rng: np.random.Generator,
    kept: Particle,
) -> tuple[float, float]:
    """Run on from `measure_noise`. Returns the log sums of the terms for leaving the block
    behind and for arriving at the one ahead. `kept` gets one state, chosen by the latter."""
    layout, belief, point, products = target.layout, target.belief, state.point, room.products
    first, regimes, prior = target.design.first, state.regimes, belief.linear
    pacf = (belief.pacf_mean, belief.pacf_precision)
    left = arrived = -np.inf
    for _ in range(sweeps):
        update_parameters(target, state, room, rng)
        update_latent(target, state, room, rng)
        if layout.transition_free and len(point.initial) > 1:
            exchange_labels(state, layout, prior, products, spare, room.system, room.seasons, rng)
        leave = arrive = 0.0
        # fmt: off
        if behind.kind == AR_BLOCK:
            log_collapsed(products, point, behind.layout, prior, behind.system)
            leave = ar_term(behind.system, behind.layout, behind.regime, point, state.unbounded,
                            anchor, pacf, room.conditional, room.lags, True, rng)
        elif behind.kind == TRANSITION_BLOCK:
            propose_transition(first, regimes, belief.dirichlet, room.chain, rng)
            leave = min(log_start_ratio(first, regimes, room.chain[2, 0], point.initial), 0.0)
        if ahead.kind == AR_BLOCK:
            log_collapsed(products, point, layout, prior, room.system)
            arrive = ar_term(room.system, layout, ahead.regime, point, state.unbounded,
                             anchor, pacf, room.conditional, room.lags, False, rng)
        elif ahead.kind == LINEAR_BLOCK:
            move_to_anchor(products, point, anchor.point, ahead.layout,
                           room.system.regime_change, room.seasons, spare)
            arrive = log_collapsed(spare, point, ahead.layout, prior, ahead.system)
            arrive -= log_collapsed(products, point, layout, prior, room.system)
        elif ahead.kind == TRANSITION_BLOCK:
            arrive = transition_term(first, regimes, belief.dirichlet, point, anchor.point,
                                     room.chain[0])
        # fmt: on
        left, arrived = log_add(left, leave), log_add(arrived, arrive)
        if not -rng.standard_exponential() >= arrive - arrived:
            copy(state.vector, kept.vector)
            copy(regimes, kept.regimes)
    return left, arrived
