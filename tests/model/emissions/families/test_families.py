import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal
from scipy import special, stats

import bayes_msar as bm
from bayes_msar.model.emissions.families.laws import FAMILIES
from bayes_msar.numerics.markov.filtering import smooth
from tests.conftest import reference

R = reference("hidden_markov_r")
each_family = pytest.mark.parametrize("name", FAMILIES)
each_in_r = pytest.mark.parametrize("name", [name for name in FAMILIES if name in R])
TRUTHS = {name: R[name]["fixed"]["parameters"]["emission"] for name in FAMILIES if name in R} | {
    "negative_binomial": {"mean": [2, 15], "size": [3, 6]},
    "zero_inflated_poisson": {"rate": [2, 9], "zero": [0.3, 0.1]},
}


@each_in_r
def test_matches_r_at_fixed_parameters(name):
    case, model = R[name], bm.HMM(2, name, initial="free")
    fixed = case["fixed"]
    known = bm.condition(
        model, case["y"], bm.HMMParameters(**fixed["parameters"]), trials=case.get("trials")
    )
    assert_allclose(known.log_likelihood, fixed["log_likelihood"], atol=1e-6, rtol=0)
    assert_allclose(known.regime_probabilities(), fixed["smoothed"], atol=1e-6, rtol=0)
    assert_allclose(known.residuals("pseudo"), fixed["pseudo_residuals"], atol=1e-6, rtol=0)
    assert_array_equal(known.decode(), fixed["viterbi"])


@each_in_r
def test_matches_r_at_the_maximum(name):
    case, model = R[name], bm.HMM(2, name, initial="free")
    start, end = bm.HMMParameters(**case["fixed"]["parameters"]), case["maximum"]
    fit = bm.fit(model, case["y"], start=start, trials=case.get("trials"))
    assert_allclose(fit.log_likelihood, end["log_likelihood"], atol=1e-3, rtol=0)
    for key, values in end["parameters"]["emission"].items():
        assert_allclose(fit.parameters.emission[key], values, atol=1e-3, rtol=1e-3)


@each_family
@pytest.mark.slow
def test_recovery_with_gaps_then_forecasts(name):
    model, rng = bm.HMM(2, name), np.random.default_rng(0)
    truth = bm.HMMParameters([[0.9, 0.1], [0.2, 0.8]], TRUTHS[name])
    trials = rng.integers(5, 20, 2000) if name == "binomial" else None
    y = bm.simulate(model, truth, 2000, seed=0, trials=trials).values
    y[rng.random(2000) < 0.1] = np.nan
    fit = bm.fit(model, y, trials=trials, starts=4)
    assert fit.converged
    for key, values in truth.emission.items():
        assert (
            np.abs(fit.parameters.emission[key] - values) < 4 * fit.standard_errors.emission[key]
        ).all()
    if name in R:  # mid-points shrink the scores of small counts
        assert abs(fit.residuals("forecast").std() - 1) < 0.08
    forecast = fit.forecast(3, seed=0, trials=None if trials is None else 10)
    law = FAMILIES[name].law(10, *fit.parameters.emission.values())
    shares = fit.regime_probabilities("filtered").iloc[-1] @ fit.parameters.transition
    assert abs(forecast.mean.iloc[0] - shares @ law.mean()) < 4.5 * forecast.sd.iloc[0] / 100
    imputed = fit.impute()
    assert len(imputed) == np.isnan(y).sum() and (imputed["lower"] <= imputed["upper"]).all()


@each_family
def test_the_family_contract(name):
    family, rng = FAMILIES[name], np.random.default_rng(0)
    parameters = np.array([TRUTHS[name][key][1] for key in family.parameters], float)
    n = np.full(5000, 12.0)
    y, law = family.draw(rng, n, *np.tile(parameters, (5000, 1)).T), family.law(12, *parameters)
    assert family.allows(y, n).all() and abs(y.mean() - law.mean()) < 4 * law.std() / 5000**0.5
    step = 1 if family.discrete else 1e-6 * y
    rise = np.exp(law.logcdf(y)) - np.exp(law.logcdf(y - step))
    assert_allclose(np.exp(family.log_density(y, n, *parameters)), rise / step, rtol=2e-3)
    assert family.law(12, *family.shifted(0.2, *parameters)).mean() > law.mean()
    share = rng.dirichlet(np.ones(5000))
    best = np.array(family.estimate(y, n, share, 1e-6))
    for step in 1e-6 * np.eye(len(best)) if family.exact else ():
        rise = family.log_density(y, n, *best + step) - family.log_density(y, n, *best - step)
        assert abs(rise @ share / 2e-6) < 1e-5


def one_regime(name, y, **emission):
    parameters = bm.HMMParameters([[1]], {key: [value] for key, value in emission.items()})
    return bm.condition(bm.HMM(1, name), y, parameters).residuals("pseudo").to_numpy()


def test_residuals_far_beyond_underflow():
    assert_allclose(one_regime("gaussian", [-300, 300], mean=0, sd=1), [-300, 300])
    # Gamma(2, 1) has the upper tail (1 + y) exp(-y).
    assert_allclose(
        one_regime("gamma", [2000.0], shape=2, rate=1),
        -special.ndtri_exp(np.log(2001) - 2000),
        rtol=1e-6,
    )
    # Beta(200, 1) has the lower tail y ** 200.
    assert_allclose(
        one_regime("beta", [1e-4], a=200, b=1), special.ndtri_exp(200 * np.log(1e-4)), rtol=1e-6
    )
    terms = stats.poisson.logpmf(np.arange(500, 700), 3) - np.log([2] + [1] * 199)
    assert_allclose(
        one_regime("poisson", [500], rate=3),
        -special.ndtri_exp(special.logsumexp(terms)),
        rtol=1e-6,
    )


@pytest.mark.parametrize(
    ("name", "bad"),
    [
        ("poisson", 1.5),
        ("exponential", -1),
        ("gamma", 0),
        ("beta", 1),
        ("lognormal", -2),
        ("binomial", 99),
    ],
)
def test_a_value_outside_the_support_is_named(name, bad):
    y = list(R[name]["y"])
    y[7] = bad
    with pytest.raises(bm.InputError, match=f"{name}.*position 7"):
        bm.fit(bm.HMM(2, name), y, trials=R[name].get("trials"))


def test_a_ruled_out_regime_cannot_drown_the_others():
    # Only regime 0 can be reached, though regime 1 fits 5000 nats better.
    parameters = bm.HMMParameters(np.eye(2), {"mean": [0, 100], "sd": [1, 1]}, initial=[1, 0])
    known = bm.condition(bm.HMM(2, initial="free"), [0.0, 100.0, 1.0], parameters)
    assert_allclose(known.log_likelihood, -5000.5 - 1.5 * np.log(2 * np.pi))
    assert_allclose(known.regime_probabilities(), [[1, 0]] * 3)


def test_an_impossible_value_has_a_likelihood_of_zero():
    table = np.array([[0.0, -1.0], [-np.inf, -np.inf], [0.0, 0.0]])
    first, even = np.array([True, False, False]), np.full((2, 2), 0.5)
    assert smooth(table, first, even[0], even).log_likelihood == -np.inf
