"""The likelihood of a switching autoregression, with its gaps integrated out."""

from copy import copy
from functools import cached_property

import numpy as np

from bayes_msar.model.emissions.autoregression.equation import Theta
from bayes_msar.model.emissions.autoregression.filter.forward import by_regime
from bayes_msar.model.emissions.autoregression.filter.lattice import deepest
from bayes_msar.model.emissions.autoregression.filter.likelihood import Filter, sufficient_depth
from bayes_msar.model.emissions.autoregression.least_squares import (
    add_sure_steps,
    block_table,
    solve,
)
from bayes_msar.model.emissions.autoregression.pacf import ar_jacobian, pull_inside, to_ar, to_pacf
from bayes_msar.model.emissions.autoregression.products import (
    Products,
    empty_packed,
    empty_products,
)
from bayes_msar.model.emissions.autoregression.regression import Penalty, empty_system
from bayes_msar.model.emissions.autoregression.terms import EDGE, Terms, assemble, coefficients_of
from bayes_msar.model.emissions.autoregression.variance.recursion import Recursion
from bayes_msar.model.parts.declarations import Values
from bayes_msar.model.parts.inference import QUICK_BUDGET
from bayes_msar.model.parts.problem import FLOOR, Problem, Scaling
from bayes_msar.model.parts.transitions import Expected, Transitions
from bayes_msar.numerics.compiled import Floats
from bayes_msar.numerics.markov.filtering import smooth
from bayes_msar.series.design import Design
from bayes_msar.series.scales import noise_scale


class AutoregressiveProblem(Problem):
    def __init__(
        self,
        terms: Terms,
        transitions: Transitions,
        design: Design,
        scaling: Scaling,
        depth: int = 0,
        recursion: Recursion | None = None,
    ) -> None:
        self.terms = terms
        self.transitions = transitions
        self.design = design
        self.scaling, self.recursion = scaling, recursion
        regimes, period, regressors = terms.regimes, terms.period, len(design.columns)
        self.seen = np.add.reduceat(
            (design.observed | design.censored).astype(float), design.edges[:-1]
        )
        self.floor = FLOOR * noise_scale(np.diff(design.response[design.observed]))
        self.layout = terms.layout()
        switching = [
            parameter for parameter in terms.parameters if not (parameter.shared or parameter.noise)
        ]
        self.regime_parameters = sum(int(parameter.free[0].sum()) for parameter in switching)
        self.depth = depth or deepest(np.diff(design.edges).max(), regimes, QUICK_BUDGET)
        self.filter = Filter(design, regimes, self.depth, recursion=recursion)
        self.lattice, self.filtered = self.filter.lattice, self.filter.filtered
        self.needs_states = (
            design.order > 0 and not design.observed.all()
        ) or design.censored.any()
        self.approximate = regimes > 1 and bool(self.lattice.linked.any())
        self.system = empty_system(self.layout, period)
        # The ridge damps each change, not the coefficient, so it moves no fixed point.
        self.ridge = Penalty(
            np.zeros(regressors), np.full(regressors, 1e-7), np.full(period, 1e-7), 0.0
        )
        self.profiles, self.noises = self.layout.profile.max() + 1, self.layout.noise.max() + 1
        self.is_confined, self.noise_switches = False, "sigma" in terms.switching
        steps = np.flatnonzero(design.observed)
        self._work = (np.empty(len(design.response)), steps, empty_packed(design))

    def with_regimes(self, regimes: int) -> "AutoregressiveProblem":
        terms, transitions = self.terms.resized(regimes), self.transitions.resized(regimes)
        return type(self)(terms, transitions, self.design, self.scaling, recursion=self.recursion)

    def theta(self, values: Values) -> Theta:
        return assemble(values, self.transitions.probabilities(values))

    def refined(self, values: Values) -> "AutoregressiveProblem":
        depth = sufficient_depth(self.design, [self.theta(values)])[0] if self.approximate else 0
        if depth <= self.depth:
            return self
        exact = type(self)(
            self.terms, self.transitions, self.design, self.scaling, depth, self.recursion
        )
        exact.is_confined = self.is_confined
        return exact

    def confined(self) -> "AutoregressiveProblem":
        other = copy(self)
        other.is_confined = True
        return other

    def _products(self) -> Products:
        return empty_products(self.terms.regimes, len(self.design.columns), self.terms.period)

    def expect(self, values: Values) -> Expected:
        design, filtered, theta = self.design, self.filtered, self.theta(values)
        if self.needs_states:
            log_likelihood = self.filter.run(theta)
            mass, moves, products, *_ = self.filter.smooth(products=True)
            smoothed = by_regime(self.lattice, mass, self.terms.regimes)
        else:
            block_table(design, theta, filtered.sure, filtered.residuals, filtered.table)
            log_likelihood, _, _, smoothed, moves = smooth(
                filtered.table, design.first, theta.initial, theta.transition
            )
            products = self._products()
        add_sure_steps(design, filtered.residuals, filtered.sure, smoothed, self._work, products)
        return Expected(log_likelihood, smoothed, moves, products)

    def maximise(self, values: Values, expected: Expected) -> Values:
        """Weighted least squares, then the variances."""
        theta, products = self.theta(values), Products._make(map(np.copy, expected.detail))
        solve(products, theta, self.layout, self.ridge, self.system, self.floor)
        return self.terms.values(theta)

    def _regress(self, weights: Floats) -> Theta:
        design, filtered = self.design, self.filtered
        blank = {parameter.name: parameter.default() for parameter in self.terms.parameters}
        blank["sigma"] += 1.0
        theta = self.theta(blank | self.transitions.from_weights(weights))
        # Stand-ins count a little as lags, so that a series with few whole equations can start.
        usable = np.maximum(filtered.sure, 0.01) * design.observed
        for _ in range(2):  # the second pass works on small residuals, so it is accurate
            products = self._products()
            block_table(design, theta, usable, filtered.residuals, filtered.table)
            add_sure_steps(design, filtered.residuals, usable, weights, self._work, products)
            solve(products, theta, self.layout, self.ridge, self.system, self.floor)
        return theta

    def from_weights(self, weights: Floats) -> Values:
        return self.terms.values(self._regress(weights))

    def features(self) -> Floats:
        single, design = self.with_regimes(1), self.design
        theta = single._regress(np.ones((len(self.seen), 1)))
        residuals, table = single.filtered.residuals, single.filtered.table
        block_table(design, theta, single.filtered.sure, residuals, table)
        steps = np.array([design.response, residuals[0], np.abs(residuals[0])]) * design.observed
        return (np.add.reduceat(steps, design.edges[:-1], axis=1) / np.maximum(self.seen, 1)).T

    def widths(self, values: Values) -> Floats:
        return values["sigma"]

    def explosive(self, values: Values) -> bool:
        return bool(np.isnan(to_pacf(values["ar"])).any())

    def _ar_rows(self, vector: Floats) -> Floats:
        """A view of the vector's AR part, a row for each set of coefficients."""
        return vector[self.layout.linear : self.layout.size].reshape(-1, self.design.order)

    def pack(self, values: Values) -> Floats:
        slots = np.empty(self.layout.size)
        slots[self.layout.slot] = coefficients_of(values)
        if self.is_confined:  # a sine makes the edge an ordinary stationary point
            rows = self._ar_rows(slots)
            outside = np.isnan(to_pacf(rows)).any(axis=1)
            rows[outside] = pull_inside(rows[outside], 0.995)
            rows[:] = np.arcsin(np.clip(to_pacf(rows) / EDGE, -1, 1))
        seasonal = values["seasonal"][: self.profiles, :-1].ravel()
        return np.concatenate([slots, seasonal, -2 * np.log(values["sigma"][: self.noises])])

    def unpack(self, vector: Floats) -> Values:
        layout = self.layout
        slots = vector[: layout.size].copy()
        if self.is_confined:
            self._ar_rows(slots)[:] = to_ar(EDGE * np.sin(self._ar_rows(slots)))
        seasonal = np.zeros((self.terms.regimes, self.terms.period))
        if self.profiles:
            free = vector[layout.size : -self.noises].reshape(self.profiles, -1)
            seasonal[:, :-1] = free[layout.profile]
            seasonal[:, -1] = -seasonal.sum(axis=1)
        sigma = np.exp(-0.5 * vector[-self.noises :])[layout.noise]
        return self.terms.name(slots[layout.slot]) | {"seasonal": seasonal, "sigma": sigma}

    @cached_property
    def _places(self) -> np.ndarray:
        """Where each regime's coefficients, seasonal effects and precision are in the vector."""
        layout, width = self.layout, self.terms.period - 1
        seasonal = layout.size + layout.profile[:, None] * width + np.arange(width)
        noise = layout.size + self.profiles * width + layout.noise
        return np.column_stack([layout.slot, seasonal, noise])

    def _ar_slopes(self, vector: Floats) -> list[tuple[slice, Floats]]:
        if not self.is_confined:
            return []
        order, start = self.design.order, self.layout.linear
        return [
            (
                slice(start + k * order, start + (k + 1) * order),
                ar_jacobian(EDGE * np.sin(row)) * EDGE * np.cos(row),
            )
            for k, row in enumerate(self._ar_rows(vector))
        ]

    def _gradient(self, values: Values, expected: Expected) -> Floats:
        (gram, sums), precision = expected.detail, values["sigma"][:, None] ** -2.0
        scores = precision * np.concatenate(
            [gram[:, -1, :-1], sums[:, -1, :-1] - sums[:, -1, -1:]], 1
        )
        noise = 0.5 * (gram[:, :1, 0] - precision * gram[:, -1:, -1])
        return np.bincount(self._places.ravel(), np.concatenate([scores, noise], 1).ravel()).astype(
            float
        )

    def gradient(self, vector: Floats, values: Values, expected: Expected) -> Floats:
        out = self._gradient(values, expected)
        for span, slope in self._ar_slopes(vector):
            out[span] = out[span] @ slope
        return out

    def _information(self, size: int, values: Values, expected: Expected) -> Floats:
        out = np.zeros((size, size))
        for places, gram, sums, precision in zip(
            self._places, *expected.detail, values["sigma"] ** -2.0, strict=True
        ):
            size = len(gram) - 1
            information = np.zeros((len(places), len(places)))
            information[:size, :size] = gram[:-1, :-1]
            information[size:-1, :size] = (sums[:-1, :-1] - sums[:-1, -1:]).T
            information[size:-1, size:-1] = np.tril(np.diag(sums[0, :-1]) + sums[0, -1])
            information *= precision
            information[-1, -1] = 0.5 * gram[0, 0]
            out[np.ix_(places, places)] += information + np.tril(information, -1).T
        return out

    def information(self, vector: Floats, values: Values, expected: Expected) -> Floats:
        out = self._information(len(vector), values, expected)
        for span, slope in self._ar_slopes(vector):
            # Near the edge the sine's own curvature is all that there is.
            curvature = 0.01 * np.diag(np.diag(out[span, span]))
            out[span] = slope.T @ out[span]
            out[:, span] = out[:, span] @ slope
            out[span, span] += curvature
        return out
