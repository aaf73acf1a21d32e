"""Student-t noise and detection limits."""

from dataclasses import replace

import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy import stats

import bayes_msar as bm
from bayes_msar.estimation.em.search import distinct_modes
from bayes_msar.estimation.em.surface import Surface
from bayes_msar.model.emissions.autoregression.gibbs.chain import GibbsChain
from bayes_msar.model.prepare import prepare
from bayes_msar.series.data import gather
from tests.conftest import TWO, reference
from tests.enumeration import stationary
from tests.plain import Plain

STUDENT, HEAVY = bm.MSAR(2, 1, noise="student"), replace(TWO, df=[3, 8])
CHANGES = bm.datasets.fed_funds().diff()[1:]


@pytest.mark.parametrize("name", ["student_shared_df", "student_switching_df"])
def test_the_reference_likelihoods_and_maxima(name):
    case = reference("extensions")[name]
    model = (
        replace(STUDENT, switching=["intercept", "ar", "sigma"]) if "shared" in name else STUDENT
    )
    known = bm.condition(model, CHANGES, bm.Parameters(**case["parameters"]))
    assert known.log_likelihood == pytest.approx(case["log_likelihood"], abs=1e-6)
    assert_allclose(known.regime_probabilities()[:3], case["smoothed_first"], atol=1e-6)
    assert (
        known.log_scores().sum() == pytest.approx(known.log_likelihood)
        and not known.likelihood_error
    )
    fit = bm.fit(model, CHANGES)
    assert fit.converged and fit.log_likelihood == pytest.approx(case["log_likelihood"], abs=1e-4)


def test_light_tails_give_a_finite_fit_and_a_note():
    y = np.random.default_rng(0).uniform(size=300)
    fit = bm.fit(bm.MSAR(1, noise="student"), y)
    assert fit.converged and "ran to infinity" in fit.notes[0]
    assert fit.log_likelihood == pytest.approx(bm.fit(bm.MSAR(1), y).log_likelihood, abs=1e-3)


def quadrature(p, y, limit, ask=None):
    """An AR(1)'s log-likelihood on a grid. With `ask`, that unobserved value's mean instead."""
    edges = np.sinh(np.linspace(-6, 6 if limit is None else 4, 1201))
    edges = edges if limit is None else np.sort(np.r_[edges, limit])
    grid, widths = (edges[1:] + edges[:-1]) / 2, np.diff(edges)
    before, weights = np.array(y[:1]), stationary(p.transition)[:, None]
    for t, value in enumerate(y[1:], 1):
        now, size = np.array([value]), 1.0
        if not value > (-np.inf if limit is None else limit):
            now, size = grid, widths * (np.isnan(value) or grid < limit) * (grid if t == ask else 1)
        centre = (p.intercept[:, None] + p.ar * before)[..., None]
        z, df = (now - centre) / p.sigma[:, None, None], p.df
        density = stats.norm.pdf(z) if df is None else stats.t.pdf(z, df[:, None, None])
        weights = (
            np.einsum("ia,iab->ib", p.transition.T @ weights, density) * size / p.sigma[:, None]
        )
        before = now
    return np.log(weights.sum()) if ask is None else weights.sum() / np.exp(quadrature(p, y, limit))


@pytest.mark.parametrize(
    ("model", "p", "limit"), [(STUDENT, HEAVY, None), (bm.MSAR(2, 1), TWO, 0.2)]
)
def test_gaps_against_quadrature(model, p, limit):
    y = np.array(
        [0.5, 0.1, np.nan, 2.9, 2.2, np.nan, np.nan, -0.3, -0.1, 0.0, 0.9, 3.5, np.nan, 2.0]
    )
    known, exact = bm.condition(model, y, p, detection_limit=limit), quadrature(p, y, limit)
    assert abs(known.log_likelihood - exact) < 4 * known.likelihood_error + 1e-3 < 0.05
    table = known.impute()
    for step in table.index[[0, -2]]:
        mean, sd = table.loc[step, ["mean", "sd"]]
        assert mean == pytest.approx(quadrature(p, y, limit, step), abs=0.06 * sd)
    forecast = known.forecast(1, origin=7, seed=1, paths=40_000)
    mean = quadrature(p, np.r_[y[:8], np.nan], limit, 8)
    assert forecast.mean.item() == pytest.approx(mean, abs=0.025 * forecast.sd.item())


@pytest.mark.parametrize(("noise", "limit"), [("student", None), ("normal", 0.0)])
def test_the_search_has_the_gradient_of_its_likelihood(noise, limit):
    model = bm.MSAR(2, 2, 3, block=2, noise=noise)
    p = replace(
        TWO,
        ar=[[0.6, 0.2], [0.3, -0.2]],
        seasonal=[[1, -1, 0]] * 2,
        df=[3, 8] if limit is None else None,
    )
    y = bm.simulate(model, p, 120, seed=1).values
    y[:2], y[5::7], y[40:49] = 1.0, np.nan, np.nan
    known = bm.condition(model, y, p, detection_limit=limit)
    problem = known._prepared.problem()
    surface = Surface(problem, problem.scaling.to_engine(known._values))
    steps = 1e-5 * np.eye(len(surface.origin))
    slopes = [(surface.evaluate(step)[0] - surface.evaluate(-step)[0]) / 2e-5 for step in steps]
    assert_allclose(surface.evaluate(0 * steps[0])[1], slopes, atol=2e-3)


SMALL = [
    Plain(STUDENT, gaps=(4, 5, 8)),
    Plain(
        bm.MSAR(2, 1, 2, block=1, noise="student", switching=["intercept", "df"]),
        gaps=(3,),
        driven=True,
    ),
    Plain(bm.MSAR(2, 1, noise="student", switching=["sigma"])),
    Plain(bm.MSAR(2, 1), gaps=(4, 8), limit=0.0),
]


@pytest.mark.parametrize("plain", SMALL, ids=lambda plain: str(plain.model))
@pytest.mark.slow
def test_the_sweep_keeps_the_joint_distribution(plain):
    assert plain.largest_drift(1500) < 4.5


@pytest.mark.parametrize("plain", SMALL[::3], ids=["student", "limit"])
@pytest.mark.slow
def test_a_broken_sweep_is_caught(plain, monkeypatch):
    usual = GibbsChain.advance

    def advance(chain, thin, out):
        if chain.student:  # a prior that is not the model's
            chain.student = chain.student._replace(prior=(1.8, 1.0))
        elif chain.censoring:
            chain.censoring.limits[:] += 2
        usual(chain, thin, out)

    monkeypatch.setattr(GibbsChain, "advance", advance)
    assert plain.largest_drift(800) > 4.5


@pytest.mark.filterwarnings("ignore::bayes_msar.ConvergenceWarning")
@pytest.mark.parametrize(
    "plain", [Plain(STUDENT), Plain(bm.MSAR(2), limit=0.0)], ids=["t", "limit"]
)
@pytest.mark.slow
def test_the_evidence_is_that_of_plain_monte_carlo(plain):
    y = np.array([0.5, 0.2, -0.6, -0.3, 0.1, 1.9, 4.4, 1.6, 2.2, 0.4, -0.2, 0.3])
    exact, error = plain.evidence(y)
    post = bm.sample(plain.model, y, prior=plain.prior, seed=1, jumps=False, **plain.given)
    ours = bm.evidence(post, seed=1)
    assert (
        abs(ours.log_marginal_likelihood - exact) < 4 * np.hypot(error, ours.standard_error) < 0.3
    )


@pytest.mark.slow
def test_the_evidence_across_gaps_is_that_of_monte_carlo_over_the_missing_values():
    plain, rng = Plain(bm.MSAR(1, 1, noise="student"), length=8), np.random.default_rng(0)
    y, p = np.array([0.5, 0.9, np.nan, 4.0, 2.1, np.nan, 0.2, -0.3]), plain.draw_prior(400_000, rng)
    whole, scores = np.tile(y, (400_000, 1)), 0.0
    for t in range(1, 8):
        law = plain.law(p, whole, t, 0, 0)
        whole[:, t] = law.rvs(random_state=rng) if np.isnan(y[t]) else y[t]
        scores += 0.0 if np.isnan(y[t]) else law.logpdf(y[t])
    weights = np.exp(scores)
    ours = bm.evidence(bm.sample(plain.model, y, prior=plain.prior, seed=1), seed=1)
    error = np.hypot(ours.standard_error, weights.std() / weights.mean() / 400_000**0.5)
    assert abs(ours.log_marginal_likelihood - np.log(weights.mean())) < 4 * error < 0.4


@pytest.mark.slow
def test_recovery_with_gaps_and_residuals_under_the_right_law():
    y = bm.simulate(STUDENT, HEAVY, 3000, seed=2).values
    y[10::20] = np.nan
    fit = bm.fit(STUDENT, y, starts=4)
    for name in ("sigma", "ar", "df"):
        miss = getattr(fit.parameters, name) - getattr(HEAVY, name)
        assert (abs(miss) < 4 * getattr(fit.standard_errors, name)).all()
    assert stats.kstest(fit.residuals("forecast").dropna(), "norm").pvalue > 0.01
    assert bm.plot.residual_qq(fit).get_xlabel() == "Student-t quantile"
    coverage = fit.backtest(y[:1500], [1], paths=300).scores["coverage"].item()
    assert coverage == pytest.approx(0.9, abs=0.03)


@pytest.mark.slow
def test_compare_and_auto_weigh_the_noise():
    y = bm.simulate(
        bm.MSAR(1, 1, noise="student"),
        bm.Parameters([[1]], [0], [1], [[0.5]], df=[2.5]),
        500,
        seed=1,
    ).values
    assert bm.compare(y, 1, 1, noise=["normal", "student"], draws=300).best.model.noise == "student"
    model = bm.auto(y, noise="auto", order=1).model
    assert (model.noise, model.regimes) == ("student", 1)


def test_heat_does_not_drive_censored_values_off():
    y = bm.datasets.ozone()[: 24 * 60]
    prepared = prepare(bm.MSAR(2, 1), gather(y, detection_limit=y.quantile(0.6)))
    target = prepared.target(prepared.emission.choose_prior(None, prepared.data))
    chain = target.new_chain(np.random.default_rng(0), lambda _: None)
    chain.start_near(distinct_modes(target.problem(), 2, 0)[0][0].values)
    chain.temper(0.3)
    assert target.to_values(chain.run(50, 10))["sigma"].min(axis=1).max() < 5
    assert np.abs(chain.unobserved()).max() < 1000
