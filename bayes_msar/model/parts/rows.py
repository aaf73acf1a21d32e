"""Named arrays, one after another in a flat row."""

import math
from collections.abc import Mapping
from itertools import accumulate, pairwise

import numpy as np

from bayes_msar.numerics.compiled import Floats


class RowLayout:
    def __init__(self, shapes: Mapping[str, tuple[int, ...]]) -> None:
        edges = list(accumulate(map(math.prod, shapes.values()), initial=0))
        self.shapes, self.size = dict(shapes), edges[-1]
        self._spans = {
            name: slice(*pair) for name, pair in zip(shapes, pairwise(edges), strict=True)
        }

    def split(self, rows: Floats) -> dict[str, Floats]:
        """Views of each array in these rows, which may go on with other numbers."""
        lead = rows.shape[:-1]
        return {
            name: rows[..., span].reshape(lead + self.shapes[name])
            for name, span in self._spans.items()
        }

    def join(self, arrays: Mapping[str, Floats]) -> Floats:
        """The reverse."""
        first = next(iter(self.shapes))
        lead = arrays[first].shape[: -len(self.shapes[first])]
        parts = [
            arrays[name].reshape(*lead, span.stop - span.start)
            for name, span in self._spans.items()
        ]
        return np.concatenate(parts, axis=-1)
