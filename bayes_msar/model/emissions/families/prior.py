"""The prior of a hidden Markov model of any family."""

from collections.abc import Collection, Iterable, Mapping
from dataclasses import dataclass
from typing import Self

import numpy as np
import scipy

from bayes_msar.errors import InputError, finite_number, one_of
from bayes_msar.model.emissions.families.laws import Family
from bayes_msar.model.parts.declarations import RATE
from bayes_msar.model.parts.distributions import Distribution, Law, check_range, law_from
from bayes_msar.model.parts.regime import Regime, check_regimes, describe_regimes, prior_facts
from bayes_msar.numerics.compiled import Floats
from bayes_msar.series.scales import location_and_spread


@dataclass(frozen=True, init=False)
class HMMPrior:
    """A prior for an `HMM`. Only `regimes` tells one regime from another.

    Args:
        emission: A frozen SciPy distribution for each of the family's parameters, where any
            covariates are at their means, and for "ar". One that is left out is made from the data.
        stay, move, transition_exog_precision: As in `bm.Prior`.
        exog_precision: A normal of mean zero on the effect of one sd of each covariate, on the
            link's scale; or in sds of the data, if the family has a location. Likewise for a
            holiday, and for a trend over one sd of the time.
        shrinkage_scale: Of the Cauchy prior on each cycle, on a smooth trend's bends and on
            `ar_cycles`, in those units.
        regimes: A `bm.Regime` for each. Their laws too hold at the covariates' means.
    """

    _laws: tuple[Distribution, ...]
    stay: float | None
    move: float
    exog_precision: float
    transition_exog_precision: float
    shrinkage_scale: float
    regimes: tuple[Regime, ...]

    def __init__(
        self,
        emission: Mapping[str, Law] | None = None,
        stay: float | None = None,
        move: float = 0.6,
        *,
        exog_precision: float = 1.0,
        transition_exog_precision: float = 0.25,
        shrinkage_scale: float = 0.1,
        regimes: Iterable[Regime] = (),
    ) -> None:
        if not isinstance(emission or {}, Mapping):
            raise InputError(
                'emission must be a dictionary, such as {"rate": scipy.stats.gamma(2)}.'
            )
        vars(self)["_laws"] = tuple(Distribution.of(*pair) for pair in (emission or {}).items())
        vars(self)["regimes"] = check_regimes(regimes)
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
            regimes=self.regimes,
        )

    def widened(self, factor: float) -> Self:
        """This prior with its spreads about `factor` times as large. `regimes` stay as given."""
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
        return prior_facts(self) | {"_laws": [law.facts() for law in self._laws]}

    @classmethod
    def _from_facts(cls, facts: Mapping[str, Law]) -> Self:
        laws = {law[0]: law_from(law) for law in facts["_laws"]}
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
        rows = [f"  {name:<11} {line}" for name, line in lines.items()]
        return describe_regimes(self.regimes) + "\n".join(["Prior", *rows])


def complete_prior(
    prior: HMMPrior, family: Family, order: int, y: Floats, trials: Floats, exposure: float
) -> HMMPrior:
    """Check it, and fill it with wide laws around the estimates of a single regime."""
    laws, kinds = prior.emission, {**family.parameters, **({"ar": RATE} if order else {})}
    for name, law in laws.items():
        check_range(name, law, kinds[one_of("A parameter in the prior", name, kinds)])
    spread = location_and_spread(family.working(y))[1]
    single = family.estimate(y, trials, np.full(len(y), 1 / len(y)), 1e-3 * spread)
    pairs = zip(family.parameters, single, strict=True)
    usual = {name: family.usual_prior(name, estimate, y) for name, estimate in pairs}
    if exposure != 1:
        rate = next(iter(usual))
        usual[rate] = scipy.stats.gamma(1, scale=usual[rate].mean() / exposure)
    usual |= {"ar": scipy.stats.gamma(1, scale=1 / order)} if order else {}
    return prior._with(usual | laws)
