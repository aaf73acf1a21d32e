"""Moves of single blocks between regimes, with the seasonal profiles integrated out.

A profile that rests on a few blocks fits those closely and no others, so FF-BS seldom lets one
leave or join. Given a regime's overall level, its seasons' levels are independent normals, and a
block is judged by how well the regime's other blocks predict it.
"""

import math

import numpy as np

from bayes_msar.model.emissions.autoregression.equation import Theta, fill_residuals
from bayes_msar.model.emissions.autoregression.gaps import Equations
from bayes_msar.model.emissions.autoregression.gibbs.state import Constants, Workspace
from bayes_msar.model.emissions.autoregression.regression import Penalty
from bayes_msar.numerics.compiled import Floats, Integers, inlined, kernel
from bayes_msar.numerics.markov.transitions import entering, opening_law
from bayes_msar.series.design import Design

_LEAST_LIFT = 1.0  # below this, FF-BS moves a block well enough


@inlined
def _gather_seasons(
    theta: Theta, prior: Penalty, sums: Floats, seasons: Floats, rng: np.random.Generator
) -> None:
    """Each regime's weight and sum of residuals by season. The sum takes in the prior's pull."""
    precision, period = prior.seasonal_precision[0], seasons.shape[2]
    variance = 1.0 / (precision * period)  # of the mean of independent effects
    share = prior.precision[0] * variance
    for i in range(len(seasons)):
        mean = share * (theta.coefficients[i, 0] - prior.mean[0])
        mean += math.sqrt(variance * (1.0 - share)) * rng.standard_normal()
        for h in range(period):
            pull = precision * (theta.seasonal[i, h] + mean) / theta.precision[i]
            seasons[i, 0, h], seasons[i, 1, h] = sums[i, 0, h], sums[i, -1, h] - pull


@kernel
def log_predictive(
    design: Design,
    equations: Equations,
    seasons: Floats,
    ridge: float,
    b: int,
    i: int,
    counted: bool,
) -> float:
    """Of block b in regime i, given its other blocks. If `counted`, `seasons` includes b."""
    total, product, precision = 0.0, 1.0, equations.precision[i]
    for t in range(np.uint64(design.edges[b]), np.uint64(design.edges[b + 1])):
        h = np.uint64(design.season[t])
        weight = equations.weight[t]
        residual = equations.residuals[i, t]
        known = seasons[i, 0, h] - counted * weight + ridge / precision
        miss = known * residual - (seasons[i, 1, h] - counted * weight * residual)
        inverse = 1.0 / (known * (known + weight))
        total += weight * (equations.peak[i] - 0.5 * precision * miss * miss * inverse)
        product *= known * known * inverse
        if product < 1e-150:
            total, product = total + 0.5 * math.log(product), 1.0
    return total + 0.5 * math.log(product)


@inlined
def chance_between(design: Design, theta: Theta, regimes: Integers, b: int, i: int) -> float:
    """Of regime i at block b, given its neighbours, up to a factor."""
    if design.first[b]:
        chance = opening_law(theta.initial, theta.transition, b)[i]
    else:
        chance = entering(theta.transition, b)[regimes[b - 1], i]
    if b + 1 < len(regimes) and not design.first[b + 1]:
        chance *= entering(theta.transition, b + 1)[i, regimes[b + 1]]
    return chance


@kernel
def move_blocks(
    target: Constants, theta: Theta, regimes: Integers, work: Workspace, rng: np.random.Generator
) -> bool:
    """Pair the regimes at random, and offer blocks to the partner. Returns whether any moved.

    A plain draw of the intercepts must follow, and of the profiles too if any block moved. If none
    did, the profiles had no say in that, so they may be relaxed.
    """
    if not len(target.schedule.movable):
        return False
    design, equations, seasons = work.design, work.equations, work.season_sums
    count, ridge, moved = len(seasons), target.prior.linear.seasonal_precision[0], False
    _gather_seasons(theta, target.prior.linear, work.products.sums, seasons, rng)
    pairing = int(rng.random() * count) | (count == 2)
    stale = len(target.schedule.sparse) > 0  # their shift updates only each block's own residuals
    for b in target.schedule.movable:
        i, start, stop = regimes[b], design.edges[b], design.edges[b + 1]
        j, h = pairing - i + count * (i > pairing), design.season[start]
        # A block lifts its own density by about its length over the number of its fellows, in nats.
        fellows = min(seasons[i, 0, h] - equations.weight[start], seasons[j, 0, h])
        if fellows > (stop - start) / _LEAST_LIFT + 1.5 or i == j:
            continue
        if stale:
            fill_residuals(design, theta, equations.residuals)
            stale = False
        odds = chance_between(design, theta, regimes, b, j) / chance_between(
            design, theta, regimes, b, i
        )
        log_ratio = math.log(odds) if odds > 0.0 else -np.inf
        log_ratio += log_predictive(design, equations, seasons, ridge, b, j, False)
        log_ratio -= log_predictive(design, equations, seasons, ridge, b, i, True)
        if -rng.standard_exponential() < log_ratio:
            regimes[b], moved = j, True
            for t in range(start, stop):
                h, weight = design.season[t], equations.weight[t]
                for k, signed in ((i, -weight), (j, weight)):
                    seasons[k, 0, h] += signed
                    seasons[k, 1, h] += signed * equations.residuals[k, t]
    return moved
