"""The filter of a switching mean on one series."""

import numpy as np

from bayes_msar.model.emissions.autoregression.equation import Theta
from bayes_msar.model.emissions.autoregression.products import Products, empty_products
from bayes_msar.model.emissions.autoregression.regression import make_layout
from bayes_msar.model.emissions.autoregression.terms import Terms
from bayes_msar.model.emissions.switching_mean.histories import (
    empty_histories,
    make_steps,
    regress,
    run_filter,
    run_smoother,
)
from bayes_msar.model.parts.declarations import Values
from bayes_msar.model.parts.terms import known_coefficients
from bayes_msar.model.parts.transitions import Probabilities
from bayes_msar.numerics.compiled import Floats
from bayes_msar.numerics.markov.paths import Trellis
from bayes_msar.series.design import Design


class MeanFilter:
    def __init__(self, terms: Terms, span: Design) -> None:
        self.terms, self.steps = terms, make_steps(span, terms.period, terms.regimes, terms.order)
        self.work = empty_histories(self.steps, terms.regimes)
        widths = {"intercept": 1} | {name: len(labels) for name, labels in terms.labels.items()}
        widths |= {"seasonal": terms.period - 1, "ar": terms.order}
        self.layout = make_layout(terms.regimes, widths, 1, terms.switching)

    def assemble(self, values: Values, transitions: Probabilities) -> Theta:
        parts = [
            values["intercept"][:, None],
            known_coefficients(values),
            values["seasonal"][:, :-1],
            values["ar"],
        ]
        coefficients = np.ascontiguousarray(np.hstack(parts))
        return Theta(*transitions, coefficients, np.empty((0, 0)), values["sigma"] ** -2.0)

    def name(self, coefficients: Floats) -> Values:
        """The reverse."""
        free = coefficients[:, self.terms.known.stop : -self.terms.order]
        named = self.terms.name(coefficients)
        named["seasonal"] = np.column_stack([free, -free.sum(axis=1)])
        return named | {"ar": coefficients[:, -self.terms.order :]}

    def run(self, theta: Theta, power: float = 1.0) -> float:
        self.theta = theta
        return run_filter(self.steps, theta, power, self.work)

    def smooth(self) -> Floats:
        """Fill the weights, and return the expected moves."""
        moves = np.zeros(self.theta.transition.shape)
        run_smoother(self.steps, self.theta.transition, self.work, moves)
        return moves

    def by_regime(self, table: Floats) -> Floats:
        return table @ np.eye(self.terms.regimes)[self.steps.digits[:, 0]]

    def regress(self) -> tuple[Floats, Products]:
        matrix = np.empty((self.layout.size + 1,) * 2)
        noise = empty_products(self.terms.regimes, 1, 0)
        regress(self.steps, self.theta, self.layout.slot, self.work, matrix, noise)
        return matrix, noise

    def trellis(self) -> Trellis:
        first, filtered = self.steps.first, self.work.filtered
        offset = np.arange(len(first) + 1) * filtered.shape[1]
        return Trellis(first, np.zeros_like(first), offset, filtered.ravel(), self.theta.transition)
