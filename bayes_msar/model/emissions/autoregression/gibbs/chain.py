"""One chain of Gibbs sweeps."""

from abc import abstractmethod
from collections.abc import Callable, Iterator
from functools import cached_property, partial

import numpy as np

from bayes_msar.model.emissions.autoregression.equation import Theta
from bayes_msar.model.emissions.autoregression.filter.likelihood import Filter
from bayes_msar.model.emissions.autoregression.gaps import empty_band, find_gaps
from bayes_msar.model.emissions.autoregression.gibbs.state import (
    MOVES,
    TRANSITION,
    Censoring,
    Constants,
    State,
    Student,
    make_workspace,
    theta_in,
)
from bayes_msar.model.emissions.autoregression.gibbs.strengths import move_strength
from bayes_msar.model.emissions.autoregression.gibbs.sweep import advance
from bayes_msar.model.emissions.autoregression.prior import Prior
from bayes_msar.model.emissions.autoregression.products import empty_products
from bayes_msar.model.emissions.autoregression.terms import Terms
from bayes_msar.model.emissions.autoregression.variance.parameters import Variance, variance_of
from bayes_msar.model.emissions.autoregression.variance.recursion import Recursion
from bayes_msar.model.parts.declarations import Values
from bayes_msar.model.parts.shrinkage import Group
from bayes_msar.model.parts.target import RegressionChain, Target, Tick, Update
from bayes_msar.numerics.compiled import Floats
from bayes_msar.numerics.markov.paths import draw_path
from bayes_msar.series.design import Design

_STRENGTH_MOVES = 0.2  # a sweep, for each group: one costs about half a sweep


class EquationTarget(Target):
    """What a chain needs of an autoregression's posterior."""

    constants: Constants
    prior: Prior
    terms: Terms
    design: Design
    recursion: Recursion | None = None  # of a moving variance

    def noises(self, rows: Floats) -> Iterator[tuple[Floats | None, Variance | None]]:
        """Each row's degrees of freedom and moving variance, as the filter takes them."""
        stack = self.to_values(rows) if self.recursion else self.split(rows)
        df, variance = stack.get("df"), variance_of(stack)
        for k in range(len(rows)):
            yield (
                None if df is None else df[k],
                variance and Variance._make(part[k] for part in variance),
            )

    @abstractmethod
    def thetas(self, rows: Floats) -> list[Theta]:
        """Each row as the filter takes it."""

    @abstractmethod
    def row_near(self, values: Values) -> Floats: ...


def make_student(target: EquationTarget, df: Floats) -> Student:
    terms, prior, steps = target.terms, target.prior, target.steps
    shares_df, shares_sigma = (terms.parameter(name).shared for name in ("df", "sigma"))
    counts, noise = np.zeros(terms.regimes, dtype=np.int64), empty_products(terms.regimes, 1, 0)
    scratch = (np.ones(steps), np.empty((terms.regimes, steps)), counts, noise)
    normal = (prior.df_mean, prior.df_precision)
    return Student(df, shares_df, shares_sigma, terms.layout().noise, normal, *scratch)


class GibbsChain(RegressionChain):
    target: EquationTarget

    def __init__(
        self, target: EquationTarget, rng: np.random.Generator, tick: Tick, depth: int
    ) -> None:
        precision = target.constants.prior.linear.precision.copy()  # shrinkage changes it
        self.target, self.constants = target, target.constants.with_precision(precision)
        self.precision = precision[: target.terms.spans["ar"].start]
        super().__init__(target, rng, tick, spare=len(self.constants.gaps.position))
        self.regimes = np.zeros(len(target.design.first), dtype=np.int64)
        theta = theta_in(self.views)._replace(transition=self.moves.current.transition)
        imputed, student = self.vector[target.size :], "df" in self.views
        self.state = State(self.vector, theta, self.views["unbounded"], imputed, self.regimes)
        self.work = make_workspace(self.constants, self.state, student, bool(target.recursion))
        self.moves.tally = self.work.tally[TRANSITION]
        self.tallies = dict(zip(MOVES, self.work.tally, strict=True))
        self.student = make_student(target, self.views["df"]) if student else None
        self.censoring = self._censoring() if target.design.censored.any() else None
        schedule = self.constants.schedule
        schedule = schedule._replace(movable=schedule.movable[:0], moves_levels=False)
        self._hasty = self.constants._replace(schedule=schedule)
        self.use_depth(depth)

    def _censoring(self) -> Censoring:
        design = self.target.design
        runs = find_gaps(design._replace(observed=~design.censored))
        limits, band = design.response[runs.position], empty_band(runs, design.order)
        return Censoring(runs, limits, limits.copy(), band, np.empty(len(band)))

    def use_depth(self, depth: int) -> None:
        self.filter = Filter(
            self.target.design, len(self.state.unbounded), depth, recursion=self.target.recursion
        )
        # These filters are slower, and only approximate, so sweeps should do most of the mixing.
        self.likelihood_cost = self.filter.cost * (4 if self.student or self.censoring else 1)

    def start_near(self, values: Values) -> None:
        self.move_to(self.target.row_near(values))

    def jump_to(self, row: Floats) -> bool:
        if self.target.design.observed.all():
            return super().jump_to(row)
        ends, hurdle = np.array([self.parameters, row]), self.hurdle(row)
        if self.student or self.censoring or self.target.recursion:
            return self._jump_given_unobserved(ends, hurdle)
        path = self.filter.jump(self.target.thetas(ends), self.state.regimes, hurdle, self.rng)
        if path:
            self.take(row)
            self.state.regimes[:], self.state.imputed[:] = path.regimes, path.missing
        return bool(path)

    def _jump_given_unobserved(self, ends: Floats, hurdle: float) -> bool:
        """Unobserved values that are not Gaussian cannot be integrated out, so they are held."""
        before, after = self._each(self._completed.run, ends)  # it is left at the second
        if taken := bool(after - before > hurdle):
            self.take(ends[1])
            self.state.regimes[:] = draw_path(self._completed.trellis(), self.rng)
        return taken

    @cached_property
    def _completed(self) -> Filter:
        """On the workspace's series, which holds the present draw of each unobserved value."""
        everywhere = np.ones_like(self.target.design.observed)
        design = self.work.design._replace(observed=everywhere, censored=~everywhere)
        return Filter(design, len(self.state.unbounded), 1, recursion=self.target.recursion)

    def move_to(self, row: Floats) -> None:
        self.take(row)
        self.filter.run(self.state.theta, *next(self.target.noises(self.parameters[None])))
        self.state.regimes[:], values = self.filter.draw(self.rng)
        below = self.target.design.censored[~self.target.design.observed]
        self.state.imputed[:] = values[~below]
        if censoring := self.censoring:
            censoring.values[:] = np.minimum(values[below], censoring.limits)
            self.work.design.response[censoring.runs.position] = censoring.values
            for lag in range(1, self.target.design.order + 1):
                reach = censoring.runs.position + lag < censoring.runs.stop
                column = self.work.design.columns[lag - 1 - self.target.design.order]
                column[censoring.runs.position[reach] + lag] = censoring.values[reach]
        if self.censoring or (self.student and len(values)):  # those draws were only Gaussian
            self.redraw_latent(20 if self.censoring else 6)

    def _sweep(self, hold: bool, thin: int, out: Floats) -> None:
        extras = (self.student, self.censoring, hold, self.relaxation)
        target = self.constants if self.thorough else self._hasty
        advance(target, self.state, self.work, *extras, thin, self.rng, out)

    def redraw_latent(self, sweeps: int) -> None:
        self._sweep(True, sweeps, np.empty((1, len(self.parameters) + 1)))

    def unobserved(self) -> Floats:
        """The present draw of each missing or censored value."""
        return self.work.design.response[~self.target.design.observed]

    def log_likelihood(self, rows: Floats) -> Floats:
        if self.student or self.target.transitions.drivers or self.target.recursion:
            return self._each(self.filter.log_likelihood, rows)
        return self.filter.run_each(theta_in(self.target.layout.split(rows)))

    def _each(
        self, run: Callable[[Theta, Floats | None, Variance | None], float], rows: Floats
    ) -> Floats:
        pairs = zip(self.target.thetas(rows), self.target.noises(rows), strict=True)
        return np.array([run(theta, *noise) for theta, noise in pairs])

    def temper(self, power: float) -> None:
        # Heated, a censored value would run off without bound and take its regime's noise along.
        self.work.equations.power[:] = np.where(self.target.design.observed, power, 1.0)

    @property
    def updates(self) -> list[Update]:
        """The compiled sweep draws the transitions itself, unless they are driven."""
        moves = [self.draw_transitions] * bool(self.target.transitions.drivers)
        collinear = self.target.shrinkage.collinear if self.target.shrinkage else []
        strengths = [partial(self.move_strength, *pair) for pair in collinear]
        return self.shrinking([self.sweep, *strengths, *moves])

    def move_strength(self, group: Group, rate: float) -> None:
        if self.rng.random() < _STRENGTH_MOVES:
            regression = (self.state.theta, self.constants.layout, self.constants.prior.linear)
            move_strength(group, rate, self.work.products, *regression, self.work.system, self.rng)

    @property
    def coefficients(self) -> Floats:
        return self.state.theta.coefficients[:, : len(self.precision)]

    def along(self, directions: Floats) -> tuple[Floats, Floats]:
        """From the products, which the sweep leaves up to date."""
        size, by_regime = len(self.precision), directions.swapaxes(0, 1)
        gram, residual = (
            self.work.products.gram[:, :size, :size],
            self.work.products.gram[:, -1, :size],
        )
        weighted = by_regime * self.state.theta.precision[:, None, None]
        lower = (weighted @ gram @ by_regime.swapaxes(1, 2)).sum(axis=0)
        diagonal = (weighted * gram.diagonal(0, 1, 2)[:, None] @ by_regime.swapaxes(1, 2)).sum(
            axis=0
        )
        return np.einsum("igc,ic->g", weighted, residual), lower + lower.T - diagonal

    def sweep(self) -> None:
        self._sweep(False, 1, row := np.empty((1, len(self.parameters) + 1)))
        self.completed_log_likelihood = row[0, -1]

    def advance(self, thin: int, out: Floats) -> None:
        if len(self.updates) > 1:
            super().advance(thin, out)
        else:
            self._sweep(False, thin, out)
