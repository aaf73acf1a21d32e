"""Several models scored on the same observations."""

from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np
import pandas as pd

from bayes_msar.errors import InputError, one_of
from bayes_msar.files import Pathlike, write_text
from bayes_msar.model.parts.transitions import AnyPrior
from bayes_msar.model.spec import Model
from bayes_msar.results import text
from bayes_msar.results.base import Result
from bayes_msar.results.cell import BAYES_SCORES, EM_SCORES, Cell, Settings
from bayes_msar.results.notebook import as_html
from bayes_msar.series.data import Data
from bayes_msar.series.io import write

_KASS_RAFTERY = ((1, "not worth more than a bare mention"), (3, "positive"), (5, "strong"))


def kass_raftery(log_bayes_factor: float) -> str:
    """Their words for the strength of evidence; the scale is in natural logs."""
    return next((words for top, words in _KASS_RAFTERY if log_bayes_factor < top), "very strong")


def _title(column: str) -> str:
    return column.upper() if column in ("aic", "bic", "mse") else column.replace("_", " ")


@dataclass(frozen=True, eq=False, repr=False)
class Comparison:
    """What `bm.compare` returns.

    Attributes:
        models: In the order of the table's rows.
        method: "chib-jeliazkov", "bridge" or "em".
        criterion: The column that picks the best model.
    """

    models: tuple[Model, ...]
    method: str
    criterion: str
    _cells: tuple[Cell, ...]
    _priors: tuple[AnyPrior | None, ...]
    _data: Data
    _settings: Settings
    _is_grid: bool

    @property
    def prior(self) -> AnyPrior | None:
        """The prior of the models; of the first, if their transforms differ."""
        return self._priors[0]

    @property
    def results(self) -> list[Result | None]:
        """The fitted result of each row; None where it failed."""
        return [cell.result for cell in self._cells]

    @cached_property
    def _ranking(self) -> list[int]:
        """Rows that have a score, best first. A fit that found no sound maximum goes last."""
        scored = [k for k, cell in enumerate(self._cells) if cell.scores]
        if self.method == "em":
            return sorted(
                scored,
                key=lambda k: (not self._cells[k].converged, self._cells[k].scores[self.criterion]),
            )
        return sorted(scored, key=lambda k: -self._cells[k].scores[self.criterion])

    @property
    def best(self) -> Any:
        """The fitted result of the winner."""
        if not self._ranking:
            raise InputError(f"No model could be fitted. {self._cells[0].note}")
        return self._cells[self._ranking[0]].result

    @property
    def table(self) -> pd.DataFrame:
        """A row a model. Probabilities assume that all models were equally likely beforehand."""
        names = EM_SCORES if self.method == "em" else BAYES_SCORES
        table = pd.DataFrame(
            {"regimes": model.regimes, "order": model.order, "converged": cell.converged}
            | {name: cell.scores.get(name, np.nan) for name in names}
            for model, cell in zip(self.models, self._cells, strict=True)
        )
        if self.method != "em":
            factor = table[self.criterion] - table[self.criterion].max()
            table["log_bayes_factor"], table["probability"] = (
                factor,
                np.exp(factor) / np.exp(factor).sum(),
            )
            table["evidence_against"] = [
                "" if np.isnan(value) else kass_raftery(-value) if value else "best"
                for value in factor
            ]
        return table.assign(
            model=list(map(str, self.models)), note=[cell.note for cell in self._cells]
        )

    def grid(self, column: str | None = None) -> pd.DataFrame:
        """One column of the table in the papers' shape: regimes down, orders across."""
        table = self.table
        column = one_of("column", column or self.criterion, list(table.columns))
        if not self._is_grid:
            return table.set_index("model")[[column]]
        return table.pivot(index="regimes", columns="order", values=column)

    def _marked(self, column: str | None) -> pd.DataFrame:
        column = one_of("column", column or self.criterion, list(self.table.select_dtypes(float)))
        table, cells = self.table, []
        for k, row in table.iterrows():
            cell = (
                f"{row[column]:.4g}" if column in ("mse", "probability") else f"{row[column]:.2f}"
            )
            if column == "log_marginal_likelihood":
                cell += f" ({row['standard_error']:.2f})"
            cell += "*" * (self._ranking[:1] == [k]) + "!" * (not row["converged"])
            cells.append(cell if self._cells[k].scores else "failed")
        table[column] = cells
        if not self._is_grid:
            return table.set_index("model")[[column]]
        return table.pivot(index="regimes", columns="order", values=column)

    @property
    def warnings(self) -> tuple[str, ...]:
        """Reasons to doubt the ranking."""
        found = [
            f"{model} {'did not converge' if cell.scores else 'failed'}: {cell.note}"
            for model, cell in zip(self.models, self._cells, strict=True)
            if not cell.converged
        ]
        if len(self._ranking) > 1 and self.method != "em":
            first, second = (self._cells[k].scores for k in self._ranking[:2])
            lead = first[self.criterion] - second[self.criterion]
            error = np.hypot(first["standard_error"], second["standard_error"])
            if lead < 2 * error:
                found.append(
                    f"The two leaders differ by {lead:.2f}, less than twice their joint standard "
                    f"error of {error:.2f}: they are tied."
                )
        return tuple(found)

    @property
    def notes(self) -> tuple[str, ...]:
        found = []
        for name, floor in (
            (("regimes", 1), ("order", 0)) if self._is_grid and self._ranking else ()
        ):
            tried = [getattr(model, name) for model in self.models]
            won = tried[self._ranking[0]]
            if len(set(tried)) > 1 and (won == max(tried) or floor < won == min(tried)):
                found.append(
                    f"The winner is at the edge of the grid, with {name} {won}. Extend the grid."
                )
        return tuple(found)

    def _legend(self, column: str | None = None) -> str:
        title = _title(column or self.criterion)
        errors = ", with standard errors" * (title == "log marginal likelihood")
        best = f"best by {_title(self.criterion)}" if self.method == "em" else "best"
        return f"{title[0].upper()}{title[1:]}{errors}; * {best}, ! not converged."

    def _prior_text(self) -> str:
        parameters = (
            part for result in self.results if result for part in result._prepared.parameters
        )
        parts = {parameter.name for parameter in parameters if not parameter.idle}
        return "\n".join(prior._describe(parts) for prior in dict.fromkeys(self._priors) if prior)

    def summary(self) -> text.Summary:
        columns = EM_SCORES if self.method == "em" else (self.criterion,)
        sections = [
            f"{self._legend(column)}\n{self._marked(column).to_string()}" for column in columns
        ]
        if self._ranking:
            best = self.best
            if self.method != "em":
                shown = ["model", "log_bayes_factor", "probability", "evidence_against"]
                leaders = self.table.loc[self._ranking[:6], shown]
                sections.append(leaders.to_string(index=False, float_format="{:.3f}".format))
            sections.append(
                f"Best by {_title(self.criterion)}: {best.model}\nEvery model scores the "
                f"same {best.observations} values, after a presample of {best.presample}."
            )
        return text.compose([*sections, self._prior_text()], self.warnings, self.notes)

    def __repr__(self) -> str:
        return self.summary()

    def _repr_html_(self) -> str:
        title = f"{text.counted(len(self.models), 'model')} of {self._data.label()}"
        return as_html(title, {self._legend(): self._marked(None)}, self.warnings)

    def _export(self, content: str, path: Pathlike | None) -> str:
        if path is not None:
            write_text(path, content, keep=self._data.sources)
        return content

    def _footnotes(self, column: str | None) -> list[str]:
        prior = [" ".join(self._prior_text().replace("\n", "; ").split())]
        return [
            line for line in (self._legend(column), *prior, *self.notes, *self.warnings) if line
        ]

    def to_csv(self, path: Pathlike | None = None) -> str:
        """The whole table as CSV text, also written to `path` if one is given."""
        return self._export(write.to_csv(self.table, index=False), path)

    def to_markdown(self, path: Pathlike | None = None, column: str | None = None) -> str:
        """One column in the papers' shape, with the prior and any warnings below it."""
        notes = "".join(f"\n{write.escape_markdown(line)}\n" for line in self._footnotes(column))
        return self._export(write.to_markdown(self._marked(column)) + notes, path)

    def to_latex(self, path: Pathlike | None = None, column: str | None = None) -> str:
        """As `to_markdown`, as a LaTeX tabular."""
        notes = "".join(f"\n{write.escape_latex(line)}\n" for line in self._footnotes(column))
        return self._export(write.to_latex(self._marked(column)) + notes, path)
