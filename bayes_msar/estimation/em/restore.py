"""The restoration paper's way with gaps: fit, reconstruct the regimes, fill, and go on."""

from dataclasses import replace

import numpy as np

from bayes_msar.estimation.em.search import Effort, Outcome, maximise
from bayes_msar.model.emissions.autoregression.equation import Theta
from bayes_msar.model.emissions.autoregression.least_squares import block_table
from bayes_msar.model.emissions.autoregression.problem import AutoregressiveProblem
from bayes_msar.model.parts.declarations import Values
from bayes_msar.numerics.compiled import Floats, Integers
from bayes_msar.numerics.markov.filtering import smooth
from bayes_msar.numerics.markov.paths import decode, plain_trellis
from bayes_msar.numerics.threads import Workers
from bayes_msar.series.design import Design, block_of_step, head, recording_stop

_VALUES_PER_PARAMETER = 5  # a shorter subseries is not worth fitting


def _reconstruct(design: Design, theta: Theta, stop: int, known: int) -> Integers:
    """The backward path through the first `stop` steps, of which `known` have values."""
    part = head(design, stop)
    residuals = np.empty((len(theta.precision), stop))
    table = np.empty((len(part.first), len(theta.precision)))
    block_table(part, theta, (np.arange(stop) < known).astype(float), residuals, table)
    filtered = smooth(table, part.first, theta.initial, theta.transition).filtered
    return decode(plain_trellis(part.first, filtered, theta.transition), viterbi=False)


def _fill(design: Design, theta: Theta, steps: Integers, path: Integers) -> None:
    """Set each step, in turn, to its mean given its lags and its reconstructed regime."""
    regimes, lags = path[block_of_step(design.edges)[steps]], len(design.columns) - design.order
    for t, i, stop in zip(steps, regimes, recording_stop(design, steps), strict=True):
        value = theta.coefficients[i] @ design.columns[:, t] + theta.seasonal[i, design.season[t]]
        design.response[t] = value
        for k in range(min(design.order, stop - t - 1)):
            design.columns[lags + k, t + 1 + k] = value


def restore(
    whole: AutoregressiveProblem, effort: Effort, seed: int, start: Values | None, workers: Workers
) -> tuple[Outcome, Floats]:
    """The fit to the completed series, and that series."""
    design, regimes = whole.design, whole.transitions.regimes
    missing = np.flatnonzero(~design.observed)
    filled = design._replace(
        columns=design.columns.copy(),
        response=design.response.copy(),
        observed=np.ones_like(design.observed),
    )

    def fit(stop: int, values: Values | None, starts: int) -> Outcome:
        part = head(filled, stop)
        problem = AutoregressiveProblem(
            whole.terms,
            whole.transitions.select(np.arange(len(part.first)), part.first),
            part,
            whole.scaling,
        )
        return maximise(problem, replace(effort, starts=starts), seed, values, workers)

    # Gaps that come too early to fit a subseries borrow the fit with gaps integrated out.
    values = maximise(whole, effort, seed, start, workers).run.values
    enough = _VALUES_PER_PARAMETER * (len(whole.pack(values)) + regimes**2)
    searched = 0
    for gap in np.split(missing, np.flatnonzero(np.diff(missing) > 1) + 1) if len(missing) else []:
        if design.observed[: gap[0]].sum() >= enough:
            # Many starts each time the subseries has doubled; the last fit starts the others.
            wide = gap[0] >= 2 * searched
            searched = gap[0] if wide else searched
            outcome = fit(gap[0], values, effort.starts if wide else 1)
            values = values if outcome.run.collapsed().any() else outcome.run.values
        theta = whole.theta(values)
        path = _reconstruct(filled, theta, gap[0] + 1, gap[0])
        _fill(filled, theta, missing[missing <= gap[0]], path)
        for t in gap[1:]:
            _fill(filled, theta, np.array([t]), _reconstruct(filled, theta, t + 1, t))
    steps = len(design.response)
    values = fit(steps, values, effort.starts).run.values
    theta = whole.theta(values)
    _fill(filled, theta, missing, _reconstruct(filled, theta, steps, steps))
    return fit(steps, values, 1), filled.response
