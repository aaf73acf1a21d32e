"""The series as it would have been under typical covariates."""

import numpy as np
import pandas as pd

from bayes_msar.air.typical import Donors
from bayes_msar.errors import InputError
from bayes_msar.model.parts.declarations import Values
from bayes_msar.model.prepare import Prepared
from bayes_msar.numerics.compiled import Floats
from bayes_msar.results.effects.carried import carried
from bayes_msar.results.effects.terms import Draws, robust_mean

_SAMPLES = 12  # of covariates. They only give the spread about a mean that is exact.


def can_normalise(prepared: Prepared) -> bool:
    """Whether covariates would add to the values, or scale them."""
    return not (prepared.emission.link == "logit" or prepared.has_count_lags)


def normalised(
    prepared: Prepared, stack: Values, number: int, level: float, rng: np.random.Generator
) -> pd.DataFrame:
    """A row a scored step of one series. It keeps its regimes and its shocks."""
    link, series = prepared.emission.link, prepared.marginals[number]
    if not prepared.data.covariates:
        raise InputError("normalised needs a fit with covariates, such as the weather, as exog=.")
    if not can_normalise(prepared):
        raise InputError(
            f"normalised cannot take {prepared.model}: its covariates neither add nor scale."
        )
    columns = prepared.steps.columns[prepared.regressors.spans["exog"]].T
    donors, (stack, paths) = (
        Donors(prepared.index, prepared.steps.season),
        Draws(prepared, stack).paths,
    )

    def change(other: Floats) -> Floats:
        return carried(prepared, stack, paths, other - columns, stack["exog"])[..., number]

    def moved(by: Floats) -> Floats:
        if link == "log":
            return series.values[:, None] * np.exp(by)
        return series.transform.inverse(series.transform.forward(series.values)[:, None] + by)

    # The record as a whole had typical covariates. A regime alone may not have, and the lags would
    # carry that into an ill-known shift of the whole level.
    usual = change(donors.mean(columns))
    usual = usual - usual[~np.isnan(series.values)].mean(axis=0)
    if link == "identity" and not series.transform.name:
        values = moved(usual)
    else:
        samples = np.array([change(donors.draw(columns, rng)) for _ in range(_SAMPLES)])
        spread = (samples - samples.mean(axis=0)) * (_SAMPLES / (_SAMPLES - 1)) ** 0.5
        values = np.mean([moved(usual + each) for each in spread], axis=0)
    seen, table = ~np.isnan(series.values), np.full((len(values), 3), np.nan)
    table[seen, 0] = robust_mean(values[seen].T)
    table[seen, 1:] = np.quantile(values[seen], [(1 - level) / 2, (1 + level) / 2], axis=1).T
    return pd.DataFrame(table, prepared.index, ["mean", "lower", "upper"])
