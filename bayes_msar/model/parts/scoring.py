"""A Metropolis proposal that steps as Fisher scoring would, and so needs no tuning.

    step ~ N((1 - r) inv(I) g, (1 - r^2) inv(I))

g is the log posterior's gradient and I its information. At r = 0 that is the Gibbs draw, were the
posterior normal. r is drawn afresh for each step.
"""

import math

import numpy as np
from scipy.linalg.lapack import dpotrf, dtrtrs

from bayes_msar.numerics.compiled import Floats


def draw_correlation(rng: np.random.Generator) -> float:
    return 1 - 0.02 ** (rng.random() ** 3)


class ScoringStep:
    """From one point. It gives NaN if the information is not positive definite."""

    def __init__(self, gradient: Floats, information: Floats, correlation: float) -> None:
        root, failed = dpotrf(information / (1 - correlation**2), lower=1)
        self._root = root * math.nan if failed else root
        drift = dtrtrs(self._root, gradient, lower=1)[0] / (1 + correlation)
        # Far out, a whole step overshoots and is never taken. So it is truncated (Roberts and
        # Tweedie, 1996), at a length that a normal posterior seldom asks for.
        self._drift = drift / max(1.0, math.sqrt(drift @ drift) / (math.sqrt(len(drift)) + 3))

    def draw(self, rng: np.random.Generator) -> Floats:
        noise = rng.standard_normal(len(self._drift))
        return dtrtrs(self._root, self._drift + noise, lower=1, trans=1)[0]

    def log_density(self, step: Floats) -> float:
        noise = step @ self._root - self._drift
        return np.log(self._root.diagonal()).sum() - noise @ noise / 2
