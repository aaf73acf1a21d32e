import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose
from scipy import stats
from statsmodels.tsa.ar_model import AutoReg

import bayes_msar as bm
from tests.conftest import TWO, two_regimes
from tests.enumeration import Enumeration
from tests.model.emissions.autoregression.test_likelihood import CASES, random_case


@pytest.mark.parametrize("trailing", [0, 2])
@pytest.mark.parametrize("name", CASES)
def test_forecasts_match_enumeration(name, trailing):
    model, parameters, y, exog = random_case(name, covariates=1)
    steps, paths = 3, 200_000
    y[-steps - trailing :] = np.nan
    exact = Enumeration(model, parameters, y, exog)
    mean, sd = (values[-steps:] for values in exact.missing())
    known = bm.condition(model, y[:-steps], parameters, exog=exog[:-steps])
    forecast = known.forecast(steps, seed=0, paths=paths, exog=exog[-steps:])
    error = 4.5 / np.sqrt(paths)
    assert_allclose((forecast.mean - mean) / sd, 0, atol=error)
    assert_allclose(forecast.sd / sd, 1, atol=error)
    assert_allclose(
        forecast.regime_probabilities, exact.probabilities(99)[exact.block[-steps:]], atol=error / 2
    )
    assert_allclose(
        forecast.exceedance(0.5).iloc[-1], 1 - exact.cdf(-1, 0.5, exact.seen), atol=error / 2
    )


def test_an_origin_inside_the_series_ignores_what_follows(ozone_posterior, ozone_month):
    origin = "2023-06-20 13:00"
    inside = ozone_posterior.forecast(30, origin=origin, seed=0, paths=400)
    cut = ozone_posterior.apply(ozone_month[:origin]).forecast(30, seed=0, paths=400)
    assert_allclose(inside.paths, cut.paths)
    assert inside.mean.index[0] == pd.Timestamp("2023-06-20 14:00")
    daily = inside.exceedance(60, by="day")
    assert daily.iloc[0] == (inside.paths.iloc[:, :10] > 60).any(axis=1).mean() and len(daily) == 2


def test_a_rare_wide_regime_does_not_blow_up_a_log_mean():
    model, y = bm.MSAR(2, transform="log"), np.exp(np.linspace(-1, 1, 50))
    wild = bm.Parameters([[0.999, 0.001], [0.9, 0.1]], [0, 0], [0.5, 60])
    forecast = bm.condition(model, y, wild).forecast(5, seed=0)
    assert forecast.paths.max().max() > 1e9
    assert_allclose(forecast.mean, np.exp(0.125), rtol=0.03)
    tame = bm.condition(bm.MSAR(1, transform="log"), y, bm.Parameters([[1]], [0], [1]))
    assert_allclose(tame.forecast(1, seed=0, paths=10**6).mean, np.exp(0.5), atol=4.5 * 2.17e-3)


def test_the_restoration_papers_point_forecasts():
    y = two_regimes()
    known = bm.condition(bm.MSAR(2, 1), y, TWO)
    shares = known.regime_probabilities("filtered").iloc[-1].to_numpy() @ TWO.transition
    means = TWO.intercept + TWO.ar[:, 0] * y[-1]
    for method, first in (("weighted", shares @ means), ("chain", means[shares.argmax()])):
        both = known.point_forecast(2, method).to_numpy()
        assert_allclose(
            both, [first, known.apply(np.append(y, first)).point_forecast(1, method).item()]
        )


def test_parameter_uncertainty_widens_a_forecast():
    y = np.random.default_rng(0).normal(size=12)
    fit = bm.fit(bm.MSAR(1), y)
    plain, wide = (
        fit.forecast(1, seed=0, paths=10**5, parameter_uncertainty=flag).sd.item()
        for flag in (False, True)
    )
    assert_allclose(plain, y.std(), rtol=0.01)
    assert wide > 1.04 * plain


@pytest.mark.parametrize("kind", ["posterior", "fit", "counts"])
def test_later_data_never_change_a_backtest_forecast(kind, ozone_posterior, ozone_fit):
    result = {"posterior": ozone_posterior, "fit": ozone_fit}.get(kind)
    new = bm.datasets.ozone(2024)["2024-06-01":"2024-06-12"].copy()
    result = result or bm.fit(bm.HMM(2, "poisson"), new, starts=1)
    new.iloc[140:160] = np.nan
    changed, origin = new.copy(), new.index[150]
    changed.iloc[151:] = np.where(np.arange(len(new) - 151) % 7, 500, np.nan)
    tables = [
        result.backtest(y, [1, 5], paths=300, threshold=50).forecasts
        for y in (new, changed, new[:170])
    ]
    columns = ["mean", "median", "lower", "upper", "exceedance", "persistence", "seasonal_mean"]
    first, *others = (table.loc[table["origin"] <= origin, columns] for table in tables)
    for other in others:
        pd.testing.assert_frame_equal(first, other, check_exact=True)


def test_scores_against_closed_forms():
    one = bm.Parameters([[1]], [0], [1], [[0.8]])
    y = bm.simulate(bm.MSAR(1, 1), one, 3000, seed=0).values
    scores = bm.condition(bm.MSAR(1, 1), y, one).backtest(y, [1], threshold=1.0).scores.loc[1]
    mean, actual = 0.8 * y[1:-1], y[2:]
    z, chance = actual - mean, stats.norm.sf(1, mean)
    exact = (z * (2 * stats.norm.cdf(z) - 1) + 2 * stats.norm.pdf(z) - np.pi**-0.5).mean()
    assert_allclose(
        scores[["crps", "mae", "rmse"]],
        [exact, np.abs(z).mean(), np.sqrt(np.mean(z**2))],
        rtol=0.005,
    )
    assert_allclose(scores["brier"], np.mean((chance - (actual > 1)) ** 2), rtol=0.02)
    assert_allclose(scores["persistence_mae"], np.abs(np.diff(y[1:])).mean())
    assert scores["hits"] + scores["misses"] == (actual > 1).sum()
    assert_allclose(scores["false_alarms"], ((chance > 0.5) & (actual <= 1)).sum(), rtol=0.1)


@pytest.mark.slow
def test_ninety_percent_intervals_cover():
    model, whole = bm.MSAR(2, 1), two_regimes(9000, seed=3)
    masked = np.random.default_rng(3).random(9000) < 0.35
    y = np.where(masked, np.nan, whole)
    posterior = bm.sample(model, y[:3000], draws=250, warmup=100, thin=2, seed=1)
    coverage = posterior.backtest(whole[3000:], [1, 3, 10], paths=400).scores["coverage"]
    assert coverage.between(0.88, 0.92).all()
    imputed = posterior.apply(y).impute()
    assert (
        0.88
        < pd.Series(whole)[imputed.index].between(imputed["lower"], imputed["upper"]).mean()
        < 0.92
    )


def test_one_hour_crps_beats_an_ar2_with_hourly_means():
    train, test = (np.log(bm.datasets.ozone(year)) for year in (2023, 2024))
    peer = AutoReg(train[1:].interpolate().to_numpy(), 2, seasonal=True, period=24, trend="n").fit()
    mean = (
        peer.params[(test.index.hour - 1) % 24]
        + peer.params[-2] * test.shift(1)
        + peer.params[-1] * test.shift(2)
    )
    sd = np.sqrt(peer.sigma2)
    z = ((test - mean) / sd).dropna()
    baseline = sd * (z * (2 * stats.norm.cdf(z) - 1) + 2 * stats.norm.pdf(z) - np.pi**-0.5).mean()
    ours = bm.fit(bm.MSAR(3, 2, 24), train, starts=4).backtest(test, [1]).forecasts
    assert ours.set_index("time")["crps"].reindex(z.index).mean() < baseline


def test_completed_series_and_joint_draws(ozone_posterior, ozone_month):
    imputed, completed = ozone_posterior.impute(), ozone_posterior.completed()
    assert_allclose(completed[imputed.index], imputed["mean"])
    assert completed[ozone_month.notna()].equals(ozone_month.dropna())
    y = two_regimes(40)
    y[20:22] = np.nan
    one = bm.Parameters([[1]], [0], [1], [[0.9]])
    draws = bm.condition(bm.MSAR(1, 1), y, one).imputations(4000, seed=0)
    assert (draws.iloc[5] == y[5]).all()
    assert_allclose(draws.iloc[20].corr(draws.iloc[21]), 0.9 / 1.81, atol=0.05)
