"""Whole sweeps for Poisson counts under a gamma prior, where a compiled loop pays."""

import math
from typing import NamedTuple

import numpy as np

from bayes_msar.model.parts.transitions import Probabilities
from bayes_msar.model.transitions.gibbs import TransitionProposal, draw_transition
from bayes_msar.numerics.compiled import Flags, Floats, Integers, entry
from bayes_msar.numerics.compiled.linalg import clear, copy
from bayes_msar.numerics.compiled.relaxation import relaxed_gamma
from bayes_msar.numerics.markov.filtering import forward, sample_backward


class Counts(NamedTuple):
    values: Floats  # zero where missing
    exposure: Floats  # likewise
    first: Flags
    dirichlet: Floats
    tied: bool
    shape: float
    rate: float
    constant: float  # of the log-likelihood


@entry
def advance_poisson(
    counts: Counts,
    parameters: Floats,
    views: tuple[Probabilities, Floats],
    work: tuple[Floats, Floats, TransitionProposal, Floats],
    regimes: Integers,
    power: float,
    relaxation: float,
    thin: int,
    rng: np.random.Generator,
    out: Floats,
) -> None:
    (transitions, rates), (tables, sums, proposal, tally) = views, work
    for row in range(len(out)):
        for _ in range(thin):
            for i in range(len(rates)):
                log_rate = math.log(rates[i])
                for t in range(len(regimes)):
                    tables[0, t, i] = power * (
                        counts.values[t] * log_rate - counts.exposure[t] * rates[i]
                    )
            total = forward(
                tables[0],
                counts.first,
                transitions.initial,
                transitions.transition,
                tables[1],
                tables[2],
            )
            out[row, -1] = total + counts.constant
            sample_backward(
                counts.first, transitions.transition, tables[2], relaxation < 0.0, rng, regimes
            )
            clear(sums)
            for t in range(len(regimes)):
                sums[0, regimes[t]] += power * counts.values[t]
                sums[1, regimes[t]] += power * counts.exposure[t]
            for i in range(len(rates)):
                total = counts.rate + sums[1, i]
                gamma = relaxed_gamma(rates[i] * total, counts.shape + sums[0, i], relaxation, rng)
                rates[i] = max(gamma / total, 1e-80)
            draw_transition(
                counts.first,
                regimes,
                counts.dirichlet,
                counts.tied,
                transitions,
                proposal,
                tally,
                relaxation,
                rng,
            )
        copy(parameters, out[row, :-1])
