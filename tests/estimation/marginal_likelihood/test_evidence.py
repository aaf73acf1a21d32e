import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy.special import logsumexp

import bayes_msar as bm
from tests.conftest import reference, two_regimes

METHODS = ("chib-jeliazkov", "bridge")
pytestmark = pytest.mark.filterwarnings("ignore::bayes_msar.ConvergenceWarning")


def assert_agrees(evidence, truth, slack=0.05):
    assert evidence.standard_error <= 0.2
    assert abs(evidence.log_marginal_likelihood - truth) < slack + 3 * evidence.standard_error


@pytest.mark.parametrize("labels", ["precision", "random"])
def test_short_series(short, labels):
    model, prior = bm.MSAR(**short["model"]), bm.Prior(**short["prior"])
    posterior = bm.sample(model, short["y"], prior=prior, labels=labels, seed=1)
    for method in METHODS:
        assert_agrees(
            bm.evidence(posterior, method, seed=1), short["posterior"]["log_marginal_likelihood"]
        )


@pytest.mark.parametrize("row", range(4))
@pytest.mark.slow
def test_detroit(row):
    facts = reference("detroit_posterior")
    expected, y = facts["models"][row], np.log(bm.datasets.ozone()[facts["start"] :])
    model, prior = bm.MSAR(expected["regimes"], expected["order"], 24), bm.Prior(**facts["prior"])
    posterior = bm.sample(model, y, prior=prior, presample=2, warmup=300, seed=1)
    for method in METHODS:
        assert_agrees(
            bm.evidence(posterior, method, seed=1), expected["log_marginal_likelihood"], slack=0.03
        )


@pytest.mark.parametrize("switching", [["intercept", "sigma"], ["intercept"], ["sigma"]])
@pytest.mark.slow
def test_empty_and_overlapping_regimes_match_averaging_over_the_prior(switching):
    y, m, count = np.array([0.3, -0.5, np.nan, 0.9, 2.2, 1.7, -0.2, 0.1]), 3, 400_000
    rng = np.random.default_rng(0)
    mean = rng.normal(0, 1, (count, m if "intercept" in switching else 1))
    precision = rng.gamma(2, 1, (count, m if "sigma" in switching else 1))
    moves = rng.gamma(np.where(np.eye(m), 3, 0.6), size=(count, m, m))
    moves /= moves.sum(axis=2, keepdims=True)
    weight = np.linalg.solve(np.eye(m) - moves.transpose(0, 2, 1) + 1, np.ones((count, m, 1)))[
        ..., 0
    ]
    for value in y:
        if not np.isnan(value):
            weight = (
                weight
                * np.sqrt(precision / (2 * np.pi))
                * np.exp(-precision * (value - mean) ** 2 / 2)
            )
        weight = np.einsum("ki,kij->kj", weight, moves)
    truth = logsumexp(np.log(weight.sum(axis=1) + 1e-300)) - np.log(count)
    prior = bm.Prior(intercept_precision=1, precision_shape=2, precision_rate=1)
    posterior = bm.sample(bm.MSAR(m, switching=switching), y, prior=prior, seed=1)
    for method in METHODS:
        assert_agrees(bm.evidence(posterior, method, seed=1), truth, slack=0.02)


@pytest.mark.slow
def test_the_standard_error_is_honest():
    y = two_regimes(120, missing=0.1)
    posteriors = [
        bm.sample(bm.MSAR(2, 1), y, draws=200, warmup=100, thin=2, jumps=False, seed=s)
        for s in range(10)
    ]
    for method in METHODS:
        runs = [
            bm.evidence(posterior, method, seed=s, draws=800)
            for s, posterior in enumerate(posteriors)
        ]
        spread = np.std([run.log_marginal_likelihood for run in runs], ddof=1)
        assert 0.5 < spread / np.mean([run.standard_error for run in runs]) < 2


def test_units_change_the_evidence_by_their_jacobian():
    y, settings = two_regimes(100), dict(draws=200, warmup=50, seed=1)
    plain, scaled, logged = (
        bm.evidence(bm.sample(model, values, **settings), "bridge", seed=1, draws=1000)
        for model, values in (
            (bm.MSAR(1, 1), y),
            (bm.MSAR(1, 1), 50 * y + 7),
            (bm.MSAR(1, 1, transform="log"), np.exp(y)),
        )
    )
    assert_allclose(
        scaled.log_marginal_likelihood, plain.log_marginal_likelihood - 99 * np.log(50), atol=1e-5
    )
    assert_allclose(
        logged.log_marginal_likelihood, plain.log_marginal_likelihood - y[1:].sum(), atol=1e-5
    )


def test_evidence_needs_draws_from_this_series(ozone_posterior, ozone_fit, ozone_month):
    for wrong in (ozone_fit, ozone_posterior.apply(ozone_month[:200])):
        with pytest.raises(bm.InputError, match="bm.sample"):
            bm.evidence(wrong)
