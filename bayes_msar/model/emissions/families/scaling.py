"""Engines see the parameters at the covariates' means, and effects for one sd of each."""

from collections.abc import Collection
from dataclasses import replace

import numpy as np

from bayes_msar.model.emissions.families.cases import Cases
from bayes_msar.model.parts.declarations import REAL, Values
from bayes_msar.model.parts.problem import Scaling
from bayes_msar.model.parts.terms import known_coefficients
from bayes_msar.numerics.compiled import Floats
from bayes_msar.series.regressors import KNOWN, Regressors
from bayes_msar.series.scales import location_and_spread


class CentredCovariates(Scaling):
    """A trend's slope counts as a covariate. Bends, cycles and holidays have their own scale."""

    def __init__(self, cases: Cases, terms: Regressors, shared: Collection[str]) -> None:
        self.family = family = cases.family
        self.spans = {
            name: slice(span.start - 1, span.stop - 1)
            for name, span in terms.spans.items()
            if name in KNOWN and span.stop > span.start
        }
        probe = np.full(len(family.parameters), 0.5)
        moved = np.array(family.shifted(np.array(1.0), *probe)) != probe
        # A shared parameter cannot take in the centring of effects that switch.
        absorbs = not (moved & [name in shared for name in family.parameters]).any()
        self.means, self.scales = np.zeros(len(cases.at.known)), np.ones(len(cases.at.known))
        for name in self.spans.keys() & {"exog", "trend"}:
            places = np.r_[self.spans[name]][: 1 if name == "trend" else None]
            columns = cases.at.known[places]
            self.means[places] = columns.mean(axis=1) * (absorbs or name in shared)
            self.scales[places] = np.where(np.ptp(columns, axis=1) > 0, columns.std(axis=1), 1.0)
        if next(iter(family.parameters.values())) is REAL:
            self.scales /= location_and_spread(family.working(cases.y))[1]
        known = (cases.steps.known - self.means[:, None]) / self.scales[:, None]
        self.cases = replace(cases, steps=replace(cases.steps, known=known))

    def _moved(self, values: Values, effects: Floats, by: Floats) -> Values:
        shifted = self.family.shifted(by, *(values[name] for name in self.family.parameters))
        named = {name: effects[..., span] for name, span in self.spans.items()}
        return values | dict(zip(self.family.parameters, shifted, strict=True)) | named

    def to_user(self, values: Values) -> Values:
        if not self.spans:
            return values
        effects = known_coefficients(values) / self.scales
        return self._moved(values, effects, -effects @ self.means)

    def to_engine(self, values: Values) -> Values:
        if not self.spans:
            return values
        effects = known_coefficients(values)
        return self._moved(values, effects * self.scales, effects @ self.means)
