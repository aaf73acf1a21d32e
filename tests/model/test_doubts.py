"""A fit or a forecast that one value, a floor or an underflow owns says so, and no other does."""

import numpy as np
import pandas as pd
import pytest
from scipy import special, stats

import bayes_msar as bm

DAYS = pd.date_range("2020", periods=150)


def noise(seed=0):
    return pd.Series(np.random.default_rng(seed).normal(10, 1, 150), DAYS)


def changed(y, place, value):
    return y.mask(np.isin(np.arange(len(y)), place), value)


@pytest.mark.parametrize(
    ("model", "y", "named"),
    [
        (bm.MSAR(1), changed(noise(), 70, -9999), "-9999 at 2020-03-11"),
        (bm.MSAR(1, 1, transform="log"), changed(noise(), [70, 71, 72], 1e6), "3 outlier"),
        (bm.MSAR(1, 1), changed(noise() + 3 * np.arange(150), 20, 300), "300 at 2020-01-21"),
        (bm.HMM(1, "poisson"), changed(noise().round(), 70, 9999), "9999 at 2020-03-11"),
        (bm.MSAR(2, switching="intercept"), changed(noise(), 70, 3), "little but 2020-03-11"),
    ],
)
def test_outliers_are_named(model, y, named):
    with pytest.warns(bm.ConvergenceWarning, match=named):
        bm.fit(model, y)


def test_heavy_tails_a_break_and_t_noise_are_no_cause():
    for model, y in (
        (bm.MSAR(1, 1), bm.datasets.so2("daily")),
        (bm.MSAR(1, 1), noise() + 100 * (np.arange(150) > 70)),
        (bm.MSAR(1, noise="student"), changed(noise(), 70, -9999)),
    ):
        assert not any("outlier" in said for said in bm.fit(model, y, starts=2).warnings)


def test_a_forecast_names_an_outlier_or_a_covariate_that_it_rests_on():
    fit = bm.fit(bm.MSAR(1, 1), noise(), exog=noise(1), starts=1)
    assert not fit.forecast(1, exog=[12]).warnings
    with pytest.warns(bm.ConvergenceWarning, match="outlier, 999 at 2020-05-29"):
        fit.apply(changed(noise(), 149, 999), exog=noise(1)).forecast(1, exog=[12])
    with pytest.warns(bm.ConvergenceWarning, match="is -999 at 2020-05-30"):
        fit.forecast(1, exog=[-999])


@pytest.mark.parametrize("options", [{"floor": 0}, {"transform": 0.8}])
def test_a_floor_that_holds_most_paths_is_named(options):
    x = 4 * noise(1) - 25
    fit = bm.fit(bm.MSAR(1, **options), x + 0.3 * noise(), exog=x, starts=1)
    assert not fit.forecast(2, exog=[5, 0]).warnings
    with pytest.warns(bm.ConvergenceWarning, match="floor at 0 holds most paths .* 1 step"):
        fit.forecast(2, exog=[5, -12])


def test_a_floor_where_the_series_often_lies_is_no_cause():
    known = bm.Parameters([[1]], [-1], [1])
    assert not bm.condition(bm.MSAR(1, floor=0), (noise() - 11).clip(0), known).forecast(3).warnings


@pytest.mark.parametrize(("shift", "early"), [(50, [20]), (6, range(5, 50))])
def test_a_regime_lost_to_underflow_is_named(shift, early):
    model, known = (
        bm.MSAR(2, moves="forward"),
        bm.Parameters([[0.98, 0.02], [0, 1]], [10, 10 + shift], [1, 1]),
    )
    y = noise() + shift * (np.arange(150) >= 120)
    assert not bm.condition(model, y, known).warnings
    with pytest.warns(bm.ConvergenceWarning, match="rule a regime out"):
        bm.condition(model, changed(y, list(early), 10 + shift), known)


def test_values_that_a_power_would_round_away_are_refused():
    model = bm.MSAR(1, transform=2)
    with pytest.raises(bm.InputError, match="too small for boxcox"):
        bm.fit(model, noise() * 1e-9)
    small, usual = (bm.fit(model, noise() * unit).log_likelihood for unit in (1e-4, 1))
    assert small + 150 * np.log(1e-4) == pytest.approx(usual, abs=1e-3)


def test_a_value_far_below_its_limit_has_its_chance():
    known = bm.HMMParameters([[1]], {"rate": [2000]})
    ours = bm.condition(bm.HMM(1, "poisson"), [2010, 5], known, detection_limit=10)
    terms = stats.poisson.logpmf([*range(11), 2010], 2000)
    assert ours.log_likelihood == pytest.approx(special.logsumexp(terms[:-1]) + terms[-1], abs=1e-4)


@pytest.mark.parametrize("family", ["poisson", "gamma", "exponential", "lognormal"])
def test_a_covariate_that_overflows_a_family_is_refused(family):
    x = noise(1) - 10
    fit = bm.fit(bm.HMM(1, family), (noise() * np.exp(0.3 * x)).round(), exog=x, starts=1)
    for verb in (fit.forecast, fit.point_forecast):
        with pytest.raises(bm.InputError, match="reach 9999"):
            verb(2, exog=[9999, 0])
