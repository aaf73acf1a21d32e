"""What goes wrong in other switching-model packages, one kind of input a test."""

import inspect
import pickle
import re
from dataclasses import replace

import numpy as np
import pandas as pd
import pytest
import scipy.stats
from numpy.testing import assert_allclose

import bayes_msar as bm
from tests.conftest import TWO, two_regimes

pytestmark = pytest.mark.filterwarnings("ignore::bayes_msar.ConvergenceWarning")
MODEL = bm.MSAR(2, 1)


def sample(model, y, **options):
    return bm.sample(model, y, draws=250, warmup=100, thin=2, seed=1, **options)


def hmm(model, y):
    return bm.fit(bm.HMM(model.regimes), y)


each_engine = pytest.mark.parametrize("engine", [bm.fit, sample, hmm])


def sigma(result):
    table = result.estimates()
    return table[table.index.str.match(r"sigma|sd\[")].iloc[:, 0].to_numpy()


@each_engine
def test_a_fit_forecasts_and_applies_to_later_data(engine):
    y = two_regimes(500)
    result = engine(MODEL, y[:400])
    forecast = result.forecast(5, seed=0)
    assert forecast.paths.shape == (10_000, 5) and list(forecast.mean.index) == list(
        range(400, 405)
    )
    assert (forecast.quantile(0.1) < forecast.quantile(0.9)).all()
    assert_allclose(forecast.regime_probabilities.sum(axis=1), 1)
    assert_allclose(sigma(result.apply(y)), sigma(result))
    row = result.backtest(y[400:], [1], paths=4000).forecasts.iloc[-1]
    assert abs(row["mean"] - result.apply(y[400:-1]).forecast(1, seed=0).mean.item()) < 0.12


@each_engine
@pytest.mark.parametrize(("shift", "scale"), [(7, 1e-5), (0, 1e-4), (1e9, 1), (1e9, 1e7)])
def test_units_change_no_conclusion(engine, shift, scale):
    y = two_regimes(missing=0.05)
    plain, moved = engine(MODEL, y), engine(MODEL, shift + scale * y)
    assert_allclose(
        moved.regime_probabilities(),
        plain.regime_probabilities(),
        atol=0.05 if engine is sample else 1e-4,
    )
    assert_allclose(sigma(moved) / scale, sigma(plain), rtol=0.02 if engine is sample else 1e-4)


@pytest.mark.parametrize("engine", [bm.fit, sample])
def test_log_prices_get_an_unbiased_sigma(engine):
    steps = np.random.default_rng(0).normal(0, 1e-4, 2000)
    assert_allclose(sigma(engine(bm.MSAR(1, 1), 7 + steps.cumsum())), steps.std(), rtol=0.01)


@each_engine
def test_one_value_a_million_sds_out(engine):
    y = two_regimes()
    y[200] = 1e6
    assert np.isfinite(bm.condition(MODEL, y, TWO).log_likelihood)
    result = engine(MODEL, y)
    assert np.isfinite(result.regime_probabilities()).all(axis=None) and sigma(result).min() < 3
    assert "Data" in result.summary()


@each_engine
@pytest.mark.parametrize("kind", ["stretch", "limit"])
def test_ties_are_named(engine, kind):
    y = two_regimes()
    if kind == "stretch":
        y[100:250] = 1.5
    else:
        y = np.maximum(y, 1.5)
    result = engine(MODEL, y)
    assert "tied at 1.5" in " ".join(result.warnings) and (sigma(result) > 0).all()
    assert np.isfinite(result.regime_probabilities()).all(axis=None)


@each_engine
def test_too_many_regimes(engine):
    result = engine(bm.MSAR(4, 1), np.random.default_rng(0).normal(size=200))
    assert "empty" in " ".join(result.warnings + result.notes)
    assert np.isfinite(sigma(result)).all()


def test_a_run_that_hits_its_cap_says_so():
    with pytest.warns(bm.ConvergenceWarning, match="iteration limit"):
        fit = bm.fit(MODEL, two_regimes(), max_iterations=2, starts=1)
    assert not fit.converged and len(fit.trace) == 3 and "did not converge" in fit.summary()


def test_regime_numbers_do_not_depend_on_the_seed():
    fits = [bm.fit(MODEL, two_regimes(), seed=seed) for seed in range(3)]
    assert_allclose(
        [fit.parameters.sigma for fit in fits], [np.sort(fits[0].parameters.sigma)] * 3, rtol=1e-5
    )
    assert np.diff(np.diag(fits[0].relabel("persistence").parameters.transition)) > 0


@each_engine
def test_appending_data_leaves_filtered_probabilities_unchanged(engine):
    y = two_regimes(missing=0.2)
    y[290:310] = np.nan
    result = engine(MODEL, y[:300])
    for kind in ("filtered", "predicted"):
        before = result.regime_probabilities(kind)
        assert_allclose(
            result.apply(y).regime_probabilities(kind)[: len(before)], before, atol=1e-10
        )


@each_engine
def test_gaps_keep_their_place(engine):
    y = two_regimes(missing=0.1)
    assert list(engine(MODEL, y).impute().index) == list(np.flatnonzero(np.isnan(y)))


@each_engine
def test_no_lag_or_transition_crosses_recordings(engine):
    parts = [two_regimes(200, 1), two_regimes(77, 2)]
    result = engine(MODEL, parts)
    assert_allclose(
        result.regime_probabilities().loc[1], result.apply(parts[1]).regime_probabilities()
    )


@each_engine
def test_results_pickle_exactly(engine):
    result = engine(MODEL, two_regimes(missing=0.1))
    copy = pickle.loads(pickle.dumps(result))
    assert copy.summary() == result.summary() and copy.impute().equals(result.impute())


def test_the_summary_prints_the_equation():
    summary = bm.fit(bm.MSAR(2, 1, switching=["intercept"]), two_regimes()).summary(full=True)
    assert "y[t] = intercept[i] + ar[1] * y[t-1] + sigma * e[t]" in summary


def test_help_opens_with_a_signature_that_can_be_read():
    public = [getattr(bm, name) for name in bm.__all__ if callable(getattr(bm, name))]
    methods = [m for kind in public if inspect.isclass(kind) for m in vars(kind).values()]
    functions = [f for f in (*public, *methods) if inspect.isfunction(f)]
    assert [f.__qualname__ for f in functions if len(str(inspect.signature(f))) > 1500] == []


def test_where_only_the_mean_switches_it_orders_the_regimes():
    y = bm.datasets.us_macro()["gdp_growth"]
    post = bm.sample(bm.MSAR(2, 1, switching="intercept"), y, draws=200, thin=2, seed=1)
    assert post.labels == "intercept" and (post.draws["intercept"].diff("regime") > 0).all()


def test_a_simulation_of_a_fit_keeps_each_series_transform():
    rng = np.random.default_rng(0)
    y = pd.DataFrame({"o3": rng.normal(100, 5, 200), "no2": rng.normal(1, 0.1, 200)})
    for transform in ({"no2": 0.5, "o3": "log"}, {"no2": "log"}):
        fit = bm.fit(bm.MSVAR(1, transform=transform), y, starts=1)
        values = bm.simulate(
            fit.model, pickle.loads(pickle.dumps(fit.parameters)), 500, seed=0
        ).values
        assert np.allclose(values.mean(axis=0), y.mean(), rtol=0.02)
    with pytest.raises(bm.InputError, match="in that order"):
        bm.condition(fit.model, y[["no2", "o3"]], fit.parameters)


def test_memory_without_lags_is_simulated():
    known = bm.Parameters([[1]], [1], [1e-9], memory=[[0.5]])
    assert np.allclose(bm.simulate(bm.MSAR(1, memory=4), known, 5).values, 2)


def test_a_prior_truncated_on_one_side_is_saved(tmp_path):
    prior = bm.HMMPrior({"rate": scipy.stats.truncnorm(0, np.inf, scale=30)})
    post = bm.sample(
        bm.HMM(1, "poisson"), bm.datasets.earthquakes(), prior=prior, draws=200, seed=1
    )
    post.save(tmp_path / "fit.nc")
    assert (
        bm.load(tmp_path / "fit.nc").prior == prior
        and b"Infinity" not in (tmp_path / "fit.nc").read_bytes()
    )
    with pytest.raises(bm.InputError, match="over the limit"):
        bm.evidence(post, draws=10**10)


def test_the_summary_and_the_plot_give_one_seasonal_profile():
    model, y = bm.MSAR(1, 1, 24, memory=24, harmonics=1), bm.datasets.ozone()[:1000]
    post = bm.sample(model, y, draws=100, thin=1, seed=1)
    said = re.search(r"from (\S+) at season \d+ to (\S+) at", post.summary(full=True)).groups()
    line = bm.plot.seasonal(post).lines[0].get_ydata()
    assert np.allclose(list(map(float, said)), [line.min(), line.max()], atol=1e-3)


def test_the_evidence_of_chains_that_never_moved_is_refused():
    post = bm.sample(bm.MSAR(1), two_regimes(50), draws=200, seed=0)
    stuck = {name: draws[:1].repeat(len(draws), axis=0) for name, draws in post._draws.items()}
    with pytest.raises(bm.InputError, match="never moved"):
        bm.evidence(replace(post, _draws=stuck), "bridge")
