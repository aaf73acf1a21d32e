"""The likelihood of a hidden Markov model of any family."""

from copy import copy

import numpy as np
from scipy.linalg import block_diag

from bayes_msar.compiled import Flags, Floats
from bayes_msar.em.problem import FLOOR, Expected, Problem
from bayes_msar.markov.filtering import smooth
from bayes_msar.model.families import Family
from bayes_msar.model.parameters import HMMPoint
from bayes_msar.model.scaling import location_and_spread, noise_scale

# For each kind of parameter: to a free coordinate, back, and the slope of the way back. A square
# and a sine turn a boundary, such as a rate of zero, into an ordinary stationary point.
_LINKS: dict[str, tuple] = {
    "real": (np.asarray, np.asarray, np.ones_like),
    "positive": (np.log, np.exp, np.exp),
    "rate": (np.sqrt, lambda u: u * u + 1e-30, lambda u: 2 * u),
    "probability": (
        lambda p: np.arcsin(np.sqrt(p)),
        lambda u: np.clip(np.sin(u) ** 2, 1e-30, 1 - 1e-15),
        lambda u: np.sin(2 * u),
    ),
}


def density_table(
    family: Family, values: Floats, trials: Floats, observed: Flags, emission: Floats
) -> Floats:
    """(steps, regimes) log densities of the observed `values`, and zeros at missing steps."""
    table = np.zeros((len(observed), len(emission)))
    rows = slice(None) if len(values) == len(observed) else observed
    for i, parameters in enumerate(emission):
        table[rows, i] = family.log_density(values, trials, *parameters)
    return table


class EmissionProblem(Problem):
    def __init__(
        self,
        family: Family,
        values: Floats,
        trials: Floats,
        first: Flags,
        regimes: int,
        free_initial: bool,
    ) -> None:
        self.family, self.first, self.regimes = family, first, regimes
        self.free_initial = free_initial
        self.observed = ~np.isnan(values)
        self.rows = slice(None) if self.observed.all() else self.observed
        self.values, self.trials = values[self.rows], trials[self.rows]
        self.seen = self.observed.astype(float)
        self.working = family.working(self.values) / np.maximum(self.trials, 1)
        noise = noise_scale(np.diff(self.working))
        self.floor = FLOOR * noise
        kinds = family.parameters.values()
        self.links = [_LINKS[kind] for kind in kinds]
        # Locations are measured from the data's centre in units of its noise.
        located = np.array([kind == "real" for kind in kinds])
        self.origin = located * location_and_spread(self.working)[0]
        self.unit = np.where(located, noise, 1.0)

    def with_regimes(self, regimes: int) -> "EmissionProblem":
        other = copy(self)
        other.regimes = regimes
        return other

    def expect(self, point: HMMPoint) -> Expected:
        table = density_table(self.family, self.values, self.trials, self.observed, point.emission)
        passes = smooth(table, self.first, point.initial, point.transition)
        return Expected(passes.log_likelihood, passes.smoothed, passes.moves, None)

    def _estimate(self, weights: Floats, emission: Floats) -> Floats:
        for i, total in enumerate(self.seen @ weights):
            if total > 1e-100:
                share = weights[self.rows, i] * (1 / total)
                emission[i] = self.family.estimate(self.values, self.trials, share, self.floor)
        return emission

    def maximise(self, point: HMMPoint, expected: Expected) -> HMMPoint:
        return point._replace(emission=self._estimate(expected.smoothed, point.emission.copy()))

    def from_weights(self, weights: Floats, transition: Floats, initial: Floats) -> HMMPoint:
        blank = np.ones((self.regimes, len(self.links)))
        return HMMPoint(transition, initial, self._estimate(weights, blank))

    def features(self) -> Floats:
        level = np.zeros(len(self.observed))
        level[self.rows] = self.working - np.median(self.working)
        return np.column_stack([level, level, np.abs(level)])

    def widths(self, point: HMMPoint) -> Floats:
        return self.family.width(*point.emission.T)

    def _through(self, way: int, table: Floats) -> Floats:
        return np.column_stack([link[way](table[:, k]) for k, link in enumerate(self.links)])

    def pack(self, point: HMMPoint) -> Floats:
        return self._through(0, (point.emission - self.origin) / self.unit).ravel()

    def unpack(self, vector: Floats, transition: Floats, initial: Floats) -> HMMPoint:
        emission = self._through(1, vector.reshape(self.regimes, -1)) * self.unit + self.origin
        return HMMPoint(transition, initial, emission)

    def _scores(self, vector: Floats, point: HMMPoint, regime: int) -> Floats:
        slope = self._through(2, vector.reshape(self.regimes, -1))[regime] * self.unit
        scores = self.family.score(self.values, self.trials, *point.emission[regime])
        return np.array(scores) * slope[:, None]

    def gradient(self, vector: Floats, point: HMMPoint, expected: Expected) -> Floats:
        weights = expected.smoothed[self.rows]
        parts = [self._scores(vector, point, i) @ weights[:, i] for i in range(self.regimes)]
        return np.concatenate(parts)

    def information(self, vector: Floats, point: HMMPoint, expected: Expected) -> Floats:
        blocks = []
        for i, weight in enumerate(expected.smoothed[self.rows].T):
            if self.family.discrete:  # these links make it constant, even at the boundary
                blocks.append([[4 * weight @ np.maximum(self.trials, 1)]])
            else:
                scores = self._scores(vector, point, i)
                blocks.append((scores * weight) @ scores.T)
        return block_diag(*blocks)
