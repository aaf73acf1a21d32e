"""One model fitted to many series."""

from collections.abc import Hashable, Mapping
from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd

from bayes_msar.results.base import Result
from bayes_msar.results.cell import Cell
from bayes_msar.results.notebook import as_html


@dataclass(frozen=True, eq=False, repr=False)
class Batch:
    """What `bm.batch` returns. `batch[name]` is that series' result."""

    _cells: Mapping[Hashable, Cell]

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
            | {**cell.scores, "note": cell.note}
            for cell in self._cells.values()
        ]
        table = pd.DataFrame(rows, pd.Index(list(self._cells), name="series", tupleize_cols=False))
        return table[[*table.columns.drop("note"), "note"]]

    def __getitem__(self, name: Hashable) -> Any:
        if self._cells[name].result is None:
            raise KeyError(f"{name!r} could not be fitted: {self._cells[name].note}")
        return self._cells[name].result

    def __repr__(self) -> str:
        return self.table.to_string(max_colwidth=70)

    def _repr_html_(self) -> str:
        return as_html("Batch", {"A row a series": self.table})
