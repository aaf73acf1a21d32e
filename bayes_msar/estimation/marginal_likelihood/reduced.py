"""One reduced run: the sampler, with some parameters held at the anchor."""

from typing import NamedTuple

import numpy as np

from bayes_msar.estimation.marginal_likelihood.exchange import exchange_labels
from bayes_msar.estimation.marginal_likelihood.ordinates import (
    Anchor,
    ar_term,
    log_collapsed,
    move_to_anchor,
    transition_term,
)
from bayes_msar.model.emissions.autoregression.filter.predictive import log_add
from bayes_msar.model.emissions.autoregression.gibbs.state import Constants, State, Workspace
from bayes_msar.model.emissions.autoregression.gibbs.sweep import (
    gather_products,
    refresh,
    update_latent,
    update_parameters,
)
from bayes_msar.model.emissions.autoregression.products import Products
from bayes_msar.model.emissions.autoregression.regression import Layout, System
from bayes_msar.model.transitions.gibbs import log_start_ratio, propose_transition
from bayes_msar.numerics.compiled import Floats, Integers, entry
from bayes_msar.numerics.compiled.linalg import copy

NOTHING, AR_STAGE, LINEAR_STAGE, TRANSITION_STAGE = range(4)


class Neighbour(NamedTuple):
    """The stage that was fixed last or will be fixed next, and the layout on its other side."""

    kind: int
    regime: int
    layout: Layout
    system: System


class Particle(NamedTuple):
    vector: Floats
    regimes: Integers


@entry
def measure_noise(target: Constants, state: State, work: Workspace) -> None:
    """Fill the workspace's products for the state as it stands."""
    refresh(target, state, work)
    gather_products(state.regimes, work)


@entry
def reduced_run(
    target: Constants,
    state: State,
    work: Workspace,
    anchor: Anchor,
    behind: Neighbour,
    ahead: Neighbour,
    spare: Products,
    sweeps: int,
    rng: np.random.Generator,
    kept: Particle,
) -> tuple[float, float]:
    """Run on from `measure_noise`. Returns the log sums of the terms for leaving the stage
    behind and for arriving at the one ahead. `kept` gets one state, chosen by the latter."""
    layout, prior, theta, products = target.layout, target.prior, state.theta, work.products
    first, regimes, linear = target.design.first, state.regimes, prior.linear
    pacf = (prior.pacf_mean, prior.pacf_precision)
    left = arrived = -np.inf
    for _ in range(sweeps):
        # A new anchor leaves no term to relax.
        update_parameters(target, state, work, 0.0, False, rng)
        update_latent(target, state, work, None, None, False, False, rng)
        if layout.transition_free and len(theta.initial) > 1:
            exchange_labels(state, layout, linear, products, spare, work.system, work.seasons, rng)
        leave = arrive = 0.0
        # fmt: off
        if behind.kind == AR_STAGE:
            log_collapsed(products, theta, behind.layout, linear, behind.system)
            leave = ar_term(behind.system, behind.layout, behind.regime, theta, state.unbounded,
                            anchor, pacf, work.conditional, work.lags, True, rng)
        elif behind.kind == TRANSITION_STAGE:
            propose_transition(first, regimes, prior.dirichlet, theta.transition, work.proposal,
                               0.0, rng)
            leave = log_start_ratio(first, regimes, work.proposal.stationary, theta.initial)
            leave = min(leave, 0.0)
        if ahead.kind == AR_STAGE:
            log_collapsed(products, theta, layout, linear, work.system)
            arrive = ar_term(work.system, layout, ahead.regime, theta, state.unbounded,
                             anchor, pacf, work.conditional, work.lags, False, rng)
        elif ahead.kind == LINEAR_STAGE:
            move_to_anchor(products, theta, anchor.theta, ahead.layout,
                           work.system.regime_change, work.seasons, spare)
            arrive = log_collapsed(spare, theta, ahead.layout, linear, ahead.system)
            arrive -= log_collapsed(products, theta, layout, linear, work.system)
        elif ahead.kind == TRANSITION_STAGE:
            arrive = transition_term(first, regimes, prior.dirichlet, theta, anchor.theta,
                                     work.proposal.weights)
        # fmt: on
        left, arrived = log_add(left, leave), log_add(arrived, arrive)
        if not -rng.standard_exponential() >= arrive - arrived:
            copy(state.vector, kept.vector)
            copy(regimes, kept.regimes)
    return left, arrived
