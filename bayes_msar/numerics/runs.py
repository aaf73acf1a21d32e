"""Unbroken stretches of a mask."""

import numpy as np

from bayes_msar.numerics.compiled import Flags, Integers


def runs(inside: Flags) -> Integers:
    """A row for each stretch: its first place, and one past its last."""
    return np.flatnonzero(np.diff(np.r_[False, inside, False])).reshape(-1, 2)
