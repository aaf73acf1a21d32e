"""Which constraint tells the regimes apart (section 4.1 of the ozone paper)."""

from collections.abc import Iterable, Sequence

import numpy as np
import pandas as pd

from bayes_msar.errors import InputError, random_stream
from bayes_msar.estimation.mcmc.pivot import find_pivot, nearest_order
from bayes_msar.model.labels import (
    BY_PRIOR,
    OTHER_LABELS,
    check_constraint,
    ordering_key,
    plain_constraint,
)
from bayes_msar.model.parts.declarations import Parameter, Values, permute, sorting_order, traits
from bayes_msar.model.parts.stated import free_orders
from bayes_msar.model.parts.transitions import AnyPrior
from bayes_msar.model.prepare import Prepared
from bayes_msar.numerics.compiled import Floats, Integers

DISTINCT = 3.0  # in robust sds. Sorting two identical regimes alone gives about 1.4.


def _gaps(key: Floats) -> Floats:
    """The distance between each regime and the next, once every draw is sorted."""
    low, median, high = np.quantile(np.sort(key), [0.1, 0.5, 0.9], axis=0)
    reach = np.hypot((high - median)[:-1], (median - low)[1:]) / (1.2816 * np.sqrt(2))
    return np.diff(median) / np.maximum(reach, 1e-300)


def constraint_table(prepared: Prepared, stack: Values) -> pd.DataFrame:
    """A row a constraint, best first. It does not depend on the labels of the draws."""
    rows = {}
    for name in prepared.emission.constraints:
        gaps = _gaps(ordering_key(prepared, stack, name))
        rows[name] = {"separation": gaps.min(initial=np.inf), "groups": 1 + (gaps > DISTINCT).sum()}
    table = pd.DataFrame.from_dict(rows, orient="index").rename_axis("constraint")
    return table.sort_values(["groups", "separation"], ascending=False, kind="stable")


def cluster_order(
    parameters: Iterable[Parameter], stack: Values, symmetries: Integers | None
) -> Integers:
    """Match every draw to the regimes' typical values, on all their parameters at once."""
    table = traits(parameters, stack)
    table[..., 0] *= -1  # the noisiest regime comes first
    table = table[..., np.ptp(table, axis=1).max(axis=0) > 0]
    if not table.size:
        return np.zeros((len(table), 1), dtype=np.int64)
    table = (table - table.mean(axis=(0, 1))) / table.std(axis=(0, 1))
    pivot = find_pivot(table, symmetries)
    return pivot.order(table)[:, sorting_order(pivot.mean[:, 0], symmetries)]


def matching_order(
    parameters: Sequence[Parameter], draws: Values, single: Values, symmetries: Integers | None
) -> Integers:
    """The order that brings the regimes of a `single` draw closest to those of the `draws`."""
    drawn = traits(parameters, draws)
    middle, spread = drawn.mean(axis=(0, 1)), drawn.std(axis=0) + 1e-100
    return nearest_order(
        traits(parameters, single) - middle, drawn.mean(axis=0) - middle, spread, symmetries
    )[0]


def relabelled(
    prepared: Prepared,
    parameters: Sequence[Parameter],
    draws: Values,
    by: str,
    seed: int | None = 0,
    prior: AnyPrior | None = None,
) -> tuple[Values, str]:
    """The draws with their regimes renumbered, as far as a `prior` leaves that open; and what
    "auto" came to."""
    allowed = free_orders(prepared.transitions, prior) if prior else prepared.transitions.symmetries
    if prior and prior.regimes and allowed is not None and len(allowed) == 1:
        if by not in ("auto", BY_PRIOR):
            raise InputError(
                f"The prior says which regime is which, so they cannot be in {by!r} order."
            )
        return draws, BY_PRIOR
    if check_constraint(prepared, by, OTHER_LABELS) == "auto":
        # Names must not trade places from one fit to the next.
        fixed = {"level"} & set(prepared.emission.constraints) if prior and prior.regimes else ()
        by = plain_constraint(prepared) or [*fixed, constraint_table(prepared, draws).index[0]][0]
    if by == "random":
        order = sorting_order(random_stream(seed).random(draws["initial"].shape), allowed)
    elif by == "cluster":
        order = cluster_order(parameters, draws, allowed)
    else:
        order = sorting_order(ordering_key(prepared, draws, by), allowed)
    return prepared.transitions.complete(permute(parameters, draws, order)), by
