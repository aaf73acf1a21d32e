"""New series from a model."""

from __future__ import annotations

from dataclasses import dataclass, replace

import numpy as np

from bayes_msar import limits
from bayes_msar.errors import InputError, random_stream, whole_number
from bayes_msar.model.assembly import calendar_of, make_parts
from bayes_msar.model.parameters import AnyParameters, VectorParameters
from bayes_msar.model.parts.declarations import take
from bayes_msar.model.parts.inference import Future
from bayes_msar.model.spec import Model, check_model
from bayes_msar.numerics.compiled import Floats, Integers
from bayes_msar.results.prediction.horizon import least_of
from bayes_msar.results.prediction.paths import fresh_origins, run_forward
from bayes_msar.series.containers import TableLike
from bayes_msar.series.data import check_trials, gather
from bayes_msar.series.scored import transform_for
from bayes_msar.series.several import Name, as_written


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


def _blank(model: Model, parameters: object, length: int) -> Floats | dict[Name, Floats]:
    """Data with no value yet. Series come in a fit's order, or else as the model names them."""
    if not model._joint:
        return np.full(length, np.nan)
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
    return dict.fromkeys(names or [f"y{k}" for k in range(width)], np.full(length, np.nan))


def simulate(
    model: Model,
    parameters: AnyParameters,
    length: int,
    *,
    seed: int | None = None,
    exog: TableLike | None = None,
    trials: TableLike | None = None,
    transition_exog: TableLike | None = None,
) -> Simulation:
    """Simulate `length` steps, the first of them at t = 0.

    An autoregression runs unrecorded until it has forgotten its start, with any covariates held
    at their first values. If a regime is explosive, it starts from lags of zero instead.
    """
    check_model(model)
    whole_number("length", length, 1, limits.LENGTH)
    blank = _blank(model, parameters, length)
    data = gather(
        blank, joint=model._joint, exog=exog, trials=trials, transition_exog=transition_exog
    )
    known = data.recordings[0]
    drivers = known.companion("transition_exog")[: model.block].mean(axis=0, keepdims=True)
    parts = make_parts(model, data, np.ones(1, dtype=bool), drivers)
    parts.emission.check_data(data)
    check_trials(known.companion("trials"))
    for name, table in known.companions.items():
        if np.isnan(table).any():
            raise InputError(f"{name} has missing values. A simulation needs all of them.")
    values, rng = parts.to_values(parameters), random_stream(seed)
    stack, regressors = parts.stable(take(values, None)), parts.emission.regressors
    (lead, past), transform = (
        parts.emission.lead_in(values),
        transform_for(replace(data, zeros=(1e-6,) * len(data.names)), model.transform, model.floor),
    )
    season, opens = calendar_of(model).place(np.arange(-lead, length))
    opens[: 1 + lead * parts.transitions.forward], rows = (
        False,
        np.maximum(np.arange(-lead, length), 0),
    )
    companions = {name: table[rows] for name, table in known.companions.items()}
    exog = regressors.exog(known.companion("exog")[rows], season)
    history, least = regressors.history(past, len(past)), least_of(model, transform)
    future = Future(season, opens, exog, companions, history, len(past), least)
    origins = fresh_origins(stack, past[: model.order * len(data.names)], 1, rng)
    steps = lead + np.arange(1, length + 1)
    paths, regimes = run_forward(parts, stack, origins, future, steps, rng)
    by_step, starts = regimes[0, 0, lead:].astype(np.int64), np.r_[True, opens[lead + 1 :]]
    return Simulation(transform.inverse(paths[0, :, 0]), by_step[starts], by_step)
