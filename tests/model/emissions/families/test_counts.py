"""Counts with lags, the calendar and an exposure, against plain code of their own."""

from dataclasses import dataclass, replace
from itertools import product

import numpy as np
import pandas as pd
import pytest
from click.testing import CliRunner
from numpy.testing import assert_allclose
from scipy import stats
from scipy.special import logsumexp, softmax

import bayes_msar as bm
from bayes_msar.cli import main
from bayes_msar.estimation.em.surface import Surface
from bayes_msar.model.emissions.families import gibbs
from bayes_msar.model.emissions.families.stirling import negative_binomial
from bayes_msar.model.parts.target import Chain
from tests.plain import MOVE, STAY, Inflated, PlainFamily

pytestmark = pytest.mark.filterwarnings("ignore::bayes_msar.ConvergenceWarning")
EMISSIONS = {
    "poisson": {"rate": [1, 2.5]},
    "negative_binomial": {"mean": [1, 2.5], "size": [8, 3]},
    "zero_inflated_poisson": {"rate": [1, 2.5], "zero": [0.3, 0.1]},
}
each_family = pytest.mark.parametrize("name", EMISSIONS)
Y = np.array([2.0, 1, 3, 0, 4, 9, 7, 2, 1])
EXPOSURE = np.linspace(0.7, 1.4, len(Y))


def case(name):
    model = bm.HMM(2, name, order=2, cycles={5: 1}, trend="linear")
    terms = dict(cycles=[[0.3, -0.2]] * 2, ar_cycles=[[0.2, 0.1]] * 2, trend=[[0.001]] * 2)
    ar = [[0.2, 0.1], [0.9, 0.3]]
    return model, bm.HMMParameters([[0.8, 0.2], [0.4, 0.6]], EMISSIONS[name], ar=ar, **terms)


def law(p, t, i, lags):
    waves, (mean, *other) = [f(2 * np.pi * t / 5) for f in (np.sin, np.cos)], p.emission.values()
    rate = EXPOSURE[t] * mean[i] * np.exp(p.cycles[i] @ waves + p.trend[i, 0] * t)
    rate = rate + np.exp(p.ar_cycles[i] @ waves) * (p.ar[i, 0] * lags[0] + p.ar[i, 1] * lags[1])
    if "size" in p.emission:
        return stats.nbinom(other[0][i], other[0][i] / (other[0][i] + rate)), rate
    zero = other[0][i] if other else 0.0
    return Inflated(rate, zero), rate * (1 - zero)


def enumerated(p, y):
    """The log-likelihood. Each stand-in comes from enumerating the paths up to it."""
    paths, y = np.array(list(product(range(2), repeat=len(y) - 2))), y.copy()
    logs = np.log(
        p.stationary[paths[:, 0]] * p.transition[paths[:, :-1], paths[:, 1:]].prod(axis=1)
    )
    for t, regime in enumerate(paths.T, 2):
        given, mean = law(p, t, regime, [y[t - 1], y[t - 2]])
        if np.isnan(y[t]):
            y[t] = softmax(logs) @ mean
        else:
            logs += given.logpmf(y[t])
    return logsumexp(logs)


def with_gaps(*places):
    return np.where(np.isin(np.arange(len(Y)), places), np.nan, Y)


def test_the_negative_binomial_is_scipys_at_any_size():
    y, mean = (
        np.array([0, 1, 2, 5, 30, 1000, 50_000.0])[:, None, None],
        np.array([[1e-3], [20], [4e4]]),
    )
    size = np.array([1e-3, 0.5, 3, 3000])
    exact = stats.nbinom.logpmf(y, size, size / (size + mean))
    assert_allclose(negative_binomial(y, mean, size), exact, rtol=1e-10, atol=1e-10)
    assert_allclose(
        negative_binomial(y, mean, np.array(1e30)), stats.poisson.logpmf(y, mean), atol=1e-8
    )


@each_family
@pytest.mark.parametrize("gaps", [(), (3, 4, 7)])
def test_the_likelihood_matches_enumeration(name, gaps):
    (model, p), y = case(name), with_gaps(*gaps)
    result = bm.condition(model, y, p, exposure=EXPOSURE)
    assert_allclose([result.log_likelihood, result.log_scores().sum()], enumerated(p, y))


@each_family
def test_imputations_and_a_forecast_from_a_gap_follow_the_exact_law(name):
    (model, p), values = case(name), np.arange(120.0)

    def exact(y):
        """The mean and sd of the one missing count, with the regimes summed out."""
        lags, chances = (
            [np.where(np.isnan(v), values, v) for v in y],
            np.tile(p.stationary, (120, 1)),
        )
        for t in range(2, len(y)):
            given = [law(p, t, i, [lags[t - 1], lags[t - 2]])[0].logpmf(lags[t]) for i in range(2)]
            chances = (chances * np.exp(given).T) @ p.transition
        return chances / chances.sum()

    result = bm.condition(model, with_gaps(5), p, exposure=EXPOSURE)
    shares, imputed = exact(with_gaps(5)).sum(axis=1), result.impute().iloc[0]
    mean, sd = shares @ values, np.sqrt(shares @ values**2 - (shares @ values) ** 2)
    assert_allclose(imputed[["mean", "sd"]], [mean, sd], atol=0.05 * sd)
    joint = exact(with_gaps(5)[:6])
    ahead = sum(joint[:, i] @ law(p, 6, i, [values, Y[4]])[1] for i in range(2))
    forecast = result.forecast(1, origin=5, paths=40_000, seed=0)
    assert forecast.mean.item() == pytest.approx(ahead, abs=6 * forecast.sd.item() / 200)
    assert (forecast.paths % 1 == 0).all(axis=None)


@pytest.mark.parametrize("rate", [0.3, 9.9, 10.0, 47.5, 3000.0])
def test_simulated_counts_are_poisson(rate):
    p = bm.HMMParameters([[1]], {"rate": [rate]}, ar=[[0]])
    y = bm.simulate(bm.HMM(1, "poisson", order=1), p, 100_000, seed=0).values
    ranks = stats.poisson.cdf(y, rate) - stats.poisson.pmf(y, rate) * np.random.default_rng(
        1
    ).random(len(y))
    assert stats.kstest(ranks, "uniform").pvalue > 0.001


@each_family
@pytest.mark.parametrize("driven", [False, True])
def test_the_gradient_has_all_that_acts_through_missing_lags(name, driven):
    (model, p), given = case(name), {"exposure": [EXPOSURE] * 2}
    if driven:
        p = replace(p, transition_exog=[[[0], [0.5]], [[-0.3], [0]]])
        given["transition_exog"] = [np.sin(Y), np.cos(Y)]
    result = bm.condition(model, [with_gaps(3, 4, 8), with_gaps(2, 6)], p, **given)
    problem = result._prepared.problem()
    surface = Surface(problem, problem.scaling.to_engine(result._values))
    steps = 1e-5 * np.eye(len(surface.origin))
    numeric = [(surface.evaluate(step)[0] - surface.evaluate(-step)[0]) / 2e-5 for step in steps]
    assert_allclose(surface.evaluate(0 * steps[0])[1], numeric, atol=1e-5)


@each_family
def test_simulated_parameters_are_recovered_across_gaps(name):
    (model, truth), rng = case(name), np.random.default_rng(0)
    exposure = rng.uniform(2, 6, 1500)
    y = bm.simulate(model, truth, 1500, seed=0, exposure=exposure).values
    y[2:][rng.random(1498) < 0.03] = np.nan
    fit = bm.fit(model, y, exposure=exposure, starts=3)
    table = fit.estimates().assign(
        truth=bm.condition(model, y, truth, exposure=exposure).estimates()
    )
    assert fit.converged and ((table.estimate - table.truth).abs() < 4 * table.standard_error).all()


@pytest.mark.parametrize("name", ["poisson", "binomial", "gamma"])
def test_one_regime_with_the_calendar_is_a_generalised_linear_model(name):
    import statsmodels.api as sm

    rng, index = np.random.default_rng(0), pd.date_range("2023-01-02", periods=400)
    holidays, steps = index[rng.choice(400, 25, replace=False)], np.arange(400)
    x = np.column_stack([np.eye(7)[index.day_of_week], steps / 400, index.isin(holidays)])
    link, exposure = x @ rng.normal(0, 0.4, 9), rng.uniform(1e5, 3e5, 400)
    y, given, peer = {
        "poisson": (
            rng.poisson(exposure * np.exp(link - 10)),
            {"exposure": exposure},
            sm.families.Poisson(),
        ),
        "binomial": (
            rng.binomial(1, 1 / (1 + np.exp(-link))),
            {"trials": 1},
            sm.families.Binomial(),
        ),
        "gamma": (rng.gamma(5, np.exp(link)), {}, sm.families.Gamma(sm.families.links.Log())),
    }[name]
    theirs = sm.GLM(y, x, peer, exposure=given.get("exposure")).fit()
    model = bm.HMM(1, name, cycles="week", trend="linear", holidays=list(holidays))
    fit = bm.fit(model, pd.Series(y, index), **given)
    assert_allclose(fit.fitted(), theirs.predict(), rtol=1e-3)
    assert fit.effects().loc["holidays", "at_once_mean"] == pytest.approx(
        100 * np.expm1(theirs.params[-1]), rel=0.01
    )


@dataclass
class PlainCounts(PlainFamily):
    """With one lag. A missing one takes its expectation under a filter of its own."""

    def __post_init__(self):
        super().__post_init__()
        self.lag_prior = stats.gamma(3, scale=0.2)
        laws = self.priors | {"ar": self.lag_prior}
        self.prior = bm.HMMPrior(
            laws, STAY, MOVE, transition_exog_precision=1, shrinkage_scale=0.05
        )

    def blank(self):
        data = super().blank()
        return replace(data, recordings=(replace(data.recordings[0], values=np.ones(self.length)),))

    def draw_emission(self, count, rng):
        p = super().draw_emission(count, rng) | {"ar": self.lag_prior.rvs((count, self.m, 1), rng)}
        for name in ("cycles", "ar_cycles") if self.model.cycles else ():
            cauchy = 0.05 * rng.normal(size=(count, 1, 2)) / np.abs(rng.normal(size=(count, 1, 1)))
            p[name] = cauchy.clip(-2.5, 2.5).repeat(self.m, axis=1)
        return p

    def _laws(self, p, t, lag):
        """Of every regime, and their means."""
        waves, (first, *rest) = (
            [f(2 * np.pi * t / 4) for f in (np.sin, np.cos)],
            map(p.get, self.priors),
        )
        endemic, epidemic = (np.exp(p[k] @ waves) if k in p else 1 for k in ("cycles", "ar_cycles"))
        rate = first * endemic + epidemic * p["ar"][..., 0] * np.reshape(lag, (-1, 1))
        return self.kind(rate, *rest), rate

    def _walk(self, p, value_at):
        shares, lag, total = p["initial"], 1.0, 0.0
        for t in range(1, self.length):
            shares = shares if t == 1 else np.einsum("ci,cij->cj", shares, self.matrix(p, t))
            laws, means = self._laws(p, t, lag)
            value = value_at(t, laws)
            if t in self.gaps:
                lag = (shares * means).sum(axis=1)
            else:
                joint, lag = shares * laws.pmf(np.reshape(value, (-1, 1))) + 1e-300, value
                shares, total = (
                    joint / joint.sum(axis=1)[:, None],
                    total + np.log(joint.sum(axis=1)),
                )
        return total

    def draw_series(self, p, rng):
        rows, y = np.arange(len(p["initial"])), np.ones((len(p["initial"]), self.length))
        now = np.zeros(len(rows), dtype=int)

        def draw(t, laws):
            chances = p["initial"] if t == 1 else self.matrix(p, t)[rows, now]
            now[:] = (rng.random((len(rows), 1)) > chances.cumsum(axis=1)[:, :-1]).sum(axis=1)
            y[:, t] = laws.rvs(random_state=rng)[rows, now]
            return y[:, t]

        self._walk(p, draw)
        return self.record(y)

    def log_likelihood(self, p, y):
        return self._walk(p, lambda t, _: y[t])


CASES = {
    "gaps": lambda: PlainCounts(bm.HMM(2, "poisson", order=1), gaps=(2, 4, 5, 7, 9)),
    "cycles": lambda: PlainCounts(bm.HMM(2, "negative_binomial", order=1, cycles={4: 1})),
    "driven": lambda: PlainCounts(
        bm.HMM(2, "poisson", order=1, initial="free"), gaps=(3, 7), driven=True
    ),
}


@pytest.mark.parametrize(
    "name", [pytest.param(name, marks=[pytest.mark.slow] * (name != "gaps")) for name in CASES]
)
def test_a_sweep_keeps_the_joint_distribution(name):
    assert CASES[name]().largest_drift(400, sweeps=4) < 4.5


@pytest.mark.slow
def test_transitions_that_ignore_the_missing_lags_fail_that_test(monkeypatch):
    plain = CASES["gaps"]()
    plain.priors, plain.lag_prior = (
        {"rate": stats.lognorm(1.5, scale=10)},
        stats.gamma(30, scale=0.03),
    )
    plain.prior = bm.HMMPrior(plain.priors | {"ar": plain.lag_prior}, STAY, MOVE)
    assert plain.largest_drift(300, sweeps=3) < 4.5
    monkeypatch.setattr(gibbs.FamilyChain, "draw_transitions", Chain.draw_transitions)
    assert plain.largest_drift(300, sweeps=3) > 4.5


@pytest.mark.parametrize("name", ["gaps", pytest.param("cycles", marks=pytest.mark.slow)])
def test_the_evidence_is_the_mean_likelihood_under_the_prior(name):
    """The default sampler, in which jumps take over."""
    plain, y = CASES[name](), np.array([1.0, 2, 4, 3, 8, 9, 12, 5, 4, 2, 3, 5])
    y[list(plain.gaps)] = np.nan
    exact, error = plain.evidence(y, 100_000)
    post = bm.sample(plain.model, y, prior=plain.prior, seed=0, draws=400, warmup=200, thin=1)
    found = bm.evidence(post, seed=0, draws=2000)
    assert (
        abs(found.log_marginal_likelihood - exact) < 4 * np.hypot(error, found.standard_error) < 0.5
    )
    last = {name: part[-1] for name, part in post._draws.items()}
    fit = bm.condition(plain.model, y, post._prepared.to_parameters(last)).log_likelihood
    assert not post._state.thorough and post._log_likelihood[-1, -1] == pytest.approx(fit)


def test_a_regime_that_grows_has_exact_means_and_stays_finite():
    p = bm.HMMParameters([[1]], {"rate": [1]}, ar=[[1.5]])
    forecast = bm.condition(bm.HMM(1, "poisson", order=1), [3, 8], p).forecast(
        3000, paths=2000, seed=0
    )
    assert_allclose(forecast.mean[:8], 10 * 1.5 ** np.arange(1, 9) - 2, rtol=0.03)
    assert forecast.paths.max(axis=None) < 11_000 and "ceiling" in forecast.warnings[0]
    assert np.isfinite(bm.simulate(bm.HMM(1, "poisson", order=1), p, 3000, seed=0).values).all()


def test_a_backtest_sees_nothing_later():
    model, p = case("negative_binomial")
    y = bm.simulate(model, p, 80, seed=0).values
    y[[30, 50, 51, 58, 70]] = np.nan
    past, other = bm.condition(model, y[:20], p), np.r_[y[:60], 50 * y[60:]]
    tables = [past.backtest(pd.Series(z)[20:], [1, 3], paths=50).forecasts for z in (y, other)]
    first, second = (table.query("origin < 60")[["mean", "upper"]] for table in tables)
    assert first.equals(second) and len(first) == 80


def test_a_conjugate_posterior_counts_the_exposure():
    prior = bm.HMMPrior({"rate": stats.gamma(2, scale=3)})
    post = bm.sample(bm.HMM(1, "poisson"), Y, exposure=EXPOSURE * 5, prior=prior, seed=0)
    exact = stats.gamma(2 + Y.sum(), scale=1 / (1 / 3 + 5 * EXPOSURE.sum()))
    assert post.draws["rate"].mean().item() == pytest.approx(exact.mean(), abs=0.1 * exact.std())
    assert post.draws["rate"].std().item() == pytest.approx(exact.std(), rel=0.1)


@pytest.mark.parametrize(
    ("y", "exposure", "cause"),
    [
        (-1, 1, r"whole numbers.*-1 at position 4 \(2020-01-05"),
        (2.5, 1, "2.5 at position 4"),
        (3, 0, r"position 4 \(2020-01-05.*exposure is 0"),
        (3, np.nan, "position 4.*exposure is missing"),
        (0, -2, "position 4.*exposure is -2"),
    ],
)
def test_a_bad_count_or_exposure_names_its_row(y, exposure, cause):
    table = pd.DataFrame({"y": Y, "exposure": 1.0}, pd.date_range("2020-01-01", periods=len(Y)))
    table.iloc[4] = y, exposure
    with pytest.raises(bm.InputError, match=cause):
        bm.fit(bm.HMM(1, "poisson", order=1), table["y"], exposure=table["exposure"])


@pytest.mark.parametrize(
    ("make", "cause"),
    [
        (lambda: bm.HMM(2, "gamma", order=1), "Only Poisson"),
        (lambda: bm.fit(bm.MSAR(1), Y, exposure=2), "exposure= is for"),
        (lambda: bm.fit(bm.HMM(1, "poisson"), Y, exposure=2).apply(Y), "needs it for new data"),
        (lambda: bm.fit(bm.HMM(1, "poisson"), Y, exposure=EXPOSURE).forecast(1), "needs exposure="),
        (
            lambda: bm.condition(
                case("poisson")[0], Y, replace(case("poisson")[1], ar=[[1, -1]] * 2)
            ),
            "ar must be 0 or more",
        ),
    ],
)
def test_mistakes_are_named(make, cause):
    with pytest.raises(bm.InputError, match=cause):
        make()


def test_the_command_from_a_file_to_a_report(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    (model, p), people = case("negative_binomial"), np.linspace(2, 3, 120)
    table = pd.DataFrame({"people": people}, pd.date_range("2020-01-06", periods=120, freq="W-MON"))
    table["cases"] = bm.simulate(model, p, 120, seed=0, exposure=people).values
    table[:100].drop(table.index[40]).to_csv("past.csv")
    table[100:].to_csv("later.csv")
    for line in (
        "fit past.csv --column cases --exposure people --family negative_binomial --order 1 "
        "--cycles 5:1 --draws 40 --warmup 20 --chains 2 --no-jumps -o fit.nc",
        "forecast fit.nc --steps 4 --future later.csv --exposure people -o ahead.csv",
        "report fit.nc --future later.csv --exposure people --backtest later.csv --horizons 1,2",
        "update fit.nc later.csv --exposure people -o new.nc",
        "compare past.csv --column cases --family poisson --regimes 1 --orders 0-1 --method em "
        "--no-resume",
    ):
        result = CliRunner().invoke(main, line, catch_exceptions=False)
        assert result.exit_code == 0, result.output
    assert (pd.read_csv("ahead.csv")["median"] % 1 == 0).all()
    assert "exposure[t] * mean[i]" in bm.load("new.nc").summary(full=True)
    assert "5 on the lags" in (tmp_path / "report.html").read_text()
