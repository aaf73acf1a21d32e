"""How several series answer a shock."""

from __future__ import annotations

from itertools import product
from typing import TYPE_CHECKING

import numpy as np

from bayes_msar.errors import fraction, whole_number
from bayes_msar.plot import style
from bayes_msar.results.base import Result
from bayes_msar.series.several import Name, series_number

if TYPE_CHECKING:
    from matplotlib.axes import Axes


def impulse_response(
    result: Result,
    ax: Axes | None = None,
    *,
    steps: int = 12,
    response: Name | None = None,
    shock: Name | None = None,
    shocks: str = "cholesky",
    level: float = 0.9,
) -> Axes | np.ndarray:
    """Each regime's response to a shock, with a band. `shocks` is as in `Result.impulse_response`.

    With no `ax`, each response gets a row of panels and each shock a column, unless it is named.
    On a given `ax`, the default is the last series' response to the first.
    """
    view, tail = style.view_of(result, None), (1 - fraction("level", level)) / 2
    middle, draws = view.impulse_responses(whole_number("steps", steps, 0, 1000), shocks)
    lower, upper = np.quantile(draws, [tail, 1 - tail], axis=0)
    rows, columns = (
        range(len(view.names)) if choice is None else [series_number(choice, view.names)]
        for choice in (response, shock)
    )
    if ax is None:
        import matplotlib.pyplot as plt

        size = (2 + 2.6 * len(columns), 1.2 + 2 * len(rows))
        panels = plt.subplots(
            len(rows), len(columns), figsize=size, sharex=True, squeeze=False, layout="constrained"
        )[1]
    else:
        rows, columns, panels = rows[-1:], columns[:1], np.array([[ax]])
    for (a, j), (b, k) in product(enumerate(rows), enumerate(columns)):
        panel = style.axes(panels[a, b])
        for i in range(result.model.regimes):
            tint = style.colour(i)
            panel.fill_between(
                range(steps + 1),
                lower[i, :, j, k],
                upper[i, :, j, k],
                color=tint,
                alpha=0.2,
                linewidth=0,
            )
            panel.plot(middle[i, :, j, k], color=tint, label=style.regime_label(view, i))
        panel.axhline(0, color=style.GREY, linewidth=0.6)
        panel.locator_params(axis="x", integer=True)
        panel.set_ylabel(style.value_label(view.each()[j], on_model_scale=True) * (b == 0))
        panel.set_xlabel(
            style.literal(f"Steps after a shock to {view.names[k]}") * (a == len(rows) - 1)
        )
    style.legend(panels[0, 0], columnspacing=1)
    return panels[0, 0] if panels.size == 1 else panels
