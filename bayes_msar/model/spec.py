"""The kinds of model."""

from collections.abc import Collection, Iterable
from dataclasses import KW_ONLY, dataclass
from typing import ClassVar

from bayes_msar import limits
from bayes_msar.errors import InputError, finite_number, one_of, whole_number
from bayes_msar.model.emissions.autoregression.emission import Autoregression
from bayes_msar.model.emissions.autoregression.terms import PARTS
from bayes_msar.model.emissions.families.emission import Independent
from bayes_msar.model.emissions.families.laws import FAMILIES
from bayes_msar.model.emissions.switching_mean.emission import SwitchingMean
from bayes_msar.model.parameters import HMMParameters, Parameters
from bayes_msar.model.parts.emission import Emission
from bayes_msar.model.transitions.patterns import GivenMoves, Moves, check_moves
from bayes_msar.model.vector_spec import MSVAR
from bayes_msar.series.several import Name
from bayes_msar.series.transforms import Scale, check_scale

NOISES = ("normal", "student")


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
        transform: The scale on which the equation holds: "log", "log1p", "sqrt", or a Box-Cox
            power from 0 (the log) through 1 (the raw scale) to 2.
        switching: Which of "intercept", "ar", "seasonal", "sigma", "exog" and "memory" differ
            between regimes. The default is all of them.
        season_start: The calendar step at which a cycle and a block begin, such as 5 for days
            that run from 05:00.
        floor: The least value that forecasts, imputations and replicates may take.
        memory: Windows, in steps. Each adds the mean of the values observed in that many steps
            before as a term. Each covariate then also enters by its mean over the last cycle.
        harmonics: How many sine and cosine pairs let the effects of memory terms and covariates
            vary over the cycle.
        moves: Rows of zeros and ones, where 0 forbids a move; or "forward" for change points.
        form: "mean" is Hamilton's model. The AR terms then act on each lag's departure from the
            mean of its own regime, `intercept` holds that mean, and `block` is 1.
        noise: "student" makes `e` Student t. Its `df` is estimated, and `switching` may name it.
    """

    regimes: int
    order: int
    period: int
    block: int
    transform: Scale
    switching: tuple[str, ...]
    season_start: int
    floor: float | None
    memory: tuple[int, ...]
    harmonics: int
    moves: Moves
    form: str
    noise: str
    initial: ClassVar[str] = "stationary"
    _parameters: ClassVar = Parameters
    _joint: ClassVar = False

    def __init__(
        self,
        regimes: int = 2,
        order: int = 0,
        period: int = 1,
        *,
        block: int | None = None,
        transform: Scale = None,
        switching: Collection[str] | str | None = None,
        season_start: int = 0,
        floor: float | None = None,
        memory: Iterable[int] | int | None = (),
        harmonics: int = 0,
        moves: GivenMoves = None,
        form: str = "intercept",
        noise: str = "normal",
    ) -> None:
        given = memory if isinstance(memory, Iterable) else [] if memory is None else [memory]
        windows = {whole_number("Each memory window", w, 1, limits.WINDOW) for w in given}
        whole_number("The number of memory windows", len(windows), 0, limits.COVARIATES)
        vars(self).update(memory=tuple(sorted(windows)), noise=one_of("noise", noise, NOISES))
        if switching is None or isinstance(switching, str):
            switching = self._parts if switching is None else [switching]
        if not isinstance(switching, Collection):
            raise InputError(f"switching must be a list of names from {PARTS}, not {switching!r}.")
        chosen = {one_of("switching", part, (*PARTS, "memory", "df")) for part in switching}
        vars(self)["form"] = one_of("form", form, ("intercept", "mean"))
        block = (1 if form == "mean" else period) if block is None else block
        vars(self).update(
            regimes=whole_number("regimes", regimes, 1, limits.REGIMES),
            order=whole_number("order", order, 0, limits.ORDER),
            period=whole_number("period", period, 1, limits.PERIOD),
            block=whole_number("block", block, 1, limits.LENGTH),
            transform=check_scale(transform),
            switching=tuple(part for part in self._parts if part in chosen),
            season_start=whole_number("season_start", season_start, -limits.LENGTH, limits.LENGTH),
            floor=None if floor is None else finite_number("floor", floor),
            harmonics=whole_number("harmonics", harmonics, 0),
        )
        vars(self)["moves"] = check_moves(moves, self.regimes)
        if form == "mean":
            if self.block > 1 or self.memory or harmonics or noise != "normal":
                raise InputError(
                    'form="mean" cannot go with memory, harmonics, t noise or a block above 1.'
                )
            histories = self.regimes ** (self.order + 1)
            whole_number('For form="mean", regimes^(order + 1)', histories, 1, limits.HISTORIES)
        if harmonics and 2 * harmonics >= period:
            raise InputError(
                f"harmonics={harmonics} needs a period above {2 * harmonics}, not {period}."
            )

    @property
    def _parts(self) -> tuple[str, ...]:
        return PARTS + ("memory",) * bool(self.memory) + ("df",) * (self.noise == "student")

    def __str__(self) -> str:
        options = [f"regimes={self.regimes}", f"order={self.order}"]
        options += [
            f"{name}={getattr(self, name)!r}"
            for name, default in (
                ("period", 1),
                ("block", 1 if self.form == "mean" else self.period),
                ("transform", None),
                ("switching", self._parts),
                ("season_start", 0),
                ("floor", None),
                ("memory", ()),
                ("harmonics", 0),
                ("moves", None),
                ("form", "intercept"),
                ("noise", "normal"),
            )
            if getattr(self, name) != default
        ]
        return f"MSAR({', '.join(options)})"

    def _emission(self, covariates: tuple[str, ...], series: tuple[Name, ...] = ()) -> Emission:
        names = ("regimes", "order", "period", "switching", "transform", "memory", "harmonics")
        kind = SwitchingMean if self.form == "mean" and self.order else Autoregression
        terms = {name: getattr(self, name) for name in (*names, "form", "noise")}
        return kind(covariates=covariates, **terms)


@dataclass(frozen=True)
class HMM:
    """A hidden Markov model: given its regime, each value is an independent draw.

    Args:
        regimes: How many regimes there are.
        family: "gaussian", "poisson", "exponential", "binomial", "gamma", "beta", "lognormal",
            "logistic", "negative_binomial" or "zero_inflated_poisson".
        initial: "stationary" starts the chain from its stationary distribution; "free"
            estimates the first regime's distribution too.
        moves: As for an `MSAR`.
        switching: Which of the family's parameters, and "exog", differ between regimes; all by
            default.
    """

    regimes: int = 2
    family: str = "gaussian"
    _: KW_ONLY
    initial: str = "stationary"
    moves: GivenMoves = None
    switching: Collection[str] | str | None = None
    noise: ClassVar[str] = "normal"
    order: ClassVar[int] = 0
    period: ClassVar[int] = 1
    block: ClassVar[int] = 1
    transform: ClassVar[None] = None
    season_start: ClassVar[int] = 0
    floor: ClassVar[None] = None
    memory: ClassVar[tuple[int, ...]] = ()
    _parameters: ClassVar = HMMParameters
    _joint: ClassVar = False

    def __post_init__(self) -> None:
        vars(self)["regimes"] = whole_number("regimes", self.regimes, 1, limits.REGIMES)
        one_of("family", self.family, FAMILIES)
        one_of("initial", self.initial, ("stationary", "free"))
        vars(self)["moves"] = check_moves(self.moves, self.regimes, self.initial == "free")
        if self.switching is not None:
            names = (*FAMILIES[self.family].parameters, "exog")
            given = [self.switching] if isinstance(self.switching, str) else self.switching
            chosen = {one_of("switching", name, names) for name in given}
            vars(self)["switching"] = (
                None if len(chosen) == len(names) else tuple(n for n in names if n in chosen)
            )

    def __repr__(self) -> str:
        given = {name: getattr(self, name) for name in ("moves", "switching")}
        rest = "".join(f", {name}={value!r}" for name, value in given.items() if value is not None)
        return (
            f"HMM(regimes={self.regimes}, family={self.family!r}, initial={self.initial!r}{rest})"
        )

    def _emission(self, covariates: tuple[str, ...], series: tuple[Name, ...] = ()) -> Emission:
        return Independent(self.regimes, self.family, covariates, self.switching)


Model = MSAR | HMM | MSVAR


def check_model(model: object) -> None:
    if not isinstance(model, Model):
        raise InputError(
            "The first argument must be a model, such as bm.MSAR(regimes=2, order=1), not "
            f"{type(model).__name__}."
        )


def least_presample(model: Model) -> int:
    """A memory term needs one value to start from."""
    return max(model.order, int(bool(model.memory)))
