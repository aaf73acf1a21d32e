"""The parameters of the terms that `Regressors` makes columns for."""

from collections.abc import Mapping, Sequence

import numpy as np

from bayes_msar.model.parts.declarations import REAL, Parameter, Values
from bayes_msar.numerics.compiled import Floats
from bayes_msar.series.regressors import KNOWN, Regressors

# Each term's last axis, and what sets its length
_AXES = {
    "exog": ("covariate", "the number of covariates"),
    "trend": ("trend_term", "the number of trend terms"),
    "cycles": ("wave", "the number of the cycles' sines and cosines"),
    "holidays": ("holiday_term", "the number of holiday terms"),
    "memory": ("window", "the number of memory terms"),
    "lags": ("far_lag", "the number of far lags"),
    "seasonal_memory": ("seasonal_term", "the number of seasonal memory terms"),
}


def term_parameters(
    terms: Regressors, regimes: int, axes: Mapping[str, Sequence[object]] | None = None
) -> list[Parameter]:
    """`axes` come between the regime and the columns."""
    out = []
    for name, labels in terms.labels.items():
        axis, sized_by = _AXES[name]
        if name == "exog" and labels != terms.covariates:
            sized_by += " with their means and harmonics"
        coords, sized_by = {**(axes or {}), axis: labels}, "" if axes else sized_by
        out.append(
            Parameter(
                name, regimes, REAL, coords, sized_by, drawn=bool(labels), profile=name == "cycles"
            )
        )
    return out


def known_coefficients(values: Values) -> Floats:
    """Of the columns that are known ahead, along the last axis."""
    return np.concatenate([values[name] for name in KNOWN if name in values], axis=-1)
