"""The log-likelihood as a smooth function of one unconstrained, well-scaled vector."""

from typing import Any

import numpy as np
from scipy.linalg import block_diag, solve_triangular

from bayes_msar.compiled import Floats
from bayes_msar.em.problem import Expected, Problem
from bayes_msar.markov.chain import stationary

_TINY = 1e-20


class Surface:
    """Coordinates around a point in which one unit is about one standard error.

    Probabilities are normalised squares. Zero is then an ordinary stationary point that an
    optimiser reaches quickly, and a penalty holds each row's free length at 1.
    """

    def __init__(self, problem: Problem, point: Any) -> None:
        self.problem, m = problem, problem.regimes
        expected = problem.expect(point)
        self.rows = m + problem.free_initial
        probabilities = np.vstack([point.transition, point.initial])[: self.rows]
        counts = self._counts(point, expected)
        self.stiffness = np.maximum(np.abs(counts).sum(axis=1, keepdims=True), 1.0)
        # A probability stuck at zero that would rather grow sits on a saddle; nudge it off.
        eager = counts > 1.01 * probabilities * counts.sum(axis=1, keepdims=True)
        probabilities = np.where(eager, np.maximum(probabilities, 1e-7), probabilities)
        emission = problem.pack(point)
        self.origin = np.concatenate([np.sqrt(probabilities).ravel(), emission])
        information = problem.information(emission, point, expected)
        chain = np.diag((4 * np.repeat(self.stiffness, m)) ** -0.5)
        self.basis = block_diag(chain, _inverse_root(information))

    def _counts(self, point: Any, expected: Expected) -> Floats:
        """The derivative by the log of each probability, the stationary start included."""
        opening = expected.smoothed[self.problem.first].sum(axis=0)
        if self.problem.free_initial:
            return np.vstack([expected.moves, opening])
        transition, start = point.transition, point.initial
        fundamental = (1 + 1e-13) * np.eye(len(start)) - transition + start
        pull = np.linalg.solve(fundamental, opening / start)
        return expected.moves + transition * start[:, None] * (pull - pull @ start)

    def _split(self, at: Floats) -> tuple[Floats, Floats, Any]:
        vector = self.origin + self.basis @ at
        cut = self.rows * self.problem.regimes
        roots = vector[:cut].reshape(self.rows, -1)
        squares = roots * roots + _TINY
        rows = squares / squares.sum(axis=1, keepdims=True)
        transition = rows[: self.problem.regimes]
        initial = rows[-1] if self.problem.free_initial else stationary(transition)
        return roots, vector[cut:], self.problem.unpack(vector[cut:], transition, initial)

    def point(self, at: Floats) -> Any:
        return self._split(at)[2]

    def evaluate(self, at: Floats) -> tuple[float, Floats, Any, Expected]:
        """The penalised log-likelihood and its gradient, with the point and its E step."""
        roots, emission, point = self._split(at)
        expected = self.problem.expect(point)
        if not np.isfinite(expected.log_likelihood):
            return -np.inf, np.zeros(len(at)), point, expected
        counts, squares = self._counts(point, expected), roots * roots + _TINY
        length = squares.sum(axis=1, keepdims=True)
        by_square = counts / squares - counts.sum(axis=1, keepdims=True) / length
        chain = 2 * roots * (by_square - self.stiffness * (length - 1))
        gradient = np.concatenate([chain.ravel(), self.problem.gradient(emission, point, expected)])
        penalty = 0.5 * float((self.stiffness * (length - 1) ** 2).sum())
        return expected.log_likelihood - penalty, gradient @ self.basis, point, expected


def _inverse_root(information: Floats) -> Floats:
    """B with B' information B near the identity, even where information is singular."""
    information = np.nan_to_num(information, posinf=0.0, neginf=0.0)
    scale = (np.abs(np.diag(information)) + 1e-2) ** -0.5
    scaled = information * np.outer(scale, scale)
    identity = np.eye(len(scale))
    for ridge in (1e-10, 1e-6, 1e-2):
        try:
            root = np.linalg.cholesky(scaled + np.diag(1e-2 * scale**2 + ridge))
        except np.linalg.LinAlgError:
            continue
        return scale[:, None] * solve_triangular(root, identity, lower=True).T
    return np.diag(scale)
