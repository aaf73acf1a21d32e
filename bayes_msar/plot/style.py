"""What the pictures share: axes, colours, dates and labels."""

from __future__ import annotations

import calendar
import re
from collections.abc import Callable, Hashable
from functools import wraps
from typing import TYPE_CHECKING, Any, TypeVar, cast

import numpy as np
import pandas as pd

from bayes_msar.errors import InputError, whole_number
from bayes_msar.results.base import Result
from bayes_msar.results.view import View, series_of
from bayes_msar.series.several import Name
from bayes_msar.series.times.clock import stamps_of

if TYPE_CHECKING:
    from matplotlib.axes import Axes

# Okabe and Ito's palette, which stays distinct under the common kinds of colour blindness.
_PALETTE = ("#0072B2", "#E69F00", "#009E73", "#D55E00", "#CC79A7", "#56B4E9", "#F0E442", "#000000")
INK, GREY, BLUE, RED = "#222222", "#999999", _PALETTE[0], _PALETTE[3]


Draw = Callable[..., object]
Picture = TypeVar("Picture", bound=Draw)


def colour(regime: int) -> str:
    return _PALETTE[regime % len(_PALETTE)]


def literal(text: str) -> str:
    """Users' text, kept from being read as mathematics."""
    return text.replace("$", r"\$")


def expect(value: object, kind: type, maker: str) -> None:
    if not isinstance(value, kind):
        raise InputError(f"This picture needs the result of {maker}, not {type(value).__name__}.")


def axes(ax: Axes | None, size: tuple[float, float] = (9, 3.2)) -> Axes:
    if ax is None:
        import matplotlib.pyplot as plt

        ax = plt.subplots(figsize=size, layout="constrained")[1]
    ax.spines[["top", "right"]].set_visible(False)
    return ax


def panels(ax: Axes | None, count: int) -> np.ndarray:
    """The given `ax` alone, or that many new ones, two in a row."""
    if ax is not None:
        return np.array([ax])
    import matplotlib.pyplot as plt

    columns, rows = min(count, 2), -(-count // 2)
    figure = plt.figure(figsize=(4.5 * columns, 2.8 * rows), layout="constrained")
    return np.array([figure.add_subplot(rows, columns, k + 1) for k in range(count)])


def log_axis(ax: Axes) -> None:
    """Across, with plain numbers."""
    from matplotlib import ticker

    ax.set_xscale("log")
    decades = np.log10(np.divide(*ax.get_xlim()[::-1]))
    ax.xaxis.set_major_locator(ticker.LogLocator(subs=(1, 2, 5) if decades < 2.5 else (1,)))
    ax.xaxis.set_major_formatter("{x:g}")
    ax.xaxis.set_minor_formatter(ticker.NullFormatter())


def each_series(draw: Picture) -> Picture:
    """Several series get a panel each, unless `series` names one. A given `ax` gets the first."""

    @wraps(draw)
    def drawn(result: object, ax: Axes | None = None, **options: object) -> object:
        names = series_of(result)
        if not names or options.get("series") is not None:
            return draw(result, ax, **options)
        if ax is not None or len(names) == 1:
            return draw(result, ax, **options | {"series": names[0]})
        import matplotlib.pyplot as plt

        out = plt.subplots(len(names), figsize=(9, 2.8 * len(names)), layout="constrained")[1]
        for name, panel in zip(names, out, strict=True):
            draw(result, panel, **options | {"series": name})
        return out

    return cast(Picture, drawn)


def legend(ax: Axes, columns: int = 5, **options: Any) -> None:
    """Above the axes, where it hides nothing."""
    if not ax.get_legend_handles_labels()[0]:
        return
    ax.legend(
        loc="lower left",
        bbox_to_anchor=(0, 1),
        ncols=columns,
        frameon=False,
        borderaxespad=0.2,
        **options,
    )


def times(index: pd.Index) -> np.ndarray:
    """Labels as Matplotlib wants them, on the local wall clock."""
    stamps = stamps_of(index)
    return (stamps.tz_localize(None) if isinstance(stamps, pd.DatetimeIndex) else stamps).to_numpy()


def time_axis(ax: Axes, index: pd.Index) -> None:
    from matplotlib import dates

    if isinstance(stamps_of(index), pd.DatetimeIndex):
        locator = dates.AutoDateLocator(minticks=3, maxticks=9)
        ax.xaxis.set_major_locator(locator)
        ax.xaxis.set_major_formatter(dates.ConciseDateFormatter(locator))
    else:
        ax.set_xlabel("Step")
    ax.margins(x=0.005)


def season_axis(ax: Axes, view: View, period: int) -> None:
    model, clock = view.result.model, str(view.clock)
    trading = [calendar.day_abbr[day] for day in view.clock.trading_days]
    known = {
        ("1 hour", 24): ("Hour of day", [f"{hour:02}:00" for hour in range(24)]),
        ("1 day", 7): ("Day of week", list(calendar.day_abbr)),
        ("1 trading day", len(trading)): ("Day of week", trading),
        ("1 month", 12): ("Month", list(calendar.month_abbr)[1:]),
        ("1 quarter", 4): ("Quarter", ["Q1", "Q2", "Q3", "Q4"]),
    }
    title, names = known.get((clock, period), ("Season", None))
    ticks = np.arange(0, period, -(-period // 8) if period > 12 else 1)
    ax.set_xticks(ticks, names and [names[(tick + model.season_start) % period] for tick in ticks])
    ax.set_xlabel(title)


def regime_label(view: View, number: int) -> str:
    """A leading underscore would hide it from a legend."""
    return re.sub("^_", " _", literal(view.regime(number)))


def value_label(view: View, on_model_scale: bool = False) -> str:
    return literal(view.label(on_model_scale))


def window(
    result: Result, table: pd.DataFrame | pd.Series, recording: int, start: Hashable, end: Hashable
) -> pd.DataFrame | pd.Series:
    """One recording's rows, between two labels."""
    count = len(View(result).data.recordings)
    number = whole_number("recording", recording, -count, count - 1) % count
    if isinstance(table.index, pd.MultiIndex):
        table = table[table.index.get_level_values(0) == number].droplevel(0)
    return table.loc[start:end]


def view_of(result: Result, series: Name | None) -> View:
    expect(result, Result, "bm.sample, bm.fit or bm.condition")
    return View(result, series)


def scored(view: View, recording: int, start: Hashable, end: Hashable) -> pd.Series:
    values = window(view.result, view.scored(), recording, start, end)
    if values.empty:
        raise InputError(f"The series has no scored step from {start} to {end}.")
    return values
