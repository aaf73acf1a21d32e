"""Matching the regimes of draws to each other, on all their traits at once."""

from dataclasses import dataclass
from functools import cache
from itertools import permutations

import numpy as np
from scipy.optimize import linear_sum_assignment

from bayes_msar.compiled import Floats, Integers
from bayes_msar.parts.blocks import reorder


@cache
def _all_orders(regimes: int) -> Integers:
    return np.array(list(permutations(range(regimes))))


def nearest_order(
    features: Floats, mean: Floats, sd: Floats, symmetries: Integers | None
) -> Integers:
    """For each draw of (regimes, features), the allowed order that brings it closest to `mean`."""
    weight = sd**-2.0
    cost = (features**2 @ weight.T - 2 * features @ (mean * weight).T).swapaxes(1, 2)
    if symmetries is None and len(mean) <= 4:
        symmetries = _all_orders(len(mean))
    if symmetries is not None and len(symmetries) <= 24:
        return symmetries[cost[:, np.arange(len(mean)), symmetries].sum(axis=2).argmin(axis=1)]
    if symmetries is not None:
        totals = [cost[:, np.arange(len(own)), own].sum(axis=1) for own in symmetries]
        return symmetries[np.argmin(totals, axis=0)]
    order = cost.argmin(axis=2)
    for k in np.flatnonzero((np.diff(np.sort(order), axis=1) == 0).any(axis=1)):
        order[k] = linear_sum_assignment(cost[k])[1]
    return order


@dataclass(frozen=True, eq=False)
class Pivot:
    """Each regime's typical traits, to which draws are matched."""

    mean: Floats
    sd: Floats
    symmetries: Integers | None

    def order(self, traits: Floats) -> Integers:
        return nearest_order(traits, self.mean, self.sd, self.symmetries)

    def distance(self, other: "Pivot") -> float:
        """The largest difference in any trait, in sds, once the regimes are matched."""
        order = self.order(other.mean[None])[0]
        return float(
            (np.abs(self.mean - other.mean[order]) / np.maximum(self.sd, other.sd[order])).max()
        )


def find_pivot(traits: Floats, symmetries: Integers | None) -> Pivot:
    pooled = traits.std(axis=(0, 1)) + 1e-9
    pivot = Pivot(traits[len(traits) // 2], np.broadcast_to(pooled, traits.shape[1:]), symmetries)
    for _ in range(4):
        matched = reorder(traits, pivot.order(traits))
        pivot = Pivot(matched.mean(axis=0), matched.std(axis=0) + 1e-6 * pooled, symmetries)
    return pivot
