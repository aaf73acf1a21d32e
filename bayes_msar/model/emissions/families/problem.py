"""The likelihood of a hidden Markov model of any family."""

from collections.abc import Callable, Collection
from copy import copy
from functools import cached_property

import numpy as np

from bayes_msar.model.emissions.families.cases import Cases, CentredCovariates
from bayes_msar.model.emissions.families.laws import SIZE
from bayes_msar.model.parts.declarations import POSITIVE, PROBABILITY, RATE, REAL, Support, Values
from bayes_msar.model.parts.problem import FLOOR, Problem
from bayes_msar.model.parts.transitions import Expected, Transitions
from bayes_msar.numerics.compiled import Floats, Integers
from bayes_msar.numerics.markov.filtering import smooth
from bayes_msar.series.scales import location_and_spread, noise_scale

# For each support: to a free coordinate, and back. A square and a sine turn a boundary, such as a
# rate of zero or an infinite size, into an ordinary stationary point.
_LINKS: dict[Support, tuple[Callable[[Floats], Floats], ...]] = {
    REAL: (np.asarray, np.asarray),
    POSITIVE: (np.log, np.exp),
    RATE: (np.sqrt, lambda u: u * u + 1e-30),
    SIZE: (lambda size: np.sqrt(np.maximum(1 / size - 1e-9, 0)), lambda u: 1 / (u * u + 1e-9)),
    PROBABILITY: (
        lambda p: np.arcsin(np.sqrt(p)),
        lambda u: np.clip(np.sin(u) ** 2, 1e-30, 1 - 1e-15),
    ),
}
STEP = 2e-6  # of central differences, so that a family need not give its derivatives


def case_scores(
    cases: Cases, free: Floats, undo: Callable[[Floats], list[Floats]], effects: Floats
) -> tuple[Floats, Floats]:
    """Each case's log term, and its derivatives by the `free` coordinates and the effects.

    `free` is (parameters, cases or 1) and `effects` (covariates, cases or 1).
    """
    size = len(free) + bool(len(effects))
    steps = STEP * np.vstack([np.zeros(size), np.eye(size), -np.eye(size)]).T[..., None]
    parameters = undo(free[:, None] + steps[: len(free)])
    if len(effects):
        effect = (cases.exog.T * effects).sum(axis=0) + steps[-1]
        parameters = list(cases.family.shifted(effect, *parameters))
    terms = cases.log_terms(*parameters)
    slopes = np.nan_to_num(
        (terms[1 : size + 1] - terms[size + 1 :]) / (2 * STEP), posinf=0, neginf=0
    )
    return terms[0], np.vstack([slopes[: len(free)], slopes[-1] * cases.exog.T])


class FamilyProblem(Problem):
    def __init__(
        self, scaling: CentredCovariates, transitions: Transitions, shared: Collection[str]
    ) -> None:
        self.cases = cases = scaling.cases
        self.family, self.transitions, self.scaling = cases.family, transitions, scaling
        self.seen = cases.known.astype(float)
        self.working = self.family.working(cases.y) / np.maximum(cases.trials, 1)
        noise = noise_scale(np.diff(self.working))
        self.floor = FLOOR * noise
        kinds, covariates = list(self.family.parameters.values()), cases.exog.shape[1]
        self.links = [_LINKS[kind] for kind in kinds]
        # Locations are measured from the data's centre in units of its noise.
        located = np.array([kind is REAL for kind in kinds])
        self.origin = located * location_and_spread(self.working)[0]
        self.unit = np.where(located, noise, 1.0)
        self.bounded = np.array(
            [kind not in (REAL, POSITIVE) for kind in kinds] + [False] * covariates
        )
        self.shared = np.array(
            [name in shared for name in (*self.family.parameters, *["exog"] * covariates)]
        )
        self.regime_parameters = 1 + covariates
        self.is_closed = self.family.exact and not (
            covariates or cases.is_censored or self.shared.any()
        )

    def with_regimes(self, regimes: int) -> "FamilyProblem":
        other = copy(self)
        other.transitions = self.transitions.resized(regimes)
        vars(other).pop("_slots", None)
        return other

    @cached_property
    def _slots(self) -> Integers:
        """(regimes, parameters and effects): each one's place in the vector."""
        offsets = np.arange(self.transitions.regimes)[:, None] * ~self.shared * len(self.shared)
        return np.unique(offsets + np.arange(len(self.shared)), return_inverse=True)[1].reshape(
            offsets.shape
        )

    def _undo(self, free: Floats) -> list[Floats]:
        parts = zip(self.links, free, self.unit, self.origin, strict=False)
        return [link[1](name) * unit + origin for link, name, unit, origin in parts]

    def pack(self, values: Values) -> Floats:
        parts = zip(self.links, self.family.parameters, self.unit, self.origin, strict=True)
        columns = [link[0]((values[name] - origin) / unit) for link, name, unit, origin in parts]
        table = np.column_stack(columns + [values["exog"] for _ in self.cases.exog.T[:1]])
        return np.bincount(self._slots.ravel(), table.ravel()) / np.bincount(self._slots.ravel())

    def unpack(self, vector: Floats) -> Values:
        table = vector[self._slots]
        values = dict(zip(self.family.parameters, self._undo(table.T), strict=True))
        return values | ({"exog": table[:, len(values) :]} if self.cases.exog.size else {})

    def expect(self, values: Values) -> Expected:
        transitions = self.transitions.probabilities(values)
        passes = smooth(
            self.cases.table(values),
            self.transitions.first,
            transitions.initial,
            transitions.transition,
        )
        return Expected(passes.log_likelihood, passes.smoothed, passes.moves)

    def _estimate(self, weights: Floats, values: Values) -> Values:
        cases = self.cases
        table = np.column_stack([values[name] for name in self.family.parameters])
        for i in range(len(table)):
            share = weights[cases.rows, i].copy()
            if (total := share.sum()) > 1e-100:
                share *= 1 / total
                table[i] = self.family.estimate(cases.y, cases.trials, share, self.floor)
        return dict(zip(self.family.parameters, table.T, strict=True))

    def _terms(self, vector: Floats, weights: Floats) -> tuple[Floats, Floats]:
        """The gradient, and the outer product of the scores."""
        gradient = np.zeros(len(vector))
        information = np.zeros((len(vector),) * 2)
        count = len(self.links)
        for slots, weight in zip(self._slots, weights[self.cases.rows].T, strict=True):
            coordinates = vector[slots, None]
            scores = case_scores(self.cases, coordinates[:count], self._undo, coordinates[count:])[
                1
            ]
            outer = (scores * weight) @ scores.T
            # At a boundary the scores vanish, but the curvature does not.
            least = self.bounded * 0.2 * weight.sum()
            gradient[slots] += scores @ weight
            information[np.ix_(slots, slots)] += outer + np.diag(
                np.maximum(least - np.diag(outer), 0)
            )
        return gradient, information

    def _score_step(self, values: Values, weights: Floats) -> Values:
        """A step of scoring, halved until the expected log-likelihood rises."""

        def height(guess: Values) -> float:
            if (self.widths(guess) < self.floor).any():
                return -np.inf
            return float(np.where(weights > 0, weights * self.cases.table(guess), 0.0).sum())

        vector = self.pack(values)
        with np.errstate(all="ignore"):
            (gradient, information), level = (
                self._terms(vector, weights),
                height(self.unpack(vector)),
            )
            step = np.linalg.solve(
                information + np.diag(1e-3 + 1e-9 * np.diag(information)), gradient
            )
            for share in 0.5 ** np.arange(8):
                if height(moved := self.unpack(vector + share * step)) >= level:
                    return moved
        return self.unpack(vector)

    def maximise(self, values: Values, expected: Expected) -> Values:
        if self.is_closed:
            return self._estimate(expected.smoothed, values)
        return self._score_step(values, expected.smoothed)

    def from_weights(self, weights: Floats) -> Values:
        values = self._estimate(
            weights, dict.fromkeys(self.family.parameters, np.ones(self.transitions.regimes))
        )
        if self.is_closed:
            return values
        values["exog"] = np.zeros((self.transitions.regimes, self.cases.exog.shape[1]))
        return self._score_step(self._score_step(values, weights), weights)

    def features(self) -> Floats:
        level, residual = np.zeros((2, len(self.seen)))
        level[self.cases.rows] = centred = self.working - np.median(self.working)
        residual[self.cases.rows] = (
            centred - self.cases.exog @ np.linalg.lstsq(self.cases.exog, centred)[0]
        )
        return np.column_stack([level, residual, np.abs(residual)])

    def widths(self, values: Values) -> Floats:
        return self.family.width(*(values[name] for name in self.family.parameters))

    def gradient(self, vector: Floats, values: Values, expected: Expected) -> Floats:
        return self._terms(vector, expected.smoothed)[0]

    def information(self, vector: Floats, values: Values, expected: Expected) -> Floats:
        return self._terms(vector, expected.smoothed)[1]
