"""What a user says of one regime before seeing the data."""

from __future__ import annotations

from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass

from bayes_msar.errors import InputError, finite_number
from bayes_msar.model.parts.distributions import Distribution, Law, law_from

_LEAVING = 2.0  # the Dirichlet weight on leaving that a duration stands for: two visits' worth


@dataclass(frozen=True, init=False, repr=False)
class Regime:
    """A regime's name, and what is believed of it. Give a prior one for each regime.

    Args:
        name: What every table, plot and file calls it.
        transition: The Dirichlet weights of its moves to each regime, itself included. Think of
            them as counts of moves that were seen before.
        duration: Its typical stay, in blocks. This is short for a weight of 2 on leaving and of
            2 * (duration - 1) on staying.
        laws: A frozen SciPy distribution for any scalar parameter, such as `intercept`, `sigma`,
            `df` or `rate`, on the model's scale and not standardised. For an MSVAR, `intercept`
            may be a dictionary by series. A parameter that is left out keeps the prior's own law.
    """

    name: str
    transition: tuple[float, ...] | None
    duration: float | None
    _laws: tuple[tuple[str | None, Distribution], ...]  # each after the series that it is for

    def __init__(
        self,
        name: str,
        *,
        transition: Sequence[float] | None = None,
        duration: float | None = None,
        **laws: Law | Mapping[str, Law],
    ) -> None:
        if not (isinstance(name, str) and name.strip() and name.isprintable()):
            raise InputError(f"A regime's name must be a line of text, not {name!r}.")
        owner = f" in the regime {name!r}"
        if transition is not None and duration is not None:
            raise InputError(f"transition and duration{owner} say the same thing. Give one.")
        if duration is not None and (duration := finite_number(f"duration{owner}", duration)) <= 1:
            raise InputError(f"duration{owner} must be above 1 block, not {duration:g}.")
        if transition is not None:
            if isinstance(transition, str) or not isinstance(transition, Iterable):
                raise InputError(f"transition{owner} must be a list of weights, such as [6, 2].")
            transition = tuple(finite_number(f"A transition{owner}", x) for x in transition)
        entries = (
            (None if series is None else str(series), Distribution.of(parameter, law, owner))
            for parameter, given in sorted(laws.items())
            for series, law in (given.items() if isinstance(given, Mapping) else [(None, given)])
        )
        vars(self).update(name=name, transition=transition, duration=duration, _laws=tuple(entries))

    def _weights(self, number: int, allowed: Sequence[bool]) -> list[float] | None:
        """Its Dirichlet row, as regime `number` with these moves."""
        if self.duration is not None:
            if not allowed[number] or sum(allowed) == 1:
                raise InputError(
                    f"The regime {self.name!r} cannot both stay and leave, so it takes no duration."
                )
            row = [_LEAVING * move / (sum(allowed) - 1) for move in allowed]
            return [*row[:number], _LEAVING * (self.duration - 1), *row[number + 1 :]]
        if self.transition is None:
            return None
        if [weight > 0 for weight in self.transition] != list(allowed) or min(self.transition) < 0:
            raise InputError(
                f"transition in the regime {self.name!r} needs {len(allowed)} weights, one for "
                f"each regime: above 0, or 0 where moves= forbids it. It has "
                f"{list(self.transition)}."
            )
        return list(self.transition)

    def _said(self) -> list[str]:
        said = [f"{law.parameter}{f'[{k}]' * (k is not None)} ~ {law}" for k, law in self._laws]
        if self.transition is not None:
            said.append(f"moves ~ Dirichlet({', '.join(f'{x:g}' for x in self.transition)})")
        return said + ([] if self.duration is None else [f"a stay of about {self.duration:g}"])

    def __str__(self) -> str:
        return f"{self.name}: {'; '.join(self._said()) or 'only named'}"

    def __repr__(self) -> str:
        return f"Regime({self._facts()})"

    def _facts(self) -> dict[str, object]:
        return vars(self) | {"_laws": [(series, law.facts()) for series, law in self._laws]}

    @classmethod
    def _from_facts(cls, facts: Mapping[str, Law]) -> Regime:
        laws: dict[str, Law] = {}
        for series, law in facts["_laws"]:
            made = law_from(law)
            laws[law[0]] = made if series is None else laws.get(law[0], {}) | {series: made}
        return cls(
            facts["name"], transition=facts["transition"], duration=facts["duration"], **laws
        )


def check_regimes(given: Iterable[Regime] | None) -> tuple[Regime, ...]:
    regimes = () if given is None else tuple(given) if isinstance(given, Iterable) else (given,)
    if not all(isinstance(regime, Regime) for regime in regimes):
        raise InputError("A prior's regimes must be a list of bm.Regime, one for each regime.")
    names = [regime.name for regime in regimes]
    if repeated := [name for name in names if names.count(name) > 1]:
        raise InputError(f"Two regimes are named {repeated[0]!r}. Give each its own name.")
    return regimes


def describe_regimes(regimes: Sequence[Regime]) -> str:
    """What comes before the text of the rest of a prior."""
    lines = "".join(f"  {regime}\n" for regime in regimes)
    return lines and f"Regimes, on the model's scale. The prior below has the rest.\n{lines}"


def prior_facts(prior: object) -> dict[str, object]:
    """A prior's fields as JSON."""
    facts = dict(vars(prior))
    return facts | {"regimes": [regime._facts() for regime in facts["regimes"]]}


def prior_arguments(facts: Mapping[str, Law]) -> dict[str, object]:
    """The reverse."""
    return {**facts, "regimes": list(map(Regime._from_facts, facts.get("regimes", ())))}
