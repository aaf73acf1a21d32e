"""A move that lets a reduced run reach every labelling that its fixed parameters allow."""

import math

import numpy as np

from bayes_msar.estimation.marginal_likelihood.ordinates import log_collapsed
from bayes_msar.model.emissions.autoregression.gibbs.state import State
from bayes_msar.model.emissions.autoregression.products import Products, move_residual
from bayes_msar.model.emissions.autoregression.regression import Layout, Penalty, System
from bayes_msar.numerics.compiled import Floats, inlined, kernel
from bayes_msar.numerics.compiled.linalg import copy


@inlined
def _swap(values: Floats, i: int, j: int) -> None:
    values[i], values[j] = values[j], values[i]


@kernel
def exchange_labels(
    state: State,
    layout: Layout,
    prior: Penalty,
    products: Products,
    spare: Products,
    system: System,
    seasonal_change: Floats,
    rng: np.random.Generator,
) -> None:
    """Offer two regimes each other's blocks of data, transitions and (if free) AR terms.

    The free linear coefficients are integrated out, so they must be drawn next.
    """
    theta, change = state.theta, system.regime_change
    count, order = state.unbounded.shape
    lags = len(change) - order
    i = int(rng.random() * count)
    j = (i + 1 + int(rng.random() * (count - 1))) % count
    with_ar = order > 0 and layout.slot[i, -1] >= 0 and layout.slot[j, -1] >= 0
    copy(products.gram, spare.gram)
    copy(products.sums, spare.sums)
    for old, new in ((i, j), (j, i)):
        copy(products.gram[old], spare.gram[new])
        copy(products.sums[old], spare.sums[new])
        for a in range(len(change)):
            change[a] = theta.coefficients[new, a] - theta.coefficients[old, a]
            change[a] *= a < lags or not with_ar
        for h in range(len(seasonal_change)):
            seasonal_change[h] = theta.seasonal[new, h] - theta.seasonal[old, h]
        move_residual(spare.gram[new], spare.sums[new], change, seasonal_change)
    log_ratio = log_collapsed(spare, theta, layout, prior, system)
    log_ratio -= log_collapsed(products, theta, layout, prior, system)
    gained = products.gram[j, 0, 0] - products.gram[i, 0, 0]
    log_ratio += 0.5 * gained * math.log(theta.precision[i] / theta.precision[j])
    if not -rng.standard_exponential() < log_ratio:
        return
    copy(spare.gram, products.gram)
    copy(spare.sums, products.sums)
    for k in range(order if with_ar else 0):
        _swap(theta.coefficients[:, lags + k], i, j)
        _swap(state.unbounded[:, k], i, j)
    for k in range(count):
        _swap(theta.transition[:, k], i, j)
    for k in range(count):
        _swap(theta.transition[k, ::1], i, j)
    theta.initial[i], theta.initial[j] = theta.initial[j], theta.initial[i]
    for b in range(len(state.regimes)):
        if state.regimes[b] == i or state.regimes[b] == j:
            state.regimes[b] = i + j - state.regimes[b]
