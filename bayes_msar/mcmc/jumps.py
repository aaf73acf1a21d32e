"""Jumps between modes, proposed from a mixture that imitates each of them.

Regimes and missing values are integrated out of the comparison, so only the modes' masses
decide, and not the valley between them. The proposal is fixed before the first kept draw.
"""

from collections.abc import Iterator
from itertools import islice

import numpy as np

from bayes_msar.compiled import Floats
from bayes_msar.mcmc.mixture import Mixture
from bayes_msar.parts.target import Chain

_AT_ONCE = 64  # proposals that are scored together
_SCREENING_DEPTH = 3


class Jumps:
    """One chain's jumps: a run of independence steps, after every few sweeps.

    Across gaps an approximate likelihood judges those steps, and the chain accepts their end on
    the exact one's difference from that (Liu's surrogate transitions). So an error in the first
    costs acceptance, and never changes the posterior.
    """

    def __init__(self, chain: Chain, mixture: Mixture, depth: int, effort: float) -> None:
        """`effort` is about the time that jumps take, as a share of the sweeps' time."""
        self.chain, self.mixture, self.screen = chain, mixture, chain
        target = mixture.coordinates.target
        chain.use_depth(depth)
        if depth > _SCREENING_DEPTH:
            shallow = _SCREENING_DEPTH - (target.chain.regimes > 3)  # a level costs them far more
            self.screen = target.new_chain(chain.rng, chain.tick, shallow)
        # Python's part of a jump takes as long as sweeping some 50,000 steps.
        self._between = max(4 * chain.likelihood_cost, np.clip(5e4 / target.steps, 12, 48)) / effort
        self._tries = effort / max(self.screen.likelihood_cost, 2000 / target.steps)  # a sweep
        self.made = self.taken = 0
        self._proposals = self._propose()

    def _propose(self) -> Iterator[tuple[Floats, float, float]]:
        """Rows, their log weights, and the exponential draws that decide on them."""
        while True:
            rows, weights = self.mixture.propose(_AT_ONCE, self.screen)
            yield from zip(rows, weights, self.chain.rng.exponential(size=_AT_ONCE), strict=True)

    def slacken(self) -> None:
        self._between *= 8

    def jump(self, tries: int) -> None:
        chain, reached = self.chain, None
        current = self.mixture.log_weights(chain.parameters[None], self.screen)[0]
        self.made += 1
        for row, weight, slack in islice(self._proposals, tries):
            if weight + slack > current:
                reached, current = row, weight
        if reached is None:
            return
        self.taken += chain.jump_to(reached, self.screen)

    def run(self, draws: int, thin: int) -> Floats:
        """As `Chain.run`."""
        stride, parts = max(1, round(self._between / thin)), []
        for start in range(0, draws, stride):
            self.jump(int(np.clip(stride * thin * self._tries, 4, 32)))
            parts.append(self.chain.run(min(stride, draws - start), thin))
        return np.concatenate(parts)
