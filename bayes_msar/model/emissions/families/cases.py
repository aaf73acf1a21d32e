"""The values that a family scores, with all that their densities depend on."""

from collections.abc import Iterator
from contextlib import contextmanager, nullcontext
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Self

import numpy as np

from bayes_msar.errors import InputError
from bayes_msar.model.emissions.families.laws import Family
from bayes_msar.model.emissions.families.tails import log_at_most
from bayes_msar.model.parts.declarations import REAL, Values
from bayes_msar.model.parts.problem import Scaling
from bayes_msar.numerics.compiled import Flags, Floats, Integers
from bayes_msar.series.scales import location_and_spread
from bayes_msar.series.scored import Scored


def parameters_at(family: Family, values: Values, exog: Floats) -> tuple[Floats, ...]:
    """Each of the family's parameters as (..., regimes, steps), or with one step for all."""
    arguments = tuple(values[name][..., None] for name in family.parameters)
    return family.shifted(values["exog"] @ exog.T, *arguments) if exog.shape[1] else arguments


@contextmanager
def within_range(exog: Floats) -> Iterator[None]:
    """Refuse covariates that take a mean past the range of numbers, through its link."""
    try:
        with np.errstate(over="raise", divide="raise") if exog.size else nullcontext():
            yield
    except (FloatingPointError, ValueError):
        far = exog.flat[np.abs(exog).argmax()] if exog.size else None
        raise InputError(
            "The mean grows past any value that can be drawn. Check "
            + ("the parameters." if far is None else f"exog=, whose values reach {far:g}.")
        ) from None


@dataclass(frozen=True, eq=False)
class Cases:
    family: Family
    known: Flags  # which of the series' steps these are
    y: Floats  # the value, or the limit that it is under
    below: Flags
    trials: Floats  # zeros, unless the data are binomial
    exog: Floats

    @classmethod
    def of(cls, family: Family, series: Scored) -> Self:
        design = series.design
        known, trials = design.observed | design.censored, series.companion("trials").sum(axis=1)
        y, below, exog = design.response[known], design.censored[known], design.columns[1:].T[known]
        return cls(family, known, y, below, trials[known], exog)

    @cached_property
    def rows(self) -> slice | Integers:
        return slice(None) if self.known.all() else np.flatnonzero(self.known)

    @cached_property
    def is_censored(self) -> bool:
        return bool(self.below.any())

    def log_terms(self, *parameters: Floats) -> Floats:
        """Each case's log density, or log chance of lying under its limit, along the last axis."""
        out = self.family.log_density(self.y, self.trials, *parameters)
        if self.is_censored:
            censored = (np.broadcast_to(part, out.shape)[..., self.below] for part in parameters)
            known = (self.y[self.below], self.trials[self.below])
            out[..., self.below] = log_at_most(self.family, *known, *censored)
        return out

    def table(self, values: Values) -> Floats:
        """(steps, regimes), with zeros at missing steps."""
        parameters = parameters_at(self.family, values, self.exog)
        blank = np.empty if isinstance(self.rows, slice) else np.zeros
        table = blank((len(self.known), len(parameters[0])))
        for i in range(table.shape[1]):
            table[self.rows, i] = self.log_terms(*(part[i] for part in parameters))
        return table


class CentredCovariates(Scaling):
    """Engines see the parameters at the covariates' means, and effects for one sd of each."""

    def __init__(self, cases: Cases, may_centre: bool) -> None:
        self.family, located = cases.family, REAL in cases.family.parameters.values()
        self.means = cases.exog.mean(axis=0) * may_centre
        unit = location_and_spread(cases.family.working(cases.y))[1] if located else 1.0
        self.scales = np.where(np.ptp(cases.exog, axis=0) > 0, cases.exog.std(axis=0), 1.0) / unit
        self.cases = replace(cases, exog=(cases.exog - self.means) / self.scales)

    def _moved(self, values: Values, effects: Floats, by: Floats) -> Values:
        shifted = self.family.shifted(by, *(values[name] for name in self.family.parameters))
        return values | dict(zip(self.family.parameters, shifted, strict=True)) | {"exog": effects}

    def to_user(self, values: Values) -> Values:
        if not len(self.means):
            return values
        effects = values["exog"] / self.scales
        return self._moved(values, effects, -effects @ self.means)

    def to_engine(self, values: Values) -> Values:
        if not len(self.means):
            return values
        return self._moved(values, values["exog"] * self.scales, values["exog"] @ self.means)
