"""Results as tables in a notebook."""

from collections.abc import Iterable, Mapping
from html import escape

import pandas as pd


def as_html(title: str, tables: Mapping[str, pd.DataFrame], warnings: Iterable[str] = ()) -> str:
    """Names and labels stay text: they are escaped, and kept from MathJax."""
    parts = [f"<p><strong>{escape(title)}</strong></p>"]
    parts += [f"<p><strong>Warning.</strong> {escape(warning)}</p>" for warning in warnings]
    for caption, table in tables.items():
        parts += [f"<p>{escape(caption)}</p>", table.to_html(float_format=_short, max_rows=60)]
    return f'<div class="tex2jax_ignore mathjax_ignore">{"".join(parts)}</div>'


def _short(value: float) -> str:
    return f"{value:.2f}" if 100 <= abs(value) < 1e9 else f"{value:.3g}"
