"""The model of several series."""

from __future__ import annotations

from collections.abc import Callable, Collection
from dataclasses import dataclass, fields
from typing import ClassVar, cast

from bayes_msar import limits
from bayes_msar.errors import InputError, finite_number, one_of, whole_number
from bayes_msar.model.calendar_terms import CalendarTerms, as_typed, refuse
from bayes_msar.model.emissions.vector.emission import VectorAutoregression
from bayes_msar.model.emissions.vector.terms import VECTOR_PARTS
from bayes_msar.model.parameters import VectorParameters
from bayes_msar.model.parts.emission import Emission
from bayes_msar.model.transitions.patterns import GivenMoves, Moves, check_moves
from bayes_msar.series.data import Data
from bayes_msar.series.deterministic.cycles import Cycles, GivenCycles
from bayes_msar.series.deterministic.holidays import GivenHolidays, Holidays
from bayes_msar.series.deterministic.terms import DETERMINISTIC
from bayes_msar.series.history import FAR
from bayes_msar.series.several import PerSeries, as_written, checked
from bayes_msar.series.transforms import Scale, check_scale


@dataclass(frozen=True, init=False)
class MSVAR(CalendarTerms):
    """A seasonal Markov-switching vector autoregression, with one regime for all series.

        y[t] = intercept[i] + seasonal[i, t mod period] + sum_k ar[i, k] @ y[t-1-k]
               + exog[i] @ x[t] + e[t]

    `e` is normal with `covariance[i]`. The data are a table with a column for each series.

    Args:
        transform, floor: One for all series, a list in their order, or a dictionary by name.
        switching: Which of "intercept", "ar", "seasonal", "covariance" (or "sigma") and "exog"
            differ between regimes. The default is all of them. It may also name "cycles",
            "trend" and "holidays".
        initial: As for an `HMM`.

    The rest are as for an `MSAR`.
    """

    regimes: int
    order: int
    period: int
    block: int
    transform: PerSeries[Scale]
    floor: PerSeries[float | None]
    switching: tuple[str, ...]
    season_start: int
    moves: Moves
    initial: str
    cycles: Cycles
    trend: str | None
    holidays: Holidays
    noise: ClassVar[str] = "normal"
    memory: ClassVar[tuple[int, ...]] = ()
    _far_parts: ClassVar[tuple[str, ...]] = ()
    _parameters: ClassVar = VectorParameters
    _joint: ClassVar = True

    def __init__(
        self,
        regimes: int = 2,
        order: int = 0,
        period: int = 1,
        *,
        block: int | None = None,
        transform: PerSeries[Scale] = None,
        floor: PerSeries[float | None] = None,
        switching: Collection[str] | str | None = None,
        season_start: int = 0,
        moves: GivenMoves = None,
        initial: str = "stationary",
        cycles: GivenCycles = (),
        trend: str | None = None,
        holidays: GivenHolidays = None,
    ) -> None:
        self._take_calendar(cycles, trend, holidays)
        if switching is None or isinstance(switching, str):
            switching = VECTOR_PARTS if switching is None else [switching]
        if not isinstance(switching, Collection):
            raise InputError(
                f"switching must be a list of names from {VECTOR_PARTS}, not {switching!r}."
            )
        chosen = {
            one_of(
                "switching", "covariance" if term == "sigma" else term, VECTOR_PARTS + DETERMINISTIC
            )
            for term in switching
        }
        vars(self).update(
            regimes=whole_number("regimes", regimes, 1, limits.REGIMES),
            order=whole_number("order", order, 0, limits.ORDER),
            period=whole_number("period", period, 1, limits.PERIOD),
            block=whole_number("block", period if block is None else block, 1, limits.LENGTH),
            transform=checked(transform, check_scale),
            floor=checked(
                floor, lambda least: None if least is None else finite_number("floor", least)
            ),
            switching=tuple(part for part in VECTOR_PARTS + self._calendar_parts if part in chosen),
            season_start=whole_number("season_start", season_start, -limits.LENGTH, limits.LENGTH),
            initial=one_of("initial", initial, ("stationary", "free")),
        )
        vars(self)["moves"] = check_moves(moves, self.regimes, initial == "free")

    def __str__(self) -> str:
        usual = vars(MSVAR()) | {"block": self.period, "regimes": None, "order": None}
        names = [item.name for item in fields(self)]
        given = {k: as_typed(k, vars(self)[k]) for k in names if vars(self)[k] != usual[k]}
        given |= {name: as_written(given[name]) for name in given.keys() & {"transform", "floor"}}
        return f"MSVAR({', '.join(f'{name}={value!r}' for name, value in given.items())})"

    def _emission(self, data: Data) -> Emission:
        terms = {
            name: getattr(self, name)
            for name in ("regimes", "order", "period", "switching", "transform")
        }
        return VectorAutoregression(
            covariates=data.covariates,
            series=data.series,
            deterministic=self._deterministic(data, self.period),
            **terms,
        )


def vector_model(regimes: int, order: int, **shape: object) -> MSVAR:
    """From the arguments of an MSAR, as `compare`, `auto` and the command have them."""
    usual = {"form": "intercept", "noise": "normal"}
    given = {
        name: shape.pop(name, None) for name in (*FAR, "harmonics", "variance", *usual, "family")
    }
    refuse("Several series", {k: value for k, value in given.items() if value != usual.get(k)})
    return cast(Callable[..., MSVAR], MSVAR)(regimes, order, **shape)
