"""The terms of the equation: their parameters, their text and their place in `Theta`."""

from dataclasses import dataclass, replace
from functools import cached_property
from typing import Self

import numpy as np

from bayes_msar.model.emissions.autoregression.equation import Theta
from bayes_msar.model.emissions.autoregression.pacf import to_pacf
from bayes_msar.model.emissions.autoregression.regression import Layout, make_layout
from bayes_msar.model.emissions.autoregression.variance.parameters import (
    NAMES,
    SHOCKS,
    shock_names,
    variance_parameters,
)
from bayes_msar.model.parts.declarations import POSITIVE, ZERO_SUM, Parameter, Support, Values
from bayes_msar.model.parts.terms import term_parameters
from bayes_msar.model.parts.transitions import Probabilities
from bayes_msar.numerics.compiled import Flags, Floats
from bayes_msar.series.history import FAR
from bayes_msar.series.regressors import KNOWN, Regressors
from bayes_msar.series.transforms import Scale, find_transform

PARTS = ("intercept", "ar", "seasonal", "sigma", "exog")
EDGE = 0.9999  # the largest partial autocorrelation of a confined fit


MOST_DF = 1e6


def _df_support(least: float) -> Support:
    return Support(
        "1 or more" if least == 1 else f"above {least:g} under GARCH, which needs a variance",
        lambda df: df >= 1 if least == 1 else df > least,
        lambda df: (df < least + 1e-6) | (df > 1e4),
        lambda df: np.log(np.maximum(df - least, 1e-300)),
        lambda free: least + np.exp(free.clip(-30, 30)),
        lambda df: np.log(df - least),
        unbounded="the noise is as good as normal",
    )


def _at_edge(ar: Floats) -> Flags:
    nearest = np.abs(np.abs(to_pacf(ar)) - EDGE).min(axis=1, keepdims=True, initial=1.0)
    return np.broadcast_to(nearest < 1e-7, ar.shape)


@dataclass(frozen=True, kw_only=True)
class Terms(Regressors):
    regimes: int
    switching: tuple[str, ...]
    transform: Scale
    form: str = "intercept"
    noise: str = "normal"
    variance: tuple[str, ...] = ()

    @property
    def least_df(self) -> float:
        return 2.0 if shock_names(self.variance) else 1.0

    @property
    def regressors(self) -> Regressors:
        return self

    @cached_property
    def parameters(self) -> tuple[Parameter, ...]:
        m, lags = self.regimes, {"lag": range(1, self.order + 1)}
        hint = ", as when a regime never observed some season" * (self.period > 1)
        seasons = {"season": range(self.period)}
        parameters = (
            Parameter("intercept", m, hint=hint, title=self.form),
            Parameter("sigma", m, POSITIVE, noise=True),
            *[Parameter("df", m, _df_support(self.least_df), heavy=True)]
            * (self.noise == "student"),
            *variance_parameters(self.variance, m, self.period),
            Parameter("ar", m, Support(on_boundary=_at_edge), lags, "the model's order"),
            *term_parameters(self, m),
            Parameter(
                "seasonal", m, ZERO_SUM, seasons, "the model's period", profile=True, hint=hint
            ),
        )
        switching = (*self.switching, *SHOCKS * ("garch" in self.switching))
        return tuple(replace(part, shared=part.name not in switching) for part in parameters)

    def parameter(self, name: str) -> Parameter:
        return next(part for part in self.parameters if part.name == name)

    def resized(self, regimes: int) -> Self:
        return replace(self, regimes=regimes)

    def layout(self) -> Layout:
        widths = {name: span.stop - span.start for name, span in self.spans.items()}
        return make_layout(self.regimes, widths, self.period, self.switching)

    def name(self, coefficients: Floats) -> Values:
        """Views of the parameters that make up the regression's coefficients."""
        named = {name: coefficients[..., span] for name, span in self.spans.items()}
        return named | {"intercept": coefficients[..., 0]}

    def values(self, theta: Theta) -> Values:
        emitted = {"seasonal": theta.seasonal, "sigma": theta.precision**-0.5}
        return self.name(theta.coefficients) | emitted

    def equation(self) -> str:
        def name(part: str, *indices: object) -> str:
            inside = ["i"] * (part in self.switching) + [str(index) for index in indices]
            return f"{part}[{', '.join(inside)}]" if inside else part

        scale = find_transform(self.transform).name
        y = f"{scale} y" if scale else "y"
        terms = [name("intercept").replace("intercept", self.form)]
        if self.period > 1:
            terms.append(name("seasonal", f"t mod {self.period}"))
        terms += [f"{name(k)} . {text}" for k, text in self.deterministic.describe().items()]
        if self.form == "mean":
            terms += [f"{name('exog', column)} * {column}[t]" for column in self.covariates]
            return (
                f"{y}[t] - mu[t] = sum over k = 1..{self.order} of {name('ar', 'k')} * ({y}[t-k] - "
                f"mu[t-k]) + {name('sigma')} * e[t], with mu[t] = {' + '.join(terms)} in the "
                "regime at t"
            )
        if self.order <= 3:
            terms += [f"{name('ar', k)} * {y}[t-{k}]" for k in range(1, self.order + 1)]
        else:
            terms.append(f"sum over k = 1..{self.order} of {name('ar', 'k')} * {y}[t-k]")
        terms += [f"{name('exog', column)} * {column}[t]" for column in self.covariates]
        terms += [f"{name('memory', w)} * mean({y}[t-{w}..t-1])" for w in self.memory]
        terms += [f"{name('lags', k)} * {y}[t-{k}]" for k in self.lags]
        terms += [
            f"{name('seasonal_memory', c)} * mean({y}[t-{c}k], k = 1..{count})"
            for c, count in self.seasonal_memory
        ]
        line = f"{y}[t] = {' + '.join(terms)} + {name('sigma')} * e[t]"
        if self.noise == "student":
            line += f", with e[t] Student t on {name('df')} degrees of freedom"
        if "seasonal" in self.variance:
            line += f"; the variance has a smooth factor by season, {name('seasonal_variance')}"
        if shocks := shock_names(self.variance):
            weight = "(arch + leverage [residual < 0])" if "leverage" in shocks else "arch"
            line += (
                f"; each regime's variance is a constant + {weight} * its last residual^2 + "
                "garch * its last variance, and sigma is its long-run scale"
            )
        if self.covariates and self._averages_covariates:
            line += f"; each covariate also enters by its mean over {self.period} steps"
        if self.seasonal_memory and self.order:
            line += f"; each seasonal mean also enters at {min(self.order, 2)} lag(s)"
        if self.harmonics and (self.far or self.covariates or self.deterministic.holidays):
            varied = "means" + ", far lags" * bool(self.lags)
            varied += ", holidays" * bool(self.deterministic.holidays)
            line += f"; {self.harmonics} harmonic(s) vary the effects of {varied} and covariates"
        return line


def coefficients_of(values: Values) -> Floats:
    """In the order of `Design.columns`."""
    columns = [
        values["intercept"][..., None],
        *(values[k] for k in (*KNOWN, *FAR, "ar") if k in values),
    ]
    return np.ascontiguousarray(np.concatenate(columns, axis=-1))


def unforced(values: Values) -> Values:
    """Without levels, known columns or noise, so that only the feedback of the lags is left."""
    out = {name: part for name, part in values.items() if name not in (*KNOWN, "df", *NAMES)}
    out |= {name: 0 * out[name] for name in out.keys() & {"intercept", "seasonal", "sigma"}}
    out |= {name: 1e-200 * out[name] for name in out.keys() & {"covariance"}}  # still definite
    return out | {"exog": values["exog"][..., :0]}


def assemble(values: Values, transitions: Probabilities) -> Theta:
    seasonal = np.array(values["seasonal"], order="C")
    return Theta(*transitions, coefficients_of(values), seasonal, values["sigma"] ** -2.0)
