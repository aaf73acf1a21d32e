"""What the trend, the cycles, holidays and covariates each add to a series."""

from __future__ import annotations

from collections.abc import Hashable
from typing import TYPE_CHECKING

import numpy as np

from bayes_msar.errors import InputError, one_of
from bayes_msar.plot import style
from bayes_msar.results.base import Result
from bayes_msar.series.several import Name

if TYPE_CHECKING:
    from matplotlib.axes import Axes

_MOST_CYCLES, _SHOWN_CYCLES = 12, 2  # more than the first would blur, so the second are drawn


def components(
    result: Result,
    ax: Axes | None = None,
    *,
    component: str | None = None,
    recording: int = -1,
    start: Hashable = None,
    end: Hashable = None,
    series: Name | None = None,
) -> Axes | np.ndarray:
    """`Result.components`, a panel each; of several series, the first unless one is named.

    A given `ax` gets one `component`, by default the first. Without `start` or `end`, a cycle
    that repeats very often is drawn over its last two rounds.
    """
    view = style.view_of(result, series)
    table, unit = view.components()
    table = style.window(result, table, recording, start, end).dropna(how="all")
    if table.empty:
        raise InputError(f"The series has no scored step from {start} to {end}.")
    names = list(table) if component is None else [one_of("component", component, list(table))]
    if ax is None:
        import matplotlib.pyplot as plt

        size = (9, 0.6 + 1.7 * len(names))
        panels = plt.subplots(len(names), figsize=size, squeeze=False, layout="constrained")[1][
            :, 0
        ]
    else:
        panels = np.array([ax])
    for name, panel in zip(names, map(style.axes, panels), strict=False):
        values, length = table[name], view.cycle_lengths().get(name, np.inf)
        if start is None and end is None and len(values) > _MOST_CYCLES * length:
            values = values.iloc[-round(_SHOWN_CYCLES * length) - 1 :]
        panel.axhline(0, color=style.GREY, linewidth=0.6)
        panel.plot(style.times(values.index), values.to_numpy(), color=style.BLUE, linewidth=1.1)
        panel.set_ylabel(style.literal(name + f" ({unit})" * bool(unit)))
        style.time_axis(panel, values.index)
    return panels[0] if len(panels) == 1 else panels
