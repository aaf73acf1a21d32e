"""A chain with one transition matrix."""

from dataclasses import dataclass, replace
from functools import cached_property
from typing import Self

import numpy as np
from scipy.special import gammaln

from bayes_msar.chains.maximise import SquaresChart, update_chain
from bayes_msar.compiled import Flags, Floats, Integers
from bayes_msar.errors import InputError
from bayes_msar.markov.chain import classes, continue_regimes, durations, stationary
from bayes_msar.parts.blocks import SIMPLEX, Block, Support, Values
from bayes_msar.parts.chain import AnyPrior, Chart, Expected, Probabilities
from bayes_msar.parts.inference import Future, Origins

_DURATION = Support(on_boundary=lambda length: (length < 1 + 1e-8) | (length > 1e8))


@dataclass(frozen=True, eq=False)
class FixedChain:
    regimes: int
    first: Flags
    free_start: bool

    @cached_property
    def blocks(self) -> tuple[Block, ...]:
        m, free = self.regimes, self.free_start
        return (
            Block("transition", m, SIMPLEX, {"next_regime": range(m)}),
            Block("initial", m, SIMPLEX, derived=not free, listed=free, drawn=free),
            Block("stationary", m, SIMPLEX, derived=True),
            Block("duration", m, _DURATION, derived=True, heavy=True),
        )

    def resized(self, regimes: int) -> Self:
        return replace(self, regimes=regimes)

    def select(self, blocks: Integers, first: Flags) -> Self:
        return replace(self, first=first)

    def describe(self) -> str:
        return f"a Markov chain with a {'free' if self.free_start else 'stationary'} start"

    def check(self, values: Values) -> None:
        if self.free_start:
            if "initial" not in values:
                raise InputError('A model with initial="free" needs HMMParameters(initial=...).')
            return
        if classes(values["transition"])[1] > 1:
            raise InputError(
                "transition has groups of regimes that never reach each other, so it has no single "
                "stationary distribution to start from. Give those moves a small probability."
            )
        shares = stationary(values["transition"])
        if not np.allclose(values.get("initial", shares), shares, atol=1e-3):
            raise InputError(
                'initial is not the stationary distribution. Use HMM(..., initial="free"), or '
                "leave it out."
            )

    def complete(self, values: Values) -> Values:
        shares, lengths = stationary(values["transition"]), durations(values["transition"])
        initial = values["initial"] if self.free_start else shares
        return values | {"initial": initial, "stationary": shares, "duration": lengths}

    def probabilities(self, values: Values) -> Probabilities:
        return Probabilities(values["transition"], values["initial"])

    def is_reducible(self, values: Values) -> bool:
        return not self.free_start and classes(values["transition"], 1e-10)[0] > 1

    def from_weights(self, weights: Floats) -> Values:
        moves = weights[:-1].T @ weights[1:] + 0.5
        transition = moves / moves.sum(axis=1, keepdims=True)
        return {"transition": transition, "initial": stationary(transition)}

    def with_twin(self, values: Values, source: Integers) -> Values:
        half = np.where(source == source[-1], 0.5, 1.0)
        transition = np.ascontiguousarray(values["transition"][np.ix_(source, source)] * half)
        return {"transition": transition, "initial": values["initial"][source] * half}

    def simulate(
        self, stack: Values, origins: Origins, future: Future, steps: int, rng: np.random.Generator
    ) -> np.ndarray:
        return continue_regimes(
            stack["transition"], origins.regime, origins.row, future.opens, steps, rng
        )

    def maximise(self, values: Values, expected: Expected) -> Values:
        transition, initial = values["transition"].copy(), values["initial"].copy()
        opening, work = expected.smoothed[self.first].sum(axis=0), np.empty((3, *transition.shape))
        update_chain(expected.moves, opening, not self.free_start, transition, initial, work)
        return {"transition": transition, "initial": initial}

    def chart(self, values: Values, expected: Expected) -> Chart:
        return SquaresChart(self, values, expected)

    def dirichlet(self, prior: AnyPrior) -> Floats:
        return np.where(np.eye(self.regimes), prior.stay or float(self.regimes), prior.move)

    def log_prior(self, stack: Values, prior: AnyPrior) -> Floats:
        weights = self.dirichlet(prior)
        kernel = ((weights - 1) * np.log(stack["transition"])).sum(axis=(1, 2))
        return kernel + gammaln(weights.sum(axis=1)).sum() - gammaln(weights).sum()
