"""The one regression behind every engine: all regimes at once, with any coefficients shared.

Seasonal effects have a diagonal precision, so they are integrated out in closed form under
their zero sum. A small dense system is left: intercepts and covariates first, then AR terms.
"""

import math
from collections.abc import Collection, Mapping
from typing import NamedTuple

import numpy as np

from bayes_msar.model.emissions.autoregression.equation import Theta
from bayes_msar.model.emissions.autoregression.products import Products, move_residual
from bayes_msar.numerics.compiled import Flags, Floats, Integers, kernel
from bayes_msar.numerics.compiled.linalg import clear, dot, weighted_dot


class Layout(NamedTuple):
    """Which unknown each parameter is. Equal numbers are shared, and -1 is held fixed."""

    slot: Integers  # (regimes, regressors)
    profile: Integers  # each regime's seasonal profile
    noise: Integers  # each regime's precision
    linear: int  # how many slots come before the AR ones
    size: int
    transition_free: bool = True


class Penalty(NamedTuple):
    """Independent normal priors on the coefficients."""

    mean: Floats
    precision: Floats
    seasonal_precision: Floats
    pull: float  # 1 for a prior; 0 for a ridge that only damps the change


class System(NamedTuple):
    matrix: Floats  # (size + 1, size + 1); the last row is the response
    cross: Floats  # (profiles, size + 1, period): seasonal effects against the rest
    touched: Flags  # which rows of `cross` are in use
    variance: Floats  # (profiles, period); zero marks the effect that is set by difference
    pivot_precision: Floats  # that effect's precision
    totals: Floats
    change: Floats  # the solution, by slot
    seasonal_change: Floats  # and by profile; one more row stays zero
    regime_change: Floats


def make_layout(
    regimes: int, widths: Mapping[str, int], period: int, switching: Collection[str]
) -> Layout:
    """`widths` gives each term's number of columns, with the AR term last."""

    def groups(name: str) -> Integers:
        return np.arange(regimes) * (name in switching)

    parts, size = [], 0
    for name, width in widths.items():
        linear = size
        parts.append(size + groups(name)[:, None] * width + np.arange(width))
        size += width * (int(groups(name)[-1]) + 1)
    profile = groups("seasonal") if period > 1 else np.full(regimes, -1)
    return Layout(np.hstack(parts), profile, groups("sigma"), linear, size)


def empty_system(layout: Layout, period: int) -> System:
    regimes, regressors = layout.slot.shape
    rows = layout.size + 1
    return System(
        np.zeros((rows, rows)),
        np.zeros((regimes, rows, period)),
        np.zeros((regimes, rows), dtype=bool),
        np.zeros((regimes, period)),
        np.zeros(regimes),
        np.zeros(rows),
        np.zeros(rows),
        np.zeros((regimes + 1, period)),
        np.zeros(regressors),
    )


@kernel
def owns(groups: Integers, regime: int) -> bool:
    """Whether this is the first regime of a group that is not held fixed."""
    return groups[regime] >= 0 and (regime == 0 or groups[regime] != groups[regime - 1])


@kernel
def _row(layout: Layout, regime: int, column: int) -> int:
    return layout.size if column == layout.slot.shape[1] else layout.slot[regime, column]


@kernel
def build(
    products: Products, theta: Theta, layout: Layout, penalty: Penalty, system: System
) -> None:
    """The normal equations for a change in the coefficients, seasonal effects integrated out."""
    matrix, last = system.matrix, layout.size
    regimes, regressors = layout.slot.shape
    clear(matrix)
    for i in range(regimes):
        for a in range(regressors + 1):
            for b in range(a + 1):
                row, column = _row(layout, i, a), _row(layout, i, b)
                if row >= 0 and column >= 0:
                    matrix[row, column] += theta.precision[i] * products.gram[i, a, b]
        for a in range(regressors):
            row = layout.slot[i, a]
            if row >= 0 and (i == 0 or row != layout.slot[i - 1, a]):
                away = penalty.pull * (penalty.mean[a] - theta.coefficients[i, a])
                matrix[row, row] += penalty.precision[a]
                matrix[last, row] += penalty.precision[a] * away
                matrix[last, last] += penalty.precision[a] * away * away
    for i in range(regimes):
        if owns(layout.profile, i):
            _gather_profile(products, theta, layout, penalty, system, i)
            _integrate_profile(system, layout.profile[i])


@kernel
def _gather_profile(
    products: Products, theta: Theta, layout: Layout, penalty: Penalty, system: System, owner: int
) -> None:
    group, last = layout.profile[owner], layout.size
    cross, touched, precision = system.cross[group], system.touched[group], system.variance[group]
    clear(touched)
    touched[last] = True
    for h in range(len(precision)):
        effect = penalty.pull * theta.seasonal[owner, h]
        precision[h] = penalty.seasonal_precision[h]
        cross[last, h] = -precision[h] * effect
        system.matrix[last, last] += precision[h] * effect * effect
    for i in range(owner, len(layout.profile)):
        if layout.profile[i] != group:
            break
        for h in range(len(precision)):
            precision[h] += theta.precision[i] * products.sums[i, 0, h]
        for a in range(products.sums.shape[1]):
            row = _row(layout, i, a)
            if row < 0:
                continue
            if not touched[row]:
                touched[row] = True
                clear(cross[row])
            for h in range(len(precision)):
                cross[row, h] += theta.precision[i] * products.sums[i, a, h]


@kernel
def _integrate_profile(system: System, group: int) -> None:
    """Set the least known effect by difference; Sherman-Morrison then removes the others."""
    cross, touched, variance = system.cross[group], system.touched[group], system.variance[group]
    pivot = 0
    for h in range(len(variance)):
        if variance[h] < variance[pivot]:
            pivot = h
    system.pivot_precision[group] = variance[pivot]
    for h in range(len(variance)):
        variance[h] = 0.0 if h == pivot else 1.0 / variance[h]
    coupling = system.pivot_precision[group] / _spread(system, group)
    for a in range(len(touched)):
        if not touched[a]:
            continue
        at_pivot = cross[a, pivot]
        for h in range(len(variance)):
            cross[a, h] -= at_pivot
        system.totals[a] = dot(cross[a], variance)
        for b in range(a + 1):
            if touched[b]:
                explained = weighted_dot(variance, cross[a], cross[b])
                system.matrix[a, b] += coupling * system.totals[a] * system.totals[b] - explained


@kernel
def _spread(system: System, group: int) -> float:
    total = 0.0
    for h in range(system.variance.shape[1]):
        total += system.variance[group, h]
    return 1.0 + system.pivot_precision[group] * total


@kernel
def _solve_profile(system: System, group: int) -> None:
    cross = system.cross[group]
    variance = system.variance[group]
    out = system.seasonal_change[group]
    last, pivot, total = len(cross) - 1, 0, 0.0
    for h in range(len(out)):
        if variance[h] == 0.0:
            pivot = h
            continue
        pull = cross[last, h]
        for a in range(last):
            if system.touched[group, a]:
                pull -= cross[a, h] * system.change[a]
        out[h] = pull * variance[h] + out[h] * math.sqrt(variance[h])
        total += out[h]
    precision = system.pivot_precision[group]
    excess = (precision * total + math.sqrt(precision) * out[pivot]) / _spread(system, group)
    out[pivot] = total = 0.0
    for h in range(len(out)):
        out[h] -= variance[h] * excess
        total += out[h]
    out[pivot] = -total


@kernel
def apply_change(system: System, layout: Layout, theta: Theta, products: Products) -> None:
    """Find the seasonal change that goes with `system.change`, and add both to the point.

    `system.seasonal_change` comes in as zeros for the mean, or as standard normals for a draw.
    """
    regimes, regressors = layout.slot.shape
    for i in range(regimes):
        if owns(layout.profile, i):
            _solve_profile(system, layout.profile[i])
        seasonal_change = system.seasonal_change[layout.profile[i]]
        for h in range(len(seasonal_change)):
            theta.seasonal[i, h] += seasonal_change[h]
        for a in range(regressors):
            slot = layout.slot[i, a]
            system.regime_change[a] = system.change[slot] if slot >= 0 else 0.0
            theta.coefficients[i, a] += system.regime_change[a]
        move_residual(products.gram[i], products.sums[i], system.regime_change, seasonal_change)


@kernel
def log_integral(system: System, layout: Layout) -> float:
    """After `eliminate`: the log of the Gaussian kernel's integral over the linear unknowns."""
    total = -0.5 * system.matrix[layout.size, layout.size]
    unknowns = layout.linear
    for a in range(layout.linear):
        total -= math.log(system.matrix[a, a])
    for i in range(len(layout.profile)):
        if owns(layout.profile, i):
            total -= 0.5 * math.log(_spread(system, layout.profile[i]))
            for variance in system.variance[layout.profile[i]]:
                if variance > 0.0:
                    total += 0.5 * math.log(variance)
                    unknowns += 1
    return total + 0.5 * unknowns * math.log(2.0 * math.pi)
