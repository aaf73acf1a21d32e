"""Updates of the regimes and the missing values."""

import math

import numpy as np

from bayes_msar.model.emissions.autoregression.equation import Theta, equation_of, fill_table
from bayes_msar.model.emissions.autoregression.gaps import (
    Equations,
    Gaps,
    draw_change,
    factor,
    log_evidence,
    stretch_density,
)
from bayes_msar.model.emissions.autoregression.gibbs.state import Paths, Student
from bayes_msar.model.emissions.autoregression.gibbs.student import fill_t_table, log_mixing_ratio
from bayes_msar.numerics.compiled import Floats, Integers, inlined, kernel
from bayes_msar.numerics.compiled.linalg import copy
from bayes_msar.numerics.markov.filtering import forward, sample_backward
from bayes_msar.numerics.markov.transitions import entering, opening_law
from bayes_msar.series.design import Design


@kernel
def write_imputed(design: Design, gaps: Gaps, imputed: Floats) -> None:
    """Put the imputed values into the response and the lags."""
    lags = len(design.columns) - design.order
    for k in range(len(imputed)):
        t = np.uint64(gaps.position[k])
        design.response[t] = imputed[k]
        for lag in range(np.uint64(1), np.uint64(gaps.stop[k]) - t):
            design.columns[np.uint64(lags - 1) + lag, t + lag] = imputed[k]


@kernel
def draw_regimes(
    design: Design,
    theta: Theta,
    equations: Equations,
    paths: Paths,
    regimes: Integers,
    student: Student | None,
    antithetic: bool,
    rng: np.random.Generator,
) -> float:
    """All regimes by FF-BS. Returns the log-likelihood of the completed series.

        p(s | y) ~ initial[s[0]] prod_b P[s[b-1], s[b]] prod_{t in b} N(e[s[b], t]; 0, 1 / tau)

    Under t noise the density is the t's, so the multipliers are integrated out.
    """
    table, first = paths.table, design.first
    if student is None:
        fill_table(design.edges, equations.residuals, equations.weight, theta.precision, table)
    else:
        fill_t_table(design.edges, equations, student, table)
    total = forward(table, first, theta.initial, theta.transition, paths.predicted, paths.filtered)
    sample_backward(first, theta.transition, paths.filtered, antithetic, rng, regimes)
    return total


@inlined
def _propose_regimes(
    design: Design,
    theta: Theta,
    equations: Equations,
    paths: Paths,
    regimes: Integers,
    span: tuple[int, int, int, int],
    rng: np.random.Generator,
) -> bool:
    """Draw the regimes of the blocks that a gap touches, given all equations but the gap's.

    Inside a long gap that is the Markov bridge. Returns whether any regime differs.
    """
    start, stop, low, high = span
    table, first = paths.table[low:high], design.first[low:high]
    closed = high < len(regimes) and not design.first[high]
    for i in range(len(theta.initial)):
        for b in range(len(table)):
            table[b, i] = 0.0
        table[0, i] += stretch_density(
            design.series, equations.factors, equations, design.edges[low], start, i
        )
        table[-1, i] += stretch_density(
            design.series, equations.factors, equations, stop, design.edges[high], i
        )
        if closed:
            table[-1, i] += math.log(entering(theta.transition, high)[i, regimes[high]])
    count, stacked = len(theta.initial), len(theta.transition) > len(theta.initial)
    transition = theta.transition[low * count * stacked :]
    opening = transition[regimes[low - 1]]
    if first[0]:
        opening = opening_law(theta.initial, theta.transition, low)
    forward(table, first, opening, transition, paths.predicted, paths.filtered)
    sample_backward(
        first, transition, paths.filtered[: high - low], False, rng, paths.proposed[low:high]
    )
    differs = False
    for b in range(low, high):
        differs |= paths.proposed[b] != regimes[b]
    return differs


@inlined
def move_values(
    gaps: Gaps, low: int, change: Floats, equations: Equations, imputed: Floats
) -> None:
    residuals, taps = equations.residuals, equations.taps
    for row in range(np.uint64(len(change))):
        k = np.uint64(low) + row
        imputed[k] += change[row]
        here = np.uint64(gaps.position[k])
        for t in range(here, np.uint64(gaps.stop[k])):
            for i in range(np.uint64(len(residuals))):
                e = equation_of(gaps.series, t, i, len(residuals))
                residuals[i, t] += taps[e, t - here] * change[row]


@kernel
def move_gaps(
    design: Design,
    gaps: Gaps,
    pieces: Integers,
    theta: Theta,
    equations: Equations,
    paths: Paths,
    bands: Floats,
    change: Floats,
    regimes: Integers,
    imputed: Floats,
    tally: Floats,
    student: Student | None,
    rng: np.random.Generator,
) -> None:
    """Move each gap's regimes with its values integrated out, then redraw the values.

        p(values | s, the rest) ~ exp(-sum_t tau[s] e[s, t]^2 / 2)

    over each equation that holds one of them, as a value or as a lag. That is Gaussian, with a
    banded precision. Given its imputed values, a block that is mostly missing would keep its
    regime for ever.
    """
    for g in range(len(pieces)):
        low, high, kept = pieces[g, 0], pieces[g, 1], 0
        start, stop = gaps.position[low], gaps.stop[high - 1]
        span = (start, stop, gaps.block[start], gaps.block[stop - 1] + 1)
        contested = 100.0 * rng.random() < pieces[g, 2] and _propose_regimes(
            design, theta, equations, paths, regimes, span, rng
        )
        log_ratio = 0.0
        for side in range(2 if contested else 1):
            path = paths.proposed if side else regimes
            factor(gaps, low, high, path, equations, bands[side])
            if contested:
                log_ratio = log_evidence(gaps, low, high, path, equations, bands[side]) - log_ratio
        if contested:
            if student is not None:
                for b in range(span[2], span[3]):
                    multipliers = student.multipliers[design.edges[b] : design.edges[b + 1]]
                    log_ratio += log_mixing_ratio(
                        multipliers, student.df[paths.proposed[b]], student.df[regimes[b]]
                    )
            tally[1] += 1.0
            if -rng.standard_exponential() < log_ratio:
                tally[0] += 1.0
                kept = 1
                copy(paths.proposed[span[2] : span[3]], regimes[span[2] : span[3]])
        draw_change(bands[kept], rng, change[: high - low])
        move_values(gaps, low, change[: high - low], equations, imputed)
