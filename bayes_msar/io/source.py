"""Open a file of any supported kind, by its content and not by its name."""

import datetime
import gzip
import io
import sys
import warnings
import zipfile
import zlib
from pathlib import Path
from typing import IO

import pandas as pd

from bayes_msar.errors import InputError
from bayes_msar.files import Pathlike
from bayes_msar.io.cells import clean, key, kind, listed
from bayes_msar.io.layout import Table, find_table
from bayes_msar.io.options import Options
from bayes_msar.io.text_rows import Rows, decode, split_text
from bayes_msar.threads import borrowed_settings

Source = Pathlike | IO[str] | IO[bytes]


def _bytes(source: Source) -> bytes:
    if hasattr(source, "read"):
        content = source.read()
        return content.encode() if isinstance(content, str) else content
    if str(source) == "-":
        return sys.stdin.buffer.read()
    try:
        return Path(source).expanduser().read_bytes()
    except TypeError:
        raise InputError(f"Expected a path or an open file, not {type(source).__name__}.") from None
    except FileNotFoundError:
        raise InputError(f"There is no file {source}.") from None
    except OSError as error:
        raise InputError(f"Cannot read {source}: {error.strerror}.") from None


def _cell(value: object) -> str:
    if isinstance(
        value, datetime.datetime
    ):  # Excel keeps days as floats, so 01:00 may be 00:59:59.999
        return pd.Timestamp(value).round("100ms").isoformat(sep=" ")
    if isinstance(value, datetime.timedelta):
        minutes, seconds = divmod(round(value.total_seconds()), 60)
        return f"{minutes // 60}:{minutes % 60:02}:{seconds:02}"
    return "" if value is None else clean(str(value))


def _workbook(raw: bytes, sheet: str | None, guesses: list[str]) -> Rows:
    import openpyxl

    sheets = {}
    with borrowed_settings(), warnings.catch_warnings():
        warnings.simplefilter("ignore")  # about styles, which we do not read
        for page in openpyxl.load_workbook(
            io.BytesIO(raw), read_only=True, data_only=True
        ).worksheets:
            page.reset_dimensions()
            rows = enumerate(page.iter_rows(values_only=True), 1)
            sheets[page.title] = [(line, [_cell(value) for value in row]) for line, row in rows]

    def holds_data(rows: Rows) -> bool:
        return sum(any(kind(cell) == "number" for cell in row) for _, row in rows[:500]) > 4

    names = [name for name in sheets if key(name) == key(sheet)] if sheet else list(sheets)
    if not sheet and len(names) > 1:
        names = [name for name in names if holds_data(sheets[name])]
        guesses += [f"sheet {names[0]!r} (--sheet)"] if names else []
    if len(names) != 1:
        raise InputError(f"The workbook has the sheets {listed(sheets)}. Choose one with --sheet.")
    return sheets[names[0]]


def _parquet(raw: bytes) -> Table:
    frame = pd.read_parquet(io.BytesIO(raw))
    frame = frame.reset_index(drop=isinstance(frame.index, pd.RangeIndex))
    columns = {}
    for name, column in frame.items():
        if column.dtype.kind != "M":
            column = column.astype(object).map(_cell, na_action="ignore").fillna("").astype(object)
        columns[clean(str(name))] = column
    return Table(pd.DataFrame(columns).set_axis(frame.index + 1), {}, "")


def open_table(source: Source, options: Options, names: list[str], guesses: list[str]) -> Table:
    """`names` are columns that the user asked for; they help to find the header."""
    raw = _bytes(source)
    try:
        raw = gzip.decompress(raw) if raw.startswith(b"\x1f\x8b") else raw
        if raw.startswith(b"PK\x03\x04"):
            archive = zipfile.ZipFile(io.BytesIO(raw))
            if len(archive.namelist()) == 1:
                raw = archive.read(archive.namelist()[0])
        if raw.startswith(b"PK\x03\x04"):
            return find_table(_workbook(raw, options.sheet, guesses), "", names, guesses)
        if raw.startswith(b"PAR1"):
            return _parquet(raw)
    except InputError:
        raise
    except (
        OSError,
        EOFError,
        ValueError,
        KeyError,
        SyntaxError,
        zipfile.BadZipFile,
        zlib.error,
    ) as error:
        raise InputError(
            f"The file is damaged, or is no workbook or Parquet table: {error}"
        ) from error
    if raw.startswith(b"\xd0\xcf\x11\xe0"):
        raise InputError("This is an old .xls or a locked workbook. Save it as .xlsx or CSV.")
    if raw.startswith(b"\x89HDF"):
        raise InputError("This is a NetCDF or HDF5 file, such as a saved fit, and not a table.")
    text = decode(
        raw, options.encoding, [*names, *map(str, (options.where or {}).values())], guesses
    )
    if text.lstrip()[:9].lower().startswith(("<!doctype", "<html", "<?xml", "{", "[{")):
        raise InputError("This is a web page, XML or JSON, and not a table. Download it as CSV.")
    rows, separator = split_text(text, options.separator, options.decimal)
    return find_table(rows, separator, names, guesses)
