"""The terms whose averages over a reduced run give one stage's posterior ordinate."""

import math
from typing import NamedTuple

import numpy as np

from bayes_msar.model.emissions.autoregression.equation import Theta, ar_of
from bayes_msar.model.emissions.autoregression.gibbs.coefficients import (
    ar_conditional,
    ar_log_likelihood,
    log_pacf_prior,
)
from bayes_msar.model.emissions.autoregression.pacf import unbounded_to_ar
from bayes_msar.model.emissions.autoregression.products import Products, move_residual
from bayes_msar.model.emissions.autoregression.regression import (
    Layout,
    Penalty,
    System,
    build,
    log_integral,
)
from bayes_msar.model.transitions.gibbs import dirichlet_weights, log_start_ratio
from bayes_msar.numerics.compiled import Flags, Floats, Integers, kernel
from bayes_msar.numerics.compiled.linalg import (
    HALF_LOG_TWO_PI,
    back_substitute,
    clear,
    copy,
    eliminate,
)


class Anchor(NamedTuple):
    """The point of high density at which the ordinate is taken."""

    theta: Theta
    unbounded: Floats
    jacobian: Floats  # (regimes, order, order): d ar / d unbounded there


@kernel
def log_collapsed(
    products: Products, theta: Theta, layout: Layout, prior: Penalty, system: System
) -> float:
    """The likelihood's kernel with the free linear coefficients integrated out."""
    build(products, theta, layout, prior, system)
    eliminate(system.matrix, layout.linear)
    return log_integral(system, layout)


@kernel
def _log_excess(
    unbounded: Floats,
    centre: Floats,
    origin: Floats,
    conditional: Floats,
    ar: Floats,
    mean: float,
    precision: float,
) -> tuple[float, float]:
    """The log of target over proposal at a point, and the log proposal alone."""
    order, proposal = len(ar), conditional[1]
    log_proposal = 0.0
    for a in range(order):
        z = -proposal[order, a]
        for b in range(a, order):
            z += proposal[b, a] * (unbounded[b] - centre[b])
        log_proposal += math.log(proposal[a, a]) - HALF_LOG_TWO_PI - 0.5 * z * z
    unbounded_to_ar(unbounded, ar)
    target = ar_log_likelihood(conditional[0], ar, origin) + log_pacf_prior(
        unbounded, mean, precision
    )
    return target - log_proposal, log_proposal


@kernel
def ar_term(
    system: System,
    layout: Layout,
    regime: int,
    theta: Theta,
    unbounded: Floats,
    anchor: Anchor,
    prior: tuple[float, float],
    conditional: Floats,
    lags: Floats,
    leaving: bool,
    rng: np.random.Generator,
) -> float:
    """A Metropolis step's density of arriving at the anchor, or its chance of leaving it.

    The step proposes from the conditional, linearised at the anchor. That is exact for an empty
    regime and close for a full one, so most proposals are accepted.
    """
    order, (mean, precision) = unbounded.shape[1], prior
    centre, jacobian = anchor.unbounded[regime], anchor.jacobian[regime]
    origin, anchored = ar_of(theta, regime, order), ar_of(anchor.theta, regime, order)
    exact, proposal, other = conditional[0], conditional[1], lags[0]
    clear(system.change)
    ar_conditional(system.matrix, system.change, layout.linear, layout.slot[regime, -order], exact)
    clear(proposal)
    for a in range(order):
        proposal[a, a] = precision
        proposal[order, a] = precision * (mean - centre[a])
        for j in range(order):
            proposal[order, a] += jacobian[j, a] * exact[order, j]
            for k in range(order):
                proposal[order, a] -= jacobian[j, a] * exact[j, k] * (anchored[k] - origin[k])
                for b in range(a + 1):
                    proposal[a, b] += jacobian[j, a] * exact[j, k] * jacobian[k, b]
    eliminate(proposal, order)
    copy(unbounded[regime], other)
    if leaving:
        for k in range(order):
            other[k] = rng.standard_normal()
        back_substitute(proposal, order, other)
        for k in range(order):
            other[k] += centre[k]
    here, log_proposal = _log_excess(centre, centre, origin, conditional, lags[1], mean, precision)
    there = _log_excess(other, centre, origin, conditional, lags[1], mean, precision)[0]
    return min(there - here, 0.0) if leaving else min(here - there, 0.0) + log_proposal


@kernel
def move_to_anchor(
    products: Products,
    theta: Theta,
    anchor: Theta,
    held: Layout,
    change: Floats,
    seasonal_change: Floats,
    out: Products,
) -> None:
    """The products as they would be with everything that `held` fixes at the anchor."""
    copy(products.gram, out.gram)
    copy(products.sums, out.sums)
    for i in range(len(held.profile)):
        for a in range(len(change)):
            change[a] = (anchor.coefficients[i, a] - theta.coefficients[i, a]) * (
                held.slot[i, a] < 0
            )
        for h in range(len(seasonal_change)):
            seasonal_change[h] = (anchor.seasonal[i, h] - theta.seasonal[i, h]) * (
                held.profile[i] < 0
            )
        move_residual(out.gram[i], out.sums[i], change, seasonal_change)


@kernel
def transition_term(
    first: Flags, regimes: Integers, prior: Floats, theta: Theta, anchor: Theta, weights: Floats
) -> float:
    """The sampler's own step's density of arriving at the anchor's transition matrix."""
    dirichlet_weights(first, regimes, prior, weights)
    total = min(log_start_ratio(first, regimes, anchor.initial, theta.initial), 0.0)
    for i in range(len(weights)):
        row = 0.0
        for j in range(len(weights)):
            row += weights[i, j]
            total += (weights[i, j] - 1.0) * math.log(anchor.transition[i, j])
            total -= math.lgamma(weights[i, j])
        total += math.lgamma(row)
    return total
