"""A move of one regime's level in one season, with that season's regimes integrated out.

Where each step has its own regime, a narrow one can sit on any cluster of a season's values. The
level then holds those values, and they hold the level. This move offers it the other clusters.
"""

import math

import numpy as np

from bayes_msar.model.emissions.autoregression.gaps import step_density
from bayes_msar.model.emissions.autoregression.gibbs.collapsed import chance_between
from bayes_msar.model.emissions.autoregression.gibbs.sparse_seasons import prior_along, shift_levels
from bayes_msar.model.emissions.autoregression.gibbs.state import Constants, State, Workspace
from bayes_msar.numerics.compiled import Floats, inlined, kernel
from bayes_msar.numerics.compiled.linalg import clear, exponentiate

_TRIES, _NEAR = 20, 3  # proposals, and how many of them go near a value for each from the prior
_SURE = 1e100  # higher odds could overflow, so the move is then not made
Season = tuple[Floats, Floats, Floats, Floats]  # each step's residual, weight, odds, and space


@inlined
def _log_weight(season: Season, precision: float, prior: tuple[float, float], step: float) -> float:
    """The posterior's density over the proposal's, if the level is raised by `step`."""
    residuals, weights, odds, bells = season
    for a in range(len(bells)):
        bells[a] = -0.5 * precision * weights[a] * (residuals[a] - step) ** 2
    exponentiate(bells)
    total, product, near = 0.0, 1.0, 0.0
    for a in range(len(bells)):
        product *= 1.0 + odds[a] * bells[a]
        near += bells[a] * math.sqrt(weights[a])
        if product > _SURE:
            total, product = total + math.log(product), 1.0
    centre, curvature = prior
    log_prior = 0.5 * (math.log(curvature) - curvature * (step - centre) ** 2)
    proposal = math.exp(log_prior) + _NEAR * math.sqrt(precision) * near / len(bells)
    return total + math.log(product) + log_prior - math.log(proposal)


@kernel
def move_level(target: Constants, state: State, work: Workspace, rng: np.random.Generator) -> None:
    """Follows FF-BS, whose table it reads. A level is proposed from its prior, or near a value."""
    design, equations, theta, regimes = work.design, work.equations, state.theta, state.regimes
    table, steps, count = work.paths.table, work.chosen, len(theta.precision)
    i, h, total = 0, int(rng.random() * target.period), 0.0
    for j in range(count):  # the narrowest is the likeliest to stick
        total += math.sqrt(theta.precision[j])
        if rng.random() * total < math.sqrt(theta.precision[j]):
            i = j
    if target.layout.profile[i] < 0 or target.layout.slot[i, 0] < 0:
        return
    size = 0
    for t in range(len(regimes)):
        steps[size] = t
        size += design.season[t] == h
    if size == 0:
        return
    space, chances = work.one_season, work.paths.filtered
    # `odds` are a step's for the regime, were the level exactly on it.
    residuals, weights, odds = space[0, :size], space[1, :size], space[2, :size]
    season = (residuals, weights, odds, space[3, :size])
    for a in range(size):
        t, peak, others = steps[a], equations.power[steps[a]] * equations.peak[i], 0.0
        for j in range(count):
            chances[a, j] = chance_between(design, theta, regimes, t, j)
            if j != i:
                chances[a, j] *= math.exp(table[t, j] - peak)
                others += chances[a, j]
        residuals[a], weights[a] = equations.residuals[i, t], equations.weight[t]
        odds[a] = chances[a, i] / others
        if not odds[a] < _SURE:
            return
    clear(work.seasons)
    work.seasons[h], lift = 1.0, 1.0 / target.period
    slope, curvature = prior_along(
        state, target.layout, target.prior.linear, work.seasons, lift, i, i + 1
    )
    prior, precision = (slope / curvature, curvature), theta.precision[i]
    step, weight = 0.0, -np.inf
    for k in range(_TRIES + 1):
        a, noise = int(rng.random() * size), rng.standard_normal()
        if k == 0:
            offered = 0.0
        elif rng.random() * (1 + _NEAR) > 1.0:
            offered = residuals[a] + noise / math.sqrt(precision * weights[a])
        else:
            offered = prior[0] + noise / math.sqrt(curvature)
        at_offer = _log_weight(season, precision, prior, offered)
        if at_offer + rng.standard_exponential() > weight:
            step, weight = offered, at_offer
    if step == 0.0:  # the season's regimes had no say, so they stand
        return
    shift_levels(theta, work.seasons, lift, step, i, i + 1)
    for a in range(size):
        t, total = steps[a], 0.0
        equations.residuals[i, t] -= step
        peak = equations.power[t] * equations.peak[i]
        chances[a, i] *= math.exp(step_density(None, equations, t, i) - peak)
        for j in range(count):
            total += chances[a, j]
            if rng.random() * total < chances[a, j]:
                regimes[t] = j
