"""From a family's parameters to those of each step: covariates, the calendar, exposure and lags.

The terms that are known ahead add to the link of the mean. Counts then add their lags:

    rate[t] = exposure[t] * mean * exp(terms[t]) + exp(ar_cycles . waves[t]) * sum_k ar[k] * y[t-k]

That is the endemic and epidemic form of Held, Hoehle and Hofmann (2005).
"""

from collections.abc import Iterator, Mapping
from contextlib import contextmanager, nullcontext
from dataclasses import dataclass, replace
from typing import Self

import numpy as np

from bayes_msar.errors import InputError
from bayes_msar.model.emissions.families.laws import Family
from bayes_msar.model.parts.declarations import Values
from bayes_msar.model.parts.terms import known_coefficients
from bayes_msar.numerics.compiled import Flags, Floats, Integers
from bayes_msar.series.regressors import Regressors
from bayes_msar.series.scored import Scored

_PAIRS_ON_LAGS = 2  # of each cycle, which keeps their factor smooth


def waves_on_lags(terms: Regressors) -> Integers:
    """The places, among the known columns, of those that make the lags' seasonal factor."""
    places = [
        span.start - terms.known.start + k
        for cycle, span in zip(terms.deterministic.cycles, terms.cycle_spans, strict=True)
        for k, (harmonic, _) in enumerate(cycle.waves)
        if terms.order and harmonic in cycle.harmonics[:_PAIRS_ON_LAGS]
    ]
    return np.array(places, dtype=np.int64)


@dataclass(frozen=True, eq=False)
class Predictors:
    """A column for each step."""

    known: Floats
    lags: Floats
    offset: Floats | None  # the log of the exposure
    waves: Integers

    @classmethod
    def ahead(cls, terms: Regressors, known: Floats, companions: Mapping[str, Floats]) -> Self:
        """From a row for each step. They have no lags yet."""
        with np.errstate(divide="ignore"):
            offset = np.log(companions["exposure"][:, 0]) if "exposure" in companions else None
        return cls(known.T, np.empty((0, len(known))), offset, waves_on_lags(terms))

    @classmethod
    def of(cls, series: Scored) -> Self:
        terms, columns = series.regressors, series.design.columns
        companions = {name: series.companion(name) for name in series.data.columns}
        made = cls.ahead(terms, columns[terms.known].T, companions)
        return replace(made, lags=columns[terms.spans["ar"]])

    def take(self, rows: slice | Integers | Flags) -> Self:
        known, lags = (np.ascontiguousarray(part[:, rows]) for part in (self.known, self.lags))
        offset = None if self.offset is None else self.offset[rows]
        return replace(self, known=known, lags=lags, offset=offset)

    @property
    def exposure(self) -> float:
        """Its mean."""
        return 1.0 if self.offset is None else float(np.exp(self.offset).mean())

    def usual(self) -> Self:
        """One step, at the means of these."""
        known, lags = (part.mean(axis=1, keepdims=True) for part in (self.known, self.lags))
        offset = None if self.offset is None else np.log([self.exposure])
        return replace(self, known=known, lags=lags, offset=offset)

    def effect(self, values: Values) -> Floats | None:
        """(..., regimes, steps): what is added to the link, if anything is."""
        if not len(self.known):
            return None if self.offset is None else self.offset[None]
        effect = known_coefficients(values) @ self.known
        return effect if self.offset is None else effect + self.offset

    def lag_factor(self, values: Values) -> Floats:
        if not len(self.waves):
            return np.ones((*values["ar"].shape[:-1], 1))
        return np.exp(values["ar_cycles"] @ self.known[self.waves])

    def without_lags(self, family: Family, values: Values) -> tuple[Floats, ...]:
        """Each of the family's parameters as (..., regimes, steps), or with one step for all."""
        arguments = tuple(values[name][..., None] for name in family.parameters)
        return (
            arguments
            if (effect := self.effect(values)) is None
            else family.shifted(effect, *arguments)
        )

    def parameters(self, family: Family, values: Values) -> tuple[Floats, ...]:
        first, *rest = self.without_lags(family, values)
        if len(self.lags):
            first = first + self.lag_factor(values) * (values["ar"] @ self.lags)
        return first, *rest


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
            + ("the parameters." if far is None else f"the trend and exog=, which reach {far:g}.")
        ) from None
