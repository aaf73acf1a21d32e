"""Categorical covariates, as a column of zeros and ones for each level but the first."""

from collections.abc import Iterable, Mapping, Sequence
from typing import TypeAlias

import pandas as pd

from bayes_msar import limits
from bayes_msar.errors import InputError, whole_number

Levels: TypeAlias = Mapping[str, tuple[str, ...]]  # by the name of the user's column


def _spelt(level: object) -> str:
    """The same for 2, 2.0 and "2", as a column with a gap turns whole numbers into floats."""
    return str(int(level)) if isinstance(level, float) and level.is_integer() else str(level)


def names_levels(text: pd.Series) -> bool:
    """Text that is largely numbers is numbers with some words among them."""
    counts = text.value_counts()
    numeric = pd.to_numeric(counts.index.astype(object), errors="coerce").notna()
    return len(counts) > 0 and max(numeric.mean(), counts[numeric].sum() / counts.sum()) < 0.5


def _levels_in(column: pd.Series) -> list[str]:
    if isinstance(column.dtype, pd.CategoricalDtype):
        return list(map(_spelt, column.cat.remove_unused_categories().cat.categories))
    is_text = column.dtype.kind in "OSU" and pd.api.types.infer_dtype(column) == "string"
    return sorted(column.dropna().unique()) if is_text and names_levels(column) else []


def find_levels(tables: Iterable[pd.DataFrame]) -> Levels:
    found: dict[str, dict[str, None]] = {}
    for name, column in (pair for table in tables for pair in table.items()):
        if levels := _levels_in(column):
            found.setdefault(name, {}).update(dict.fromkeys(levels))
            what = f"The number of levels of the text or categorical covariate {name!r}"
            whole_number(what, len(found[name]), 1, limits.COVARIATES)
    return {name: tuple(levels) for name, levels in found.items()}


def _indicators(name: str, levels: tuple[str, ...]) -> dict[str, str]:
    """A lone level keeps its column, so that it is refused as a constant."""
    return {f"{name}={level}": level for level in levels[1:] or levels}


def as_given(columns: Sequence[str], levels: Levels) -> tuple[str, ...]:
    """The user's columns, from those that `expand` made of them."""
    sources = {made: name for name in levels for made in _indicators(name, levels[name])}
    return tuple(dict.fromkeys(sources.get(column, column) for column in columns))


def expand(frame: pd.DataFrame, what: str, levels: Levels, wanted: Sequence[str]) -> pd.DataFrame:
    """Where either side has no names, columns stand for those that a fit `wanted`, in order."""
    given = as_given(wanted, levels)
    unnamed = tuple(f"x{k}" for k in range(frame.shape[1]))
    if given != tuple(wanted) and len(given) == len(unnamed) and unnamed in (tuple(frame), given):
        frame = frame.set_axis(given, axis=1)
    if not levels.keys() & set(frame):
        return frame
    columns = {}
    for name, column in frame.items():
        if name not in levels:
            columns[name] = column.array
            continue
        spelt = column.astype(object).map(_spelt, na_action="ignore")
        if (unknown := spelt.notna() & ~spelt.isin(levels[name])).any():
            raise InputError(
                f"{what} column {name!r} has the level {spelt[unknown].iloc[0]!r}, but the model "
                f"knows only {', '.join(map(repr, levels[name]))}."
            )
        for made, level in _indicators(name, levels[name]).items():
            columns[made] = spelt.isin([level]).astype(float).mask(spelt.isna().to_numpy()).array
    return pd.DataFrame(columns, frame.index)
