"""The arguments `cycles`, `trend` and `holidays`, which several kinds of model share."""

from collections.abc import Mapping
from dataclasses import replace

from bayes_msar.errors import InputError
from bayes_msar.series.data import Data
from bayes_msar.series.deterministic.cycles import Cycles, GivenCycles, check_cycles, make_cycles
from bayes_msar.series.deterministic.holidays import (
    GivenHolidays,
    Holidays,
    check_holidays,
    fitted_holidays,
)
from bayes_msar.series.deterministic.terms import DETERMINISTIC, Deterministic
from bayes_msar.series.deterministic.timeline import timeline_of
from bayes_msar.series.deterministic.trend import check_trend


class CalendarTerms:
    """A base of models, which list these among their own fields."""

    cycles: Cycles
    trend: str | None
    holidays: Holidays

    def _take_calendar(
        self, cycles: GivenCycles, trend: str | None, holidays: GivenHolidays
    ) -> None:
        vars(self).update(
            cycles=check_cycles(cycles), trend=check_trend(trend), holidays=check_holidays(holidays)
        )

    @property
    def _calendar_parts(self) -> tuple[str, ...]:
        return tuple(name for name in DETERMINISTIC if getattr(self, name))

    def _deterministic(self, data: Data, period: int) -> Deterministic:
        if not self._calendar_parts:
            return Deterministic()
        if not (timeline := data.timeline):
            longest = max(data.recordings, key=lambda recording: len(recording.index))
            timeline = timeline_of(longest.clock, (part.index for part in data.recordings))
            timeline = replace(timeline, holidays=fitted_holidays(self.holidays, timeline))
        if self.holidays:
            timeline.require_times("holidays")
        cycles = make_cycles(self.cycles, timeline, period)
        return Deterministic(timeline, self.trend, cycles, self.holidays)


def as_typed(name: str, value: object) -> object:
    """An argument as a user would write it: pairs become a dictionary."""
    if name in ("cycles", "seasonal_memory") and isinstance(value, tuple):
        pairs: dict[object, object] = dict(
            item if isinstance(item, tuple) else (item, None) for item in value
        )
        return pairs if any(pairs.values()) else value
    return value


def refuse(what: str, given: Mapping[str, object]) -> None:
    for name, value in given.items():
        if value:
            raise InputError(
                f"{what} cannot go with {name}={as_typed(name, value)!r}. Leave it out."
            )
