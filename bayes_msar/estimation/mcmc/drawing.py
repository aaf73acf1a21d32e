"""The kept draws. The chains only step: their kernel is fixed."""

import time
from collections.abc import Callable, Sequence
from operator import methodcaller

import numpy as np

from bayes_msar.estimation.mcmc.kernel import Kernel, jumps_made
from bayes_msar.model.parts.target import Chain
from bayes_msar.numerics.compiled import Floats
from bayes_msar.numerics.threads import Workers

_SEGMENT = 0.7  # seconds between points at which all chains have equally many draws

# Roughly how many times longer the run behind these draws must be; at most 1 once it converged.
Shortfall = Callable[[Floats], float]


class Drawing:
    """Whenever it is stopped, `kept` has the draws so far."""

    def __init__(
        self, chains: Sequence[Chain], kernel: Kernel, draws: int, workers: Workers
    ) -> None:
        self.chains, self.draws, self.workers = chains, draws, workers
        self.movers = kernel.movers(chains)
        self._thin, self._pace = kernel.thin, 8.0  # sweeps for a row, and rows in a segment
        self._rows = [np.empty((len(chains), 0, len(chains[0].parameters) + 1))]

    def advance(self, stage: str, rows: int) -> None:
        self.workers.begin(stage, rows * self._thin * len(self.movers))
        while rows:
            count, began = min(rows, max(int(self._pace), 1)), time.perf_counter()
            step = methodcaller("run", count, self._thin)
            self._rows.append(np.array(self.workers.map(step, self.movers)))
            self._pace = count * min(8.0, _SEGMENT / max(time.perf_counter() - began, 1e-9))
            rows -= count

    def kept(self) -> tuple[Floats, int]:
        """(chains, draws, parameters and log-likelihood), evenly spaced; and the sweeps between."""
        rows = np.hstack(self._rows)
        stride = max(rows.shape[1] // self.draws, 1)
        return rows[:, stride - 1 :: stride][:, -self.draws :], stride * self._thin

    def until_converged(self, shortfall: Shortfall, budget: float, patience: float) -> bool:
        """Go on, and keep the same number of draws further apart.

        A run that would need three budgets is given up after a third of one. The result is
        false if it stopped because it looks to need over `patience` times its first length.
        """
        first = self._thin
        while True:
            rows, apart = self.kept()
            if apart + self._thin > budget or (lack := shortfall(rows)) <= 1:
                return True
            if lack * apart > patience * first:
                return False
            if apart > budget / 3 and lack * apart > 3 * budget:
                return True
            stride = apart // self._thin
            more = stride if lack > 2 and stride < 3 and 2 * apart <= budget else 1
            self.advance(f"sampling on ({1 / lack:.0%} converged)", more * self.draws)
            if stride + more == 4:  # to bound the memory
                self._rows, self._thin = [np.hstack(self._rows)[:, 1::2]], 2 * self._thin

    def acceptance(self) -> dict[str, float]:
        tallies = [chain.tallies for chain in self.chains]
        totals = {move: np.sum([tally[move] for tally in tallies], axis=0) for move in tallies[0]}
        rates = {move: float(taken / made) for move, (taken, made) in totals.items() if made}
        made, taken = jumps_made(self.movers)
        return rates | ({"jump": taken} if made else {})
