"""A model's deterministic terms on one timeline."""

from dataclasses import dataclass

import numpy as np
import pandas as pd

from bayes_msar.numerics.compiled import Floats
from bayes_msar.series.deterministic.cycles import Cycle
from bayes_msar.series.deterministic.holidays import Holidays, count_holidays
from bayes_msar.series.deterministic.timeline import Timeline
from bayes_msar.series.deterministic.trend import BENDS, bends_at

DETERMINISTIC = ("trend", "cycles", "holidays")


@dataclass(frozen=True)
class Deterministic:
    timeline: Timeline | None = None
    trend: str | None = None
    cycles: tuple[Cycle, ...] = ()
    holidays: Holidays = None

    @property
    def labels(self) -> dict[str, list[str]]:
        bends = [f"bend {k + 1}" for k in range(BENDS * (self.trend == "smooth"))]
        return {
            "trend": ["slope", *bends] * bool(self.trend),
            "cycles": [label for cycle in self.cycles for label in cycle.labels],
            "holidays": ["holiday"] * bool(self.holidays),
        }

    def columns(self, index: pd.Index, lead: int = 0) -> dict[str, Floats]:
        """Each term that the model has, as (steps, columns), from `lead` steps before `index`."""
        out: dict[str, Floats] = {}
        if not (timeline := self.timeline):
            return out
        if self.trend:
            elapsed = timeline.elapsed(index)
            out["trend"] = steps = np.r_[elapsed[0] + np.arange(-lead, 0), elapsed][:, None]
            if self.trend == "smooth":
                out["trend"] = np.hstack([steps, bends_at(steps[:, 0] / max(timeline.span, 1))])
        if self.cycles:
            out["cycles"] = np.hstack(
                [cycle.at(cycle.phases(index, lead)) for cycle in self.cycles]
            )
        if self.holidays:
            out["holidays"] = np.pad(count_holidays(self.holidays, timeline, index), (lead, 0))[
                :, None
            ]
        return out

    def describe(self) -> dict[str, str]:
        """What each term's columns are, as an equation names them."""
        cycles = " and ".join(
            f"{cycle.name} ({len(cycle.harmonics)} pairs)" for cycle in self.cycles
        )
        named = {
            "trend": {"linear": "t", "smooth": "spline(t)"}.get(self.trend or ""),
            "cycles": cycles and f"waves of {cycles}",
            "holidays": self.holidays and "holiday[t]",
        }
        return {name: str(text) for name, text in named.items() if text}
