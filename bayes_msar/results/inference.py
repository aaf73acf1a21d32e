"""What a series says at one value of the parameters, for either kind of model.

Results average these answers over their draws. Everything here is on the model's scale.
"""

from abc import ABC, abstractmethod
from typing import Any

import numpy as np
from scipy.special import logsumexp

from bayes_msar.autoregression.design import Point, block_of_step
from bayes_msar.autoregression.lattice import deepest
from bayes_msar.autoregression.leave_one_out import leave_each_out
from bayes_msar.autoregression.mixture_filter import by_regime
from bayes_msar.autoregression.mixture_smoother import run_smoother
from bayes_msar.autoregression.posterior import Filter
from bayes_msar.autoregression.predictive import Origins, draw_origins, empty_cloud, one_step
from bayes_msar.autoregression.simulate import Future, simulate_paths
from bayes_msar.compiled import Floats, Integers
from bayes_msar.em.emission import density_table
from bayes_msar.errors import InputError
from bayes_msar.markov.filtering import Smoothed, future_evidence, smooth
from bayes_msar.markov.paths import Trellis, draw_path, plain_trellis
from bayes_msar.model.families import FAMILIES, Family
from bayes_msar.model.parameters import HMMPoint
from bayes_msar.model.prepare import Prepared
from bayes_msar.model.spec import HMM, Model
from bayes_msar.model.tails import log_tails


class Inference(ABC):
    """Call `run`, then ask."""

    @abstractmethod
    def run(self, point: Any) -> float:
        """The log-likelihood."""

    @abstractmethod
    def passes(self) -> Smoothed: ...

    @abstractmethod
    def trellis(self) -> Trellis: ...

    @abstractmethod
    def missing_moments(self) -> tuple[Floats, Floats]:
        """The mean and variance of each missing value."""

    @abstractmethod
    def draw_missing(self, rng: np.random.Generator) -> Floats: ...

    @abstractmethod
    def fitted(self) -> Floats:
        """Each step's mean given its lags, weighted by the smoothed probabilities."""

    @abstractmethod
    def one_step(self) -> Floats:
        """(observed, 3): log P(Y < y), log P(Y > y) and the log density, given the past."""

    @abstractmethod
    def leave_one_out(self) -> Floats:
        """(observed, 2): the same tails, given all other values."""

    @abstractmethod
    def origins(self, start: int, count: int, paths: int, rng: np.random.Generator) -> Origins: ...


class AutoregressiveInference(Inference):
    def __init__(self, prepared: Prepared, budget: int, causal: bool) -> None:
        self.design, self.regimes = prepared.design, prepared.model.regimes
        self.depth = deepest(prepared.model.block, self.regimes, budget)
        self.filter = Filter(self.design, self.regimes, self.depth, causal)

    def run(self, point: Point) -> float:
        self.log_likelihood = self.filter.run(point)
        self.parts = (self.design, self.filter.lattice, point, self.filter.filtered)
        return self.log_likelihood

    def _smooth(self) -> tuple[Smoothed, Floats]:
        lattice, filtered = self.filter.lattice, self.filter.filtered
        mass, moves, _, errors = run_smoother(*self.parts)
        tables = [
            by_regime(lattice, x, self.regimes) for x in (filtered.prior, filtered.weight, mass)
        ]
        smoothed = np.maximum(tables[2], 0.0)  # merging can leave a trace below zero
        smoothed /= smoothed.sum(axis=1, keepdims=True)
        return Smoothed(self.log_likelihood, tables[0], tables[1], smoothed, moves), errors

    def passes(self) -> Smoothed:
        return self._smooth()[0]

    def trellis(self) -> Trellis:
        return self.filter.trellis()

    def missing_moments(self) -> tuple[Floats, Floats]:
        at = self.filter.gaps.position
        mean, square = self._smooth()[1][:, at]
        return self.design.response[at] + mean, np.maximum(square - mean**2, 0.0)

    def draw_missing(self, rng: np.random.Generator) -> Floats:
        return self.filter.draw(rng)[1]

    def fitted(self) -> Floats:
        (passes, errors), design, gaps = self._smooth(), self.design, self.filter.gaps
        means = design.response - self.filter.filtered.residuals
        for lag in range(1, design.order + 1):
            at = gaps.position[gaps.position + lag < gaps.stop]
            ar = self.filter.point.coefficients[:, lag - 1 - design.order, None]
            means[:, at + lag] += ar * errors[0, at]
        return (means.T * passes.smoothed[block_of_step(design.edges)]).sum(axis=1)

    def _cloud(self) -> Any:
        return empty_cloud(len(self.filter.filtered.scratch), self.design.order)

    def one_step(self) -> Floats:
        out = np.full((len(self.design.response), 3), -np.inf)
        one_step(*self.parts, self._cloud(), out)
        return out[self.design.observed]

    def leave_one_out(self) -> Floats:
        future = future_evidence(self.passes(), self.design.first, self.filter.point.transition)
        return leave_each_out(*self.parts, future)[self.design.observed]

    def origins(self, start: int, count: int, paths: int, rng: np.random.Generator) -> Origins:
        order, cloud = self.design.order, self._cloud()
        out = Origins(np.empty((count, paths), dtype=np.int64), np.empty((count, paths, order)))
        shares, root = np.empty(len(cloud.log_weight)), np.empty((order + 1, order + 1))
        draw_origins(*self.parts, cloud, start, rng, shares, root, out)
        return out


class FamilyInference(Inference):
    def __init__(self, prepared: Prepared, family: Family) -> None:
        self.prepared, self.family = prepared, family
        self.first, self.observed = prepared.design.first, prepared.design.observed
        self.values = prepared.scored("values")[self.observed]
        self.trials = prepared.scored("trials")

    def run(self, point: HMMPoint) -> float:
        self.point, trials = point, self.trials[self.observed]
        self.table = density_table(self.family, self.values, trials, self.observed, point.emission)
        self._passes = smooth(self.table, self.first, point.initial, point.transition)
        return self._passes.log_likelihood

    def passes(self) -> Smoothed:
        return self._passes

    def trellis(self) -> Trellis:
        return plain_trellis(self.first, self._passes.filtered, self.point.transition)

    def _missing_trials(self) -> Floats:
        unknown = ~self.observed & ~(self.trials >= 0)
        if unknown.any():
            label = self.prepared.index[unknown.argmax()]
            raise InputError(f"The number of trials at {label} is needed to impute its value.")
        return self.trials[~self.observed]

    def missing_moments(self) -> tuple[Floats, Floats]:
        shares = self._passes.smoothed[~self.observed]
        means, variances = self.family.law(
            self._missing_trials()[:, None], *self.point.emission.T
        ).stats()
        mean = (shares * means).sum(axis=1)
        return mean, (shares * (variances + (means - mean[:, None]) ** 2)).sum(axis=1)

    def draw_missing(self, rng: np.random.Generator) -> Floats:
        regimes = draw_path(self.trellis(), rng)[~self.observed]
        return self.family.draw(rng, self._missing_trials(), *self.point.emission[regimes].T)

    def fitted(self) -> Floats:
        mean = self._passes.smoothed @ self.family.law(1, *self.point.emission.T).mean()
        return mean * self.trials if self.trials.any() else mean

    def _mix_tails(self, shares: Floats) -> Floats:
        trials = self.trials[self.observed]
        tails = [log_tails(self.family, self.values, trials, *own) for own in self.point.emission]
        terms = np.concatenate([tails, self.table[self.observed].T[:, None]], axis=1)
        shares = shares[self.observed] / shares[self.observed].sum(axis=1, keepdims=True)
        with np.errstate(divide="ignore"):
            return logsumexp(terms + np.log(shares.T)[:, None], axis=0).T

    def one_step(self) -> Floats:
        return self._mix_tails(self._passes.predicted)

    def leave_one_out(self) -> Floats:
        future = future_evidence(self._passes, self.first, self.point.transition)
        return self._mix_tails(self._passes.predicted * future)[:, :2]

    def origins(self, start: int, count: int, paths: int, rng: np.random.Generator) -> Origins:
        edges = self._passes.filtered[start : start + count, None, :-1].cumsum(axis=2)
        regime = (rng.random((count, paths, 1)) >= edges).sum(axis=2)
        return Origins(regime, np.empty((count, paths, 0)))


def make_inference(prepared: Prepared, budget: int, causal: bool = False) -> Inference:
    if isinstance(prepared.model, HMM):
        return FamilyInference(prepared, FAMILIES[prepared.model.family])
    return AutoregressiveInference(prepared, budget, causal)


def run_forward(
    model: Model,
    points: Any,
    origins: Origins,
    future: Future,
    trials: Floats,
    horizons: Integers,
    rng: np.random.Generator,
) -> tuple[Floats, np.ndarray]:
    """Simulated values and regimes, (origins, horizons, paths)."""
    if not isinstance(model, HMM):
        return simulate_paths(points, origins, future, horizons, rng)
    moving, emitting = rng.spawn(2)
    blank = np.ones((*points.initial.shape, 1))
    chain = Point(points.transition, points.initial, blank, blank, blank[..., 0])
    regimes = simulate_paths(chain, origins, future, horizons, moving)[1]
    own = points.emission[np.arange(regimes.shape[2]) % len(blank), regimes]
    counts = np.nan_to_num(trials[np.arange(len(regimes))[:, None] + horizons - 1, None])
    return FAMILIES[model.family].draw(emitting, counts, *np.moveaxis(own, -1, 0)), regimes
