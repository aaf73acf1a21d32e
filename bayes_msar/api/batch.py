"""One model for many series."""

from __future__ import annotations

import zlib
from collections.abc import Callable, Mapping
from concurrent.futures import Executor
from typing import Any, cast

import pandas as pd

from bayes_msar.api.jobs import Job, failure, run_jobs
from bayes_msar.errors import InputError, announce, one_of, settle_seed
from bayes_msar.estimation.mcmc.kernel import make_plan
from bayes_msar.files import Pathlike
from bayes_msar.model.assembly import as_sampled
from bayes_msar.model.emissions.autoregression.prior import Prior
from bayes_msar.model.emissions.families.prior import HMMPrior
from bayes_msar.model.emissions.vector.prior import VectorPrior
from bayes_msar.model.spec import Model, check_model
from bayes_msar.results.batch import Batch
from bayes_msar.results.cell import Settings
from bayes_msar.series.containers import Recordings, TableLike
from bayes_msar.series.data import Companions, gather


def batch(
    model: Model,
    series: Mapping[Any, Recordings | Callable[[], Recordings]] | pd.DataFrame | list[Recordings],
    *,
    method: str = "mcmc",
    seed: int | None = 0,
    prior: Prior | HMMPrior | VectorPrior | None = None,
    presample: int | None = None,
    exog: Mapping[Any, TableLike | None] | None = None,
    trials: Mapping[Any, TableLike | None] | int | None = None,
    exposure: Mapping[Any, TableLike | None] | float | None = None,
    transition_exog: Mapping[Any, TableLike | None] | None = None,
    detection_limit: Mapping[Any, TableLike | None] | float | None = None,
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
) -> Batch:
    """Fit a model to each of many series, separately. One that fails does not stop the rest.

    Args:
        series: A dictionary of series by name, a DataFrame with a column each, or a list. A
            function in place of a series is called to get it, and may raise InputError.
        method: "mcmc" for `bm.sample`, or "em" for `bm.fit`.
        seed: Each series' own seed comes from this and its name.
        exog, transition_exog, trials, exposure, detection_limit: Dictionaries under the same names.
            The last three may be one number.
        executor, cores, cache: As in `bm.compare`.

    The remaining arguments go to `bm.sample` or `bm.fit`.
    """
    check_model(model)
    sampling = one_of("method", method, ("mcmc", "em")) == "mcmc"
    model = as_sampled(model, prior) if sampling else model
    named = dict(enumerate(series)) if isinstance(series, list | tuple) else series
    if not isinstance(named, Mapping | pd.DataFrame) or not len(named):
        raise InputError("series must be a dictionary, a DataFrame or a list, and not empty.")
    given = {"exog": exog, "transition_exog": transition_exog}
    tables = {kind: table for kind, table in given.items() if table is not None}
    for kind, table in tables.items():
        if not isinstance(table, Mapping):
            raise InputError(
                f"In a batch, {kind} must be a dictionary with a table for each series."
            )
    sizes = {"trials": trials, "exposure": exposure, "detection_limit": detection_limit}
    plan, seed = make_plan(draws, warmup, chains, thin, jumps), settle_seed(seed)
    jobs, cells = {}, {}
    for name, y in named.items():
        series_seed = zlib.crc32(f"{seed} {name}".encode())
        settings = Settings(
            "sample" if sampling else "em", series_seed, plan, labels, starts, stationary, missing
        )
        try:
            values = y() if callable(y) else y
            if absent := [kind for kind, table in tables.items() if name not in table]:
                raise InputError(f"{absent[0]} has no entry for {name!r}.")
            known = {kind: table[name] for kind, table in tables.items()}
            for kind, each in sizes.items():
                known[kind] = each.get(name) if isinstance(each, Mapping) else each
            data = gather(values, presample, fill_exog, model._joint, **cast(Companions, known))
            jobs[name] = Job(model, data, prior, settings)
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
    return Batch({name: cells[name] for name in named})
