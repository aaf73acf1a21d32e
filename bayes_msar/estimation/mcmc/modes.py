"""Find the posterior's separate modes with short pilot chains."""

from itertools import cycle, product

import numpy as np

from bayes_msar.estimation.em.iterate import begin
from bayes_msar.estimation.em.search import distinct_modes
from bayes_msar.estimation.em.starts import block_scores, from_membership, split_start
from bayes_msar.estimation.mcmc import tuning
from bayes_msar.estimation.mcmc.coordinates import Coordinates
from bayes_msar.estimation.mcmc.pilots import Mode, Pilot, distinct, measure_mode, watch
from bayes_msar.estimation.mcmc.pivot import find_pivot
from bayes_msar.model.parts.declarations import Values, reorder
from bayes_msar.model.parts.target import Chain, Target
from bayes_msar.numerics.compiled import Flags, Floats
from bayes_msar.numerics.threads import Workers


class ModeSearch:
    def __init__(
        self, target: Target, rng: np.random.Generator, workers: Workers, cheap: bool = False
    ) -> None:
        """`cheap` is whether a likelihood costs far less than a sweep."""
        self.target, self.rng, self.workers, self.cheap = target, rng, workers, cheap
        self._sweeps = tuning.CHEAP_MEASURE if cheap else tuning.MEASURE
        self.coordinates = Coordinates(target)
        self.pilots: list[Pilot] = []  # the heaviest first
        self.searched = False
        self._leading: list[Pilot] = []  # the modes that the search sets out from
        self._starts_agree = False

    def _chain(self, rng: np.random.Generator) -> Chain:
        return self.target.new_chain(rng, self.workers.spend, tuning.PILOT_DEPTH)

    def _report(self, chain: Chain) -> Pilot | None:
        """A pilot that settles in one of the best known modes has no more to tell."""
        chain.run(1, tuning.SETTLE // 2, relax=False)
        rows = chain.run(tuning.SETTLE // 2, 1, relax=False)
        self.workers.tick()
        if self.pilots and not np.isfinite(rows[:, :-1]).all():  # a wild start must not end the fit
            return None
        traits = self.coordinates.traits(self.coordinates.table(rows))
        for known in self._leading:
            pivot = find_pivot(traits, known.pivot.symmetries, known.pivot)
            if pivot.distance(known.pivot, strict=True) < tuning.APART:
                return None
        return watch(self.coordinates, chain)

    def _from_maximum(self, job: tuple[Values, np.random.Generator]) -> Pilot | None:
        chain = self._chain(job[1])
        chain.start_near(job[0])
        return self._report(chain)

    def _rearranged(self, job: tuple[Pilot, np.random.Generator]) -> Pilot | None:
        """Leave a mode by merging two regimes and splitting one."""
        pilot, rng = job
        chain, m = self._chain(rng), self.coordinates.regimes
        problem = self.target.problem()
        smoothed = problem.expect(self.target.to_values(pilot.parameters)).smoothed
        members = reorder(smoothed.T, rng.permutation(m)).T
        members[:, 0] += members[:, -1]
        turn = int(rng.integers(6 * (m - 1)))
        start = split_start(problem, members[:, :-1], self._scores, turn, rng)
        chain.start_near(begin(problem, start, 10, 0.1).values)
        return self._report(chain)

    def _on_ties(self, job: tuple[Floats, Flags, int, np.random.Generator]) -> Pilot | None:
        """Give one regime the tied blocks and no others."""
        smoothed, tied, regime, rng = job
        members, chain = smoothed + 1e-6, self._chain(rng)
        members[:, regime], members[tied] = 0.0, np.eye(members.shape[1])[regime]
        members /= members.sum(axis=1)[:, None]
        # Even a thousandth of the other blocks would outweigh tied ones, and set the AR terms.
        chain.start_near(from_membership(self.target.problem(), members, rng, blur=1e-8))
        return self._report(chain)

    def _try_ties(self) -> None:
        """A regime on a stuck value or a monitor's floor may outweigh any other mode by hundreds
        of nats. It is too narrow for a chain to come upon, and EM sets it aside as collapsed."""
        regimes = self.coordinates.regimes
        if regimes == 1 or not (problem := self.target.problem()).noise_switches:
            return
        if np.isinf(problem.widths(self.target.to_values(self.pilots[0].parameters))).all():
            return  # counts, whose regimes cannot collapse
        level = np.where(problem.seen > 0, problem.features()[:, 0], np.nan)
        repeats = np.r_[False, level[1:] == level[:-1]]
        if repeats.sum() < tuning.FEWEST_TIES:
            return
        values, counts = np.unique(level[repeats], return_counts=True)
        smoothed = problem.expect(self.target.to_values(self.pilots[0].parameters)).smoothed
        kinds = product((repeats, level == values[counts.argmax()]), range(regimes))
        streams = self.rng.spawn(2 * regimes)
        jobs = [(smoothed, tied, k, rng) for (tied, k), rng in zip(kinds, streams, strict=True)]
        self.workers.begin("pilot runs on ties", len(jobs))
        self._add(self.workers.map(self._on_ties, jobs))

    def _add(self, reports: list[Pilot | None]) -> list[Pilot]:
        pilots = [report for report in reports if report]
        self.pilots = sorted(self.pilots + pilots, key=lambda pilot: -pilot.log_mass)
        return pilots

    def from_em(self) -> None:
        """Send a pilot from each of the best maxima that EM finds."""
        self.workers.begin("EM starts", 0)
        starts = tuning.EM_STARTS if self.target.transitions.nests else tuning.PATTERNED_EM_STARTS
        runs, consensus = distinct_modes(
            self.target.problem(), starts, int(self.rng.integers(2**32))
        )
        del runs[tuning.MOST_MAXIMA :]
        self.workers.begin("pilot runs", len(runs))
        jobs = zip((run.values for run in runs), self.rng.spawn(len(runs)), strict=True)
        self._add(self.workers.map(self._from_maximum, jobs))
        if further := self.target.further_starts(self.pilots[0].parameters, self.rng):
            jobs = zip(iter(further), self.rng.spawn(len(further)), strict=True)
            self._add(self.workers.map(self._from_maximum, jobs))
        enough = tuning.AGREEING if len(self.modes()) == 1 else tuning.AGREEING_AMONG_SEVERAL
        self._starts_agree = consensus >= enough
        self._try_ties()

    def prefers_ties(self, start: Values) -> bool:
        """Whether a regime on tied values outweighs the mode at this start."""
        first = self._add([self._from_maximum((start, self.rng.spawn(1)[0]))])[0]
        self._try_ties()
        widths = self.target.problem().widths(self.target.to_values(self.pilots[0].parameters))
        return self.pilots[0] is not first and widths.min() < tuning.NARROW * widths.max()

    def looks_easy(self) -> bool:
        """Whether most starts agree on one mode. Pilots alone may agree and still miss the best."""
        return self._starts_agree and len(self.contenders()) == 1

    def in_best_mode(self) -> list[Pilot]:
        return [other for other in self.pilots if other.distance(self.pilots[0]) <= tuning.APART]

    def search(self) -> None:
        """Rearrange the best modes until two rounds in a row find no new one about as heavy."""
        if self.coordinates.regimes == 1:
            return
        self._scores, self.searched = block_scores(self.target.problem()), True
        count, quiet = tuning.PILOTS_A_REGIME * self.coordinates.regimes, 0
        for _ in range(tuning.MOST_ROUNDS):
            self.workers.begin("searching for modes", count)
            known = self.modes()
            self._leading = known[: tuning.LEADING]
            jobs = zip(cycle(self._leading), self.rng.spawn(count))
            pilots = self._add(self.workers.map(self._rearranged, jobs))
            found = [
                other for other in pilots if other.log_mass > known[0].log_mass - tuning.AS_HEAVY
            ]
            rivals = [mode for mode in known if mode.log_mass > known[0].log_mass - tuning.RIVAL]
            new = any(all(mode.distance(old) > tuning.APART for old in rivals) for mode in found)
            quiet = 0 if new else quiet + 1
            if quiet == tuning.QUIET_ROUNDS or self.cheap:  # such short pilots never look alike
                return

    def modes(self) -> list[Pilot]:
        return distinct(self.pilots, tuning.APART)

    def contenders(self) -> list[Pilot]:
        return distinct(self.pilots, tuning.APART, tuning.CONTENDER)[
            : 2 * self.coordinates.regimes + 2
        ]

    def _measure(self, job: tuple[Floats, np.random.Generator]) -> Mode:
        chain = self.target.new_chain(job[1], self.workers.tick, tuning.PILOT_DEPTH)
        chain.move_to(job[0])
        return measure_mode(self.coordinates, chain, self._sweeps)

    def measure(self, starts: list[Floats], rng: np.random.Generator) -> list[Mode]:
        """Learn each mode's shape from a longer run, and drop those without real mass."""
        self.workers.begin("measuring modes", self._sweeps * len(starts))
        jobs = zip(starts, rng.spawn(len(starts)), strict=True)
        return distinct(
            self.workers.map(self._measure, jobs), tuning.MEASURED_APART, tuning.NEGLIGIBLE
        )
