"""The fast route for long files: the general one reads both ends, and Arrow the rows between."""

import io
from collections.abc import Callable
from dataclasses import replace

import numpy as np
import pandas as pd
import pyarrow as pa
import pyarrow.compute as pc
from pyarrow import csv

from bayes_msar.errors import InputError
from bayes_msar.series.io.cells import clean, kind
from bayes_msar.series.io.table import Table, as_text, each, equals, matches
from bayes_msar.series.io.text_rows import SPACES, Rows, split_rows

ENDS = 40_000  # characters at each end


def _split_plainly(text: str, separator: str, width: int) -> list[pd.Series] | None:
    """The columns, if each line is one row of this width."""
    if '"' in text and (' "' in text or '="' in text):  # the two parsers take these differently
        return None
    names = list(map(str, range(width)))
    try:
        table = csv.read_csv(
            io.BytesIO(text.encode(errors="replace")),
            csv.ReadOptions(column_names=names),
            csv.ParseOptions(delimiter=separator),
            csv.ConvertOptions(column_types=dict.fromkeys(names, pa.large_string())),
        )
    except ValueError:
        return None
    if len(table) != text.count("\n"):
        return None
    columns = []
    for cells in table.columns:
        column = as_text(pd.arrays.ArrowStringArray(pc.utf8_trim(cells, " ")))
        if not matches(column, r"([ -&(-<>-~][ -~]*)?").all():
            column = as_text(each(column, clean))
        columns.append(column)
    return columns


def long_table(
    text: str, separator: str, find: Callable[[Rows, list[str]], Table], guesses: list[str]
) -> Table | None:
    """None unless the middle is plainly more rows of the table that is found at both ends."""
    if len(text) < 3 * ENDS or separator in SPACES:
        return None
    start, stop = text.find("\n", ENDS) + 1, text.rfind("\n", 0, -ENDS) + 1
    if not 0 < start < stop or text.count('"', 0, start) % 2:
        return None
    head, tail = split_rows(text[:start], separator), split_rows(text[stop:], separator)
    (line, last), notes = head[-1], list[str]()
    columns = _split_plainly(text[start:stop], separator, len(last))
    keys = [k for k, cell in enumerate(last) if kind(cell) == "date"] or [0]
    if not columns or not matches(columns[keys[0]], r"[-+.]?\d[-+.,\d:/ TZeAPM]*").all():
        return None
    resumes = line + len(columns[0])
    try:
        table = find(head + [(resumes + line, cells) for line, cells in tail], notes)
    except InputError:
        return None
    ends = table.frame
    if not {line, resumes + 1} <= set(ends.index) or len(ends.columns) > len(last):
        return None
    if not all(equals(column, "").all() for column in columns[len(ends.columns) :]):
        return None
    middle = pd.DataFrame(dict(zip(ends.columns, columns, strict=False)))
    middle.index = np.arange(line, resumes) + 1
    guesses += notes
    return replace(table, frame=pd.concat([ends.loc[:line], middle, ends.loc[resumes + 1 :]]))
