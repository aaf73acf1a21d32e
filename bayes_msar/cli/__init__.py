"""The `bayes-msar` command."""

import io
import os
import sys
import warnings

import click

from bayes_msar.cli import air
from bayes_msar.cli.choosing import batch, compare
from bayes_msar.cli.compiling import compile_all
from bayes_msar.cli.fitting import auto, fit, inspect
from bayes_msar.cli.resuming import extend, update
from bayes_msar.cli.saved import (
    backtest,
    components,
    effects,
    forecast,
    impulse_response,
    impute,
    report,
    summary,
    transitions,
    variance_decomposition,
    volatility,
)
from bayes_msar.errors import ConvergenceWarning, InputError
from bayes_msar.version import __version__


class _Commands(click.Group):
    def invoke(self, context: click.Context) -> object:
        if isinstance(sys.stdout, io.TextIOWrapper):  # a name may not fit the output's encoding
            sys.stdout.reconfigure(errors="backslashreplace")
        try:
            with warnings.catch_warnings():
                warnings.simplefilter("ignore", ConvergenceWarning)  # each command prints its own
                return super().invoke(context)
        except InputError as error:
            raise click.ClickException(str(error)) from None
        except BrokenPipeError:
            raise
        except OSError as error:
            raise click.ClickException(
                f"{error.strerror or error}: {error.filename or 'output'}"
            ) from None
        except MemoryError as error:
            raise click.ClickException(
                f"There is not enough memory. Ask for fewer paths, draws or steps. {error}"
            ) from None
        except KeyboardInterrupt:
            click.echo("\nInterrupted.", err=True)
            sys.stdout.flush()
            os._exit(130)  # a thread that is still compiling cannot be asked to stop

    def list_commands(self, context: click.Context) -> list[str]:
        return list(self.commands)


@click.group(
    cls=_Commands,
    commands=[
        inspect,
        auto,
        fit,
        compare,
        extend,
        update,
        summary,
        forecast,
        impute,
        components,
        effects,
        volatility,
        transitions,
        impulse_response,
        variance_decomposition,
        backtest,
        report,
        batch,
        air.outlook,
        air.compliance,
        air.episodes,
        air.effect,
        air.normalised,
        air.suspects,
        air.morning,
        compile_all,
    ],
    context_settings={"help_option_names": ["-h", "--help"], "max_content_width": 100},
)
@click.version_option(__version__, prog_name="bayes-msar")
@click.option(
    "--own-family",
    metavar="FILE.py:CLASS",
    help="Run this file for a bm.Family: the one of --family own, or of a saved fit.",
)
def main(own_family: str | None) -> None:
    """Fit, compare and forecast Markov-switching autoregressions.

    \b
    bayes-msar auto ozone.csv --column o3 --output fit.nc
    bayes-msar report fit.nc --output report.html
    """
