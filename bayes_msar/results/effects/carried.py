"""What the lags make of an input that comes and goes, such as a holiday or the weather."""

import numpy as np

from bayes_msar.model.emissions.autoregression.terms import unforced
from bayes_msar.model.parts.declarations import Values
from bayes_msar.model.parts.inference import Future, Origins
from bayes_msar.model.prepare import Prepared
from bayes_msar.numerics.compiled import Floats
from bayes_msar.series.transforms import RAW


def carried(
    prepared: Prepared, stack: Values, paths: np.ndarray, columns: Floats, coefficients: Floats
) -> Floats:
    """(steps, draws, series): the equation's path with this term alone, and no noise.

    Each draw follows its own path of regimes, and each recording starts from zero. `columns` are
    (steps, columns), and `coefficients` are shaped as `exog`.
    """
    terms, width, (draws, steps) = prepared.regressors, prepared.design.width, paths.shape
    if not (prepared.emission.feeds_back and terms.reach):
        table = np.moveaxis(coefficients @ columns.T, -1, 2)
        return table[np.arange(draws), paths.T, np.arange(steps)[:, None]].reshape(
            steps, draws, width
        )
    design, history = prepared.steps, terms.history(np.zeros(terms.reach), terms.reach)
    first, lags = np.zeros(1, dtype=np.int64), np.zeros((1, draws, terms.order * width))
    origins = Origins(np.zeros((1, draws), dtype=np.int64), lags, first, np.empty((1, 0)))
    stack, rng, parts = unforced(stack) | {"exog": coefficients}, np.random.default_rng(0), []
    for rows in np.split(np.arange(steps), design.edges[:-1][design.first][1:]):
        future = Future(
            design.season[rows], rows < 0, columns[rows], {}, history, terms.reach, RAW.least
        )
        regimes, kept = np.ascontiguousarray(paths[None, :, rows]), np.arange(len(rows)) + 1
        parts.append(prepared.emission.simulate(stack, origins, regimes, future, kept, rng)[0])
    return np.concatenate(parts).reshape(steps, draws, width)
