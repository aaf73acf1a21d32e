"""Opening a saved fit, and showing what it says."""

import warnings
from collections.abc import Iterable, Iterator
from contextlib import contextmanager

import click
import pandas as pd

import bayes_msar as bm
from bayes_msar.cli import inputs
from bayes_msar.errors import InputError
from bayes_msar.files import check_output, write_text
from bayes_msar.results.text import wrap
from bayes_msar.results.view import View
from bayes_msar.series.io.write import to_csv


def warn(doubts: Iterable[str]) -> None:
    for warning in doubts:
        click.echo(wrap("WARNING: ", warning), err=True)


def open_fit(fit: str, output: str | None, *others: str | None) -> bm.Result:
    result = inputs.load(fit)
    if output:
        check_output(output, [fit, *filter(None, others), *View(result).data.sources])
    warn(result.warnings)
    return result


def show(table: pd.DataFrame, output: str | None, index: bool = True) -> None:
    if output:
        write_text(output, to_csv(table, index))
        click.echo(f"Saved {output}", err=True)
    elif table.empty:
        click.echo("None.")
    else:
        click.echo(table.to_string(index=index, float_format="{:.6g}".format))


def future_values(result: bm.Result, flags: inputs.Flags, *sizes: str) -> inputs.Flags:
    """Each of the `sizes` is a number, or a column of the file."""
    view, file = View(result), flags["future"]
    given = {kind: inputs.number_or_column(flags[kind]) for kind in sizes if flags[kind]}
    names = {kind: view.given_columns(kind) for kind in ("exog", "transition_exog")}
    names |= {kind: (size,) for kind, size in given.items() if isinstance(size, str)}
    if file and not any(names.values()):
        raise InputError("--future gives covariates, but this fit has none.")
    return {kind: size for kind, size in given.items() if kind not in names} | {
        kind: bm.read_table(
            file, columns, categorical=[name for name in columns if name in view.data.levels]
        )
        for kind, columns in names.items()
        if columns and file
    }


@contextmanager
def saying_doubts() -> Iterator[None]:
    with warnings.catch_warnings(
        record=True, action="always", category=bm.ConvergenceWarning
    ) as said:
        yield
    warn(dict.fromkeys(str(warning.message) for warning in said))
