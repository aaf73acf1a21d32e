"""Over-relaxed draws, which land on the far side of a conditional's centre.

Regimes and parameters hold each other back, so plain draws creep. `relaxation` is the correlation
of the new value with the old one: 0 is a plain draw, and towards -1 a reflection.
"""

import math

import numpy as np

from bayes_msar.numerics.compiled import inlined, kernel

_BULK = 4.0  # sds
_MIRRORED = -0.4  # the rank correlation that three plain draws can give


def relaxation_for(thin: int) -> float:
    """As strong as leaves a well-known parameter's draws nearly independent, `thin` sweeps apart.

    An even number of reflections brings it back. After an odd number, only its square is alike.
    """
    return -min((0.55 if thin % 2 else 0.15) ** (1 / thin), 0.85)


@inlined
def relaxed_noise(relaxation: float, rng: np.random.Generator) -> float:
    """In sds. It goes with a move of 1 - `relaxation` times the way to the mean."""
    return math.sqrt(1.0 - relaxation * relaxation) * rng.standard_normal()


@inlined
def _mirrored_rank(value: float, one: float, two: float, three: float) -> float:
    """Of these four, the one whose rank mirrors the value's (Neal's ordered over-relaxation)."""
    low, high = min(one, two, three), max(one, two, three)
    if low <= value <= high:
        return max(min(one, two), min(max(one, two), three))
    return high if value < low else low


@kernel
def relaxed_gamma(value: float, shape: float, relaxation: float, rng: np.random.Generator) -> float:
    """A reversible move under Gamma(shape, 1), made on the cube root, which is nearly normal.

    A reflection could not leave the tails, so a plain draw serves if either end lies in them.
    """
    plain = rng.standard_gamma(shape)
    if relaxation == 0.0:
        return plain
    if shape < 2.5:  # too skewed for that
        if rng.random() * _MIRRORED < relaxation:
            return plain
        return _mirrored_rank(value, plain, rng.standard_gamma(shape), rng.standard_gamma(shape))
    cube = shape - 1.0 / 3.0
    sd = 1.0 / math.sqrt(9.0 * cube)
    low, high = cube * (1.0 - _BULK * sd) ** 3, cube * (1.0 + _BULK * sd) ** 3
    if not (low < value < high and low < plain < high):
        return plain
    root = (value / cube) ** (1.0 / 3.0)
    old = (root - 1.0) / sd
    new = relaxation * old + relaxed_noise(relaxation, rng)
    if abs(new) >= _BULK:
        return value
    proposed = cube * (1.0 + new * sd) ** 3
    log_ratio = cube * math.log(proposed / value) - proposed + value + 0.5 * (new * new - old * old)
    return proposed if -rng.standard_exponential() < log_ratio else value
