"""The command that fills the compile cache."""

import warnings
from collections.abc import Iterator
from contextlib import suppress
from typing import Any

import click
import numpy as np

import bayes_msar as bm
from bayes_msar.errors import InputError
from bayes_msar.model.spec import Model
from bayes_msar.numerics.compiled import Floats, cache_is_writable

KINDS = ("msar", "student", "cycles", "variance", "limit", "mean", "families", "vector")
Case = tuple[Model, Floats, dict[str, Any]]


def _cases(kind: str) -> Iterator[Case]:
    """Small models that between them reach all of a kind's compiled code."""
    rng = np.random.default_rng(0)
    whole = rng.normal(np.repeat([10.0, 14.0, 10.0, 14.0], 30), 1)
    gappy, driven = whole.copy(), {"transition_exog": rng.normal(size=120)}
    gappy[[20, 21, 22, 23, 24, 25, 70]] = np.nan
    if kind == "msar":
        yield bm.MSAR(2, 1, 4), gappy, {}  # for the reduced runs of Chib-Jeliazkov
    if kind in ("msar", "student"):
        noise = "student" if kind == "student" else "normal"
        yield bm.MSAR(2, 1, 4, noise=noise, moves="forward"), gappy, {}
        yield bm.MSAR(2, 2, 4, block=1, memory=4, harmonics=1, noise=noise), gappy, driven
    elif kind == "cycles":  # one of many columns, which has a short cut of its own
        for noise in ("normal", "student"):
            yield bm.MSAR(2, 1, cycles={26: 13}, lags=4, noise=noise), gappy, {}
    elif kind == "variance":
        for noise in ("normal", "student"):
            yield bm.MSAR(2, 1, 4, noise=noise, variance="seasonal"), gappy, {}
    elif kind == "limit":
        yield bm.MSAR(2, 1), gappy, {"detection_limit": 9.0}
    elif kind == "mean":
        yield bm.MSAR(2, 1, form="mean"), whole, {}
        for noise in ("normal", "student"):
            yield bm.MSAR(2, 1, form="mean", noise=noise), gappy, {}
    elif kind == "families":
        yield bm.HMM(2, "poisson"), gappy.round(), {}
        yield bm.HMM(2, "negative_binomial", order=1), gappy.round(), {}
        yield bm.HMM(2, "gamma"), gappy, driven
    else:
        yield bm.MSVAR(2, 1, 4), np.column_stack([gappy, rng.normal(size=120)]), {}


def _use(model: Model, y: Floats, given: dict[str, Any]) -> None:
    ahead = {name: given[name][:3] for name in given.keys() & {"transition_exog"}}
    bm.fit(model, y, starts=2, progress=False, **given).summary()
    short: dict[str, Any] = {
        "draws": 40,
        "warmup": 40,
        "chains": 2,
        "thin": 1,
        "jumps": True,
        "seed": 0,
    }
    posterior = bm.sample(model, y, progress=False, **given, **short)
    posterior.impute(), posterior.decode(), posterior.fitted(), posterior.residuals("forecast")
    posterior.forecast(3, paths=10, **ahead), posterior.point_forecast(3, **ahead)
    posterior.replicate(2), posterior.backtest(y, [1], paths=10, **given)
    for method in (None, "bridge"):
        bm.evidence(posterior, method, draws=100, seed=0, progress=False)
    with suppress(bm.InputError):  # not every kind has them
        posterior.residuals("pseudo")


@click.command("compile")
@click.option(
    "--only",
    type=click.Choice(KINDS),
    multiple=True,
    help="Just this kind of model; may be repeated.",
)
def compile_all(only: tuple[str, ...]) -> None:
    """Compile every kind of model now, as when building a container image."""
    if not cache_is_writable():
        raise InputError("No folder for the compile cache can be written. Set NUMBA_CACHE_DIR.")
    for kind in only or KINDS:
        click.echo(f"Compiling {kind}", err=True)
        with warnings.catch_warnings(action="ignore"):
            for case in _cases(kind):
                _use(*case)
