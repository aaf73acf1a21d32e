"""Forecasts and their errors."""

from __future__ import annotations

from typing import TYPE_CHECKING

import numpy as np
import pandas as pd
from scipy.special import betaincinv

from bayes_msar.errors import InputError, one_of
from bayes_msar.plot import style
from bayes_msar.results.backtest import Backtest
from bayes_msar.results.base import Result
from bayes_msar.results.forecast import Forecast
from bayes_msar.results.view import View
from bayes_msar.series.several import Name, PerSeries

if TYPE_CHECKING:
    from matplotlib.axes import Axes

_CHANCES = (0, 0.02, 0.1, 0.25, 0.5, 0.75, 1)  # the edges of the groups of a reliability plot


@style.each_series
def forecast(
    result: Forecast | Result,
    ax: Axes | None = None,
    *,
    threshold: PerSeries[float | None] = None,
    history: int | None = None,
    series: Name | None = None,
) -> Axes:
    """The fan of a forecast after its `history` last values. A fit is first forecast one cycle."""
    if isinstance(result, Result):
        result = result.forecast(max(result.model.period, 12), seed=0)
    style.expect(result, Forecast, "forecast")
    view, result = View(result, series), result if series is None else result[series]
    ax, recording, threshold = style.axes(ax), view.data.recordings[0], view.threshold(threshold)
    bands = result.quantile([0.05, 0.25, 0.5, 0.75, 0.95])
    past = pd.Series(recording.values, recording.index).iloc[
        -(history or max(2 * len(bands), 30)) :
    ]
    x = style.times(bands.index)
    ax.plot(style.times(past.index), past, color=style.INK, linewidth=1, label="Observed")
    ax.plot(x, bands[0.5], color=style.BLUE, marker="." if len(x) < 10 else None, label="Median")
    for low, high, alpha in ((0.25, 0.75, 0.35), (0.05, 0.95, 0.18)):
        ax.fill_between(
            x,
            bands[low],
            bands[high],
            color=style.BLUE,
            alpha=alpha,
            linewidth=0,
            label=f"{high - low:.0%} interval",
        )
    if threshold is not None:
        ax.axhline(
            threshold,
            color=style.RED,
            linestyle="--",
            linewidth=1,
            label=f"Threshold {threshold:g}",
        )
    ax.set_ylabel(style.value_label(view))
    style.time_axis(ax, bands.index)
    style.legend(ax)
    return ax


def _one(result: Backtest, series: Name | None) -> Backtest:
    style.expect(result, Backtest, "backtest")
    return result if series is None else result[series]


@style.each_series
def backtest(
    result: Backtest, ax: Axes | None = None, *, score: str = "rmse", series: Name | None = None
) -> Axes:
    """The "rmse" or "mae" by horizon, beside persistence and the seasonal mean; or the "crps",
    beside climatology's."""
    result = _one(result, series)
    one_of("score", score, ("rmse", "mae", "crps"))
    ax, scores = style.axes(ax, (6.5, 3.6)), result.scores
    lines = (
        ("", "Model", "o-"),
        ("persistence_", "Persistence", "s--"),
        ("seasonal_mean_", "Seasonal mean", "^:"),
        ("climatology_", "Climatology", "^:"),
    )
    for k, (prefix, label, look) in enumerate(line for line in lines if line[0] + score in scores):
        ax.plot(
            scores.index,
            scores[prefix + score],
            look,
            color=style.colour(k),
            markersize=4,
            label=label,
        )
    ax.set(
        xlabel="Steps ahead",
        ylabel=f"{score.upper()}, {style.literal(result.unit)}",
        ylim=(0, None),
    )
    ax.locator_params(axis="x", integer=True)
    style.legend(ax)
    return ax


def _at_horizon(result: Backtest, horizon: int, recording: int | None = None) -> pd.DataFrame:
    rows = result.forecasts[result.forecasts["horizon"] == horizon]
    if "recording" in rows and recording is not None:
        rows = rows[rows["recording"] == recording]
    if rows.empty:
        raise InputError(
            f"The backtest has the horizons {list(result.scores.index)}, not {horizon}."
        )
    return rows


@style.each_series
def backtest_errors(
    result: Backtest,
    ax: Axes | None = None,
    *,
    horizon: int | None = None,
    recording: int = 0,
    series: Name | None = None,
) -> Axes:
    """The errors at one horizon, through time; the shortest by default."""
    result = _one(result, series)
    horizon = result.scores.index[0] if horizon is None else horizon
    rows = _at_horizon(result, horizon, recording)
    ax, index = style.axes(ax, (9, 2.6)), pd.Index(rows["time"])
    ax.plot(style.times(index), rows["actual"] - rows["mean"], color=style.BLUE, linewidth=0.6)
    ax.axhline(0, color=style.GREY, linewidth=0.6)
    ax.set_ylabel(f"Error {horizon} ahead,\n{style.literal(result.unit)}")
    style.time_axis(ax, index)
    return ax


@style.each_series
def reliability(
    result: Backtest,
    ax: Axes | None = None,
    *,
    horizon: int | None = None,
    series: Name | None = None,
) -> Axes:
    """How often the threshold was passed, against the chance that was given.

    It shows the next day's value if the backtest has a window or a standard, and else one horizon,
    the longest by default. The lines are 90% Jeffreys intervals that take the cases as independent.
    """
    result = _one(result, series)
    by_standard = result.standard and horizon is None
    if result.threshold is None and not by_standard:
        raise InputError("A reliability plot needs a backtest with threshold= or standard=.")
    rows = result.peaks
    if rows is None or horizon is not None:
        rows = _at_horizon(result, result.scores.index[-1] if horizon is None else horizon)
    rows, ax = rows.dropna(subset="actual"), style.axes(ax, (4.6, 4.2))
    groups = rows.groupby(np.digitize(rows["exceedance"], _CHANCES[1:-1]))
    chance, hits, count = groups["exceedance"].mean(), groups["exceeded"].sum(), groups.size()
    low, high = (betaincinv(hits + 0.5, count - hits + 0.5, q) for q in (0.05, 0.95))
    x, ends = np.arange(len(count)), 100 * np.array(_CHANCES)
    ax.bar(x - 0.2, chance, 0.4, color=style.GREY, label="Chance given")
    ax.bar(x + 0.2, hits / count, 0.4, color=style.BLUE, label="Happened")
    ax.vlines(
        x + 0.2, low * (hits > 0), high.where(hits < count, 1), color=style.INK, linewidth=0.8
    )
    ax.set_xticks(
        x,
        [f"{ends[k]:g}-{ends[k + 1]:g}%\n{hits[k]} of {count[k]}" for k in count.index],
        fontsize="small",
    )
    limit = "the limit" if by_standard else f"{result.threshold:g}"
    ax.set(xlabel=f"Forecast chance of passing {limit}", ylabel="Share of cases")
    ax.yaxis.set_major_formatter("{x:.0%}")
    style.legend(ax)
    return ax
