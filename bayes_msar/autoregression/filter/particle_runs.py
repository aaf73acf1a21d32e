"""Runs of the particle filter, at the point where a mixture filter was last run."""

import numpy as np
from scipy.special import logsumexp

from bayes_msar.autoregression.filter.likelihood import Filter
from bayes_msar.autoregression.filter.particles import (
    Noise,
    Predictions,
    empty_cloud,
    run_particles,
)
from bayes_msar.autoregression.filter.sites import t_peak
from bayes_msar.compiled import Floats, Integers
from bayes_msar.compiled.linalg import HALF_LOG_TWO_PI
from bayes_msar.parts.inference import Origins
from bayes_msar.threads import checkpoint

_WORK = 2_500_000  # particle steps in one run
_AIM, _LEAST_RUNS, _MOST_RUNS = 0.04, 8, 40


class ParticleFilter:
    def __init__(self, own: Filter, df: Floats | None) -> None:
        self.design, self.theta, self.residuals = own.design, own.theta, own.filtered.residuals
        precision, design = own.theta.precision, own.design
        normal = Noise(precision + np.inf, 0.5 * np.log(precision) - HALF_LOG_TWO_PI)
        self.noise = normal if df is None else Noise(np.array(df), t_peak(df, precision))
        self.unsure = int(own.lattice.unsure.sum())
        self.is_needed = bool(
            design.order and self.unsure and (df is not None or design.censored.any())
        )

    def _run(
        self, particles: int, rng: np.random.Generator, members: int, steps: Integers, paths: int
    ) -> tuple[float, Predictions, Origins]:
        checkpoint()
        design, shape = self.design, (len(self.design.response) * bool(members), members)
        cloud = empty_cloud(particles, len(self.noise.df), design.order, max(members, paths))
        whole = np.zeros(shape, dtype=np.int64)
        predictions = Predictions(np.zeros(shape), whole, np.zeros(shape), np.zeros(shape[0]))
        regimes = np.zeros((len(steps), paths), dtype=np.int64)
        origins = Origins(regimes, np.zeros((*regimes.shape, design.order)), steps)
        known, logs = (design, self.theta, self.noise, self.residuals), np.empty_like(cloud.means)
        return run_particles(*known, cloud, logs, rng, predictions, origins), predictions, origins

    def log_likelihood(self, rng: np.random.Generator) -> float:
        particles = int(np.clip(_WORK // self.unsure, 1024, 50_000))
        return self._run(particles, rng, 0, np.zeros(0, dtype=np.int64), 0)[0]

    def settled(self) -> tuple[float, float]:
        """The log-likelihood from a fixed seed, and its standard error."""
        rng, runs, error = np.random.default_rng(0), list[float](), np.inf
        while len(runs) < _LEAST_RUNS or (error > _AIM and len(runs) < _MOST_RUNS):
            runs.append(self.log_likelihood(rng))
            variance = np.var(runs) * len(runs) / max(len(runs) - 1, 1)
            error = min(np.sqrt(np.expm1(min(variance, 50)) / len(runs)), np.sqrt(variance))
        return float(logsumexp(runs) - np.log(len(runs))), float(error)

    def predictions(self, particles: int, members: int, rng: np.random.Generator) -> Predictions:
        return self._run(particles, rng, members, np.zeros(0, dtype=np.int64), 0)[1]

    def origins(
        self, steps: Integers, paths: int, particles: int, rng: np.random.Generator
    ) -> Origins:
        return self._run(particles, rng, 0, steps, paths)[2]
