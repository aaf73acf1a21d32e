"""Steps whose information is not Gaussian: a value under a limit, or t noise after a missing lag.

Each is a factor on the newest error. The state then takes the exact mean and covariance of the
product, which is assumed-density filtering. A factor is summed up by Z, its integral against the
state, and by Z's derivatives in the newest error's mean, over Z. The heat equation gives those in
a variance, so the reverse pass is exact too.
"""

import math
from typing import NamedTuple

import numpy as np
from scipy.special import betaln, digamma

from bayes_msar.numerics.compiled import Floats, kernel
from bayes_msar.numerics.compiled.linalg import HALF_LOG_TWO_PI, clear

_NODES = np.linspace(-3.6, 2.0, 32)


class Mixing(NamedTuple):
    """Each regime's t noise as a mixture of normals."""

    log_weight: Floats  # (regimes, nodes)
    variance: Floats
    slope: Floats  # of the log weight, in the degrees of freedom
    unseen: Floats  # (regimes,): the variance of the one normal that stands in at a missing value
    ratios: Floats  # (3, 5): Z's derivatives; weighted by the variance; weighted by the slope
    pulls: Floats  # (3, regimes): the gradient in log variance, in df, and in `unseen`


def inflation(df: Floats) -> Floats:
    """Between the normal with a t's information, right for short gaps, and that of its variance."""
    return 1 + 2 / df + 2 / df**2


def make_mixing(df: Floats, precision: Floats) -> Mixing:
    half = df[:, None] / 2
    logs = np.sinh(_NODES) / np.sqrt(half)  # of the precision's multiplier
    slope = (logs - np.expm1(logs)) / 2
    log_weight = 2 * half * slope + np.log(np.cosh(_NODES))
    log_weight -= np.logaddexp.reduce(log_weight, axis=1, keepdims=True)
    slope -= (slope * np.exp(log_weight)).sum(axis=1, keepdims=True)
    variance, unseen = np.exp(-logs) / precision[:, None], inflation(df) / precision
    return Mixing(log_weight, variance, slope, unseen, np.zeros((3, 5)), np.zeros((3, len(df))))


def t_peak(df: Floats, precision: Floats) -> Floats:
    """The log density at a residual of zero."""
    return 0.5 * np.log(precision / df) - betaln(df / 2, 0.5)


def t_peak_slope(df: Floats) -> Floats:
    """In the degrees of freedom. A series serves where the digammas would cancel."""
    exact = 0.5 * (digamma((df + 1) / 2) - digamma(df / 2) - 1 / df)
    return np.where(df < 200, exact, 0.25 / df**2 - 0.125 / df**4)


@kernel
def log_normal_cdf(z: float) -> float:
    if z > -35.0:
        return math.log(0.5 * math.erfc(-z / math.sqrt(2.0)))
    square = z * z
    series = math.log1p((3.0 / square - 1.0) / square)
    return series - 0.5 * square - math.log(-z * math.sqrt(2.0 * math.pi))


@kernel
def limit_site(state: Floats) -> tuple[float, float, float, float, float]:
    """The newest error is at most zero. Returns log Z and four derivatives."""
    s = 1.0 / math.sqrt(state[0, 0])
    z = -state[-1, 0] * s
    log_total = log_normal_cdf(z)
    first = -s * math.exp(-0.5 * z * z - HALF_LOG_TWO_PI - log_total)
    return (
        log_total,
        first,
        first * s * z,
        first * s**2 * (z * z - 1),
        first * s**3 * z * (z * z - 3),
    )


@kernel
def noise_site(state: Floats, mixing: Mixing, i: int, factor: float) -> float:
    """The newest error plus t noise is zero. Returns log Z, and fills `mixing.ratios`."""
    ratios, mean, peak = mixing.ratios, state[-1, 0], -np.inf
    for k in range(mixing.variance.shape[1]):
        peak = max(
            peak,
            mixing.log_weight[i, k]
            - 0.5 * mean**2 / (state[0, 0] + factor * mixing.variance[i, k]),
        )
    clear(ratios)
    for k in range(mixing.variance.shape[1]):
        precision = 1.0 / (state[0, 0] + factor * mixing.variance[i, k])
        exponent = mixing.log_weight[i, k] - 0.5 * mean**2 * precision - peak
        if exponent < -35.0:
            continue
        before, term = 0.0, math.exp(exponent) * math.sqrt(precision)
        for n in range(5):  # Hermite's recursion
            ratios[0, n] += term
            ratios[1, n] += term * factor * mixing.variance[i, k]
            ratios[2, n] += term * mixing.slope[i, k]
            before, term = term, -precision * (mean * term + n * before)
    total = ratios[0, 0]
    for k in range(ratios.size):
        ratios.flat[k] /= total
    return peak + math.log(total) - HALF_LOG_TWO_PI


@kernel
def absorb(state: Floats, first: float, second: float) -> None:
    """Take the moments of the state times a factor with these two derivatives."""
    size, shrink = state.shape[1], first * first - second
    for a in range(size - 1, -1, -1):
        state[size, a] += first * state[0, a]
    for a in range(size - 1, -1, -1):
        for b in range(a, -1, -1):
            state[a, b] -= shrink * state[0, a] * state[0, b]
    for a in range(size):
        for b in range(a):
            state[b, a] = state[a, b]


@kernel
def forget_newest(state: Floats) -> None:
    for a in range(state.shape[1]):
        state[0, a] = state[a, 0] = 0.0
    state[-1, 0] = 0.0


@kernel
def undo_absorb(
    before: Floats,
    mass: float,
    ratios: tuple[float, float, float, float],
    adjoint: Floats,
    turned: Floats,
) -> tuple[float, float, float]:
    """The reverse of `absorb`. Returns the gradient in Z and its first two derivatives, over Z."""
    size, (first, second, third, fourth) = before.shape[1], ratios
    by_first = by_shrink = 0.0
    for a in range(size):
        turned[a] = 0.0
        for b in range(size):
            turned[a] += adjoint[a, b] * before[0, b]
        by_first += adjoint[size, a] * before[0, a]
        by_shrink -= 0.5 * turned[a] * before[0, a]
    for a in range(size):
        by_covariance = first * adjoint[size, a] - (first * first - second) * turned[a]
        adjoint[0, a] += by_covariance
        adjoint[a, 0] += by_covariance
    one = by_first + 2.0 * first * by_shrink
    zero, two = mass - first * one + second * by_shrink, -by_shrink
    adjoint[size, 0] += zero * first + one * second + two * third
    adjoint[0, 0] += zero * second + one * third + two * fourth
    return zero, one, two
