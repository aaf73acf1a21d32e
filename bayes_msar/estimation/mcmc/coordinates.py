"""The posterior density of the parameters alone, in coordinates where it is nearly Gaussian."""

import numpy as np

from bayes_msar.model.parts.target import Chain, Target
from bayes_msar.numerics.compiled import Flags, Floats, Integers


class Coordinates:
    """Each parameter's free entries, through the map that its support declares. A regime's own
    intercept and profile give way to their sums, its levels, which the data tell apart better.

    A "table" has a row a draw and holds every entry, so that relabelling is one gather from it.
    """

    def __init__(self, target: Target) -> None:
        self.target, self.regimes = target, target.transitions.regimes
        self.parameters = [parameter for parameter in target.parameters if not parameter.idle]
        places, traits, roots, start = [], [], [], 0
        for parameter in self.parameters:
            index = start + np.arange(parameter.free.size).reshape(parameter.shape)
            at, row = np.nonzero(parameter.free), index[0].size
            first = np.full(len(at[0]), row * (not parameter.shared))
            second = np.full(len(at[0]), row // self.regimes * parameter.is_pair)
            after = at[1] if parameter.is_pair else at[0]
            base = index[at] - first * at[0] - second * after
            places.append([base, at[0], first, after, second])
            lopsided = parameter.support.total == 1 and not (
                parameter.is_pair and parameter.dependent.diagonal().all()
            )
            roots.append(np.full(len(base), lopsided))
            if parameter.name == "transition":
                traits.append(np.diagonal(index)[:, None])
            elif not (parameter.shared or parameter.is_pair):
                traits.append(index.reshape(self.regimes, -1))
            start += index.size
        self._places, self._traits = np.hstack(places), np.hstack(traits)
        self._roots = np.flatnonzero(np.concatenate(roots))
        self._levels = self._find_levels()
        if self._levels.size:  # the table ends with them
            period = self._levels.shape[1]
            self._places[0, self._levels] = start + np.arange(period)
            self._places[2, self._levels] = period
        # The regime of each coordinate, or -1. Different regimes are nearly independent.
        self.owner = np.where(self._places[2] > 0, self._places[1], -1)

    def _find_levels(self) -> Integers:
        """(regimes, period): where each regime's own profile and intercept lie in a vector."""
        names = np.repeat(
            [b.name for b in self.parameters], [b.free.sum() for b in self.parameters]
        )
        switching = {b.name: b.shape for b in self.parameters if not b.shared}
        if switching.get("intercept") != (self.regimes,) or "seasonal" not in switching:
            return np.zeros((0, 1), dtype=np.int64)
        parts = (np.flatnonzero(names == name) for name in ("seasonal", "intercept"))
        return np.hstack([part.reshape(self.regimes, -1) for part in parts])

    def table(self, rows: Floats) -> Floats:
        views = self.target.split(rows)
        parts = [parameter.support.to_free(views[parameter.name]) for parameter in self.parameters]
        if self._levels.size:
            parts.append(views["intercept"][..., None] + views["seasonal"])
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
        vectors, levels = vectors.copy(), vectors[:, self._levels]
        intercepts = levels.mean(axis=-1, keepdims=True)
        vectors[:, self._levels] = np.concatenate([levels[..., :-1] - intercepts, intercepts], -1)
        for parameter in self.target.parameters:
            entries, stop = views[parameter.name], start + int(parameter.free.sum())
            entries[:, parameter.free], start = (
                parameter.support.from_free(vectors[:, start:stop]),
                stop,
            )
            if parameter.shared:
                entries[:, 1:] = entries[:, :1]
            if (total := parameter.support.total) is not None:
                entries[:, parameter.dependent] = (
                    total - entries.sum(axis=parameter.summed)
                ).reshape(len(rows), -1)
            if total:
                used = parameter.free | parameter.dependent
                outside = entries[:, used].min(axis=1) <= 0
                entries[outside], valid[outside] = used / used.sum(axis=-1, keepdims=True), False
        self.target.complete(rows)
        return rows, valid

    def log_prior(self, rows: Floats) -> Floats:
        """As a density in these coordinates."""
        views, total = self.target.split(rows), self.target.log_prior(rows)
        total -= len(self._levels) * np.log(self._levels.shape[1])
        for parameter in self.parameters:
            total += parameter.support.log_slope(views[parameter.name][:, parameter.free]).sum(
                axis=1
            )
        return total

    def log_density(self, rows: Floats, chain: Chain) -> Floats:
        """That, times the observed-data likelihood, with zero in place of NaN."""
        return self.log_prior(rows) + np.fmax(chain.log_likelihood(rows), -np.inf)
