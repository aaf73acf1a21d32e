"""Simulated paths: from the end of a series, or afresh to set beside it."""

from collections.abc import Iterator
from typing import cast

import numpy as np

from bayes_msar import limits
from bayes_msar.errors import whole_number
from bayes_msar.model.assembly import Parts
from bayes_msar.model.parts.declarations import Values, count_draws, take
from bayes_msar.model.parts.inference import DRAWS_BUDGET, Future, Inference, Origins
from bayes_msar.model.prepare import Prepared
from bayes_msar.numerics.compiled import Floats, Integers
from bayes_msar.results.prediction.horizon import Horizon, known_future

FORECAST_DRAWS = 2000
_NUMBERS_AT_ONCE = 20_000_000


def draw_origins(
    inference: Inference, stack: Values, steps: Integers, paths: int, rng: np.random.Generator
) -> Origins:
    """Path k starts from the filter of draw k, counting round the draws."""
    draws, out = count_draws(stack), None
    for k, stream in enumerate(rng.spawn(draws)):
        inference.run(take(stack, k))
        part = inference.origins(steps, len(range(k, paths, draws)), stream)
        if out is None:
            lags = np.empty((len(steps), paths, part.lags.shape[-1]))
            out = Origins(
                np.empty((len(steps), paths), dtype=np.int64), lags, steps, 0 * part.chances
            )
            if part.levels is not None:
                out = out._replace(levels=np.empty((len(steps), paths, part.levels.shape[2])))
        out.regime[:, k::draws], out.lags[:, k::draws] = part.regime, part.lags
        if out.levels is not None:
            out.levels[:, k::draws] = part.levels
        out.chances[:] += part.chances / draws
    return cast(Origins, out)


def origin_spans(recording: Prepared, steps: Integers, paths: int) -> Iterator[Integers]:
    """These origins, as many at once as fit in memory. No later value decides where a span ends."""
    widths = np.full(len(steps), recording.design.order + 1)
    if history := recording.histories[0]:
        widths += history.within_windows(history.missed)[recording.starts[0] + steps + 1, -1]
    most = max(_NUMBERS_AT_ONCE // paths, 1)
    while len(steps):
        sizes = np.maximum.accumulate(widths[:most]) * np.arange(1, len(widths[:most]) + 1)
        count = max(int(np.searchsorted(sizes, most, side="right")), 1)
        yield steps[:count]
        steps, widths = steps[count:], widths[count:]


def fresh_origins(stack: Values, lags: Floats, paths: int, rng: np.random.Generator) -> Origins:
    """One origin, with regimes from the initial law."""
    edges = stack["initial"][np.arange(paths) % count_draws(stack), :-1].cumsum(axis=1)
    return Origins(
        (rng.random((paths, 1)) >= edges).sum(axis=1)[None],
        np.tile(lags, (1, paths, 1)),
        np.zeros(1, dtype=np.int64),
        stack["initial"].mean(axis=0, keepdims=True),
    )


def run_forward(
    parts: Parts,
    stack: Values,
    origins: Origins,
    future: Future,
    horizons: Integers,
    rng: np.random.Generator,
) -> tuple[Floats, np.ndarray]:
    """Transformed values (origins, horizons, paths), and regimes (origins, paths, steps)."""
    # A stream each, so that no origin's paths depend on how many origins follow it.
    moving, noise = rng.spawn(2)
    regimes = parts.transitions.simulate(stack, origins, future, int(horizons[-1]), moving)
    return parts.emission.simulate(stack, origins, regimes, future, horizons, noise), regimes


def count_paths(size: int, paths: int | None) -> int:
    """For paths of `size` numbers each."""
    paths = int(np.clip(20_000_000 // size, 500, 10_000)) if paths is None else paths
    whole_number("Steps x paths", size * whole_number("paths", paths, 1), 1, limits.STORED_NUMBERS)
    return paths


def last_origin(past: Prepared, stack: Values, paths: int, rng: np.random.Generator) -> Origins:
    return draw_origins(
        past.inference(DRAWS_BUDGET), stack, np.array([len(past.index) - 1]), paths, rng
    )


def forecast_paths(
    horizon: Horizon, stack: Values, origins: Origins, rng: np.random.Generator
) -> tuple[Floats, np.ndarray]:
    """Values and regimes, each (steps, paths)."""
    origins, steps = origins._replace(row=0 * origins.row), np.arange(len(horizon.index)) + 1
    values, regimes = run_forward(horizon.past, stack, origins, horizon.future, steps, rng)
    return values[0], regimes[0].T


def replicate(prepared: Prepared, stack: Values, paths: int, rng: np.random.Generator) -> Floats:
    """(scored steps, paths) in the user's units. The paths take the draws in turn."""
    whole_number("Draws x steps", paths * len(prepared.design.response), 1, limits.STORED_NUMBERS)
    parts = []
    for recording in prepared.each_recording():
        origins = fresh_origins(recording.transitions.complete(stack), np.empty(0), paths, rng)
        origins = origins._replace(
            lags=recording.emission.opening_lags(stack, recording, origins.regime[0])[None]
        )
        steps = np.arange(len(recording.index)) + 1
        parts.append(
            run_forward(recording, stack, origins, known_future(recording), steps, rng)[0][0]
        )
    return prepared.transform.inverse(np.concatenate(parts))
