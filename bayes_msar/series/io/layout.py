"""Find the tables among the rows, and where the data of each start and stop."""

import re
from collections import Counter
from collections.abc import Callable, Mapping
from itertools import pairwise, zip_longest

import pandas as pd

from bayes_msar import limits
from bayes_msar.errors import InputError, whole_number
from bayes_msar.series.io.cells import column_kind, is_datum, is_missing, kind
from bayes_msar.series.io.header import column_names, find_header, is_comment
from bayes_msar.series.io.labels import counts_across
from bayes_msar.series.io.options import Options
from bayes_msar.series.io.selection import filter_rows
from bayes_msar.series.io.table import Table, as_text
from bayes_msar.series.io.text_rows import SPACES, Rows


def _data_test(rows: Rows) -> Callable[[list[str]], bool]:
    """A test of whether a row is data, learnt from the middle of the file."""
    middle = [cells for _, cells in rows[len(rows) // 3 :][:300]]
    middle = [row for row in middle if is_datum(row) and not is_comment(row)] or middle
    width = max(map(len, middle))
    kinds = [column_kind([row[k] for row in middle if k < len(row)]) for k in range(width)]
    numeric = [k for k, row_kinds in enumerate(kinds) if row_kinds == "number"]

    def is_data(row: list[str]) -> bool:
        if is_comment(row):
            return False
        row = row + [""] * (width - len(row))
        found = [kind(row[k]) for k in numeric]
        if "date" in kinds:  # a mistyped or absent date is data too, so that it is reported
            stamp = row[kinds.index("date")]
            mistyped = re.match(r"\d+[-/.]|\d{4}$", stamp) or (
                kinds[0] == "date" and not stamp and len(numeric) < 20
            )
            return kind(stamp) == "date" or bool(mistyped and "number" in found)
        if width == 1:
            return (kind(row[0]) != "text" and row[0].lower() not in ("x", "m")) or bool(
                re.fullmatch(r"[-\d.,]+\w?", row[0])
            )
        return "number" in found and found[0] != "text" and found.count("text") <= len(found) / 2

    return is_data


def _trimmed(cells: list[str]) -> list[str]:
    while cells and not cells[-1]:
        cells = cells[:-1]
    return cells


def _is_row(cells: list[str]) -> bool:
    """Whether it could be a row of any table, and not a fact such as "Latitude,56.4"."""
    data = [is_datum([cell]) for cell in cells[:40]]
    return not is_comment(cells) and (sum(data) >= 2 or data[0])


def _split_tables(rows: Rows) -> list[Rows]:
    """A new header, or a title set off by a blank row, starts another table.

    Files that were joined end to end only repeat what stood above the first, and stay one.
    """
    tables: list[Rows] = [[]]
    above: set[tuple[str, ...]] = set()
    count = 0  # rows of data in the last table, up to the few that make it one
    for k, (line, cells) in enumerate(rows):
        if count < 4:
            count += (found := _is_row(cells))
            above |= set() if found else {tuple(cells)}
        elif tuple(cells) in above or is_comment(cells):
            continue
        elif not is_datum(cells) and not all(map(is_missing, cells)):
            apart = line > rows[k - 1][0] + 1 or (k + 1 < len(rows) and rows[k + 1][0] > line + 1)
            ahead = [fields for _, fields in rows[k : k + 30]]
            start = next((j for j, row_kinds in enumerate(ahead) if _is_row(row_kinds)), len(ahead))
            headed = any(sum(map(bool, row_kinds)) > 1 for row_kinds in ahead[:start])
            if (headed or (apart and len(rows[k - 1][1]) > 1)) and sum(map(_is_row, ahead)) >= 2:
                tables.append([])
                above, count = {tuple(cells)}, 0
        tables[-1].append((line, cells))
    return tables


def _holds(table: Table, names: list[str], where: Mapping[str, object]) -> bool:
    try:
        filter_rows(table, where)
    except InputError:
        return False
    return all(map(table.matching, names))


def choose_table(
    rows: Rows, separator: str, names: list[str], options: Options, guesses: list[str]
) -> Table:
    """The one that is asked for, or else the first with the wanted columns and rows."""
    tables = _split_tables([(line, _trimmed(cells)) for line, cells in rows if any(cells)])
    if not tables[0]:
        raise InputError("The file is empty.")
    asked = options.table and whole_number("table", options.table, 1, len(tables))
    order = [asked - 1] if asked else [*range(min(len(tables), 50) * (len(tables) > 1)), 0]
    for tried, k in enumerate(order, 1):
        notes: list[str] = []
        try:
            table = _find_table(tables[k], rows, separator, [*names, *(options.where or ())], notes)
        except InputError:
            if tried in (1, len(order)):
                raise
            continue
        if tried == len(order) or _holds(table, names, options.where or {}):
            break
    for other, ((line, cells), *_) in list(enumerate(tables))[: 6 * (not asked)]:
        if other != k:
            title = " ".join(filter(None, cells))[:40]
            notes.append(
                f"the table from line {line}, {title!r}, is left out (--table {other + 1} reads it)"
            )
    guesses += notes
    return table


def _data_rows(filled: Rows) -> tuple[int, int]:
    """The first and the last."""
    heads = next((k for k, (_, cells) in enumerate(filled[:30][:-1]) if counts_across(cells)), -1)
    if heads > 3 and all(_is_row(cells) for _, cells in filled[heads - 3 : heads]):
        heads = -1
    is_data = _data_test(filled[heads + 1 :])
    starts = (k for k in range(heads + 1, len(filled)) if is_data(filled[k][1]))
    first = next((k for k in starts if heads >= 0 or _starts_run(filled, k, is_data)), None)
    if first is None:
        raise InputError("No rows of numbers were found. If there are some, set --separator.")
    last = next(k for k in range(len(filled) - 1, -1, -1) if is_data(filled[k][1]))
    labelled = heads >= 0 and kind(filled[first][1][0]) == "text"  # its first rows may be empty
    return heads + 1 if labelled else first, last


def _find_table(
    filled: Rows, rows: Rows, separator: str, names: list[str], guesses: list[str]
) -> Table:
    (first, last), spaced = _data_rows(filled), separator in SPACES
    body = [row for row in filled[first : last + 1] if not is_comment(row[1])]
    usual = Counter(len(cells) for _, cells in body[:2000]).most_common(1)[0][0]
    header = find_header(filled[:first], usual, names, spaced)
    body = [row for row in body if row[1] != header.main]
    if separator == "space" and 0 < len(header.main) < usual:
        body = [(line, _join_clock(cells)) for line, cells in body]
    width = max(len(header.main), *(len(cells) for _, cells in body))
    declared = max(
        (len(cells) for line, cells in rows[: filled[first][0]] if line in header.lines), default=0
    )
    named = max(len(header.main), declared * (not spaced))
    remarks = spaced and not any(is_datum(cells[named:]) for _, cells in body)  # as "Provisional"
    if header.main and width > named and not remarks and _ends_in_text(body, len(header.main)):
        width, glue = len(header.main), " " if spaced else f"{separator} "
        body = [
            (line, [*cells[: width - 1], glue.join(cells[width - 1 :])]) for line, cells in body
        ]
        guesses.append(f"spare cells belong to the text of {header.main[-1]!r}")
    elif header.main and width > named and not remarks:
        main = _explain_extra(header.main, body, width)
        header = header._replace(main=main, rows=[main])
    if (titles := first - len(header.lines)) > 0:
        guesses.append(f"{titles} title row(s) skipped")
    if footer := filled[last + 1 :]:
        guesses.append(f"{len(footer)} footer row(s) skipped, from {footer[0][1][0][:30]!r}")
    if width == 1:
        body = _with_blanks(body, rows, guesses)
    whole_number("Rows x columns", len(body) * width, 1, limits.STORED_NUMBERS)
    headings, lines = column_names(header, width), pd.Index([line for line, _ in body])
    columns = zip_longest(*(cells for _, cells in body), [""] * width, fillvalue="")
    frame = pd.DataFrame(
        {name: as_text(column[:-1]) for name, column in zip(headings, columns, strict=True)}
    )
    units = {name: unit.strip("()[]") for name, unit in zip(headings, header.units, strict=False)}
    return Table(frame.set_axis(lines), units, separator, headings)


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


def _ends_in_text(body: Rows, width: int) -> bool:
    """Whether the spare cells can only come from separators in a last column of free text.

    A separator in any earlier cell would push a number into a column of another kind.
    """
    long = [cells[:width] for _, cells in body if len(cells) > width]
    regular = [cells for _, cells in body if len(cells) <= width]
    if width < 2 or any(kind(cells[-1]) != "text" for cells in long):
        return False
    if not regular:  # then nothing shows that 1,5 is two numbers
        pairs = (pair for cells in long for pair in pairwise(cells))
        return not any(left.lstrip("-").isdigit() and right.isdigit() for left, right in pairs)
    kinds = [column_kind(column) for column in zip_longest(*regular, fillvalue="")]
    kinds += ["missing"] * (width - len(kinds))
    return all(
        kind(cell) in (usual, "missing")
        for cells in long
        for cell, usual in zip(cells[:-1], kinds, strict=False)
    )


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
