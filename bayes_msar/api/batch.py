"""Many series, each fitted on its own."""

from __future__ import annotations

from collections.abc import Callable, Hashable, Mapping, Sequence
from concurrent.futures import Executor
from typing import Any, Literal, cast

import pandas as pd

from bayes_msar.api.auto import Request, pins_among
from bayes_msar.api.jobs import Job, failure, run_jobs
from bayes_msar.errors import InputError, announce, one_of, settle_seed
from bayes_msar.estimation.mcmc.kernel import make_plan
from bayes_msar.files import Pathlike
from bayes_msar.model.assembly import as_sampled
from bayes_msar.model.emissions.autoregression.prior import Prior
from bayes_msar.model.emissions.families.prior import HMMPrior
from bayes_msar.model.emissions.vector.prior import VectorPrior
from bayes_msar.model.spec import Model, check_model
from bayes_msar.results.batch import Batch, series_seed
from bayes_msar.results.cell import Settings
from bayes_msar.series.containers import Recordings, TableLike
from bayes_msar.series.data import Companions, gather
from bayes_msar.series.frames import split_long, to_pandas
from bayes_msar.series.several import has_several_series

Each = Mapping[Any, TableLike | None] | str | Sequence[str]  # or columns of a long table
_Prior = Prior | HMMPrior | VectorPrior


def batch(
    model: Model | Literal["auto"],
    series: Mapping[Any, Recordings | Callable[[], Recordings]] | pd.DataFrame | list[Recordings],
    *,
    by: Hashable = None,
    time: Hashable = None,
    column: Hashable = None,
    horizon: int | None = None,
    method: str = "mcmc",
    seed: int | None = 0,
    prior: _Prior | Callable[[Recordings], _Prior] | None = None,
    presample: int | None = None,
    exog: Each | None = None,
    trials: Each | int | None = None,
    exposure: Each | float | None = None,
    transition_exog: Each | None = None,
    detection_limit: Each | float | None = None,
    fill_exog: str | None = None,
    draws: int = 1000,
    warmup: int = 1000,
    chains: int = 4,
    thin: int | None = None,
    jumps: bool | None = None,
    labels: str = "auto",
    starts: int | None = None,
    stationary: bool = True,
    missing: str = "integrate",
    executor: Executor | None = None,
    cores: int | None = None,
    cache: Pathlike | None = None,
    progress: bool | None = None,
    **pins: object,
) -> Batch:
    """Fit a model to each of many series, separately. One that fails does not stop the rest.

    Args:
        model: One for all; or "auto", to choose each series' own as `bm.auto` does.
        horizon, pins: With "auto", the arguments of `bm.auto`, such as `holidays="US"`.
        by, time, column: For a long table, its columns of names, of times and of values.
        series: A dictionary of series by name, a DataFrame with a column each, or a list. A
            function in place of a series is called to get it, and may raise InputError.
        method: "mcmc" for `bm.sample`, or "em" for `bm.fit`.
        seed: Each series' own seed comes from this and its name.
        prior: One for all, or a function that makes one from each series.
        exog, transition_exog, trials, exposure, detection_limit: Dictionaries under the same names.
            The last three may be one number. With a long table, they may name its columns.
        executor, cores, cache: As in `bm.compare`.

    The remaining arguments go to `bm.sample` or `bm.fit`.
    """
    sampling = one_of("method", method, ("mcmc", "em")) == "mcmc"
    fitted: Model | Request
    if isinstance(model, str) and model == "auto":
        own = (method, prior, presample, draws, warmup, chains, thin, jumps, labels)
        if own != ("mcmc", None, None, 1000, 1000, 4, None, None, "auto"):
            raise InputError('"auto" sets its own method, prior, presample and sampler.')
        fitted = Request(pins_among(pins), horizon, fill_exog)
    else:
        check_model(model)
        if extra := [*pins, *["horizon"] * (horizon is not None)]:
            raise InputError(f'batch takes no {extra[0]}, unless the model is "auto".')
        fitted = model
    given: dict[str, object] = {"exog": exog, "transition_exog": transition_exog}
    given |= {"trials": trials, "exposure": exposure, "detection_limit": detection_limit}
    named: object = dict(enumerate(series)) if isinstance(series, list | tuple) else series
    if by is not None:
        named, given = _from_long(series, by, time, column, given)
    elif (time, column) != (None, None):
        raise InputError("time and column are for a long table. Name its column of series as by=.")
    named = to_pandas(named, "series")
    if not isinstance(named, Mapping | pd.DataFrame) or not len(named):
        raise InputError("series must be a dictionary, a DataFrame or a list, and not empty.")
    tables: dict[str, Mapping] = {}
    for kind in ("exog", "transition_exog"):
        if isinstance(table := given.pop(kind), Mapping):
            tables[kind] = table
        elif table is not None:
            raise InputError(
                f"In a batch, {kind} must be a dictionary with a table for each series."
            )
    plan, seed = make_plan(draws, warmup, chains, thin, jumps), settle_seed(seed)
    jobs, cells = {}, {}
    for name, y in named.items():
        its_seed = series_seed(seed, name)
        settings = Settings(
            "sample" if sampling else "em", its_seed, plan, labels, starts, stationary, missing
        )
        try:
            values = y() if callable(y) else y
            if absent := [kind for kind, table in tables.items() if name not in table]:
                raise InputError(f"{absent[0]} has no entry for {name!r}.")
            known = {kind: table[name] for kind, table in tables.items()}
            for kind, each in given.items():
                known[kind] = each.get(name) if isinstance(each, Mapping) else each
            joint = has_several_series(values) if isinstance(fitted, Request) else fitted._joint
            data = gather(values, presample, fill_exog, joint, **cast(Companions, known))
            its_prior = prior(values) if callable(prior) else prior
            as_given = isinstance(fitted, Request) or not sampling
            its_model = fitted if as_given else as_sampled(cast(Model, fitted), its_prior)
            jobs[name] = Job(its_model, data, its_prior, settings)
        except InputError as error:
            cells[name] = failure(error)
    cells |= zip(jobs, run_jobs(list(jobs.values()), executor, cores, cache, progress), strict=True)
    if doubtful := [str(name) for name in named if not cells[name].converged]:
        announce(
            [
                f"{len(doubtful)} series failed or did not converge: {', '.join(doubtful[:10])}. "
                "See the table's notes."
            ]
        )
    return Batch({name: cells[name] for name in named}, by, time)


def _from_long(
    table: object, by: Hashable, time: Hashable, column: Hashable, given: Mapping[str, object]
) -> tuple[Mapping[Hashable, pd.Series], dict[str, object]]:
    """The series, and those of their companions that are columns of the table."""
    inside = {
        kind: [names] if isinstance(names, str) else list(names)
        for kind, names in given.items()
        if isinstance(names, str | list | tuple)
    }
    used = [name for names in inside.values() for name in names]
    parts = split_long(table, by, time, "The table", used + [column] * (column is not None))
    if column is None and parts:
        if len(left := next(iter(parts.values())).columns.drop(used)) != 1:
            raise InputError(f"Name the values' column as column=, one of {list(left)}.")
        column = left[0]
    companions = {
        kind: {name: rows[names] for name, rows in parts.items()} for kind, names in inside.items()
    }
    return {name: rows[column] for name, rows in parts.items()}, {**given, **companions}
