"""What the filter's normal stand-ins miss across gaps under t noise, by a particle filter."""

import numpy as np
import scipy

from bayes_msar.model.emissions.switching_mean.filter import MeanFilter
from bayes_msar.numerics.markov.transitions import by_block
from bayes_msar.numerics.runs import runs

_PARTICLES = 4000


def _across(runner: MeanFilter, start: int, stop: int, rng: np.random.Generator) -> float:
    """From the last step with known lags to the next. Given a history both are exact, so the
    particles start from the filter, and end weighed by the smoother."""
    steps, work, theta, df = runner.steps, runner.work, runner.theta, np.asarray(runner.df)
    m, sigma, total = len(df), theta.precision**-0.5, 0.0
    ar, matrices = (
        theta.coefficients[:, -runner.terms.order :],
        by_block(theta.transition, len(steps.first)),
    )
    even = (np.arange(_PARTICLES) + rng.random(_PARTICLES)) / _PARTICLES
    history = np.searchsorted(work.filtered[start - 1].cumsum()[:-1], even)
    lags = runner.lags_after(np.array([start - 1]))[0, history]
    for t in range(start, stop):
        weights, expected = matrices[t][history % m], lags @ ar.T
        if not steps.missing[t]:
            weights = weights * scipy.stats.t.pdf(work.departures[t], df, expected, sigma)
        total += np.log(weights.sum() / _PARTICLES) - work.scores[t]
        even = (np.arange(_PARTICLES) + rng.random(_PARTICLES)) / _PARTICLES * weights.sum()
        parent, now = np.divmod(np.searchsorted(weights.cumsum()[:-1], even), m)
        departure = work.departures[t, now]
        if steps.missing[t]:
            departure = expected[parent, now] + sigma[now] * rng.standard_t(df[now])
        history = (history[parent] * m + now) % len(steps.digits)
        lags = np.column_stack([departure, lags[parent, :-1]])
    later = work.weights[stop - 1] / (work.filtered[stop - 1] + 1e-305)
    return total + np.log(later[history].mean())


def shortfall(runner: MeanFilter, rng: np.random.Generator) -> float:
    """By how much the log-likelihood exceeds that of the filter's last run."""
    if runner.unknown is None or runner.df is None:
        return 0.0
    runner.smooth()
    unsure = runner.unknown.slot >= 0
    touched = (unsure | np.r_[False, unsure[:-1]]) & runner.steps.scored
    spans = runs(touched)
    return sum(_across(runner, start, stop, rng) for start, stop in spans)
