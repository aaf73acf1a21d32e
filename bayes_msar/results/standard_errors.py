"""Standard errors of a maximum likelihood fit, with a reason for each that does not exist."""

from collections.abc import Iterable, Mapping
from dataclasses import dataclass
from typing import Any

import numpy as np

from bayes_msar.compiled import Floats
from bayes_msar.em.curvature import Curvature, delta_method
from bayes_msar.model.prepare import Prepared
from bayes_msar.parts.blocks import Values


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
    blocks, problem = prepared.blocks, curvature.surface.problem

    def in_user_units(values: Values) -> Values:
        whole = prepared.chain.complete(problem.scaling.to_user(values))
        return {block.name: np.minimum(whole[block.name], 1e100) for block in blocks}

    def flat(values: Values) -> Floats:
        return np.concatenate([part.ravel() for part in in_user_units(values).values()])

    centre = curvature.surface.values(np.zeros(len(curvature.known)))
    values, floored = in_user_units(centre), problem.widths(centre) <= 1.01 * problem.floor
    cuts = np.cumsum([part.size for part in values.values()])[:-1]
    spread, unidentified = delta_method(curvature, flat)
    errors: Values = {}
    reasons: dict[str, str] = {}
    for block, size, loose in zip(
        blocks, np.split(spread, cuts), np.split(unidentified, cuts), strict=True
    ):
        why = np.full(block.shape, "", dtype=object)
        why[loose.reshape(block.shape)] = (
            f"not identified: the likelihood is flat along it{block.hint}"
        )
        why[block.support.on_boundary(values[block.name]) & (not block.idle)] = (
            "on the boundary of its range"
        )
        why[floored & block.noise] = "its regime is at the variance floor"
        errors[block.name] = np.where(why == "", size.reshape(block.shape), np.nan)
        errors[block.name].flags.writeable = False
        reasons |= {label: why[at] for label, at in block.rows() if why[at]}
    return StandardErrors(errors, tuple(emission), reasons)
