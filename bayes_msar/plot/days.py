"""Regimes by the day: what a typical one is like, and when each held."""

from __future__ import annotations

import calendar as names
from typing import TYPE_CHECKING

import numpy as np
import pandas as pd

from bayes_msar.errors import InputError, one_of
from bayes_msar.plot import style
from bayes_msar.results.base import Result
from bayes_msar.results.view import View
from bayes_msar.series.several import Name

if TYPE_CHECKING:
    from matplotlib.axes import Axes

_LEAST_WEIGHT = 2.0  # values behind a point of a typical day


def _chances(view: View, recording: int) -> pd.DataFrame:
    """A row a step, on the wall clock."""
    table = style.window(
        view.result, view.by_step(view.result.regime_probabilities()), recording, None, None
    )
    if view.clock.unit == "position":
        raise InputError("This picture needs a series with times as its index.")
    return table.set_axis(pd.DatetimeIndex(style.times(table.index)))


def _quartiles(values: np.ndarray, weights: np.ndarray) -> list[float]:
    if weights.sum() < _LEAST_WEIGHT:
        return [np.nan] * 3
    order = values.argsort()
    shares = (weights[order].cumsum() - weights[order] / 2) / weights.sum()
    return [np.average(values, weights=weights), *np.interp([0.25, 0.75], shares, values[order])]


@style.each_series
def typical_day(result: Result, ax: Axes | None = None, *, series: Name | None = None) -> Axes:
    """Each regime's mean at each step of the cycle, in your units, and the middle half of its
    values. The cycle is the model's period, or else the day."""
    view = style.view_of(result, series)
    season, period = view.seasons()
    if period == 1:
        raise InputError("This picture needs a model with a period, or steps shorter than a day.")
    values, ax = view.scored().to_numpy(), style.axes(ax, (7, 3.4))
    chances = view.by_step(result.regime_probabilities()).to_numpy()
    each = [(season == k) & ~np.isnan(values) for k in range(period)]
    for regime, weights in enumerate(chances.T):
        mean, lower, upper = np.array([_quartiles(values[at], weights[at]) for at in each]).T
        ax.fill_between(
            range(period), lower, upper, color=style.colour(regime), alpha=0.18, linewidth=0
        )
        ax.plot(
            mean, color=style.colour(regime), linewidth=2, label=style.regime_label(view, regime)
        )
    ax.set_ylabel(style.value_label(view))
    style.season_axis(ax, view, period)
    style.legend(ax)
    return ax


def calendar(
    result: Result, ax: Axes | None = None, *, recording: int = 0, marked: pd.Index | None = None
) -> Axes:
    """A square a day, in the colour of its commonest regime, and paler where that holds less of it.

    The days in `marked`, such as those above a limit, get a dot.
    """
    from matplotlib.colors import to_rgb

    view = style.view_of(result, None).each()[0]
    days = _chances(view, recording).resample("D").mean().dropna()
    monday = days.index[0] - pd.Timedelta(days=days.index[0].weekday())

    def place(dates: pd.Index) -> tuple[np.ndarray, np.ndarray]:
        return np.divmod(np.asarray((dates - monday).days), 7)

    (week, weekday), regimes = place(days.index), days.shape[1]
    tints = np.array([to_rgb(style.colour(k)) for k in days.to_numpy().argmax(axis=1)])
    sure = np.interp(days.max(axis=1), [1 / regimes - 1e-9, 1], [0.2, 1])[:, None]
    image, ax = np.ones((7, week[-1] + 1, 3)), style.axes(ax, (9, 2.9))
    image[weekday, week] = 1 - sure * (1 - tints)
    ax.pcolormesh(
        np.arange(week[-1] + 2) - 0.5,
        np.arange(8) - 0.5,
        image,
        edgecolor="white",
        linewidth=min(1.5, 40 / (week[-1] + 1)),
    )
    for k in range(regimes):
        ax.plot([], [], "s", color=style.colour(k), label=style.regime_label(view, k))
    if marked is not None and len(dots := days.index.intersection(marked)):
        ax.plot(*place(dots), "o", color=style.INK, markersize=4, label="Above the limit")
    firsts = pd.date_range(days.index[0], days.index[-1], freq="MS")
    firsts = firsts[:: 1 + len(firsts) // 9] if len(firsts) else days.index[:1]
    ax.set_xticks(
        place(firsts)[0], firsts.strftime("%b" if days.index.year.nunique() == 1 else "%b\n%Y")
    )
    ax.set_yticks(range(7), list(names.day_abbr))
    ax.set_ylim(6.5, -0.5)
    ax.tick_params(length=0)
    ax.spines[:].set_visible(False)
    style.legend(ax)
    return ax


def regime_shares(
    result: Result, ax: Axes | None = None, *, by: str = "day", recording: int = 0
) -> Axes:
    """Each regime's share of each "hour" of the day, or of each "day", "week" or "month". It shows
    regimes that change too fast to be seen step by step."""
    view, spans = style.view_of(result, None).each()[0], {"day": "D", "week": "W", "month": "MS"}
    chances, hourly = _chances(view, recording), one_of("by", by, ("hour", *spans)) == "hour"
    table = (chances.groupby(chances.index.hour) if hourly else chances.resample(spans[by])).mean()
    ax, numbers = style.axes(ax, (9, 2.4)), range(table.shape[1])
    labels = [style.regime_label(view, k) for k in numbers]
    ax.stackplot(
        table.index,
        table.to_numpy().T,
        colors=list(map(style.colour, numbers)),
        labels=labels,
        step="mid",
        linewidth=0,
    )
    ax.set(ylim=(0, 1), ylabel=f"Share of each {by}")
    ax.yaxis.set_major_formatter("{x:.0%}")
    if hourly:
        ax.set(xlabel="Hour of day", xlim=(0, 23), xticks=range(0, 24, 3))
    else:
        style.time_axis(ax, table.index)
    style.legend(ax)
    return ax
