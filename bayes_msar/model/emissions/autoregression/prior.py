"""The prior of an MSAR."""

from __future__ import annotations

import math
from collections.abc import Collection, Mapping, Sequence
from dataclasses import dataclass, fields, replace
from typing import Any

import numpy as np

from bayes_msar.errors import InputError, finite_number
from bayes_msar.model.emissions.autoregression.terms import PARTS
from bayes_msar.model.parts.regime import Regime, check_regimes, describe_regimes, prior_facts
from bayes_msar.series.containers import Recordings
from bayes_msar.series.data import Data, gather
from bayes_msar.series.scales import location_and_spread, noise_scale
from bayes_msar.series.scored import check_values, first_scored, transform_for
from bayes_msar.series.transforms import Scale, find_transform


@dataclass(frozen=True, kw_only=True)
class Prior:
    """A prior for the equation of `(y - center) / scale`. Only `regimes` tells regimes apart.

    Attributes:
        intercept_mean, intercept_precision: A normal on each intercept.
        seasonal_precision: Normals of mean zero on the seasonal effects, given their zero sum.
        symmetric_seasonal: False puts those normals on the first `period - 1` effects only.
        precision_shape, precision_rate: A gamma on 1 / sigma^2.
        pacf_mean, pacf_precision: A normal on log((1 + r) / (1 - r)) for each partial
            autocorrelation r.
        exog_precision: A normal of mean zero on the effect of one sd of each covariate.
        memory_precision: A normal of mean zero on each memory coefficient.
        transition_exog_precision: A normal of mean zero on the effect of one sd of each driver.
        lags_precision: Likewise on each coefficient of `lags` and `seasonal_memory`.
        shrinkage_scale: Each cycle, a smooth trend's bends, and the harmonics of holidays, lags
            and seasonal memory are groups with a multivariate Cauchy prior. So the data say how
            far each is shrunk. This is its scale, as a share of sqrt(precision_rate /
            precision_shape). A trend's slope and a holiday have the prior of a covariate.
        df_mean, df_precision: A normal on log(df - 1), for t noise; under GARCH, on log(df - 2).
        arch_mean, reversion_mean, garch_precision: Normals on the logs of arch / garch, of
            leverage / (2 garch), and of (1 - arch - leverage / 2 - garch) / garch.
        seasonal_variance_precision: A normal of mean zero on each wave of a seasonal log variance,
            times k^2 for the k-th pair.
        stay, move: Dirichlet weights on and off the diagonal of the transition matrix. `stay`
            defaults to the number of regimes.
        center, scale: On the transformed scale, if the model has one.
        regimes: A `bm.Regime` for each, to name it and to say what it is.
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
    memory_precision: float = 16.0
    transition_exog_precision: float = 0.25
    df_mean: float = 1.8
    df_precision: float = 0.5
    lags_precision: float = 1.0
    shrinkage_scale: float = 0.06
    arch_mean: float = -2.5
    reversion_mean: float = -3.0
    garch_precision: float = 0.5
    seasonal_variance_precision: float = 1.0
    regimes: Sequence[Regime] = ()

    def __post_init__(self) -> None:
        for field in fields(self):
            name, value = field.name, getattr(self, field.name)
            if name == "symmetric_seasonal":
                vars(self)[name] = bool(value)
            elif name == "regimes":
                vars(self)[name] = check_regimes(value)
            elif not (name == "stay" and value is None):
                vars(self)[name] = finite_number(name, value)
                if value <= 0 and not name.endswith(("_mean", "center")):
                    raise InputError(f"{name} must be above 0, not {value}.")

    @classmethod
    def paroli_spezia(cls) -> Prior:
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
    def from_data(cls, y: Recordings, transform: Scale = None, **changes: Any) -> Prior:
        """The default prior: it follows the level, spread and one-step changes of `y`.

        Shifting or rescaling `y` changes no conclusion under it. Give the model's `transform`;
        any other keyword replaces that field.
        """
        return replace(default_prior(gather(y), transform), **changes)

    def widened(self, factor: float) -> Prior:
        """This prior with its normal sds times `factor`, and its gamma flatter to match.

        `regimes` stay as given.
        """
        if finite_number("factor", factor) <= 0:
            raise InputError(f"factor must be above 0, not {factor}.")
        normals = (
            "intercept_precision",
            "seasonal_precision",
            "pacf_precision",
            "exog_precision",
            "memory_precision",
            "lags_precision",
            "garch_precision",
            "seasonal_variance_precision",
            "df_precision",
            "transition_exog_precision",
        )
        changes: dict[str, Any] = {name: getattr(self, name) / factor**2 for name in normals}
        changes["precision_shape"] = self.precision_shape / factor
        changes["precision_rate"] = self.precision_rate / factor
        return replace(self, **changes, shrinkage_scale=self.shrinkage_scale * factor)

    @property
    def _cauchy_scale(self) -> float:
        return self.shrinkage_scale * (self.precision_rate / self.precision_shape) ** 0.5

    def __str__(self) -> str:
        return self._describe(PARTS)

    def _facts(self) -> Mapping[str, object]:
        return prior_facts(self)

    def _describe(self, parameters: Collection[str]) -> str:
        """The prior as text, for the blocks that a model has."""

        def normal(mean: float, precision: float) -> str:
            return f"Normal({mean:.4g}, sd {precision**-0.5:.3g})"

        effects = "summing to zero" if self.symmetric_seasonal else "the last by difference"
        stay = "the number of regimes" if self.stay is None else f"{self.stay:g}"
        least = 2 if "garch" in parameters else 1
        lines = {
            "intercept": normal(self.intercept_mean, self.intercept_precision),
            "seasonal": f"{normal(0, self.seasonal_precision)}, {effects}",
            "ar": f"{normal(self.pacf_mean, self.pacf_precision)} on log((1+r)/(1-r)) of each "
            "partial autocorrelation r",
            "exog": f"{normal(0, self.exog_precision)} for one sd of the covariate",
            "df": normal(self.df_mean, self.df_precision) + f" on log(df - {least})",
            "garch": f"{normal(self.arch_mean, self.garch_precision)} on log(shock's weight / "
            f"garch); mean {self.reversion_mean:g} for the rest",
            "seasonal_variance": f"{normal(0, self.seasonal_variance_precision)} / k for pair k",
            "memory": normal(0, self.memory_precision),
            "lags": normal(0, self.lags_precision),
            "seasonal_memory": normal(0, self.lags_precision),
            "trend": f"{normal(0, self.exog_precision)} for one sd of the time; Cauchy on bends",
            "cycles": f"Cauchy(0, scale {self._cauchy_scale:.2g}) on each as a whole",
            "holidays": normal(0, self.exog_precision),
            "sigma": f"Gamma(shape {self.precision_shape:.3g}, rate {self.precision_rate:.3g}) on "
            "1/sigma^2",
            "transition": f"Dirichlet(stay: {stay}, move: {self.move:g})",
            "transition_exog": f"{normal(0, self.transition_exog_precision)} for one sd of the "
            "driver; the Dirichlet is at the drivers' means",
        }
        shift = f"{'+' if self.center < 0 else '-'} {abs(self.center):.6g}"
        rows = [
            f"  {name:<11} {line}"
            for name, line in lines.items()
            if name in (*parameters, "transition")
        ]
        title = f"Prior, for (y {shift}) / {self.scale:.4g} on the model's scale"
        return describe_regimes(self.regimes) + "\n".join([title, *rows])


def check_domain(data: Data, name: Scale, column: str = "") -> None:
    transform = find_transform(name)
    rule = f"transform={name!r}{column} needs values that are {transform.domain}"
    remedy = "Set them to NaN if they are not measurements; for true zeros use 'log1p' or a power."
    check_values(data, lambda recording: transform.allows(recording.values), rule, remedy)


def default_prior(data: Data, transform: Scale) -> Prior:
    check_domain(data, transform)
    for k in range(len(data.recordings)):
        first_scored(data, k, 0)  # refuses a recording with no value
    forward = transform_for(data, transform).forward
    parts = [
        forward(recording.values[~np.isnan(recording.values)]) for recording in data.recordings
    ]
    center, scale = location_and_spread(np.concatenate(parts))
    noise = noise_scale(np.concatenate([np.diff(part) for part in parts]))
    return Prior(center=center, scale=scale, precision_rate=0.1 * (noise / scale) ** 2)
