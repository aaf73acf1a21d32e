"""The likelihood of a switching autoregression, with its gaps integrated out."""

from collections.abc import Collection
from copy import copy
from functools import cached_property

import numpy as np

from bayes_msar.autoregression.design import Design, Point
from bayes_msar.autoregression.lattice import QUICK_BUDGET, deepest, make_lattice
from bayes_msar.autoregression.mixture_filter import by_regime, empty_filtered, run_filter
from bayes_msar.autoregression.mixture_smoother import run_smoother
from bayes_msar.autoregression.pacf import ar_jacobian, pull_inside, to_ar, to_pacf
from bayes_msar.autoregression.posterior import sufficient_depth
from bayes_msar.autoregression.products import Products, empty_products
from bayes_msar.autoregression.regression import Penalty, empty_system, make_layout
from bayes_msar.compiled import Floats
from bayes_msar.em.least_squares import add_sure_steps, block_table, solve
from bayes_msar.em.problem import FLOOR, Expected, Problem
from bayes_msar.markov.filtering import smooth
from bayes_msar.model.scaling import noise_scale

EDGE = 0.9999  # the largest partial autocorrelation of a confined fit


class AutoregressiveProblem(Problem):
    def __init__(
        self,
        design: Design,
        regimes: int,
        period: int,
        switching: Collection[str],
        depth: int | None = None,
    ) -> None:
        self.design, self.regimes, self.period, self.switching = design, regimes, period, switching
        self.first = design.first
        self.seen = np.add.reduceat(design.observed.astype(float), design.edges[:-1])
        self.floor = FLOOR * noise_scale(np.diff(design.response[design.observed]))
        regressors = len(design.columns)
        covariates = regressors - 1 - design.order
        self.layout = make_layout(regimes, covariates, design.order, period, switching)
        sizes = {"intercept": 1, "exog": covariates, "ar": design.order, "seasonal": period - 1}
        self.own_parameters = sum(size for name, size in sizes.items() if name in switching)
        self.depth = depth or deepest(np.diff(design.edges).max(), regimes, QUICK_BUDGET)
        self.lattice = make_lattice(design, regimes, self.depth)
        self.has_missing_lags = design.order > 0 and not design.observed.all()
        self.approximate = regimes > 1 and bool(self.lattice.linked.any())
        self.filtered = empty_filtered(design, self.lattice, regimes)
        self.system = empty_system(self.layout, period)
        # The ridge damps each change, not the coefficient, so it moves no fixed point.
        self.ridge = Penalty(
            np.zeros(regressors), np.full(regressors, 1e-7), np.full(period, 1e-7), 0.0
        )
        self.profiles, self.noises = self.layout.profile.max() + 1, self.layout.noise.max() + 1
        self.is_confined = False
        self._weight = np.empty(len(design.response))

    def with_regimes(self, regimes: int) -> "AutoregressiveProblem":
        return AutoregressiveProblem(self.design, regimes, self.period, self.switching)

    def refined(self, point: Point) -> "AutoregressiveProblem":
        depth = sufficient_depth(self.design, [point])[0] if self.approximate else 0
        if depth <= self.depth:
            return self
        exact = AutoregressiveProblem(self.design, self.regimes, self.period, self.switching, depth)
        exact.is_confined = self.is_confined
        return exact

    def confined(self) -> "AutoregressiveProblem":
        other = copy(self)
        other.is_confined = True
        return other

    def _products(self) -> Products:
        return empty_products(self.regimes, len(self.design.columns), self.period)

    def expect(self, point: Point) -> Expected:
        design, filtered = self.design, self.filtered
        if self.has_missing_lags:
            log_likelihood = run_filter(design, self.lattice, point, filtered)
            mass, moves, products, _ = run_smoother(design, self.lattice, point, filtered)
            smoothed = by_regime(self.lattice, mass, self.regimes)
        else:
            block_table(design, point, filtered.sure, filtered.residuals, filtered.table)
            log_likelihood, _, _, smoothed, moves = smooth(
                filtered.table, design.first, point.initial, point.transition
            )
            products = self._products()
        add_sure_steps(design, filtered.residuals, filtered.sure, smoothed, self._weight, products)
        return Expected(log_likelihood, smoothed, moves, products)

    def maximise(self, point: Point, expected: Expected) -> Point:
        """Weighted least squares, then the variances."""
        out = Point(*point[:2], *(part.copy() for part in point[2:]))
        products = Products(expected.detail.gram.copy(), expected.detail.sums.copy())
        solve(products, out, self.layout, self.ridge, self.system, self.floor)
        return out

    def from_weights(self, weights: Floats, transition: Floats, initial: Floats) -> Point:
        design, filtered, m = self.design, self.filtered, self.regimes
        coefficients, seasonal = np.zeros((m, len(design.columns))), np.zeros((m, self.period))
        point = Point(transition, initial, coefficients, seasonal, np.ones(m))
        # Stand-ins count a little as lags, so that a series with few whole equations can start.
        usable = np.maximum(filtered.sure, 0.01) * design.observed
        for _ in range(2):  # the second pass works on small residuals, so it is accurate
            products = self._products()
            block_table(design, point, usable, filtered.residuals, filtered.table)
            add_sure_steps(design, filtered.residuals, usable, weights, self._weight, products)
            solve(products, point, self.layout, self.ridge, self.system, self.floor)
        return point

    def features(self) -> Floats:
        single, design = self.with_regimes(1), self.design
        point = single.from_weights(np.ones((len(self.first), 1)), np.ones((1, 1)), np.ones(1))
        residuals, table = single.filtered.residuals, single.filtered.table
        block_table(design, point, single.filtered.sure, residuals, table)
        steps = np.array([design.response, residuals[0], np.abs(residuals[0])]) * design.observed
        return (np.add.reduceat(steps, design.edges[:-1], axis=1) / np.maximum(self.seen, 1)).T

    def widths(self, point: Point) -> Floats:
        return point.precision**-0.5

    def explosive(self, point: Point) -> bool:
        lags = len(self.design.columns) - self.design.order
        return bool(np.isnan(to_pacf(point.coefficients[:, lags:])).any())

    def _ar_rows(self, vector: Floats) -> Floats:
        """A view of the vector's AR part, a row for each set of coefficients."""
        return vector[self.layout.linear : self.layout.size].reshape(-1, self.design.order)

    def pack(self, point: Point) -> Floats:
        slots = np.empty(self.layout.size)
        slots[self.layout.slot] = point.coefficients
        if self.is_confined:  # a sine makes the edge an ordinary stationary point
            rows = self._ar_rows(slots)
            outside = np.isnan(to_pacf(rows)).any(axis=1)
            rows[outside] = pull_inside(rows[outside], 0.995)
            rows[:] = np.arcsin(np.clip(to_pacf(rows) / EDGE, -1, 1))
        seasonal = point.seasonal[: self.profiles, :-1].ravel()
        return np.concatenate([slots, seasonal, np.log(point.precision[: self.noises])])

    def unpack(self, vector: Floats, transition: Floats, initial: Floats) -> Point:
        layout = self.layout
        slots = vector[: layout.size].copy()
        if self.is_confined:
            self._ar_rows(slots)[:] = to_ar(EDGE * np.sin(self._ar_rows(slots)))
        seasonal = np.zeros((self.regimes, self.period))
        if self.profiles:
            free = vector[layout.size : -self.noises].reshape(self.profiles, -1)
            seasonal[:, :-1] = free[layout.profile]
            seasonal[:, -1] = -seasonal.sum(axis=1)
        precision = np.exp(vector[-self.noises :])[layout.noise]
        return Point(transition, initial, slots[layout.slot], seasonal, precision)

    @cached_property
    def _places(self) -> np.ndarray:
        """Where each regime's coefficients, seasonal effects and precision are in the vector."""
        layout, width = self.layout, self.period - 1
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

    def gradient(self, vector: Floats, point: Point, expected: Expected) -> Floats:
        (gram, sums), precision = expected.detail, point.precision[:, None]
        own = precision * np.concatenate([gram[:, -1, :-1], sums[:, -1, :-1] - sums[:, -1, -1:]], 1)
        noise = 0.5 * (gram[:, :1, 0] - precision * gram[:, -1:, -1])
        out: np.ndarray = np.bincount(self._places.ravel(), np.concatenate([own, noise], 1).ravel())
        for span, slope in self._ar_slopes(vector):
            out[span] = out[span] @ slope
        return out

    def information(self, vector: Floats, point: Point, expected: Expected) -> Floats:
        out = np.zeros((len(vector), len(vector)))
        for places, gram, sums, precision in zip(
            self._places, *expected.detail, point.precision, strict=True
        ):
            size = len(gram) - 1
            own = np.zeros((len(places), len(places)))
            own[:size, :size] = gram[:-1, :-1]
            own[size:-1, :size] = (sums[:-1, :-1] - sums[:-1, -1:]).T
            own[size:-1, size:-1] = np.tril(np.diag(sums[0, :-1]) + sums[0, -1])
            own *= precision
            own[-1, -1] = 0.5 * gram[0, 0]
            out[np.ix_(places, places)] += own + np.tril(own, -1).T
        for span, slope in self._ar_slopes(vector):
            # Near the edge the sine's own curvature is all that there is.
            curvature = 0.01 * np.diag(np.diag(out[span, span]))
            out[span] = slope.T @ out[span]
            out[:, span] = out[:, span] @ slope
            out[span, span] += curvature
        return out
