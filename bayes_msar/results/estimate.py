"""A maximum likelihood fit."""

import math
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np
import pandas as pd
import xarray as xr

from bayes_msar.errors import InputError
from bayes_msar.estimation.em.curvature import Curvature, measure_curvature
from bayes_msar.model.labels import check_constraint, ordering_key
from bayes_msar.model.parts.declarations import Values, permute, sorting_order
from bayes_msar.model.prepare import Prepared, prepare
from bayes_msar.numerics.compiled import Floats, Integers
from bayes_msar.numerics.threads import borrowed_settings
from bayes_msar.results import text
from bayes_msar.results.conditioned import Conditioned
from bayes_msar.results.prediction import imputation
from bayes_msar.results.standard_errors import StandardErrors, standard_errors
from bayes_msar.results.storage.netcdf import Record
from bayes_msar.results.storage.series import Facts


@dataclass(frozen=True, eq=False, repr=False)
class Estimate(Conditioned):
    """What `bm.fit` returns.

    Attributes:
        converged: Whether the search ended where the gradient vanishes, with no collapsed regime.
        status: The same in words.
        trace: The log-likelihood after each step of the winning run.
        labels: The constraint that orders the regimes, or "start" for the order of `start=`.
    """

    converged: bool
    status: str
    trace: Floats
    labels: str
    _confined: bool
    _restored: Floats | None  # the values that missing="restore" put in the gaps

    @property
    def parameter_count(self) -> int:
        return self._prepared.count_parameters(self.model.regimes)

    @property
    def aic(self) -> float:
        """Lower is better."""
        return 2 * self.parameter_count - 2 * self.log_likelihood

    @property
    def bic(self) -> float:
        """Lower is better. It counts the observed values that are scored."""
        return math.log(self.observations) * self.parameter_count - 2 * self.log_likelihood

    @property
    def restored(self) -> pd.Series:
        """The series as `missing="restore"` completed it."""
        if self._restored is None:
            raise InputError('Only a fit with missing="restore" has this. Use completed().')
        return self._whole(imputation.fill(self._prepared, self._restored[None])[0])

    def _maximised(self) -> Prepared:
        """The series whose likelihood the parameters maximise."""
        if self._restored is None:
            return self._prepared
        data = self._prepared.data
        cuts = np.cumsum([len(recording.values) for recording in data.recordings])[:-1]
        pairs = zip(data.recordings, np.split(self.restored.to_numpy(copy=True), cuts), strict=True)
        whole = tuple(replace(recording, values=values) for recording, values in pairs)
        return prepare(self.model, replace(data, recordings=whole))

    @cached_property
    def _curvature(self) -> Curvature:
        problem = self._maximised().problem()
        values = problem.scaling.to_engine(self._values)
        problem = (problem.confined() if self._confined else problem).refined(values)
        with borrowed_settings():
            return measure_curvature(problem, values)

    @cached_property
    def standard_errors(self) -> StandardErrors:
        """From the Hessian of the observed-data log-likelihood, shaped like the parameters."""
        return standard_errors(
            self._prepared, self._curvature, getattr(self.parameters, "emission", ())
        )

    def _uncertain(self, rng: np.random.Generator) -> Values:
        """From the estimates' asymptotic normal law."""
        surface, known, _ = self._curvature
        draws = [
            surface.values(step) for step in rng.standard_normal((500, known.shape[1])) @ known.T
        ]
        stack = {name: np.array([draw[name] for draw in draws]) for name in draws[0]}
        return surface.problem.scaling.to_user(stack)

    def _record(self) -> tuple[Facts, dict[str, xr.Dataset]]:
        facts, groups = super()._record()
        facts |= {"converged": self.converged, "status": self.status, "labels": self.labels}
        facts |= {"confined": self._confined, "restored": self._restored is not None}
        groups["search"] = xr.Dataset({"trace": ("iteration", self.trace)})
        if self._restored is not None and self._restored.size:
            groups["search"]["restored"] = ("gap", self._restored)
        return facts, groups

    @classmethod
    def _from_record(cls, record: Record) -> "Estimate":
        facts, search = record.facts, record.groups["search"]
        return cls(
            **vars(Conditioned._from_record(record)),
            **{name: facts[name] for name in ("converged", "status", "labels")},
            trace=search["trace"].to_numpy(),
            _confined=facts["confined"],
            _restored=np.asarray(search.get("restored", np.empty(0)))
            if facts["restored"]
            else None,
        )

    def _reordered(self, order: Integers, labels: str) -> "Estimate":
        moved = permute(self._prepared.parameters, self.parameters._arrays(), order)
        return replace(self, parameters=self._prepared.to_parameters(moved), labels=labels)

    def relabel(self, by: str) -> "Estimate":
        """The same fit, ordered by "precision", "intercept", "level" or "persistence"."""
        key = ordering_key(self._prepared, self._values, check_constraint(self._prepared, by))
        return self._reordered(sorting_order(key, self._prepared.transitions.symmetries), by)

    def estimates(self) -> pd.DataFrame:
        """A row a parameter: its estimate and standard error."""
        errors = self.standard_errors._parts
        return text.tabulate(
            self._prepared.parameters, {"estimate": self._values, "standard_error": errors}
        )

    def _verdict(self) -> str:
        trust = (
            "Trust it only with the warnings below." if self.warnings else "There are no warnings."
        )
        criteria = f"AIC {self.aic:.1f}, BIC {self.bic:.1f}"
        return (
            f"Maximum likelihood fit. {self.status} {trust} {self._likelihood_line()}; {criteria}."
        )

    def _notes(self) -> list[str]:
        by_reason: dict[str, list[str]] = {}
        for label, reason in self.standard_errors.reasons.items():
            by_reason.setdefault(reason, []).append(label)
        missing = [
            f"No standard error for {', '.join(labels[:6])}"
            f"{f' and {len(labels) - 6} more' * (len(labels) > 6)}: {reason}."
            for reason, labels in by_reason.items()
        ]
        return [*self.notes, *missing]

    def _sections(self, level: float) -> list[str]:
        order = text.describe_order(self._prepared, self.labels)
        title = f"Maximum likelihood estimates, regimes {order}"
        errors = ", ".join(f"{error:.5g}" for error in np.atleast_1d(self.mse))
        criteria = f"AIC {self.aic:.3f}, BIC {self.bic:.3f} (lower is better), MSE {errors}"
        return [
            text.describe_model(self._prepared),
            text.describe_data(self._prepared),
            text.describe_estimates(self._prepared, title, self.estimates(), self._stack),
            self._describe_effects(level),
            f"{self._likelihood_line()}, {self.parameter_count} "
            f"parameters\n{criteria}\n{self.status}",
        ]
