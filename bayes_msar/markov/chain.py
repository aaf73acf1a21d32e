"""The Markov chain itself: its stationary law, durations and classes."""

import numpy as np
from scipy.sparse.csgraph import connected_components

from bayes_msar.compiled import Flags, Floats, Integers, entry, inlined, kernel


@kernel
def solve_stationary(transition: Floats, scratch: Floats, out: Floats) -> None:
    """Grassmann-Taksar-Heyman elimination: no subtraction, so sticky chains stay accurate."""
    regimes = len(out)
    for i in range(regimes):
        for j in range(regimes):
            scratch[i, j] = transition[i, j] + 1e-40  # keeps a reducible chain solvable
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
    """How many communicating classes the chain has, and how many of them it cannot leave."""
    moves = transition > tolerance
    if moves.all():
        return 1, 1
    count, label = connected_components(moves, connection="strong")
    source, target = np.nonzero(moves)
    return count, count - len(set(label[source[label[source] != label[target]]]))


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
    origins: Integers,
    rows: Integers,
    opens: Flags,
    rng: np.random.Generator,
    out: np.ndarray,
) -> None:
    for origin in range(len(out)):
        for path in range(out.shape[1]):
            transition, i = transitions[path % len(transitions)], origins[origin, path]
            for step in range(out.shape[2]):
                if opens[rows[origin] + step]:
                    i = pick(transition[i], rng.random())
                out[origin, path, step] = i


def continue_regimes(
    transitions: Floats,
    origins: Integers,
    rows: Integers,
    opens: Flags,
    steps: int,
    rng: np.random.Generator,
) -> np.ndarray:
    """(origins, paths, steps) from each origin's regime. The paths take the matrices in turn."""
    out = np.empty((*origins.shape, steps), dtype=np.int8)
    _continue(np.ascontiguousarray(transitions), origins, rows, opens, rng, out)
    return out
