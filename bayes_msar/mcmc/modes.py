"""Find the posterior's separate modes with short pilot chains."""

from dataclasses import dataclass, replace
from itertools import product

import numpy as np

from bayes_msar.compiled import Flags, Floats
from bayes_msar.em.iterate import begin
from bayes_msar.em.search import distinct_modes
from bayes_msar.em.starts import block_scores, from_membership, grown_starts
from bayes_msar.mcmc.coordinates import Coordinates
from bayes_msar.mcmc.mixture import Component, Mixture, fit_component
from bayes_msar.mcmc.pivot import Pivot, find_pivot
from bayes_msar.parts.blocks import Values, reorder
from bayes_msar.parts.target import Chain, Target
from bayes_msar.threads import Workers

_SETTLE, _WATCH = 60, 100  # a pilot's sweeps before and while it measures
_FEWEST_TIES = 10
_APART = 2.0  # sds between two pilots in different modes
_CONTENDER = 25.0  # how far a pilot's rough log mass may trail the best
_MEASURING_DRAWS = 600
_NEGLIGIBLE = 12.0  # nats of mass behind the best mode


@dataclass(frozen=True, eq=False)
class Pilot:
    parameters: Floats  # where it ended
    pivot: Pivot
    log_mass: float  # good to a few nats
    doubt: float = 0.0  # how much more it may well be


@dataclass(frozen=True, eq=False)
class Mode:
    component: Component
    parameters: Floats
    log_mass: float  # too high, by as much as the mode is not Gaussian
    sure_mass: float  # and what it can be held to against other modes


class ModeSearch:
    def __init__(self, target: Target, rng: np.random.Generator, workers: Workers) -> None:
        self.target, self.rng, self.workers = target, rng, workers
        self.coordinates = Coordinates(target)
        self.pilots: list[Pilot] = []
        self.searched = False
        self._consensus = 0.0  # the share of EM starts that reached the best maximum

    def _chain(self, rng: np.random.Generator) -> Chain:
        return self.target.new_chain(rng, lambda _: self.workers.tick(0))

    def _report(self, chain: Chain) -> Pilot:
        chain.run(1, _SETTLE, relax=False)
        rows = chain.run(_WATCH, 1)
        table = self.coordinates.table(rows)
        traits = self.coordinates.traits(table)
        pivot = find_pivot(traits, self.target.chain.symmetries)
        spread = self.coordinates.flatten(table, pivot.order(traits)).std(axis=0)
        height = self.coordinates.log_density(rows[::5], chain).mean()
        self.workers.tick()
        return Pilot(rows[-1], pivot, height + np.log(spread + 1e-300).sum())

    def _from_maximum(self, job: tuple[Values, np.random.Generator]) -> Pilot:
        chain = self._chain(job[1])
        chain.start_near(job[0])
        return self._report(chain)

    def _rearranged(self, job: tuple[Pilot, np.random.Generator]) -> Pilot:
        """Leave a mode by heat, or by merging two regimes and splitting one."""
        pilot, rng = job
        chain, m = self._chain(rng), self.coordinates.regimes
        chain.move_to(pilot.parameters)
        if rng.random() < 0.25:
            chain.anneal(rng.uniform(0.3, 0.7), 2 * _WATCH)
            return self._report(chain)
        problem = self.target.problem()
        smoothed = problem.expect(self.target.to_values(chain.parameters)).smoothed
        members = reorder(smoothed.T, rng.permutation(m)).T
        members[:, 0] += members[:, -1]
        starts = grown_starts(problem, members[:, :-1], self._scores, rng)
        for _ in range(rng.integers(6 * (m - 1))):
            next(starts)
        chain.start_near(begin(problem, next(starts), 10, 0.1).values)
        return self._report(chain)

    def _on_ties(self, job: tuple[Floats, Flags, int, np.random.Generator]) -> Pilot:
        """Give one regime the tied blocks and no others."""
        smoothed, tied, regime, rng = job
        members, chain = smoothed + 1e-6, self._chain(rng)
        members[:, regime], members[tied] = 0.0, np.eye(members.shape[1])[regime]
        problem = self.target.problem()
        chain.start_near(from_membership(problem, members / members.sum(axis=1)[:, None], rng))
        return self._report(chain)

    def _try_ties(self) -> None:
        """A regime on a stuck value or a monitor's floor may outweigh any other mode by hundreds
        of nats. It is too narrow for a chain to come upon, and EM sets it aside as collapsed."""
        regimes = self.coordinates.regimes
        if regimes == 1 or not (problem := self.target.problem()).noise_switches:
            return
        level = np.where(problem.seen > 0, problem.features()[:, 0], np.nan)
        repeats = np.r_[False, level[1:] == level[:-1]]
        if repeats.sum() < _FEWEST_TIES:
            return
        values, counts = np.unique(level[repeats], return_counts=True)
        smoothed = problem.expect(self.target.to_values(self.pilots[0].parameters)).smoothed
        kinds = product((repeats, level == values[counts.argmax()]), range(regimes))
        streams = self.rng.spawn(2 * regimes)
        jobs = [(smoothed, tied, k, rng) for (tied, k), rng in zip(kinds, streams, strict=True)]
        self.workers.begin("pilot runs on ties", len(jobs))
        plain, pilots = self.pilots[0], self.workers.map(self._on_ties, jobs)
        best, *others = sorted(pilots, key=lambda own: -own.log_mass)
        if best.log_mass > plain.log_mass - 2 * _CONTENDER:
            # A mode on ties is a long, thin ridge. Its rough mass is too low until a pilot has
            # spread along it, and then far too high, so it must not rule out either kind.
            self.pilots[0], best = replace(plain, doubt=np.inf), replace(best, doubt=_CONTENDER)
            least = plain.log_mass - _CONTENDER
            self._add([best, *(own for own in others if own.log_mass > least)])

    def _add(self, pilots: list[Pilot]) -> None:
        self.pilots = sorted(self.pilots + pilots, key=lambda pilot: -pilot.log_mass)

    def from_em(self) -> None:
        """Send a pilot from each of the best maxima that EM finds."""
        self.workers.begin("EM starts", 0)
        starts = 16 if self.target.chain.nests else 64  # a pattern multiplies the modes
        runs, self._consensus = distinct_modes(
            self.target.problem(), starts, int(self.rng.integers(2**32))
        )
        del runs[8:]
        self.workers.begin("pilot runs", len(runs))
        jobs = zip((run.values for run in runs), self.rng.spawn(len(runs)), strict=True)
        self._add(self.workers.map(self._from_maximum, jobs))
        self._try_ties()

    def looks_easy(self) -> bool:
        """Whether most starts agree on one mode. Pilots alone may agree and still miss the best."""
        needed = 1 / 2 if len(self.modes()) == 1 else 2 / 3
        return self._consensus >= needed and len(self.contenders()) == 1

    def in_best_mode(self) -> list[Pilot]:
        return [own for own in self.pilots if own.pivot.distance(self.pilots[0].pivot) <= _APART]

    def search(self) -> None:
        """Rearrange the best modes until two rounds in a row find no better one."""
        self._scores, self.searched = block_scores(self.target.problem()), True
        count, quiet = 6 * self.coordinates.regimes, 0
        for _ in range(6):
            self.workers.begin("searching for modes", count)
            known = self.modes()
            parents = [known[k % min(3, len(known))] for k in range(count)]
            jobs = zip(parents, self.rng.spawn(count), strict=True)
            self._add(self.workers.map(self._rearranged, jobs))
            best = self.pilots[0]
            better = best.log_mass > known[0].log_mass + 2
            quiet = 0 if better and best.pivot.distance(known[0].pivot) > _APART else quiet + 1
            if quiet == 2:
                return

    def modes(self, within: float = np.inf) -> list[Pilot]:
        """One pilot from each mode, the heaviest first."""
        found: list[Pilot] = []
        for pilot in self.pilots:
            apart = all(pilot.pivot.distance(other.pivot) > _APART for other in found)
            if not found or (apart and pilot.log_mass + pilot.doubt > found[0].log_mass - within):
                found.append(pilot)
        return found

    def contenders(self) -> list[Pilot]:
        found = self.modes(_CONTENDER)
        return found[:8] + [pilot for pilot in found[8:] if pilot.doubt]

    def _measure(self, job: tuple[Floats, np.random.Generator]) -> Mode:
        coordinates = self.coordinates
        chain = self.target.new_chain(job[1], self.workers.tick, depth=2)
        chain.move_to(job[0])
        rows = chain.run(_MEASURING_DRAWS, 2)
        alone = Mixture(coordinates, [fit_component(coordinates, rows)], np.ones(1))
        drawn, valid = alone.draw(len(rows) // 10, job[1])
        own, proposed = (
            coordinates.log_density(some, chain) - alone.log_density(some)
            for some in (rows[::10], drawn)
        )
        # Importance sampling errs the other way. Its estimate is seldom far too high.
        low = np.logaddexp.reduce(proposed[valid]) - np.log(len(drawn))
        return Mode(alone.components[0], rows[-1], own.mean(), min(own.mean(), low + _NEGLIGIBLE))

    def measure(self, starts: list[Floats], rng: np.random.Generator) -> list[Mode]:
        """Learn each mode's shape from a longer run, and drop those without real mass."""
        self.workers.begin("measuring modes", 2 * _MEASURING_DRAWS * len(starts))
        modes = self.workers.map(self._measure, zip(starts, rng.spawn(len(starts)), strict=True))
        kept: list[Mode] = []
        least = max(mode.sure_mass for mode in modes) - _NEGLIGIBLE
        for mode in sorted(modes, key=lambda mode: -mode.log_mass):
            apart = all(mode.component.pivot.distance(k.component.pivot) > 0.7 for k in kept)
            if not kept or (apart and mode.log_mass > least):
                kept.append(mode)
        return kept
