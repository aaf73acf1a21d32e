"""Sampling under a prior that says what each regime is, for any emission.

An emission's sweep needs the usual prior. So each chain has a companion that sweeps under that, and
the two offer to exchange their states, as in parallel tempering. Where the data outweigh the
statements, exchanges are taken and bring the sweep's mixing along. Where they do not, the model is
mostly small, and steps on the observed-data likelihood and then the jumps do the work.
"""

from collections.abc import Mapping

import numpy as np

from bayes_msar.estimation.mcmc import tuning
from bayes_msar.estimation.mcmc.coordinates import Coordinates
from bayes_msar.model.parts.declarations import Values
from bayes_msar.model.parts.problem import Problem
from bayes_msar.model.parts.stated import StatedPrior, says_anything
from bayes_msar.model.parts.target import Chain, Scalar, Target, Tick, Update
from bayes_msar.numerics.compiled import Floats
from bayes_msar.numerics.threads import Workers


def as_stated(usual: Target) -> Target:
    """The posterior under all that its prior says."""
    stated = StatedPrior(usual)
    return StatedTarget(stated) if says_anything(usual.prior) else usual


class StatedTarget(Target):
    """It has the rows and the likelihood of the `usual` target."""

    def __init__(self, stated: StatedPrior) -> None:
        self.stated, self.usual = stated, (usual := stated.target)
        super().__init__(usual.transitions, usual.prior, usual.emitted)
        self.layout, self.size = usual.layout, usual.size
        self.scaling, self.steps = usual.scaling, usual.steps
        sweeps = tuning.COMPANION_SWEEPS + tuning.GRID
        self.step_cost = sweeps * usual.step_cost + tuning.PYTHON_JUMP / usual.steps

    def log_prior(self, rows: Floats) -> Floats:
        with np.errstate(all="ignore"):
            return self.stated.log_density(rows)

    def new_chain(self, rng: np.random.Generator, tick: Tick, depth: int = 1) -> Chain:
        return StatedChain(self, rng, tick, depth)

    def further_starts(self, row: Floats, rng: np.random.Generator) -> list[Values]:
        """EM knows no prior. So give every regime the commonest one's values, and then its own."""
        rows = np.tile(row[: self.size], (tuning.STATED_STARTS, 1))
        views, weights = self.split(rows), self.stated.dirichlet
        for parameter in self.emitted:
            views[parameter.name][:] = views[parameter.name][0, views["initial"][0].argmax()]
        views["transition"][:] = weights / weights.sum(axis=1, keepdims=True)
        self.complete(rows)
        rows = self.stated.with_values(
            rows, lambda s, old: s.law.ppf(rng.uniform(0.2, 0.8, old.shape))
        )
        return list(map(self.to_values, rows))

    def split(self, rows: Floats) -> Values:
        return self.usual.split(rows)

    def complete(self, rows: Floats) -> None:
        self.usual.complete(rows)

    def to_values(self, rows: Floats) -> Values:
        return self.usual.to_values(rows)

    def to_rows(self, stack: Values) -> Floats:
        return self.usual.to_rows(stack)

    def log_densities(self, views: Values) -> Values:
        return self.usual.log_densities(views)

    def draw_emission(self, count: int, rng: np.random.Generator) -> Values:
        return self.usual.draw_emission(count, rng)

    @property
    def scalars(self) -> Mapping[str, Scalar]:
        return self.usual.scalars

    def problem(self) -> Problem:
        return self.usual.problem()

    def sufficient_depth(self, rows: Floats) -> tuple[int, float]:
        return self.usual.sufficient_depth(rows)

    def correction(
        self, rows: Floats, depth: int, rng: np.random.Generator, workers: Workers
    ) -> tuple[float, float]:
        return self.usual.correction(rows, depth, rng, workers)


class StatedChain(Chain):
    """`held` has this chain's state, and never sweeps. `companion` does."""

    likelihood_cost = 1 / (tuning.COMPANION_SWEEPS + tuning.GRID)

    def __init__(
        self, target: StatedTarget, rng: np.random.Generator, tick: Tick, depth: int
    ) -> None:
        super().__init__(target, rng, tick)
        self.target, self.coordinates = target, Coordinates(target)
        self.held, self.companion = (target.usual.new_chain(rng, tick, depth) for _ in range(2))
        self.tallies = {"exchange": np.zeros(2), "grid": np.zeros(2)}

    @property
    def updates(self) -> list[Update]:
        return [self.exchange, self.step_on_grid]

    def exchange(self) -> None:
        """The companion sweeps. The two then change places with the chance min(1, w(its state) /
        w(ours)), where w is the stated prior over the usual one. The likelihoods cancel."""
        ends = np.empty((2, self.target.size + 1))
        self.companion.thorough, ends[0, :-1] = self.thorough, self.held.parameters
        self.companion.advance(tuning.COMPANION_SWEEPS, ends[1:])
        with np.errstate(all="ignore"):
            ours, its = self.target.stated.log_ratio(ends)
            taken = bool(-self.rng.standard_exponential() < its - ours)
        self.tallies["exchange"] += taken, 1
        if taken:
            self.held, self.companion = self.companion, self.held

    def step_on_grid(self) -> None:
        """One coordinate, drawn by its posterior density on a grid. The grid's spacing and our
        place on it are random, so it needs no tuning."""
        space, usual, rng, here = (
            self.coordinates,
            self.target.usual,
            self.rng,
            self.held.parameters,
        )
        vector = space.flatten(space.table(here[None]), np.arange(space.regimes)[None])
        place, vectors = rng.integers(tuning.GRID), np.repeat(vector, tuning.GRID, axis=0)
        spacing = np.exp(rng.uniform(*np.log(tuning.SPACINGS)))
        vectors[:, rng.integers(vector.size)] += spacing * (np.arange(tuning.GRID) - place)
        with np.errstate(all="ignore"):
            rows, valid = space.to_rows(vectors)
            if "intercept" in self.target.stated.sampled and rng.random() < 0.5:
                # A user's intercept moves with the other coefficients, so its law would pin them.
                values = usual.as_stated(rows)
                rows = usual.from_stated(
                    values | {"intercept": values["intercept"][[place] * len(rows)]}
                )
            rows[place], valid[place] = here, True
            heights, fits = np.where(valid, space.log_prior(rows), -np.inf), np.zeros(len(rows))
            possible = np.flatnonzero((heights > -np.inf) | (np.arange(len(rows)) == place))
            fits[possible] = self.log_likelihood(rows[possible])
            chosen = int(np.fmax(heights + fits + rng.gumbel(size=len(rows)), -np.inf).argmax())
        self.held.redraw_latent(1)
        taken = chosen != place and chosen in possible and self.held.jump_to(rows[chosen])
        self.tallies["grid"] += taken, 1
        self.completed_log_likelihood = fits[chosen if taken else place]

    def store(self) -> None:
        self.parameters[:] = self.held.parameters

    def start_near(self, values: Values) -> None:
        self.companion.start_near(values)
        self.move_to(self.target.stated.nearest_inside(self.companion.parameters))

    def move_to(self, row: Floats) -> None:
        self.held.move_to(row)
        self.companion.move_to(row)
        self.store()

    def jump_to(self, row: Floats) -> bool:
        taken = self.held.jump_to(row)
        self.store()
        return taken

    def log_likelihood(self, rows: Floats) -> Floats:
        return self.held.log_likelihood(rows)

    def use_depth(self, depth: int) -> None:
        self.held.use_depth(depth)
        self.companion.use_depth(depth)
