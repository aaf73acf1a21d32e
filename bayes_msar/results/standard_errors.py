"""Standard errors of a maximum likelihood fit, with a reason for each that does not exist."""

from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any

import numpy as np

from bayes_msar.autoregression.pacf import to_pacf
from bayes_msar.compiled import Floats
from bayes_msar.em.autoregressive import EDGE
from bayes_msar.em.curvature import Curvature, delta_method
from bayes_msar.markov.chain import durations, stationary
from bayes_msar.model.families import FAMILIES
from bayes_msar.model.parameters import named_parts
from bayes_msar.model.prepare import Prepared
from bayes_msar.model.spec import HMM
from bayes_msar.results.text import entries

_BOUNDARY = "on the boundary of its range"


@dataclass(frozen=True, eq=False, repr=False)
class StandardErrors:
    """Has the attributes of the parameters, in their shapes, and `stationary` and `duration`.

    Attributes:
        reasons: Why each NaN is one, by the parameter's label in `estimates()`.
    """

    _parts: Mapping[str, Floats]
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


def _on_boundary(prepared: Prepared, name: str, values: Floats) -> np.ndarray:
    model = prepared.model
    kind = FAMILIES[model.family].parameters.get(name) if isinstance(model, HMM) else None
    if name in ("transition", "initial", "stationary") or kind == "probability":
        edge = np.minimum(values, 1 - values) < (1e-10 if kind else 1e-8)
        return edge & (model.regimes > 1 or kind is not None)
    if name == "duration":
        return ((values < 1 + 1e-8) | (values > 1e8)) & (model.regimes > 1)
    if name == "ar":
        nearest = np.abs(np.abs(to_pacf(values)) - EDGE).min(axis=1, keepdims=True, initial=1.0)
        return np.broadcast_to(nearest < 1e-7, values.shape)
    return (values < 1e-8) & (kind == "rate")


def standard_errors(prepared: Prepared, curvature: Curvature, scaling: Any) -> StandardErrors:
    model = prepared.model

    def parts_at(point: Any) -> dict[str, Floats]:
        parts = named_parts(model, scaling.to_user(point))
        duration = np.minimum(durations(point.transition), 1e100)
        return parts | {"stationary": stationary(point.transition), "duration": duration}

    def flat(point: Any) -> Floats:
        return np.concatenate([part.ravel() for part in parts_at(point).values()])

    problem = curvature.surface.problem
    centre = curvature.surface.point(np.zeros(len(curvature.known)))
    values = parts_at(centre)
    cuts = np.cumsum([part.size for part in values.values()])[:-1]
    spread, unidentified = delta_method(curvature, flat)
    sizes, loose = np.split(spread, cuts), np.split(unidentified, cuts)
    floored = problem.widths(centre) <= 1.01 * problem.floor
    emission = tuple(FAMILIES[model.family].parameters) if isinstance(model, HMM) else ()
    errors, why = {}, {}
    for (name, value), size, free in zip(values.items(), sizes, loose, strict=True):
        reason = np.full(value.shape, "", dtype=object)
        reason[free.reshape(value.shape)] = "not identified: the likelihood is flat along it"
        if name in ("intercept", "seasonal") and model.period > 1:
            reason[reason != ""] += ", as when a regime never observed some season"
        reason[_on_boundary(prepared, name, value)] = _BOUNDARY
        if name == "sigma" or name in emission:
            reason[floored] = "its regime is at the variance floor"
        errors[name], why[name] = np.where(reason == "", size.reshape(value.shape), np.nan), reason
        errors[name].flags.writeable = False
    rows = entries(prepared, {name: value.shape for name, value in values.items()})
    reasons = {label: why[name][at] for label, name, at in rows if why[name][at]}
    return StandardErrors(errors, emission, reasons)
