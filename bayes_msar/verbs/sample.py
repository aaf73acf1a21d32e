"""Posterior sampling."""

from __future__ import annotations

from dataclasses import replace

import numpy as np

from bayes_msar import limits
from bayes_msar.autoregression.prior import Prior
from bayes_msar.compiled import Floats
from bayes_msar.errors import InputError, announce, settle_seed, whole_number
from bayes_msar.families.prior import HMMPrior
from bayes_msar.mcmc.diagnostics import shortfall
from bayes_msar.mcmc.sampler import Plan, Sampler
from bayes_msar.model.doubts import describe_lost_regime, fit_doubts
from bayes_msar.model.estimable import check_estimable
from bayes_msar.model.labels import OTHER_LABELS, check_constraint
from bayes_msar.model.parts import as_sampled
from bayes_msar.model.prepare import Prepared, prepare
from bayes_msar.model.spec import Model
from bayes_msar.parts.blocks import take
from bayes_msar.parts.chain import AnyPrior
from bayes_msar.results.posterior import Posterior
from bayes_msar.series.containers import Recordings, TableLike
from bayes_msar.series.data import gather
from bayes_msar.vector.prior import VectorPrior
from bayes_msar.verbs.progress import working


def sample(
    model: Model,
    y: Recordings,
    *,
    draws: int = 1000,
    warmup: int = 1000,
    chains: int = 4,
    seed: int | None = None,
    thin: int | None = None,
    prior: Prior | HMMPrior | VectorPrior | None = None,
    labels: str = "auto",
    jumps: bool | None = None,
    presample: int | None = None,
    exog: TableLike | None = None,
    fill_exog: str | None = None,
    trials: TableLike | None = None,
    transition_exog: TableLike | None = None,
    detection_limit: TableLike | None = None,
    cores: int | None = None,
    progress: bool | None = None,
) -> Posterior:
    """Draw from the posterior by Metropolis-within-Gibbs.

    Args:
        model: A plain Gaussian or log-normal HMM is sampled as the MSAR of order 0, unless it is
            given an `HMMPrior`.
        y: A Series, DataArray, array or list of numbers; or a list of such recordings. An
            MSVAR takes a table with a column for each series, or a list of them.
        draws, warmup: How many draws each chain keeps, and how many it discards first.
        seed: The same seed gives the same draws on any number of cores.
        thin: Sweeps for each draw. By default it grows until R-hat is at most 1.01 and bulk
            and tail ESS are at least 400, within a budget of 256.
        prior: The default is `Prior.from_data(y, model.transform)`, or for an HMM an `HMMPrior`
            made from the data.
        labels: How to number the regimes: "precision" (decreasing), "intercept", "level" or
            "persistence" (increasing), "auto" (the intercept or the precision if it alone
            switches, else whichever separates them best; for an HMM, "level"),
            "cluster" (by all their parameters at once) or "random".
        jumps: Whether to search for separate modes and jump between them. By default that
            happens only if different starts disagree.
        presample, exog, transition_exog, detection_limit, fill_exog: As in `bm.fit`.
        cores: How many threads to use; all cores by default.
        progress: Whether to show a bar; by default, in a terminal or a notebook.
    """
    asked, model = model, as_sampled(model, prior)
    prepared = prepare(
        model,
        gather(
            y,
            presample,
            fill_exog,
            model._joint,
            exog=exog,
            trials=trials,
            transition_exog=transition_exog,
            detection_limit=detection_limit,
        ),
    )
    plan = make_plan(draws, warmup, chains, thin, jumps)
    result = draw_posterior(prepared, prior, plan, labels, seed, cores, progress)
    if model is not asked:
        names = zip(asked._emission(()).blocks, ("intercept", "sigma"), strict=True)
        vars(result)["settings"] = {**result.settings, "aliases": {b.name: old for b, old in names}}
    announce(result.warnings)
    return result


def make_plan(
    draws: int = 1000,
    warmup: int = 1000,
    chains: int = 4,
    thin: int | None = None,
    jumps: bool | None = None,
) -> Plan:
    if jumps not in (None, True, False):
        raise InputError(f"jumps must be True, False or None, not {jumps!r}.")
    return Plan(
        whole_number("draws", draws, 1),
        whole_number("warmup", warmup, 0),
        whole_number("chains", chains, 1, 1000),
        None if thin is None else whole_number("thin", thin, 1),
        None if jumps is None else bool(jumps),
    )


def draw_posterior(
    prepared: Prepared,
    prior: AnyPrior | None,
    plan: Plan,
    labels: str,
    seed: int | None,
    cores: int | None,
    progress: bool | None,
) -> Posterior:
    emission, seed = prepared.emission, settle_seed(seed)
    check_estimable(prepared, has_prior=True)
    check_constraint(prepared, labels, OTHER_LABELS)
    prior = emission.choose_prior(prior, prepared.data)
    target = prepared.target(prior)
    stored = plan.chains * max(plan.draws, plan.warmup) * target.size
    whole_number("Chains x draws x parameters", stored, 1, limits.STORED_NUMBERS)
    scaling, steps, latest = target.scaling, target.steps, list[tuple[Floats, Posterior]]()

    def unlabelled(rows: Floats) -> Posterior:
        draws = prepared.chain.complete(scaling.to_user(target.to_values(np.concatenate(rows))))
        likelihood = rows[..., -1] - len(prepared.index) * np.log(scaling.scale).sum()
        averaged = int(np.clip(5_000_000 // steps, 200, 10_000))
        return Posterior(prepared, (), (), prior, "", False, {}, draws, likelihood, averaged)

    def labelled(rows: Floats) -> Posterior:
        """Random labels would hide chains that disagree, so a verdict uses the best constraint."""
        if not (latest and np.array_equal(latest[0][0], rows)):
            latest[:] = [(rows, unlabelled(rows).relabel("auto"))]
        return latest[0][1]

    with working(cores, progress) as workers:
        sampler = Sampler(target, plan, seed, workers)
        rows, done = sampler.run(lambda rows: shortfall(labelled(rows)._diagnostics))
    judged, settings = (
        labelled(rows),
        {"seed": seed, "warmup": plan.warmup, "jumps": plan.jumps} | done,
    )
    vars(judged)["settings"] = settings
    converged, warnings, notes = _verdict(judged)
    labels = emission.usual_labels if labels == "auto" else labels
    same = labels in ("auto", judged.labels)
    ordered = judged if same else unlabelled(rows).relabel(labels, seed=seed)
    remarks = (*prepared.data.notes, *notes)
    result = replace(
        ordered, settings=settings, converged=converged, warnings=tuple(warnings), notes=remarks
    )
    if same:
        vars(result)["_diagnostics"] = judged._diagnostics
    return result


def _verdict(posterior: Posterior) -> tuple[bool, list[str], list[str]]:
    table, regimes, warnings, notes = posterior.estimates(), posterior.model.regimes, [], []
    r_hat, size = table["r_hat"].max(), table["ess_bulk"].min()
    converged = bool(r_hat <= 1.02 and size >= 200)
    if np.isnan(r_hat):
        warnings.append(
            "The chains have NOT converged: there are too few draws to tell. Raise draws."
        )
    elif not converged:
        advice = "Raise draws or thin."
        if r_hat > 1.1 and regimes > 1:
            advice = (
                "They may sit in separate modes. Try jumps=True (--jumps) with more warmup and "
                "draws, or fewer regimes."
            )
        warnings.append(
            f"The chains have NOT converged: R-hat reaches {r_hat:.3f} ({table['r_hat'].idxmax()}) "
            f"and the smallest effective sample size is {size:.0f}. Do not trust these estimates. "
            + advice
        )
    elif posterior.settings.get("unreached_modes"):
        converged = False
        warnings.append(
            "The chains have NOT converged: they agree, but hardly visited a separate mode that "
            "may hold a good share of the posterior. Raise draws or thin, or use fewer regimes."
        )
    elif r_hat > 1.01 or size < 400:
        notes.append(
            "For publication, raise draws until R-hat is at most 1.01 and ESS at least 400."
        )
    prepared = posterior._prepared
    warnings += fit_doubts(prepared, posterior._stack)
    warnings += filter(None, [describe_lost_regime(prepared, take(posterior._stack, -1))])
    if regimes > 1:
        seen = np.logical_or.reduceat(prepared.design.observed, prepared.design.edges[:-1])
        least = np.array([(seen @ own.passes().smoothed).min() for own in posterior._each(50)])
        if (share := (least < 1).mean()) >= 0.25 and prepared.chain.forward:
            notes.append(f"The last regime is not reached in {share:.0%} of the draws.")
        elif share >= 0.25:
            warnings.append(
                f"A regime is empty in {share:.0%} of the draws, and its parameters then come from "
                f"the prior. The data may not support {regimes} regimes."
            )
        elif (
            prepared.chain.symmetries is None
            and (groups := posterior.constraints()["groups"].max()) < regimes
        ):
            notes.append(
                f"No constraint shows more than {groups} distinct group(s) among the {regimes} "
                "regimes, so their summaries blend. A regime may be nearly empty or redundant: try "
                'fewer, or relabel("cluster").'
            )
    if (rate := posterior.settings["acceptance"].get("jump")) is not None:
        notes.append(f"The chains were offered jumps between modes and took {rate:.0%} of them.")
    return converged, warnings, notes
