"""The update of the transition matrix."""

import math
from typing import NamedTuple

import numpy as np

from bayes_msar.model.parts.declarations import Values
from bayes_msar.model.parts.transitions import AnyPrior, Probabilities, Transitions
from bayes_msar.numerics.compiled import Flags, Floats, Integers, entry, inlined, kernel
from bayes_msar.numerics.compiled.linalg import copy
from bayes_msar.numerics.compiled.relaxation import relaxed_gamma
from bayes_msar.numerics.markov.transitions import solve_stationary

_SHORT_STEP = 0.8  # its correlation with the last value


class TransitionProposal(NamedTuple):
    weights: Floats  # of the Dirichlet that it is drawn from
    transition: Floats
    stationary: Floats
    scratch: Floats


def empty_proposal(regimes: int) -> TransitionProposal:
    weights, transition, scratch = np.empty((3, regimes, regimes))
    return TransitionProposal(weights, transition, np.empty(regimes), scratch)


@inlined
def dirichlet_weights(first: Flags, regimes: Integers, prior: Floats, out: Floats) -> None:
    copy(prior, out)
    for b in range(1, len(regimes)):
        if not first[b]:
            out[regimes[b - 1], regimes[b]] += 1.0


@inlined
def log_start_ratio(first: Flags, regimes: Integers, new: Floats, old: Floats) -> float:
    """How much likelier the recordings' first regimes are under `new` than under `old`."""
    total = 0.0
    for b in range(len(regimes)):
        if first[b]:
            total += math.log(new[regimes[b]] / old[regimes[b]])
    return total


@kernel
def propose_transition(
    first: Flags,
    regimes: Integers,
    prior: Floats,
    current: Floats,
    out: TransitionProposal,
    relaxation: float,
    rng: np.random.Generator,
) -> None:
    """A Dirichlet draw of each row, and the matrix's stationary law.

    A row times a gamma total is a set of independent gammas, which are relaxed one by one.
    """
    weights, proposal = out.weights, out.transition
    dirichlet_weights(first, regimes, prior, weights)
    for i in range(len(weights)):
        shape = total = 0.0
        for j in range(len(weights)):
            shape += weights[i, j]
        scale = rng.standard_gamma(shape) if relaxation else 0.0
        for j in range(len(weights)):
            gamma = relaxed_gamma(scale * current[i, j], weights[i, j], relaxation, rng)
            proposal[i, j] = max(gamma, 1e-100) * (prior[i, j] > 0.0)
            total += proposal[i, j]
        for j in range(len(weights)):
            proposal[i, j] /= total
    solve_stationary(proposal, out.scratch, out.stationary)


@kernel
def draw_transition(
    first: Flags,
    regimes: Integers,
    prior: Floats,
    tied: bool,
    current: Probabilities,
    proposal: TransitionProposal,
    tally: Floats,
    relaxation: float,
    rng: np.random.Generator,
) -> None:
    """Row i of the matrix P, given the regimes s (step 6 of the ozone paper):

        P[i] ~ Dirichlet(prior[i] + the counts of moves from i)

    A `tied` start multiplies that by the stationary chance of each recording's first regime. The
    Dirichlet is then a proposal, accepted on that factor.
    """
    starts = 0
    for opens in first:
        starts += opens
    # Many starts for few blocks can put the posterior in the proposal's tail. A reflection would
    # then be refused, so a plain draw comes between two short steps.
    swayed = tied and 50 * starts**2 > len(first)
    for k in range(3 if swayed else 1):
        reach = _SHORT_STEP * (k != 1) if swayed else relaxation
        propose_transition(first, regimes, prior, current.transition, proposal, reach, rng)
        if tied:
            tally[1] += 1.0
            log_ratio = log_start_ratio(first, regimes, proposal.stationary, current.initial)
            if not -rng.standard_exponential() < log_ratio:
                continue
            tally[0] += 1.0
            copy(proposal.stationary, current.initial)
        copy(proposal.transition, current.transition)


@entry
def _draw(
    known: tuple[Flags, Floats, bool],
    regimes: Integers,
    current: Probabilities,
    work: TransitionProposal,
    tally: Floats,
    rng: np.random.Generator,
) -> None:
    draw_transition(known[0], regimes, known[1], known[2], current, work, tally, 0.0, rng)


class FixedSampler:
    """Draws fixed transitions, in place, for a sweep that does not."""

    def __init__(self, transitions: Transitions, views: Values, prior: AnyPrior) -> None:
        self.transitions, self.views, self.tally = transitions, views, np.zeros(2)
        self.current = Probabilities(views["transition"], views["initial"])
        self._known = (transitions.first, transitions.dirichlet(prior), transitions.tied)
        self._work = empty_proposal(transitions.regimes)

    def refresh(self) -> None:
        """`current` is a view of the parameters, so it is never behind."""

    def draw(self, regimes: Integers, rng: np.random.Generator) -> None:
        _draw(self._known, regimes, self.current, self._work, self.tally, rng)
        self._draw_start(regimes, rng)

    def _draw_start(self, regimes: Integers, rng: np.random.Generator) -> None:
        if self.transitions.free_start:
            counts = np.bincount(
                regimes[self.transitions.first], minlength=self.transitions.regimes
            )
            self.views["initial"][:] = rng.dirichlet(1.0 + counts)
