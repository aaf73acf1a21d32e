"""What a series says of an autoregression with far terms, at one value of its parameters.

The likelihood takes each mean over the observed values alone, and so do the regime probabilities.
Every answer about a value follows the law of the forecasts, in which a missing value counts too.
"""

from collections.abc import Iterator
from functools import cached_property

import numpy as np
from scipy.special import log_ndtr

from bayes_msar.model.emissions.autoregression.filter.densities import block_densities
from bayes_msar.model.emissions.autoregression.filter.particle_runs import (
    ParticleFilter,
    members_for,
)
from bayes_msar.model.emissions.autoregression.inference import AutoregressiveInference
from bayes_msar.model.emissions.autoregression.memory.gaussian import BandedGaussian, Lags
from bayes_msar.model.emissions.autoregression.memory.windows import Memory, Windows
from bayes_msar.model.parts.declarations import Values
from bayes_msar.model.parts.inference import Future, Inference, Origins
from bayes_msar.numerics.compiled import Floats, Integers
from bayes_msar.numerics.markov.filtering import Smoothed, filter_and_draw
from bayes_msar.numerics.markov.paths import Trellis, draw_path
from bayes_msar.numerics.threads import borrowed_settings, checkpoint
from bayes_msar.series.design import block_of_step
from bayes_msar.series.scored import Scored

_SWEEPS = 4  # that carry the likelihood's regimes over to this law; two left a bias of 0.1 sd
_FEWEST_PATHS, _MOST_PATHS = 200, 1000  # of regimes behind an answer, over all draws
_WORK = 1_000_000  # steps in those paths
_FEWEST_WEIGHED = 24  # paths behind an importance-weighted mean


class MemoryInference(Inference):
    def __init__(self, likelihood: AutoregressiveInference, series: Scored, budget: int) -> None:
        self.likelihood, self.series, self.design = likelihood, series, series.design
        self.particles, self.members = max(budget // 4, 32), members_for(budget)
        self.rng, self.block = np.random.default_rng(0), block_of_step(series.design.edges)

    def run(self, values: Values) -> float:
        self.df = values.get("df")
        return self.likelihood.run(values)

    def correction(self) -> float:
        return self.likelihood.correction()

    def error(self) -> float:
        return self.likelihood.error()

    def passes(self) -> Smoothed:
        return self.likelihood.passes()

    def trellis(self) -> Trellis:
        return self.likelihood.trellis()

    def log_scores(self) -> Floats:
        return self.likelihood.log_scores()

    @cached_property
    def _windows(self) -> Windows:
        return Windows(self.series)

    @cached_property
    def _lags(self) -> Lags:
        return Lags(self.design, self.series.regressors.far)

    def _memory(self, each_step: bool = True) -> Memory:
        filter = self.likelihood.filter
        return self._windows.at(filter.theta, filter.filtered.residuals, each_step)

    @property
    def _is_gaussian(self) -> bool:
        return self.likelihood.regimes == 1 and self.df is None

    def _paths(self, fewest: int = 1) -> int:
        """How many paths of regimes and weights an answer averages over, at this draw."""
        if self._is_gaussian:
            return 1
        in_all = np.clip(_WORK // len(self.design.response), _FEWEST_PATHS, _MOST_PATHS)
        return max(int(in_all) // self.draws, fewest)

    def _draw_regimes(self, residuals: Floats, rng: np.random.Generator) -> Integers:
        """FF-BS on the completed series."""
        theta, precision = self.likelihood.filter.theta, self.likelihood.filter.precision
        weight = np.ones(residuals.shape[1])
        table = block_densities(self.design.edges, residuals, weight, precision, self.df)
        return filter_and_draw(table, self.design.first, theta.initial, theta.transition, rng)[1]

    def _draw_weights(
        self, regime: Integers, residuals: Floats, rng: np.random.Generator
    ) -> Floats:
        """Each step's precision; under t noise, times a gamma multiplier. NaN is not known."""
        by_step = self.likelihood.filter.precision
        precision = by_step[regime, np.arange(len(regime)) % by_step.shape[1]]
        if self.df is None:
            return precision
        df, known = self.df[regime], ~np.isnan(residuals)
        rate = df + np.where(known, precision * residuals**2, 0.0)
        return precision * np.maximum(2 * rng.standard_gamma((df + known) / 2) / rate, 1e-8)

    def _gaussians(
        self, count: int, rng: np.random.Generator
    ) -> Iterator[tuple[BandedGaussian, Floats]]:
        """The errors' law along each of `count` paths, and the residuals at its mean.

        A gap's values would hold on to their regimes, so each path starts afresh from the filter.
        """
        filter, lags, memory = self.likelihood.filter, self._lags, self._memory()
        taps, steps = lags.taps(filter.theta, memory), np.arange(lags.steps)
        sweeps = 0 if self._is_gaussian or not len(lags.position) else _SWEEPS
        known = np.where(filter.lattice.unsure, np.nan, filter.filtered.residuals)
        with borrowed_settings():
            for _ in range(count):
                checkpoint()
                regimes, residuals = draw_path(self.trellis(), rng), known
                for left in range(sweeps, -1, -1):
                    path = (regimes[self.block], steps)
                    weights = self._draw_weights(path[0], residuals[path], rng)
                    gaussian = BandedGaussian(lags, taps[path], memory.residuals[path], weights)
                    errors = gaussian.draw(1, rng)[0] if left else gaussian.mean
                    residuals = lags.residuals(taps, memory, errors)
                    regimes = self._draw_regimes(residuals, rng) if left else regimes
                yield gaussian, residuals[path]

    @property
    def _stand_ins(self) -> Floats:
        return self.design.response[~self.design.observed]

    def missing_moments(self) -> tuple[Floats, Floats]:
        laws = self._gaussians(self._paths(), self.rng)
        means, variances = np.stack([(law.mean, law.variance) for law, _ in laws], axis=1)
        return self._stand_ins + means.mean(axis=0), variances.mean(axis=0) + means.var(axis=0)

    def draw_missing(self, count: int, rng: np.random.Generator) -> Floats:
        out, paths = np.empty((count, len(self._stand_ins))), min(count, self._paths())
        for k, (law, _) in enumerate(self._gaussians(paths, rng)):
            out[k::paths] = self._stand_ins + law.draw(len(out[k::paths]), rng)
        return out

    def fitted(self) -> Floats:
        if self.design.observed.all():
            return self.likelihood.fitted()
        out, paths = self.design.response.copy(), self._paths()
        for law, residuals in self._gaussians(paths, self.rng):
            out -= residuals / paths
            out[~self.design.observed] += law.mean / paths
        return out

    def leave_one_out(self) -> Floats:
        """The paths have seen each value, so each counts by one over its density along them."""
        if self.df is not None or "garch" in self.likelihood.values:
            return self.likelihood.leave_one_out()
        totals = np.full((3, self.design.observed.sum()), -np.inf)
        for law, residuals in self._gaussians(self._paths(_FEWEST_WEIGHED), self.rng):
            z, precision = law.leave_each_out(residuals)
            terms = 0.5 * (z**2 - np.log(precision)) + [log_ndtr(z), log_ndtr(-z), 0 * z]
            totals = np.logaddexp(totals, terms)
        return (totals[:2] - totals[2]).T

    def _particles(self) -> ParticleFilter:
        return ParticleFilter(self.likelihood.filter, self.df, self._memory(each_step=False))

    def one_step(self) -> Floats:
        if self.design.observed.all():
            return self.likelihood.one_step()
        return self._particles().one_step(self.particles, self.members, self.rng)

    def one_step_moments(self) -> tuple[Floats, Floats]:
        if self.design.observed.all():
            return self.likelihood.one_step_moments()
        return self._particles().one_step_moments(self.particles, max(self.members, 32), self.rng)

    def origins(self, steps: Integers, paths: int, rng: np.random.Generator) -> Origins:
        return self._particles().origins(steps, paths, max(self.particles, paths), rng)

    def point_forecast(self, future: Future, weighted: bool) -> Floats:
        return self.likelihood.feed_back(future, weighted, self.missing_moments()[0])
