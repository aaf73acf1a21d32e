"""The likelihood of a switching mean. It has the coordinates of any autoregression."""

from copy import copy

import numpy as np
import scipy
from scipy.linalg import block_diag

from bayes_msar.model.emissions.autoregression.problem import AutoregressiveProblem
from bayes_msar.model.emissions.autoregression.student import StudentProblem
from bayes_msar.model.emissions.autoregression.terms import Terms
from bayes_msar.model.emissions.switching_mean.filter import MeanFilter, missing_in
from bayes_msar.model.parts.declarations import Values
from bayes_msar.model.parts.problem import Scaling
from bayes_msar.model.parts.transitions import Expected, Probabilities, Transitions
from bayes_msar.numerics.compiled import Floats
from bayes_msar.series.design import Design

_DEPTH = 3  # of the filter across gaps, once the search is over
_DIFFERENCE = 1e-5  # for a gradient, on the standardised scale


class MeanProblem(AutoregressiveProblem):
    def __init__(
        self, terms: Terms, transitions: Transitions, design: Design, span: Design, scaling: Scaling
    ) -> None:
        super().__init__(terms, transitions, design, scaling)
        self.span = span
        self.histories, missing = MeanFilter(terms, span), missing_in(span, design)
        self.marginal = MeanFilter(terms, span, missing) if missing.any() else self.histories
        self.seen = (span.observed & ~missing).astype(float)
        linear, places = terms.known.stop, self._places
        lags = linear + terms.order
        self._order = np.empty(self.histories.layout.size, dtype=np.int64)  # each slot's coordinate
        self._order[self.histories.layout.slot] = np.hstack(
            [places[:, :linear], places[:, lags:-1], places[:, linear:lags]]
        )

    def with_regimes(self, regimes: int) -> "MeanProblem":
        terms, transitions = self.terms.resized(regimes), self.transitions.resized(regimes)
        return type(self)(terms, transitions, self.design, self.span, self.scaling)

    def refined(self, values: Values) -> "MeanProblem":
        if not self.marginal.unknown:
            return self
        deeper = copy(self)
        deeper.marginal = MeanFilter(self.terms, self.span, self.marginal.steps.missing, _DEPTH)
        return deeper

    def expect(self, values: Values) -> Expected:
        """The regression is reweighted for t noise, and takes a missing lag at its forecast. So
        its steps only lead near the maximum, which the optimiser then finds."""
        marginal, histories = self.marginal, self.histories
        log_likelihood, moves = marginal.run_at(values, self.transitions), marginal.smooth()
        work, now = marginal.work, marginal.steps.digits[:, 0]
        smoothed, tails = marginal.by_regime(work.weights), list[Floats]()
        counts = self.seen @ smoothed
        if marginal.unknown or "df" in values:
            scales, shares = marginal.scales(), work.weights * self.seen[:, None]
            weights, scores = shares * (values["sigma"][now] / scales) ** 2, work.residuals / scales
            if "df" in values:
                weights *= (values["df"][now] + 1) / (values["df"][now] + scores**2)
                tails = [shares, scores]
            guesses = (work.weights * work.residuals).sum(axis=1) * marginal.steps.missing
            histories.steps.values[:], histories.theta = (
                self.span.response - guesses,
                marginal.theta,
            )
            squares = marginal.by_regime(weights * work.residuals**2).sum(axis=0)
            histories.work.weights[:] = weights.reshape(
                len(weights), -1, len(histories.steps.digits)
            ).sum(axis=1)
            matrix = histories.regress()[0]
        else:
            matrix, noise = histories.regress()
            squares = noise.gram[:, 1, 1]
        detail = (matrix + np.tril(matrix, -1).T, counts, squares, *tails)
        return Expected(log_likelihood, smoothed, moves, detail)

    def gradient(self, vector: Floats, values: Values, expected: Expected) -> Floats:
        if not (self.marginal.unknown or "df" in values):
            return super().gradient(vector, values, expected)

        def height(at: Floats) -> float:
            return self.marginal.run_at(values | self.unpack(at), self.transitions)

        steps = _DIFFERENCE * np.eye(len(vector))
        return np.array([height(vector + h) - height(vector - h) for h in steps]) / (
            2 * _DIFFERENCE
        )

    def _step(self, values: Values, detail: tuple[Floats, ...], stop: int | None = None) -> Values:
        (matrix, counts, squares, *_), histories = detail, self.histories
        stop, change = stop or histories.layout.size, np.zeros(histories.layout.size)
        change[:stop] = np.linalg.solve(
            matrix[:stop, :stop] + 1e-7 * np.eye(stop), matrix[-1, :stop]
        )
        transitions = Probabilities(np.empty(0), np.empty(0))
        named = histories.name(
            histories.assemble(values, transitions).coefficients + change[histories.layout.slot]
        )
        same = histories.layout.noise == histories.layout.noise[:, None]
        counts, squares = same @ counts, same @ squares
        sigma = np.maximum(np.sqrt(squares / np.maximum(counts, 1e-300)), self.floor)
        return named | {"sigma": np.where(counts > 1e-10, sigma, values["sigma"])}

    def maximise(self, values: Values, expected: Expected) -> Values:
        return self._step(values, expected.detail)

    def from_weights(self, weights: Floats) -> Values:
        """The means first, as if there were no lags."""
        histories = self.histories
        values = {parameter.name: parameter.default() for parameter in self.terms.parameters}
        values["sigma"] += 1.0
        histories.steps.values[:] = self.span.response
        histories.work.weights[:] = self.seen[:, None]
        for k, digit in enumerate(histories.steps.digits.T):
            histories.work.weights[:] *= np.roll(weights, k, axis=0)[:, digit]
        for stop in (histories.layout.linear, None, None):
            histories.theta = histories.assemble(
                values, Probabilities(np.empty((0, 0)), np.empty(0))
            )
            matrix, noise = histories.regress()
            detail = (matrix + np.tril(matrix, -1).T, noise.gram[:, 0, 0], noise.gram[:, 1, 1])
            values = self._step(values, detail, stop)
        return values

    def features(self) -> Floats:
        single = self.with_regimes(1)
        weights = np.ones((len(self.seen), 1))
        single.expect(single.transitions.from_weights(weights) | single.from_weights(weights))
        work, seen = single.marginal.work, ~single.marginal.steps.missing[:, None]
        return np.hstack([work.departures, work.residuals, np.abs(work.residuals)]) * seen

    def _terms(self, values: Values, expected: Expected) -> tuple[Floats, Floats]:
        (matrix, counts, squares, *_), noise = expected.detail, self.layout.noise
        size = len(self._order) + self.noises
        gradient, information = np.zeros(size), np.zeros((size, size))
        gradient[self._order] = matrix[-1, :-1]
        gradient[-self.noises :] = 0.5 * np.bincount(noise, counts - squares / values["sigma"] ** 2)
        information[np.ix_(self._order, self._order)] = matrix[:-1, :-1]
        information[-self.noises :, -self.noises :] = np.diag(0.5 * np.bincount(noise, counts))
        return gradient, information

    def _gradient(self, values: Values, expected: Expected) -> Floats:
        return self._terms(values, expected)[0]

    def _information(self, size: int, values: Values, expected: Expected) -> Floats:
        return self._terms(values, expected)[1]


class StudentMeanProblem(MeanProblem, StudentProblem):
    """It has the vector of any autoregression with t noise."""

    def from_weights(self, weights: Floats) -> Values:
        return super().from_weights(weights) | {"df": np.full(self.terms.regimes, 6.0)}

    def maximise(self, values: Values, expected: Expected) -> Values:
        """Each df takes the best of three values around it."""
        (shares, scores), now = expected.detail[3:], self.marginal.steps.digits[:, 0]
        tried = 1 + (np.outer([0.7, 1, 1.4], values["df"] - 1)).clip(0.01, 1e3)
        fits = [
            np.bincount(now, (shares * scipy.stats.t.logpdf(scores, df[now])).sum(axis=0))
            for df in tried
        ]
        best = (fits @ self._tails @ self._tails.T).argmax(axis=0)
        return super().maximise(values, expected) | {"df": tried[best, np.arange(len(best))]}

    def information(self, vector: Floats, values: Values, expected: Expected) -> Floats:
        rest = AutoregressiveProblem.information(
            self, vector[: -self._tails.shape[1]], values, expected
        )
        return block_diag(rest, np.diag(expected.detail[1] @ self._tails))


def mean_problem(
    terms: Terms, transitions: Transitions, design: Design, span: Design, scaling: Scaling
) -> MeanProblem:
    kind = StudentMeanProblem if terms.noise == "student" else MeanProblem
    return kind(terms, transitions, design, span, scaling)
