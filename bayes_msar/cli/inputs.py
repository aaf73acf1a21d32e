"""From flags to series, models and settings."""

import os
import runpy
import statistics
import tomllib
from collections.abc import Iterator, Mapping, Sequence
from concurrent.futures import Executor
from contextlib import contextmanager
from dataclasses import fields
from pathlib import Path
from typing import Any

import click
import numpy as np
import pandas as pd
from click.core import ParameterSource

from bayes_msar import limits
from bayes_msar.air.standards import Standard, standard
from bayes_msar.errors import InputError, one_of, whole_number
from bayes_msar.files import check_output
from bayes_msar.model.emissions.families.own import Family, GivenFamily
from bayes_msar.model.spec import HMM, MSAR, Model
from bayes_msar.model.vector_spec import vector_model
from bayes_msar.results import saved
from bayes_msar.results.base import Result
from bayes_msar.results.view import View
from bayes_msar.series.data import SIZES
from bayes_msar.series.deterministic.terms import DETERMINISTIC
from bayes_msar.series.io.options import Options
from bayes_msar.series.io.read import group_values, read_table
from bayes_msar.series.io.source import OpenedOnce
from bayes_msar.series.several import as_frame
from bayes_msar.series.times.clock import regular_grid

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


def number_or_column(given: str) -> float | str:
    try:
        return float(given)
    except ValueError:
        return given


def read_one(file: str, flags: Flags, quiet: bool = False) -> Flags:
    """One file's `y` and companions."""
    covariates = flags.get("exog", ())
    drivers = flags.get("transition_exog", ())
    sizes = {kind: number_or_column(flags[kind]) if flags.get(kind) else None for kind in SIZES}
    counted = {kind: size for kind, size in sizes.items() if isinstance(size, str)}
    others = list(dict.fromkeys([*covariates, *drivers, *counted.values()]))
    limit, options = flags.get("detection_limit"), reading_options(flags)
    options |= {"censored": "limit"} if limit else {}
    wanted = list(flags["column"]) or [None]
    table = read_table(file, [*wanted, *others], quiet=quiet, **options)
    count = len(wanted)

    def columns(names: Sequence[str]) -> pd.DataFrame | None:
        return table.iloc[:, [count + others.index(name) for name in names]] if names else None

    given = {
        "y": table.iloc[:, 0] if count == 1 else table.iloc[:, :count],
        "exog": columns(covariates),
        "transition_exog": columns(drivers),
    }
    given["detection_limit"] = limit and _limits(limit, file, table.iloc[:, 0], options)
    return given | sizes | {kind: columns([name]) for kind, name in counted.items()}


def _joined(parts: Mapping[str, Flags]) -> Flags:
    """Several readings as one table. Each gives its own covariates, unless all agree."""
    steps = {name: str(regular_grid(part["y"].index)[0]) for name, part in parts.items()}
    usual = statistics.mode(steps.values())
    for name, step in steps.items():
        if step != usual:
            raise InputError(
                f"{name!r} is on a different time step, {step} and not {usual}. Use --resample."
            )
    out: Flags = dict(next(iter(parts.values())))
    for kind in ("y", "exog", "transition_exog"):
        if out[kind] is None:
            continue
        tables = {name: pd.DataFrame(part[kind]) for name, part in parts.items()}
        if kind != "y" and all(table.equals(out[kind]) for table in tables.values()):
            continue
        columns = {}
        for name, table in tables.items():
            for label in table:
                column = table[label].copy()
                column.attrs = column.attrs | {
                    "unit": table.attrs.get("units", {}).get(label, column.attrs.get("unit", ""))
                }
                column.attrs["source"] = parts[name]["y"].attrs.get("source")
                columns[name if kind == "y" and table.shape[1] == 1 else f"{name} {label}"] = column
        out[kind] = as_frame(columns, "The input")
    return out


def groups(file: str, by: str, flags: Flags) -> dict[str, tuple[str, Flags]]:
    """For each value of the column `by`, the file and the flags that read its rows."""
    opened = OpenedOnce(file)
    return {
        value: (opened, flags | {"where": flags["where"] | {by: value}})
        for value in group_values(opened, by, **reading_options(flags))
    }


def _read_groups(file: str, flags: Flags) -> Flags:
    if not (by := flags.get("by")):
        return read_one(file, flags)
    found = groups(file, by, flags)
    whole_number(f"The number of series, one for each {by},", len(found), 1, limits.SERIES)
    return _joined({value: read_one(*group) for value, group in found.items()})


def read_all(files: Sequence[str], flags: Flags) -> Flags:
    """As `read_one`. Several files are several recordings, or with --joint several series."""
    parts = [_read_groups(file, flags) for file in files]
    if flags.get("joint"):
        stems = [Path(file).stem for file in files]
        return _joined(
            dict(zip(stems if len(set(stems)) == len(stems) else files, parts, strict=True))
        )
    if len(parts) == 1:
        return parts[0]
    return {
        name: None if first is None else [part[name] for part in parts]
        for name, first in parts[0].items()
    }


def is_joint(flags: Flags) -> bool:
    return len(flags["column"]) > 1 or bool(flags.get("by") or flags.get("joint"))


def shape_of(flags: Flags) -> Flags:
    names = "period block transform season_start floor memory harmonics form moves noise"
    names += " cycles trend holidays lags seasonal_memory"
    shape = {name: flags[name] for name in names.split() if name in flags}
    if flags.get("variance"):
        shape["variance"] = flags["variance"].replace(" ", "").split(",")
    if shape.get("trend") == "none":
        shape["trend"] = None
    shape["switching"] = flags["switching"] and [
        term.strip() for term in flags["switching"].split(",")
    ]
    return shape | ({"noise": shape["noise"].split(",")} if "," in (shape["noise"] or "") else {})


def pins_of(flags: Flags) -> Flags:
    """For `auto`, the model's flags that were typed. The word none pins a part's absence."""
    source = click.get_current_context().get_parameter_source
    named = shape_of(flags) | {name: flags[name] for name in ("regimes", "order", "family")}
    pins = {
        name: None if flags[name] == "none" else value
        for name, value in named.items()
        if source(name) is ParameterSource.COMMANDLINE
    }
    return pins | ({"floor": None} if flags.get("no_floor") else {})


def _own_family() -> type[Family] | None:
    """Only this flag makes the command run code, and only the file that it names."""
    if not (given := click.get_current_context().find_root().params.get("own_family")):
        return None
    file, _, name = given.rpartition(":")
    if not (name and Path(file).is_file()):
        raise InputError(
            f"--own-family takes a Python file and its class, as in laws.py:Weibull, not {given!r}."
        )
    try:
        found = runpy.run_path(file).get(name)
    except Exception as error:
        raise InputError(f"{file} failed to run. {type(error).__name__}: {error}") from error
    if not (isinstance(found, type) and issubclass(found, Family)):
        raise InputError(f"{file} has no subclass of bm.Family named {name}.")
    return found


def family_of(flags: Flags) -> GivenFamily | None:
    if flags["family"] != "own":
        return flags["family"]
    if not (own := _own_family()):
        raise InputError("--family own needs its class: bayes-msar --own-family FILE.py:CLASS ...")
    return own


def load(fit: str) -> Result:
    return saved.load(fit, family=_own_family())


def make_model(flags: Flags) -> Model:
    if is_joint(flags):
        rest = shape_of(flags) | {name: flags[name] for name in ("family", "initial")}
        return vector_model(flags["regimes"], flags["order"], **rest)
    if flags["family"] is None and flags["initial"] == "stationary":
        return MSAR(flags["regimes"], flags["order"], **shape_of(flags))
    shape = shape_of(flags)
    own = {name: shape.pop(name) for name in (*DETERMINISTIC, "moves", "switching")}
    if MSAR(1, **shape) != MSAR(1):
        raise InputError(
            "An HMM (--family, --initial) has no period, transform or memory. Leave those out."
        )
    family = family_of(flags) or "gaussian"
    return HMM(flags["regimes"], family, initial=flags["initial"], order=flags["order"], **own)


def read_toml(file: str) -> Flags:
    try:
        return tomllib.loads(Path(file).expanduser().read_text(encoding="utf-8-sig"))
    except (tomllib.TOMLDecodeError, UnicodeDecodeError) as error:
        raise InputError(f"{file} cannot be read as TOML. {error}") from None


def standard_of(flags: Flags) -> Standard | None:
    given = {"units": flags["units"], "timezone": flags["station_timezone"]}
    if not (name := flags["standard"]):
        if any(given.values()):
            raise InputError("--units and --station-timezone go with --standard.")
        return None
    if not name.lower().endswith(".toml"):
        return standard(name, **given)
    arguments: Flags = {"name": Path(name).stem, **read_toml(name)}
    arguments |= {key: value for key, value in given.items() if value}
    for key in arguments:
        one_of(f"A key of {name}", key, [field.name for field in fields(Standard)])
    if "limit" not in arguments:
        raise InputError(f"{name} needs a limit, as in limit = 50.")
    return Standard(**arguments)


def label(result: Result, text: str) -> str | int:
    """A step of the fit's series, as it was typed."""
    return int(text) if View(result).clock.unit == "position" and text.isdigit() else text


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


def later(result: Result, files: tuple[str, ...], flags: Flags) -> Flags:
    """Later data, by default from the columns that the fit used."""
    data = View(result).data
    given = read_all(
        files,
        flags
        | {
            "column": flags["column"]
            or (() if flags["by"] or flags["joint"] else tuple(map(str, data.names))),
            "exog": View(result).given_columns("exog"),
            "transition_exog": View(result).given_columns("transition_exog"),
            "categorical": tuple(data.levels),
        },
    )
    return {"new_y": given.pop("y"), **given, "fill_exog": flags["fill_exog"]}
