"""The whole run: find the modes, warm up, and draw."""

import math
from collections.abc import Callable
from dataclasses import dataclass

import numpy as np

from bayes_msar.compiled import Floats
from bayes_msar.mcmc.jumps import run_with_jumps
from bayes_msar.mcmc.mixing import autocorrelation_time, disagreement, label_free
from bayes_msar.mcmc.mixture import Component, Mixture, fit_component, fit_mixture
from bayes_msar.mcmc.modes import ModeSearch, Pilot
from bayes_msar.parts.target import Chain, Target
from bayes_msar.threads import Workers

_WARMUP_THIN = 2
_MOST_THIN, _MOST_STEPS = 64, 2e9  # the budget: sweeps a draw, and steps swept in all
_LEAST_JUDGED = 1000  # fewer draws could not show convergence, however far apart
_AIM = 600  # effective draws
_USELESS = 0.005  # a share of jumps taken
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
        self.mixture: Mixture | None = None
        self.jump_rate = 0.0

    def _place(self, starts: list[Floats]) -> None:
        """Chains that must share a start are shaken apart, so that R-hat means something."""

        def place(k: int) -> None:
            self.chains[k].move_to(starts[k % len(starts)])
            if k >= len(starts):
                self.chains[k].anneal(0.8, 8)

        self.workers.map(place, range(len(self.chains)))

    def _advance(self, stage: str, draws: int, thin: int) -> Floats:
        def advance(chain: Chain) -> tuple[Floats, float]:
            if self.mixture is None or not draws:
                return chain.run(draws, thin), 0.0
            return run_with_jumps(chain, self.mixture, draws, thin)

        self.workers.begin(stage, draws * thin * len(self.chains))
        rows, rates = zip(*self.workers.map(advance, self.chains), strict=True)
        self.jump_rate = float(np.mean(rates))
        return np.array(rows)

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
        coordinates = self.search.coordinates
        depth = self.target.sufficient_depth(np.array([mode.parameters for mode in modes]))[0]
        for chain in self.chains:
            chain.use_depth(depth)
        components = [mode.component for mode in modes]
        even = np.full(len(modes), 1 / len(modes))
        self.mixture = Mixture(coordinates, components, even)
        self._place([mode.parameters for mode in modes])
        rows = self._warm_up()
        if rows[..., 0].size >= 500:
            learnt = fit_mixture(coordinates, np.concatenate(rows))
            weights = np.concatenate([0.25 * even, 0.75 * learnt.weights])
            self.mixture = Mixture(coordinates, components + learnt.components, weights)
            self._advance("warming up", self.plan.warmup // 10, self.plan.thin or _WARMUP_THIN)
            if self.jump_rate < _USELESS and len(modes) == 1 and not self.plan.jumps:
                self.mixture = None
        return rows

    def _prepare(self) -> Floats:
        search, forced = self.search, self.plan.jumps
        allowed = forced is not False and search.coordinates.regimes > 1
        search.from_em()
        easy = search.looks_easy()
        starts, searched = _ends(search.in_best_mode() if easy else search.pilots), False
        if allowed and (forced or not easy):
            search.search()
            searched, starts = True, _ends(search.contenders())
            modes = self._measure_modes(starts) if forced or len(starts) > 1 else []
            if forced or len(modes) > 1:
                return self._warm_up_with_jumps(modes)
            starts = [mode.parameters for mode in modes] or starts
        self._place(starts)
        rows = self._warm_up()
        usual = 1 + 0.05 * max(1, 1000 / max(self.plan.warmup, 1))
        if allowed and rows.shape[1] >= 100 and disagreement(label_free(self.target, rows)) > usual:
            if not searched:
                search.search()
            starts = _ends(search.contenders()) + list(rows[:, -1])
            return self._warm_up_with_jumps(self._measure_modes(starts))
        return rows

    def _first_thin(self, warm: Floats) -> int:
        if warm.shape[1] < 100:
            return _WARMUP_THIN
        sweeps = _WARMUP_THIN * autocorrelation_time(label_free(self.target, warm)).max()
        kept = self.plan.chains * self.plan.draws
        return min(max(math.ceil(sweeps * min(_AIM / kept, 1 / 3)), _WARMUP_THIN), 12)

    def _until_converged(self, thin: int, shortfall: Shortfall) -> tuple[Floats, int]:
        """Go on, and keep the same number of draws further apart."""
        draws, kept = self.plan.draws, self.plan.chains * self.plan.draws
        most = min(_MOST_THIN, _MOST_STEPS / (kept * self.target.steps)) * (kept >= _LEAST_JUDGED)
        # Finer draws than are kept let a run grow by half, and not only double.
        stride = 2 if thin % 2 == 0 and most > thin else 1
        thin //= stride
        rows = self._advance("sampling", stride * draws, thin)
        while (stride + 1) * thin <= most and (
            lack := shortfall(rows[:, stride - 1 :: stride])
        ) > 1:
            more = stride if lack > 2 and stride < 3 and 2 * stride * thin <= most else 1
            stage = f"sampling on ({1 / lack:.0%} converged)"
            rows, stride = (
                np.hstack([rows, self._advance(stage, more * draws, thin)]),
                stride + more,
            )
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
        if self.mixture is not None:
            rates["jump"] = self.jump_rate
        return rows, {"thin": thin, "modes": len(self.search.modes()), "acceptance": rates}


def _ends(pilots: list[Pilot]) -> list[Floats]:
    return [pilot.parameters for pilot in pilots]
