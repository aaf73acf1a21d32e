"""One chain, with its own random stream."""

import time
from collections.abc import Callable

import numpy as np

from bayes_msar.autoregression.design import Point
from bayes_msar.autoregression.pacf import pull_inside, to_pacf
from bayes_msar.autoregression.posterior import Filter
from bayes_msar.compiled import Floats
from bayes_msar.mcmc.state import Target, make_room, make_state, parameter_size, set_parameters
from bayes_msar.mcmc.sweep import advance

_SLICE = 0.1  # seconds in compiled code between looks at the progress bar and at Ctrl-C


class Chain:
    def __init__(
        self, target: Target, rng: np.random.Generator, tick: Callable[[int], None], depth: int = 1
    ) -> None:
        """`tick` hears how many sweeps have passed, and may raise to stop the chain."""
        self.target, self.rng, self.tick = target, rng, tick
        self.state = make_state(target)
        self.room = make_room(target, self.state)
        self.filter = Filter(target.design, len(self.state.unbounded), depth)
        self.parameters = self.state.vector[: parameter_size(target)]
        self._pace = 1.0  # sweeps in one slice. How the work is sliced changes no draw.

    def start_near(self, point: Point) -> None:
        """Start from a point from EM, which may be explosive or have moves of probability 0."""
        m, order = self.state.unbounded.shape
        ar = pull_inside(point.coefficients[:, point.coefficients.shape[1] - order :], 0.995)
        inside = point._replace(transition=0.98 * point.transition + 0.02 / m)
        set_parameters(self.state, inside, 2 * np.arctanh(np.nan_to_num(to_pacf(ar))))
        self.move_to(self.parameters)

    def move_to(self, parameters: Floats) -> None:
        """Take these parameters, with regimes and missing values drawn given them."""
        self.parameters[:] = parameters[: len(self.parameters)]
        self.filter.run(self.state.point)
        self.state.regimes[:], self.state.imputed[:] = self.filter.draw(self.rng)

    def anneal(self, heat: float, sweeps: int) -> None:
        """Loosen the hold of the observed values, then restore it by degrees."""
        weight = self.room.equations.weight
        for power in np.geomspace(heat, 1, 8):
            weight[:] = np.where(self.target.design.observed, power, 1.0)
            self.run(1, max(1, sweeps // 8))

    def run(self, draws: int, thin: int) -> Floats:
        """Rows of parameters, each ending in the completed series' log-likelihood."""
        out = np.empty((draws, len(self.parameters) + 1))
        done = owed = 0
        while done < draws:
            began = time.perf_counter()
            if owed or self._pace < thin:
                owed = owed or thin
                rows, sweeps = 1, min(owed, int(self._pace))
                owed -= sweeps
            else:
                rows, sweeps = min(draws - done, int(self._pace // thin)), thin
            advance(self.target, self.state, self.room, sweeps, self.rng, out[done : done + rows])
            done += 0 if owed else rows
            each = (time.perf_counter() - began) / (rows * sweeps)
            self._pace = max(1.0, min(8 * self._pace, _SLICE / max(each, 1e-9)))
            self.tick(rows * sweeps)
        return out
