"""The prior of a hidden Markov model of any family."""

from collections.abc import Collection, Mapping
from dataclasses import asdict, dataclass
from typing import NamedTuple, Self

import numpy as np
import scipy

from bayes_msar.errors import InputError, finite_number, one_of
from bayes_msar.model.emissions.families.laws import SIZE, Family, Law
from bayes_msar.model.parts.declarations import PROBABILITY, RATE, REAL
from bayes_msar.numerics.compiled import Floats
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
            covariates are at their means. One that is left out is made from the data.
        stay, move, transition_exog_precision: As in `bm.Prior`.
        exog_precision: A normal of mean zero on the effect of one sd of each covariate, on the
            link's scale; or in sds of the data, if the family has a location.
    """

    _laws: tuple[_Named, ...]
    stay: float | None
    move: float
    exog_precision: float
    transition_exog_precision: float

    def __init__(
        self,
        emission: Mapping[str, Law] | None = None,
        stay: float | None = None,
        move: float = 0.6,
        *,
        exog_precision: float = 1.0,
        transition_exog_precision: float = 0.25,
    ) -> None:
        if not isinstance(emission or {}, Mapping):
            raise InputError(
                'emission must be a dictionary, such as {"rate": scipy.stats.gamma(2)}.'
            )
        vars(self)["_laws"] = tuple(_named(name, law) for name, law in (emission or {}).items())
        numbers = dict(stay=stay, move=move, exog_precision=exog_precision)
        for name, value in (
            numbers | {"transition_exog_precision": transition_exog_precision}
        ).items():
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
        return type(self)(emission, self.stay, self.move, **precisions)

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
        return "\n".join(["Prior", *(f"  {name:<11} {line}" for name, line in lines.items())])


def complete_prior(prior: HMMPrior, family: Family, y: Floats, trials: Floats) -> HMMPrior:
    """Check it, and fill it with wide laws around the estimates of a single regime."""
    given, laws, stats = prior.emission, {}, scipy.stats
    for name in given:
        one_of("A parameter in the prior", name, family.parameters)
    center, spread = location_and_spread(family.working(y))
    single = family.estimate(y, trials, np.full(len(y), 1 / len(y)), 1e-3 * spread)
    for (name, kind), usual in zip(family.parameters.items(), single, strict=True):
        if name in given:
            (low, high), laws[name] = given[name].support(), given[name]
            if (low < 0 and kind is not REAL) or (high > 1 and kind is PROBABILITY):
                raise InputError(
                    f"{name} must be {kind.meaning}, but its prior spans {low:g} to {high:g}."
                )
        elif kind is REAL:
            laws[name] = stats.norm(center, 2 * spread)
        elif kind is RATE:
            laws[name] = stats.gamma(1, scale=1.5 * max(usual, 0.1))
        else:
            laws[name] = (
                stats.beta(1, 1)
                if kind is PROBABILITY
                else stats.lognorm(1.75, scale=5 if kind is SIZE else usual)
            )
    return prior._with(laws)
