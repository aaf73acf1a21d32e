"""Missing values given everything that was observed."""

import numpy as np
import pandas as pd

from bayes_msar import limits
from bayes_msar.compiled import Floats
from bayes_msar.errors import random_stream, whole_number
from bayes_msar.model.prepare import Prepared
from bayes_msar.parts.blocks import Values, count_draws, thinned
from bayes_msar.parts.inference import budget_for
from bayes_msar.prediction.marginals import quantiles, tamed


def joint_draws(prepared: Prepared, stack: Values, count: int, rng: np.random.Generator) -> Floats:
    """(count, missing values) on the model's scale, spread evenly over the draws."""
    missing = int((~prepared.design.observed).sum())
    whole_number("Draws x missing values", count * missing, 0, limits.STORED_NUMBERS)
    out = np.empty((count, missing))
    for first, inference in enumerate(
        prepared.each(thinned(stack, count), budget_for(stack)) if missing else ()
    ):
        for row in range(first, count, count_draws(stack)):
            out[row] = inference.draw_missing(rng)
    return out


def table(prepared: Prepared, stack: Values, level: float, seed: int | None) -> pd.DataFrame:
    design, names = prepared.design, ["mean", "median", "sd", "lower", "upper"]
    index = prepared.index[~design.observed]
    if index.empty:
        return pd.DataFrame(np.empty((0, len(names))), index, names)
    count = int(np.clip(20_000_000 // len(design.response), 200, 10_000))
    values = joint_draws(prepared, stack, count, random_stream(seed))
    levels = [0.5, (1 - level) / 2, (1 + level) / 2]
    median, lower, upper = prepared.transform.inverse(
        quantiles(values, levels, prepared.emission.discrete)
    )
    if (
        prepared.transform.is_identity and not prepared.is_non_gaussian
    ):  # the moments are known without simulation
        each = prepared.each(stack, budget_for(stack))
        means, variances = np.stack([own.missing_moments() for own in each], axis=1)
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
