"""From the bytes of a text file to rows of cells."""

import codecs
import csv
import io
import re
from collections import Counter

import charset_normalizer
import numpy as np

from bayes_msar.errors import InputError
from bayes_msar.series.io.cells import clean, is_datum, kind

Rows = list[tuple[int, list[str]]]  # each with its line number

_MARKS = (
    (codecs.BOM_UTF32_LE, "utf-32"),
    (codecs.BOM_UTF32_BE, "utf-32"),
    (codecs.BOM_UTF16_LE, "utf-16"),
    (codecs.BOM_UTF16_BE, "utf-16"),
)
SPACES = ("two spaces", "space")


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
        raise InputError("This is not a text table, a workbook, or a Parquet or Stata file.")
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
    if separator in SPACES:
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
    data = [row for row in rows if is_datum(row)]
    wide = [row for row in data if len(row) > 1]
    if len(wide) < max(1, 0.3 * len(rows), 0.5 * len(data)):
        return False
    return separator not in SPACES or Counter(map(len, wide)).most_common(1)[0][1] > len(wide) / 2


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


def _spaces(lines: list[str]) -> str | None:
    """Two spaces keep a name such as "Mean temp" whole, if the header then fits the rows."""
    fitting = [
        space for space in SPACES if _fits([line for line in lines if line[0] != "#"], space)
    ]
    if len(fitting) < 2:
        return next(iter(fitting), None)
    rows = [cells for _, cells in _split("\n".join(lines), SPACES[0])]
    data = [k for k, row in enumerate(rows) if is_datum(row) and not row[0].startswith("#")]
    width = Counter(len(rows[k]) for k in data).most_common(1)[0][0]
    first = next(k for k in data if len(rows[k]) == width)
    cells = [cell for k in data if len(rows[k]) == width for cell in rows[k]]
    joined = any(re.search(r"(^| )-?[\d.]+ -?\d*\.\d+$|\.\d+ -?\d", cell) for cell in cells)
    headed = any(len(row) == width for row in rows[max(first - 3, 0) : first])
    return SPACES[0] if headed and not joined else SPACES[1]


def settle_separator(text: str, separator: str | None, decimal: str | None) -> tuple[str, str]:
    """The text with plain line ends, and what parts its cells."""
    text = text.replace("\r\r\n", "\n").replace("\r\n", "\n")
    for ending in "\r\x85\u2028":
        text = text.replace(ending, "\n")
    if declared := re.match(r'"?sep=(.)"?[;,\t]*\n', text, re.IGNORECASE):
        separator, text = separator or declared[1], text[declared.end() - 1 :]
    separator = {"tab": "\t", "\\t": "\t", " ": "space"}.get(separator or "", separator)
    if separator and len(separator) > 1 and separator not in SPACES:
        raise InputError(f"separator must be one character, 'tab' or 'space', not {separator!r}.")
    if separator is not None:
        return text, separator
    lines = [line for line in text[:200_000].split("\n") if line.strip()]
    first = next((k for k, line in enumerate(lines) if line[0] != "#"), 0)
    lines = lines[max(first - 3, 0) :]
    sample = lines if len(lines) <= 200 else lines[:40] + lines[len(lines) // 2 :][:160]
    plain = [line for line in sample if not line.startswith("# ")] or sample
    single = _one_column(plain, decimal)
    separator = next((mark for mark in "\t;|,"[: 4 - single] if _fits(plain, mark)), None)
    return text, separator or (not single and _spaces(sample)) or "\x1f"


def split_rows(text: str, separator: str) -> Rows:
    rows = _split(text, separator)
    return _aligned(rows, text.split("\n")) if separator in SPACES and '"' not in text else rows


def _aligned(rows: Rows, lines: list[str]) -> Rows:
    """Where spaces part the cells, an empty one shows only by where the others stand."""
    widths = Counter(len(cells) for _, cells in rows[:2000] if is_datum(cells))
    width = max((width for width, count in widths.items() if count > widths.total() / 5), default=0)

    def spans(line: int, cells: list[str]) -> list[tuple[int, int]]:
        text, out = lines[line - 1].expandtabs(), [(0, 0)]
        for cell in cells:
            start = text.find(cell, out[-1][1])
            out.append((start, start + len(cell)))
        return out[1:]

    full = np.array(
        [spans(*row) for row in rows[:2000] if len(row[1]) == width and is_datum(row[1])]
    )
    if len(full) < 2 or ((full == np.median(full, axis=0)).mean(axis=0).max(axis=1) < 0.9).any():
        return rows
    usual, out = np.median(full, axis=0), []
    for line, cells in rows:
        if 1 < len(cells) < width and is_datum(cells[:2]) and not cells[0].startswith("#"):
            misses = np.abs(np.array(spans(line, cells))[:, None] - usual).min(axis=2)
            if (np.diff(places := misses.argmin(axis=1)) > 0).all() and misses.min(
                axis=1
            ).max() == 0:
                placed = dict(zip(places, cells, strict=True))
                cells = [placed.get(k, "") for k in range(width)]
        out.append((line, cells))
    return out
