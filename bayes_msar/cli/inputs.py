"""From flags to series, models and settings."""

import os
from collections.abc import Iterator, Sequence
from concurrent.futures import Executor
from contextlib import contextmanager
from dataclasses import fields, replace
from pathlib import Path
from typing import Any

import click
import numpy as np
import pandas as pd

from bayes_msar.autoregression.prior import Prior
from bayes_msar.errors import InputError, one_of
from bayes_msar.families.prior import HMMPrior, law_named
from bayes_msar.files import check_output
from bayes_msar.io.options import Options
from bayes_msar.io.read import read_table
from bayes_msar.model.parts import as_sampled
from bayes_msar.model.spec import HMM, MSAR, Model
from bayes_msar.series.containers import Recordings

Flags = dict[str, Any]
SAMPLING = ("draws", "warmup", "chains", "thin", "jumps", "labels")


def reading_options(flags: Flags) -> Flags:
    return {field.name: flags[field.name] for field in fields(Options)} | {
        "time": flags["time"] or None
    }


def _limits(given: str, file: str, values: pd.Series, options: Flags) -> pd.Series:
    """A number applies to every value. A cell such as <0.5 has its own limit too."""
    try:
        limit = np.nan if given == "file" else float(given)
    except ValueError:
        raise InputError(
            f"--detection-limit must be a number or the word file, not {given!r}."
        ) from None
    if options["resample"] or (file == "-" and given == "file"):
        raise InputError(
            "--detection-limit cannot go with --resample, or take standard input as file."
        )
    if file == "-":
        return pd.Series(limit, values.index)
    bounds = read_table(file, [str(values.name)], quiet=True, **options | {"censored": "bounds"})
    return np.fmax(bounds.iloc[:, 0], limit)


def read_one(file: str, flags: Flags, quiet: bool = False) -> Flags:
    """One file's `y` and companions."""
    covariates, drivers, trials = (
        flags.get("exog", ()),
        flags.get("transition_exog", ()),
        flags.get("trials"),
    )
    counted = [trials] if trials and not trials.isdigit() else []
    others = list(dict.fromkeys([*covariates, *drivers, *counted]))
    limit, options = flags.get("detection_limit"), reading_options(flags)
    options |= {"censored": "limit"} if limit else {}
    table = read_table(file, [flags["column"], *others], quiet=quiet, **options)

    def columns(names: Sequence[str]) -> pd.DataFrame | None:
        return table.iloc[:, [1 + others.index(name) for name in names]] if names else None

    given = {
        "y": table.iloc[:, 0],
        "exog": columns(covariates),
        "transition_exog": columns(drivers),
    }
    given["detection_limit"] = limit and _limits(limit, file, table.iloc[:, 0], options)
    return given | {"trials": columns(counted) if counted else trials and int(trials)}


def read_all(files: Sequence[str], flags: Flags) -> Flags:
    """As `read_one`. Several files are several recordings."""
    parts = [read_one(file, flags) for file in files]
    if len(parts) == 1:
        return parts[0]
    return {
        name: None if own is None else [part[name] for part in parts]
        for name, own in parts[0].items()
    }


def shape_of(flags: Flags) -> Flags:
    names = "period block transform season_start floor memory harmonics form moves noise"
    shape = {name: flags[name] for name in names.split() if name in flags}
    shape["switching"] = flags["switching"] and [
        own.strip() for own in flags["switching"].split(",")
    ]
    return shape | ({"noise": shape["noise"].split(",")} if "," in (shape["noise"] or "") else {})


def make_model(flags: Flags) -> Model:
    if flags["family"] is None and flags["initial"] == "stationary":
        return MSAR(flags["regimes"], flags["order"], **shape_of(flags))
    if MSAR(1, flags["order"], **shape_of(flags | {"moves": None, "switching": None})) != MSAR(1):
        raise InputError(
            "An HMM (--family, --initial) has no order, period or transform. Leave those out."
        )
    return HMM(
        flags["regimes"],
        flags["family"] or "gaussian",
        initial=flags["initial"],
        moves=flags["moves"],
        switching=shape_of(flags)["switching"],
    )


def _family_prior(flags: Flags) -> HMMPrior:
    """From settings such as stay=8 and rate=gamma,2,0,10."""
    if flags["prior"] == "paper":
        raise InputError("--prior paper is for an autoregression. Use --prior-set.")
    laws, numbers = {}, {}
    for field, text in flags["prior_set"].items():
        name, *rest = text.split(",")
        try:
            if field in ("stay", "move", "exog_precision", "transition_exog_precision"):
                numbers[field] = float(text)
            else:
                laws[field] = law_named(name, tuple(map(float, rest)))
        except (TypeError, ValueError):
            raise InputError(
                f"Cannot read {field}={text}. Write a number, as in stay=8, or a SciPy "
                "distribution with its shapes, loc and scale, as in rate=gamma,2,0,10."
            ) from None
    return HMMPrior(laws, **numbers)


def make_prior(flags: Flags, y: Recordings | None = None) -> Prior | HMMPrior | None:
    if flags["prior"] == "data" and not flags["prior_set"]:
        return None
    if isinstance(as_sampled(HMM(1, flags["family"] or "gaussian", initial=flags["initial"])), HMM):
        return _family_prior(flags)
    if flags["prior"] == "data" and y is None:
        raise InputError(
            "In a batch each series scales its own prior. Use --prior-set with --prior paper."
        )
    changes: Flags = {}
    for name, value in flags["prior_set"].items():
        one_of("A field of the prior", name, [field.name for field in fields(Prior)])
        try:
            changes[name] = float({"true": 1, "false": 0}.get(value.lower(), value))
        except ValueError:
            raise InputError(f"The prior's {name} must be a number, not {value!r}.") from None
    transform = "log" if flags["family"] == "lognormal" else flags["transform"]
    return replace(
        Prior.paroli_spezia() if flags["prior"] == "paper" else Prior.from_data(y, transform),
        **changes,
    )


def em_settings(flags: Flags) -> Flags:
    missing = "restore" if flags["restore"] else "integrate"
    return {"starts": flags["starts"], "stationary": flags["stationary"], "missing": missing}


@contextmanager
def executor_at(address: str | None) -> Iterator[Executor | None]:
    if address is None:
        yield None
        return
    try:
        from distributed import Client
    except ImportError:
        raise InputError('--scheduler needs Dask: pip install "dask[distributed]".') from None
    try:
        client = Client(address, timeout=15)
    except (OSError, ValueError) as error:
        raise InputError(f"No Dask scheduler answers at {address}: {error}") from None
    with client:
        yield client.get_executor()


def _default_cache() -> Path | None:
    try:
        home = os.environ.get("XDG_CACHE_HOME") or os.environ.get("LOCALAPPDATA")
        folder = Path(home or Path.home() / ".cache") / "bayes-msar"
        folder.mkdir(parents=True, exist_ok=True)
        check_output(folder / "probe")
    except (OSError, RuntimeError, InputError):
        click.echo("The cache folder cannot be written; to resume later, give --cache.", err=True)
        return None
    return folder


@contextmanager
def spreading(flags: Flags) -> Iterator[Flags]:
    """The arguments that say where many fits run and where they are kept."""
    cache = (flags["cache"] or _default_cache()) if flags["resume"] else None
    with executor_at(flags["scheduler"]) as executor:
        yield {
            "executor": executor,
            "cores": flags["jobs"],
            "cache": cache,
            "progress": flags["progress"],
        }
