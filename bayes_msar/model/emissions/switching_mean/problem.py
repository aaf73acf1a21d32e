"""The likelihood of a switching mean. It has the coordinates of any autoregression."""

import numpy as np

from bayes_msar.model.emissions.autoregression.problem import AutoregressiveProblem
from bayes_msar.model.emissions.autoregression.terms import Terms
from bayes_msar.model.emissions.switching_mean.filter import MeanFilter
from bayes_msar.model.parts.declarations import Values
from bayes_msar.model.parts.problem import Scaling
from bayes_msar.model.parts.transitions import Expected, Probabilities, Transitions
from bayes_msar.numerics.compiled import Floats
from bayes_msar.series.design import Design


class MeanProblem(AutoregressiveProblem):
    def __init__(
        self, terms: Terms, transitions: Transitions, design: Design, span: Design, scaling: Scaling
    ) -> None:
        super().__init__(terms, transitions, design, scaling)
        self.span = span
        self.histories = MeanFilter(terms, span)
        self.seen = span.observed.astype(float)
        linear, places = terms.known.stop, self._places
        lags = linear + terms.order
        self._order = np.empty(self.histories.layout.size, dtype=np.int64)  # each slot's coordinate
        self._order[self.histories.layout.slot] = np.hstack(
            [places[:, :linear], places[:, lags:-1], places[:, linear:lags]]
        )

    def with_regimes(self, regimes: int) -> "MeanProblem":
        terms, transitions = self.terms.resized(regimes), self.transitions.resized(regimes)
        return MeanProblem(terms, transitions, self.design, self.span, self.scaling)

    def expect(self, values: Values) -> Expected:
        histories = self.histories
        log_likelihood = histories.run(
            histories.assemble(values, self.transitions.probabilities(values))
        )
        moves, (matrix, noise) = histories.smooth(), histories.regress()
        detail = (matrix + np.tril(matrix, -1).T, noise.gram[:, 0, 0], noise.gram[:, 1, 1])
        return Expected(log_likelihood, histories.by_regime(histories.work.weights), moves, detail)

    def _step(self, values: Values, detail: tuple[Floats, ...], stop: int | None = None) -> Values:
        (matrix, counts, squares), histories = detail, self.histories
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
        histories.work.weights[:] = 1.0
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
        work = single.histories.work
        return np.hstack([work.departures, work.residuals, np.abs(work.residuals)])

    def _terms(self, values: Values, expected: Expected) -> tuple[Floats, Floats]:
        (matrix, counts, squares), noise = expected.detail, self.layout.noise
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
