"""Origins inside a long series share a pass of the filter."""

import numpy as np
import scipy.stats

import bayes_msar as bm
from tests.conftest import TWO, two_regimes


def test_a_forecast_is_the_closed_form_and_sees_no_later_value():
    y = two_regimes(2600, missing=0.02)
    y[2300], changed = 1.0, y.copy()
    changed[2300], changed[2301:] = 1.0, 9.0
    whole, other, cut = (bm.condition(bm.MSAR(2, 1), each, TWO) for each in (y, changed, y[:2301]))
    other.forecast(1, origin=2550, paths=20_000)  # what was asked before must not matter
    ahead, again = (each.forecast(1, origin=2300, paths=20_000, seed=0) for each in (whole, other))
    assert ahead.paths.equals(again.paths) and ahead.mean.index[0] == 2301
    chances = cut.regime_probabilities("filtered").iloc[-1].to_numpy() @ TWO.transition
    laws = scipy.stats.norm(TWO.intercept + TWO.ar[:, 0], TWO.sigma)
    for level in (0.0, 1.0, 2.5):  # the paths start from 2,000 states, so the error is near 0.01
        assert np.isclose(ahead.exceedance(level).iloc[0], chances @ laws.sf(level), atol=0.035)
