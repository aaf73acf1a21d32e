"""The likelihood of a hidden Markov model of any family."""

from collections.abc import Sequence
from dataclasses import replace
from typing import cast

import numpy as np

from bayes_msar.model.emissions.families.cases import Cases
from bayes_msar.model.emissions.families.lags.rates import rates_of
from bayes_msar.model.emissions.families.lags.stand_ins import adjoint_of
from bayes_msar.model.emissions.families.laws import LAG, SIZE, Poisson
from bayes_msar.model.emissions.families.scaling import CentredCovariates
from bayes_msar.model.emissions.families.scores import Columns, Link, rate_slopes, regime_scores
from bayes_msar.model.parts.declarations import PROBABILITY, RATE, REAL, Parameter, Support, Values
from bayes_msar.model.parts.problem import FLOOR, Problem
from bayes_msar.model.parts.transitions import Expected, Transitions
from bayes_msar.numerics.compiled import Floats
from bayes_msar.numerics.markov.filtering import Smoothed, smooth
from bayes_msar.series.scales import location_and_spread, noise_scale

# A square and a sine turn a boundary, such as a rate of zero or an infinite size, into an ordinary
# stationary point.
_BOUNDED: dict[Support, Link] = {
    **dict.fromkeys((RATE, LAG), (np.sqrt, lambda u: u * u + 1e-30)),
    SIZE: (lambda size: np.sqrt(np.maximum(1 / size - 1e-9, 0)), lambda u: 1 / (u * u + 1e-9)),
    PROBABILITY: (
        lambda p: np.arcsin(np.sqrt(p)),
        lambda u: np.clip(np.sin(u) ** 2, 1e-30, 1 - 1e-15),
    ),
}
_ALL = np.zeros(1, dtype=np.int64)  # every case is in the one regime at hand


def _link(kind: Support, origin: float, unit: float) -> Link:
    there, back = _BOUNDED.get(kind, (kind.to_free, kind.from_free))
    return lambda values: there((values - origin) / unit), lambda free: back(free) * unit + origin


class FamilyProblem(Problem):
    def __init__(
        self, scaling: CentredCovariates, transitions: Transitions, parameters: Sequence[Parameter]
    ) -> None:
        self.cases = cases = scaling.cases
        self.family, self.transitions, self.parameters = cases.family, transitions, parameters
        self.scaling = self._centred = scaling
        self.seen, self._exposure = cases.known.astype(float), cases.at.exposure
        self.working = self.family.working(cases.y) / np.maximum(cases.trials, 1)
        noise = noise_scale(np.diff(self.working))
        self.floor, links = FLOOR * noise, {}
        for k, (name, kind) in enumerate(self.family.parameters.items()):
            # A location is measured from the data's centre, in units of their noise.
            frame = (location_and_spread(self.working)[0], noise) if kind is REAL else (0.0, 1.0)
            links[name] = _link(kind, frame[0], frame[1] / (1 if k else self._exposure))
        lags = {"ar": _BOUNDED[LAG]} if len(cases.at.lags) else {}
        self.columns = Columns(parameters, links | lags)
        self.bounded = np.concatenate(
            [np.full(p.free[0].size, p.support in _BOUNDED) for p in parameters]
        )
        self.regime_parameters = 1 + int((~self.columns.shared[len(links) :]).sum())
        plain = len(parameters) == len(links) and cases.at.offset is None
        self.is_closed = (
            self.family.exact and plain and not (cases.is_censored or self.columns.shared.any())
        )

    def with_regimes(self, regimes: int) -> "FamilyProblem":
        resized = [replace(part, regimes=regimes) for part in self.parameters]
        return FamilyProblem(self._centred, self.transitions.resized(regimes), resized)

    def pack(self, values: Values) -> Floats:
        slots = self.columns.slots.ravel()
        return np.bincount(slots, self.columns.table(values).ravel()) / np.bincount(slots)

    def unpack(self, vector: Floats) -> Values:
        return self.columns.values(vector[self.columns.slots])

    def _given(self, values: Values) -> Cases:
        if not self.cases.lacks_lags:
            return self.cases
        return self.cases.given(values, self.transitions.probabilities(values))

    def _smooth(self, cases: Cases, values: Values) -> Smoothed:
        transition, initial = self.transitions.probabilities(values)
        return smooth(cases.table(values), self.transitions.first, initial, transition)

    def expect(self, values: Values) -> Expected:
        passes = self._smooth(self._given(values), values)
        return Expected(passes.log_likelihood, passes.smoothed, passes.moves)

    def for_gradient(self, values: Values, expected: Expected) -> Expected:
        if not self.cases.lacks_lags:
            return expected
        cases, family = self._given(values), cast(Poisson, self.family)
        rates, parameters = (
            rates_of(family, values, cases.steps),
            cases.steps.parameters(family, values),
        )
        slopes = family.slopes(cases.counts.values, *parameters)[0] * cases.known
        known = (self.transitions.probabilities(values).transition, self._smooth(cases, values))
        adjoint = adjoint_of(
            rates, cases.counts, *known, parameters[0].T * (1 - rates.zero), slopes.T
        )
        through, gaps = np.zeros(self.columns.slots.shape), cases.steps.take(~cases.known)
        for i, pull in enumerate(adjoint.by_mean[~cases.known].T):
            own = {name: values[name][i : i + 1] for name in self.columns.spans}
            (rate, *_), by_column = rate_slopes(family, gaps, own, _ALL)
            through[i] = by_column @ pull * (1 - rates.zero[i])
            if "zero" in own:
                through[i, self.columns.spans["zero"]] = -rate @ pull
        return Expected(expected.log_likelihood, adjoint.weights, adjoint.moves, (through,))

    def _estimate(self, weights: Floats, values: Values) -> Values:
        cases = self.cases
        table = np.column_stack([values[name] for name in self.family.parameters])
        for i in range(len(table)):
            share = weights[cases.rows, i].copy()
            if (total := share.sum()) > 1e-100:
                share *= 1 / total
                table[i] = self.family.estimate(cases.y, cases.trials, share, self.floor)
        return dict(zip(self.family.parameters, table.T, strict=True))

    def _terms(self, cases: Cases, vector: Floats, weights: Floats) -> tuple[Floats, Floats]:
        """The gradient, and the outer product of the scores."""
        pairs = zip(vector[self.columns.slots], weights[cases.rows].T, strict=True)
        each = [
            regime_scores(cases, self.columns, row[None], _ALL, weight[None])[1:]
            for row, weight in pairs
        ]
        gradient, information = map(np.concatenate, zip(*each, strict=True))
        # At a boundary the scores vanish, but the curvature does not.
        diagonal = np.einsum("ikk->ik", information)
        np.maximum(diagonal, 0.2 * np.outer(self.seen @ weights, self.bounded), out=diagonal)
        return self.columns.gathered(gradient, information)

    def _score_step(self, cases: Cases, values: Values, weights: Floats) -> Values:
        """A step of scoring, halved until the expected log-likelihood rises."""

        def height(guess: Values) -> float:
            if (self.widths(guess) < self.floor).any():
                return -np.inf
            return float(np.where(weights > 0, weights * cases.table(guess), 0.0).sum())

        vector = self.pack(values)
        with np.errstate(all="ignore"):
            gradient, information = map(np.nan_to_num, self._terms(cases, vector, weights))
            step = np.linalg.solve(
                information + np.diag(1e-3 + 1e-9 * np.diag(information)), gradient
            )
            level = height(self.unpack(vector))
            for share in 0.5 ** np.arange(8):
                if height(moved := self.unpack(vector + share * step)) >= level:
                    return moved
        return self.unpack(vector)

    def maximise(self, values: Values, expected: Expected) -> Values:
        if self.is_closed:
            return self._estimate(expected.smoothed, values)
        return self._score_step(self._given(values), values, expected.smoothed)

    def from_weights(self, weights: Floats) -> Values:
        values = {part.name: part.default() for part in self.parameters}
        values |= self._estimate(
            weights, {name: values[name] + 1 for name in self.family.parameters}
        )
        if self.is_closed:
            return values
        rate, cases = next(iter(self.family.parameters)), self.cases
        if order := len(cases.at.lags):  # the quietest counts are endemic, and the lags do the rest
            shares = weights[cases.rows].T / (self.seen @ weights)[:, None]
            endemic = np.expm1(shares @ np.log1p(cases.y)) / 2 + 0.01
            growth = (values[rate] - endemic) / (shares @ cases.at.lags.mean(axis=0) + 0.01)
            values |= {rate: endemic, "ar": np.outer(growth.clip(0.1, 0.9), [1 / order] * order)}
        values[rate] = values[rate] / self._exposure
        for _ in range(4 if order else 2):
            values = self._score_step(cases, values, weights)
        return values

    def features(self) -> Floats:
        (level, residual), at = np.zeros((2, len(self.seen))), self.cases.at
        working = np.log1p(self.working) if len(at.lags) else self.working
        level[self.cases.rows] = centred = working - np.median(working)
        columns = np.vstack([at.known, np.log1p(at.lags) - np.median(working)]).T
        residual[self.cases.rows] = centred - columns @ np.linalg.lstsq(columns, centred)[0]
        return np.column_stack([level, residual, np.abs(residual)])

    def widths(self, values: Values) -> Floats:
        return self.family.width(*(values[name] for name in self.family.parameters))

    def gradient(self, vector: Floats, values: Values, expected: Expected) -> Floats:
        out, slots = (
            self._terms(self._given(values), vector, expected.smoothed)[0],
            self.columns.slots,
        )
        for through in expected.detail:
            out += np.bincount(
                slots.ravel(), (through * self.columns.slopes(vector[slots])).ravel()
            )
        return out

    def information(self, vector: Floats, values: Values, expected: Expected) -> Floats:
        return self._terms(self._given(values), vector, expected.smoothed)[1]
