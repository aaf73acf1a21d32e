"""Covariates, shared parameters and several recordings."""

from itertools import combinations

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose
from statsmodels.tsa.regime_switching.markov_regression import MarkovRegression

import bayes_msar as bm
from tests.conftest import TWO, means, two_regimes

pytestmark = pytest.mark.filterwarnings("ignore::bayes_msar.ConvergenceWarning")
PARTS = ("intercept", "ar", "seasonal", "sigma", "exog")
TRUTH = dict(
    intercept=[5, 7],
    sigma=[0.5, 1.0],
    ar=[[0.5], [0.1]],
    seasonal=[[1, -1], [-0.5, 0.5]],
    exog=[[0.1], [0.13]],
)


def recordings(switching=PARTS, lengths=(200, 120)):
    model, rng = bm.MSAR(2, 1, 2, switching=switching), np.random.default_rng(0)
    values = {name: value if name in switching else [value[0]] * 2 for name, value in TRUTH.items()}
    truth = bm.Parameters([[0.9, 0.1], [0.15, 0.85]], **values)
    exog = [pd.DataFrame({"heat": rng.normal(50, 10, length)}) for length in lengths]
    series = [
        pd.Series(bm.simulate(model, truth, len(x), exog=x, seed=len(x)).values) for x in exog
    ]
    series[0].iloc[[20, 21, 22, 70]] = np.nan
    return model, truth, series, exog


@pytest.mark.parametrize(
    "switching",
    [subset for size in range(1, 6) for subset in combinations(PARTS, size)],
    ids="+".join,
)
def test_every_subset_of_switching_fits_and_samples(switching):
    model, truth, series, exog = recordings(switching)
    fit = bm.fit(model, series, exog=exog, starts=4)
    known = bm.condition(model, series, fit.parameters, exog=exog)
    assert_allclose(known.log_likelihood, fit.log_likelihood)
    assert fit.log_likelihood >= bm.condition(model, series, truth, exog=exog).log_likelihood
    draws = bm.sample(
        model, series, exog=exog, draws=7, warmup=0, chains=1, jumps=False, seed=1
    ).draws
    for name in PARTS:
        assert (np.abs(draws[name].diff("regime")).max() > 0) == (name in switching)


@pytest.mark.parametrize(
    "switching", [PARTS, ("intercept",), ("ar", "exog"), ("seasonal", "sigma")], ids="+".join
)
def test_options_combine_in_every_engine(switching, tmp_path):
    model, truth, series, exog = recordings(switching)
    posterior = bm.sample(model, series, exog=exog, draws=600, warmup=200, labels="cluster", seed=1)
    table = posterior.beside(bm.fit(model, series, exog=exog, start=truth))
    assert (
        (table["em_estimate"] - table["posterior_mean"]).abs() < 1.5 * table["posterior_sd"]
    ).all()
    one, other = (bm.evidence(posterior, method, seed=1) for method in ("chib-jeliazkov", "bridge"))
    error = np.hypot(one.standard_error, other.standard_error)
    assert abs(one.log_marginal_likelihood - other.log_marginal_likelihood) < 4 * error < 0.8
    posterior.save(tmp_path / "fit.nc")
    future = pd.DataFrame({"heat": [50.0, 150.0]}, index=[120, 121])
    forecast = bm.load(tmp_path / "fit.nc").forecast(2, exog=future, seed=0, paths=500)
    assert forecast.mean[121] > forecast.mean[120] + 5
    assert set(posterior.backtest(series, [1], exog=exog, paths=20).forecasts["recording"]) == {
        0,
        1,
    }


def test_markov_regression_agrees():
    rng = np.random.default_rng(0)
    x = pd.DataFrame({"wind": rng.normal(size=400), "pressure": rng.normal(10, 2, 400)})
    truth = bm.Parameters(
        TWO.transition, TWO.intercept, TWO.sigma, TWO.ar, exog=[[1, 0.2], [-1, 0.3]]
    )
    y = bm.simulate(bm.MSAR(2, 1), truth, 400, exog=x, seed=0).values
    fit = bm.fit(bm.MSAR(2, 1), y, exog=x)
    p, errors = fit.parameters, fit.standard_errors
    peer = MarkovRegression(
        y[1:], 2, exog=np.column_stack([y[:-1], x[1:]]), switching_variance=True
    )
    ours = np.r_[p.transition[:, 0], p.intercept, p.ar[:, 0], p.exog.T.ravel(), p.sigma**2]
    best = peer.fit(ours)
    assert_allclose([peer.loglike(ours), best.llf], fit.log_likelihood, atol=1e-5)
    assert_allclose(
        best.bse[2:10], np.r_[errors.intercept, errors.ar[:, 0], errors.exog.T.ravel()], rtol=0.005
    )
    assert "exog[1, pressure]" in fit.estimates().index


def test_two_copies_give_exactly_twice_the_log_likelihood():
    y = two_regimes(missing=0.1)
    y[-2:] = np.nan
    one, two = (bm.condition(bm.MSAR(2, 1), data, TWO) for data in (y, [y, y]))
    assert_allclose(two.log_likelihood, 2 * one.log_likelihood, rtol=1e-13)
    assert_allclose(two.regime_probabilities().loc[1], one.regime_probabilities())
    assert two.impute().index.names[0] == "recording"
    assert_allclose(
        bm.fit(bm.MSAR(2, 1), [y, y]).log_likelihood, 2 * bm.fit(bm.MSAR(2, 1), y).log_likelihood
    )


def test_the_prior_follows_each_columns_scale():
    model, _, series, exog = recordings()
    settings = dict(draws=50, warmup=20, thin=2, labels="precision", jumps=False, seed=1)
    plain = bm.sample(model, series, exog=exog, **settings)
    scaled = bm.sample(model, series, exog=[1e6 * x - 3 for x in exog], **settings)
    assert_allclose(1e6 * means(scaled, "exog"), means(plain, "exog"), rtol=1e-3)


def test_a_bayes_factor_for_whether_the_profile_differs():
    model, _, series, exog = recordings()
    shared = bm.MSAR(2, 1, 2, switching=["intercept", "ar", "sigma", "exog"])
    choice = bm.compare(series, [shared, model], exog=exog, method="bridge", draws=300, warmup=100)
    assert choice.best.model == model and choice.table["log_bayes_factor"][0] < -5


def test_covariates_align_on_the_index_and_name_their_faults(ozone_month):
    model, no2 = bm.MSAR(1, 1), bm.datasets.no2()
    with pytest.raises(bm.InputError, match="'no2_ppb' is missing.*2023-06.*fill_exog"):
        bm.fit(model, ozone_month, exog=no2)
    filled = bm.fit(model, ozone_month, exog=no2[::-1], fill_exog="interpolate")
    by_hand = no2[ozone_month.index].interpolate().bfill()
    assert_allclose(
        filled.log_likelihood, bm.fit(model, ozone_month, exog=by_hand.to_numpy()).log_likelihood
    )
    with pytest.raises(bm.InputError, match="needs exog"):
        filled.forecast(3)
    table = pd.DataFrame({"a": by_hand, "other": by_hand**2, "b": 2 * by_hand + 1})
    with pytest.raises(bm.InputError, match="'b' is collinear with 'a'\\."):
        bm.fit(model, ozone_month, exog=table)


def test_a_constraint_on_a_shared_parameter_is_refused():
    with pytest.raises(bm.InputError, match="share"):
        bm.sample(bm.MSAR(2, 1, switching=["intercept"]), two_regimes(), labels="precision")
