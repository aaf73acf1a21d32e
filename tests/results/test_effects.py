"""Components and effects, against closed forms and long simulations."""

from dataclasses import replace

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose
from scipy.signal import lfilter

import bayes_msar as bm

DAYS = pd.date_range("2020-01-06", periods=700)  # from a Monday
OFF = ["2020-06-01", "2021-01-01"]
MODEL = bm.MSAR(1, 1, cycles={"week": 1}, trend="linear", holidays=OFF, lags=3)
KNOWN = bm.Parameters(
    [[1]],
    [1],
    [0.1],
    [[0.5]],
    exog=[[0.02]],
    trend=[[1e-4]],
    cycles=[[0.03, 0]],
    holidays=[[-0.1]],
    lags=[[0.3]],
)
X = pd.DataFrame({"wind": np.random.default_rng(0).normal(5, 2, 700)}, DAYS)


def known(transform=None):
    model = replace(MODEL, transform=transform)
    y = bm.simulate(model, KNOWN, 700, exog=X, index=DAYS, seed=0).values
    return bm.condition(model, pd.Series(y, DAYS), KNOWN, exog=X)


def through_the_lags(inputs):
    return lfilter([1], [1, -0.5, 0, -0.3], inputs)


def test_each_component_is_its_term_run_through_the_lags():
    parts, steps = known().components(), np.arange(-700, 700)
    assert list(parts) == ["trend", "week", "holidays", "wind"] and parts.index.equals(DAYS)
    assert parts.iloc[:3].isna().all(axis=None)
    parts, line = parts.iloc[3:], through_the_lags(1e-4 * steps)[703:]
    assert_allclose(parts["trend"], line - line.mean(), atol=1e-9)
    assert_allclose(
        parts["week"], through_the_lags(0.03 * np.sin(2 * np.pi * steps / 7))[703:], atol=1e-9
    )
    assert_allclose(
        parts["holidays"], through_the_lags(-0.1 * DAYS.isin(pd.to_datetime(OFF)))[3:], atol=1e-9
    )
    assert_allclose(
        parts["wind"], through_the_lags(0.02 * (X["wind"][3:] - X["wind"][3:].mean())), atol=1e-9
    )


def test_the_long_run_divides_by_one_less_the_lags_and_a_log_gives_percent():
    table, at_once = known().effects(), np.array([1e-4 * 365.2425, -0.1, 0.02])
    rows = table.loc[["trend", "holidays", "wind"]]
    assert_allclose(rows[["at_once_mean", "long_run_mean"]].T, [at_once, at_once / 0.2])
    assert table["long_run_mean"]["week"] == pytest.approx(np.ptp(known().components()["week"][3:]))
    logged = known("log")
    assert_allclose(logged.effects()["long_run_mean"], 100 * np.expm1(table["long_run_mean"]))
    assert_allclose(logged.components(), 100 * np.expm1(known().components()), atol=1e-9)
    assert set(logged.effects()["unit"]) == {"%"} and table["of"]["trend"] == "a year"
    root = known("sqrt")
    usual = np.sqrt(root.observed[3:]).mean()
    assert root.effects()["long_run_mean"]["wind"] == pytest.approx((usual + 0.1) ** 2 - usual**2)


def test_with_lags_that_switch_the_long_run_is_the_shift_of_the_mean():
    """Dividing by one less the mean AR term would give 2.2."""
    model = bm.MSAR(2, 1, 4, block=1, memory=2, harmonics=1)
    truth = bm.Parameters(
        [[0.97, 0.03], [0.03, 0.97]], [0, 0], [0.3, 3], [[0.2], [0.7]], np.zeros((2, 4)),
        [[1, 0, 0.5, 0, 0, 0]] * 2, [[0, 0.1, 0], [0.2, 0.2, 0]],
    )  # fmt: skip
    x = np.random.default_rng(0).normal(size=30_000)
    y, raised = (bm.simulate(model, truth, len(x), exog=x + k, seed=1).values for k in (0, 1))
    effect = bm.condition(model, y, truth, exog=x).effects()["long_run_mean"]["x0"]
    assert effect == pytest.approx((raised - y).mean(), rel=0.03) and effect > 3.5


def test_several_series_pass_an_effect_between_them():
    ar, slopes = np.array([[0.5, 0.2], [-0.1, 0.3]]), np.array([0.01, 0.0])
    truth = bm.VectorParameters(
        [[1]], [[0, 0]], [np.eye(2)], [[ar]], trend=[slopes[:, None]], cycles=[[[1, 0], [0, 0]]]
    )
    model = bm.MSVAR(1, 1, trend="linear", cycles={9: 1})
    y = bm.simulate(model, replace(truth, covariance=[1e-12 * np.eye(2)]), 200, seed=0).values
    result = bm.condition(model, pd.DataFrame(y, columns=["a", "b"]), truth)
    assert_allclose(
        result.effects().loc["trend", "long_run_mean"], np.linalg.solve(np.eye(2) - ar, slopes)
    )
    left = (y - result.components()["trend"] - result.components()["9"])[1:]
    assert left.std().max() < 1e-4


def test_a_switching_mean_and_a_family_have_nothing_to_carry():
    y = np.random.default_rng(0).poisson(5, 100).astype(float)
    about = bm.Parameters([[1]], [0], [1], [[0.9]], trend=[[0.5]])
    table = bm.condition(bm.MSAR(1, 1, form="mean", trend="linear"), y, about).effects()
    assert_allclose(table[["at_once_mean", "long_run_mean"]], 0.5)
    counts = bm.HMMParameters([[1]], {"rate": [5]}, exog=[[np.log(2)]])
    doubled = bm.condition(bm.HMM(1, "poisson"), y, counts, exog=np.arange(100) % 2)
    assert doubled.effects()["long_run_mean"].item() == pytest.approx(100)


def test_the_seasonal_column_is_what_the_other_terms_leave():
    profile, x = np.tile([3.0, -1, -2], 100), np.tile([0.0, 5, 0], 100) + np.sin(np.arange(300))
    y = profile + x + 0.01 * np.random.default_rng(0).normal(size=300)
    assert_allclose(
        bm.fit(bm.MSAR(1, 0, 3), y, exog=x).components()["seasonal"], profile, atol=0.01
    )


def test_a_unit_root_has_no_long_run_and_says_so():
    walk = bm.Parameters([[1]], [0], [1], [[0.6]], trend=[[0.1]], lags=[[0.41]])
    result = bm.condition(bm.MSAR(1, 1, trend="linear", lags=2), np.arange(50.0), walk)
    with pytest.warns(bm.ConvergenceWarning, match="no level to settle at"):
        assert result.effects().loc["trend", "long_run_mean":"long_run_upper"].isna().all()
    assert "as a root is near one" in result.summary()
    with pytest.raises(bm.InputError, match="has no trend"):
        bm.fit(bm.MSAR(1), np.arange(50.0) % 3).effects()


@pytest.mark.slow
@pytest.mark.filterwarnings("ignore::bayes_msar.ConvergenceWarning")
def test_intervals_hold_a_known_trend():
    model, held = bm.MSAR(1, 1, trend="linear"), []
    for seed in range(200):
        noise = lfilter([1], [1, -0.7], np.random.default_rng(seed).normal(size=300))
        post = bm.sample(
            model, 0.01 * np.arange(300) + noise, draws=400, warmup=20, chains=1, thin=1, seed=seed
        )
        row = post.effects().loc["trend"]
        held.append(row["long_run_lower"] < 0.01 < row["long_run_upper"])
    assert abs(np.mean(held) - 0.9) < 3 * np.sqrt(0.09 / 200)
