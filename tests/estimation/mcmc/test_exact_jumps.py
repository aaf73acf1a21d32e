"""A jump is judged on an approximate likelihood, and must still leave the posterior as it is."""

import numpy as np
import pytest
from scipy.special import logsumexp

import bayes_msar as bm
from bayes_msar.estimation.mcmc import jumps
from bayes_msar.model.emissions.autoregression.filter.likelihood import Filter
from bayes_msar.model.emissions.autoregression.gibbs.chain import GibbsChain
from bayes_msar.model.parts.target import Chain
from tests.conftest import theta_of
from tests.enumeration import Enumeration
from tests.model.emissions.vector.test_exact import GAPS, PlainVector
from tests.plain import Plain, PlainFamily

MODEL = bm.MSAR(2, 1, switching="sigma")
TRUTH = bm.Parameters([[0.95, 0.05], [0.05, 0.95]], [0, 0], [0.4, 1.2], [[0.9], [0.9]])


@pytest.mark.parametrize("depth", [1, 3, 14])
def test_a_paths_weight_has_the_exact_likelihood_as_its_mean(depth):
    known = bm.Parameters([[0.7, 0.3], [0.2, 0.8]], [0, 1], [0.3, 1.5], [[0.9], [0.5]])
    y = np.array([0.1, 0.4, *[np.nan] * 6, 2.5, 1.0, np.nan, np.nan, -0.3, np.nan])
    result, rng = bm.condition(bm.MSAR(2, 1), y, known), np.random.default_rng(0)
    exact = Enumeration(result.model, known, y).log_likelihood()
    filter, theta = Filter(result._prepared.design, 2, depth), theta_of(result)
    logs = np.array([filter.weigh(theta, rng).log_weight for _ in range(4000)])
    error = np.exp(logs - exact).std() / np.sqrt(len(logs))
    assert abs(logsumexp(logs, b=1 / len(logs)) - exact) < 4 * error + 1e-9 < 0.1
    assert (error < 1e-9) == (depth == 14)


EMISSIONS = {
    "gaps": Plain(bm.MSAR(2, 1), length=8, gaps=(3, 4, 6)),
    "student": Plain(bm.MSAR(2, 1, noise="student"), length=8, gaps=(4,)),
    "limit": Plain(bm.MSAR(2, 1), length=8, limit=-0.3),
    "driven": Plain(bm.MSAR(2, 1), length=8, driven=True),
    "mean": Plain(bm.MSAR(2, 1, form="mean", noise="student"), length=8, gaps=(3, 4)),
    "family": PlainFamily(bm.HMM(2, "negative_binomial"), length=8, gaps=(3,)),
    "vector": PlainVector(bm.MSVAR(2, 1, switching=["intercept"]), 7, False, GAPS[:2]),
}


@pytest.mark.slow
@pytest.mark.parametrize("name", EMISSIONS)
def test_a_jump_keeps_the_joint_distribution_and_would_not_without_its_proposal_density(name):
    sound, broken = EMISSIONS[name].drifts_of_jumps(1500)
    assert sound < 4.5 < broken


@pytest.fixture(scope="module")
def censored():
    y = np.array(bm.simulate(MODEL, TRUTH, 400, seed=1).values)
    limit = np.quantile(y, 0.6)
    y[0] = limit + 0.1
    return MODEL, y, {"detection_limit": limit}


@pytest.fixture(scope="module")
def heavy_tailed():
    model = bm.MSAR(2, 1, switching="sigma", noise="student")
    truth = bm.Parameters(TRUTH.transition, [0, 0], [0.3, 1.5], [[0.95]] * 2, df=[2.2, 2.2])
    y = np.array(bm.simulate(model, truth, 200, seed=1).values)
    y[np.arange(200) % 8 >= 4] = np.nan
    return model, y, {}


@pytest.mark.filterwarnings("ignore::bayes_msar.ConvergenceWarning")
@pytest.mark.slow
@pytest.mark.parametrize(("case", "sweeps"), [("censored", 15), ("heavy_tailed", 1)])
def test_jumps_keep_the_posterior_and_would_not_without_their_correction(
    case, sweeps, request, monkeypatch
):
    """Sweeps would hide a bias, so few follow each jump. Under this limit an effective draw takes
    some 200, and with only one the chains would be too short to know their own error."""
    model, y, given = request.getfixturevalue(case)

    def after_many_jumps(self, draws, thin):
        return np.concatenate([(self.jump(8), self.chain.run(1, sweeps))[1] for _ in range(draws)])

    def estimates(**settings):
        post = bm.sample(model, y, chains=2, labels="precision", seed=1, **given, **settings)
        return post.estimates().filter(regex="sigma|transition|ar|intercept", axis=0)

    def apart(jumped):
        error = np.hypot(*(table["sd"] / table["ess_bulk"] ** 0.5 for table in (jumped, swept)))
        return ((jumped["mean"] - swept["mean"]) / error).abs().max()

    swept = estimates(jumps=False, thin=30, draws=2000, warmup=300)
    monkeypatch.setattr(jumps.Jumps, "run", after_many_jumps)
    assert apart(estimates(jumps=True, thin=1, warmup=300)) < 4
    monkeypatch.setattr(GibbsChain, "jump_to", Chain.jump_to)
    assert apart(estimates(jumps=True, thin=1, warmup=300)) > 4
