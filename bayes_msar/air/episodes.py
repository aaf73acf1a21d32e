"""Stretches of days above a limit, of steps above a threshold, or of one regime."""

import numpy as np
import pandas as pd

from bayes_msar.air.standards import Rule
from bayes_msar.numerics.runs import runs


def episode_table(values: pd.Series, inside: pd.DataFrame, at_least_once: bool) -> pd.DataFrame:
    """`inside` has a column for each version of the series, or one of chances. An episode's steps
    are more likely inside than not. Its probability is that one is, or else their mean chance."""
    chances, spans = inside.to_numpy(dtype=float), runs(inside.mean(axis=1).to_numpy() > 0.5)
    parts = [chances[start:stop] for start, stop in spans]
    return pd.DataFrame(
        {
            "start": values.index[spans[:, 0]],
            "end": values.index[spans[:, 1] - 1],
            "peak": np.array([values.iloc[start:stop].max() for start, stop in spans], float),
            "probability": np.array(
                [(part.max(0) if at_least_once else part).mean() for part in parts]
            ),
            "length": spans[:, 1] - spans[:, 0],
        }
    )


def days_above(
    rule: Rule, observed: pd.Series, filled: pd.DataFrame
) -> tuple[pd.Series, pd.DataFrame]:
    """Each day's value, and whether each version exceeds. A valid day stands as it was measured."""
    measured, drawn = rule.days(observed.to_frame(0)), rule.days(filled)
    valid = measured.valid[0]
    exceeded = drawn.exceeded.copy()
    exceeded[valid] = np.tile(measured.exceeded[valid], filled.shape[1])
    return measured.value[0].where(valid, drawn.value.where(drawn.valid).median(axis=1)), exceeded
