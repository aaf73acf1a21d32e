"""A switching autoregression as a part of a model."""

from collections.abc import Callable, Iterable, Mapping
from dataclasses import replace
from functools import partial
from typing import cast

import numpy as np

from bayes_msar.errors import InputError
from bayes_msar.model.emissions.autoregression.filter.lattice import deepest
from bayes_msar.model.emissions.autoregression.gibbs.target import AutoregressiveTarget
from bayes_msar.model.emissions.autoregression.inference import AutoregressiveInference
from bayes_msar.model.emissions.autoregression.memory.inference import MemoryInference
from bayes_msar.model.emissions.autoregression.pacf import to_pacf
from bayes_msar.model.emissions.autoregression.prior import Prior, check_domain, default_prior
from bayes_msar.model.emissions.autoregression.problem import AutoregressiveProblem
from bayes_msar.model.emissions.autoregression.scaling import Standardised
from bayes_msar.model.emissions.autoregression.simulate import run_equation
from bayes_msar.model.emissions.autoregression.simulated import SimulatedInference
from bayes_msar.model.emissions.autoregression.stability import is_stable
from bayes_msar.model.emissions.autoregression.student import StudentProblem
from bayes_msar.model.emissions.autoregression.terms import Terms, coefficients_of
from bayes_msar.model.emissions.autoregression.variance.recursion import Recursion
from bayes_msar.model.parts.declarations import Parameter, Values, count_draws
from bayes_msar.model.parts.inference import Future, Inference, Origins
from bayes_msar.model.parts.problem import Problem
from bayes_msar.model.parts.target import Target
from bayes_msar.model.parts.terms import known_coefficients
from bayes_msar.model.parts.transitions import AnyPrior, Transitions
from bayes_msar.numerics.compiled import Flags, Floats, Integers
from bayes_msar.series.data import Data, check_sizes
from bayes_msar.series.design import opening_lags
from bayes_msar.series.history import FAR
from bayes_msar.series.regressors import KNOWN
from bayes_msar.series.scales import location_and_spread
from bayes_msar.series.scored import Scored
from bayes_msar.series.transforms import find_transform


def usable_constraints(parameters: Iterable[Parameter], regimes: int) -> tuple[str, ...]:
    switching = {
        parameter.name for parameter in parameters if not (parameter.shared or parameter.idle)
    }
    differs = {"precision": {"sigma", "covariance"}, "intercept": {"intercept"}}
    differs["level"] = {"intercept", "ar", *KNOWN, *FAR}
    return (
        *(name for name, parts in differs.items() if switching & parts or regimes == 1),
        "persistence",
    )


class Autoregression(Terms):
    discrete = covers_presample = False
    usual_labels, link, feeds_back = "auto", "identity", True

    @property
    def has_ordinates(self) -> bool:
        return self.noise == "normal" and not (self.covers_presample or self.variance)

    @property
    def constraints(self) -> tuple[str, ...]:
        return usable_constraints(self.parameters, self.regimes)

    def check_data(self, data: Data) -> None:
        check_sizes(data)
        check_domain(data, self.transform)
        if not data.is_censored:
            return
        if self.far or self.noise == "student" or self.covers_presample:
            raise InputError(
                'A detection limit cannot go with memory, t noise, far lags or form="mean".'
            )
        limits = data.limits[~np.isnan(data.limits)]
        if not (transform := find_transform(self.transform)).allows(limits).all():
            raise InputError(f"Under this transform, detection_limit must be {transform.domain}.")

    def _feedback(self) -> Flags:
        """The columns whose mean is the series' own."""
        plain = self.far_columns[:, 1] == 0
        return np.r_[np.zeros(self.known.stop, dtype=bool), plain, np.ones(self.order, dtype=bool)]

    def ordering(self, by: str, stack: Values, series: Scored) -> Floats:
        if by == "level" and self.form == "mean":
            usual = series.design.columns[self.known].mean(axis=1)
            return stack["intercept"] + known_coefficients(stack) @ usual
        if by != "level":
            return 2 * np.log(stack["sigma"]) if by == "precision" else stack["intercept"]
        means, feedback = series.design.columns.mean(axis=1), self._feedback()
        drift = coefficients_of(stack) @ np.where(feedback, 0.0, means)
        # An explosive regime has no long-run mean; it goes to the end that it drifts towards.
        return drift / np.maximum(1 - coefficients_of(stack) @ feedback, 1e-12)

    def inference(
        self, series: Scored, transitions: Transitions, budget: int, causal: bool
    ) -> Inference:
        depth = deepest(series.calendar.block, self.regimes, budget)
        known = (series, transitions, depth, causal, Recursion(series) if self.variance else None)
        if self.noise == "student" or series.design.censored.any():
            target = partial(
                self.target, series, transitions, Prior()
            )  # a prior that is never used
            inference: AutoregressiveInference = SimulatedInference(*known, target, budget)
        else:
            inference = AutoregressiveInference(*known)
        return MemoryInference(inference, series, budget) if self.far else inference

    def problem(self, series: Scored, transitions: Transitions) -> Problem:
        design = series.design
        scaling = Standardised(self, design, *location_and_spread(design.response[design.observed]))
        kind = StudentProblem if self.noise == "student" else AutoregressiveProblem
        return kind(self, transitions, scaling.design(design), scaling)

    def choose_prior(self, prior: object, data: Data) -> Prior:
        if prior is None:
            return default_prior(data, self.transform)
        if not isinstance(prior, Prior):
            raise InputError(f"prior must be a bm.Prior, not {type(prior).__name__}.")
        return prior

    def prior_from(self, facts: Mapping[str, object]) -> Prior:
        return cast(Callable[..., Prior], Prior)(**facts)

    def drawn_parameters(self, prior: AnyPrior) -> tuple[Parameter, ...]:
        heavy = cast(Prior, prior).precision_shape <= 0.5  # an empty regime follows its prior
        declared = [
            replace(parameter, heavy=parameter.heavy or (heavy and parameter.noise))
            for parameter in self.parameters
        ]
        pairs = (("precision", "sigma"), ("pacf", "ar"))
        return (
            *declared,
            *(replace(self.parameter(of), name=name, listed=False) for name, of in pairs),
        )

    def target(self, series: Scored, transitions: Transitions, prior: AnyPrior) -> Target:
        return AutoregressiveTarget(self, transitions, series.design, cast(Prior, prior))

    def is_stable(self, stack: Values, transitions: Transitions, block: int, steps: int) -> Flags:
        if not self.far:
            return np.ones(count_draws(stack), dtype=bool)
        return is_stable(self, stack, transitions, block, steps)

    def opening_lags(self, stack: Values, series: Scored, regime: Integers) -> Floats:
        return np.tile(opening_lags(series.design), (len(regime), 1))

    def lead_in(self, values: Values) -> tuple[int, Floats]:
        ar, shares, past = values["ar"], values["initial"], max(self.order, self.lead)
        if not past or np.isnan(to_pacf(ar)).any():  # an explosive regime has no level
            return 0, np.zeros(past)
        radius = max(np.abs(np.roots(np.r_[1.0, -row])).max(initial=0.5) for row in ar)
        feedback = shares @ coefficients_of(values) @ self._feedback()
        if feedback > 1 - 1e-9:  # nor has a trending series
            return 0, np.zeros(past)
        level = shares @ values["intercept"] / (1 - feedback)
        lead = 20 / (1 - radius) + 20 * self.reach * bool(self.far)
        return int(min(lead, 100_000)), np.full(past, level)

    def simulate(
        self,
        stack: Values,
        origins: Origins,
        regimes: np.ndarray,
        future: Future,
        horizons: Integers,
        rng: np.random.Generator,
    ) -> Floats:
        return run_equation(self, stack, origins, regimes, future, horizons, rng)
