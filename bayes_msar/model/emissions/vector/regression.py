"""The regression of all series on the same regressors, for EM and for the sampler."""

from typing import NamedTuple

import numpy as np

from bayes_msar.model.emissions.autoregression.equation import Theta, ends_step
from bayes_msar.model.emissions.autoregression.products import (
    Products,
    accumulate_chosen,
    empty_packed,
    empty_products,
    move_residual,
)
from bayes_msar.model.emissions.autoregression.regression import Penalty
from bayes_msar.model.emissions.vector.system import Normal, empty_joint_system, solve_equations
from bayes_msar.model.emissions.vector.terms import VectorTerms
from bayes_msar.numerics.compiled import Floats, Integers, entry
from bayes_msar.series.design import Design


class Moments(NamedTuple):
    """Each regime's weighted sums, over the regressors and then the series."""

    gram: Floats
    sums: Floats  # by season

    def of_residuals(self, coefficients: Floats, seasonal: Floats) -> tuple[Floats, Floats, Floats]:
        """The residuals' products with the regressors, their sums by season, and their squares."""
        size, by_season = coefficients.shape[1], self.sums.swapaxes(1, 2)
        products = (
            self.gram[..., size:] - self.gram[..., :size] @ coefficients - self.sums @ seasonal
        )
        sums = (
            by_season[..., size:]
            - by_season[..., :size] @ coefficients
            - by_season[..., :1] * seasonal
        )
        squares = products[:, size:] - coefficients.swapaxes(1, 2) @ products[:, :size]
        return products[:, :size], sums, squares - seasonal.swapaxes(1, 2) @ sums


@entry
def _add_steps(
    design: Design,
    weight: Floats,
    shares: Floats,
    work: tuple[Floats, Integers, Floats],
    products: Products,
) -> None:
    """A step's last cell has all its values in its columns and its response."""
    scratch, chosen, packed = work
    for i in range(shares.shape[1]):
        count = 0
        for b in range(len(shares)):
            for t in range(design.edges[b], design.edges[b + 1] if shares[b, i] else 0):
                if weight[t] and ends_step(design.series, t):
                    scratch[t], chosen[count] = weight[t] * shares[b, i], t
                    count += 1
        accumulate_chosen(
            design,
            design.response,
            scratch,
            chosen[:count],
            packed,
            products.gram[i],
            products.sums[i],
        )


@entry
def _add_back_means(products: Products, coefficients: Floats, seasonal: Floats) -> None:
    for i in range(len(coefficients)):
        move_residual(products.gram[i], products.sums[i], coefficients[i], seasonal[i])


class Regression:
    def __init__(self, terms: VectorTerms, design: Design) -> None:
        self.terms, self.design, cells = terms, design, len(design.response)
        self._work = (np.empty(cells), np.empty(cells, dtype=np.int64), empty_packed(design))
        # Regimes that share nothing of their means are smaller systems, side by side.
        tied = any(
            parameter.shared and not (parameter.idle or parameter.noise)
            for parameter in terms.parameters
        )
        self.layout = terms.layout(terms.regimes if tied else 1)
        self._system = empty_joint_system(self.layout, terms.period, terms.width)
        size = self.layout.size + len(self._system.rows) * terms.period * terms.width
        self._noises = (1 if tied else terms.regimes, size)

    def moments(
        self, weight: Floats, shares: Floats, unsure: tuple[Products, Theta] | None = None
    ) -> Moments:
        """Of the steps as they stand, and of the `unsure` ones as the smoother expects them."""
        m, window = self.terms.regimes, self.terms.window
        if unsure is None:
            products = empty_products(m, len(self.design.columns), self.terms.period)
        else:  # these hold the last equation's residual in place of its response
            products, theta = unsure
            _add_back_means(products, -theta.coefficients[-m:], -theta.seasonal[-m:])
        _add_steps(self.design, weight, shares, self._work, products)
        gram = products.gram[:, np.maximum.outer(window, window), np.minimum.outer(window, window)]
        return Moments(gram, products.sums[:, window])

    def pooled(
        self, moments: Moments, coefficients: Floats, seasonal: Floats
    ) -> tuple[Floats, Floats]:
        """The weight and the residual squares behind each distinct covariance."""
        counts, squares = moments.gram[:, 0, 0], moments.of_residuals(coefficients, seasonal)[2]
        squares = (squares + squares.swapaxes(1, 2)) / 2
        if "covariance" in self.terms.switching:
            return counts, squares
        return counts.sum(keepdims=True), squares.sum(axis=0, keepdims=True)

    def solve(
        self,
        moments: Moments,
        coefficients: Floats,
        seasonal: Floats,
        precision: Floats,
        penalty: Penalty,
        rng: np.random.Generator | None = None,
    ) -> tuple[Floats, Floats]:
        """New coefficients and seasonal effects: their conditional mean or, with `rng`, a draw."""
        products, sums, _ = moments.of_residuals(coefficients, seasonal)
        known = (moments.gram, moments.sums, precision, products @ precision, sums @ precision)
        out = (np.array(coefficients, order="C"), np.array(seasonal, order="C"))
        noise = np.zeros(self._noises) if rng is None else rng.standard_normal(self._noises)
        solve_equations(
            Normal._make(map(np.ascontiguousarray, known)),
            self.layout,
            penalty,
            self._system,
            noise,
            *out,
        )
        return out
