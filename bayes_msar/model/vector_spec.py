"""The model of several series."""

from __future__ import annotations

from collections.abc import Callable, Collection
from dataclasses import dataclass
from typing import ClassVar, cast

from bayes_msar import limits
from bayes_msar.errors import InputError, finite_number, one_of, whole_number
from bayes_msar.model.emissions.vector.emission import VectorAutoregression
from bayes_msar.model.emissions.vector.terms import VECTOR_PARTS
from bayes_msar.model.parameters import VectorParameters
from bayes_msar.model.parts.emission import Emission
from bayes_msar.model.transitions.patterns import GivenMoves, Moves, check_moves
from bayes_msar.series.several import Name, PerSeries, as_written, checked
from bayes_msar.series.transforms import Scale, check_scale


@dataclass(frozen=True, init=False)
class MSVAR:
    """A seasonal Markov-switching vector autoregression, with one regime for all series.

        y[t] = intercept[i] + seasonal[i, t mod period] + sum_k ar[i, k] @ y[t-1-k]
               + exog[i] @ x[t] + e[t]

    `e` is normal with `covariance[i]`. The data are a table with a column for each series.

    Args:
        transform, floor: One for all series, a list in their order, or a dictionary by name.
        switching: Which of "intercept", "ar", "seasonal", "covariance" (or "sigma") and "exog"
            differ between regimes. The default is all of them.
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
    noise: ClassVar[str] = "normal"
    memory: ClassVar[tuple[int, ...]] = ()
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
    ) -> None:
        if switching is None or isinstance(switching, str):
            switching = VECTOR_PARTS if switching is None else [switching]
        if not isinstance(switching, Collection):
            raise InputError(
                f"switching must be a list of names from {VECTOR_PARTS}, not {switching!r}."
            )
        chosen = {
            one_of("switching", "covariance" if term == "sigma" else term, VECTOR_PARTS)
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
            switching=tuple(part for part in VECTOR_PARTS if part in chosen),
            season_start=whole_number("season_start", season_start, -limits.LENGTH, limits.LENGTH),
            initial=one_of("initial", initial, ("stationary", "free")),
        )
        vars(self)["moves"] = check_moves(moves, self.regimes, initial == "free")

    def __str__(self) -> str:
        usual = vars(MSVAR()) | {"block": self.period, "regimes": None, "order": None}
        given = {name: value for name, value in vars(self).items() if value != usual[name]}
        given |= {name: as_written(given[name]) for name in given.keys() & {"transform", "floor"}}
        return f"MSVAR({', '.join(f'{name}={value!r}' for name, value in given.items())})"

    def _emission(self, covariates: tuple[str, ...], series: tuple[Name, ...] = ()) -> Emission:
        terms = {
            name: getattr(self, name)
            for name in ("regimes", "order", "period", "switching", "transform")
        }
        return VectorAutoregression(covariates=covariates, series=series, **terms)


def vector_model(regimes: int, order: int, **shape: object) -> MSVAR:
    """From the arguments of an MSAR, as `compare`, `auto` and the command have them."""
    for name, usual in (
        ("memory", ()),
        ("harmonics", 0),
        ("form", "intercept"),
        ("noise", "normal"),
        ("family", None),
    ):
        if (given := shape.pop(name, None)) and given != usual:
            raise InputError(f"Several series cannot go with {name}={given!r}. Leave it out.")
    return cast(Callable[..., MSVAR], MSVAR)(regimes, order, **shape)
