"""The names and units of a table's columns, from the rows above its data."""

import re
from collections import Counter
from itertools import accumulate
from typing import NamedTuple

from bayes_msar.series.io.cells import bare, is_missing, key
from bayes_msar.series.io.text_rows import Rows

_UNIT = re.compile(
    r"[(\[].*[)\]]|pp[bmt]v?|[\u03bc\u00b5umnk]?g ?/?m\^?-?[3\u00b3]|%|percent|\u00b0.?|"
    r"deg ?\w*|m/s|km/h|[kh]?pa|mbar|w/m2|[mck]?m|ft|n?mi|sec|min(utes)?|hours|days|yr|mo|dy|hr|mn|"
    r"units?|utc|gmt|[dmy]{2,4}[-/.].*|hh:mm.*|[-=_]+|\d+[sdn]",  # the last gives a field's width
    re.IGNORECASE,
)
_DEEPEST = 60  # rows from the names down to the data


class Header(NamedTuple):
    main: list[str]
    rows: list[list[str]]  # all that name columns, the main one too
    units: list[str]
    lines: set[int]


def is_comment(cells: list[str]) -> bool:
    return cells[0].startswith("#") and not is_missing(cells[0])


def _uncommented(cells: list[str], spaced: bool) -> list[str]:
    first = cells[0].lstrip("# ")
    return cells[1:] if spaced and cells[0] and not first else [first, *cells[1:]]


def _is_cornered(cells: list[str], width: int) -> bool:
    """Whether it names every column but the first, which holds the times."""
    return len(cells) >= max(width, 2) and not cells[0] and all(cells[1:])


def find_header(above: Rows, width: int, names: list[str], spaced: bool) -> Header:
    """A comment counts only if it fits the columns."""
    wanted = {key(name) for name in names if not name.isdigit()}
    above = above[-_DEEPEST:]
    reach = (
        k
        for k, (_, cells) in enumerate(above)
        if wanted & set(map(key, cells[1:])) or _is_cornered(cells, width)
    )
    above = above[min(next(reach, len(above)), max(len(above) - 8, 0)) :]
    rows = {line: _uncommented(cells, spaced) for line, cells in above}
    for line, cells in above:
        prose = is_comment(cells) and (len(rows[line]) != width if spaced else len(cells) < width)
        if prose or cells[0].startswith("##") or not any(rows[line]):
            del rows[line]
    lines, filled = list(rows), {line: sum(map(bool, cells)) for line, cells in rows.items()}

    def is_units(line: int) -> bool:
        k, units = lines.index(line), sum(bool(_UNIT.fullmatch(cell)) for cell in rows[line])
        wide = max((filled[line] for line in lines[max(k - 2, 0) : k]), default=0)
        return wide >= max(filled[line], min(2, width)) and 2 * units >= filled[line]

    full = [line for line in lines[::-1] if 2 * filled[line] >= width]
    most = max((filled[line] for line in full), default=0)
    named = [k for k in full if wanted & {form(c) for c in rows[k] for form in (key, bare)}]
    # Many rows of facts about the series may follow their names.
    titled = [k for k in full if width == 2 and key(rows[k][0]) == "title" and len(full) > 3]
    titled += [k for k in full[:4:-1] if _is_cornered(rows[k], width)]
    plain = [k for k in full if not is_units(k) and filled[k] >= most - (not rows[k][0])]
    main = next(iter(named + titled + plain + full), None)
    if main is None:
        return Header([], [], [], set())
    units = [line for line in lines if line > main and is_units(line)]
    others = [line for line in lines if line > main and line not in units and not titled]
    for line in range(main - 1, 0, -1):  # a title has one cell, and a blank row ends the header
        if line not in rows or len(rows[line]) < 2 or spaced:
            break
        others.append(line)
    measures = [rows[k] for k in units if not re.fullmatch(r"([-=_]|\d+[sdn])+", "".join(rows[k]))]
    fitting = [measure for measure in measures if len(measure) == width or not spaced]
    naming = [rows[line] for line in sorted([main, *others])]
    return Header(rows[main], naming, next(iter(fitting), []), {main, *others, *units})


def _unless_empty(left: str, cell: str) -> str:
    return cell or left


def column_names(header: Header, width: int) -> dict[str, tuple[str, ...]]:
    """Each column's name, and all that the header rows say of it."""
    names, rows = (header.main + [""] * width)[:width], []
    repeats = len(set(filter(None, names))) < sum(map(bool, names))
    for cells in header.rows:
        padded = (cells + [""] * width)[:width]
        merged = (
            repeats and cells is not header.main and any(padded[1:])
        )  # a cell spans its columns
        rows.append(list(accumulate(padded, _unless_empty)) if merged else padded)
    seen: Counter[str] = Counter()
    out = {}
    for k, name in enumerate(names):
        parts = tuple(dict.fromkeys(row[k] for row in rows if row[k]))
        name = name or (parts[-1] if parts else f"column {k + 1}")
        seen[name] += 1
        name += f" #{seen[name]}" * (seen[name] > 1)
        out[name] = parts or (name,)
    return out
