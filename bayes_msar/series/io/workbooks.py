"""Workbooks as rows of text, and Parquet and Stata files as tables of it."""

import datetime
import io
import re
import warnings
import zipfile
from collections.abc import Iterable
from contextlib import suppress
from typing import IO
from xml.parsers import expat

import pandas as pd
import pyarrow as pa

from bayes_msar.errors import InputError
from bayes_msar.numerics.threads import borrowed_settings
from bayes_msar.series.io.cells import clean, key, kind, listed
from bayes_msar.series.io.table import Table, as_text
from bayes_msar.series.io.text_rows import Rows
from bayes_msar.series.io.unpack import check_size

Sheets = dict[str, Rows]
_EMPTY_CELLS = 4_000_000


def _cell(value: object) -> str:
    # Excel's days are floats, so 01:00 may be 00:59:59.999.
    if isinstance(value, datetime.datetime):
        return pd.Timestamp(value).round("100ms").isoformat(sep=" ")
    if isinstance(value, datetime.time):
        stamp = pd.Timestamp.combine(datetime.date(2000, 1, 1), value).round("100ms")
        return "24:00" if stamp.day > 1 else stamp.time().isoformat()
    if isinstance(value, datetime.timedelta):
        minutes, seconds = divmod(round(value.total_seconds()), 60)
        return f"{minutes // 60}:{minutes % 60:02}:{seconds:02}"
    if isinstance(value, float):
        return repr(value).removesuffix(".0")
    return "" if value is None else clean(str(value))


def _rows(values: Iterable[Iterable[object]]) -> Rows:
    return [(line, [_cell(value) for value in row]) for line, row in enumerate(values, 1)]


def _xlsx(raw: bytes) -> Sheets:
    """openpyxl streams its rows, so a stray cell in a far corner costs nothing."""
    import openpyxl

    sheets = {}
    with borrowed_settings(), warnings.catch_warnings():
        warnings.simplefilter("ignore")  # about styles, which we do not read
        for page in openpyxl.load_workbook(
            io.BytesIO(raw), read_only=True, data_only=True
        ).worksheets:
            page.reset_dimensions()
            sheets[page.title] = _rows(page.iter_rows(values_only=True))
    if not sheets:
        raise InputError(
            "The workbook shows no sheet, as when it is Strict Open XML. Save it again as an "
            "ordinary Excel workbook, or as CSV."
        )
    return sheets


def _check_extent(rows: int, columns: int, filled: int) -> None:
    """Calamine holds every cell up to the farthest, and ends the process if memory runs out."""
    if rows * columns > max(_EMPTY_CELLS, 4 * filled):
        raise InputError(
            f"A sheet stretches over {rows:,} rows and {columns:,} columns, nearly all empty or "
            "repeated. Delete any stray cells far from the table, or save it as CSV."
        )


def _measure_ods(content: IO[bytes]) -> None:
    """One element may stand for any number of rows or cells."""
    row = column = width = filled = 0

    def visit(tag: str, attributes: dict[str, str]) -> None:
        nonlocal row, column, width, filled
        if tag == "table:table":
            row = width = 0
        elif tag == "table:table-row":
            row, column = row + int(attributes.get("table:number-rows-repeated", 1)), 0
        elif tag.endswith("table-cell"):
            column += int(attributes.get("table:number-columns-repeated", 1))
            if any(name.startswith("office:") or name == "table:formula" for name in attributes):
                width, filled = max(width, column), filled + 1
                _check_extent(row, width, filled)

    parser = expat.ParserCreate()
    parser.StartElementHandler = visit
    with suppress(expat.ExpatError):  # damage is for the reader itself to judge
        parser.ParseFile(content)


def _other_workbook(raw: bytes) -> Sheets:
    from python_calamine import CalamineError, CalamineWorkbook

    try:
        book = CalamineWorkbook.from_filelike(io.BytesIO(raw))
        pages = {name: book.get_sheet_by_name(name) for name in book.sheet_names}
        for page in pages.values():
            _check_extent(page.total_height, page.total_width, len(raw))
        return {name: _rows(page.to_python(skip_empty_area=False)) for name, page in pages.items()}
    except BaseException as error:  # damage can make its Rust code panic, which is no Exception
        if isinstance(error, CalamineError) or type(error).__name__ == "PanicException":
            raise InputError(f"The workbook is damaged or locked: {error}") from None
        raise


def workbook_rows(raw: bytes, sheet: str | None, guesses: list[str]) -> Rows:
    names = zipfile.ZipFile(io.BytesIO(raw)).namelist() if raw.startswith(b"PK") else []
    if "content.xml" in names:
        with zipfile.ZipFile(io.BytesIO(raw)) as archive, archive.open("content.xml") as content:
            _measure_ods(content)
    modern = "[Content_Types].xml" in names and "xl/workbook.bin" not in names
    sheets = _xlsx(raw) if modern else _other_workbook(raw)

    def holds_data(rows: Rows) -> bool:
        return sum(any(kind(cell) == "number" for cell in row) for _, row in rows[:500]) > 4

    names = [name for name in sheets if key(name) == key(sheet)] if sheet else list(sheets)
    if not sheet and len(names) > 1:
        names = [name for name in names if holds_data(sheets[name])]
        guesses += [f"sheet {names[0]!r} (--sheet)"] if names else []
    if len(names) != 1:
        raise InputError(f"The workbook has the sheets {listed(sheets)}. Choose one with --sheet.")
    return sheets[names[0]]


def _typed_table(frame: pd.DataFrame) -> Table:
    counts_rows = isinstance(frame.index, pd.RangeIndex) and frame.index.name is None
    levels = [k for k, name in enumerate(frame.index.names) if not (counts_rows or name in frame)]
    frame, columns = (frame.reset_index(levels) if levels else frame).reset_index(drop=True), {}
    for name, column in frame.items():
        if isinstance(column.dtype, pd.PeriodDtype):  # as text, a fiscal year looks like any other
            column = column.dt.start_time
        if column.dtype.kind in "fiu":  # the shortest digits, so that a float32's -999.9 is -999.9
            column = as_text(
                pd.arrays.ArrowStringArray(pa.array(column).cast(pa.large_string()).fill_null(""))
            )
        elif column.dtype.kind != "M":
            column = as_text(
                column.astype(object).map(_cell, na_action="ignore").fillna("").tolist()
            )
        parts = name if isinstance(name, tuple) else (name,)
        columns[clean(" ".join(map(str, parts)))] = column
    headings = {
        column: tuple(map(str, name))
        for column, name in zip(columns, frame, strict=False)
        if isinstance(name, tuple)
    }
    return Table(pd.DataFrame(columns).set_axis(frame.index + 1), headings=headings)


def parquet_table(raw: bytes) -> Table:
    from pyarrow import parquet

    facts = parquet.read_metadata(io.BytesIO(raw))
    check_size(sum(facts.row_group(k).total_byte_size for k in range(facts.num_row_groups)))
    check_size(4 * facts.num_rows * facts.num_columns)  # a repeated value takes no room in the file
    return _typed_table(pd.read_parquet(io.BytesIO(raw)))


def is_stata(raw: bytes) -> bool:
    return bool(re.match(rb"<stata_dta>|[\x68-\x73][\x01\x02]\x01\x00", raw))


def stata_table(raw: bytes) -> Table:
    with borrowed_settings(), warnings.catch_warnings():
        warnings.simplefilter("ignore")  # about labels and leap seconds
        frame = pd.read_stata(io.BytesIO(raw), convert_categoricals=False)
        with suppress(ValueError):  # two values may share a label
            for name, column in pd.read_stata(io.BytesIO(raw)).select_dtypes("category").items():
                # A column of names has a label for every value. In others, labels are remarks.
                if all(isinstance(level, str) for level in column.cat.categories):
                    frame[name] = column
        return _typed_table(frame)
