"""Find the posterior's separate modes with short scouting chains."""

from collections.abc import Collection
from dataclasses import dataclass

import numpy as np

from bayes_msar.autoregression.design import Point
from bayes_msar.compiled import Floats
from bayes_msar.em.autoregressive import AutoregressiveProblem
from bayes_msar.em.iterate import begin
from bayes_msar.em.search import distinct_modes
from bayes_msar.em.starts import block_scores, grown_starts
from bayes_msar.mcmc.chain import Chain
from bayes_msar.mcmc.density import Coordinates
from bayes_msar.mcmc.mixture import Pivot, find_pivot
from bayes_msar.mcmc.state import Target
from bayes_msar.model.labels import reorder
from bayes_msar.threads import Crew

_SETTLE, _WATCH = 60, 100  # a scout's sweeps before and while it measures
_APART = 2.0  # sds between two scouts in different modes
_CONTENDER = 25.0  # how far a scout's rough log mass may trail the best


@dataclass(frozen=True, eq=False)
class Scout:
    parameters: Floats  # where it ended
    pivot: Pivot
    log_mass: float  # good to a few nats


class Survey:
    def __init__(
        self, target: Target, switching: Collection[str], rng: np.random.Generator, crew: Crew
    ) -> None:
        self.target, self.switching, self.rng, self.crew = target, switching, rng, crew
        self.coordinates = Coordinates(target)
        self.scouts: list[Scout] = []
        self._consensus = 0.0  # the share of EM starts that reached the best maximum

    def _problem(self) -> AutoregressiveProblem:
        target, regimes = self.target, self.coordinates.regimes
        return AutoregressiveProblem(target.design, regimes, target.period, self.switching)

    def _chain(self, rng: np.random.Generator) -> Chain:
        return Chain(self.target, rng, lambda _: self.crew.tick(0))

    def _report(self, chain: Chain) -> Scout:
        chain.run(1, _SETTLE)
        rows = chain.run(_WATCH, 1)
        tables = self.coordinates.tables(rows)
        traits = self.coordinates.traits(*tables)
        pivot = find_pivot(traits)
        spread = self.coordinates.flatten(*tables, pivot.order(traits)).std(axis=0)
        height = self.coordinates.log_density(rows[::5], chain.filter).mean()
        self.crew.tick()
        return Scout(rows[-1], pivot, height + np.log(spread + 1e-300).sum())

    def _from_point(self, job: tuple[Point, np.random.Generator]) -> Scout:
        chain = self._chain(job[1])
        chain.start_near(job[0])
        return self._report(chain)

    def _rearranged(self, job: tuple[Scout, np.random.Generator]) -> Scout:
        """Leave a mode by heat, or by merging two regimes and splitting one."""
        scout, rng = job
        chain, m = self._chain(rng), self.coordinates.regimes
        chain.move_to(scout.parameters)
        if rng.random() < 0.25:
            chain.anneal(rng.uniform(0.3, 0.7), 2 * _WATCH)
            return self._report(chain)
        problem = self._problem()
        members = reorder(problem.expect(chain.state.point).smoothed.T, rng.permutation(m)).T
        members[:, 0] += members[:, -1]
        starts = grown_starts(problem, members[:, :-1], self._scores, rng)
        for _ in range(rng.integers(6 * (m - 1))):
            next(starts)
        chain.start_near(begin(problem, next(starts), 10, 0.1).point)
        return self._report(chain)

    def _add(self, scouts: list[Scout]) -> None:
        self.scouts = sorted(self.scouts + scouts, key=lambda scout: -scout.log_mass)

    def from_em(self) -> None:
        """Send a scout from each of the best maxima that EM finds."""
        self.crew.begin("EM starts", 0)
        runs, self._consensus = distinct_modes(self._problem(), 16, int(self.rng.integers(2**32)))
        del runs[8:]
        self.crew.begin("scouting", len(runs))
        jobs = zip((run.point for run in runs), self.rng.spawn(len(runs)), strict=True)
        self._add(self.crew.map(self._from_point, jobs))

    def looks_easy(self) -> bool:
        """Whether most starts agree on one mode. Scouts alone may agree and still miss the best."""
        needed = 1 / 2 if len(self.modes()) == 1 else 2 / 3
        return self._consensus >= needed and len(self.contenders()) == 1

    def in_best_mode(self) -> list[Scout]:
        return [own for own in self.scouts if own.pivot.distance(self.scouts[0].pivot) <= _APART]

    def search(self) -> None:
        """Rearrange the best modes until two rounds in a row find no better one."""
        self._scores = block_scores(self._problem())
        count, quiet = 6 * self.coordinates.regimes, 0
        for _ in range(6):
            self.crew.begin("searching for modes", count)
            known = self.modes()
            parents = [known[k % min(3, len(known))] for k in range(count)]
            jobs = zip(parents, self.rng.spawn(count), strict=True)
            self._add(self.crew.map(self._rearranged, jobs))
            best = self.scouts[0]
            better = best.log_mass > known[0].log_mass + 2
            quiet = 0 if better and best.pivot.distance(known[0].pivot) > _APART else quiet + 1
            if quiet == 2:
                return

    def modes(self, within: float = np.inf) -> list[Scout]:
        """One scout from each mode, the heaviest first."""
        found: list[Scout] = []
        for scout in self.scouts:
            apart = all(scout.pivot.distance(other.pivot) > _APART for other in found)
            if not found or (apart and scout.log_mass > found[0].log_mass - within):
                found.append(scout)
        return found

    def contenders(self) -> list[Scout]:
        return self.modes(_CONTENDER)[:8]
