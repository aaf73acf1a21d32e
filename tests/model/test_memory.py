"""Powers, floors, memory terms and harmonics."""

from dataclasses import replace

import numpy as np
import pandas as pd
import pytest
from scipy import special, stats

import bayes_msar as bm
from tests.enumeration import Enumeration

MODEL = bm.MSAR(2, 1, 4, block=2, memory=(2, 5), harmonics=1)


def parameters(sigma=(0.5, 1.0), covariates=0):
    rng = np.random.default_rng(0)
    return bm.Parameters(
        [[0.8, 0.2], [0.3, 0.7]],
        [1, 2],
        sigma,
        [[0.3], [0.1]],
        [[1, -1, 0.5, -0.5], [0, 2, -1, -1]],
        rng.normal(0, 0.3, (2, 6 * covariates)),
        rng.normal(0.05, 0.08, (2, 6)),
    )


def with_waves(columns):
    angle = np.arange(len(columns))[:, None] * np.pi / 2
    return np.hstack([columns, columns * np.sin(angle), columns * np.cos(angle)])


def test_the_terms_are_running_means_of_observed_values():
    y, x = np.random.default_rng(1).normal(3, 1, (2, 14))
    y[[4, 9, 11]] = np.nan
    known = parameters(covariates=1)
    means = np.column_stack([pd.Series(y).rolling(w, 1).mean().shift() for w in (2, 5)])
    weather = np.column_stack([x, pd.Series(x).rolling(4, 1).mean()])
    columns = np.nan_to_num(np.hstack([with_waves(weather), with_waves(means)]))
    plain = replace(known, exog=np.hstack([known.exog, known.memory]), memory=None)
    exact = Enumeration(MODEL, plain, y, columns)
    result = bm.condition(MODEL, y, known, exog=x)
    assert result.log_likelihood == pytest.approx(exact.log_likelihood(), abs=1e-9)


def test_recordings_do_not_remember_each_other():
    parts = list(np.random.default_rng(2).normal(3, 1, (2, 30)))
    each = [bm.condition(MODEL, y, parameters()).log_likelihood for y in parts]
    assert bm.condition(MODEL, parts, parameters()).log_likelihood == pytest.approx(sum(each))


@pytest.mark.parametrize("transform", [None, 0.5])
def test_a_path_has_the_terms_that_its_values_would_have_if_observed(transform):
    """With hardly any noise, a wrong term would leave a residual that no regime explains."""
    model, quiet = replace(MODEL, transform=transform), parameters((1e-7, 1e-7), 1)
    y, x = np.random.default_rng(3).uniform(2, 4, (2, 36))
    y = y[:16]
    noisy = bm.condition(model, y, parameters(covariates=1), exog=x[:16])
    exact = replace(noisy, parameters=quiet)
    for _, path in exact.forecast(20, exog=x[16:], paths=3, seed=1).paths.iterrows():
        whole = bm.condition(model, np.r_[y, path], quiet, exog=x)
        assert whole.residuals().iloc[-20:].abs().max() < 1e-4
    point = exact.point_forecast(20, "chain", exog=x[16:])
    assert (
        bm.condition(model, np.r_[y, point], quiet, exog=x).residuals().iloc[-20:].abs().max()
        < 1e-4
    )


def test_nothing_after_an_origin_affects_its_forecast():
    model, y = replace(MODEL, transform=0.5, floor=0), np.random.default_rng(4).uniform(1, 9, 80)
    y[[20, 21, 22, 23, 38, 39]], y[5] = np.nan, 0
    other = np.r_[y[:41], 0.01, np.nan, 50 * y[43:]]
    fit = bm.condition(model, y, parameters())
    one, two = (fit.apply(series).forecast(9, origin=40, seed=1).paths for series in (y, other))
    assert one.equals(two)
    one, two = (fit.backtest(series, [1, 6], window=2) for series in (y, other))
    assert one.forecasts.query("origin <= 40")["mean"].equals(
        two.forecasts.query("origin <= 40")["mean"]
    )
    assert one.peaks.query("day <= 10")["upper"].equals(two.peaks.query("day <= 10")["upper"])
    assert not one.peaks["upper"].equals(two.peaks["upper"])


def test_both_engines_recover_the_terms_and_the_evidence_methods_agree():
    truth, x = parameters(covariates=1), np.random.default_rng(5).normal(4, 2, 1500)
    y = bm.simulate(MODEL, truth, 1500, exog=x, seed=1).values
    y[50::31] = np.nan
    fit = bm.fit(MODEL, y, exog=x, starts=4)
    post = bm.sample(MODEL, y, exog=x, seed=1, draws=400, warmup=200, labels="precision")
    for name in ("memory", "exog", "seasonal"):
        miss = getattr(fit.parameters, name) - getattr(truth, name)
        assert np.abs(miss / getattr(fit.standard_errors, name)).max() < 4
        draws = post.draws[name].stack(k=("chain", "draw"))
        assert np.abs((draws.mean("k") - getattr(truth, name)) / draws.std("k")).max() < 4
    one, two = (bm.evidence(post, method, seed=1) for method in ("chib-jeliazkov", "bridge"))
    error = np.hypot(one.standard_error, two.standard_error)
    assert abs(one.log_marginal_likelihood - two.log_marginal_likelihood) < 4 * error < 1.5


def test_an_equation_that_amplifies_is_not_simulated():
    model = bm.MSAR(1, 1, memory=3)
    explosive = bm.Parameters([[1]], [0], [1], [[0.6]], memory=[[0.5]])
    with pytest.raises(bm.InputError, match="explode"):
        bm.condition(model, np.arange(20.0), explosive).forecast(100)
    with pytest.raises(bm.InputError, match="explode"):
        bm.simulate(model, explosive, 100)
    assert (
        np.abs(bm.simulate(model, replace(explosive, memory=[[0.38]]), 3000, seed=1).values).max()
        < 40
    )


@pytest.mark.parametrize("power", [0, 0.3, 1, 1.5])
def test_a_power_has_its_jacobian(power):
    y = np.random.default_rng(6).gamma(3, size=20)
    shift = float(power == 1)  # the raw scale is not shifted by one
    fit = bm.condition(bm.MSAR(1, transform=power), y, bm.Parameters([[1]], [1 + shift], [2]))
    exact = stats.norm.logpdf(special.boxcox(y, power), 1, 2) + (power - 1) * np.log(y)
    assert fit.log_likelihood == pytest.approx(exact.sum())


def test_zeros_do_not_hand_the_comparison_to_the_lowest_power():
    y = np.maximum(np.round(np.random.default_rng(7).normal(20, 9, 600)), 0)
    models = [bm.MSAR(1, transform=power) for power in (0, 0.25, 0.5, 1)]
    assert (y == 0).sum() > 5
    assert bm.compare(y, models=models, method="em").best.model.transform == 1


@pytest.mark.parametrize("power", [0, 0.2])
def test_a_series_with_many_zeros_forecasts_zeros(power, tmp_path):
    rain = np.round(np.random.default_rng(0).gamma(0.1, 5, 300), 1)
    model, known = bm.MSAR(1, transform=power), bm.Parameters([[1]], [-2], [2])
    result = bm.condition(model, rain, known)
    result.apply(np.array([3.0, 1, 2])).save(tmp_path / "wet.nc")  # new data keep the fit's rule
    rounded_down = stats.norm.cdf(special.boxcox(0.05, power), -2, 2)
    for fit in (result, bm.load(tmp_path / "wet.nc")):
        zeros = (fit.forecast(1, seed=0).paths == 0).mean().item()
        assert zeros == pytest.approx(rounded_down, abs=0.02)
    assert result.backtest(np.zeros(20), [1]).scores["coverage"].item() == 1


def test_one_stray_zero_does_not_turn_low_forecasts_into_zeros():
    sales = np.r_[0, np.linspace(900, 1100, 200)]
    result = bm.condition(bm.MSAR(1, transform=0), sales, bm.Parameters([[1]], [6], [1]))
    assert result.forecast(1, seed=0).paths.min().min() > 0


def test_a_floor_bounds_what_is_simulated_and_leaves_the_likelihood():
    y, known = np.array([1, 0.2, np.nan, 0.1, 0.3]), bm.Parameters([[1]], [0], [1], [[0.5]])
    free, held = (bm.condition(bm.MSAR(1, 1, floor=floor), y, known) for floor in (None, 0))
    assert free.log_likelihood == held.log_likelihood
    paths = held.forecast(1, seed=1).paths
    assert (paths == 0).mean().item() == pytest.approx(stats.norm.cdf(-0.15), abs=0.02)
    for values in (paths, held.replicate(50), held.imputations(50), held.impute()[["lower"]]):
        assert values.min().min() == 0


@pytest.mark.parametrize(
    ("options", "cause"),
    [
        ({"transform": -1}, "power from 0 to 2"),
        ({"memory": (0,)}, "at least 1"),
        ({"floor": np.nan}, "finite"),
        ({"harmonics": 2, "period": 4}, "period above 4"),
    ],
)
def test_bad_options_are_named(options, cause):
    with pytest.raises(bm.InputError, match=cause):
        bm.MSAR(**options)
