"""Saved results: NetCDF with a format version. Loading reads numbers and JSON, and runs nothing.

docs/saved-files.md describes the layout. Every released version must keep opening.
"""

import hashlib
import io
import json
import threading
from collections.abc import Callable
from dataclasses import asdict, dataclass
from pathlib import Path
from typing import TypeVar

import numpy as np
import xarray as xr

from bayes_msar.errors import InputError
from bayes_msar.files import Pathlike, write_bytes
from bayes_msar.model.emissions.families.own import Family, check_family, describe_family
from bayes_msar.model.prepare import Prepared, prepare
from bayes_msar.model.spec import HMM, MSAR
from bayes_msar.model.vector_spec import MSVAR
from bayes_msar.results.storage.series import Facts, observed_group, pack_series, unpack_series
from bayes_msar.version import __version__

FORMAT_VERSION = 3
_GROUPS = ("observed_data", "constant_data", "posterior", "sample_stats", "parameters", "search")
_WRITING = threading.Lock()
Opened = TypeVar("Opened")


@dataclass(frozen=True, eq=False)
class Record:
    """What a file holds."""

    kind: str
    prepared: Prepared
    facts: Facts
    groups: dict[str, xr.Dataset]

    @property
    def remarks(self) -> tuple[tuple[str, ...], tuple[str, ...]]:
        return tuple(self.facts["warnings"]), tuple(self.facts["notes"])


def write_record(record: Record, path: Pathlike) -> None:
    prepared = record.prepared
    constant, series = pack_series(prepared.data)
    facts: Facts = {
        "model": asdict(prepared.model),
        "presample": prepared.presample,
        "series": series,
    }
    if isinstance(family := getattr(prepared.model, "family", None), Family):
        facts["model"]["family"] = describe_family(family)
    groups = {"observed_data": observed_group(prepared), "constant_data": constant} | record.groups
    for group in groups.values():
        for variable in group.data_vars.values():
            variable.encoding["fletcher32"] = True  # damage is then noticed, not read as numbers
    header = {"format": "bayes_msar", "format_version": FORMAT_VERSION, "kind": record.kind}
    header |= {"written_by": f"bayes_msar {__version__}", "facts": json.dumps(record.facts | facts)}
    tree = xr.DataTree.from_dict({"/": xr.Dataset(attrs=header), **groups})
    tree.attrs["checksum"] = _checksum(tree)
    write_bytes(path, _as_bytes(tree), keep=prepared.data.sources)


def _as_bytes(tree: xr.DataTree) -> bytes:
    """HDF5 ends the process when a write fails, so it writes to memory and never to the disk."""
    import h5netcdf

    # Older xarray's `to_netcdf` cannot put groups in a buffer, and newer asks Dask for a lock.
    content = io.BytesIO()
    with _WRITING, h5netcdf.File(content, "w") as file:
        for node in tree.subtree:
            store = xr.backends.H5NetCDFStore(file, group=node.path, mode="w")
            node.to_dataset(inherit=False).dump_to_store(store)
    return content.getvalue()


def _checksum(tree: xr.DataTree) -> str:
    """Of all that `load` reads. It does not depend on how a library lays that out."""
    digest = hashlib.sha256(f"{tree.attrs['kind']} {tree.attrs['facts']}".encode())
    for group in _GROUPS:
        for name in sorted(map(str, tree[group].data_vars)) if group in tree.children else ():
            values = np.ascontiguousarray(tree[group].dataset[name], dtype="<f8")
            digest.update(f"{group}/{name} {values.shape}".encode() + values.tobytes())
    return digest.hexdigest()


def _own_family(saved: Facts, given: Family | type[Family] | None) -> Family:
    if given is None:
        raise InputError(
            f"The fit has a family of your own, {saved['name']!r}, and a file holds no code. Hand "
            "its class to load, as family= (--own-family)."
        )
    family = check_family(given)
    if (found := describe_family(family)) != saved:
        raise InputError(f"The fit has the family {saved}, but the one given is {found}.")
    return family


def _record(tree: xr.DataTree, family: Family | type[Family] | None) -> Record:
    facts = json.loads(tree.attrs["facts"])
    groups = {name: node.to_dataset() for name, node in tree.children.items()}
    kind = MSVAR if facts["series"].get("series") else HMM if "family" in facts["model"] else MSAR
    if isinstance(facts["model"].get("family"), dict):
        facts["model"]["family"] = _own_family(facts["model"]["family"], family)
    model = kind(**facts["model"])
    values = groups["observed_data"]["y"].to_numpy()
    data = unpack_series(values, groups["constant_data"], facts["series"], facts["presample"])
    return Record(tree.attrs["kind"], prepare(model, data), facts, groups)


def read_record(
    path: Pathlike, build: Callable[[Record], Opened], family: Family | type[Family] | None = None
) -> Opened:
    """What `build` makes of a file. Whatever it finds lacking counts as damage."""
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
                tree.load()
                checked = version >= 3 or "checksum" in tree.attrs
                if checked and tree.attrs["checksum"] != _checksum(tree):
                    raise InputError(damaged)
                return build(_record(tree, family))
        except InputError:
            raise
        except Exception as error:  # HDF5 reports damage through many kinds of exception
            raise InputError(f"{damaged} ({type(error).__name__}: {error})") from error
