"""Updates of the AR coefficients, the linear coefficients and the precisions."""

import math

import numpy as np

from bayes_msar.model.emissions.autoregression.equation import Theta, ar_of
from bayes_msar.model.emissions.autoregression.gibbs.state import AR, AR_WALK, Hyperparameters
from bayes_msar.model.emissions.autoregression.pacf import contract, log_jacobian, unbounded_to_ar
from bayes_msar.model.emissions.autoregression.products import Products, pooled
from bayes_msar.model.emissions.autoregression.regression import Layout, System, apply_change, owns
from bayes_msar.numerics.compiled import Floats, Integers, inlined, kernel
from bayes_msar.numerics.compiled.linalg import back_substitute, clear, copy, dot, eliminate
from bayes_msar.numerics.compiled.relaxation import relaxed_gamma, relaxed_noise

_LARGE, _MOST_ROUNDS = 40, 10  # linear coefficients; rounds of steps on the AR terms


@inlined
def log_pacf_prior(unbounded: Floats, mean: float, precision: float) -> float:
    total = 0.0
    for value in unbounded:
        total -= 0.5 * precision * (value - mean) ** 2
    return total


@kernel
def ar_conditional(matrix: Floats, change: Floats, linear: int, start: int, out: Floats) -> None:
    """The log-likelihood of one set of AR coefficients, with the linear ones integrated out.

    It is quadratic in their change: `out` gets its precision, and its slope in the last row.
    """
    order, last = len(out) - 1, len(matrix) - 1
    out[order, order] = 0.0
    for a in range(order):
        out[order, a] = matrix[last, start + a]
        for other in range(linear, last):
            entry = matrix[max(other, start + a), min(other, start + a)]
            if start <= other < start + order:
                out[a, other - start] = entry
            else:
                out[order, a] -= entry * change[other]


@kernel
def ar_log_likelihood(conditional: Floats, ar: Floats, origin: Floats) -> float:
    total = 0.0
    for a in range(len(ar)):
        pull = conditional[len(ar), a]
        for b in range(len(ar)):
            pull -= 0.5 * conditional[a, b] * (ar[b] - origin[b])
        total += pull * (ar[a] - origin[a])
    return total


@kernel
def _log_prior_ratio(unbounded: Floats, ar: Floats, mean: float, precision: float) -> float:
    """The true prior's density in AR coefficients, over the standard normal that stood in."""
    return log_pacf_prior(unbounded, mean, precision) - log_jacobian(unbounded) + 0.5 * dot(ar, ar)


@inlined
def _propose_gaussian(
    conditional: Floats,
    origin: Floats,
    lags: Floats,
    prior: Hyperparameters,
    relaxation: float,
    rng: np.random.Generator,
) -> bool:
    """A step from `origin` that keeps the conditional under a standard normal prior."""
    unbounded = lags[0]
    ar = lags[1]
    new_unbounded = lags[2]
    new_ar = lags[3]
    matrix = conditional[1]
    order = len(ar)
    copy(conditional[0], matrix)
    for k in range(order):
        matrix[k, k] += 1.0
        matrix[order, k] = (1.0 - relaxation) * (matrix[order, k] - origin[k])
        new_ar[k] = relaxed_noise(relaxation, rng)
    eliminate(matrix, order)
    back_substitute(matrix, order, new_ar)
    for k in range(order):
        new_unbounded[k] = new_ar[k] = origin[k] + new_ar[k]
    if not contract(new_unbounded):
        return False
    for k in range(order):
        new_unbounded[k] = math.log((1.0 + new_unbounded[k]) / (1.0 - new_unbounded[k]))
    log_ratio = _log_prior_ratio(new_unbounded, new_ar, prior.pacf_mean, prior.pacf_precision)
    log_ratio -= _log_prior_ratio(unbounded, ar, prior.pacf_mean, prior.pacf_precision)
    return -rng.standard_exponential() < log_ratio


@inlined
def _propose_walk(
    conditional: Floats,
    origin: Floats,
    lags: Floats,
    lag: int,
    prior: Hyperparameters,
    rng: np.random.Generator,
) -> bool:
    """The paper's random walk, for empty regimes and near unit roots.

    Its size is drawn between the prior's scale and the data's, so it needs no tuning.
    """
    unbounded, ar, new_unbounded, new_ar = lags[0], lags[1], lags[2], lags[3]
    mean, precision = prior.pacf_mean, prior.pacf_precision
    narrowing = (1.0 + conditional[lag, lag] / (4.0 * precision)) ** (-0.5 * rng.random())
    copy(unbounded, new_unbounded)
    new_unbounded[lag] += 2.4 * narrowing * rng.standard_normal() / math.sqrt(precision)
    unbounded_to_ar(new_unbounded, new_ar)
    log_ratio = ar_log_likelihood(conditional, new_ar, origin)
    log_ratio -= ar_log_likelihood(conditional, ar, origin)
    log_ratio += log_pacf_prior(new_unbounded, mean, precision)
    log_ratio -= log_pacf_prior(unbounded, mean, precision)
    return -rng.standard_exponential() < log_ratio


@kernel
def draw_ar(
    system: System,
    layout: Layout,
    prior: Hyperparameters,
    theta: Theta,
    unbounded: Floats,
    conditional: Floats,
    lags: Floats,
    tally: Floats,
    relaxation: float,
    rng: np.random.Generator,
) -> None:
    """Each regime's AR terms. `system.change` gets their change.

        p(u | s, tau, y) ~ N(u; pacf_mean, 1 / pacf_precision) exp(-q(ar(u)) / 2)

    Here u = log((1 + r) / (1 - r)) of the partial autocorrelations r, and q is what is left of
    sum_t tau e^2 once the linear terms are integrated out: a quadratic in the AR terms. One
    Metropolis step proposes from that Gaussian, and then a random walk moves each u.
    """
    order = unbounded.shape[1]
    clear(system.change)
    for i in range(len(unbounded) if order else 0):
        start, origin = layout.slot[i, -order], ar_of(theta, i, order)
        if start < 0:
            continue
        if i > 0 and start == layout.slot[i - 1, -order]:
            copy(unbounded[i - 1], unbounded[i])
            continue
        ar_conditional(system.matrix, system.change, layout.linear, start, conditional[0])
        copy(unbounded[i], lags[0])
        copy(origin, lags[1])
        # Beside a large regression these steps cost nothing, so they are repeated.
        for step in range((order + 1) * min(1 + (layout.linear // _LARGE) ** 2, _MOST_ROUNDS)):
            lag = step % (order + 1) - 1
            if lag < 0:
                relaxed = 0.0 if step else relaxation  # which holds only at the origin
                accepted = _propose_gaussian(conditional, origin, lags, prior, relaxed, rng)
            else:
                accepted = _propose_walk(conditional[0], origin, lags, lag, prior, rng)
            tally[AR if lag < 0 else AR_WALK, 0] += accepted
            tally[AR if lag < 0 else AR_WALK, 1] += 1.0
            if accepted:
                copy(lags[2:4], lags[:2])
        for k in range(order):
            unbounded[i, k] = lags[0, k]
            system.change[start + k] = lags[1, k] - origin[k]


@kernel
def draw_linear(
    system: System,
    layout: Layout,
    theta: Theta,
    products: Products,
    linear_relaxation: float,
    seasonal_relaxation: float,
    rng: np.random.Generator,
) -> None:
    """Intercepts, covariate effects and seasonal profiles together, given the AR change.

        b ~ N(inv(Q) (X'W z + Q0 b0), inv(Q)),  Q = X'W X + Q0

    with z the series less its AR terms, W each step's tau, and the prior N(b0, inv(Q0)). Each
    profile is drawn given its zero sum.

    Each is relaxed about a mean that moves with the terms drawn before it.
    """
    for a in range(layout.linear):
        system.matrix[layout.size, a] *= 1.0 - linear_relaxation
        system.change[a] = relaxed_noise(linear_relaxation, rng)
    back_substitute(system.matrix, layout.linear, system.change)
    for i in range(len(layout.profile)):
        if owns(layout.profile, i):
            group = layout.profile[i]
            for h in range(theta.seasonal.shape[1]):
                system.cross[group, layout.size, h] *= 1.0 - seasonal_relaxation
                system.seasonal_change[group, h] = relaxed_noise(seasonal_relaxation, rng)
    apply_change(system, layout, theta, products)


@kernel
def draw_precisions(
    products: Products,
    groups: Integers,
    prior: Hyperparameters,
    precision: Floats,
    relaxation: float,
    rng: np.random.Generator,
) -> None:
    """tau[i] ~ Gamma(shape + n[i] / 2, rate + sum_t e[i, t]^2 / 2), over the n[i] steps in regime
    i, or in all the regimes that share it. Under t noise each square has its multiplier."""
    for i in range(len(groups)):
        if owns(groups, i):
            count, squares = pooled(products, groups, i)
            shape, rate = prior.precision_shape + 0.5 * count, prior.precision_rate + 0.5 * squares
            gamma = relaxed_gamma(precision[i] * rate, shape, relaxation, rng)
            precision[i] = max(gamma / rate, 1e-100)
        elif groups[i] >= 0:
            precision[i] = precision[i - 1]
