"""Mixtures, on the log scale."""

import numpy as np
from scipy.special import logsumexp

from bayes_msar.numerics.compiled import Floats


def log_mixture(terms: Floats, weights: Floats) -> Floats:
    """Along the last axis. SciPy's own `b=` overflows if the largest term has a tiny weight."""
    with np.errstate(divide="ignore"):
        return logsumexp(terms + np.log(weights), axis=-1)


def mixed_moments(weights: Floats, means: Floats, variances: Floats) -> tuple[Floats, Floats]:
    """The mean and variance of a mixture along the last axis. A member of no weight has no say."""
    mean = (weights * means).sum(axis=-1)
    squares = np.where(weights > 0, variances + (means - mean[..., None]) ** 2, 0.0)
    return mean, (weights * squares).sum(axis=-1)
