"""Engines work on standardised data. This carries data and parameters there and back."""

import numpy as np

from bayes_msar.autoregression.terms import Terms, coefficients_of
from bayes_msar.compiled import Floats
from bayes_msar.parts.blocks import Values
from bayes_msar.parts.problem import Scaling
from bayes_msar.series.design import Design


class Standardised(Scaling):
    def __init__(self, terms: Terms, design: Design, center: float, scale: float) -> None:
        lags = len(design.columns) - terms.order
        exog, own = design.columns[1:lags], terms.switching
        centers = np.r_[0.0, exog.mean(axis=1), np.full(terms.order, center)]
        scales = np.r_[1.0, exog.std(axis=1), np.full(terms.order, scale)]
        self.uncentred = 0.0  # the squared offsets, in sds, that had to stay in the data
        # Centring a column moves its coefficient into the intercept. A shared intercept cannot take
        # in one that switches, so such columns stay as they are.
        if terms.regimes > 1 and "intercept" not in own:
            if "exog" in own:
                self.uncentred += float(((centers / scales)[1:lags] ** 2).sum())
                centers[1:lags] = 0.0
            if "ar" in own and terms.order:
                self.uncentred += (center / scale) ** 2
                centers[lags:] = center = 0.0
        self.terms, self.center, self.scale = terms, center, scale
        self.centers, self.scales = centers, scales

    def design(self, design: Design) -> Design:
        columns = (design.columns - self.centers[:, None]) / self.scales[:, None]
        return design._replace(
            columns=columns, response=(design.response - self.center) / self.scale
        )

    def _with(self, values: Values, coefficients: Floats, factor: float) -> Values:
        stretched = {name: values[name] * factor for name in ("seasonal", "sigma")}
        return values | self.terms.name(coefficients) | stretched

    def to_user(self, values: Values) -> Values:
        coefficients = coefficients_of(values) * (self.scale / self.scales)
        coefficients[..., 0] += self.center - (coefficients * self.centers).sum(axis=-1)
        out = self._with(values, coefficients, self.scale)
        return out | {"precision": out["sigma"] ** -2.0} if "precision" in values else out

    def to_engine(self, values: Values) -> Values:
        coefficients = coefficients_of(values)
        coefficients[..., 0] -= self.center - (coefficients * self.centers).sum(axis=-1)
        return self._with(values, coefficients * (self.scales / self.scale), 1 / self.scale)
