"""The likelihood of a switching vector autoregression, with its gaps integrated out."""

from functools import cached_property

import numpy as np
from scipy.linalg import block_diag

from bayes_msar.model.emissions.autoregression.equation import Theta
from bayes_msar.model.emissions.autoregression.filter.forward import by_regime
from bayes_msar.model.emissions.autoregression.filter.likelihood import Filter, sufficient_depth
from bayes_msar.model.emissions.autoregression.regression import Penalty
from bayes_msar.model.emissions.vector.regression import Moments, Regression
from bayes_msar.model.emissions.vector.terms import (
    VectorTerms,
    coefficient_matrix,
    covariance_of,
    spectral_radius,
    step_means,
    whitening,
)
from bayes_msar.model.parts.declarations import Values
from bayes_msar.model.parts.problem import FLOOR, Problem, Scaling
from bayes_msar.model.parts.transitions import Expected, Transitions
from bayes_msar.numerics.compiled import Floats, Integers
from bayes_msar.series.design import Design
from bayes_msar.series.scales import noise_scale


class VectorProblem(Problem):
    """Its vector ends in the lower triangles of `whitening`, with logs on their diagonals."""

    floor = FLOOR

    def __init__(
        self,
        terms: VectorTerms,
        transitions: Transitions,
        design: Design,
        scaling: Scaling,
        depth: int = 1,
    ) -> None:
        self.terms = terms
        self.transitions = transitions
        self.design = design
        self.scaling = scaling
        self.depth = depth
        self.seen = np.add.reduceat(design.observed / terms.width, design.edges[:-1])
        switching = [parameter for parameter in terms.parameters if not parameter.shared]
        self.regime_parameters = (
            sum(int(parameter.free[0].sum()) for parameter in switching) // terms.width
        )
        self.noise_switches = "covariance" in terms.switching
        self.layout = terms.layout(terms.regimes)
        self.filter = Filter(design, terms.regimes, depth)
        self.regression = Regression(terms, design)
        cells = (
            design.response[k :: terms.width][design.observed[k :: terms.width]]
            for k in range(terms.width)
        )
        self.noise = np.array([noise_scale(np.diff(values)) for values in cells])
        self.lower = np.tril_indices(terms.width)
        self.profiles, self.noises = self.layout.profile.max() + 1, self.layout.noise.max() + 1
        # The ridge damps each change, not the coefficient, so it moves no fixed point.
        size = self.layout.slot.shape[1]
        self.ridge = Penalty(np.zeros(size), np.full(size, 1e-7), np.full(1, 1e-7), 0.0)

    def with_regimes(self, regimes: int) -> "VectorProblem":
        return VectorProblem(
            self.terms.resized(regimes),
            self.transitions.resized(regimes),
            self.design,
            self.scaling,
        )

    def theta(self, values: Values) -> Theta:
        return self.terms.assemble(values, self.transitions.probabilities(values))

    def refined(self, values: Values) -> "VectorProblem":
        merges = self.terms.regimes > 1 and self.filter.lattice.linked.any()
        depth = sufficient_depth(self.design, [self.theta(values)])[0] if merges else 0
        if depth <= self.depth:
            return self
        return VectorProblem(self.terms, self.transitions, self.design, self.scaling, depth)

    def expect(self, values: Values) -> Expected:
        log_likelihood = self.filter.run(theta := self.theta(values))
        mass, moves, products, *_ = self.filter.smooth(products=True)
        smoothed = by_regime(self.filter.lattice, mass, self.terms.regimes)
        moments = self.regression.moments(self.filter.filtered.sure, smoothed, (products, theta))
        return Expected(log_likelihood, smoothed, moves, moments)

    def _maximise(self, values: Values, moments: Moments) -> Values:
        """Least squares, then the covariances. A regime with no weight keeps its values."""
        known = (
            coefficient_matrix(values),
            values["seasonal"],
            np.linalg.inv(values["covariance"]).astype(float),
        )
        coefficients, seasonal = self.regression.solve(moments, *known, self.ridge)
        counts, squares = self.regression.pooled(moments, coefficients, seasonal)
        units, held = np.outer(self.noise, self.noise), counts[:, None, None] > 1e-10
        covariance = np.where(
            held, squares / np.where(held, counts[:, None, None], 1), values["covariance"]
        )
        variances, axes = np.linalg.eigh(np.nan_to_num(covariance / units).clip(-1e100, 1e100))
        floored = axes * np.maximum(variances, FLOOR**2)[:, None] @ axes.swapaxes(1, 2)
        return self.terms.name(coefficients) | {"seasonal": seasonal, "covariance": floored * units}

    def maximise(self, values: Values, expected: Expected) -> Values:
        return self._maximise(values, Moments(*expected.detail))

    def from_weights(self, weights: Floats) -> Values:
        values = {parameter.name: parameter.default() for parameter in self.terms.parameters}
        values["covariance"] += np.diag(self.noise**2)
        # Stand-ins count a little, so that a table with few whole equations can start.
        moments = self.regression.moments(np.maximum(self.filter.filtered.sure, 0.01), weights)
        return self._maximise(self._maximise(values, moments), moments)

    def features(self) -> Floats:
        single, design = self.with_regimes(1), self.design
        values = single.from_weights(whole := np.ones((len(self.seen), 1)))
        means = step_means(single.terms, design, design.response, values)[0]
        residuals = (design.response - means.ravel()) * design.observed
        scores = residuals.reshape(means.shape) @ whitening(values["covariance"])[0].T
        sizes = np.linalg.norm(scores, axis=1).repeat(design.width)
        cells = np.array([design.response, residuals, sizes]) * design.observed
        return np.add.reduceat(cells, design.edges[:-1], axis=1).T / np.maximum(
            self.seen[:, None], whole
        )

    def widths(self, values: Values) -> Floats:
        scaled = np.nan_to_num(values["covariance"] / np.outer(self.noise, self.noise))
        return np.sqrt(np.linalg.eigvalsh(scaled.clip(-1e100, 1e100))[:, 0].clip(0))

    def explosive(self, values: Values) -> bool:
        return bool((spectral_radius(values["ar"]) >= 1).any())

    @cached_property
    def _places(self) -> Integers:
        """Where each regime's coefficients, seasonal effects and noise are in the vector."""
        layout = self.layout
        effects = (self.terms.period - 1) * self.terms.width
        noise = len(self.lower[0])
        seasonal = layout.size + layout.profile[:, None] * effects + np.arange(effects)
        start = layout.size + self.profiles * effects
        return np.hstack(
            [layout.slot, seasonal, start + layout.noise[:, None] * noise + np.arange(noise)]
        )

    def _join(self, coefficients: Floats, seasonal: Floats, triangle: Floats) -> Floats:
        parts = (coefficients, seasonal, triangle[:, *self.lower])
        return np.hstack([part.reshape(len(part), part[0].size) for part in parts])

    def pack(self, values: Values) -> Floats:
        root, diagonal = whitening(values["covariance"]), np.arange(self.terms.width)
        root[:, diagonal, diagonal] = np.log(root[:, diagonal, diagonal])
        vector = np.empty(self._places.max() + 1)
        vector[self._places] = self._join(
            coefficient_matrix(values), values["seasonal"][:, :-1], root
        )
        return vector

    def unpack(self, vector: Floats) -> Values:
        m, width, diagonal = self.terms.regimes, self.terms.width, np.arange(self.terms.width)
        cuts = [self.layout.slot.shape[1], -len(self.lower[0])]
        coefficients, free, triangle = np.split(vector[self._places], cuts, axis=1)
        free, root = free.reshape(m, self.terms.period - 1, width), np.zeros((m, width, width))
        root[:, *self.lower] = triangle
        root[:, diagonal, diagonal] = np.exp(root[:, diagonal, diagonal].clip(-30, 30))
        seasonal = np.concatenate([free, -free.sum(axis=1, keepdims=True)], axis=1)
        named = self.terms.name(coefficients.reshape(m, -1, width))
        return named | {"seasonal": seasonal, "covariance": covariance_of(root)}

    def gradient(self, vector: Floats, values: Values, expected: Expected) -> Floats:
        moments, root = Moments(*expected.detail), whitening(values["covariance"])
        products, sums, squares = moments.of_residuals(
            coefficient_matrix(values), values["seasonal"]
        )
        precision = root.swapaxes(1, 2) @ root
        noise = -root @ squares
        diagonal = np.arange(self.terms.width)
        noise[:, diagonal, diagonal] = (
            noise[:, diagonal, diagonal] * root[:, diagonal, diagonal] + moments.gram[:, :1, 0]
        )
        slopes = self._join(products @ precision, (sums[:, :-1] - sums[:, -1:]) @ precision, noise)
        return np.bincount(self._places.ravel(), slopes.ravel()).astype(float)

    def information(self, vector: Floats, values: Values, expected: Expected) -> Floats:
        out = np.zeros((len(vector), len(vector)))
        size = self.layout.slot.shape[1] // self.terms.width
        for places, gram, sums, covariance in zip(
            self._places, *expected.detail, values["covariance"], strict=True
        ):
            contrasts, root = sums[:size, :-1] - sums[:size, -1:], whitening(covariance)
            seasons = np.diag(sums[0, :-1]) + sums[0, -1]
            regressors = np.block([[gram[:size, :size], contrasts], [contrasts.T, seasons]])
            blocks = [np.kron(regressors, root.T @ root)]
            for k in range(len(root)):
                slopes = np.r_[np.ones(k), root[k, k]]
                row = covariance[: k + 1, : k + 1] * np.outer(slopes, slopes)
                row[k, k] += 1
                blocks.append(gram[0, 0] * row)
            out[np.ix_(places, places)] += block_diag(*blocks)
        return out
