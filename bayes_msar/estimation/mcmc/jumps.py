"""Jumps between modes, proposed from a mixture that imitates each of them.

Regimes and missing values are integrated out of the comparison, so only the modes' masses
decide, and not the valley between them. The proposal is fixed before the first kept draw.
"""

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

    def __init__(self, chain: Chain, mixture: Mixture, depth: int, effort: float) -> None:
        """`effort` is about the time that jumps take, as a share of the sweeps' time."""
        self.chain, self.mixture = chain, mixture
        target = mixture.coordinates.target
        chain.use_depth(depth)
        python = np.clip(tuning.PYTHON_JUMP / target.steps, *tuning.BETWEEN)
        self._between = max(4 * chain.likelihood_cost, python) / effort
        one_try = max(chain.likelihood_cost, tuning.PYTHON_TRY / (target.steps * target.step_cost))
        self._tries = effort / one_try  # for each sweep
        if is_cheap(chain, mixture.coordinates):
            self._between = tuning.CHEAP_BETWEEN / effort
            self._tries = tuning.CHEAP_TRIES / self._between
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
        current = self.mixture.log_weights(chain.parameters[None], chain)[0]
        self.made += 1
        for row, weight, slack in islice(self._proposals, tries):
            if weight + slack > current:
                reached, current = row, weight
        if reached is None:
            return
        self.taken += chain.jump_to(reached)

    def run(self, draws: int, thin: int) -> Floats:
        """As `Chain.run`."""
        stride, parts = max(1, round(self._between / thin)), []
        while draws:
            if not self._due:
                self.jump(int(np.clip(stride * thin * self._tries, *tuning.TRIES)))
                self._due = stride
            count = min(self._due, draws)
            parts.append(self.chain.run(count, thin))
            self._due, draws = self._due - count, draws - count
        return np.concatenate(parts)
