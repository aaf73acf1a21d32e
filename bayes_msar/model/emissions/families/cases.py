"""The values that a family scores, with all that their densities depend on."""

from dataclasses import dataclass, replace
from functools import cached_property
from typing import Self

import numpy as np

from bayes_msar.model.emissions.families.lags.rates import Counts, rates_of
from bayes_msar.model.emissions.families.lags.stand_ins import expected_lags
from bayes_msar.model.emissions.families.laws import Family
from bayes_msar.model.emissions.families.predictors import Predictors
from bayes_msar.model.emissions.families.tails import log_at_most
from bayes_msar.model.parts.declarations import Values
from bayes_msar.model.parts.transitions import Probabilities
from bayes_msar.numerics.compiled import Flags, Floats, Integers
from bayes_msar.series.scored import Scored


@dataclass(frozen=True, eq=False)
class Cases:
    family: Family
    known: Flags  # which of the series' steps these are
    y: Floats  # the value, or the limit that it is under
    below: Flags
    trials: Floats  # zeros, unless the data are binomial
    steps: Predictors  # of all steps, known or not
    counts: Counts  # all steps again, as the lags' compiled code takes them

    @classmethod
    def of(cls, family: Family, series: Scored) -> Self:
        design = series.design
        known, trials = design.observed | design.censored, series.companion("trials").sum(axis=1)
        seen = (design.response[known], design.censored[known], trials[known])
        counts = Counts(design.response, design.observed, design.first)
        return cls(family, known, *seen, Predictors.of(series), counts)

    @cached_property
    def rows(self) -> slice | Integers:
        return slice(None) if self.known.all() else np.flatnonzero(self.known)

    @cached_property
    def at(self) -> Predictors:
        """Of the cases alone."""
        return self.steps.take(self.rows)

    @cached_property
    def is_censored(self) -> bool:
        return bool(self.below.any())

    @property
    def lacks_lags(self) -> bool:
        return bool(len(self.steps.lags)) and not isinstance(self.rows, slice)

    def given(self, values: Values, chances: Probabilities) -> Self:
        """With each missing lag at its expectation under these parameters."""
        if not self.lacks_lags:
            return self
        rates = rates_of(self.family, values, self.steps)
        lags = expected_lags(rates, self.counts, self.steps.lags, chances)
        return replace(self, steps=replace(self.steps, lags=lags))

    def log_terms(self, *parameters: Floats) -> Floats:
        """Each case's log density, or log chance of lying under its limit, along the last axis."""
        out = self.family.log_density(self.y, self.trials, *parameters)
        if self.is_censored:
            censored = (np.broadcast_to(part, out.shape)[..., self.below] for part in parameters)
            known = (self.y[self.below], self.trials[self.below])
            out[..., self.below] = log_at_most(self.family, *known, *censored)
        return out

    def table(self, values: Values) -> Floats:
        """(..., steps, regimes), with zeros at missing steps."""
        parameters = self.at.parameters(self.family, values)
        *lead, regimes, _ = parameters[0].shape
        blank = np.empty if isinstance(self.rows, slice) else np.zeros
        table = blank((*lead, len(self.known), regimes))
        for i in range(regimes):
            table[..., self.rows, i] = self.log_terms(*(part[..., i, :] for part in parameters))
        return table
