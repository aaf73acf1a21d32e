"""Monotone maps that make the spikiest coordinates normal, so that a Gaussian can join them.

A narrow regime's level sits on one cluster of values or another, or on none. No Gaussian covers
that, and a few such coordinates cost a proposal all its chances.
"""

from dataclasses import dataclass

import numpy as np
from scipy.special import ndtr, ndtri

from bayes_msar.model.parts.declarations import spaced
from bayes_msar.numerics.compiled import Floats, Integers

_SCORES = np.linspace(-2.7, 2.7, 37)  # of the knots
_BEYOND = np.r_[-3.7, _SCORES, 3.7]
_PADDING = 2 * ndtri((np.arange(12) + 0.5) / 12)  # made-up draws, in sds, for what was not seen
_BULK = 1.5  # sds
_FEWEST, _MOST = 200, 1000  # draws
_LEAST_GAIN = 0.25  # nats; a smaller one may be noise


def _through(values: Floats, source: Floats, target: Floats) -> tuple[Floats, Floats]:
    """Each column by its own broken line, whose end pieces go on for ever; and the slopes."""
    line = np.arange(len(source))
    piece = (values[:, None] > source[:, 1:-1].T.copy()).view(np.int8).sum(axis=1, dtype=np.int8)
    left, low = source[line, piece], target[line, piece]
    slope = (target[line, piece + 1] - low) / (source[line, piece + 1] - left)
    return low + slope * (values - left), slope


@dataclass(frozen=True, eq=False)
class Margins:
    places: Integers  # the coordinates that are mapped
    knots: Floats  # a row of quantiles for each
    normal: Floats  # and those of a normal law with its mean and sd

    def to_normal(self, vectors: Floats) -> tuple[Floats, Floats]:
        """(draws, coordinates), and the log slope at each."""
        mapped, log_slopes = vectors.copy(), np.zeros(vectors.shape)
        mapped[:, self.places], slopes = _through(vectors[:, self.places], self.knots, self.normal)
        log_slopes[:, self.places] = np.log(slopes)
        return mapped, log_slopes

    def from_normal(self, vectors: Floats) -> Floats:
        mapped = vectors.copy()
        if len(self.places):
            mapped[:, self.places] = _through(vectors[:, self.places], self.normal, self.knots)[0]
        return mapped


def side_by_side(parts: list[Margins], size: int) -> Margins:
    """For vectors of this size, written end to end."""
    places = np.concatenate([part.places + k * size for k, part in enumerate(parts)])
    knots, normal = zip(*((part.knots, part.normal) for part in parts), strict=True)
    return Margins(places, np.concatenate(knots), np.concatenate(normal))


def with_long_tails(margins: Margins, mean: Floats, sd: Floats) -> Margins:
    """Every other coordinate is stretched in its tails alone. Widening them all at once would put
    few draws far out along any one."""
    mean, sd = mean[:, None], sd[:, None]
    stretched = _BEYOND + 1.5 * (_BEYOND - _BEYOND.clip(-_BULK, _BULK))
    knots, normal = mean + sd * stretched, mean + sd * _BEYOND
    knots[margins.places], normal[margins.places] = margins.knots, margins.normal
    return Margins(np.arange(len(mean)), knots, normal)


def fit_margins(vectors: Floats) -> Margins:
    """Map the coordinates whose quantiles give them much less entropy than a normal law has."""
    some = vectors[spaced(len(vectors), _MOST)]
    mean, sd = some.mean(axis=0)[:, None], some.std(axis=0)[:, None] + 1e-15
    scaled = np.sort(np.hstack([(some.T - mean) / sd, np.tile(_PADDING, (len(sd), 1))]))
    ranks = (ndtr(_SCORES) * scaled.shape[1]).astype(int)
    knots = scaled[:, ranks] + 1e-6 * _SCORES  # refused moves leave equal draws
    gain = -np.log(np.diff(knots) / np.diff(_SCORES)) @ np.diff(ndtr(_SCORES))
    knots = mean + sd * np.hstack([knots[:, :1] - 2, knots, knots[:, -1:] + 2])
    rises = (np.diff(knots) > 0).all(axis=1)  # not where a coordinate never moved
    places = np.flatnonzero((gain > _LEAST_GAIN) & rises & (len(some) >= _FEWEST))
    return Margins(places, knots[places], (mean + sd * _BEYOND)[places])
