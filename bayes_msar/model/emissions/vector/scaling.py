"""Each series on its own standard scale, so that no conclusion depends on its units."""

from typing import cast

import numpy as np

from bayes_msar.model.emissions.vector.terms import VectorTerms, coefficient_matrix
from bayes_msar.model.parts.declarations import Values
from bayes_msar.model.parts.problem import Scaling
from bayes_msar.numerics.compiled import Floats, Integers
from bayes_msar.series.design import Design
from bayes_msar.series.scales import location_and_spread, noise_scale
from bayes_msar.series.scored import Scored


class VectorScaling(Scaling):
    def __init__(self, terms: VectorTerms, design: Design, center: Floats, scale: Floats) -> None:
        exog, switching = design.columns[1 : 1 + len(terms.covariates)], terms.switching
        offsets = {"exog": exog.mean(axis=1), "ar": center}
        spreads = {"exog": np.where(exog.std(axis=1) > 0, exog.std(axis=1), 1.0), "ar": scale}
        self.uncentred = (
            0.0  # as in `Standardised`: a shared intercept cannot take in what switches
        )
        for name in ("exog", "ar")[: 1 + bool(terms.order)]:
            if terms.regimes > 1 and name in switching and "intercept" not in switching:
                self.uncentred += float(((offsets[name] / spreads[name]) ** 2).sum())
                offsets[name] = 0 * offsets[name]
        self.terms, self.center, self.scale = terms, offsets["ar"], scale
        self.centers = np.r_[0.0, offsets["exog"], np.tile(offsets["ar"], terms.order)]
        self.scales = np.r_[1.0, spreads["exog"], np.tile(scale, terms.order)]

    def design(self, design: Design) -> Design:
        series, lags = cast(Integers, design.series), len(design.columns) - design.order
        center = np.asarray(self.center)
        scale = np.asarray(self.scale)
        columns = design.columns.copy("F")
        columns[:lags] = (columns[:lags] - self.centers[:lags, None]) / self.scales[:lags, None]
        for back in range(design.order):
            source = (series - 1 - back) % design.width
            columns[lags + back] = (columns[lags + back] - center[source]) / scale[source]
        return design._replace(
            columns=columns, response=(design.response - center[series]) / scale[series]
        )

    def _rescaled(self, values: Values, coefficients: Floats, scale: float | Floats) -> Values:
        rescaled = {
            "seasonal": values["seasonal"] * scale,
            "covariance": values["covariance"] * np.outer(scale, scale),
        }
        return values | self.terms.name(coefficients) | rescaled

    def to_user(self, values: Values) -> Values:
        coefficients = coefficient_matrix(values) * (self.scale / self.scales[:, None])
        coefficients[..., 0, :] += self.center - self.centers @ coefficients
        return self._rescaled(values, coefficients, self.scale)

    def to_engine(self, values: Values) -> Values:
        coefficients = coefficient_matrix(values)
        coefficients[..., 0, :] -= self.center - self.centers @ coefficients
        return self._rescaled(
            values, coefficients * (self.scales[:, None] / self.scale), 1 / self.scale
        )


def levels_and_noise(series: Scored) -> Floats:
    """(3, series): each one's centre, spread and typical one-step change, on the model's scale."""
    rows = []
    for marginal in series.marginals:
        parts = [
            marginal.transform.forward(part.values[part.complete])
            for part in marginal.data.recordings
        ]
        changes = np.concatenate([np.diff(part) for part in parts])
        rows.append([*location_and_spread(np.concatenate(parts)), noise_scale(changes)])
    return np.array(rows).T
