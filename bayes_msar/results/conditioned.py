"""A model on a series, at given parameters."""

from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np
import pandas as pd

from bayes_msar.autoregression.lattice import FULL_BUDGET, deepest
from bayes_msar.autoregression.posterior import merging_error
from bayes_msar.compiled import Floats
from bayes_msar.errors import InputError
from bayes_msar.model.parameters import take, to_point, user_parts
from bayes_msar.model.prepare import Prepared
from bayes_msar.results import text
from bayes_msar.results.base import Result
from bayes_msar.results.inference import make_inference


@dataclass(frozen=True, eq=False, repr=False)
class Conditioned(Result):
    """What `bm.condition` returns.

    Attributes:
        parameters: `bm.Parameters` or `bm.HMMParameters`.
        log_likelihood: Of the observed values after the presample, in the user's units.
    """

    parameters: Any
    log_likelihood: float

    @cached_property
    def _points(self) -> Any:
        return take(
            to_point(self.model, self.parameters, len(self._prepared.data.covariates)), None
        )

    def _on(self, prepared: Prepared) -> "Conditioned":
        return make_conditioned(prepared, self.parameters)

    @property
    def stationary(self) -> Floats:
        """The long-run share of blocks in each regime."""
        return self.parameters.stationary

    @property
    def duration(self) -> Floats:
        """The mean length of a visit to each regime, in blocks."""
        return self.parameters.duration

    @cached_property
    def likelihood_error(self) -> float:
        """Roughly how far merging paths in long gaps moves the log-likelihood; 0 if it is exact."""
        if self.model.order == 0:
            return 0.0
        depth = deepest(self.model.block, self.model.regimes, FULL_BUDGET)
        return merging_error(self._prepared.design, [take(self._points, 0)], depth)

    def _parts(self) -> dict[str, Floats]:
        parts = user_parts(self.model, self.parameters)
        return parts | {"stationary": self.stationary, "duration": self.duration}

    def estimates(self) -> pd.DataFrame:
        """A row a parameter."""
        return text.tabulate(self._prepared, {"value": self._parts()})

    def _likelihood_line(self) -> str:
        line = f"Log-likelihood {self.log_likelihood:.4f}"
        if self.likelihood_error >= 1e-4:
            line += f" (long gaps merge regime paths; error about {self.likelihood_error:.1g})"
        return line

    def summary(self) -> text.Summary:
        sections = [
            text.describe_model(self._prepared),
            text.describe_data(self._prepared),
            text.describe_estimates(self._prepared, "Given parameters", self.estimates()),
            self._likelihood_line(),
        ]
        return text.compose(sections, self.warnings, self.notes)


def log_likelihood_at(prepared: Prepared, parameters: Any) -> float:
    point = to_point(prepared.model, parameters, len(prepared.data.covariates))
    value = make_inference(prepared, FULL_BUDGET).run(point)
    if not np.isfinite(value):
        raise InputError(
            "The series is impossible under these parameters: some value has no density in any "
            "regime that can be reached there, or an explosive regime overflows across a gap."
        )
    return value + prepared.log_jacobian


def make_conditioned(prepared: Prepared, parameters: Any) -> Conditioned:
    value = log_likelihood_at(prepared, parameters)
    return Conditioned(prepared, (), prepared.data.notes, parameters, value)
