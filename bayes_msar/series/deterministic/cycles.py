"""Cycles beside the period, as sines and cosines."""

import math
from collections.abc import Iterable, Mapping
from dataclasses import dataclass
from functools import cached_property

import numpy as np
import pandas as pd

from bayes_msar import limits
from bayes_msar.errors import InputError, finite_number, one_of, whole_number
from bayes_msar.numerics.compiled import Floats
from bayes_msar.series.deterministic.timeline import YEAR, Timeline

Length = str | float
Cycles = tuple[Length | tuple[Length, int], ...]  # each alone, or with its number of pairs
GivenCycles = Mapping[Length, int | None] | Iterable[Length | tuple[Length, int]] | Length | None

_DAYS = {"day": 1, "week": 7, "year": YEAR}
_PAIRS_A_DAY, _PAIRS = 6, 4  # by default: for each day of a cycle, and for any other cycle
_SHORT = 12  # steps in a cycle that gets all its pairs, and so a level for each season


def _length(given: object) -> Length:
    if isinstance(given, str):
        return one_of("cycles", given, _DAYS)
    if (length := finite_number("The length of a cycle", given)) < 2:
        raise InputError(f"A cycle must be at least 2 steps long, not {length:g}.")
    return int(length) if length.is_integer() else length


def check_cycles(given: GivenCycles) -> Cycles:
    if given is None or isinstance(given, str) or not isinstance(given, Iterable):
        given = [] if given is None else [given]
    found: dict[Length, int | None] = {}
    for item in given.items() if isinstance(given, Mapping) else given:
        name, pairs = item if isinstance(item, list | tuple) and len(item) == 2 else (item, None)
        if (length := _length(name)) in found:
            raise InputError(f"cycles names {length!r} twice.")
        what = f"The number of pairs of the cycle {length!r}"
        found[length] = pairs if pairs is None else whole_number(what, pairs, 1, limits.COLUMNS)
    return tuple((length, pairs) if pairs else length for length, pairs in found.items())


@dataclass(frozen=True)
class Cycle:
    name: str
    length: float  # in steps
    harmonics: tuple[int, ...]  # less those that the period or a shorter cycle has
    days: int  # how many shorter cycles it strings together
    by_date: bool  # a year, which is no fixed number of these steps
    timeline: Timeline

    @cached_property
    def waves(self) -> tuple[tuple[int, bool], ...]:
        """Each column's harmonic, and whether it is a cosine. At two steps a sine is all zeros."""
        every = ((k, cosine) for k in self.harmonics for cosine in (False, True))
        return tuple((k, cosine) for k, cosine in every if cosine or 2 * k != self.length)

    @property
    def labels(self) -> tuple[str, ...]:
        return tuple(f"{self.name} {'cos' if cosine else 'sin'}{k}" for k, cosine in self.waves)

    @property
    def variances(self) -> Floats:
        """Of the prior, for a cycle of mean square 1. They fall as a random walk's spectrum."""
        shares = np.array([math.ceil(k / self.days) ** -2.0 for k, _ in self.waves])
        return 2 * shares / shares.sum()

    def phases(self, index: pd.Index, lead: int = 0) -> Floats:
        """How far through the cycle each step is, from 0 to 1; first for `lead` steps before."""
        if self.by_date:
            wall = self.timeline.wall(index)
            days = wall.day_of_year - 1 + (wall - wall.normalize()) / pd.Timedelta(days=1)
            steps = np.asarray(days / (365 + wall.is_leap_year)) * self.length
        else:
            steps = self.timeline.ticks(index).astype(float)
        return np.r_[steps[0] + np.arange(-lead, 0), steps] % self.length / self.length

    def at(self, phases: Floats) -> Floats:
        """(phases, columns)."""
        (harmonic, cosine), (distinct, row) = (
            np.array(self.waves).T,
            np.unique(phases, return_inverse=True),
        )
        return np.sin(2 * np.pi * (np.outer(distinct, harmonic) + cosine / 4))[row]


def _is_whole(number: float) -> bool:
    return abs(number - round(number)) < 1e-9


def _in_steps(name: Length, timeline: Timeline) -> float:
    if not isinstance(name, str):
        return name
    if not timeline.has_times:
        raise InputError(
            f"The cycle {name!r} needs a series with times as its index. Without them, give its "
            "length in steps."
        )
    if (length := timeline.steps_in(_DAYS[name])) < 2:
        raise InputError(f"Steps of {timeline.clock} are too long to show the cycle {name!r}.")
    return round(length) if _is_whole(length) else length


def make_cycles(asked: Cycles, timeline: Timeline, period: int) -> tuple[Cycle, ...]:
    """In the order asked. The shorter of two cycles keeps a harmonic that both have."""
    pairs = dict(item if isinstance(item, tuple) else (item, None) for item in asked)
    lengths, made = {name: _in_steps(name, timeline) for name in pairs}, dict[Length, Cycle]()
    for name in sorted(lengths, key=lengths.__getitem__):
        length, by_date = lengths[name], name == "year" and timeline.clock.unit != "month"
        by_date &= not timeline.clock.yearly
        shorter = (timeline.clock.steps_a_day, period, *(cycle.length for cycle in made.values()))
        ratios = [length / steps for steps in shorter if steps > 1]
        days = max((round(n) for n in ratios if _is_whole(n) and n < 7.5), default=0)
        usual = _PAIRS_A_DAY * days or (_SHORT if length <= _SHORT else _PAIRS)
        if (count := pairs[name] or min(usual, int(length // 2))) > length / 2:
            raise InputError(
                f"The cycle {name!r} is {length:g} steps long, so it has room for "
                f"{int(length // 2)} pair(s), not {count}."
            )
        taken = np.array([k / cycle.length for cycle in made.values() for k in cycle.harmonics])
        harmonics = tuple(
            k
            for k in range(1, count + 1)
            if not (_is_whole(k * period / length) or np.isclose(taken, k / length, 1e-9, 0).any())
        )
        if not harmonics or (by_date and period == int(length)):
            owner = (
                f"period={period}" if harmonics or _is_whole(period / length) else "another cycle"
            )
            raise InputError(f"The cycle {name!r} repeats {owner}. Leave one of them out.")
        made[name] = Cycle(str(name), length, harmonics, days or 1, by_date, timeline)
    return tuple(made[name] for name in pairs)
