"""Any small model, written plainly for many parameter values at once.

It shares no code with the package. Its prior draws give the evidence by plain Monte Carlo, and
its series give a test of the sweep: from an exact joint draw, a sweep must leave the law unchanged.
"""

from dataclasses import dataclass, replace
from itertools import product

import numpy as np
from scipy import stats
from scipy.special import logsumexp, softmax

import bayes_msar as bm
from bayes_msar.model.prepare import prepare
from bayes_msar.parts.blocks import take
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
)


@dataclass
class Plain:
    """An MSAR of order 1 at most, with `block=1`."""

    model: object
    length: int = 12
    driven: bool = False
    gaps: tuple = ()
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

    def draw_emission(self, count, rng):
        def each(name, values):
            return values if name in self.model.switching else values[:, [0] * self.m]

        shape, period = (count, self.m), self.model.period
        seasonal = each("seasonal", rng.normal(0, 2**-0.5, (*shape, period)))
        ar = np.tanh(each("ar", rng.normal(0.3, 1, (*shape, self.order))) / 2)
        return {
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
        return stats.norm(
            self.centre(p, y, t, before, now), p["sigma"][np.arange(len(p["initial"])), now]
        )

    def log_density(self, law, value):
        return law.logpdf(value)

    def record(self, y):
        y[:, list(self.gaps)] = np.nan
        return y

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

    def target(self, data, y):
        recording = replace(data.recordings[0], values=y)
        return prepare(self.model, replace(data, recordings=(recording,))).target(self.prior)

    def largest_drift(self, trials, sweeps=6):
        """The largest mean move of a parameter, its square or the fit, in standard errors."""
        rng = np.random.default_rng(0)
        p, data = self.draw_prior(trials, rng), gather(np.ones(self.length), **self.given)
        moves = []
        for k, y in enumerate(self.draw_series(p, rng)):
            target = self.target(data, y)
            chain = target.new_chain(rng, lambda _: None, depth=6)
            chain.move_to(before := target.to_rows(target.scaling.to_engine(take(p, k))))
            rows = np.array([before, chain.run(1, sweeps)[0, :-1]])
            values, fit = np.arcsinh(rows), np.arcsinh(chain.log_likelihood(rows))
            moves.append(np.diff(np.column_stack([values, values**2, fit]), axis=0)[0])
        return np.abs(np.mean(moves, axis=0) / (np.std(moves, axis=0) + 1e-9)).max() * trials**0.5
