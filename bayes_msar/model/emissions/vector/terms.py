"""The terms of a vector autoregression: their parameters, their text and their place in `Theta`."""

from dataclasses import dataclass, replace
from functools import cached_property
from typing import Self

import numpy as np

from bayes_msar.model.emissions.autoregression.equation import Theta
from bayes_msar.model.emissions.autoregression.regression import Layout, make_layout
from bayes_msar.model.parts.declarations import REAL, ZERO_SUM, Parameter, Support, Values
from bayes_msar.model.parts.terms import known_coefficients, term_parameters
from bayes_msar.model.parts.transitions import Probabilities
from bayes_msar.numerics.compiled import Floats, Integers
from bayes_msar.series.design import Design, recording_stop
from bayes_msar.series.regressors import Regressors
from bayes_msar.series.several import Name, PerSeries, for_each_series
from bayes_msar.series.transforms import Scale, find_transform

VECTOR_PARTS = ("intercept", "ar", "seasonal", "covariance", "exog")


def _log_sds_and_correlations(covariance: Floats) -> Floats:
    sd = np.sqrt(covariance.diagonal(0, -2, -1))[..., None]
    return np.where(np.eye(sd.shape[-2]), np.log(sd), covariance / (sd * sd.swapaxes(-1, -2)))


@dataclass(frozen=True, kw_only=True)
class VectorTerms(Regressors):
    regimes: int
    series: tuple[Name, ...]
    switching: tuple[str, ...]
    transform: PerSeries[Scale]

    @property
    def regressors(self) -> Regressors:
        return self

    @property
    def width(self) -> int:
        return len(self.series)

    @cached_property
    def parameters(self) -> tuple[Parameter, ...]:
        m, names = self.regimes, list(map(str, self.series))
        single, pairs = {"series": names}, {"series": names, "other_series": names}
        hint = ", as when a regime never observed some season" * (self.period > 1)
        lags, seasons = {"lag": range(1, self.order + 1)}, {"season": range(self.period)}
        spread, lower = Support(to_free=_log_sds_and_correlations), np.tri(self.width, dtype=bool)
        parameters = (
            Parameter("intercept", m, REAL, single, hint=hint),
            Parameter("covariance", m, spread, pairs, noise=True, heavy=True, allowed=lower),
            Parameter("ar", m, REAL, lags | pairs),
            *term_parameters(self, m, single),
            Parameter(
                "seasonal", m, ZERO_SUM, seasons | single, profile=True, hint=hint, summed=-2
            ),
        )
        return tuple(
            replace(parameter, shared=parameter.name not in self.switching)
            for parameter in parameters
        )

    def resized(self, regimes: int) -> Self:
        return replace(self, regimes=regimes)

    def layout(self, regimes: int) -> Layout:
        """Of `coefficient_matrix`, flattened."""
        rows = {"intercept": 1} | {name: len(labels) for name, labels in self.labels.items()}
        rows["ar"] = self.order * self.width
        switching = ["sigma" if part == "covariance" else part for part in self.switching]
        widths = {name: count * self.width for name, count in rows.items()}
        return make_layout(regimes, widths, self.period, switching)

    def name(self, coefficients: Floats) -> Values:
        """The reverse of `coefficient_matrix`."""
        lags, shape = self.known.stop, (self.order, self.width, self.width)
        ar = coefficients[..., lags:, :].reshape(*coefficients.shape[:-2], *shape)
        known = {k: coefficients[..., self.spans[k], :].swapaxes(-1, -2) for k in self.labels}
        return {"intercept": coefficients[..., 0, :], **known, "ar": ar.swapaxes(-1, -2)}

    @cached_property
    def _places(self) -> Integers:
        """(series, columns of the design): where each column is among the rows of the coefficient
        matrix, then the series of the present step, then a zero."""
        width, lags = self.width, self.known.stop
        present = lags + self.order * width
        back, series = np.divmod(
            np.arange(width)[:, None] - np.arange(1, (self.order + 1) * width), width
        )
        places = np.where(back == 0, present, lags - (back + 1) * width) + series
        places[back < -self.order] = present + width
        return np.hstack([np.tile(np.arange(lags), (width, 1)), places])

    @cached_property
    def window(self) -> Integers:
        """Puts the columns and the response of a step's last cell in that order."""
        return np.argsort(np.r_[self._places[-1], self._places.shape[1]])

    def theta(
        self, transitions: Probabilities, coefficients: Floats, seasonal: Floats, root: Floats
    ) -> Theta:
        """Each series given those before it in the step. `root` is as from `whitening`."""
        diagonal = root.diagonal(0, 1, 2)[..., None]
        unit = root / diagonal
        table = np.concatenate([unit @ coefficients.swapaxes(1, 2), -unit, 0 * diagonal], axis=2)
        parts = (
            table[:, np.arange(self.width)[:, None], self._places],
            unit @ seasonal.swapaxes(1, 2),
            diagonal**2,
        )
        weights, profiles, precision = (
            np.ascontiguousarray(part.swapaxes(0, 1)).reshape(-1, part.shape[2]) for part in parts
        )
        return Theta(*transitions, weights, profiles, precision.ravel())

    def assemble(self, values: Values, transitions: Probabilities) -> Theta:
        root = whitening(values["covariance"])
        return self.theta(transitions, coefficient_matrix(values), values["seasonal"], root)

    def equation(self) -> str:
        def name(part: str, *indices: object) -> str:
            inside = ["i"] * (part in self.switching) + [str(index) for index in indices]
            return f"{part}[{', '.join(inside)}]" if inside else part

        terms = [name("intercept"), *[name("seasonal", f"t mod {self.period}")] * (self.period > 1)]
        terms += [f"{name('ar', k + 1)} @ y[t-{k + 1}]" for k in range(self.order)]
        terms += [f"{name('exog')} @ x[t]"] * bool(self.covariates)
        terms += [f"{name(k)} @ {text}" for k, text in self.deterministic.describe().items()]
        scales = (
            find_transform(given).name
            for given in for_each_series("transform", self.transform, self.series)
        )
        members = [
            f"{scale or ''} {series}".strip()
            for scale, series in zip(scales, self.series, strict=True)
        ]
        return (
            f"y[t] = {' + '.join(terms)} + e[t], with y = ({', '.join(members)}) and e[t] normal "
            f"of {name('covariance')}"
        )


def coefficient_matrix(values: Values) -> Floats:
    """(..., regressors, series), with rows for ones, the known columns, and each lag's series."""
    *lead, order, width, _ = values["ar"].shape
    lags = values["ar"].swapaxes(-1, -2).reshape(*lead, order * width, width)
    return np.concatenate(
        [values["intercept"][..., None, :], known_coefficients(values).swapaxes(-1, -2), lags], -2
    )


def step_means(terms: VectorTerms, design: Design, cells: Floats, values: Values) -> Floats:
    """(regimes, steps, series): each step's mean given its lags, if `cells` were the response."""
    last, lags = slice(terms.width - 1, None, terms.width), len(design.columns) - design.order
    columns, change = design.columns[:, last].copy(), cells - design.response
    stops = recording_stop(design, at := np.flatnonzero(change))
    for back in range(1, design.order + 1):
        reach = (at + back < stops) & ((at + back) % terms.width == terms.width - 1)
        columns[lags + back - 1, (at[reach] + back) // terms.width] += change[at[reach]]
    regressors = columns[terms.window[: -terms.width]].T
    return regressors @ coefficient_matrix(values) + values["seasonal"][:, design.season[last]]


def whitening(covariance: Floats) -> Floats:
    """The lower triangular matrix that makes the noise standard; NaN if there is none."""
    try:
        return np.tril(np.linalg.inv(np.linalg.cholesky(covariance)))
    except np.linalg.LinAlgError:  # an optimiser's wild step
        return np.full(covariance.shape, np.nan)


def covariance_of(root: Floats) -> Floats:
    """The reverse of `whitening`."""
    inverse = np.linalg.inv(root)
    return inverse @ inverse.swapaxes(-1, -2)


def spectral_radius(ar: Floats) -> Floats:
    """Of the companion matrix of (..., lags, series, series). It is below 1 if stationary."""
    *lead, order, width, _ = ar.shape
    if not order:
        return np.zeros(lead)
    companion = np.tile(np.eye(order * width, k=-width), (*lead, 1, 1))
    companion[..., :width, :] = ar.swapaxes(-3, -2).reshape(*lead, width, -1)
    return np.abs(np.linalg.eigvals(companion)).max(axis=-1)
