"""A family as a part of a model."""

from collections.abc import Collection, Mapping
from dataclasses import dataclass, replace
from functools import cached_property
from typing import ClassVar, Self, cast

import numpy as np

from bayes_msar.errors import InputError
from bayes_msar.model.emissions.families.cases import Cases
from bayes_msar.model.emissions.families.gibbs import FamilyTarget
from bayes_msar.model.emissions.families.inference import FamilyInference
from bayes_msar.model.emissions.families.lags.inference import LaggedInference
from bayes_msar.model.emissions.families.lags.paths import ceiling_for, run_counts
from bayes_msar.model.emissions.families.lags.rates import rates_of
from bayes_msar.model.emissions.families.laws import LAG, SIZE, Family, Poisson
from bayes_msar.model.emissions.families.predictors import Predictors, waves_on_lags, within_range
from bayes_msar.model.emissions.families.prior import HMMPrior, complete_prior
from bayes_msar.model.emissions.families.problem import FamilyProblem
from bayes_msar.model.emissions.families.scaling import CentredCovariates
from bayes_msar.model.parts.declarations import REAL, Parameter, Values, count_draws
from bayes_msar.model.parts.inference import Future, Inference, Origins
from bayes_msar.model.parts.problem import Problem
from bayes_msar.model.parts.shrinkage import Group, shrunk_groups
from bayes_msar.model.parts.target import Target
from bayes_msar.model.parts.terms import known_coefficients, term_parameters
from bayes_msar.model.parts.transitions import AnyPrior, Transitions
from bayes_msar.numerics.compiled import Flags, Floats, Integers
from bayes_msar.series.data import Data, check_sizes
from bayes_msar.series.design import opening_lags
from bayes_msar.series.regressors import Regressors
from bayes_msar.series.scored import Scored, check_values

_LEAD_IN = 200  # steps, after which lags that die out have forgotten their start


@dataclass(frozen=True)
class FamilyEmission:
    regimes: int
    name: str
    family: Family
    regressors: Regressors
    switching: Collection[str]
    exposed: bool
    covers_presample: ClassVar = False
    has_ordinates: ClassVar = False
    feeds_back: ClassVar = False  # a term's effect is given on the endemic part
    usual_labels: ClassVar = "level"
    constraints: ClassVar = ("level", "precision", "persistence", "intercept")

    @property
    def link(self) -> str:
        return self.family.link

    @property
    def discrete(self) -> bool:
        return self.family.discrete

    @cached_property
    def parameters(self) -> tuple[Parameter, ...]:
        m, terms = self.regimes, self.regressors
        declared = [
            Parameter(name, m, kind, noise=True, heavy=kind is SIZE)
            for name, kind in self.family.parameters.items()
        ]
        declared += [part for part in term_parameters(terms, m) if part.drawn]
        if terms.order:
            lags = {"lag": range(1, terms.order + 1)}
            declared.append(Parameter("ar", m, LAG, lags, "the model's order"))
        if len(places := waves_on_lags(terms)):
            labels = [label for each in terms.labels.values() for label in each]
            waves, count = {"ar_wave": [labels[k] for k in places]}, "the number of its waves"
            declared.append(Parameter("ar_cycles", m, REAL, waves, count, profile=True))
        switching = (*self.switching, *["ar_cycles"] * ("cycles" in self.switching))
        return tuple(replace(part, shared=part.name not in switching) for part in declared)

    def resized(self, regimes: int) -> Self:
        return replace(self, regimes=regimes)

    def equation(self) -> str:
        names = {part.name: part.name + "[i]" * (not part.shared) for part in self.parameters}
        columns = {"exog": "x[t]"} | self.regressors.deterministic.describe()
        terms = " + ".join(f"{names[k]} . {text}" for k, text in columns.items() if k in names)
        own = [names[name] for name in self.family.parameters]
        if not (self.exposed or "ar" in names):
            line = f"y[t] ~ {self.name}({', '.join(own)})"
            return line + f", with {terms} added to the link of its mean" * bool(terms)
        rate = "exposure[t] * " * self.exposed + own[0] + f" * exp({terms})" * bool(terms)
        if "ar" in names:
            factor = f"exp({names['ar_cycles']} . waves) * " if "ar_cycles" in names else ""
            rate += (
                f" + {factor}sum over k = 1..{self.regressors.order} of {names['ar']}[k] * y[t-k]"
            )
        return f"y[t] ~ {self.name}({', '.join(['m[t]', *own[1:]])}), with m[t] = {rate}".replace(
            "][", ", "
        )

    def check_data(self, data: Data) -> None:
        limits = data.limits[~np.isnan(data.limits)]
        if len(limits) and (self.regressors.order or not self.family.has_tails):
            raise InputError(
                "A detection limit cannot go with counts' lags, or a family of your own."
            )
        if len(limits) and not self.family.allows(limits, limits).all():
            raise InputError(
                f"For the {self.name} family, detection_limit must be {self.family.support}."
            )
        check_sizes(data, self.family.has_trials, isinstance(self.family, Poisson))
        check_values(
            data,
            lambda recording: self.family.allows(
                recording.values, recording.companion("trials").sum(axis=1)
            ),
            f"The {self.name} family needs values that are {self.family.support}",
            "Correct them, set them to NaN, or choose another family.",
        )

    def ordering(self, by: str, stack: Values, series: Scored) -> Floats:
        usual = Predictors.of(series).usual()
        with np.errstate(over="ignore", invalid="ignore"):  # an empty regime's may be infinite
            at = (usual.without_lags if by == "intercept" else usual.parameters)(self.family, stack)
            law = self.family.law(np.ones(1), *at)
            return (law.std() if by == "precision" else law.mean())[..., 0]

    def inference(
        self, series: Scored, transitions: Transitions, budget: int, causal: bool
    ) -> Inference:
        kind = LaggedInference if self.regressors.order else FamilyInference
        return kind(self.family, transitions, series)

    def problem(self, series: Scored, transitions: Transitions) -> Problem:
        return FamilyProblem(self._scaling(series), transitions, self.parameters)

    def _scaling(self, series: Scored) -> CentredCovariates:
        shared = [part.name for part in self.parameters if part.shared]
        return CentredCovariates(Cases.of(self.family, series), self.regressors, shared)

    def choose_prior(self, prior: object, data: Data) -> HMMPrior:
        if not isinstance(prior, HMMPrior | None):
            raise InputError(
                f"The prior of an HMM must be a bm.HMMPrior, not {type(prior).__name__}."
            )
        values = np.where(np.isnan(data.values), data.limits, data.values)
        known = ~np.isnan(values)
        trials, exposure = (
            data.companion(name).sum(axis=1)[known] for name in ("trials", "exposure")
        )
        seen = (values[known], trials, exposure.mean() or 1.0)
        return complete_prior(prior or HMMPrior(), self.family, self.regressors.order, *seen)

    def prior_from(self, facts: Mapping[str, object]) -> HMMPrior:
        return HMMPrior._from_facts(facts)

    def drawn_parameters(self, prior: AnyPrior) -> tuple[Parameter, ...]:
        return self.parameters

    def target(self, series: Scored, transitions: Transitions, prior: AnyPrior) -> Target:
        terms, waves = self.regressors, len(waves_on_lags(self.regressors))
        groups = [group._replace(columns=group.columns - 1) for group in shrunk_groups(terms)]
        if waves:
            columns = terms.spans["ar"].stop - 1 + np.arange(waves)
            groups.append(Group("ar_cycles", columns, np.full(waves, 2 / waves)))
        scaling = self._scaling(series)
        return FamilyTarget(scaling, transitions, self.parameters, cast(HMMPrior, prior), groups)

    def is_stable(self, stack: Values, transitions: Transitions, block: int, steps: int) -> Flags:
        return np.ones(count_draws(stack), dtype=bool)

    def opening_lags(self, stack: Values, series: Scored, regime: Integers) -> Floats:
        if not self.regressors.order:
            return np.empty((len(regime), 0))
        known = np.r_[opening_lags(series.design), ceiling_for(series.design.response.max())]
        return np.tile(known, (len(regime), 1))

    def lead_in(self, values: Values) -> tuple[int, Floats]:
        settles = "ar" in values and values["initial"] @ values["ar"].sum(axis=1) < 1
        return _LEAD_IN * bool(settles), np.zeros(self.regressors.order)

    def simulate(
        self,
        stack: Values,
        origins: Origins,
        regimes: np.ndarray,
        future: Future,
        horizons: Integers,
        rng: np.random.Generator,
    ) -> Floats:
        at = Predictors.ahead(self.regressors, future.exog, future.companions)
        if order := self.regressors.order:
            first, out = (
                origins.row.min(),
                np.empty((len(regimes), len(horizons), regimes.shape[1])),
            )
            with within_range(future.exog):
                rates = rates_of(
                    self.family, stack, at.take(slice(first, origins.row.max() + horizons[-1]))
                )
            origins = origins._replace(
                row=origins.row - first, lags=np.array(origins.lags, order="C")
            )
            run_counts(rates, self.regimes, origins, regimes, horizons, rng, np.empty(order), out)
            return out
        kept, rows = regimes[..., horizons - 1].swapaxes(1, 2), origins.row[:, None] + horizons - 1
        draws = np.arange(kept.shape[2]) % count_draws(stack)
        arguments = tuple(stack[name][draws, kept] for name in self.family.parameters)
        trials = future.companions.get("trials", np.zeros((len(future.opens), 1)))
        with within_range(future.exog):
            if len(at.known):
                effects = known_coefficients(stack)[draws, kept]
                effect = np.einsum("ohpc,ohc->ohp", effects, future.exog[rows])
                arguments = self.family.shifted(effect, *arguments)
            if at.offset is not None:
                arguments = self.family.shifted(at.offset[rows, None], *arguments)
            return np.asarray_chkfinite(
                self.family.draw(rng, np.nan_to_num(trials[rows]), *arguments)
            )
