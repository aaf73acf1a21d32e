"""The gradient and Fisher information of all of an emission's parameters, as one vector.

A regime's coordinates are its coefficients, its seasonal effects but the last, its log precision,
and then any log(df - its least), odds and waves of the variance. EM and the sampler both step in
them, the sampler with partial autocorrelations in place of the AR terms.
"""

from typing import NamedTuple, cast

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
from bayes_msar.model.emissions.autoregression.variance.information import Noise, score_regimes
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
        waves = log_waves(terms.period)[2][:, : None if "seasonal" in terms.variance else 0]
        widths = {"seasonal": terms.period - 1, "sigma": 1, "df": int(terms.noise == "student")}
        widths |= {"garch": shocks + bool(shocks), "seasonal_variance": waves.shape[1]}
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
        effects, student = (
            np.empty((sum(widths.values()) - widths["seasonal"], 6)),
            widths["df"] > 0,
        )
        self._noise = Noise(float(terms.least_df), student, shocks, waves.T.copy(), effects)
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

    def _mean_gradient(self, out: Floats) -> None:
        recursion, by_residual, size = (
            self.recursion,
            self._out.by_residual,
            len(self.design.columns),
        )
        out[:, :size] = -(by_residual[:, recursion.scored] @ self.design.columns.T)
        if recursion.early is not None:
            out[:, :size] -= by_residual[:, recursion.unscored] @ recursion.early.columns.T
        for row, slopes in zip(out, by_residual if self.terms.period > 1 else (), strict=False):
            seasons = np.bincount(recursion.steps.season, slopes, self.terms.period)
            row[self.spans["seasonal"]] = seasons[-1] - seasons[:-1]

    def by_regime(
        self,
        theta: Theta,
        values: Values,
        residuals: Floats,
        weights: Floats,
        unsure: Unsure | None = None,
    ) -> Scores:
        """Of the steps under these (regimes, steps) `weights`, in each regime's own coordinates."""
        recursion, variance, out = self.recursion, cast(Variance, variance_of(values)), self._out
        precision, df = theta.precision, np.array(values.get("df", theta.precision + np.inf))
        beside = recursion.widened(unsure.by_log_precision) if unsure else self._zeros
        known = (recursion.residuals(theta, residuals), recursion.widened(weights), beside)
        differentiate(recursion.steps, variance, precision, df, *known, out)
        counts, peak = out.moments[:, 0, 0], 0.5 * np.log(precision) - HALF_LOG_TWO_PI
        if "df" in values:
            peak = t_peak(df, precision)
            out.by_df[:] += counts * t_peak_slope(df) + (unsure.by_df if unsure else 0)
        gradient = np.zeros(self.places.shape)
        information = np.zeros((*gradient.shape, self.places.shape[-1]))
        self._mean_gradient(gradient)
        products = empty_products(len(df), len(self.design.columns), self.terms.period)
        if unsure:
            products = gram, sums = Products._make(map(np.copy, unsure.products))
            through = np.hstack([gram[:, -1, :-1], sums[:, -1, :-1] - sums[:, -1, -1:]])
            gradient[:, self.mean] += precision[:, None] * through
        inverse = np.ascontiguousarray(out.inverse[:, recursion.scored].T)
        add_sure_steps(self.design, residuals, self._ones, inverse, self._work, products)
        score_regimes(self._noise, variance, out, products, precision, df, gradient, information)
        return Scores(out.height.sum() + peak @ counts, gradient, information)

    def gathered(self, scores: Scores) -> Scores:
        """In the vector, where what regimes share is one coordinate."""
        gradient = np.bincount(self.places.ravel(), scores.gradient.ravel())
        information = np.bincount(self._pairs, scores.information.ravel(), self.size**2)
        pair = cast(tuple[Floats, Floats], (gradient, information.reshape(self.size, self.size)))
        return Scores(scores.height, *pair)
