"""Smoothing through gaps, by differentiating the mixture filter in reverse.

For a node with mean a and covariance P, let g be the derivative of the log-likelihood by its
log weight, r by a, and G / 2 by P. Then g is its smoothed probability, and its smoothed
moments about a, times g, are P r and g P + P G P. They are exact where nothing was merged.
Everywhere they give the exact gradient of the filter's likelihood, which an optimiser needs.
An "adjoint" holds G, with r in its last row, as a state holds P and a.
"""

from typing import NamedTuple

import numpy as np

from bayes_msar.model.emissions.autoregression.equation import (
    Theta,
    ar_of,
    ends_step,
    equation_of,
    variance_factor,
)
from bayes_msar.model.emissions.autoregression.filter.forward import (
    Filtered,
    forecast_step,
    update_step,
)
from bayes_msar.model.emissions.autoregression.filter.kalman import observe
from bayes_msar.model.emissions.autoregression.filter.lattice import Lattice
from bayes_msar.model.emissions.autoregression.filter.sites import (
    Mixing,
    forget_newest,
    limit_site,
    noise_site,
    undo_absorb,
)
from bayes_msar.model.emissions.autoregression.products import Products, empty_products
from bayes_msar.numerics.compiled import Flags, Floats, entry, inlined, kernel
from bayes_msar.numerics.compiled.linalg import clear, copy
from bayes_msar.numerics.markov.paths import first_child
from bayes_msar.numerics.markov.transitions import entering
from bayes_msar.series.design import Design


class Expectations(NamedTuple):
    mass: Floats  # each node's smoothed probability
    moves: Floats  # expected transitions
    products: Products  # expected cross-products of the unsure steps
    errors: Floats  # (2, steps): mean and mean square of a missing value less its stand-in
    by_variance: Floats | None  # if it moves: the gradient in each unsure step's log variance


class _Scratch(NamedTuple):
    adjoints: Floats  # for the nodes of this block and of the one after it
    before: Floats  # a block's states before each observation
    state: Floats
    moments: Floats
    square: Floats
    vectors: Floats


@kernel
def _pull_from_children(
    lattice: Lattice, theta: Theta, filtered: Filtered, out: Expectations, adjoints: Floats, b: int
) -> None:
    regimes, size = len(theta.initial), adjoints.shape[3]
    start, after = lattice.offset[b], lattice.offset[b + 1]
    children = lattice.offset[b + 2] - after
    transition, moves = entering(theta.transition, b + 1), entering(out.moves, b + 1)
    for node in range(after - start):
        i, total = node % regimes, 0.0
        base = first_child(node, children, regimes, lattice.replaces[b + 1])
        for j in range(regimes):
            child = base + j
            link = filtered.weight[start + node] * transition[i, j]
            share = link / max(filtered.prior[after + child], 1e-305)
            mass = out.mass[after + child]
            if lattice.linked[b + 1]:
                adjoint, merged = adjoints[b % 2, node], adjoints[1 - b % 2, child]
                state = filtered.closing[lattice.store[b] + node]
                mixture = filtered.opening[lattice.store[b + 1] + child]
                for a in range(size):
                    away, turned = state[size, a] - mixture[size, a], 0.0
                    for c in range(size):
                        turned += merged[a, c] * (state[size, c] - mixture[size, c])
                        mass += 0.5 * merged[a, c] * (state[a, c] - mixture[a, c])
                        adjoint[a, c] += share * merged[a, c]
                    mass += away * (merged[size, a] + 0.5 * turned)
                    adjoint[size, a] += share * (merged[size, a] + turned)
            moves[i, j] += share * mass
            total += share * mass
        out.mass[start + node] = total


@inlined
def _smoothed_moments(state: Floats, adjoint: Floats, mass: float, scratch: _Scratch) -> None:
    size, out, square = state.shape[1], scratch.moments, scratch.square
    for a in range(size + 1):
        for b in range(size):
            total = 0.0
            for k in range(size if state[b, b] else 0):  # an observed value has no variance
                total += adjoint[a, k] * state[b, k]
            square[a, b] = total
    for a in range(size):
        out[size, a] = square[size, a]
        for b in range(a + 1):
            total = mass * state[a, b]
            for k in range(size if state[a, a] and state[b, b] else 0):
                total += state[a, k] * square[k, b]
            out[a, b] = out[b, a] = total


@inlined
def _add_products(
    design: Design,
    t: int,
    residual: float,
    ar: Floats,
    mass: float,
    weight: float,
    scratch: _Scratch,
    gram: Floats,
    sums: Floats,
) -> None:
    state, moments = scratch.state, scratch.moments
    order, last = len(ar), len(design.columns)
    size, lags = order + 1, last - order
    centre, shift = scratch.vectors[0], scratch.vectors[1]
    for a in range(lags):
        centre[a], shift[a] = design.columns[a, t], 0.0
    centre[last], shift[last] = residual + state[size, 0], moments[size, 0]
    residual_square = moments[0, 0]
    for k in range(order):
        centre[lags + k] = design.columns[lags + k, t] + state[size, k + 1]
        shift[lags + k] = moments[size, k + 1]
        centre[last] -= ar[k] * state[size, k + 1]
        shift[last] -= ar[k] * moments[size, k + 1]
        with_residual = moments[k + 1, 0]
        for j in range(order):
            with_residual -= ar[j] * moments[k + 1, j + 1]
            if j <= k:
                gram[lags + k, lags + j] += weight * moments[k + 1, j + 1]
        gram[last, lags + k] += weight * with_residual
        residual_square -= ar[k] * (with_residual + moments[0, k + 1])
    gram[last, last] += weight * residual_square
    for a in range(last + 1):
        expected, weighted = weight * (mass * centre[a] + shift[a]), weight * centre[a]
        sums[a, design.season[t]] += expected
        for b in range(a + 1):
            gram[a, b] += expected * centre[b] + weighted * shift[b]


@inlined
def _undo_observation(before: Floats, mass: float, adjoint: Floats) -> None:
    size = before.shape[1]
    precision = 1.0 / before[0, 0]
    score = -before[size, 0] * precision
    slope = corner = 0.0
    for a in range(1, size):
        gain, edge = before[0, a] * precision, 0.0
        for b in range(1, size):
            edge -= adjoint[a, b] * before[0, b] * precision
        slope -= gain * adjoint[size, a]
        corner -= gain * edge
        adjoint[0, a] = adjoint[a, 0] = edge + score * adjoint[size, a]
    adjoint[0, 0] = corner + 2.0 * score * slope + mass * (score * score - precision)
    adjoint[size, 0] = slope + mass * score


@inlined
def _undo_prediction(ar: Floats, adjoint: Floats) -> None:
    order = len(ar)
    for a in range(order + 2):
        newest = adjoint[a, 0]
        for k in range(order):
            adjoint[a, k] = ar[k] * newest + adjoint[a, k + 1]
        adjoint[a, order] = 0.0
    for b in range(order):
        newest = adjoint[0, b]
        for k in range(order):
            adjoint[k, b] = ar[k] * newest + adjoint[k + 1, b]
        adjoint[order, b] = 0.0


@kernel
def _undo_noise(
    seen: bool,
    mixing: Mixing,
    i: int,
    factor: float,
    mass: float,
    adjoint: Floats,
    scratch: _Scratch,
) -> float:
    """Returns the gradient in the step's log variance."""
    if not seen:
        mixing.pulls[2, i] += 0.5 * adjoint[0, 0]
        return 0.5 * adjoint[0, 0] * factor * mixing.unseen[i]
    forget_newest(adjoint)
    noise_site(scratch.state, mixing, i, factor)
    plain, by_variance, by_df = mixing.ratios[0], mixing.ratios[1], mixing.ratios[2]
    ratios = (plain[1], plain[2], plain[3], plain[4])
    pull = undo_absorb(scratch.state, mass, ratios, adjoint, scratch.vectors[0])
    total = 0.0
    for n in range(3):
        total += 0.5 * pull[n] * by_variance[n + 2]
        mixing.pulls[1, i] += pull[n] * by_df[n]
    mixing.pulls[0, i] += total
    return total


@inlined
def _record(out: Floats | None, i: int, t: int, value: float) -> None:
    if out is not None:
        out[i, t] += value


@kernel
def _add_gradient(
    design: Design,
    t: int,
    adjoint: Floats,
    mass: float,
    precision: float,
    scratch: _Scratch,
    gram: Floats,
    sums: Floats,
) -> None:
    """For t noise: the exact gradient in the last row, and above it a rough information."""
    state, centre, last = scratch.state, scratch.vectors[0], len(design.columns)
    lags, by_mean = last - design.order, adjoint[-1, 0] / precision
    sums[last, design.season[t]] += by_mean
    for a in range(last):
        centre[a] = design.columns[a, t] + (state[-1, a - lags + 1] if a >= lags else 0.0)
        gram[last, a] += by_mean * centre[a]
        for j in range(design.order + 1 if a >= lags else 0):
            gram[last, a] += adjoint[0, j] * state[j, a - lags + 1] / precision
        weighted = max(mass, 0.0) * centre[a] * design.observed[t]
        sums[a, design.season[t]] += weighted
        for b in range(a + 1):
            gram[a, b] += weighted * centre[b]


@kernel
def _recross_block(
    design: Design,
    lattice: Lattice,
    theta: Theta,
    filtered: Filtered,
    out: Expectations,
    scratch: _Scratch,
    b: int,
    censored: Flags | None,
    mixing: Mixing | None,
) -> None:
    """Replay each node's steps through block b, then undo them one by one."""
    start, stop, state = design.edges[b], design.edges[b + 1], scratch.state
    regimes = len(theta.initial)
    for node in range(lattice.store[b + 1] - lattice.store[b]):
        i, mass = node % regimes, out.mass[lattice.offset[b] + node]
        adjoint, residual = scratch.adjoints[b % 2, node], filtered.residuals[i]
        gram, sums = out.products.gram[i], out.products.sums[i]
        copy(filtered.opening[lattice.store[b] + node], state)
        for t in range(start, stop):
            if lattice.unsure[t]:
                e = equation_of(design.series, t, i, regimes)
                ar, variance = ar_of(theta, e, design.order), 1.0 / theta.precision[e]
                factor = variance_factor(filtered.factors, i, t)
                forecast_step(
                    state, ar, residual[t], variance, design.observed[t], mixing, i, factor
                )
                copy(state, scratch.before[t - start])
                update_step(state, design.observed[t], censored, t, mixing, i, factor)
        for t in range(stop - 1, start - 1, -1):
            if not lattice.unsure[t]:
                continue
            copy(scratch.before[t - start], state)
            ar = ar_of(theta, equation_of(design.series, t, i, regimes), design.order)
            factor = variance_factor(filtered.factors, i, t)
            if censored is not None:  # noqa: SIM102
                if censored[t]:
                    undo_absorb(state, mass, limit_site(state)[1:], adjoint, scratch.vectors[0])
            if mixing is not None:
                pull = _undo_noise(design.observed[t], mixing, i, factor, mass, adjoint, scratch)
                if sums.shape[1]:
                    _add_gradient(design, t, adjoint, mass, theta.precision[i], scratch, gram, sums)
                _smoothed_moments(state, adjoint, mass, scratch)
            else:
                if design.observed[t]:
                    observe(state)
                adds = sums.shape[1] > 0 and ends_step(design.series, t)
                if adds or not design.observed[t]:
                    _smoothed_moments(state, adjoint, mass, scratch)
                if adds:
                    _add_products(
                        design, t, residual[t], ar, mass, 1.0 / factor, scratch, gram, sums
                    )
                if design.observed[t]:
                    _undo_observation(scratch.before[t - start], mass, adjoint)
                pull = 0.5 * adjoint[0, 0] * factor / theta.precision[i]
            _record(out.by_variance, i, t, pull)
            if not design.observed[t]:
                mean, shift = state[-1, 0], scratch.moments[-1, 0]
                out.errors[0, t] += mass * mean + shift
                out.errors[1, t] += scratch.moments[0, 0] + mean * (mass * mean + 2.0 * shift)
            _undo_prediction(ar, adjoint)


@entry
def _run_smoother(
    design: Design,
    lattice: Lattice,
    theta: Theta,
    filtered: Filtered,
    out: Expectations,
    scratch: _Scratch,
    censored: Flags | None,
    mixing: Mixing | None,
) -> None:
    blocks = len(design.first)
    for b in range(blocks - 1, -1, -1):
        states = lattice.store[b + 1] - lattice.store[b]
        clear(scratch.adjoints[b % 2, :states])
        if b == blocks - 1 or design.first[b + 1]:
            for node in range(lattice.offset[b], lattice.offset[b + 1]):
                out.mass[node] = filtered.weight[node]
        else:
            _pull_from_children(lattice, theta, filtered, out, scratch.adjoints, b)
        if states:
            _recross_block(design, lattice, theta, filtered, out, scratch, b, censored, mixing)


def run_smoother(
    design: Design,
    lattice: Lattice,
    theta: Theta,
    filtered: Filtered,
    censored: Flags | None,
    mixing: Mixing | None,
    products: bool,
) -> Expectations:
    """What the whole series says of the regimes and the gaps, after `run_filter`."""
    regimes, regressors = len(theta.initial), len(design.columns)
    shape = filtered.opening.shape[1:]
    out = Expectations(
        np.empty(len(filtered.weight)),
        np.zeros(theta.transition.shape),
        empty_products(regimes, regressors, theta.seasonal.shape[1] * products),
        np.zeros((2, len(design.response))),
        None if filtered.factors is None else np.zeros(filtered.factors.shape),
    )
    scratch = _Scratch(
        np.empty((2, len(filtered.scratch), *shape)),
        np.empty((np.diff(design.edges).max(), *shape)),
        np.empty(shape),
        np.empty(shape),
        np.empty(shape),
        np.empty((2, regressors + 1)),
    )
    _run_smoother(design, lattice, theta, filtered, out, scratch, censored, mixing)
    return out
