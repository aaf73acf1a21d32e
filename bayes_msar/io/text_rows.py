"""From the bytes of a text file to rows of cells."""

import codecs
import csv
import io
import re
from collections import Counter

import charset_normalizer

from bayes_msar.errors import InputError
from bayes_msar.io.cells import clean, kind

Rows = list[tuple[int, list[str]]]  # each with its line number

_MARKS = (
    (codecs.BOM_UTF32_LE, "utf-32"),
    (codecs.BOM_UTF32_BE, "utf-32"),
    (codecs.BOM_UTF16_LE, "utf-16"),
    (codecs.BOM_UTF16_BE, "utf-16"),
)
_SPACES = ("two spaces", "space")


def decode(raw: bytes, encoding: str | None, expected: list[str], guesses: list[str]) -> str:
    encoding = encoding or next((name for mark, name in _MARKS if raw.startswith(mark)), None)
    if encoding is None and raw[:400].count(0) > len(raw[:400]) / 4:
        encoding = "utf-16-le" if raw[1:400:2].count(0) > raw[0:400:2].count(0) else "utf-16-be"
    try:
        text = raw.decode(encoding or "utf-8")
    except LookupError:
        raise InputError(f"There is no encoding called {encoding!r}.") from None
    except UnicodeDecodeError as error:
        if encoding:
            raise InputError(
                f"The file is not {encoding}: see byte {error.start}. Set --encoding."
            ) from None
        encoding = _code_page(raw, expected)
        guesses.append(f"encoding {encoding} (--encoding)")
        text = raw.decode(encoding, errors="bayes_msar.stray")
    if len(re.findall(r"[\x00-\x08\x0e-\x19]", text[:4000].rstrip("\x00"))) > 4:
        raise InputError("This is not a text table, an xlsx workbook or a Parquet file.")
    return text.lstrip("\ufeff").rstrip("\x00\x1a")


def _stray_bytes(error: UnicodeError) -> tuple[str, int]:
    assert isinstance(error, UnicodeDecodeError)
    return error.object[error.start : error.end].decode("cp1252", "replace"), error.end


codecs.register_error("bayes_msar.stray", _stray_bytes)


def _code_page(raw: bytes, expected: list[str]) -> str:
    """The page that spells the names asked for. Failing that, a few bytes among ASCII are
    Western, and whole words of them are left to a detector."""
    sample = b"\n".join([line for line in raw[:1_000_000].splitlines() if not line.isascii()][:200])
    as_utf8 = sample.decode("utf-8", "replace")
    stray = as_utf8.count("\ufffd")
    if sum(not letter.isascii() for letter in as_utf8) > 4 * stray:
        return "utf-8"
    pages = ["cp1252", "cp1251", "cp1250", "cp1253", "gb18030", "cp932", "cp949", "big5"]
    names = [name for name in expected if not name.isascii()]
    for page in [*pages, "mac_roman", "cp850"] if names else ():
        if all(name in sample.decode(page, "replace") for name in names):
            return page
    if not re.search(rb"[\x80-\xff]{3}", sample):
        return "cp1252"
    best = charset_normalizer.from_bytes(sample, cp_isolation=pages).best()
    return best.encoding if best else "cp1252"


def _split(text: str, separator: str) -> Rows:
    if separator in _SPACES:
        gap, separator = (r"[ \t]+", " ") if separator == "space" else (r"\t| {2,}", "\t")
        text = re.sub(gap, separator, re.sub(r"(?m)^[ \t]+|[ \t]+$", "", text))
    reader = csv.reader(io.StringIO(text), delimiter=separator, skipinitialspace=separator != " ")
    try:
        return [(reader.line_num, [clean(cell) for cell in row]) for row in reader]
    except csv.Error as error:
        raise InputError(
            f"Line {reader.line_num} cannot be split: {error}. Check its quotes."
        ) from None


def _fits(lines: list[str], separator: str) -> bool:
    """Whether it cuts most lines into the same number of cells, some of them data."""
    rows = [cells for _, cells in _split("\n".join(lines), separator)]
    data = [row for row in rows if any(kind(cell) in ("number", "date") for cell in row)]
    wide = [row for row in data if len(row) > 1]
    if len(wide) < max(1, 0.3 * len(rows), 0.5 * len(data)):
        return False
    return separator not in _SPACES or Counter(map(len, wide)).most_common(1)[0][1] > len(wide) / 2


def _one_column(lines: list[str], decimal: str | None) -> bool:
    """Whether commas or spaces are marks inside a single column of numbers."""
    cells = [clean(line).strip('"') for line in lines]
    numbers = [cell for cell in cells if kind(cell) == "number"]
    if len(numbers) < 0.8 * sum(kind(cell) != "missing" for cell in cells[1:]) or not numbers:
        return False
    pattern = r"[-+]?(\d+|\d{1,3}([., ]\d{3})+)([.,]\d+)?(e[-+]?\d+)?"
    if not all(re.fullmatch(pattern, cell, re.IGNORECASE) for cell in numbers):
        return False
    titled = kind(cells[0]) == "text"
    if titled:
        above = cells[cells.index(numbers[0]) - 1]
        return "," not in above and not (" " in above and all(" " in cell for cell in numbers))
    return decimal == "," or len({cell.count(",") for cell in numbers}) > 1


def split_text(text: str, separator: str | None, decimal: str | None) -> tuple[Rows, str]:
    """Rows, and the separator that was used."""
    text = re.sub(r"\r+\n|\r|\x85|\u2028", "\n", text)
    if declared := re.match(r'"?sep=(.)"?[;,\t]*\n', text, re.IGNORECASE):
        separator, text = separator or declared[1], text[declared.end() - 1 :]
    separator = {"tab": "\t", "\\t": "\t", " ": "space"}.get(separator or "", separator)
    if separator and len(separator) > 1 and separator not in _SPACES:
        raise InputError(f"separator must be one character, 'tab' or 'space', not {separator!r}.")
    if separator is None:
        lines = [line for line in text[:200_000].split("\n") if line.strip()]
        sample = lines if len(lines) <= 200 else lines[:40] + lines[len(lines) // 2 :][:160]
        candidates = ["\t", ";", "|"] + ([] if _one_column(sample, decimal) else [",", *_SPACES])
        separator = next((own for own in candidates if _fits(sample, own)), "\x1f")
    return _split(text, separator), separator
