"""Open a file of any supported kind, by its content and not by its name."""

import lzma
import struct
import zipfile
import zlib
from functools import cached_property

from bayes_msar.errors import InputError
from bayes_msar.series.io.bulk import long_table
from bayes_msar.series.io.layout import choose_table
from bayes_msar.series.io.options import Options
from bayes_msar.series.io.table import Table
from bayes_msar.series.io.text_rows import Rows, decode, settle_separator, split_rows
from bayes_msar.series.io.unpack import Source, read_bytes, unpack
from bayes_msar.series.io.workbooks import is_stata, parquet_table, stata_table, workbook_rows

_DAMAGE = (OSError, EOFError, ValueError, KeyError, SyntaxError, RuntimeError, struct.error)


class OpenedOnce(str):
    """The name of a file that holds many series. It keeps the table, so that each costs little."""

    @cached_property
    def raw(self) -> bytes:
        return read_bytes(self)

    @cached_property
    def tables(self) -> dict[tuple[str, ...], tuple[Table, list[str]]]:
        """With their guesses, by the columns that were asked for."""
        return {}


def open_table(source: Source, options: Options, names: list[str], guesses: list[str]) -> Table:
    """`names` are columns that the user asked for; they help to find the table and its header."""
    if not isinstance(source, OpenedOnce):
        return _parse(read_bytes(source), options, names, guesses)
    if (asked := (*names, *(options.where or ()))) not in source.tables:
        notes: list[str] = []
        source.tables[asked] = _parse(source.raw, options, names, notes), notes
    table, notes = source.tables[asked]
    guesses += notes
    return table


def _parse(raw: bytes, options: Options, names: list[str], guesses: list[str]) -> Table:
    try:
        raw = unpack(raw, options.sheet, guesses)
        if raw.startswith(b"PAR1") and b"\0" in raw[:1000]:  # a column may be called so too
            return parquet_table(raw)
        if is_stata(raw):
            return stata_table(raw)
        is_workbook = raw.startswith((b"PK\x03\x04", b"\xd0\xcf\x11\xe0"))
        rows = workbook_rows(raw, options.sheet, guesses) if is_workbook else []
    except InputError:
        raise
    except (*_DAMAGE, zipfile.BadZipFile, zlib.error, lzma.LZMAError) as error:
        raise InputError(f"The file is damaged or locked, or is no table: {error}") from error
    if is_workbook:
        return choose_table(rows, "", names, options, guesses)
    if raw.startswith(b"\x89HDF"):
        raise InputError("This is a NetCDF or HDF5 file, such as a saved fit, and not a table.")
    expected = [*names, *map(str, (options.where or {}).values())]
    text = decode(raw, options.encoding, expected, guesses)
    if text[:1000].lstrip()[:9].lower().startswith(("<!doctype", "<html", "<?xml", "{", "[{")):
        raise InputError("This is a web page, XML or JSON, and not a table. Download it as CSV.")
    text, separator = settle_separator(text, options.separator, options.decimal)

    def find(rows: Rows, notes: list[str]) -> Table:
        return choose_table(rows, separator, names, options, notes)

    return long_table(text, separator, find, guesses) or find(split_rows(text, separator), guesses)
