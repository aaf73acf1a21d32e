"""The commands of an air-quality analyst."""

from functools import partial
from pathlib import Path
from typing import Any

import click
import pandas as pd

import bayes_msar as bm
from bayes_msar.cli import inputs, options
from bayes_msar.cli.output import future_values, open_fit, saying_doubts, show
from bayes_msar.errors import InputError
from bayes_msar.files import check_output, write_text
from bayes_msar.report.network import write_network_page
from bayes_msar.series.io.write import to_csv

_series = click.option("--series", help="Which of several series.")
_placebos = click.option(
    "--placebos/--no-placebos", default=True, help="Check the interval on known values."
)


def _standard(flags: inputs.Flags) -> bm.Standard:
    if (standard := inputs.standard_of(flags)) is None:
        raise InputError("Give --standard, such as --standard us-ozone.")
    return standard


def _say_units(table: pd.DataFrame) -> None:
    limit = f"{table.attrs['limit']:g} {table.attrs['unit']}".strip()
    click.echo(f"Under {table.attrs['standard']}, whose limit is {limit}.", err=True)


@click.command()
@options.fit
@options.standard
@click.option("--days", default=2, show_default=True, help="From the first that is incomplete.")
@options.level
@options.future
@_series
@options.seed
@options.csv_output
def outlook(fit: str, days: int, output: str | None, **flags: Any) -> None:
    """Forecast whole days under a standard, with the chance of each AQI category."""
    result = open_fit(fit, output, flags["future"])
    settings = {name: flags[name] for name in ("level", "series")} | future_values(result, flags)
    with saying_doubts():
        table = result.outlook(_standard(flags), days, seed=flags["seed"] or 0, **settings)
    _say_units(table)
    show(table, output)


@click.command()
@options.fit
@options.standard
@_placebos
@options.level
@_series
@options.seed
@options.csv_output
def compliance(fit: str, output: str | None, **flags: Any) -> None:
    """List each year's figures under a standard: as measured, and with the gaps imputed."""
    settings = {name: flags[name] for name in ("level", "placebos", "series")}
    with saying_doubts():
        table = open_fit(fit, output).compliance(
            _standard(flags), seed=flags["seed"] or 0, **settings
        )
    _say_units(table)
    show(table, output)
    click.echo(table.attrs["note"], err=True)


@click.command()
@options.fit
@options.standard
@click.option("--threshold", type=float, help="Steps above this, in place of a standard.")
@click.option("--regime", help="Stretches of this regime, by its name or number.")
@_series
@options.seed
@options.csv_output
def episodes(fit: str, regime: str | None, output: str | None, **flags: Any) -> None:
    """List the stretches above a standard or a threshold, or of one regime."""
    result = open_fit(fit, output)
    numbered = regime and regime.isdigit() and regime not in result.regime_probabilities()
    settings = {name: flags[name] for name in ("threshold", "series")} | {
        "seed": flags["seed"] or 0
    }
    with saying_doubts():
        table = result.episodes(
            inputs.standard_of(flags), regime=int(str(regime)) if numbered else regime, **settings
        )
    show(table, output, index=table.index.nlevels > 1)


@click.command()
@options.fit
@click.argument("start")
@click.argument("end")
@_placebos
@click.option("--recording", type=int, help="Which recording, if their times overlap.")
@options.level
@_series
@options.seed
@options.csv_output
def effect(fit: str, start: str, end: str, output: str | None, **flags: Any) -> None:
    """Compare the mean from START to END with what was to be expected."""
    result = open_fit(fit, output)
    flags["seed"] = flags["seed"] or 0
    with saying_doubts():
        answer = result.effect(inputs.label(result, start), inputs.label(result, end), **flags)
    show(answer.rename_axis("figure").to_frame(), output)


@click.command()
@options.fit
@options.level
@_series
@options.csv_output
def normalised(fit: str, level: float, series: str | None, output: str | None) -> None:
    """List the series as it would have been under typical covariates."""
    show(open_fit(fit, output).normalised(level=level, series=series), output)


@click.command()
@options.fit
@click.argument("files", nargs=-1)
@options.csv_output
@options.sizes
@options.fill_exog
@options.several
@options.reading
def suspects(fit: str, files: tuple[str, ...], output: str | None, **flags: Any) -> None:
    """List spikes, stuck runs and shifts: in the series of FIT, or in the new rows of FILES."""
    result = open_fit(fit, output, *files)
    result = result.apply(**inputs.later(result, files, flags)) if files else result
    show(result.suspects(), output, index=False)


@click.command()
@click.argument("fits", type=click.Path())
@click.argument("file")
@click.option("--by", required=True, help="The column that names each row's station.")
@options.standard
@click.option("--days", default=2, show_default=True, help="From the first that is incomplete.")
@click.option("--alarm", default=0.5, show_default=True, help="The chance that makes an alert.")
@click.option(
    "--screen/--no-screen", default=True, help="Leave spikes and stuck runs out of the fits."
)
@click.option(
    "--output",
    "-o",
    type=click.Path(),
    help="A folder for alerts.csv and alerts.html.  [default: FITS]",
)
@options.exog
@options.running
@options.scheduler
@options.reading
def morning(fits: str, file: str, by: str, output: str | None, **flags: Any) -> None:
    """Update each station's fit in the folder FITS with its rows of FILE, and write the alerts.

    Running it again changes nothing. The exit status is 1 if any station fails.
    """
    standard, folder = _standard(flags), Path(output or fits).expanduser()
    if not Path(fits).expanduser().is_dir():
        raise InputError(f"There is no folder {fits}. Make the fits with `bayes-msar batch`.")
    folder.mkdir(parents=True, exist_ok=True)
    table_file, page = (check_output(folder / f"alerts.{kind}", [file]) for kind in ("csv", "html"))

    columns = [
        *dict.fromkeys([*(flags["column"] or [None]), *flags["exog"], *flags["transition_exog"]])
    ]
    rows = {
        name: partial(bm.read_table, opened, columns, quiet=True, **inputs.reading_options(own))
        for name, (opened, own) in inputs.groups(file, by, flags).items()
    }
    settings = {name: flags[name] for name in ("days", "alarm", "screen", "progress")}
    with inputs.executor_at(flags["scheduler"]) as executor:
        table = bm.morning(fits, rows, standard, executor=executor, cores=flags["jobs"], **settings)
    click.echo(
        table.loc[:, :"chance"].to_string(index=False, na_rep="", float_format="{:.3g}".format)
    )
    write_text(table_file, to_csv(table, index=False))
    write_network_page(table, standard, page)
    click.echo(f"Saved {folder / 'alerts.csv'} and {folder / 'alerts.html'}", err=True)
    if len(failed := table[table["status"] == "failed"]):
        raise InputError("\n".join(failed["station"] + " failed: " + failed["note"]))
