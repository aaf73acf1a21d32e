"""Driven and forbidden moves and the switching mean, against answers found in other ways."""

from dataclasses import replace

import numpy as np
import pytest
from numpy.testing import assert_allclose

import bayes_msar as bm
from bayes_msar.model.emissions.switching_mean import gibbs
from bayes_msar.model.transitions import driven, fixed
from tests.conftest import reference
from tests.enumeration import Enumeration
from tests.plain import Plain

CASES = reference("extensions")
PATH = [[1, 1, 0], [1, 1, 1], [0, 1, 1]]
RESTLESS = [[0, 1, 1], [1, 0, 1], [1, 1, 1]]  # renumbering changes the entry set by difference
HAMILTON = bm.MSAR(2, 4, form="mean", switching="intercept")
FILARDO = bm.datasets.filardo()
ONE = {"transition_exog": FILARDO["leading_indicator"]}
TWO = {"transition_exog": FILARDO.assign(ip_growth=ONE["transition_exog"].shift()).iloc[1:, ::-1]}
GNP, GROWTH = bm.datasets.gnp_growth(), FILARDO["ip_growth"]
KNOWN = {
    "hamilton_mean": (HAMILTON, GNP, {}),
    "hamilton_mean_sigma": (replace(HAMILTON, switching=["intercept", "sigma"]), GNP, {}),
    "hamilton_mean_sigma_fixed": (replace(HAMILTON, switching=["intercept", "sigma"]), GNP, {}),
    "filardo_mean": (HAMILTON, GROWTH, ONE),
    "filardo_intercept": (bm.MSAR(2, 4, switching="intercept"), GROWTH, ONE),
    "filardo_intercept_steep": (bm.MSAR(2, 4, switching="intercept"), GROWTH, ONE),
    "filardo_three_regimes": (bm.MSAR(3, 1), GROWTH[1:], TWO),
    "forbidden_moves": (bm.HMM(3, moves=PATH), bm.datasets.us_macro()["inflation"], {}),
    "change_point": (bm.HMM(2, "poisson", moves="forward"), bm.datasets.coal_disasters(), {}),
}


def parameters_of(case):
    renamed = {key.replace("mean", "intercept"): value for key, value in case["parameters"].items()}
    return (bm.HMMParameters if "emission" in renamed else bm.Parameters)(**renamed)


@pytest.mark.parametrize("name", KNOWN)
def test_the_reference_likelihoods_and_maxima(name):
    (model, y, given), case = KNOWN[name], CASES[name]
    known = bm.condition(model, y, parameters_of(case), **given)
    assert known.log_likelihood == pytest.approx(case["log_likelihood"], abs=1e-5)
    ends = known.regime_probabilities().iloc[[0, 1, 2, -3, -2, -1]]
    assert_allclose(ends, case["smoothed_first"] + case["smoothed_last"], atol=1e-5)
    if case["is_maximum"]:
        start = known.parameters if name == "filardo_intercept" else None
        fit = bm.fit(model, y, start=start, **given)
        assert fit.converged
        assert fit.log_likelihood == pytest.approx(case["log_likelihood"], abs=1e-4)
        assert (fit.parameters.transition == 0).sum() == (known.parameters.transition == 0).sum()


def test_standard_errors_are_those_that_statsmodels_prints_for_hamiltons_model():
    from statsmodels.tsa.regime_switching.markov_autoregression import MarkovAutoregression

    theirs = MarkovAutoregression(GNP.to_numpy(), 2, 4, switching_ar=False).fit()
    fit = bm.fit(HAMILTON, GNP)
    assert_allclose(fit.standard_errors.intercept, theirs.bse[2:4], rtol=0.01)
    assert_allclose(fit.standard_errors.ar[0], theirs.bse[5:], rtol=0.01)
    assert "mean[0]" in fit.summary() and "intercept[" not in fit.summary()


@pytest.mark.parametrize(
    ("model", "is_driven", "gaps"),
    [
        (bm.MSAR(2, 2, 3, block=1), True, [4, 6]),
        (bm.MSAR(3, 1, 3, block=2, moves=PATH), True, [3, 4]),
        (bm.MSAR(3, 1, 3, block=1, moves=RESTLESS), False, [5]),
        (bm.MSAR(3, 1, 3, block=1, moves="forward"), True, [4]),
        (bm.MSAR(2, 2, 3, form="mean"), True, []),
        (bm.MSAR(3, 1, 3, form="mean", moves="forward"), False, []),
    ],
    ids=str,
)
def test_against_every_path(model, is_driven, gaps):
    rng, m = np.random.default_rng(0), model.regimes
    chain = Plain(replace(model, order=1), driven=True).draw_prior(1, rng)
    effects = rng.normal(size=(m, m, 2)) * (1 - np.eye(m))[..., None] if is_driven else None
    emission = (chain[name][0] for name in ("intercept", "sigma"))
    rest = (rng.uniform(-0.4, 0.5, (m, model.order)), chain["seasonal"][0], rng.normal(size=(m, 1)))
    p = bm.Parameters(chain["transition"][0], *emission, *rest, transition_exog=effects)
    y, x, z = (
        rng.normal(size=9),
        rng.normal(size=(9, 1)),
        rng.normal(1, 1, (9, 2)) if is_driven else None,
    )
    y[gaps], y[-1] = np.nan, np.nan
    whole = Enumeration(model, p, y, x, z)  # its last value is the one to forecast
    exact = Enumeration(model, p, y[:-1], x[:-1], z[:-1] if is_driven else None)
    known = bm.condition(
        model, y[:-1], p, exog=x[:-1], transition_exog=z[:-1] if is_driven else None
    )
    assert known.log_likelihood == pytest.approx(exact.log_likelihood(), abs=1e-9)
    for kind, lookahead in (("predicted", -1), ("filtered", 0), ("smoothed", 9)):
        assert_allclose(known.regime_probabilities(kind), exact.probabilities(lookahead), atol=1e-9)
    assert_allclose(known.residuals("forecast").dropna(), exact.scores(False), atol=1e-7)
    shown = known.transition_probabilities().to_numpy().reshape(-1, m, m)
    assert_allclose(shown, exact.matrices[-len(shown) :])
    if model.form != "mean":
        assert known.decode().tolist() == exact.viterbi().tolist()
        assert_allclose(known.impute()["mean"], exact.missing()[0], atol=1e-8)
        assert_allclose(known.residuals("pseudo").dropna(), exact.scores(True), atol=1e-6)
    future = {"exog": x[-1:], "transition_exog": z[-1:] if is_driven else None}
    mean, sd = (moment[-1] for moment in whole.missing())
    forecast = known.forecast(1, seed=1, paths=40_000, **future)
    assert forecast.mean.item() == pytest.approx(mean, abs=4 * sd / 200)
    assert forecast.sd.item() == pytest.approx(sd, rel=0.03)
    if model.order == 1 or not gaps:
        assert known.point_forecast(1, **future).item() == pytest.approx(mean)
    if model.moves == "forward" and model.form != "mean":
        weights = np.exp(exact.given(exact.seen)[0] - exact.log_likelihood())
        entered = np.diff(exact.paths, prepend=0) > 0
        for k, column in known.change_points().items():
            assert_allclose(column, weights @ (entered & (exact.paths == k)), atol=1e-9)


SMALL = {
    "driven": Plain(bm.MSAR(2, 1), driven=True),
    "pattern": Plain(bm.MSAR(3, 0, moves=PATH)),
    "restless": Plain(bm.MSAR(3, 0, moves=RESTLESS)),
    "forward": Plain(bm.MSAR(3, 1, moves="forward")),
    "driven pattern": Plain(bm.MSAR(3, 0, moves=PATH), driven=True),
    "mean": Plain(bm.MSAR(2, 1, 2, form="mean", switching=["intercept", "seasonal"])),
    "t mean": Plain(bm.MSAR(2, 1, form="mean", noise="student")),
    "driven mean": Plain(bm.MSAR(2, 1, form="mean"), driven=True),
}


@pytest.mark.filterwarnings("ignore::bayes_msar.ConvergenceWarning")
@pytest.mark.parametrize("name", SMALL)
@pytest.mark.slow
def test_the_evidence_is_that_of_plain_monte_carlo(name):
    plain = SMALL[name]
    y = np.array([0.5, 0.2, -0.6, -0.3, 0.1, 1.9, 2.4, 1.6, 2.2, 0.4, -0.2, 0.3])
    exact, error = plain.evidence(y)
    post = bm.sample(
        plain.model, y, prior=plain.prior, seed=1, warmup=100, thin=2, jumps=False, **plain.given
    )
    ours = bm.evidence(post, seed=1)
    assert ours.method == "bridge"
    assert (
        abs(ours.log_marginal_likelihood - exact) < 4 * np.hypot(error, ours.standard_error) < 0.35
    )
    assert not (post.draws["transition"] * (1 - np.array(plain.allowed))).any()


@pytest.mark.parametrize("name", [name for name in SMALL if name != "restless"])
@pytest.mark.slow
def test_the_sweep_keeps_the_joint_distribution(name):
    plain = replace(SMALL[name], gaps=(4, 5, 8))
    assert plain.largest_drift(1200) < 4.5


def wrong_weights(patch):
    usual = fixed.FixedTransitions.dirichlet
    patch.setattr(fixed.FixedTransitions, "dirichlet", lambda *args: usual(*args) * (1 + np.eye(3)))


def moves_out_of_step(patch):
    usual = driven.draw_rows

    def shifted(logits, *others):
        usual(logits._replace(drivers=np.roll(logits.drivers, 1, axis=0)), *others)

    patch.setattr(driven, "draw_rows", shifted)


def presample_in_the_first_regime(patch):
    usual = gibbs.draw_path
    patch.setattr(gibbs, "draw_path", lambda *args: (path := usual(*args))[np.r_[1, 1 : len(path)]])


@pytest.mark.parametrize(
    ("plain", "damage"),
    [
        (SMALL["forward"], wrong_weights),
        (SMALL["driven"], moves_out_of_step),
        (Plain(bm.MSAR(2, 1, form="mean"), length=6), presample_in_the_first_regime),
    ],
)
@pytest.mark.slow
def test_a_broken_sweep_is_caught(plain, damage, monkeypatch):
    damage(monkeypatch)
    assert plain.largest_drift(3000 if plain.about_mean else 1200) > 4.5
