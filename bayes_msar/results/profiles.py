"""What each regime is like, in the user's units."""

import numpy as np
import pandas as pd

from bayes_msar.model.parts.declarations import Values, thinned
from bayes_msar.model.parts.inference import QUICK_BUDGET
from bayes_msar.model.prepare import Prepared
from bayes_msar.series.design import block_of_step

_DRAWS = 50


def regime_table(prepared: Prepared, stack: Values) -> pd.DataFrame:
    """A row for each series and regime. Values count by their chance of being in it.

    `level` and `spread` are their mean and sd, and `change` the mean size of a step. `share` is of
    the blocks, and `stay` is the median over the draws of a visit's mean length.
    """
    chances = np.ones((len(prepared.steps.first), 1))
    if prepared.model.regimes > 1:
        each = prepared.each(thinned(stack, _DRAWS), QUICK_BUDGET)
        chances = np.mean([inference.passes().smoothed for inference in each], axis=0)
    by_step, rows = chances[block_of_step(prepared.steps.edges)], {}

    def mean(values: np.ndarray, k: int) -> float:
        weights = by_step[:, k] * ~np.isnan(values)
        return (
            np.average(np.nan_to_num(values), weights=weights) if weights.sum() >= 0.5 else np.nan
        )

    for name, series in zip(prepared.data.names, prepared.marginals, strict=True):
        changes = np.abs(np.diff(series.values, prepend=np.nan))
        changes[prepared.steps.edges[:-1][prepared.steps.first]] = np.nan
        for k, regime in enumerate(prepared.regime_index):
            level = mean(series.values, k)
            rows[name, regime] = {
                "level": level,
                "spread": mean((series.values - level) ** 2, k) ** 0.5,
                "change": mean(changes, k),
                "share": chances[:, k].mean(),
                "stay": np.median(stack["duration"][:, k]),
            }
    return pd.DataFrame.from_dict(rows, orient="index").rename_axis(["series", "regime"])
