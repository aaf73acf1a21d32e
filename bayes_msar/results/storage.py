"""Saved results: NetCDF with a format version. Loading reads numbers and JSON, and runs nothing.

docs/saved-files.md describes the layout. Every released version must keep opening.
"""

import json
import os
from dataclasses import asdict
from pathlib import Path
from typing import Any

import numpy as np
import xarray as xr

from bayes_msar.errors import InputError
from bayes_msar.files import atomic_path
from bayes_msar.model.parameters import from_parts, user_parts
from bayes_msar.model.prepare import Prepared, prepare
from bayes_msar.model.prior import Prior
from bayes_msar.model.spec import HMM, MSAR
from bayes_msar.results.base import Result
from bayes_msar.results.conditioned import Conditioned
from bayes_msar.results.estimate import Estimate
from bayes_msar.results.posterior import DIMENSIONS, Posterior, observed_group
from bayes_msar.results.stored_series import pack_series, unpack_series
from bayes_msar.version import __version__

FORMAT_VERSION = 1
_FACTS = {
    "posterior": ("labels", "converged", "settings", "_averaged", "_applied"),
    "estimate": ("log_likelihood", "converged", "status", "labels", "_confined"),
    "conditioned": ("log_likelihood",),
}


def _tree(result: Any) -> xr.DataTree:
    kind, prepared = type(result).__name__.lower(), result._prepared
    constant, series = pack_series(prepared.data)
    facts = {name.lstrip("_"): getattr(result, name) for name in _FACTS[kind]}
    facts |= {"model": asdict(result.model), "presample": result.presample, "series": series}
    facts |= {"warnings": result.warnings, "notes": result.notes}
    groups = {"observed_data": observed_group(prepared), "constant_data": constant}
    if isinstance(result, Posterior):
        groups |= result._groups()
        facts["prior"] = asdict(result.prior)
    else:
        parts = user_parts(result.model, result.parameters).items()
        arrays = {k: (DIMENSIONS.get(k, ("regime",)), v) for k, v in parts if v.size}
        groups["parameters"] = xr.Dataset(arrays)
    if isinstance(result, Estimate):
        groups["search"] = xr.Dataset({"trace": ("iteration", result.trace)})
        facts["restored"] = result._restored is not None
        if result._restored is not None and result._restored.size:
            groups["search"]["restored"] = ("gap", result._restored)
    for group in groups.values():
        for variable in group.data_vars.values():
            variable.encoding["fletcher32"] = True  # damage is then noticed, not read as numbers
    header = {"format": "bayes_msar", "format_version": FORMAT_VERSION, "kind": kind}
    header |= {"written_by": f"bayes_msar {__version__}", "facts": json.dumps(facts)}
    return xr.DataTree.from_dict({"/": xr.Dataset(attrs=header), **groups})


def save(result: Result, path: str | os.PathLike[str]) -> None:
    with atomic_path(path, keep=result._prepared.data.sources) as scratch:
        _tree(result).to_netcdf(scratch, engine="h5netcdf")


def _complete(prepared: Prepared, group: xr.Dataset, lead: tuple[int, ...]) -> dict[str, Any]:
    """An MSAR's arrays, with those that were left out as empty or constant."""
    shape = (*lead, prepared.model.regimes)
    parts = {"transition": np.ones((*shape, 1)), "intercept": None, "sigma": None}
    parts |= {"ar": np.zeros((*shape, 0)), "seasonal": np.zeros((*shape, 1))}
    parts |= {name: np.zeros((*shape, 0)) for name in (["exog", "pacf"] if lead else ["exog"])}
    return {k: group[k].to_numpy() if k in group or v is None else v for k, v in parts.items()}


def _result(tree: xr.DataTree) -> Result:
    kind, facts = tree.attrs["kind"], json.loads(tree.attrs["facts"])
    groups = {name: node.to_dataset() for name, node in tree.children.items()}
    model = (HMM if "family" in facts["model"] else MSAR)(**facts["model"])
    values = groups["observed_data"]["y"].to_numpy()
    data = unpack_series(values, groups["constant_data"], facts["series"])
    prepared = prepare(model, data, facts["presample"])
    common = (prepared, tuple(facts["warnings"]), tuple(facts["notes"]))
    own = {name: facts[name.lstrip("_")] for name in _FACTS[kind]}
    if kind == "posterior":
        stats = groups["sample_stats"]["completed_log_likelihood"].to_numpy()
        parts = _complete(prepared, groups["posterior"], stats.shape)
        return Posterior(
            *common, Prior(**facts["prior"]), _parts=parts, _log_likelihood=stats, **own
        )
    stored = groups["parameters"]
    if isinstance(model, MSAR):
        parameters = from_parts(model, _complete(prepared, stored, ()))
    else:
        parameters = from_parts(model, {str(name): stored[name].to_numpy() for name in stored})
    if kind == "conditioned":
        return Conditioned(*common, parameters, **own)
    search = groups["search"]
    restored = np.asarray(search.get("restored", np.empty(0))) if facts["restored"] else None
    return Estimate(
        *common, parameters, trace=search["trace"].to_numpy(), _restored=restored, **own
    )


def load(path: str | os.PathLike[str]) -> Any:
    """Open a file that a result's `save` wrote, in this release or any earlier one."""
    file = Path(path).expanduser()
    if not file.is_file():
        raise InputError(f"There is no file {file}.")
    foreign = (
        f"{file} is not a result saved by bayes_msar. Make one with `bayes-msar fit --output`."
    )
    damaged = f"{file} is damaged or truncated. Copy it again, or fit the model again."
    with file.open("rb") as handle:
        if handle.read(4) != b"\x89HDF":
            raise InputError(foreign if file.stat().st_size > 3 else damaged)
        try:
            handle.seek(0)
            with xr.open_datatree(
                handle,
                engine="h5netcdf",
                decode_times=False,
                decode_timedelta=False,
                phony_dims="sort",
            ) as tree:
                if tree.attrs.get("format") != "bayes_msar":
                    raise InputError(foreign)
                if (version := int(tree.attrs["format_version"])) > FORMAT_VERSION:
                    raise InputError(
                        f"{file} has the newer format version {version}; this release reads up to "
                        f"{FORMAT_VERSION}. Upgrade bayes_msar."
                    )
                return _result(tree.load())
        except InputError:
            raise
        except Exception as error:  # HDF5 reports damage through many kinds of exception
            raise InputError(f"{damaged} ({type(error).__name__}: {error})") from error
