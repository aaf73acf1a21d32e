"""A model chosen by its forecasts, from the series alone."""

from __future__ import annotations

from collections.abc import Collection, Iterable
from concurrent.futures import Executor
from dataclasses import replace
from typing import Literal

import numpy as np

from bayes_msar.api.selection.account import give_account
from bayes_msar.api.selection.holdout import Candidate, Trial, held_out_errors
from bayes_msar.api.selection.questions import MOST_ORDER, Rules
from bayes_msar.api.selection.search import Outcome, Search
from bayes_msar.api.selection.traits import find_traits, latest_part
from bayes_msar.api.spread import check_executor, reason_for, spread
from bayes_msar.errors import InputError, announce, settle_seed, whole_number
from bayes_msar.estimation.mcmc.kernel import make_plan
from bayes_msar.model.estimable import check_estimable, check_series
from bayes_msar.model.prepare import prepare
from bayes_msar.model.spec import MSAR
from bayes_msar.model.vector_spec import MSVAR
from bayes_msar.numerics.compiled import Floats
from bayes_msar.numerics.threads import (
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
from bayes_msar.series.data import Data, gather
from bayes_msar.series.several import PerSeries, has_several_series
from bayes_msar.series.transforms import Scale

Auto = Literal["auto"]
_LEAST_VALUES = 24
_DRAWS, _WARMUP = 500, 250
_UNTRIED = "The time limit came first."
_CUT_SHORT = "The time limit cut the search short, so a better model may have gone untried."
_TRENDS = (
    "The series trends, but every model here returns to a level. For far horizons, model its "
    "changes or growth rates."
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
    noise: str = "normal",
    season_start: int = 0,
    transition_exog: TableLike | None = None,
    fill_exog: str | None = None,
    time_limit: float | None = None,
    executor: Executor | None = None,
    cores: int | None = None,
    progress: bool | None = None,
) -> Posterior:
    """Choose an MSAR by its forecasts of held-out stretches, then sample it on the whole series.

    The result's summary says what was chosen, why, and the call that repeats the fit. Its
    `selection` lists what was tried. A table of several columns gets an MSVAR.

    Args:
        horizon: The farthest step ahead that matters. The default is one cycle, or 4 steps.
        regimes, order, period, block, transform, floor, memory, harmonics, switching: Give any
            of these, as to `bm.MSAR`, to pin it.
        noise: "auto" weighs Student-t against normal noise, which takes longer.
        transition_exog: Drivers of the moves, for every candidate. `exog` is never used so.
        time_limit: Seconds for it all. The search stops after half of them with the best model so
            far, and sampling as in `bm.sample`.
        executor: Where to try the candidates, as in `bm.compare`.
    """
    effort = Effort(cores, progress, deadline_after(time_limit))
    asked: dict[str, object] = dict(regimes=regimes, order=order, period=period, block=block)
    asked |= dict(
        transform=transform,
        floor=floor,
        memory=memory,
        harmonics=harmonics,
        switching=switching,
        noise=noise,
    )
    pins = {
        name: value
        for name, value in asked.items()
        if not (isinstance(value, str) and value == "auto")
    }
    pins |= {"season_start": season_start} if season_start else {}
    check_executor(executor)
    if has_several_series(y):
        pins.setdefault("noise", "normal")
    data = gather(
        y, None, fill_exog, has_several_series(y), exog=exog, transition_exog=transition_exog
    )
    seed = settle_seed(seed)
    rules = _rules(data, pins)
    longest = max(rules.traits.observed // 8, 1)
    usual = min(rules.cycle if rules.cycle > 1 else 4, longest)
    reach = usual if horizon is None else whole_number("horizon", horizon, 1, longest)
    search = _search(rules, data, reach, seed, executor, effort)
    notes, plan = [_TRENDS] * rules.traits.trends, make_plan(_DRAWS, _WARMUP)
    fewer = {candidate.model.regimes: candidate for candidate in search.path}
    for chosen in (fewer[count] for count in sorted(fewer, reverse=True)):
        prepared = prepare(chosen.model, data)
        result = draw_posterior(prepared, chosen.prior(data), plan, "auto", seed, effort)
        if result.converged or chosen.model.regimes == min(fewer) or "stopped" in result.settings:
            break
        notes.append(f"{chosen.model.regimes} regimes forecast better, but did not converge.")
    account = give_account(search, chosen, reach, _call(chosen, data, fill_exog, seed), notes)
    if _UNTRIED in account.tried["note"]:
        result = replace(result, warnings=(*result.warnings, _CUT_SHORT))
    announce(result.warnings)
    return replace(result, _account=account)


def _rules(data: Data, pins: dict[str, object]) -> Rules:
    """A mistake that every candidate would share is an error, before any work."""
    simplest = prepare((MSVAR if data.series else MSAR)(1), data)
    check_series(simplest)
    if (count := min(len(marginal.seen) for marginal in simplest.marginals)) < _LEAST_VALUES:
        raise InputError(
            f"The series is too short to choose a model on: it has {count} observed values and "
            f"needs {_LEAST_VALUES}. Name a small model, and use bm.sample."
        )
    check_estimable(simplest, has_prior=True)
    traits = find_traits(data)
    pinned = Rules(traits, pins, False).model(
        {"regimes": 2, "order": 0, "period": traits.cycle} | pins
    )
    pins |= {"memory": pinned.memory} if "memory" in pins else {}  # it may have been an iterator
    if pins.get("harmonics"):
        pins.setdefault("period", pinned.period)
    rules = Rules(traits, pins, bool(data.covariates))
    prepare(rules.candidate(rules.start()).model, data)
    return rules


def _search(
    rules: Rules, data: Data, reach: int, seed: int, executor: Executor | None, effort: Effort
) -> Search:
    horizons = np.unique(np.r_[1, np.ceil(reach / np.array([8, 4, 2, 1]))]).astype(np.int64)
    order = rules.candidate(rules.start()).model.order
    presample = max(order, min(MOST_ORDER, rules.traits.longest_run))
    part = replace(latest_part(data, rules.cycle), presample=presample)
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
                k: Trial(candidate, part, horizons, seed) for k, candidate in enumerate(candidates)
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

        search = Search(rules, run)
        search.run()
        bar.update()
    return search


def _call(chosen: Candidate, data: Data, fill_exog: str | None, seed: int) -> str:
    arguments = [f"bm.{chosen.model}", "y", *(f"{name}={name}" for name in data.columns)]
    arguments += [f"fill_exog={fill_exog!r}"] * bool(fill_exog)
    if chosen.exog_precision:
        maker = (
            "VectorPrior(" if data.series else f"Prior.from_data(y, {chosen.model.transform!r}, "
        )
        arguments.append(f"prior=bm.{maker}exog_precision={chosen.exog_precision:g})")
    return f"bm.sample({', '.join(arguments)}, draws={_DRAWS}, warmup={_WARMUP}, seed={seed})"
