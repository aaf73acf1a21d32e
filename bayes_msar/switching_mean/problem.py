"""The likelihood of a switching mean. It has the coordinates of any autoregression."""

import numpy as np

from bayes_msar.autoregression.problem import AutoregressiveProblem
from bayes_msar.autoregression.terms import Terms
from bayes_msar.compiled import Floats
from bayes_msar.parts.blocks import Values
from bayes_msar.parts.chain import Expected, Probabilities, RegimeChain
from bayes_msar.parts.problem import Scaling
from bayes_msar.series.design import Design
from bayes_msar.switching_mean.filter import MeanFilter


class MeanProblem(AutoregressiveProblem):
    def __init__(
        self, terms: Terms, chain: RegimeChain, design: Design, span: Design, scaling: Scaling
    ) -> None:
        super().__init__(terms, chain, design, scaling)
        self.span, self.histories, self.seen = (
            span,
            MeanFilter(terms, span),
            span.observed.astype(float),
        )
        linear, places = 1 + len(terms.covariates), self._places
        lags = linear + terms.order
        self._order = np.empty(self.histories.layout.size, dtype=np.int64)  # each slot's coordinate
        self._order[self.histories.layout.slot] = np.hstack(
            [places[:, :linear], places[:, lags:-1], places[:, linear:lags]]
        )

    def with_regimes(self, regimes: int) -> "MeanProblem":
        terms, chain = self.terms.resized(regimes), self.chain.resized(regimes)
        return MeanProblem(terms, chain, self.design, self.span, self.scaling)

    def expect(self, values: Values) -> Expected:
        own = self.histories
        log_likelihood = own.run(own.assemble(values, self.chain.probabilities(values)))
        moves, (matrix, noise) = own.smooth(), own.regress()
        detail = (matrix + np.tril(matrix, -1).T, noise.gram[:, 0, 0], noise.gram[:, 1, 1])
        return Expected(log_likelihood, own.by_regime(own.work.weights), moves, detail)

    def _step(self, values: Values, detail: tuple[Floats, ...], stop: int | None = None) -> Values:
        (matrix, counts, squares), own = detail, self.histories
        stop, change = stop or own.layout.size, np.zeros(own.layout.size)
        change[:stop] = np.linalg.solve(
            matrix[:stop, :stop] + 1e-7 * np.eye(stop), matrix[-1, :stop]
        )
        chain = Probabilities(np.empty(0), np.empty(0))
        named = own.name(own.assemble(values, chain).coefficients + change[own.layout.slot])
        same = own.layout.noise == own.layout.noise[:, None]
        counts, squares = same @ counts, same @ squares
        sigma = np.maximum(np.sqrt(squares / np.maximum(counts, 1e-300)), self.floor)
        return named | {"sigma": np.where(counts > 1e-10, sigma, values["sigma"])}

    def maximise(self, values: Values, expected: Expected) -> Values:
        return self._step(values, expected.detail)

    def from_weights(self, weights: Floats) -> Values:
        """The means first, as if there were no lags."""
        own, values = self.histories, {block.name: block.default() for block in self.terms.blocks}
        values["sigma"] += 1.0
        own.work.weights[:] = 1.0
        for k, digit in enumerate(own.steps.digits.T):
            own.work.weights[:] *= np.roll(weights, k, axis=0)[:, digit]
        for stop in (own.layout.linear, None, None):
            own.theta = own.assemble(values, Probabilities(np.empty((0, 0)), np.empty(0)))
            matrix, noise = own.regress()
            detail = (matrix + np.tril(matrix, -1).T, noise.gram[:, 0, 0], noise.gram[:, 1, 1])
            values = self._step(values, detail, stop)
        return values

    def features(self) -> Floats:
        single = self.with_regimes(1)
        weights = np.ones((len(self.seen), 1))
        single.expect(single.chain.from_weights(weights) | single.from_weights(weights))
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
