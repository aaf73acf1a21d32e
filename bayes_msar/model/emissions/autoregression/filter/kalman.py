"""One Kalman step on the errors of the values that stand in for missing ones.

A state is an (order + 2, order + 1) array: the covariance of the latest order + 1 errors,
newest first, and their means in the last row. An observed value has an error of zero.
"""

import math

import numpy as np

from bayes_msar.numerics.compiled import Floats, inlined
from bayes_msar.numerics.compiled.linalg import HALF_LOG_TWO_PI


@inlined
def predict(state: Floats, ar: Floats, residual: float, variance: float) -> None:
    order, one = np.uint64(len(ar)), np.uint64(1)
    mean, means = -residual, order + one
    for back in range(order):
        a, covariance = order - one - back, 0.0
        mean += ar[a] * state[means, a]
        state[means, a + one] = state[means, a]
        for b in range(order):
            covariance += ar[b] * state[a, b]
            state[a + one, b + one] = state[a, b]
        state[a + one, 0] = covariance
        variance += ar[a] * covariance
    for b in range(one, means):
        state[0, b] = state[b, 0]
    state[0, 0], state[means, 0] = variance, mean


@inlined
def observe(state: Floats) -> float:
    """Condition on the newest error being zero, and return that event's log density."""
    size, one = np.uint64(state.shape[1]), np.uint64(1)
    precision, surprise = 1.0 / state[0, 0], -state[size, 0]
    for a in range(one, size):
        gain = state[0, a] * precision
        state[size, a] += gain * surprise
        for b in range(one, size):
            state[a, b] -= gain * state[0, b]
    for a in range(size):
        state[0, a] = state[a, 0] = 0.0
    state[size, 0] = 0.0
    return 0.5 * (math.log(precision) - precision * surprise * surprise) - HALF_LOG_TWO_PI
