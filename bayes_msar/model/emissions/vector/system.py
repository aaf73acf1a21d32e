"""The equations of all series solved together, as the noise ties them.

Each season's effects are whitened and projected off their zero sum, and so integrated out.
"""

import math
from typing import NamedTuple

import numpy as np

from bayes_msar.model.emissions.autoregression.regression import Layout, Penalty, owns
from bayes_msar.numerics.compiled import Floats, Integers, entry, inlined, kernel
from bayes_msar.numerics.compiled.linalg import back_substitute, clear, copy, dot, eliminate
from bayes_msar.numerics.compiled.simd import WIDTH, load, spread, store


class Normal(NamedTuple):
    """Each regime's part of the normal equations, for a change in its coefficients."""

    gram: Floats
    sums: Floats
    precision: Floats  # of the noise
    slopes: Floats  # of the log-likelihood: (regimes, regressors, series)
    seasonal_slopes: Floats


class JointSystem(NamedTuple):
    matrix: Floats  # the last row is the response
    change: Floats
    within: Floats  # (profiles, period, series, series): each season's own precision
    rows: Floats  # (profiles, unknowns + 1 + series, period x series): then the zero sums


def empty_joint_system(layout: Layout, period: int, width: int) -> JointSystem:
    size, profiles = layout.size + 1, layout.profile.max() + 1
    seasons = (
        np.empty((profiles, period, width, width)),
        np.empty((profiles, size + width, period * width)),
    )
    return JointSystem(np.empty((size, size)), np.empty(size), *seasons)


@inlined
def _subtract(factor: float, row: Floats, out: Floats) -> None:
    size = len(out)
    for k in range(0, size, WIDTH):
        store(out, k, size, load(out, k, size) - spread(factor) * load(row, k, size))


@kernel
def _add_regime(normal: Normal, i: int, slot: Integers, group: int, system: JointSystem) -> None:
    precision, (size, width), last = (
        normal.precision[i],
        normal.slopes[i].shape,
        len(system.change) - 1,
    )
    for a in range(size):
        for j in range(width):
            row = slot[a * width + j]
            system.matrix[last, row] += normal.slopes[i, a, j]
            for b in range(a + 1):
                for k in range(width):
                    system.matrix[row, slot[b * width + k]] += (
                        normal.gram[i, a, b] * precision[j, k]
                    )
            for h in range(normal.sums.shape[2] if group >= 0 else 0):
                for k in range(width):
                    link = normal.sums[i, a, h] * precision[j, k]
                    system.rows[group, row, h * width + k] += link
                    if a == 0:
                        system.within[group, h, j, k] += link
                        system.rows[group, last, h * width + k] += normal.seasonal_slopes[
                            i, h, k
                        ] * (j == 0)


@kernel
def _integrate(within: Floats, rows: Floats, matrix: Floats) -> None:
    period, width, size = len(within), within.shape[1], len(matrix)
    for h in range(period):
        eliminate(within[h], width)
        for j in range(width):
            at, inverse = np.uint64(h * width), 1.0 / within[h, j, j]
            rows[size + j, h * width + j] = 1.0
            for a in range(np.uint64(len(rows))):
                value = rows[a, at + np.uint64(j)]
                for k in range(np.uint64(j)):
                    value -= within[h, j, k] * rows[a, at + k]
                rows[a, at + np.uint64(j)] = value * inverse
    for j in range(size, len(rows)):
        _subtract(1.0 - 1.0 / math.sqrt(dot(rows[j], rows[j])), rows[j], rows[j])
        for a in range(len(rows)):
            if not size <= a <= j:
                _subtract(dot(rows[a], rows[j]), rows[j], rows[a])
    for a in range(size):
        for b in range(a + 1 if dot(rows[a], rows[a]) else 0):
            matrix[a, b] -= dot(rows[a], rows[b])


@kernel
def _seasonal_change(within: Floats, rows: Floats, change: Floats, out: Floats) -> None:
    """`out` comes in as zeros for the mean, or as standard normals for a draw."""
    width, size = within.shape[1], len(change)
    for j in range(size, len(rows)):
        _subtract(dot(out, rows[j]), rows[j], out)
    for a in range(size):
        _subtract(change[a] if a < size - 1 else -1.0, rows[a], out)
    for h in range(len(within)):
        for j in range(width - 1, -1, -1):
            for k in range(j + 1, width):
                out[h * width + j] -= within[h, k, j] * out[h * width + k]
            out[h * width + j] /= within[h, j, j]
    for j in range(width):  # rounding must not pile up
        mean = 0.0
        for h in range(len(within)):
            mean += out[h * width + j] / len(within)
        for h in range(len(within)):
            out[h * width + j] -= mean


@entry
def solve_equations(
    normal: Normal,
    layout: Layout,
    penalty: Penalty,
    system: JointSystem,
    noise: Floats,
    coefficients: Floats,
    seasonal: Floats,
) -> None:
    """In place. Each row of `noise` serves one set of the regimes that `layout` ties."""
    matrix, change, within, rows = system
    members, last, effects, width = len(layout.slot), layout.size, rows.shape[2], seasonal.shape[2]
    for number in range(len(noise)):
        clear(matrix)
        clear(within)
        clear(rows)
        for k in range(members):
            i, group = number * members + k, layout.profile[k]
            for c in range(layout.slot.shape[1]):
                row = layout.slot[k, c]
                if k == 0 or row != layout.slot[k - 1, c]:
                    away = penalty.mean[c] - coefficients[i, c // width, c % width]
                    matrix[row, row] += penalty.precision[c]
                    matrix[last, row] += penalty.pull * penalty.precision[c] * away
            for c in range(effects if owns(layout.profile, k) else 0):
                h, j, precision = c // width, c % width, penalty.seasonal_precision[0]
                within[group, h, j, j] += precision
                rows[group, last, c] -= penalty.pull * precision * seasonal[i, h, j]
            _add_regime(normal, i, layout.slot[k], group, system)
        for group in range(len(rows)):
            _integrate(within[group], rows[group], matrix)
        eliminate(matrix, last)
        copy(noise[number], change[:last])
        back_substitute(matrix, last, change)
        for k in range(members):
            i, group = number * members + k, layout.profile[k]
            moved = noise[number, last + max(group, 0) * effects :]
            if owns(layout.profile, k):
                _seasonal_change(within[group], rows[group], change, moved[:effects])
            for c in range(layout.slot.shape[1]):
                coefficients[i, c // width, c % width] += change[layout.slot[k, c]]
            for c in range(effects if group >= 0 else 0):
                seasonal[i, c // width, c % width] += moved[c]
