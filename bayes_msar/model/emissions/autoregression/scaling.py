"""Engines work on standardised data. This carries data and parameters there and back."""

import numpy as np

from bayes_msar.model.emissions.autoregression.terms import Terms, coefficients_of
from bayes_msar.model.parts.declarations import Values
from bayes_msar.model.parts.problem import Scaling
from bayes_msar.series.design import Design
from bayes_msar.series.regressors import KNOWN, VARIED


class Standardised(Scaling):
    def __init__(self, terms: Terms, design: Design, center: float, scale: float) -> None:
        count, switching, waves = len(design.columns), terms.switching, terms.waves
        centers, scales, profiles = np.zeros(count), np.ones(count), np.zeros((count, terms.period))
        self.uncentred = 0.0  # the squared offsets, in sds, that had to stay in the data

        def absorbs(into: str, name: str) -> bool:
            """Centring a column moves its effect elsewhere. What is shared cannot take in one that
            switches, so such columns stay as they are."""
            return terms.regimes == 1 or into in switching or name not in switching

        for name, span in terms.spans.items():
            if name in ("intercept", "cycles", "holidays"):  # these have a scale of their own
                continue
            if name == "trend":  # and so have its bends
                span = slice(span.start, span.start + 1)
            repeats = waves.shape[1] if name in VARIED else 1
            plain = slice(span.start, span.start + (span.stop - span.start) // repeats)
            columns, known = design.columns[plain], name in KNOWN
            means = columns.mean(axis=1) if known else np.full(len(columns), center)
            spreads = columns.std(axis=1) if known else np.full(len(columns), scale)
            scales[span] = np.tile(np.where(spreads > 0, spreads, 1.0), repeats)
            if name == "ar" and terms.form == "mean":  # the lags are departures from the mean
                continue
            if absorbs("seasonal", name) and name in VARIED:
                profiles[plain.stop : span.stop] = np.kron(waves.T[1:], means[:, None])
            if absorbs("intercept", name) or not len(columns):
                centers[plain] = means
            elif name == "ar":
                self.uncentred, center = self.uncentred + (center / scale) ** 2, 0.0
            else:
                self.uncentred += float(((means / scales[plain]) ** 2).sum())
        self.terms, self.center, self.scale = terms, center, scale
        self.centers, self.scales, self.profiles = centers, scales, profiles

    def design(self, design: Design) -> Design:
        count = len(design.columns)
        columns = design.columns - self.centers[:count, None]
        if self.terms.harmonics:
            columns -= self.profiles[:, design.season]
        columns /= self.scales[:count, None]
        return design._replace(
            columns=columns, response=(design.response - self.center) / self.scale
        )

    def to_user(self, values: Values) -> Values:
        coefficients = coefficients_of(values) * (self.scale / self.scales)
        coefficients[..., 0] += self.center - (coefficients * self.centers).sum(axis=-1)
        seasonal = values["seasonal"] * self.scale - coefficients @ self.profiles
        out = (
            values
            | self.terms.name(coefficients)
            | {"seasonal": seasonal, "sigma": values["sigma"] * self.scale}
        )
        return out | {"precision": out["sigma"] ** -2.0} if "precision" in values else out

    def to_engine(self, values: Values) -> Values:
        coefficients = coefficients_of(values)
        coefficients[..., 0] -= self.center - (coefficients * self.centers).sum(axis=-1)
        seasonal = (values["seasonal"] + coefficients @ self.profiles) / self.scale
        named = self.terms.name(coefficients * (self.scales / self.scale))
        return values | named | {"seasonal": seasonal, "sigma": values["sigma"] / self.scale}
