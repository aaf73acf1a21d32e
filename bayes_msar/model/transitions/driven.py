"""Transitions that depend on covariates."""

from dataclasses import dataclass, replace
from functools import cached_property
from typing import Self

import numpy as np
from scipy.linalg import block_diag
from scipy.special import softmax

from bayes_msar.errors import InputError
from bayes_msar.model.parts.declarations import REAL, Parameter, Values
from bayes_msar.model.parts.inference import Future, Origins
from bayes_msar.model.parts.transitions import (
    AnyPrior,
    Chart,
    Expected,
    Probabilities,
    TransitionSampler,
)
from bayes_msar.model.transitions.fixed import FixedTransitions
from bayes_msar.model.transitions.gibbs import FixedSampler
from bayes_msar.model.transitions.logit import (
    LogitPrior,
    Logits,
    draw_rows,
    expected_terms,
    fill_matrices,
)
from bayes_msar.model.transitions.maximise import start_counts
from bayes_msar.numerics.compiled import Flags, Floats, Integers
from bayes_msar.numerics.markov.transitions import continue_regimes, stationary

BOUND = 15.0  # on the effect of one sd of a driver, in a maximum likelihood fit


def block_means(steps: Floats, opens: Flags) -> Floats:
    starts = np.flatnonzero(np.r_[True, opens[1:]])
    return np.add.reduceat(steps, starts) / np.diff(starts, append=len(steps))[:, None]


def _log(transition: Floats) -> Floats:
    with np.errstate(divide="ignore"):
        return np.log(transition)


def shifted(values: Values, drivers: Floats) -> Floats:
    """The transition matrices at one value of the drivers."""
    return softmax(_log(values["transition"]) + values["transition_exog"] @ drivers, axis=-1)


@dataclass(frozen=True, eq=False, kw_only=True)
class DrivenTransitions(FixedTransitions):
    values: Floats  # (blocks, drivers)
    center: Floats
    spread: Floats
    axis: str

    @cached_property
    def logits(self) -> Logits:
        ones = np.ascontiguousarray(np.column_stack([np.ones(len(self.first)), self.values]))
        return Logits(ones, self.first, self.allowed & ~np.eye(self.regimes, dtype=bool), self.tied)

    def _declare(self) -> tuple[Parameter, ...]:
        transition, *others = super()._declare()
        axes = {**transition.axes, self.axis: self.drivers}
        used = np.repeat(self.logits.free[..., None], len(self.drivers), axis=2)
        effects = Parameter("transition_exog", self.regimes, REAL, axes, allowed=used)
        typical = replace(transition, name="typical_transition", derived=True)
        return (transition, effects, typical, *others)

    def select(self, blocks: Integers, first: Flags) -> Self:
        return replace(self, first=first, values=self.values[blocks])

    def standardised(self) -> Self:
        values = (self.values - self.center) / self.spread
        return replace(self, values=values, center=0 * self.center, spread=self.spread**0)

    def to_user(self, values: Values) -> Values:
        rescaled = values | {"transition_exog": values["transition_exog"] / self.spread}
        transition = shifted(rescaled, -self.center)
        if ((transition < 1e-300) & (values["transition"] > 1e-100)).any():
            raise InputError(
                "The transition matrix at drivers of zero is too extreme to hold as numbers. "
                "Subtract each driver's usual value from transition_exog, and fit again."
            )
        return rescaled | {"transition": transition}

    def to_engine(self, values: Values) -> Values:
        effects = values["transition_exog"] * self.spread
        return values | {"transition": shifted(values, self.center), "transition_exog": effects}

    def describe(self) -> str:
        return (
            f"{super().describe()}. Its chances are proportional to transition[i, j] * "
            f"exp(transition_exog[i, j] . z), with z = ({', '.join(self.drivers)}). "
            "typical_transition, stationary and duration hold at the mean z"
        )

    def check(self, values: Values) -> None:
        effects, wanted = values.get("transition_exog"), self.parameters[1].shape
        if effects is not None and effects.shape != wanted:
            raise InputError(f"transition_exog needs the shape {wanted}, not {effects.shape}.")
        if effects is not None and effects[np.diag_indices(self.regimes)].any():
            raise InputError("transition_exog[i, i] must be 0: effects are against staying.")
        super().check(values)

    def start(self, values: Values) -> Floats:
        return stationary(shifted(values, self.values[0])) if self.tied else super().start(values)

    def complete(self, values: Values) -> Values:
        typical = shifted(values, self.center)
        derived = {"initial": self.start(values), "typical_transition": typical}
        return values | derived | self._long_run(typical)

    def coefficients(self, values: Values) -> Floats:
        """As `logit` takes them."""
        odds = np.where(self.allowed, _log(np.maximum(values["transition"], 1e-305)), -np.inf)
        return np.dstack([odds - np.diag(odds)[:, None], values["transition_exog"]])

    def _ahead(self, future: Future) -> Floats:
        """Each row's drivers: the mean of its block, or the usual ones if none are given."""
        given = future.companions.get("transition_exog")
        if given is None:
            return np.tile(self.center, (len(future.opens), 1))
        return block_means(given, future.opens)[np.cumsum(future.opens) - future.opens[0]]

    def matrices(self, values: Values, future: Future | None = None) -> Floats:
        drivers = self.logits.drivers
        if future is not None:
            drivers = np.column_stack([np.ones(len(future.opens)), self._ahead(future)])
        out = np.empty((len(drivers), self.regimes, self.regimes))
        fill_matrices(self.coefficients(values), np.ascontiguousarray(drivers), out)
        return out

    def stack_up(self, matrices: Floats, initial: Floats) -> Probabilities:
        """Write each recording's first law over its first matrix."""
        starts = stationary(matrices[self.first]) if self.tied else initial[None]
        matrices[self.first] = starts[:, None]
        return Probabilities(matrices.reshape(-1, self.regimes), starts[0].copy())

    def probabilities(self, values: Values) -> Probabilities:
        return self.stack_up(self.matrices(values), values["initial"])

    def terms(self, values: Values, moves: Floats, smoothed: Floats) -> list[tuple[Floats, Floats]]:
        """The information and gradient of each row's free coefficients."""
        matrices, width = self.matrices(values), self.logits.drivers.shape[1]
        counts = moves.reshape(matrices.shape).copy()
        for b in np.flatnonzero(self.first) if self.tied else ():
            counts[b] = start_counts(matrices[b], stationary(matrices[b]), smoothed[b])
        out = np.zeros((self.regimes, *[(self.regimes - 1) * width + 1] * 2))
        expected_terms(self.logits, matrices, counts, out)
        sizes = self.logits.free.sum(axis=1) * width
        return [
            (np.tril(part[:k, :k]) + np.tril(part[:k, :k], -1).T, part[-1, :k])
            for part, k in zip(out, sizes, strict=True)
        ]

    def from_coefficients(self, free: Floats, initial: Floats) -> Values:
        whole = np.zeros((self.regimes, self.regimes, 1 + len(self.drivers)))
        whole[self.logits.free] = free.reshape(-1, whole.shape[2])
        odds = np.where(self.allowed, np.exp(np.clip(whole[..., 0], -200, 200)), 0.0)
        values = {"transition": odds / odds.sum(axis=1, keepdims=True), "initial": initial}
        return values | {"transition_exog": whole[..., 1:].copy()}

    def runs_away(self, values: Values) -> bool:
        """An effect is at its bound, or is large where the chances no longer respond to it."""
        effects = np.abs(self.coefficients(values)[self.logits.free])
        effects[:, 0] = 0.0
        if effects.max(initial=0) < 3:
            return False
        moves, smoothed = self.matrices(values), np.zeros((len(self.first), self.regimes))
        information = block_diag(*(term for term, _ in self.terms(values, moves, smoothed)))
        variance = np.diag(np.linalg.inv(information + 1e-9 * np.eye(len(information))))
        loose = (effects.ravel() > 3) & (variance > 25)
        return bool(loose.any() or effects.max() > 0.98 * BOUND)

    def from_weights(self, weights: Floats) -> Values:
        return super().from_weights(weights) | {"transition_exog": self.parameters[1].default()}

    def interior(self, values: Values) -> Values:
        return super().interior(values | {"transition_exog": values["transition_exog"].clip(-4, 4)})

    def with_twin(self, values: Values, source: Integers) -> Values:
        effects = values["transition_exog"][np.ix_(source, source)]
        effects = effects * self.allowed[..., None]
        if self.forward:
            effects[-2:] = 0.0
        return super().with_twin(values, source) | {"transition_exog": effects}

    def simulate(
        self, stack: Values, origins: Origins, future: Future, steps: int, rng: np.random.Generator
    ) -> np.ndarray:
        effects, drivers = (
            np.array(x, order="C") for x in (stack["transition_exog"], self._ahead(future))
        )
        logs, driven = _log(stack["transition"]), (effects, drivers, np.empty(self.regimes))
        return continue_regimes(logs, origins.regime, origins.row, future.opens, steps, rng, driven)

    def maximise(self, values: Values, expected: Expected) -> Values:
        """One damped Newton step for each row."""
        terms = self.terms(values, expected.moves, expected.smoothed)
        steps = [np.linalg.solve(term + 0.1 * np.eye(len(term)), slope) for term, slope in terms]
        step = np.concatenate([step / max(1.0, np.abs(step).max(initial=0)) for step in steps])
        free = self.coefficients(values)[self.logits.free] + step.reshape(-1, 1 + len(self.drivers))
        free[:, 1:] = free[:, 1:].clip(-BOUND, BOUND)
        opening = expected.smoothed[self.first].mean(axis=0) + 1e-20
        return self.from_coefficients(free, opening if self.free_start else values["initial"])

    def chart(self, values: Values, expected: Expected) -> Chart:
        return _LogitChart(self, values, expected)

    def log_prior(self, stack: Values, prior: AnyPrior) -> Floats:
        effects = stack["transition_exog"][:, self.logits.free].reshape(
            len(stack["transition"]), -1
        )
        precision = prior.transition_exog_precision
        normal = 0.5 * (np.log(precision / (2 * np.pi)) - precision * effects**2)
        return super().log_prior(stack, prior) + normal.sum(axis=1)

    def sampler(self, views: Values, prior: AnyPrior) -> TransitionSampler:
        return _DrivenSampler(self, views, prior)


class _LogitChart:
    """Log odds, and effects through a sine, which makes the bound an ordinary stationary point.

    A free start follows, as normalised squares.
    """

    def __init__(self, transitions: DrivenTransitions, values: Values, expected: Expected) -> None:
        self.transitions, self.initial = transitions, values["initial"]
        free = transitions.coefficients(values)[transitions.logits.free]
        self.bent = np.tile(np.arange(free.shape[1]) > 0, len(free))
        self.bound = max(BOUND, 1.01 * np.abs(free[:, 1:]).max(initial=0) - 1)  # a user's start
        angles = np.arcsin((free.ravel() / self.bound).clip(-1, 1))
        vector = np.where(self.bent, angles, free.ravel())
        terms = transitions.terms(values, expected.moves, expected.smoothed)
        information, slope = block_diag(*(term for term, _ in terms)), self._slope(vector)
        ridge = np.diag(
            0.05 + self.bent + 0.01 * np.diag(information) * self.bent * (self.bound**2 - slope**2)
        )
        root = np.linalg.cholesky(information * np.outer(slope, slope) + ridge)
        roots = np.sqrt(np.maximum(self.initial, 1e-7))[
            : transitions.regimes * transitions.free_start
        ]
        self.origin = np.r_[vector, roots]
        self.basis = block_diag(np.linalg.inv(root).T, 0.5 * np.eye(len(roots)))

    def _slope(self, vector: Floats) -> Floats:
        return np.where(self.bent, self.bound * np.cos(vector), 1.0)

    def unpack(self, vector: Floats) -> Values:
        slopes, roots = np.split(vector, [len(self.bent)])
        initial = (roots**2 + 1e-20) / (roots @ roots) if len(roots) else self.initial
        return self.transitions.from_coefficients(
            np.where(self.bent, self.bound * np.sin(slopes), slopes), initial
        )

    def penalised(self, vector: Floats, values: Values, expected: Expected) -> tuple[float, Floats]:
        slopes, roots = np.split(vector, [len(self.bent)])
        terms = self.transitions.terms(values, expected.moves, expected.smoothed)
        gradient = np.concatenate([slope for _, slope in terms]) * self._slope(slopes)
        if not len(roots):
            return 0.0, gradient
        opening, length = expected.smoothed[self.transitions.first].sum(axis=0), roots @ roots
        by_square = opening / (roots**2 + 1e-20) - opening.sum() / length - (length - 1)
        return 0.5 * float(length - 1) ** 2, np.r_[gradient, 2 * roots * by_square]


class _DrivenSampler(FixedSampler):
    transitions: DrivenTransitions

    def __init__(self, transitions: DrivenTransitions, views: Values, prior: AnyPrior) -> None:
        super().__init__(transitions, views, prior)
        m, width = transitions.regimes, 1 + len(transitions.drivers)
        self._matrices, size = np.empty((len(transitions.first), m, m)), (m - 1) * width
        self.current = Probabilities(self._matrices.reshape(-1, m), views["initial"])
        precision = float(prior.transition_exog_precision)
        self._prior = LogitPrior(transitions.dirichlet(prior), precision, np.eye(width)[0])
        self._scratch = (
            np.empty((4, m, m)),
            np.empty((size + 1, size + 1)),
            np.empty(size),
            np.empty((m, width)),
        )

    def refresh(self) -> None:
        self._coefficients = self.transitions.coefficients(self.views)
        self._fill()

    def _fill(self) -> None:
        fill_matrices(self._coefficients, self.transitions.logits.drivers, self._matrices)
        self.views["initial"][:] = self.transitions.stack_up(
            self._matrices, self.views["initial"]
        ).initial

    def draw(self, regimes: Integers, rng: np.random.Generator) -> None:
        coefficients = self._coefficients
        draw_rows(
            self.transitions.logits,
            self._prior,
            regimes,
            coefficients,
            self._scratch,
            self.tally,
            rng,
        )
        odds = np.exp(coefficients[..., 0])
        self.views["transition"][:] = odds / odds.sum(axis=1, keepdims=True)
        self.views["transition_exog"][:] = coefficients[..., 1:]
        self._draw_start(regimes, rng)
        self._fill()
