"""The M step of the transitions, and their coordinates for a direct optimiser."""

import math

import numpy as np

from bayes_msar.model.parts.declarations import Values
from bayes_msar.model.parts.transitions import Expected, Transitions
from bayes_msar.numerics.compiled import Flags, Floats, entry
from bayes_msar.numerics.compiled.linalg import copy
from bayes_msar.numerics.markov.transitions import solve_stationary

_TINY = 1e-20


@entry
def update_transitions(
    moves: Floats,
    opening: Floats,
    allowed: Flags,
    tied: bool,
    transition: Floats,
    initial: Floats,
    work: Floats,
) -> None:
    """The M step for the transitions, in place.

    The usual ratio of counts ignores a stationary start. So it is halved back towards the old
    matrix until the expected log-likelihood, start included, has not fallen.
    """
    regimes = len(initial)
    candidate, scratch, start = work[0], work[1], work[2, 0]
    step = 1.0
    for _ in range(6):
        gain = 0.0
        for i in range(regimes):
            total = 0.0
            for j in range(regimes):
                total += max(moves[i, j], 0.0)
            for j in range(regimes):
                target = max(moves[i, j], 0.0) / total if total > 1e-100 else transition[i, j]
                candidate[i, j] = max(step * target + (1.0 - step) * transition[i, j], 1e-20)
                gain += moves[i, j] * math.log(candidate[i, j] / max(transition[i, j], 1e-20))
                candidate[i, j] *= allowed[i, j]
        if tied:
            solve_stationary(candidate, scratch, start)
            for i in range(regimes):
                gain += opening[i] * math.log(start[i] / initial[i])
        else:
            for i in range(regimes):
                start[i] = max(opening[i] / opening.sum(), 1e-20)
        if gain >= 0.0 or not tied:
            copy(candidate, transition)
            copy(start, initial)
            return
        step /= 2.0


def start_counts(transition: Floats, start: Floats, opening: Floats) -> Floats:
    """The derivative of a stationary start's log-likelihood by the log of each probability."""
    fundamental = (1 + 1e-13) * np.eye(len(start)) - transition + start
    pull = np.linalg.solve(fundamental, opening / start)
    return transition * start[:, None] * (pull - pull @ start)


class SquaresChart:
    """Probabilities as normalised squares.

    Zero is then an ordinary stationary point that an optimiser reaches quickly, and a penalty
    holds each row's free length at 1.
    """

    def __init__(self, transitions: Transitions, values: Values, expected: Expected) -> None:
        self.transitions, rows = transitions, transitions.regimes + transitions.free_start
        self.used = np.vstack([transitions.allowed, np.ones(transitions.regimes, dtype=bool)])[
            :rows
        ]
        shares = np.vstack([values["transition"], values["initial"]])[:rows]
        counts = self._counts(values, expected)
        self.stiffness = np.maximum(np.abs(counts).sum(axis=1, keepdims=True), 1.0)
        # A probability stuck at zero that would rather grow sits on a saddle; nudge it off.
        eager = counts > 1.01 * shares * counts.sum(axis=1, keepdims=True)
        self.origin = np.sqrt(np.where(eager, np.maximum(shares, 1e-7), shares))[self.used]
        self.basis = np.diag((4 * self.stiffness * self.used)[self.used] ** -0.5)

    def _counts(self, values: Values, expected: Expected) -> Floats:
        """The derivative by the log of each probability, the start included."""
        opening = expected.smoothed[self.transitions.first].sum(axis=0)
        if self.transitions.tied:
            return expected.moves + start_counts(values["transition"], values["initial"], opening)
        return np.vstack([expected.moves, opening])[: len(self.used)]

    def _roots(self, vector: Floats) -> Floats:
        roots = np.zeros(self.used.shape)
        roots[self.used] = vector
        return roots

    def unpack(self, vector: Floats) -> Values:
        squares = self._roots(vector) ** 2 + _TINY * self.used
        rows = squares / squares.sum(axis=1, keepdims=True)
        values = {"transition": rows[: self.transitions.regimes], "initial": rows[-1]}
        return values | {"initial": self.transitions.start(values)}

    def penalised(self, vector: Floats, values: Values, expected: Expected) -> tuple[float, Floats]:
        roots, counts = self._roots(vector), self._counts(values, expected)
        squares = roots * roots + _TINY
        length = squares.sum(axis=1, keepdims=True)
        by_square = counts / squares - counts.sum(axis=1, keepdims=True) / length
        gradient = 2 * roots * (by_square - self.stiffness * (length - 1))
        return 0.5 * float((self.stiffness * (length - 1) ** 2).sum()), gradient[self.used]
