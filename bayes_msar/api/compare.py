"""Choosing among models."""

from __future__ import annotations

from collections.abc import Collection, Iterable, Sequence
from concurrent.futures import Executor
from dataclasses import replace
from typing import Any, cast

import numpy as np
import pandas as pd

from bayes_msar.api.evidence import METHODS, settle_method
from bayes_msar.api.jobs import Job, run_jobs
from bayes_msar.errors import InputError, announce, finite_number, one_of, settle_seed, whole_number
from bayes_msar.estimation.mcmc.kernel import make_plan
from bayes_msar.files import Pathlike
from bayes_msar.model.assembly import as_sampled, make_parts
from bayes_msar.model.emissions.autoregression.prior import Prior
from bayes_msar.model.emissions.families.own import GivenFamily
from bayes_msar.model.emissions.families.prior import HMMPrior
from bayes_msar.model.emissions.vector.prior import VectorPrior
from bayes_msar.model.estimable import check_series
from bayes_msar.model.parameters import Parameters
from bayes_msar.model.parts.stated import says_anything
from bayes_msar.model.parts.transitions import AnyPrior
from bayes_msar.model.prepare import prepare
from bayes_msar.model.spec import HMM, MSAR, Model, check_model, least_presample
from bayes_msar.model.transitions.patterns import GivenMoves
from bayes_msar.model.vector_spec import vector_model
from bayes_msar.results.cell import Cell, Settings
from bayes_msar.results.comparison import Comparison
from bayes_msar.results.estimate import Estimate
from bayes_msar.series.containers import Recordings, TableLike
from bayes_msar.series.data import Data, gather
from bayes_msar.series.deterministic.cycles import GivenCycles
from bayes_msar.series.deterministic.holidays import GivenHolidays
from bayes_msar.series.deterministic.terms import DETERMINISTIC
from bayes_msar.series.history import FAR, GivenSeasonalMemory
from bayes_msar.series.several import PerSeries, has_several_series
from bayes_msar.series.transforms import Scale

Counts = Iterable[int] | int | None
Names = str | Sequence[str]

_STILL_LOWER = "It scores below fewer lags, and climbing from there found no sound maximum."


def compare(
    y: Recordings,
    regimes: Counts | Iterable[Model] = None,
    orders: Counts = None,
    *,
    models: Sequence[Model] | None = None,
    period: int = 1,
    block: int | None = None,
    transform: PerSeries[Scale] = None,
    switching: Collection[str] | None = None,
    season_start: int = 0,
    floor: PerSeries[float | None] = None,
    memory: Counts = (),
    harmonics: int = 0,
    cycles: GivenCycles = (),
    trend: str | None = None,
    holidays: GivenHolidays = None,
    lags: Counts = (),
    seasonal_memory: GivenSeasonalMemory = None,
    variance: Names | None = None,
    form: str = "intercept",
    noise: Names = "normal",
    moves: GivenMoves = None,
    family: GivenFamily | None = None,
    initial: str = "stationary",
    method: str | None = None,
    criterion: str = "bic",
    prior: Prior | HMMPrior | VectorPrior | None = None,
    seed: int | None = 0,
    presample: int | None = None,
    exog: TableLike | None = None,
    trials: TableLike | None = None,
    exposure: TableLike | None = None,
    transition_exog: TableLike | None = None,
    detection_limit: TableLike | None = None,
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
) -> Comparison:
    """Score a grid of regimes by orders, or a list of models, on the same observations.

    Args:
        regimes, orders: The grid; by default 1 to 3 regimes and, for an MSAR, orders 0 to 2.
            For a table of several columns, it is a grid of MSVARs.
        models: Any models, in place of a grid.
        period, block, transform, switching, season_start, floor, memory, harmonics, form: Of every
            MSAR in the grid; so are cycles, trend, holidays, lags, seasonal_memory and variance.
        noise: Of every MSAR; or ["normal", "student"], to weigh the grid under each.
        moves: Of every model in the grid. With "forward", k + 1 regimes weigh k breaks.
        family, initial: Compare HMMs of this family instead, with any cycles, trend and holidays.
        method: "chib-jeliazkov" or "bridge" for Bayes factors, by default as in `bm.evidence`;
            "em" for likelihood criteria.
        criterion: With "em", whether "bic", "aic" or "mse" picks the best.
        presample: The default is the largest order.
        executor: Any `concurrent.futures.Executor`. By default, threads on `cores` local cores.
        cache: A folder that keeps finished models, so that an interrupted run resumes. They are
            reused only for the same data, settings and seed.

    The remaining arguments go to `bm.sample` or `bm.fit`.
    """
    if method is not None:
        one_of("method", method, (*METHODS, "em"))
    one_of("criterion", criterion, ("bic", "aic", "mse"))
    terms = MSAR(
        memory=memory, cycles=cycles, holidays=holidays, lags=lags, seasonal_memory=seasonal_memory
    )  # any may be an iterator, which a grid would use up
    shape = dict(
        period=period,
        block=block,
        transform=transform,
        switching=switching,
        season_start=season_start,
        floor=floor,
        **{name: getattr(terms, name) for name in ("cycles", "holidays", *FAR)},
        trend=trend,
        variance=variance,
        harmonics=harmonics,
        form=form,
    )
    kinds = [shape | {"noise": kind} for kind in ([noise] if isinstance(noise, str) else noise)]
    grids = [
        _candidates(regimes, orders, models, option, family, initial, moves, has_several_series(y))
        for option in kinds or [shape]
    ]
    candidates, is_grid = [m for grid, _ in grids for m in grid], len(grids) == 1 and grids[0][1]
    if method != "em":
        candidates = [as_sampled(model, prior) for model in candidates]
    elif prior is not None:
        raise InputError('A prior plays no part with method="em". Leave it out.')
    least = max(map(least_presample, candidates))
    presample = least if presample is None else presample
    data = gather(
        y,
        presample,
        fill_exog,
        any(model._joint for model in candidates),
        exog=exog,
        trials=trials,
        exposure=exposure,
        transition_exog=transition_exog,
        detection_limit=detection_limit,
    )
    data = replace(data, lead=max(model._emission(data).regressors.lead for model in candidates))
    if len({model._emission(data).discrete for model in candidates}) > 1:
        raise InputError("Models of counts and of continuous values cannot be compared.")
    # A mistake that every model shares is an error; one model's own only marks its row.
    simplest = min(candidates, key=lambda model: (model.regimes, model.order))
    first = prepare(simplest, data)
    check_series(first)
    if first.presample < least:
        raise InputError("presample must be at least the largest order, so that all score alike.")
    drivers = np.zeros((1, len(first.transitions.drivers)))
    method = settle_method(
        method or ("bridge" if prior and says_anything(prior) else None),
        (make_parts(candidate, data, np.ones(1, dtype=bool), drivers) for candidate in candidates),
        data.is_censored,
    )
    priors = [None if method == "em" else _prior_for(model, data, prior) for model in candidates]
    plan = make_plan(draws, warmup, chains, thin, jumps)
    settings = Settings(method, settle_seed(seed), plan, labels, starts, stationary, missing)
    jobs = [
        Job(model, data, model_prior, settings)
        for model, model_prior in zip(candidates, priors, strict=True)
    ]
    cells = run_jobs(jobs, executor, cores, cache, progress)
    if method == "em" and missing == "integrate":
        for k in sorted(range(len(jobs)), key=lambda k: candidates[k].order):
            if again := _from_fewer_lags(jobs[k], cells[k], cells):
                (cell,) = run_jobs([again], executor, cores, cache, False)
                noted = replace(cells[k], note=f"{cells[k].note} {_STILL_LOWER}".strip())
                cells[k] = cell if cell.converged else noted
    ranked_by = criterion if method == "em" else "log_marginal_likelihood"
    result = Comparison(
        tuple(candidates), method, ranked_by, tuple(cells), tuple(priors), data, settings, is_grid
    )
    announce(result.warnings)
    return result


def _from_fewer_lags(job: Job, target: Cell, cells: list[Cell]) -> Job | None:
    """A second climb, if the same model with fewer lags scored higher, as no maximum allows."""
    model = cast(Model, job.model)
    fits = [cast(Estimate, cell.result) for cell in cells if cell.converged]
    nested = [
        fit
        for fit in fits
        if fit.model.order < model.order and vars(fit.model) | {"order": model.order} == vars(model)
    ]
    best = max(nested, key=lambda fit: fit.log_likelihood, default=None)
    if best is None or best.log_likelihood < target.scores.get("log_likelihood", np.inf) + 1e-6:
        return None
    fewer = cast(Parameters, best.parameters)
    if getattr(model, "seasonal_memory", ()) and best.model.order < 2:  # it has fewer columns too
        return None
    ar = np.pad(
        fewer.ar,
        [(0, (model.order - best.model.order) * (axis == 1)) for axis in range(fewer.ar.ndim)],
    )
    return replace(job, start=replace(fewer, ar=ar))


def _prior_for(model: Model, data: Data, prior: AnyPrior | None) -> AnyPrior | None:
    emission = model._emission(data)
    try:
        emission.check_data(data)
    except InputError:  # its own row will say why
        return None
    return emission.choose_prior(prior, data)


def _numbers(given: Any, default: range) -> list[Any]:
    values = list(default if given is None else given if isinstance(given, Iterable) else [given])
    if not values:
        raise InputError("regimes and orders must each hold at least one number.")
    return list(dict.fromkeys(values))


def _candidates(
    regimes: Any,
    orders: Any,
    models: Any,
    shape: dict[str, Any],
    family: GivenFamily | None,
    initial: str,
    moves: GivenMoves,
    joint: bool,
) -> tuple[list[Model], bool]:
    counts = _numbers(regimes, range(1, 4))
    if models is None and isinstance(counts[0], Model):
        models, regimes = counts, None
    if joint and models is None:
        settings = shape | {"moves": moves, "family": family, "initial": initial}
        return [
            vector_model(m, p, **settings) for m in counts for p in _numbers(orders, range(3))
        ], True
    if models is not None:
        reshaped = MSAR(**shape) != MSAR()
        if regimes is not None or orders is not None or reshaped or family or moves is not None:
            raise InputError("Give a list of models or the settings of a grid, not both.")
        listed = _numbers(models, range(0))
        for model in listed:
            check_model(model)
        return listed, False
    if family is None and initial == "stationary":
        return [
            MSAR(m, p, moves=moves, **shape) for m in counts for p in _numbers(orders, range(3))
        ], True
    own = {name: shape[name] for name in (*DETERMINISTIC, "switching")}
    if MSAR(**{name: value for name, value in shape.items() if name not in own}) != MSAR():
        raise InputError(
            "An HMM has no period, transform or memory. Leave those out, or leave out family."
        )
    return [
        HMM(m, family or "gaussian", initial=initial, moves=moves, order=p, **own)
        for m in counts
        for p in _numbers(orders, range(1))
    ], True


def prior_sensitivity(
    choice: Comparison,
    factor: float = 3.0,
    *,
    top: int = 5,
    executor: Executor | None = None,
    cores: int | None = None,
    cache: Pathlike | None = None,
    progress: bool | None = None,
) -> pd.DataFrame:
    """How the `top` models' log Bayes factors and ranks move under a narrower and a wider prior.

    The priors are `prior.widened(1 / factor)` and `prior.widened(factor)`.
    """
    if not isinstance(choice, Comparison) or choice.method == "em":
        raise InputError("Prior sensitivity needs a comparison by Bayes factors, from bm.compare.")
    if finite_number("factor", factor) <= 1:
        raise InputError(f"factor must be above 1, not {factor}.")
    rows = choice._ranking[: whole_number("top", top, 2)]
    base = [Job(choice.models[k], choice._data, choice._priors[k], choice._settings) for k in rows]
    jobs = [
        replace(job, prior=job.prior and job.prior.widened(f))
        for f in (1 / factor, factor)
        for job in base
    ]
    cells = run_jobs(jobs, executor, cores, cache, progress)
    table = pd.DataFrame(index=pd.Index([str(job.model) for job in base], name="model"))
    groups = {
        "narrower": cells[: len(rows)],
        "used": [choice._cells[k] for k in rows],
        "wider": cells[len(rows) :],
    }
    for name, group in groups.items():
        values = pd.Series(
            [cell.scores.get(choice.criterion, np.nan) for cell in group], table.index
        )
        table[name], table[f"{name}_rank"] = (
            values - values.max(),
            values.rank(ascending=False).astype("Int64"),
        )
    table["converged"] = [
        all(cell.converged for cell in members) for members in zip(*groups.values(), strict=True)
    ]
    return table
