"""The model that a search starts from, and the changes that it tries, in order.

The rules were settled on ozone at Gucheng and Huairou, which no target is scored on.
"""

from collections.abc import Callable, Iterable, Iterator, Mapping
from dataclasses import dataclass
from typing import NamedTuple, cast

import numpy as np

from bayes_msar import limits
from bayes_msar.api.selection.holdout import Candidate
from bayes_msar.api.selection.traits import Traits
from bayes_msar.model.emissions.autoregression.terms import PARTS
from bayes_msar.model.spec import MSAR
from bayes_msar.model.vector_spec import MSVAR, vector_model
from bayes_msar.series.several import as_written

Changes = Mapping[str, object]
MOST_ORDER = 4
_POWERS = (1, 0.8, 0.6, 0.4, 0.2, 0)
_ALL_BUT_COVARIATES = tuple(part for part in (*PARTS, "memory", "df") if part != "exog")


class Question(NamedTuple):
    subject: str
    answers: list[Changes]
    margin: float = 1.0  # standard errors by which an answer must beat the model in hand
    # An answer also wins if its one-step densities are clearly better, and its forecasts gain
    # at least this many standard errors. CRPS alone hardly sees regimes of calm and noise.
    margin_if_sharper: float = np.inf
    keeps_sharpness: bool = False  # an answer loses if those densities are clearly worse


@dataclass(frozen=True)
class Rules:
    traits: Traits
    pins: Changes
    has_covariates: bool

    def candidate(self, choices: Changes) -> Candidate:
        """The user's pins overrule the choices, and what cannot go with them gives way."""
        settings = {**choices, **self.pins}
        precision, period = settings.pop("exog_precision", None), cast(int, settings["period"])
        if "harmonics" not in self.pins:
            useful = bool(settings["memory"] or self.has_covariates) and not self.traits.series
            settings["harmonics"] = (
                min(cast(int, settings["harmonics"]), (period - 1) // 2) * useful
            )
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

    def model(self, arguments: Changes) -> MSAR | MSVAR:
        return cast(Callable[..., MSAR | MSVAR], vector_model if self.traits.series else MSAR)(
            **arguments
        )

    @property
    def cycle(self) -> int:
        return cast(int, self.pins.get("period", self.traits.cycle))

    @property
    def _is_rich(self) -> bool:
        """Whether there are enough long cycles to estimate memory terms that vary over them."""
        return self.cycle >= 16 and self.traits.observed >= 40 * self.cycle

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

    def start(self) -> Changes:
        rich, traits = self._is_rich, self.traits
        return {
            "regimes": 1,
            "order": min(1 + rich, traits.longest_run),
            "period": self.cycle if rich else 1,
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

    def questions(self, current: Callable[[], MSAR | MSVAR]) -> Iterator[Question]:
        """The equation is settled with one regime, where a trial is cheap."""
        traits, rich = self.traits, self._is_rich

        def each(subject: str, values: Iterable[object], margin: float = 1.0) -> Question:
            return Question(subject, [{subject: value} for value in values], margin)

        periods = [1, self.cycle][: 1 + (traits.observed >= 3 * self.cycle)]
        yield each("period", periods)
        yield each(
            "transform", _POWERS[: len(_POWERS) if traits.least >= 0 else 1], 0.5 if rich else 1.5
        )
        yield each("order", range(min(MOST_ORDER - rich, traits.longest_run) + 1)[rich:])
        yield each("memory", [(), *self._windows()], 1.5)
        yield each("harmonics", range(3), 1.5)
        if self.has_covariates:
            yield each("exog_precision", (None, 30.0, 900.0), 1.5)
        yield Question("noise", [{"noise": "student"}], 1.5, -1.0)  # before regimes soak up tails
        yield self._regimes(current())
        if "regimes" not in self.pins and current().regimes == 2:
            yield Question("regimes", [{"regimes": 3}], 2.0, 1.5 if rich else 0.5)
        if current().regimes > 1 and traits.least >= 0 and "transform" not in self.pins:
            scale = as_written(1 if current().transform is None else current().transform)
            power = cast(float, max(scale.values()) if isinstance(scale, dict) else scale)
            yield each("transform", [near for near in _POWERS if abs(near - power) < 0.3])
        if current().regimes > 1:  # and tails may have stood in for regimes
            yield Question("noise", [{"noise": "normal"}], -1.0, keeps_sharpness=True)
        if current().regimes > 1 and not rich:  # lags may have stood in for the regimes
            yield each("order", range(current().order), 0.0)
            yield each("memory", [()], 0.0)

    def _regimes(self, model: MSAR | MSVAR) -> Question:
        kinds: list[Changes] = [{}]
        if model.period >= 16:
            kinds.append({"block": model.period})
        if not self._is_rich:
            kinds += [{"switching": ("intercept", "sigma")}, {"switching": ("intercept",)}]
        margin = 1.0 if "regimes" in self.pins else 2.0
        return Question("regimes", [{"regimes": 2, **kind} for kind in kinds], margin, -2.0)
