"""A transition matrix: its stationary law, durations and classes."""

import math

import numpy as np
from scipy.sparse.csgraph import connected_components

from bayes_msar.numerics.compiled import Flags, Floats, Integers, entry, inlined, kernel, view


@kernel
def solve_stationary(transition: Floats, scratch: Floats, out: Floats) -> None:
    """Grassmann-Taksar-Heyman elimination: no subtraction, so sticky regimes stay accurate."""
    regimes = len(out)
    for i in range(regimes):
        for j in range(regimes):
            scratch[i, j] = transition[i, j] + 1e-40  # keeps a reducible matrix solvable
    for last in range(regimes - 1, 0, -1):
        leaving = 0.0
        for j in range(last):
            leaving += scratch[last, j]
        for i in range(last):
            scratch[i, last] /= leaving
            for j in range(last):
                scratch[i, j] += scratch[i, last] * scratch[last, j]
    out[0] = 1.0
    for j in range(1, regimes):
        out[j] = 0.0
        for i in range(j):
            out[j] += out[i] * scratch[i, j]
        total = 1.0 + out[j]
        for i in range(j + 1):
            out[i] /= total


@entry
def _solve_each(transitions: Floats, scratch: Floats, out: Floats) -> None:
    for k in range(len(out)):
        solve_stationary(transitions[k], scratch, out[k])


def stationary(transition: Floats) -> Floats:
    """The stationary distribution of each matrix in the last two axes."""
    regimes = transition.shape[-1]
    stack = np.array(transition, dtype=float, order="C").reshape(-1, regimes, regimes)
    out = np.empty(stack.shape[:2])
    _solve_each(stack, np.empty((regimes, regimes)), out)
    return out.reshape(transition.shape[:-1])


def durations(transition: Floats) -> Floats:
    """The mean number of blocks that a visit to each regime lasts."""
    leaving = (transition * (1 - np.eye(transition.shape[-1]))).sum(axis=-1)
    with np.errstate(divide="ignore", over="ignore"):
        return 1 / leaving


def classes(transition: Floats, tolerance: float = 0.0) -> tuple[int, int]:
    """How many communicating classes the matrix has, and how many of them cannot be left."""
    moves = transition > tolerance
    if moves.all():
        return 1, 1
    count, label = connected_components(moves, connection="strong")
    source, target = np.nonzero(moves)
    return count, count - len(set(label[source[label[source] != label[target]]]))


@view
def entering(transition: Floats, block: int) -> Floats:
    """The matrix into a block. `transition` is one for all, or each block's own, row under row."""
    regimes = transition.shape[1]
    start = np.uint64(block * regimes * (len(transition) > regimes))
    return transition[start : start + np.uint64(regimes)]


@view
def opening_law(initial: Floats, transition: Floats, block: int) -> Floats:
    """For a block that starts a recording. If it has a matrix of its own, every row is that law."""
    stacked = block > 0 and len(transition) > len(initial)
    return transition[block * len(initial)] if stacked else initial


def by_block(transition: Floats, blocks: int) -> Floats:
    regimes = transition.shape[1]
    return np.broadcast_to(transition.reshape(-1, regimes, regimes), (blocks, regimes, regimes))


@inlined
def fill_logit(log_base: Floats, effects: Floats, drivers: Floats, out: Floats) -> None:
    """The chances of leaving one regime for each, given the drivers."""
    peak, total = -np.inf, 0.0
    for j in range(len(out)):
        out[j] = log_base[j]
        for c in range(len(drivers)):
            out[j] += effects[j, c] * drivers[c]
        peak = max(peak, out[j])
    for j in range(len(out)):
        out[j] = math.exp(out[j] - peak) if out[j] < peak else 1.0
        total += out[j]
    for j in range(len(out)):
        out[j] /= total


@inlined
def pick(probabilities: Floats, uniform: float) -> int:
    """The index at which the running sum passes `uniform`; never one of probability zero."""
    chosen = 0
    for i in range(len(probabilities)):
        if probabilities[i] > 0.0:
            chosen = i
            uniform -= probabilities[i]
            if uniform < 0.0:
                break
    return chosen


@entry
def _continue(
    transitions: Floats,
    driven: tuple[Floats, Floats, Floats] | None,
    origins: Integers,
    rows: Integers,
    opens: Flags,
    rng: np.random.Generator,
    out: np.ndarray,
) -> None:
    for origin in range(len(out)):
        for path in range(out.shape[1]):
            draw, i = path % len(transitions), origins[origin, path]
            for step in range(out.shape[2]):
                if opens[rows[origin] + step]:
                    law = transitions[draw, i]
                    if driven is not None:
                        effects, drivers, chances = driven
                        fill_logit(law, effects[draw, i], drivers[rows[origin] + step], chances)
                        law = chances
                    i = pick(law, rng.random())
                out[origin, path, step] = i


def continue_regimes(
    transitions: Floats,
    origins: Integers,
    rows: Integers,
    opens: Flags,
    steps: int,
    rng: np.random.Generator,
    driven: tuple[Floats, Floats, Floats] | None = None,
) -> np.ndarray:
    """(origins, paths, steps) from each origin's regime. The paths take the matrices in turn.

    `driven` has the effects, each row's drivers and a row of scratch; `transitions` are then logs.
    """
    out = np.empty((*origins.shape, steps), dtype=np.int8)
    _continue(np.ascontiguousarray(transitions), driven, origins, rows, opens, rng, out)
    return out
