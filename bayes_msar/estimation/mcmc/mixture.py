"""A Gaussian mixture that imitates the posterior, whatever the labels of its draws.

Each component renumbers a draw's regimes to match its own, and gives up any draw of its own
that it would have renumbered. That makes it a density on parameters without labels, so there
is no sum over the m! labellings.
"""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np
from scipy.linalg.lapack import dtrtri

from bayes_msar.estimation.mcmc.coordinates import Coordinates
from bayes_msar.estimation.mcmc.covariance import shrunk_covariance
from bayes_msar.estimation.mcmc.margins import Margins, fit_margins, side_by_side, with_long_tails
from bayes_msar.estimation.mcmc.pivot import Pivot, find_pivot
from bayes_msar.model.parts.target import Chain
from bayes_msar.numerics.compiled import Flags, Floats, Integers
from bayes_msar.numerics.compiled.linalg import HALF_LOG_TWO_PI

_AT_ONCE = 128  # draws
_FEWEST, _FEWEST_DISTINCT = 60, 20  # draws behind a component


@dataclass(frozen=True, eq=False)
class Component:
    pivot: Pivot
    margins: Margins
    mean: Floats
    root: Floats  # of the covariance
    inverse: Floats  # of the root

    def log_density(self, vectors: Floats) -> Floats:
        """Of a stack of components, each at its own row of (draws, components, coordinates)."""
        turn: Floats | float = 0.0
        if len(self.margins.places):
            mapped, slopes = self.margins.to_normal(vectors.reshape(len(vectors), -1))
            vectors, turn = (
                mapped.reshape(vectors.shape),
                slopes.reshape(vectors.shape).sum(axis=-1),
            )
        whitened = (vectors - self.mean).swapaxes(0, 1) @ self.inverse.swapaxes(-1, -2)
        return turn + self._peak - 0.5 * (whitened**2).sum(axis=-1).T

    def with_long_tails(self) -> "Component":
        sd = np.linalg.norm(self.root, axis=1)
        return replace(self, margins=with_long_tails(self.margins, self.mean, sd))

    @cached_property
    def _peak(self) -> Floats:
        return -(np.log(self.root.diagonal(0, -2, -1)) + HALF_LOG_TWO_PI).sum(axis=-1)


def fit_component(
    coordinates: Coordinates, rows: Floats, parent: Component | None = None
) -> Component:
    """Its covariance departs from a `parent`'s only as far as the draws show."""
    table, symmetries = coordinates.table(rows), coordinates.target.transitions.symmetries
    traits = coordinates.traits(table)
    pivot = find_pivot(traits, symmetries, parent.pivot if parent else None)
    vectors = coordinates.flatten(table, pivot.order(traits))
    margins = fit_margins(vectors)
    vectors = margins.to_normal(vectors)[0]
    if parent is None:
        covariance = shrunk_covariance(vectors, coordinates.owner)
    else:
        relative = shrunk_covariance(vectors @ parent.inverse.T, coordinates.owner)
        covariance = parent.root @ relative @ parent.root.T
    ridge = np.diag(1e-8 * np.diag(covariance) + 1e-30)
    root = np.asarray(np.linalg.cholesky(covariance + ridge), dtype=float)
    inverse = np.ascontiguousarray(dtrtri(root, lower=True)[0])
    return Component(pivot, margins, vectors.mean(axis=0), root, inverse)


@dataclass(frozen=True, eq=False)
class Mixture:
    coordinates: Coordinates
    components: list[Component]
    weights: Floats

    @cached_property
    def _stacked(self) -> Component:
        """All components as one, as a jump scores a single draw and would wait on Python."""
        parts = [(c.pivot.mean, c.pivot.sd, c.mean, c.root, c.inverse) for c in self.components]
        mean, sd, *gaussian = map(np.array, zip(*parts, strict=True))
        margins = side_by_side([c.margins for c in self.components], len(self.coordinates.owner))
        return Component(Pivot(mean, sd, self.components[0].pivot.symmetries), margins, *gaussian)

    def terms(self, rows: Floats) -> Floats:
        """(components, draws): each component's log density times its weight."""
        coordinates, parts = self.coordinates, []
        for start in range(0, len(rows), _AT_ONCE):
            table = coordinates.table(rows[start : start + _AT_ONCE])
            vectors = coordinates.flatten(
                table, self._stacked.pivot.order(coordinates.traits(table))
            )
            parts.append(self._stacked.log_density(vectors) + coordinates.log_turn(table, vectors))
        return (np.concatenate(parts) + np.log(self.weights)).T

    def log_density(self, rows: Floats) -> Floats:
        return np.logaddexp.reduce(self.terms(rows), axis=0)

    def draw(self, count: int, rng: np.random.Generator) -> tuple[Floats, Flags]:
        """Parameter rows, and which count. The others have a posterior density of zero."""
        source = rng.choice(len(self.weights), count, p=self.weights)
        vectors = rng.standard_normal((count, len(self.coordinates.owner)))
        for k, part in enumerate(self.components):
            vectors[source == k] = part.margins.from_normal(
                part.mean + vectors[source == k] @ part.root.T
            )
        rows, valid = self.coordinates.to_rows(vectors)
        traits = self.coordinates.traits(self.coordinates.table(rows))
        order = self._stacked.pivot.order(traits)[np.arange(count), source]
        return rows, valid & (order == np.arange(order.shape[1])).all(axis=1)

    def log_weights(self, rows: Floats, chain: Chain) -> Floats:
        """The posterior's density, by this chain's likelihood, over the mixture's."""
        return self.coordinates.log_density(rows, chain) - self.log_density(rows)

    def propose(self, count: int, chain: Chain) -> tuple[Floats, Floats]:
        """Draws from the chain's own stream, and their log weights."""
        rows, valid = self.draw(count, chain.rng)
        weights = np.full(count, -np.inf)
        if valid.any():
            weights[valid] = self.log_weights(rows[valid], chain)
        return rows, weights


def _has_shape(rows: Floats) -> bool:
    """A stuck chain repeats a few draws, which would give a component no width."""
    return len(rows) >= _FEWEST and len(np.unique(rows.sum(axis=1))) >= _FEWEST_DISTINCT


def _from_groups(
    coordinates: Coordinates, rows: Floats, group: Integers, parents: Sequence[Component | None]
) -> Mixture:
    names, counts = np.unique(group, return_counts=True)
    large = np.array([_has_shape(rows[group == name]) for name in names])
    large = large if large.any() else counts == counts.max()
    components = [
        fit_component(coordinates, rows[group == name], parents[name]) for name in names[large]
    ]
    return Mixture(coordinates, components, counts[large] / counts[large].sum())


def _cuts(coordinates: Coordinates, rows: Floats, part: Component) -> Iterator[Flags]:
    """Ways to halve a group of draws: across the direction in which they vary most together, and
    into its bulk and its outliers."""
    table = coordinates.table(rows)
    vectors = coordinates.flatten(table, part.pivot.order(coordinates.traits(table)))
    scaled = (vectors - vectors.mean(axis=0)) / (vectors.std(axis=0) + 1e-12)
    for along in (
        scaled @ np.linalg.eigh(scaled.T @ scaled)[1][:, -1],
        np.linalg.norm(scaled, axis=1),
    ):
        cut = along.mean()
        for _ in range(10):
            if 0 < (along > cut).sum() < len(along):
                cut = (along[along > cut].mean() + along[along <= cut].mean()) / 2
        yield along > np.clip(cut, *np.sort(along)[[_FEWEST - 1, -_FEWEST - 1]])


@dataclass(eq=False)
class _Group:
    rows: Floats
    component: Component
    held_out: Floats  # its log density at those draws, times its size
    parent: Component | None
    tried: bool = False


def fit_mixture(coordinates: Coordinates, rows: Floats, most: int = 6) -> Mixture:
    """Split components, the largest first, for as long as held-out draws find that better."""
    held = np.arange(len(rows)) * 40 // len(rows) % 5 == 2

    def grouped(members: Floats, parent: Component | None = None) -> _Group:
        part = fit_component(coordinates, members, parent)
        alone = Mixture(coordinates, [part], np.array([len(members)]))
        return _Group(members, part, alone.log_density(rows[held]), parent)

    def score(groups: list[_Group]) -> float:
        return np.logaddexp.reduce([group.held_out for group in groups]).mean()

    groups = [grouped(rows[~held])]
    while len(groups) < most and (
        untried := [group for group in groups if not group.tried and len(group.rows) >= 2 * _FEWEST]
    ):
        parent = max(untried, key=lambda group: len(group.rows))
        parent.tried, others = True, [group for group in groups if group is not parent]
        for cut in _cuts(coordinates, parent.rows, parent.component):
            halves = _from_groups(coordinates, parent.rows, cut.astype(int), [parent.component] * 2)
            side = halves.terms(parent.rows).argmax(axis=0)
            if _has_shape(parent.rows[side == 0]) and _has_shape(parent.rows[side == 1]):
                trial = others + [grouped(parent.rows[side == k], parent.component) for k in (0, 1)]
                if score(trial) > score(groups) + 0.03:
                    groups = trial
                    break
    sizes = np.array([len(group.rows) for group in groups])
    found = Mixture(coordinates, [group.component for group in groups], sizes)
    nearest = found.terms(rows).argmax(axis=0)
    return _from_groups(coordinates, rows, nearest, [group.parent for group in groups])
