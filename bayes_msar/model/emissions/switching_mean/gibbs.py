"""The posterior of a switching mean. It has the prior and the rows of any autoregression."""

from typing import NamedTuple

import numpy as np

from bayes_msar.model.emissions.autoregression.equation import Theta
from bayes_msar.model.emissions.autoregression.gaps import Equations
from bayes_msar.model.emissions.autoregression.gibbs.chain import make_student
from bayes_msar.model.emissions.autoregression.gibbs.coefficients import draw_ar, draw_precisions
from bayes_msar.model.emissions.autoregression.gibbs.state import MOVES, TRANSITION, Hyperparameters
from bayes_msar.model.emissions.autoregression.gibbs.target import AutoregressiveTarget
from bayes_msar.model.emissions.autoregression.prior import Prior
from bayes_msar.model.emissions.autoregression.products import Products, empty_products
from bayes_msar.model.emissions.autoregression.regression import Layout, System, empty_system
from bayes_msar.model.emissions.autoregression.terms import Terms
from bayes_msar.model.emissions.switching_mean.filter import DEEPEST, MeanFilter, missing_in
from bayes_msar.model.emissions.switching_mean.histories import Histories, Steps, regress
from bayes_msar.model.emissions.switching_mean.latent import draw_changes, draw_tails
from bayes_msar.model.emissions.switching_mean.particles import shortfall
from bayes_msar.model.emissions.switching_mean.problem import mean_problem
from bayes_msar.model.parts.declarations import Values, take
from bayes_msar.model.parts.problem import Problem
from bayes_msar.model.parts.target import Chain, RegressionChain, Tick, Update
from bayes_msar.model.parts.transitions import Transitions
from bayes_msar.numerics.compiled import Floats, Integers, entry, kernel
from bayes_msar.numerics.compiled.linalg import back_substitute, clear, eliminate
from bayes_msar.numerics.markov.paths import draw_path
from bayes_msar.numerics.threads import Workers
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
    multipliers: Floats,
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
        histories.weights[t, history] = power * multipliers[t]
    regress(steps, theta, layout.slot, histories, 0.0, matrix, work.noise)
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
    regress(steps, theta, layout.slot, histories, 0.0, matrix, work.noise)
    # fmt: off
    draw_ar(work.system, layout, work.prior, theta, unbounded, work.conditional, work.lags,
            work.tally, 0.0, rng)
    # fmt: on
    _apply(theta, layout.slot, change)
    regress(steps, theta, layout.slot, histories, 0.0, matrix, work.noise)
    for i in range(len(unbounded)):  # a step counts once, whatever its multiplier
        work.noise.gram[i, 0, 0] = 0.0
    for t in range(len(path)):
        work.noise.gram[path[t], 0, 0] += power * steps.scored[t]
    draw_precisions(work.noise, layout.noise, work.prior, theta.precision, 0.0, rng)


class MeanTarget(AutoregressiveTarget):
    def __init__(
        self, terms: Terms, transitions: Transitions, design: Design, span: Design, prior: Prior
    ) -> None:
        super().__init__(terms, transitions, design, prior)
        self.span, self.missing = self.standardise(span), missing_in(span, design)

    def _filter(self, row: Floats, depth: int) -> tuple[MeanFilter, float]:
        runner = MeanFilter(self.terms, self.span, self.missing, depth)
        return runner, runner.run_at(self.to_values(row), self.transitions)

    def sufficient_depth(self, rows: Floats) -> tuple[int, float]:
        best = np.array([self._filter(row, DEEPEST)[1] for row in rows])
        for depth in range(1, DEEPEST + 1):
            if (error := np.abs([self._filter(row, depth)[1] for row in rows] - best).max()) < 0.01:
                break
        return depth, error

    def correction(
        self, rows: Floats, depth: int, rng: np.random.Generator, workers: Workers
    ) -> tuple[float, float]:
        misses = [shortfall(self._filter(row, depth)[0], rng) for row in rows]
        return float(np.mean(misses)), float(np.std(misses, ddof=1) / len(misses) ** 0.5)

    def problem(self) -> Problem:
        return mean_problem(self.terms, self.transitions, self.design, self.span, self.scaling)

    def new_chain(self, rng: np.random.Generator, tick: Tick, depth: int = 1) -> Chain:
        return MeanChain(self, rng, tick, depth)


class MeanChain(RegressionChain):
    """It completes a gap with departures and not with values, which leaves its regimes free."""

    target: MeanTarget

    def __init__(
        self, target: MeanTarget, rng: np.random.Generator, tick: Tick, depth: int
    ) -> None:
        super().__init__(target, rng, tick)
        self.target, terms = target, target.terms
        self.filter, self.gaps = MeanFilter(terms, target.span), np.flatnonzero(target.missing)
        self._gap_columns = self.filter.steps.columns[self.gaps]
        self.filter.steps.columns[self.gaps] = 0.0
        self.multipliers = np.ones(len(target.missing))
        self.student = make_student(target, self.views["df"]) if "df" in self.views else None
        self.use_depth(depth)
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

    def use_depth(self, depth: int) -> None:
        self.marginal = self.filter
        if len(self.gaps):
            self.marginal = MeanFilter(
                self.target.terms, self.target.span, self.target.missing, depth
            )

    @property
    def updates(self) -> list[Update]:
        return self.shrinking([self.draw_latent, self.draw_equation, self.draw_transitions])

    @property
    def coefficients(self) -> Floats:
        return self.theta.coefficients[:, : len(self.precision)]

    def along(self, directions: Floats) -> tuple[Floats, Floats]:
        matrix, slot = self.work.system.matrix, self.work.layout.slot
        regress(self.filter.steps, self.theta, slot, self.filter.work, 0.0, matrix, self.work.noise)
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

    def move_to(self, row: Floats) -> None:
        self.take(row)
        if len(self.gaps):
            self.marginal.run(self.theta, self.views.get("df"))
            self.regimes, self.multipliers[:] = draw_path(self.marginal.trellis(), self.rng), 1.0
            self.draw_departures()
            self.redraw_latent(6)  # those draws were only approximate

    def jump_to(self, row: Floats) -> bool:
        """The missing departures are held, as the completed series' likelihood is exact."""
        if len(self.gaps):
            before, after = self._run(self.filter, np.array([self.parameters, row]))
            if not after - before > self.hurdle(row):
                return False
        self.take(row)
        return True

    def _run(self, runner: MeanFilter, rows: Floats) -> Floats:
        stack, transitions = self.target.to_values(rows), self.target.transitions
        return np.array([runner.run_at(take(stack, k), transitions) for k in range(len(rows))])

    def log_likelihood(self, rows: Floats) -> Floats:
        return self._run(self.marginal, rows)

    def redraw_latent(self, sweeps: int) -> None:
        for _ in range(sweeps * bool(len(self.gaps))):
            self.draw_latent(hold=True)

    def draw_latent(self, hold: bool = False) -> None:
        """FF-BS on histories of order + 1 regimes, as each value's density depends on those. Then
        t noise's degrees of freedom and multipliers, and the missing departures."""
        self.completed_log_likelihood = self.filter.run(
            self.theta, self.views.get("df"), self.power
        )
        self.regimes = draw_path(self.filter.trellis(), self.rng)
        if self.student:
            scored, m = self.filter.steps.scored, len(self.theta.precision)
            residuals = np.tile(self._equations()[1][scored], (m, 1))
            weight, power = np.ones((2, scored.sum()))
            noise = (np.empty((m, 0)), self.theta.precision, np.empty(m))
            equations = Equations(residuals, weight, power, *noise)
            path = (np.arange(len(weight) + 1), self.regimes[scored], equations)
            draw_tails(*path, self.student, self.work.prior, hold, self.rng)
            self.multipliers[scored] = self.student.multipliers
        if len(self.gaps):
            self.draw_departures()

    def _equations(self) -> tuple[Floats, Floats]:
        """Each step's taps and residual on the present path."""
        steps, order = self.filter.steps, self.target.terms.order
        coefficients = self.theta.coefficients[self.regimes]
        departures = steps.values - np.einsum("tc,tc->t", coefficients[:, :-order], steps.columns)
        taps = np.column_stack([np.ones(len(departures)), -coefficients[:, -order:]])
        lags = departures[np.arange(len(departures))[:, None] - np.arange(order + 1)]
        return taps, np.einsum("tk,tk->t", taps, lags)

    def draw_departures(self) -> None:
        precision = self.theta.precision[self.regimes] * self.multipliers * self.filter.steps.scored
        changes = draw_changes(self.gaps, *self._equations(), self.power * precision, self.rng)
        self.filter.steps.values[self.gaps] += changes

    def unobserved(self) -> Floats:
        """The present draw of each missing value."""
        coefficients = self.theta.coefficients[self.regimes[self.gaps], : -self.target.terms.order]
        return self.filter.steps.values[self.gaps] + (coefficients * self._gap_columns).sum(axis=1)

    def draw_equation(self) -> None:
        known = (self.filter.steps, self.theta, self.views["unbounded"], self.regimes, self.power)
        _update(*known, self.multipliers, self.filter.work, self.work, self.rng)

    def store(self) -> None:
        for name, part in self.filter.name(self.theta.coefficients).items():
            self.views[name][:] = part
        self.views["precision"][:] = self.theta.precision
