"""One transition matrix, in which some moves may be forbidden."""

from dataclasses import dataclass, replace
from functools import cached_property
from typing import Self

import numpy as np
from scipy.special import gammaln

from bayes_msar.errors import InputError
from bayes_msar.model.parts.declarations import SIMPLEX, Parameter, Support, Values
from bayes_msar.model.parts.inference import Future, Origins
from bayes_msar.model.parts.transitions import (
    AnyPrior,
    Chart,
    Expected,
    Probabilities,
    TransitionSampler,
)
from bayes_msar.model.transitions.gibbs import FixedSampler
from bayes_msar.model.transitions.maximise import SquaresChart, update_transitions
from bayes_msar.model.transitions.patterns import Moves, allowed_moves, symmetries
from bayes_msar.numerics.compiled import Flags, Floats, Integers
from bayes_msar.numerics.markov.filtering import smooth
from bayes_msar.numerics.markov.transitions import (
    by_block,
    classes,
    continue_regimes,
    durations,
    stationary,
)

_DURATION = Support(on_boundary=lambda length: (length < 1 + 1e-8) | (length > 1e8))


@dataclass(frozen=True, eq=False)
class FixedTransitions:
    regimes: int
    first: Flags
    free_start: bool
    moves: Moves = None
    drivers: tuple[str, ...] = ()

    @cached_property
    def allowed(self) -> Flags:
        return allowed_moves(self.moves, self.regimes)

    @property
    def symmetries(self) -> Integers | None:
        return symmetries(self.moves, self.regimes)

    @property
    def forward(self) -> bool:
        return self.moves == "forward"

    @property
    def tied(self) -> bool:
        return not (self.free_start or self.forward)

    @property
    def nests(self) -> bool:
        return not isinstance(self.moves, tuple)

    @cached_property
    def parameters(self) -> tuple[Parameter, ...]:
        return self._declare()

    def _declare(self) -> tuple[Parameter, ...]:
        m, free, lasting = self.regimes, self.free_start, not self.forward
        ends = np.asarray((self.allowed & ~np.eye(m, dtype=bool)).any(axis=1) | (m == 1))
        return (
            Parameter("transition", m, SIMPLEX, {"next_regime": range(m)}, allowed=self.allowed),
            Parameter("initial", m, SIMPLEX, derived=not free, listed=free, drawn=free),
            Parameter("stationary", m, SIMPLEX, derived=True, listed=lasting, drawn=lasting),
            Parameter("duration", m, _DURATION, derived=True, heavy=True, allowed=ends),
        )

    def resized(self, regimes: int) -> Self:
        kept = self.nests or regimes == self.regimes
        return replace(self, regimes=regimes, moves=self.moves if kept else None)

    def select(self, blocks: Integers, first: Flags) -> Self:
        return replace(self, first=first)

    def standardised(self) -> Self:
        return self

    def to_user(self, values: Values) -> Values:
        return values

    def to_engine(self, values: Values) -> Values:
        return values

    def describe(self) -> str:
        if self.forward:
            return "a chain that starts in regime 0 and moves only to the next"
        kind = f"a Markov chain with a {'free' if self.free_start else 'stationary'} start"
        barred = ", ".join(f"{i} to {j}" for i, j in np.argwhere(~self.allowed))
        return kind + f" that never moves from {barred}" * bool(barred)

    def check(self, values: Values) -> None:
        if ("transition_exog" in values) != bool(self.drivers):
            raise InputError(
                "transition_exog must be given both in the parameters, as the effects, and to the "
                "call, as the drivers' values."
            )
        if (barred := np.argwhere(~self.allowed & (values["transition"] > 0))).size:
            raise InputError(f"transition{barred[0].tolist()} must be 0, as moves= forbids it.")
        if self.free_start:
            if "initial" not in values:
                raise InputError('A model with initial="free" needs HMMParameters(initial=...).')
            return
        if self.tied and classes(values["transition"])[1] > 1:
            raise InputError(
                "transition has groups of regimes that never reach each other, so it has no single "
                "stationary distribution to start from. Give those moves a small probability."
            )
        shares = self.start(values)
        if not (self.drivers or np.allclose(values.get("initial", shares), shares, atol=1e-3)):
            raise InputError(
                f"initial is not {'the stationary distribution' if self.tied else 'regime 0'}. Use "
                'HMM(..., initial="free"), or leave it out.'
            )

    def start(self, values: Values) -> Floats:
        if self.forward:
            return np.zeros(values["transition"].shape[:-1]) + (np.arange(self.regimes) == 0)
        return values["initial"] if self.free_start else stationary(values["transition"])

    def _long_run(self, transition: Floats) -> Values:
        return {"stationary": stationary(transition), "duration": durations(transition)}

    def complete(self, values: Values) -> Values:
        return values | {"initial": self.start(values)} | self._long_run(values["transition"])

    def matrices(self, values: Values, future: Future | None = None) -> Floats:
        return by_block(values["transition"], len(self.first if future is None else future.opens))

    def probabilities(self, values: Values) -> Probabilities:
        return Probabilities(values["transition"], values["initial"])

    def is_reducible(self, values: Values) -> bool:
        return self.tied and classes(values["transition"], 1e-10)[0] > 1

    def runs_away(self, values: Values) -> bool:
        return False

    def arrange(self, weights: Floats, rng: np.random.Generator) -> Floats:
        if self.moves is None or self.regimes == 1:
            return weights
        m, blocks = self.regimes, np.arange(len(weights))
        age = blocks - np.maximum.accumulate(blocks * self.first)
        if self.forward and rng.random() < 0.5:
            return np.eye(m)[np.searchsorted(np.sort(rng.random(m - 1)) * age.max(), age)]
        order = np.argsort(age @ weights / (weights.sum(axis=0) + 1e-9))
        table = np.log(np.maximum(weights[:, order if self.forward else rng.permutation(m)], 0.01))
        even = FixedTransitions.from_weights(self, np.zeros((2, m)))
        return smooth(
            np.ascontiguousarray(table), self.first, even["initial"], even["transition"]
        ).smoothed

    def from_weights(self, weights: Floats) -> Values:
        moves = (weights[:-1].T @ weights[1:] + 0.5) * self.allowed
        values = {"transition": moves / moves.sum(axis=1, keepdims=True)}
        values["initial"] = stationary(values["transition"]) + 0.01 * (self.moves is not None)
        values["initial"] /= values["initial"].sum()
        return values | {"initial": FixedTransitions.start(self, values)}

    def interior(self, values: Values) -> Values:
        even = self.allowed / self.allowed.sum(axis=1, keepdims=True)
        softened = {"transition": 0.98 * values["transition"] + 0.02 * even}
        softened["initial"] = 0.98 * values["initial"] + 0.02 / self.regimes
        return values | softened | {"initial": self.start(values | softened)}

    def with_twin(self, values: Values, source: Integers) -> Values:
        if self.forward:  # the new last regime is never reached
            transition = np.pad(values["transition"], (0, 1))
            transition[-1, -1] = 1.0
            return {"transition": transition, "initial": np.append(values["initial"], 0.0)}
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
        opening = expected.smoothed[np.flatnonzero(self.first)].sum(axis=0)
        work = np.empty((3, *transition.shape))
        update_transitions(
            expected.moves, opening, self.allowed, self.tied, transition, initial, work
        )
        return {"transition": transition, "initial": values["initial"] if self.forward else initial}

    def chart(self, values: Values, expected: Expected) -> Chart:
        return SquaresChart(self, values, expected)

    def dirichlet(self, prior: AnyPrior) -> Floats:
        stay = prior.stay or float(self.regimes)
        return np.where(np.eye(self.regimes), stay, prior.move) * self.allowed

    def log_prior(self, stack: Values, prior: AnyPrior) -> Floats:
        weights = self.dirichlet(prior)
        kernel = np.log(stack["transition"][:, self.allowed]) @ (weights[self.allowed] - 1)
        constant = gammaln(weights.sum(axis=1)).sum() - gammaln(weights[self.allowed]).sum()
        return kernel + constant + self.free_start * gammaln(self.regimes)

    def sampler(self, views: Values, prior: AnyPrior) -> TransitionSampler:
        return FixedSampler(self, views, prior)
