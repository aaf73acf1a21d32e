"""A file's table, with its cells as text."""

from collections.abc import Callable, Iterable, Mapping
from dataclasses import dataclass, field
from difflib import get_close_matches
from functools import cached_property
from itertools import permutations

import numpy as np
import pandas as pd
import pyarrow as pa
import pyarrow.compute as pc

from bayes_msar.errors import InputError
from bayes_msar.numerics.compiled import Flags, Floats
from bayes_msar.series.io.cells import bare, clean, column_kind, key, listed, spellings

TEXT = pd.StringDtype("pyarrow")


@dataclass(frozen=True)
class Table:
    frame: pd.DataFrame  # indexed by line number. Only times that a format marks are not text.
    units: Mapping[str, str] = field(default_factory=dict)
    separator: str = ""
    headings: Mapping[str, tuple[str, ...]] = field(default_factory=dict)  # from all header rows

    @cached_property
    def kinds(self) -> dict[str, str]:
        kinds = {}
        for name, column in self.frame.items():
            if column.dtype.kind == "M":
                kinds[str(name)] = "date"
                continue
            present = np.flatnonzero(equals(column, "") == 0)
            kinds[str(name)] = column_kind(
                column.iloc[present[:: len(present) // 300 + 1]].tolist()
            )
        return kinds

    def of_kind(self, *kinds: str) -> list[str]:
        return [name for name, kind in self.kinds.items() if kind in kinds]

    def holds_numbers(self, names: Iterable[str]) -> bool:
        """Whether these columns have any, even if a word such as "dry" is commoner."""
        columns = (self.frame[name].astype(TEXT) for name in names)
        return any(matches(column, r"-?\d*[.,]?\d+").any() for column in columns)

    def _aliases(self, name: str) -> set[str]:
        parts = self.headings.get(name, (name,))
        orders = (order for count in range(2, 5) for order in permutations(parts[-5:], count))
        return {key("".join(order)) for order in orders}.union(
            *map(spellings, parts), map(key, parts)
        )

    def matching(self, wanted: object) -> list[str]:
        """The columns that a user may mean, whatever the case, spacing or order of header rows."""
        names = list(self.frame.columns)
        for form in (str, lambda name: clean(str(name)).casefold(), key, bare):
            target = (key if form is bare else form)(wanted)
            if found := [name for name in names if target and form(name) == target]:
                return [name for name in names if name in found or name.startswith(f"{found[0]} #")]
        if str(wanted).isdigit() and 1 <= int(str(wanted)) <= len(names):
            return [names[int(str(wanted)) - 1]]
        return [name for name in names if key(wanted) and key(wanted) in self._aliases(name)]

    def find(self, wanted: object) -> str:
        names, found = list(self.frame.columns), self.matching(wanted)
        if len(found) > 1:
            full = [" ".join(self.headings.get(name, (name,))) for name in found]
            which = full if len(set(full)) == len(full) else found
            raise InputError(
                f"More than one column is called {wanted!r}: {listed(which)}. Give one's full "
                "name, "
                f"or its number (--column {names.index(found[0]) + 1})."
            )
        if found:
            return found[0]
        close = get_close_matches(str(wanted), names, n=1)
        hint = f" Did you mean {close[0]!r}?" if close else ""
        raise InputError(
            f"There is no column {wanted!r}. The columns are "
            f"{listed(self.full_names(names), 30)}.{hint}"
        )

    def full_names(self, names: Iterable[str]) -> list[str]:
        """A name that repeats in the header goes by all its header rows, if those differ."""
        return [self.full_name(name) for name in names]

    def full_name(self, name: str) -> str:
        full = " ".join(self.headings.get(name, (name,)))
        repeats = " #" in name or f"{name} #2" in self.frame
        return full if repeats and self.matching(full) == [name] else name


def as_text(values: Iterable[object], index: pd.Index | None = None) -> pd.Series:
    return pd.Series(values, index, TEXT)


def equals(column: pd.Series, cell: str) -> Flags:
    return (column == cell).to_numpy(dtype=bool)


def matches(column: pd.Series, pattern: str) -> Flags:
    """Whether each whole cell does. The pattern is RE2's, so it cannot look around."""
    return np.asarray(pc.match_substring_regex(pa.array(column), f"^(?:{pattern})$"))


def each(column: pd.Series, function: Callable[[str], object]) -> np.ndarray:
    """A function of each cell, worked out once for each distinct one."""
    place, distinct = pd.factorize(column)
    return np.array([function(cell) for cell in distinct.tolist()])[place]


def plain_numbers(column: pd.Series) -> Floats:
    """NaN for any cell that is more than digits, a point and an exponent."""
    out = np.full(len(column), np.nan)
    plain = matches(column, r"-?(\d+\.?\d*|\.\d+)([eE][-+]?\d{1,2})?")
    out[plain] = pa.array(column).filter(pa.array(plain)).cast(pa.float64())
    return out
