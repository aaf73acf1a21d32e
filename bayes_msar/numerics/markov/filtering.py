"""Forward filter, backward smoother and backward sampling, scaled against underflow."""

import math
from typing import NamedTuple

import numpy as np

from bayes_msar.numerics.compiled import Flags, Floats, Integers, entry, inlined, kernel
from bayes_msar.numerics.compiled.linalg import clear, copy, exponentiate
from bayes_msar.numerics.compiled.simd import WIDTH, load, spread, store
from bayes_msar.numerics.markov.transitions import by_block, opening_law


class Smoothed(NamedTuple):
    log_likelihood: float
    predicted: Floats  # (blocks, regimes), as are the next two
    filtered: Floats
    smoothed: Floats
    moves: Floats  # expected number of transitions from each regime to each, for each matrix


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
def _largest(log_density: Floats) -> float:
    peak = -1e300  # finite, so that an impossible value gives a likelihood of zero and not NaN
    for j in range(len(log_density)):
        peak = max(peak, log_density[j])
    return peak


@inlined
def _below_peaks(table: Floats, out: Floats) -> float:
    """Take each row's largest entry off it, and return their sum."""
    total = 0.0
    for b in range(len(table)):
        peak = _largest(table[b])
        for j in range(table.shape[1]):
            out[b, j] = table[b, j] - peak
        total += peak
    return total


@inlined
def _filter_densities(
    table: Floats,
    first: Flags,
    initial: Floats,
    transition: Floats,
    predicted: Floats,
    filtered: Floats,
) -> float:
    """`filtered` comes in as the densities over each row's largest, and the result is the
    log-likelihood on that scale."""
    blocks, regimes = table.shape
    stride = regimes * (len(transition) > regimes)
    rows, ahead = transition.reshape(-1), predicted.reshape(-1)
    exponent, factor = 0.0, 1.0  # a running product spares most logarithms
    for b in range(blocks):
        if b == 0 or first[b]:
            copy(opening_law(initial, transition, b), predicted[b])
        evidence = 0.0
        for j in range(regimes):
            filtered[b, j] *= predicted[b, j]
            evidence += filtered[b, j]
        if not evidence > 1e-30:  # the densest regime is ruled out, and the rest may underflow
            peak, total = weigh(predicted[b], table[b], filtered[b])
            exponent, evidence = exponent + peak - _largest(table[b]) + math.log(total), 1.0
        # Scaling last lets the division run beside the sums.
        scale = 1.0 / evidence
        for j in range(0, regimes if b + 1 < blocks else 0, WIDTH):
            prior, start = spread(0.0), (b + 1) * stride * regimes + j
            for i in range(regimes):
                prior += spread(filtered[b, i]) * load(rows, start + i * regimes, len(rows))
            # Whole vectors are the faster. What spills into later rows is overwritten in time.
            store(ahead, (b + 1) * regimes + j, len(ahead), prior * spread(scale))
        for j in range(regimes):
            filtered[b, j] *= scale
        factor *= evidence
        if factor < 1e-200:
            exponent, factor = exponent + math.log(factor), 1.0
    return exponent + math.log(factor)


@kernel
def forward(
    table: Floats,
    first: Flags,
    initial: Floats,
    transition: Floats,
    predicted: Floats,
    filtered: Floats,
) -> float:
    """Filter a table of log densities, and return the log-likelihood.

    The regimes restart at row 0 and wherever `first` is set.
    """
    peaks = _below_peaks(table, filtered)
    exponentiate(filtered[: len(table)].reshape(-1))
    return peaks + _filter_densities(table, first, initial, transition, predicted, filtered)


@kernel
def _backward(first: Flags, columns: Floats, out: Smoothed, work: Floats) -> None:
    """`columns` holds the transition matrices, transposed. `work` has rows of whole vectors:
    smoothed over predicted probabilities, their gains, and the weight of moves into each regime."""
    blocks, regimes = out.filtered.shape
    stride = regimes * (len(out.moves) > regimes)
    filtered, ratios, gains = out.filtered.reshape(-1), work[0], work[1]
    for b in range(blocks - 1, -1, -1):
        last, row = b == blocks - 1 or first[b + 1], (b + 1) * stride
        for i in range(0, regimes, WIDTH):
            mass = load(filtered, b * regimes + i, len(filtered))
            gain = spread(1.0 if last else 0.0)
            for j in range(0 if last else regimes):
                later, into = spread(ratios[j]), work[2 + j]
                gain += later * load(columns, (row + j) * regimes + i, len(columns))
                store(into, i, i + WIDTH, load(into, i, i + WIDTH) + later * mass)
            store(gains, i, i + WIDTH, gain)
        for i in range(regimes):
            chance = out.filtered[np.uint64(b), i]
            out.smoothed[np.uint64(b), i] = chance * gains[i]
            ratios[i] = gains[i] * (chance / (out.predicted[np.uint64(b), i] + 1e-305))
        if (stride and not last) or (b == 0 and not stride):
            for i in range(regimes):
                for j in range(regimes):
                    out.moves[row + i, j] = work[2 + j, i] * columns[(row + j) * regimes + i]
            clear(work[2:])


@kernel
def sample_backward(
    first: Flags,
    transition: Floats,
    filtered: Floats,
    antithetic: bool,
    rng: np.random.Generator,
    out: Integers,
) -> None:
    """The second half of FF-BS. An `antithetic` draw avoids the path that `out` holds.

    It takes uniforms that would have drawn that path, and adds a half to each, modulo 1.
    """
    blocks, regimes = filtered.shape
    after = was_after = np.uint64(0)
    stride = np.uint64(regimes * (len(transition) > regimes))
    for back in range(blocks):
        b = np.uint64(blocks - 1 - back)
        last = back == 0 or first[b + np.uint64(1)]
        uniform, row = rng.random(), (b + np.uint64(1)) * stride
        if antithetic:
            was, total, passed = np.uint64(out[b]), 0.0, 0.0
            for i in range(np.uint64(regimes)):
                chance = filtered[b, i] * (1.0 if last else transition[row + i, was_after])
                total += chance
                passed += chance * ((i < was) + uniform * (i == was))
            if total > 0.0:  # the path may have become impossible
                uniform = passed / total + 0.5
                uniform -= uniform >= 1.0
            was_after = was
        total = 0.0
        for i in range(np.uint64(regimes)):
            total += filtered[b, i] * (1.0 if last else transition[row + i, after])
        remaining = uniform * total
        chosen = 0
        for i in range(np.uint64(regimes - 1)):
            remaining -= filtered[b, i] * (1.0 if last else transition[row + i, after])
            chosen += remaining >= 0.0
        out[b] = after = np.uint64(chosen)


@entry
def _smooth(
    table: Floats,
    first: Flags,
    initial: Floats,
    transition: Floats,
    columns: Floats,
    out: Smoothed,
    work: Floats,
) -> float:
    total = forward(table, first, initial, transition, out.predicted, out.filtered)
    _backward(first, columns, out, work)
    return total


def smooth(table: Floats, first: Flags, initial: Floats, transition: Floats) -> Smoothed:
    """The likelihood and every kind of regime probability."""
    predicted, filtered, smoothed = np.empty((3, *table.shape))
    out = Smoothed(0.0, predicted, filtered, smoothed, np.zeros(transition.shape))
    regimes = len(initial)
    columns = np.zeros(transition.size + WIDTH)  # padded, as a masked load is slow
    columns[:-WIDTH] = transition.reshape(-1, regimes, regimes).swapaxes(1, 2).ravel()
    work = np.zeros((regimes + 2, -(-regimes // WIDTH) * WIDTH))
    total = _smooth(table, first, initial, transition, columns, out, work)
    return Smoothed(total, *out[1:])


@entry
def _filter(
    table: Floats, first: Flags, initial: Floats, transition: Floats, work: Floats
) -> float:
    return forward(table, first, initial, transition, work[0], work[1])


def log_likelihood_of(table: Floats, first: Flags, initial: Floats, transition: Floats) -> float:
    return _filter(table, first, initial, transition, np.empty((2, *table.shape)))


@entry
def _draw_regimes(
    table: Floats,
    first: Flags,
    transitions: tuple[Floats, Floats],
    work: Floats,
    rng: np.random.Generator,
    out: Integers,
) -> float:
    total = forward(table, first, transitions[1], transitions[0], work[0], work[1])
    sample_backward(first, transitions[0], work[1], False, rng, out)
    return total


def filter_and_draw(
    table: Floats, first: Flags, initial: Floats, transition: Floats, rng: np.random.Generator
) -> tuple[float, Integers]:
    """FF-BS: the log-likelihood, and a path of regimes."""
    out, work = np.empty(len(table), dtype=np.int64), np.empty((2, *table.shape))
    return _draw_regimes(table, first, (transition, initial), work, rng, out), out


@entry
def filter_in_logs(table: Floats, first: Flags, log_moves: Floats, work: Floats) -> float:
    """The log-likelihood, by a slow filter in which no regime underflows.

    `log_moves` has a matrix for each block. One that starts a recording has its law in row 0.
    """
    before, now, total = work[0], work[1], 0.0
    for b in range(len(table)):
        evidence = -np.inf
        for j in range(len(now)):
            now[j] = log_moves[b, 0, j] if first[b] else -np.inf
            for i in range(0 if first[b] else len(now)):
                now[j] = np.logaddexp(now[j], before[i] + log_moves[b, i, j])
            now[j] += table[b, j]
            evidence = np.logaddexp(evidence, now[j])
        for j in range(len(now)):
            before[j] = now[j] - evidence
        total += evidence
    return total


def future_evidence(passes: Smoothed, first: Flags, transition: Floats) -> Floats:
    """The density of all later blocks given each block's regime, up to a factor a row."""
    out = np.ones_like(passes.smoothed)
    ratio = passes.smoothed[1:] / np.maximum(passes.predicted[1:], 1e-305)
    later = np.einsum("bij,bj->bi", by_block(transition, len(first))[1:], ratio)
    out[:-1] = np.where(first[1:, None], 1.0, later)
    return out
