"""The posterior of an autoregression."""

from collections.abc import Mapping
from dataclasses import replace

import numpy as np
from scipy.special import gammaln

from bayes_msar.model.emissions.autoregression.equation import Theta
from bayes_msar.model.emissions.autoregression.filter.likelihood import Filter, sufficient_depth
from bayes_msar.model.emissions.autoregression.filter.particle_runs import ParticleFilter
from bayes_msar.model.emissions.autoregression.gaps import find_gaps
from bayes_msar.model.emissions.autoregression.gibbs.chain import EquationTarget, GibbsChain
from bayes_msar.model.emissions.autoregression.gibbs.schedule import make_schedule
from bayes_msar.model.emissions.autoregression.gibbs.state import (
    Constants,
    Hyperparameters,
    theta_in,
)
from bayes_msar.model.emissions.autoregression.pacf import pull_inside, to_ar, to_pacf
from bayes_msar.model.emissions.autoregression.prior import Prior
from bayes_msar.model.emissions.autoregression.problem import AutoregressiveProblem
from bayes_msar.model.emissions.autoregression.regression import Penalty
from bayes_msar.model.emissions.autoregression.scaling import Standardised
from bayes_msar.model.emissions.autoregression.student import StudentProblem
from bayes_msar.model.emissions.autoregression.terms import Terms, coefficients_of
from bayes_msar.model.parts.declarations import Parameter, Support, Values, take
from bayes_msar.model.parts.problem import Problem
from bayes_msar.model.parts.shrinkage import Shrinkage, shrunk_groups
from bayes_msar.model.parts.target import Chain, Scalar, Tick
from bayes_msar.model.parts.transitions import Transitions
from bayes_msar.numerics.compiled import Floats
from bayes_msar.numerics.compiled.linalg import HALF_LOG_TWO_PI, log_normal
from bayes_msar.numerics.threads import Workers
from bayes_msar.series.design import Design
from bayes_msar.series.history import FAR

_MANY_COLUMNS = 40  # that cost as much as a plain step
_MOVING_COST = 39  # steps more, for a variance
_STATIONARY = Support("between -1 and 1", lambda ar: np.abs(ar) < 1)


def draw_profiles(precision: Floats, shape: tuple[int, ...], rng: np.random.Generator) -> Floats:
    """Seasonal effects from their prior, along a new last axis."""
    effects = rng.standard_normal((*shape, len(precision))) / np.sqrt(precision[0] or 1.0)
    if precision[-1]:
        return effects - effects.mean(axis=-1, keepdims=True)
    effects[..., -1] = -effects[..., :-1].sum(axis=-1)
    return effects


def log_profile_constant(precision: Floats) -> float:
    """The normaliser of a zero-sum seasonal prior, as a density of all effects but the last."""
    coupling = np.log1p(precision[-1] * (1 / precision[:-1]).sum())
    return 0.5 * (np.log(precision[:-1]).sum() + coupling) - (len(precision) - 1) * HALF_LOG_TWO_PI


class AutoregressiveTarget(EquationTarget):
    def __init__(
        self, terms: Terms, transitions: Transitions, design: Design, prior: Prior
    ) -> None:
        parameters = self._sampled(terms)
        # The terms of the regression lie side by side, as `Theta` has them.
        shapes = {
            parameter.name: parameter.shape
            for parameter in parameters
            if parameter.name not in terms.spans
        }
        super().__init__(
            transitions,
            prior,
            parameters,
            {"coefficients": (terms.regimes, len(design.columns)), **shapes},
        )
        self.terms, self.steps = terms, len(design.response)
        self._linear = terms.spans["ar"].start
        self.step_cost = max(len(design.columns) / _MANY_COLUMNS, 1) + _MOVING_COST * bool(
            terms.variance
        )
        self.scaling = scaling = Standardised(terms, design, prior.center, prior.scale)
        self.standardise = scaling.design
        self.design = scaling.design(design)
        period = terms.period
        student = terms.noise == "student"
        # The sweep's other updates take the censored values as they stand.
        design = self.design._replace(observed=design.observed | design.censored)
        gaps, (precision, mean) = find_gaps(design), np.zeros((2, len(design.columns)))
        seasonal = np.full(period, prior.seasonal_precision)
        seasonal[-1] *= prior.symmetric_seasonal
        intercept = prior.intercept_precision / (1 + scaling.uncentred)
        precision[0], mean[0] = intercept, prior.intercept_mean
        far = {"memory": prior.memory_precision} | dict.fromkeys(FAR[1:], prior.lags_precision)
        for name in terms.labels:
            precision[terms.spans[name]] = far.get(name, prior.exog_precision)
        if groups := list(shrunk_groups(terms)):
            scales = np.full(len(groups), prior._cauchy_scale)
            self.shrinkage = Shrinkage(
                groups, scales, terms.switching, (terms.regimes, self._linear)
            )
        noise = (prior.precision_shape, prior.precision_rate)
        pacf = (prior.pacf_mean, prior.pacf_precision)
        linear = Penalty(mean, precision, seasonal, 1.0)
        hyper = Hyperparameters(
            linear, *noise, *pacf, transitions.dirichlet(prior), transitions.tied
        )
        schedule = make_schedule(design, gaps, terms.layout(), linear)
        layout = terms.layout()._replace(transition_free=not transitions.drivers)
        layout = layout._replace(noise=np.full(terms.regimes, -1)) if student else layout
        self.constants = Constants(design, gaps, schedule, layout, hyper, period)

    @staticmethod
    def _sampled(terms: Terms) -> list[Parameter]:
        names = {"sigma": "precision", "ar": "unbounded"}
        return [replace(part, name=names.get(part.name, part.name)) for part in terms.parameters]

    def split(self, rows: Floats) -> Values:
        views = super().split(rows)
        return views | self.terms.name(views["coefficients"])

    def coefficients(self, views: Values) -> Floats:
        return views["coefficients"][..., : self._linear]

    def thetas(self, rows: Floats) -> list[Theta]:
        views = self.layout.split(rows)
        each = (take(views, k) for k in range(len(rows)))
        return [Theta(*self.transitions.probabilities(row), *theta_in(row)[2:]) for row in each]

    def row_near(self, values: Values) -> Floats:
        pacf = np.nan_to_num(to_pacf(pull_inside(values["ar"], 0.995)))
        values = values | {
            name: values[name].clip(self.terms.least_df + 0.5, 30)
            for name in values.keys() & {"df"}
        }
        return self.to_rows(self.transitions.interior(values) | {"ar": to_ar(pacf), "pacf": pacf})

    def complete(self, rows: Floats) -> None:
        super().complete(rows)
        views = self.split(rows)
        views["ar"][:] = to_ar(np.tanh(views["unbounded"] / 2))

    def to_values(self, rows: Floats) -> Values:
        views = self.split(rows)
        unbounded, _ = views.pop("unbounded"), views.pop("coefficients")
        return views | {"sigma": views["precision"] ** -0.5, "pacf": np.tanh(unbounded / 2)}

    def to_rows(self, stack: Values) -> Floats:
        unbounded = 2 * np.arctanh(np.clip(stack["pacf"], -1 + 1e-16, 1 - 1e-16))
        sampled = {"coefficients": coefficients_of(stack), "precision": stack["sigma"] ** -2.0}
        return super().to_rows(stack | sampled | {"unbounded": unbounded})

    def log_densities(self, views: Values) -> Values:
        prior, linear = self.prior, self.constants.prior.linear
        shape, rate, noise = prior.precision_shape, prior.precision_rate, views["precision"]
        gamma = shape * np.log(rate) - gammaln(shape) + (shape - 1) * np.log(noise) - rate * noise
        profiles = -0.5 * views["seasonal"] ** 2 @ linear.seasonal_precision
        densities = {
            "intercept": log_normal(views["intercept"], linear.mean[0], linear.precision[0]),
            "unbounded": log_normal(views["unbounded"], prior.pacf_mean, prior.pacf_precision),
            "seasonal": profiles + log_profile_constant(linear.seasonal_precision),
            "precision": gamma,
        }
        for name in self.terms.labels:
            span = self.terms.spans[name]
            densities[name] = log_normal(views[name], 0.0, linear.precision[span])
            if self.shrinkage:
                densities[name] *= ~self.shrinkage.columns[span]
        if "df" in views:
            free = np.log(views["df"] - self.terms.least_df)
            densities["df"] = log_normal(free, prior.df_mean, prior.df_precision) - free
        return densities

    def draw_emission(self, count: int, rng: np.random.Generator) -> Values:
        prior, linear, shape = self.prior, self.constants.prior.linear, (count, self.terms.regimes)
        precision = self.draw_precisions(count, linear.precision[: self._linear], rng)
        coefficients = rng.normal(
            linear.mean[: self._linear], precision**-0.5, (*shape, self._linear)
        )
        noise = rng.standard_gamma(prior.precision_shape, shape) / prior.precision_rate
        return self.terms.name(coefficients) | {
            "unbounded": rng.normal(
                prior.pacf_mean, prior.pacf_precision**-0.5, (*shape, self.terms.order)
            ),
            "seasonal": draw_profiles(linear.seasonal_precision, shape, rng),
            "precision": np.maximum(noise, 1e-100),
            "df": self.terms.least_df
            + rng.lognormal(prior.df_mean, prior.df_precision**-0.5, shape),
        }

    @property
    def scalars(self) -> Mapping[str, Scalar]:
        """GARCH's weights are not among them, as stationarity ties each to the others."""
        sampled = {"intercept": "intercept", "sigma": "precision", "df": "df"}
        parts = (part for part in self.terms.parameters if part.name in sampled)
        found = {part.name: Scalar(sampled[part.name], part.support) for part in parts}
        return found | ({"ar": Scalar("unbounded", _STATIONARY)} if self.terms.order == 1 else {})

    def from_stated(self, values: Values) -> Floats:
        return super().from_stated(
            values | ({"pacf": values["ar"]} if self.terms.order == 1 else {})
        )

    def log_slopes(self, stated: Values) -> Values:
        scale, sigma = self.scaling.scale, stated["sigma"]
        slopes = {"intercept": scale + 0 * sigma, "sigma": sigma**3 / (2 * scale**2)}
        slopes |= {"ar": (1 - stated["ar"] ** 2) / 2} if self.terms.order == 1 else {}
        return {name: np.log(slope) for name, slope in slopes.items()}

    def sufficient_depth(self, rows: Floats) -> tuple[int, float]:
        return sufficient_depth(self.design, self.thetas(rows))

    def problem(self) -> Problem:
        kind = StudentProblem if self.terms.noise == "student" else AutoregressiveProblem
        return kind(self.terms, self.transitions, self.design, self.scaling)

    def correction(
        self, rows: Floats, depth: int, rng: np.random.Generator, workers: Workers
    ) -> tuple[float, float]:
        def miss(job: tuple[Floats, np.random.Generator]) -> float:
            runner = Filter(self.design, self.terms.regimes, depth, recursion=self.recursion)
            df, variance = next(self.noises(job[0][None]))
            rough, exact = (
                runner.run(self.thetas(job[0][None])[0], df, variance),
                ParticleFilter(runner, df),
            )
            if not exact.is_needed:
                return 0.0
            pair = [exact.log_likelihood(job[1]) for _ in range(2)]
            return float(np.mean(pair) + np.var(pair) - rough)  # a log is low by half its variance

        if not (self.terms.noise == "student" or self.design.censored.any()):
            return 0.0, 0.0
        misses = workers.map(miss, zip(rows, rng.spawn(len(rows)), strict=True))
        return float(np.mean(misses)), float(np.std(misses, ddof=1) / len(misses) ** 0.5)

    def new_chain(self, rng: np.random.Generator, tick: Tick, depth: int = 1) -> Chain:
        return GibbsChain(self, rng, tick, depth)
