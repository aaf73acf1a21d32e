import numpy as np
import pytest
from scipy import stats

from bayes_msar.chains.gibbs import draw_transition
from bayes_msar.compiled import _compile
from bayes_msar.compiled.relaxation import relaxed_gamma
from bayes_msar.parts.chain import Probabilities


@_compile
def _step(values, shape, relaxation, rng):
    for k in range(len(values)):
        values[k] = relaxed_gamma(values[k], shape, relaxation, rng)


@pytest.mark.parametrize("shape", [0.6, 2.5, 4.0, 30.0, 2000.0])
def test_a_relaxed_draw_keeps_the_gamma_law_and_reflects(shape):
    rng = np.random.default_rng(0)
    values = rng.standard_gamma(shape, 400_000)
    for _ in range(9):
        before = values.copy()
        _step(values, shape, -0.85, rng)
    assert stats.kstest(values, stats.gamma(shape).cdf).pvalue > 1e-4
    correlation = stats.spearmanr(before, values).statistic
    assert correlation < -0.7 if shape > 1 else abs(correlation) < 0.01


@pytest.mark.parametrize("start", [1e-9, 1e9])
def test_it_leaves_the_far_tails_at_once(start):
    values = np.full(20_000, start)
    _step(values, 30.0, -0.85, np.random.default_rng(0))
    assert stats.kstest(values, stats.gamma(30.0).cdf).pvalue > 1e-4


@_compile
def _transitions(first, regimes, current, work, rng, out):
    for k in range(len(out)):
        draw_transition(first, regimes, work[4], True, current, work, work[5, 0], -0.85, rng)
        out[k, 0], out[k, 1] = current.transition[0, 1], current.transition[1, 0]


def test_relaxed_transitions_match_quadrature_under_a_stationary_start():
    regimes = np.repeat([1, 0, 1, 0, 1, 0], [5, 400, 10, 400, 3, 400])
    current = Probabilities(np.full((2, 2), 0.5), np.full(2, 0.5))
    first, draws = np.arange(len(regimes)) == 0, np.empty((200_100, 2))
    _transitions(first, regimes, current, np.ones((6, 2, 2)), np.random.default_rng(0), draws)
    levels = (np.arange(2000) + 0.5) / 2000
    enter, leave = np.meshgrid(stats.beta(3, 1198).ppf(levels), stats.beta(4, 16).ppf(levels))
    start = enter / (enter + leave)  # the chance of the first regime
    for own, grid in zip(draws[100:].T, (enter, leave), strict=True):
        for power in (1, 2):
            batches = (own**power).reshape(100, -1).mean(axis=1)
            exact = np.average(grid**power, weights=start)
            grid_error = 0.004 * exact
            assert abs(batches.mean() - exact) < 4.5 * batches.std() / 10 + grid_error
