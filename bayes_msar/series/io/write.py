"""Tables as CSV, Markdown and LaTeX, in which users' text stays text."""

import re

import pandas as pd

_LATEX = {"\\": r"\textbackslash{}", "~": r"\textasciitilde{}", "^": r"\textasciicircum{}"}
_LATEX |= {"<": r"\textless{}", ">": r"\textgreater{}", "|": r"\textbar{}", "\u00b1": r"$\pm$"}
_LATEX |= {mark: f"\\{mark}" for mark in "&%$#_{}"} | {
    "[": "{[}",
    "]": "{]}",
    "*": "{*}",
    "\n": " ",
}


def _inert(cell: object) -> object:
    """A spreadsheet runs a cell that starts with one of these marks; an apostrophe stops it."""
    return f"'{cell}" if isinstance(cell, str) and re.match(r"\s*[=+\-@]|[\t\r]", cell) else cell


def to_csv(table: pd.DataFrame, index: bool = True) -> str:
    flat = table.reset_index(allow_duplicates=True) if index else table
    safe = flat.apply(lambda column: column if column.dtype.kind in "fiubM" else column.map(_inert))
    return safe.rename(columns=_inert).to_csv(index=False, lineterminator="\n")


def _rows(table: pd.DataFrame) -> list[list[str]]:
    corner = " \\ ".join(str(name) for name in (table.index.name, table.columns.name) if name)
    body = [[str(label), *map(str, row)] for label, *row in table.itertuples()]
    return [[corner, *map(str, table.columns)], *body]


def escape_markdown(text: str) -> str:
    return re.sub(r"([\\`*_\[\]<>|&])", r"\\\1", " ".join(text.split()))


def to_markdown(table: pd.DataFrame) -> str:
    """The cells must already be formatted."""
    rows = [list(map(escape_markdown, row)) for row in _rows(table)]
    rows.insert(1, ["---"] + ["---:"] * len(table.columns))
    return "".join(f"| {' | '.join(row)} |\n" for row in rows)


def escape_latex(text: str) -> str:
    return "".join(_LATEX.get(letter, letter) for letter in text)


def to_latex(table: pd.DataFrame) -> str:
    """The cells must already be formatted."""
    head, *body = (" & ".join(map(escape_latex, row)) + r" \\" for row in _rows(table))
    start = rf"\begin{{tabular}}{{l{'r' * len(table.columns)}}}"
    return "\n".join([start, r"\hline", head, r"\hline", *body, r"\hline", r"\end{tabular}", ""])
