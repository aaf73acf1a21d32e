"""The fixed settings under which chains step. Warm-up chooses them, and drawing never does."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import NamedTuple

from bayes_msar.errors import InputError, whole_number
from bayes_msar.estimation.mcmc import tuning
from bayes_msar.estimation.mcmc.jumps import Jumps
from bayes_msar.estimation.mcmc.mixture import Mixture
from bayes_msar.model.parts.target import Chain, Target


@dataclass(frozen=True)
class Plan:
    """What the user asked for."""

    draws: int
    warmup: int
    chains: int
    thin: int | None  # None: as much as convergence needs
    jumps: bool | None  # None: only if there are separate modes

    def budget(self, target: Target) -> float:
        """The most sweeps for each kept draw."""
        kept = self.chains * self.draws
        work = target.steps * target.step_cost + tuning.BLOCK_COST * len(target.transitions.first)
        most = min(tuning.MOST_SWEEPS, tuning.MOST_STEPS / (kept * work))
        return most * (kept >= tuning.FEWEST_EXTENDED)


def make_plan(
    draws: int = 1000,
    warmup: int = 1000,
    chains: int = 4,
    thin: int | None = None,
    jumps: bool | None = None,
) -> Plan:
    if jumps not in (None, True, False):
        raise InputError(f"jumps must be True, False or None, not {jumps!r}.")
    return Plan(
        whole_number("draws", draws, 1),
        whole_number("warmup", warmup, 0),
        whole_number("chains", chains, 1, 1000),
        None if thin is None else whole_number("thin", thin, 1),
        None if jumps is None else bool(jumps),
    )


class Kernel(NamedTuple):
    thin: int  # sweeps for a draw, which also sets how far each is over-relaxed
    # Whether sweeps make the moves that only hard posteriors repay. If not, any jumps take over.
    thorough: bool = False
    proposal: Mixture | None = None  # of the jumps
    effort: float = 0.0  # their time, as a share of the sweeps'
    depth: int = 1  # of the filter behind them

    def movers(self, chains: Sequence[Chain]) -> Sequence[Chain | Jumps]:
        """The chains under these settings."""
        for chain in chains:
            chain.thorough, chain.spacing = self.thorough, self.thin
        if self.proposal is None:
            return chains
        settings = (self.proposal, self.depth, self.effort, not self.thorough)
        return [Jumps(chain, *settings) for chain in chains]


def jumps_made(movers: Sequence[Chain | Jumps]) -> tuple[int, float]:
    """How many, and the share that were taken."""
    jumps = [mover for mover in movers if isinstance(mover, Jumps)]
    made = sum(mover.made for mover in jumps)
    return made, sum(mover.taken for mover in jumps) / max(made, 1)
