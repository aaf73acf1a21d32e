"""The terms of the equation: their parameter blocks, their text and their place in `Theta`."""

from dataclasses import dataclass, replace
from functools import cached_property
from typing import Self

import numpy as np

from bayes_msar.autoregression.equation import Theta
from bayes_msar.autoregression.pacf import to_pacf
from bayes_msar.autoregression.regression import Layout, make_layout
from bayes_msar.compiled import Flags, Floats
from bayes_msar.parts.blocks import POSITIVE, REAL, ZERO_SUM, Block, Support, Values
from bayes_msar.parts.chain import Probabilities

PARTS = ("intercept", "ar", "seasonal", "sigma", "exog")
EDGE = 0.9999  # the largest partial autocorrelation of a confined fit


def _at_edge(ar: Floats) -> Flags:
    nearest = np.abs(np.abs(to_pacf(ar)) - EDGE).min(axis=1, keepdims=True, initial=1.0)
    return np.broadcast_to(nearest < 1e-7, ar.shape)


@dataclass(frozen=True)
class Terms:
    regimes: int
    order: int
    period: int
    switching: tuple[str, ...]
    transform: str | None
    covariates: tuple[str, ...]

    @cached_property
    def blocks(self) -> tuple[Block, ...]:
        m, lags = self.regimes, {"lag": range(1, self.order + 1)}
        hint = ", as when a regime never observed some season" * (self.period > 1)
        seasons, covariates = {"season": range(self.period)}, {"covariate": self.covariates}
        blocks = (
            Block("intercept", m, hint=hint),
            Block("sigma", m, POSITIVE, noise=True),
            Block("ar", m, Support(on_boundary=_at_edge), lags, "the model's order"),
            Block(
                "exog", m, REAL, covariates, "the number of covariates", drawn=bool(self.covariates)
            ),
            Block("seasonal", m, ZERO_SUM, seasons, "the model's period", profile=True, hint=hint),
        )
        return tuple(replace(own, shared=own.name not in self.switching) for own in blocks)

    def block(self, name: str) -> Block:
        return next(own for own in self.blocks if own.name == name)

    def resized(self, regimes: int) -> Self:
        return replace(self, regimes=regimes)

    def layout(self) -> Layout:
        widths = {"intercept": 1, "exog": len(self.covariates), "ar": self.order}
        return make_layout(self.regimes, widths, self.period, self.switching)

    def name(self, coefficients: Floats) -> Values:
        """Views of the blocks that make up the regression's coefficients."""
        lags = coefficients.shape[-1] - self.order
        exog, ar = coefficients[..., 1:lags], coefficients[..., lags:]
        return {"intercept": coefficients[..., 0], "exog": exog, "ar": ar}

    def values(self, theta: Theta) -> Values:
        own = {"seasonal": theta.seasonal, "sigma": theta.precision**-0.5}
        return self.name(theta.coefficients) | own

    def equation(self) -> str:
        def name(part: str, *indices: object) -> str:
            inside = ["i"] * (part in self.switching) + [str(index) for index in indices]
            return f"{part}[{', '.join(inside)}]" if inside else part

        y = f"{self.transform} y" if self.transform else "y"
        terms = [name("intercept")]
        if self.period > 1:
            terms.append(name("seasonal", f"t mod {self.period}"))
        if self.order <= 3:
            terms += [f"{name('ar', k)} * {y}[t-{k}]" for k in range(1, self.order + 1)]
        else:
            terms.append(f"sum over k = 1..{self.order} of {name('ar', 'k')} * {y}[t-k]")
        terms += [f"{name('exog', column)} * {column}[t]" for column in self.covariates]
        return f"{y}[t] = {' + '.join(terms)} + {name('sigma')} * e[t]"


def coefficients_of(values: Values) -> Floats:
    """In the order of `Design.columns`."""
    columns = [values["intercept"][..., None], values["exog"], values["ar"]]
    return np.ascontiguousarray(np.concatenate(columns, axis=-1))


def assemble(values: Values, chain: Probabilities) -> Theta:
    seasonal = np.array(values["seasonal"], order="C")
    return Theta(*chain, coefficients_of(values), seasonal, values["sigma"] ** -2.0)
