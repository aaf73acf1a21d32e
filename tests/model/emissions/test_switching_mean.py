"""The switching mean across gaps and under t noise, against enumeration and quadrature."""

from dataclasses import replace
from itertools import product

import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy import stats
from scipy.optimize import minimize

import bayes_msar as bm
from tests.enumeration import Enumeration, stationary

MODEL = bm.MSAR(2, 2, form="mean")
TRUTH = bm.Parameters([[0.8, 0.2], [0.3, 0.7]], [-1, 1.5], [0.6, 1.1], ar=[[0.5, 0.2], [0.3, -0.3]])
STUDENT = bm.MSAR(2, 1, form="mean", noise="student")
HEAVY = bm.Parameters(TRUTH.transition, [-1, 1.5], [0.6, 1.1], ar=[[0.7], [0.4]], df=[3, 6])


def with_gaps(gaps, length=11):
    y = bm.simulate(MODEL, TRUTH, length, seed=1).values
    y[gaps] = np.nan
    return y


@pytest.mark.parametrize("gaps", [[4], [3, 4, 5], [2, 4, 6], [5, 9, 10]])
def test_gaps_agree_with_enumeration(gaps):
    y = with_gaps(gaps)
    exact, ours = Enumeration(MODEL, TRUTH, y), bm.condition(MODEL, y, TRUTH)
    assert ours.log_likelihood == pytest.approx(exact.log_likelihood(), abs=1e-3)
    assert_allclose(ours.regime_probabilities(), exact.probabilities(99), atol=2e-3)
    assert ours.log_scores().sum() == pytest.approx(ours.log_likelihood)
    mean, sd = exact.missing()
    filled = ours.impute()
    # Of 10,000 sweeps, about a fifth count as independent.
    assert_allclose(filled["mean"], mean, atol=4 * sd.max() / 2000**0.5)
    assert_allclose(filled["sd"], sd, rtol=4 / np.sqrt(2000))


def test_a_forecast_from_inside_a_gap_is_that_gaps_law():
    y = with_gaps([7, 8, 9, 10])
    mean, sd = Enumeration(MODEL, TRUTH, y).missing()
    ahead = bm.condition(MODEL, y[:9], TRUTH).forecast(2, seed=0, paths=40_000)
    assert_allclose(ahead.mean, mean[2:], atol=4 * sd.max() / 200)
    assert_allclose(ahead.sd, sd[2:], rtol=0.015)


def t_likelihood(y):
    """A sum over all paths, for each row of values."""
    p, total = HEAVY, 0.0
    for path in map(np.array, product(range(2), repeat=y.shape[-1])):
        chance = stationary(p.transition)[path[0]] * p.transition[path[:-1], path[1:]].prod()
        apart, now = y - p.intercept[path], path[1:]
        residuals = apart[..., 1:] - p.ar[now, 0] * apart[..., :-1]
        total = total + chance * stats.t.pdf(residuals, p.df[now], 0, p.sigma[now]).prod(axis=-1)
    return total


def test_t_noise_agrees_with_enumeration_and_across_a_gap_with_quadrature():
    y = np.array([0.3, -1.2, 1.0, 5.5, 2.0, -0.4])
    whole = bm.condition(STUDENT, y, HEAVY)
    assert whole.log_likelihood == pytest.approx(np.log(t_likelihood(y)))
    assert whole.log_scores().sum() == pytest.approx(whole.log_likelihood)
    grid = np.linspace(-40, 40, 2001)
    density = t_likelihood(np.where(np.arange(6) == 2, grid[:, None], y))
    y[2] = np.nan
    ours = bm.condition(STUDENT, y, HEAVY)
    assert (
        abs(ours.log_likelihood - np.log(density.sum() * 0.04)) < 4 * ours.likelihood_error < 0.15
    )
    assert ours.impute()["mean"].iloc[0] == pytest.approx(
        np.average(grid, weights=density), abs=0.2
    )


@pytest.mark.parametrize(("noise", "missing"), [("student", 0.0), ("normal", 0.1)])
def test_the_fit_is_a_maximum_near_the_truth(noise, missing):
    model = bm.MSAR(2, 1, form="mean", noise=noise, switching="intercept")
    tails = {"df": [4, 4]} if noise == "student" else {}
    truth = bm.Parameters(TRUTH.transition, [-1, 2], [0.6, 0.6], ar=[[0.5], [0.5]], **tails)
    y = bm.simulate(model, truth, 500, seed=0).values
    y[1:][np.random.default_rng(0).random(499) < missing] = np.nan
    fit = bm.fit(model, y, starts=3)
    table = fit.estimates().join(bm.condition(model, y, truth).estimates())
    assert fit.converged
    assert (abs(table["estimate"] - table["value"]) < 4 * table["standard_error"]).all()

    def loss(x):
        moved = dict(sigma=fit.parameters.sigma * np.exp(x[0]), ar=fit.parameters.ar + x[1])
        return -bm.condition(model, y, replace(fit.parameters, **moved)).log_likelihood

    assert minimize(loss, [0.01, 0.01], tol=1e-2).fun > -fit.log_likelihood - 1e-3
