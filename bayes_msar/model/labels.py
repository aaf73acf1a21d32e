"""Numbering the regimes: the constraints, and the permutations that impose them."""

from typing import Any

import numpy as np
from scipy.optimize import linear_sum_assignment

from bayes_msar.compiled import Floats, Integers
from bayes_msar.errors import InputError, one_of
from bayes_msar.model.families import FAMILIES
from bayes_msar.model.parameters import AnyPoint, HMMPoint
from bayes_msar.model.prepare import Prepared
from bayes_msar.model.spec import HMM, switching_parts

CONSTRAINTS = {
    "precision": "decreasing precision (increasing sigma)",
    "intercept": "increasing intercept",
    "level": "increasing long-run mean",
    "persistence": "increasing chance of staying",
}


def usable_constraints(prepared: Prepared) -> list[str]:
    """The constraints on something that differs between this model's regimes."""
    model = prepared.model
    if isinstance(model, HMM):
        return ["level", "precision", "persistence", "intercept"]
    parts = set(switching_parts(model, len(prepared.data.covariates)))
    differs = {
        "precision": "sigma" in parts,
        "intercept": "intercept" in parts,
        "level": bool(parts & {"intercept", "ar", "exog"}),
        "persistence": True,
    }
    return [name for name in CONSTRAINTS if differs[name] or model.regimes == 1]


def check_constraint(prepared: Prepared, by: object, also: tuple[str, ...] = ()) -> str:
    name = one_of("labels", by, (*CONSTRAINTS, *also))
    if name in CONSTRAINTS and name not in usable_constraints(prepared):
        raise InputError(
            f"Regimes cannot be ordered by {name!r}: they share that parameter, as it is not in "
            f"switching=. Use one of {', '.join(map(repr, usable_constraints(prepared)))}."
        )
    return name


def ordering_key(prepared: Prepared, point: AnyPoint, by: str) -> Floats:
    """What a constraint puts in increasing order, by regime along the last axis."""
    if by == "persistence":
        return np.diagonal(point.transition, axis1=-2, axis2=-1)
    if isinstance(point, HMMPoint):
        assert isinstance(prepared.model, HMM)
        law = FAMILIES[prepared.model.family].law(1, *np.moveaxis(point.emission, -1, 0))
        return law.std() if by == "precision" else law.mean()
    if by == "precision":
        return -np.log(point.precision)
    if by == "intercept":
        return point.coefficients[..., 0]
    lags = point.coefficients.shape[-1] - prepared.model.order
    drift = point.coefficients[..., :lags] @ prepared.design.columns[:lags].mean(axis=1)
    # An explosive regime has no long-run mean; it goes to the end that it drifts towards.
    return drift / np.maximum(1 - point.coefficients[..., lags:].sum(axis=-1), 1e-12)


def reorder(values: Floats, order: Integers, axes: int = 1) -> Floats:
    """Regime k becomes old regime order[..., k], on `axes` axes after the leading ones."""
    lead = order.ndim - 1
    for axis in range(lead, lead + axes):
        shape = [*order.shape[:-1]] + [1] * (values.ndim - lead)
        shape[axis] = order.shape[-1]
        values = np.take_along_axis(values, order.reshape(shape), axis)
    return np.ascontiguousarray(values)


def permute(point: Any, order: Integers) -> Any:
    rest = (reorder(part, order) for part in point[1:])
    return type(point)(reorder(point.transition, order, axes=2), *rest)


def nearest_order(features: Floats, mean: Floats, sd: Floats) -> Integers:
    """For each draw of (regimes, features), the order that brings it closest to `mean`."""
    weight = sd**-2.0
    cost = (features**2 @ weight.T - 2 * features @ (mean * weight).T).swapaxes(1, 2)
    order = cost.argmin(axis=2)
    for k in np.flatnonzero((np.diff(np.sort(order), axis=1) == 0).any(axis=1)):
        order[k] = linear_sum_assignment(cost[k])[1]
    return order
