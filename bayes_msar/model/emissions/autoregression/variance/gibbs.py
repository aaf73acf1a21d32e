"""The posterior under a moving variance.

The regimes and the missing values are drawn as ever, with each step's own variance. The equation's
parameters act on later variances too, so their Gibbs draws give way to Metropolis steps.
"""

from dataclasses import replace
from typing import cast

import numpy as np

from bayes_msar.model.emissions.autoregression.filter.densities import block_densities
from bayes_msar.model.emissions.autoregression.gaps import describe
from bayes_msar.model.emissions.autoregression.gibbs.chain import GibbsChain
from bayes_msar.model.emissions.autoregression.gibbs.latent import move_gaps, write_imputed
from bayes_msar.model.emissions.autoregression.gibbs.sparse_seasons import shift_sparse_seasons
from bayes_msar.model.emissions.autoregression.gibbs.state import (
    GAP,
    Constants,
    State,
    Student,
    Workspace,
)
from bayes_msar.model.emissions.autoregression.gibbs.student import draw_multipliers
from bayes_msar.model.emissions.autoregression.gibbs.sweep import refresh
from bayes_msar.model.emissions.autoregression.gibbs.target import AutoregressiveTarget
from bayes_msar.model.emissions.autoregression.pacf import ar_slope, step_straight, to_ar
from bayes_msar.model.emissions.autoregression.terms import Terms
from bayes_msar.model.emissions.autoregression.variance.parameters import (
    SHOCKS,
    Variance,
    from_odds,
    log_waves,
    shock_names,
    to_odds,
    variance_of,
)
from bayes_msar.model.emissions.autoregression.variance.problem import VarianceProblem
from bayes_msar.model.emissions.autoregression.variance.recursion import Recursion, write_residuals
from bayes_msar.model.emissions.autoregression.variance.scoring import Scores, Scoring
from bayes_msar.model.parts.declarations import REAL, Parameter, Values
from bayes_msar.model.parts.problem import Problem
from bayes_msar.model.parts.scoring import ScoringStep, draw_correlation
from bayes_msar.model.parts.target import Chain, Tick, Update
from bayes_msar.numerics.compiled import Floats, entry
from bayes_msar.numerics.compiled.linalg import copy, log_normal
from bayes_msar.numerics.markov.filtering import filter_and_draw
from bayes_msar.series.design import block_of_step

_SWEEP_COST = 7  # in plain sweeps
_TOGETHER = 16  # coordinates, up to which the mean and the noise move in one step
_STRAIGHT = 0.75  # the share of steps that are straight in the AR terms


class VarianceTarget(AutoregressiveTarget):
    @staticmethod
    def _sampled(terms: Terms) -> list[Parameter]:
        shocks, out = shock_names(terms.variance), []
        for parameter in AutoregressiveTarget._sampled(terms):
            if parameter.name == "garch":
                out.append(
                    replace(
                        parameter, name="odds", support=REAL, axes={"weight": (*shocks, "rest")}
                    )
                )
            elif parameter.name not in SHOCKS:
                out.append(parameter)
        return out

    @property
    def normals(self) -> dict[str, tuple[Floats, Floats]]:
        """The prior's means and precisions of the variance's own parameters."""
        prior, shocks, out = self.prior, len(shock_names(self.terms.variance)), {}
        if shocks:
            means = np.array([prior.arch_mean] * shocks + [prior.reversion_mean])
            out["odds"] = (means, np.full(shocks + 1, prior.garch_precision))
        if "seasonal" in self.terms.variance:
            harmonics = log_waves(self.terms.period)[1]
            out["seasonal_variance"] = (
                0 * harmonics,
                prior.seasonal_variance_precision * harmonics**2,
            )
        return out

    def to_values(self, rows: Floats) -> Values:
        values = super().to_values(rows)
        return from_odds(values.pop("odds")) | values if "odds" in values else values

    def to_rows(self, stack: Values) -> Floats:
        return super().to_rows(stack | ({"odds": to_odds(stack)} if "garch" in stack else {}))

    def row_near(self, values: Values) -> Floats:
        """A maximum may lie on the edge, where the prior has no mass."""
        row = super().row_near(values)
        for name in self.split(row).keys() & {"odds"}:
            self.split(row)[name][:] = self.split(row)[name].clip(-6, 3)
        return row

    def log_densities(self, views: Values) -> Values:
        own = {name: log_normal(views[name], *normal) for name, normal in self.normals.items()}
        return super().log_densities(views) | own

    def draw_emission(self, count: int, rng: np.random.Generator) -> Values:
        own = {
            name: rng.normal(mean, precision**-0.5, (count, self.terms.regimes, len(mean)))
            for name, (mean, precision) in self.normals.items()
        }
        return super().draw_emission(count, rng) | own

    def problem(self) -> Problem:
        return VarianceProblem(
            self.terms, self.transitions, self.design, self.scaling, recursion=self.recursion
        )

    def new_chain(self, rng: np.random.Generator, tick: Tick, depth: int = 1) -> Chain:
        return VarianceChain(self, rng, tick, depth)


@entry
def _redraw_gaps(
    target: Constants,
    state: State,
    work: Workspace,
    student: Student | None,
    shift: bool,
    rng: np.random.Generator,
) -> None:
    """Given the residuals and the factors. `shift` moves the sparse seasons' levels too."""
    design, gaps, equations, regimes = work.design, target.gaps, work.equations, state.regimes
    describe(state.theta, equations)
    copy(equations.power, equations.weight)
    if student is not None:
        draw_multipliers(design.edges, regimes, equations, student, rng)
    # fmt: off
    move_gaps(design, gaps, target.schedule.pieces, state.theta, equations, work.paths, work.bands,
              work.change, regimes, state.imputed, work.tally[GAP], student, rng)
    if shift:
        for t in range(len(design.response)):
            equations.weight[t] /= equations.factors[regimes[gaps.block[t]], t]  # type: ignore[index]
        shift_sparse_seasons(design, gaps, target.schedule, target.layout, target.prior.linear,
                             state, equations, work.seasons, work.change, rng)
    # fmt: on
    write_imputed(design, gaps, state.imputed)


class VarianceChain(GibbsChain):
    target: VarianceTarget

    def __init__(
        self, target: VarianceTarget, rng: np.random.Generator, tick: Tick, depth: int
    ) -> None:
        super().__init__(target, rng, tick, depth)
        self.recursion = cast(Recursion, target.recursion)
        self.scoring = scoring = Scoring(target.terms, self.work.design, self.recursion)
        self._counted = target.design.observed | bool(target.design.order)  # no lag needs the rest
        self._block, self._lags = block_of_step(target.design.edges), target.terms.spans["ar"]
        cut = int(scoring.places[0, scoring.noise.start])
        parts = (
            {"equation": slice(None)}
            if scoring.size <= _TOGETHER
            else {"mean": slice(cut), "noise": slice(cut, None)}
        )
        self._parts, self._noises = parts, np.unique(scoring.places[:, scoring.noise.start])
        self._ar = np.unique(scoring.places[:, self._lags], axis=0)  # once, if shared
        self.tallies |= {name: np.zeros(2) for name in parts}
        self._prior_mean, self._prior_precision = self._normal_prior()

    def _normal_prior(self) -> tuple[Floats, Floats]:
        """Of the vector, but for its log precisions."""
        prior, linear, scoring = self.target.prior, self.constants.prior.linear, self.scoring
        means, precisions = np.zeros((2, scoring.places.shape[1]))
        parts: dict[str, tuple[Floats | float, Floats | float]] = {
            "coefficients": (linear.mean, linear.precision),
            "ar": (prior.pacf_mean, prior.pacf_precision),
            "seasonal": (0.0, linear.seasonal_precision[:-1]),
            "df": (prior.df_mean, prior.df_precision),
        }
        spans = scoring.spans | {
            "coefficients": slice(self._lags.stop),
            "ar": self._lags,
            "odds": scoring.spans["garch"],
        }
        for name, normal in (parts | self.target.normals).items():
            means[spans[name]], precisions[spans[name]] = normal
        mean, precision = np.zeros(scoring.size), np.zeros((scoring.size, scoring.size))
        for places in scoring.places:
            seasons = places[spans["seasonal"]]
            precision[np.ix_(seasons, seasons)] = linear.seasonal_precision[-1]
            precision[places, places] = (
                precisions + np.isin(places, seasons) * linear.seasonal_precision[-1]
            )
            mean[places] = means
        return mean, precision

    @property
    def updates(self) -> list[Update]:
        updates = [self.draw_latent, self.draw_equation, self.draw_transitions]
        return self.shrinking(updates, quadratic=False)

    def use_depth(self, depth: int) -> None:
        super().use_depth(depth)
        self.likelihood_cost = self.filter.cost / _SWEEP_COST

    def jump_to(self, row: Floats) -> bool:
        if self.target.design.order and len(self.state.imputed):
            return super().jump_to(row)
        self.take(row)  # the likelihood is exact, and the next sweep starts with the regimes
        return True

    def redraw_latent(self, sweeps: int) -> None:
        for _ in range(sweeps):
            self.draw_latent(hold=True)

    def draw_latent(self, hold: bool = False) -> None:
        """The regimes by FF-BS, and then each gap's values."""
        theta, equations, design = self.state.theta, self.work.equations, self.work.design
        values = self.target.to_values(self.parameters)
        if lagged := bool(len(self.state.imputed) and (hold or design.order)):
            _write_state(self.constants, self.state, self.work)
        else:
            write_residuals(design, theta, equations.residuals)
        variance, weight = (
            cast(Variance, variance_of(values)),
            equations.power * (self._counted | hold),
        )
        factors = self.recursion.run(theta, variance, equations.residuals)[0]
        noise = (theta.precision[:, None] / factors, values.get("df"))
        table = block_densities(design.edges, equations.residuals, weight, *noise)
        self.completed_log_likelihood, self.regimes[:] = filter_and_draw(
            table, design.first, theta.initial, theta.transition, self.rng
        )
        if lagged:
            cast(Floats, equations.factors)[:] = factors
            shift = not (hold or "garch" in values)  # under GARCH it would change later variances
            _redraw_gaps(self.constants, self.state, self.work, self.student, shift, self.rng)

    def _vector(self) -> Floats:
        theta, views, vector = self.state.theta, self.views, np.empty(self.scoring.size)
        parts = [
            theta.coefficients[:, : self._lags.start],
            self.state.unbounded,
            theta.seasonal[:, :-1],
        ]
        parts.append(np.log(theta.precision)[:, None])
        parts += (
            [np.log(views["df"] - self.target.terms.least_df)[:, None]] if "df" in views else []
        )
        vector[self.scoring.places] = np.hstack(
            [*parts, *(views[name] for name in self.target.normals)]
        )
        return vector

    def _visit(self, vector: Floats, weights: Floats) -> Scores:
        """Move the state to this vector, and score the posterior there given the regimes."""
        theta, scoring, lags, prior = self.state.theta, self.scoring, self._lags, self.target.prior
        own = vector[scoring.places]
        values, pacf = scoring.noise_values(own), np.tanh(own[:, lags] / 2)
        theta.coefficients[:], self.state.unbounded[:] = own[:, : lags.stop], own[:, lags]
        theta.coefficients[:, lags], theta.precision[:] = to_ar(pacf), values["sigma"] ** -2.0
        if theta.seasonal.shape[1] > 1:
            theta.seasonal[:, :-1] = own[:, scoring.spans["seasonal"]]
            theta.seasonal[:, -1] = -theta.seasonal[:, :-1].sum(axis=1)
        for name in self.views.keys() & {"df", "odds", "seasonal_variance"}:
            self.views[name][:] = own[:, scoring.spans["garch"]] if name == "odds" else values[name]
        write_residuals(self.work.design, theta, self.work.equations.residuals)
        values["seasonal"] = theta.seasonal
        scores = scoring.by_regime(theta, values, self.work.equations.residuals, weights)
        for gradient, information, row in zip(*scores[1:], pacf if pacf.size else (), strict=False):
            slope = ar_slope(row)
            gradient[lags], information[lags] = gradient[lags] @ slope, slope.T @ information[lags]
            information[:, lags] = information[:, lags] @ slope
        height, gradient, information = scoring.gathered(scores)
        pull, logs = self._prior_precision @ (self._prior_mean - vector), vector[self._noises]
        rates = prior.precision_rate * np.exp(logs)
        height += (
            pull @ (vector - self._prior_mean) / 2 + (prior.precision_shape * logs - rates).sum()
        )
        gradient[self._noises] += prior.precision_shape - rates
        information[self._noises, self._noises] += prior.precision_shape
        return Scores(height, gradient + pull, information + self._prior_precision)

    def _follow(self, vector: Floats, step: Floats) -> tuple[Floats, Floats, float]:
        """Where a step ends, the step back, and the log Jacobian of that exchange.

        Lags and memory trade off along a ridge that is straight in the AR terms, so most steps are
        too. Against a unit root, those in the partial autocorrelations do better.
        """
        offered, undo, log_jacobian = vector + step, -step, 0.0
        if step[self._ar].any() and self.rng.random() < _STRAIGHT:
            for at in self._ar:
                offered[at], undo[at], change = step_straight(vector[at], step[at])
                log_jacobian += change
        return offered, undo, log_jacobian

    def draw_equation(self) -> None:
        """p(parameters | s, y), by a `ScoringStep` for each part of them."""
        linear = self.scoring.places[:, : len(self.precision)]
        self._prior_precision[linear, linear] = self.precision
        weights = (self.regimes[self._block] == np.arange(len(linear))[:, None]) * (
            self.work.equations.power * self._counted
        )
        vector = self._vector()
        with np.errstate(all="ignore"):
            here = self._visit(vector, weights)
            for name, part in self._parts.items():
                before, step, log_ratio = self.parameters.copy(), np.zeros(len(vector)), -np.inf
                correlation = draw_correlation(self.rng)
                out = ScoringStep(here.gradient[part], here.information[part, part], correlation)
                step[part] = out.draw(self.rng)
                offered, undo, log_jacobian = self._follow(vector, step)
                if np.abs(offered).max() < 1e6:
                    there = self._visit(offered, weights)
                    back = ScoringStep(
                        there.gradient[part], there.information[part, part], correlation
                    )
                    log_ratio = there.height - here.height + log_jacobian
                    log_ratio += back.log_density(undo[part]) - out.log_density(step[part])
                taken = bool(-self.rng.standard_exponential() < log_ratio)
                self.tallies[name] += taken, 1
                if taken:
                    vector, here = offered, there
                else:
                    self.parameters[:] = before


@entry
def _write_state(target: Constants, state: State, work: Workspace) -> None:
    refresh(target, state, work)
