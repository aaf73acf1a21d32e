"""What a series says of an autoregression, at one value of its parameters."""

import numpy as np

from bayes_msar.errors import InputError
from bayes_msar.model.emissions.autoregression.equation import Theta
from bayes_msar.model.emissions.autoregression.filter.forward import by_regime
from bayes_msar.model.emissions.autoregression.filter.leave_one_out import leave_each_out
from bayes_msar.model.emissions.autoregression.filter.likelihood import Filter, merging_error
from bayes_msar.model.emissions.autoregression.filter.predictive import (
    StateMixture,
    draw_origins,
    empty_mixture,
    one_step,
)
from bayes_msar.model.emissions.autoregression.simulate import far_means
from bayes_msar.model.emissions.autoregression.terms import assemble
from bayes_msar.model.emissions.autoregression.variance.parameters import variance_of
from bayes_msar.model.emissions.autoregression.variance.recursion import Recursion
from bayes_msar.model.parts.declarations import Values
from bayes_msar.model.parts.inference import Future, Inference, Origins
from bayes_msar.model.parts.transitions import Transitions
from bayes_msar.numerics.compiled import Floats, Integers
from bayes_msar.numerics.markov.filtering import Smoothed, future_evidence
from bayes_msar.numerics.markov.paths import Trellis
from bayes_msar.series.design import block_of_step, opening_lags
from bayes_msar.series.scored import Scored


class AutoregressiveInference(Inference):
    def __init__(
        self,
        series: Scored,
        transitions: Transitions,
        depth: int,
        causal: bool,
        recursion: Recursion | None = None,
    ) -> None:
        design, self.regressors = series.design, series.regressors
        self.design = design
        self.transitions = transitions
        self.regimes = transitions.regimes
        self.depth = depth
        self.filter = Filter(design, self.regimes, depth, causal, recursion)

    def _theta(self, values: Values) -> Theta:
        return assemble(values, self.transitions.probabilities(values))

    def run(self, values: Values) -> float:
        theta, self.values = self._theta(values), values
        self.log_likelihood = self.filter.run(theta, values.get("df"), variance_of(values))
        self.parts = (self.design, self.filter.lattice, theta, self.filter.filtered)
        return self.log_likelihood

    def error(self) -> float:
        return (
            merging_error(self.design, [self.filter.theta], self.depth)
            if self.design.order
            else 0.0
        )

    def _smooth(self) -> tuple[Smoothed, Floats]:
        lattice, filtered = self.filter.lattice, self.filter.filtered
        mass, moves, _, errors, _ = self.filter.smooth(products=False)
        tables = [
            by_regime(lattice, x, self.regimes) for x in (filtered.prior, filtered.weight, mass)
        ]
        smoothed = np.maximum(tables[2], 0.0)  # merging can leave a trace below zero
        smoothed /= smoothed.sum(axis=1, keepdims=True)
        return Smoothed(self.log_likelihood, tables[0], tables[1], smoothed, moves), errors

    def passes(self) -> Smoothed:
        return self._smooth()[0]

    def trellis(self) -> Trellis:
        return self.filter.trellis()

    def missing_moments(self) -> tuple[Floats, Floats]:
        at = self.filter.gaps.position
        mean, square = self._smooth()[1][:, at]
        return self.design.response[at] + mean, np.maximum(square - mean**2, 0.0)

    def draw_missing(self, count: int, rng: np.random.Generator) -> Floats:
        return np.array([self.filter.draw(rng)[1] for _ in range(count)])

    def fitted(self) -> Floats:
        (passes, errors), design, gaps = self._smooth(), self.design, self.filter.gaps
        means = design.response - self.filter.filtered.residuals
        for lag in range(1, design.order + 1):
            at = gaps.position[gaps.position + lag < gaps.stop]
            ar = self.filter.theta.coefficients[:, lag - 1 - design.order, None]
            means[:, at + lag] += ar * errors[0, at]
        return (means.T * passes.smoothed[block_of_step(design.edges)]).sum(axis=1)

    def _mixture(self) -> StateMixture:
        return empty_mixture(len(self.filter.filtered.scratch), self.design.order)

    def _one_step(self) -> Floats:
        out = np.full((len(self.design.response), 5), -np.inf)
        unseen = None if self.design.series is None else self._mixture()
        one_step(*self.parts, self._mixture(), unseen, out)
        return out

    def one_step(self) -> Floats:
        return self._one_step()[self.design.observed, :3]

    def one_step_moments(self) -> tuple[Floats, Floats]:
        error, variance = self._one_step()[:, 3:].T
        return self.design.response + error, variance

    def leave_one_out(self) -> Floats:
        if "garch" in self.values:
            raise InputError('There are no pseudo-residuals under GARCH. Use kind="forecast".')
        future = future_evidence(self.passes(), self.design.first, self.filter.theta.transition)
        return leave_each_out(*self.parts, future)[self.design.observed]

    def origins(self, steps: Integers, paths: int, rng: np.random.Generator) -> Origins:
        order, mixture, shape = self.design.order, self._mixture(), (len(steps), paths)
        chances = np.zeros((len(steps), self.regimes))
        out = Origins(np.empty(shape, dtype=np.int64), np.empty((*shape, order)), steps, chances)
        shares, root = np.empty(len(mixture.log_weight)), np.empty((order + 1, order + 1))
        draw_origins(*self.parts, mixture, rng, shares, root, out)
        return self.filter.with_levels(out)

    def point_forecast(self, future: Future, weighted: bool) -> Floats:
        return self.feed_back(future, weighted, self.missing_moments()[0])

    def feed_back(self, future: Future, weighted: bool, imputed: Floats) -> Floats:
        """Each one-step forecast is fed back into the lags and the filter."""
        design, theta, shares = self.design, self.filter.theta, self.passes().filtered[-1]
        values, out = design.response.copy(), np.empty(len(future.season))
        errors = (imputed - values[~design.observed])[::-1].cumsum()
        values[~design.observed] = imputed
        lags = np.concatenate([values[::-1], opening_lags(design)])[: design.order]
        sums, memory = np.zeros(len(out) + 1), np.empty((1, len(self.regressors.far)))
        matrices = self.transitions.matrices(self.values, future)
        for t, season in enumerate(future.season):
            shares = shares @ matrices[t] if future.opens[t] else shares
            if future.history:
                far_means(future.history, future.start, errors, sums, t, memory[0])
            made = self.regressors.from_means(memory, future.season[t : t + 1])[0]
            means = (
                theta.coefficients @ np.r_[1.0, future.exog[t], made, lags]
                + theta.seasonal[:, season]
            )
            out[t] = shares @ means if weighted else means[shares.argmax()]
            fed = future.least[1] if out[t] <= future.least[0] else out[t]
            lags = np.r_[fed, lags][: design.order]
            sums[t + 1] = sums[t] + fed - (future.history.base if future.history else 0.0)
            surprise = np.where(shares > 0, 0.5 * theta.precision * (fed - means) ** 2, np.inf)
            shares = shares * np.sqrt(theta.precision) * np.exp(surprise.min() - surprise)
            shares /= shares.sum()
        return out
