"""Forecasts and their errors."""

from __future__ import annotations

from typing import TYPE_CHECKING

import pandas as pd

from bayes_msar.errors import InputError, one_of
from bayes_msar.plot import style
from bayes_msar.results.backtest import Backtest
from bayes_msar.results.base import Result
from bayes_msar.results.forecast import Forecast
from bayes_msar.results.view import View

if TYPE_CHECKING:
    from matplotlib.axes import Axes


def forecast(
    result: Forecast | Result,
    ax: Axes | None = None,
    *,
    threshold: float | None = None,
    history: int | None = None,
) -> Axes:
    """The fan of a forecast after its `history` last values. A fit is first forecast one cycle."""
    if isinstance(result, Result):
        result = result.forecast(max(result.model.period, 12), seed=0)
    style.expect(result, Forecast, "forecast")
    ax, own = style.axes(ax), View(result).data.recordings[0]
    bands = result.quantile([0.05, 0.25, 0.5, 0.75, 0.95])
    past = pd.Series(own.values, own.index).iloc[-(history or max(2 * len(bands), 30)) :]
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
    ax.set_ylabel(style.value_label(result))
    style.time_axis(ax, bands.index)
    style.legend(ax)
    return ax


def backtest(result: Backtest, ax: Axes | None = None, *, score: str = "rmse") -> Axes:
    """The "rmse" or "mae" by horizon, beside persistence and the seasonal mean."""
    style.expect(result, Backtest, "backtest")
    one_of("score", score, ("rmse", "mae"))
    ax, scores = style.axes(ax, (6.5, 3.6)), result.scores
    lines = (
        ("", "Model", "o-"),
        ("persistence_", "Persistence", "s--"),
        ("seasonal_mean_", "Seasonal mean", "^:"),
    )
    for k, (prefix, label, look) in enumerate(lines):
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


def backtest_errors(
    result: Backtest, ax: Axes | None = None, *, horizon: int | None = None, recording: int = 0
) -> Axes:
    """The errors at one horizon, through time; the shortest by default."""
    style.expect(result, Backtest, "backtest")
    horizon = result.scores.index[0] if horizon is None else horizon
    rows = result.forecasts[result.forecasts["horizon"] == horizon]
    rows = rows[rows["recording"] == recording] if "recording" in rows else rows
    if rows.empty:
        raise InputError(
            f"The backtest has the horizons {list(result.scores.index)}, not {horizon}."
        )
    ax, index = style.axes(ax, (9, 2.6)), pd.Index(rows["time"])
    ax.plot(style.times(index), rows["actual"] - rows["mean"], color=style.BLUE, linewidth=0.6)
    ax.axhline(0, color=style.GREY, linewidth=0.6)
    ax.set_ylabel(f"Error {horizon} ahead,\n{style.literal(result.unit)}")
    style.time_axis(ax, index)
    return ax
