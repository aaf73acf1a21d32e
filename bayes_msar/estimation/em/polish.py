"""Finish a run on the observed-data likelihood itself, where EM is slow or inexact."""

import numpy as np
from scipy.optimize import minimize

from bayes_msar.estimation.em.iterate import Run
from bayes_msar.estimation.em.surface import Surface
from bayes_msar.numerics.compiled import Floats
from bayes_msar.numerics.threads import checkpoint

FLAT = 5e-3  # a slope, per standard error, below which a point counts as a maximum


def polish(run: Run, iterations: int, tolerance: float = 1e-6) -> None:
    """Quasi-Newton steps. Each evaluation that improves on the run joins its trace."""
    limit = len(run.trace) + iterations
    for _ in range(4):  # a restart rescales the coordinates
        if not np.isfinite(run.log_likelihood):
            return
        before = len(run.trace)
        _descend(run, limit - before, tolerance)
        if run.slope < max(FLAT / 10, 10 * tolerance) or len(run.trace) in (before, limit):
            return


def _descend(run: Run, iterations: int, tolerance: float) -> None:
    problem = run.problem
    surface = Surface(problem, run.values)
    limit, level = len(run.trace) + iterations, run.log_likelihood

    def objective(at: Floats) -> tuple[float, Floats]:
        checkpoint()
        with np.errstate(all="ignore"):
            value, gradient, values, expected = surface.evaluate(at)
        usable = np.isfinite(value) and np.isfinite(gradient).all()
        if not usable or (problem.widths(values) < 0.99 * problem.floor).any():
            return 1e6, np.zeros(len(at))
        rounding = 0.0 if at.any() else 1e-12 * abs(level)  # must not count the start as a step
        better = expected.log_likelihood > run.log_likelihood + rounding and len(run.trace) < limit
        if better:
            run.record(values, expected)
        if better or not at.any():
            run.slope = float(np.sqrt(gradient @ gradient))
        return level - value, -gradient

    def stop_at_limit(_: Floats) -> None:
        if len(run.trace) >= limit:
            raise StopIteration

    start = np.zeros(len(surface.origin))
    if iterations <= 0:
        objective(start)
        return
    # Past this gain, rounding in a long sum is all that is left to chase.
    options = {"maxcor": 30, "gtol": tolerance, "ftol": 1e-15 * abs(level), "maxiter": iterations}
    minimize(objective, start, jac=True, method="L-BFGS-B", callback=stop_at_limit, options=options)
