"""A series as plain arrays and JSON, so that its index comes back exactly."""

from contextlib import suppress
from dataclasses import asdict
from typing import Any

import numpy as np
import pandas as pd
import xarray as xr
from dateutil.tz import gettz

from bayes_msar.compiled import Floats, Integers
from bayes_msar.model.series import Data, Recording
from bayes_msar.times.clock import Clock
from bayes_msar.times.zones import find_zone, zone_name


def _describe(own: Recording) -> dict[str, Any]:
    name = own.index.name
    facts = {"clock": asdict(own.clock), "steps": len(own.index)}
    facts["name"] = name if name is None else str(name)
    if isinstance(own.index, pd.DatetimeIndex):
        facts |= {
            "unit": own.index.unit,
            "zone": zone_name(own.index),
            "frequency": own.index.freqstr,
        }
    return facts


def _index(numbers: Integers, facts: dict[str, Any], clock: Clock) -> pd.Index:
    if clock.unit == "position":
        return clock.grid(numbers[0], len(numbers))
    if clock.period:
        return pd.PeriodIndex.from_ordinals(numbers, freq=clock.period)
    index, zone = pd.DatetimeIndex(numbers.view(f"M8[{facts['unit']}]")), facts["zone"]
    if zone is not None:
        # The first release could write the path of a zone's file in place of its name.
        tz = gettz(zone) if str(zone).startswith("/") else None
        index = index.tz_localize("UTC").tz_convert(tz or find_zone(zone))
    with suppress(ValueError):  # "D" means 24 hours in pandas 2, and a calendar day in pandas 3
        index = pd.DatetimeIndex(index, freq=facts["frequency"])
    return index


def pack_series(data: Data) -> tuple[xr.Dataset, dict[str, Any]]:
    """Everything but the values, which are stored as ArviZ's observed data."""
    recordings = data.recordings
    labels = [own.index if own.clock.unit == "position" else own.index.asi8 for own in recordings]
    arrays = xr.Dataset({"label": ("row", np.concatenate(labels))})
    arrays["trials"] = ("row", np.concatenate([own.trials for own in recordings]))
    if data.covariates:
        arrays["exog"] = (("row", "covariate"), np.concatenate([own.exog for own in recordings]))
    facts = {
        name: getattr(data, name)
        for name in ("several", "name", "unit", "covariates", "notes", "sources")
    }
    return arrays, facts | {"recordings": [_describe(own) for own in recordings]}


def unpack_series(values: Floats, arrays: xr.Dataset, facts: dict[str, Any]) -> Data:
    exog = np.asarray(arrays.get("exog", np.empty((len(values), 0))))
    labels, trials = arrays["label"].to_numpy(), arrays["trials"].to_numpy()
    recordings, start = [], 0
    for own in facts["recordings"]:
        rows, clock = slice(start, start + own["steps"]), Clock(**own["clock"])
        index = _index(labels[rows], own, clock).rename(own["name"])
        recordings.append(Recording(clock, index, values[rows], exog[rows], trials[rows]))
        start = rows.stop
    names = (facts["name"], facts["unit"], tuple(facts["covariates"]))
    return Data(
        tuple(recordings), facts["several"], *names, tuple(facts["notes"]), tuple(facts["sources"])
    )
