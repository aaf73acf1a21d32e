"""Which moves are allowed, and the renumberings of its regimes that keep them."""

from collections.abc import Sequence
from functools import cache

import numpy as np
from scipy.sparse.csgraph import connected_components

from bayes_msar.errors import InputError, one_of
from bayes_msar.numerics.compiled import Flags, Integers

Moves = str | tuple[tuple[int, ...], ...] | None  # "forward", a pattern, or all of them
GivenMoves = str | Sequence[Sequence[int]] | np.ndarray | None
_MOST_SYMMETRIES = 5040


def check_moves(moves: GivenMoves, regimes: int, free_start: bool = False) -> Moves:
    if moves is None or isinstance(moves, str):
        if moves is not None and one_of("moves", moves, ("forward",)) and free_start:
            raise InputError('moves="forward" starts in regime 0, so its start cannot be free.')
        return moves
    try:
        pattern = np.array(moves, dtype=float)
    except (TypeError, ValueError):
        pattern = np.empty(0)
    if pattern.shape != (regimes, regimes) or not np.isin(pattern, (0, 1)).all():
        raise InputError(
            f'moves must be "forward", or {regimes} rows of {regimes} zeros and ones: a row for '
            "each regime, with a 1 for each regime that may follow it."
        )
    if not (leaves := pattern.any(axis=1)).all():
        raise InputError(f"moves lets nothing follow regime {leaves.argmin()}, not even itself.")
    count, group = connected_components(pattern, connection="weak" if free_start else "strong")
    if count > 1:
        reach = np.linalg.matrix_power(pattern + np.eye(regimes), regimes) > 0
        source, target = np.argwhere(~reach & (group != group[:, None]))[0]
        raise InputError(
            f"Under these moves, regime {target} is unreachable from regime {source}. Allow a "
            'move that leads there, or use moves="forward" for change points.'
        )
    settled = None if pattern.all() else tuple(map(tuple, pattern.astype(int).tolist()))
    symmetries(settled, regimes)
    return settled


def allowed_moves(moves: Moves, regimes: int) -> Flags:
    if moves == "forward":
        return np.eye(regimes, dtype=bool) | np.eye(regimes, k=1, dtype=bool)
    return np.ones((regimes, regimes), dtype=bool) if moves is None else np.array(moves, dtype=bool)


@cache
def symmetries(moves: Moves, regimes: int) -> Integers | None:
    """A row for each order of the regimes that keeps the pattern; None if every order does."""
    if moves is None:
        return None
    allowed = allowed_moves(moves, regimes)
    orders: list[list[int]] = [[]]
    for size in range(1, regimes + 1):
        longer = ([*order, k] for order in orders for k in range(regimes) if k not in order)
        orders = [
            order
            for order in longer
            if (allowed[np.ix_(order, order)] == allowed[:size, :size]).all()
        ]
        if len(orders) > _MOST_SYMMETRIES:
            raise InputError(
                f"moves can be renumbered in over {_MOST_SYMMETRIES} ways, which is the limit. Use "
                "fewer regimes, or allow every move."
            )
    return np.array(orders)
