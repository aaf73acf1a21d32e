"""The Chib-Jeliazkov estimate: likelihood times prior over the posterior ordinate.

The ordinate is a product of one factor a stage, each averaged over a run that holds the earlier
stages at the anchor. Every run starts from states of the run before, resampled by that run's
terms. It therefore starts in its own stationary law, with each mode and labelling in its right
share, however slowly it moves between them.

Each stretch of each chain gives its own estimate. Their spread is the standard error.
"""

import math
from itertools import permutations

import numpy as np
from scipy.special import gammaln, logsumexp, softmax

from bayes_msar.estimation.marginal_likelihood.ordinates import Anchor
from bayes_msar.estimation.marginal_likelihood.reduced import (
    NOTHING,
    Neighbour,
    Particle,
    measure_noise,
    reduced_run,
)
from bayes_msar.estimation.marginal_likelihood.spread import relative_error, stretches
from bayes_msar.estimation.marginal_likelihood.stages import Stage, log_linear_kernel, plan_stages
from bayes_msar.estimation.mcmc.coordinates import Coordinates
from bayes_msar.estimation.mcmc.pivot import find_pivot
from bayes_msar.model.emissions.autoregression.filter.lattice import deepest
from bayes_msar.model.emissions.autoregression.gibbs.chain import GibbsChain
from bayes_msar.model.emissions.autoregression.gibbs.state import Constants
from bayes_msar.model.emissions.autoregression.gibbs.target import AutoregressiveTarget
from bayes_msar.model.emissions.autoregression.pacf import ar_slope
from bayes_msar.model.emissions.autoregression.products import empty_products
from bayes_msar.model.emissions.autoregression.regression import empty_system
from bayes_msar.model.parts.declarations import spaced
from bayes_msar.model.parts.inference import FULL_BUDGET
from bayes_msar.model.parts.target import Chain, Target
from bayes_msar.numerics.compiled import Floats
from bayes_msar.numerics.threads import Workers

_RUN_LENGTH = 50
_GOOD_ERROR = 0.12


def choose_anchor(target: Target, rows: Floats, exact: Chain) -> Floats:
    """The densest of the means of some neighbourhoods of draws.

    A single draw would not do: in many dimensions even the best is far below the mode.
    """
    coordinates = Coordinates(target)
    table = coordinates.table(rows[spaced(len(rows), 4000)])
    traits = coordinates.traits(table)
    vectors = coordinates.flatten(table, find_pivot(traits, None).order(traits))
    scaled = vectors / (vectors.std(axis=0) + 1e-12)
    means = [vectors.mean(axis=0)]
    for centre in scaled[spaced(len(scaled), 12)]:
        for _ in range(4):
            near = np.argsort(((scaled - centre) ** 2).sum(axis=1))[: len(scaled) // 5 + 1]
            centre = scaled[near].mean(axis=0)
        means.append(vectors[near].mean(axis=0))
    candidates = coordinates.to_rows(np.array(means))[0]
    return candidates[coordinates.log_density(candidates, exact).argmax()]


class _Estimator:
    """One stretch of draws, taken through every stage."""

    def __init__(
        self,
        posterior: AutoregressiveTarget,
        target: Constants,
        anchor: Anchor,
        depth: int,
        rng: np.random.Generator,
        workers: Workers,
    ):
        self.target, self.anchor, self.rng, self.workers = target, anchor, rng, workers
        self.chain = GibbsChain(posterior, rng, workers.tick, depth)

    def _noise_sums(self, row: Floats, seed: int) -> Floats:
        """Each regime's weight and sum of squares, on a path that the same seed will draw again."""
        self.chain.rng = np.random.default_rng(seed)
        self.chain.move_to(row)
        measure_noise(self.target, self.chain.state, self.chain.work)
        self.workers.tick()
        return self.chain.work.products.gram[:, [0, -1], [0, -1]].T

    def first_stage(self, rows: Floats, count: int, beside: Floats) -> tuple[float, list[Particle]]:
        """The precisions' ordinate, averaged over every relabelling of every draw.

        `beside` is each draw's log ordinate of what is fixed together with them.
        """
        prior, state, wanted = self.target.prior, self.chain.state, self.anchor.theta.precision
        shared, m = self.target.layout.noise.max() == 0, len(wanted)
        orders = np.array(list(permutations(range(m))))
        seeds = self.rng.integers(2**62, size=len(rows)).tolist()
        sums = np.stack(list(map(self._noise_sums, rows, seeds)), axis=1)[:, :, None]
        counts, squares = sums.sum(axis=-1, keepdims=True) if shared else sums
        shape, rate = prior.precision_shape + counts / 2, prior.precision_rate + squares / 2
        tables = (shape - 1) * np.log(wanted[:, None]) - rate * wanted[:, None]
        tables += shape * np.log(rate) - gammaln(shape)

        def terms(k: int) -> Floats:
            if shared:
                return np.full(len(orders), tables[k, 0, 0])
            return tables[k, range(m), orders].sum(axis=1)

        weights = beside + np.array([np.logaddexp.reduce(terms(k)) for k in range(len(rows))])
        particles = []
        for k in self._resample(weights, count):
            self._noise_sums(rows[k], seeds[k])
            order = orders[self.rng.choice(len(orders), p=softmax(terms(k)))]
            state.theta.transition[:] = state.theta.transition[:, order]
            for part in (*state.theta, state.unbounded):
                part[:] = part[order]
            particles.append(Particle(state.vector.copy(), np.argsort(order)[state.regimes]))
        return logsumexp(weights) - math.log(len(rows) * len(orders)), particles

    def _resample(self, log_weights: Floats, count: int) -> np.ndarray:
        edges = np.cumsum(softmax(log_weights))[:-1]
        return np.searchsorted(edges, (np.arange(count) + self.rng.random()) / count)

    def _fix(self, stage: Stage) -> None:
        state, anchor, layout = self.chain.state, self.anchor, stage.layout
        held_ar = layout.slot[:, -1] < 0
        for current, fixed, held in (
            (state.theta.coefficients, anchor.theta.coefficients, layout.slot < 0),
            (state.theta.seasonal, anchor.theta.seasonal, layout.profile < 0),
            (state.theta.precision, anchor.theta.precision, layout.noise < 0),
            (state.theta.transition, anchor.theta.transition, not layout.transition_free),
            (state.theta.initial, anchor.theta.initial, not layout.transition_free),
            (state.unbounded, anchor.unbounded, held_ar),
        ):
            current[held] = fixed[held]

    def later_stage(
        self, before: Stage, stage: Stage, after: Stage, particles: list[Particle]
    ) -> tuple[float, list[Particle]]:
        """Hold `stage`: its chance of leaving, and the next one's density of arriving."""
        state, period = self.chain.state, self.target.period
        target = self.target._replace(layout=stage.layout)
        work = self.chain.work._replace(system=empty_system(stage.layout, period))
        behind = Neighbour(
            stage.kind, stage.regime, before.layout, empty_system(before.layout, period)
        )
        ahead = Neighbour(
            after.kind, after.regime, after.layout, empty_system(after.layout, period)
        )
        spare = empty_products(len(stage.layout.slot), stage.layout.slot.shape[1], period)
        sums, kept = [], []
        for particle in particles:
            state.vector[:], state.regimes[:] = particle
            self._fix(stage)
            measure_noise(target, state, work)
            kept.append(Particle(state.vector.copy(), state.regimes.copy()))
            arguments = (self.anchor, behind, ahead, spare, _RUN_LENGTH, self.rng, kept[-1])
            sums.append(reduced_run(target, state, work, *arguments))
            self.workers.tick(_RUN_LENGTH)
        left, arrived = np.array(sums).T
        chosen = self._resample(arrived, len(kept))
        return logsumexp(arrived) - logsumexp(left), [kept[k] for k in chosen]


def chib_jeliazkov(
    posterior: AutoregressiveTarget,
    rows: Floats,
    depth: int,
    sweeps: int,
    rounds: int,
    rng: np.random.Generator,
    workers: Workers,
) -> tuple[float, float]:
    """The log marginal likelihood and its standard error, from (chains, draws, parameters).

    Each stage gets `sweeps` sweeps, and as many again for up to `rounds` while the error is large.
    """
    target = posterior.constants
    most = deepest(np.diff(target.design.edges).max(), posterior.transitions.regimes, FULL_BUDGET)
    exact = GibbsChain(posterior, rng, workers.tick, most)
    row, state = choose_anchor(posterior, np.concatenate(rows), exact), exact.state
    exact.parameters[:] = row
    pacf = np.tanh(state.unbounded / 2)
    slopes = np.array([ar_slope(row) for row in pacf])
    anchor = Anchor(state.theta, state.unbounded, np.ascontiguousarray(slopes))
    height = (exact.log_likelihood(row[None]) + posterior.log_prior(row[None]))[0]
    shrinkage = posterior.shrinkage

    def shrunk(draws: Floats) -> Floats:
        return posterior.coefficients(posterior.split(draws))

    if shrinkage:  # its strengths join the anchor, so that the later stages have a normal prior
        strengths, precision = (
            shrinkage.mean_strengths(shrunk(row)),
            target.prior.linear.precision.copy(),
        )
        precision[: len(shrinkage.columns)] = shrinkage.precision(strengths, exact.precision)
        height += shrinkage.log_ordinate(strengths, shrunk(row))
        target = target.with_precision(precision)
    stages = plan_stages(target)
    end = [] if stages[-1].layout.transition_free else [Stage(NOTHING, 0, stages[-1].layout)]
    steps = list(zip([stages[0], *stages], stages, stages[1:] + end, strict=False))
    parts = [part for chain in stretches(rows) for part in chain]
    count = max(1, round(sweeps / (_RUN_LENGTH * len(parts))))

    def estimate(job: tuple[Floats, np.random.Generator]) -> float:
        estimator = _Estimator(posterior, target, anchor, depth, job[1], workers)
        draws = job[0][spaced(len(job[0]), count * _RUN_LENGTH)]
        beside = shrinkage.log_ordinate(strengths, shrunk(draws)) if shrinkage else np.zeros(1)
        total, particles = estimator.first_stage(draws, count, beside)
        for step in steps:
            term, particles = estimator.later_stage(*step, particles)
            total += term
        return total + log_linear_kernel(target, state.theta)

    done = []
    for _ in range(rounds):
        workers.begin("reduced runs", (len(steps) + 1) * len(parts) * count * _RUN_LENGTH)
        done.append(workers.map(estimate, zip(parts, rng.spawn(len(parts)), strict=True)))
        ordinates = logsumexp(done, axis=0) - math.log(len(done))
        error = relative_error(softmax(ordinates).reshape(len(rows), -1))
        if error <= _GOOD_ERROR:
            break
    return height - (logsumexp(ordinates) - math.log(len(ordinates))), error
