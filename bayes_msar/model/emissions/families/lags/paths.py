"""Counts drawn one after another: forecasts, and particles across gaps."""

import math
from typing import NamedTuple

import numpy as np

from bayes_msar.model.emissions.families.lags.rates import (
    LARGEST,
    Counts,
    Rates,
    draw_count,
    log_chance,
    push,
    rate_at,
)
from bayes_msar.model.parts.inference import Origins
from bayes_msar.numerics.compiled import Flags, Floats, Integers, entry, inlined, kernel
from bayes_msar.numerics.compiled.linalg import copy
from bayes_msar.numerics.markov.transitions import entering


def ceiling_for(record: Floats) -> Floats:
    """The most that the lags may add, after this highest count. A regime that grows would
    otherwise let one path in thousands set every mean."""
    return 1000 * np.maximum(record, 10.0)


@entry
def run_counts(
    rates: Rates,
    regimes: int,
    origins: Origins,
    paths: np.ndarray,
    horizons: Integers,
    rng: np.random.Generator,
    lags: Floats,
    out: Floats,
) -> None:
    """The origins' lags may go on with a ceiling."""
    for origin in range(len(paths)):
        for path in range(paths.shape[1]):
            known, kept = origins.lags[origin, path], 0
            ceiling = known[-1] if len(known) > len(lags) else LARGEST
            copy(known, lags)
            for step in range(horizons[-1]):
                i = path * regimes % len(rates.ar) + paths[origin, path, step]
                rate = rate_at(rates, i, origins.row[origin] + step, lags, ceiling)
                push(draw_count(rate, rates.size[i], rates.zero[i], rng), lags)
                if step + 1 == horizons[kept]:
                    out[origin, kept, path] = lags[0]
                    kept += 1


class Stretches(NamedTuple):
    """A row for each step that is missing or has a missing lag. A stretch is a run of them."""

    step: Integers
    opens: Flags
    lags: Floats  # as observed
    predicted: Floats  # the regimes' chances, given the steps before
    evidence: Floats  # of later steps, at a stretch's last; else ones


class Particles(NamedTuple):
    """(steps, particles), equally weighted after each step."""

    regime: Integers
    lags: Floats  # newest first, so they start with the step's own value
    parent: Integers


@inlined
def _pick(chances: Floats, uniform: float) -> int:
    chosen = 0
    for i in range(len(chances) - 1):
        uniform -= chances[i]
        chosen += uniform >= 0.0
    return chosen


@kernel
def _resample(logs: Floats, uniform: float, out: Integers) -> None:
    """Systematically. If no particle allows the value, all stay."""
    peak, total = -1e300, 0.0
    for k in range(len(logs)):
        peak = max(peak, logs[k])
    for k in range(len(logs)):
        logs[k] = math.exp(logs[k] - peak) + 1e-300
        total += logs[k]
    source, reached = 0, logs[0]
    for k in range(len(out)):
        while reached < (k + uniform) * total / len(out) and source + 1 < len(logs):
            source += 1
            reached += logs[source]
        out[k] = source


@entry
def _filter_particles(
    rates: Rates,
    counts: Counts,
    transition: Floats,
    stretches: Stretches,
    ceilings: Floats,
    rng: np.random.Generator,
    work: tuple[Integers, Floats, Floats],
    out: Particles,
) -> None:
    regimes, lags, logs = work
    for row in range(len(stretches.step)):
        t, opens = stretches.step[row], stretches.opens[row]
        for k in range(len(regimes)):
            copy(stretches.lags[row] if opens else out.lags[row - 1, k], lags[k])
            chances = (
                stretches.predicted[row]
                if opens
                else entering(transition, t)[out.regime[row - 1, k]]
            )
            regimes[k] = i = _pick(chances, rng.random())
            rate, value = rate_at(rates, i, t, lags[k], ceilings[t]), counts.values[t]
            logs[k] = math.log(stretches.evidence[row, i])
            if counts.observed[t]:
                logs[k] += log_chance(value, rate, rates.size[i], rates.zero[i])
            else:
                value = draw_count(rate, rates.size[i], rates.zero[i], rng)
            push(value, lags[k])
        _resample(logs, rng.random(), out.parent[row])
        for k in range(len(regimes)):
            out.regime[row, k] = regimes[out.parent[row, k]]
            copy(lags[out.parent[row, k]], out.lags[row, k])


def filter_particles(
    rates: Rates,
    counts: Counts,
    transition: Floats,
    stretches: Stretches,
    size: int,
    rng: np.random.Generator,
) -> Particles:
    shape, order = (len(stretches.step), size), rates.ar.shape[1]
    out = Particles(np.empty(shape, np.int64), np.empty((*shape, order)), np.empty(shape, np.int64))
    work = (np.empty(size, np.int64), np.empty((size, order)), np.empty(size))
    ceilings = ceiling_for(np.maximum.accumulate(counts.values))
    _filter_particles(rates, counts, transition, stretches, ceilings, rng, work, out)
    return out


@entry
def trace_values(particles: Particles, opens: Flags, rng: np.random.Generator, out: Floats) -> None:
    """(draws, steps): in each stretch, the ancestors of a particle picked at its end."""
    for values in out:
        k = 0
        for row in range(len(opens) - 1, -1, -1):
            if row + 1 == len(opens) or opens[row + 1]:
                k = int(rng.random() * particles.parent.shape[1])
            values[row], k = particles.lags[row, k, 0], particles.parent[row, k]
