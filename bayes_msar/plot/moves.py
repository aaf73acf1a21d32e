"""What changes the regime, and when it changed."""

from __future__ import annotations

from typing import TYPE_CHECKING

import numpy as np

from bayes_msar.errors import InputError, fraction, one_of
from bayes_msar.plot import style
from bayes_msar.results.base import Result
from bayes_msar.results.view import View

if TYPE_CHECKING:
    from matplotlib.axes import Axes


def transitions(
    result: Result, ax: Axes | None = None, *, covariate: str | None = None, level: float = 0.9
) -> Axes:
    """The chance of each move against one driver, the others at their means, with a band."""
    style.expect(result, Result, "bm.sample, bm.fit or bm.condition")
    view, tail = View(result), (1 - fraction("level", level)) / 2
    if not view.drivers or result.model.regimes == 1:
        raise InputError("This picture needs a fit with transition_exog= and several regimes.")
    name = one_of("covariate", covariate or view.drivers[0], view.drivers)
    (x, chances, draws), ax = view.moving_chances(name), style.axes(ax, (7, 3.6))
    lower, upper = np.quantile(draws, [tail, 1 - tail], axis=1)
    for k, (i, j) in enumerate(np.argwhere(view.allowed & ~np.eye(len(view.allowed), dtype=bool))):
        tint = style.colour(k)
        ax.fill_between(x, lower[:, i, j], upper[:, i, j], color=tint, alpha=0.2, linewidth=0)
        ax.plot(
            x,
            chances[:, i, j],
            color=tint,
            label=style.literal(f"From {view.regimes[i]} to {view.regimes[j]}"),
        )
    ax.set(xlabel=style.literal(name), ylabel=f"Chance in one {view.block_name}", ylim=(0, None))
    style.legend(ax)
    return ax


def change_points(result: Result, ax: Axes | None = None, *, recording: int = 0) -> Axes:
    """The chance that each break falls at each block."""
    style.expect(result, Result, "bm.sample, bm.fit or bm.condition")
    table, ax = style.window(result, result.change_points(), recording, None, None), style.axes(ax)
    for number, k in enumerate(table, 1):
        label = style.literal(
            f"Break {'into ' * isinstance(k, str)}{k} ({table[k].sum():.0%} in all)"
        )
        ax.fill_between(
            style.times(table.index),
            table[k],
            step="mid",
            color=style.colour(number),
            alpha=0.8,
            label=label,
        )
    ax.set(ylabel="Chance of a break", ylim=(0, None))
    style.time_axis(ax, table.index)
    if len(table.columns):
        style.legend(ax)
    return ax
