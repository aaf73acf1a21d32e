"""A model on a series, at given parameters."""

from dataclasses import dataclass, replace
from functools import cached_property
from typing import TypeVar

import numpy as np
import pandas as pd
import xarray as xr

from bayes_msar.errors import InputError
from bayes_msar.model.doubts import describe_lost_regime
from bayes_msar.model.parameters import AnyParameters
from bayes_msar.model.parts.declarations import Values, take
from bayes_msar.model.parts.inference import FULL_BUDGET
from bayes_msar.model.prepare import Prepared
from bayes_msar.numerics.compiled import Floats
from bayes_msar.results import text
from bayes_msar.results.base import Result
from bayes_msar.results.storage.arrays import from_dataset, to_dataset
from bayes_msar.results.storage.netcdf import Record
from bayes_msar.results.storage.series import Facts


@dataclass(frozen=True, eq=False, repr=False)
class Conditioned(Result):
    """What `bm.condition` returns.

    Attributes:
        parameters: `bm.Parameters` or `bm.HMMParameters`.
        log_likelihood: Of the observed values after the presample, in the user's units.
    """

    parameters: AnyParameters
    log_likelihood: float

    @cached_property
    def _values(self) -> Values:
        return self._prepared.to_values(self.parameters)

    @property
    def _stack(self) -> Values:
        return take(self._values, None)

    def _on(self, prepared: Prepared) -> "Conditioned":
        return make_conditioned(prepared, self.parameters)

    def _record(self) -> tuple[Facts, dict[str, xr.Dataset]]:
        given = self.parameters._arrays()
        parameters = [
            part
            for part in self._prepared.parameters
            if part.name in given and given[part.name].size
        ]
        return {"log_likelihood": self.log_likelihood}, {
            "parameters": to_dataset(parameters, given)
        }

    @classmethod
    def _from_record(cls, record: Record) -> "Conditioned":
        prepared = record.prepared
        parameters = prepared.to_parameters(
            from_dataset(prepared.parameters, record.groups["parameters"])
        )
        return Conditioned(prepared, *record.remarks, parameters, record.facts["log_likelihood"])

    @property
    def stationary(self) -> Floats:
        """The long-run share of blocks in each regime."""
        return self._values["stationary"].copy()

    @property
    def duration(self) -> Floats:
        """The mean length of a visit to each regime, in blocks."""
        return self._values["duration"].copy()

    @cached_property
    def likelihood_error(self) -> float:
        """Roughly how far the log-likelihood may be off, from its gaps; 0 if it is exact."""
        return next(self._each()).error()

    def estimates(self) -> pd.DataFrame:
        """A row a parameter."""
        return text.tabulate(self._prepared.parameters, {"value": self._values})

    def _likelihood_line(self) -> str:
        line = f"Log-likelihood {self.log_likelihood:.4f}"
        if self.likelihood_error >= 1e-4:
            line += f" (approximate across gaps; error about {self.likelihood_error:.1g})"
        return line

    def _verdict(self) -> str:
        return f"Given parameters; nothing is estimated. {self._likelihood_line()}."

    def _sections(self, level: float) -> list[str]:
        return [
            text.describe_model(self._prepared),
            text.describe_data(self._prepared),
            text.describe_estimates(
                self._prepared, "Given parameters", self.estimates(), self._stack
            ),
            self._describe_effects(level),
            self._likelihood_line(),
        ]


Known = TypeVar("Known", bound=Conditioned)


def log_likelihood_at(prepared: Prepared, parameters: AnyParameters, rough: bool = False) -> float:
    inference = prepared.inference(FULL_BUDGET)
    value = inference.run(prepared.to_values(parameters))
    value += 0.0 if rough or not np.isfinite(value) else inference.correction()
    if not np.isfinite(value):
        raise InputError(
            "The series is impossible under these parameters: some value has no density in any "
            "regime that can be reached there, or an explosive regime overflows across a gap."
        )
    return value + prepared.log_jacobian


def with_doubts(result: Known) -> Known:
    if lost := describe_lost_regime(result._prepared, result._values):
        result = replace(result, warnings=(*result.warnings, lost))
    if not result._prepared.is_non_gaussian or result.likelihood_error <= 0.5:
        return result
    doubt = (
        f"The log-likelihood is only good to about {result.likelihood_error:.1g}, as it has no "
        "closed form across these gaps. Do not rest a close comparison on it. The draws of "
        "bm.sample do not depend on it."
    )
    return replace(result, warnings=(*result.warnings, doubt))


def make_conditioned(prepared: Prepared, parameters: AnyParameters) -> Conditioned:
    value = log_likelihood_at(prepared, parameters)
    return with_doubts(Conditioned(prepared, (), prepared.data.notes, parameters, value))
