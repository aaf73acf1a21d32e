"""The posterior density of the parameters alone, in coordinates where it is nearly Gaussian."""

import math

import numpy as np
from scipy.special import gammaln

from bayes_msar.autoregression.design import HALF_LOG_TWO_PI, Point
from bayes_msar.autoregression.pacf import to_ar
from bayes_msar.autoregression.posterior import Filter
from bayes_msar.compiled import Flags, Floats, Integers
from bayes_msar.markov.chain import stationary
from bayes_msar.mcmc.state import Target, parameter_size, split
from bayes_msar.model.labels import reorder


def _log_normal(values: Floats, mean: Floats | float, precision: Floats | float) -> Floats:
    return 0.5 * np.log(precision) - HALF_LOG_TWO_PI - 0.5 * precision * (values - mean) ** 2


def log_profile_constant(precision: Floats) -> float:
    """The normaliser of a zero-sum seasonal prior, as a density of all effects but the last."""
    determinant = np.log(precision[:-1]).sum() + np.log1p(
        precision[-1] * (1 / precision[:-1]).sum()
    )
    return 0.5 * determinant - (len(precision) - 1) * HALF_LOG_TWO_PI


def log_prior(target: Target, rows: Floats) -> Floats:
    """The prior density of each row, in precisions, unbounded partial autocorrelations,
    linear coefficients and the free entries of the seasonal and transition rows."""
    point, unbounded = split(target, rows)
    layout, belief, linear = target.layout, target.belief, target.belief.linear
    lags = layout.slot.shape[1] - target.design.order
    own = np.vstack([np.ones_like(layout.slot[:1]), np.diff(layout.slot, axis=0)]) != 0
    normal = _log_normal(
        point.coefficients[..., :lags], linear.mean[:lags], linear.precision[:lags]
    )
    total = (normal * own[:, :lags]).sum(axis=(1, 2))
    pacf = _log_normal(unbounded, belief.pacf_mean, belief.pacf_precision)
    total += (pacf * own[:, lags:]).sum(axis=(1, 2))
    seasonal = point.seasonal[:, : layout.profile.max() + 1]
    kernel = -0.5 * seasonal**2 @ linear.seasonal_precision
    total += (kernel + log_profile_constant(linear.seasonal_precision)).sum(axis=1)
    precision = point.precision[:, : layout.noise.max() + 1]
    shape, rate = belief.precision_shape, belief.precision_rate
    gamma = shape * math.log(rate) - gammaln(shape) + (shape - 1) * np.log(precision)
    total += (gamma - rate * precision).sum(axis=1)
    weights = belief.dirichlet
    total += ((weights - 1) * np.log(point.transition)).sum(axis=(1, 2))
    return total + gammaln(weights.sum(axis=1)).sum() - gammaln(weights).sum()


class Coordinates:
    """Cube roots of the moves between regimes; then linear coefficients, unbounded partial
    autocorrelations, seasonal effects and log precisions, with shared ones counted once."""

    def __init__(self, target: Target) -> None:
        self.target, layout = target, target.layout
        m = self.regimes = len(layout.slot)
        self.lags = layout.slot.shape[1] - target.design.order
        groups = [layout.slot, np.tile(layout.profile[:, None], target.period - 1), layout.noise]
        self.switches = np.ptp(np.column_stack(groups), axis=0) > 0
        self.moves = ~np.eye(m, dtype=bool)
        # The regime of each coordinate, or -1. Different regimes are nearly independent.
        self.owner = np.concatenate(
            [
                np.repeat(np.arange(m), m - 1),
                np.repeat(np.arange(m), self.switches.sum()),
                np.full((~self.switches).sum(), -1),
            ]
        )

    def tables(self, rows: Floats) -> tuple[Floats, Floats]:
        """The cube roots (draws, m, m) and everything else (draws, m, features)."""
        point, unbounded = split(self.target, rows)
        linear, noise = point.coefficients[..., : self.lags], np.log(point.precision[..., None])
        parts = [linear, unbounded, point.seasonal[..., :-1], noise]
        return np.cbrt(point.transition), np.concatenate(parts, axis=-1)

    def traits(self, roots: Floats, features: Floats) -> Floats:
        """What tells one regime from another."""
        staying = np.diagonal(roots, axis1=1, axis2=2)[..., None]
        return np.concatenate([features[..., self.switches], staying], axis=-1)

    def flatten(self, roots: Floats, features: Floats, order: Integers) -> Floats:
        own = reorder(features, order)[..., self.switches].reshape(len(features), -1)
        moves = reorder(roots, order, axes=2)[:, self.moves]
        return np.hstack([moves, own, features[:, 0, ~self.switches]])

    def to_rows(self, vectors: Floats) -> tuple[Floats, Flags]:
        """Parameter rows, and which of them are valid."""
        m, count, order = self.regimes, len(vectors), self.target.design.order
        moves, own, shared = np.split(vectors, np.cumsum([m * (m - 1), m * self.switches.sum()]), 1)
        features = np.empty((count, m, len(self.switches)))
        features[..., self.switches] = own.reshape(count, m, -1)
        features[..., ~self.switches] = shared[:, None]
        rows = np.zeros((count, parameter_size(self.target)))
        point, unbounded = split(self.target, rows)
        point.transition[:, self.moves] = moves**3
        point.transition[:, ~self.moves] = 1 - point.transition.sum(axis=2)
        valid = point.transition.min(axis=(1, 2)) > 0
        point.transition[~valid] = 1 / m
        point.initial[:] = stationary(point.transition)
        unbounded[:] = features[..., self.lags : self.lags + order]
        point.coefficients[..., : self.lags] = features[..., : self.lags]
        point.coefficients[..., self.lags :] = to_ar(np.tanh(unbounded / 2))
        point.seasonal[..., :-1] = features[..., self.lags + order : -1]
        point.seasonal[..., -1] = -point.seasonal.sum(axis=-1)
        point.precision[:] = np.exp(np.clip(features[..., -1], -200, 200))
        return rows, valid

    def log_density(self, rows: Floats, likelihood: Filter) -> Floats:
        """Observed-data likelihood times prior, as a density in these coordinates."""
        point, noises = split(self.target, rows)[0], self.target.layout.noise.max() + 1
        jacobian = (math.log(3) + 2 / 3 * np.log(point.transition[:, self.moves])).sum(axis=1)
        jacobian += np.log(point.precision[:, :noises]).sum(axis=1)
        values = [likelihood.run(Point(*parts)) for parts in zip(*point, strict=True)]
        return np.nan_to_num(values, nan=-np.inf) + log_prior(self.target, rows) + jacobian
