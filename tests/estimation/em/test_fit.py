import numpy as np
import pytest
from hmmlearn.hmm import GaussianHMM
from numpy.testing import assert_allclose
from scipy.optimize import minimize

import bayes_msar as bm
from tests.conftest import two_regimes


def geyser():
    return bm.datasets.old_faithful().drop([20, 34, 35, 36, 52, 78, *range(90, 95)])


def test_old_faithful():
    printed = bm.HMMParameters(
        [[0, 1], [0.2318, 0.7682]], {"mean": [1.6263, 3.4786], "sd": np.sqrt([0.0470, 0.5546])}
    )
    assert_allclose(bm.condition(bm.HMM(2), geyser(), printed).log_likelihood, -125.9140, atol=1e-4)
    assert_allclose(bm.fit(bm.HMM(1), geyser()).log_likelihood, -136.5527, atol=1e-4)
    assert_allclose(bm.fit(bm.MSAR(2), geyser()).log_likelihood, -90.8322, atol=1e-4)
    fit = bm.fit(bm.HMM(2), geyser())
    assert_allclose(fit.log_likelihood, -90.8322, atol=1e-4)
    assert_allclose(fit.parameters.emission["mean"], [1.9155, 4.0145], atol=1e-4)
    assert_allclose(fit.parameters.emission["sd"] ** 2, [0.0444, 0.2298], atol=1e-4)
    assert_allclose(fit.parameters.transition, [[0, 1], [0.3407, 0.6593]], atol=1e-4)
    assert_allclose([fit.aic, fit.bic], 2 * 90.8322 + 6 * np.array([2, np.log(96)]), atol=1e-3)
    errors = fit.standard_errors
    assert np.isnan(errors.transition[0]).all() and "boundary" in errors.reasons["transition[0, 0]"]
    assert np.isfinite(
        [*errors.transition[1], *errors.emission["mean"], *errors.emission["sd"]]
    ).all()


@pytest.mark.parametrize(
    ("regimes", "initial", "maximum", "rates"),
    [
        (2, "stationary", -342.3183, [15.472, 26.125]),
        (3, "stationary", -329.4603, [13.146, 19.721, 29.714]),
        (2, "free", -341.8787, None),
        (3, "free", -328.5275, None),
    ],
)
def test_earthquakes(regimes, initial, maximum, rates):
    fit = bm.fit(bm.HMM(regimes, "poisson", initial=initial), bm.datasets.earthquakes())
    assert fit.converged and abs(fit.log_likelihood - maximum) < 1e-4
    assert rates is None or np.allclose(fit.parameters.emission["rate"], rates, atol=1e-3)


def test_fed_funds_with_a_shared_variance():
    model = bm.MSAR(2, 1, switching=["intercept", "ar"])
    fit = bm.fit(model, bm.datasets.fed_funds(), stationary=False)
    p, errors = fit.parameters, fit.standard_errors
    assert_allclose(fit.log_likelihood, -264.7107, atol=1e-4)
    assert_allclose([p.intercept, p.ar[:, 0]], [[-0.0989, 0.7245], [1.0612, 0.7631]], atol=1e-4)
    assert_allclose(
        [errors.intercept, errors.ar[:, 0]], [[0.1184, 0.2887], [0.0185, 0.0337]], atol=1e-4
    )
    assert_allclose(p.sigma**2, 0.4783, atol=1e-4)


def test_the_stationarity_rule_says_when_it_changed_the_answer():
    free = bm.fit(bm.MSAR(2, 1), bm.datasets.fed_funds(), stationary=False)
    assert free.log_likelihood >= -226.3939
    assert_allclose(
        [free.parameters.sigma, free.parameters.ar[:, 0]],
        [[0.296, 1.354], [1.028, 0.967]],
        atol=1e-3,
    )
    with pytest.warns(bm.ConvergenceWarning, match="stationary=False"):
        kept = bm.fit(bm.MSAR(2, 1), bm.datasets.fed_funds())
    assert np.abs(kept.parameters.ar).max() < 1 and kept.log_likelihood < free.log_likelihood
    assert np.isnan(kept.standard_errors.ar[0, 0]) and np.isfinite(kept.standard_errors.sigma).all()


def test_gnp_with_only_the_intercept_switching():
    fit = bm.fit(bm.MSAR(2, 4, switching=["intercept"]), bm.datasets.gnp_growth())
    assert fit.log_likelihood >= -182.4434 and fit.parameter_count == 9


def test_hmmlearn_agrees():
    y = np.log(bm.datasets.so2("hourly").dropna().to_numpy())
    fit = bm.fit(bm.HMM(3, initial="free"), y)
    peer, p = GaussianHMM(3, init_params="", n_iter=20, min_covar=0, covars_prior=0), fit.parameters
    peer.startprob_, peer.transmat_ = p.initial.copy(), p.transition.copy()
    peer.means_, peer.covars_ = p.emission["mean"][:, None].copy(), p.emission["sd"][:, None] ** 2
    assert_allclose(peer.score(y[:, None]), fit.log_likelihood)
    assert (peer.predict(y[:, None]) == fit.decode()).all()
    assert peer.fit(y[:, None]).score(y[:, None]) < fit.log_likelihood + 1e-6


def test_the_end_point_is_a_true_maximum_with_gaps_and_a_stationary_start():
    y, model = two_regimes(80, missing=0.2), bm.MSAR(2, 1)
    fit = bm.fit(model, y)
    p = fit.parameters

    def loss(x):
        moves = [[1 - x[0], x[0]], [x[1], 1 - x[1]]]
        return -bm.condition(
            model, y, bm.Parameters(moves, x[2:4], x[4:6], x[6:, None])
        ).log_likelihood

    start = [p.transition[0, 1], p.transition[1, 0], *p.intercept, *p.sigma, *p.ar[:, 0]]
    assert_allclose(loss(np.array(start)), -fit.log_likelihood)
    bounds = [(1e-9, 1 - 1e-9)] * 2 + [(None, None)] * 2 + [(0.01, None)] * 2 + [(None, None)] * 2
    assert minimize(loss, start, bounds=bounds).fun > -fit.log_likelihood - 1e-6
    assert (np.diff(fit.trace) >= 0).all() and fit.trace[-1] == fit.log_likelihood


@pytest.mark.filterwarnings("ignore::bayes_msar.ConvergenceWarning")
@pytest.mark.parametrize("kind", [bm.HMM, lambda regimes: bm.MSAR(regimes, 1)])
def test_more_regimes_never_score_lower(kind):
    for y in (np.log(bm.datasets.so2("hourly")), np.random.default_rng(0).normal(size=60)):
        maxima = [bm.fit(kind(regimes), y, starts=4).log_likelihood for regimes in range(1, 6)]
        assert (np.diff(maxima) > -1e-3).all()


def test_an_hour_that_was_never_observed_has_no_standard_error(ozone_month):
    y = ozone_month.where(ozone_month.index.hour != 3)
    for order in (0, 1):
        errors = bm.fit(bm.MSAR(2, order, 24, transform="log"), y, starts=4).standard_errors
        assert (
            np.isnan(errors.seasonal[:, 3]).all()
            and "identified" in errors.reasons["seasonal[0, 3]"]
        )
        assert np.isfinite([*errors.sigma, *errors.ar.ravel(), *errors.transition.ravel()]).all()


def test_restoration_fills_each_gap_with_its_regimes_mean():
    y = bm.datasets.so2()[:500]
    fit = bm.fit(bm.MSAR(2, 1), y, missing="restore", starts=4)
    p, whole = fit.parameters, fit.restored
    assert y.hasnans and not whole.hasnans and whole[y.notna()].equals(y.dropna())
    assert_allclose(bm.fit(bm.MSAR(2, 1), whole).parameters.ar, p.ar, atol=1e-4)
    regime = fit.apply(whole).decode("backward")[y.isna()]
    expected = p.intercept[regime] + p.ar[regime, 0] * whole.shift()[y.isna()]
    assert_allclose(whole[y.isna()], expected, rtol=0.02)
    assert_allclose(fit.log_likelihood, bm.condition(fit.model, y, p).log_likelihood)


def test_a_million_observations_do_not_underflow():
    chain = np.full((4, 4), 0.02) + 0.92 * np.eye(4)
    truth = bm.HMMParameters(chain, {"mean": [0, 3, 6, 9], "sd": [1, 1, 1, 1]})
    y = bm.simulate(bm.HMM(4), truth, 1_000_000, seed=0).values
    fit = bm.fit(bm.HMM(4), y, start=truth)
    gain = fit.log_likelihood - bm.condition(bm.HMM(4), y, truth).log_likelihood
    assert fit.converged and 0 < 2 * gain < 60  # chi-squared on 20 degrees of freedom


def test_progress_and_covariates_named_by_numbers(capsys):
    y, x = two_regimes(80), {7: two_regimes(80, 1)}
    assert "exog[0, 7]" in bm.fit(bm.MSAR(1), y, exog=x, progress=True).summary()
    assert "maximising" in capsys.readouterr().err
