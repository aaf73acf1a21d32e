"""Standard errors from the Hessian of the log-likelihood."""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from bayes_msar.estimation.em.surface import Surface
from bayes_msar.model.parts.declarations import Values
from bayes_msar.model.parts.problem import Problem
from bayes_msar.numerics.compiled import Flags, Floats

_STEP = 1e-3  # in standard errors
_LEAST_INFORMATION = 1e-4  # as a share of what known regimes and no gaps would give


class Curvature(NamedTuple):
    surface: Surface
    known: Floats  # columns: one standard error along each identified direction
    flat: Floats  # columns: directions in which the likelihood does not fall


def _central(function: Callable[[Floats], Floats], size: int) -> Floats:
    steps = _STEP * np.eye(size)
    return np.array([function(step) - function(-step) for step in steps]).T / (2 * _STEP)


def measure_curvature(problem: Problem, values: Values) -> Curvature:
    surface = Surface(problem, values)
    with np.errstate(all="ignore"):
        hessian = np.nan_to_num(_central(lambda at: surface.evaluate(at)[1], len(surface.origin)))
    information, directions = np.linalg.eigh(-(hessian + hessian.T) / 2)
    known = information > _LEAST_INFORMATION
    return Curvature(
        surface, directions[:, known] / np.sqrt(information[known]), directions[:, ~known]
    )


def delta_method(
    curvature: Curvature, function: Callable[[Values], Floats]
) -> tuple[Floats, Flags]:
    """The standard errors of `function(values)`, and which of them the data do not identify."""
    surface = curvature.surface
    slopes = _central(lambda at: function(surface.values(at)), len(surface.origin))
    loose = np.linalg.norm(slopes @ curvature.flat, axis=1) > 0.02 * np.linalg.norm(slopes, axis=1)
    return np.linalg.norm(slopes @ curvature.known, axis=1), loose
