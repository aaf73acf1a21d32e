"""Single lags and seasonal memory, against the equation written out as one linear system."""

from dataclasses import replace

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose
from scipy import stats

import bayes_msar as bm
from tests.enumeration import Enumeration

MODEL = bm.MSAR(1, 1, 4, memory=3, lags=5, seasonal_memory={4: 3}, harmonics=1)
KNOWN = bm.Parameters(
    [[1]],
    [1],
    [0.7],
    [[0.4]],
    [[1, -1, 0.5, -0.5]],
    memory=[[0.1, 0.05, 0]],
    lags=[[-0.2, 0, 0.1]],
    seasonal_memory=[[0.6, -0.25, 0.1, 0, -0.1, 0.05]],
)
START = 5


def equations(length):
    """Each step's constant, and its weights on the earlier values."""
    weights = np.zeros((length, length))
    for t in range(START, length):
        wave = np.array([1, np.sin(t * np.pi / 2), np.cos(t * np.pi / 2)])
        now, before = wave @ KNOWN.seasonal_memory.reshape(3, 2)
        for coefficient, lags in (
            (0.4, [1]),
            (wave @ KNOWN.memory[0], [1, 2, 3]),
            (wave @ KNOWN.lags[0], [5]),
            (now, [4, 8, 12]),
            (before, [5, 9, 13]),
        ):
            reached = [t - lag for lag in lags if lag <= t]
            weights[t, reached] += coefficient / len(reached)
    return 1 + KNOWN.seasonal[0, np.arange(length) % 4], weights


def law_of_the_missing(y):
    constant, weights = equations(len(y))
    system, missing = (np.eye(len(y)) - weights)[START:] / 0.7, np.isnan(y)
    covariance = np.linalg.inv(system[:, missing].T @ system[:, missing])
    rest = constant[START:] / 0.7 - system @ np.nan_to_num(y)
    return covariance @ system[:, missing].T @ rest, np.sqrt(covariance.diagonal())


@pytest.fixture(scope="module")
def gappy():
    y = bm.simulate(MODEL, KNOWN, 70, seed=0).values
    y[[7, 9, *range(20, 37), 39, 52, 66, 68]] = np.nan
    return y


def test_the_likelihood_and_the_gaps_have_their_closed_forms(gappy):
    whole = bm.simulate(MODEL, KNOWN, 70, seed=0).values
    constant, weights = equations(70)
    exact = stats.norm.logpdf(whole, constant + weights @ whole, 0.7)[START:].sum()
    assert bm.condition(MODEL, whole, KNOWN).log_likelihood == pytest.approx(exact)
    result = bm.condition(MODEL, gappy, KNOWN)
    assert_allclose(result.impute()[["mean", "sd"]].T, law_of_the_missing(gappy))
    ahead = law_of_the_missing(np.r_[gappy, np.full(15, np.nan)])[0][-15:]
    assert_allclose(result.point_forecast(15), ahead)


@pytest.mark.parametrize("origin", [30, 38, 69])
def test_a_forecast_carries_the_doubt_of_missing_far_lags(gappy, origin):
    mean, sd = (
        part[-15:] for part in law_of_the_missing(np.r_[gappy[: origin + 1], np.full(15, np.nan)])
    )
    forecast = bm.condition(MODEL, gappy, KNOWN).forecast(15, origin=origin, seed=1, paths=40_000)
    # Resampling leaves fewer distinct pasts than paths: about a quarter, at worst.
    assert np.abs((forecast.mean - mean) / sd).max() < 4 / np.sqrt(10_000)
    assert_allclose(forecast.sd, sd, rtol=4 / np.sqrt(20_000))


def test_in_the_likelihood_a_missing_lag_takes_its_value_of_a_cycle_before():
    model, y = bm.MSAR(2, 1, 2, block=1, lags=4), np.random.default_rng(0).normal(size=14)
    y[[6, 11]] = np.nan
    known = bm.Parameters(
        [[0.8, 0.2], [0.3, 0.7]],
        [0, 1],
        [0.6, 1.2],
        [[0.3], [0.1]],
        [[1, -1]] * 2,
        lags=[[0.5], [-0.2]],
    )
    column = pd.Series(y).fillna(pd.Series(y).shift(2)).shift(4).to_numpy()
    plain = replace(known, exog=known.lags, lags=None, seasonal=-known.seasonal)
    exact = Enumeration(bm.MSAR(2, 1, 2, block=1), plain, y[3:], np.nan_to_num(column[3:, None]))
    assert bm.condition(model, y, known).log_likelihood == pytest.approx(exact.log_likelihood())


def test_nightly_gaps_do_not_keep_far_lags_from_starting():
    y = np.random.default_rng(1).normal(size=600)
    y[4::24] = np.nan
    model = bm.MSAR(1, 1, 24, lags=(24, 168))
    known = bm.Parameters([[1]], [0], [1], [[0.5]], np.zeros((1, 24)), lags=[[0.1, 0.2]])
    result = bm.condition(model, y, known)
    assert result.presample + result.skipped == 168
    assert np.isfinite(result.replicate(3, seed=0)).all(axis=None)


def test_a_comparison_scores_every_model_on_the_same_values():
    y = np.random.default_rng(2).normal(size=100)
    choice = bm.compare(y, models=[bm.MSAR(1, 1), bm.MSAR(1, 0, lags=12)], method="em")
    assert [fit.observations for fit in choice.results] == [88, 88]
    grid = bm.compare(y, 1, [0, 1, 2], seasonal_memory={12: 2}, trend="linear", method="em")
    assert {fit.observations for fit in grid.results} == {86}


def test_a_unit_root_is_kept_and_an_explosion_within_the_horizon_is_not():
    y, model = np.arange(40.0), bm.MSAR(1, 1, lags=(12, 13))
    trending = bm.Parameters([[1]], [0], [1], [[1 - 1e-9]], lags=[[1, -1]])
    assert_allclose(bm.condition(model, y, trending).point_forecast(36), np.arange(40, 76))
    growing = bm.condition(model, y, replace(trending, lags=[[1.5, -1.5]]))
    assert np.isfinite(growing.forecast(12, seed=0).mean).all()
    with pytest.raises(bm.InputError, match="explode within 240 steps"):
        growing.forecast(240)


def test_a_trending_series_keeps_the_draws_on_both_sides_of_one():
    y = np.cumsum(np.random.default_rng(3).normal(0.3, 1, 300))
    post = bm.sample(bm.MSAR(1, 1, memory=12), y, draws=200, warmup=100, thin=5, seed=0)
    total = (post._stable(12, 800)["ar"] + post._stable(12, 800)["memory"]).ravel()
    assert len(total) == 800 and 0.05 < (total > 1).mean() < 0.95
    assert not any("amplifies" in warning for warning in post.warnings)
