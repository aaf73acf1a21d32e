"""Several series, against enumeration, the references, the scalar model and the prior."""

from dataclasses import dataclass, replace
from itertools import product

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose
from scipy import stats
from scipy.special import logsumexp, softmax

import bayes_msar as bm
from bayes_msar.estimation.em.surface import Surface
from bayes_msar.model.emissions.vector import gibbs
from bayes_msar.model.prepare import prepare
from bayes_msar.series.data import gather
from tests.conftest import TWO, reference, two_regimes
from tests.plain import MOVE, STAY, Plain

pytestmark = pytest.mark.filterwarnings("ignore::bayes_msar.ConvergenceWarning")
CASES = reference("extensions")


def random_case(order, period, width=3, steps=8, seed=0):
    rng = np.random.default_rng(seed)
    root, seasonal = rng.normal(size=(2, width, width + 2)), rng.normal(size=(2, period, width))
    p = bm.VectorParameters(
        [[0.8, 0.2], [0.35, 0.65]],
        rng.normal(size=(2, width)),
        root @ root.swapaxes(1, 2) / 3,
        rng.normal(0, 0.25, (2, order, width, width)),
        seasonal - seasonal.mean(axis=1, keepdims=True),
        rng.normal(size=(2, width, 1)),
    )
    y, x = rng.normal(size=(order + steps, width)), rng.normal(size=order + steps)
    y[order:][rng.random((steps, width)) < 0.3] = np.nan
    y[order + 3] = np.nan
    return p, y, x


def enumerate_paths(p, y, x, block):
    """Each path, its log density with the data, and the mean and covariance of all scored cells."""
    order, period, (steps, width) = p.ar.shape[1], p.seasonal.shape[1], y.shape
    blocks, flat = np.arange(order, steps) // block - order // block, y[order:].ravel()
    for path in product(range(2), repeat=blocks[-1] + 1):
        mean, noise = np.nan_to_num(y), np.zeros((steps, width, len(flat)))
        for t, i in zip(range(order, steps), np.array(path)[blocks], strict=True):
            mean[t] = p.intercept[i] + p.seasonal[i, t % period] + p.exog[i, :, 0] * x[t]
            noise[t, :, (t - order) * width :][:, :width] = np.linalg.cholesky(p.covariance[i])
            for k in range(order):
                mean[t] += p.ar[i, k] @ mean[t - 1 - k]
                noise[t] += p.ar[i, k] @ noise[t - 1 - k]
        mean, noise, seen = (
            mean[order:].ravel(),
            noise[order:].reshape(len(flat), -1),
            ~np.isnan(flat),
        )
        covariance = noise @ noise.T
        inner = covariance[seen][:, seen]
        gain = np.linalg.solve(inner, covariance[seen]).T
        density = stats.multivariate_normal(mean[seen], inner).logpdf(flat[seen])
        density += np.log(p.stationary[path[0]] * p.transition[path[:-1], path[1:]].prod())
        yield path, density, mean + gain @ (flat - mean)[seen], covariance - gain @ covariance[seen]


def mixed(p, y, x, block):
    paths, densities, means, covariances = map(
        np.array, zip(*enumerate_paths(p, y, x, block), strict=True)
    )
    weights = softmax(densities)
    mean = weights @ means
    covariance = np.tensordot(
        weights, covariances + means[:, None] * means[..., None], 1
    ) - np.outer(mean, mean)
    return logsumexp(densities), weights @ paths, mean, covariance


@pytest.mark.parametrize(("order", "period", "block"), [(0, 1, 1), (1, 1, 1), (2, 3, 3), (2, 2, 1)])
def test_scattered_gaps_match_enumeration(order, period, block):
    p, y, x = random_case(order, period)
    known = bm.condition(bm.MSVAR(2, order, period, block=block), y, p, exog=x)
    likelihood, second, mean, covariance = mixed(p, y, x, block)
    assert_allclose([known.log_likelihood, known.log_scores().sum()], likelihood, rtol=1e-9)
    assert_allclose(known.regime_probabilities()[1], second, atol=1e-9)
    missing = np.isnan(y[order:]).ravel()
    assert_allclose(known.impute()["mean"], mean[missing], atol=1e-8)
    assert_allclose(known.impute()["sd"] ** 2, covariance.diagonal()[missing], atol=1e-8)
    draws = known.imputations(4000, seed=0).to_numpy()[order:].reshape(-1, 4000, 3).swapaxes(1, 2)
    sd = np.sqrt(covariance.diagonal()[missing])
    drawn = np.cov(draws.reshape(-1, 4000)[missing])
    assert_allclose(
        drawn / np.outer(sd, sd), covariance[missing][:, missing] / np.outer(sd, sd), atol=0.12
    )


def test_forecasts_and_residuals_match_enumeration():
    p, y, x = random_case(2, 2, steps=7)
    y[-2:], y[-3, 1:] = np.nan, [0.3, np.nan]
    model = bm.MSVAR(2, 2, 2, block=1)
    mean, covariance = (part[-6:, ...] for part in mixed(p, y, x, 1)[2:])
    known = bm.condition(model, y[:-2], p, exog=x[:-2])
    paths = known.forecast(2, exog=x[-2:], paths=40_000, seed=0).paths.to_numpy()[
        :, [0, 2, 4, 1, 3, 5]
    ]
    sd = np.sqrt(covariance[:, -6:].diagonal())
    assert_allclose((paths.mean(axis=0) - mean) / sd, 0, atol=4 / 200)
    assert_allclose((np.cov(paths.T) - covariance[:, -6:]) / np.outer(sd, sd), 0, atol=0.04)
    assert_allclose(known.point_forecast(1, exog=x[-2:-1]).iloc[0], mean[:3], atol=0.5 * sd.min())

    # The last observed value of the second series, given earlier steps and given all else.
    for kind, hidden in (("forecast", slice(None)), ("pseudo", 1)):
        rest = y[:-2].copy()
        rest[-1, hidden] = np.nan
        _, densities, means, covariances = map(
            np.array, zip(*enumerate_paths(p, rest, x, 1), strict=True)
        )
        chance = softmax(densities) @ stats.norm.cdf(
            0.3, means[:, -2], covariances[:, -2, -2] ** 0.5
        )
        assert_allclose(known.residuals(kind).iloc[-1, 1], stats.norm.ppf(chance), atol=1e-7)


def test_fitted_values_are_the_means_given_the_lags():
    p, y, x = random_case(1, 1)
    known = bm.condition(bm.MSVAR(2, 1), y, p, exog=x)
    lags, shares = known.completed().to_numpy()[:-1], known.regime_probabilities().to_numpy()
    means = [p.intercept[i] + lags @ p.ar[i, 0].T + np.outer(x[1:], p.exog[i]) for i in range(2)]
    assert_allclose(known.fitted(), np.einsum("ti,itk->tk", shares, means))


@pytest.mark.parametrize("name", [name for name in CASES if "var" in name or "vector" in name])
def test_reference_cases(name):
    case = CASES[name]
    given = dict(case["parameters"])
    given |= dict(
        zip(("intercept", "covariance"), given.pop("emission", {}).values(), strict=False)
    )
    p, data = bm.VectorParameters(**given), case["data"]
    table = pd.read_csv(bm.datasets.path(data["path"][5:]), index_col=0, parse_dates=True)
    y = table.loc[data["first_row"] : data["last_row"], data["columns"]]
    model = bm.MSVAR(
        len(p.transition), p.ar.shape[1], initial="free" if "free" in name else "stationary"
    )
    known = bm.condition(model, y, p)
    assert_allclose(known.log_likelihood, case["log_likelihood"], atol=1e-5)
    assert_allclose(known.regime_probabilities()[-3:], case["smoothed_last"], atol=1e-6)
    for cell in case.get("imputed", []):
        row = known.impute().loc[(pd.Timestamp(cell["time"]), cell["column"])]
        assert_allclose(row[["mean", "sd"]], [cell["mean"], cell["sd"]], atol=1e-5)
    if case["is_maximum"]:
        fit = bm.fit(model, y)
        assert fit.converged and fit.log_likelihood == pytest.approx(
            case["log_likelihood"], abs=1e-4
        )


def test_a_plain_var_has_the_errors_and_responses_of_statsmodels():
    from statsmodels.tsa.api import VAR

    y = bm.datasets.us_macro()
    fit, peer = bm.fit(bm.MSVAR(1, 2), y), VAR(y.to_numpy()).fit(2)
    shrink = np.sqrt(peer.df_resid / peer.nobs)  # theirs corrects the covariance
    assert_allclose(
        fit.standard_errors.ar[0].swapaxes(1, 2).reshape(4, 2), peer.stderr[1:] * shrink, rtol=1e-3
    )
    assert_allclose(fit.impulse_response(6)[0], peer.irf(6).orth_irfs * shrink, atol=1e-5)
    assert_allclose(fit.impulse_response(6, "unit")[0], peer.irf(6).irfs, atol=1e-5)
    assert_allclose(fit.point_forecast(3), peer.forecast(y.to_numpy(), 3), atol=1e-5)


def test_one_column_is_an_msar():
    y, options = np.exp(two_regimes(200, missing=0.1)), {"block": 2, "transform": "log"}
    p = bm.VectorParameters(
        TWO.transition,
        TWO.intercept[:, None],
        TWO.sigma[:, None, None] ** 2,
        TWO.ar[..., None, None],
    )
    vector, scalar = bm.MSVAR(2, 1, **options), bm.MSAR(2, 1, **options)
    assert_allclose(
        bm.condition(vector, y, p).log_likelihood,
        bm.condition(scalar, y, TWO).log_likelihood,
        rtol=1e-11,
    )
    assert_allclose(bm.fit(vector, y).log_likelihood, bm.fit(scalar, y).log_likelihood, atol=1e-3)


@pytest.mark.parametrize(
    "switching", [None, ["ar", "seasonal"], ["intercept", "covariance", "exog"]]
)
def test_the_gradient_is_that_of_the_likelihood(switching):
    _, y, x = random_case(2, 3, steps=90)
    model = bm.MSVAR(2, 2, 3, block=1, switching=switching)
    problem = prepare(model, gather(y, joint=True, exog=x)).problem()
    weights = np.eye(2)[np.arange(90) // 15 % 2]
    surface = Surface(
        problem, problem.transitions.from_weights(weights) | problem.from_weights(weights)
    )
    at, direction = np.random.default_rng(0).normal(size=(2, len(surface.origin))) * 0.2
    change = surface.evaluate(at + 1e-5 * direction)[0] - surface.evaluate(at - 1e-5 * direction)[0]
    assert_allclose(surface.evaluate(at)[1] @ direction, change / 2e-5, rtol=1e-5)


@dataclass
class PlainVector(Plain):
    """Two series, of order 1, with `gaps` as (step, series)."""

    prior = bm.VectorPrior(
        intercept_precision=1, ar_mean=0.3, ar_precision=9, precision_shape=3, precision_rate=1,
        stay=STAY, move=MOVE, transition_exog_precision=1, center=0, scale=1,
    )  # fmt: skip

    def draw_emission(self, count, rng):
        shape = (count, self.m)
        seasonal = rng.normal(0, 0.5, (*shape, self.model.period, 2))
        p = {
            "intercept": rng.normal(size=(*shape, 2)),
            "ar": rng.normal(0.3 * np.eye(2), np.where(np.eye(2), 1 / 3, 1 / 4), (*shape, 1, 2, 2)),
            "seasonal": seasonal - seasonal.mean(axis=2, keepdims=True),
            "covariance": stats.invwishart(7, 2 * np.eye(2))
            .rvs(count * self.m, rng)
            .reshape(*shape, 2, 2),
            "exog": np.zeros((*shape, 2, 0)),
        }
        return {
            k: array if k in self.model.switching else array[:, [0] * self.m]
            for k, array in p.items()
        }

    def means(self, p, before, t):
        return (
            p["intercept"]
            + p["seasonal"][:, :, t % self.model.period]
            + (p["ar"][:, :, 0] @ before[..., None, :, None])[..., 0]
        )

    def draw_series(self, p, rng):
        rows, roots = np.arange(len(p["initial"])), np.linalg.cholesky(p["covariance"])
        y, law = np.full((len(rows), self.length, 2), 0.5), p["initial"]
        for t in range(1, self.length):
            now = (rng.random((len(rows), 1)) > law.cumsum(axis=1)[:, :-1]).sum(axis=1)
            noise = roots[rows, now] @ rng.normal(size=(len(rows), 2, 1))
            y[:, t] = self.means(p, y[:, t - 1], t)[rows, now] + noise[..., 0]
            law = self.matrix(p, min(t + 1, self.length - 1))[rows, now]
        for step, series in self.gaps:
            y[:, step, series] = np.nan
        return y

    def log_likelihood(self, p, y):
        shares, total, precision = p["initial"], 0.0, np.linalg.inv(p["covariance"])
        height = np.linalg.det(precision) ** 0.5 / (2 * np.pi)
        for t in range(1, self.length):
            e = y[t] - self.means(p, y[t - 1], t)
            shares = shares if t == 1 else np.einsum("ni,nij->nj", shares, self.matrix(p, t))
            shares = shares * height * np.exp(-0.5 * np.einsum("nia,niab,nib->ni", e, precision, e))
            evidence = shares.sum(axis=1) + 1e-300
            shares, total = shares / evidence[:, None], total + np.log(evidence)
        return total

    def blank(self):
        return gather(np.full((self.length, 2), 0.5), joint=True, **self.given)

    def target(self, data, y):
        recording = replace(data.recordings[0], values=y)
        return prepare(self.model, replace(data, recordings=(recording,))).target(self.prior)


GAPS = ((2, 0), (5, 0), (8, 0), (5, 1), (6, 1))  # the first series always lacks season 2


@pytest.mark.parametrize(
    ("switching", "driven"), [(None, False), (["intercept", "covariance"], True)]
)
def test_a_sweep_keeps_the_joint_distribution(switching, driven):
    plain = PlainVector(bm.MSVAR(2, 1, 3, block=1, switching=switching), 10, driven, GAPS)
    assert plain.largest_drift(700, sweeps=4) < 4.5


def test_a_broken_sweep_does_not(monkeypatch):
    draw = gibbs.draw_whitening
    monkeypatch.setattr(gibbs, "draw_whitening", lambda df, *rest: draw(df + 1.5, *rest))
    assert (
        PlainVector(bm.MSVAR(2, 1, 3, block=1), 10, False, GAPS).largest_drift(400, sweeps=2) > 4.5
    )


@pytest.mark.parametrize("switching", [None, ["ar"]])
@pytest.mark.slow
def test_the_evidence_matches_plain_monte_carlo(switching):
    plain = PlainVector(bm.MSVAR(2, 1, 2, block=1, switching=switching), 9)
    y = np.random.default_rng(0).normal(0.3, 0.7, (9, 2))
    exact, error = plain.evidence(y)
    post = bm.sample(
        plain.model,
        y,
        prior=plain.prior,
        draws=1000,
        warmup=50,
        chains=2,
        thin=1,
        jumps=False,
        seed=0,
    )
    found = bm.evidence(post, seed=0, draws=3000)
    assert found.method == "bridge" and np.hypot(error, found.standard_error) < 0.1
    assert abs(found.log_marginal_likelihood - exact) < 4 * np.hypot(error, found.standard_error)


@pytest.mark.slow
def test_the_order_and_the_units_of_the_columns_change_nothing():
    y = bm.datasets.us_macro()
    y = y.mask(np.random.default_rng(0).random(y.shape) < 0.1)
    other, model = (y * [100, 0.01] + [5, -3]).iloc[:, ::-1], bm.MSVAR(2, 1)

    def back(table, shift=1):
        return (table[y.columns] - shift * np.array([5, -3])) / [100, 0.01]

    one, two = bm.fit(model, y), bm.fit(model, other)
    assert_allclose(back(two.completed()), one.completed(), atol=2e-3)
    assert_allclose(two.regime_probabilities(), one.regime_probabilities(), atol=1e-3)
    assert_allclose(two.residuals("forecast")[y.columns], one.residuals("forecast"), atol=1e-3)

    chains = {
        "draws": 2500,
        "warmup": 50,
        "chains": 2,
        "thin": 8,
        "jumps": False,
        "labels": "precision",
    }
    one, two = bm.sample(model, y, seed=1, **chains), bm.sample(model, other, seed=2, **chains)
    # Each bound is about five Monte Carlo errors.
    assert_allclose(back(two.completed()), one.completed(), atol=0.15)
    assert_allclose(two.regime_probabilities(), one.regime_probabilities(), atol=0.08)
    assert_allclose(back(two.forecast(2, seed=0).mean), one.forecast(2, seed=0).mean, atol=0.3)
    slopes = np.log([100, 0.01]) @ y[one.presample + one.skipped :].count()
    left, right = (bm.evidence(fitted, seed=0, draws=1000) for fitted in (one, two))
    miss = left.log_marginal_likelihood - right.log_marginal_likelihood - slopes
    assert abs(miss) < 4 * np.hypot(left.standard_error, right.standard_error)
