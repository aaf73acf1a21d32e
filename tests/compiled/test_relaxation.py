import numpy as np
import pytest
from scipy import stats

from bayes_msar.compiled import _compile
from bayes_msar.compiled.relaxation import relaxed_gamma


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
