"""The search for the best sound maximum, from many starts."""

from dataclasses import dataclass, replace
from functools import cache
from itertools import islice

import numpy as np
from scipy.optimize import linear_sum_assignment

from bayes_msar.estimation.em.iterate import Run, begin, climb
from bayes_msar.estimation.em.polish import FLAT, polish
from bayes_msar.estimation.em.starts import block_scores, duplicate, fresh_starts, split_start
from bayes_msar.model.parts.declarations import Values
from bayes_msar.model.parts.problem import Problem
from bayes_msar.numerics.compiled import Floats
from bayes_msar.numerics.threads import Workers

_REGROUPED = 0.1  # the share of blocks in another regime that makes another mode
_FINITE = 5.0  # nats by which a finite maximum may trail one at infinity, and still be preferred


@dataclass(frozen=True)
class Effort:
    starts: int
    iterations: int = 2000
    finalists: int = 5
    stationary: bool = True


@dataclass(frozen=True, eq=False)
class Outcome:
    run: Run
    collapsed: int = 0  # higher solutions that were set aside as collapsed
    rejected: float | None = None  # how much higher an explosive or reducible maximum is
    confined: bool = False  # the search had to be held inside the stationary region
    duplicated: bool = False  # nothing beat the next smaller model
    gain: float | None = None  # over that model
    unbounded: bool = False  # the likelihood rises towards infinite parameters

    @property
    def converged(self) -> bool:
        return self.run.slope < FLAT and not self.run.collapsed().any()


def acceptable(run: Run) -> bool:
    """Stationary in every regime, and irreducible if it starts from the stationary law."""
    return not (
        run.problem.transitions.is_reducible(run.values) or run.problem.explosive(run.values)
    )


def _runs_away(run: Run) -> bool:
    return run.problem.transitions.runs_away(run.values)


def _finish(run: Run, iterations: int) -> Run:
    climb(
        run,
        min(100, iterations + 1 - len(run.trace)),
        1e-4 if run.problem.transitions.free_start else 1e-2,
    )
    polish(run, iterations + 1 - len(run.trace))
    return run


def explore(
    problem: Problem, smaller: Run | None, scores: Floats, effort: Effort, seed: int
) -> list[Run]:
    """Short EM runs from fresh starts and from ones grown out of `smaller`, best first."""
    rng = np.random.default_rng([seed, problem.transitions.regimes])
    count = effort.starts if problem.transitions.regimes > 1 else 1
    grown = 0 if smaller is None or problem.transitions.regimes <= 2 else count // 2
    starts = list(islice(fresh_starts(problem, scores, rng), count - grown))
    if smaller is not None and grown:
        smoothed = smaller.problem.expect(smaller.values).smoothed
        starts += [split_start(problem, smoothed, scores, turn, rng) for turn in range(grown)]
    runs = [begin(problem, values, min(10, effort.iterations), 1e-2) for values in starts]
    runs.sort(key=lambda run: (run.collapsed().any(), -run.log_likelihood))
    for run in runs[: (len(runs) + 1) // 2 * (len(runs) > 1)]:
        if not run.settled:
            climb(run, min(30, effort.iterations + 1 - len(run.trace)), 1e-2)
    return sorted(runs, key=lambda run: -run.log_likelihood)


def _choose(problem: Problem, runs: list[Run], smaller: Outcome | None, effort: Effort) -> Outcome:
    sound: list[Run] = []
    kept: list[Run] = []
    for run in runs:
        if len(kept) < effort.finalists and not run.collapsed().any():
            _finish(run, effort.iterations)
            if not run.collapsed().any():
                sound.append(run)
                kept += [run] * (acceptable(run) or not effort.stationary)

    def best_of(candidates: list[Run]) -> Run:
        return max(candidates, key=lambda run: run.log_likelihood - _FINITE * _runs_away(run))

    if not sound:
        kept = [_finish(runs[0], effort.iterations)]
    lowest = -np.inf if smaller is None else smaller.run.log_likelihood + 1e-6
    if not kept or (sound and best_of(kept).log_likelihood < lowest):
        explosive = [run for run in sound if problem.explosive(run.values)]
        if effort.stationary and explosive:
            kept.append(_confine(best_of(explosive), effort.iterations))
        kept = kept or sound
    best, duplicated = best_of(kept), False
    if smaller is not None and best.log_likelihood < lowest:
        twin = duplicate(problem, smaller.run.values, int(smaller.run.occupancy.argmax()))
        best = begin(problem.confined() if smaller.confined else problem, twin, 0, 0.0)
        best.slope, duplicated = smaller.run.slope, True
    higher = [run for run in runs if run.log_likelihood > best.log_likelihood + 1e-3]
    rejected = [run.log_likelihood for run in higher if run in sound and run not in kept]
    unbounded = any(_runs_away(run) for run in (best, *higher))
    collapsed = sum(bool(run.collapsed().any()) for run in higher)
    confined = best.problem is not problem
    gain = None if smaller is None else best.log_likelihood - smaller.run.log_likelihood
    excess = max(rejected) - best.log_likelihood if rejected else None
    return Outcome(best, collapsed, excess, confined, duplicated, gain, unbounded)


def _confine(run: Run, iterations: int) -> Run:
    problem, values = run.problem.confined(), run.values
    inside = values | problem.unpack(problem.pack(values))
    confined = begin(problem, inside, 0, 0.0)
    polish(confined, iterations)
    return confined


def _refine(outcome: Outcome, iterations: int) -> Outcome:
    """Score the winner's path on a more exact likelihood, and finish there."""
    run = Run(outcome.run.problem.refined(outcome.run.values))
    if run.problem is outcome.run.problem:
        return outcome
    path = outcome.run.path
    for values in path[:-1][:: 1 + len(path) // 20] + path[-1:]:
        expected = run.problem.expect(values)
        if not run.trace or expected.log_likelihood > run.log_likelihood:
            run.record(values, expected)
    polish(run, iterations + 1 - len(path))
    return replace(outcome, run=run)


def maximise(
    problem: Problem, effort: Effort, seed: int, start: Values | None, workers: Workers
) -> Outcome:
    """Fit 1, 2, ... regimes in turn, so that more regimes never score lower.

    A single start skips the smaller models.
    """
    scores = block_scores(problem) if effort.starts > (start is not None) else np.empty(0)
    outcome = None
    sizes = range(
        1 if effort.starts > 1 else problem.transitions.regimes, problem.transitions.regimes + 1
    )
    workers.begin("maximising", len(sizes))
    for regimes in sizes:
        resized = (
            problem if regimes == problem.transitions.regimes else problem.with_regimes(regimes)
        )
        runs = []
        if scores.size:
            runs = explore(resized, outcome.run if outcome else None, scores, effort, seed)
        if start is not None and resized is problem:
            runs.insert(0, begin(resized, start, min(500, effort.iterations), 1e-4))
        outcome = _choose(resized, runs, outcome if resized.transitions.nests else None, effort)
        workers.tick()
    assert outcome is not None
    return _refine(outcome, effort.iterations)


def distinct_modes(problem: Problem, starts: int, seed: int) -> tuple[list[Run], float]:
    """Roughly located local maxima, best first, and the share of starts that reached the best."""
    scores, best = block_scores(problem), None
    for regimes in range(min(2, problem.transitions.regimes), problem.transitions.regimes + 1):
        last = regimes == problem.transitions.regimes
        resized = problem if last else problem.with_regimes(regimes)
        runs = explore(resized, best, scores, Effort(starts if last else max(4, starts // 3)), seed)
        runs.sort(key=lambda run: bool(run.collapsed().any()))
        best = runs[0]

    @cache
    def members(run: Run) -> Floats:
        return problem.expect(run.values).smoothed

    def alike(run: Run, other: Run, within: float) -> bool:
        """Heights alone would merge two modes that happen to be equally high."""
        if not abs(run.log_likelihood - other.log_likelihood) <= within:
            return False
        order = linear_sum_assignment(members(run).T @ members(other), maximize=True)[1]
        return np.abs(members(run) - members(other)[:, order]).sum(axis=1).mean() / 2 < _REGROUPED

    modes = runs[:1]
    for run in runs[1:]:
        if run.log_likelihood > -np.inf and not any(alike(run, mode, 0.5) for mode in modes):
            modes.append(run)
    return modes, (1 + sum(alike(run, runs[0], 1.0) for run in runs[1:])) / len(runs)
