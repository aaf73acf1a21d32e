"""The whole run: find the modes, warm up, and draw."""

import math
from collections.abc import Callable, Sequence
from dataclasses import dataclass

import numpy as np

from bayes_msar.compiled import Floats
from bayes_msar.mcmc.jumps import Jumps
from bayes_msar.mcmc.mixing import autocorrelation_time, disagreement, label_free
from bayes_msar.mcmc.mixture import Component, Mixture, fit_component, fit_mixture
from bayes_msar.mcmc.modes import ModeSearch, Pilot
from bayes_msar.parts.blocks import spaced
from bayes_msar.parts.target import Chain, Target
from bayes_msar.threads import Workers

_WARMUP_THIN = 1
_MOST_SWEEPS, _MOST_STEPS = 128, 4e9  # the budget: sweeps for each kept draw, and steps in all
_LEAST_JUDGED = 1000  # fewer draws could not show convergence, however far apart
_AIM = 600  # effective draws
_USELESS = 0.005  # a share of jumps taken
_DEFENSIVE = 0.15  # the share of proposals that still come from the pilots' modes
_COSTLY = 1.5  # sweeps for one likelihood
_PILOT_DRAWS = 600
_NEGLIGIBLE = 12.0  # nats of mass behind the best mode


# Roughly how many times longer the run behind these draws must be; at most 1 once it converged.
Shortfall = Callable[[Floats], float]


@dataclass(frozen=True)
class Plan:
    draws: int
    warmup: int
    chains: int
    thin: int | None  # None: as much as convergence needs
    jumps: bool | None  # None: only if there are separate modes


@dataclass(frozen=True, eq=False)
class _Mode:
    component: Component
    parameters: Floats
    log_mass: float


class Sampler:
    def __init__(self, target: Target, plan: Plan, seed: int, workers: Workers) -> None:
        self.target, self.plan, self.workers = target, plan, workers
        searching, self.piloting, *streams = np.random.default_rng(seed).spawn(2 + plan.chains)
        self.search = ModeSearch(target, searching, workers)
        self.chains = [target.new_chain(stream, workers.tick) for stream in streams]
        self.jumps: list[Jumps] = []
        self.modes: list[_Mode] = []
        self.depth = 1  # of the filter behind the jumps
        self.costly = False  # then sweeps serve better, until chains are seen to disagree
        self.taught = np.zeros((0, target.size + 1))  # the draws that shaped them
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
        movers: Sequence[Jumps | Chain] = self.jumps if self.jumps and draws else self.chains
        self.workers.begin(stage, draws * thin * len(movers))
        return np.array(self.workers.map(lambda mover: mover.run(draws, thin), movers))

    def _jump_rate(self) -> float:
        return sum(own.taken for own in self.jumps) / max(sum(own.made for own in self.jumps), 1)

    def _offer_jumps(self, components: list[Component], weights: Floats, effort: float) -> None:
        mixture = Mixture(self.search.coordinates, components, weights / weights.sum())
        self.jumps = [Jumps(chain, mixture, self.depth, effort) for chain in self.chains]

    def _settle_depth(self, rows: Floats) -> None:
        self.depth = self.target.sufficient_depth(rows)[0]
        self.chains[0].use_depth(self.depth)
        self.costly = self.chains[0].likelihood_cost > _COSTLY

    def _learn_jumps(self, rows: Floats, effort: float) -> None:
        """Propose mostly from a mixture fitted to these draws and to earlier ones."""
        self.taught = np.concatenate([self.taught[::2], *rows])
        most = min(6 + len(self.taught) // 1000, 16)
        self.workers.begin("learning jumps", 0)
        learnt = fit_mixture(self.search.coordinates, self.taught, most)
        if not self.modes:
            self._settle_depth(rows[:, -1])
        # A rare mode is the hardest to leave and to find again, so it gets more than its share.
        shares = learnt.weights**0.7 / (learnt.weights**0.7).sum()
        weights = np.r_[[_DEFENSIVE / len(self.modes) for _ in self.modes], shares]
        components = [mode.component for mode in self.modes] + learnt.components
        self._offer_jumps(components, weights, effort)
        self._advance("warming up", self.plan.warmup // 10, self.plan.thin or _WARMUP_THIN)

    def _warm_up(self) -> Floats:
        """Returns the later three quarters."""
        rows = self._advance("warming up", self.plan.warmup, self.plan.thin or _WARMUP_THIN)
        return rows[:, self.plan.warmup // 4 :]

    def _measure_modes(self, starts: list[Floats]) -> list[_Mode]:
        """Learn each mode's shape from a pilot run, and drop those without real mass."""
        coordinates = self.search.coordinates

        def pilot(job: tuple[Floats, np.random.Generator]) -> _Mode:
            chain = self.target.new_chain(job[1], self.workers.tick, depth=2)
            chain.move_to(job[0])
            rows = chain.run(_PILOT_DRAWS, 2)
            alone = Mixture(coordinates, [fit_component(coordinates, rows)], np.ones(1))
            some = rows[::10]
            log_mass = (coordinates.log_density(some, chain) - alone.log_density(some)).mean()
            return _Mode(alone.components[0], rows[-1], log_mass)

        self.workers.begin("measuring modes", 2 * _PILOT_DRAWS * len(starts))
        modes = self.workers.map(pilot, zip(starts, self.piloting.spawn(len(starts)), strict=True))
        kept: list[_Mode] = []
        for mode in sorted(modes, key=lambda mode: -mode.log_mass):
            apart = all(mode.component.pivot.distance(k.component.pivot) > 0.7 for k in kept)
            if not kept or (apart and mode.log_mass > kept[0].log_mass - _NEGLIGIBLE):
                kept.append(mode)
        return kept

    def _warm_up_with_jumps(self, modes: list[_Mode]) -> Floats:
        self.modes, starts = modes, [mode.parameters for mode in modes]
        self._settle_depth(np.array(starts))
        self._be_thorough(True)
        effort = 0.25 if self.costly and not self.plan.jumps else 1.0
        self._offer_jumps([mode.component for mode in modes], np.ones(len(modes)), effort / 2)
        self._place(starts)
        rows = self._warm_up()
        if rows[..., 0].size >= 500:
            self._learn_jumps(rows, effort)
            useless = self.costly or self._jump_rate() < _USELESS
            if useless and len(modes) == 1 and not self.plan.jumps:
                self.jumps = []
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
            modes = self._measure_modes(starts) if forced or len(starts) > 1 else []
            if forced or len(modes) > 1:
                return self._warm_up_with_jumps(modes)
            starts = [mode.parameters for mode in modes] or starts
        self._place(starts)
        rows = self._warm_up()
        usual = 1 + 0.05 * max(1, 1000 / max(self.plan.warmup, 1))
        if allowed and rows.shape[1] >= 100 and disagreement(label_free(self.target, rows)) > usual:
            if not search.searched:
                search.search()
            starts = _ends(search.contenders()) + list(rows[:, -1])
            return self._warm_up_with_jumps(self._measure_modes(starts))
        return rows

    def _first_thin(self, warm: Floats) -> int:
        """Odd, as over-relaxed sweeps then serve best."""
        if warm.shape[1] < 100 or (self._jump_rate() > 0.4 and not self.costly):
            return 3
        sweeps = _WARMUP_THIN * autocorrelation_time(label_free(self.target, warm)).max()
        kept = self.plan.chains * self.plan.draws
        least = 3 if self.search.searched else 1  # a search costs more than those sweeps do
        return int(np.clip(math.ceil(sweeps * min(_AIM / kept, 1 / 3)) | 1, least, 11))

    def _jumps_may_help(self, rows: Floats) -> bool:
        cheap = not self.costly and (bool(self.jumps) or self.chains[0].likelihood_cost <= 1)
        return self.may_jump and (cheap or disagreement(label_free(self.target, rows)) > 1.1)

    def _until_converged(self, thin: int, shortfall: Shortfall) -> tuple[Floats, int]:
        """Go on, and keep the same number of draws further apart.

        A run that is far off has often met a mode that the jumps do not know. It then teaches
        them, and is not kept.
        """
        draws, kept = self.plan.draws, self.plan.chains * self.plan.draws
        work = self.target.steps + 3 * len(self.target.chain.first)  # a block costs three steps
        left = min(_MOST_SWEEPS, _MOST_STEPS / (kept * work)) * (kept >= _LEAST_JUDGED) - thin
        rows, stride, taught_at = self._advance("sampling", draws, thin), 1, 2
        while thin <= left and (lack := shortfall(rows[:, stride - 1 :: stride])) > 1:
            stage, apart = f"sampling on ({1 / lack:.0%} converged)", stride * thin
            self._be_thorough(True)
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
        if self.jumps:
            rates["jump"] = self._jump_rate()
            if error := self._jump_error(np.concatenate(rows)):
                done["jump_error"] = error
        return rows, done

    def _jump_error(self, rows: Floats) -> float:
        """How much the error of an approximate likelihood varies between draws, in nats."""
        some = rows[spaced(len(rows), 8)]
        if len(some) < 2:
            return 0.0
        error = self.target.correction(some, self.depth, self.piloting, self.workers)[1]
        return error * math.sqrt(len(some))


def _ends(pilots: list[Pilot]) -> list[Floats]:
    return [pilot.parameters for pilot in pilots]
