"""The parameters of the terms that `Regressors` makes columns for."""

from collections.abc import Mapping, Sequence

from bayes_msar.model.parts.declarations import REAL, Parameter
from bayes_msar.series.regressors import Regressors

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
