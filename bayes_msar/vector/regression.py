"""The regression of all series on the same regressors, for EM and for the sampler.

Their equations are solved together, as the noise ties them. Seasonal effects are integrated out.
"""

from typing import NamedTuple

import numpy as np

from bayes_msar.autoregression.equation import Theta, ends_step
from bayes_msar.autoregression.products import (
    Products,
    accumulate_chosen,
    empty_packed,
    empty_products,
    move_residual,
)
from bayes_msar.autoregression.regression import Penalty
from bayes_msar.compiled import Floats, Integers, entry
from bayes_msar.series.design import Design
from bayes_msar.vector.terms import VectorTerms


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
    own, chosen, packed = work
    for i in range(shares.shape[1]):
        count = 0
        for b in range(len(shares)):
            for t in range(design.edges[b], design.edges[b + 1] if shares[b, i] else 0):
                if weight[t] and ends_step(design.series, t):
                    own[t], chosen[count] = weight[t] * shares[b, i], t
                    count += 1
        accumulate_chosen(
            design, design.response, own, chosen[:count], packed, products.gram[i], products.sums[i]
        )


@entry
def _add_back_means(products: Products, coefficients: Floats, seasonal: Floats) -> None:
    for i in range(len(coefficients)):
        move_residual(products.gram[i], products.sums[i], coefficients[i], seasonal[i])


class Regression:
    def __init__(self, terms: VectorTerms, design: Design) -> None:
        self.terms, self.design, cells = terms, design, len(design.response)
        self._work = (
            np.empty(cells),
            np.empty(cells, dtype=np.int64),
            empty_packed(len(design.columns)),
        )
        # Regimes that share nothing of their means are smaller systems, side by side.
        tied = any(block.shared and not (block.idle or block.noise) for block in terms.blocks)
        self.layout = terms.layout(terms.regimes if tied else 1)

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
        layout, (m, size, width), period = self.layout, coefficients.shape, self.terms.period
        members, unknowns = len(layout.slot), layout.size
        systems, profiles = m // members, layout.profile.max() + 1

        def by_member(values: Floats, *shape: int) -> Floats:
            return values.reshape(systems, members, *shape).swapaxes(0, 1)

        products, sums, _ = moments.of_residuals(coefficients, seasonal)
        gram = moments.gram[:, :size, None, :size, None] * precision[:, None, :, None, :]
        away = penalty.pull * penalty.precision * (penalty.mean - coefficients.reshape(m, -1))
        matrix = np.zeros((systems, unknowns + 1, unknowns + 1))  # its last column is the response
        matrix[:, layout.slot, layout.slot] = penalty.precision
        matrix[:, layout.slot, -1] = away.reshape(systems, members, -1)
        terms = (by_member(gram, size * width, -1), by_member(products @ precision, -1))
        for slot, own, slope in zip(layout.slot, *terms, strict=True):
            matrix[:, slot[:, None], slot] += own
            matrix[:, slot, -1] += slope

        if profiles:
            cross = np.zeros((systems, profiles, period, width, unknowns + 1))
            within = np.tile(
                penalty.seasonal_precision[0] * np.eye(width), (*cross.shape[:3], 1, 1)
            )
            present = seasonal.reshape(systems, members, period, width)[:, :profiles]
            cross[..., -1] = -penalty.pull * penalty.seasonal_precision[0] * present
            links = (
                moments.sums.swapaxes(1, 2)[:, :, None, :size, None] * precision[:, None, :, None]
            )
            terms = (
                by_member(links, period, width, -1),
                by_member(sums @ precision, period, width),
            )
            for slot, group, own, slope in zip(layout.slot, layout.profile, *terms, strict=True):
                cross[:, group][..., slot] += own
                cross[:, group, ..., -1] += slope
                within[:, group] += own[..., :width]
            inverse = np.linalg.inv(within)
            shape = (systems, -1, unknowns + 1)
            matrix -= cross.reshape(shape).swapaxes(1, 2) @ _given_zero_sum(inverse, cross).reshape(
                shape
            )

        change = np.linalg.solve(
            matrix[:, :-1, :-1], _shaken(matrix[:, :-1, :-1], matrix[:, :-1, -1:], rng)
        )
        if profiles:
            slope = cross[..., -1:] - cross[..., :-1] @ change[:, None, None]
            moved = _given_zero_sum(inverse, _shaken(within, slope, rng))[:, layout.profile]
            seasonal = seasonal + moved.reshape(seasonal.shape)
            seasonal -= seasonal.mean(axis=1, keepdims=True)  # rounding must not pile up
        return coefficients + change[:, layout.slot].reshape(coefficients.shape), seasonal


def _given_zero_sum(inverse: Floats, right: Floats) -> Floats:
    """Solve each season's own system, then spread what they sum to back over the seasons."""
    solved = inverse @ right
    return solved - inverse @ np.linalg.solve(inverse.sum(axis=2), solved.sum(axis=2))[:, :, None]


def _shaken(precision: Floats, right: Floats, rng: np.random.Generator | None) -> Floats:
    """With this right-hand side, the solution is a draw and not the mean."""
    if rng is None:
        return right
    return right + np.linalg.cholesky(precision) @ rng.standard_normal(right.shape)
