"""A Gaussian mixture that imitates the posterior, whatever the labels of its draws.

Each component renumbers a draw's regimes to match its own, and gives up any draw of its own
that it would have renumbered. That makes it a density on parameters without labels, so there
is no sum over the m! labellings.
"""

from dataclasses import dataclass
from functools import cached_property

import numpy as np
from scipy.linalg import solve_triangular

from bayes_msar.compiled import Flags, Floats, Integers
from bayes_msar.compiled.linalg import HALF_LOG_TWO_PI
from bayes_msar.mcmc.coordinates import Coordinates
from bayes_msar.mcmc.pivot import Pivot, find_pivot


@dataclass(frozen=True, eq=False)
class Component:
    pivot: Pivot
    mean: Floats
    root: Floats  # of the covariance
    inverse: Floats  # of the root

    def log_density(self, vectors: Floats) -> Floats:
        distance = (((vectors - self.mean) @ self.inverse.T) ** 2).sum(axis=1)
        return self._peak - 0.5 * distance

    @cached_property
    def _peak(self) -> float:
        return -np.log(np.diag(self.root)).sum() - len(self.mean) * HALF_LOG_TWO_PI


def _gaussian(pivot: Pivot, vectors: Floats, taper: Floats) -> Component:
    centred = vectors - vectors.mean(axis=0)
    covariance = centred.T @ centred / len(vectors) * taper
    root = np.linalg.cholesky(covariance + np.diag(1e-8 * np.diag(covariance) + 1e-30))
    inverse = solve_triangular(root, np.eye(len(root)), lower=True)
    return Component(pivot, vectors.mean(axis=0), root, inverse)


def fit_component(coordinates: Coordinates, rows: Floats) -> Component:
    """Correlations are shrunk, most of all between regimes, as far as held-out draws prefer."""
    table = coordinates.table(rows)
    traits = coordinates.traits(table)
    pivot = find_pivot(traits, coordinates.target.chain.symmetries)
    vectors = coordinates.flatten(table, pivot.order(traits))
    owner = coordinates.owner
    tapers = [
        np.where(owner[:, None] == owner, within, within * between)
        + (1 - within) * np.eye(len(owner))
        for within, between in ((1, 1), (1, 0.6), (0.97, 0.3), (0.9, 0.1), (0.6, 0.0), (0.0, 0.0))
    ]
    held = np.arange(len(rows)) * 8 // len(rows) % 4 == 0

    def score(taper: Floats) -> float:
        return _gaussian(pivot, vectors[~held], taper).log_density(vectors[held]).mean()

    return _gaussian(pivot, vectors, max(tapers, key=score))


@dataclass(frozen=True, eq=False)
class Mixture:
    coordinates: Coordinates
    components: list[Component]
    weights: Floats

    def terms(self, rows: Floats) -> Floats:
        """(components, draws): each component's log density times its weight."""
        table = self.coordinates.table(rows)
        traits = self.coordinates.traits(table)
        densities = []
        for part in self.components:
            vectors = self.coordinates.flatten(table, part.pivot.order(traits))
            densities.append(part.log_density(vectors) + self.coordinates.log_turn(table, vectors))
        return np.log(self.weights)[:, None] + densities

    def log_density(self, rows: Floats) -> Floats:
        return np.logaddexp.reduce(self.terms(rows), axis=0)

    def draw(self, count: int, rng: np.random.Generator) -> tuple[Floats, Flags]:
        """Parameter rows, and which count. The others have a posterior density of zero."""
        source = rng.choice(len(self.weights), count, p=self.weights)
        vectors = rng.standard_normal((count, len(self.coordinates.owner)))
        for k, part in enumerate(self.components):
            vectors[source == k] = part.mean + vectors[source == k] @ part.root.T
        rows, valid = self.coordinates.to_rows(vectors)
        traits = self.coordinates.traits(self.coordinates.table(rows))
        for k, part in enumerate(self.components):
            order = part.pivot.order(traits[source == k])
            valid[source == k] &= (order == np.arange(order.shape[1])).all(axis=1)
        return rows, valid


def _from_groups(coordinates: Coordinates, rows: Floats, group: Integers, least: int) -> Mixture:
    names, counts = np.unique(group, return_counts=True)
    large = counts >= min(least, counts.max())
    components = [fit_component(coordinates, rows[group == name]) for name in names[large]]
    return Mixture(coordinates, components, counts[large] / counts[large].sum())


def _split_group(coordinates: Coordinates, rows: Floats, part: Component) -> Flags:
    """Cut a group of draws across the direction in which they vary most together."""
    table = coordinates.table(rows)
    vectors = coordinates.flatten(table, part.pivot.order(coordinates.traits(table)))
    scaled = (vectors - vectors.mean(axis=0)) / (vectors.std(axis=0) + 1e-12)
    along = scaled @ np.linalg.eigh(scaled.T @ scaled)[1][:, -1]
    cut = 0.0
    for _ in range(10):
        if not 0 < (along > cut).sum() < len(along):
            break
        cut = (along[along > cut].mean() + along[along <= cut].mean()) / 2
    return along > cut


def fit_mixture(coordinates: Coordinates, rows: Floats, most: int = 6) -> Mixture:
    """Split components one by one, for as long as held-out draws find that better."""
    held = np.arange(len(rows)) * 20 // len(rows) % 5 == 2
    train, least = rows[~held], 60
    best = _from_groups(coordinates, train, np.zeros(len(train), dtype=np.int64), least)
    score, failures = best.log_density(rows[held]).mean(), 0
    while failures < len(best.weights) < most:
        group = best.terms(train).argmax(axis=0)
        k = np.argsort(-best.weights)[failures]
        members = np.flatnonzero(group == k)
        failures += 1
        if len(members) < 2 * least:
            continue
        group[members[_split_group(coordinates, train[members], best.components[k])]] = -1
        trial = _from_groups(coordinates, train, group, least)
        trial = _from_groups(coordinates, train, trial.terms(train).argmax(axis=0), least)
        if (trial_score := trial.log_density(rows[held]).mean()) > score + 0.05:
            best, score, failures = trial, trial_score, 0
    return _from_groups(coordinates, rows, best.terms(rows).argmax(axis=0), least)
