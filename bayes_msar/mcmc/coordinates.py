"""The posterior density of the parameters alone, in coordinates where it is nearly Gaussian."""

import numpy as np

from bayes_msar.compiled import Flags, Floats, Integers
from bayes_msar.parts.target import Chain, Target


class Coordinates:
    """Each block's free entries, through the map that its support declares.

    A "table" has a row a draw and holds every entry, so that relabelling is one gather from it.
    """

    def __init__(self, target: Target) -> None:
        self.target, self.regimes = target, target.chain.regimes
        self.blocks = [block for block in target.blocks if not block.idle]
        places, traits, roots, start = [], [], [], 0
        for block in self.blocks:
            index = start + np.arange(block.free.size).reshape(block.shape)
            at, row = np.nonzero(block.free), index[0].size
            first = np.full(len(at[0]), row * (not block.shared))
            second = np.full(len(at[0]), row // self.regimes * block.is_pair)
            after = at[1] if block.is_pair else at[0]
            base = index[at] - first * at[0] - second * after
            places.append([base, at[0], first, after, second])
            lopsided = block.support.total == 1 and not (
                block.is_pair and block.dependent.diagonal().all()
            )
            roots.append(np.full(len(base), lopsided))
            if block.name == "transition":
                traits.append(np.diagonal(index)[:, None])
            elif not (block.shared or block.is_pair):
                traits.append(index.reshape(self.regimes, -1))
            start += index.size
        self._places, self._traits = np.hstack(places), np.hstack(traits)
        self._roots = np.flatnonzero(np.concatenate(roots))
        # The regime of each coordinate, or -1. Different regimes are nearly independent.
        self.owner = np.where(self._places[2] > 0, self._places[1], -1)

    def table(self, rows: Floats) -> Floats:
        views = self.target.split(rows)
        parts = (block.support.to_free(views[block.name]) for block in self.blocks)
        return np.hstack([part.reshape(len(rows), -1) for part in parts])

    def traits(self, table: Floats) -> Floats:
        """(draws, regimes, traits): what tells one regime from another."""
        return table[:, self._traits]

    def flatten(self, table: Floats, order: Integers) -> Floats:
        """The coordinates, once regime k of each draw is its old regime order[..., k]."""
        base, regime, first, after, second = self._places
        rows = table.shape[1] * np.arange(len(table)).reshape(-1, *[1] * (order.ndim - 1))
        return table.take(rows + base + order[..., regime] * first + order[..., after] * second)

    def log_turn(self, table: Floats, vectors: Floats) -> Floats | float:
        """The log Jacobian of each draw's renumberings. It is zero, unless they change which
        probability is set by difference."""
        if not len(self._roots):
            return 0.0
        before = self.flatten(table, np.arange(self.regimes)[None, None])[..., self._roots]
        return 2 * np.log(np.abs(before / vectors[..., self._roots])).sum(axis=-1)

    def to_rows(self, vectors: Floats) -> tuple[Floats, Flags]:
        """Parameter rows, and which of them are valid."""
        rows, start = np.zeros((len(vectors), self.target.size)), 0
        views, valid = self.target.split(rows), np.ones(len(rows), dtype=bool)
        for block in self.target.blocks:
            own, stop = views[block.name], start + int(block.free.sum())
            own[:, block.free], start = block.support.from_free(vectors[:, start:stop]), stop
            if block.shared:
                own[:, 1:] = own[:, :1]
            if (total := block.support.total) is not None:
                own[:, block.dependent] = (total - own.sum(axis=block.summed)).reshape(
                    len(rows), -1
                )
            if total:
                used = block.free | block.dependent
                outside = own[:, used].min(axis=1) <= 0
                own[outside], valid[outside] = used / used.sum(axis=-1, keepdims=True), False
        self.target.complete(rows)
        return rows, valid

    def log_density(self, rows: Floats, chain: Chain) -> Floats:
        """Observed-data likelihood times prior, as a density in these coordinates."""
        views, total = self.target.split(rows), self.target.log_prior(rows)
        for block in self.blocks:
            total += block.support.log_slope(views[block.name][:, block.free]).sum(axis=1)
        return total + np.fmax(chain.log_likelihood(rows), -np.inf)  # which takes the place of NaN
