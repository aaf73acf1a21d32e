"""Columns that say whether a value is valid."""

import re
from collections.abc import Iterable

import pandas as pd

from bayes_msar.series.io.cells import bare, key, listed, spellings
from bayes_msar.series.io.table import Table, matches

_NAME = re.compile(
    r"flags?$|^flag|qc|^qa|quality(?!station|network|index)|qualifier|g[uü]ltig|valid|status"
)
_BAD = re.compile(
    r"(in|non?|not)v(a?li?d[oae]?|alidated?)(data|value)?|missing|bad|rejected|fail(ed)?|error|erroneous|void|"
    r"faulty?|calibrat(ion|ing)|maintenance|offline|ungultig"
)


def _levels(table: Table, name: str) -> list[str]:
    return table.frame[name].unique()[:30].tolist()


def _is_named(name: str) -> bool:
    return any(_NAME.search(spelling) for spelling in spellings(re.sub(r" #\d+$", "", name)))


def flag_named_for(column: str, names: Iterable[str]) -> str | None:
    """Such as "Rain01Status" for "Rain01"."""
    rests = (
        (name, key(name).replace(key(column), "", 1)) for name in names if key(column) in key(name)
    )
    return next((name for name, rest in rests if rest.isalpha() and _NAME.search(rest)), None)


def flag_columns(table: Table) -> list[str]:
    """By their names, or by values that can mean nothing else."""
    found = []
    for name in table.of_kind("text", "missing", "number"):
        if table.kinds[name] == "number":
            if _is_named(name) and matches(table.frame[name], r"(-?\d{1,2}(\.0)?)?").all():
                found += [name] * (len(_levels(table, name)) < 8)
            continue
        words = set(map(key, _levels(table, name))) - {""}
        if _is_named(name) or words in ({"v"}, {"v", "n"}) or words & {"valid", "invalid"}:
            found.append(name)
    return found


def _meaning_invalid(name: str, levels: list[str]) -> list[str]:
    words, says = set(map(key, levels)) - {""}, key(name)
    bad = {word for word in words if _BAD.fullmatch(word)}
    bad |= {"n", "i"} if words <= {"v", "n", "i", "t"} else set()
    if "invalid" in says:
        bad |= {"1", "10", "y", "yes", "t", "true"}
    elif re.search(r"valid(?!ated)|gultig", says):
        bad |= {"0", "00", "n", "no", "f", "false"}
        return [level for level in levels if key(level) in bad or re.match(r"-\d", level)]
    return [level for level in levels if key(level) in bad]


def _flags_of(table: Table, column: str, flags: list[str], values: list[str]) -> list[str]:
    """A flag goes with the column that it names. Of several that name none, each goes with the
    column before it; a single one goes with all."""
    names, owners = list(table.frame.columns), {}
    for flag in flags:
        named = [
            value
            for value in values
            if len(key(value)) > 1 and bare(value) in _NAME.sub(" ", key(flag))
        ]
        owners[flag] = max(named, key=len, default=None)
    loose = [flag for flag, owner in owners.items() if owner is None]
    for flag in loose:
        before = [value for value in values if names.index(value) < names.index(flag)]
        shared = len(loose) == 1 and len(flags) == 1 and before in ([], values)
        owners[flag] = column if shared or len(values) == 1 else before[-1] if before else None
    return [flag for flag, owner in owners.items() if owner == column]


def without_invalid(table: Table, column: str, times: list[str], guesses: list[str]) -> pd.Series:
    """A column's cells, emptied where a flag calls them invalid."""
    flags, cells = [flag for flag in flag_columns(table) if flag != column], table.frame[column]
    measured = (column for column in table.of_kind("number") if column not in (*flags, *times))
    values = (
        [other for other in measured if other == column or table.frame[other].nunique() > 1]
        if flags
        else []
    )
    for flag in _flags_of(table, column, flags, values or [column]):
        levels = _levels(table, flag)
        invalid = table.frame[flag].isin(bad := _meaning_invalid(flag, levels)).to_numpy(dtype=bool)
        if bad:
            guesses.append(
                f"{invalid.sum()} value(s) flagged {listed(bad)} in {flag!r} are missing "
                "(--no-codes keeps them)"
            )
            cells = cells.mask(invalid, "")
        if len(others := [level for level in levels if level not in bad]) > 1:
            guesses.append(
                f"values flagged {listed(others, 5)} in {flag!r} all count (--where keeps one kind)"
            )
    return cells
