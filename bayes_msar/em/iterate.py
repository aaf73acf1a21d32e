"""The EM iteration."""

import math
from dataclasses import dataclass, field
from typing import Any

import numpy as np

from bayes_msar.autoregression.linalg import copy
from bayes_msar.compiled import Flags, Floats, entry
from bayes_msar.em.problem import Expected, Problem
from bayes_msar.markov.chain import solve_stationary
from bayes_msar.threads import checkpoint


@dataclass(eq=False)
class Run:
    """One start's climb so far."""

    problem: Problem
    points: list[Any] = field(default_factory=list)
    trace: list[float] = field(default_factory=list)
    occupancy: Floats = field(default_factory=lambda: np.zeros(0))  # observed values a regime
    settled: bool = False  # EM has nothing more to gain
    slope: float = math.inf  # of the log-likelihood where the optimiser ended, per standard error

    @property
    def point(self) -> Any:
        return self.points[-1]

    @property
    def log_likelihood(self) -> float:
        return self.trace[-1]

    def record(self, point: Any, expected: Expected) -> None:
        self.points.append(point)
        finite = math.isfinite(expected.log_likelihood)
        self.trace.append(expected.log_likelihood if finite else -math.inf)
        self.occupancy = self.problem.seen @ expected.smoothed

    def collapsed(self) -> Flags:
        """Regimes at the variance floor, or far narrower than the rest on a handful of values."""
        widths, own = self.problem.widths(self.point), self.problem.own_parameters
        typical = widths[self.occupancy.argmax()]
        spurious = (self.occupancy < 4 * (own + 1)) & (widths < 0.1 * typical)
        return (widths <= 1.01 * self.problem.floor) | spurious


@entry
def _update_chain(
    moves: Floats, opening: Floats, tied: bool, transition: Floats, initial: Floats, work: Floats
) -> None:
    """The M step for the chain, in place.

    The usual ratio of counts ignores a stationary start. So it is halved back towards the old
    matrix until the expected log-likelihood, start included, has not fallen.
    """
    regimes = len(initial)
    candidate, scratch, start = work[0], work[1], work[2, 0]
    step = 1.0
    for _ in range(6):
        gain = 0.0
        for i in range(regimes):
            total = 0.0
            for j in range(regimes):
                total += max(moves[i, j], 0.0)
            for j in range(regimes):
                target = max(moves[i, j], 0.0) / total if total > 1e-100 else transition[i, j]
                candidate[i, j] = max(step * target + (1.0 - step) * transition[i, j], 1e-20)
                gain += moves[i, j] * math.log(candidate[i, j] / max(transition[i, j], 1e-20))
        if tied:
            solve_stationary(candidate, scratch, start)
            for i in range(regimes):
                gain += opening[i] * math.log(start[i] / initial[i])
        else:
            for i in range(regimes):
                start[i] = max(opening[i] / opening.sum(), 1e-20)
        if gain >= 0.0 or not tied:
            copy(candidate, transition)
            copy(start, initial)
            return
        step /= 2.0


def em_step(problem: Problem, point: Any, expected: Expected) -> Any:
    transition, initial = point.transition.copy(), point.initial.copy()
    opening = expected.smoothed[problem.first].sum(axis=0)
    work = np.empty((3, *transition.shape))
    _update_chain(expected.moves, opening, not problem.free_initial, transition, initial, work)
    return type(point)(transition, initial, *problem.maximise(point, expected)[2:])


def begin(problem: Problem, point: Any, iterations: int, tolerance: float) -> Run:
    run = Run(problem)
    expected = problem.expect(point)
    run.record(point, expected)
    climb(run, iterations, tolerance, expected)
    return run


def climb(run: Run, iterations: int, tolerance: float, expected: Expected | None = None) -> None:
    """Take EM steps until one gains less than `tolerance`. A step that loses is not kept."""
    problem = run.problem
    if run.log_likelihood == -math.inf:
        return
    expected = expected or problem.expect(run.point)
    for _ in range(iterations):
        checkpoint()
        point = em_step(problem, run.point, expected)
        expected = problem.expect(point)
        gain = expected.log_likelihood - run.log_likelihood
        if gain >= 0:
            run.record(point, expected)
        run.settled = not gain >= tolerance
        if run.settled:
            return
