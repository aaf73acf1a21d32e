"""A column of cells as numbers."""

import re
from collections.abc import Iterable, Mapping

import numpy as np
import pandas as pd

from bayes_msar.errors import InputError
from bayes_msar.numerics.compiled import Floats
from bayes_msar.series.io.cells import FOOTNOTE, MULTIPLE, is_missing, kind
from bayes_msar.series.io.codes import without_codes
from bayes_msar.series.io.options import Options
from bayes_msar.series.io.table import TEXT, Table, as_text, plain_numbers

_MULTIPLES = {"K": 3, "M": 6, "B": 9, "T": 12}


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


def _is_marked(cell: str, marks: set[str]) -> bool:
    """Whether it is one of these marks, or a number with one before or after it."""
    cell = cell.lower()
    rests = (
        rest.strip()
        for mark in marks
        if kind(mark) != "number"
        for rest in (cell.removesuffix(mark), cell.removeprefix(mark))
        if rest != cell
    )
    return cell in marks or any(kind(rest) == "number" for rest in rests)


def _meanings(words: Mapping[str, float | str] | None) -> dict[str, float]:
    meanings = {
        str(word).lower(): _number(str(value), ".") for word, value in (words or {}).items()
    }
    if unread := [word for word, value in meanings.items() if not np.isfinite(value)]:
        raise InputError(f"In words= (--words), {unread[0]!r} must stand for a number.")
    return meanings


def parse_levels(cells: pd.Series, options: Options) -> pd.Categorical:
    """A level may be called "none" or "M", so only the plainest words mean missing."""
    absent = {"", "na", "n/a", "#n/a", "nan", "null"} | _declared(options.missing)[0]
    text = cells.astype(TEXT)
    text = text.astype(object).mask(text.str.lower().isin(absent).to_numpy(dtype=bool))
    numbers = pd.to_numeric(text, errors="coerce")
    return pd.Categorical(numbers if numbers.count() == text.count() else text)


def parse_numbers(cells: pd.Series, table: Table, options: Options, guesses: list[str]) -> Floats:
    """`cells` is named, and indexed by line. Each distinct cell is read once."""
    name, (words, codes) = str(cells.name), _declared(options.missing)
    place, distinct = pd.factorize(cells.astype(TEXT))
    texts, values = as_text(distinct), plain_numbers(as_text(distinct))
    odd, meanings = np.flatnonzero(np.isnan(values)), _meanings(options.words)
    absent = {
        k: text
        for k, text in zip(odd, texts.iloc[odd], strict=True)
        if is_missing(text) or _is_marked(text, words) or text.lower() in meanings
    }
    values[list(absent)] = [meanings.get(cell.lower(), np.nan) for cell in absent.values()]
    present = np.setdiff1d(np.arange(len(texts)), list(absent), assume_unique=True)
    sample = np.union1d(present[:2000], np.setdiff1d(odd, list(absent)))
    mark = options.decimal or _decimal_mark(name, texts.iloc[sample].tolist(), table, guesses)
    unread, bounded = present if mark == "," else np.setdiff1d(odd, list(absent)), 0
    bounds, counts, suffixes = np.full(len(texts), np.nan), np.bincount(place), dict[str, str]()
    for k, cell in zip(unread, texts.iloc[unread], strict=True):
        suffix = re.search(rf"(?:({MULTIPLE})|{FOOTNOTE})$", cell)
        values[k] = _number(cell[: suffix and suffix.start()].lstrip("<>\u2264\u2265= "), mark)
        if suffix and suffix[1]:
            values[k] = (
                float(f"{values[k]}e{_MULTIPLES[cell[-1].upper()]}")
                if abs(values[k]) < 1e9
                else np.nan
            )
        if suffix:
            suffixes.setdefault(suffix[0].strip(), f"{cell!r} is {values[k]:.12g}")
        bounds[k] = values[k] if cell[0] in "<\u2264" else np.nan
        if cell[0] in "<>\u2264\u2265" or not np.isfinite(values[k]):
            line = (
                cells.index[np.argmax(place == k)]
                if not (options.censored and np.isfinite(values[k]))
                else 0
            )
            values[k] = _settle(
                f"Line {line}, column {name!r}: {cell[:60]!r}", cell, values[k], options.censored
            )
            bounded += int(counts[k])
    if options.censored == "bounds":
        return bounds[place]
    guesses += list(suffixes.values())[:4]
    if bounded:
        guesses.append(f"{bounded} value(s) at a detection limit taken as {options.censored!r}")
    if marks := [cell for cell in absent.values() if cell and cell.lower() not in meanings]:
        guesses.append(f"{', '.join(map(repr, marks[:4]))} means missing")
    # A declared code also matches the float32 nearest to it, however many digits that shows.
    declared = np.isin(
        values, [*codes, *np.clip(codes, -3e38, 3e38).astype(np.float32).astype(float)]
    )
    values = np.where(declared, np.nan, values)[place]
    return without_codes(name, values, guesses) if options.codes else values


def _settle(where: str, cell: str, value: float, censored: str | None) -> float:
    if np.isinf(value):
        raise InputError(f"{where} is infinite. Correct it, or mark it with --missing {cell}.")
    if np.isnan(value):
        raise InputError(
            f"{where} is not a number. If it or its mark means missing, pass that as missing= "
            "(--missing); if it stands for a number, give words= (--words WORD=0); if its decimal "
            "mark is the trouble, set --decimal; or correct it."
        )
    if censored is None:
        raise InputError(
            f"{where} lies beyond a detection limit. Say how to take such values, with censored= "
            "(--censored): 'missing', 'half' of a lower limit, or the 'limit' itself. To model "
            "them as lying below it, fit with --detection-limit file."
        )
    halve = censored == "half" and cell[0] in "<\u2264"
    return np.nan if censored == "missing" else value / 2 if halve else value
