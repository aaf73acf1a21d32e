"""The one-to-one map between partial autocorrelations and stationary AR coefficients.

An "unbounded" partial autocorrelation is log((1 + r) / (1 - r)).
"""

import math

import numpy as np

from bayes_msar.numerics.compiled import Floats, entry, kernel


@kernel
def expand(values: Floats) -> None:
    """Turn partial autocorrelations into AR coefficients, in place (Durbin-Levinson)."""
    for k in range(1, len(values)):
        r = values[k]
        for j in range((k + 1) // 2):
            low, high = values[j], values[k - 1 - j]
            values[j] = low - r * high
            values[k - 1 - j] = high - r * low


@kernel
def contract(values: Floats) -> bool:
    """The inverse of `expand`. False, and the values spoilt, if they are not stationary."""
    for k in range(len(values) - 1, -1, -1):
        r = values[k]
        if not abs(r) < 1.0:
            return False
        for j in range((k + 1) // 2):
            low, high = values[j], values[k - 1 - j]
            values[j] = (low + r * high) / (1.0 - r * r)
            values[k - 1 - j] = (high + r * low) / (1.0 - r * r)
    return True


@kernel
def unbounded_to_ar(unbounded: Floats, out: Floats) -> None:
    for k in range(len(out)):
        out[k] = 1.0 - 2.0 / (1.0 + math.exp(unbounded[k]))
    expand(out)


@kernel
def log_jacobian(unbounded: Floats) -> float:
    """log |d ar / d unbounded|."""
    total = 0.0
    for k in range(len(unbounded)):
        above = math.log(2.0 / (1.0 + math.exp(-unbounded[k])))  # log(1 + r)
        below = above - unbounded[k]  # log(1 - r)
        total += ((k + 1) // 2 + 1) * below + (k // 2 + 1) * above - math.log(2.0)
    return total


@entry
def _convert_rows(rows: Floats, to_ar: bool) -> None:
    for row in range(len(rows)):
        if to_ar:
            expand(rows[row])
        elif not contract(rows[row]):
            for k in range(rows.shape[1]):
                rows[row, k] = np.nan


def _convert(values: Floats, to_ar: bool) -> Floats:
    out = np.array(values, dtype=float, order="C")
    if out.size:
        _convert_rows(out.reshape(-1, out.shape[-1]), to_ar)
    return out


def to_ar(pacf: Floats) -> Floats:
    """AR coefficients from partial autocorrelations, along the last axis."""
    return _convert(pacf, True)


def to_pacf(ar: Floats) -> Floats:
    """Partial autocorrelations along the last axis; NaN where `ar` is not stationary."""
    return _convert(ar, False)


def ar_jacobian(pacf: Floats) -> Floats:
    """d ar[a] / d pacf[b]. The map is linear in each entry, so a unit difference is exact."""
    return (to_ar(pacf + np.eye(len(pacf))) - to_ar(pacf)).T


def ar_slope(pacf: Floats) -> Floats:
    """d ar[a] / d unbounded[b]."""
    return ar_jacobian(pacf) * (1 - pacf**2) / 2


def step_straight(unbounded: Floats, step: Floats) -> tuple[Floats, Floats, float]:
    """Set out along this step, and go on straight in the AR terms.

    Returns the end, which is NaN if it is not stationary; the step that leads back; and the log
    Jacobian of the map from a point and its step to those two.
    """
    slope = ar_slope(pacf := np.tanh(unbounded / 2))
    reached = to_pacf(to_ar(pacf) + (change := slope @ step))
    if np.isnan(reached).any():
        return reached, step, 0.0
    logs = np.linalg.slogdet(slopes := np.array([slope, ar_slope(reached)]))[1]
    return 2 * np.arctanh(reached), -np.linalg.solve(slopes[1], change), 2 * (logs[0] - logs[1])


def pull_inside(ar: Floats, radius: float) -> Floats:
    """Shrink each row's characteristic roots until none exceeds `radius`."""
    out = np.array(ar)
    for row in out:
        largest = np.abs(np.roots(np.r_[1.0, -row])).max(initial=0.0)
        if largest > radius:
            row *= (radius / largest) ** np.arange(1, len(row) + 1)
    return out
