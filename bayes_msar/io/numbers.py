"""A column of cells as numbers."""

import re
from collections.abc import Iterable

import numpy as np
import pandas as pd

from bayes_msar.compiled import Floats
from bayes_msar.errors import InputError
from bayes_msar.io.cells import MISSING_WORDS, kind
from bayes_msar.io.layout import Table
from bayes_msar.io.options import Options

_CODE = re.compile(r"-?9{2,}(\.9+)?|-(200|888+|777+|9+8|1000+|32767|32768|2147483648)|32767|65535")


def _shows(cell: str) -> str | None:
    """The decimal mark, if this number alone settles it."""
    marks = re.findall(r"[.,]", cell)
    if len(set(marks)) == 2:
        return marks[-1]
    if len(marks) > 1:
        return "," if marks[0] == "." else "."
    could_group = re.fullmatch(r"\D*[1-9]\d{0,2}[.,]\d{3}\D*", cell)
    return marks[0] if marks and not could_group else None


def _decimal_mark(name: str, cells: list[str], table: Table, guesses: list[str]) -> str:
    marked = [cell for cell in cells if "," in cell or "." in cell]
    if not marked or (table.separator != ";" and not any("," in cell for cell in marked)):
        return "."
    shown = [mark for mark in map(_shows, marked) if mark]
    if not shown:
        others = (
            cell for cell in table.frame.head(300).to_numpy().ravel() if isinstance(cell, str)
        )
        shown = [mark for cell in others if kind(cell) == "number" and (mark := _shows(cell))]
        shown = shown if len(set(shown)) == 1 else []
    plain = [cell for cell in cells if "," not in cell and "." not in cell]
    if not shown and "." in marked[0] and not plain:
        shown = ["."]
    if not shown and table.separator == "," and len(plain) > 2 and all(len(c) == 3 for c in plain):
        shown = ["."]
    if not shown:
        raise InputError(
            f"In column {name!r}, {marked[0]!r} may have a decimal mark or a thousands mark. Say "
            "which mark is decimal: decimal=',' or '.' (--decimal)."
        )
    mark = max(".,", key=shown.count)
    guesses.append(f"decimal {'comma' if mark == ',' else 'point'} (--decimal)")
    return mark


def _number(cell: str, mark: str) -> float:
    """NaN if it is none."""
    if mark == "." and "_" not in cell:
        try:
            return float(cell)
        except ValueError:
            pass
    text = re.sub(r"[\u2212\u2013]", "-", re.sub(r" ?[%$\u20ac\u00a3] ?", "", cell))
    text = re.sub(r"^\((.*)\)$|^(.*\d)-$", r"-\1\2", text)
    groups = rf"[{',' if mark == '.' else '.'}'\u2019 _]"
    whole = rf"(\d*|[1-9]\d{{0,2}}({groups}\d\d)*({groups}\d{{3}})+)"
    if not re.fullmatch(rf"[-+]?{whole}([{mark}]\d*)?([eE][-+]?\d+)?", text):
        return np.nan
    try:
        return float(re.sub(groups, "", text).replace(mark, "."))
    except ValueError:
        return np.nan


def _declared(missing: object) -> tuple[set[str], list[float]]:
    many = isinstance(missing, Iterable) and not isinstance(missing, str)
    marks = [str(mark).strip() for mark in (missing if many else [missing]) if mark is not None]  # type: ignore[attr-defined]
    return {mark.lower() for mark in marks}, [
        _number(mark.replace(",", "."), ".") for mark in marks
    ]


def parse_numbers(cells: pd.Series, table: Table, options: Options, guesses: list[str]) -> Floats:
    """`cells` is named, and indexed by line. Each distinct cell is read once."""
    name, (words, codes) = str(cells.name), _declared(options.missing)
    place, distinct = pd.factorize(cells.astype(str).to_numpy(dtype=object))
    absent = [cell.lower() in MISSING_WORDS or cell.lower() in words for cell in distinct]
    present = [cell for cell, gone in zip(distinct, absent, strict=True) if not gone]
    mark = options.decimal or _decimal_mark(name, present, table, guesses)
    values, bounded = np.full(len(distinct), np.nan), 0
    for k in np.flatnonzero(~np.array(absent, dtype=bool)):
        cell = distinct[k]
        bound = cell[0] in "<>\u2264\u2265"
        values[k] = _number(cell.lstrip("<>\u2264\u2265= "), mark)
        if bound or not np.isfinite(values[k]):
            where = f"Line {cells.index[np.argmax(place == k)]}, column {name!r}: {cell[:60]!r}"
            values[k] = _settle(where, cell, values[k], options.censored)
            bounded += int((place == k).sum())
    if options.censored == "bounds":
        return np.where([cell[:1] in ("<", "\u2264") for cell in distinct], values, np.nan)[place]
    if bounded:
        guesses.append(f"{bounded} value(s) at a detection limit taken as {options.censored!r}")
    if marks := [cell for cell, gone in zip(distinct, absent, strict=True) if gone and cell]:
        guesses.append(f"{', '.join(map(repr, marks[:4]))} means missing")
    values = np.where(np.isin(values, codes), np.nan, values)[place]
    return _without_codes(name, values, guesses) if options.codes else values


def _settle(where: str, cell: str, value: float, censored: str | None) -> float:
    if np.isinf(value):
        raise InputError(f"{where} is infinite. Correct it, or mark it with --missing {cell}.")
    if np.isnan(value):
        raise InputError(
            f"{where} is not a number. If it marks a missing value, pass it as missing= "
            "(--missing); if its decimal mark is the trouble, set --decimal; or correct it."
        )
    if censored is None:
        raise InputError(
            f"{where} lies beyond a detection limit. Say how to take such values, with censored= "
            "(--censored): 'missing', 'half' of a lower limit, or the 'limit' itself. To model "
            "them as lying below it, fit with --detection-limit file."
        )
    halve = censored == "half" and cell[0] in "<\u2264"
    return np.nan if censored == "missing" else value / 2 if halve else value


def _without_codes(name: str, values: Floats, guesses: list[str]) -> Floats:
    """Well-known codes far outside the rest are missing. Other suspects are refused."""
    levels, counts = np.unique(values[~np.isnan(values)], return_counts=True)
    large = np.flatnonzero(np.abs(levels) >= 99)
    edges = {*large[:6], *large[-6:]}
    known = [k for k in edges if _CODE.fullmatch(f"{levels[k]:.12g}") or abs(levels[k]) >= 1e20]
    rest = np.delete(levels, known)
    if not len(rest):
        return np.where(values < 0, np.nan, values)
    low, middle, high = rest[0], np.median(rest), rest[-1]
    for k in sorted(known):
        code = levels[k]
        below = low - code > 2 * (middle - low) or (code < 0 and low > code / 10)
        above = code - high > (high - middle) * (1.5 if code > 100 else 5) and code > 1.5 * high
        if below or above:
            guesses.append(f"{code:.12g} means missing, {counts[k]} time(s) (--no-codes keeps it)")
            values = np.where(values == code, np.nan, values)
    levels, counts = np.unique(values[~np.isnan(values)], return_counts=True)
    for k, others, factor in ((0, levels[1:], 3), (-1, levels[:-1], 20)) if len(levels) > 5 else ():
        apart = np.abs(others - levels[k]).min() > factor * np.ptp(others)
        if apart and counts[k] >= 3 and levels[k] % 1 == 0 and (k or levels[k] < 0):
            raise InputError(
                f"In column {name!r}, {levels[k]:g} appears {counts[k]} times far outside the "
                f"other values. If it means missing, pass missing=[{levels[k]:g}] (--missing); if "
                "it is data, pass codes=False (--no-codes)."
            )
    return values
