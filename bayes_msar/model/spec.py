"""The kinds of model."""

from collections.abc import Collection, Iterable, Mapping
from dataclasses import KW_ONLY, dataclass
from typing import ClassVar, cast

import numpy as np

from bayes_msar import limits
from bayes_msar.errors import InputError, finite_number, one_of, whole_number
from bayes_msar.model.calendar_terms import CalendarTerms, as_typed, refuse
from bayes_msar.model.emissions.autoregression.emission import Autoregression
from bayes_msar.model.emissions.autoregression.terms import PARTS
from bayes_msar.model.emissions.autoregression.variance.emission import MovingVariance
from bayes_msar.model.emissions.autoregression.variance.parameters import check_variance
from bayes_msar.model.emissions.families import laws
from bayes_msar.model.emissions.families.emission import FamilyEmission
from bayes_msar.model.emissions.families.laws import FAMILIES, Poisson
from bayes_msar.model.emissions.families.own import Family, GivenFamily, OwnFamily, check_family
from bayes_msar.model.emissions.switching_mean.emission import SwitchingMean
from bayes_msar.model.parameters import HMMParameters, Parameters
from bayes_msar.model.parts.emission import Emission
from bayes_msar.model.transitions.patterns import GivenMoves, Moves, check_moves
from bayes_msar.model.vector_spec import MSVAR
from bayes_msar.series.data import Data
from bayes_msar.series.deterministic.cycles import Cycles, GivenCycles
from bayes_msar.series.deterministic.holidays import GivenHolidays, Holidays
from bayes_msar.series.deterministic.terms import DETERMINISTIC
from bayes_msar.series.history import FAR, GivenSeasonalMemory, SeasonalMemory, holds
from bayes_msar.series.regressors import Regressors
from bayes_msar.series.transforms import Scale, check_scale

NOISES = ("normal", "student")


def _distinct_lags(what: str, given: Iterable[int] | int | None) -> tuple[int, ...]:
    listed = given if isinstance(given, Iterable) else [] if given is None else [given]
    lags = {whole_number(f"Each {what}", lag, 1, limits.WINDOW) for lag in listed}
    whole_number(f"The number of {what}s", len(lags), 0, limits.COVARIATES)
    return tuple(sorted(lags))


def _seasonal_memory(given: GivenSeasonalMemory) -> SeasonalMemory:
    try:
        counts: Mapping[int, int] = dict(() if given is None else given)
    except (TypeError, ValueError):
        raise InputError(
            "seasonal_memory must give each cycle's length its number of past cycles, such as "
            f"{{24: 7, 168: 4}}, not {given!r}."
        ) from None
    pairs = []
    for cycle, count in counts.items():
        cycle = whole_number("Each cycle of seasonal_memory", cycle, 2, limits.WINDOW)
        what = f"The number of past cycles of {cycle} steps"
        pairs.append((cycle, whole_number(what, count, 1, limits.WINDOW // cycle)))
    return tuple(sorted(pairs))


@dataclass(frozen=True, init=False)
class MSAR(CalendarTerms):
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
        switching: Which of "intercept", "ar", "seasonal", "sigma", "exog", "memory", "lags",
            "seasonal_memory", "cycles", "trend" and "holidays" differ between regimes. The
            default is all but the last three.
        season_start: The calendar step at which a cycle and a block begin, such as 5 for days
            that run from 05:00.
        floor: The least value that forecasts, imputations and replicates may take.
        memory: Windows, in steps. Each adds the mean of the values observed in that many steps
            before as a term. Each covariate then also enters by its mean over the last cycle.
        harmonics: How many sine and cosine pairs let the effects of covariates, holidays,
            memory, far lags and seasonal memory vary over the period.
        moves: Rows of zeros and ones, where 0 forbids a move; or "forward" for change points.
        form: "mean" is Hamilton's model. The AR terms then act on each lag's departure from the
            mean of its own regime, `intercept` holds that mean, and `block` is 1.
        noise: "student" makes `e` Student t. Its `df` is estimated, and `switching` may name it.
        cycles: Further cycles: "day", "week" or "year" on the local calendar, or lengths in
            steps. A dictionary gives each its number of sine and cosine pairs.
        trend: "linear", or "smooth" for one that bends.
        holidays: A code of the `holidays` package, such as "US" or "AU-VIC"; or a list of dates.
        lags: Single lags beyond `order`.
        seasonal_memory: For each cycle's length, a number of past cycles, as in {24: 7, 168: 4}.
            It adds the mean of the same season over those, and that mean at up to two AR lags.
        variance: "garch" or "gjr" lets each regime's variance follow its latest residuals, and
            "seasonal" the season; a pair has both. `sigma` is then the long-run scale, and
            `switching` may name "garch" and "seasonal_variance".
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
    cycles: Cycles
    trend: str | None
    holidays: Holidays
    lags: tuple[int, ...]
    seasonal_memory: SeasonalMemory
    variance: str | tuple[str, ...] | None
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
        cycles: GivenCycles = (),
        trend: str | None = None,
        holidays: GivenHolidays = None,
        lags: Iterable[int] | int | None = (),
        seasonal_memory: GivenSeasonalMemory = None,
        variance: str | Iterable[str] | None = None,
    ) -> None:
        self._take_calendar(cycles, trend, holidays)
        vars(self).update(
            memory=_distinct_lags("memory window", memory),
            lags=_distinct_lags("lag", lags),
            seasonal_memory=_seasonal_memory(seasonal_memory),
            variance=check_variance(variance),
            noise=one_of("noise", noise, NOISES),
        )
        if switching is None or isinstance(switching, str):
            switching = self._parts if switching is None else [switching]
        if not isinstance(switching, Collection):
            raise InputError(f"switching must be a list of names from {PARTS}, not {switching!r}.")
        names = (*PARTS, *FAR, "df", "garch", "seasonal_variance", *DETERMINISTIC)
        chosen = {one_of("switching", part, names) for part in switching}
        vars(self)["form"] = one_of("form", form, ("intercept", "mean"))
        block = (1 if form == "mean" else period) if block is None else block
        vars(self).update(
            regimes=whole_number("regimes", regimes, 1, limits.REGIMES),
            order=whole_number("order", order, 0, limits.ORDER),
            period=whole_number("period", period, 1, limits.PERIOD),
            block=whole_number("block", block, 1, limits.LENGTH),
            transform=check_scale(transform),
            switching=tuple(part for part in self._parts + self._calendar_parts if part in chosen),
            season_start=whole_number("season_start", season_start, -limits.LENGTH, limits.LENGTH),
            floor=None if floor is None else finite_number("floor", floor),
            harmonics=whole_number("harmonics", harmonics, 0),
        )
        vars(self)["moves"] = check_moves(moves, self.regimes)
        if form == "mean":
            if self.block > 1 or self.memory or harmonics:
                raise InputError('form="mean" cannot go with memory, harmonics or a block above 1.')
            refuse(
                'form="mean"',
                {
                    "lags": self.lags,
                    "seasonal_memory": self.seasonal_memory,
                    "variance": self.variance,
                },
            )
            histories = self.regimes ** (self.order + 1)
            whole_number('For form="mean", regimes^(order + 1)', histories, 1, limits.HISTORIES)
        if harmonics and 2 * harmonics >= period:
            raise InputError(
                f"harmonics={harmonics} needs a period above {2 * harmonics}, not {period}."
            )
        if "seasonal" in self._variances and self.period == 1:
            raise InputError('variance="seasonal" needs a period, such as period=24.')
        if self.lags or self.seasonal_memory:
            self._check_far_terms()

    def _check_far_terms(self) -> None:
        if self.lags and self.lags[0] <= self.order:
            raise InputError(
                f"lags must lie beyond the order, {self.order}, which already has lag "
                f"{self.lags[0]}."
            )
        far = Regressors(order=self.order, **{name: getattr(self, name) for name in FAR}).far
        ends = np.unique([end for term in far for span in term.spans for end in span])
        rows = holds(far, ends[ends > self.order])[len(self.memory) :]
        if np.linalg.matrix_rank(rows) < len(rows):
            raise InputError(
                f"seasonal_memory={dict(self.seasonal_memory)} repeats lags that the model has "
                "already. Average over more cycles, or leave those lags out."
            )

    @property
    def _far_parts(self) -> tuple[str, ...]:
        return tuple(name for name in FAR if getattr(self, name))

    @property
    def _parts(self) -> tuple[str, ...]:
        """Those that switch by default."""
        moving = tuple(
            "seasonal_variance" if kind == "seasonal" else "garch" for kind in self._variances
        )
        return PARTS + self._far_parts + ("df",) * (self.noise == "student") + moving

    @property
    def _variances(self) -> tuple[str, ...]:
        return (self.variance,) if isinstance(self.variance, str) else self.variance or ()

    def __str__(self) -> str:
        options = [f"regimes={self.regimes}", f"order={self.order}"]
        options += [
            f"{name}={as_typed(name, getattr(self, name))!r}"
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
                ("cycles", ()),
                ("trend", None),
                ("holidays", None),
                ("lags", ()),
                ("seasonal_memory", ()),
                ("variance", None),
            )
            if getattr(self, name) != default
        ]
        return f"MSAR({', '.join(options)})"

    def _emission(self, data: Data) -> Emission:
        names = ("regimes", "order", "period", "switching", "transform", *FAR, "harmonics")
        kind = SwitchingMean if self.form == "mean" and self.order else Autoregression
        kind = MovingVariance if self.variance else kind
        terms = {name: getattr(self, name) for name in (*names, "form", "noise")}
        terms["variance"] = self._variances
        return kind(
            covariates=data.covariates,
            deterministic=self._deterministic(data, self.period),
            **terms,
        )


@dataclass(frozen=True)
class HMM(CalendarTerms):
    """A hidden Markov model: given its regime, each value is a draw from one family.

    Covariates, cycles, a trend and holidays add to the link of its mean. Counts may have lags too:

        mean of y[t] = exposure[t] * mean[i] * exp(cycles + trend + holidays + exog[i] . x[t])
                       + sum_k ar[i, k] * y[t-1-k]

    With `cycles`, the lags get a smooth seasonal factor of their own, `ar_cycles`.

    Args:
        regimes: How many regimes there are.
        family: "gaussian", "poisson", "exponential", "binomial", "gamma", "beta", "lognormal",
            "logistic", "negative_binomial" or "zero_inflated_poisson"; or a `bm.Family`.
        initial: "stationary" starts the chain from its stationary distribution; "free"
            estimates the first regime's distribution too.
        moves, cycles, trend, holidays: As for an `MSAR`.
        switching: Which of the family's parameters, "exog", "ar", "cycles", "trend" and
            "holidays" differ between regimes. The default is all but the last three.
        order: How many lags Poisson, negative binomial or zero-inflated counts have.
    """

    regimes: int = 2
    family: GivenFamily = "gaussian"
    _: KW_ONLY
    initial: str = "stationary"
    moves: GivenMoves = None
    switching: Collection[str] | str | None = None
    order: int = 0
    cycles: GivenCycles = ()  # type: ignore[assignment]
    trend: str | None = None
    holidays: GivenHolidays = None  # type: ignore[assignment]
    noise: ClassVar[str] = "normal"
    period: ClassVar[int] = 1
    block: ClassVar[int] = 1
    transform: ClassVar[None] = None
    season_start: ClassVar[int] = 0
    floor: ClassVar[None] = None
    memory: ClassVar[tuple[int, ...]] = ()
    _far_parts: ClassVar[tuple[str, ...]] = ()
    _parameters: ClassVar = HMMParameters
    _joint: ClassVar = False

    def __post_init__(self) -> None:
        self._take_calendar(self.cycles, self.trend, self.holidays)
        own = isinstance(self.family, Family | type)
        vars(self).update(
            regimes=whole_number("regimes", self.regimes, 1, limits.REGIMES),
            order=whole_number("order", self.order, 0, limits.ORDER),
            family=check_family(cast(Family, self.family))
            if own
            else one_of("family", self.family, FAMILIES),
        )
        if self.order and not isinstance(self._law, Poisson):
            raise InputError(
                f"Only Poisson, negative binomial and zero-inflated counts take an order, not the "
                f"family {self.family!r}. For other values, use bm.MSAR."
            )
        one_of("initial", self.initial, ("stationary", "free"))
        vars(self)["moves"] = check_moves(self.moves, self.regimes, self.initial == "free")
        if self.switching is not None:
            given = [self.switching] if isinstance(self.switching, str) else self.switching
            names = (*self._law.parameters, "exog", "ar", *DETERMINISTIC)
            chosen = {one_of("switching", name, names) for name in given}
            kept = tuple(name for name in self._parts + self._calendar_parts if name in chosen)
            vars(self)["switching"] = None if kept == self._parts else kept

    @property
    def _law(self) -> laws.Family:
        return (
            OwnFamily(self.family)
            if isinstance(self.family, Family)
            else FAMILIES[str(self.family)]
        )

    @property
    def _parts(self) -> tuple[str, ...]:
        """Those that switch by default."""
        return (*self._law.parameters, "exog", *["ar"] * bool(self.order))

    def __repr__(self) -> str:
        usual = dict(moves=None, switching=None, order=0, cycles=(), trend=None, holidays=None)
        rest = "".join(
            f", {name}={as_typed(name, getattr(self, name))!r}"
            for name, default in usual.items()
            if getattr(self, name) != default
        )
        return (
            f"HMM(regimes={self.regimes}, family={self.family!r}, initial={self.initial!r}{rest})"
        )

    def _emission(self, data: Data) -> Emission:
        calendar = self._deterministic(data, self.period)
        terms = Regressors(order=self.order, covariates=data.covariates, deterministic=calendar)
        name, switching = (
            str(self.family).removesuffix("()"),
            self._parts if self.switching is None else self.switching,
        )
        return FamilyEmission(
            self.regimes, name, self._law, terms, switching, "exposure" in data.columns
        )


Model = MSAR | HMM | MSVAR


def check_model(model: object) -> None:
    if not isinstance(model, Model):
        raise InputError(
            "The first argument must be a model, such as bm.MSAR(regimes=2, order=1), not "
            f"{type(model).__name__}."
        )


def least_presample(model: Model) -> int:
    """A far term needs one value to start from."""
    return max(model.order, int(bool(model._far_parts)))
