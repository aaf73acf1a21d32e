"""One chain of Gibbs sweeps."""

import numpy as np

from bayes_msar.autoregression.equation import Theta
from bayes_msar.autoregression.filter.likelihood import Filter
from bayes_msar.autoregression.gibbs.state import (
    MOVES,
    Constants,
    join,
    make_state,
    make_workspace,
    parameter_size,
    split,
)
from bayes_msar.autoregression.gibbs.sweep import advance
from bayes_msar.autoregression.pacf import pull_inside, to_ar, to_pacf
from bayes_msar.autoregression.terms import assemble
from bayes_msar.compiled import Floats
from bayes_msar.markov.chain import stationary
from bayes_msar.parts.blocks import Values
from bayes_msar.parts.chain import Probabilities
from bayes_msar.parts.target import Chain, Tick


class GibbsChain(Chain):
    def __init__(self, target: Constants, rng: np.random.Generator, tick: Tick, depth: int) -> None:
        self.target, self.rng, self.tick = target, rng, tick
        self.state = make_state(target)
        self.work = make_workspace(target, self.state)
        self.parameters = self.state.vector[: parameter_size(target)]
        self.use_depth(depth)

    def use_depth(self, depth: int) -> None:
        self.filter = Filter(self.target.design, len(self.state.unbounded), depth)

    def start_near(self, values: Values) -> None:
        transition = 0.98 * values["transition"] + 0.02 / len(values["transition"])
        pacf = np.nan_to_num(to_pacf(pull_inside(values["ar"], 0.995)))
        inside = assemble(
            values | {"ar": to_ar(pacf)}, Probabilities(transition, stationary(transition))
        )
        self.move_to(join(inside, 2 * np.arctanh(pacf)))

    def move_to(self, row: Floats) -> None:
        self.parameters[:] = row[: len(self.parameters)]
        self.filter.run(self.state.theta)
        self.state.regimes[:], self.state.imputed[:] = self.filter.draw(self.rng)

    def log_likelihood(self, rows: Floats) -> Floats:
        thetas = zip(*split(self.target, rows)[0], strict=True)
        return np.array([self.filter.run(Theta(*parts)) for parts in thetas])

    def proposals(self) -> dict[str, Floats]:
        return dict(zip(MOVES, self.work.tally, strict=True))

    def temper(self, power: float) -> None:
        self.work.equations.weight[:] = np.where(self.target.design.observed, power, 1.0)

    def advance(self, thin: int, out: Floats) -> None:
        advance(self.target, self.state, self.work, thin, self.rng, out)
