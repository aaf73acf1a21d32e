"""Priors that say what a regime is, against plain Monte Carlo from the prior."""

from dataclasses import dataclass, field, replace

import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy import stats
from scipy.special import softmax

import bayes_msar as bm
from bayes_msar.estimation.mcmc.stated import as_stated
from bayes_msar.model.parts.stated import StatedPrior
from tests.plain import MOVE, PRIOR, STAY, Plain, PlainFamily

pytestmark = pytest.mark.filterwarnings("ignore::bayes_msar.ConvergenceWarning")
Y = np.array([0.5, 0.2, -0.6, -0.3, 0.1, 1.9, 2.4, 1.6, 2.2, 0.4, -0.2, 0.3])
COUNTS = np.array([1, 0, 2, 1, 5, 7, 4, 6, 2, 1, 0, 3.0])
ROWS = np.array([[4.0, 1.5], [MOVE, STAY]])  # the second is left to the default
OVERLAPPING = {"intercept": [stats.norm(0, 1), stats.norm(0.8, 0.8)]}
TRUNCATED = {
    "intercept": [stats.truncnorm(-np.inf, 0.5, 0.5, 1), stats.uniform(-0.5, 2.5)],
    "sigma": [None, stats.lognorm(0.4, scale=0.7)],
    "ar": [stats.beta(3, 2, -1, 2), None],
}


@dataclass
class Stated:
    """A plain model whose two regimes have these laws, in units that the engine must change."""

    laws: dict = field(default_factory=dict)

    def __post_init__(self):
        super().__post_init__()
        said = [{k: v[i] for k, v in self.laws.items() if v[i]} for i in range(2)]
        regimes = [bm.Regime("a", transition=ROWS[0], **said[0]), bm.Regime("b", **said[1])]
        if isinstance(self.prior, bm.Prior):
            self.prior = replace(self.prior, regimes=regimes)
        else:
            self.prior = bm.HMMPrior(self.prior.emission, STAY, MOVE, regimes=regimes)

    def draw_prior(self, count, rng):
        p = super().draw_prior(count, rng)
        p["transition"] = np.stack([rng.dirichlet(row, count) for row in ROWS], axis=1)
        leaving = p["transition"][:, [1, 0], [0, 1]]
        p["initial"] = leaving / leaving.sum(axis=1, keepdims=True)
        for name, laws in self.laws.items():
            for i in np.flatnonzero([law is not None for law in laws]):
                p[name][:, i] = laws[i].rvs(p[name][:, i].shape, rng)
        return p

    def target(self, data, y):
        return as_stated(super().target(data, y))

    def largest_drift(self, trials, sweeps=5):
        def sweep(target, chain, before):
            after = chain.run(1, sweeps)[:, :-1]
            named = target.reordered(after, target.stated.draw_orders(after, chain.rng))
            values = np.arcsinh(rows := np.array([before, named[0]]))
            return np.column_stack([values, values**2, np.arcsinh(chain.log_likelihood(rows))])

        return self._drift(trials, sweep)


@dataclass
class StatedPlain(Stated, Plain):
    pass


@dataclass
class StatedFamily(Stated, PlainFamily):
    pass


CASES = {
    "overlapping": StatedPlain(bm.MSAR(2, 0), laws=OVERLAPPING),
    "truncated": StatedPlain(bm.MSAR(2, 1), laws=TRUNCATED),
    "t mean": StatedPlain(
        bm.MSAR(2, 1, form="mean", noise="student"),
        laws=OVERLAPPING | {"df": [stats.uniform(2, 6), None]},
    ),
    "counts": StatedFamily(
        bm.HMM(2, "poisson"), laws={"rate": [stats.uniform(0, 4), stats.gamma(4)]}
    ),
}
SLOW = pytest.mark.slow


@pytest.mark.parametrize(
    "name", ["overlapping", *(pytest.param(name, marks=SLOW) for name in list(CASES)[1:])]
)
def test_means_and_evidence_are_those_of_importance_sampling(name):
    plain, y = CASES[name], COUNTS if name == "counts" else Y
    p = plain.draw_prior(300_000, np.random.default_rng(1))
    weights, (exact, error) = softmax(plain.log_likelihood(p, y)), plain.evidence(y)
    post = bm.sample(plain.model, y, prior=plain.prior, seed=1, draws=600, warmup=300, jumps=False)
    assert post.converged
    level = p["rate" if name == "counts" else "intercept"]
    assert 0.03 < weights @ (level[:, 0] > level[:, 1]) < 0.97  # both labellings have mass
    sizes = post.estimates()["ess_bulk"]
    for parameter in sorted(p.keys() & {"intercept", "sigma", "rate", "transition"}):
        values, ours = p[parameter].reshape(len(weights), -1), post.draws[parameter]
        mean = weights @ values
        variance = weights**2 @ (values - mean) ** 2
        variance += weights @ (values - mean) ** 2 / sizes.filter(like=f"{parameter}[").to_numpy()
        assert (
            abs(ours.mean(("chain", "draw")).to_numpy().ravel() - mean) < 4 * variance**0.5
        ).all()
    for method in ["bridge", "chib-jeliazkov"][: 1 + (name in ("overlapping", "truncated"))]:
        ours = bm.evidence(post, method, seed=1)
        miss = abs(ours.log_marginal_likelihood - exact)
        assert miss < 4 * np.hypot(error, ours.standard_error) < 0.4


def test_identical_priors_give_the_evidence_of_the_plain_prior():
    exact, error = Plain(bm.MSAR(2, 0)).evidence(Y)
    same = [bm.Regime(name, intercept=stats.norm(0.3, 2**0.5)) for name in "ab"]
    prior = replace(PRIOR, regimes=same)
    post = bm.sample(
        bm.MSAR(2, 0), Y, prior=prior, seed=1, draws=300, warmup=50, thin=1, jumps=False
    )
    ours = bm.evidence(post, seed=1)
    assert (
        abs(ours.log_marginal_likelihood - exact) < 4 * np.hypot(error, ours.standard_error) < 0.2
    )
    assert post.settings["acceptance"]["exchange"] == 1 and post.labels == "level"


def test_a_stated_law_takes_the_place_of_the_usual_one_in_the_users_units():
    """Under a shifted scale and a covariate, a user's intercept is none of the engine's."""
    y, x = 50 + 7 * Y, np.linspace(10, 30, 12)
    laws = dict(intercept=stats.norm(20, 3), sigma=stats.gamma(5), ar=stats.uniform(0, 0.9))
    prior = bm.Prior.from_data(y, regimes=[bm.Regime("only", **laws)])
    before = bm.sample_prior(bm.MSAR(1, 1), y, exog=x, prior=prior, seed=0, draws=50_000)
    p = {name: before.draws[name].to_numpy().ravel() for name in (*laws, "exog")}
    for name, law in laws.items():
        assert stats.kstest(p[name], law.cdf).pvalue > 1e-3
    lagged = np.outer(y[:-1], p["ar"]) + np.outer(x[1:], p["exog"])
    scores = stats.norm.logpdf(y[1:, None], p["intercept"] + lagged, p["sigma"]).sum(axis=0)
    exact, error = np.log(np.exp(scores).mean()), softmax(scores).std() * len(scores) ** 0.5
    post = bm.sample(bm.MSAR(1, 1), y, exog=x, prior=prior, seed=1, draws=400, warmup=800, chains=2)
    ours = bm.evidence(post, seed=1)
    assert (
        abs(ours.log_marginal_likelihood - exact) < 4 * np.hypot(error, ours.standard_error) < 0.25
    )


@SLOW
@pytest.mark.parametrize("name", list(CASES)[1:])
def test_the_sweep_keeps_the_joint_distribution(name):
    assert replace(CASES[name], gaps=(4, 5, 8)).largest_drift(700) < 4.5


@SLOW
def test_an_exchange_that_ignores_the_statements_is_caught(monkeypatch):
    monkeypatch.setattr(StatedPrior, "log_ratio", lambda self, rows: np.zeros(len(rows)))
    assert CASES["truncated"].largest_drift(300) > 4.5


RNG = np.random.default_rng(0)
TABLE = 3 + RNG.normal(size=(60, 2))


@pytest.mark.parametrize(
    ("model", "y", "given"),
    [
        (bm.MSAR(2, 2, 4, cycles={7: 1}, noise="student", switching="sigma"), TABLE[:, 0], {}),
        (bm.MSAR(2, 1, 4, variance=("seasonal", "gjr")), TABLE[:, 0], {}),
        (bm.MSAR(2, 0), TABLE[:, 0], {"transition_exog": TABLE[:, 1]}),
        (
            bm.HMM(2, "poisson", order=1, initial="free"),
            TABLE[:, 0].round().clip(0),
            {"exog": TABLE[:, 1]},
        ),
        (bm.MSVAR(2, 1, 3), TABLE, {}),
    ],
)
def test_prior_draws_follow_the_density_that_the_evidence_uses(model, y, given):
    """Stein's identity: under p, the mean of f'(x) + f(x) d log p / dx is zero."""
    from bayes_msar.estimation.mcmc.coordinates import Coordinates

    before = bm.sample_prior(model, y, seed=0, chains=1, draws=4000, **given)
    space = Coordinates(target := before._prepared.target(before.prior))
    rows = target.to_rows(target.scaling.to_engine(before._draws))
    vectors = space.flatten(space.table(rows), np.arange(2)[None])
    kinds = np.concatenate([[p.support.total == 1] * p.free.sum() for p in space.parameters])
    for k in np.flatnonzero(kinds == 0):
        step, x = 1e-5 * np.eye(len(kinds))[k], vectors[:, k]
        up, down = (space.log_prior(space.to_rows(vectors + h)[0]) for h in (step, -step))
        f = np.tanh(z := (x - np.median(x)) / (width := stats.iqr(x)))
        terms = (1 / np.cosh(z.clip(-50, 50)) ** 2 / width + f * (up - down) / 2e-5) * width
        assert abs(terms.mean()) < 4.5 * terms.std() / len(terms) ** 0.5


def test_a_duration_is_a_row_with_that_typical_stay():
    prior = bm.Prior(
        regimes=[bm.Regime("a", duration=10), bm.Regime("b"), bm.Regime("c", transition=[1, 2, 5])]
    )
    moves = bm.sample_prior(bm.MSAR(3), Y, prior=prior, seed=0).draws["transition"]
    expected = [[0.9, 0.05, 0.05], np.array([0.6, 3, 0.6]) / 4.2, [1 / 8, 2 / 8, 5 / 8]]
    assert_allclose(moves.mean(("chain", "draw")), expected, atol=0.015)
