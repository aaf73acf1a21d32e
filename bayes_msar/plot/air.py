"""Standards, episodes and effects."""

from __future__ import annotations

from collections.abc import Hashable
from typing import TYPE_CHECKING

import numpy as np
import pandas as pd

from bayes_msar.air.standards import Standard
from bayes_msar.errors import fraction
from bayes_msar.plot import style
from bayes_msar.results.base import Result
from bayes_msar.series.containers import TableLike
from bayes_msar.series.several import Name

if TYPE_CHECKING:
    from matplotlib.axes import Axes

_INDEX_COLOURS = ("#4DAF4A", "#F0E442", "#E69F00", "#D55E00", "#8F3F97", "#7E0023")
_CONTEXT = 1.5  # windows, drawn on each side of an effect's
_DAYS_TO_SMOOTH = 40  # from which hours are drawn as daily means


def outlook(
    result: Result | pd.DataFrame,
    ax: Axes | None = None,
    *,
    standard: str | Standard = "us-ozone",
    days: int = 2,
    exog: TableLike | None = None,
    series: Name | None = None,
) -> Axes:
    """Each coming day's chance of each category, or else of exceeding. It takes a fit, or the table
    that its `outlook` gave."""
    if not isinstance(table := result, pd.DataFrame):
        table = style.view_of(result, series).result.outlook(
            standard, days, exog=exog, series=series
        )
    shares, colours = table.loc[:, "chance":].iloc[:, 1:], list(_INDEX_COLOURS)
    if shares.empty:
        shares = pd.DataFrame({"Within the limit": 1 - table["chance"], "Above": table["chance"]})
        colours = colours[::3]
    ax, left = style.axes(ax, (9, 1.2 + 0.45 * len(table))), np.zeros(len(table))
    rows = [f"{day:%a} {day.day} {day:%b}" for day in table.index]
    for k, (name, share) in enumerate(shares.items()):
        if share.max() >= 0.005:
            bars = ax.barh(
                range(len(rows)),
                share,
                0.7,
                left,
                color=colours[k % len(colours)],
                label=style.literal(name),
            )
            ax.bar_label(bars, [f"{x:.0%}" * (x >= 0.08) for x in share], label_type="center")
        left = left + share.to_numpy()
    ax.set_yticks(range(len(rows)), rows)
    ax.set(xlim=(0, 1), ylim=(len(rows) - 0.5, -0.5), xlabel="Chance")
    ax.xaxis.set_major_formatter("{x:.0%}")
    style.legend(ax, 4)
    return ax


def episodes(
    result: Result,
    ax: Axes | None = None,
    *,
    standard: str | Standard | None = None,
    threshold: float | None = None,
    regime: int | str | None = None,
    recording: int = 0,
    series: Name | None = None,
) -> Axes:
    """The series, or each day's value under a standard, with the episodes shaded."""
    view, ax = style.view_of(result, series), style.axes(ax)
    table = result.episodes(standard, threshold=threshold, regime=regime, series=series)
    values, label = style.scored(view, recording, None, None), style.value_label(view)
    if table.index.nlevels > 1:
        table = style.window(result, table, recording, None, None)
    if standard is not None:
        rule, observed = view.rule(standard), view.for_series(result.observed)
        values = rule.measured(style.window(result, observed, recording, None, None))
        threshold = rule.limit
        label = style.literal(
            f"{rule.describe().capitalize()}{f' ({rule.unit})' * bool(rule.unit)}"
        )
    x = style.times(values.index)
    ax.plot(
        x,
        values,
        color=style.INK,
        linewidth=0.8,
        marker="." if len(x) < 400 else None,
        markersize=3,
    )
    half = (x[1] - x[0]) / 2 if len(x) > 1 else 0
    for start, end, chance in zip(
        *map(style.times, map(pd.Index, (table["start"], table["end"]))),
        table["probability"],
        strict=True,
    ):
        if x[0] <= end and start <= x[-1]:
            ax.axvspan(start - half, end + half, color=style.RED, alpha=0.4 * chance, linewidth=0)
    ax.fill_between([], [], color=style.RED, alpha=0.4, linewidth=0, label="Episode")
    if threshold is not None:
        ax.axhline(
            threshold, color=style.RED, linestyle="--", linewidth=1, label=f"Limit {threshold:g}"
        )
    ax.set_ylabel(label)
    style.time_axis(ax, values.index)
    style.legend(ax)
    return ax


def _by_day(table: pd.DataFrame, shortest: int) -> tuple[pd.DataFrame, str]:
    """Daily means, if the table has at least that many days of shorter steps."""
    if isinstance(table.index, pd.DatetimeIndex):
        groups = table.groupby(table.index.tz_localize(None).normalize() + pd.Timedelta(hours=12))
        if shortest <= groups.ngroups < len(table) / 2:
            return groups.mean(), "Daily mean of "
    return table, ""


def effect(
    result: Result,
    ax: Axes | None = None,
    *,
    start: Hashable,
    end: Hashable,
    level: float = 0.9,
    recording: int | None = None,
    series: Name | None = None,
) -> Axes:
    """The series around a window, and what was to be expected inside it."""
    view, ax = style.view_of(result, series), style.axes(ax)
    answer, drawn = view.effect(start, end, fraction("level", level), recording)
    observed = view.for_series(result.observed)
    if drawn.index.nlevels > 1:
        observed, drawn = observed.loc[drawn.index[0][0]], drawn.droplevel(0)
    first, margin = observed.index.get_loc(drawn.index[0]), int(_CONTEXT * len(drawn))
    values, mean_of = _by_day(
        observed.iloc[max(first - margin, 0) : first + len(drawn) + margin].to_frame(), 12
    )
    seen = drawn[observed[drawn.index].notna()]
    drawn = _by_day(seen, 0)[0] if mean_of else drawn
    lower, median, upper = np.quantile(drawn, [(1 - level) / 2, 0.5, (1 + level) / 2], axis=1)
    x = style.times(drawn.index)
    ax.plot(
        style.times(values.index),
        values,
        color=style.INK,
        linewidth=1,
        marker="." if mean_of else None,
        label="Observed",
    )
    ax.plot(x, median, color=style.BLUE, label="Expected")
    ax.fill_between(
        x, lower, upper, color=style.BLUE, alpha=0.2, linewidth=0, label=f"{level:.0%} interval"
    )
    found = "Difference {difference:+.3g} ({lower:.3g} to {upper:.3g})".format(**answer)
    ax.plot([], [], " ", label=found)
    ax.set_ylabel(mean_of + style.value_label(view))
    style.time_axis(ax, values.index)
    style.legend(ax)
    return ax


def normalised(
    result: Result,
    ax: Axes | None = None,
    *,
    level: float = 0.9,
    start: Hashable = None,
    end: Hashable = None,
    recording: int = 0,
    series: Name | None = None,
) -> Axes:
    """The series as observed and under typical covariates; a long one of hours, as daily means."""
    view, ax = style.view_of(result, series), style.axes(ax)
    table = result.normalised(level=level, series=series).assign(
        observed=view.for_series(result.observed)
    )
    table, mean_of = _by_day(style.window(result, table, recording, start, end), _DAYS_TO_SMOOTH)
    x = style.times(table.index)
    ax.plot(x, table["observed"], color=style.GREY, linewidth=0.9, label="Observed")
    ax.plot(x, table["mean"], color=style.BLUE, linewidth=1.1, label="Under typical covariates")
    ax.fill_between(
        x,
        table["lower"],
        table["upper"],
        color=style.BLUE,
        alpha=0.25,
        linewidth=0,
        label=f"{level:.0%} interval",
    )
    ax.set_ylabel(mean_of + style.value_label(view))
    style.time_axis(ax, table.index)
    style.legend(ax)
    return ax
