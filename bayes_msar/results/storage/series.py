"""A series as plain arrays and JSON, so that its index comes back exactly."""

from contextlib import suppress
from dataclasses import asdict, replace
from typing import Any

import numpy as np
import pandas as pd
import xarray as xr
from dateutil.tz import gettz

from bayes_msar.files import conceal
from bayes_msar.numerics.compiled import Floats, Integers
from bayes_msar.series.data import Data, Recording
from bayes_msar.series.deterministic.timeline import Timeline
from bayes_msar.series.scored import Scored
from bayes_msar.series.times.clock import Clock, stamps_of
from bayes_msar.series.times.zones import find_zone, zone_name

Facts = dict[str, Any]  # JSON


def _describe(recording: Recording) -> Facts:
    name = recording.index.name
    facts = {"clock": asdict(recording.clock), "steps": len(recording.index)}
    facts["name"] = name if name is None else str(name)
    if isinstance(recording.index, pd.DatetimeIndex):
        facts |= {
            "unit": recording.index.unit,
            "zone": zone_name(recording.index),
            "frequency": recording.index.freqstr,
        }
    return facts


def _index(numbers: Integers, facts: Facts, clock: Clock) -> pd.Index:
    if clock.unit == "position":
        return clock.grid(pd.Index(numbers[:1]), len(numbers))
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


def _pack_timeline(timeline: Timeline) -> Facts:
    ends, facts = pd.Index([timeline.first, timeline.last]), asdict(timeline)
    if isinstance(ends, pd.DatetimeIndex):
        facts |= {"unit": ends.unit, "zone": zone_name(ends), "frequency": None}
        facts["first"], facts["last"] = ends.asi8.tolist()
    return facts


def _unpack_timeline(facts: Facts) -> Timeline:
    clock, (first, last) = Clock(**facts["clock"]), (facts["first"], facts["last"])
    if clock.unit != "position":
        first, last = _index(np.array([first, last]), facts, replace(clock, period=None))
    return Timeline(clock, first, last, tuple(facts["holidays"]))


def pack_series(data: Data) -> tuple[xr.Dataset, Facts]:
    """Everything but the values, which are stored as ArviZ's observed data."""
    recordings = data.recordings
    labels = [
        recording.index if recording.clock.unit == "position" else recording.index.asi8
        for recording in recordings
    ]
    arrays = xr.Dataset({"label": ("row", np.concatenate(labels))})
    arrays["trials"] = ("row", data.companion("trials").sum(axis=1))
    if "exposure" in data.columns:
        arrays["exposure"] = ("row", data.companion("exposure")[:, 0])
    if data.covariates:
        arrays["exog"] = (("row", "covariate"), data.companion("exog"))
    if data.is_censored:
        arrays["detection_limit"] = ("row", data.limits)
    if drivers := data.columns.get("transition_exog", ()):
        arrays["transition_exog"] = (("row", "driver"), data.companion("transition_exog"))
    facts = {
        name: getattr(data, name)
        for name in (
            "several",
            "name",
            "unit",
            "covariates",
            "notes",
            "levels",
            "zeros",
            "zero_cuts",
            "series",
            "units",
        )
    }
    return arrays, facts | {
        "drivers": drivers,
        "lead": data.lead,
        "timeline": data.timeline and _pack_timeline(data.timeline),
        "sources": list(map(conceal, data.sources)),
        "recordings": [_describe(recording) for recording in recordings],
    }


def unpack_series(values: Floats, arrays: xr.Dataset, facts: Facts, presample: int) -> Data:
    columns = {
        "exog": tuple(facts["covariates"]),
        "transition_exog": tuple(facts.get("drivers", ())),
        "trials": ("trials",) * bool(arrays["trials"].any()),
        "exposure": ("exposure",) * ("exposure" in arrays),
    }
    columns = {name: column for name, column in columns.items() if column}
    tables = {name: arrays[name].to_numpy().reshape(len(values), -1) for name in columns}
    labels, recordings, start = arrays["label"].to_numpy(), [], 0
    for stored in facts["recordings"]:
        rows, clock = slice(start, start + stored["steps"]), Clock(**stored["clock"])
        index = _index(labels[rows], stored, clock).rename(stored["name"])
        companions = {name: table[rows] for name, table in tables.items()}
        limits = arrays["detection_limit"].to_numpy()[rows] if "detection_limit" in arrays else None
        recordings.append(Recording(clock, index, values[rows], companions, limits))
        start = rows.stop
    return Data(
        recordings=tuple(recordings),
        several=facts["several"],
        name=facts["name"],
        unit=facts["unit"],
        columns=columns,
        notes=tuple(facts["notes"]),
        sources=tuple(facts["sources"]),
        presample=presample,
        zeros=tuple(facts.get("zeros", ())),
        zero_cuts=tuple(facts.get("zero_cuts", ())),
        series=tuple(facts.get("series", ())),
        units=tuple(facts.get("units", ())),
        levels={name: tuple(levels) for name, levels in facts.get("levels", {}).items()},
        timeline=facts.get("timeline") and _unpack_timeline(facts["timeline"]),
        lead=facts.get("lead", 0),
    )


def observed_group(prepared: Scored, scored_only: bool = False) -> xr.Dataset:
    """The series for ArviZ. Times with a zone are given in UTC, which NetCDF can hold."""
    recordings = prepared.data.recordings
    stamps = [stamps_of(recording.index) for recording in recordings]
    naive = [s.tz_convert(None) if getattr(s, "tz", None) else s for s in stamps]
    times = np.concatenate([index.to_numpy() for index in naive])
    values = np.concatenate([recording.values for recording in recordings])
    number = np.repeat(
        np.arange(len(recordings)), [len(recording.values) for recording in recordings]
    )
    keep = np.ones(len(values), dtype=bool)
    if scored_only:
        keep = prepared.is_scored() & ~np.isnan(values).reshape(len(values), -1).all(axis=1)
    names = {"series": list(map(str, prepared.data.series))} if prepared.data.series else {}
    if not prepared.data.several:
        return xr.Dataset({"y": (("time", *names), values[keep])}, {"time": times[keep], **names})
    coords = {"time": ("step", times[keep]), "recording": ("step", number[keep]), **names}
    return xr.Dataset(
        {"y": (("step", *names), values[keep])}, {"step": np.flatnonzero(keep), **coords}
    )
