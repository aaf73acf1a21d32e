"""Values that the user takes as given: a future path of some series, or drivers of the moves."""

from collections.abc import Mapping
from dataclasses import replace

import numpy as np
import pandas as pd

from bayes_msar.errors import InputError, one_of
from bayes_msar.model.parts.declarations import Values, count_draws
from bayes_msar.model.parts.inference import budget_for
from bayes_msar.model.prepare import prepare
from bayes_msar.numerics.compiled import Floats
from bayes_msar.numerics.markov.paths import draw_path
from bayes_msar.results.prediction.horizon import Horizon
from bayes_msar.series.containers import Rows, TableLike, align
from bayes_msar.series.data import Data, Recording, match_columns
from bayes_msar.series.design import block_of_step
from bayes_msar.series.frames import to_pandas

GIVEN_DRAWS = 400  # each of which smooths the whole series


def given_drivers(data: Data, given: TableLike) -> tuple[pd.Index, Floats]:
    """Their labels, and a row of drivers for each."""
    if not (wanted := data.columns.get("transition_exog", ())):
        raise InputError("This fit has no transition_exog, so its transitions never change.")
    table = to_pandas(given, "transition_exog")
    try:
        if isinstance(table, Mapping):
            table = pd.DataFrame(table, [0] if all(map(np.isscalar, table.values())) else None)
        elif not isinstance(table, pd.Series | pd.DataFrame):
            table = np.reshape(np.asarray(table), (-1, len(wanted)))
    except ValueError as error:
        raise InputError(f"transition_exog must have values of {list(wanted)}. {error}") from None
    frame = pd.DataFrame(table)
    rows = Rows(pd.RangeIndex(len(frame)), np.arange(len(frame)), None)
    values, names = align(table, "transition_exog", rows, data.levels, wanted)
    values = values[:, match_columns("transition_exog", names, wanted)]
    if not values.size or np.isnan(values).any():
        raise InputError("transition_exog needs at least one row, and no missing value.")
    if not isinstance(frame.index, pd.RangeIndex):
        return frame.index, values
    frame = frame.set_axis(wanted, axis=1) if isinstance(table, np.ndarray) else frame
    return frame.set_index(list(frame.columns)).index, values


def _path_table(given: object, names: list[str], index: pd.Index) -> Floats:
    """(steps, series), with NaN where nothing is given."""
    given = to_pandas(given, "given")
    if len(names) == 1 and not isinstance(given, Mapping | pd.DataFrame):
        given = {names[0]: given}
    elif isinstance(given, pd.Series):
        given = {given.name: given}
    if not isinstance(given, Mapping | pd.DataFrame):
        raise InputError(f"given must be a table or a dictionary, with some of {names}.")
    table, rows = (
        np.full((len(index), len(names)), np.nan),
        Rows(index, np.arange(len(index)), index),
    )
    for name, path in given.items():
        column = names.index(one_of("A series in given", str(name), names))
        numbered = isinstance(path, pd.Series) and path.index.equals(pd.RangeIndex(len(path)))
        if (numbered or not isinstance(path, pd.Series)) and np.ndim(path) == 1:
            path = [
                *path,
                *[np.nan] * (len(index) - len(path)),
            ]  # a short path leaves the rest free
        table[:, column] = align(path, f"given[{name!r}]", rows, {})[0][:, 0]
    if np.isnan(table).all():
        raise InputError(f"given has no value from {index[0]} to {index[-1]}.")
    return table


def paths_given(
    horizon: Horizon, given: object, stack: Values, paths: int, rng: np.random.Generator
) -> tuple[Floats, np.ndarray]:
    """As `forecast_paths`. The future is a gap with some values in it, and is imputed as one."""
    (past, index, future), known = horizon, horizon.past.data.recordings[0]
    table = _path_table(given, list(map(str, past.data.names)), index)
    whole = Recording(
        known.clock,
        known.index.append(index),
        np.concatenate([known.values, table.reshape(-1, *known.values.shape[1:])]),
        {
            name: np.vstack([part, future.companions[name]])
            for name, part in known.companions.items()
        },
        None if known.limits is None else np.r_[known.limits, np.full(len(index), np.nan)],
    )
    joined = prepare(past.model, replace(past.data, recordings=(whole,)))
    free, blocks = np.isnan(table).ravel(), block_of_step(joined.steps.edges)[-len(index) :]
    values = np.tile(joined.design.response[-table.size :], (paths, 1))
    regimes = np.empty((paths, len(index)), dtype=np.int64)
    for k, inference in enumerate(joined.each(stack, budget_for(stack))):
        rows = np.arange(k, paths, count_draws(stack))
        trellis = inference.trellis()
        regimes[rows] = [draw_path(trellis, rng)[blocks] for _ in rows]
        if free.any():
            values[np.ix_(rows, free)] = inference.draw_missing(len(rows), rng)[:, -free.sum() :]
    return values.reshape(paths, len(index), *known.values.shape[1:]).swapaxes(0, 1), regimes.T
