"""Which constraint tells the regimes apart (section 4.1 of the ozone paper)."""

from typing import Any

import numpy as np
import pandas as pd

from bayes_msar.compiled import Floats, Integers
from bayes_msar.mcmc.mixture import find_pivot
from bayes_msar.model.labels import ordering_key, usable_constraints
from bayes_msar.model.prepare import Prepared

DISTINCT = 3.0  # in robust sds. Sorting two identical regimes alone gives about 1.4.


def _gaps(key: Floats) -> Floats:
    """The distance between each regime and the next, once every draw is sorted."""
    low, median, high = np.quantile(np.sort(key), [0.1, 0.5, 0.9], axis=0)
    reach = np.hypot((high - median)[:-1], (median - low)[1:]) / (1.2816 * np.sqrt(2))
    return np.diff(median) / np.maximum(reach, 1e-300)


def constraint_table(prepared: Prepared, points: Any) -> pd.DataFrame:
    """A row a constraint, best first. It does not depend on the labels of the draws."""
    rows = {}
    for name in usable_constraints(prepared):
        gaps = _gaps(ordering_key(prepared, points, name))
        rows[name] = {"separation": gaps.min(initial=np.inf), "groups": 1 + (gaps > DISTINCT).sum()}
    table = pd.DataFrame.from_dict(rows, orient="index").rename_axis("constraint")
    return table.sort_values(["groups", "separation"], ascending=False, kind="stable")


def cluster_order(points: Any) -> Integers:
    """Match every draw to the regimes' typical values, on all their parameters at once."""
    staying = np.diagonal(points.transition, axis1=1, axis2=2)[..., None]
    parts = [np.log(points.precision)[..., None], points.coefficients, points.seasonal, staying]
    traits = np.concatenate(parts, axis=2)
    traits = traits[..., np.ptp(traits, axis=1).max(axis=0) > 0]
    if not traits.size:
        return np.zeros((len(traits), 1), dtype=np.int64)
    traits = (traits - traits.mean(axis=(0, 1))) / traits.std(axis=(0, 1))
    pivot = find_pivot(traits)
    return pivot.order(traits)[:, np.argsort(pivot.mean[:, 0])]
