"""The past that a forecast starts from, and what is known of the steps ahead."""

from dataclasses import replace
from numbers import Number
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from bayes_msar import limits
from bayes_msar.autoregression.simulate import Future
from bayes_msar.compiled import Floats
from bayes_msar.errors import InputError, whole_number
from bayes_msar.model.containers import Rows, align, as_table
from bayes_msar.model.prepare import Prepared, calendar, prepare
from bayes_msar.model.series import Recording, match_covariates


class Horizon(NamedTuple):
    past: Prepared  # one recording, up to the origin
    index: pd.Index
    future: Future
    trials: Floats


def one_recording(prepared: Prepared, number: int, stop: int | None = None) -> Prepared:
    own = prepared.data.recordings[number]
    cut = Recording(
        own.clock, own.index[:stop], own.values[:stop], own.exog[:stop], own.trials[:stop]
    )
    data = replace(prepared.data, recordings=(cut,), several=False)
    return prepare(prepared.model, data, prepared.presample)


def _position(own: Recording, origin: Any) -> int:
    if origin is None:
        return len(own.index) - 1
    try:
        found = own.index.get_loc(origin)
    except (KeyError, TypeError, pd.errors.InvalidIndexError):
        found = slice(0, 0)
    steps = np.atleast_1d(np.arange(len(own.index))[found])
    if not len(steps):
        raise InputError(
            f"origin {origin!r} is not a step of the series, which runs from {own.index[0]} to "
            f"{own.index[-1]}."
        )
    return int(steps[-1])


def _ahead(
    given: Any, recorded: Floats, what: str, index: pd.Index
) -> tuple[Floats, tuple[str, ...]]:
    if given is None:
        if len(recorded) < len(index):
            raise InputError(
                f"This forecast needs {what}= with values for the {len(index)} steps from "
                f"{index[0]} to {index[-1]}."
            )
        return recorded[: len(index)], ()
    if isinstance(given, Number):
        return np.full((len(index), 1), given, dtype=float), ()
    values, names = align(given, what, Rows(index, np.arange(len(index)), index))
    return values, names if as_table(given, what)[1] else ()


def make_horizon(
    prepared: Prepared, steps: int, origin: Any, recording: int, exog: Any, trials: Any
) -> Horizon:
    whole_number("steps", steps, 1, limits.LENGTH)
    count, covariates = len(prepared.data.recordings), prepared.data.covariates
    own = prepared.data.recordings[whole_number("recording", recording, -count, count - 1)]
    stop = _position(own, origin) + 1
    past = one_recording(prepared, recording, stop)
    index = own.index[stop : stop + steps]
    if len(index) < steps:
        later = own.clock.after(own.index, steps - len(index))
        index = index.append(later) if len(index) else later
    ticks = own.clock.ticks(own.index[stop - 1 : stop].append(index), past.model.period, stop - 1)
    season, opens = calendar(past.model, ticks)
    x, n = np.empty((steps, 0)), np.zeros((steps, 1))
    if covariates or exog is not None:
        x, names = _ahead(exog, own.exog[stop:], "exog", index)
        x = x[:, match_covariates(names, x.shape[1], covariates)]
    if own.trials.any():
        usual = np.unique(own.trials[~np.isnan(own.trials)])
        given = usual[0] if trials is None and len(usual) == 1 else trials
        n = _ahead(given, own.trials[stop:, None], "trials", index)[0]
    for name, column in zip((*covariates, "trials"), np.hstack([x, n]).T, strict=True):
        if (bad := np.isnan(column)).any():
            raise InputError(f"The future value of {name!r} is missing at {index[bad.argmax()]}.")
    if ((n < 0) | (n % 1 != 0)).any():
        raise InputError("trials must be whole numbers, 0 or more.")
    return Horizon(past, index, Future(season[1:], opens[1:], x), n[:, 0])
