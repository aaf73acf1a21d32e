"""The commands that go on sampling from a saved posterior."""

from typing import Any

import click

import bayes_msar as bm
from bayes_msar.cli import inputs, options
from bayes_msar.cli.fitting import deliver, keeping_draws
from bayes_msar.errors import InputError
from bayes_msar.files import check_output
from bayes_msar.results.view import View

_output = click.option(
    "--output",
    "-o",
    required=True,
    type=click.Path(),
    help="Save it here, which may be FIT itself.",
)


def _open(fit: str, output: str, *files: str) -> bm.Posterior:
    if not isinstance(result := inputs.load(fit), bm.Posterior):
        raise InputError(f"{fit} is no posterior. Make one with `bayes-msar fit` or `auto`.")
    check_output(output, [*files, *View(result).data.sources])
    return result


def _running(flags: inputs.Flags) -> inputs.Flags:
    named = {name: flags[name] for name in ("seed", "time_limit", "progress")}
    return named | {"cores": flags["jobs"]}


@click.command()
@click.argument("fit")
@_output
@click.option("--draws", default=1000, show_default=True, help="More draws for each chain.")
@options.seed
@options.time_limit
@options.full
@options.running
def extend(fit: str, output: str, draws: int, **flags: Any) -> None:
    """Add draws to the posterior in FIT, with no new warm-up."""
    with keeping_draws(output):
        longer = _open(fit, output).extend(draws, **_running(flags))
    deliver(longer, output)


@click.command()
@click.argument("fit")
@click.argument("files", nargs=-1, required=True)
@_output
@click.option("--recording", default=-1, help="Which recording the rows join.  [default: the last]")
@options.seed
@options.time_limit
@options.full
@options.running
@options.sizes
@options.detection_limit
@options.fill_exog
@options.several
@options.reading
def update(fit: str, files: tuple[str, ...], output: str, recording: int, **flags: Any) -> None:
    """Join the rows in FILES on to the series of FIT, and sample again from its draws."""
    posterior = _open(fit, output, *files)
    given = inputs.later(posterior, files, flags)
    with keeping_draws(output):
        today = posterior.update(
            given.pop("new_y"), recording=recording, **given, **_running(flags)
        )
    deliver(today, output)
