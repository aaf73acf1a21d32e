"""The log-likelihood as a smooth function of one unconstrained, well-scaled vector."""

import numpy as np
from scipy.linalg import block_diag, solve_triangular

from bayes_msar.model.parts.declarations import Values
from bayes_msar.model.parts.problem import Problem
from bayes_msar.model.parts.transitions import Expected
from bayes_msar.numerics.compiled import Floats


class Surface:
    """Coordinates around a point in which one unit is about one standard error."""

    def __init__(self, problem: Problem, values: Values) -> None:
        expected, emission = problem.expect(values), problem.pack(values)
        self.problem, self.chart = problem, problem.transitions.chart(values, expected)
        self.origin = np.concatenate([self.chart.origin, emission])
        information = problem.information(emission, values, expected)
        self.basis = block_diag(self.chart.basis, _inverse_root(information))

    def _split(self, at: Floats) -> tuple[Floats, Floats, Values]:
        vector, cut = self.origin + self.basis @ at, len(self.chart.origin)
        transitions, emission = vector[:cut], vector[cut:]
        return transitions, emission, self.chart.unpack(transitions) | self.problem.unpack(emission)

    def values(self, at: Floats) -> Values:
        return self._split(at)[2]

    def evaluate(self, at: Floats) -> tuple[float, Floats, Values, Expected]:
        """The penalised log-likelihood and its gradient, with the parameters and their E step."""
        transitions, emission, values = self._split(at)
        expected = self.problem.expect(values)
        if not np.isfinite(expected.log_likelihood):
            return -np.inf, np.zeros(len(at)), values, expected
        weights = self.problem.for_gradient(values, expected)
        penalty, slope = self.chart.penalised(transitions, values, weights)
        gradient = np.concatenate([slope, self.problem.gradient(emission, values, weights)])
        return expected.log_likelihood - penalty, gradient @ self.basis, values, expected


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
