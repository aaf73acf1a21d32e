"""Whether an equation with memory forgets a disturbance. Its AR terms alone no longer say."""

import numpy as np

from bayes_msar.model.emissions.autoregression.simulate import run_equation
from bayes_msar.model.emissions.autoregression.terms import Terms
from bayes_msar.model.parts.declarations import Values, count_draws, take
from bayes_msar.model.parts.inference import Future, Origins
from bayes_msar.model.parts.transitions import Transitions
from bayes_msar.numerics.compiled import Flags, Floats
from bayes_msar.series.transforms import RAW

_MOST_GROWTH = 20.0
_LONG_STAY = 5.0  # mean durations
_DRAWS_AT_ONCE = 250


def is_stable(terms: Terms, stack: Values, transitions: Transitions, block: int) -> Flags:
    """Run each draw without noise or drift, from a past of ones.

    The response must fade along a long path of regimes, and must not grow twentyfold there or
    during a long stay in any one regime.
    """
    count, window = count_draws(stack), -(-max(terms.memory) // terms.period) * terms.period
    if count > _DRAWS_AT_ONCE:
        parts = np.array_split(np.arange(count), -(-count // _DRAWS_AT_ONCE))
        return np.concatenate(
            [is_stable(terms, take(stack, part), transitions, block) for part in parts]
        )
    length, rng = window * max(8, -(-1000 // window)), np.random.default_rng(0)
    quiet = stack | {name: 0 * stack[name] for name in ("intercept", "seasonal", "exog", "sigma")}
    quiet.pop("df", None)
    steps, history = np.arange(length), terms.history(np.ones(window), window)
    exog = np.zeros((length, len(terms.exog_labels)))
    future = Future(steps % terms.period, steps % block == 0, exog, {}, history, window, RAW.least)
    origins = Origins(
        np.zeros((1, count), dtype=np.int64),
        np.ones((1, count, terms.order)),
        steps[:1],
        np.eye(terms.regimes)[:1],
    )

    def response(regimes: np.ndarray) -> Floats:
        values = run_equation(
            terms, quiet, origins, regimes, future, steps[: regimes.shape[2]] + 1, rng
        )
        return np.nan_to_num(np.abs(values[0]), nan=np.inf)

    path = response(transitions.simulate(stack, origins, future, length, rng))
    stable = (path.max(axis=0) < _MOST_GROWTH) & (path[-window:].max(axis=0) < 1.0)
    stable &= path[-window:].max(axis=0) <= np.maximum(
        path[length // 2 :][:window].max(axis=0), 0.1
    )
    stays = np.minimum(_LONG_STAY * block * transitions.complete(stack)["duration"], length)
    for regime, stay in enumerate(stays.T):
        held = response(np.full((1, count, int(stay.max())), regime, dtype=np.int8))
        stable &= ((held < _MOST_GROWTH) | (steps[: len(held), None] >= stay)).all(axis=0)
    return stable
