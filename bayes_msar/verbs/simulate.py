"""New series from a model."""

from dataclasses import dataclass
from typing import Any

import numpy as np

from bayes_msar import limits
from bayes_msar.autoregression.pacf import to_pacf
from bayes_msar.autoregression.predictive import Origins
from bayes_msar.autoregression.simulate import Future
from bayes_msar.compiled import Floats, Integers
from bayes_msar.errors import InputError, random_stream, whole_number
from bayes_msar.model.parameters import HMMParameters, Parameters, take, to_point
from bayes_msar.model.prepare import calendar
from bayes_msar.model.series import gather
from bayes_msar.model.spec import Model, check_model
from bayes_msar.model.transforms import TRANSFORMS
from bayes_msar.results.inference import run_forward
from bayes_msar.results.replicate import first_regimes


@dataclass(frozen=True, eq=False)
class Simulation:
    """What `bm.simulate` returns.

    Attributes:
        values: The series, in the user's units.
        regimes: The regime of each block, as `decode` gives them.
        step_regimes: The regime of each step.
    """

    values: Floats
    regimes: Integers
    step_regimes: Integers


def _lead_in(model: Model, point: Any) -> tuple[int, Floats]:
    """How many steps it takes to forget the first lags, and what they are."""
    if not model.order:
        return 0, np.empty(0)
    ar = point.coefficients[:, -model.order :]
    if np.isnan(to_pacf(ar)).any():  # an explosive regime has no level to settle at
        return 0, np.zeros(model.order)
    radius = max(np.abs(np.roots(np.r_[1.0, -row])).max(initial=0.5) for row in ar)
    level = point.initial @ point.coefficients[:, 0] / (1 - point.initial @ ar.sum(axis=1))
    return int(min(20 / (1 - radius), 100_000)), np.full(model.order, level)


def simulate(
    model: Model,
    parameters: Parameters | HMMParameters,
    length: int,
    *,
    seed: int | None = None,
    exog: Any = None,
    trials: Any = None,
) -> Simulation:
    """Simulate `length` steps, the first of them at t = 0.

    An autoregression runs unrecorded until it has forgotten its start, with any covariates held
    at their first values. If a regime is explosive, it starts from lags of zero instead.
    """
    check_model(model)
    whole_number("length", length, 1, limits.LENGTH)
    known = gather(np.zeros(length), exog, trials).recordings[0]
    if np.isnan(known.exog).any():
        raise InputError("exog has missing values. A simulation needs all of them.")
    if (getattr(model, "family", "") == "binomial") != (trials is not None):
        raise InputError("The binomial family, and no other model, needs trials=.")
    if not ((known.trials >= 0) & (known.trials % 1 == 0)).all():
        raise InputError("trials must be whole numbers, 0 or more.")
    point, rng = to_point(model, parameters, known.exog.shape[1]), random_stream(seed)
    lead, lags = _lead_in(model, point)
    season, opens = calendar(model, np.arange(-lead, length))
    opens[0] = False
    future = Future(
        season,
        opens,
        np.pad(known.exog, [(lead, 0), (0, 0)], mode="edge")
        if known.exog.size
        else np.empty((lead + length, 0)),
    )
    origins = Origins(first_regimes(point.initial[None], 1, rng), lags[None, None])
    steps = lead + np.arange(1, length + 1)
    values, regimes = run_forward(
        model, take(point, None), origins, future, known.trials, steps, rng
    )
    by_step = regimes.ravel().astype(np.int64)
    starts = np.r_[True, opens[lead + 1 :]]
    return Simulation(TRANSFORMS[model.transform].inverse(values.ravel()), by_step[starts], by_step)
