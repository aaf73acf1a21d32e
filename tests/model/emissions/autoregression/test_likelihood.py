import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose, assert_array_equal
from scipy.stats import norm
from statsmodels.tsa.statespace.sarimax import SARIMAX

import bayes_msar as bm
from bayes_msar.estimation.em.surface import Surface
from bayes_msar.model.emissions.autoregression.filter.likelihood import Filter
from bayes_msar.model.emissions.autoregression.problem import AutoregressiveProblem
from bayes_msar.model.parts.problem import Scaling
from tests.conftest import TWO, theta_of, two_regimes
from tests.enumeration import Enumeration

CASES = {
    "blocks": (bm.MSAR(2, 2, 3), 20, [5, 8, 9, 10, 11, 12, 19]),
    "every step": (bm.MSAR(2, 2), 12, [3, 5, 6, 10]),
    "three regimes": (bm.MSAR(3, 1, 4, block=2), 12, [1, 4, 5, 6]),
    "no lags": (bm.MSAR(2, 0, 2, block=1), 9, [0, 4, 8]),
    "lags longer than a block": (bm.MSAR(2, 3, 2), 17, [6, 8, 13]),
}


def random_case(name, covariates=0):
    model, length, holes = CASES[name]
    rng, m = np.random.default_rng(len(name)), model.regimes
    seasonal = rng.normal(size=(m, model.period))
    parameters = bm.Parameters(
        transition=rng.dirichlet(np.full(m, 3), m),
        intercept=rng.normal(size=m),
        sigma=rng.uniform(0.5, 1.5, m),
        ar=rng.uniform(-0.3, 0.5, (m, model.order)),
        seasonal=seasonal - seasonal.mean(axis=1, keepdims=True),
        exog=rng.normal(size=(m, covariates)),
    )
    y = rng.normal(size=length)
    y[holes] = np.nan
    return model, parameters, y, rng.normal(size=(length, covariates)) if covariates else None


def test_reference_enumeration(short):
    fixed = short["fixed"]
    known = bm.condition(
        bm.MSAR(**short["model"]), short["y"], bm.Parameters(**fixed["parameters"])
    )
    assert_allclose(known.log_likelihood, fixed["log_likelihood"], atol=1e-8, rtol=0)
    assert_allclose(known.regime_probabilities(), fixed["smoothed"], atol=1e-8, rtol=0)
    assert_allclose(known.impute()["mean"], fixed["missing_mean"], atol=1e-8, rtol=0)
    assert_allclose(known.impute()["sd"], fixed["missing_sd"], atol=1e-8, rtol=0)
    assert known.likelihood_error == 0


@pytest.mark.parametrize("covariates", [0, 2])
@pytest.mark.parametrize("name", CASES)
def test_everything_matches_enumeration(name, covariates):
    model, parameters, y, exog = random_case(name, covariates)
    known = bm.condition(model, y, parameters, exog=exog)
    exact = Enumeration(model, parameters, y, exog)
    assert_allclose(known.log_likelihood, exact.log_likelihood(), atol=1e-9)
    assert_allclose(known.log_scores().sum(), exact.log_likelihood(), atol=1e-9)
    for kind, lookahead in (("predicted", -1), ("filtered", 0), ("smoothed", 99)):
        assert_allclose(known.regime_probabilities(kind), exact.probabilities(lookahead), atol=1e-9)
    assert_array_equal(known.decode(), exact.viterbi())
    assert_array_equal(known.decode("marginal"), exact.probabilities(99).argmax(axis=1))
    assert_allclose(known.impute()[["mean", "sd"]].T, exact.missing(), atol=1e-9)
    assert_allclose(known.residuals("forecast").dropna(), exact.scores(False), atol=1e-7)
    assert_allclose(known.residuals("pseudo").dropna(), exact.scores(True), atol=1e-7)


@pytest.mark.parametrize("name", CASES)
def test_imputed_draws_follow_the_exact_law(name):
    model, parameters, y, _ = random_case(name)
    exact, table = Enumeration(model, parameters, y), bm.condition(model, y, parameters).impute()
    for step, row in table.iterrows():
        for column, level in (("lower", 0.05), ("median", 0.5), ("upper", 0.95)):
            error = np.sqrt(level * (1 - level) / 10_000)
            assert abs(exact.cdf(step - model.order, row[column], exact.seen) - level) < 4.5 * error


def test_backward_decoding_follows_the_restoration_paper():
    known = bm.condition(bm.MSAR(2, 1), two_regimes(), TWO)
    filtered = known.regime_probabilities("filtered").to_numpy()
    path = [filtered[-1].argmax()]
    for row in filtered[-2::-1]:
        path.append((row * TWO.transition[:, path[-1]]).argmax())
    assert_array_equal(known.decode("backward"), path[::-1])


def test_fitted_values_weigh_the_regime_means():
    y = two_regimes()
    known = bm.condition(bm.MSAR(2, 1), y, TWO)
    expected = (known.regime_probabilities() * (TWO.intercept + y[:-1, None] * TWO.ar.T)).sum(
        axis=1
    )
    assert_allclose(known.fitted(), expected)
    assert_allclose(known.rmse, np.sqrt(np.mean((y[1:] - expected) ** 2)))
    assert_allclose(known.mae, np.mean(np.abs(y[1:] - expected)))


def test_one_regime_with_gaps_is_sarimax():
    y = bm.datasets.so2().to_numpy()
    fit = bm.fit(bm.MSAR(1, 2), y)
    p = fit.parameters
    peer = SARIMAX(y, order=(2, 0, 0), trend="c").smooth([*p.intercept, *p.ar[0], *p.sigma**2])
    assert_allclose(fit.log_likelihood, peer.llf_obs[2:].sum(), atol=1e-6)
    assert_allclose(fit.impute()["mean"], peer.smoothed_state[0, np.isnan(y)], atol=1e-6)
    best = SARIMAX(y, order=(2, 0, 0), trend="c", loglikelihood_burn=2).fit(disp=False)
    assert fit.log_likelihood >= best.llf - 1e-6
    assert_allclose(p.ar[0], best.arparams, atol=1e-3)
    assert_allclose(
        fit.standard_errors.ar[0], np.sqrt(np.diag(best.cov_params_approx))[1:3], rtol=0.01
    )


@pytest.mark.parametrize(
    ("series", "model", "deeper"),
    [
        (bm.datasets.so2, bm.MSAR(3, 2), 11),
        (bm.datasets.ozone, bm.MSAR(3, 2, 24, transform="log"), 8),
    ],
)
def test_merging_costs_under_a_hundredth_on_the_bundled_series(series, model, deeper):
    fit = bm.fit(model, series(), starts=1)
    prepared = fit._prepared
    exact = Filter(prepared.design, model.regimes, deeper).run(theta_of(fit))
    assert abs(fit.log_likelihood - prepared.log_jacobian - exact) < 0.01


def test_hourly_switching_across_long_gaps_states_its_larger_error():
    # This case misses the hundredth, so the result must own up to about what it loses.
    fit = bm.fit(bm.MSAR(2, 2, 24, block=1, transform="log"), bm.datasets.ozone(), starts=1)
    prepared = fit._prepared
    deeper = Filter(prepared.design, 2, 17).run(theta_of(fit)) + prepared.log_jacobian
    assert 0.5 < fit.likelihood_error / abs(fit.log_likelihood - deeper) < 2
    assert "error about" in fit.summary()


def long_gap():
    """Persistent regimes and values, with 14 steps missing: 2^16 paths decide the last value."""
    parameters = bm.Parameters(
        transition=[[0.93, 0.07], [0.15, 0.85]],
        intercept=[0, 0.1],
        sigma=[0.1, 0.5],
        ar=[[0.95], [0.85]],
    )
    return bm.condition(bm.MSAR(2, 1), np.r_[0.3, 0.2, [np.nan] * 14, 0.1], parameters)


def test_regimes_spread_over_a_gap_beat_its_last_few():
    known = long_gap()
    p, y = known.parameters, known.observed.to_numpy()
    paths = np.array(list(np.ndindex(*[2] * 16)))
    weight = known.stationary[paths[:, 0]] * p.transition[paths[:, :-1], paths[:, 1:]].prod(axis=1)
    weight *= norm.pdf(y[1], p.intercept + p.ar[:, 0] * y[0], p.sigma)[paths[:, 0]]
    mean, variance = y[1], 0.0
    for i in paths.T[1:]:
        mean, variance = (
            p.intercept[i] + p.ar[i, 0] * mean,
            p.sigma[i] ** 2 + p.ar[i, 0] ** 2 * variance,
        )
    exact = np.log(weight @ norm.pdf(y[-1], mean, np.sqrt(variance)))
    design, theta = known._prepared.design, theta_of(known)
    spread, latest = (
        abs(Filter(design, 2, 6, causal).run(theta) - exact) for causal in (False, True)
    )
    assert spread < latest / 3
    assert abs(known.log_likelihood - exact) < 0.01


def test_paths_drawn_through_a_thinned_gap_match_the_smoother():
    known = long_gap()
    runner, rng = Filter(known._prepared.design, 2, 6), np.random.default_rng(0)
    runner.run(theta_of(known))
    assert runner.lattice.replaces.any()
    shares = np.mean([runner.draw(rng)[0] for _ in range(4000)], axis=0)
    assert_allclose(shares, known.regime_probabilities()[1], atol=4.5 * 0.5 / np.sqrt(4000))


@pytest.mark.parametrize("depth", [1, 4])
def test_the_gradient_is_exact_even_where_paths_are_merged(depth):
    model, parameters, y, exog = random_case("blocks", covariates=1)
    known = bm.condition(model, y, parameters, exog=exog) if depth == 1 else long_gap()
    prepared = known._prepared
    problem = AutoregressiveProblem(
        prepared.emission, prepared.transitions, prepared.design, Scaling(), depth
    )
    surface = Surface(problem, known._values)
    at = np.random.default_rng(0).normal(size=len(surface.origin)) / 100
    steps = 1e-5 * np.eye(len(at))
    slopes = [(surface.evaluate(at + d)[0] - surface.evaluate(at - d)[0]) / 2e-5 for d in steps]
    assert_allclose(surface.evaluate(at)[1], slopes, atol=1e-7)


@pytest.mark.parametrize(
    ("transform", "inverse", "slope"),
    [("log", np.exp, np.exp), ("log1p", np.expm1, np.exp), ("sqrt", np.square, lambda z: 2 * z)],
)
def test_a_transform_brings_its_jacobian(transform, inverse, slope):
    z = np.abs(two_regimes(60, missing=0.1)) + 0.1
    plain = bm.condition(bm.MSAR(2, 1), z, TWO)
    mapped = bm.condition(bm.MSAR(2, 1, transform=transform), inverse(z), TWO)
    assert_allclose(mapped.log_likelihood, plain.log_likelihood - np.nansum(np.log(slope(z[1:]))))
    assert_allclose(mapped.impute()["upper"], inverse(plain.impute()["upper"]))


def test_the_presample_is_the_first_full_run():
    y = two_regimes(40)
    y[[0, 2, 4]] = np.nan
    known = bm.condition(bm.MSAR(2, 1), y, TWO, presample=3)
    assert (known.skipped, known.observations) == (5, 32)
    assert_allclose(known.log_likelihood, bm.condition(bm.MSAR(2, 1), y[7:], TWO).log_likelihood)


def test_scores_stay_accurate_far_into_the_tails():
    one = bm.Parameters(transition=[[1]], intercept=[0], sigma=[1])
    y = pd.Series([-1e4, -50, -9, 0.5, 9, 50, 1e4])
    for kind in ("forecast", "pseudo"):
        assert_allclose(bm.condition(bm.MSAR(1), y, one).residuals(kind), y, rtol=1e-8)
