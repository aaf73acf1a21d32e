"""The scales on which the equation may hold."""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from bayes_msar.compiled import Flags, Floats
from bayes_msar.errors import one_of


class Transform(NamedTuple):
    forward: Callable[[Floats], Floats]
    inverse: Callable[[Floats], Floats]
    log_slope: Callable[[Floats], Floats]  # of `forward`, at a value in the user's units
    allows: Callable[[Floats], Flags]
    domain: str
    exponential: bool  # the inverse has a tail heavy enough to wreck a mean


def _exp(values: Floats) -> Floats:
    return np.exp(np.minimum(values, 300.0))


def _square(values: Floats) -> Floats:
    return np.maximum(values, 0.0) ** 2


def _root_slope(values: Floats) -> Floats:
    # The slope at zero is infinite. A recorded zero is taken at a quarter of the smallest
    # positive value, which changes the likelihood by the same constant in every model.
    smallest = values[values > 0].min(initial=np.inf)
    return -np.log(2 * np.sqrt(np.maximum(values, smallest / 4 if smallest < np.inf else 1.0)))


TRANSFORMS: dict[str | None, Transform] = {
    None: Transform(np.asarray, np.asarray, np.zeros_like, np.isfinite, "finite", False),
    "log": Transform(np.log, _exp, lambda y: -np.log(y), lambda y: y > 0, "above 0", True),
    "log1p": Transform(
        np.log1p, lambda z: _exp(z) - 1, lambda y: -np.log1p(y), lambda y: y > -1, "above -1", True
    ),
    "sqrt": Transform(np.sqrt, _square, _root_slope, lambda y: y >= 0, "0 or more", False),
}


def find_transform(name: str | None) -> Transform:
    return TRANSFORMS[None if name is None else one_of("transform", name, ("log", "log1p", "sqrt"))]
