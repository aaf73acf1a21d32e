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
        means, spreads = np.zeros(terms.known.stop), np.ones(terms.known.stop)
        self.uncentred = 0.0  # as in `Standardised`

        def centred(name: str, offsets: Floats, scales: Floats) -> Floats:
            """A shared intercept cannot take in what switches."""
            if terms.regimes == 1 or name not in terms.switching or "intercept" in terms.switching:
                return offsets
            self.uncentred += float(((offsets / scales) ** 2).sum())
            return 0 * offsets

        for name in sorted(terms.labels.keys() & {"exog", "trend"}):
            span = np.r_[terms.spans[name]][: 1 if name == "trend" else None]
            columns = design.columns[span]
            spreads[span] = np.where(columns.std(axis=1) > 0, columns.std(axis=1), 1.0)
            means[span] = centred(name, columns.mean(axis=1), spreads[span])
        center = centred("ar", center, scale) if terms.order else center
        self.terms, self.center, self.scale = terms, center, scale
        self.centers = np.r_[means, np.tile(center, terms.order)]
        self.scales = np.r_[spreads, np.tile(scale, terms.order)]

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
