"""The past that a forecast starts from, and what is known of the steps ahead."""

from collections.abc import Hashable
from typing import NamedTuple, Unpack

import numpy as np
import pandas as pd

from bayes_msar import limits
from bayes_msar.errors import InputError, whole_number
from bayes_msar.model.parts.inference import Future
from bayes_msar.model.prepare import Prepared
from bayes_msar.model.spec import Model
from bayes_msar.numerics.compiled import Floats
from bayes_msar.series.containers import Rows, align
from bayes_msar.series.data import (
    SIZES,
    Companions,
    Recording,
    check_future_size,
    fill,
    match_columns,
)
from bayes_msar.series.scored import Scored
from bayes_msar.series.times.clock import stamps_of
from bayes_msar.series.transforms import RAW, Transform


class Horizon(NamedTuple):
    past: Prepared  # one recording, up to the origin
    index: pd.Index
    future: Future


def locate(prepared: Prepared, origin: Hashable, recording: int) -> int:
    """How many of the recording's steps there are up to the origin, and with it."""
    count = len(prepared.data.recordings)
    index = prepared.data.recordings[whole_number("recording", recording, -count, count - 1)].index
    if origin is None:
        return len(index)
    try:
        found = index.get_loc(origin)
    except (KeyError, TypeError, pd.errors.InvalidIndexError):
        found = slice(0, 0)
    steps = np.atleast_1d(np.arange(len(index))[found])
    if not len(steps):
        raise InputError(
            f"origin {origin!r} is not a step of the series, which runs from "
            f"{index[0]} to {index[-1]}."
        )
    return int(steps[-1]) + 1


def _ahead(past: Prepared, whole: Recording, name: str, given: object, index: pd.Index) -> Floats:
    """A companion at the future steps: as given, or else as recorded."""
    wanted, known = past.data.columns.get(name, ()), whole.companion(name)
    if given is None and name in SIZES and len(usual := np.unique(known[~np.isnan(known)])) == 1:
        given = usual[0]
    if given is None:
        table = known[len(past.data.recordings[0].values) :][: len(index)]
        if len(table) < len(index):
            raise InputError(
                f"This forecast needs {name}= with values for the {len(index)} steps from "
                f"{index[0]} to {index[-1]}."
            )
    else:
        rows = Rows(index, np.arange(len(index)), index)
        table, names = align(given, name, rows, past.data.levels, wanted)
        table = table[:, match_columns(name, names, wanted)]
        if np.isnan(table).any() and name not in SIZES:
            absent = np.isnan(np.fmax.reduce(table, axis=1))
            skipped = absent & np.maximum.accumulate(~absent[::-1])[::-1]
            holidays = skipped & (whole.clock.unit == "trading day")
            table = fill(table, "interpolate", holidays | whole.is_closed(index))
    for label, column in zip(wanted, table.T, strict=True):
        if (bad := np.isnan(column)).any():
            raise InputError(f"The future value of {label!r} is missing at {index[bad.argmax()]}.")
    if name in SIZES:
        check_future_size(name, table)
    return table


def make_horizon(
    past: Prepared, continued: Recording, steps: int, **given: Unpack[Companions]
) -> Horizon:
    """`past` is the `continued` recording up to the origin."""
    stop = len(past.data.recordings[0].index)
    index = continued.index[stop : stop + whole_number("steps", steps, 1, limits.LENGTH)]
    if len(index) < steps:
        later = continued.clock.after(continued.index, steps - len(index))
        index = index.append(later) if len(index) else later
    ticks = continued.clock.ticks(
        continued.index[stop - 1 : stop].append(index), past.model.period, stop - 1
    )
    season, opens = past.calendar.place(ticks)
    companions = {
        name: _ahead(past, continued, name, table, index)
        for name, table in given.items()
        if name in continued.companions or (table is not None and name != "trials")
    }
    known, exog = past.data.recordings[0], companions.get("exog", np.empty((steps, 0)))
    columns = past.regressors.known_columns(
        np.vstack([known.companion("exog"), exog]), season[1:], index
    )
    return Horizon(
        past,
        index,
        Future(
            season[1:],
            opens[1:],
            columns,
            companions,
            past.histories[0],
            stop,
            least_of(past.model, past.transform),
        ),
    )


def least_of(model: Model, transform: Transform) -> tuple[float, float]:
    """A plain square root lets its paths pass below zero unseen."""
    free = model.transform == "sqrt" and model.floor is None and not model._far_parts
    return RAW.least if free else transform.least


def known_future(recording: Prepared) -> Future:
    """A recording's scored steps, as steps to simulate. The first is no change of regime."""
    design = recording.steps
    opens = np.zeros(len(design.response), dtype=bool)
    opens[design.edges[1:-1]] = True
    companions = {name: recording.companion(name) for name in recording.data.columns}
    exog = np.array(design.columns[recording.regressors.known].T, order="C")
    least = least_of(recording.model, recording.transform)
    return Future(
        design.season, opens, exog, companions, recording.histories[0], recording.starts[0], least
    )


def following(recording: Prepared, reach: int) -> Future:
    """Row t is the step after scored step t. The last one repeats `reach` times."""
    steps = len(recording.index)
    rows = np.minimum(np.arange(steps + reach) + 1, steps - 1)
    return known_future(recording).take(rows, recording.starts[0] + 1)


def days(recording: Scored, index: pd.Index) -> pd.Index:
    """The calendar day of each label, which begins at `season_start`; or else its cycle."""
    past, calendar = recording.data.recordings[0], recording.calendar
    if past.clock.unit == "position":
        steps = (index - past.index[0]) // past.clock.size - calendar.season_start
        return (steps // calendar.period).rename("day")
    wall = stamps_of(index).tz_localize(None)
    if past.clock.steps_a_day > 1 and calendar.season_start:
        late = np.fmod(calendar.season_start, past.clock.steps_a_day)
        wall = (wall - pd.Timedelta(round(late * past.clock.size), "us")).as_unit(wall.unit)
    return wall.normalize().rename("day")
