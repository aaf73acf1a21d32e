"""Compiled multinomial logits: each block's transition matrix, and one row's likelihood.

A row's coefficients are (next regime, 1 + drivers): the log odds against staying, then the
effects. Those of staying are zero, and a forbidden move has log odds of minus infinity.
"""

import math
from typing import NamedTuple

import numpy as np

from bayes_msar.numerics.compiled import Flags, Floats, Integers, entry, kernel
from bayes_msar.numerics.compiled.linalg import back_substitute, clear, copy, eliminate
from bayes_msar.numerics.markov.transitions import fill_logit, solve_stationary


class Logits(NamedTuple):
    drivers: Floats  # (blocks, 1 + drivers), with a first column of ones
    first: Flags
    free: Flags  # the moves that have coefficients
    tied: bool


class LogitPrior(NamedTuple):
    dirichlet: Floats  # on the matrix at drivers of zero
    precision: float
    centre: Floats  # one, then zeros


@kernel
def _fill_matrix(coefficients: Floats, drivers: Floats, out: Floats) -> None:
    for i in range(len(out)):
        fill_logit(coefficients[i, :, 0], coefficients[i, :, 1:], drivers[1:], out[i])


@entry
def fill_matrices(coefficients: Floats, drivers: Floats, out: Floats) -> None:
    for b in range(len(drivers)):
        _fill_matrix(coefficients, drivers[b], out[b])


@kernel
def _add_case(chances: Floats, counts: Floats, x: Floats, free: Flags, out: Floats) -> None:
    """Add to the information, with the gradient as its last row."""
    total, a, last = 0.0, 0, len(out) - 1
    for j in range(len(free)):
        total += counts[j]
    for j in range(len(free)):
        for c in range(len(x) * free[j]):
            out[last, a] += (counts[j] - total * chances[j]) * x[c]
            b = 0
            for k in range(j + 1):
                weight = max(total, 0.0) * chances[j] * ((j == k) - chances[k]) * x[c]
                for d in range(len(x) * free[k]):
                    out[a, b] += weight * x[d]
                    b += 1
            a += 1


@entry
def expected_terms(logits: Logits, matrices: Floats, counts: Floats, out: Floats) -> None:
    """Each row's information and gradient, from (blocks, regimes, regimes) expected moves."""
    for b in range(len(counts)):
        for i in range(len(out)):
            _add_case(matrices[b, i], counts[b, i], logits.drivers[b], logits.free[i], out[i])


@kernel
def _row_posterior(
    logits: Logits,
    prior: LogitPrior,
    regimes: Integers,
    coefficients: Floats,
    i: int,
    work: Floats,
    out: Floats,
) -> float:
    """The log density of row i's coefficients given the path. `out` is as in `_add_case`."""
    row, free, chances, counts = coefficients[i], logits.free[i], work[0, 0], work[1, 0]
    clear(out)
    clear(counts)
    total = 0.0
    for b in range(len(regimes)):
        if logits.first[b] and logits.tied:
            _fill_matrix(coefficients, logits.drivers[b], work[2])
            solve_stationary(work[2], work[3], chances)
            total += math.log(chances[regimes[b]])
        elif not logits.first[b] and regimes[b - 1] == i:
            fill_logit(row[:, 0], row[:, 1:], logits.drivers[b, 1:], chances)
            total += math.log(chances[regimes[b]])
            counts[regimes[b]] = 1.0
            _add_case(chances, counts, logits.drivers[b], free, out)
            counts[regimes[b]] = 0.0
    # In log odds, a Dirichlet prior is the likelihood of its weights as counts.
    fill_logit(row[:, 0], row[:, 1:], prior.centre[1:], chances)
    _add_case(chances, prior.dirichlet[i], prior.centre, free, out)
    a = 0
    for j in range(len(free)):
        total += prior.dirichlet[i, j] * math.log(max(chances[j], 1e-300))
        for c in range(row.shape[1] * free[j]):
            out[a, a] += prior.precision if c else 0.05  # log odds far out have no curvature
            out[-1, a] -= prior.precision * row[j, c] * (c > 0)
            total -= 0.5 * prior.precision * row[j, c] ** 2 * (c > 0)
            a += 1
    return total


@kernel
def _log_proposal(matrix: Floats, size: int, change: Floats, sign: float) -> float:
    total = 0.0
    for a in range(size):
        away = -matrix[-1, a]
        for b in range(a, size):
            away += sign * matrix[b, a] * change[b]
        total += math.log(matrix[a, a]) - 0.5 * away * away
    return total


@entry
def draw_rows(
    logits: Logits,
    prior: LogitPrior,
    regimes: Integers,
    coefficients: Floats,
    work: tuple[Floats, Floats, Floats, Floats],
    tally: Floats,
    rng: np.random.Generator,
) -> None:
    """A Metropolis-Hastings step for each row, from the Gaussian of one Newton step.

    Some are short and leave out the gradient, as Newton misleads where a driver has outliers.
    """
    squares, matrix, change, kept = work
    backward = rng.random() < 0.5  # which makes the whole reversible
    for turn in range(len(coefficients)):
        i = len(coefficients) - 1 - turn if backward else turn
        row, free, size = coefficients[i], logits.free[i], 0
        for j in range(len(free)):
            size += free[j] * row.shape[1]
        if size == 0:
            continue
        pull, log_ratio = rng.random() < 0.6, 0.0
        narrowing = 1.0 if pull else math.exp(3.0 * rng.random())
        copy(row, kept)
        for side in range(2):
            density = _row_posterior(logits, prior, regimes, coefficients, i, squares, matrix)
            for a in range(size):
                matrix[-1, a] *= pull
                for b in range(a + 1):
                    matrix[a, b] *= narrowing
            eliminate(matrix, size)
            if side == 0:
                clear(change)
                for a in range(size):
                    change[a] = rng.standard_normal()
                back_substitute(matrix, size, change)
                a = 0
                for j in range(len(free)):
                    for c in range(row.shape[1] * free[j]):
                        row[j, c] += change[a]
                        a += 1
            sign = 1.0 - 2.0 * side
            log_ratio -= sign * (density + _log_proposal(matrix, size, change, sign))
        tally[1] += 1.0
        # The bound keeps every allowed move's chance above zero in floating point.
        if -rng.standard_exponential() < log_ratio and _within(row, free):
            tally[0] += 1.0
        else:
            copy(kept, row)


@kernel
def _within(row: Floats, free: Flags) -> bool:
    inside = True
    for j in range(len(free)):
        inside &= not free[j] or abs(row[j, 0]) < 200.0
    return inside
