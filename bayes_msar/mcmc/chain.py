"""One chain, with its own random stream and its own ladder of temperatures."""

import time
from collections.abc import Callable

import numpy as np

from bayes_msar.autoregression.design import Point
from bayes_msar.autoregression.pacf import pull_inside, to_pacf
from bayes_msar.autoregression.posterior import Filter
from bayes_msar.compiled import Floats
from bayes_msar.mcmc.state import Target, make_room, make_state, parameter_size, set_parameters
from bayes_msar.mcmc.tempering import advance, make_ladder

_SLICE = 0.1  # seconds in compiled code between looks at the progress bar and at Ctrl-C


class Chain:
    def __init__(self, target: Target, rng: np.random.Generator) -> None:
        self.target, self.rng = target, rng
        self.state = make_state(target)
        self.room = make_room(target, self.state)
        self.ladder = make_ladder(np.ones(1), self.state.vector[None].copy())

    def vector_at(self, point: Point) -> Floats:
        """A state near a point from EM, which may be explosive or have moves of probability 0."""
        m, order = len(point.precision), self.target.design.order
        ar = pull_inside(point.coefficients[:, point.coefficients.shape[1] - order :], 0.995)
        inside = point._replace(transition=0.98 * point.transition + 0.02 / m)
        set_parameters(self.state, inside, 2 * np.arctanh(np.nan_to_num(to_pacf(ar))))
        given = Filter(self.target.design, m, 1)
        given.run(self.state.point)
        self.state.imputed[:] = given.draw(self.rng)[1]
        return self.state.vector.copy()

    def climb_onto(self, heat: Floats, states: Floats) -> None:
        """Take up a new ladder, with one state a rung."""
        self.ladder = make_ladder(np.array(heat, dtype=float), np.array(states))
        self.room.equations.weight[:] = np.where(self.target.design.observed, heat[0], 1.0)

    @property
    def states(self) -> Floats:
        """The state on each rung, coldest first."""
        return self.ladder.states[self.ladder.replica]

    def run(self, draws: int, thin: int, tick: Callable[[int], None]) -> Floats:
        """Rows of parameters, each ending in the completed series' log-likelihood.

        `tick` hears how many rounds have passed, and may raise to stop the chain.
        """
        out = np.empty((draws, parameter_size(self.target) + 1))
        done = owed = 0
        pace = 1.0  # rounds in one slice. How the work is sliced changes no draw.
        while done < draws:
            began = time.perf_counter()
            if owed or pace < thin:
                owed = owed or thin
                rows, rounds = 1, min(owed, int(pace))
                owed -= rounds
            else:
                rows, rounds = min(draws - done, int(pace // thin)), thin
            part = out[done : done + rows]
            advance(self.target, self.state, self.room, self.ladder, rounds, self.rng, part)
            done += 0 if owed else rows
            each = (time.perf_counter() - began) / (rows * rounds)
            pace = max(1.0, min(8 * pace, _SLICE / max(each, 1e-9)))
            tick(rows * rounds)
        return out
