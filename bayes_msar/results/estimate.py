"""A maximum likelihood fit."""

import math
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any

import numpy as np
import pandas as pd

from bayes_msar.compiled import Floats, Integers
from bayes_msar.em.build import make_problem
from bayes_msar.em.curvature import Curvature, measure_curvature
from bayes_msar.errors import InputError
from bayes_msar.model.labels import CONSTRAINTS, check_constraint, ordering_key, reorder
from bayes_msar.model.parameters import from_parts, parameter_count, take, user_parts
from bayes_msar.model.prepare import Prepared, prepare
from bayes_msar.results import imputation, text
from bayes_msar.results.conditioned import Conditioned
from bayes_msar.results.standard_errors import StandardErrors, standard_errors
from bayes_msar.threads import borrowed_settings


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
        return parameter_count(self.model, len(self._prepared.data.covariates))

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
        observed = self.observed
        values = imputation.fill(self._prepared, observed, self._restored[None])[0]
        return pd.Series(values, observed.index, name=observed.name)

    def _maximised(self) -> Prepared:
        """The series whose likelihood the parameters maximise."""
        if self._restored is None:
            return self._prepared
        data = self._prepared.data
        cuts = np.cumsum([len(own.values) for own in data.recordings])[:-1]
        pairs = zip(data.recordings, np.split(self.restored.to_numpy(copy=True), cuts), strict=True)
        whole = tuple(replace(own, values=values) for own, values in pairs)
        return prepare(self.model, replace(data, recordings=whole), self.presample)

    @cached_property
    def _curvature(self) -> tuple[Curvature, Any]:
        problem, scaling = make_problem(self._maximised())
        point = scaling.to_engine(take(self._points, 0))
        problem = (problem.confined() if self._confined else problem).refined(point)
        with borrowed_settings():
            return measure_curvature(problem, point), scaling

    @cached_property
    def standard_errors(self) -> StandardErrors:
        """From the Hessian of the observed-data log-likelihood, shaped like the parameters."""
        return standard_errors(self._prepared, *self._curvature)

    def _forecast_points(self, uncertain: bool, rng: np.random.Generator) -> Any:
        if not uncertain:
            return self._points
        curvature, scaling = self._curvature
        steps = rng.standard_normal((500, curvature.known.shape[1])) @ curvature.known.T
        points = [scaling.to_user(curvature.surface.point(step)) for step in steps]
        return type(points[0])(*map(np.array, zip(*points, strict=True)))

    def _reordered(self, order: Integers, labels: str) -> "Estimate":
        parts = user_parts(self.model, self.parameters)
        moved = {k: reorder(v, order, axes=1 + (k == "transition")) for k, v in parts.items()}
        return replace(self, parameters=from_parts(self.model, moved), labels=labels)

    def relabel(self, by: str) -> "Estimate":
        """The same fit, ordered by "precision", "intercept", "level" or "persistence"."""
        key = ordering_key(
            self._prepared, take(self._points, 0), check_constraint(self._prepared, by)
        )
        return self._reordered(np.argsort(key, kind="stable"), by)

    def estimates(self) -> pd.DataFrame:
        """A row a parameter: its estimate and standard error."""
        errors = self.standard_errors._parts
        return text.tabulate(self._prepared, {"estimate": self._parts(), "standard_error": errors})

    def summary(self) -> text.Summary:
        order = CONSTRAINTS.get(self.labels, "the order of the start")
        title = f"Maximum likelihood estimates, regimes in {order}"
        criteria = f"AIC {self.aic:.3f}, BIC {self.bic:.3f} (lower is better), MSE {self.mse:.5g}"
        by_reason: dict[str, list[str]] = {}
        for label, reason in self.standard_errors.reasons.items():
            by_reason.setdefault(reason, []).append(label)
        missing = [
            f"No standard error for {', '.join(labels[:6])}"
            f"{f' and {len(labels) - 6} more' * (len(labels) > 6)}: {reason}."
            for reason, labels in by_reason.items()
        ]
        sections = [
            text.describe_model(self._prepared),
            text.describe_data(self._prepared),
            text.describe_estimates(self._prepared, title, self.estimates()),
            f"{self._likelihood_line()}, {self.parameter_count} "
            f"parameters\n{criteria}\n{self.status}",
        ]
        return text.compose(sections, self.warnings, [*self.notes, *missing])
