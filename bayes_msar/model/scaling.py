"""Engines work on standardised data. This carries data and parameters there and back."""

from dataclasses import dataclass

import numpy as np

from bayes_msar.autoregression.design import Design, Point
from bayes_msar.compiled import Floats
from bayes_msar.model.prepare import Prepared
from bayes_msar.model.spec import MSAR


def location_and_spread(values: Floats) -> tuple[float, float]:
    """The mean and sd, after pulling in values more than ten quantile ranges out."""
    low, high = np.quantile(values, [0.05, 0.95])
    if high > low:
        values = np.clip(values, low - 10 * (high - low), high + 10 * (high - low))
    return float(values.mean()), float(values.std()) or 1.0


def noise_scale(changes: Floats) -> float:
    """The typical size of a one-step change, as an sd that ties and outliers do not sway."""
    sizes = np.abs(changes[changes != 0])
    return float(np.median(sizes)) / 0.6745 if len(sizes) else 1.0


@dataclass(frozen=True, eq=False)
class Scaling:
    center: float
    scale: float
    column_center: Floats
    column_scale: Floats
    uncentred: float  # the squared offsets, in sds, that had to stay in the data

    def design(self, design: Design) -> Design:
        return design._replace(
            columns=(design.columns - self.column_center[:, None]) / self.column_scale[:, None],
            response=(design.response - self.center) / self.scale,
        )

    def to_user(self, point: Point) -> Point:
        coefficients = point.coefficients * (self.scale / self.column_scale)
        coefficients[..., 0] += self.center - (coefficients * self.column_center).sum(axis=-1)
        return point._replace(
            coefficients=coefficients,
            seasonal=point.seasonal * self.scale,
            precision=point.precision / self.scale**2,
        )

    def to_engine(self, point: Point) -> Point:
        coefficients = point.coefficients.copy()
        coefficients[..., 0] -= self.center - (coefficients * self.column_center).sum(axis=-1)
        return point._replace(
            coefficients=coefficients * (self.column_scale / self.scale),
            seasonal=point.seasonal / self.scale,
            precision=point.precision * self.scale**2,
        )


def make_scaling(prepared: Prepared, center: float, scale: float) -> Scaling:
    model, covariates = prepared.model, len(prepared.data.covariates)
    assert isinstance(model, MSAR)
    exog = prepared.design.columns[1 : 1 + covariates]
    centers = np.r_[0.0, exog.mean(axis=1), np.full(model.order, center)]
    scales = np.r_[1.0, exog.std(axis=1), np.full(model.order, scale)]
    uncentred = 0.0
    # Centring a column moves its coefficient into the intercept. A shared intercept cannot take
    # in one that switches, so such columns stay as they are.
    if model.regimes > 1 and "intercept" not in model.switching:
        if "exog" in model.switching:
            uncentred += float(((centers / scales)[1 : 1 + covariates] ** 2).sum())
            centers[1 : 1 + covariates] = 0.0
        if "ar" in model.switching and model.order:
            uncentred += (center / scale) ** 2
            centers[1 + covariates :] = center = 0.0
    return Scaling(center, scale, centers, scales, uncentred)
