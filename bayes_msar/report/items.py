"""The pictures and tables of a page, as its template takes them."""

import base64
import io
import math
from collections.abc import Callable
from typing import NamedTuple

import pandas as pd

from bayes_msar.plot import style

Item = dict[str, object]


class Part(NamedTuple):
    """One topic: its findings, and the pictures and tables behind them."""

    lines: list[str]
    items: list[Item]


WIDE, HALF = (9.0, 3.0), (4.6, 3.4)
_PHONE = 4.6  # inches


def picture(
    draw: Callable[..., object],
    subject: object,
    caption: str,
    size: tuple[float, float] = WIDE,
    **options: object,
) -> Item:
    """A wide one is drawn again for phones, where its text would be too small to read."""
    from matplotlib.dates import AutoDateLocator
    from matplotlib.figure import Figure  # not pyplot, so that no window or backend is involved

    def encoded() -> str:
        buffer = io.BytesIO()
        figure.savefig(buffer, format="png", dpi=130, metadata={"Software": None})
        return base64.b64encode(buffer.getvalue()).decode()

    figure = Figure(size, layout="constrained")
    draw(subject, ax := figure.subplots(), **options)
    item: Item = {"image": encoded(), "caption": caption, "half": size == HALF}
    if size[0] > _PHONE:
        figure.set_size_inches(_PHONE, size[1])
        if legend := ax.get_legend():
            longest = max(len(text.get_text()) for text in legend.get_texts())
            style.legend(ax, 3 if longest < 16 else 2, fontsize="small", columnspacing=1)
        if isinstance(locator := ax.xaxis.get_major_locator(), AutoDateLocator):
            locator.maxticks = dict.fromkeys(locator.maxticks, 7)
        item["narrow"] = encoded()
    return item


def rounded(value: float, error: float) -> str:
    """To two significant digits of the error."""
    if not math.isfinite(value):
        return "" if math.isnan(value) else str(value)
    if not 0 < error < math.inf:
        return f"{value:.4g}"
    decimals = 1 - math.floor(math.log10(error))
    if decimals > 8 or abs(value) >= 1e12:
        return f"{value:.3g}"
    return f"{round(value, decimals) + 0.0:.{max(decimals, 0)}f}"


def _cell(column: str, value: float | str, error: float) -> str:
    if isinstance(value, str):
        return value
    if column.startswith(("skill", "coverage", "exceedance", "regime_", "gain")):
        return "" if math.isnan(value) else f"{round(value, 2) + 0.0:.0%}"
    if column.startswith(("ess", "groups")):
        return rounded(value, 10)
    return rounded(value, 0.01 if column == "r_hat" else error)


def table(
    frame: pd.DataFrame, caption: str, errors: pd.Series | float, folded: bool = False
) -> Item:
    """`errors` says roughly how far each row's numbers may be off."""
    header = [str(name).replace("_", " ") for name in (frame.index.name or "", *frame.columns)]
    rows = [
        [str(label), *(_cell(*pair, error) for pair in zip(frame.columns, row, strict=True))]
        for (label, *row), error in zip(
            frame.itertuples(), pd.Series(errors, frame.index), strict=True
        )
    ]
    return {"header": header, "rows": rows, "caption": caption, "folded": folded}
