"""The negative binomial's log density, eight at a time. Its log gammas would take half of a fit.

Each is first moved up by eight, where Stirling's series is good to 1e-13.
"""

import math

import numpy as np

from bayes_msar.numerics.compiled import Floats, entry, inlined
from bayes_msar.numerics.compiled.linalg import logarithm
from bayes_msar.numerics.compiled.simd import WIDTH, load, spread, store

_SHIFT = 8
_SERIES = (1 / 12, -1 / 360, 1 / 1260, -1 / 1680, 1 / 1188)
_CONSTANT = _SHIFT + 1 - 0.5 * math.log(2 * math.pi)


@inlined
def _series(x: Floats) -> Floats:
    inverse, total = spread(1.0) / x, spread(_SERIES[4])
    for k in range(3, -1, -1):
        total = spread(_SERIES[k]) + total * (inverse * inverse)
    return total * inverse


@inlined
def _log1p(x: Floats) -> Floats:
    rounded = spread(1.0) + x
    return logarithm(rounded) + (x - (rounded - spread(1.0))) / rounded


@entry
def _fill(counts: Floats, means: Floats, sizes: Floats, out: Floats) -> None:
    half, stop = spread(0.5), len(out)
    for t in range(0, stop, WIDTH):
        y, mean, size = load(counts, t, stop), load(means, t, stop), load(sizes, t, stop)
        above, below, moved = spread(1.0), spread(1.0), size + spread(_SHIFT)
        for k in range(_SHIFT):
            above *= (size + spread(k)) * (y + spread(k + 1))
            below *= y + size + spread(k)
        top = y + spread(_SHIFT + 1)
        total = (y + moved - half) * _log1p(y / moved) - (y + size) * _log1p(mean / size)
        total += y * logarithm(mean * moved / (size * top)) + logarithm(above / below)
        total += _series(y + moved) - _series(moved) - _series(top) + spread(_CONSTANT)
        store(out, t, stop, total - spread(_SHIFT + 0.5) * logarithm(top))


def negative_binomial(y: Floats, mean: Floats, size: Floats) -> Floats:
    arrays = np.empty((4, *np.broadcast(y, mean, size).shape))
    arrays[0], arrays[1], arrays[2] = y, mean, np.minimum(size, 1e20)
    _fill(*arrays.reshape(4, -1))
    return arrays[3] if np.all(mean) else np.where((mean == 0) & (y > 0), -np.inf, arrays[3])
