"""The prior of an MSAR."""

import math
from collections.abc import Collection
from dataclasses import dataclass, fields, replace
from typing import Any

import numpy as np

from bayes_msar.errors import InputError, finite_number
from bayes_msar.model.prepare import prepare
from bayes_msar.model.scaling import location_and_spread, noise_scale
from bayes_msar.model.series import Data, gather
from bayes_msar.model.spec import MSAR, PARTS
from bayes_msar.model.transforms import TRANSFORMS


@dataclass(frozen=True, kw_only=True)
class Prior:
    """A prior for the equation of `(y - center) / scale`, the same for every regime.

    Attributes:
        intercept_mean, intercept_precision: A normal on each intercept.
        seasonal_precision: Normals of mean zero on the seasonal effects, given their zero sum.
        symmetric_seasonal: False puts those normals on the first `period - 1` effects only.
        precision_shape, precision_rate: A gamma on 1 / sigma^2.
        pacf_mean, pacf_precision: A normal on log((1 + r) / (1 - r)) for each partial
            autocorrelation r.
        exog_precision: A normal of mean zero on the effect of one sd of each covariate.
        stay, move: Dirichlet weights on and off the diagonal of the transition matrix. `stay`
            defaults to the number of regimes.
        center, scale: On the transformed scale, if the model has one.
    """

    intercept_mean: float = 0.0
    intercept_precision: float = 0.25
    seasonal_precision: float = 4.0
    precision_shape: float = 1.0
    precision_rate: float = 0.01
    pacf_mean: float = 0.0
    pacf_precision: float = 0.25
    exog_precision: float = 1.0
    stay: float | None = None
    move: float = 0.6
    symmetric_seasonal: bool = True
    center: float = 0.0
    scale: float = 1.0

    def __post_init__(self) -> None:
        for field in fields(self):
            name, value = field.name, getattr(self, field.name)
            if name == "symmetric_seasonal":
                vars(self)[name] = bool(value)
            elif not (name == "stay" and value is None):
                vars(self)[name] = finite_number(name, value)
                if value <= 0 and name not in ("intercept_mean", "pacf_mean", "center"):
                    raise InputError(f"{name} must be above 0, not {value}.")

    @classmethod
    def paroli_spezia(cls) -> "Prior":
        """The ozone paper's prior, made for the log of ozone in micrograms per cubic metre."""
        return cls(
            intercept_mean=math.log(90),
            intercept_precision=0.3,
            seasonal_precision=0.1,
            precision_shape=0.5,
            precision_rate=0.5,
            pacf_precision=0.1,
            symmetric_seasonal=False,
        )

    @classmethod
    def from_data(cls, y: Any, transform: str | None = None, **changes: Any) -> "Prior":
        """The default prior: it follows the level, spread and one-step changes of `y`.

        Shifting or rescaling `y` changes no conclusion under it. Give the model's `transform`;
        any other keyword replaces that field.
        """
        data = gather(y)
        prepare(MSAR(1, transform=transform), data)  # checks the transform and its domain
        return replace(default_prior(data, transform), **changes)

    def widened(self, factor: float) -> "Prior":
        """This prior with its normal sds times `factor`, and its gamma flatter to match."""
        if finite_number("factor", factor) <= 0:
            raise InputError(f"factor must be above 0, not {factor}.")
        normals = ("intercept_precision", "seasonal_precision", "pacf_precision", "exog_precision")
        changes: dict[str, Any] = {name: getattr(self, name) / factor**2 for name in normals}
        changes["precision_shape"] = self.precision_shape / factor
        changes["precision_rate"] = self.precision_rate / factor
        return replace(self, **changes)

    def __str__(self) -> str:
        return describe_prior(self, PARTS)


def describe_prior(prior: Prior, parts: Collection[str]) -> str:
    """The prior as text, for the parts that a model has."""

    def normal(mean: float, precision: float) -> str:
        return f"Normal({mean:.4g}, sd {precision**-0.5:.3g})"

    effects = "summing to zero" if prior.symmetric_seasonal else "the last by difference"
    stay = "the number of regimes" if prior.stay is None else f"{prior.stay:g}"
    lines = {
        "intercept": normal(prior.intercept_mean, prior.intercept_precision),
        "seasonal": f"{normal(0, prior.seasonal_precision)}, {effects}",
        "ar": f"{normal(prior.pacf_mean, prior.pacf_precision)} on log((1+r)/(1-r)) of each "
        "partial autocorrelation r",
        "exog": f"{normal(0, prior.exog_precision)} for one sd of the covariate",
        "sigma": f"Gamma(shape {prior.precision_shape:.3g}, rate {prior.precision_rate:.3g}) on "
        "1/sigma^2",
        "transition": f"Dirichlet(stay: {stay}, move: {prior.move:g})",
    }
    shift = f"{'+' if prior.center < 0 else '-'} {abs(prior.center):.6g}"
    rows = [
        f"  {name:<11} {line}" for name, line in lines.items() if name in (*parts, "transition")
    ]
    return "\n".join([f"Prior, for (y {shift}) / {prior.scale:.4g} on the model's scale", *rows])


def default_prior(data: Data, transform: str | None) -> Prior:
    forward = TRANSFORMS[transform].forward
    parts = [forward(own.values[~np.isnan(own.values)]) for own in data.recordings]
    center, scale = location_and_spread(np.concatenate(parts))
    noise = noise_scale(np.concatenate([np.diff(part) for part in parts]))
    return Prior(center=center, scale=scale, precision_rate=0.1 * (noise / scale) ** 2)


def choose_prior(prior: object, data: Data, transform: str | None) -> Prior:
    if prior is None:
        return default_prior(data, transform)
    if not isinstance(prior, Prior):
        raise InputError(f"prior must be a bm.Prior, not {type(prior).__name__}.")
    return prior
