"""The whole run: find the modes, warm up, and draw."""

import math
from collections.abc import Callable, Sequence
from dataclasses import dataclass

import numpy as np

from bayes_msar.compiled import Floats
from bayes_msar.mcmc.adaptation import Adaptation
from bayes_msar.mcmc.jumps import Jumps
from bayes_msar.mcmc.mixing import autocorrelation_time, disagreement, label_free
from bayes_msar.mcmc.modes import ModeSearch
from bayes_msar.mcmc.pilots import Mode, Pilot, heavy, unreached
from bayes_msar.parts.blocks import spaced
from bayes_msar.parts.target import Chain, Target
from bayes_msar.threads import Workers

_MOST_SWEEPS, _MOST_STEPS = 256, 1.2e10  # the budget: sweeps for each kept draw, and steps in all
_LEAST_JUDGED = 1000  # fewer draws could not show convergence, however far apart
_AIM = 600  # effective draws
_QUICK = 8  # sweeps for an effective draw, under which the sweeps need little help from jumps


# Roughly how many times longer the run behind these draws must be; at most 1 once it converged.
Shortfall = Callable[[Floats], float]


@dataclass(frozen=True)
class Plan:
    draws: int
    warmup: int
    chains: int
    thin: int | None  # None: as much as convergence needs
    jumps: bool | None  # None: only if there are separate modes


class Sampler:
    def __init__(self, target: Target, plan: Plan, seed: int, workers: Workers) -> None:
        self.target, self.plan, self.workers = target, plan, workers
        searching, self.piloting, *streams = np.random.default_rng(seed).spawn(2 + plan.chains)
        self.search = ModeSearch(target, searching, workers)
        self.chains = [target.new_chain(stream, workers.tick) for stream in streams]
        self.adaptation = Adaptation(self.search.coordinates, self.chains)
        self.modes: list[Mode] = []  # those that the jumps join
        self.may_jump = plan.jumps is not False and target.chain.regimes > 1

    def _place(self, starts: list[Floats]) -> None:
        """Chains that must share a start are shaken apart, so that R-hat means something."""

        def place(k: int) -> None:
            self.chains[k].move_to(starts[k % len(starts)])
            if k >= len(starts):
                self.chains[k].anneal(0.8, 8)

        self.workers.map(place, range(len(self.chains)))

    def _be_thorough(self, thorough: bool) -> None:
        for chain in self.chains:
            chain.thorough = thorough

    def _advance(self, stage: str, draws: int, thin: int) -> Floats:
        jumps = self.adaptation.jumps
        movers: Sequence[Jumps | Chain] = jumps if jumps and draws else self.chains
        self.workers.begin(stage, draws * thin * len(movers))
        return np.array(self.workers.map(lambda mover: mover.run(draws, thin), movers))

    def _learn_jumps(self, rows: Floats, effort: float) -> None:
        self.workers.begin("learning jumps", 0)
        self.adaptation.learn(rows, effort)
        self._advance("warming up", self.plan.warmup // 10, self.plan.thin or 1)

    def _warm_up(self) -> Floats:
        """Returns the later three quarters."""
        rows = self._advance("warming up", self.plan.warmup, self.plan.thin or 1)
        return rows[:, self.plan.warmup // 4 :]

    def _warm_up_with_jumps(self, modes: list[Mode]) -> Floats:
        adaptation, self.modes = self.adaptation, modes
        adaptation.settle_depth(np.array(_ends(modes)))
        self._be_thorough(True)
        effort = 0.25 if adaptation.costly and not self.plan.jumps else 1.0
        adaptation.start([mode.component for mode in modes], effort / 2)
        # A chain could stay long in a light mode, which jumps reach as often as it deserves.
        self._place([modes[k].parameters for k in heavy(modes)])
        rows = self._warm_up()
        if rows[..., 0].size < 500:
            return rows
        if adaptation.costly and len(modes) == 1 and not self.plan.jumps:
            adaptation.jumps = []
        elif self.plan.jumps or self._slowest(rows) * (self.plan.thin or 1) > _QUICK:
            self._learn_jumps(rows, effort)
        return rows

    def _prepare(self) -> Floats:
        search, forced, allowed = self.search, self.plan.jumps, self.may_jump
        search.from_em()
        easy = search.looks_easy()
        self._be_thorough(not easy)
        starts = _ends(search.in_best_mode() if easy else search.pilots)
        if allowed and (forced or not easy):
            search.search()
            starts = _ends(search.contenders())
            modes = search.measure(starts, self.piloting) if forced or len(starts) > 1 else []
            if forced or len(modes) > 1:
                return self._warm_up_with_jumps(modes)
            starts = _ends(modes) or starts
        self._place(starts)
        rows = self._warm_up()
        usual = 1 + 0.05 * max(1, 1000 / max(self.plan.warmup, 1))
        if allowed and rows.shape[1] >= 100 and disagreement(label_free(self.target, rows)) > usual:
            if not search.searched:
                search.search()
            starts = _ends(search.contenders()) + list(rows[:, -1])
            return self._warm_up_with_jumps(search.measure(starts, self.piloting))
        return rows

    def _slowest(self, rows: Floats) -> float:
        """How many of these draws an effective one takes, at worst."""
        return autocorrelation_time(label_free(self.target, rows)).max()

    def _first_thin(self, warm: Floats) -> int:
        """Odd, as over-relaxed sweeps then serve best."""
        if warm.shape[1] < 100 or (self.adaptation.rate() > 0.4 and not self.adaptation.costly):
            return 3
        kept = self.plan.chains * self.plan.draws
        least = 3 if self.search.searched else 1  # a search costs more than those sweeps do
        return int(np.clip(math.ceil(self._slowest(warm) * min(_AIM / kept, 1 / 3)) | 1, least, 11))

    def _budget(self) -> float:
        """The most sweeps for each kept draw."""
        kept = self.plan.chains * self.plan.draws
        work = self.target.steps + 3 * len(self.target.chain.first)  # a block costs three steps
        return min(_MOST_SWEEPS, _MOST_STEPS / (kept * work)) * (kept >= _LEAST_JUDGED)

    def _jumps_may_help(self, rows: Floats) -> bool:
        own = self.adaptation
        cheap = not own.costly and (bool(own.jumps) or self.chains[0].likelihood_cost <= 1)
        return self.may_jump and (cheap or disagreement(label_free(self.target, rows)) > 1.1)

    def _unreached(self, rows: Floats) -> int:
        """R-hat cannot see a mode that every chain has left."""
        return unreached(self.search.coordinates, self.modes, np.concatenate(rows))

    def _until_converged(self, thin: int, shortfall: Shortfall) -> tuple[Floats, int]:
        """Go on, and keep the same number of draws further apart.

        A run that is far off has often met a mode that the jumps do not know. It then teaches
        them, and is not kept. One that stays far off is given up at a third of the budget.
        """
        draws, budget = self.plan.draws, self._budget()
        left = budget - thin
        rows, stride, taught_at = self._advance("sampling", draws, thin), 1, 2
        while thin <= left:
            lack = shortfall(spread := rows[:, stride - 1 :: stride])
            if lack <= 1:
                if not self._unreached(spread):
                    break
                lack = 2.0
            stage, apart = f"sampling on ({1 / lack:.0%} converged)", stride * thin
            if left < 2 / 3 * budget and lack * apart > 3 * budget:
                break
            self._be_thorough(True)
            self.adaptation.spare_effort()
            if lack > 2.5 and 2 * taught_at <= apart <= left and self._jumps_may_help(rows):
                self._learn_jumps(rows[:, spaced(rows.shape[1], 8000 // len(rows))], 1.0)
                rows = self._advance(stage, stride * draws, thin)
                taught_at, left = apart, left - apart
                continue
            more = stride if lack > 2 and stride < 3 and apart <= left else 1
            rows = np.hstack([rows, self._advance(stage, more * draws, thin)])
            stride, left = stride + more, left - more * thin
            if stride == 4:
                rows, stride, thin = rows[:, 1::2], 2, 2 * thin
        return rows[:, stride - 1 :: stride], stride * thin

    def run(self, shortfall: Shortfall) -> tuple[Floats, dict[str, object]]:
        """(chains, draws, parameters and log-likelihood), and what the sampler did."""
        warm = self._prepare()
        if thin := self.plan.thin:
            rows = self._advance("sampling", self.plan.draws, thin)
        else:
            rows, thin = self._until_converged(self._first_thin(warm), shortfall)
        tallies = [chain.proposals() for chain in self.chains]
        totals = {move: np.sum([own[move] for own in tallies], axis=0) for move in tallies[0]}
        rates = {move: float(taken / made) for move, (taken, made) in totals.items() if made}
        done = {"thin": thin, "modes": len(self.search.modes()), "acceptance": rates}
        if missed := self._unreached(rows):
            done["unreached_modes"] = missed
        if self.adaptation.jumps:
            rates["jump"] = self.adaptation.rate()
        return rows, done


def _ends(pilots: Sequence[Pilot]) -> list[Floats]:
    return [pilot.parameters for pilot in pilots]
