"""Numbering the regimes: the constraints, and the permutations that impose them."""

import numpy as np

from bayes_msar.errors import InputError, one_of
from bayes_msar.model.parts.declarations import Values
from bayes_msar.model.prepare import Prepared
from bayes_msar.numerics.compiled import Floats

CONSTRAINTS = {
    "precision": "decreasing precision (increasing sigma)",
    "intercept": "increasing intercept",
    "level": "increasing long-run mean",
    "persistence": "increasing chance of staying",
}
OTHER_LABELS = ("random", "auto", "cluster")
BY_PRIOR = "prior"  # the labels of regimes that it tells apart


def check_constraint(prepared: Prepared, by: object, also: tuple[str, ...] = ()) -> str:
    name = one_of("labels", by, (*CONSTRAINTS, *also))
    if name in CONSTRAINTS and name not in prepared.emission.constraints:
        raise InputError(
            f"Regimes cannot be ordered by {name!r}: they share that parameter, as it is not in "
            f"switching=. Use one of {', '.join(map(repr, prepared.emission.constraints))}."
        )
    return name


def plain_constraint(prepared: Prepared) -> str | None:
    """If only the mean or only the noise switches, users read the regimes by it."""
    switching = [
        parameter.name
        for parameter in prepared.emission.parameters
        if not (parameter.shared or parameter.idle)
    ]
    orders = {"intercept": "intercept", "sigma": "precision", "covariance": "precision"}
    return orders.get(switching[0]) if len(switching) == 1 else None


def ordering_key(prepared: Prepared, stack: Values, by: str) -> Floats:
    """What a constraint puts in increasing order, by regime along the last axis."""
    if by == "persistence":
        return np.diagonal(stack.get("typical_transition", stack["transition"]), axis1=-2, axis2=-1)
    return prepared.emission.ordering(by, stack, prepared)
