"""What the data changed."""

from __future__ import annotations

from typing import TYPE_CHECKING

import numpy as np

from bayes_msar.errors import one_of
from bayes_msar.plot import style
from bayes_msar.results.posterior import Posterior
from bayes_msar.series.several import Name

if TYPE_CHECKING:
    from matplotlib.axes import Axes

_DRAWS, _BINS = 20_000, 45
_LOGARITHMIC = ("sigma", "sd", "df", "size", "duration")


def prior_posterior(
    result: Posterior,
    ax: Axes | None = None,
    *,
    parameter: str | None = None,
    series: Name | None = None,
) -> Axes | np.ndarray:
    """Each regime's posterior, filled, and its prior, dashed: a panel for each scalar parameter.

    A given `ax` gets one `parameter`, by default the first. Of several series, it shows the first
    unless one is named. Where a prior treats regimes alike, its curves coincide.
    """
    style.expect(result, Posterior, "bm.sample")
    view = style.view_of(result, series)
    names = view.scalar_parameters()
    names = names if parameter is None else [one_of("parameter", parameter, names)]
    panels = style.panels(ax, len(names))
    prior = view.prior_draws(_DRAWS)
    for name, panel in zip(names, map(style.axes, panels), strict=False):
        scale = np.log10 if name in _LOGARITHMIC else np.asarray
        before, after = (
            scale(view.scalar(x).clip(None, 1e12)) for x in (prior[name], view.draws(name))
        )
        shared = view.parameters[name].shared
        ends = np.r_[np.quantile(after, [0.002, 0.998]), np.quantile(before, [0.05, 0.95])]
        for k in range(1 if shared else after.shape[1]):
            tint, label = style.colour(k), "All regimes" if shared else style.regime_label(view, k)
            for draws, is_prior in ((after[:, k], False), (before[:, k], True)):
                span = (ends.min(), ends.max()) if is_prior else np.quantile(draws, [0.002, 0.998])
                counts, edges = np.histogram(draws, _BINS if is_prior else _BINS // 2, tuple(span))
                x, density = (edges[1:] + edges[:-1]) / 2, counts / np.diff(edges) / len(draws)
                x = 10**x if name in _LOGARITHMIC else x
                if is_prior:
                    panel.plot(x, density, "--", color=tint, linewidth=1.2)
                else:
                    panel.fill_between(x, density, color=tint, alpha=0.45, linewidth=0, label=label)
        panel.plot([], "--", color=style.GREY, label="Prior")
        title = view.parameters[name].title or name
        panel.set(
            xlabel=title + f", in {view.block_name}s" * (name == "duration"),
            yticks=[],
            ylim=(0, None),
        )
        if name in _LOGARITHMIC:
            style.log_axis(panel)
        style.legend(panel, 3, fontsize="small", columnspacing=1)
    return panels[0] if len(panels) == 1 else panels
