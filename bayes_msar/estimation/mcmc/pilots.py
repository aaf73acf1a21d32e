"""What a short run tells of the mode that it is in: where that lies, and how much it weighs."""

from dataclasses import dataclass
from typing import TypeVar

import numpy as np

from bayes_msar.estimation.mcmc import tuning
from bayes_msar.estimation.mcmc.coordinates import Coordinates
from bayes_msar.estimation.mcmc.mass import bridged_mass
from bayes_msar.estimation.mcmc.mixture import Component, Mixture, fit_component
from bayes_msar.estimation.mcmc.pivot import Pivot, find_pivot
from bayes_msar.model.parts.declarations import spaced
from bayes_msar.model.parts.target import Chain
from bayes_msar.numerics.compiled import Floats


@dataclass(frozen=True, eq=False)
class Pilot:
    """What one run saw of a mode."""

    parameters: Floats  # where it ended
    pivot: Pivot
    log_mass: float  # a few nats too low, and seldom too high
    doubt: float  # how much more it may be, as a Gaussian fits an empty or a tied regime badly

    def within(self, nats: float, best: "Pilot") -> bool:
        return self.log_mass + self.doubt >= best.log_mass - nats

    def distance(self, other: "Pilot") -> float:
        return self.pivot.distance(other.pivot)


@dataclass(frozen=True, eq=False)
class Mode(Pilot):
    component: Component  # too large to keep for every pilot


Seen = TypeVar("Seen", bound=Pilot)


def distinct(runs: list[Seen], apart: float, within: float = np.inf) -> list[Seen]:
    """One run from each mode that may come `within` some nats of the best, the heaviest first."""
    best, *others = sorted(runs, key=lambda run: -run.log_mass)
    found = [best]
    for run in others:
        if run.within(within, best) and all(run.distance(mode) > apart for mode in found):
            found.append(run)
    return found


def heavy(modes: list[Mode]) -> list[int]:
    """The places of those that may hold a few percent of the first one's mass."""
    return [k for k, mode in enumerate(modes) if mode.within(tuning.HEAVY, modes[0])]


def unreached(coordinates: Coordinates, modes: list[Mode], rows: Floats) -> int:
    """How many heavy modes these draws hardly visit. A stray visit says nothing of a weight."""
    if len(modes) < 2:
        return 0
    known = Mixture(coordinates, [mode.component for mode in modes], np.ones(len(modes)))
    nearest = known.terms(rows[spaced(len(rows), 2000)]).argmax(axis=0)
    inside = nearest == np.array(heavy(modes))[:, None]
    visits = (inside & ~np.roll(inside, 1, axis=1)).sum(axis=1)
    return int(((visits < tuning.FEWEST_VISITS) & (inside.mean(axis=1) < tuning.EVIDENT)).sum())


def _weigh(coordinates: Coordinates, chain: Chain, rows: Floats, proposals: int) -> Mode:
    gaussian = fit_component(coordinates, rows)
    alone = Mixture(coordinates, [gaussian], np.ones(1))
    posterior_weights = alone.log_weights(rows[spaced(len(rows), proposals // 2)], chain)
    log_mass = bridged_mass(posterior_weights, alone.propose(proposals, chain)[1])
    # The mean weight is too high, by several times what the bridge is too low.
    doubt = (posterior_weights.mean() - log_mass) / 4 if np.isfinite(log_mass) else 0.0
    return Mode(rows[-1], gaussian.pivot, log_mass, max(doubt, 0.0), gaussian)


def watch(coordinates: Coordinates, chain: Chain) -> Pilot:
    rows = chain.run(tuning.WATCH, 1)
    if len(coordinates.owner) <= tuning.MOST_COORDINATES:
        mode = _weigh(coordinates, chain, rows, 16)
        return Pilot(rows[-1], mode.pivot, mode.log_mass, mode.doubt)
    # Height times spread ranks the pilots more crudely, but needs no covariance.
    table = coordinates.table(rows)
    pivot = find_pivot(
        traits := coordinates.traits(table), coordinates.target.transitions.symmetries
    )
    spread = coordinates.flatten(table, pivot.order(traits)).std(axis=0)
    height = coordinates.log_density(rows[::5], chain).mean()
    return Pilot(rows[-1], pivot, height + np.log(spread + 1e-300).sum(), tuning.ROUGH)


def measure_mode(coordinates: Coordinates, chain: Chain, sweeps: int = tuning.MEASURE) -> Mode:
    """A run that moves on to another mode fits neither, so a rough one is given a second try."""
    tries: list[Mode] = []
    for _ in range(2):
        tries.append(_weigh(coordinates, chain, chain.run(sweeps // 2, 2), 80))
        if tries[-1].doubt < tuning.ROUGH and np.isfinite(tries[-1].log_mass):
            break
    return max(tries, key=lambda mode: mode.log_mass)
