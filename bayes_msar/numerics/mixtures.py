"""Mixtures, on the log scale."""

import numpy as np
from scipy.special import logsumexp

from bayes_msar.numerics.compiled import Floats


def log_mixture(terms: Floats, weights: Floats) -> Floats:
    """Along the last axis. SciPy's own `b=` overflows if the largest term has a tiny weight."""
    with np.errstate(divide="ignore"):
        return logsumexp(terms + np.log(weights), axis=-1)
