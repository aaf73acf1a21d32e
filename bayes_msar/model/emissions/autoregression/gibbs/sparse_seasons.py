"""A move for a season that is nearly always missing, such as the hour of nightly calibration.

Its effect and its imputed values each pin the other. So levels move along a line, and each
imputed value follows as far as best keeps its equations. One line raises the season, and lowers
the next ones by what the lags then carry. Where each step has its own regime, another raises one
level alone. The posterior is Gaussian along a line, so the step along it is drawn exactly.
"""

import math

import numpy as np

from bayes_msar.model.emissions.autoregression.equation import Theta
from bayes_msar.model.emissions.autoregression.gaps import Equations, Gaps
from bayes_msar.model.emissions.autoregression.gibbs.state import Schedule, State
from bayes_msar.model.emissions.autoregression.regression import Layout, Penalty, owns
from bayes_msar.numerics.compiled import Floats, Integers, inlined, kernel
from bayes_msar.numerics.compiled.linalg import clear
from bayes_msar.series.design import Design


@inlined
def prior_along(
    state: State, layout: Layout, prior: Penalty, profile: Floats, lift: float, low: int, high: int
) -> tuple[float, float]:
    """The log prior's slope and curvature along the line, over the regimes low:high."""
    slope = curvature = 0.0
    for i in range(low, high):
        if i == low or layout.slot[i, 0] != layout.slot[i - 1, 0]:
            slope -= prior.precision[0] * lift * (state.theta.coefficients[i, 0] - prior.mean[0])
            curvature += prior.precision[0] * lift * lift
        if owns(layout.profile, i):
            for h in range(len(profile)):
                scaled = prior.seasonal_precision[h] * (profile[h] - lift)
                slope -= scaled * state.theta.seasonal[i, h]
                curvature += scaled * (profile[h] - lift)
    return slope, curvature


@inlined
def shift_levels(
    theta: Theta, profile: Floats, lift: float, step: float, low: int, high: int
) -> None:
    """Go along the line. `lift` is the profile's mean, which belongs to the intercept."""
    for i in range(low, high):
        theta.coefficients[i, 0] += step * lift
        for h in range(len(profile)):
            theta.seasonal[i, h] += step * (profile[h] - lift)


@inlined
def _follow(gaps: Gaps, regimes: Integers, equations: Equations, t: int, change: Floats) -> float:
    """The move of the value at t that best undoes this change in its equations. It is added in."""
    pull = stiffness = 0.0
    for lag in range(len(change)):
        i = regimes[gaps.block[t + lag]]
        scaled = equations.precision[i] * equations.weight[t + lag] * equations.taps[i, lag]
        pull -= scaled * change[lag]
        stiffness += scaled * equations.taps[i, lag]
    for lag in range(len(change)):
        change[lag] += equations.taps[regimes[gaps.block[t + lag]], lag] * pull / stiffness
    return pull / stiffness


@kernel
def shift_sparse_seasons(
    design: Design,
    gaps: Gaps,
    schedule: Schedule,
    layout: Layout,
    prior: Penalty,
    state: State,
    equations: Equations,
    profile: Floats,
    change: Floats,
    rng: np.random.Generator,
) -> None:
    """Shift each sparse season in one regime, or in all if they share an intercept or profile."""
    count, regimes, taps = len(layout.profile), state.regimes, equations.taps
    for line in range(len(schedule.sparse) * (1 + schedule.moves_levels)):
        alone, k = divmod(line, len(schedule.sparse))
        season, leader = schedule.sparse[k], int(rng.random() * count)
        if layout.profile[leader] < 0 or layout.slot[leader, 0] < 0:
            continue
        other = (leader + 1) % count
        shared = (
            layout.profile[leader] == layout.profile[other]
            or layout.slot[leader, 0] == layout.slot[other, 0]
        )
        low, high = (0, count) if shared else (leader, leader + 1)
        if layout.profile[low] < 0 or layout.slot[low, 0] < 0:
            continue
        clear(profile)
        lift, chosen = 0.0, int(rng.random() * min(design.order + 1, 2)) if alone else -1
        for lag in range(design.order + 1):
            height = 1.0 * (lag == chosen) if alone else taps[leader, lag]
            profile[(season + lag) % len(profile)] += height
            lift += height / len(profile)
        slope, curvature = prior_along(state, layout, prior, profile, lift, low, high)
        steps = schedule.affected[schedule.affected_bounds[k] : schedule.affected_bounds[k + 1]]
        follows = change[len(steps) :]  # how far each imputed value does
        for a in range(len(steps)):
            inside = low <= regimes[gaps.block[steps[a]]] < high
            change[a], follows[a] = -profile[design.season[steps[a]]] * inside, 0.0
        for a in range(len(steps)):
            t = steps[a]
            i = regimes[gaps.block[t]]
            if design.season[t] == season and schedule.rank[t] >= 0:
                reach = change[a : a + gaps.stop[schedule.rank[t]] - t]
                follows[a] = _follow(gaps, regimes, equations, t, reach)
            scaled = equations.precision[i] * equations.weight[t] * change[a]
            slope -= scaled * equations.residuals[i, t]
            curvature += scaled * change[a]
        step = slope / curvature + rng.standard_normal() / math.sqrt(curvature)
        for a in range(len(steps)):
            t = steps[a]
            i = regimes[gaps.block[t]]
            equations.residuals[i, t] += step * change[a]
            if follows[a] != 0.0:
                state.imputed[schedule.rank[t]] += step * follows[a]
        shift_levels(state.theta, profile, lift, step, low, high)
