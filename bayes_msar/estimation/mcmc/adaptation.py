"""Warm-up: place the chains in the posterior, and choose their kernel. No draw of it is kept."""

import math
from collections.abc import Sequence

import numpy as np

from bayes_msar.estimation.em.search import distinct_modes
from bayes_msar.estimation.mcmc import tuning
from bayes_msar.estimation.mcmc.coordinates import Coordinates
from bayes_msar.estimation.mcmc.diagnostics import Mixing, mixing
from bayes_msar.estimation.mcmc.jumps import is_cheap
from bayes_msar.estimation.mcmc.kernel import Kernel, Plan, jumps_made
from bayes_msar.estimation.mcmc.mixture import Mixture, fit_mixture
from bayes_msar.estimation.mcmc.modes import ModeSearch
from bayes_msar.estimation.mcmc.pilots import Mode, Pilot, heavy, unreached
from bayes_msar.model.parts.declarations import spaced
from bayes_msar.model.parts.target import Target
from bayes_msar.numerics.compiled import Floats
from bayes_msar.numerics.threads import Workers


def _ends(pilots: Sequence[Pilot]) -> list[Floats]:
    return [pilot.parameters for pilot in pilots]


class Adaptation:
    """Afterwards it holds the `chains`, their `kernel` and the `modes` that jumps join."""

    def __init__(
        self, target: Target, plan: Plan, rng: np.random.Generator, workers: Workers
    ) -> None:
        self.target, self.plan, self.workers = target, plan, workers
        searching, self._piloting, *streams = rng.spawn(2 + plan.chains)
        self.chains = [target.new_chain(stream, workers.tick) for stream in streams]
        cheap = is_cheap(self.chains[0], Coordinates(target))
        self.search = ModeSearch(target, searching, workers, cheap)
        self.kernel, self.modes = Kernel(plan.thin or 1), list[Mode]()
        self.learnt = False  # the proposal is fitted to the chains' own draws
        self._may_jump = plan.jumps is not False and (target.transitions.regimes > 1 or cheap)
        self._placed = self._costly = False
        self._taught = np.zeros((0, target.size + 1))
        self._taken = 0.0  # the share of jumps taken in the last round

    def _place(self, starts: list[Floats]) -> None:
        """Chains that must share a start are shaken apart, so that R-hat means something."""

        def place(k: int) -> None:
            self.chains[k].move_to(starts[k % len(starts)])
            if k >= len(starts):
                self.chains[k].anneal(*tuning.SHAKE)

        self._placed = False
        self.workers.map(place, range(len(self.chains)))
        self._placed = True

    def _round(self, draws: int, thin: int) -> Floats:
        """Returns the later three quarters."""
        movers = self.kernel._replace(thin=thin).movers(self.chains) if draws else self.chains
        self.workers.begin("warming up", draws * thin * len(movers))
        rows = np.array(self.workers.map(lambda mover: mover.run(draws, thin), movers))
        self._taken = jumps_made(movers)[1]
        return rows[:, draws // 4 :]

    def _settle_depth(self, rows: Floats) -> None:
        self.kernel = self.kernel._replace(depth=self.target.sufficient_depth(rows)[0])
        self.chains[0].use_depth(self.kernel.depth)
        self._costly = self.chains[0].likelihood_cost > tuning.COSTLY

    def _propose_modes(self, modes: list[Mode], effort: float) -> None:
        weights = np.full(len(modes), 1 / len(modes))
        proposal = Mixture(self.search.coordinates, [mode.component for mode in modes], weights)
        self.kernel = self.kernel._replace(proposal=proposal, effort=effort)

    def _learn(self, rows: Floats, effort: float) -> None:
        """Propose mostly from a mixture fitted to these draws and to earlier ones."""
        self.workers.begin("learning jumps", 0)
        rows = rows[:, spaced(rows.shape[1], max(tuning.MOST_TAUGHT // len(rows), 1))]
        self._taught = np.concatenate([self._taught[::2], *rows])
        most = min(tuning.COMPONENTS[0] + len(self._taught) // 1000, tuning.COMPONENTS[1])
        fitted = fit_mixture(self.search.coordinates, self._taught, most)
        if not self.modes:
            self._settle_depth(rows[:, -1])
        weights = np.r_[[tuning.DEFENSIVE / len(self.modes) for _ in self.modes], fitted.weights]
        components = [mode.component for mode in self.modes] + fitted.components
        if self.search.cheap:  # jumps alone would stick wherever the posterior has a longer tail
            components += [part.with_long_tails() for part in fitted.components]
            weights = np.r_[weights, tuning.LONG_TAILED * fitted.weights]
        self.kernel = self.kernel._replace(
            proposal=Mixture(fitted.coordinates, components, weights / weights.sum()), effort=effort
        )
        self.learnt = True

    def _rounds_of_jumps(self, draws: int) -> Floats:
        """Each round learns from the last, and so visits the posterior more evenly."""
        rows, (usual, most) = self._round(draws, self.kernel.thin), tuning.CHEAP_ROUNDS
        for done in range(1, usual if self.plan.thin else most):
            reliable = self._taken > tuning.RELIABLE
            if reliable and done >= usual:
                break
            self._learn(rows, 0.6 if reliable else 1.0)
            self.kernel = self.kernel._replace(thorough=not reliable)
            rows = self._round(draws, self.kernel.thin)
        return rows

    def _warm_up_with_jumps(self, modes: list[Mode]) -> Floats:
        plan, thin, self.modes = self.plan, self.kernel.thin, modes
        self._settle_depth(np.array(_ends(modes)))
        effort = tuning.COSTLY_EFFORT if self._costly and not plan.jumps else 1.0
        self.kernel = self.kernel._replace(thorough=True)
        self._propose_modes(modes, effort if self.search.cheap else effort / 2)
        # A chain could stay long in a light mode, which jumps reach as often as it deserves.
        self._place([modes[k].parameters for k in heavy(modes)])
        each = plan.warmup // tuning.CHEAP_ROUNDS[0]
        staged = self.search.cheap and each * plan.chains >= tuning.FEWEST_TAUGHT
        rows = self._rounds_of_jumps(each) if staged else self._round(plan.warmup, thin)
        if not staged and rows[..., 0].size < tuning.FEWEST_TAUGHT:
            return rows
        if self._costly and len(modes) == 1 and not plan.jumps:
            self.kernel = self.kernel._replace(proposal=None)
        else:
            self.teach(rows, effort)
        return rows

    def teach(self, rows: Floats, effort: float) -> None:
        """Fit the jumps to these draws, and try them out."""
        self._learn(rows, effort)
        self._round(self.plan.warmup // 10, self.kernel.thin)
        if self.search.cheap:
            self.kernel = self.kernel._replace(thorough=self._taken <= tuning.RELIABLE)

    @property
    def patience(self) -> tuple[float, ...]:
        """For each run in turn: how many times its length it may need, or else it is warm-up too.

        Where jumps do the mixing, a chain sticks wherever they seldom propose. A longer run would
        only find more such places, and its draws can teach the jumps about them.
        """
        return (*(tuning.PATIENCE if self.search.cheap and self.learnt else ()), math.inf)

    def _warm_up(self) -> Floats:
        search, forced, thin = self.search, self.plan.jumps, self.kernel.thin
        search.from_em()
        easy, cheap = search.looks_easy(), search.cheap
        self.kernel = self.kernel._replace(thorough=not easy)
        starts = _ends(search.in_best_mode() if easy else search.pilots)
        if self._may_jump and (forced or cheap or not easy):
            if forced or not easy:
                search.search()
            starts, wanted = _ends(search.contenders()), forced or cheap
            modes = search.measure(starts, self._piloting) if wanted or len(starts) > 1 else []
            if wanted or len(modes) > 1:
                return self._warm_up_with_jumps(modes)
            starts = _ends(modes) or starts
        self._place(starts)
        rows = self._round(self.plan.warmup, thin)
        if not self._may_jump or rows.shape[1] < tuning.FEWEST_JUDGED:
            return rows
        usual = 1 + (tuning.DISAGREEING - 1) * max(1, 1000 / self.plan.warmup)
        if mixing(self.target, rows, thin).r_hat <= usual:
            return rows
        if not search.searched:
            search.search()
        starts = _ends(search.contenders()) + list(rows[:, -1])
        return self._warm_up_with_jumps(search.measure(starts, self._piloting))

    def unreached(self, rows: Floats) -> int:
        """R-hat cannot see a mode that every chain has left."""
        return unreached(self.search.coordinates, self.modes, np.concatenate(rows))

    def _warm_up_longer(self, seen: Mixing) -> Mixing:
        """Rounds of twice the length, until one has seen the posterior.

        A slow round has often met a mode that the jumps do not know, and then teaches them.
        """
        draws, thin = max(self.plan.draws, tuning.FEWEST_JUDGED), 3
        left = tuning.WARMING_SHARE * self.plan.budget(self.target)
        self.kernel = self.kernel._replace(thorough=True)
        while thin <= left:
            rows, left = self._round(draws, thin), left - thin
            seen, thin = mixing(self.target, rows, thin), 2 * thin + 1
            if seen.size >= tuning.TRUSTED and not self.unreached(rows):
                break
            jumping = self.kernel.proposal is not None or self.chains[0].likelihood_cost <= 1
            worth = (jumping and not self._costly) or seen.r_hat > tuning.FAR_APART
            if self._may_jump and worth and thin <= left:
                self._learn(rows, 1.0)
        return seen

    def run(self) -> None:
        rows = self._warm_up()
        if self.plan.thin:
            return
        spare = 3 if self.target.step_cost == 1 else 1  # sweeps for a draw, unless they are dear
        if rows.shape[1] < tuning.FEWEST_JUDGED or (
            self._taken > tuning.OFTEN and not self._costly
        ):
            self.kernel = self.kernel._replace(thin=spare)
            return
        seen = mixing(self.target, rows, 1)
        if seen.sweeps > tuning.SLOW:
            seen = self._warm_up_longer(seen)
        share = min(tuning.AIM / (self.plan.chains * self.plan.draws), 1 / 3)
        least = spare if self.search.searched else 1  # a search costs more than those sweeps do
        most = max(self.plan.budget(self.target) / 8, 11)  # drawing goes on if that is too few
        # Odd, as over-relaxed sweeps then serve best
        self.kernel = self.kernel._replace(
            thin=math.ceil(np.clip(seen.sweeps * share, least, most)) | 1
        )

    def cut_short(self) -> None:
        """Start from the best that is known, when time ran out."""
        for chain in self.chains:
            chain.temper(1.0)
        if self._placed:
            return
        if self.search.pilots:
            self._place(_ends(self.search.contenders()))
            return
        self.chains[0].start_near(distinct_modes(self.target.problem(), 1, 0)[0][0].values)
        self._place([self.chains[0].parameters.copy()])

    def resume(
        self, rows: Floats, kernel: Kernel, modes: Floats, learnt: bool, settle: int
    ) -> None:
        """Go on from the last of these earlier draws, which also teach the jumps again."""
        self.kernel = kernel
        if len(modes):
            self.modes = self.search.measure(list(modes), self._piloting)
            self._settle_depth(np.array(_ends(self.modes)))
        if kernel.effort and learnt and rows[..., 0].size >= tuning.FEWEST_TAUGHT:
            self._learn(rows, kernel.effort)
        elif kernel.effort and self.modes:
            self._propose_modes(self.modes, kernel.effort)
        self._place(list(rows[:, -1]))
        self._round(settle, 1)
