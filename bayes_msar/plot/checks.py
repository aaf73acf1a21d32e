"""Does the model fit? Residuals, their distribution and their memory.

`kind` is as in `Result.residuals`. Raw residuals are drawn on the model's scale, and by regime.
"""

from __future__ import annotations

from collections.abc import Hashable, Iterator
from typing import TYPE_CHECKING

import numpy as np
import pandas as pd
import scipy

from bayes_msar.errors import whole_number
from bayes_msar.model.parts.distributions import Law
from bayes_msar.plot import style
from bayes_msar.results.base import Result
from bayes_msar.results.view import View
from bayes_msar.series.several import Name

if TYPE_CHECKING:
    from matplotlib.axes import Axes

_NAMES = {"raw": "Residual", "forecast": "One-step normal score", "pseudo": "Pseudo-residual"}


def _values(view: View, kind: str) -> pd.Series:
    if kind == "series":
        observed = view.for_series(view.result.observed)
        return pd.Series(view.transform.forward(observed.to_numpy()), observed.index)
    return view.for_series(view.result.residuals(kind, scale="model"))


def _name(view: View, kind: str) -> str:
    return _NAMES[kind] + style.literal(f" of {view.data.name}") * bool(view.names)


def _groups(view: View, kind: str) -> Iterator[tuple[str, str, np.ndarray, Law]]:
    """Label, colour, residuals and their law. Normal scores are normal only when pooled."""
    result = view.result
    values, path = _values(view, kind), view.by_step(result.decode("marginal"))
    for regime in range(result.model.regimes if kind == "raw" else 1):
        chosen = values[
            ((path == view.regimes[regime]) | (kind != "raw")) & np.isfinite(values)
        ].to_numpy()
        if len(chosen) > 1 and chosen.std() > 0:
            law = scipy.stats.norm(chosen.mean(), chosen.std())
            if kind == "raw" and "df" in view.parameters:
                df, sigma = (np.median(view.draws(name)[:, regime]) for name in ("df", "sigma"))
                law = scipy.stats.t(df, 0, sigma)
            yield (
                style.regime_label(view, regime) if kind == "raw" else "All regimes",
                style.colour(regime),
                chosen,
                law,
            )


@style.each_series
def histogram(result: Result, ax: Axes | None = None, *, series: Name | None = None) -> Axes:
    """The observed values, on the model's scale."""
    view = style.view_of(result, series)
    values, ax = _values(view, "series").dropna(), style.axes(ax, (5, 3.4))
    ax.hist(values, bins=int(min(40, 2 * len(values) ** 0.5)), density=True, color=style.BLUE)
    ax.set(xlabel=style.value_label(view, on_model_scale=True), ylabel="Density")
    return ax


@style.each_series
def residuals(
    result: Result,
    ax: Axes | None = None,
    *,
    kind: str = "raw",
    start: Hashable = None,
    end: Hashable = None,
    recording: int = 0,
    series: Name | None = None,
) -> Axes:
    """The residuals through time."""
    view = style.view_of(result, series)
    values = style.window(result, _values(view, kind), recording, start, end)
    ax = style.axes(ax, (9, 2.6))
    ax.plot(style.times(values.index), values, color=style.BLUE, linewidth=0.6)
    ax.axhline(0, color=style.GREY, linewidth=0.6)
    ax.set_ylabel(_name(view, kind))
    style.time_axis(ax, values.index)
    return ax


@style.each_series
def residual_histogram(
    result: Result, ax: Axes | None = None, *, kind: str = "raw", series: Name | None = None
) -> Axes:
    """The residuals, with the normal of the same mean and sd, or the fitted t, dashed."""
    view = style.view_of(result, series)
    groups, ax = list(_groups(view, kind)), style.axes(ax, (5.5, 3.6))
    for label, tint, sample, law in groups:
        centre, scale = law.args[-2:]
        x, bins = centre + scale * np.linspace(-5, 5, 200), int(min(40, 3 + len(sample) ** 0.5))
        edges = np.linspace(
            max(sample.min(), centre - 8 * scale), min(sample.max(), centre + 8 * scale), bins
        )
        ax.hist(sample, list(edges), density=True, color=tint, alpha=0.4, label=label)
        ax.plot(x, law.pdf(x), "--", color=tint)
    ax.set(xlabel=_name(view, kind), ylabel="Density")
    style.legend(ax, columnspacing=1)
    return ax


@style.each_series
def residual_qq(
    result: Result, ax: Axes | None = None, *, kind: str = "raw", series: Name | None = None
) -> Axes:
    """The residuals against the quantiles of their law. Raw ones are standardised first."""
    view = style.view_of(result, series)
    groups, ax = list(_groups(view, kind)), style.axes(ax, (5.5, 3.6))
    name = "Normal"
    for label, tint, sample, law in groups:
        (centre, scale), name = law.args[-2:], "Student-t" if law.dist.name == "t" else "Normal"
        scores = np.sort((sample - centre) / scale if kind == "raw" else sample)
        expected = (law.ppf((np.arange(len(sample)) + 0.5) / len(sample)) - centre) / scale
        ax.plot(expected, scores, ".", markersize=4, color=tint, label=label)
    ax.axline((0, 0), slope=1, color=style.GREY, linewidth=0.8)
    ax.set(
        xlabel=f"{name} quantile",
        ylabel=_name(view, kind).replace("Residual", "Standardised residual", kind == "raw"),
    )
    style.legend(ax, columnspacing=1, markerscale=2)
    return ax


def autocorrelations(values: pd.Series, lags: int) -> np.ndarray:
    """At lags 1 to `lags`, over observed pairs. No pair crosses from one recording to the next."""
    values = values.where(np.isfinite(values))
    centred = values - values.mean()
    source = centred.groupby(level=0) if isinstance(values.index, pd.MultiIndex) else centred
    products = [(centred * source.shift(lag)).mean() for lag in range(1, lags + 1)]
    return np.array(products) / (centred**2).mean()


@style.each_series
def correlogram(
    result: Result,
    ax: Axes | None = None,
    *,
    kind: str = "forecast",
    lags: int | None = None,
    series: Name | None = None,
) -> Axes:
    """Autocorrelations of residuals, or with `kind="series"` of the values themselves."""
    view = style.view_of(result, series)
    values, ax = _values(view, kind), style.axes(ax, (7, 3))
    usual = min(max(5 * result.model.period, 30), 400, max(len(values) // 3, 1))
    count = usual if lags is None else whole_number("lags", lags, 1)
    bound = 1.96 / np.sqrt(values.count())
    ax.axhspan(
        -bound, bound, color=style.GREY, alpha=0.3, linewidth=0, label="95% band for white noise"
    )
    ax.vlines(np.arange(1, count + 1), 0, autocorrelations(values, count), color=style.BLUE)
    ax.axhline(0, color=style.GREY, linewidth=0.6)
    clock = view.clock
    ax.set_xlabel("Lag" if clock.unit == "position" else f"Lag, in steps of {clock}")
    ax.set_ylabel(
        f"Autocorrelation of\n{_NAMES.get(kind, 'the value').lower()}s"
        + style.literal(f"\nof {view.data.name}") * bool(view.names)
    )
    style.legend(ax)
    return ax
