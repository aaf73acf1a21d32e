import numpy as np
import pandas as pd
import pytest
from click.testing import CliRunner
from numpy.testing import assert_allclose
from scipy import stats

import bayes_msar as bm
from bayes_msar.cli import main
from bayes_msar.model.emissions.families import gibbs
from bayes_msar.model.emissions.families.laws import FAMILIES
from tests.conftest import means, reference
from tests.plain import PlainFamily

CASES, QUAKES, COAL = (
    reference("extensions"),
    bm.datasets.earthquakes(),
    bm.datasets.coal_disasters(),
)
DAYS = bm.datasets.ozone().resample("D")
HOURS = DAYS.apply(lambda day: (day > 50).sum()).where(DAYS.count() >= 18)
KNOWN = {
    "negative_binomial": (bm.HMM(2, "negative_binomial"), HOURS, None),
    "negative_binomial_shared_size": (
        bm.HMM(2, "negative_binomial", switching="mean"),
        QUAKES,
        None,
    ),
    "negative_binomial_boundary": (bm.HMM(2, "negative_binomial"), QUAKES, None),
    "zero_inflated_poisson": (bm.HMM(2, "zero_inflated_poisson"), COAL, None),
    "left_censored": (bm.HMM(2), bm.datasets.ozone()["2023-09"], 15),
}


@pytest.mark.filterwarnings("ignore::bayes_msar.ConvergenceWarning")
@pytest.mark.parametrize("name", KNOWN)
def test_the_reference_likelihoods_and_maxima(name):
    (model, y, limit), case = KNOWN[name], CASES[name]
    known = bm.condition(model, y, bm.HMMParameters(**case["parameters"]), detection_limit=limit)
    assert known.log_likelihood == pytest.approx(case["log_likelihood"], abs=1e-5)
    assert_allclose(known.regime_probabilities()[:3], case["smoothed_first"], atol=1e-5)
    fit = bm.fit(model, y, detection_limit=limit)
    best = case["log_likelihood"] if case["is_maximum"] else -338.710552  # a supremum
    assert fit.converged and fit.log_likelihood == pytest.approx(best, abs=1e-4)
    assert any("ran to infinity" in note for note in fit.notes) != case["is_maximum"]
    if limit:
        below = fit.impute()[fit.impute().index.isin(y.index[y <= limit])]
        assert len(below) == 180 and below["upper"].max() <= limit


@pytest.mark.parametrize("regimes", [1, 2, 3])
def test_the_poisson_posterior_and_evidence(regimes):
    exact = CASES[f"bayesian_poisson_{regimes}"]["posterior"]
    prior = bm.HMMPrior({"rate": stats.gamma(2, scale=10)}, stay=regimes, move=0.6)
    post = bm.sample(bm.HMM(regimes, "poisson"), QUAKES, prior=prior, seed=1)
    error = np.array(exact["sd"]["rate"]) / post.estimates()["ess_bulk"][:regimes].to_numpy() ** 0.5
    assert (abs(means(post, "rate") - exact["mean"]["rate"]) < 4 * error).all()
    ours = bm.evidence(post, seed=1)
    assert (
        abs(ours.log_marginal_likelihood - exact["log_marginal_likelihood"])
        < 4 * ours.standard_error + 1e-3
        < 0.2
    )


def test_the_evidence_for_a_change_point():
    prior = bm.HMMPrior({"rate": stats.gamma(2)}, stay=8, move=0.1)
    post = bm.sample(bm.HMM(2, "poisson", moves="forward"), COAL, prior=prior, seed=1)
    ours = bm.evidence(post, seed=1)
    assert abs(ours.log_marginal_likelihood + 178.090464) < 4 * ours.standard_error < 0.05


EXTENDED = [
    PlainFamily(bm.HMM(2, "negative_binomial", switching=["mean", "exog"]), exog=True),
    PlainFamily(bm.HMM(2, "binomial", initial="free"), exog=True, driven=True),
    PlainFamily(bm.HMM(3, "gamma", initial="free"), limit=0.6),
]


@pytest.mark.parametrize(
    "plain",
    [*(PlainFamily(bm.HMM(2, name), gaps=(3,)) for name in FAMILIES), *EXTENDED],
    ids=lambda plain: plain.model.family,
)
@pytest.mark.slow
def test_the_sweep_keeps_the_joint_distribution(plain):
    assert plain.largest_drift(1000, sweeps=4) < 4.5


@pytest.mark.slow
def test_a_sweep_without_its_proposal_densities_is_caught(monkeypatch):
    monkeypatch.setattr(gibbs.ScoringStep, "log_density", lambda self, step: 0.0)
    assert PlainFamily(bm.HMM(2, "logistic")).largest_drift(1000, sweeps=4) > 4.5


@pytest.mark.filterwarnings("ignore::bayes_msar.ConvergenceWarning")
@pytest.mark.parametrize("plain", EXTENDED, ids=lambda plain: plain.model.family)
@pytest.mark.slow
def test_the_evidence_is_that_of_plain_monte_carlo_and_is_saved(plain, tmp_path):
    y = np.array([1.0, 0, 2, 1, 5, 4, 6, 3, 1, 0, 2, 1])
    (exact, error), short = (
        plain.evidence(y, 100_000),
        dict(draws=500, warmup=50, thin=1, jumps=False),
    )
    post = bm.sample(plain.model, y, prior=plain.prior, seed=1, **short, **plain.given)
    post.save(tmp_path / "fit.nc")
    loaded = bm.load(tmp_path / "fit.nc")
    assert loaded.prior == post.prior and loaded.summary() == post.summary()
    ours = bm.evidence(loaded, seed=1, draws=2000)
    assert (
        abs(ours.log_marginal_likelihood - exact) < 4 * np.hypot(error, ours.standard_error) < 0.5
    )


def test_one_regime_with_covariates_is_a_generalised_linear_model():
    import statsmodels.api as sm

    rng = np.random.default_rng(0)
    x = rng.normal([20, 0], [3, 1], (300, 2))
    y = rng.poisson(np.exp(x @ [0.1, -0.4] - 1))
    theirs, fit = (
        sm.Poisson(y, sm.add_constant(x)).fit(disp=0),
        bm.fit(bm.HMM(1, "poisson"), y, exog=x),
    )
    assert fit.log_likelihood == pytest.approx(theirs.llf)
    assert_allclose(fit.parameters.exog[0], theirs.params[1:], atol=1e-4)
    assert_allclose(fit.standard_errors.exog[0], theirs.bse[1:], rtol=1e-3)
    mean = theirs.predict([1, 25, 1]).item()
    assert fit.forecast(1, exog=[[25, 1]], seed=1).mean.item() == pytest.approx(
        mean, abs=0.04 * mean**0.5
    )
    assert_allclose(fit.fitted(), theirs.predict(), rtol=1e-3)


def test_default_priors_serve_compare_and_its_sensitivity():
    choice = bm.compare(QUAKES, [1, 2], family="poisson", draws=300, warmup=100)
    assert choice.best.model.regimes == 2 and (np.diff(choice.best.draws["rate"]) > 0).all()
    assert bm.prior_sensitivity(choice).filter(like="rank").iloc[0].tolist() == [1, 1, 1]


def test_a_plain_gaussian_model_has_its_draws_under_both_names():
    post = bm.sample(bm.HMM(1), QUAKES, draws=300, seed=1)
    assert post.model == bm.MSAR(1) and (post.draws["sd"] == post.draws["sigma"]).all()


@pytest.mark.parametrize(
    ("options", "cause"),
    [
        ({"prior": {"rate": stats.norm(20, 5)}}, "rate must be 0 or more, but its prior spans"),
        ({"prior": {"mean": stats.gamma(2)}}, "must be one of 'rate'"),
        ({"prior": {"rate": stats.poisson(2)}}, "continuous"),
        ({"detection_limit": 50}, "wholly"),
        ({"detection_limit": [8, 9]}, "2 rows, but 107"),
    ],
)
def test_bad_input_is_named(options, cause):
    with pytest.raises(bm.InputError, match=cause):
        prior = bm.HMMPrior(options.get("prior"))
        bm.sample(bm.HMM(2, "poisson"), QUAKES, **options | {"prior": prior})


def test_the_command_takes_priors_and_limits_from_the_file(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    limits = pd.Series(np.where(QUAKES.index.year < 1950, 15, 10), QUAKES.index)
    QUAKES.astype(object).mask(limits > QUAKES, "<" + limits.astype(str)).to_csv("cells.csv")
    for line in (
        "fit cells.csv --family poisson --detection-limit file --prior-set rate=gamma,2,0,10 "
        "--prior-set stay=4 --draws 40 --warmup 10 --no-jumps -o fit.nc",
        "report fit.nc",
    ):
        result = CliRunner().invoke(main, line, catch_exceptions=False)
        assert result.exit_code == 0, result.output
    post = bm.load("fit.nc")
    assert post.prior.stay == 4 and post.prior.emission["rate"].mean() == 20
    assert post.impute()["upper"].le(limits[limits > QUAKES]).all()
