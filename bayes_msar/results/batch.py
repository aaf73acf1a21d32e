"""Many series, each fitted on its own."""

from __future__ import annotations

import zlib
from collections.abc import Hashable, Mapping
from concurrent.futures import Executor
from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from bayes_msar import limits
from bayes_msar.errors import InputError, announce, fraction, settle_seed, whole_number
from bayes_msar.numerics.spread import check_executor, reason_for, spread
from bayes_msar.numerics.threads import borrowed_settings
from bayes_msar.results.base import Result
from bayes_msar.results.cell import Cell
from bayes_msar.results.notebook import as_html
from bayes_msar.series.containers import TableLike
from bayes_msar.series.frames import split_long

Future = Mapping[Hashable, TableLike] | TableLike | float | None


def series_seed(seed: int, name: Hashable) -> int:
    """It does not depend on which other series there are, or on where this one runs."""
    return zlib.crc32(f"{seed} {name}".encode())


class _Order(NamedTuple):
    result: Result
    steps: int
    level: float
    options: dict


def _forecast(order: _Order) -> tuple[pd.DataFrame, tuple[str, ...]]:
    ahead = order.result.forecast(order.steps, **order.options)
    return ahead.table(order.level)[["mean", "median", "sd", "lower", "upper"]], ahead.warnings


@dataclass(frozen=True, eq=False, repr=False)
class Batch:
    """What `bm.batch` returns. `batch[name]` is that series' result."""

    _cells: Mapping[Hashable, Cell]
    _by: Hashable = None  # a long table's columns
    _time: Hashable = None

    @property
    def results(self) -> dict[Hashable, Result]:
        """The result of each series that could be fitted."""
        return {name: cell.result for name, cell in self._cells.items() if cell.result is not None}

    @property
    def errors(self) -> dict[Hashable, str]:
        """Why each of the others could not."""
        return {name: cell.note for name, cell in self._cells.items() if cell.result is None}

    @property
    def table(self) -> pd.DataFrame:
        """A row a series."""
        rows = [
            {"fitted": cell.result is not None, "converged": cell.converged}
            | {"observations": cell.result.observations if cell.result else np.nan}
            | (
                {"model": str(cell.result.model)}
                if cell.result and getattr(cell.result, "_account", None)
                else {}
            )
            | {**cell.scores, "note": cell.note}
            for cell in self._cells.values()
        ]
        table = pd.DataFrame(rows, pd.Index(list(self._cells), name="series", tupleize_cols=False))
        return table[[*table.columns.drop("note"), "note"]]

    def forecast(
        self,
        steps: int,
        *,
        level: float = 0.9,
        seed: int | None = None,
        paths: int | None = None,
        exog: Future = None,
        trials: Future = None,
        exposure: Future = None,
        transition_exog: Future = None,
        executor: Executor | None = None,
        cores: int | None = None,
    ) -> pd.DataFrame:
        """One long table: a row a series and step, with its mean, median, sd and interval.

        A series that cannot be forecast is left out, with a warning that says why.

        Args:
            seed: Each series' own comes from this and its name.
            exog, trials, exposure, transition_exog: Future values, in a dictionary by series or in
                a long table like the one that was fitted. The middle two may be one number.
            executor, cores: As in `bm.batch`.
        """
        check_executor(executor)
        whole_number("steps", steps, 1, limits.LENGTH)
        fraction("level", level)
        given = dict(exog=exog, trials=trials, exposure=exposure, transition_exog=transition_exog)
        future = {kind: self._for_each(kind, each) for kind, each in given.items()}
        names, seed, orders = list(self.results), settle_seed(seed), {}
        for k, name in enumerate(names):
            options = {"paths": paths, "seed": series_seed(seed, name)}
            known = {kind: each.get(name) for kind, each in future.items()}
            orders[k] = _Order(self[name], steps, level, options | known)
        tables, failures, doubts = {}, self.errors, list[str]()

        def finish(k: int, outcome: tuple[pd.DataFrame, tuple[str, ...]] | BaseException) -> None:
            if isinstance(outcome, BaseException):
                failures[names[k]] = reason_for(outcome)
            else:
                tables[k] = self._long(names[k], outcome[0])
                doubts.extend(f"{names[k]}: {doubt}" for doubt in outcome[1])

        with borrowed_settings():
            spread(_forecast, orders, finish, executor, cores)
        lost = [f"{name} has no forecast. {why}" for name, why in failures.items()]
        if not tables:
            raise InputError(lost[0])
        announce(lost + sorted(doubts))
        return pd.concat([tables[k] for k in sorted(tables)], ignore_index=True)

    def _for_each(self, kind: str, given: Future) -> Mapping[Hashable, object]:
        if isinstance(given, Mapping):
            return given
        if given is None or isinstance(given, int | float):
            return dict.fromkeys(self._cells, given)
        parts = split_long(given, "series" if self._by is None else self._by, self._time, kind)
        return {name: rows[[kind]] if kind in rows else rows for name, rows in parts.items()}

    def _long(self, name: Hashable, table: pd.DataFrame) -> pd.DataFrame:
        time = "time" if self._time is None else self._time
        rows = table.rename_axis(["column", time][-table.index.nlevels :])
        rows = rows.reset_index(allow_duplicates=True)
        rows.insert(0, "series" if self._by is None else self._by, [name] * len(rows), True)
        return rows

    def __getitem__(self, name: Hashable) -> Any:
        if self._cells[name].result is None:
            raise KeyError(f"{name!r} could not be fitted: {self._cells[name].note}")
        return self._cells[name].result

    def __repr__(self) -> str:
        return self.table.to_string(max_colwidth=70)

    def _repr_html_(self) -> str:
        return as_html("Batch", {"A row a series": self.table})
