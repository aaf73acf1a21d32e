"""One chain of Gibbs sweeps."""

from functools import cached_property
from typing import Protocol

import numpy as np

from bayes_msar.autoregression.equation import Theta
from bayes_msar.autoregression.filter.likelihood import Filter
from bayes_msar.autoregression.gaps import empty_band, find_gaps
from bayes_msar.autoregression.gibbs.state import (
    MOVES,
    TRANSITION,
    Censoring,
    Constants,
    Student,
    make_state,
    make_workspace,
    parameter_size,
    split,
)
from bayes_msar.autoregression.gibbs.sweep import advance
from bayes_msar.autoregression.prior import Prior
from bayes_msar.autoregression.products import empty_products
from bayes_msar.autoregression.terms import Terms
from bayes_msar.compiled import Floats
from bayes_msar.markov.paths import draw_path
from bayes_msar.parts.blocks import Values
from bayes_msar.parts.chain import RegimeChain
from bayes_msar.parts.target import Chain, Tick
from bayes_msar.series.design import Design


class Owner(Protocol):
    """What a chain needs of its target."""

    constants: Constants
    chain: RegimeChain
    prior: Prior
    terms: Terms
    design: Design

    def split(self, rows: Floats) -> Values: ...

    def thetas(self, rows: Floats) -> list[Theta]: ...

    def row_near(self, values: Values) -> Floats: ...


class GibbsChain(Chain):
    def __init__(self, owner: Owner, rng: np.random.Generator, tick: Tick, depth: int) -> None:
        self.owner, self.target, self.rng, self.tick = owner, owner.constants, rng, tick
        state = make_state(self.target)
        self.parameters = state.vector[: parameter_size(self.target)]
        self.moves = owner.chain.sampler(owner.split(self.parameters), owner.prior)
        theta = state.theta._replace(transition=self.moves.current.transition)
        self.state = state._replace(theta=theta)
        self.work = make_workspace(self.target, self.state)
        self.moves.tally = self.work.tally[TRANSITION]
        self.student = self._student() if self.target.student else None
        self.censoring = self._censoring() if owner.design.censored.any() else None
        schedule = self.target.schedule
        schedule = schedule._replace(movable=schedule.movable[:0], moves_levels=False)
        self._hasty = self.target._replace(schedule=schedule)
        self.use_depth(depth)

    def _student(self) -> Student:
        terms, prior, steps = self.owner.terms, self.owner.prior, len(self.target.design.response)
        shares_df, shares_sigma = (terms.block(name).shared for name in ("df", "sigma"))
        counts, noise = np.zeros(terms.regimes, dtype=np.int64), empty_products(terms.regimes, 1, 0)
        scratch = (np.ones(steps), np.empty((terms.regimes, steps)), counts, noise)
        df = self.owner.split(self.parameters)["df"]
        return Student(
            df,
            shares_df,
            shares_sigma,
            terms.layout().noise,
            (prior.df_mean, prior.df_precision),
            *scratch,
        )

    def _censoring(self) -> Censoring:
        design = self.owner.design
        runs = find_gaps(design._replace(observed=~design.censored))
        limits, band = design.response[runs.position], empty_band(runs, design.order)
        return Censoring(runs, limits, limits.copy(), band, np.empty(len(band)))

    def use_depth(self, depth: int) -> None:
        self.filter = Filter(self.owner.design, len(self.state.unbounded), depth)
        # These filters are slower, and only approximate, so sweeps should do most of the mixing.
        self.likelihood_cost = self.filter.cost * (4 if self.student or self.censoring else 1)

    def start_near(self, values: Values) -> None:
        self.move_to(self.owner.row_near(values))

    def _take(self, row: Floats) -> None:
        self.parameters[:] = row[: len(self.parameters)]
        self.moves.refresh()

    def jump_to(self, row: Floats, screen: Chain) -> bool:
        if self.owner.design.observed.all():
            return super().jump_to(row, screen)
        ends, hurdle = np.array([self.parameters, row]), self.hurdle(row, screen)
        if self.student or self.censoring:
            return self._jump_given_unobserved(ends, hurdle)
        path = self.filter.jump(self.owner.thetas(ends), self.state.regimes, hurdle, self.rng)
        if path:
            self._take(row)
            self.state.regimes[:], self.state.imputed[:] = path.regimes, path.missing
        return bool(path)

    def _jump_given_unobserved(self, ends: Floats, hurdle: float) -> bool:
        """Unobserved values that are not Gaussian cannot be integrated out, so they are held."""
        before, after = self._run(self._completed, ends)
        if taken := bool(after - before > hurdle):
            self._take(ends[1])
            self.state.regimes[:] = draw_path(self._completed.trellis(), self.rng)
        return taken

    @cached_property
    def _completed(self) -> Filter:
        """On the workspace's series, which holds the present draw of each unobserved value."""
        everywhere = np.ones_like(self.owner.design.observed)
        design = self.work.design._replace(observed=everywhere, censored=~everywhere)
        return Filter(design, len(self.state.unbounded), 1)

    def move_to(self, row: Floats) -> None:
        self._take(row)
        self.filter.run(self.state.theta, self.student and self.student.df)
        self.state.regimes[:], values = self.filter.draw(self.rng)
        below = self.owner.design.censored[~self.owner.design.observed]
        self.state.imputed[:] = values[~below]
        if own := self.censoring:
            own.values[:] = np.minimum(values[below], own.limits)
            self.work.design.response[own.runs.position] = own.values
            for lag in range(1, self.owner.design.order + 1):
                reach = own.runs.position + lag < own.runs.stop
                column = self.work.design.columns[lag - 1 - self.owner.design.order]
                column[own.runs.position[reach] + lag] = own.values[reach]
        if self.censoring or (self.student and len(values)):  # those draws were only Gaussian
            self.redraw_latent(20 if self.censoring else 6)

    def _sweep(self, hold: bool, thin: int, out: Floats) -> None:
        extras = (self.student, self.censoring, hold, self.relaxation)
        target = self.target if self.thorough else self._hasty
        advance(target, self.state, self.work, *extras, thin, self.rng, out)

    def redraw_latent(self, sweeps: int) -> None:
        self._sweep(True, sweeps, np.empty((1, len(self.parameters) + 1)))

    def unobserved(self) -> Floats:
        """The present draw of each missing or censored value."""
        return self.work.design.response[~self.owner.design.observed]

    def log_likelihood(self, rows: Floats) -> Floats:
        if self.student or self.target.drivers:
            return self._run(self.filter, rows)
        return self.filter.run_each(split(self.target, rows)[0])

    def _run(self, filter: Filter, rows: Floats) -> Floats:
        """It leaves the filter at the last row."""
        dfs = self.owner.split(rows)["df"] if self.student else [None] * len(rows)
        return np.array(list(map(filter.run, self.owner.thetas(rows), dfs)))

    def proposals(self) -> dict[str, Floats]:
        return dict(zip(MOVES, self.work.tally, strict=True))

    def temper(self, power: float) -> None:
        # Heated, a censored value would run off without bound and take its regime's noise along.
        self.work.equations.power[:] = np.where(self.owner.design.observed, power, 1.0)

    def advance(self, thin: int, out: Floats) -> None:
        if not self.target.drivers:
            self._sweep(False, thin, out)
            return
        for k in np.repeat(range(len(out)), thin):  # the sweep leaves such a chain to us
            self._sweep(False, 1, out[k : k + 1])
            self.moves.draw(self.state.regimes, self.rng)
            out[k, :-1] = self.parameters
