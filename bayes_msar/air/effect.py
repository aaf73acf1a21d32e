"""What a measure changed: a window's observed mean, against the mean that was to be expected."""

import numpy as np
import pandas as pd
from scipy import special

from bayes_msar.air.placebos import FEWEST_PLACEBOS, SURPRISE, Impute, placebo_scores
from bayes_msar.errors import InputError
from bayes_msar.numerics.compiled import Flags, Floats

DRAWS = 400


def measure_effect(
    values: Floats, window: Flags, usable: Flags, impute: Impute, level: float, placebos: bool
) -> tuple[pd.Series, Floats, list[str]]:
    """The answer, the draws of every step behind it, and any doubts. Only `usable` steps can be
    imputed."""
    if not (compared := window & usable & ~np.isnan(values)).any():
        raise InputError(
            "The window has no observed value after the presample, so nothing to compare."
        )
    if not (usable & ~window & ~np.isnan(values)).any():
        raise InputError("The window covers the whole series, which leaves nothing to expect from.")
    drawn = impute(window & usable, DRAWS)
    means, observed = drawn[compared].mean(axis=0), values[compared].mean()
    low, high, cap = np.quantile(means, [(1 - level) / 2, (1 + level) / 2, 0.995])
    expected, doubts = np.minimum(means, cap).mean(), []  # under a log, one draw could set it
    scores = placebo_scores(values, window, usable, impute) if placebos else np.empty(0)
    edge, widening = special.ndtri((1 + level) / 2), 1.0
    misses = int((np.abs(scores) > edge).sum())
    if placebos and len(scores) < FEWEST_PLACEBOS:
        doubts.append(
            f"The series has room for only {len(scores)} placebo window(s), so the interval "
            "is unchecked."
        )
    elif placebos and special.chdtrc(len(scores), scores @ scores) < SURPRISE:
        widening = (
            np.sqrt(np.mean(scores**2)) * special.stdtrit(len(scores), (1 + level) / 2) / edge
        )
        doubts.append(
            f"The model's own interval is too narrow: in {misses} of {len(scores)} placebo windows "
            f"it excludes zero. So it is widened {widening:.1f} times. Covariates, or a model with "
            "longer memory, may explain more."
        )
    low, high = expected + widening * (np.array([low, high]) - expected)
    answer = dict(observed=observed, expected=expected, difference=observed - expected)
    answer |= dict(lower=observed - high, upper=observed - low)
    for name, base in (("percent", expected), ("percent_lower", high), ("percent_upper", low)):
        answer[name] = (
            100 * (observed / base - 1) if base > 0 else np.inf if expected > 0 else np.nan
        )
    answer |= dict(placebos=len(scores), placebo_misses=misses, widening=widening)
    return pd.Series(answer, dtype=float, name="effect"), drawn, doubts
