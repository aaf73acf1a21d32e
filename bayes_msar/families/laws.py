"""The emission families of a hidden Markov model.

Parameters come last in each method, in the order of `parameters`, and broadcast against `y`.
`n` is the number of trials, which only the binomial reads.
"""

from abc import ABC, abstractmethod
from typing import Any, ClassVar

import numpy as np
import scipy
from scipy import special

from bayes_msar.compiled import Flags, Floats
from bayes_msar.compiled.linalg import HALF_LOG_TWO_PI
from bayes_msar.parts.blocks import POSITIVE, PROBABILITY, RATE, REAL, Support

Law = Any  # a frozen SciPy distribution, which has no public type


class Family(ABC):
    parameters: ClassVar[dict[str, Support]]
    support = "finite"
    discrete = False
    has_trials = False

    def allows(self, y: Floats, n: Floats) -> Flags:
        return np.isfinite(y)

    def working(self, y: Floats) -> Floats:
        """The values on a scale where each regime is roughly symmetric."""
        return y

    def width(self, *parameters: Floats) -> Floats:
        """The spread on the working scale, which falls to zero when a regime collapses."""
        return np.full_like(parameters[0], np.inf)

    @abstractmethod
    def log_density(self, y: Floats, n: Floats, *parameters: Floats) -> Floats: ...

    @abstractmethod
    def score(self, y: Floats, n: Floats, *parameters: Floats) -> tuple[Floats, ...]:
        """The log density's derivative by each parameter."""

    @abstractmethod
    def estimate(self, y: Floats, n: Floats, share: Floats, floor: float) -> tuple[float, ...]:
        """Maximum likelihood under weights that sum to 1, with a width of at least `floor`."""

    @abstractmethod
    def law(self, n: Floats, *parameters: Floats) -> Law:
        """The SciPy distribution."""

    @abstractmethod
    def draw(self, rng: np.random.Generator, n: Floats, *parameters: Floats) -> Floats: ...


class Gaussian(Family):
    parameters: ClassVar = {"mean": REAL, "sd": POSITIVE}

    def width(self, *parameters: Floats) -> Floats:
        return parameters[1]

    def log_density(self, y: Floats, n: Floats, *parameters: Floats) -> Floats:
        mean, sd = parameters
        out = y - mean
        out *= out
        out *= -0.5 / sd**2
        out -= np.log(sd) + HALF_LOG_TWO_PI
        return out

    def score(self, y: Floats, n: Floats, *parameters: Floats) -> tuple[Floats, ...]:
        mean, sd = parameters
        z = (y - mean) / sd
        return z / sd, (z * z - 1) / sd

    def estimate(self, y: Floats, n: Floats, share: Floats, floor: float) -> tuple[float, ...]:
        mean = float(share @ y)
        return mean, max(float(share @ (y - mean) ** 2) ** 0.5, floor)

    def law(self, n: Floats, *parameters: Floats) -> Law:
        return scipy.stats.norm(*parameters)

    def draw(self, rng: np.random.Generator, n: Floats, *parameters: Floats) -> Floats:
        return rng.normal(parameters[0], parameters[1])


class LogNormal(Gaussian):
    parameters: ClassVar = {"meanlog": REAL, "sdlog": POSITIVE}
    support = "above 0"

    def allows(self, y: Floats, n: Floats) -> Flags:
        return y > 0

    def working(self, y: Floats) -> Floats:
        return np.log(y)

    def log_density(self, y: Floats, n: Floats, *parameters: Floats) -> Floats:
        return super().log_density(np.log(y), n, *parameters) - np.log(y)

    def score(self, y: Floats, n: Floats, *parameters: Floats) -> tuple[Floats, ...]:
        return super().score(np.log(y), n, *parameters)

    def estimate(self, y: Floats, n: Floats, share: Floats, floor: float) -> tuple[float, ...]:
        return super().estimate(np.log(y), n, share, floor)

    def law(self, n: Floats, *parameters: Floats) -> Law:
        return scipy.stats.lognorm(parameters[1], scale=np.exp(parameters[0]))

    def draw(self, rng: np.random.Generator, n: Floats, *parameters: Floats) -> Floats:
        return rng.lognormal(parameters[0], parameters[1])


class Logistic(Family):
    parameters: ClassVar = {"location": REAL, "scale": POSITIVE}

    def width(self, *parameters: Floats) -> Floats:
        return parameters[1]

    def log_density(self, y: Floats, n: Floats, *parameters: Floats) -> Floats:
        location, scale = parameters
        z = np.abs(y - location) / scale
        return -z - 2 * np.log1p(np.exp(-z)) - np.log(scale)

    def score(self, y: Floats, n: Floats, *parameters: Floats) -> tuple[Floats, ...]:
        location, scale = parameters
        z = (y - location) / scale
        pull = np.tanh(z / 2)
        return pull / scale, (z * pull - 1) / scale

    def estimate(self, y: Floats, n: Floats, share: Floats, floor: float) -> tuple[float, ...]:
        location = float(share @ y)
        scale = max(float(share @ np.abs(y - location)) / 1.4, floor)
        # The logistic is a scale mixture of normals, so reweighting can only climb.
        for _ in range(200):
            z = np.maximum(np.abs(y - location) / scale, 1e-8)
            weight = share * np.tanh(z / 2) / z
            before = location, scale
            location = float(weight @ y / weight.sum())
            scale = max(float(weight @ (y - location) ** 2) ** 0.5, floor)
            if abs(location - before[0]) + abs(scale - before[1]) < 1e-6 * scale:
                break
        return location, scale

    def law(self, n: Floats, *parameters: Floats) -> Law:
        return scipy.stats.logistic(*parameters)

    def draw(self, rng: np.random.Generator, n: Floats, *parameters: Floats) -> Floats:
        return rng.logistic(parameters[0], parameters[1])


class Exponential(Family):
    parameters: ClassVar = {"rate": POSITIVE}
    support = "0 or more"

    def allows(self, y: Floats, n: Floats) -> Flags:
        return y >= 0

    def working(self, y: Floats) -> Floats:
        return np.cbrt(y)

    def width(self, *parameters: Floats) -> Floats:
        return np.cbrt(1 / parameters[0])

    def log_density(self, y: Floats, n: Floats, *parameters: Floats) -> Floats:
        return np.log(parameters[0]) - parameters[0] * y

    def score(self, y: Floats, n: Floats, *parameters: Floats) -> tuple[Floats, ...]:
        return (1 / parameters[0] - y,)

    def estimate(self, y: Floats, n: Floats, share: Floats, floor: float) -> tuple[float, ...]:
        return (1 / max(float(share @ y), floor**3),)

    def law(self, n: Floats, *parameters: Floats) -> Law:
        return scipy.stats.expon(scale=1 / parameters[0])

    def draw(self, rng: np.random.Generator, n: Floats, *parameters: Floats) -> Floats:
        return rng.exponential(1 / parameters[0])


class Gamma(Family):
    parameters: ClassVar = {"shape": POSITIVE, "rate": POSITIVE}
    support = "above 0"

    def allows(self, y: Floats, n: Floats) -> Flags:
        return y > 0

    def working(self, y: Floats) -> Floats:
        return np.log(y)

    def width(self, *parameters: Floats) -> Floats:
        return parameters[0] ** -0.5

    def log_density(self, y: Floats, n: Floats, *parameters: Floats) -> Floats:
        shape, rate = parameters
        return shape * np.log(rate) - special.gammaln(shape) + (shape - 1) * np.log(y) - rate * y

    def score(self, y: Floats, n: Floats, *parameters: Floats) -> tuple[Floats, ...]:
        shape, rate = parameters
        return np.log(rate) - special.digamma(shape) + np.log(y), shape / rate - y

    def estimate(self, y: Floats, n: Floats, share: Floats, floor: float) -> tuple[float, ...]:
        mean = float(share @ y)
        gap = max(-float(share @ np.log(y / mean)), floor**2 / 2)
        shape = (3 - gap + np.sqrt((gap - 3) ** 2 + 24 * gap)) / (12 * gap)
        for _ in range(4 if shape < 1e4 else 0):  # Newton on 1 / shape; the guess is within 2%
            miss = np.log(shape) - special.digamma(shape) - gap
            shape = 1 / (1 / shape + miss / (shape - shape**2 * special.zeta(2, shape)))
        return shape, shape / mean

    def law(self, n: Floats, *parameters: Floats) -> Law:
        return scipy.stats.gamma(parameters[0], scale=1 / parameters[1])

    def draw(self, rng: np.random.Generator, n: Floats, *parameters: Floats) -> Floats:
        return np.maximum(rng.gamma(parameters[0], 1 / parameters[1]), 1e-300)


class Beta(Family):
    parameters: ClassVar = {"a": POSITIVE, "b": POSITIVE}
    support = "strictly between 0 and 1"

    def allows(self, y: Floats, n: Floats) -> Flags:
        return (y > 0) & (y < 1)

    def working(self, y: Floats) -> Floats:
        return special.logit(y)

    def width(self, *parameters: Floats) -> Floats:
        return np.sqrt(1 / parameters[0] + 1 / parameters[1])

    def log_density(self, y: Floats, n: Floats, *parameters: Floats) -> Floats:
        a, b = parameters
        return (a - 1) * np.log(y) + (b - 1) * np.log1p(-y) - special.betaln(a, b)

    def score(self, y: Floats, n: Floats, *parameters: Floats) -> tuple[Floats, ...]:
        a, b = parameters
        both = special.digamma(a + b)
        return both - special.digamma(a) + np.log(y), both - special.digamma(b) + np.log1p(-y)

    def estimate(self, y: Floats, n: Floats, share: Floats, floor: float) -> tuple[float, ...]:
        mean = float(share @ y)
        balance, most = np.array([mean, 1 - mean]), 1 / (mean * (1 - mean) * floor**2)
        size = mean * (1 - mean) / max(float(share @ (y - mean) ** 2), 1e-300) - 1
        if size >= most:
            return tuple(balance * most)
        pair, logs = balance * max(size, 0.01), np.array([share @ np.log(y), share @ np.log1p(-y)])
        for _ in range(100):
            slope = special.digamma(pair.sum()) - special.digamma(pair) + logs
            curve = np.diag(special.zeta(2, pair)) - special.zeta(2, pair.sum())
            step = np.linalg.lstsq(curve, slope)[0]
            pair = pair + step / max(1.0, 2 * (-step / pair).max())  # never past half way to 0
            if np.abs(step / pair).max() < 1e-8:
                break
        return tuple(pair)

    def law(self, n: Floats, *parameters: Floats) -> Law:
        return scipy.stats.beta(*parameters)

    def draw(self, rng: np.random.Generator, n: Floats, *parameters: Floats) -> Floats:
        return np.clip(rng.beta(parameters[0], parameters[1]), 1e-300, 1 - 1e-16)


class Poisson(Family):
    parameters: ClassVar = {"rate": RATE}
    support = "whole numbers, 0 or more"
    discrete = True

    def allows(self, y: Floats, n: Floats) -> Flags:
        return (y >= 0) & (y == np.round(y))

    def log_density(self, y: Floats, n: Floats, *parameters: Floats) -> Floats:
        return special.xlogy(y, parameters[0]) - parameters[0] - special.gammaln(y + 1)

    def score(self, y: Floats, n: Floats, *parameters: Floats) -> tuple[Floats, ...]:
        return (y / parameters[0] - 1,)

    def estimate(self, y: Floats, n: Floats, share: Floats, floor: float) -> tuple[float, ...]:
        return (max(float(share @ y), 1e-12),)

    def law(self, n: Floats, *parameters: Floats) -> Law:
        return scipy.stats.poisson(*parameters)

    def draw(self, rng: np.random.Generator, n: Floats, *parameters: Floats) -> Floats:
        return np.asarray(rng.poisson(parameters[0]), dtype=float)


class Binomial(Family):
    parameters: ClassVar = {"probability": PROBABILITY}
    support = "whole numbers from 0 to the number of trials"
    discrete = has_trials = True

    def allows(self, y: Floats, n: Floats) -> Flags:
        return (y >= 0) & (y <= n) & (y == np.round(y))

    def log_density(self, y: Floats, n: Floats, *parameters: Floats) -> Floats:
        ways = -np.log1p(n) - special.betaln(y + 1, n - y + 1)
        return ways + special.xlogy(y, parameters[0]) + special.xlog1py(n - y, -parameters[0])

    def score(self, y: Floats, n: Floats, *parameters: Floats) -> tuple[Floats, ...]:
        return (y / parameters[0] - (n - y) / (1 - parameters[0]),)

    def estimate(self, y: Floats, n: Floats, share: Floats, floor: float) -> tuple[float, ...]:
        return (min(max(float(share @ y) / max(float(share @ n), 1e-300), 1e-12), 1 - 1e-12),)

    def law(self, n: Floats, *parameters: Floats) -> Law:
        return scipy.stats.binom(np.asarray(n, dtype=np.int64), *parameters)

    def draw(self, rng: np.random.Generator, n: Floats, *parameters: Floats) -> Floats:
        return np.asarray(rng.binomial(np.asarray(n, dtype=np.int64), parameters[0]), dtype=float)


FAMILIES: dict[str, Family] = {
    family.__name__.lower(): family()
    for family in (Gaussian, Poisson, Exponential, Binomial, Gamma, Beta, LogNormal, Logistic)
}
