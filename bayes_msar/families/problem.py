"""The likelihood of a hidden Markov model of any family."""

from collections.abc import Callable
from copy import copy

import numpy as np
from scipy.linalg import block_diag

from bayes_msar.compiled import Flags, Floats
from bayes_msar.families.laws import Family
from bayes_msar.markov.filtering import smooth
from bayes_msar.parts.blocks import POSITIVE, PROBABILITY, RATE, REAL, Support, Values
from bayes_msar.parts.chain import Expected, RegimeChain
from bayes_msar.parts.problem import FLOOR, Problem
from bayes_msar.series.scales import location_and_spread, noise_scale
from bayes_msar.series.scored import Scored

# For each support: to a free coordinate, back, and the slope of the way back. A square and a sine
# turn a boundary, such as a rate of zero, into an ordinary stationary point.
_LINKS: dict[Support, tuple[Callable[[Floats], Floats], ...]] = {
    REAL: (np.asarray, np.asarray, np.ones_like),
    POSITIVE: (np.log, np.exp, np.exp),
    RATE: (np.sqrt, lambda u: u * u + 1e-30, lambda u: 2 * u),
    PROBABILITY: (
        lambda p: np.arcsin(np.sqrt(p)),
        lambda u: np.clip(np.sin(u) ** 2, 1e-30, 1 - 1e-15),
        lambda u: np.sin(2 * u),
    ),
}


def table_of(family: Family, values: Values) -> Floats:
    """The family's parameters along a last axis."""
    return np.stack([values[name] for name in family.parameters], axis=-1)


def trials_of(series: Scored) -> Floats:
    """Zeros, unless the data are binomial."""
    return series.companion("trials").sum(axis=1)


def density_table(
    family: Family, values: Floats, trials: Floats, observed: Flags, emission: Floats
) -> Floats:
    """(steps, regimes) log densities of the observed `values`, and zeros at missing steps."""
    table = np.zeros((len(observed), len(emission)))
    rows = slice(None) if len(values) == len(observed) else observed
    for i, parameters in enumerate(emission):
        table[rows, i] = family.log_density(values, trials, *parameters)
    return table


class FamilyProblem(Problem):
    def __init__(self, family: Family, chain: RegimeChain, series: Scored) -> None:
        self.family, self.chain, self.observed = family, chain, series.design.observed
        self.rows = slice(None) if self.observed.all() else self.observed
        self.y, self.trials = series.seen, trials_of(series)[self.rows]
        self.seen = self.observed.astype(float)
        self.working = family.working(self.y) / np.maximum(self.trials, 1)
        noise = noise_scale(np.diff(self.working))
        self.floor = FLOOR * noise
        kinds = family.parameters.values()
        self.links = [_LINKS[kind] for kind in kinds]
        # Locations are measured from the data's centre in units of its noise.
        located = np.array([kind is REAL for kind in kinds])
        self.origin = located * location_and_spread(self.working)[0]
        self.unit = np.where(located, noise, 1.0)

    def with_regimes(self, regimes: int) -> "FamilyProblem":
        other = copy(self)
        other.chain = self.chain.resized(regimes)
        return other

    def _named(self, table: Floats) -> Values:
        return dict(zip(self.family.parameters, table.T, strict=True))

    def expect(self, values: Values) -> Expected:
        emission, chain = table_of(self.family, values), self.chain.probabilities(values)
        table = density_table(self.family, self.y, self.trials, self.observed, emission)
        passes = smooth(table, self.chain.first, chain.initial, chain.transition)
        return Expected(passes.log_likelihood, passes.smoothed, passes.moves)

    def _estimate(self, weights: Floats, emission: Floats) -> Values:
        for i, total in enumerate(self.seen @ weights):
            if total > 1e-100:
                share = weights[self.rows, i] * (1 / total)
                emission[i] = self.family.estimate(self.y, self.trials, share, self.floor)
        return self._named(emission)

    def maximise(self, values: Values, expected: Expected) -> Values:
        return self._estimate(expected.smoothed, table_of(self.family, values))

    def from_weights(self, weights: Floats) -> Values:
        return self._estimate(weights, np.ones((self.chain.regimes, len(self.links))))

    def features(self) -> Floats:
        level = np.zeros(len(self.observed))
        level[self.rows] = self.working - np.median(self.working)
        return np.column_stack([level, level, np.abs(level)])

    def widths(self, values: Values) -> Floats:
        return self.family.width(*table_of(self.family, values).T)

    def _through(self, way: int, table: Floats) -> Floats:
        return np.column_stack([link[way](table[:, k]) for k, link in enumerate(self.links)])

    def pack(self, values: Values) -> Floats:
        return self._through(0, (table_of(self.family, values) - self.origin) / self.unit).ravel()

    def unpack(self, vector: Floats) -> Values:
        emission = (
            self._through(1, vector.reshape(self.chain.regimes, -1)) * self.unit + self.origin
        )
        return self._named(emission)

    def _scores(self, vector: Floats, values: Values, regime: int) -> Floats:
        slope = self._through(2, vector.reshape(self.chain.regimes, -1))[regime] * self.unit
        scores = self.family.score(self.y, self.trials, *table_of(self.family, values)[regime])
        return np.array(scores) * slope[:, None]

    def gradient(self, vector: Floats, values: Values, expected: Expected) -> Floats:
        weights = expected.smoothed[self.rows]
        parts = [self._scores(vector, values, i) @ weights[:, i] for i in range(self.chain.regimes)]
        return np.concatenate(parts)

    def information(self, vector: Floats, values: Values, expected: Expected) -> Floats:
        blocks = []
        for i, weight in enumerate(expected.smoothed[self.rows].T):
            if self.family.discrete:  # these links make it constant, even at the boundary
                blocks.append([[4 * weight @ np.maximum(self.trials, 1)]])
            else:
                scores = self._scores(vector, values, i)
                blocks.append((scores * weight) @ scores.T)
        return block_diag(*blocks)
