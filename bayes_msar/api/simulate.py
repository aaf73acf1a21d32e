"""New series from a model."""

from __future__ import annotations

from dataclasses import dataclass, replace

import numpy as np
import pandas as pd

from bayes_msar import limits
from bayes_msar.errors import InputError, random_stream, whole_number
from bayes_msar.model.assembly import calendar_of, make_parts
from bayes_msar.model.parameters import AnyParameters, VectorParameters, on_timeline
from bayes_msar.model.parts.declarations import take
from bayes_msar.model.parts.inference import Future
from bayes_msar.model.spec import Model, check_model
from bayes_msar.numerics.compiled import Floats, Integers
from bayes_msar.results.prediction.horizon import least_of
from bayes_msar.results.prediction.paths import fresh_origins, run_forward
from bayes_msar.series.containers import Recordings, TableLike
from bayes_msar.series.data import check_future_size, gather
from bayes_msar.series.scored import transform_for
from bayes_msar.series.several import as_written


@dataclass(frozen=True, eq=False)
class Simulation:
    """What `bm.simulate` returns.

    Attributes:
        values: The series, in the user's units; for an MSVAR, a column each.
        regimes: The regime of each block, as `decode` gives them.
        step_regimes: The regime of each step.
    """

    values: Floats
    regimes: Integers
    step_regimes: Integers


def _blank(model: Model, parameters: object, empty: Floats | pd.Series) -> Recordings:
    """Data with no value yet. Series come in a fit's order, or else as the model names them."""
    if not model._joint:
        return empty
    width = parameters.intercept.shape[1] if isinstance(parameters, VectorParameters) else 1
    settings = (as_written(setting) for setting in (model.transform, model.floor))
    names = list(
        dict.fromkeys(name for setting in settings if isinstance(setting, dict) for name in setting)
    )
    if isinstance(parameters, VectorParameters) and set(names) <= set(parameters._series):
        names = list(parameters._series)
    if names and len(names) != width:
        raise InputError(
            f"To simulate {width} series, name them all in transform or floor, or give lists."
        )
    return dict.fromkeys(names or [f"y{k}" for k in range(width)], empty)


def simulate(
    model: Model,
    parameters: AnyParameters,
    length: int,
    *,
    seed: int | None = None,
    exog: TableLike | None = None,
    trials: TableLike | None = None,
    exposure: TableLike | None = None,
    transition_exog: TableLike | None = None,
    index: pd.Index | None = None,
) -> Simulation:
    """Simulate `length` steps, the first of them at t = 0.

    `index` gives the steps their times, and the seasons then follow the calendar. For the trend,
    cycles or holidays of a fit, the default is the times from that fit's first.

    An autoregression runs unrecorded until it has forgotten its start, with any covariates held
    at their first values. If a regime is explosive, it starts from lags of zero instead.
    """
    check_model(model)
    whole_number("length", length, 1, limits.LENGTH)
    if index is None and (timeline := getattr(parameters, "_timeline", None)):
        index = timeline.grid(length)
    if index is not None and len(index) != length:
        raise InputError(f"index has {len(index)} labels, but length is {length}.")
    blank = _blank(
        model, parameters, np.full(length, np.nan) if index is None else pd.Series(np.nan, index)
    )
    data = gather(
        blank,
        joint=model._joint,
        exog=exog,
        trials=trials,
        exposure=exposure,
        transition_exog=transition_exog,
    )
    data, known = on_timeline(data, parameters), data.recordings[0]
    if len(known.index) != length:
        raise InputError(f"index must hold every step of {known.clock}, with none left out.")
    drivers = known.companion("transition_exog")[: model.block].mean(axis=0, keepdims=True)
    parts = make_parts(model, data, np.ones(1, dtype=bool), drivers)
    parts.emission.check_data(data)
    check_future_size("trials", known.companion("trials"))
    for name, table in known.companions.items():
        if np.isnan(table).any():
            raise InputError(f"{name} has missing values. A simulation needs all of them.")
    values, rng = parts.to_values(parameters), random_stream(seed)
    stack, regressors = parts.stable(take(values, None), length), parts.emission.regressors
    unfitted = replace(data, zeros=(1e-6,) * len(data.names), zero_cuts=(0.0,) * len(data.names))
    transform = transform_for(unfitted, model.transform, model.floor)
    lead, past = parts.emission.lead_in(values)
    ticks = known.clock.ticks(known.index, model.period)
    season, opens = calendar_of(model).place(np.r_[ticks[0] + np.arange(-lead, 0), ticks])
    opens[: 1 + lead * parts.transitions.forward], rows = (
        False,
        np.maximum(np.arange(-lead, length), 0),
    )
    companions = {name: table[rows] for name, table in known.companions.items()}
    exog = regressors.known_columns(known.companion("exog")[rows], season, known.index)
    history, least = regressors.history(past, len(past)), least_of(model, transform)
    future = Future(season, opens, exog, companions, history, len(past), least)
    origins = fresh_origins(stack, past[: model.order * len(data.names)], 1, rng)
    steps = lead + np.arange(1, length + 1)
    paths, regimes = run_forward(parts, stack, origins, future, steps, rng)
    by_step, starts = regimes[0, 0, lead:].astype(np.int64), np.r_[True, opens[lead + 1 :]]
    return Simulation(transform.inverse(paths[0, :, 0]), by_step[starts], by_step)
