"""The restoration paper's way with gaps: fit, reconstruct the chain, fill, and go on."""

from dataclasses import replace

import numpy as np

from bayes_msar.autoregression.design import Design, Point, block_of_step, head, recording_stop
from bayes_msar.compiled import Floats, Integers
from bayes_msar.em.autoregressive import AutoregressiveProblem
from bayes_msar.em.least_squares import block_table
from bayes_msar.em.search import Effort, Outcome, maximise
from bayes_msar.markov.filtering import smooth
from bayes_msar.markov.paths import decode, plain_trellis
from bayes_msar.threads import Crew

_VALUES_PER_PARAMETER = 5  # a shorter subseries is not worth fitting


def _reconstruct(design: Design, point: Point, stop: int, known: int) -> Integers:
    """The backward path through the first `stop` steps, of which `known` have values."""
    part = head(design, stop)
    residuals = np.empty((len(point.precision), stop))
    table = np.empty((len(part.first), len(point.precision)))
    block_table(part, point, (np.arange(stop) < known).astype(float), residuals, table)
    filtered = smooth(table, part.first, point.initial, point.transition).filtered
    return decode(plain_trellis(part.first, filtered, point.transition), viterbi=False)


def _fill(design: Design, point: Point, steps: Integers, path: Integers) -> None:
    """Set each step, in turn, to its mean given its lags and its reconstructed regime."""
    regimes, lags = path[block_of_step(design.edges)[steps]], len(design.columns) - design.order
    for t, i, stop in zip(steps, regimes, recording_stop(design, steps), strict=True):
        value = point.coefficients[i] @ design.columns[:, t] + point.seasonal[i, design.season[t]]
        design.response[t] = value
        for k in range(min(design.order, stop - t - 1)):
            design.columns[lags + k, t + 1 + k] = value


def restore(
    whole: AutoregressiveProblem, effort: Effort, seed: int, start: Point | None, crew: Crew
) -> tuple[Outcome, Floats]:
    """The fit to the completed series, and that series."""
    design, regimes = whole.design, whole.regimes
    missing = np.flatnonzero(~design.observed)
    filled = design._replace(
        columns=design.columns.copy(),
        response=design.response.copy(),
        observed=np.ones_like(design.observed),
    )

    def fit(stop: int, point: Point | None, starts: int) -> Outcome:
        problem = AutoregressiveProblem(head(filled, stop), regimes, whole.period, whole.switching)
        return maximise(problem, replace(effort, starts=starts), seed, point, crew)

    # Gaps that come too early to fit a subseries borrow the fit with gaps integrated out.
    point = maximise(whole, effort, seed, start, crew).run.point
    enough = _VALUES_PER_PARAMETER * (len(whole.pack(point)) + regimes**2)
    searched = 0
    for gap in np.split(missing, np.flatnonzero(np.diff(missing) > 1) + 1) if len(missing) else []:
        if design.observed[: gap[0]].sum() >= enough:
            # Many starts each time the subseries has doubled; the last fit starts the others.
            wide = gap[0] >= 2 * searched
            searched = gap[0] if wide else searched
            outcome = fit(gap[0], point, effort.starts if wide else 1)
            point = point if outcome.run.collapsed().any() else outcome.run.point
        path = _reconstruct(filled, point, gap[0] + 1, gap[0])
        _fill(filled, point, missing[missing <= gap[0]], path)
        for t in gap[1:]:
            _fill(filled, point, np.array([t]), _reconstruct(filled, point, t + 1, t))
    steps = len(design.response)
    point = fit(steps, point, effort.starts).run.point
    _fill(filled, point, missing, _reconstruct(filled, point, steps, steps))
    return fit(steps, point, 1), filled.response
