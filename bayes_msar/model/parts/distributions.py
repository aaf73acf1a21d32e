"""SciPy's distributions as priors, by name and numbers, which is all that a file holds of one."""

from collections.abc import Callable, Sequence
from typing import Any, NamedTuple, Self

import numpy as np
import scipy
from scipy.special import gammaln, xlogy

from bayes_msar.errors import InputError, finite_number
from bayes_msar.model.parts.declarations import Support
from bayes_msar.numerics.compiled import Floats
from bayes_msar.numerics.compiled.linalg import log_normal

Law = Any  # a frozen SciPy distribution, which has no public type
_INFINITE = (-np.inf, np.inf)


def law_named(name: str, numbers: Sequence[float], **keywords: float) -> Law:
    if not isinstance(kind := getattr(scipy.stats, name, None), scipy.stats.rv_continuous):
        raise InputError(f"scipy.stats has no continuous distribution {name!r}.")
    return kind(*numbers, **keywords)


class Distribution(NamedTuple):
    parameter: str
    name: str
    numbers: tuple[float, ...]  # the shapes, loc and scale

    @classmethod
    def of(cls, parameter: str, law: Law, owner: str = "") -> Self:
        kind = law.dist if hasattr(law, "dist") else law
        what = f"prior of {parameter}{owner}"
        named = getattr(scipy.stats, str(getattr(kind, "name", "")), None)
        standard = kind is not law and type(kind) is type(named)
        if not (standard and isinstance(kind, scipy.stats.rv_continuous)):
            raise InputError(
                f"The {what} must be one of SciPy's own continuous distributions with "
                "its numbers, such as scipy.stats.gamma(2, scale=10)."
            )
        names = [*(kind.shapes or "").replace(",", " ").split(), "loc", "scale"]
        given = {"loc": 0, "scale": 1} | dict(zip(names, law.args, strict=False)) | law.kwds
        numbers = tuple(
            float(given[name])  # a shape may be an end of the range, as in truncnorm(0, inf)
            if name in names[:-2] and np.ndim(given[name]) == 0 and given[name] in _INFINITE
            else finite_number(f"{name} in the {what}", given[name])
            for name in names
        )
        if np.isnan(law.support()).any():
            raise InputError(f"In the {what}, {kind.name} does not allow {numbers}.")
        return cls(parameter, kind.name, numbers)

    def frozen(self) -> Law:
        return law_named(self.name, self.numbers)

    def facts(self) -> tuple[str, str, list[float | str]]:
        """JSON has no infinity."""
        return self.parameter, self.name, [str(x) if x in _INFINITE else x for x in self.numbers]

    def __str__(self) -> str:
        *shapes, loc, scale = (f"{number:.4g}" for number in self.numbers)
        return f"{self.name}({', '.join([*shapes, f'loc={loc}', f'scale={scale}'])})"


def law_from(facts: tuple[str, str, list[float | str]]) -> Law:
    return law_named(facts[1], tuple(map(float, facts[2])))


def check_range(name: str, law: Law, support: Support, owner: str = "") -> None:
    low, high = law.support()
    inside = np.array([low, high]).clip(-1e300, 1e300) + np.array([1e-12, -1e-12])
    if not support.allows(inside).all():
        raise InputError(
            f"{name} must be {support.meaning}, but its prior{owner} spans {low:g} to {high:g}. "
            "Truncate it, as with scipy.stats.truncnorm."
        )


def log_density_of(law: Law) -> Callable[[Floats], Floats]:
    """In closed form for the usual priors, as SciPy's checks would take half of a sweep."""
    *shapes, loc, scale = law.args
    if law.dist.name in ("norm", "truncnorm"):
        low, high = law.support()
        middle = law.median()
        constant = law.logpdf(middle) - log_normal(middle, loc, scale**-2) if shapes else 0.0
        return lambda values: np.where(
            (values < low) | (values > high), -np.inf, log_normal(values, loc, scale**-2) + constant
        )
    if law.dist.name == "lognorm" and not loc:
        return lambda values: (
            log_normal(np.log(values), np.log(scale), shapes[0] ** -2) - np.log(values)
        )
    if law.dist.name == "gamma" and not loc:
        constant = gammaln(shapes[0]) + shapes[0] * np.log(scale)
        return lambda values: xlogy(shapes[0] - 1, values) - values / scale - constant
    return law.logpdf
