"""What the sampler needs to know of a posterior. Its parameters travel as flat rows."""

import time
from abc import ABC, abstractmethod
from collections.abc import Callable, Iterable
from itertools import pairwise

import numpy as np

from bayes_msar.compiled import Floats
from bayes_msar.compiled.relaxation import relaxation_for
from bayes_msar.parts.blocks import Block, Values
from bayes_msar.parts.chain import RegimeChain
from bayes_msar.parts.problem import Problem, Scaling
from bayes_msar.threads import Workers

_SLICE = 0.1  # seconds of sweeps between looks at the progress bar and at Ctrl-C
Tick = Callable[[int], None]  # hears how many sweeps have passed, and may raise to stop a chain


class Chain(ABC):
    """One Markov chain of draws, with its own random stream."""

    parameters: Floats
    rng: np.random.Generator
    tick: Tick
    thorough = True  # whether to make the moves that only hard posteriors repay
    likelihood_cost = 1.0  # of one row, in sweeps
    relaxation = 0.0  # for the sweeps that can over-relax
    spacing = 0  # the thin that they are relaxed for, once it is fixed
    _pace = 1.0  # sweeps in one slice. How the work is sliced changes no draw.

    @abstractmethod
    def start_near(self, values: Values) -> None:
        """Start from EM's estimates, which may be explosive or have moves of probability 0."""

    @abstractmethod
    def move_to(self, row: Floats) -> None:
        """Take these parameters, with regimes and missing values drawn given them."""

    def jump_to(self, row: Floats, screen: "Chain") -> bool:
        """Take parameters that a Metropolis step accepted on the likelihood of `screen`.

        A chain whose likelihoods are approximate must first correct for that, and may refuse.
        """
        self.move_to(row)
        return True

    def hurdle(self, row: Floats, screen: "Chain") -> float:
        """What the exact log-likelihood must gain for that correction to accept."""
        before, after = screen.log_likelihood(np.array([self.parameters, row]))
        return after - before - self.rng.exponential()

    @abstractmethod
    def use_depth(self, depth: int) -> None:
        """Set how exact `log_likelihood` and `move_to` are across gaps."""

    @abstractmethod
    def log_likelihood(self, rows: Floats) -> Floats:
        """Of the observed values, with regimes and missing values integrated out."""

    @abstractmethod
    def proposals(self) -> dict[str, Floats]:
        """How many of each kind were accepted, and how many made."""

    @abstractmethod
    def temper(self, power: float) -> None:
        """Raise the observed values' density to this power."""

    @abstractmethod
    def advance(self, thin: int, out: Floats) -> None:
        """Fill each row of `out` after `thin` sweeps."""

    def anneal(self, heat: float, sweeps: int) -> None:
        """Loosen the hold of the observed values, then restore it by degrees."""
        for power in np.geomspace(heat, 1, 8):
            self.temper(power)
            self.run(1, max(1, sweeps // 8), relax=False)

    def run(self, draws: int, thin: int, relax: bool = True) -> Floats:
        """Rows of parameters, each ending in the completed series' log-likelihood.

        A chain that has yet to settle should not `relax`: it could overshoot a narrow mode.
        """
        out = np.empty((draws, len(self.parameters) + 1))
        self.relaxation, done, owed = relax * relaxation_for(self.spacing or thin), 0, 0
        while done < draws:
            began = time.perf_counter()
            if owed or self._pace < thin:
                owed = owed or thin
                rows, sweeps = 1, min(owed, int(self._pace))
                owed -= sweeps
            else:
                rows, sweeps = min(draws - done, int(self._pace // thin)), thin
            self.advance(sweeps, out[done : done + rows])
            done += 0 if owed else rows
            each = (time.perf_counter() - began) / (rows * sweeps)
            self._pace = max(1.0, min(8 * self._pace, _SLICE / max(each, 1e-9)))
            self.tick(rows * sweeps)
        return out


class Target(ABC):
    """A posterior, on standardised data."""

    chain: RegimeChain
    blocks: tuple[Block, ...]  # as they are sampled, the chain's first
    scaling: Scaling
    steps: int
    size: int  # of a row

    @abstractmethod
    def split(self, rows: Floats) -> Values:
        """Views of the blocks in each row."""

    @abstractmethod
    def complete(self, rows: Floats) -> None:
        """Fill in what else the rows hold, once their blocks are set."""

    @abstractmethod
    def to_values(self, rows: Floats) -> Values:
        """The blocks that users know, still standardised."""

    @abstractmethod
    def to_rows(self, stack: Values) -> Floats: ...

    @abstractmethod
    def log_prior(self, rows: Floats) -> Floats:
        """As a density of the blocks' free entries."""

    @abstractmethod
    def sufficient_depth(self, rows: Floats) -> tuple[int, float]:
        """The least depth that is as good as any around these rows, and its error."""

    def correction(
        self, rows: Floats, depth: int, rng: np.random.Generator, workers: Workers
    ) -> tuple[float, float]:
        """By how much the exact log-likelihood exceeds a chain's at these rows, and its error."""
        return 0.0, 0.0

    @abstractmethod
    def problem(self) -> Problem: ...

    @abstractmethod
    def new_chain(self, rng: np.random.Generator, tick: Tick, depth: int = 1) -> Chain: ...


class BlockTarget(Target):
    """A target whose rows are its blocks, one after another."""

    def __init__(self, chain: RegimeChain, blocks: Iterable[Block]) -> None:
        self.chain = chain
        self.blocks = (*(block for block in chain.blocks if not block.derived), *blocks)
        self._stored = (
            *(b for b in chain.blocks if b.name == "initial" and b.derived),
            *self.blocks,
        )
        self._edges = np.cumsum([0, *(block.free.size for block in self._stored)])
        self.size = int(self._edges[-1])

    def split(self, rows: Floats) -> Values:
        return {
            block.name: rows[..., start:stop].reshape(*rows.shape[:-1], *block.shape)
            for block, (start, stop) in zip(self._stored, pairwise(self._edges), strict=True)
        }

    def complete(self, rows: Floats) -> None:
        views = self.split(rows)
        views["initial"][:] = self.chain.start(views)

    def to_values(self, rows: Floats) -> Values:
        return self.split(rows)

    def to_rows(self, stack: Values) -> Floats:
        lead = stack["initial"].shape[:-1]
        return np.concatenate(
            [stack[b.name].reshape(*lead, b.free.size) for b in self._stored], axis=-1
        )
