"""The two kinds of model."""

from collections.abc import Collection
from dataclasses import KW_ONLY, dataclass
from typing import ClassVar

from bayes_msar import limits
from bayes_msar.autoregression.emission import Autoregression
from bayes_msar.autoregression.terms import PARTS
from bayes_msar.errors import InputError, one_of, whole_number
from bayes_msar.families.emission import Independent
from bayes_msar.families.laws import FAMILIES
from bayes_msar.model.parameters import HMMParameters, Parameters
from bayes_msar.parts.emission import Emission
from bayes_msar.series.transforms import find_transform


@dataclass(frozen=True, init=False)
class MSAR:
    """A seasonal Markov-switching autoregression.

        y[t] = intercept[i] + seasonal[i, t mod period] + sum_k ar[i, k] * y[t-1-k]
               + exog[i] . x[t] + sigma[i] * e[t]

    `e` is standard normal and `i` is the regime of block `t // block`. Regimes follow a Markov
    chain from block to block, started from its stationary distribution.

    Args:
        regimes: How many regimes there are.
        order: How many lags the equation has.
        period: The length of the seasonal cycle, in steps; 1 for none.
        block: Steps between chances to change regime. The default is `period`.
        transform: "log", "log1p" or "sqrt": the scale on which the equation holds.
        switching: Which of "intercept", "ar", "seasonal", "sigma" and "exog" differ between
            regimes. The default is all of them.
        season_start: The calendar step at which a cycle and a block begin, such as 5 for days
            that run from 05:00.
    """

    regimes: int
    order: int
    period: int
    block: int
    transform: str | None
    switching: tuple[str, ...]
    season_start: int
    initial: ClassVar[str] = "stationary"
    _parameters: ClassVar = Parameters

    def __init__(
        self,
        regimes: int = 2,
        order: int = 0,
        period: int = 1,
        *,
        block: int | None = None,
        transform: str | None = None,
        switching: Collection[str] | str | None = None,
        season_start: int = 0,
    ) -> None:
        find_transform(transform)
        if switching is None or isinstance(switching, str):
            switching = PARTS if switching is None else [switching]
        if not isinstance(switching, Collection):
            raise InputError(f"switching must be a list of names from {PARTS}, not {switching!r}.")
        chosen = {one_of("switching", part, PARTS) for part in switching}
        vars(self).update(
            regimes=whole_number("regimes", regimes, 1, limits.REGIMES),
            order=whole_number("order", order, 0, limits.ORDER),
            period=whole_number("period", period, 1, limits.PERIOD),
            block=whole_number("block", period if block is None else block, 1, limits.LENGTH),
            transform=transform,
            switching=tuple(part for part in PARTS if part in chosen),
            season_start=whole_number("season_start", season_start, -limits.LENGTH, limits.LENGTH),
        )

    def __str__(self) -> str:
        options = [f"regimes={self.regimes}", f"order={self.order}"]
        options += [
            f"{name}={getattr(self, name)!r}"
            for name, default in (
                ("period", 1),
                ("block", self.period),
                ("transform", None),
                ("switching", PARTS),
                ("season_start", 0),
            )
            if getattr(self, name) != default
        ]
        return f"MSAR({', '.join(options)})"

    def _emission(self, covariates: tuple[str, ...]) -> Emission:
        shape = (self.regimes, self.order, self.period, self.switching, self.transform)
        return Autoregression(*shape, covariates)


@dataclass(frozen=True)
class HMM:
    """A hidden Markov model: given its regime, each value is an independent draw.

    Args:
        regimes: How many regimes there are.
        family: "gaussian", "poisson", "exponential", "binomial", "gamma", "beta", "lognormal"
            or "logistic".
        initial: "stationary" starts the chain from its stationary distribution; "free"
            estimates the first regime's distribution too.
    """

    regimes: int = 2
    family: str = "gaussian"
    _: KW_ONLY
    initial: str = "stationary"
    order: ClassVar[int] = 0
    period: ClassVar[int] = 1
    block: ClassVar[int] = 1
    transform: ClassVar[None] = None
    season_start: ClassVar[int] = 0
    _parameters: ClassVar = HMMParameters

    def __post_init__(self) -> None:
        vars(self)["regimes"] = whole_number("regimes", self.regimes, 1, limits.REGIMES)
        one_of("family", self.family, FAMILIES)
        one_of("initial", self.initial, ("stationary", "free"))

    def _emission(self, covariates: tuple[str, ...]) -> Emission:
        return Independent(self.regimes, self.family)


Model = MSAR | HMM


def check_model(model: object) -> None:
    if not isinstance(model, MSAR | HMM):
        raise InputError(
            "The first argument must be a model, such as bm.MSAR(regimes=2, order=1), not "
            f"{type(model).__name__}."
        )
