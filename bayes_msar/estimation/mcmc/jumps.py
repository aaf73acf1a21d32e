"""Jumps between modes, proposed from a mixture that imitates each of them.

Regimes and missing values are integrated out of the comparison, so only the modes' masses
decide, and not the valley between them. The proposal is fixed before the first kept draw.
"""

import math
from collections.abc import Iterator
from itertools import islice

import numpy as np

from bayes_msar.estimation.mcmc import tuning
from bayes_msar.estimation.mcmc.coordinates import Coordinates
from bayes_msar.estimation.mcmc.mixture import Mixture
from bayes_msar.model.parts.target import Chain
from bayes_msar.numerics.compiled import Floats

_AT_ONCE = 64  # proposals that are scored together


def is_cheap(chain: Chain, coordinates: Coordinates) -> bool:
    """Whether jumps should do the mixing: they cost little, and can be expected to land."""
    return chain.likelihood_cost < tuning.CHEAP and len(coordinates.owner) <= tuning.CHEAP_SIZE


class Jumps:
    """One chain's jumps: a run of independence steps, after every few sweeps.

    Across gaps an approximate likelihood judges those steps, and the chain accepts their end on
    the exact one's difference from that (Liu's surrogate transitions). So an error in the first
    costs acceptance, and never changes the posterior.
    """

    def __init__(
        self, chain: Chain, mixture: Mixture, depth: int, effort: float, mostly: bool = False
    ) -> None:
        """`effort` is about the time that jumps take, as a share of the sweeps' time. If they land
        often enough to do `mostly` alone, each takes a sweep's place, and sweeps are rare."""
        self.chain, self.mixture, self._mostly = chain, mixture, mostly
        self._weight: float | None = None  # of the chain's parameters, until a sweep moves them
        target = mixture.coordinates.target
        chain.use_depth(depth)
        python = np.clip(tuning.PYTHON_JUMP / target.steps, *tuning.BETWEEN)
        self._between = max(4 * chain.likelihood_cost, python) / effort
        one_try = max(chain.likelihood_cost, tuning.PYTHON_TRY / (target.steps * target.step_cost))
        self._tries = effort / one_try  # for each sweep
        if is_cheap(chain, mixture.coordinates):
            self._between, self._tries = 1, effort * tuning.CHEAP_TRIES / chain.likelihood_cost
        self._due = 0  # draws until the next jump, so that how a run is cut changes no draw
        self.made = self.taken = 0
        self._proposals = self._propose()

    def _propose(self) -> Iterator[tuple[Floats, float, float]]:
        """Rows, their log weights, and the exponential draws that decide on them."""
        while True:
            rows, weights = self.mixture.propose(_AT_ONCE, self.chain)
            yield from zip(rows, weights, self.chain.rng.exponential(size=_AT_ONCE), strict=True)

    def jump(self, tries: int) -> None:
        chain, reached = self.chain, None
        if self._weight is None:
            self._weight = self.mixture.log_weights(chain.parameters[None], chain)[0]
        current, self.made = self._weight, self.made + 1
        for row, weight, slack in islice(self._proposals, tries):
            if weight + slack > current:
                reached, current = row, weight
        if reached is not None and chain.jump_to(reached):
            self._weight, self.taken = current, self.taken + 1

    def _sweep(self, draws: int, thin: int) -> Floats:
        self._weight = None
        return self.chain.run(draws, thin)

    def _run_mostly(self, draws: int, thin: int) -> Floats:
        """A row's log-likelihood is then the observed values', which its weight holds."""
        chain, out = self.chain, np.empty((draws, len(self.chain.parameters) + 1))
        for row in out:
            for _ in range(thin):
                if chain.rng.random() < tuning.RARELY:
                    self._sweep(1, 1)
                else:
                    chain.tick(1)
                self.jump(math.ceil(self._tries))
            row[:-1], row[-1] = chain.parameters, self._weight
        out[:, -1] += self.mixture.log_density(out) - self.mixture.coordinates.log_prior(out)
        return out

    def run(self, draws: int, thin: int) -> Floats:
        """As `Chain.run`."""
        if self._mostly:
            return self._run_mostly(draws, thin)
        stride, parts = max(1, round(self._between / thin)), []
        while draws:
            if not self._due:
                self.jump(int(np.clip(stride * thin * self._tries, *tuning.TRIES)))
                self._due = stride
            count = min(self._due, draws)
            parts.append(self._sweep(count, thin))
            self._due, draws = self._due - count, draws - count
        return np.concatenate(parts)
