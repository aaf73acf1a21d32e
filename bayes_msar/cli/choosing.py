"""The commands that run many fits."""

from collections.abc import Callable
from pathlib import Path
from typing import Any, Literal, NamedTuple
from warnings import catch_warnings, simplefilter

import click
import pandas as pd

import bayes_msar as bm
from bayes_msar.cli import inputs, options, priors
from bayes_msar.errors import InputError, fraction
from bayes_msar.files import check_output, distinct_stems, write_text
from bayes_msar.model.spec import Model
from bayes_msar.series.data import Companions
from bayes_msar.series.io.write import to_csv

_EXPORTS = {".csv": "to_csv", ".md": "to_markdown", ".tex": "to_latex"}


def _settings(flags: inputs.Flags) -> inputs.Flags:
    named = {name: flags[name] for name in (*inputs.SAMPLING, "presample", "fill_exog")}
    return named | inputs.em_settings(flags) | {"seed": flags["seed"] or 0}


@click.command()
@click.argument("files", nargs=-1, required=True)
@click.option("--regimes", type=options.Numbers(), help="Such as 1-5.  [default: 1-3]")
@click.option("--orders", type=options.Numbers(), help="Such as 0-5.  [default: 0-2]")
@click.option(
    "--method",
    type=click.Choice(["chib-jeliazkov", "bridge", "em"]),
    help="Bayes factors, or AIC and BIC.  [default: the first that covers the models]",
)
@click.option(
    "--criterion",
    type=click.Choice(["bic", "aic", "mse"]),
    default="bic",
    help="EM: what picks the best.",
)
@click.option(
    "--sensitivity", is_flag=True, help="Rank the leaders under a narrower and a wider prior too."
)
@click.option(
    "--output",
    "-o",
    "outputs",
    multiple=True,
    type=click.Path(),
    help="The table as .csv, .md or .tex, the best fit as .nc, or both as .html; may be repeated.",
)
@options.shape
@options.estimating
@options.spreading
@options.several
@options.reading
def compare(
    files: tuple[str, ...], outputs: tuple[str, ...], sensitivity: bool, **flags: Any
) -> None:
    """Compare regimes and orders. Run it again to resume after an interruption."""
    for output in outputs:
        if Path(output).suffix.lower() not in (*_EXPORTS, ".nc", ".html"):
            raise InputError(f"{output} must end in .csv, .md, .tex, .nc or .html.")
        check_output(output, files)
    if sensitivity and flags["method"] == "em":
        raise InputError("--sensitivity is about the prior, which --method em does not use.")
    given = inputs.read_all(files, flags)
    grid: inputs.Flags = {
        name: flags[name] for name in ("regimes", "orders", "initial", "method", "criterion")
    } | {"family": inputs.family_of(flags)}
    prior = priors.make_prior(flags, given["y"])
    with inputs.spreading(flags) as where:
        choice = bm.compare(
            prior=prior, **given, **grid, **inputs.shape_of(flags), **_settings(flags), **where
        )
        click.echo(choice.summary())
        best = choice.best
        for output in outputs:
            suffix = Path(output).suffix.lower()
            if suffix == ".html":
                bm.write_report(best, output, comparison=choice)
            else:
                (getattr(choice, _EXPORTS[suffix]) if suffix in _EXPORTS else best.save)(output)
            click.echo(f"Saved {output}", err=True)
        if sensitivity:
            table = bm.prior_sensitivity(choice, **where).to_string(float_format="{:.2f}".format)
            click.echo(f"\nLog Bayes factors under a prior three times narrower and wider\n{table}")


class _Station(NamedTuple):
    label: str  # as the input spells it
    file: str
    flags: inputs.Flags


def _stations(files: tuple[str, ...], by: str | None, flags: inputs.Flags) -> dict[str, _Station]:
    """Each series, under the name of its fit's file."""
    found = []
    for file in files:
        for value, group in (inputs.groups(file, by, flags) if by else {"": (file, flags)}).items():
            label = " ".join(filter(None, [Path(file).stem * (not by or len(files) > 1), value]))
            found.append(_Station(label, *group))
    return dict(zip(distinct_stems(station.label for station in found), found, strict=True))


@click.command()
@click.argument("files", nargs=-1, required=True)
@click.option(
    "--output",
    "-o",
    required=True,
    type=click.Path(),
    help="A folder for the fits and summary.csv.",
)
@click.option("--by", help="Split each file into series by this column, such as station.")
@click.option("--auto", is_flag=True, help="Choose each series' model. The model's flags pin.")
@click.option("--steps", type=click.IntRange(1), help="Also write forecasts.csv, this far ahead.")
@options.level
@options.method
@options.size
@options.shape
@options.estimating
@options.spreading
@options.reading
def batch(files: tuple[str, ...], output: str, by: str | None, method: str, **flags: Any) -> None:
    """Fit a model to each of FILES, separately. The exit status is 1 if any fails."""
    auto, steps = flags["auto"], flags["steps"]
    model: Model | Literal["auto"] = "auto" if auto else inputs.make_model(flags)
    if steps and (flags["exog"] or flags["transition_exog"]):
        raise InputError("--steps lacks future covariates. Use bayes-msar forecast on each fit.")
    fraction("level", flags["level"])
    folder = Path(output).expanduser()
    stations = _stations(files, by, flags)
    folder.mkdir(parents=True, exist_ok=True)
    for name in ("summary.csv", "forecasts.csv", *(f"{name}.nc" for name in stations)):
        check_output(folder / name, files)
    known: inputs.Flags = {kind: {} for kind in Companions.__annotations__}

    def reader(name: str) -> Callable[[], pd.Series]:
        def read() -> pd.Series:
            given = inputs.read_one(stations[name].file, stations[name].flags)
            for kind, tables in known.items():
                tables[name] = given[kind]
            return given["y"]

        return read

    series = {name: reader(name) for name in stations}
    with inputs.spreading(flags) as where:
        settings: inputs.Flags = _settings(flags) | where | {"prior": priors.prior_for_any(flags)}
        settings |= inputs.pins_of(flags) if auto else {}
        done = bm.batch(model, series, method=method, **known, **settings)
    click.echo(done)  # first, as a full disk should not take the table too
    failures = [f"{name} failed: {why}" for name, why in done.errors.items()]
    for key, result in done.results.items():
        try:
            result.save(folder / f"{key}.nc")
        except (OSError, InputError) as error:
            failures.append(f"{key} was not saved: {error}")
    write_text(
        folder / "summary.csv",
        to_csv(done.table.assign(name=[station.label for station in stations.values()])),
    )
    if steps and done.results:
        failures += _write_forecasts(done, stations, folder / "forecasts.csv", flags)
    if failures:
        raise InputError("\n".join(failures))


def _write_forecasts(
    done: bm.Batch, stations: dict[str, _Station], file: Path, flags: inputs.Flags
) -> list[str]:
    """Returns what went wrong."""
    options = {"level": flags["level"], "seed": flags["seed"] or 0, "cores": flags["jobs"]}
    with inputs.executor_at(flags["scheduler"]) as executor, catch_warnings(record=True) as caught:
        simplefilter("always")
        table = done.forecast(flags["steps"], executor=executor, **options)
    for doubt in dict.fromkeys(str(warning.message) for warning in caught):
        click.echo(f"Warning: {doubt}", err=True)
    lacking = sorted(map(str, done.results.keys() - set(table["series"])))
    table["series"] = [stations[name].label for name in table["series"]]
    write_text(file, to_csv(table.set_index(["series", "time"])))
    return [f"{name} has no forecast." for name in lacking]
