"""`make test-sktime` runs these, as only it installs sktime."""

import numpy as np
import pandas as pd
import pytest
import scipy.stats

import bayes_msar as bm

check_estimator = pytest.importorskip("sktime.utils").check_estimator
MSARForecaster = pytest.importorskip("bayes_msar.sktime").MSARForecaster
pytestmark = [pytest.mark.sktime, pytest.mark.filterwarnings("ignore")]


@pytest.fixture
def y():
    truth = bm.Parameters([[1]], [1], [1], [[0.7]])
    values = bm.simulate(bm.MSAR(1, 1), truth, 200, seed=0).values
    return pd.Series(values, pd.period_range("2000-01", periods=200, freq="M"), name="y")


def test_forecasts_after_an_update_are_those_of_the_closed_form(y):
    forecaster = MSARForecaster(bm.MSAR(1, 1), "em", paths=40_000).fit(y[:150])
    forecaster.update(y[150:], update_params=False)
    slope, level = np.polyfit(y[:149], y[1:150], 1)
    sd = np.std(y[1:150].to_numpy() - level - slope * y[:149].to_numpy())
    law = scipy.stats.norm(level + slope * (level + slope * y.iloc[-1]), sd * np.hypot(1, slope))
    assert forecaster.predict([2])["2016-10"] == pytest.approx(law.mean(), abs=0.03)
    assert np.allclose(forecaster.predict_interval([2], coverage=0.8), law.interval(0.8), atol=0.05)


def test_auto_chooses_once_and_an_update_samples_again(y):
    forecaster = MSARForecaster(options={"regimes": 1}).fit(y[:150], fh=[1, 2])
    model = forecaster.result_.model
    assert forecaster.update(y[150:]).result_.model == model
    assert len(forecaster.result_.observed) == 200
    assert str(forecaster.predict().index[0]) == "2016-09"


def test_it_passes_the_checks_of_sktime():
    outcomes = check_estimator(MSARForecaster, verbose=False)
    assert len(outcomes) > 100
    assert not {name: outcome for name, outcome in outcomes.items() if outcome != "PASSED"}
