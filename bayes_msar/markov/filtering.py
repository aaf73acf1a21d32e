"""Forward filter, backward smoother and backward sampling, scaled against underflow."""

import math
from typing import NamedTuple

import numpy as np

from bayes_msar.compiled import Flags, Floats, Integers, entry, inlined, kernel


class Smoothed(NamedTuple):
    log_likelihood: float
    predicted: Floats  # (blocks, regimes), as are the next two
    filtered: Floats
    smoothed: Floats
    moves: Floats  # expected number of transitions from each regime to each


@inlined
def weigh(prior: Floats, log_density: Floats, out: Floats) -> tuple[float, float]:
    """Bayes' rule. The evidence is exp(first result) * second result."""
    peak = -np.inf
    for i in range(len(out)):
        if prior[i] > 0.0 and log_density[i] > peak:
            peak = log_density[i]
    total = 0.0
    for i in range(len(out)):
        below = log_density[i] - peak
        out[i] = prior[i] * math.exp(below) if below < 0.0 else prior[i]
        total += out[i]
    for i in range(len(out)):
        out[i] /= total
    return peak, total


@inlined
def _predict(
    first: Flags, initial: Floats, transition: Floats, filtered: Floats, b: int, j: int
) -> float:
    if b == 0 or first[b]:
        return initial[j]
    total = 0.0
    for i in range(len(initial)):
        total += filtered[np.uint64(b - 1), i] * transition[i, np.uint64(j)]
    return total


@inlined
def forward(
    table: Floats,
    first: Flags,
    initial: Floats,
    transition: Floats,
    predicted: Floats,
    filtered: Floats,
) -> tuple[float, float]:
    """Filter a table of log densities. The chain restarts at row 0 and wherever `first` is set.

    The likelihood is exp(first result) * second result, which spares most logarithms.
    """
    blocks, regimes = table.shape
    exponent, factor = 0.0, 1.0
    for b in range(blocks):
        for j in range(regimes):
            predicted[b, j] = _predict(first, initial, transition, filtered, b, j)
        peak, total = weigh(predicted[b], table[b], filtered[b])
        exponent += peak
        if total < 1e-100 or factor < 1e-100:
            exponent += math.log(factor) + math.log(total)
            factor = 1.0
        else:
            factor *= total
    return exponent, factor


@kernel
def backward(
    first: Flags,
    transition: Floats,
    predicted: Floats,
    filtered: Floats,
    smoothed: Floats,
    moves: Floats,
    ratio: Floats,
) -> None:
    blocks, regimes = filtered.shape
    for b in range(blocks - 1, -1, -1):
        if b == blocks - 1 or first[b + 1]:
            for i in range(regimes):
                smoothed[b, i] = filtered[b, i]
            continue
        for j in range(regimes):
            ratio[j] = smoothed[b + 1, j] / max(predicted[b + 1, j], 1e-305)
        for i in range(regimes):
            total = 0.0
            for j in range(regimes):
                pair = filtered[b, i] * transition[i, j] * ratio[j]
                moves[i, j] += pair
                total += pair
            smoothed[b, i] = total


@inlined
def sample_backward(
    first: Flags, transition: Floats, filtered: Floats, rng: np.random.Generator, out: Integers
) -> None:
    """The second half of FF-BS."""
    blocks, regimes = filtered.shape
    for b in range(blocks - 1, -1, -1):
        last = b == blocks - 1 or first[b + 1]
        total = 0.0
        for i in range(regimes):
            total += filtered[b, i] * (1.0 if last else transition[i, out[b + 1]])
        remaining = rng.random() * total
        chosen = 0
        for i in range(regimes - 1):
            remaining -= filtered[b, i] * (1.0 if last else transition[i, out[b + 1]])
            chosen += remaining >= 0.0
        out[b] = chosen


@entry
def _below_peaks(table: Floats, out: Floats) -> float:
    """Take each row's largest entry off it, and return their sum."""
    total = 0.0
    for b in range(len(table)):
        peak = table[b, 0]
        for j in range(1, table.shape[1]):
            peak = max(peak, table[b, j])
        for j in range(table.shape[1]):
            out[b, j] = table[b, j] - peak
        total += peak
    return total


@kernel
def _forward_scaled(first: Flags, initial: Floats, transition: Floats, out: Smoothed) -> float:
    """As `forward`, from the densities in `out.smoothed`. NaN if they come near underflow."""
    predicted, filtered, densities = out.predicted, out.filtered, out.smoothed
    blocks, regimes = densities.shape
    exponent, factor = 0.0, 1.0
    for b in range(blocks):
        evidence = 0.0
        for j in range(regimes):
            predicted[b, j] = prior = _predict(first, initial, transition, filtered, b, j)
            evidence += prior * densities[b, j]
        if not evidence > 1e-30:
            return np.nan
        for j in range(regimes):
            filtered[b, j] = predicted[b, j] * densities[b, j] * (1.0 / evidence)
        factor *= evidence
        if factor < 1e-200:
            exponent, factor = exponent + math.log(factor), 1.0
    return exponent + math.log(factor)


@entry
def _smooth(
    table: Floats,
    peaks: float,
    first: Flags,
    initial: Floats,
    transition: Floats,
    out: Smoothed,
    ratio: Floats,
) -> float:
    total = peaks + _forward_scaled(first, initial, transition, out)
    if math.isnan(total):
        exponent, factor = forward(table, first, initial, transition, out.predicted, out.filtered)
        total = exponent + math.log(factor)
    backward(first, transition, out.predicted, out.filtered, out.smoothed, out.moves, ratio)
    return total


def smooth(table: Floats, first: Flags, initial: Floats, transition: Floats) -> Smoothed:
    """The likelihood and every kind of regime probability."""
    predicted, filtered, smoothed = np.empty((3, *table.shape))
    out = Smoothed(0.0, predicted, filtered, smoothed, np.zeros(transition.shape))
    peaks = _below_peaks(table, smoothed)
    np.exp(smoothed, out=smoothed)  # NumPy's is vectorised, and Numba's is not
    total = _smooth(table, peaks, first, initial, transition, out, np.empty(len(initial)))
    return Smoothed(total, *out[1:])


def future_evidence(passes: Smoothed, first: Flags, transition: Floats) -> Floats:
    """The density of all later blocks given each block's regime, up to a factor a row."""
    out = np.ones_like(passes.smoothed)
    ratio = passes.smoothed[1:] / np.maximum(passes.predicted[1:], 1e-305)
    out[:-1] = np.where(first[1:, None], 1.0, ratio @ transition.T)
    return out
