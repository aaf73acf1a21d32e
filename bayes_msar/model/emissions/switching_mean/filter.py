"""The filter of a switching mean on one series."""

import numpy as np

from bayes_msar.model.emissions.autoregression.equation import Theta
from bayes_msar.model.emissions.autoregression.filter.sites import inflation
from bayes_msar.model.emissions.autoregression.products import Products, empty_products
from bayes_msar.model.emissions.autoregression.regression import make_layout
from bayes_msar.model.emissions.autoregression.terms import Terms
from bayes_msar.model.emissions.switching_mean.histories import (
    empty_histories,
    empty_unknown,
    make_steps,
    regress,
    run_filter,
    run_smoother,
)
from bayes_msar.model.parts.declarations import Values
from bayes_msar.model.parts.terms import known_coefficients
from bayes_msar.model.parts.transitions import Probabilities, Transitions
from bayes_msar.numerics.compiled import Flags, Floats, Integers
from bayes_msar.numerics.markov.paths import Trellis
from bayes_msar.series.design import Design

_MOST_HISTORIES, _MOST_NUMBERS = 256, 5_000_000  # for further digits: in a step, and in a table
_LIGHT = 1e-4  # a history's weight
DEEPEST = 7  # digits beyond the order


def missing_in(span: Design, design: Design) -> Flags:
    """Which steps of the span, which has the presample too, have no value."""
    missing = np.zeros(len(span.response), dtype=bool)
    missing[span.observed] = ~design.observed
    return missing


class MeanFilter:
    def __init__(
        self, terms: Terms, span: Design, missing: Flags | None = None, depth: int = 1
    ) -> None:
        """Gaps get histories of `order + depth` regimes, or as many as can be afforded."""
        m, size = terms.regimes, terms.order + 1
        missing = np.zeros(len(span.response), dtype=bool) if missing is None else missing
        most = min(_MOST_HISTORIES, _MOST_NUMBERS // len(missing)) * missing.any()
        while size < terms.order + depth and 1 < m ** (size + 1) <= most:
            size += 1
        self.terms, self.depth = terms, size - terms.order
        self.steps = make_steps(span, missing, terms.period, m, size)
        self.unknown = empty_unknown(self.steps, m, terms.order) if missing.any() else None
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

    def run(self, theta: Theta, df: Floats | None = None, power: float = 1.0) -> float:
        self.theta, self.df = theta, None if df is None else np.array(df)
        if self.unknown and df is not None:
            self.unknown.inflation[:] = inflation(df)
        return run_filter(self.steps, theta, self.df, self.unknown, power, self.work)

    def run_at(self, values: Values, transitions: Transitions) -> float:
        return self.run(self.assemble(values, transitions.probabilities(values)), values.get("df"))

    def scales(self) -> Floats:
        """(steps, histories): of each residual."""
        extra = self.unknown.extra if self.unknown else np.zeros(self.work.residuals.shape)
        return np.sqrt(extra + 1 / self.theta.precision[self.steps.digits[:, 0]])

    def lags_after(self, steps: Integers) -> Floats:
        """(steps, histories, order): the means of the last departures, newest first."""
        order = self.terms.order
        lags = self.work.departures[
            steps[:, None, None] - np.arange(order), self.steps.digits[:, :order]
        ]
        if self.unknown:
            slots = self.unknown.slot[steps]
            lags[slots >= 0] = self.unknown.mean[slots[slots >= 0]]
        return lags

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
        regress(self.steps, self.theta, self.layout.slot, self.work, _LIGHT, matrix, noise)
        return matrix, noise

    def trellis(self) -> Trellis:
        first, filtered = self.steps.first, self.work.filtered
        offset = np.arange(len(first) + 1) * filtered.shape[1]
        return Trellis(first, np.zeros_like(first), offset, filtered.ravel(), self.theta.transition)
