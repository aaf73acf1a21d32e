"""The likelihood of the observed values, with regimes and missing values integrated out."""

import math
from typing import NamedTuple

import numpy as np

from bayes_msar.model.emissions.autoregression.equation import (
    Theta,
    ar_of,
    equation_of,
    fill_cells,
    fill_residuals,
    fill_table,
    variance_factor,
)
from bayes_msar.model.emissions.autoregression.filter.kalman import observe, predict
from bayes_msar.model.emissions.autoregression.filter.lattice import Lattice
from bayes_msar.model.emissions.autoregression.filter.sites import (
    Mixing,
    absorb,
    forget_newest,
    limit_site,
    noise_site,
)
from bayes_msar.numerics.compiled import Flags, Floats, entry, inlined, kernel
from bayes_msar.numerics.compiled.linalg import clear, copy
from bayes_msar.numerics.markov.filtering import weigh
from bayes_msar.numerics.markov.paths import first_child, parents_of
from bayes_msar.numerics.markov.transitions import entering, opening_law
from bayes_msar.series.design import Design


class Filtered(NamedTuple):
    residuals: Floats  # (regimes, steps)
    sure: Floats  # 1 where a step's equation holds no missing value, else 0
    table: Floats  # each block's log density over those steps
    prior: Floats  # each node's probability before its block is seen
    weight: Floats  # and after
    opening: Floats  # its Kalman state before
    closing: Floats  # and after
    scratch: Floats
    factors: Floats | None = None  # (regimes, steps), on a variance that moves


def empty_filtered(design: Design, lattice: Lattice, regimes: int) -> Filtered:
    opening, closing = np.empty((2, lattice.store[-1], design.order + 2, design.order + 1))
    prior, weight = np.empty((2, lattice.offset[-1]))
    return Filtered(
        np.empty((regimes, len(design.response))),
        np.where(lattice.unsure, 0.0, 1.0),
        np.empty((len(design.first), regimes)),
        prior,
        weight,
        opening,
        closing,
        np.empty(np.diff(lattice.offset).max()),
    )


@inlined
def _spread_weights(parents: Floats, transition: Floats, replaces: bool, out: Floats) -> None:
    regimes = len(transition)
    clear(out)
    for k in range(len(parents)):
        base, regime = first_child(k, len(out), regimes, replaces), k % regimes
        for j in range(regimes):
            out[base + j] += parents[k] * transition[regime, j]


@kernel
def _merge_states(
    weights: Floats, states: Floats, transition: Floats, replaces: bool, prior: Floats, out: Floats
) -> None:
    """Give each node the mean and covariance of the mixture of its parents."""
    regimes, size = len(transition), out.shape[2]
    for child in range(len(prior)):
        regime, merged = child % regimes, out[child]
        if len(prior) > len(weights):  # one parent, so nothing is lost
            copy(states[child // regimes], merged)
            continue
        clear(merged)
        total = max(prior[child], 1e-305)
        parents = parents_of(child, len(prior), len(weights), regimes, replaces)
        for k in parents:
            share = weights[k] * transition[k % regimes, regime] / total
            for a in range(size):
                merged[size, a] += share * states[k, size, a]
        for k in parents:
            share = weights[k] * transition[k % regimes, regime] / total
            for a in range(size):
                away = states[k, size, a] - merged[size, a]
                for b in range(size):
                    spread = away * (states[k, size, b] - merged[size, b])
                    merged[a, b] += share * (states[k, a, b] + spread)


@inlined
def forecast_step(
    state: Floats,
    ar: Floats,
    residual: float,
    variance: float,
    seen: bool,
    mixing: Mixing | None,
    i: int,
    factor: float,
) -> None:
    if mixing is not None:  # an observed value's noise is left to its site
        variance = 0.0 if seen else mixing.unseen[i]
    predict(state, ar, residual, variance * factor)


@inlined
def update_step(
    state: Floats,
    seen: bool,
    censored: Flags | None,
    t: int,
    mixing: Mixing | None,
    i: int,
    factor: float,
) -> float:
    """Take in what is known of step t, and return its log density or chance."""
    if censored is not None:  # noqa: SIM102  (Numba drops the branch only if it stands alone)
        if censored[t]:
            log_chance, first, second, _, _ = limit_site(state)
            absorb(state, first, second)
            return log_chance
    if not seen:
        return 0.0
    if mixing is not None:
        log_density = noise_site(state, mixing, i, factor)
        absorb(state, mixing.ratios[0, 1], mixing.ratios[0, 2])
        forget_newest(state)
        return log_density
    return observe(state)


@kernel
def _cross_block(
    design: Design,
    lattice: Lattice,
    theta: Theta,
    out: Filtered,
    b: int,
    censored: Flags | None,
    mixing: Mixing | None,
) -> None:
    """Carry each node's state over the block's unsure steps, adding their log densities.

    The nodes take each step together, so that one's sums need not wait for its last step's.
    """
    regimes, low, high = len(theta.initial), lattice.store[b], lattice.store[b + 1]
    states = out.closing[low:high]
    copy(out.opening[low:high], states)
    for node in range(0, len(states), regimes):
        copy(out.table[b], out.scratch[node : node + regimes])
    for t in range(np.uint64(design.edges[b]), np.uint64(design.edges[b + 1])):
        if lattice.unsure[t]:
            seen, i = design.observed[t], 0
            for node in range(np.uint64(len(states))):
                state, e = states[node], equation_of(design.series, t, i, regimes)
                ar, variance = ar_of(theta, e, design.order), 1.0 / theta.precision[e]
                residual, factor = (
                    out.residuals[np.uint64(i), t],
                    variance_factor(out.factors, i, t),
                )
                forecast_step(state, ar, residual, variance, seen, mixing, i, factor)
                out.scratch[node] += update_step(state, seen, censored, t, mixing, i, factor)
                i = (i + 1) * (i + 1 < regimes)


@inlined
def _cross_series(
    design: Design,
    lattice: Lattice,
    theta: Theta,
    out: Filtered,
    censored: Flags | None,
    mixing: Mixing | None,
) -> float:
    """Given its residuals and table, fill the rest of `out` and return the log-likelihood."""
    offset, store = lattice.offset, lattice.store
    log_likelihood = 0.0
    for b in range(len(design.first)):
        prior, opening = out.prior[offset[b] : offset[b + 1]], out.opening[store[b] : store[b + 1]]
        parents = out.weight[offset[max(b - 1, 0)] : offset[b]]
        transition = entering(theta.transition, b)
        if design.first[b]:
            copy(opening_law(theta.initial, theta.transition, b), prior)
        else:
            _spread_weights(parents, transition, lattice.replaces[b], prior)
        if lattice.linked[b]:
            states = out.closing[store[b - 1] : store[b]]
            _merge_states(parents, states, transition, lattice.replaces[b], prior, opening)
        else:
            clear(opening)
        if len(opening):
            _cross_block(design, lattice, theta, out, b, censored, mixing)
        density = out.scratch if len(opening) else out.table[b]
        peak, total = weigh(prior, density, out.weight[offset[b] : offset[b + 1]])
        log_likelihood += peak + math.log(total)
    return log_likelihood


@entry
def run_filter(
    design: Design,
    lattice: Lattice,
    stack: Theta,
    out: Filtered,
    censored: Flags | None,
    mixing: Mixing | None,
    sure_steps: Floats | None,
    sure_cells: Floats | None,
    log_likelihoods: Floats,
) -> None:
    """At each point of a stack; `out` is left at the last.

    Its residuals and table are made from one series' `sure_steps` or several's `sure_cells`, or
    else come ready. Numba compiles no branch of an argument that is None.
    """
    for k in range(len(log_likelihoods)):
        theta = Theta(stack[0][k], stack[1][k], stack[2][k], stack[3][k], stack[4][k])
        if sure_steps is not None:
            fill_residuals(design, theta, out.residuals)
            fill_table(design.edges, out.residuals, sure_steps, theta.precision, out.table)
        if sure_cells is not None:
            fill_cells(design, theta, sure_cells, out.residuals, out.table)
        log_likelihoods[k] = _cross_series(design, lattice, theta, out, censored, mixing)


def by_regime(lattice: Lattice, nodes: Floats, regimes: int) -> Floats:
    """Sum a quantity over each block's nodes, regime by regime."""
    return np.add.reduceat(nodes.reshape(-1, regimes), lattice.offset[:-1] // regimes)
