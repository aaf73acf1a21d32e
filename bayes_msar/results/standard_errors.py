"""Standard errors of a maximum likelihood fit, with a reason for each that does not exist."""

from collections.abc import Iterable, Mapping
from dataclasses import dataclass
from typing import Any

import numpy as np

from bayes_msar.estimation.em.curvature import Curvature, delta_method
from bayes_msar.model.parts.declarations import Values
from bayes_msar.model.prepare import Prepared
from bayes_msar.numerics.compiled import Floats


@dataclass(frozen=True, eq=False, repr=False)
class StandardErrors:
    """Has the attributes of the parameters, in their shapes, and `stationary` and `duration`.

    Attributes:
        reasons: Why each NaN is one, by the parameter's label in `estimates()`.
    """

    _parts: Values
    _emission: tuple[str, ...]
    reasons: Mapping[str, str]

    def __getattr__(self, name: str) -> Any:
        parts = vars(self).get("_parts", {})
        if name == "emission" and self._emission:
            return {key: parts[key] for key in self._emission}
        if name not in parts:
            raise AttributeError(name)
        return parts[name]

    def __repr__(self) -> str:
        return f"StandardErrors({dict(self._parts)}, reasons={dict(self.reasons)})"


def standard_errors(
    prepared: Prepared, curvature: Curvature, emission: Iterable[str]
) -> StandardErrors:
    parameters, problem = prepared.parameters, curvature.surface.problem

    def in_user_units(values: Values) -> Values:
        whole = prepared.transitions.complete(problem.scaling.to_user(values))
        return {
            parameter.name: np.minimum(whole[parameter.name], 1e100) for parameter in parameters
        }

    def flat(values: Values) -> Floats:
        return np.concatenate([part.ravel() for part in in_user_units(values).values()])

    centre = curvature.surface.values(np.zeros(len(curvature.known)))
    values, floored = in_user_units(centre), problem.widths(centre) <= 1.01 * problem.floor
    cuts = np.cumsum([part.size for part in values.values()])[:-1]
    spread, unidentified = delta_method(curvature, flat)
    errors: Values = {}
    reasons: dict[str, str] = {}
    for parameter, size, loose in zip(
        parameters, np.split(spread, cuts), np.split(unidentified, cuts), strict=True
    ):
        why = np.full(parameter.shape, "", dtype=object)
        why[loose.reshape(parameter.shape)] = (
            f"not identified: the likelihood is flat along it{parameter.hint}"
        )
        why[parameter.support.on_boundary(values[parameter.name]) & (not parameter.idle)] = (
            "on the boundary of its range"
        )
        why[floored & parameter.noise] = "its regime is at the variance floor"
        errors[parameter.name] = np.where(why == "", size.reshape(parameter.shape), np.nan)
        errors[parameter.name].flags.writeable = False
        reasons |= {label: why[at] for label, at in parameter.rows() if why[at]}
    return StandardErrors(errors, tuple(emission), reasons)
