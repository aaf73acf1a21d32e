"""Any small model, written plainly for many parameter values at once.

It shares no code with the package. Its prior draws give the evidence by plain Monte Carlo, and
its series give a test of the sweep: from an exact joint draw, a sweep must leave the law unchanged.
"""

from dataclasses import dataclass, replace
from itertools import product
from unittest.mock import patch

import numpy as np
from scipy import stats
from scipy.special import logsumexp, softmax

import bayes_msar as bm
from bayes_msar.estimation.mcmc.coordinates import Coordinates
from bayes_msar.estimation.mcmc.jumps import Jumps
from bayes_msar.estimation.mcmc.mixture import Mixture, fit_component
from bayes_msar.model.parts.declarations import take
from bayes_msar.model.prepare import prepare
from bayes_msar.series.data import gather

STAY, MOVE = 1.5, 0.8
PRIOR = bm.Prior(
    intercept_mean=0.3,
    intercept_precision=0.5,
    seasonal_precision=2,
    precision_shape=3,
    precision_rate=1,
    pacf_mean=0.3,
    pacf_precision=1,
    stay=STAY,
    move=MOVE,
    transition_exog_precision=1,
    df_mean=1.2,
    df_precision=1,
)


@dataclass
class Plain:
    """An MSAR of order 1 at most, with `block=1`."""

    model: object
    length: int = 12
    driven: bool = False
    gaps: tuple = ()
    limit: float | None = None
    prior = PRIOR

    def __post_init__(self):
        self.m, self.order, moves = self.model.regimes, self.model.order, self.model.moves
        self.about_mean = getattr(self.model, "form", "") == "mean"
        self.begin = 0 if self.about_mean else self.order
        self.allowed = np.ones((self.m, self.m)) if moves is None else moves
        if moves == "forward":
            self.allowed = np.eye(self.m) + np.eye(self.m, k=1)
        z = np.sin(1.7 * np.arange(self.length))
        self.z = (z - z[self.begin :].mean()) / z[self.begin :].std()
        self.given = {"transition_exog": self.z} if self.driven else {}
        self.given["detection_limit"] = self.limit

    def draw_emission(self, count, rng):
        def each(name, values):
            return values if name in self.model.switching else values[:, [0] * self.m]

        shape, period = (count, self.m), self.model.period
        seasonal = each("seasonal", rng.normal(0, 2**-0.5, (*shape, period)))
        ar = np.tanh(each("ar", rng.normal(0.3, 1, (*shape, self.order))) / 2)
        df = {"df": each("df", 1 + rng.lognormal(1.2, 1, shape))}
        return (df if self.model.noise == "student" else {}) | {
            "intercept": each("intercept", rng.normal(0.3, 2**0.5, shape)),
            "sigma": each("sigma", rng.gamma(3, 1, shape)) ** -0.5,
            "seasonal": seasonal - seasonal.mean(axis=2, keepdims=True),
            "ar": ar,
            "pacf": ar,
            "exog": np.zeros((*shape, 0)),
        }

    def draw_prior(self, count, rng):
        weights = np.where(np.eye(self.m), STAY, MOVE) * self.allowed
        rows = rng.gamma(np.broadcast_to(weights, (count, self.m, self.m)))
        p = {"transition": rows / rows.sum(axis=2, keepdims=True)}
        if self.driven:
            used = (1 - np.eye(self.m)) * self.allowed
            p["transition_exog"] = (rng.normal(size=rows.shape) * used)[..., None]
        if self.model.initial == "free":
            p["initial"] = rng.dirichlet(np.ones(self.m), count)
        elif self.model.moves == "forward":
            p["initial"] = np.tile(np.eye(self.m)[0], (count, 1))
        else:
            system = np.eye(self.m) - self.matrix(p, self.begin).swapaxes(1, 2) + 1
            p["initial"] = np.linalg.solve(system, np.ones((count, self.m, 1)))[..., 0].clip(0)
        return p | self.draw_emission(count, rng)

    def matrix(self, p, t):
        odds = p["transition"] * (
            np.exp(p["transition_exog"][..., 0] * self.z[t]) if self.driven else 1
        )
        return odds / odds.sum(axis=2, keepdims=True)

    def centre(self, p, y, t, before, now):
        rows, period = np.arange(len(p["initial"])), self.model.period
        mean = p["intercept"][rows, now] + p["seasonal"][rows, now, t % period]
        if not self.order:
            return mean
        earlier = p["intercept"][rows, before] + p["seasonal"][rows, before, (t - 1) % period]
        return mean + p["ar"][rows, now, 0] * (y[..., t - 1] - self.about_mean * earlier)

    def law(self, p, y, t, before, now):
        rows, centre = np.arange(len(p["initial"])), self.centre(p, y, t, before, now)
        if "df" in p:
            return stats.t(p["df"][rows, now], centre, p["sigma"][rows, now])
        return stats.norm(centre, p["sigma"][rows, now])

    def log_density(self, law, value):
        if self.limit is not None and value <= self.limit:
            return law.logcdf(self.limit)
        return (law.logpmf if hasattr(law.dist, "pmf") else law.logpdf)(value)

    def record(self, y):
        y[:, list(self.gaps)] = np.nan
        return y if self.limit is None else np.maximum(y, self.limit)

    def draw_series(self, p, rng):
        count = len(p["initial"])
        y, now = np.full((count, self.length), 0.5), np.zeros(count, dtype=int)
        for t in range(self.begin, self.length):
            law = p["initial"] if t == self.begin else self.matrix(p, t)[np.arange(count), now]
            before, now = now, (rng.random((count, 1)) > law.cumsum(axis=1)[:, :-1]).sum(axis=1)
            if t >= self.order:
                y[:, t] = self.law(p, y, t, before, now).rvs(random_state=rng)
        return self.record(y)

    def log_likelihood(self, p, y):
        shares, total = p["initial"], 0.0
        for t in range(self.order, self.length):
            pairs = shares[..., None] * (np.eye(self.m) if t == self.begin else self.matrix(p, t))
            for i, j in product(range(self.m), repeat=2) if not np.isnan(y[t]) else ():
                pairs[:, i, j] *= np.exp(self.log_density(self.law(p, y, t, i, j), y[t]))
            evidence = pairs.sum(axis=(1, 2)) + 1e-300
            shares, total = pairs.sum(axis=1) / evidence[:, None], total + np.log(evidence)
        return total

    def evidence(self, y, count=300_000):
        """Its log, and that log's standard error."""
        scores = self.log_likelihood(self.draw_prior(count, np.random.default_rng(1)), y)
        return logsumexp(scores) - np.log(count), softmax(scores).std() * count**0.5

    def blank(self):
        return gather(np.full(self.length, 0.5 + (self.limit or 0)), **self.given)

    def target(self, data, y):
        below = y <= (-np.inf if self.limit is None else self.limit)
        limits = np.where(below, y, np.nan) if below.any() else None
        recording = replace(data.recordings[0], values=np.where(below, np.nan, y), limits=limits)
        return prepare(self.model, replace(data, recordings=(recording,))).target(self.prior)

    def largest_drift(self, trials, sweeps=6):
        """The largest mean move of a parameter, its square or the fit, in standard errors."""

        def sweep(target, chain, before):
            rows = np.array([before, chain.run(1, sweeps)[0, :-1]])
            values = np.arcsinh(rows)
            return np.column_stack([values, values**2, np.arcsinh(chain.log_likelihood(rows))])

        return self._drift(trials, sweep)

    def largest_drift_of_jumps(self, trials, tries):
        """The same for a jump, which may also renumber the regimes. It proposes from about the
        prior, and is judged by the crudest filter."""
        fitted, rng = [], np.random.default_rng(1)

        def jump(target, chain, before):
            space = Coordinates(target)
            if not fitted:
                stack = target.scaling.to_engine(self.draw_prior(500, rng))
                if "cycles" in stack:  # a Cauchy law has no variance to fit
                    stack["cycles"] = stack["cycles"].clip(-1, 1)
                fitted.append(fit_component(space, target.to_rows(stack)))
            jumps = Jumps(chain, Mixture(space, fitted, np.ones(1)), 1, 1.0)
            jumps.jump(tries)
            rows = np.array([before, chain.parameters])
            values = np.arcsinh(space.traits(space.table(rows)))
            fit = np.arcsinh(chain.log_likelihood(rows))
            return np.column_stack([values.mean(axis=1), (values**2).mean(axis=1), fit])

        return self._drift(trials, jump)

    def drifts_of_jumps(self, trials, tries=8):
        """That drift, and its control: the drift of jumps that ignore their proposal's density."""
        sound = self.largest_drift_of_jumps(trials, tries)
        with patch.object(Mixture, "log_density", lambda self, rows: np.zeros(len(rows))):
            return sound, self.largest_drift_of_jumps(trials, tries)

    def _drift(self, trials, update):
        """`update` moves a chain, and gives statistics of it before and after."""
        rng = np.random.default_rng(0)
        p, data = self.draw_prior(trials, rng), self.blank()
        moves = []
        for k, y in enumerate(self.draw_series(p, rng)):
            if self.limit is not None and not (y > self.limit)[self.order :].any():
                continue  # a choice made on the data alone leaves each posterior as it is
            target = self.target(data, y)
            chain = target.new_chain(rng, lambda _: None, depth=6)
            chain.move_to(before := target.to_rows(target.scaling.to_engine(take(p, k))))
            moves.append(np.diff(update(target, chain, before), axis=0)[0])
        assert np.any(np.abs(moves) > 1e-6, axis=1).mean() > 0.1, "it hardly ever moves"
        drift = np.abs(np.mean(moves, axis=0) / (np.std(moves, axis=0) + 1e-9))
        return drift.max() * len(moves) ** 0.5


POSITIVE = stats.gamma(4, scale=0.8)
LAWS = {  # each parameter's prior; the law; and the parameters after an effect on the link
    "gaussian": ({"mean": stats.norm(1, 2), "sd": POSITIVE}, stats.norm, None),
    "logistic": ({"location": stats.norm(1, 2), "scale": POSITIVE}, stats.logistic, None),
    "lognormal": (
        {"meanlog": stats.norm(), "sdlog": stats.lognorm(0.4)},
        lambda mean, sd: stats.lognorm(sd, scale=np.exp(mean)),
        None,
    ),
    "exponential": ({"rate": POSITIVE}, lambda rate: stats.expon(0, 1 / rate), None),
    "gamma": (
        {"shape": POSITIVE, "rate": POSITIVE},
        lambda shape, rate: stats.gamma(shape, 0, 1 / rate),
        lambda effect, shape, rate: (shape, rate / np.exp(effect)),
    ),
    "beta": (dict.fromkeys("ab", stats.uniform(1, 5)), stats.beta, None),
    "poisson": ({"rate": POSITIVE}, stats.poisson, lambda effect, rate: (rate * np.exp(effect),)),
    "binomial": (
        {"probability": stats.beta(2, 2)},
        lambda chance: stats.binom(6, chance),
        lambda effect, chance: (1 / (1 + (1 / chance - 1) * np.exp(-effect)),),
    ),
    "negative_binomial": (
        {"mean": POSITIVE, "size": stats.lognorm(1, scale=3)},
        lambda mean, size: stats.nbinom(size, size / (size + mean)),
        lambda effect, mean, size: (mean * np.exp(effect), size),
    ),
    "zero_inflated_poisson": ({"rate": POSITIVE, "zero": stats.beta(2, 5)}, None, None),
}


class Inflated:
    dist = stats.poisson

    def __init__(self, rate, zero):
        self.rate, self.zero = rate, zero

    def logpmf(self, y):
        return np.log(self.zero * (y == 0) + (1 - self.zero) * stats.poisson.pmf(y, self.rate))

    def rvs(self, random_state):
        return random_state.poisson(self.rate) * (random_state.random(len(self.rate)) > self.zero)


@dataclass
class PlainFamily(Plain):
    """An HMM. Its covariate, if it has one, is the same series as its driver."""

    exog: bool = False

    def __post_init__(self):
        super().__post_init__()
        self.priors, self.kind, self.shifted = LAWS[self.model.family]
        self.prior = bm.HMMPrior(
            self.priors, STAY, MOVE, exog_precision=4, transition_exog_precision=1
        )
        self.given |= {"trials": 6 if self.model.family == "binomial" else None}
        self.given |= {"exog": self.z if self.exog else None}

    def draw_emission(self, count, rng):
        p = {name: law.rvs((count, self.m), rng) for name, law in self.priors.items()}
        p |= {"exog": rng.normal(0, 0.5, (count, self.m, 1))} if self.exog else {}
        switching = self.model.switching or p
        return {
            name: array if name in switching else array[:, [0] * self.m]
            for name, array in p.items()
        }

    def law(self, p, y, t, before, now):
        rows = np.arange(len(p["initial"]))
        arguments = [p[name][rows, now] for name in self.priors]
        arguments = (
            self.shifted(p["exog"][rows, now, 0] * self.z[t], *arguments)
            if self.exog
            else arguments
        )
        return (self.kind or Inflated)(*arguments)
