"""The commands that work from a saved fit."""

from itertools import product
from pathlib import Path
from typing import Any

import click
import numpy as np
import pandas as pd
import xarray as xr

import bayes_msar as bm
from bayes_msar.cli import inputs, options
from bayes_msar.cli.output import future_values, open_fit, saying_doubts, show, warn
from bayes_msar.errors import InputError, fraction
from bayes_msar.files import check_output
from bayes_msar.model.emissions.vector.simulate import SHOCKS
from bayes_msar.results.backtest import describe_peaks
from bayes_msar.results.view import View
from bayes_msar.series.data import SIZES
from bayes_msar.series.several import PerSeries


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
@options.fit
@options.full
def summary(fit: str, full: bool) -> None:
    """Print the summary of a saved FIT."""
    click.echo(inputs.load(fit).summary(full=full))


@click.command()
@options.fit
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
@options.future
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
        open_fit(fit, output, *flags["data"], flags["future"], flags["given"]),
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
    ahead = result.forecast(
        steps,
        origin=flags["origin"] and inputs.label(result, flags["origin"]),
        **future_values(result, flags, *SIZES),
        given=flags["given"] and _given_path(result, flags["given"]),
        **{name: flags[name] for name in ("seed", "paths", "recording")},
    )
    warn(ahead.warnings)
    show(ahead.table(level, threshold, below=flags["below"], tail=flags["tail"]), output)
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
        show(tables[view.series], None)
        doubts += partial
    warn(dict.fromkeys(doubts))
    if output:
        show(pd.concat(tables, names=["series"]) if whole.names else tables[None], output)


@click.command()
@options.fit
@options.level
@click.option("--completed", is_flag=True, help="The whole series, with the gaps' means filled in.")
@click.option("--draws", type=int, help="That many completed series, for multiple imputation.")
@options.seed
@options.csv_output
def impute(
    fit: str, level: float, completed: bool, draws: int | None, seed: int | None, output: str | None
) -> None:
    """Estimate the missing values of a saved FIT."""
    result = open_fit(fit, output)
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
    show(table, output)


_horizons = click.option(
    "--horizons",
    type=options.Numbers(),
    default="1,6,24",
    show_default=True,
    help="Steps ahead, such as 1-24.",
)


@click.command()
@options.fit
@click.argument("files", nargs=-1, required=True)
@_horizons
@options.threshold
@options.below
@options.tail
@options.window
@options.standard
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
    result = open_fit(fit, output, *files)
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
    with saying_doubts():
        scored = result.backtest(
            **given, **settings, standard=inputs.standard_of(flags), seed=flags["seed"] or 0
        )
    show(scored.scores.T, None)
    if scored.peak_scores is not None:
        click.echo(f"\n{describe_peaks(scored)}")
        show(pd.DataFrame(scored.peak_scores.T), None)
    if output:
        show(scored.scores, output)
    if forecasts:
        show(scored.forecasts, forecasts, index=False)
    if flags["regimes"]:
        show(scored.regime_probabilities.add_prefix("regime_"), flags["regimes"])


@click.command()
@options.fit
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
@options.standard
@click.option(
    "--effect", nargs=2, metavar="START END", help="Also show what changed in this window."
)
@click.option("--title", help="The page's heading.")
@options.future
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
    result, seed, scored = open_fit(fit, output, *later, flags["future"]), flags["seed"] or 0, None
    standard = inputs.standard_of(flags)
    if later:
        given = inputs.later(result, later, flags)
        scored = result.backtest(
            standard=None if View(result).names else standard,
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
        **future_values(result, flags, "exposure"),
        backtest=scored,
        standard=standard,
        effect=flags["effect"] and tuple(inputs.label(result, x) for x in flags["effect"]),
        title=flags["title"],
        seed=seed,
    )
    click.echo(f"Saved {output}", err=True)


@click.command()
@options.fit
@options.csv_output
def components(fit: str, output: str | None) -> None:
    """List what the trend, each cycle, holidays and each covariate of a saved FIT add, by step."""
    table = open_fit(fit, output).components()
    show(table.stack("series", future_stack=True) if table.columns.nlevels > 1 else table, output)


@click.command()
@options.fit
@options.csv_output
def volatility(fit: str, output: str | None) -> None:
    """List the sd of each step of a saved FIT, given its past."""
    show(pd.DataFrame(open_fit(fit, output).volatility()), output)


@click.command()
@options.fit
@options.level
@options.csv_output
def effects(fit: str, level: float, output: str | None) -> None:
    """List the effect of each term of a saved FIT, at once and in the long run."""
    show(open_fit(fit, output).effects(level), output)


def _show_draws(values: xr.DataArray, level: float, output: str | None) -> None:
    tail = (1 - fraction("level", level)) / 2
    if "draw" not in values.dims:
        show(values.to_dataframe(), output)
        return
    levels = {"median": 0.5, "lower": tail, "upper": 1 - tail}
    columns = {
        name: values.quantile(q, ("chain", "draw")).to_series() for name, q in levels.items()
    }
    show(pd.DataFrame(columns), output)


_steps = click.option("--steps", default=12, show_default=True, help="How far after the shock.")
_shocks = click.option(
    "--shocks",
    type=click.Choice(SHOCKS),
    default="cholesky",
    show_default=True,
    help="How shocks are identified.",
)


@click.command()
@options.fit
@_steps
@_shocks
@options.level
@options.csv_output
def impulse_response(fit: str, steps: int, shocks: str, level: float, output: str | None) -> None:
    """List how each series of a saved FIT responds to a shock to each."""
    _show_draws(open_fit(fit, output).impulse_response(steps, shocks), level, output)


@click.command()
@options.fit
@_steps
@_shocks
@options.level
@options.csv_output
def variance_decomposition(
    fit: str, steps: int, shocks: str, level: float, output: str | None
) -> None:
    """List each shock's share of the forecast errors of a saved FIT of several series."""
    _show_draws(open_fit(fit, output).variance_decomposition(steps, shocks), level, output)


@click.command()
@options.fit
@click.option("--at", multiple=True, metavar="DRIVER=VALUES", help="Such as spread=-1,0,1.")
@options.csv_output
def transitions(fit: str, at: tuple[str, ...], output: str | None) -> None:
    """List the chance of each move in a saved FIT: by block, or at every mix of given drivers."""
    pairs = (pair.partition("=")[::2] for pair in at)
    values = {name: list(map(inputs.number_or_column, text.split(","))) for name, text in pairs}
    given = pd.DataFrame(product(*values.values()), columns=list(values)) if at else None
    table = open_fit(fit, output).transition_probabilities(given)
    show(table.set_axis([f"{i} to {j}" for i, j in table], axis=1), output)
