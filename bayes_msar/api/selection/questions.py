"""The model that a search starts from, and the changes that it tries, in order."""

from abc import ABC, abstractmethod
from collections.abc import Callable, Iterable, Iterator, Mapping
from dataclasses import dataclass
from typing import ClassVar, NamedTuple, cast

from bayes_msar import limits
from bayes_msar.api.selection.holdout import Candidate
from bayes_msar.api.selection.traits import Traits
from bayes_msar.model.emissions.autoregression.terms import PARTS
from bayes_msar.model.spec import HMM, MSAR, Model
from bayes_msar.model.vector_spec import vector_model
from bayes_msar.series.history import FAR
from bayes_msar.series.several import as_written

Changes = Mapping[str, object]
MOST_ORDER = 4
_SHORT = 1000  # observed values
_POWERS = (1, 0.8, 0.6, 0.4, 0.2, 0)
_ALL_BUT_COVARIATES = (*PARTS[:-1], *FAR, "df", "garch", "seasonal_variance")
_LEVEL_AND_NOISE = ("intercept", "sigma")


class Question(NamedTuple):
    subject: str
    answers: list[Changes]
    margin: float = 1.0  # standard errors by which an answer must beat the model in hand
    # An answer also wins if its one-step densities are clearly better, and its forecasts are no
    # worse. CRPS alone hardly sees heavy tails, or regimes of calm and noise.
    if_sharper: bool = False
    keeps_sharpness: bool = False  # an answer loses if those densities are clearly worse
    least_gain: float = -1.0  # that an answer needs to be worth its cost


def _each(subject: str, values: Iterable[object], margin: float = 1.0) -> Question:
    return Question(subject, [{subject: value} for value in values], margin)


@dataclass(frozen=True)
class Rules(ABC):
    traits: Traits
    pins: Changes
    has_covariates: bool
    simpler_starts: ClassVar[tuple[Question, ...]] = ()  # asked in turn, until a model works

    @abstractmethod
    def candidate(self, choices: Changes) -> Candidate:
        """The user's pins overrule the choices, and what cannot go with them gives way."""

    @abstractmethod
    def start(self) -> Changes: ...

    @abstractmethod
    def questions(self, current: Callable[[], Model]) -> Iterator[Question]: ...

    @property
    def cycle(self) -> int:
        return cast(int, self.pins.get("period", self.traits.cycle))

    @property
    def is_rich(self) -> bool:
        """Whether there are enough long cycles to estimate memory terms that vary over them."""
        return self.cycle >= 16 and self.traits.observed >= 40 * self.cycle

    @property
    def lead(self) -> int:
        """The most steps that any candidate needs before it can score one."""
        return self.candidate(self.start()).lead

    @property
    def _trend(self) -> Question:
        """Hidden stretches lie between fitted ones, which flatters a trend."""
        return _each("trend", ["linear"] * self.traits.trends, 1.5)


class CountRules(Rules):
    def candidate(self, choices: Changes) -> Candidate:
        return Candidate(cast(Callable[..., HMM], HMM)(**{**choices, **self.pins}))

    @property
    def _cycles(self) -> dict[str | int, int | None]:
        """A week of many steps gets few enough waves for a sampler that is not compiled."""
        longer: dict[str | int, int | None] = {
            name: 7 if name == "week" else None for name in self.traits.cycles
        }
        is_year = "year" in longer and self.cycle > 24
        return (
            {self.cycle: None} if 1 < self.cycle <= self.traits.observed / 3 and not is_year else {}
        ) | longer

    def start(self) -> Changes:
        order = min(1, self.traits.longest_run)
        return {"regimes": 1, "family": "negative_binomial", "order": order, "cycles": self._cycles}

    def questions(self, current: Callable[[], Model]) -> Iterator[Question]:
        yield _each("cycles", [()], 2.0)._replace(keeps_sharpness=True)  # idle ones shrink away
        # Further lags often lie near 0, where the sampler is slow.
        yield _each("order", [2] * (self.traits.longest_run > 1), 2.0)
        yield _each("order", [0], -0.5)._replace(keeps_sharpness=True)
        yield self._trend
        yield _each("family", ["poisson", "zero_inflated_poisson"], 0.0)._replace(
            keeps_sharpness=True
        )
        kinds: list[Changes] = [{"regimes": 2}, {"regimes": 2, "order": 0}]
        yield Question(
            "regimes", kinds, 1.0 if "regimes" in self.pins else 2.0, not current().order
        )


class AutoregressionRules(Rules):
    simpler_starts = (_each("harmonics", [0]), _each("memory", [()]))

    def candidate(self, choices: Changes) -> Candidate:
        settings = {**choices, **self.pins}
        precision, period = settings.pop("exog_precision", None), cast(int, settings["period"])
        if "harmonics" not in self.pins:
            useful = (
                any(map(settings.get, (*FAR, "holidays"))) or self.has_covariates
            ) and not self.traits.series
            settings["harmonics"] = (
                min(cast(int, settings["harmonics"]), (period - 1) // 2) * useful
            )
        if settings.get("lags") and "lags" not in self.pins:
            order = cast(int, settings["order"])
            settings["lags"] = [lag for lag in cast(list[int], settings["lags"]) if lag > order]
        if settings["regimes"] == 1:
            settings |= {name: self.pins.get(name) for name in ("block", "switching")}
        if "transform" not in self.pins and settings["transform"] == 1:
            settings["transform"] = None
        able = [name for name, series in self.traits.series.items() if series.least >= 0]
        if (
            "transform" not in self.pins
            and settings["transform"] is not None
            and len(able) < len(self.traits.series)
        ):
            settings["transform"] = dict.fromkeys(able, settings["transform"])
        return Candidate(self.model(settings), cast(float | None, precision))

    def model(self, arguments: Changes) -> Model:
        return cast(Callable[..., Model], vector_model if self.traits.series else MSAR)(**arguments)

    def _windows(self) -> list[tuple[int, ...]]:
        cycle = self.cycle
        if cycle >= 16:
            sets = [
                (cycle // 8, cycle // 3, 2 * cycle // 3, cycle, 7 * cycle),
                (cycle // 4, cycle),
                (cycle,),
            ]
        else:
            short = max(cycle, 4)
            sets = [(short,), (short, 4 * short), (short, 4 * short, 13 * short)]
        usable = min(self.traits.observed // 5, limits.WINDOW) * (self.traits.longest_run > 0)
        return [option for option in sets if max(option) <= usable and not self.traits.series]

    def _far_terms(self) -> list[Changes]:
        """The last cycles' values. Beside a first lag near 1, they difference the season away."""
        cycle, traits, week = self.cycle, self.traits, 7 * self.cycle
        if cycle == 1 or traits.series or not traits.longest_run or traits.observed < 10 * cycle:
            return []
        lags = [cycle, cycle + 1]
        if not self.is_rich:
            return [{"lags": lags}, {"seasonal_memory": {cycle: 4}}]
        weekly = "week" in traits.cycles and traits.observed >= 16 * week <= 4 * limits.WINDOW
        return [{"lags": lags, "seasonal_memory": {cycle: 7} | ({week: 4} if weekly else {})}]

    @property
    def lead(self) -> int:
        return max(
            self.candidate({**self.start(), **terms}).lead for terms in ({}, *self._far_terms())
        )

    def start(self) -> Changes:
        rich, traits = self.is_rich, self.traits
        return {
            "regimes": 1,
            "order": min(1 + rich, traits.longest_run),
            "period": self.cycle if rich or "seasonal" in str(self.pins.get("variance")) else 1,
            "block": 1,
            "transform": 0.6 if rich and traits.least >= 0 else 1,
            "floor": traits.floor,
            "memory": self._windows()[0] if rich and self._windows() else (),
            "harmonics": 2 * rich,
            "noise": "normal",
            "switching": _ALL_BUT_COVARIATES[: 4 if traits.series else None]
            if self.has_covariates and rich
            else None,
            "exog_precision": 900.0 if self.has_covariates and rich else None,
        }

    def questions(self, current: Callable[[], Model]) -> Iterator[Question]:
        """The equation is settled with one regime, where a trial is cheap."""
        yield from self._equation(current)
        if not self.is_rich:  # before regimes soak up tails and bursts
            yield from self._noise(current)
        yield from self._regimes(current)
        if self.is_rich and current().regimes == 1:  # there, regimes do the same for less
            yield from self._noise(current)

    def _nearby_powers(self, model: Model) -> Question:
        scale = as_written(1 if model.transform is None else model.transform)
        power = max(scale.values()) if isinstance(scale, dict) else scale
        free = self.traits.least >= 0 and "transform" not in self.pins
        return _each(
            "transform", [near for near in _POWERS * free if abs(near - cast(float, power)) < 0.3]
        )

    def _equation(self, current: Callable[[], Model]) -> Iterator[Question]:
        traits, rich = self.traits, self.is_rich
        longer: list[Changes] = [{"cycles": (name,)} for name in traits.cycles]
        periods: list[Changes] = [{"period": 1}, {"period": self.cycle}]
        if self.cycle > 24 and "year" in traits.cycles:  # of weeks, so that it is the same cycle
            periods, longer = [*periods[:1], *longer, *periods[1:]], []
        yield Question("period", periods[: None if traits.observed >= 3 * self.cycle else -1])
        if not rich:
            yield Question("cycles", longer, if_sharper=True)
        yield _each(
            "transform", _POWERS[: None if traits.least >= 0 else 1], 0.5 if rich else 1.5
        )._replace(if_sharper=not rich)
        yield _each("order", range(min(MOST_ORDER - rich, traits.longest_run) + 1)[rich:])
        yield self._trend
        yield _each("memory", [(), *self._windows()], 1.5)._replace(least_gain=0.01 * rich)
        yield _each("harmonics", range(3), 1.5)
        plain = current()
        if rich:
            yield Question("cycles", longer, 1.5)
        # A fixed week is flattered as a trend is, and past weeks let it drift.
        far = Question("seasonal_memory", self._far_terms() * (current().period > 1), -1.0)
        yield far if rich and current().cycles else far._replace(margin=1.5, least_gain=0.01)
        if current() != plain:
            yield self._nearby_powers(current())
        if not rich and traits.least > 0 and current().transform == 0.2:  # a tie goes to the log
            yield _each("transform", [0], -1.0)._replace(keeps_sharpness=True)
        if self.has_covariates:
            yield _each("exog_precision", (None, 30.0, 900.0), 1.5)

    def _noise(self, current: Callable[[], Model]) -> Iterator[Question]:
        traits, rich = self.traits, self.is_rich
        if traits.series:
            return
        yield Question("noise", [{"noise": "student"}] * traits.tails, 1.5, not rich)
        kinds: list[Changes] = [{"variance": "seasonal"}] * (rich and current().period > 1)
        tails = {"noise": "student"} if traits.tails else {}
        if (traits.bursts or traits.tails) and not rich:
            kinds += [
                {"variance": kind} | tails for kind in ("garch", "gjr")[: 1 + (traits.least < 0)]
            ]
        # A short series that has had shocks will meet larger ones, so there a tie is enough.
        short = traits.observed <= _SHORT and self.cycle <= 12
        yield Question("variance", kinds, -1.0 if short else 1.5, not rich, short)

    def _regimes(self, current: Callable[[], Model]) -> Iterator[Question]:
        model, rich = current(), self.is_rich
        kinds: list[Changes] = [{}, {"block": model.period}] if model.period >= 16 else [{}]
        if not rich:
            kinds += [{"switching": _LEVEL_AND_NOISE}, {"switching": ("intercept",)}]
        elif getattr(model, "seasonal_memory", ()):  # too many terms for each regime to have all
            kinds = [{"switching": _LEVEL_AND_NOISE}, {"block": model.period, "harmonics": 0}]
        if getattr(model, "variance", None) and "variance" not in self.pins:  # one or the other
            kinds = [{**kind, "variance": None} for kind in kinds]
        margin = 1.0 if "regimes" in self.pins else 3.0 if getattr(model, "variance", None) else 2.0
        yield Question("regimes", [{"regimes": 2, **kind} for kind in kinds], margin, True)
        if current().regimes == 1:
            return
        if "regimes" not in self.pins:
            yield _each("regimes", [3], 2.0)
        if not getattr(current(), "seasonal_memory", ()):
            yield self._nearby_powers(current())
        # Tails and lags may have stood in for the regimes.
        yield Question("noise", [{"noise": "normal"}], -1.0, keeps_sharpness=True)
        if not rich:
            yield _each("order", range(current().order), 0.0)
            yield _each("memory", [()], 0.0)
