"""How the spread of a series moves."""

from __future__ import annotations

from collections.abc import Hashable
from typing import TYPE_CHECKING

from bayes_msar.plot import style
from bayes_msar.results.base import Result
from bayes_msar.series.several import Name

if TYPE_CHECKING:
    from matplotlib.axes import Axes


@style.each_series
def volatility(
    result: Result,
    ax: Axes | None = None,
    *,
    recording: int = -1,
    start: Hashable = None,
    end: Hashable = None,
    series: Name | None = None,
) -> Axes:
    """The sd of each step given its past, over the sizes of the residuals."""
    view, ax = style.view_of(result, series), style.axes(ax)
    times = style.times(style.scored(view, recording, start, end).index)
    sd, residuals = (
        style.window(result, view.for_series(part), recording, start, end)
        for part in (result.volatility(), result.residuals(scale="model"))
    )
    ax.plot(
        times, residuals.abs(), ".", color=style.GREY, markersize=2, label="Size of the residual"
    )
    ax.plot(times, sd, color=style.BLUE, linewidth=1, label="Sd given the past")
    ax.set(ylabel=style.value_label(view, on_model_scale=True), ylim=(0, None))
    style.time_axis(ax, sd.index)
    style.legend(ax, markerscale=3)
    return ax
