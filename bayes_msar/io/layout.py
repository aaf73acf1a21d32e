"""Find the table among the rows: its header, its units, and where its data start and stop."""

import re
from collections import Counter
from collections.abc import Callable
from dataclasses import dataclass

import pandas as pd

from bayes_msar.errors import InputError
from bayes_msar.io.cells import bare, key, kind
from bayes_msar.io.text_rows import Rows

_UNIT = re.compile(
    r"[(\[].*[)\]]|pp[bmt]v?|[\u03bc\u00b5umnk]?g ?/?m\^?-?[3\u00b3]|%|percent|\u00b0.?|"
    r"deg ?\w*|m/s|km/h|[kh]?pa|"
    r"mbar|w/m2|mm|min(utes)?|units?|utc|gmt|[dmy]{2,4}[-/.].*|hh:mm.*|-",
    re.IGNORECASE,
)


@dataclass(frozen=True)
class Table:
    frame: pd.DataFrame  # cells as text, indexed by line number
    units: dict[str, str]
    separator: str


def column_kind(cells: list[str]) -> str:
    """The commonest kind among the cells that are not missing."""
    kinds = Counter(kind(cell) for cell in cells)
    del kinds["missing"]
    return kinds.most_common(1)[0][0] if kinds else "missing"


def _data_test(rows: Rows) -> Callable[[list[str]], bool]:
    """A test of whether a row is data, learnt from the middle of the file."""
    middle = [cells for _, cells in rows[len(rows) // 3 :][:300]]
    middle = [row for row in middle if any(kind(c) in ("number", "date") for c in row)] or middle
    width = max(map(len, middle))
    kinds = [column_kind([row[k] for row in middle if k < len(row)]) for k in range(width)]
    numeric = [k for k, own in enumerate(kinds) if own == "number"]

    def is_data(row: list[str]) -> bool:
        row = row + [""] * (width - len(row))
        found = [kind(row[k]) for k in numeric]
        if "date" in kinds:  # a mistyped or absent date is data too, so that it is reported
            stamp = row[kinds.index("date")]
            mistyped = re.match(r"\d+[-/.]", stamp) or (
                kinds[0] == "date" and not stamp and len(numeric) < 20
            )
            return kind(stamp) == "date" or bool(mistyped and "number" in found)
        if width == 1:
            return (kind(row[0]) != "text" and row[0].lower() not in ("x", "m")) or bool(
                re.fullmatch(r"[-\d.,]+\w?", row[0])
            )
        return "number" in found and found[0] != "text" and found.count("text") <= len(found) / 2

    return is_data


def _header(above: Rows, width: int, names: list[str]) -> tuple[int | None, list[str]]:
    """Which of the rows above the data is the header, and the units in the rows after it."""

    def filled(k: int) -> int:
        return sum(map(bool, above[k][1]))

    def is_units(k: int) -> bool:
        cells = above[k][1]
        units = sum(bool(_UNIT.fullmatch(cell)) for cell in cells)
        return k > 0 and filled(k - 1) >= max(filled(k), min(2, width)) and 2 * units >= filled(k)

    wanted = {key(name) for name in names}
    nearest = list(range(len(above)))[::-1][:8]
    full = [k for k in nearest if 2 * filled(k) >= width and not above[k][1][0].startswith("##")]
    named = [k for k in full if wanted & {form(c) for c in above[k][1] for form in (key, bare)}]
    most = max(map(filled, full), default=0)
    plain = [k for k in full if not is_units(k) and filled(k) >= most - (not above[k][1][0])]
    header = next(iter(named + plain + full), None)
    after = [k for k in nearest if header is not None and k > header and is_units(k)]
    return header, above[after[-1]][1] if after else []


def _names(header: list[str], width: int) -> list[str]:
    seen: Counter[str] = Counter()
    names = []
    for k in range(width):
        name = (header[k] if k < len(header) else "").lstrip("# ") or f"column {k + 1}"
        seen[name] += 1
        names.append(name if seen[name] == 1 else f"{name} #{seen[name]}")
    return names


def _trimmed(cells: list[str]) -> list[str]:
    while cells and not cells[-1]:
        cells = cells[:-1]
    return cells


def find_table(rows: Rows, separator: str, names: list[str], guesses: list[str]) -> Table:
    filled = [(line, _trimmed(cells)) for line, cells in rows if any(cells)]
    if not filled:
        raise InputError("The file is empty.")
    is_data = _data_test(filled)
    flags = (is_data(cells) for _, cells in filled)
    first = next(
        (k for k, flag in enumerate(flags) if flag and _starts_run(filled, k, is_data)), None
    )
    if first is None:
        raise InputError("No rows of numbers were found. If there are some, set --separator.")
    last = next(k for k in range(len(filled) - 1, -1, -1) if is_data(filled[k][1]))
    body = [row for row in filled[first : last + 1] if not row[1][0].startswith("# ")]
    usual = Counter(len(cells) for _, cells in body[:2000]).most_common(1)[0][0]
    at, units = _header(filled[:first], usual, names)
    header = [] if at is None else filled[at][1]
    body = [row for row in body if row[1] != header]  # files joined end to end repeat it
    if separator == "space" and 0 < len(header) < usual:
        body = [(line, _join_clock(cells)) for line, cells in body]
    width = max(len(header), *(len(cells) for _, cells in body))
    declared = max(
        (len(cells) for line, cells in rows if at is not None and line == filled[at][0]), default=0
    )
    if header and width > max(len(header), declared):
        header = _explain_extra(header, body, width)
    if (titles := first - (at is not None) - bool(units)) > 0:
        guesses.append(f"{titles} title row(s) skipped")
    if footer := filled[last + 1 :]:
        guesses.append(f"{len(footer)} footer row(s) skipped, from {footer[0][1][0][:30]!r}")
    if width == 1:
        body = _with_blanks(body, rows, guesses)
    columns = _names(header, width)
    cells = [own + [""] * (width - len(own)) for _, own in body]
    frame = pd.DataFrame(cells, [line for line, _ in body], columns, dtype=object)
    return Table(
        frame,
        {name: unit.strip("()[]") for name, unit in zip(columns, units, strict=False)},
        separator,
    )


def _starts_run(rows: Rows, k: int, is_data: Callable[[list[str]], bool]) -> bool:
    """A title row may hold a date or a number, but a header comes soon after it."""
    following = [cells for _, cells in rows[k + 1 : k + 4]]
    headed = any(not is_data(row) and all(kind(c) != "number" for c in row) for row in following)
    earlier_header = (
        k > 0 and len(rows[k - 1][1]) >= len(rows[k][1]) and not is_data(rows[k - 1][1])
    )
    return not headed or (earlier_header and is_data(following[0])) or len(rows) - k <= 4


def _join_clock(cells: list[str]) -> list[str]:
    if len(cells) > 1 and (kind(cells[0]), kind(cells[1])) == ("date", "clock"):
        return [f"{cells[0]} {cells[1]}", *cells[2:]]
    return cells


def _explain_extra(header: list[str], body: Rows, width: int) -> list[str]:
    """Rows with more cells than the header has names: R's row names, or an error."""
    labels = [cells[0] for _, cells in body]
    counted = labels == [str(k) for k in range(1, len(body) + 1)]
    if width == len(header) + 1 and counted and len(body) > 2:
        return ["", *header]
    line, cells = next(row for row in body if len(row[1]) > len(header))
    raise InputError(
        f"Line {line} has {len(cells)} cells but the header has {len(header)}. If a number there "
        "holds a comma, quote it or save the file with semicolons; otherwise set --separator."
    )


def _with_blanks(body: Rows, rows: Rows, guesses: list[str]) -> Rows:
    """In a single column, an empty row is the only way to write a missing value."""
    blank = [
        (line, [""]) for line, cells in rows if not any(cells) and body[0][0] < line < body[-1][0]
    ]
    if not blank or (
        len(blank) >= len(body) - 1 and all(b[0] % 2 != body[0][0] % 2 for b in blank)
    ):
        return body
    guesses.append(f"{len(blank)} empty row(s) are missing values")
    return sorted(body + blank)
