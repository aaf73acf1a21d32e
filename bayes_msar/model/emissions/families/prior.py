"""The prior of a hidden Markov model of any family."""

from collections.abc import Callable, Collection, Mapping
from dataclasses import asdict, dataclass
from typing import NamedTuple, Self

import numpy as np
import scipy
from scipy.special import gammaln, xlogy

from bayes_msar.errors import InputError, finite_number, one_of
from bayes_msar.model.emissions.families.laws import Family, Law
from bayes_msar.model.parts.declarations import RATE
from bayes_msar.numerics.compiled import Floats
from bayes_msar.numerics.compiled.linalg import log_normal
from bayes_msar.series.scales import location_and_spread

_INFINITE = (-np.inf, np.inf)


def law_named(name: str, numbers: tuple[float, ...]) -> Law:
    if not isinstance(kind := getattr(scipy.stats, name, None), scipy.stats.rv_continuous):
        raise InputError(f"scipy.stats has no continuous distribution {name!r}.")
    return kind(*numbers)


class _Named(NamedTuple):
    """A SciPy distribution by its name and numbers, which is all that a file holds of it."""

    parameter: str
    name: str
    numbers: tuple[float, ...]  # the shapes, loc and scale

    def frozen(self) -> Law:
        return law_named(self.name, self.numbers)

    def __str__(self) -> str:
        *shapes, loc, scale = (f"{number:.4g}" for number in self.numbers)
        return f"{self.name}({', '.join([*shapes, f'loc={loc}', f'scale={scale}'])})"


def _named(parameter: str, law: Law) -> _Named:
    kind = law.dist if hasattr(law, "dist") else law
    standard = kind is not law and type(kind) is type(getattr(scipy.stats, kind.name, None))
    if not (standard and isinstance(kind, scipy.stats.rv_continuous)):
        raise InputError(
            f"The prior of {parameter} must be one of SciPy's own continuous distributions with "
            "its numbers, such as scipy.stats.gamma(2, scale=10)."
        )
    names = [*(kind.shapes or "").replace(",", " ").split(), "loc", "scale"]
    given = {"loc": 0, "scale": 1} | dict(zip(names, law.args, strict=False)) | law.kwds
    numbers = tuple(
        float(given[name])  # a shape may be an end of the range, as in truncnorm(0, inf)
        if name not in ("loc", "scale") and np.ndim(given[name]) == 0 and given[name] in _INFINITE
        else finite_number(f"{name} in the prior of {parameter}", given[name])
        for name in names
    )
    if np.isnan(law.support()).any():
        raise InputError(f"In the prior of {parameter}, {kind.name} does not allow {numbers}.")
    return _Named(parameter, kind.name, numbers)


@dataclass(frozen=True, init=False)
class HMMPrior:
    """A prior for an `HMM`, the same for every regime.

    Args:
        emission: A frozen SciPy distribution for each of the family's parameters, where any
            covariates are at their means, and for "ar". One that is left out is made from the data.
        stay, move, transition_exog_precision: As in `bm.Prior`.
        exog_precision: A normal of mean zero on the effect of one sd of each covariate, on the
            link's scale; or in sds of the data, if the family has a location. Likewise for a
            holiday, and for a trend over one sd of the time.
        shrinkage_scale: Of the Cauchy prior on each cycle, on a smooth trend's bends and on
            `ar_cycles`, in those units.
    """

    _laws: tuple[_Named, ...]
    stay: float | None
    move: float
    exog_precision: float
    transition_exog_precision: float
    shrinkage_scale: float

    def __init__(
        self,
        emission: Mapping[str, Law] | None = None,
        stay: float | None = None,
        move: float = 0.6,
        *,
        exog_precision: float = 1.0,
        transition_exog_precision: float = 0.25,
        shrinkage_scale: float = 0.1,
    ) -> None:
        if not isinstance(emission or {}, Mapping):
            raise InputError(
                'emission must be a dictionary, such as {"rate": scipy.stats.gamma(2)}.'
            )
        vars(self)["_laws"] = tuple(_named(name, law) for name, law in (emission or {}).items())
        numbers = dict(stay=stay, move=move, exog_precision=exog_precision)
        numbers |= dict(
            transition_exog_precision=transition_exog_precision, shrinkage_scale=shrinkage_scale
        )
        for name, value in numbers.items():
            if (value is not None or name != "stay") and finite_number(name, value) <= 0:
                raise InputError(f"{name} must be above 0, not {value}.")
            vars(self)[name] = value and float(value)

    @property
    def emission(self) -> dict[str, Law]:
        return {entry.parameter: entry.frozen() for entry in self._laws}

    def _with(self, emission: Mapping[str, Law], factor: float = 1.0) -> Self:
        precisions = {
            name: getattr(self, name) / factor**2
            for name in ("exog_precision", "transition_exog_precision")
        }
        return type(self)(
            emission,
            self.stay,
            self.move,
            **precisions,
            shrinkage_scale=self.shrinkage_scale * factor,
        )

    def widened(self, factor: float) -> Self:
        """This prior with its spreads about `factor` times as large."""
        if finite_number("factor", factor) <= 0:
            raise InputError(f"factor must be above 0, not {factor}.")
        powers = {"norm": (0, 1), "lognorm": (1, 0, 0), "gamma": (-1, 0, 1), "beta": (-1, -1, 0, 0)}
        laws = {}
        for entry in self._laws:
            kind = one_of("To be widened, a distribution", entry.name, powers)
            laws[entry.parameter] = entry._replace(
                numbers=tuple(entry.numbers * factor ** np.array(powers[kind], float))
            ).frozen()
        return self._with(laws, factor)

    def __str__(self) -> str:
        return self._describe(())

    def _facts(self) -> Mapping[str, object]:
        laws = [  # JSON has no infinity
            (*law[:2], [str(number) if number in _INFINITE else number for number in law.numbers])
            for law in self._laws
        ]
        return asdict(self) | {"_laws": laws}

    @classmethod
    def _from_facts(cls, facts: Mapping[str, Law]) -> Self:
        laws = {
            name: law_named(kind, tuple(map(float, rest))) for name, kind, rest in facts["_laws"]
        }
        return cls(laws, **{name: fact for name, fact in facts.items() if name != "_laws"})

    def _describe(self, parameters: Collection[str]) -> str:
        stay = "the number of regimes" if self.stay is None else f"{self.stay:g}"
        lines = {entry.parameter: str(entry) for entry in self._laws}
        lines["transition"] = f"Dirichlet(stay: {stay}, move: {self.move:g})"
        for name in sorted({"exog", "transition_exog"} & set(parameters)):
            lines[name] = (
                f"Normal(0, sd {getattr(self, name + '_precision') ** -0.5:.3g}) for one sd"
            )
        effect = f"Normal(0, sd {self.exog_precision**-0.5:.3g})"
        cauchy = f"Cauchy(0, scale {self.shrinkage_scale:.2g})"
        terms = {"trend": f"{effect} for one sd of the time; {cauchy} on bends", "holidays": effect}
        terms |= {
            "cycles": f"{cauchy} on each as a whole",
            "ar_cycles": f"{cauchy} on all as a whole",
        }
        lines |= {name: line for name, line in terms.items() if name in parameters}
        return "\n".join(["Prior", *(f"  {name:<11} {line}" for name, line in lines.items())])


def complete_prior(
    prior: HMMPrior, family: Family, order: int, y: Floats, trials: Floats, exposure: float
) -> HMMPrior:
    """Check it, and fill it with wide laws around the estimates of a single regime."""
    laws, kinds = prior.emission, {**family.parameters, **({"ar": RATE} if order else {})}
    for name, law in laws.items():
        kind, (low, high) = kinds[one_of("A parameter in the prior", name, kinds)], law.support()
        inside = np.array([low, high]).clip(-1e300, 1e300) + np.array([1e-12, -1e-12])
        if not kind.allows(inside).all():
            raise InputError(
                f"{name} must be {kind.meaning}, but its prior spans {low:g} to {high:g}."
            )
    spread = location_and_spread(family.working(y))[1]
    single = family.estimate(y, trials, np.full(len(y), 1 / len(y)), 1e-3 * spread)
    pairs = zip(family.parameters, single, strict=True)
    usual = {name: family.usual_prior(name, estimate, y) for name, estimate in pairs}
    if exposure != 1:
        rate = next(iter(usual))
        usual[rate] = scipy.stats.gamma(1, scale=usual[rate].mean() / exposure)
    usual |= {"ar": scipy.stats.gamma(1, scale=1 / order)} if order else {}
    return prior._with(usual | laws)


def log_density_of(law: Law) -> Callable[[Floats], Floats]:
    """In closed form for the usual priors, as SciPy's checks would take half of a sweep."""
    *shapes, loc, scale = law.args
    if law.dist.name == "norm":
        return lambda values: log_normal(values, loc, scale**-2)
    if law.dist.name == "lognorm" and not loc:
        return lambda values: (
            log_normal(np.log(values), np.log(scale), shapes[0] ** -2) - np.log(values)
        )
    if law.dist.name == "gamma" and not loc:
        constant = gammaln(shapes[0]) + shapes[0] * np.log(scale)
        return lambda values: xlogy(shapes[0] - 1, values) - values / scale - constant
    return law.logpdf
