"""Several series in one model: users' tables of them, and settings given for each."""

from collections.abc import Callable, Mapping, Sequence
from typing import Any, TypeAlias, TypeVar, cast

import numpy as np
import pandas as pd
import xarray as xr

from bayes_msar.errors import InputError, finite_number, one_of
from bayes_msar.series.frames import to_pandas

Name: TypeAlias = str | int
Setting = TypeVar("Setting")
PerSeries: TypeAlias = Setting | Sequence[Setting] | Mapping[Name, Setting]


def is_table(y: object) -> bool:
    return isinstance(y, xr.Dataset | Mapping) or getattr(y, "ndim", 0) == 2


def is_tables(y: object) -> bool:
    """Whether it is a list of recordings, each of several series."""
    return isinstance(y, list | tuple) and len(y) > 0 and all(map(is_table, y))


def has_several_series(y: object) -> bool:
    y = to_pandas(y, "The series")
    first = cast(Sequence[object], y)[0] if is_tables(y) else y
    return is_table(first) and as_frame(first, "The series").shape[1] > 1


def _side_by_side(columns: Mapping[Name, object], what: str) -> pd.DataFrame:
    try:
        frame = pd.DataFrame(dict(columns))
    except (TypeError, ValueError) as error:
        raise InputError(
            f"{what} has the columns {list(columns)}, which cannot be put side by side: {error}."
        ) from None
    facts = {name: getattr(column, "attrs", {}) for name, column in columns.items()}
    frame.attrs["units"] = {name: fact.get("unit", "") for name, fact in facts.items()}
    frame.attrs["sources"] = [fact.get("source") for fact in facts.values()]
    return frame


def as_frame(y: object, what: str) -> pd.DataFrame:
    """A column a series, under a name that a file can hold."""
    if isinstance(y, list | tuple) and y and all(isinstance(part, pd.Series) for part in y):
        names = [f"y{k}" if part.name is None else part.name for k, part in enumerate(y)]
        if len(set(names)) < len(names):
            raise InputError(f"The series in the list are named {names}. Give each its own name.")
        y = dict(zip(names, y, strict=True))
    if isinstance(y, xr.DataArray) and y.ndim == 2 and "time" in y.dims:
        y = y.transpose("time", ...)
    if isinstance(y, xr.DataArray | xr.Dataset) and len(y.dims) <= 1 + isinstance(y, xr.DataArray):
        y = y.to_pandas()
    if isinstance(y, pd.Series):
        y = {"y0" if y.name is None else y.name: y}
    if isinstance(y, Mapping) and not isinstance(y, xr.Dataset):
        y = _side_by_side(y, what)
    if not isinstance(y, pd.DataFrame):
        try:
            y = pd.DataFrame(y).rename(columns="y{}".format)
        except (TypeError, ValueError):
            raise InputError(f"{what} must be a table: a row a step, a column a series.") from None
    frame = cast(pd.DataFrame, y)
    names = [
        column if isinstance(column, int) else str(column) for column in frame.columns.tolist()
    ]
    if repeated := [text for text in map(str, names) if list(map(str, names[:50])).count(text) > 1]:
        raise InputError(f"{what} has two columns named {repeated[0]!r}.")
    return frame.set_axis(names, axis=1)


def match_series(names: Sequence[Name], wanted: Sequence[Name], what: str) -> list[int]:
    """Which columns hold the `wanted` series: by name, or in order if either side has none."""
    if set(wanted) <= set(names):
        return [names.index(name) for name in wanted]
    unnamed = [f"y{k}" for k in range(len(names))]
    if len(names) == len(wanted) and unnamed in (list(names), list(wanted)):
        return list(range(len(names)))
    raise InputError(f"{what} has the columns {list(names)}, but {list(wanted)} are needed.")


def _as_pairs(given: object) -> list[tuple[Name, object]] | None:
    if isinstance(given, Mapping | pd.Series):
        return list(given.items())
    listed = given if isinstance(given, list | tuple) else ()
    paired = listed and all(isinstance(part, list | tuple) and len(part) == 2 for part in listed)
    return list(listed) if paired else None


def checked(given: object, check: Callable[[object], object]) -> object:
    """A setting for all series or for each, in a form that can be hashed and saved."""
    if (pairs := _as_pairs(given)) is not None:
        return tuple((str(name), check(value)) for name, value in pairs) or None
    return (
        tuple(map(check, given)) if isinstance(given, list | tuple | np.ndarray) else check(given)
    )


def as_written(setting: object) -> object:
    """What `checked` made, as a user would write it."""
    return setting if (pairs := _as_pairs(setting)) is None else dict(pairs)


def for_each_series(what: str, given: object, names: Sequence[Name]) -> list[Any]:
    """From one value, a list in the columns' order, or a dictionary that may leave some out."""
    known = list(map(str, names))
    if (pairs := _as_pairs(given)) is not None:
        chosen = {str(name): value for name, value in pairs}
        if unknown := [name for name in chosen if name not in known]:
            raise InputError(f"{what} names {unknown[0]!r}, but the series are {list(names)}.")
        return [chosen.get(name) for name in known]
    if not isinstance(given, list | tuple | np.ndarray):
        return [given] * len(names)
    if len(given) != len(names):
        raise InputError(f"{what} has {len(given)} values, but the series are {list(names)}.")
    return list(given)


def series_number(name: Name, names: Sequence[Name]) -> int:
    if not names:
        raise InputError(f"There is a single series here, so there is no {name!r} to choose.")
    known = list(map(str, names))
    return known.index(one_of("series", str(name), known))


def thresholds_for(given: PerSeries[float | None], names: Sequence[Name]) -> list[float | None]:
    each = for_each_series("threshold", given, names)
    return [None if value is None else finite_number("threshold", value) for value in each]
