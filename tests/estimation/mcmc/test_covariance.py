import numpy as np
import pytest

from bayes_msar.estimation.mcmc.covariance import shrunk_covariance

GROUPS = np.repeat([0, 1, 2], 20)


def truth():
    """In each group, effects with a zero sum; and one factor that all share."""
    within = np.kron(np.eye(3), np.eye(20) - 1 / 21)
    loadings, scales = np.cos(np.arange(60)), np.geomspace(1e-3, 1e3, 60)
    return (within + np.outer(loadings, loadings)) * np.outer(scales, scales)


def divergence(estimate):
    """Kullback-Leibler, of the true Gaussian from the estimated one."""
    ratio = np.linalg.solve(estimate, truth())
    return (np.trace(ratio) - len(ratio) - np.linalg.slogdet(ratio)[1]) / 2


def draws(count):
    return np.random.default_rng(0).standard_normal((count, 60)) @ np.linalg.cholesky(truth()).T


@pytest.mark.parametrize("count", [100, 300])
def test_it_beats_the_sample_covariance_and_its_diagonal(count):
    sample = np.cov(draws(count).T)
    best = min(divergence(sample), divergence(np.diag(np.diag(sample))))
    assert divergence(shrunk_covariance(draws(count), GROUPS)) < best / 2


def test_many_draws_give_the_true_covariance():
    assert divergence(shrunk_covariance(draws(50_000), GROUPS)) < 0.02


def test_fewer_draws_than_coordinates_still_give_a_density():
    assert divergence(shrunk_covariance(draws(40), GROUPS)) < 20
