"""Choosing a constraint and a model."""

from __future__ import annotations

from itertools import combinations
from typing import TYPE_CHECKING

import numpy as np

from bayes_msar.plot import style
from bayes_msar.results.comparison import Comparison
from bayes_msar.results.posterior import Posterior
from bayes_msar.results.view import View

if TYPE_CHECKING:
    from matplotlib.axes import Axes

_TITLES = {
    "precision": "log precision",
    "intercept": "intercept",
    "level": "long-run mean",
    "persistence": "chance of staying",
}


def permutation(
    result: Posterior, ax: Axes | None = None, *, x: str | None = None, y: str | None = None
) -> Axes:
    """Draws of all regimes without their labels, as random permutation sampling gives them.

    There should be one cloud a regime, and a good constraint is an axis along which they do not
    overlap. With no `ax`, `x` or `y`, every pair of constraints gets a panel.
    """
    style.expect(result, Posterior, "bm.sample")
    ranked = list(result.constraints().index)
    if ax is None and x is None and y is None and len(ranked) > 2:
        import matplotlib.pyplot as plt

        pairs = list(combinations(ranked, 2))
        panels = plt.subplots(len(pairs) // 3, 3, figsize=(10, len(pairs)), layout="constrained")[1]
        for panel, (across, up) in zip(panels.flat, pairs, strict=True):
            permutation(result, panel, x=across, y=up)
        return panels
    ax = style.axes(ax, (5, 4))
    x = x or ranked[0]
    y = y or next((name for name in ranked if name != x), x)
    values = []
    for name, limit in ((x, ax.set_xlim), (y, ax.set_ylim)):
        key = View(result).ordering_key(name, 1000).ravel()
        values.append(-key if name == "precision" else key)
        low, high = np.quantile(values[-1], [0.005, 0.995])  # a long-run mean has wild tails
        limit(low - 0.15 * (high - low) - 1e-9, high + 0.15 * (high - low) + 1e-9)
    ax.plot(*values, ".", markersize=2, alpha=0.35, color=style.BLUE)
    ax.set(xlabel=_TITLES[x].capitalize(), ylabel=_TITLES[y].capitalize())
    return ax


def bayes_factors(result: Comparison, ax: Axes | None = None) -> Axes:
    """Each model against the best: log Bayes factors or, after EM, the criterion's excess."""
    style.expect(result, Comparison, "bm.compare")
    scores, converged = result.grid(), result.grid("converged").to_numpy(dtype=bool)
    won = [fitted is not None and fitted is result.best for fitted in result.results]
    best, is_grid = result.table[result.criterion][won].sum(), scores.index.name == "regimes"
    values = scores.to_numpy(dtype=float) - best
    ax = style.axes(ax, (2 + 1.0 * values.shape[1] + 5 * (not is_grid), 1.3 + 0.5 * len(values)))
    shade = np.log1p(np.abs(values))
    shade /= max(np.nanmax(shade, initial=0), 1)
    ax.imshow(shade, cmap="cividis_r", vmin=0, vmax=1, aspect="auto")
    for (row, column), value in np.ndenumerate(values):
        label = "failed" if np.isnan(value) else f"{value:.1f}" + "!" * (not converged[row, column])
        tint = "white" if shade[row, column] > 0.45 else "black"
        ax.text(
            column,
            row,
            label,
            ha="center",
            va="center",
            color=tint,
            weight="bold" if value == 0 else None,
        )
    ax.set_yticks(range(len(values)), map(str, scores.index))
    ax.set_xticks(
        range(values.shape[1]) if is_grid else [], map(str, scores.columns) if is_grid else []
    )
    if is_grid:
        ax.set(xlabel="Order", ylabel="Regimes")
    title = (
        f"{result.criterion.upper()} above the best"
        if result.method == "em"
        else "Log Bayes factor against the best"
    )
    ax.set_title(title + " (! not converged)" * (not converged.all()), fontsize=10)
    return ax
