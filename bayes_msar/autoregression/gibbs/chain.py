"""One chain of Gibbs sweeps."""

from typing import Protocol

import numpy as np

from bayes_msar.autoregression.equation import Theta
from bayes_msar.autoregression.filter.likelihood import Filter
from bayes_msar.autoregression.gibbs.state import (
    MOVES,
    TRANSITION,
    Constants,
    make_state,
    make_workspace,
    parameter_size,
)
from bayes_msar.autoregression.gibbs.sweep import advance
from bayes_msar.autoregression.prior import Prior
from bayes_msar.compiled import Floats
from bayes_msar.parts.blocks import Values
from bayes_msar.parts.chain import RegimeChain
from bayes_msar.parts.target import Chain, Tick


class Owner(Protocol):
    """What a chain needs of its target."""

    constants: Constants
    chain: RegimeChain
    prior: Prior

    def split(self, rows: Floats) -> Values: ...

    def thetas(self, rows: Floats) -> list[Theta]: ...

    def row_near(self, values: Values) -> Floats: ...


class GibbsChain(Chain):
    def __init__(self, owner: Owner, rng: np.random.Generator, tick: Tick, depth: int) -> None:
        self.owner, self.target, self.rng, self.tick = owner, owner.constants, rng, tick
        state = make_state(self.target)
        self.parameters = state.vector[: parameter_size(self.target)]
        self.moves = owner.chain.sampler(owner.split(self.parameters), owner.prior)
        theta = state.theta._replace(transition=self.moves.current.transition)
        self.state = state._replace(theta=theta)
        self.work = make_workspace(self.target, self.state)
        self.moves.tally = self.work.tally[TRANSITION]
        self.use_depth(depth)

    def use_depth(self, depth: int) -> None:
        self.filter = Filter(self.target.design, len(self.state.unbounded), depth)

    def start_near(self, values: Values) -> None:
        self.move_to(self.owner.row_near(values))

    def move_to(self, row: Floats) -> None:
        self.parameters[:] = row[: len(self.parameters)]
        self.moves.refresh()
        self.filter.run(self.state.theta)
        self.state.regimes[:], self.state.imputed[:] = self.filter.draw(self.rng)

    def log_likelihood(self, rows: Floats) -> Floats:
        return np.array([self.filter.run(theta) for theta in self.owner.thetas(rows)])

    def proposals(self) -> dict[str, Floats]:
        return dict(zip(MOVES, self.work.tally, strict=True))

    def temper(self, power: float) -> None:
        self.work.equations.weight[:] = np.where(self.target.design.observed, power, 1.0)

    def advance(self, thin: int, out: Floats) -> None:
        if not self.target.drivers:
            advance(self.target, self.state, self.work, thin, self.rng, out)
            return
        for k in np.repeat(range(len(out)), thin):  # the sweep leaves such a chain to us
            advance(self.target, self.state, self.work, 1, self.rng, out[k : k + 1])
            self.moves.draw(self.state.regimes, self.rng)
            out[k, :-1] = self.parameters
