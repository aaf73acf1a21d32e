"""From a run of the sampler to labelled, judged draws in the user's terms, and back."""

from collections.abc import Mapping
from dataclasses import asdict, dataclass, replace
from typing import NamedTuple, Self

import numpy as np
import pandas as pd

from bayes_msar import limits
from bayes_msar.errors import random_stream, whole_number
from bayes_msar.estimation.mcmc import tuning
from bayes_msar.estimation.mcmc.diagnostics import MEASURES, diagnose, shortfall
from bayes_msar.estimation.mcmc.kernel import Plan
from bayes_msar.estimation.mcmc.sampler import Resumption, Tuned, run_sampler
from bayes_msar.estimation.mcmc.stated import StatedTarget, as_stated
from bayes_msar.model.labels import BY_PRIOR, OTHER_LABELS, check_constraint
from bayes_msar.model.parts.declarations import Values, count_draws
from bayes_msar.model.parts.stated import StatedPrior
from bayes_msar.model.parts.target import Target
from bayes_msar.model.parts.transitions import AnyPrior
from bayes_msar.model.prepare import Prepared
from bayes_msar.numerics.compiled import Floats
from bayes_msar.progress import working
from bayes_msar.results.identification import relabelled
from bayes_msar.results.statements import describe_statements
from bayes_msar.results.storage.series import Facts
from bayes_msar.results.text import listed_draws
from bayes_msar.results.verdict import Verdict, judge


@dataclass(frozen=True)
class SamplerState:
    """A `Tuned` in the user's terms, so that it also serves a series that has grown."""

    thin: int
    thorough: bool
    effort: float
    learnt: bool
    modes: Values  # a draw in each
    observations: int  # that the search for modes saw

    def facts(self) -> Facts:
        return asdict(self) | {"modes": {name: part.tolist() for name, part in self.modes.items()}}

    @classmethod
    def from_facts(cls, facts: Facts, like: Values) -> Self:
        modes = {
            name: np.array(part, dtype=float).reshape(len(part), *like[name].shape[1:])
            for name, part in facts["modes"].items()
        }
        return replace(cls(**facts), modes=modes)


class Earlier(NamedTuple):
    """A run to go on from."""

    draws: Values
    log_likelihood: Floats  # (chain, draw)
    state: SamplerState | None  # None calls for a fresh warm-up
    kept: bool  # its data are the same, so the new draws follow its own


class Sampled(NamedTuple):
    draws: Values
    log_likelihood: Floats
    labels: str
    diagnostics: Mapping[str, Floats]  # empty, unless they are known under these labels
    settings: dict[str, object]
    state: SamplerState | None
    verdict: Verdict


class Effort(NamedTuple):
    """Where and for how long a run works."""

    cores: int | None = None
    progress: bool | None = None
    deadline: float = np.inf
    sweeps: float = np.inf  # past which it raises OutOfSweeps


def _to_user(target: Target, rows: Floats) -> Values:
    return target.scaling.to_user(target.to_values(rows))


def _to_rows(target: Target, draws: Values) -> Floats:
    """With room for the log-likelihood, which a chain does not need to start."""
    return np.pad(target.to_rows(target.scaling.to_engine(draws)), [(0, 0), (0, 1)])


def draw_from_prior(prepared: Prepared, prior: AnyPrior, count: int, seed: int | None) -> Values:
    target = prepared.target(prior)
    whole_number("Draws x parameters", count * target.size, 1, limits.STORED_NUMBERS)
    rows = StatedPrior(target).draw(count, random_stream(seed))
    return prepared.transitions.complete(_to_user(target, rows))


def _resumption(target: Target, earlier: Earlier | None, observations: int) -> Resumption | None:
    if not earlier or not (state := earlier.state):
        return None
    if not 1 / tuning.GROWTH <= observations / state.observations <= tuning.GROWTH:
        return None
    modes = _to_rows(target, state.modes) if state.modes else np.empty((0, target.size + 1))
    tuned = Tuned(state.thin, state.thorough, state.effort, state.learnt, modes)
    rows = _to_rows(target, earlier.draws).reshape(*earlier.log_likelihood.shape, -1)
    return Resumption(tuned, rows, 0 if earlier.kept else tuning.RESETTLE)


def sample_draws(
    prepared: Prepared,
    prior: AnyPrior,
    plan: Plan,
    labels: str,
    seed: list[int],
    effort: Effort,
    earlier: Earlier | None = None,
) -> Sampled:
    labels = "auto" if labels == BY_PRIOR else labels
    check_constraint(prepared, labels, OTHER_LABELS)
    target, parameters = as_stated(prepared.target(prior)), prepared.drawn_parameters(prior)
    if prior.regimes and labels != "auto":  # so that a refusal comes before the work
        relabelled(prepared, parameters, draw_from_prior(prepared, prior, 8, 0), labels, 0, prior)
    before = earlier if earlier and earlier.kept else None
    stored = plan.chains * max(plan.draws, plan.warmup) + (
        count_draws(before.draws) if before else 0
    )
    whole_number("Chains x draws x parameters", stored * target.size, 1, limits.STORED_NUMBERS)
    latest: list[tuple[Floats, Values, str, pd.DataFrame]] = []

    def measured(draws: Values) -> pd.DataFrame:
        names, table = listed_draws(parameters, draws)
        return pd.DataFrame(diagnose(table.reshape(plan.chains, -1, len(names))).T, names, MEASURES)

    def judged(rows: Floats) -> tuple[Values, str, pd.DataFrame]:
        """Random labels would hide chains that disagree, so a verdict uses the best constraint.
        So would names that the prior leaves in doubt, so their measures get that one's too."""
        if not (latest and np.array_equal(latest[0][0], rows)):
            flat = np.concatenate(rows)
            if isinstance(target, StatedTarget):
                orders = target.stated.draw_orders(flat, np.random.default_rng([*seed, 1]))
                flat = target.reordered(flat, orders)
            draws = prepared.transitions.complete(_to_user(target, flat))
            draws = _appended(before.draws, draws, plan.chains) if before else draws
            draws, best = relabelled(prepared, parameters, draws, "auto", prior=prior)
            measures = measured(draws)
            if isinstance(target, StatedTarget):
                ordered = relabelled(prepared, parameters, draws, "auto")[0]
                measures = pd.concat([measures, measured(ordered)])
            latest[:] = [(rows, draws, best, measures)]
        return latest[0][1:]

    observations = int((prepared.design.observed | prepared.design.censored).sum())
    resumption, rng = _resumption(target, earlier, observations), np.random.default_rng(seed)
    with working(effort.cores, effort.progress) as workers:
        workers.allowance = effort.sweeps
        run = run_sampler(
            target,
            plan,
            rng,
            workers,
            lambda rows: shortfall(judged(rows)[2]),
            effort.deadline,
            resumption,
        )
    draws, best, measures = judged(run.rows)
    verdict = judge(prepared, draws, measures, run.settings, run.tuned is not None)
    if prior.regimes:
        notes = describe_statements(prepared, target, draws, best, rng)
        verdict = verdict._replace(notes=(*verdict.notes, *notes))
    elif labels == "auto":
        labels = prepared.emission.usual_labels
    own = measures[~measures.index.duplicated()]
    diagnostics = {name: own[name].to_numpy() for name in MEASURES}
    if labels not in ("auto", best):
        draws, best = relabelled(prepared, parameters, draws, labels, seed[0], prior)
        diagnostics = {}
    likelihood = run.rows[..., -1] - len(prepared.index) * np.log(target.scaling.scale).sum()
    likelihood = np.hstack([before.log_likelihood, likelihood]) if before else likelihood
    state = None
    if run.tuned:
        modes = run.tuned.modes
        searched = (
            earlier.state.observations if resumption and earlier and earlier.state else observations
        )
        found = _to_user(target, modes) if len(modes) else {}
        state = SamplerState(
            run.tuned.thin, run.tuned.thorough, run.tuned.effort, run.tuned.learnt, found, searched
        )
    return Sampled(draws, likelihood, best, diagnostics, run.settings, state, verdict)


def _appended(first: Values, second: Values, chains: int) -> Values:
    """Each chain's draws in both, chain after chain."""
    old, new = (np.arange(count_draws(part)).reshape(chains, -1) for part in (first, second))
    order = np.hstack([old, old.size + new]).ravel()
    return {
        name: np.concatenate([first[name], second[name]])[order]
        for name in first.keys() & second.keys()
    }
