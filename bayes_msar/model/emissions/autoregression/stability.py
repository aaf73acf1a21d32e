"""Whether an equation with far terms explodes. Its AR terms alone no longer say."""

import numpy as np

from bayes_msar.model.emissions.autoregression.simulate import run_equation
from bayes_msar.model.emissions.autoregression.terms import Terms, unforced
from bayes_msar.model.parts.declarations import Values, count_draws, take
from bayes_msar.model.parts.inference import Future, Origins
from bayes_msar.model.parts.transitions import Transitions
from bayes_msar.numerics.compiled import Flags, Floats
from bayes_msar.series.transforms import RAW

MOST_GROWTH = 20.0
LONG_STAY = 5.0  # mean durations
_NUMBERS_AT_ONCE = 2_000_000


def _disturbance(terms: Terms) -> Floats:
    """A past of ones; under far lags, a saw with a tooth as long as the nearest.

    Those have roots at the harmonics of that length, which a level alone would hardly stir.
    """
    tooth = min((term.spans[0][1] for term in terms.far if term.spans[0][0]), default=1)
    return 1 - np.arange(terms.reach)[::-1] % tooth / tooth


def is_stable(
    terms: Terms, stack: Values, transitions: Transitions, block: int, horizon: int
) -> Flags:
    """Run each draw without noise or drift, from a disturbed past.

    Within the horizon the response must not grow twentyfold, along a path of regimes or during a
    long stay in any one. It need not fade: a trending series has a root at one.
    """
    count, most = count_draws(stack), max(_NUMBERS_AT_ONCE // horizon, 1)
    if count > most:
        parts = np.array_split(np.arange(count), -(-count // most))
        return np.concatenate(
            [is_stable(terms, take(stack, part), transitions, block, horizon) for part in parts]
        )
    steps, past, rng = np.arange(horizon), _disturbance(terms), np.random.default_rng(0)
    known = (steps % terms.period, steps % block == 0, np.zeros((horizon, 0)))
    future = Future(*known, {}, terms.history(past, len(past)), len(past), RAW.least)
    lags, quiet = np.tile(past[::-1][: terms.order], (1, count, 1)), unforced(stack)
    origins = Origins(
        np.zeros((1, count), dtype=np.int64), lags, steps[:1], np.eye(terms.regimes)[:1]
    )

    def is_small(regimes: np.ndarray) -> Flags:
        kept = steps[: regimes.shape[2]] + 1
        return (
            np.abs(run_equation(terms, quiet, origins, regimes, future, kept, rng)[0]) < MOST_GROWTH
        )

    stable = np.min(is_small(transitions.simulate(stack, origins, future, horizon, rng)), axis=0)
    stays = np.minimum(LONG_STAY * block * transitions.complete(stack)["duration"], horizon)
    for regime, stay in enumerate(stays.T if terms.regimes > 1 else ()):
        small = is_small(np.full((1, count, int(stay.max())), regime, dtype=np.int8))
        stable &= (small | (steps[: len(small), None] >= stay)).all(axis=0)
    return stable
