"""Inference where the unobserved values are not Gaussian: under t noise, or a detection limit."""

from collections.abc import Callable
from functools import cached_property
from typing import cast

import numpy as np

from bayes_msar.errors import InputError
from bayes_msar.model.emissions.autoregression.filter.particle_runs import (
    ParticleFilter,
    members_for,
)
from bayes_msar.model.emissions.autoregression.gibbs.chain import GibbsChain
from bayes_msar.model.emissions.autoregression.inference import AutoregressiveInference
from bayes_msar.model.emissions.autoregression.pacf import to_pacf
from bayes_msar.model.emissions.autoregression.variance.recursion import Recursion
from bayes_msar.model.parts.inference import Origins
from bayes_msar.model.parts.target import Target
from bayes_msar.model.parts.transitions import Transitions
from bayes_msar.numerics.compiled import Floats, Integers
from bayes_msar.series.scored import Scored


class SimulatedInference(AutoregressiveInference):
    """Regime probabilities come from the mixture filter, and the rest from particles or sweeps."""

    def __init__(
        self,
        series: Scored,
        transitions: Transitions,
        depth: int,
        causal: bool,
        recursion: Recursion | None,
        make_target: Callable[[], Target],
        budget: int,
    ) -> None:
        super().__init__(series, transitions, depth, causal, recursion)
        self._make_target, self.particles = make_target, max(budget // 2, 64)
        self.members = members_for(budget)
        self.rng = np.random.default_rng(0)

    def _particles(self) -> ParticleFilter:
        return ParticleFilter(self.filter, self.values.get("df"))

    def correction(self) -> float:
        return (
            self._particles().settled()[0] - self.log_likelihood
            if self._particles().is_needed
            else 0.0
        )

    def error(self) -> float:
        return self._particles().settled()[1] if self._particles().is_needed else 0.0

    @cached_property
    def _sampler(self) -> GibbsChain:
        self._target = self._make_target()
        return cast(
            GibbsChain, self._target.new_chain(self.rng, lambda _: None, min(self.depth, 2))
        )

    def draw_missing(self, count: int, rng: np.random.Generator) -> Floats:
        sampler, rows = self._sampler, []
        sampler.rng = rng
        values = self.values | {"pacf": np.nan_to_num(to_pacf(self.values["ar"]))}
        sampler.move_to(self._target.to_rows(self._target.scaling.to_engine(values)))
        for _ in range(count):
            sampler.redraw_latent(3)
            rows.append(sampler.unobserved())
        return np.array(rows)

    def one_step(self) -> Floats:
        return self._particles().one_step(self.particles, self.members, self.rng)

    def one_step_moments(self) -> tuple[Floats, Floats]:
        return self._particles().one_step_moments(self.particles, max(self.members, 32), self.rng)

    def leave_one_out(self) -> Floats:
        raise InputError(
            'There are no pseudo-residuals with t noise or a limit. Use kind="forecast".'
        )

    def origins(self, steps: Integers, paths: int, rng: np.random.Generator) -> Origins:
        return self._particles().origins(steps, paths, max(self.particles, paths), rng)
