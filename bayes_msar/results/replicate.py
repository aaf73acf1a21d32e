"""Whole series simulated afresh, to set beside the real one."""

from typing import Any

import numpy as np

from bayes_msar import limits
from bayes_msar.autoregression.predictive import Origins
from bayes_msar.autoregression.simulate import Future
from bayes_msar.compiled import Floats
from bayes_msar.errors import whole_number
from bayes_msar.model.prepare import Prepared
from bayes_msar.results.horizon import one_recording
from bayes_msar.results.inference import run_forward


def first_regimes(initial: Floats, paths: int, rng: np.random.Generator) -> np.ndarray:
    edges = initial[np.arange(paths) % len(initial), :-1].cumsum(axis=1)
    return (rng.random((paths, 1)) >= edges).sum(axis=1)[None]


def known_future(recording: Prepared) -> Future:
    """A recording's scored steps, as steps to simulate. The first is no change of regime."""
    design = recording.design
    opens = np.zeros(len(design.response), dtype=bool)
    opens[design.edges[1:-1]] = True
    return Future(design.season, opens, recording.scored("exog"))


def replicate(prepared: Prepared, points: Any, paths: int, rng: np.random.Generator) -> Floats:
    """(scored steps, paths) in the user's units. The paths take the points in turn."""
    whole_number("Draws x steps", paths * len(prepared.design.response), 1, limits.STORED_NUMBERS)
    parts = []
    for number in range(len(prepared.data.recordings)):
        own = one_recording(prepared, number)
        columns = own.design.columns
        lags = np.tile(columns[len(columns) - own.model.order :, 0], (1, paths, 1))
        origins = Origins(first_regimes(points.initial, paths, rng), lags)
        steps, trials = np.arange(1, columns.shape[1] + 1), own.scored("trials")
        parts.append(
            run_forward(own.model, points, origins, known_future(own), trials, steps, rng)[0][0]
        )
    return prepared.transform.inverse(np.concatenate(parts))
