"""A family as a part of a model."""

from dataclasses import dataclass, replace
from functools import cached_property
from typing import ClassVar, Self

import numpy as np

from bayes_msar.compiled import Flags, Floats, Integers
from bayes_msar.errors import InputError
from bayes_msar.families.inference import FamilyInference
from bayes_msar.families.laws import FAMILIES, Family
from bayes_msar.families.problem import FamilyProblem, table_of
from bayes_msar.parts.blocks import Block, Values, count_draws
from bayes_msar.parts.chain import RegimeChain
from bayes_msar.parts.inference import Future, Inference, Origins
from bayes_msar.parts.problem import Problem
from bayes_msar.series.data import NEEDS_TRIALS, Data
from bayes_msar.series.regressors import Regressors
from bayes_msar.series.scored import Scored, check_values


@dataclass(frozen=True)
class Independent:
    regimes: int
    name: str
    covers_presample: ClassVar = False
    has_ordinates: ClassVar = False
    constraints: ClassVar = ("level", "precision", "persistence", "intercept")

    @property
    def family(self) -> Family:
        return FAMILIES[self.name]

    @property
    def regressors(self) -> Regressors:
        return Regressors()

    @property
    def discrete(self) -> bool:
        return self.family.discrete

    @cached_property
    def blocks(self) -> tuple[Block, ...]:
        parameters = self.family.parameters.items()
        return tuple(Block(name, self.regimes, support, noise=True) for name, support in parameters)

    def resized(self, regimes: int) -> Self:
        return replace(self, regimes=regimes)

    def equation(self) -> str:
        return f"y[t] ~ {self.name}({', '.join(f'{block.name}[i]' for block in self.blocks)})"

    def check_data(self, data: Data) -> None:
        if data.covariates:
            raise InputError("An HMM takes no covariates. Use bm.MSAR(order=0) with exog=.")
        if self.family.has_trials != ("trials" in data.columns):
            raise InputError(NEEDS_TRIALS)
        for k, own in enumerate(data.recordings):
            n = own.companion("trials").sum(axis=1)
            if (bad := ~np.isnan(own.values) & ~((n >= 0) & (n % 1 == 0))).any():
                raise InputError(
                    f"trials must be whole numbers, 0 or more, not {n[bad][0]:g} at "
                    f"{data.place(k, int(bad.argmax()))}."
                )
        check_values(
            data,
            lambda own: self.family.allows(own.values, own.companion("trials").sum(axis=1)),
            f"The {self.name} family needs values that are {self.family.support}",
            "Correct them, set them to NaN, or choose another family.",
        )

    def ordering(self, by: str, stack: Values, series: Scored) -> Floats:
        law = self.family.law(np.ones(1), *(stack[block.name] for block in self.blocks))
        return law.std() if by == "precision" else law.mean()

    def inference(self, series: Scored, chain: RegimeChain, budget: int, causal: bool) -> Inference:
        return FamilyInference(self.family, chain, series)

    def problem(self, series: Scored, chain: RegimeChain) -> Problem:
        return FamilyProblem(self.family, chain, series)

    def is_stable(self, stack: Values, chain: RegimeChain, block: int) -> Flags:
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
        table, kept = table_of(self.family, stack), regimes[..., horizons - 1].swapaxes(1, 2)
        own = table[np.arange(kept.shape[2]) % len(table), kept]
        trials = future.companions.get("trials", np.zeros((len(future.opens), 1)))
        counts = np.nan_to_num(trials[origins.row[:, None] + horizons - 1])
        return self.family.draw(rng, counts, *np.moveaxis(own, -1, 0))
