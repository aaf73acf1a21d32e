"""Reasons not to trust one forecast, however sound its fit."""

import numpy as np

from bayes_msar.model.doubts import name_values, outliers_in, when
from bayes_msar.model.emissions.families.lags.paths import ceiling_for
from bayes_msar.numerics.compiled import Floats
from bayes_msar.results.prediction.horizon import Horizon
from bayes_msar.series.scored import Scored

_OFTEN = 0.1  # of the observed values: a floor that holds so many is where the series often lies
_FAR = 5.0  # times a covariate's fitted range


def forecast_doubts(horizon: Horizon, values: Floats) -> tuple[str, ...]:
    """`values` are the paths, on the model's scale."""
    past, found = (
        horizon.past,
        [_describe_far_covariate(horizon), _describe_growth(horizon, values)],
    )
    reach = past.regressors.reach
    for series, paths in zip(past.marginals, past.unstack(values), strict=True):
        found.append(_describe_floor(horizon, series, paths))
        places = outliers_in(past, series) if reach else np.zeros(0, dtype=np.int64)
        if len(places := places[places >= len(series.data.values) - reach]):
            found.append(
                f"The forecast of {series.data.name!r} carries on from an outlier, "
                f"{name_values(series, places)}. If that is a mistake, set it to NaN."
            )
    return tuple(filter(None, found))


def _describe_growth(horizon: Horizon, paths: Floats) -> str | None:
    if not horizon.past.has_count_lags:
        return None
    ceiling = ceiling_for(horizon.past.design.response.max())
    if not (reached := (paths > 0.9 * ceiling).mean(axis=1) > 1e-3).any():
        return None
    return (
        f"From {when(horizon.index[reached.argmax()])}, some paths have grown to their ceiling of "
        f"about {ceiling:g}. They set the mean and the sd there, so read the quantiles instead."
    )


def _describe_floor(horizon: Horizon, series: Scored, paths: Floats) -> str | None:
    least = series.transform.least[0]
    held = (paths <= least).mean(axis=1) > 0.5
    if not held.any():
        return None
    floor = float(series.transform.inverse(np.array(least)))
    if (series.seen <= floor).sum() >= _OFTEN * max(len(series.seen), 1):
        return None
    return (
        f"The floor at {floor:g} holds most paths of {series.data.name!r} at {held.sum()} step(s), "
        f"first {when(horizon.index[held.argmax()])}, though the series seldom lay there. If it "
        "can go lower, fit again with floor=None and transform=None."
    )


def _describe_far_covariate(horizon: Horizon) -> str | None:
    data = horizon.past.data
    known, ahead = data.recordings[0].companion("exog"), horizon.future.companions.get("exog")
    for k, name in enumerate(data.covariates if ahead is not None else ()):
        low, high, column = np.nanmin(known[:, k]), np.nanmax(known[:, k]), np.asarray(ahead)[:, k]
        beyond = np.maximum(low - column, column - high)
        if high > low and len(known) >= 20 and beyond.max() > _FAR * (high - low):
            return (
                f"The covariate {name!r} is {column[beyond.argmax()]:g} at "
                f"{when(horizon.index[beyond.argmax()])}, far outside its past values, {low:g} to "
                f"{high:g}. Check it for a missing-value code or a change of units."
            )
    return None
