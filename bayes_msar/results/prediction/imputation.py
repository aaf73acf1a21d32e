"""Missing values given everything that was observed."""

import numpy as np
import pandas as pd

from bayes_msar import limits
from bayes_msar.errors import random_stream, whole_number
from bayes_msar.model.parts.declarations import Values, count_draws, thinned
from bayes_msar.model.parts.inference import budget_for
from bayes_msar.model.prepare import Prepared
from bayes_msar.numerics.compiled import Flags, Floats
from bayes_msar.results.prediction.marginals import quantiles, tamed
from bayes_msar.series.scored import Scored


def joint_draws(prepared: Prepared, stack: Values, count: int, rng: np.random.Generator) -> Floats:
    """(count, missing values) on the model's scale, spread evenly over the draws."""
    missing = int((~prepared.design.observed).sum())
    whole_number("Draws x missing values", count * missing, 0, limits.STORED_NUMBERS)
    out, budget = np.empty((count, missing)), budget_for(stack)
    stack = thinned(stack, count)
    for k, inference in enumerate(prepared.each(stack, budget) if missing else ()):
        rows = out[k :: count_draws(stack)]
        rows[:] = inference.draw_missing(len(rows), rng)
    return out


def _by_series(prepared: Prepared) -> list[tuple[Scored, Flags]]:
    """Each series, and which of the missing values are its own."""
    series = np.flatnonzero(~prepared.design.observed) % prepared.design.width
    return [(marginal, series == k) for k, marginal in enumerate(prepared.marginals)]


def to_user(prepared: Prepared, values: Floats) -> Floats:
    """Rows of missing values, with each series' transform undone."""
    out = np.empty(values.shape)
    for marginal, chosen in _by_series(prepared):
        out[:, chosen] = marginal.transform.inverse(values[:, chosen])
    return out


def table(prepared: Prepared, stack: Values, level: float, seed: int | None) -> pd.DataFrame:
    design, names = prepared.design, ["mean", "median", "sd", "lower", "upper"]
    index = prepared.cell_index[~design.observed]
    if index.empty:
        return pd.DataFrame(np.empty((0, len(names))), index, names)
    count = int(np.clip(20_000_000 // len(prepared.index), 200, 10_000))
    count = min(count, max(200, 20_000_000 // len(index)))
    values = joint_draws(prepared, stack, count, random_stream(seed))
    levels = [0.5, (1 - level) / 2, (1 + level) / 2]
    median, lower, upper = to_user(prepared, quantiles(values, levels, prepared.emission.discrete))
    # On the raw scale, the moments are known without simulation.
    exact = [
        marginal.transform.is_identity and not prepared.is_non_gaussian
        for marginal in prepared.marginals
    ]
    mean, sd = np.empty((2, len(index)))
    if any(exact):
        each = prepared.each(stack, budget_for(stack))
        means, variances = np.stack([inference.missing_moments() for inference in each], axis=1)
        mean, sd = means.mean(axis=0), np.sqrt(variances.mean(axis=0) + means.var(axis=0))
    for (marginal, chosen), known in zip(_by_series(prepared), exact, strict=True):
        if chosen.any() and not known:
            largest = marginal.design.response[marginal.design.observed].max(initial=-np.inf)
            safe = tamed(marginal.transform, values[:, chosen].T, largest)
            mean[chosen], sd[chosen] = safe.mean(axis=1), safe.std(axis=1)
    return pd.DataFrame(np.column_stack([mean, median, sd, lower, upper]), index, names)


def fill(prepared: Prepared, values: Floats) -> Floats:
    """A copy of the whole data for each row of `values`, with them in its scored gaps."""
    observed = prepared.data.values
    whole_number("Draws x steps", len(values) * observed.size, 0, limits.STORED_NUMBERS)
    out = np.repeat(observed[None], len(values), axis=0)
    out[:, (prepared.is_scored() & np.isnan(observed).T).T] = values
    return out
