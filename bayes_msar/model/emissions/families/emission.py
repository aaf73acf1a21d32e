"""A family as a part of a model."""

from collections.abc import Collection, Mapping
from dataclasses import dataclass, replace
from functools import cached_property
from typing import ClassVar, Self, cast

import numpy as np

from bayes_msar.errors import InputError
from bayes_msar.model.emissions.families.cases import (
    Cases,
    CentredCovariates,
    parameters_at,
    within_range,
)
from bayes_msar.model.emissions.families.gibbs import FamilyTarget
from bayes_msar.model.emissions.families.inference import FamilyInference
from bayes_msar.model.emissions.families.laws import FAMILIES, SIZE, Family
from bayes_msar.model.emissions.families.prior import HMMPrior, complete_prior
from bayes_msar.model.emissions.families.problem import FamilyProblem
from bayes_msar.model.parts.declarations import REAL, Parameter, Values, count_draws
from bayes_msar.model.parts.inference import Future, Inference, Origins
from bayes_msar.model.parts.problem import Problem
from bayes_msar.model.parts.target import Target
from bayes_msar.model.parts.transitions import AnyPrior, Transitions
from bayes_msar.numerics.compiled import Flags, Floats, Integers
from bayes_msar.series.data import NEEDS_TRIALS, Data
from bayes_msar.series.regressors import Regressors
from bayes_msar.series.scored import Scored, check_values


@dataclass(frozen=True)
class Independent:
    regimes: int
    name: str
    covariates: tuple[str, ...] = ()
    switching: Collection[str] | None = None
    covers_presample: ClassVar = False
    has_ordinates: ClassVar = False
    feeds_back: ClassVar = False
    usual_labels: ClassVar = "level"
    constraints: ClassVar = ("level", "precision", "persistence", "intercept")

    @property
    def family(self) -> Family:
        return FAMILIES[self.name]

    @property
    def regressors(self) -> Regressors:
        return Regressors(covariates=self.covariates)

    @property
    def link(self) -> str:
        return self.family.link

    @property
    def discrete(self) -> bool:
        return self.family.discrete

    @cached_property
    def parameters(self) -> tuple[Parameter, ...]:
        parameters = self.family.parameters.items()
        declared = [
            Parameter(name, self.regimes, kind, noise=True, heavy=kind is SIZE)
            for name, kind in parameters
        ]
        if self.covariates:
            declared.append(
                Parameter(
                    "exog",
                    self.regimes,
                    REAL,
                    {"covariate": self.covariates},
                    "the number of covariates",
                )
            )
        given = self.switching
        return tuple(
            replace(part, shared=given is not None and part.name not in given) for part in declared
        )

    def resized(self, regimes: int) -> Self:
        return replace(self, regimes=regimes)

    def equation(self) -> str:
        names = [parameter.name + "[i]" * (not parameter.shared) for parameter in self.parameters]
        line = f"y[t] ~ {self.name}({', '.join(names[: len(self.family.parameters)])})"
        return line + f", with {names[-1]} . x[t] added to the link of its mean" * bool(
            self.covariates
        )

    def check_data(self, data: Data) -> None:
        limits = data.limits[~np.isnan(data.limits)]
        if len(limits) and not self.family.allows(limits, limits).all():
            raise InputError(
                f"For the {self.name} family, detection_limit must be {self.family.support}."
            )
        if self.family.has_trials != ("trials" in data.columns):
            raise InputError(NEEDS_TRIALS)
        for k, recording in enumerate(data.recordings):
            n = recording.companion("trials").sum(axis=1)
            if (bad := ~np.isnan(recording.values) & ~((n >= 0) & (n % 1 == 0))).any():
                raise InputError(
                    f"trials must be whole numbers, 0 or more, not {n[bad][0]:g} at "
                    f"{data.place(k, int(bad.argmax()))}."
                )
        check_values(
            data,
            lambda recording: self.family.allows(
                recording.values, recording.companion("trials").sum(axis=1)
            ),
            f"The {self.name} family needs values that are {self.family.support}",
            "Correct them, set them to NaN, or choose another family.",
        )

    def ordering(self, by: str, stack: Values, series: Scored) -> Floats:
        law = self.family.law(
            np.ones(1),
            *parameters_at(self.family, stack, series.design.columns[1:].mean(axis=1)[None]),
        )
        with np.errstate(over="ignore", invalid="ignore"):  # an empty regime's may be infinite
            return (law.std() if by == "precision" else law.mean())[..., 0]

    def inference(
        self, series: Scored, transitions: Transitions, budget: int, causal: bool
    ) -> Inference:
        return FamilyInference(self.family, transitions, series)

    def problem(self, series: Scored, transitions: Transitions) -> Problem:
        return FamilyProblem(
            self._scaling(series), transitions, [b.name for b in self.parameters if b.shared]
        )

    def _scaling(self, series: Scored) -> CentredCovariates:
        """A shared parameter cannot take in the centring of effects that switch."""
        shared = [parameter.shared for parameter in self.parameters]
        probe = np.full(len(self.family.parameters), 0.5)
        moved = np.array(self.family.shifted(np.array(1.0), *probe)) != probe
        return CentredCovariates(
            Cases.of(self.family, series), shared[-1] or not (moved & shared[: len(moved)]).any()
        )

    def choose_prior(self, prior: object, data: Data) -> HMMPrior:
        if not isinstance(prior, HMMPrior | None):
            raise InputError(
                f"The prior of an HMM must be a bm.HMMPrior, not {type(prior).__name__}."
            )
        values = np.where(np.isnan(data.values), data.limits, data.values)
        trials = np.concatenate(
            [recording.companion("trials").sum(axis=1) for recording in data.recordings]
        )
        known = ~np.isnan(values)
        return complete_prior(prior or HMMPrior(), self.family, values[known], trials[known])

    def prior_from(self, facts: Mapping[str, object]) -> HMMPrior:
        return HMMPrior._from_facts(facts)

    def drawn_parameters(self, prior: AnyPrior) -> tuple[Parameter, ...]:
        return self.parameters

    def target(self, series: Scored, transitions: Transitions, prior: AnyPrior) -> Target:
        return FamilyTarget(
            self._scaling(series), transitions, self.parameters, cast(HMMPrior, prior)
        )

    def is_stable(self, stack: Values, transitions: Transitions, block: int, steps: int) -> Flags:
        return np.ones(count_draws(stack), dtype=bool)

    def opening_lags(self, stack: Values, series: Scored, regime: Integers) -> Floats:
        return np.empty((len(regime), 0))

    def lead_in(self, values: Values) -> tuple[int, Floats]:
        return 0, np.empty(0)

    def simulate(
        self,
        stack: Values,
        origins: Origins,
        regimes: np.ndarray,
        future: Future,
        horizons: Integers,
        rng: np.random.Generator,
    ) -> Floats:
        kept, rows = regimes[..., horizons - 1].swapaxes(1, 2), origins.row[:, None] + horizons - 1
        draws = np.arange(kept.shape[2]) % count_draws(stack)
        arguments = tuple(stack[name][draws, kept] for name in self.family.parameters)
        trials = future.companions.get("trials", np.zeros((len(future.opens), 1)))
        with within_range(future.exog):
            if self.covariates:
                effect = np.einsum("ohpc,ohc->ohp", stack["exog"][draws, kept], future.exog[rows])
                arguments = self.family.shifted(effect, *arguments)
            return np.asarray_chkfinite(
                self.family.draw(rng, np.nan_to_num(trials[rows]), *arguments)
            )
