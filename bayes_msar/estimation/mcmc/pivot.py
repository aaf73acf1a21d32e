"""Matching the regimes of draws to each other, on all their traits at once."""

from dataclasses import dataclass
from functools import cache
from itertools import permutations

import numpy as np
from scipy.optimize import linear_sum_assignment

from bayes_msar.numerics.compiled import Floats, Integers


@cache
def _all_orders(regimes: int) -> Integers:
    return np.array(list(permutations(range(regimes))))


def nearest_order(
    features: Floats, mean: Floats, sd: Floats, symmetries: Integers | None
) -> Integers:
    """For each draw of (regimes, features), the allowed order that brings it closest to `mean`,
    or to each of several."""
    regimes, width = mean.shape[-2:]
    weight = sd.reshape(-1, width) ** -2.0
    flat = features.reshape(len(features) * regimes, width)  # one product is faster than a stack
    cost = flat**2 @ weight.T - 2 * flat @ (mean.reshape(-1, width) * weight).T
    cost = cost.reshape(len(features), regimes, -1).swapaxes(1, 2).reshape(-1, regimes, regimes)
    if symmetries is None and regimes <= 5:
        symmetries = _all_orders(regimes)
    if symmetries is not None:
        picks = np.eye(regimes)[symmetries].reshape(len(symmetries), -1)
        order = symmetries[(cost.reshape(-1, regimes**2) @ picks.T).argmin(axis=1)]
    else:
        order = cost.argmin(axis=2)
        for k in np.flatnonzero((np.diff(np.sort(order), axis=1) == 0).any(axis=1)):
            order[k] = linear_sum_assignment(cost[k])[1]
    return order.reshape(len(features), *mean.shape[:-1])


@dataclass(frozen=True, eq=False)
class Pivot:
    """Each regime's typical traits, to which draws are matched."""

    mean: Floats
    sd: Floats
    symmetries: Integers | None

    def order(self, traits: Floats) -> Integers:
        return nearest_order(traits, self.mean, self.sd, self.symmetries)

    def distance(self, other: "Pivot", strict: bool = False) -> float:
        """The largest difference in any trait, once the regimes are matched. Its unit is the
        larger of the two sds, or if `strict` the smaller."""
        order = self.order(other.mean[None])[0]
        unit = (np.minimum if strict else np.maximum)(self.sd, other.sd[order])
        return float((np.abs(self.mean - other.mean[order]) / unit).max())


def find_pivot(traits: Floats, symmetries: Integers | None, start: Pivot | None = None) -> Pivot:
    pooled = traits.std(axis=(0, 1)) + 1e-9
    pivot = start or Pivot(
        traits[len(traits) // 2], np.broadcast_to(pooled, traits.shape[1:]), symmetries
    )
    order = None
    for _ in range(4):
        before, order = order, pivot.order(traits)
        if before is not None and (order == before).all():
            break
        matched = traits[np.arange(len(traits))[:, None], order]  # a quarter of `reorder`'s time
        pivot = Pivot(matched.mean(axis=0), matched.std(axis=0) + 1e-6 * pooled, symmetries)
    return pivot
