"""Lower tails, their backtests, and the sd of each step."""

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose
from scipy import stats

import bayes_msar as bm
from bayes_msar.results.prediction import risk
from tests.conftest import TWO, two_regimes
from tests.enumeration import Enumeration

WHITE = bm.Parameters([[1]], [0], [1])


def test_value_at_risk_and_shortfall_have_their_closed_forms():
    forecast = bm.condition(bm.MSAR(1), np.zeros(3), WHITE).forecast(2, paths=200_000, seed=0)
    edge = stats.norm.ppf(0.05)
    assert_allclose(forecast.value_at_risk(0.05), edge, atol=0.02)
    assert_allclose(forecast.expected_shortfall(0.05), -stats.norm.pdf(edge) / 0.05, atol=0.025)
    assert_allclose(forecast.exceedance(-2, below=True), stats.norm.cdf(-2), atol=0.0015)
    assert list(forecast.table(tail=0.05))[5:7] == ["value_at_risk", "expected_shortfall"]
    with pytest.raises(bm.InputError, match="too rare for 200000 paths"):
        forecast.value_at_risk(1e-7)


def test_counts_have_whole_values_at_risk_and_breach_them_less_often():
    y, law = np.random.default_rng(0).poisson(6, 3000).astype(float), stats.poisson(6)
    known = bm.condition(bm.HMM(1, "poisson"), y[:5], bm.HMMParameters([[1]], {"rate": [6]}))
    forecast = known.forecast(1, paths=100_000, seed=0)
    assert forecast.value_at_risk(0.1).item() == law.ppf(0.1) == 3
    exact = law.ppf((np.arange(10_000) + 0.5) / 100_000).mean()
    assert forecast.expected_shortfall(0.1).item() == pytest.approx(exact, abs=0.03)
    scores = known.backtest(y, [1], tail=0.1).scores.iloc[0]
    assert scores["expected_breaches"] == pytest.approx(2999 * law.cdf(2), rel=0.01)
    assert scores["kupiec_p"] > 0.001


def test_a_lower_tail_mirrors_the_upper_one():
    y = pd.Series(two_regimes(240), pd.date_range("2024-01-01", periods=240, freq="h"))
    turned = bm.Parameters(TWO.transition, -TWO.intercept, TWO.sigma, TWO.ar)
    up, down = (bm.condition(bm.MSAR(2, 1), sign * y, p) for sign, p in ((1, TWO), (-1, turned)))
    for options in ({}, {"by": "day"}, {"by": "day", "window": 3}):
        high = up.forecast(24, seed=0).exceedance(3, **options)
        low = down.forecast(24, seed=0).exceedance(-3, below=True, **options)
        assert_allclose(low, high, atol=0.03)
    high, low = (
        up.backtest(y, [1], threshold=3, window=3),
        down.backtest(-y, [1], threshold=-3, window=3, below=True),
    )
    assert low.forecasts["exceeded"].equals(high.forecasts["exceeded"])
    assert_allclose(low.peaks["actual"], -high.peaks["actual"])
    assert_allclose(low.peaks["exceedance"], high.peaks["exceedance"], atol=0.1)
    assert low.scores["brier"].item() == pytest.approx(high.scores["brier"].item(), rel=0.05)
    with pytest.warns(bm.ConvergenceWarning, match="give below=True"):
        down.backtest(-y, [1], threshold=-5)


def test_the_tests_are_likelihood_ratios():
    breached = np.random.default_rng(0).random(400) < np.repeat([0.02, 0.5, 0.02, 0.02], 100)
    hits = breached.sum()
    exact = stats.power_divergence([hits, 400 - hits], [20, 380], lambda_="log-likelihood")
    assert risk.kupiec(breached, 0.05) == pytest.approx(exact.statistic)
    moves = pd.crosstab(breached[:-1], breached[1:])
    exact = stats.chi2_contingency(moves, correction=False, lambda_="log-likelihood")
    assert risk.clustering(breached) == pytest.approx(exact.statistic)
    assert risk.kupiec(np.zeros(100, dtype=bool), 0.01) == pytest.approx(-200 * np.log(0.99))


def test_the_shortfall_score_is_least_at_the_truth():
    values, edge = stats.norm.ppf((np.arange(100_000) + 0.5) / 100_000), stats.norm.ppf(0.05)
    shifts = [(a, b) for a in (0, -0.05, 0.05) for b in (0, -0.05, 0.05)]
    truth = -stats.norm.pdf(edge) / 0.05
    scores = [risk.shortfall_score(values, edge + a, truth + b, 0.05).mean() for a, b in shifts]
    assert np.argmin(scores) == 0


def test_a_backtest_passes_the_true_model_and_fails_one_with_no_regimes():
    truth = bm.Parameters([[0.99, 0.01], [0.04, 0.96]], [0, 0], [0.5, 2.5])
    y = bm.simulate(bm.MSAR(2), truth, 4000, seed=0).values
    true, plain = bm.condition(bm.MSAR(2), y, truth), bm.fit(bm.MSAR(1), y)
    right, wrong = (fit.backtest(y, [1, 5], tail=0.02) for fit in (true, plain))
    assert_allclose(right.scores["expected_breaches"], 0.02 * right.scores["count"], rtol=0.002)
    assert (right.scores[["kupiec_p", "christoffersen_p"]] > 0.001).all(axis=None)
    assert wrong.scores["christoffersen_p"][1] < 1e-6
    assert (right.scores["shortfall_score"] < wrong.scores["shortfall_score"]).all()
    assert (
        right.scores["log_score"][1]
        == right.log_score
        == pytest.approx(true.log_scores()[1:].mean())
    )


def test_volatility_is_the_sd_of_the_law_given_the_past():
    model, y = bm.MSAR(2, 1), two_regimes(9)
    y[[3, 4, 7]] = np.nan
    exact = [Enumeration(model, TWO, np.r_[y[:t], np.nan]).missing()[1][-1] for t in range(1, 9)]
    assert_allclose(bm.condition(model, y, TWO).volatility(), exact)


@pytest.mark.parametrize(
    ("model", "known", "width"),
    [
        (
            bm.MSAR(2, 1, noise="student"),
            bm.Parameters(TWO.transition, [0, 2], [0.5, 1], TWO.ar, df=[7, 9]),
            1,
        ),
        (
            bm.MSAR(2, 1, memory=3),
            bm.Parameters(TWO.transition, [0, 2], [0.5, 1], TWO.ar, memory=[[0.2]] * 2),
            1,
        ),
        (bm.MSAR(2, 1, form="mean"), TWO, 1),
        (bm.HMM(2, "poisson"), bm.HMMParameters(TWO.transition, {"rate": [2, 7]}), 1),
        (
            bm.MSVAR(2, 1),
            bm.VectorParameters(
                TWO.transition, [[0, 0], [1, 3]], [[[1, 0.7], [0.7, 1]]] * 2, [[np.eye(2) / 2]] * 2
            ),
            2,
        ),
    ],
    ids=["student", "memory", "mean", "poisson", "vector"],
)
def test_every_kind_of_model_has_the_sd_of_its_forecast(model, known, width):
    y = bm.simulate(model, known, 30, seed=0).values
    y[[] if getattr(model, "form", "") == "mean" else [28]] = np.nan
    result = bm.condition(model, y, known)
    forecast = result.forecast(1, origin=28, paths=100_000, seed=0)
    assert_allclose(np.ravel(result.volatility())[-width:], np.ravel(forecast.sd), rtol=0.02)
