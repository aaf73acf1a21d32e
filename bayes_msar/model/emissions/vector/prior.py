"""The prior of an MSVAR."""

from collections.abc import Collection, Mapping, Sequence
from dataclasses import dataclass, fields, replace
from typing import cast

import numpy as np

from bayes_msar.errors import InputError, finite_number
from bayes_msar.model.emissions.vector.scaling import levels_and_noise
from bayes_msar.model.emissions.vector.terms import VECTOR_PARTS
from bayes_msar.model.parts.regime import Regime, check_regimes, describe_regimes, prior_facts
from bayes_msar.numerics.compiled import Floats
from bayes_msar.series.scored import Scored
from bayes_msar.series.several import PerSeries, as_written, checked, for_each_series

_BY_SERIES = ("center", "scale", "precision_rate")


@dataclass(frozen=True, kw_only=True)
class VectorPrior:
    """A prior for the equation of each `(y - center) / scale`, alike for all series.

    Attributes:
        ar_mean, ar_precision: A normal on the first lag of a series in its own equation.
        cross_precision: A normal of mean zero on the first lag of any other series. At lag k both
            kinds have a mean of zero and k^2 times these precisions.
        precision_shape, precision_rate: An inverse Wishart on the covariance, under which each
            series' 1 / variance has this gamma law. At a shape of 1, correlations are uniform.
        center, scale, precision_rate: One for all series or for each, as `transform` is given.
            None takes them from each series, as `Prior.from_data` does.

    The rest are as in `bm.Prior`.
    """

    intercept_precision: float = 0.25
    seasonal_precision: float = 4.0
    ar_mean: float = 0.5
    ar_precision: float = 4.0
    cross_precision: float = 16.0
    exog_precision: float = 1.0
    precision_shape: float = 1.0
    precision_rate: PerSeries[float | None] = None
    stay: float | None = None
    move: float = 0.6
    transition_exog_precision: float = 0.25
    center: PerSeries[float | None] = None
    scale: PerSeries[float | None] = None
    shrinkage_scale: float = 0.06
    regimes: Sequence[Regime] = ()

    def __post_init__(self) -> None:
        vars(self)["regimes"] = check_regimes(self.regimes)
        for name in (field.name for field in fields(self) if field.name != "regimes"):

            def check(value: object, name: str = name) -> float | None:
                if value is None and name in (*_BY_SERIES, "stay"):
                    return None
                if (number := finite_number(name, value)) <= 0 and name not in (
                    "ar_mean",
                    "center",
                ):
                    raise InputError(f"{name} must be above 0, not {value}.")
                return number

            given = getattr(self, name)
            vars(self)[name] = checked(given, check) if name in _BY_SERIES else check(given)

    def widened(self, factor: float) -> "VectorPrior":
        """This prior with its normal sds times `factor`, and its covariance's law flatter."""
        if finite_number("factor", factor) <= 0:
            raise InputError(f"factor must be above 0, not {factor}.")
        loosened = {k: v / factor**2 for k, v in vars(self).items() if k.endswith("_precision")}
        loosened["precision_rate"] = checked(
            self.precision_rate, lambda rate: rate and cast(float, rate) / factor
        )
        loosened["shrinkage_scale"] = self.shrinkage_scale * factor
        return replace(self, **loosened, precision_shape=self.precision_shape / factor)

    def _settled(self, series: Scored) -> Floats:
        """(3, series): the centre, scale and rate of each."""
        center, scale, noise = levels_and_noise(series)
        given = np.array(
            [for_each_series(k, getattr(self, k), series.data.series) for k in _BY_SERIES], float
        )
        center, scale = np.where(np.isnan(given[:2]), [center, scale], given[:2])
        rate = 0.1 * self.precision_shape * (noise / scale) ** 2
        return np.array([center, scale, np.where(np.isnan(given[2]), rate, given[2])])

    def __str__(self) -> str:
        return self._describe(VECTOR_PARTS)

    def _facts(self) -> Mapping[str, object]:
        return prior_facts(self)

    def _describe(self, parameters: Collection[str]) -> str:
        def normal(precision: float, mean: float = 0.0) -> str:
            return f"Normal({mean:.4g}, sd {precision**-0.5:.3g})"

        stay = "the number of regimes" if self.stay is None else f"{self.stay:g}"
        rate = as_written(self.precision_rate) or "from its one-step changes"
        lines = {
            "intercept": normal(self.intercept_precision),
            "seasonal": f"{normal(self.seasonal_precision)}, summing to zero",
            "ar": f"Own {normal(self.ar_precision, self.ar_mean)}, others "
            f"{normal(self.cross_precision)}; "
            "at lag k, mean 0 and sd / k",
            "exog": f"{normal(self.exog_precision)} for one sd of the covariate",
            "trend": f"{normal(self.exog_precision)} for one sd of the time; Cauchy on any bends",
            "cycles": "Cauchy on each cycle of each series as a whole",
            "holidays": normal(self.exog_precision),
            "covariance": "Inverse Wishart; each 1/variance is Gamma(shape "
            f"{self.precision_shape:.3g}, rate {rate})",
            "transition": f"Dirichlet(stay: {stay}, move: {self.move:g})",
            "transition_exog": f"{normal(self.transition_exog_precision)} for one sd of the driver",
        }
        rows = [
            f"  {k:<11} {line}" for k, line in lines.items() if k in (*parameters, "transition")
        ]
        title = "Prior, for each series standardised on the model's scale"
        return describe_regimes(self.regimes) + "\n".join([title, *rows])
