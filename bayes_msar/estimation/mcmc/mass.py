"""The mass of a posterior or of one mode, by the optimal bridge (Meng and Wong)."""

import math

import numpy as np
from scipy.optimize import brentq
from scipy.special import log_expit

from bayes_msar.numerics.compiled import Floats


def bridge_terms(rows: Floats, proposed: Floats, log_mass: float) -> tuple[Floats, Floats]:
    """The logs of what each draw adds to its side of the bridge."""
    centre = log_mass - math.log(rows.size / proposed.size)
    return log_expit(centre - rows), log_expit(proposed - centre)


def bridged_mass(rows: Floats, proposed: Floats) -> float:
    """From the log weights of the posterior's draws and of a proposal's.

    Where the two do not overlap, it is about midway between them. Meng and Wong's iteration would
    swing about that for ever, so the root is bracketed.
    """

    def excess(log_mass: float) -> float:
        below, above = bridge_terms(rows.ravel(), proposed, log_mass)
        return np.logaddexp.reduce(above) - np.logaddexp.reduce(below)

    if not (np.isfinite(rows).any() and np.isfinite(proposed).any()):
        return -math.inf
    finite = np.r_[rows[np.isfinite(rows)], proposed[np.isfinite(proposed)]]
    ends = (finite.min() - 50, finite.max() + 50)
    return brentq(excess, *ends) if excess(ends[0]) > 0 > excess(ends[1]) else -math.inf
