"""The commands that read a file and fit one model."""

from collections.abc import Iterator
from contextlib import contextmanager
from typing import Any

import click
import pandas as pd

import bayes_msar as bm
from bayes_msar.cli import inputs, options, priors
from bayes_msar.errors import InputError
from bayes_msar.files import check_output
from bayes_msar.model.spec import Model
from bayes_msar.results.posterior import Interrupted
from bayes_msar.results.text import number


def deliver(result: bm.Result, output: str | None) -> None:
    try:
        if output:
            result.save(output)
    finally:  # a full disk should not take the summary too
        click.echo(result.summary(full=click.get_current_context().params["full"]))
    if output:
        click.echo(f"Saved {output}", err=True)


@contextmanager
def keeping_draws(output: str | None) -> Iterator[None]:
    """Ctrl-C during the draws saves those that there are."""
    try:
        yield
    except Interrupted as stop:
        deliver(stop.posterior, output)
        raise


@click.command()
@click.argument("file")
@options.reading
def inspect(file: str, **flags: Any) -> None:
    """Show how FILE is read, without fitting. Use - for standard input."""
    y = inputs.read_one(file, flags, quiet=True)["y"]
    click.echo(y.attrs["reading"])
    for name, column in pd.DataFrame(y).items():
        if column.count():
            click.echo(
                f"Observed {column.count()}{f' of {name}' * (y.ndim > 1)}: "
                f"minimum {column.min():.10g}, median {column.median():.10g}, "
                f"mean {column.mean():.10g}, maximum {column.max():.10g}."
            )


@click.command()
@click.argument("files", nargs=-1, required=True)
@click.option("--output", "-o", type=click.Path(), help="Save the fit as NetCDF.")
@options.method
@click.option(
    "--beside-em", is_flag=True, help="Also print maximum likelihood beside the posterior."
)
@click.option("--prior-only", is_flag=True, help="Draw from the prior, and fit nothing.")
@options.size
@options.shape
@options.estimating
@options.time_limit
@options.full
@options.several
@options.reading
def fit(
    files: tuple[str, ...], output: str | None, method: str, beside_em: bool, **flags: Any
) -> None:
    """Fit a model and print its summary. Several FILES share one set of parameters."""
    model = inputs.make_model(flags)
    if method == "em" and (flags["regime_priors"] or flags["prior_only"]):
        raise InputError("--regime-priors and --prior-only are for sampling, not --method em.")
    if method == "em" and flags["labels"] in ("random", "cluster"):
        raise InputError(f"--labels {flags['labels']} is for posterior draws, not --method em.")
    if method == "em" and flags["time_limit"] is not None:
        raise InputError("--time-limit is for sampling, not --method em.")
    if output:
        check_output(output, [*files, *filter(None, [flags["regime_priors"]])])
    given = inputs.read_all(files, flags) | {
        name: flags[name] for name in ("presample", "fill_exog")
    }

    def maximise(candidate: Model) -> bm.Estimate:
        return bm.fit(
            candidate,
            seed=flags["seed"] or 0,
            progress=flags["progress"],
            **given,
            **inputs.em_settings(flags),
        )

    result: bm.Estimate | bm.Posterior
    if method == "em":
        result = maximise(model)
        result = result if flags["labels"] == "auto" else result.relabel(flags["labels"])
    elif flags["prior_only"]:
        sizes = {name: flags[name] for name in ("draws", "chains", "seed")}
        result = bm.sample_prior(
            model, prior=priors.make_prior(flags, given["y"]), **given, **sizes
        )
    else:
        settings = {
            name: flags[name] for name in (*inputs.SAMPLING, "seed", "progress", "time_limit")
        }
        prior = priors.make_prior(flags, given["y"])
        with keeping_draws(output):
            result = bm.sample(model, prior=prior, cores=flags["jobs"], **given, **settings)
    deliver(result, output)
    if beside_em and isinstance(result, bm.Posterior):
        click.echo("\n" + result.beside(maximise(result.model)).to_string(float_format=number))


@click.command()
@click.argument("files", nargs=-1, required=True)
@click.option("--output", "-o", type=click.Path(), help="Save the fit as NetCDF.")
@click.option("--horizon", type=int, help="The farthest step that matters.  [default: a cycle]")
@click.option("--tried", is_flag=True, help="Also print every model that was tried.")
@options.pins
@options.exposure
@options.exog
@options.fill_exog
@options.seed
@options.running
@options.time_limit
@options.full
@options.scheduler
@options.several
@options.reading
def auto(files: tuple[str, ...], output: str | None, tried: bool, **flags: Any) -> None:
    """Choose a model by its forecasts, and fit it. Any of the model's flags pins that choice."""
    if output:
        check_output(output, files)
    given, pins = inputs.read_all(files, flags), inputs.pins_of(flags)
    pins |= {name: given[name] for name in ("exog", "transition_exog", "exposure")}
    pins |= {name: flags[name] for name in ("horizon", "fill_exog", "time_limit")}
    with inputs.executor_at(flags["scheduler"]) as executor, keeping_draws(output):
        where = {"executor": executor, "cores": flags["jobs"], "progress": flags["progress"]}
        result = bm.auto(given["y"], seed=flags["seed"] or 0, **pins, **where)
    deliver(result, output)
    if tried and result.selection is not None:
        click.echo("\n" + result.selection.to_string(float_format="{:.4f}".format, index=False))
