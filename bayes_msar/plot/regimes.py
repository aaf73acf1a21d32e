"""The series, its regimes, its seasonal profiles and its gaps.

`start` and `end` choose a stretch of time, and `recording` one of several recordings.
"""

from __future__ import annotations

from collections.abc import Hashable
from typing import TYPE_CHECKING

import numpy as np
from scipy.special import ndtri

from bayes_msar.errors import InputError, fraction
from bayes_msar.numerics.runs import runs
from bayes_msar.plot import style
from bayes_msar.results.base import Result
from bayes_msar.results.estimate import Estimate
from bayes_msar.results.view import View
from bayes_msar.series.several import Name, PerSeries

if TYPE_CHECKING:
    from matplotlib.axes import Axes


@style.each_series
def series(
    result: Result,
    ax: Axes | None = None,
    *,
    start: Hashable = None,
    end: Hashable = None,
    recording: int = 0,
    threshold: PerSeries[float | None] = None,
    series: Name | None = None,
    coloured: bool = True,
) -> Axes:
    """The series, `coloured` by each block's likeliest regime."""
    view = style.view_of(result, series)
    values, ax = style.scored(view, recording, start, end), style.axes(ax)
    path = style.window(result, view.by_step(result.decode("marginal")), recording, start, end)
    x, dense = style.times(values.index), len(values) > 400
    ax.plot(x, values, color="#cccccc" if coloured else style.INK, linewidth=0.6)
    for regime in range(result.model.regimes * coloured):
        ax.plot(
            x,
            values.where(path == view.regimes[regime]),
            color=style.colour(regime),
            label=style.regime_label(view, regime),
            linewidth=0.9,
            marker=".",
            markersize=1.2 if dense else 5,
        )
    if (threshold := view.threshold(threshold)) is not None:
        ax.axhline(
            threshold,
            color=style.INK,
            linestyle="--",
            linewidth=1,
            label=f"Threshold {threshold:g}",
        )
    ax.set_ylabel(style.value_label(view))
    style.time_axis(ax, values.index)
    style.legend(ax)
    return ax


def regime_probabilities(
    result: Result,
    ax: Axes | None = None,
    *,
    kind: str = "smoothed",
    start: Hashable = None,
    end: Hashable = None,
    recording: int = 0,
) -> Axes:
    """The regimes' probabilities, stacked."""
    view = style.view_of(result, None).each()[0]
    index, ax = style.scored(view, recording, start, end).index, style.axes(ax, (9, 2.4))
    table = style.window(
        result, View(result).by_step(result.regime_probabilities(kind)), recording, start, end
    )
    numbers = range(result.model.regimes)
    colours, labels = (
        list(map(style.colour, numbers)),
        [style.regime_label(view, k) for k in numbers],
    )
    ax.stackplot(
        style.times(index),
        table.to_numpy().T,
        colors=colours,
        labels=labels,
        step="post",
        linewidth=0,
    )
    ax.set(ylim=(0, 1), ylabel=f"{kind.capitalize()} probability")
    style.time_axis(ax, index)
    style.legend(ax)
    return ax


@style.each_series
def seasonal(
    result: Result, ax: Axes | None = None, *, level: float = 0.9, series: Name | None = None
) -> Axes:
    """Each regime's seasonal effects, with a posterior or asymptotic band.

    With harmonics, the memory terms and covariates are held at their means.
    """
    view = style.view_of(result, series)
    if result.model.period == 1:
        raise InputError("This model has no seasonal profile: its period is 1.")
    ax = style.axes(ax, (7, 3.4))
    tail = (1 - fraction("level", level)) / 2
    draws = view.profiles()
    mean, (lower, upper) = draws.mean(axis=0), np.quantile(draws, [tail, 1 - tail], axis=0)
    if isinstance(result, Estimate) and len(draws) == 1:
        reach = ndtri(1 - tail) * view.along_series(result.standard_errors.seasonal)
        lower, upper = mean - reach, mean + reach
    shared = view.parameters["seasonal"].shared
    for k in range(1 if shared else len(mean)):
        ax.fill_between(
            range(mean.shape[1]), lower[k], upper[k], color=style.colour(k), alpha=0.2, linewidth=0
        )
        ax.plot(
            mean[k],
            color=style.colour(k),
            label="All regimes" if shared else style.regime_label(view, k),
        )
    ax.axhline(0, color=style.GREY, linewidth=0.6)
    ax.set_ylabel(f"Effect on {style.value_label(view, on_model_scale=True)}")
    style.season_axis(ax, view, result.model.period)
    style.legend(ax)
    return ax


@style.each_series
def gaps(
    result: Result,
    ax: Axes | None = None,
    *,
    level: float = 0.9,
    start: Hashable = None,
    end: Hashable = None,
    recording: int = 0,
    series: Name | None = None,
) -> Axes:
    """Imputed values with their intervals; by default around the longest gap."""
    view = style.view_of(result, series)
    values, ax = style.scored(view, recording, start, end), style.axes(ax)
    if start is None and end is None and values.hasnans:
        spans = runs(values.isna().to_numpy())
        low, high = spans[np.diff(spans).argmax()]
        margin = max(3 * result.model.period, 30, (high - low) // 3)
        values = values.iloc[max(low - margin, 0) : high + margin]
    table = style.window(
        result, view.for_series(result.impute(level)), recording, None, None
    ).reindex(values.index)
    x = style.times(values.index)
    # Each band reaches its observed neighbours, so that a gap of one step shows.
    lower, upper = (table[name].fillna(values) for name in ("lower", "upper"))
    ax.fill_between(
        x, lower, upper, color=style.BLUE, alpha=0.25, linewidth=0, label=f"{level:.0%} interval"
    )
    ax.plot(x, values, color=style.INK, linewidth=0.9, label="Observed")
    ax.plot(
        x,
        table["median"],
        color=style.BLUE,
        linewidth=0.9,
        marker=".",
        markersize=2.5,
        label="Imputed median",
    )
    ax.set_ylabel(style.value_label(view))
    style.time_axis(ax, values.index)
    style.legend(ax)
    return ax


@style.each_series
def fitted(
    result: Result,
    ax: Axes | None = None,
    *,
    start: Hashable = None,
    end: Hashable = None,
    recording: int = 0,
    series: Name | None = None,
) -> Axes:
    """Actual and fitted values; by default over the last five cycles or 200 steps."""
    view = style.view_of(result, series)
    values, ax = style.scored(view, recording, start, end), style.axes(ax)
    if start is None and end is None:
        values = values.iloc[
            -max(5 * result.model.period, 120 if result.model.period > 12 else 200) :
        ]
    x = style.times(values.index)
    means = style.window(result, view.for_series(result.fitted()), recording, None, None).reindex(
        values.index
    )
    ax.plot(x, values, ".", color=style.INK, markersize=4, label="Actual")
    ax.plot(x, means, color=style.BLUE, linewidth=1.2, label="Fitted")
    ax.set_ylabel(style.value_label(view))
    style.time_axis(ax, values.index)
    style.legend(ax)
    return ax
