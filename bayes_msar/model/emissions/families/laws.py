"""The emission families of a hidden Markov model.

Parameters come last in each method, in the order of `parameters`, and broadcast against `y`.
`n` is the number of trials, which only the binomial reads.
"""

from abc import ABC, abstractmethod
from collections.abc import Callable, Mapping
from dataclasses import replace
from types import MappingProxyType
from typing import NamedTuple

import numpy as np
import scipy
from scipy import special

from bayes_msar.model.emissions.families.stirling import negative_binomial
from bayes_msar.model.parts.declarations import POSITIVE, PROBABILITY, RATE, REAL, Support
from bayes_msar.model.parts.distributions import Law
from bayes_msar.numerics.compiled import Flags, Floats
from bayes_msar.numerics.compiled.linalg import HALF_LOG_TWO_PI
from bayes_msar.series.scales import location_and_spread

SIZE = replace(
    POSITIVE, on_boundary=lambda size: size > 1e4, unbounded="the counts are as good as Poisson"
)


_KNEE = 0.04
# A lag's coefficient is nearly normal as it is, so its free coordinate is a log only close to zero.
LAG = replace(
    RATE,
    to_free=lambda ar: ar + _KNEE * np.log(-np.expm1(-ar / _KNEE)),
    from_free=lambda free: _KNEE * np.logaddexp(0, free / _KNEE),
    log_slope=lambda ar: np.log(-np.expm1(-ar / _KNEE)),
)
_STIRLING = 2000  # the size from which its series serves


class _Frozen:
    """A SciPy distribution at given parameters. SciPy's own freezing rewrites its docstrings,
    which costs a sweep many times its arithmetic."""

    def __init__(self, law: Law, *parameters: np.ndarray, **scale: Floats) -> None:
        self._law, self._parameters, self._scale = law, parameters, scale

    def __getattr__(self, name: str) -> Callable[..., Floats]:
        if name.startswith("_"):
            raise AttributeError(name)
        return lambda *at: getattr(self._law, name)(*at, *self._parameters, **self._scale)


class Family(ABC):
    parameters: Mapping[str, Support]
    support = "finite"
    link = "log"  # of the mean, as `shifted` has it
    discrete = False
    has_trials = False
    has_tails = True  # in closed form
    exact = True  # `estimate` is the maximum, and not only a start for it

    def allows(self, y: Floats, n: Floats) -> Flags:
        return np.isfinite(y)

    def working(self, y: Floats) -> Floats:
        """The values on a scale where each regime is roughly symmetric."""
        return y

    def width(self, *parameters: Floats) -> Floats:
        """The spread on the working scale, which falls to zero when a regime collapses."""
        return np.full_like(parameters[0], np.inf)

    def shifted(self, effect: Floats, *parameters: Floats) -> tuple[Floats, ...]:
        """The parameters once covariates add `effect` to the link of the mean.

        Unless a family says otherwise, that is the first parameter, or its log if it is positive.
        """
        first, *rest = parameters
        located = next(iter(self.parameters.values())) is REAL
        return (first + effect if located else first * np.exp(effect), *rest)

    def usual_prior(self, name: str, estimate: float, y: Floats) -> Law:
        """A wide law for a parameter, around its `estimate` from a single regime."""
        kind, stats = self.parameters[name], scipy.stats
        if kind is REAL:
            center, spread = location_and_spread(self.working(y))
            return stats.norm(center, 2 * spread)
        if kind is RATE:
            return stats.gamma(1, scale=1.5 * max(estimate, 0.1))
        if kind is PROBABILITY:
            return stats.beta(1, 1)
        return stats.lognorm(1.75, scale=5 if kind is SIZE else estimate)

    @abstractmethod
    def log_density(self, y: Floats, n: Floats, *parameters: Floats) -> Floats: ...

    @abstractmethod
    def estimate(self, y: Floats, n: Floats, share: Floats, floor: float) -> tuple[float, ...]:
        """Maximum likelihood under weights that sum to 1, with a width of at least `floor`."""

    @abstractmethod
    def law(self, n: Floats, *parameters: Floats) -> Law:
        """The SciPy distribution."""

    @abstractmethod
    def draw(self, rng: np.random.Generator, n: Floats, *parameters: Floats) -> Floats: ...


class Gaussian(Family):
    link = "identity"
    parameters = MappingProxyType({"mean": REAL, "sd": POSITIVE})

    def width(self, *parameters: Floats) -> Floats:
        return parameters[1]

    def log_density(self, y: Floats, n: Floats, *parameters: Floats) -> Floats:
        mean, sd = parameters
        out = y - mean
        out *= out
        out *= -0.5 / sd**2
        out -= np.log(sd) + HALF_LOG_TWO_PI
        return out

    def estimate(self, y: Floats, n: Floats, share: Floats, floor: float) -> tuple[float, ...]:
        mean = float(share @ y)
        return mean, max(float(share @ (y - mean) ** 2) ** 0.5, floor)

    def law(self, n: Floats, *parameters: Floats) -> Law:
        return _Frozen(scipy.stats.norm, *parameters)

    def draw(self, rng: np.random.Generator, n: Floats, *parameters: Floats) -> Floats:
        return rng.normal(parameters[0], parameters[1])


class LogNormal(Gaussian):
    link = "log"
    parameters = MappingProxyType({"meanlog": REAL, "sdlog": POSITIVE})
    support = "above 0"

    def allows(self, y: Floats, n: Floats) -> Flags:
        return y > 0

    def working(self, y: Floats) -> Floats:
        return np.log(y)

    def log_density(self, y: Floats, n: Floats, *parameters: Floats) -> Floats:
        return super().log_density(np.log(y), n, *parameters) - np.log(y)

    def estimate(self, y: Floats, n: Floats, share: Floats, floor: float) -> tuple[float, ...]:
        return super().estimate(np.log(y), n, share, floor)

    def law(self, n: Floats, *parameters: Floats) -> Law:
        return _Frozen(scipy.stats.lognorm, parameters[1], scale=np.exp(parameters[0]))

    def draw(self, rng: np.random.Generator, n: Floats, *parameters: Floats) -> Floats:
        return rng.lognormal(parameters[0], parameters[1])


class Logistic(Family):
    link = "identity"
    parameters = MappingProxyType({"location": REAL, "scale": POSITIVE})

    def width(self, *parameters: Floats) -> Floats:
        return parameters[1]

    def log_density(self, y: Floats, n: Floats, *parameters: Floats) -> Floats:
        location, scale = parameters
        z = np.abs(y - location) / scale
        return -z - 2 * np.log1p(np.exp(-z)) - np.log(scale)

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
        return _Frozen(scipy.stats.logistic, *parameters)

    def draw(self, rng: np.random.Generator, n: Floats, *parameters: Floats) -> Floats:
        return rng.logistic(parameters[0], parameters[1])


class Exponential(Family):
    parameters = MappingProxyType({"rate": POSITIVE})
    support = "0 or more"

    def allows(self, y: Floats, n: Floats) -> Flags:
        return y >= 0

    def working(self, y: Floats) -> Floats:
        return np.cbrt(y)

    def width(self, *parameters: Floats) -> Floats:
        return np.cbrt(1 / parameters[0])

    def shifted(self, effect: Floats, *parameters: Floats) -> tuple[Floats, ...]:
        return (parameters[0] * np.exp(-effect),)

    def log_density(self, y: Floats, n: Floats, *parameters: Floats) -> Floats:
        return np.log(parameters[0]) - parameters[0] * y

    def estimate(self, y: Floats, n: Floats, share: Floats, floor: float) -> tuple[float, ...]:
        return (1 / max(float(share @ y), floor**3),)

    def law(self, n: Floats, *parameters: Floats) -> Law:
        return _Frozen(scipy.stats.expon, scale=1 / parameters[0])

    def draw(self, rng: np.random.Generator, n: Floats, *parameters: Floats) -> Floats:
        return rng.exponential(1 / parameters[0])


class Gamma(Family):
    parameters = MappingProxyType({"shape": POSITIVE, "rate": POSITIVE})
    support = "above 0"

    def allows(self, y: Floats, n: Floats) -> Flags:
        return y > 0

    def working(self, y: Floats) -> Floats:
        return np.log(y)

    def width(self, *parameters: Floats) -> Floats:
        return parameters[0] ** -0.5

    def shifted(self, effect: Floats, *parameters: Floats) -> tuple[Floats, ...]:
        return parameters[0], parameters[1] * np.exp(-effect)

    def log_density(self, y: Floats, n: Floats, *parameters: Floats) -> Floats:
        shape, rate = parameters
        return shape * np.log(rate) - special.gammaln(shape) + (shape - 1) * np.log(y) - rate * y

    def estimate(self, y: Floats, n: Floats, share: Floats, floor: float) -> tuple[float, ...]:
        mean = float(share @ y)
        gap = max(-float(share @ np.log(y / mean)), floor**2 / 2)
        shape = (3 - gap + np.sqrt((gap - 3) ** 2 + 24 * gap)) / (12 * gap)
        for _ in range(4 if shape < 1e4 else 0):  # Newton on 1 / shape; the guess is within 2%
            miss = np.log(shape) - special.digamma(shape) - gap
            shape = 1 / (1 / shape + miss / (shape - shape**2 * special.zeta(2, shape)))
        return shape, shape / mean

    def law(self, n: Floats, *parameters: Floats) -> Law:
        return _Frozen(scipy.stats.gamma, parameters[0], scale=1 / parameters[1])

    def draw(self, rng: np.random.Generator, n: Floats, *parameters: Floats) -> Floats:
        return np.maximum(rng.gamma(parameters[0], 1 / parameters[1]), 1e-300)


class Beta(Family):
    link = "logit"
    parameters = MappingProxyType({"a": POSITIVE, "b": POSITIVE})
    support = "strictly between 0 and 1"

    def allows(self, y: Floats, n: Floats) -> Flags:
        return (y > 0) & (y < 1)

    def working(self, y: Floats) -> Floats:
        return special.logit(y)

    def width(self, *parameters: Floats) -> Floats:
        return np.sqrt(1 / parameters[0] + 1 / parameters[1])

    def shifted(self, effect: Floats, *parameters: Floats) -> tuple[Floats, ...]:
        a, b = parameters
        odds = np.log(a / b) + effect
        return (a + b) * special.expit(odds), (a + b) * special.expit(-odds)

    def log_density(self, y: Floats, n: Floats, *parameters: Floats) -> Floats:
        a, b = parameters
        return (a - 1) * np.log(y) + (b - 1) * np.log1p(-y) - special.betaln(a, b)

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
        return _Frozen(scipy.stats.beta, *parameters)

    def draw(self, rng: np.random.Generator, n: Floats, *parameters: Floats) -> Floats:
        return np.clip(rng.beta(parameters[0], parameters[1]), 1e-300, 1 - 1e-16)


class Poisson(Family):
    parameters = MappingProxyType({"rate": RATE})
    support = "whole numbers, 0 or more"
    discrete = True

    def allows(self, y: Floats, n: Floats) -> Flags:
        return (y >= 0) & (y == np.round(y))

    def log_density(self, y: Floats, n: Floats, *parameters: Floats) -> Floats:
        return special.xlogy(y, parameters[0]) - parameters[0] - special.gammaln(y + 1)

    def slopes(self, y: Floats, *parameters: Floats) -> tuple[Floats, ...]:
        """Of the log density, in each parameter."""
        return (y / (parameters[0] + 1e-300) - 1,)

    def rate_information(self, *parameters: Floats) -> Floats | None:
        """Fisher's, if the rate is orthogonal to the other parameters."""
        return 1 / (parameters[0] + 1e-100)

    def estimate(self, y: Floats, n: Floats, share: Floats, floor: float) -> tuple[float, ...]:
        return (max(float(share @ y), 1e-12),)

    def law(self, n: Floats, *parameters: Floats) -> Law:
        return _Frozen(scipy.stats.poisson, *parameters)

    def draw(self, rng: np.random.Generator, n: Floats, *parameters: Floats) -> Floats:
        return np.asarray(rng.poisson(parameters[0]), dtype=float)


class Binomial(Family):
    link = "logit"
    parameters = MappingProxyType({"probability": PROBABILITY})
    support = "whole numbers from 0 to the number of trials"
    discrete = has_trials = True

    def allows(self, y: Floats, n: Floats) -> Flags:
        return (y >= 0) & (y <= n) & (y == np.round(y))

    def shifted(self, effect: Floats, *parameters: Floats) -> tuple[Floats, ...]:
        return (special.expit(special.logit(parameters[0]) + effect),)

    def log_density(self, y: Floats, n: Floats, *parameters: Floats) -> Floats:
        ways = -np.log1p(n) - special.betaln(y + 1, n - y + 1)
        return ways + special.xlogy(y, parameters[0]) + special.xlog1py(n - y, -parameters[0])

    def estimate(self, y: Floats, n: Floats, share: Floats, floor: float) -> tuple[float, ...]:
        return (min(max(float(share @ y) / max(float(share @ n), 1e-300), 1e-12), 1 - 1e-12),)

    def law(self, n: Floats, *parameters: Floats) -> Law:
        return _Frozen(scipy.stats.binom, np.asarray(n, dtype=np.int64), *parameters)

    def draw(self, rng: np.random.Generator, n: Floats, *parameters: Floats) -> Floats:
        return np.asarray(rng.binomial(np.asarray(n, dtype=np.int64), parameters[0]), dtype=float)


class NegativeBinomial(Poisson):
    """The variance is mean + mean^2 / size."""

    parameters = MappingProxyType({"mean": RATE, "size": SIZE})
    exact = False

    def log_density(self, y: Floats, n: Floats, *parameters: Floats) -> Floats:
        return negative_binomial(y, *parameters)

    def slopes(self, y: Floats, *parameters: Floats) -> tuple[Floats, ...]:
        mean, size = parameters
        rise = special.digamma(y + size) - special.digamma(size)
        if size.max() >= _STIRLING:  # the digammas would cancel
            both = size * (y + size)
            far = np.log1p(y / size) + y / (2 * both) + y * (y + 2 * size) / (12 * both**2)
            rise = np.where(size < _STIRLING, rise, far)
        by_size = rise - np.log1p(mean / size) + (mean - y) / (mean + size)
        return y / (mean + 1e-300) - (y + size) / (mean + size), by_size

    def rate_information(self, *parameters: Floats) -> Floats | None:
        mean, size = parameters
        return 1 / (mean + mean**2 / size + 1e-100)

    def estimate(self, y: Floats, n: Floats, share: Floats, floor: float) -> tuple[float, ...]:
        mean = max(float(share @ y), 1e-6)
        return mean, min(mean**2 / max(float(share @ (y - mean) ** 2) - mean, 1e-12), 20 + 5 * mean)

    def law(self, n: Floats, *parameters: Floats) -> Law:
        return _Frozen(
            scipy.stats.nbinom, parameters[1], parameters[1] / (parameters[0] + parameters[1])
        )

    def draw(self, rng: np.random.Generator, n: Floats, *parameters: Floats) -> Floats:
        return super().draw(rng, n, rng.gamma(parameters[1], parameters[0] / parameters[1]))


class _Inflated(NamedTuple):
    """As much of a frozen SciPy distribution as we use."""

    rate: Floats
    zero: Floats

    def mean(self) -> Floats:
        return self.rate * (1 - self.zero)

    def std(self) -> Floats:
        return np.sqrt(self.mean() * (1 + self.rate * self.zero))

    def logsf(self, y: Floats) -> Floats:
        return np.where(y < 0, 0.0, np.log1p(-self.zero) + scipy.stats.poisson.logsf(y, self.rate))

    def logcdf(self, y: Floats) -> Floats:
        with np.errstate(divide="ignore"):
            return np.log(
                self.zero * (y >= 0) + (1 - self.zero) * scipy.stats.poisson.cdf(y, self.rate)
            )

    def ppf(self, q: Floats) -> Floats:
        return np.maximum(
            scipy.stats.poisson.ppf(np.maximum(q - self.zero, 0) / (1 - self.zero), self.rate), 0
        )


class ZeroInflatedPoisson(Poisson):
    """Zero with the chance `zero`, and otherwise Poisson."""

    parameters = MappingProxyType({"rate": RATE, "zero": PROBABILITY})
    exact = False

    def log_density(self, y: Floats, n: Floats, *parameters: Floats) -> Floats:
        rate, zero = parameters
        with np.errstate(divide="ignore"):
            counted = np.log1p(-zero) + super().log_density(y, n, rate)
            return np.where(y == 0, np.logaddexp(np.log(zero), counted), counted)

    def slopes(self, y: Floats, *parameters: Floats) -> tuple[Floats, ...]:
        rate, zero = parameters
        counted = (1 - zero) * np.exp(-rate)
        none = zero + counted + 1e-300
        by_rate = np.where(y == 0, -counted / none, *super().slopes(y, rate))
        return by_rate, np.where(y == 0, -np.expm1(-rate) / none, -1 / (1 - zero))

    def rate_information(self, *parameters: Floats) -> Floats | None:
        return None

    def estimate(self, y: Floats, n: Floats, share: Floats, floor: float) -> tuple[float, ...]:
        mean = max(float(share @ y), 1e-6)
        zero = float(np.clip(1 - mean / max(float(share @ y**2) / mean - 1, mean), 0.03, 0.95))
        return mean / (1 - zero), zero

    def law(self, n: Floats, *parameters: Floats) -> Law:
        return _Inflated(*parameters)

    def draw(self, rng: np.random.Generator, n: Floats, *parameters: Floats) -> Floats:
        rate, zero = np.broadcast_arrays(*parameters)
        return super().draw(rng, n, rate * (rng.random(rate.shape) >= zero))


FAMILIES: dict[str, Family] = {
    **{family.__name__.lower(): family() for family in (Gaussian, Poisson, Exponential, Binomial)},
    **{family.__name__.lower(): family() for family in (Gamma, Beta, LogNormal, Logistic)},
    "negative_binomial": NegativeBinomial(),
    "zero_inflated_poisson": ZeroInflatedPoisson(),
}
