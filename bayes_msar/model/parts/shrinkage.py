"""A prior that shrinks groups of coefficients, each by as much as the data call for.

    b[g] | strength[g] ~ N(0, variances[g] / strength[g]),  strength[g] ~ Gamma(1/2, scale^2 / 2)

So each group is multivariate Cauchy. That is the prior which jumps and the evidence see. The
strengths only last for one sweep, and are no part of a draw.
"""

import math
from collections.abc import Callable, Iterator, Sequence
from typing import NamedTuple

import numpy as np
from scipy.special import gammaln

from bayes_msar.numerics.compiled import Flags, Floats, Integers
from bayes_msar.numerics.compiled.linalg import HALF_LOG_TWO_PI
from bayes_msar.series.deterministic.trend import bend_variances
from bayes_msar.series.regressors import Regressors

# From (directions, regimes, columns): the log-likelihood's slopes along them, and its curvatures.
Quadratic = Callable[[Floats], tuple[Floats, Floats]]
_TRIES = 3  # random-walk steps on each group's size
_POINTS, _SPACING = 48, 0.4  # of a grid of log strengths
# Terms whose harmonics are shrunk. These are nearly collinear with the profile and with memory.
_HARMONIC = ("holidays", "lags", "seasonal_memory")


class Group(NamedTuple):
    parameter: str
    columns: Integers  # of the coefficients, which are (..., regimes, columns)
    variances: Floats


def shrunk_groups(terms: Regressors) -> Iterator[Group]:
    """Each cycle, a trend's bends, and the harmonics of holidays, lags and seasonal memory."""
    spans, deterministic = terms.spans, terms.deterministic
    if deterministic.trend == "smooth":
        yield Group("trend", np.r_[spans["trend"]][1:], bend_variances())
    for cycle, span in zip(deterministic.cycles, terms.cycle_spans, strict=True):
        yield Group("cycles", np.r_[span], cycle.variances)
    for name in _HARMONIC if terms.harmonics else ():
        if name in spans:
            columns = np.arange(terms.plain(name).stop, spans[name].stop)
            yield Group(name, columns, np.full(len(columns), 2 / len(columns)))


def draw_marginal_strength(
    strength: float, rate: float, mean: Floats, covariance: Floats, rng: np.random.Generator
) -> float:
    """A new strength, from the Gaussian posterior of z = b / sqrt(variances) under the present one.

        p(log new) ~ new^((1 + size) / 2) exp(-rate new) E[exp(-(new - strength) z'z / 2)]

    It is drawn on a grid that is laid at random over the present strength, which keeps that law.
    """
    variances, axes = np.linalg.eigh(covariance)
    logs = _SPACING * (np.arange(_POINTS) - rng.integers(_POINTS))
    new = strength * np.exp(logs)
    growth = np.maximum(1 - strength * variances, 0) + new[:, None] * np.maximum(variances, 0)
    heights = (1 + len(mean)) / 2 * logs - rate * new - np.log(growth).sum(axis=1) / 2
    heights -= (new - strength) / 2 * ((mean @ axes) ** 2 / growth).sum(axis=1)
    return float(new[np.argmax(heights + rng.gumbel(size=_POINTS))])


class Shrinkage:
    def __init__(
        self,
        groups: Sequence[Group],
        scales: Floats,
        switching: Sequence[str],
        shape: tuple[int, int],
    ) -> None:
        """`scales` has one for each group, and `shape` is (regimes, columns)."""
        self._rates, self._precisions = scales**2 / 2, np.zeros((len(groups), shape[1]))
        for row, group in zip(self._precisions, groups, strict=True):
            row[group.columns] = 1 / group.variances
        self._members = self._precisions > 0
        self.columns: Flags = self._precisions.sum(axis=0) > 0
        pairs = zip(groups, self._rates.tolist(), strict=True)
        self.collinear = [(group, rate) for group, rate in pairs if group.parameter in _HARMONIC]
        # What regimes share counts once.
        counted = np.array(
            [[k == 0 or g.parameter in switching for k in range(shape[0])] for g in groups]
        )
        self._weights = (counted[:, :, None] * self._precisions[:, None]).reshape(len(groups), -1)
        self._sizes = (self._weights > 0).sum(axis=1)
        self._shapes = (1 + self._sizes) / 2
        normals = 0.5 * np.log(self._weights[self._weights > 0]) - HALF_LOG_TWO_PI
        gammas = gammaln(self._shapes) - gammaln(0.5) + 0.5 * np.log(self._rates)
        self._constant = normals.sum() + gammas.sum()

    def _posterior_rates(self, coefficients: Floats) -> Floats:
        squares = coefficients.reshape(*coefficients.shape[:-2], -1) ** 2
        return self._rates + squares @ self._weights.T / 2

    def log_density(self, coefficients: Floats) -> Floats:
        return self._constant - np.log(self._posterior_rates(coefficients)) @ self._shapes

    def mean_strengths(self, coefficients: Floats) -> Floats:
        return self._shapes / self._posterior_rates(coefficients)

    def log_ordinate(self, strengths: Floats, coefficients: Floats) -> Floats:
        """The log density of these strengths, given the coefficients."""
        rates, shapes = self._posterior_rates(coefficients), self._shapes
        terms = shapes * np.log(rates) - gammaln(shapes) + (shapes - 1) * np.log(strengths)
        return (terms - rates * strengths).sum(axis=-1)

    def precision(self, strengths: Floats, fixed: Floats) -> Floats:
        """Of each column, where `fixed` has those of the columns that are not shrunk."""
        return np.where(self.columns, strengths @ self._precisions, fixed)

    def draw_prior(self, count: int, rng: np.random.Generator) -> Floats:
        """(count, groups) of strengths."""
        return rng.standard_gamma(0.5, (count, len(self._rates))) / self._rates

    def draw_strengths(self, coefficients: Floats, rng: np.random.Generator) -> Floats:
        """strength[g] ~ Gamma((1 + size[g]) / 2, (scale^2 + sum b[g]^2 / variances[g]) / 2)."""
        return rng.standard_gamma(self._shapes) / self._posterior_rates(coefficients)

    def rescale(self, coefficients: Floats, along: Quadratic, rng: np.random.Generator) -> Floats:
        """The coefficients, with each group times a factor c, and the strengths integrated out.

            p(log c) ~ likelihood(c b) c^size (scale^2 + c^2 sum b^2 / variances)^-((1 + size) / 2)

        A group that the data hardly see holds its strength in place, and is held by it. This move
        changes both at once, as in Yu and Meng's interweaving.
        """
        directions = self._members[:, None] * coefficients
        (slopes, curvature), factors = along(directions), np.ones(len(directions))
        squares = self._posterior_rates(coefficients) - self._rates
        draws = zip(
            rng.standard_normal((len(factors), _TRIES)),
            rng.random((len(factors), _TRIES, 2)),
            strict=True,
        )
        for g, (normals, uniforms) in enumerate(draws):
            known = (slopes[g], curvature[g, g], self._sizes[g], self._rates[g], squares[g])
            slope, bend, size, rate, square = map(float, known)
            log_factor, height = 0.0, -(1 + size) / 2 * math.log(rate + square)
            for normal, (width, hurdle) in zip(normals.tolist(), uniforms.tolist(), strict=True):
                offered = log_factor + 2 * normal * 0.1**width
                change = math.expm1(offered)
                other = change * (slope - bend * change / 2) + size * offered
                other -= (1 + size) / 2 * math.log(rate + square * (1 + change) ** 2)
                if math.log1p(-hurdle) < other - height:
                    log_factor, height = offered, other
            factors[g] = math.exp(log_factor)
            slopes = slopes - curvature[g] * (factors[g] - 1)
        return coefficients * (1 + (factors - 1) @ self._members)
