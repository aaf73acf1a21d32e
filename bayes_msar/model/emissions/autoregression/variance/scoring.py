"""The gradient and Fisher information of all of an emission's parameters, as one vector.

A regime's coordinates are its coefficients, its seasonal effects but the last, its log precision,
and then any log(df - its least), odds and waves of the variance. EM and the sampler both step in
them, the sampler with partial autocorrelations in place of the AR terms.
"""

from typing import NamedTuple

import numpy as np

from bayes_msar.model.emissions.autoregression.equation import Theta
from bayes_msar.model.emissions.autoregression.filter.sites import t_peak, t_peak_slope
from bayes_msar.model.emissions.autoregression.least_squares import add_sure_steps
from bayes_msar.model.emissions.autoregression.products import (
    Products,
    empty_packed,
    empty_products,
)
from bayes_msar.model.emissions.autoregression.terms import Terms
from bayes_msar.model.emissions.autoregression.variance.derivatives import (
    differentiate,
    empty_derivatives,
)
from bayes_msar.model.emissions.autoregression.variance.parameters import (
    Variance,
    from_odds,
    log_waves,
    shock_names,
    to_odds,
    variance_of,
)
from bayes_msar.model.emissions.autoregression.variance.recursion import Recursion
from bayes_msar.model.parts.declarations import Values
from bayes_msar.numerics.compiled import Floats
from bayes_msar.numerics.compiled.linalg import HALF_LOG_TWO_PI
from bayes_msar.series.design import Design


class Scores(NamedTuple):
    height: float
    gradient: Floats
    information: Floats


class Unsure(NamedTuple):
    """What the smoother says of the steps whose equations hold a missing value."""

    products: Products
    by_log_precision: Floats  # (regimes, steps)
    by_df: Floats


class Scoring:
    def __init__(self, terms: Terms, design: Design, recursion: Recursion) -> None:
        self.terms, self.design, self.recursion = terms, design, recursion
        layout, m, shocks = terms.layout(), terms.regimes, len(shock_names(terms.variance))
        self._waves = log_waves(terms.period)[2][:, : None if "seasonal" in terms.variance else 0]
        widths = {"seasonal": terms.period - 1, "sigma": 1, "df": int(terms.noise == "student")}
        widths |= {"garch": shocks + bool(shocks), "seasonal_variance": self._waves.shape[1]}
        places, self.spans, self.size = [layout.slot], dict[str, slice](), layout.size
        for name, width in widths.items():
            groups, start = (
                np.arange(m) * (name in terms.switching),
                sum(p.shape[1] for p in places),
            )
            places.append(self.size + groups[:, None] * width + np.arange(width))
            self.spans[name], self.size = (
                slice(start, start + width),
                self.size + width * int(groups[-1] + 1),
            )
        self.places = np.hstack(places)  # of each regime's coordinates in the vector
        self._pairs = (self.places[:, :, None] * self.size + self.places[:, None]).ravel()
        self.mean, self.noise = (
            slice(self.spans["sigma"].start),
            slice(self.spans["sigma"].start, None),
        )
        steps = len(design.response)
        self._out = empty_derivatives(m, terms.period, len(recursion.steps.season))
        self._work = (np.empty(steps), np.arange(steps), empty_packed(design))
        self._ones, self._zeros = np.ones(steps), np.zeros(self._out.inverse.shape)

    def noise_coordinates(self, values: Values) -> Floats:
        parts = [-2 * np.log(values["sigma"])[:, None]]
        parts += [np.log(values["df"] - self.terms.least_df)[:, None]] if "df" in values else []
        parts += [to_odds(values)] if "garch" in values else []
        return np.hstack([*parts, values.get("seasonal_variance", parts[0][:, :0])])

    def noise_values(self, coordinates: Floats) -> Values:
        """From all of each regime's coordinates."""
        parts = {
            name: coordinates[:, span]
            for name, span in self.spans.items()
            if span.stop > span.start
        }
        out = {"sigma": np.exp(-0.5 * parts["sigma"][:, 0].clip(-200, 200))}
        out |= (
            {"df": self.terms.least_df + np.exp(parts["df"][:, 0].clip(-30, 14))}
            if "df" in parts
            else {}
        )
        out |= from_odds(parts["garch"]) if "garch" in parts else {}
        return out | {name: parts[name] for name in parts.keys() & {"seasonal_variance"}}

    def _mean_part(
        self, theta: Theta, residuals: Floats, df: Floats, unsure: Unsure | None
    ) -> tuple[Floats, Floats]:
        """The information leaves out what the mean does through the variance."""
        out, recursion, period = self._out, self.recursion, self.terms.period
        by_residual, precision = out.by_residual[:, recursion.scored], theta.precision[:, None]
        coefficients = -by_residual @ self.design.columns.T
        if recursion.early is not None and not isinstance(recursion.scored, slice):
            coefficients -= out.by_residual[:, ~recursion.scored] @ recursion.early.columns.T
        seasons = (
            -np.array([np.bincount(recursion.steps.season, row, period) for row in out.by_residual])
            if period > 1
            else 0 * precision
        )
        gram, sums = products = empty_products(len(residuals), len(self.design.columns), period)
        weights = np.ascontiguousarray(out.inverse[:, recursion.scored].T)
        add_sure_steps(self.design, residuals, self._ones, weights, self._work, products)
        if unsure:
            gram, sums = gram + unsure.products.gram, sums + unsure.products.sums
            coefficients += precision * unsure.products.gram[:, -1, :-1]
            seasons += precision * unsure.products.sums[:, -1]
        size, lower = coefficients.shape[1], np.zeros((len(gram), self.mean.stop, self.mean.stop))
        lower[:, :size, :size] = gram[:, :-1, :-1]
        lower[:, size:, :size] = (sums[:, :-1, :-1] - sums[:, :-1, -1:]).swapaxes(1, 2)
        lower[:, size:, size:] = (
            np.tri(period - 1) * sums[:, :1, -1:] + np.eye(period - 1) * sums[:, :1, :-1]
        )
        gradient = np.hstack([coefficients, seasons[:, :-1] - seasons[:, -1:]])
        return gradient, _symmetric(lower) * (precision * (1 - 2 / (df[:, None] + 3)))[..., None]

    def _effects(self, variance: Variance, df: Floats) -> Floats:
        """(regimes, noise coordinates, 5): how each moves the five numbers of `Derivatives`."""
        out, odds = np.zeros((len(df), self.places.shape[1], 5)), self.spans["garch"]
        out[:, self.spans["sigma"], :2] = 1.0, -1.0
        if odds.stop > odds.start:
            out[:, self.spans["df"], 1] = -2 / df[:, None]  # through V = sigma^2 df / (df - 2)
            named = np.column_stack(variance[:3])
            weights = named[:, : odds.stop - odds.start - 1] / [1, 2][: odds.stop - odds.start - 1]
            rest = 1 - weights.sum(axis=1) - variance.garch
            own = (
                np.eye(odds.stop - odds.start, 3)
                * (np.arange(odds.stop - odds.start) < weights.shape[1])[:, None]
            )
            out[:, odds, 2:] = named[:, None] * (np.column_stack([weights, rest])[..., None] - own)
        return out[:, self.noise]

    def _noise_part(
        self, variance: Variance, df: Floats, unsure: Unsure | None
    ) -> tuple[Floats, Floats]:
        out, effects, waves = self._out, self._effects(variance, df), self._waves
        count, tail = out.moments[:, 0, 0, None] + 1e-300, 1 / df[:, None, None]
        gradient, means = (
            (effects @ out.slopes[..., None])[..., 0],
            (effects @ out.moments[..., :1])[..., 0] / count,
        )
        information = effects @ _symmetric(out.moments) @ effects.swapaxes(1, 2)
        if width := waves.shape[1]:  # taken as independent of the level
            gradient[:, -width:], usual = out.by_season[:, 0] @ waves, -out.by_season[:, 1] @ waves
            information[:, -width:] = usual[..., None] * means[:, None]
            information[..., -width:] = information[:, -width:].swapaxes(1, 2)
            information[:, -width:, -width:] = waves.T * out.by_season[:, 1:] @ waves
            means[:, -width:] = usual / count
        information *= 0.5 / (1 + 3 * tail)
        if self.terms.noise == "student":  # the terms are as in `StudentProblem`, in 1 / df
            stretch, tail = df - self.terms.least_df, tail[:, 0]
            gradient[:, 1] += stretch * (
                out.by_df + count[:, 0] * t_peak_slope(df) + (unsure.by_df if unsure else 0)
            )
            slope = -stretch[:, None] * tail**2
            cross = -count * slope * means / ((1 + tail) * (1 + 3 * tail))
            information[:, 1] += cross
            information[:, :, 1] += cross
            information[:, 1, 1:2] += 3.5 * count * slope**2 / (1 + 3.9 * tail + 1.2 * tail**2)
        return gradient, information

    def by_regime(
        self,
        theta: Theta,
        values: Values,
        residuals: Floats,
        weights: Floats,
        unsure: Unsure | None = None,
    ) -> Scores:
        """Of the steps under these (regimes, steps) `weights`, in each regime's own coordinates."""
        recursion, variance, out = self.recursion, variance_of(values), self._out
        assert variance is not None
        df = np.array(values.get("df", theta.precision + np.inf))
        beside = recursion.widened(unsure.by_log_precision) if unsure else self._zeros
        known = (recursion.residuals(theta, residuals), recursion.widened(weights), beside)
        differentiate(recursion.steps, variance, theta.precision, df, *known, out)
        peak = (
            t_peak(df, theta.precision)
            if "df" in values
            else 0.5 * np.log(theta.precision) - HALF_LOG_TWO_PI
        )
        mean, noise = (
            self._mean_part(theta, residuals, df, unsure),
            self._noise_part(variance, df, unsure),
        )
        information = np.zeros((*self.places.shape, self.places.shape[1]))
        information[:, self.mean, self.mean], information[:, self.noise, self.noise] = (
            mean[1],
            noise[1],
        )
        return Scores(
            out.height.sum() + peak @ out.moments[:, 0, 0],
            np.hstack([mean[0], noise[0]]),
            information,
        )

    def gathered(self, scores: Scores) -> Scores:
        """In the vector, where what regimes share is one coordinate."""
        gradient = np.bincount(self.places.ravel(), scores.gradient.ravel()).astype(float)
        information = np.bincount(self._pairs, scores.information.ravel(), self.size**2).astype(
            float
        )
        return Scores(scores.height, gradient, information.reshape(self.size, self.size))


def _symmetric(lower: Floats) -> Floats:
    return lower + lower.swapaxes(1, 2) * (1 - np.eye(lower.shape[1]))
