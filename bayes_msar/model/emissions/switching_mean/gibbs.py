"""The posterior of a switching mean. It has the prior and the rows of any autoregression."""

from typing import NamedTuple

import numpy as np

from bayes_msar.model.emissions.autoregression.equation import Theta
from bayes_msar.model.emissions.autoregression.gibbs.coefficients import draw_ar, draw_precisions
from bayes_msar.model.emissions.autoregression.gibbs.state import MOVES, TRANSITION, Hyperparameters
from bayes_msar.model.emissions.autoregression.gibbs.target import AutoregressiveTarget
from bayes_msar.model.emissions.autoregression.prior import Prior
from bayes_msar.model.emissions.autoregression.products import Products, empty_products
from bayes_msar.model.emissions.autoregression.regression import Layout, System, empty_system
from bayes_msar.model.emissions.autoregression.terms import Terms
from bayes_msar.model.emissions.switching_mean.filter import MeanFilter
from bayes_msar.model.emissions.switching_mean.histories import Histories, Steps, regress
from bayes_msar.model.emissions.switching_mean.problem import MeanProblem
from bayes_msar.model.parts.declarations import Values, take
from bayes_msar.model.parts.problem import Problem
from bayes_msar.model.parts.target import Chain, RegressionChain, Tick, Update
from bayes_msar.model.parts.transitions import Transitions
from bayes_msar.numerics.compiled import Floats, Integers, entry, kernel
from bayes_msar.numerics.compiled.linalg import back_substitute, clear, eliminate
from bayes_msar.numerics.markov.paths import draw_path
from bayes_msar.series.design import Design


class _Work(NamedTuple):
    layout: Layout
    prior: Hyperparameters
    precision: Floats  # the prior's, among one regime's coefficients of the mean
    system: System
    noise: Products
    conditional: Floats
    lags: Floats
    tally: Floats


@kernel
def _apply(theta: Theta, slot: Integers, change: Floats) -> None:
    for i in range(len(slot)):
        for c in range(slot.shape[1]):
            theta.coefficients[i, c] += change[slot[i, c]]


@entry
def _update(
    steps: Steps,
    theta: Theta,
    unbounded: Floats,
    path: Integers,
    power: float,
    histories: Histories,
    work: _Work,
    rng: np.random.Generator,
) -> None:
    """Given a path of regimes: the means, the AR terms, then the precisions.

    With the AR terms fixed, (1 - ar(L)) y is a regression on (1 - ar(L)) of the means' columns, so
    the means are Gaussian. With the means fixed, the departures from them are a plain
    autoregression, for `draw_ar` and `draw_precisions`.
    """
    layout, matrix, change = work.layout, work.system.matrix, work.system.change
    clear(histories.weights)
    history = 0
    for t in range(len(path)):
        history = (history * len(unbounded) + path[t]) % len(steps.digits)
        histories.weights[t, history] = power
    regress(steps, theta, layout.slot, histories, matrix, work.noise)
    for i in range(len(unbounded)):
        for a in range(len(work.precision)):
            row = layout.slot[i, a]
            for b in range(len(work.precision) * (i == 0 or row != layout.slot[i - 1, a])):
                away = work.prior.linear.mean[0] * (b == 0) - theta.coefficients[i, b]
                matrix[row, layout.slot[i, b]] += work.precision[a, b]
                matrix[-1, row] += work.precision[a, b] * away
    eliminate(matrix, layout.linear)
    clear(change)
    for a in range(layout.linear):
        change[a] = rng.standard_normal()
    back_substitute(matrix, layout.linear, change)
    _apply(theta, layout.slot, change)
    regress(steps, theta, layout.slot, histories, matrix, work.noise)
    # fmt: off
    draw_ar(work.system, layout, work.prior, theta, unbounded, work.conditional, work.lags,
            work.tally, 0.0, rng)
    # fmt: on
    _apply(theta, layout.slot, change)
    regress(steps, theta, layout.slot, histories, matrix, work.noise)
    draw_precisions(work.noise, layout.noise, work.prior, theta.precision, 0.0, rng)


class MeanTarget(AutoregressiveTarget):
    def __init__(
        self, terms: Terms, transitions: Transitions, design: Design, span: Design, prior: Prior
    ) -> None:
        super().__init__(terms, transitions, design, prior)
        self.span = self.standardise(span)

    def sufficient_depth(self, rows: Floats) -> tuple[int, float]:
        return 1, 0.0  # it has no gaps

    def problem(self) -> Problem:
        return MeanProblem(
            self.terms, self.transitions, self.constants.design, self.span, self.scaling
        )

    def new_chain(self, rng: np.random.Generator, tick: Tick, depth: int = 1) -> Chain:
        return MeanChain(self, rng, tick)


class MeanChain(RegressionChain):
    target: MeanTarget

    def __init__(self, target: MeanTarget, rng: np.random.Generator, tick: Tick) -> None:
        super().__init__(target, rng, tick)
        self.target, terms = target, target.terms
        self.filter = MeanFilter(terms, target.span)
        prior, order = target.constants.prior, terms.order
        seasons = prior.linear.seasonal_precision
        precision = np.diag(np.r_[prior.linear.precision[:-order], seasons[:-1]])
        precision[len(precision) - terms.period + 1 :, len(precision) - terms.period + 1 :] += (
            seasons[-1]
        )
        self.precision = np.einsum("ii->i", precision)[: terms.known.stop]  # a view of it
        layout, noise = self.filter.layout, empty_products(terms.regimes, 1, 0)
        scratch = (np.empty((2, order + 1, order + 1)), np.empty((6, order)), np.zeros((4, 2)))
        self.work = _Work(layout, prior, precision, empty_system(layout, 1), noise, *scratch)
        self.moves.tally = self.work.tally[TRANSITION]
        self.tallies = dict(zip(MOVES, self.work.tally, strict=True))

    @property
    def updates(self) -> list[Update]:
        return self.shrinking([self.draw_regimes, self.draw_equation, self.draw_transitions])

    @property
    def coefficients(self) -> Floats:
        return self.theta.coefficients[:, : len(self.precision)]

    def along(self, directions: Floats) -> tuple[Floats, Floats]:
        matrix, slot = self.work.system.matrix, self.work.layout.slot
        regress(self.filter.steps, self.theta, slot, self.filter.work, matrix, self.work.noise)
        by_slot = np.zeros((len(directions), len(matrix)))
        by_slot[:, slot[:, : len(self.precision)]] = directions
        return by_slot @ matrix[-1], by_slot @ (matrix + np.tril(matrix, -1).T) @ by_slot.T

    def start_near(self, values: Values) -> None:
        self.move_to(self.target.row_near(values))

    def take(self, row: Floats) -> None:
        super().take(row)
        self.theta = self.filter.assemble(
            self.target.to_values(self.parameters), self.moves.current
        )

    def log_likelihood(self, rows: Floats) -> Floats:
        stack = self.target.to_values(rows)
        runner = self.filter
        transitions = self.target.transitions
        each = (take(stack, k) for k in range(len(rows)))
        return np.array(
            [runner.run(runner.assemble(v, transitions.probabilities(v))) for v in each]
        )

    def draw_regimes(self) -> None:
        """FF-BS on histories of order + 1 regimes, as each value's density depends on those."""
        self.completed_log_likelihood = self.filter.run(self.theta, self.power)
        self.regimes = draw_path(self.filter.trellis(), self.rng)

    def draw_equation(self) -> None:
        known = (self.filter.steps, self.theta, self.views["unbounded"], self.regimes, self.power)
        _update(*known, self.filter.work, self.work, self.rng)

    def store(self) -> None:
        for name, part in self.filter.name(self.theta.coefficients).items():
            self.views[name][:] = part
        self.views["precision"][:] = self.theta.precision
