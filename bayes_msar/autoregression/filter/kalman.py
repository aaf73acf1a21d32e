"""One Kalman step on the errors of the values that stand in for missing ones.

A state is an (order + 2, order + 1) array: the covariance of the latest order + 1 errors,
newest first, and their means in the last row. An observed value has an error of zero.
"""

import math

from bayes_msar.compiled import Floats, inlined
from bayes_msar.compiled.linalg import HALF_LOG_TWO_PI


@inlined
def predict(state: Floats, ar: Floats, residual: float, variance: float) -> None:
    order = len(ar)
    mean = -residual
    for back in range(order):
        a = order - back
        mean += ar[a - 1] * state[order + 1, a - 1]
        state[order + 1, a] = state[order + 1, a - 1]
        for b in range(order):
            state[a, b + 1] = state[a - 1, b]
    state[order + 1, 0] = mean
    for a in range(order):
        covariance = 0.0
        for k in range(order):
            covariance += ar[k] * state[a + 1, k + 1]
        state[0, a + 1] = state[a + 1, 0] = covariance
        variance += ar[a] * covariance
    state[0, 0] = variance


@inlined
def observe(state: Floats) -> float:
    """Condition on the newest error being zero, and return that event's log density."""
    size = state.shape[1]
    precision, surprise = 1.0 / state[0, 0], -state[size, 0]
    for a in range(1, size):
        gain = state[0, a] * precision
        state[size, a] += gain * surprise
        for b in range(1, size):
            state[a, b] -= gain * state[0, b]
    for a in range(size):
        state[0, a] = state[a, 0] = 0.0
    state[size, 0] = 0.0
    return 0.5 * (math.log(precision) - precision * surprise * surprise) - HALF_LOG_TWO_PI
