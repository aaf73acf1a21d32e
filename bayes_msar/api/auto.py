"""A model chosen by its forecasts, from the series alone."""

from __future__ import annotations

from collections.abc import Collection, Iterable, Iterator, Mapping
from concurrent.futures import Executor
from contextlib import suppress
from dataclasses import replace
from typing import Literal, NamedTuple

import numpy as np

from bayes_msar.api.selection.account import give_account
from bayes_msar.api.selection.cost import allowance
from bayes_msar.api.selection.holdout import Candidate, Trial, held_out_errors, prefers_ties
from bayes_msar.api.selection.kinds import SMALL_COUNT, rules_for
from bayes_msar.api.selection.questions import MOST_ORDER, Changes, Rules
from bayes_msar.api.selection.search import Outcome, Search
from bayes_msar.api.selection.traits import latest_part
from bayes_msar.errors import InputError, announce, one_of, settle_seed, whole_number
from bayes_msar.estimation.mcmc.kernel import make_plan
from bayes_msar.model.prepare import prepare
from bayes_msar.numerics.compiled import Floats
from bayes_msar.numerics.spread import check_executor, reason_for, spread
from bayes_msar.numerics.threads import (
    OutOfSweeps,
    OutOfTime,
    borrowed_settings,
    deadline_after,
    has_passed,
    part_way,
    until,
)
from bayes_msar.progress import make_bar
from bayes_msar.results.posterior import Posterior, draw_posterior
from bayes_msar.results.sampling import Effort
from bayes_msar.series.containers import Recordings, TableLike
from bayes_msar.series.data import Companions, Data, gather
from bayes_msar.series.deterministic.cycles import GivenCycles
from bayes_msar.series.deterministic.holidays import GivenHolidays
from bayes_msar.series.history import GivenSeasonalMemory
from bayes_msar.series.several import PerSeries, has_several_series
from bayes_msar.series.transforms import Scale

Auto = Literal["auto"]
_PINS = (
    *("regimes", "order", "period", "block", "transform", "floor", "memory", "harmonics"),
    *("switching", "noise", "cycles", "trend", "holidays", "lags", "seasonal_memory"),
    *("variance", "family", "season_start"),
)
_DRAWS, _WARMUP = 500, 250
_UNTRIED = "The time limit came first."
_CUT_SHORT = "The time limit cut the search short, so a better model may have gone untried."
_TRENDS = (
    "The series trends, but a trend did not clearly improve the forecasts, so those far ahead may "
    'level off. trend="linear" pins one.'
)


def auto(
    y: Recordings,
    exog: TableLike | None = None,
    *,
    seed: int | None = 0,
    horizon: int | None = None,
    regimes: int | Auto = "auto",
    order: int | Auto = "auto",
    period: int | Auto = "auto",
    block: int | Auto | None = "auto",
    transform: PerSeries[Scale] = "auto",
    floor: PerSeries[float | None] | Auto = "auto",
    memory: Iterable[int] | int | Auto | None = "auto",
    harmonics: int | Auto = "auto",
    switching: Collection[str] | None = "auto",
    noise: str = "auto",
    cycles: GivenCycles = "auto",
    trend: str | None = "auto",
    holidays: GivenHolidays = None,
    lags: Iterable[int] | int | Auto | None = "auto",
    seasonal_memory: GivenSeasonalMemory | Auto = "auto",
    variance: str | Iterable[str] | None = "auto",
    family: str | None = "auto",
    exposure: TableLike | None = None,
    season_start: int = 0,
    transition_exog: TableLike | None = None,
    fill_exog: str | None = None,
    time_limit: float | None = None,
    executor: Executor | None = None,
    cores: int | None = None,
    progress: bool | None = None,
) -> Posterior:
    """Choose a model by its forecasts of held-out stretches, then sample it on the whole series.

    Give any argument of `bm.MSAR`, such as `regimes` or `transform`, to pin that choice.

    The result's summary says what was chosen and why, and in full has the call that repeats the
    fit. Its `selection` lists what was tried. A table of several columns gets an MSVAR, and small
    whole numbers may get an HMM of counts. A seed gives the same answer on any number of cores.

    Args:
        horizon: The farthest step ahead that matters. The default is one cycle, or 4 steps.
        holidays: As for `bm.MSAR`. Every candidate then has them.
        family: A family of counts, to pin it; or None for an autoregression.
        exposure: As in `bm.fit`. It calls for a model of counts.
        transition_exog: Drivers of the moves, for every candidate. `exog` is never used so.
        time_limit: Seconds for it all. The search stops after half of them with the best model so
            far, and sampling as in `bm.sample`.
        executor: Where to try the candidates, as in `bm.compare`.
    """
    effort = Effort(cores, progress, deadline_after(time_limit))
    asked: dict[str, object] = dict(regimes=regimes, order=order, period=period, block=block)
    asked |= dict(transform=transform, floor=floor, harmonics=harmonics, switching=switching)
    asked |= dict(memory=memory, lags=lags, seasonal_memory=seasonal_memory, variance=variance)
    asked |= dict(noise=noise, cycles=cycles, trend=trend, family=family)
    asked |= dict(
        holidays="auto" if holidays is None else holidays, season_start=season_start or "auto"
    )
    check_executor(executor)
    given: Companions = {"exog": exog, "transition_exog": transition_exog, "exposure": exposure}
    data, seed = gather(y, None, fill_exog, has_several_series(y), **given), settle_seed(seed)
    result = choose(data, Request(pins_among(asked), horizon, fill_exog), seed, executor, effort)
    announce(result.warnings)
    return result


class Request(NamedTuple):
    pins: Changes
    horizon: int | None
    fill_exog: str | None


def pins_among(asked: Mapping[str, object]) -> Changes:
    for name in asked:
        one_of("A pin", name, _PINS)
    return {
        name: list(value) if isinstance(value, Iterator) else value
        for name, value in asked.items()
        if not (isinstance(value, str) and value == "auto")
    }


def choose(
    data: Data, request: Request, seed: int, executor: Executor | None, effort: Effort
) -> Posterior:
    pins, horizon, fill_exog = request
    kinds = rules_for(data, pins)
    traits, cycle = kinds[0].traits, kinds[0].cycle
    longest = max(traits.observed // 8, 1)
    usual = min(cycle if cycle > 1 else 4, longest)
    reach = usual if horizon is None else whole_number("horizon", horizon, 1, longest)
    search = _search(kinds, data, reach, seed, executor, effort)
    chosen, result, notes = _sample(search.fallbacks(), data, seed, effort)
    notes += [_TRENDS] * (traits.trends and not chosen.model.trend)
    account = give_account(
        search,
        chosen,
        str(data.recordings[0].clock),
        reach,
        _call(chosen, data, fill_exog, seed),
        notes,
    )
    if _UNTRIED in account.tried["note"]:
        result = replace(result, warnings=(*result.warnings, _CUT_SHORT))
    return replace(result, _account=account)


def _search(
    kinds: list[Rules], data: Data, reach: int, seed: int, executor: Executor | None, effort: Effort
) -> Search:
    horizons, traits = np.unique(np.r_[1, np.ceil(reach / np.array([8, 4, 2, 1]))]), kinds[0].traits
    order = max(rules.candidate(rules.start()).model.order for rules in kinds)
    presample = max(order, min(MOST_ORDER, traits.longest_run))
    part = replace(
        latest_part(data, kinds[0].cycle),
        presample=presample,
        lead=max(rules.lead for rules in kinds),
    )
    deadline, scored = part_way(effort.deadline, 0.5), list[Floats]()
    with make_bar(effort.progress, total=1, desc="trying models") as bar, borrowed_settings():

        def run(candidates: list[Candidate]) -> list[Outcome]:
            outcomes: dict[int, Outcome] = {}

            def finish(k: int, errors: Floats | BaseException) -> None:
                if isinstance(errors, BaseException):
                    outcomes[k] = _UNTRIED if isinstance(errors, OutOfTime) else reason_for(errors)
                else:
                    outcomes[k] = errors
                    scored.append(errors)
                bar.update()

            bar.total += len(candidates)
            trials = {
                k: Trial(candidate, part, horizons.astype(np.int64), seed)
                for k, candidate in enumerate(candidates)
            }
            # Under a limit, one model is scored whatever it takes, so that there is one to sample.
            while deadline < np.inf and not scored and len(outcomes) < len(trials):
                first = len(outcomes)
                spread(held_out_errors, {first: trials[first]}, finish, executor, effort.cores)
            if not has_passed(deadline):
                waiting = {k: trial for k, trial in trials.items() if k not in outcomes}
                with until(deadline):
                    spread(held_out_errors, waiting, finish, executor, effort.cores)
            return [outcomes.get(k, _UNTRIED) for k in trials]

        search, *others = (Search(rules, data, run).run() for rules in kinds)
        bar.update()
    for other in others:  # between small counts, an autoregression forecasts what cannot happen
        search = search.against(other, 2.0 if traits.median_count <= SMALL_COUNT else 0.0)
    if search.failure:
        raise InputError(f"No model could be fitted and forecast. {search.failure}")
    return search


def _sample(
    candidates: list[Candidate], data: Data, seed: int, effort: Effort
) -> tuple[Candidate, Posterior, list[str]]:
    """The first that converges within its allowance, or else the last; and why not the others."""
    notes, plan = [], make_plan(_DRAWS, _WARMUP)
    failed = set[int]()  # numbers of regimes
    for candidate in candidates:
        model, prior, last = candidate.model, candidate.prior(data), candidate is candidates[-1]
        prepared, reason = prepare(model, data), "did not converge in the time that it was worth"
        # With so many, the regimes are what mixes slowly, whatever the noise.
        if model.regimes in failed and model.regimes > max(2, candidates[-1].model.regimes):
            reason = "has as many regimes as a model that did not converge"
        elif not last and prefers_ties(prepared, prior, seed):
            reason = "would give a regime to tied values, such as a monitor's floor"
        else:
            with suppress(OutOfSweeps):
                limited = effort._replace(sweeps=np.inf if last else allowance(model, data))
                result = draw_posterior(prepared, prior, plan, "auto", seed, limited)
                if result.converged or last or "stopped" in result.settings:
                    break
            failed.add(model.regimes)
        notes.append(f"{model} forecast better, but {reason}.")
    return candidate, result, notes


def _call(chosen: Candidate, data: Data, fill_exog: str | None, seed: int) -> str:
    arguments = [f"bm.{chosen.model}", "y", *(f"{name}={name}" for name in data.columns)]
    arguments += [f"fill_exog={fill_exog!r}"] * bool(fill_exog)
    if chosen.exog_precision:
        maker = (
            "VectorPrior(" if data.series else f"Prior.from_data(y, {chosen.model.transform!r}, "
        )
        arguments.append(f"prior=bm.{maker}exog_precision={chosen.exog_precision:g})")
    return f"bm.sample({', '.join(arguments)}, draws={_DRAWS}, warmup={_WARMUP}, seed={seed})"
