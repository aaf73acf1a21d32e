"""The EM iteration."""

import math
from dataclasses import dataclass, field

import numpy as np

from bayes_msar.model.parts.declarations import Values
from bayes_msar.model.parts.problem import Problem
from bayes_msar.model.parts.transitions import Expected
from bayes_msar.numerics.compiled import Flags, Floats
from bayes_msar.numerics.threads import checkpoint


@dataclass(eq=False)
class Run:
    """One start's climb so far."""

    problem: Problem
    path: list[Values] = field(default_factory=list)
    trace: list[float] = field(default_factory=list)
    occupancy: Floats = field(default_factory=lambda: np.zeros(0))  # observed values a regime
    settled: bool = False  # EM has nothing more to gain
    slope: float = math.inf  # of the log-likelihood where the optimiser ended, per standard error

    @property
    def values(self) -> Values:
        return self.path[-1]

    @property
    def log_likelihood(self) -> float:
        return self.trace[-1]

    def record(self, values: Values, expected: Expected) -> None:
        self.path.append(values)
        finite = math.isfinite(expected.log_likelihood)
        self.trace.append(expected.log_likelihood if finite else -math.inf)
        self.occupancy = self.problem.seen @ expected.smoothed

    def collapsed(self) -> Flags:
        """Regimes at the variance floor, or far narrower than the rest on a handful of values."""
        widths, per_regime = self.problem.widths(self.values), self.problem.regime_parameters
        typical = widths[self.occupancy.argmax()]
        spurious = (self.occupancy < 4 * (per_regime + 1)) & (widths < 0.1 * typical)
        return (widths <= 1.01 * self.problem.floor) | spurious


def begin(problem: Problem, values: Values, iterations: int, tolerance: float) -> Run:
    run = Run(problem)
    expected = problem.expect(values)
    run.record(values, expected)
    climb(run, iterations, tolerance, expected)
    return run


def climb(run: Run, iterations: int, tolerance: float, expected: Expected | None = None) -> None:
    """Take EM steps until one gains less than `tolerance`. A step that loses is not kept."""
    problem = run.problem
    if run.log_likelihood == -math.inf:
        return
    expected = expected or problem.expect(run.values)
    for _ in range(iterations):
        checkpoint()
        values = problem.transitions.maximise(run.values, expected) | problem.maximise(
            run.values, expected
        )
        expected = problem.expect(values)
        gain = expected.log_likelihood - run.log_likelihood
        if gain >= 0:
            run.record(values, expected)
        run.settled = not gain >= tolerance
        if run.settled:
            return
