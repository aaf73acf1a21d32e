"""The prior that shrinks cycles, and the sampler and the evidence under it."""

from dataclasses import dataclass, replace

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose
from scipy import signal, special, stats

import bayes_msar as bm
from bayes_msar.model.emissions.autoregression.gibbs import chain as gibbs
from bayes_msar.model.emissions.autoregression.gibbs import strengths
from bayes_msar.model.parts import shrinkage
from bayes_msar.model.parts.shrinkage import Shrinkage
from bayes_msar.series import scored
from tests.model.emissions.vector.test_exact import PlainVector
from tests.plain import PRIOR, Plain

pytestmark = pytest.mark.filterwarnings("ignore::bayes_msar.ConvergenceWarning")
CYCLES = {5: 2, 7: 1}
SCALE = 0.4  # of each cycle, under the priors below


def waves(t):
    turns = 2 * np.pi * t * np.array([1 / 5, 2 / 5, 1 / 7])
    return np.column_stack([np.sin(turns), np.cos(turns)]).ravel()


def draw_cycles(model, rng, count, *series):
    """Each cycle is a normal over the size of one more normal, which all regimes share."""
    spread = np.sqrt([0.8, 0.8, 0.2, 0.2, 1, 1])
    size = np.abs(rng.normal(size=(count, 1, *series, 2)))[..., [0, 0, 0, 0, 1, 1]]
    own = model.regimes if "cycles" in model.switching else 1
    normal = rng.normal(size=(count, own, *series, 6)).repeat(model.regimes // own, axis=1)
    return SCALE * spread * normal / size


@dataclass
class PlainCycles(Plain):
    prior = replace(PRIOR, shrinkage_scale=SCALE * 3**0.5)

    def draw_emission(self, count, rng):
        return super().draw_emission(count, rng) | {"cycles": draw_cycles(self.model, rng, count)}

    def centre(self, p, y, t, before, now):
        rows = np.arange(len(p["initial"]))
        out = super().centre(p, y, t, before, now) + p["cycles"][rows, now] @ waves(t)
        if self.about_mean:
            out -= p["ar"][rows, now, 0] * (p["cycles"][rows, before] @ waves(t - 1))
        return out


@dataclass
class PlainVectorCycles(PlainVector):
    prior = replace(PlainVector.prior, shrinkage_scale=SCALE * 3**0.5)

    def draw_emission(self, count, rng):
        cycles = draw_cycles(self.model, rng, count, 2)
        return super().draw_emission(count, rng) | {"cycles": cycles}

    def means(self, p, before, t):
        return super().means(p, before, t) + p["cycles"] @ waves(t)


def scalar(gaps=(), driven=False, **options):
    return PlainCycles(
        bm.MSAR(2, 1, 2, block=1, cycles=CYCLES, **options), gaps=gaps, driven=driven
    )


CASES = {
    "shared": lambda: scalar(gaps=(4, 5)),
    "switching": lambda: scalar(switching=["sigma", "cycles"], driven=True),
    "student": lambda: scalar(gaps=(4,), noise="student"),
    "mean": lambda: scalar(form="mean"),
    "several": lambda: PlainVectorCycles(bm.MSVAR(2, 1, block=1, cycles=CYCLES)),
}


@pytest.mark.parametrize(
    "name", [pytest.param(name, marks=[pytest.mark.slow] * (name != "shared")) for name in CASES]
)
def test_a_sweep_keeps_the_joint_distribution(name):
    assert CASES[name]().largest_drift(400) < 4.5


@pytest.mark.slow
def test_a_jump_keeps_it_too_and_would_not_without_its_proposal_density():
    tries = 256  # with six more coefficients, few proposals from about the prior are taken
    sound, broken = CASES["shared"]().drifts_of_jumps(500, tries)
    assert sound < 4.5 < broken


def test_rescaling_without_the_likelihood_fails_that_test(monkeypatch):
    sound = Shrinkage.rescale

    def blind(self, coefficients, along, rng):
        return sound(self, coefficients, lambda moves: [0 * part for part in along(moves)], rng)

    monkeypatch.setattr(Shrinkage, "rescale", blind)
    assert CASES["shared"]().largest_drift(400) > 4.5


@pytest.mark.slow
@pytest.mark.parametrize("name", ["shared", "switching", "student"])
def test_a_marginal_draw_of_the_strengths_keeps_it_and_a_biased_one_does_not(name, monkeypatch):
    monkeypatch.setattr(shrinkage, "_HARMONIC", ("cycles",))
    monkeypatch.setattr(gibbs, "_STRENGTH_MOVES", 1.0)
    monkeypatch.setattr(Shrinkage, "rescale", lambda self, coefficients, along, rng: coefficients)
    assert CASES[name]().largest_drift(400) < 4.5
    sound = shrinkage.draw_marginal_strength
    monkeypatch.setattr(strengths, "draw_marginal_strength", lambda *given: 10 * sound(*given))
    assert CASES[name]().largest_drift(400) > 4.5


@pytest.mark.slow
@pytest.mark.parametrize("switching", [["sigma"], ["intercept", "seasonal", "lags"]])
def test_that_draw_is_told_the_law_which_the_coefficients_then_follow(switching, monkeypatch):
    rng, told, drawn = np.random.default_rng(0), [], []
    model = bm.MSAR(2, 1, 4, block=1, lags=4, harmonics=1, cycles={7: 1}, switching=switching)
    y = rng.normal(size=200) + np.repeat([0, 4, 0, 4], 50)
    fit = bm.fit(model, y, starts=1, max_iterations=5)
    chain = fit._prepared.target(bm.Prior()).new_chain(rng, lambda _: None)
    chain.start_near(chain.target.scaling.to_engine(fit._values))
    chain.sweep()
    ((group, rate),) = chain.target.shrinkage.collinear
    chain.precision[group.columns] = 30 / group.variances
    monkeypatch.setattr(gibbs, "_STRENGTH_MOVES", 1.0)
    monkeypatch.setattr(
        strengths, "draw_marginal_strength", lambda *given: told.append(given) or given[0]
    )
    for _ in range(4000):
        chain.move_strength(group, rate)
        own = chain.coefficients[: 1 + ("lags" in switching), group.columns]
        drawn.append((own / np.sqrt(group.variances)).ravel())
    strength, _, mean, covariance, _ = told[-1]
    white = np.linalg.solve(np.linalg.cholesky(covariance), (drawn - mean).T)
    assert_allclose(strength, 30)
    assert_allclose(white.mean(axis=1), 0, atol=4 / 4000**0.5)
    assert_allclose(np.cov(white), np.eye(len(mean)), atol=4 / 2000**0.5)


def test_marginal_draws_of_a_strength_cross_between_its_two_modes_as_quadrature_says():
    rng, rate, size = np.random.default_rng(0), 1e-5, 12
    columns = rng.normal(size=(40, size))
    y = columns @ rng.normal(size=size)
    y *= 5.5 / np.linalg.norm(y)
    logs = np.linspace(-6, 16, 441)
    marginals = [np.eye(40) + columns @ columns.T / np.exp(log) for log in logs]
    heights = [stats.multivariate_normal.logpdf(y, cov=marginal) for marginal in marginals]
    exact = special.softmax(heights + logs / 2 - rate * np.exp(logs))
    assert len(signal.argrelmax(exact)[0]) == 2
    valley, drawn = signal.argrelmin(exact)[0][0], [1.0]
    for _ in range(4000):
        covariance = np.linalg.inv(columns.T @ columns + drawn[-1] * np.eye(size))
        mean = covariance @ columns.T @ y
        drawn.append(shrinkage.draw_marginal_strength(drawn[-1], rate, mean, covariance, rng))
    below = np.log(drawn) < logs[valley]
    # A chain keeps to its own grid, which lays up to half a spacing on the wrong side.
    assert abs(below.mean() - exact[:valley].sum()) < 0.04
    assert np.corrcoef(below[1:], below[:-1])[0, 1] < 0.5


@pytest.mark.parametrize(
    "name",
    [
        pytest.param(name, marks=[pytest.mark.slow] * (name != "shared"))
        for name in ("shared", "mean", "several")
    ],
)
def test_the_evidence_is_the_mean_likelihood_under_the_prior(name):
    plain = replace(CASES[name](), gaps=(), length=13)
    y = np.random.default_rng(0).normal(0.5, 0.8, (13, 2) if name == "several" else 13)
    exact, error = plain.evidence(y)
    post = bm.sample(plain.model, y, prior=plain.prior, seed=0, warmup=200, thin=1, jumps=False)
    for method in ["bridge"] + ["chib-jeliazkov"] * (name == "shared"):
        found = bm.evidence(post, method, seed=0)
        both = np.hypot(error, found.standard_error)
        assert abs(found.log_marginal_likelihood - exact) < 4 * both < 1


SHORT = dict(draws=300, warmup=100, chains=2, thin=1, seed=0)


def test_the_data_set_how_far_a_cycle_is_shrunk():
    rng, model = np.random.default_rng(0), bm.MSAR(1, cycles={20: 10})
    noise, shape = rng.normal(size=400), np.tile(3 * (np.arange(20) < 5) - 0.75, 20)

    def errors(truth):
        fits = (bm.sample(model, truth + noise, **SHORT), bm.fit(model, truth + noise))
        return [(fit.components()["20"] - truth).std() for fit in fits]

    (flat, plain), (sharp, unshrunk) = errors(0 * shape), errors(shape)
    assert flat < plain / 3 and sharp < 1.2 * unshrunk


def test_no_conclusion_depends_on_the_units():
    index, rng = pd.date_range("2020-01-01", periods=300), np.random.default_rng(1)
    y = pd.Series(rng.normal(size=300) + np.arange(300) / 100 + (index.day_of_week > 4), index)
    model = bm.MSAR(1, 1, cycles="week", trend="smooth", holidays="US", lags=7)
    one, two = (bm.sample(model, series, **SHORT) for series in (y, 1e6 * y - 3e7))
    assert_allclose(two.components() / 1e6, one.components(), atol=1e-4)
    assert_allclose(two.effects().iloc[:, :6] / 1e6, one.effects().iloc[:, :6], atol=1e-4)


@pytest.mark.slow
@pytest.mark.parametrize("noise", ["normal", "student"])
def test_the_short_cut_for_repeating_columns_changes_no_answer(noise, monkeypatch):
    y = np.random.default_rng(2).normal(size=400) * np.repeat([1, 3, 1, 3], 100)
    y[[50, 51, 200]] = np.nan
    model = bm.MSAR(2, 1, 4, cycles={7.3: 1, 28: 14, 9.1: 1}, trend="linear", lags=4, noise=noise)

    def answers():
        fit = bm.fit(model, y, starts=1, max_iterations=5)
        chain = fit._prepared.target(bm.Prior()).new_chain(np.random.default_rng(0), lambda _: None)
        chain.start_near(chain.target.scaling.to_engine(fit._values))
        return fit._prepared.design.repeats is not None, fit.trace, chain.run(5, 1)

    short = answers()
    monkeypatch.setattr(scored, "_MANY_WAVES", 1000)
    plain = answers()
    assert (plain[0], short[0]) == (False, True)
    assert_allclose(short[1], plain[1], rtol=1e-7)
    assert_allclose(short[2], plain[2], atol=1e-5)
