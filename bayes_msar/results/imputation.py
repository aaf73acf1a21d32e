"""Missing values given everything that was observed."""

from collections.abc import Callable, Iterator

import numpy as np
import pandas as pd

from bayes_msar import limits
from bayes_msar.compiled import Floats
from bayes_msar.errors import random_stream, whole_number
from bayes_msar.model.prepare import Prepared
from bayes_msar.results.inference import Inference
from bayes_msar.results.marginals import quantiles, tamed

Each = Callable[[int | None], Iterator[Inference]]


def joint_draws(
    prepared: Prepared, each: Each, points: int, count: int, rng: np.random.Generator
) -> Floats:
    """(count, missing values) on the model's scale, spread evenly over the points."""
    missing = int((~prepared.design.observed).sum())
    whole_number("Draws x missing values", count * missing, 0, limits.STORED_NUMBERS)
    out = np.empty((count, missing))
    for first, inference in enumerate(each(count) if missing else ()):
        for row in range(first, count, points):
            out[row] = inference.draw_missing(rng)
    return out


def table(
    prepared: Prepared, each: Each, points: int, level: float, seed: int | None
) -> pd.DataFrame:
    design, names = prepared.design, ["mean", "median", "sd", "lower", "upper"]
    index = prepared.index[~design.observed]
    if index.empty:
        return pd.DataFrame(np.empty((0, len(names))), index, names)
    count = int(np.clip(20_000_000 // len(design.response), 200, 10_000))
    values = joint_draws(prepared, each, points, count, random_stream(seed))
    levels = [0.5, (1 - level) / 2, (1 + level) / 2]
    median, lower, upper = prepared.transform.inverse(quantiles(values, levels, prepared.discrete))
    if prepared.model.transform is None:  # the moments are known without simulation
        means, variances = np.stack([own.missing_moments() for own in each(None)], axis=1)
        mean, sd = means.mean(axis=0), np.sqrt(variances.mean(axis=0) + means.var(axis=0))
    else:
        safe = tamed(
            prepared.transform, values.T, design.response[design.observed].max(initial=-np.inf)
        )
        mean, sd = safe.mean(axis=1), safe.std(axis=1)
    return pd.DataFrame(np.column_stack([mean, median, sd, lower, upper]), index, names)


def fill(prepared: Prepared, observed: pd.Series, values: Floats) -> Floats:
    """A copy of the whole series for each row of `values`, with them in its scored gaps."""
    whole_number("Draws x steps", len(values) * len(observed), 0, limits.STORED_NUMBERS)
    out = np.tile(observed.to_numpy(), (len(values), 1))
    out[:, prepared.is_scored() & observed.isna().to_numpy()] = values
    return out
