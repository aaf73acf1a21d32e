"""The law of one count given its lags, as compiled code has it."""

import math
from typing import NamedTuple

import numpy as np

from bayes_msar.model.emissions.families.laws import Family
from bayes_msar.model.emissions.families.predictors import Predictors
from bayes_msar.model.parts.declarations import Values
from bayes_msar.numerics.compiled import Flags, Floats, inlined, kernel

LARGEST = 1e12  # rate, so that sums of counts stay exact and a regime that grows stays finite


class Counts(NamedTuple):
    values: Floats
    observed: Flags
    first: Flags  # the step starts a recording


class Rates(NamedTuple):
    """Each has a row a regime; for many draws, those of one after another's."""

    endemic: Floats  # a column a step, as has the next
    factor: Floats  # of the lags
    ar: Floats
    size: Floats  # infinite, unless the counts are negative binomial
    zero: Floats


def rates_of(family: Family, values: Values, at: Predictors) -> Rates:
    ar, steps = values["ar"], at.known.shape[1]
    by_step = (at.without_lags(family, values)[0], at.lag_factor(values))
    endemic, factor = (
        np.array(np.broadcast_to(part, (*ar.shape[:-1], steps)), order="C").reshape(-1, steps)
        for part in by_step
    )
    size, zero = (
        np.ravel(values.get(name, usual) + 0 * ar[..., 0])
        for name, usual in (("size", np.inf), ("zero", 0.0))
    )
    return Rates(endemic, factor, np.array(ar, order="C").reshape(-1, ar.shape[-1]), size, zero)


@inlined
def rate_at(rates: Rates, i: int, t: int, lags: Floats, ceiling: float) -> float:
    """What the lags add is held under the `ceiling`."""
    total = 0.0
    for k in range(rates.ar.shape[1]):
        total += rates.ar[i, k] * lags[k]
    return min(rates.endemic[i, t] + min(rates.factor[i, t] * total, ceiling), LARGEST)


@inlined
def push(value: float, lags: Floats) -> None:
    for k in range(len(lags) - 1, -1, -1):
        lags[k] = lags[k - 1] if k else value


@kernel
def log_chance(y: float, rate: float, size: float, zero: float) -> float:
    """Of the count y, times y!."""
    out = y * math.log(rate) if y else 0.0
    if size > 1e9:
        out -= rate
    else:
        out -= (y + size) * math.log1p(rate / size)
        if y and size < 2000.0:
            out += math.lgamma(y + size) - math.lgamma(size) - y * math.log(size)
        elif y:
            out += (y + size - 0.5) * math.log1p(y / size) - y - y / (12.0 * size * (y + size))
    if not zero:
        return out
    return out + math.log1p(-zero) if y else math.log(zero + (1.0 - zero) * math.exp(out))


@kernel
def _draw_poisson(rate: float, rng: np.random.Generator) -> float:
    """By waiting times, or by Hoermann's (1993) transformed rejection. Numba's own allocates."""
    if not rate >= 10.0:
        count, waited = 0.0, rng.standard_exponential()
        while waited < rate:
            count, waited = count + 1.0, waited + rng.standard_exponential()
        return count
    b = 0.931 + 2.53 * math.sqrt(rate)
    a, scale = 0.02483 * b - 0.059, 1.1239 + 1.1328 / (b - 3.4)
    while True:
        u, v = rng.random() - 0.5, rng.random()
        edge = 0.5 - abs(u)
        count = np.floor((2.0 * a / edge + b) * u + rate + 0.43)
        if edge >= 0.07 and v <= 0.9277 - 3.6224 / (b - 2.0):
            return count
        height = math.log(v * scale / (a / edge**2 + b))
        if count >= 0.0 and height <= count * math.log(rate) - rate - math.lgamma(count + 1.0):
            return count


@kernel
def draw_count(rate: float, size: float, zero: float, rng: np.random.Generator) -> float:
    if zero and rng.random() < zero:
        return 0.0
    mixed = rate if size > 1e9 else rate * rng.standard_gamma(size) / size
    return _draw_poisson(min(mixed, LARGEST), rng)
