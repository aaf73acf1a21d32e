"""Runs of the particle filter, at the point where a mixture filter was last run."""

import numpy as np
from scipy.special import log_ndtr, logsumexp, stdtr

from bayes_msar.model.emissions.autoregression.filter.likelihood import Filter
from bayes_msar.model.emissions.autoregression.filter.particles import (
    Feedback,
    Noise,
    Predictions,
    Start,
    empty_cloud,
    run_particles,
)
from bayes_msar.model.emissions.autoregression.filter.sites import t_peak
from bayes_msar.model.emissions.autoregression.memory.windows import Memory
from bayes_msar.model.parts.inference import FULL_BUDGET, Origins
from bayes_msar.numerics.compiled import Floats, Integers
from bayes_msar.numerics.compiled.linalg import HALF_LOG_TWO_PI
from bayes_msar.numerics.mixtures import log_mixture, mixed_moments
from bayes_msar.numerics.threads import checkpoint

_WORK = 2_500_000  # particle steps in one run
_SETTLE = 100  # steps in which the particles forget how they started
_AIM, _LEAST_RUNS, _MOST_RUNS = 0.04, 8, 40


def members_for(budget: int) -> int:
    """How many particles of each regime stand for a one-step law."""
    return 128 if budget == FULL_BUDGET else 4


class ParticleFilter:
    def __init__(self, filter: Filter, df: Floats | None, memory: Memory | None = None) -> None:
        """With `memory`, each particle feeds its own values into the memory terms."""
        self.filter, self.design, self.theta = filter, filter.design, filter.theta
        precision, design = filter.theta.precision, filter.design
        unit = 0 * precision - HALF_LOG_TWO_PI if df is None else t_peak(df, np.ones(1))
        tails = precision + np.inf if df is None else np.array(df)
        self.noise = Noise(tails, precision.copy(), unit + 0.5 * np.log(precision), unit)
        self.precision = np.broadcast_to(filter.precision, filter.filtered.residuals.shape).T
        self.unsure = int(filter.lattice.unsure.sum())
        self.is_needed = bool(
            design.order and self.unsure and (df is not None or design.censored.any())
        )
        self.residuals = memory.residuals if memory else filter.filtered.residuals
        self.feedback = memory and Feedback(memory.slopes, memory.missed, memory.spans)
        self.reach = memory.reach if memory else design.order

    def _start(self, step: int) -> Start:
        """Far enough before `step` that what the mixture filter says of earlier ones will do."""
        lattice, regimes = self.filter.lattice, len(self.noise.df)
        early = self.design.edges[:-1] <= max(step - 2 * self.reach - _SETTLE, 0)
        block = int(np.flatnonzero(early & ~lattice.linked)[-1])
        nodes = self.filter.filtered.prior[lattice.offset[block] : lattice.offset[block + 1]]
        return Start(block, nodes.reshape(-1, regimes).sum(axis=0))

    def _run(
        self, particles: int, rng: np.random.Generator, members: int, steps: Integers, paths: int
    ) -> tuple[float, Predictions, Origins]:
        checkpoint()
        design, regimes = self.design, len(self.noise.df)
        start, carried, handed = self._start(steps[0] if len(steps) else 0), 0, 0
        if self.feedback:
            missed = self.feedback.missed[:, -1] + ~design.observed
            carried, handed = missed.max(), missed[steps].max(initial=0)
        cloud = empty_cloud(particles, regimes, design.order + carried, paths)
        shape = (len(design.response) * bool(members), members * regimes)
        predictions = Predictions(np.zeros(shape), np.zeros(shape), np.zeros(shape[0]))
        drawn = np.zeros((len(steps), paths), dtype=np.int64)
        lags = np.zeros((*drawn.shape, design.order + handed))
        origins = Origins(drawn, lags, steps, np.zeros((len(steps), regimes)))
        known = (design, self.theta, self.noise, self.residuals, self.filter.filtered.factors)
        total = run_particles(
            *known,
            self.feedback,
            self.reach,
            start,
            cloud,
            np.empty_like(cloud.means),
            rng,
            predictions,
            origins,
        )
        return total, predictions, origins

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

    def one_step(self, particles: int, members: int, rng: np.random.Generator) -> Floats:
        """As `Inference.one_step`."""
        out = self._run(particles, rng, members, np.zeros(0, np.int64), 0)[1]
        seen = self.design.observed
        weight = out.weight[seen]
        used, df = weight > 0, self.noise.df
        regime, tails = np.nonzero(used)[1] % len(df), np.full((2, *used.shape), -np.inf)
        z = np.outer(
            [1, -1],
            out.residual[seen][used] * np.sqrt(self.precision[seen][np.nonzero(used)[0], regime]),
        )
        normal = np.isinf(df).all()
        tails[:, used] = log_ndtr(z) if normal else np.log(stdtr(df[regime], z) + 1e-320)
        return np.column_stack([*log_mixture(tails, weight), out.log_density[seen]])

    def one_step_moments(
        self, particles: int, members: int, rng: np.random.Generator
    ) -> tuple[Floats, Floats]:
        out, df = self._run(particles, rng, members, np.zeros(0, np.int64), 0)[1], self.noise.df
        with np.errstate(divide="ignore"):
            variances = np.tile(1 / (self.precision * np.maximum(1 - 2 / df, 0)), members)
        return mixed_moments(out.weight, self.design.response[:, None] - out.residual, variances)

    def origins(
        self, steps: Integers, paths: int, particles: int, rng: np.random.Generator
    ) -> Origins:
        return self.filter.with_levels(self._run(particles, rng, 0, steps, paths)[2])
