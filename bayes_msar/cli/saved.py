"""The commands that work from a saved fit."""

import warnings
from collections.abc import Iterable
from itertools import product
from pathlib import Path
from typing import Any

import click
import numpy as np
import pandas as pd
import xarray as xr

import bayes_msar as bm
from bayes_msar.cli import inputs, options
from bayes_msar.errors import InputError, fraction
from bayes_msar.files import check_output, write_text
from bayes_msar.model.emissions.vector.simulate import SHOCKS
from bayes_msar.results.text import wrap
from bayes_msar.results.view import View
from bayes_msar.series.data import SIZES
from bayes_msar.series.io.write import to_csv
from bayes_msar.series.several import PerSeries

_fit = click.argument("fit")
_future = click.option(
    "--future", metavar="FILE", help="A table with the future covariates or exposure."
)


def _warn(doubts: Iterable[str]) -> None:
    for warning in doubts:
        click.echo(wrap("WARNING: ", warning), err=True)


def _open(fit: str, output: str | None, *others: str | None) -> bm.Result:
    result = inputs.load(fit)
    if output:
        check_output(output, [fit, *filter(None, others), *View(result).data.sources])
    _warn(result.warnings)
    return result


def _show(table: pd.DataFrame, output: str | None, index: bool = True) -> None:
    if output:
        write_text(output, to_csv(table, index))
        click.echo(f"Saved {output}", err=True)
    else:
        click.echo(table.to_string(float_format="{:.6g}".format))


def _future_values(result: bm.Result, flags: inputs.Flags, *sizes: str) -> inputs.Flags:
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


def _given_path(result: bm.Result, file: str) -> pd.DataFrame:
    """The columns of the file that are series of the fit."""
    found, reasons = {}, []
    for name in map(str, View(result).data.names):
        try:
            found[name] = bm.read_series(file, name, quiet=True)
        except InputError as error:
            reasons.append(str(error))
    if not found:
        raise InputError(reasons[0])
    return pd.DataFrame(found)


@click.command()
@_fit
def summary(fit: str) -> None:
    """Print the summary of a saved FIT."""
    click.echo(inputs.load(fit).summary())


@click.command()
@_fit
@click.option("--steps", default=24, show_default=True, help="How far ahead.")
@options.threshold
@options.below
@options.tail
@options.window
@options.level
@options.csv_output
@click.option(
    "--data",
    metavar="FILE",
    multiple=True,
    help="Forecast from the end of newer data, joined to the fit or file that they follow.",
)
@click.option(
    "--daily",
    type=click.Path(),
    help="Write the table of days to this CSV file.  [default: with -o NAME.csv, NAME_daily.csv]",
)
@click.option("--origin", help="The last time to use.  [default: the end]")
@click.option("--recording", default=-1, help="Which recording to continue.  [default: the last]")
@_future
@click.option("--given", metavar="FILE", help="A table with the known future of some series.")
@click.option("--paths", type=int, help="Paths to simulate.  [default: 10000]")
@options.seed
@options.sizes
@options.detection_limit
@options.fill_exog
@options.several
@options.reading
def forecast(
    fit: str,
    steps: int,
    threshold: PerSeries[float | None],
    level: float,
    output: str | None,
    **flags: Any,
) -> None:
    """Forecast from a saved FIT."""
    result, window = (
        _open(fit, output, *flags["data"], flags["future"], flags["given"]),
        flags["window"],
    )
    if (daily := flags["daily"]) and window is None and threshold is None:
        raise InputError("--daily needs --window or --threshold.")
    if output and window is not None:
        daily = daily or str(Path(output).with_stem(f"{Path(output).stem}_daily"))
    if daily:
        kept = [
            fit,
            *flags["data"],
            *filter(None, [flags["future"], flags["given"]]),
            *View(result).data.sources,
        ]
        if check_output(daily, kept) == (output and check_output(output)):
            raise InputError(f"--output and --daily are both {output}. Give two names.")
    if flags["data"]:
        result, joined = View(result).going_on(**inputs.later(result, flags["data"], flags))
        if joined:
            click.echo("The data go on from those before them.", err=True)
    origin = flags["origin"]
    numbered = View(result).data.recordings[0].clock.unit == "position"
    ahead = result.forecast(
        steps,
        origin=int(origin) if numbered and origin and origin.isdigit() else origin,
        **_future_values(result, flags, *SIZES),
        given=flags["given"] and _given_path(result, flags["given"]),
        **{name: flags[name] for name in ("seed", "paths", "recording")},
    )
    _warn(ahead.warnings)
    _show(ahead.table(level, threshold, below=flags["below"], tail=flags["tail"]), output)
    if window is not None or (threshold is not None and (daily or result.model.period > 1)):
        _show_days(View(result), ahead, window, level, threshold, flags["below"], daily)


def _show_days(
    whole: View,
    ahead: bm.Forecast,
    window: int | None,
    level: float,
    threshold: PerSeries[float | None],
    below: bool,
    output: str | None,
) -> None:
    tables, doubts = {}, []
    for view in whole.each():
        if (limit := view.threshold(threshold)) is None and window is None:
            continue
        tables[view.series], partial = view.daily(
            view.for_series(ahead), window, level, limit, below
        )
        title = f"Each day's {'lowest' if below else 'highest'} {window}-step mean"
        if window is None:
            title = f"Chance of {'falling below' if below else 'exceeding'} {limit:g}"
            title += " at any forecast step of each day"
        click.echo(f"\n{title}" + f", of {view.series}" * bool(view.names))
        _show(tables[view.series], None)
        doubts += partial
    _warn(dict.fromkeys(doubts))
    if output:
        _show(pd.concat(tables, names=["series"]) if whole.names else tables[None], output)


@click.command()
@_fit
@options.level
@click.option("--completed", is_flag=True, help="The whole series, with the gaps' means filled in.")
@click.option("--draws", type=int, help="That many completed series, for multiple imputation.")
@options.seed
@options.csv_output
def impute(
    fit: str, level: float, completed: bool, draws: int | None, seed: int | None, output: str | None
) -> None:
    """Estimate the missing values of a saved FIT."""
    result = _open(fit, output)
    if draws is not None:
        table = result.imputations(draws, seed=seed)
        table.columns = ["_".join(["draw", *map(str, np.atleast_1d(column))]) for column in table]
    elif completed:
        missing = result.observed.isna()
        table = pd.concat(
            [
                result.completed(),
                missing.add_suffix("_was_missing")
                if missing.ndim > 1
                else missing.rename("was_missing"),
            ],
            axis=1,
        )
    else:
        table = result.impute(level, seed=seed or 0)
    _show(table, output)


_horizons = click.option(
    "--horizons",
    type=options.Numbers(),
    default="1,6,24",
    show_default=True,
    help="Steps ahead, such as 1-24.",
)


@click.command()
@_fit
@click.argument("files", nargs=-1, required=True)
@_horizons
@options.threshold
@options.below
@options.tail
@options.window
@click.option(
    "--alarm", default=0.5, show_default=True, help="The chance of exceedance that raises an alarm."
)
@options.level
@click.option(
    "--scale",
    type=click.Choice(["user", "model"]),
    default="user",
    help="Score in the data's units, or after the transform.",
)
@options.csv_output
@click.option("--refit", type=int, metavar="STEPS", help="Update the posterior this often.")
@click.option("--regimes", type=click.Path(), help="Write each origin's regime probabilities here.")
@click.option("--forecasts", type=click.Path(), help="Also write every forecast to this CSV file.")
@options.seed
@options.sizes
@options.detection_limit
@options.fill_exog
@options.several
@options.reading
def backtest(
    fit: str, files: tuple[str, ...], output: str | None, forecasts: str | None, **flags: Any
) -> None:
    """Score a saved FIT's forecasts of the later data in FILES."""
    result = _open(fit, output, *files)
    named = [name for name in (output, forecasts, flags["regimes"]) if name]
    targets = [check_output(name, [fit, *files, *View(result).data.sources]) for name in named]
    if len(set(targets)) < len(targets):
        raise InputError("Two of --output, --forecasts and --regimes are one file. Give two names.")
    settings = {
        name: flags[name]
        for name in (
            "horizons",
            "threshold",
            "window",
            "alarm",
            "level",
            "scale",
            "refit",
            "below",
            "tail",
        )
    }
    given = inputs.later(result, files, flags)
    with warnings.catch_warnings(
        record=True, action="always", category=bm.ConvergenceWarning
    ) as said:
        scored = result.backtest(**given, **settings, seed=flags["seed"] or 0)
    _warn(str(warning.message) for warning in said)
    _show(scored.scores.T, None)
    if scored.peak_scores is not None:
        click.echo(
            f"\nThe next day's {'lowest' if scored.below else 'highest'} {scored.window}-step mean"
        )
        _show(pd.DataFrame(scored.peak_scores.T), None)
    if output:
        _show(scored.scores, output)
    if forecasts:
        _show(scored.forecasts, forecasts, index=False)
    if flags["regimes"]:
        _show(scored.regime_probabilities.add_prefix("regime_"), flags["regimes"])


@click.command()
@_fit
@click.option(
    "--output",
    "-o",
    default="report.html",
    show_default=True,
    type=click.Path(),
    help="The page to write.",
)
@options.threshold
@options.below
@options.tail
@options.window
@click.option("--steps", type=int, help="How far to forecast.  [default: two cycles]")
@click.option("--title", help="The page's heading.")
@_future
@click.option(
    "--backtest",
    "later",
    metavar="FILE",
    multiple=True,
    help="Also score forecasts of this later file.",
)
@_horizons
@options.seed
@options.sizes
@options.detection_limit
@options.fill_exog
@options.several
@options.reading
def report(
    fit: str, output: str, threshold: PerSeries[float | None], later: tuple[str, ...], **flags: Any
) -> None:
    """Write a saved FIT up as one self-contained HTML page."""
    result, seed, scored = _open(fit, output, *later, flags["future"]), flags["seed"] or 0, None
    if later:
        given = inputs.later(result, later, flags)
        scored = result.backtest(
            **given,
            horizons=flags["horizons"],
            threshold=threshold,
            **{name: flags[name] for name in ("window", "below", "tail")},
            seed=seed,
        )
    bm.write_report(
        result,
        output,
        threshold=threshold,
        **{name: flags[name] for name in ("window", "steps", "below", "tail")},
        **_future_values(result, flags, "exposure"),
        backtest=scored,
        title=flags["title"],
        seed=seed,
    )
    click.echo(f"Saved {output}", err=True)


@click.command()
@_fit
@options.csv_output
def components(fit: str, output: str | None) -> None:
    """List what the trend, each cycle, holidays and each covariate of a saved FIT add, by step."""
    table = _open(fit, output).components()
    _show(table.stack("series", future_stack=True) if table.columns.nlevels > 1 else table, output)


@click.command()
@_fit
@options.csv_output
def volatility(fit: str, output: str | None) -> None:
    """List the sd of each step of a saved FIT, given its past."""
    _show(pd.DataFrame(_open(fit, output).volatility()), output)


@click.command()
@_fit
@options.level
@options.csv_output
def effects(fit: str, level: float, output: str | None) -> None:
    """List the effect of each term of a saved FIT, at once and in the long run."""
    _show(_open(fit, output).effects(level), output)


def _show_draws(values: xr.DataArray, level: float, output: str | None) -> None:
    tail = (1 - fraction("level", level)) / 2
    if "draw" not in values.dims:
        _show(values.to_dataframe(), output)
        return
    levels = {"median": 0.5, "lower": tail, "upper": 1 - tail}
    columns = {
        name: values.quantile(q, ("chain", "draw")).to_series() for name, q in levels.items()
    }
    _show(pd.DataFrame(columns), output)


_steps = click.option("--steps", default=12, show_default=True, help="How far after the shock.")
_shocks = click.option(
    "--shocks",
    type=click.Choice(SHOCKS),
    default="cholesky",
    show_default=True,
    help="How shocks are identified.",
)


@click.command()
@_fit
@_steps
@_shocks
@options.level
@options.csv_output
def impulse_response(fit: str, steps: int, shocks: str, level: float, output: str | None) -> None:
    """List how each series of a saved FIT responds to a shock to each."""
    _show_draws(_open(fit, output).impulse_response(steps, shocks), level, output)


@click.command()
@_fit
@_steps
@_shocks
@options.level
@options.csv_output
def variance_decomposition(
    fit: str, steps: int, shocks: str, level: float, output: str | None
) -> None:
    """List each shock's share of the forecast errors of a saved FIT of several series."""
    _show_draws(_open(fit, output).variance_decomposition(steps, shocks), level, output)


@click.command()
@_fit
@click.option("--at", multiple=True, metavar="DRIVER=VALUES", help="Such as spread=-1,0,1.")
@options.csv_output
def transitions(fit: str, at: tuple[str, ...], output: str | None) -> None:
    """List the chance of each move in a saved FIT: by block, or at every mix of given drivers."""
    pairs = (pair.partition("=")[::2] for pair in at)
    values = {name: list(map(inputs.number_or_column, text.split(","))) for name, text in pairs}
    given = pd.DataFrame(product(*values.values()), columns=list(values)) if at else None
    table = _open(fit, output).transition_probabilities(given)
    _show(table.set_axis([f"{i} to {j}" for i, j in table], axis=1), output)
