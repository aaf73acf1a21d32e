"""Under memory, every answer about a gap follows the law of the forecasts."""

from dataclasses import replace

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose
from scipy import stats

import bayes_msar as bm
from tests.enumeration import Enumeration

ONE = bm.MSAR(1, 2, 4, memory=(3, 9), harmonics=1)
KNOWN = bm.Parameters(
    [[1]], [1], [0.7], [[0.4, -0.2]], [[1, -1, 0.5, -0.5]], memory=[[0.3, 0.35, 0.1, -0.1, 0.2, 0]]
)
TWO = bm.MSAR(2, 1, block=2, memory=(2, 6))
SWITCHING = bm.Parameters(
    [[0.8, 0.2], [0.3, 0.7]], [0, 1], [0.6, 1.2], [[0.3], [0.1]], memory=[[0.2, 0.4], [0.1, 0.5]]
)


def gappy(model, parameters, length, holes):
    y = bm.simulate(model, parameters, length, seed=0).values
    y[holes] = np.nan
    return y


@pytest.fixture(scope="module")
def one():
    y = gappy(ONE, KNOWN, 70, [4, 6, *range(20, 37), 39, 52, 66, 68, 69])
    return y, bm.condition(ONE, y, KNOWN), Enumeration(ONE, KNOWN, y)


@pytest.fixture(scope="module")
def two():
    y = gappy(TWO, SWITCHING, 18, [3, *range(7, 14), 16])
    return y, bm.condition(TWO, y, SWITCHING), Enumeration(TWO, SWITCHING, y)


def test_one_regime_has_the_exact_gaussian_answers(one):
    y, result, exact = one
    assert_allclose(result.impute()[["mean", "sd"]].T, exact.missing())
    assert_allclose(result.completed()[np.isnan(y)], exact.missing()[0])
    assert_allclose(result.residuals("pseudo").dropna(), exact.scores(True), atol=1e-8)
    whole = bm.condition(ONE, result.completed(), KNOWN)
    assert_allclose(result.fitted(), whole.fitted())
    assert_allclose(result.point_forecast(7), whole.point_forecast(7))


def test_joint_draws_have_the_exact_covariance(one):
    y, result, exact = one
    seen, covariance = exact.seen, exact.covariance[0]
    cross = covariance[~seen][:, seen]
    covariance = covariance[~seen][:, ~seen] - cross @ np.linalg.solve(
        covariance[seen][:, seen], cross.T
    )
    draws = result.imputations(20_000, seed=1)[np.isnan(y)].to_numpy()
    whitened = np.linalg.solve(np.linalg.cholesky(covariance), draws - exact.missing()[0][:, None])
    assert np.abs(whitened @ whitened.T / 20_000 - np.eye(len(draws))).max() < 4.5 * 0.01


def test_recordings_and_unscored_steps_stay_out_of_each_others_means(one):
    y, result, _ = one
    other = np.r_[np.nan, 50, np.nan, y[:30]]
    both = bm.condition(ONE, [y, other], KNOWN)
    for k, alone in enumerate((result, bm.condition(ONE, other, KNOWN))):
        assert_allclose(both.impute()["mean"][k], alone.impute()["mean"])
        assert_allclose(both.residuals("pseudo")[k], alone.residuals("pseudo"))


def test_two_regimes_agree_with_enumeration(two):
    """Means rest on 1,000 paths of regimes, and one-step scores on 2,048 particles."""
    _, result, exact = two
    (mean, sd), table = exact.missing(), result.impute()
    assert np.abs((table["mean"] - mean) / sd).max() < 2 / np.sqrt(1000)
    assert_allclose(table["sd"], sd, rtol=2 / np.sqrt(1000))
    assert_allclose(result.residuals("pseudo").dropna(), exact.scores(True), atol=0.07)
    assert_allclose(result.residuals("forecast").dropna(), exact.scores(False), atol=0.1)


@pytest.mark.parametrize("origin", [10, 13, 14, 17], ids="inside end after last".split())  # noqa: SIM905
def test_a_forecast_from_in_or_after_a_gap_is_the_imputation_of_what_follows(two, origin):
    y, result, _ = two
    ahead = np.r_[y[: origin + 1], np.full(4, np.nan)]
    mean, sd = (part[-4:] for part in Enumeration(TWO, SWITCHING, ahead).missing())
    forecast = result.forecast(4, origin=origin, seed=1, paths=40_000)
    assert np.abs((forecast.mean - mean) / sd).max() < 5 / np.sqrt(40_000)
    assert_allclose(forecast.sd, sd, rtol=5 / np.sqrt(40_000))
    rows = result.backtest(np.r_[y, np.ones(4)], [4], paths=40_000).forecasts.set_index("origin")
    assert abs(rows["mean"][origin] - mean[-1]) < 5 * sd[-1] / np.sqrt(40_000)


@pytest.mark.parametrize("order", [0, 1])
def test_under_t_noise_a_last_gap_is_a_forecast_from_its_start(order):
    model = replace(TWO, order=order, noise="student", switching=None)
    known = replace(SWITCHING, ar=SWITCHING.ar[:, :order], df=[3, 8])
    y = gappy(model, known, 40, range(28, 40))
    result = bm.condition(model, y, known)
    from_start = result.forecast(13, origin=27, seed=1).paths
    imputed = result.imputations(1000, seed=2).iloc[28:]
    inside = result.forecast(3, origin=37, seed=3, paths=2000).paths
    assert stats.ks_2samp(imputed.mean(), from_start.iloc[:, :12].mean(axis=1)).pvalue > 1e-3
    assert stats.ks_2samp(inside[40], from_start[40]).pvalue > 1e-3


@pytest.mark.slow
def test_intervals_for_the_mean_of_a_long_gap_hold_it():
    model = bm.MSAR(2, 1, 24, memory=(3, 24, 168))
    waves = np.outer([1, 2], np.sin(np.arange(24) * np.pi / 12))
    memory = [[0.1, 0.15, 0.08], [0.05, 0.2, 0.05]]
    known = bm.Parameters(SWITCHING.transition, [1, 2], [1, 2], [[0.6]] * 2, waves, memory=memory)
    y = pd.Series(bm.simulate(model, known, 30 * 600, seed=1).values)
    hidden = y.index % 600 >= 600 - 336
    draws = bm.condition(model, y.mask(hidden), known).imputations(40, seed=1)[hidden]
    means, truth = (part.groupby(part.index // 600).mean() for part in (draws, y[hidden]))
    scores = (truth - means.mean(axis=1)) / means.std(axis=1)
    assert abs(scores.std() - 1) < 3 / np.sqrt(2 * 30) and abs(scores.mean()) < 3 / np.sqrt(30)
