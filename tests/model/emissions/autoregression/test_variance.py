"""A variance that moves, against enumeration and against plain code of its own."""

from dataclasses import dataclass, replace
from itertools import product

import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy import optimize, stats
from scipy.special import logsumexp, softmax

import bayes_msar as bm
from bayes_msar.estimation.em.surface import Surface
from bayes_msar.model.emissions.autoregression.pacf import step_straight
from bayes_msar.model.emissions.autoregression.variance import gibbs
from tests.plain import PRIOR, Plain

pytestmark = pytest.mark.filterwarnings("ignore::bayes_msar.ConvergenceWarning")
MODEL = bm.MSAR(2, 1, 3, block=1, variance=("seasonal", "gjr"))
KNOWN = bm.Parameters(
    [[0.8, 0.2], [0.3, 0.7]], [0, 0.5], [0.6, 1.2], [[0.5], [-0.2]], [[0.3, -0.3, 0], [0, 1, -1]],
    arch=[0.1, 0.3], garch=[0.7, 0.4], leverage=[0.2, 0.1], seasonal_variance=[[0.5, 0], [0, -0.8]],
)  # fmt: skip
STUDENT = replace(KNOWN, df=[5, 9])


def seasonal_factor(waves, t, period):
    return np.exp(waves @ [np.sin(2 * np.pi * t / period), np.cos(2 * np.pi * t / period)])


def scales(p, y):
    """(steps + 1, regimes): the squared scale of the noise, as the manual has it."""
    inflation = 1 if p.df is None else p.df / (p.df - 2)
    variance = long_run = p.sigma**2 * inflation
    out = np.ones((len(y) + 1, 2))
    for t in range(1, len(y) + 1):
        season = seasonal_factor(p.seasonal_variance, t, 3)
        out[t] = variance * season / inflation
        e = np.r_[y, np.nan][t] - p.intercept - p.seasonal[:, t % 3] - p.ar[:, 0] * y[t - 1]
        shock = (p.arch + p.leverage * (e < 0)) * e**2 / season
        shock = np.where(np.isnan(e), (p.arch + p.leverage / 2) * variance, shock)
        variance = long_run * (1 - p.arch - p.leverage / 2 - p.garch) + shock + p.garch * variance
    return out


def enumerated(y, p=KNOWN):
    """The log-likelihood, and the mean and sd of each missing value."""
    variances, steps, seen = scales(p, y), np.arange(1, len(y)), ~np.isnan(y[1:])
    densities, means, squares = [], [], []
    for path in map(np.array, product(range(2), repeat=len(steps))):
        inverse = np.linalg.inv(np.eye(len(steps)) - np.diag(p.ar[path[1:], 0], -1))
        mean = inverse @ (
            p.intercept[path] + p.seasonal[path, steps % 3] + (steps == 1) * p.ar[path, 0] * y[0]
        )
        covariance = inverse * variances[steps, path] @ inverse.T
        gain = np.linalg.solve(covariance[seen][:, seen], covariance[seen][:, ~seen]).T
        chance = p.stationary[path[0]] * p.transition[path[:-1], path[1:]].prod()
        densities.append(
            np.log(chance)
            + stats.multivariate_normal(mean[seen], covariance[seen][:, seen]).logpdf(y[1:][seen])
        )
        means.append(mean[~seen] + gain @ (y[1:] - mean)[seen])
        squares.append(
            means[-1] ** 2
            + (covariance[~seen][:, ~seen] - gain @ covariance[seen][:, ~seen]).diagonal()
        )
    mean = softmax(densities) @ means
    return logsumexp(densities), mean, np.sqrt(softmax(densities) @ squares - mean**2)


def series(length, holes=()):
    y = bm.simulate(MODEL, KNOWN, length, seed=1).values
    y[list(holes)] = np.nan
    return y


def test_the_likelihood_the_gaps_and_the_next_step_match_enumeration():
    y = series(9, [3, 4, 7])
    result, (exact, *moments) = bm.condition(MODEL, y, KNOWN), enumerated(y)
    assert_allclose([result.log_likelihood, result.log_scores().sum()], exact)
    assert_allclose(result.impute()[["mean", "sd"]].T, moments)
    draws = result.imputations(4000, seed=0)[np.isnan(y)]
    assert_allclose(draws.std(axis=1), moments[1], rtol=0.06)
    _, mean, sd = enumerated(np.r_[y[:7], np.nan])
    assert result.volatility()[7] == pytest.approx(sd[-1])
    forecast = result.forecast(1, origin=6, paths=100_000, seed=0)
    assert_allclose(
        [forecast.mean.item(), forecast.sd.item()], [mean[-1], sd[-1]], atol=0.015 * sd[-1]
    )


def test_t_noise_and_a_longer_presample_match_a_plain_filter():
    """The recursion starts inside the presample."""
    y, p, model = series(40), STUDENT, replace(MODEL, noise="student", switching=None)
    shares, total, variances = p.stationary, 0.0, scales(p, y)
    for t in range(4, 40):
        mean = p.intercept + p.seasonal[:, t % 3] + p.ar[:, 0] * y[t - 1]
        joint = shares * stats.t.pdf(y[t], p.df, mean, np.sqrt(variances[t]))
        shares, total = joint / joint.sum() @ p.transition, total + np.log(joint.sum())
    result = bm.condition(model, y, p, presample=4)
    assert_allclose([result.log_likelihood, result.log_scores().sum()], total)


def test_simulated_series_have_the_variances_that_the_likelihood_gives_them():
    """With memory too, so that every regime's residual needs every term."""
    model, known = replace(MODEL, memory=4, switching=None), replace(KNOWN, memory=[[0.3], [0.1]])
    scores = bm.condition(model, bm.simulate(model, known, 40_000, seed=0).values, known).residuals(
        "forecast"
    )
    squares = scores**2
    assert stats.kstest(scores, "norm").pvalue > 0.001
    assert_allclose(squares.groupby(squares.index % 3).mean(), 1, atol=4 * np.sqrt(2 / 13_333))
    assert abs(squares.autocorr()) < 4 / 200 and abs(squares.corr(scores.shift())) < 4 / 200


def test_a_forecast_s_variance_returns_to_its_long_run():
    known = bm.Parameters([[1]], [0], [1], arch=[0.1], garch=[0.8], leverage=[0])
    result = bm.condition(bm.MSAR(1, variance="garch"), np.array([0.0, 5]), known)
    first = 0.1 + 0.1 * 25 + 0.8 * 0.9
    exact = 1 + (first - 1) * 0.9 ** np.arange(12)
    assert_allclose(result.forecast(12, paths=100_000, seed=0).sd ** 2, exact, rtol=0.03)
    rows = result.backtest(np.array([0.0, 5, 1, 1]), [1], paths=100_000).forecasts
    assert rows["upper"][1] == pytest.approx(1.645 * first**0.5, rel=0.02)


@pytest.mark.parametrize(
    ("options", "known"),
    [({}, KNOWN), pytest.param({"noise": "student", "block": 3}, STUDENT, marks=pytest.mark.slow)],
)
def test_the_gradient_is_that_of_the_likelihood(options, known):
    parts = [series(40, [8, 9, 20]), series(25, [24])]
    result = bm.condition(replace(MODEL, switching=None, **options), parts, known, presample=3)
    problem = result._prepared.problem()
    surface = Surface(problem, problem.scaling.to_engine(result._values))
    steps = 1e-5 * np.eye(len(surface.origin))
    numeric = [(surface.evaluate(step)[0] - surface.evaluate(-step)[0]) / 2e-5 for step in steps]
    assert_allclose(surface.evaluate(0 * steps[0])[1], numeric, atol=1e-5)


def test_with_one_regime_the_fit_is_a_plain_optimiser_s():
    truth = bm.Parameters([[1]], [0.1], [1], arch=[0.05], garch=[0.8], leverage=[0.15])
    y = bm.simulate(model := bm.MSAR(1, variance="gjr"), truth, 1000, seed=2).values

    def loss(point):
        mean, long_run, arch, leverage, garch = point
        e, variances = y - mean, [long_run]
        for residual in e[:-1]:
            shock = (arch + leverage * (residual < 0)) * residual**2 + garch * variances[-1]
            variances.append(long_run * (1 - arch - leverage / 2 - garch) + shock)
        return -stats.norm.logpdf(e, 0, np.sqrt(variances)).sum()

    fit, peer = (
        bm.fit(model, y),
        optimize.minimize(
            loss,
            [0, 1, 0.05, 0.1, 0.7],
            method="Nelder-Mead",
            options={"fatol": 1e-7, "maxiter": 3000},
        ),
    )
    assert fit.converged and fit.log_likelihood == pytest.approx(-peer.fun, abs=1e-4)
    assert_allclose([fit.parameters.arch, fit.parameters.garch], peer.x[[2, 4], None], atol=2e-3)
    assert 0 < fit.standard_errors.garch < 0.2


@dataclass
class PlainVariance(Plain):
    """Of order 1 and period 3. It keeps each regime's variance in the dictionary of parameters."""

    prior = replace(
        PRIOR, arch_mean=-1, reversion_mean=-0.5, garch_precision=1, seasonal_variance_precision=2
    )

    def draw_emission(self, count, rng):
        p, kinds = super().draw_emission(count, rng), self.model._variances

        def each(name, values):
            return values if name in self.model.switching else values[:, [0] * self.m]

        if "seasonal" in kinds:
            p["seasonal_variance"] = each(
                "seasonal_variance", rng.normal(0, 2**-0.5, (count, self.m, 2))
            )
        if "gjr" in kinds:
            logs = each("garch", rng.normal([-1, -1, -0.5, 0], [1, 1, 1, 0], (count, self.m, 4)))
            arch, half, _, garch = np.moveaxis(softmax(logs, axis=2), 2, 0)
            p |= {"arch": arch, "leverage": 2 * half, "garch": garch}
            p |= {"df": p["df"] + 1} if "df" in p else {}
        return p

    def factors(self, p, y, stop):
        level, one = 1.0, np.ones_like(p["sigma"])
        for t in range(1, stop + 1):
            season = (
                seasonal_factor(p["seasonal_variance"], t, 3) if "seasonal_variance" in p else one
            )
            if t == stop:
                return level * season
            if "garch" in p:
                e = (y[..., t] - np.array([self.centre(p, y, t, i, i) for i in range(self.m)])).T
                square = e**2 / season / p["sigma"] ** 2 * (1 - 2 / p.get("df", np.inf))
                shock = (p["arch"] + p["leverage"] * (e < 0)) * square
                if t in self.gaps or t - 1 in self.gaps:
                    shock = (p["arch"] + p["leverage"] / 2) * level
                level = 1 - p["arch"] - p["leverage"] / 2 - p["garch"] + shock + p["garch"] * level

    def law(self, p, y, t, before, now):
        return super().law(
            p | {"sigma": p["sigma"] * np.sqrt(self.factors(p, y, t))}, y, t, before, now
        )


def case(gaps=(), driven=False, **options):
    return PlainVariance(bm.MSAR(2, 1, 3, block=1, **options), gaps=gaps, driven=driven)


CASES = {
    "gjr": lambda: case((4, 5), variance="gjr", switching=["sigma", "garch"]),
    "seasonal": lambda: case((2, 5, 8), variance="seasonal"),
    "both, t": lambda: case((4,), variance=("seasonal", "gjr"), noise="student"),
    "driven": lambda: case(driven=True, variance="gjr", switching=["intercept", "ar"]),
}


@pytest.mark.parametrize(
    "name", [pytest.param(name, marks=[pytest.mark.slow] * (name != "gjr")) for name in CASES]
)
def test_a_sweep_keeps_the_joint_distribution(name):
    assert CASES[name]().largest_drift(400, sweeps=4) < 4.5


@pytest.mark.slow
def test_a_jump_keeps_it_too_and_would_not_without_its_proposal_density():
    tries = 256  # with this many parameters, few proposals from about the prior are taken
    sound, broken = CASES["gjr"]().drifts_of_jumps(400, tries)
    assert sound < 4.5 < broken


def test_a_chain_that_starts_far_in_the_priors_tail_comes_back():
    plain, rng = replace(CASES["both, t"](), gaps=(), length=9), np.random.default_rng(0)
    target = plain.target(plain.blank(), rng.normal(0.5, 0.8, 9))
    starts = plain.draw_prior(5, rng) | {"sigma": np.full((5, 2), 0.02)}
    for row in target.to_rows(target.scaling.to_engine(starts)):
        chain = target.new_chain(rng, lambda _: None)
        chain.move_to(row)
        chain.run(1, 100)
        assert target.to_values(chain.parameters)["sigma"].min() > 0.1


@pytest.mark.slow
def test_a_proposal_that_is_taken_for_a_gibbs_draw_fails_that_test(monkeypatch):
    sound = gibbs.VarianceChain._visit
    monkeypatch.setattr(
        gibbs.VarianceChain, "_visit", lambda *given: sound(*given)._replace(height=0.0)
    )
    assert CASES["gjr"]().largest_drift(400, sweeps=4) > 4.5


def test_a_straight_step_leads_back_and_has_the_jacobian_of_finite_differences():
    def exchange(pair):
        return np.concatenate(step_straight(pair[:3], pair[3:])[:2])

    pair = np.array([1.5, -0.8, 0.4, 0.3, 0.5, -0.2])
    assert_allclose(exchange(exchange(pair)), pair)
    slopes = optimize.approx_fprime(pair, exchange)
    log_jacobian = step_straight(pair[:3], pair[3:])[2]
    assert abs(log_jacobian) > 0.1
    assert log_jacobian == pytest.approx(np.linalg.slogdet(slopes)[1], abs=1e-5)
    assert np.isnan(step_straight(np.array([2.0]), np.array([3.0]))[0]).all()


@pytest.mark.slow
def test_straight_steps_keep_the_joint_distribution_only_with_their_jacobian(monkeypatch):
    plain = case(variance="gjr")
    assert plain.largest_drift(1000, sweeps=15) < 4.5
    monkeypatch.setattr(gibbs, "step_straight", lambda *given: (*step_straight(*given)[:2], 0.0))
    assert plain.largest_drift(1000, sweeps=15) > 4.5


@pytest.mark.slow
def test_the_evidence_is_the_mean_likelihood_under_the_prior():
    plain = replace(CASES["both, t"](), gaps=(), length=9)
    y = np.random.default_rng(0).normal(0.5, 0.8, 9)
    exact, error = plain.evidence(y, 60_000)
    post = bm.sample(plain.model, y, prior=plain.prior, seed=0, warmup=200, thin=1, jumps=False)
    found = bm.evidence(post, seed=0)
    assert (
        abs(found.log_marginal_likelihood - exact) < 4 * np.hypot(error, found.standard_error) < 1
    )


@pytest.mark.parametrize(
    ("make", "cause"),
    [
        (lambda: bm.MSAR(variance="egarch"), "variance must be one of"),
        (lambda: bm.MSAR(variance=("garch", "gjr")), "not both"),
        (lambda: bm.MSAR(variance="seasonal"), "needs a period"),
        (lambda: bm.MSAR(2, 1, form="mean", variance="garch"), "cannot go with variance"),
        (lambda: replace(KNOWN, garch=[0.8, 0.4]), "must be below 1.*regime 0"),
        (
            lambda: bm.condition(MODEL, series(9), replace(KNOWN, arch=[-0.1, 0])),
            "arch must be 0 or more",
        ),
        (lambda: bm.condition(MODEL, series(9), KNOWN).residuals("pseudo"), "no pseudo-residuals"),
        (
            lambda: bm.condition(
                replace(MODEL, noise="student", switching=None),
                series(9),
                replace(KNOWN, df=[2, 5]),
            ),
            "above 2",
        ),
    ],
)
def test_mistakes_are_named(make, cause):
    with pytest.raises(bm.InputError, match=cause):
        make()


def test_one_regime_agrees_with_the_arch_package():
    from arch.univariate import GARCH, StudentsT

    truth = bm.Parameters([[1]], [0.1], [1], arch=[0.05], garch=[0.8], leverage=[0.15], df=[6])
    y = bm.simulate(
        model := bm.MSAR(1, variance="gjr", noise="student"), truth, 1000, seed=3
    ).values
    fit = bm.fit(model, y)
    p, e, variances = fit.parameters, y - fit.parameters.intercept, np.empty(1000)
    long_run = (p.sigma**2 * p.df / (p.df - 2)).item()
    weights = np.r_[long_run * (1 - p.arch - p.leverage / 2 - p.garch), p.arch, p.leverage, p.garch]
    GARCH(1, 1, 1).compute_variance(weights, e, variances, long_run, np.tile([0, 1e9], (1000, 1)))
    assert_allclose(fit.volatility() ** 2, variances)
    assert fit.log_likelihood == pytest.approx(StudentsT().loglikelihood(p.df, e, variances))


def test_regimes_that_last_for_years_are_found():
    model = bm.MSAR(2, variance="gjr")
    truth = bm.Parameters(
        [[0.998, 0.002], [0.002, 0.998]],
        [0, 0],
        [0.7, 1.4],
        arch=[0, 0],
        leverage=[0.2, 0.15],
        garch=[0.5, 0.87],
    )
    y = bm.simulate(model, truth, 3000, seed=1).values
    assert bm.fit(model, y, starts=2).log_likelihood > bm.condition(model, y, truth).log_likelihood


@pytest.mark.parametrize("trouble", ["zeros", "crash", "holidays"])
def test_troubled_returns_give_a_sound_fit_or_say_why_not(trouble):
    truth = bm.Parameters([[1]], [0], [1], arch=[0.1], garch=[0.85])
    y = bm.simulate(bm.MSAR(1, variance="garch"), truth, 800, seed=4).values
    y[{"zeros": np.r_[300:380], "crash": [400], "holidays": np.r_[10:800:25]}[trouble]] = {
        "zeros": 0,
        "crash": -20,
        "holidays": np.nan,
    }[trouble]
    model = bm.MSAR(1, variance="garch", noise="student")
    for result in (
        bm.fit(model, y),
        bm.sample(model, y, draws=100, warmup=50, chains=2, thin=1, seed=0),
    ):
        at_risk = result.forecast(1, seed=0).value_at_risk(0.01).item()
        if trouble == "zeros":
            assert any("tied at 0" in warning for warning in result.warnings)
        else:
            exact = bm.condition(bm.MSAR(1, variance="garch"), y, truth).volatility().iloc[-1]
            assert 1.5 < -at_risk / exact < 4
