"""Posterior draws."""

from __future__ import annotations

from collections.abc import Mapping
from dataclasses import asdict, dataclass, replace
from functools import cached_property
from typing import Any

import numpy as np
import pandas as pd
import xarray as xr

from bayes_msar.errors import InputError, announce, fraction, settle_seed, whole_number
from bayes_msar.estimation.mcmc.diagnostics import MEASURES, diagnose
from bayes_msar.estimation.mcmc.kernel import Plan
from bayes_msar.model.estimable import check_estimable, describe_terms
from bayes_msar.model.parts.declarations import Parameter, Values, thinned
from bayes_msar.model.parts.regime import prior_arguments
from bayes_msar.model.parts.transitions import AnyPrior
from bayes_msar.model.prepare import Prepared, prepare
from bayes_msar.numerics.compiled import Floats, Integers
from bayes_msar.numerics.threads import deadline_after
from bayes_msar.results import text
from bayes_msar.results.account import Account
from bayes_msar.results.arviz import inference_data
from bayes_msar.results.base import Result
from bayes_msar.results.estimate import Estimate
from bayes_msar.results.identification import constraint_table, matching_order, relabelled
from bayes_msar.results.prediction.backtest import BACKTEST_DRAWS
from bayes_msar.results.sampling import (
    Earlier,
    Effort,
    Sampled,
    SamplerState,
    draw_from_prior,
    sample_draws,
)
from bayes_msar.results.storage.arrays import from_dataset, to_dataset
from bayes_msar.results.storage.netcdf import Record
from bayes_msar.results.storage.series import Facts, observed_group
from bayes_msar.results.verdict import Verdict
from bayes_msar.series.containers import Recordings, TableLike
from bayes_msar.series.data import Companions
from bayes_msar.series.joining import with_rows

_FACTS = ("labels", "converged", "settings", "_averaged", "_applied")
_LASTING = ("seed", "warmup", "jumps", "aliases")  # the settings that a later run keeps


@dataclass(frozen=True, eq=False, repr=False)
class Posterior(Result):
    """What `bm.sample` returns. Its methods average over the draws.

    Attributes:
        prior: The prior that was used.
        labels: How the regimes are numbered.
        converged: Whether every parameter has an R-hat of at most 1.02 and 200 effective draws.
        settings: The seed, warm-up and thinning, the modes seen and the acceptance rates.
    """

    prior: AnyPrior
    labels: str
    converged: bool
    settings: Mapping[str, Any]
    _draws: Values  # chain after chain
    _log_likelihood: Floats  # (chain, draw), of the completed series
    _averaged: int  # how many draws the methods average over
    _applied: bool = False  # the draws came from another series
    _account: Account | None = None  # of `bm.auto`
    _state: SamplerState | None = None

    @cached_property
    def _parameters(self) -> tuple[Parameter, ...]:
        return self._prepared.drawn_parameters(self.prior)

    @cached_property
    def _stack(self) -> Values:
        return thinned(self._draws, self._averaged)

    def _every_draw(self) -> tuple[Values, tuple[int, ...]]:
        return self._draws, self._log_likelihood.shape

    @property
    def _is_prior(self) -> bool:
        return bool(self.settings.get("prior_only"))

    def _on(self, prepared: Prepared) -> Posterior:
        notes = (*prepared.data.notes, "The draws come from a fit to another series.")
        return replace(self, _prepared=prepared, notes=notes, _applied=True)

    def _record(self) -> tuple[Facts, dict[str, xr.Dataset]]:
        facts = {name.lstrip("_"): getattr(self, name) for name in _FACTS}
        facts |= {"prior": self.prior._facts(), "account": self._account and asdict(self._account)}
        facts["sampler"] = self._state and self._state.facts()
        return facts, self._groups()

    @classmethod
    def _from_record(cls, record: Record) -> Posterior:
        prior = record.prepared.emission.prior_from(prior_arguments(record.facts["prior"]))
        prepared = record.prepared.under(prior)
        stats = record.groups["sample_stats"]["completed_log_likelihood"].to_numpy()
        draws = from_dataset(
            prepared.drawn_parameters(prior), record.groups["posterior"], stats.shape
        )
        draws = prepared.transitions.complete(draws) | draws
        stored = {name: record.facts[name.lstrip("_")] for name in _FACTS}
        return cls(
            prepared,
            *record.remarks,
            prior,
            _draws=draws,
            _log_likelihood=stats,
            _account=record.facts.get("account") and Account(**record.facts["account"]),
            _state=record.facts.get("sampler")
            and SamplerState.from_facts(record.facts["sampler"], draws),
            **stored,
        )

    @property
    def draws(self) -> xr.Dataset:
        """The draws by `chain` and `draw`, on the model's scale."""
        parameters = [parameter for parameter in self._parameters if parameter.drawn]
        out = to_dataset(parameters, self._draws, self._log_likelihood.shape)
        return out.assign({new: out[old] for new, old in self.settings.get("aliases", {}).items()})

    @property
    def selection(self) -> pd.DataFrame | None:
        """What `bm.auto` tried, a row a candidate; None for a model that the user named.

        `crps` is the held-out error as a share of climatology's. `gain` is the share by which it
        is below that of the model then in hand, with its `standard_error`.
        """
        return self._account and self._account.table()

    def constraints(self) -> pd.DataFrame:
        """How well each constraint separates the regimes, best first.

        `separation` is the distance between the closest two, in sds; `groups` counts those at
        least three sds apart.
        """
        return constraint_table(self._prepared, self._draws)

    def relabel(self, by: str, *, seed: int | None = 0) -> Posterior:
        """The same draws with the regimes renumbered; `by` is as `labels` in `bm.sample`."""
        draws, by = relabelled(self._prepared, self._parameters, self._draws, by, seed, self.prior)
        return replace(self, _draws=draws, labels=by)

    def extend(
        self,
        draws: int = 1000,
        *,
        seed: int | None = None,
        time_limit: float | None = None,
        cores: int | None = None,
        progress: bool | None = None,
    ) -> Posterior:
        """This posterior with that many more draws a chain, as far apart, and no new warm-up.

        A file from before the sampler's state was saved, or a run whose warm-up was cut short,
        warms up afresh first. The default `seed` follows from the fit's. The rest is as in
        `bm.sample`.
        """
        if self._applied:
            raise InputError("These draws come from a fit to another series. Extend that fit.")
        effort = Effort(cores, progress, deadline_after(time_limit))
        result = self._go_on(self._prepared, whole_number("draws", draws, 1), seed, effort)
        announce(result.warnings)
        return result

    def update(
        self,
        new_rows: Recordings,
        *,
        recording: int = -1,
        exog: TableLike | None = None,
        trials: TableLike | None = None,
        exposure: TableLike | None = None,
        transition_exog: TableLike | None = None,
        detection_limit: TableLike | None = None,
        fill_exog: str | None = None,
        seed: int | None = None,
        time_limit: float | None = None,
        cores: int | None = None,
        progress: bool | None = None,
    ) -> Posterior:
        """Join rows on to the series, and sample again under the same prior, from these draws.

        Args:
            new_rows: With an index, each goes to its own time, and replaces any value there.
                Without, they follow the last step. A list has rows for each recording.
            recording: Which of several recordings a single series of rows belongs to.
            exog, trials, exposure, transition_exog, detection_limit, fill_exog: The new rows'.
        """
        effort = Effort(cores, progress, deadline_after(time_limit))
        given: Companions = {"exog": exog, "trials": trials, "transition_exog": transition_exog}
        new = self._gather(
            new_rows,
            fill_exog,
            **given | {"exposure": exposure, "detection_limit": detection_limit},
        )
        data = with_rows(self._prepared.data, new, recording)
        check_estimable(prepared := prepare(self.model, data), has_prior=True)
        result = self._go_on(prepared, None, seed, effort)
        announce(result.warnings)
        return result

    def _go_on(
        self, prepared: Prepared, more: int | None, seed: int | None, effort: Effort
    ) -> Posterior:
        """`more` draws after these; or else as many as were asked for, in their place."""
        if self._is_prior:
            raise InputError("These are draws of the prior. Use bm.sample(..., prior=) to fit it.")
        (chains, count), settings, state = self._log_likelihood.shape, self.settings, self._state
        asked = settings.get("asked", {"draws": count, "thin": None})
        draws, thin = (more, settings["thin"]) if more else (asked["draws"], asked["thin"])
        plan = Plan(draws, settings["warmup"], chains, thin, settings.get("jumps"))
        if state:
            state = None if self._applied else replace(state, thin=thin or state.thin)
        earlier = Earlier(self._draws, self._log_likelihood, state, bool(more))
        entropy = settings["seed"] if seed is None else settle_seed(seed)
        seeds = [entropy, count, len(prepared.index)]  # so that no run repeats an earlier one's
        sampled = sample_draws(prepared, self.prior, plan, self.labels, seeds, effort, earlier)
        kept = {name: settings[name] for name in _LASTING if name in settings} | {"asked": asked}
        if not more:
            kept["seed"] = entropy
        return _assemble(prepared, self.prior, sampled, kept, self._account)

    def _refitted(self, new: Prepared, origins: Integers, reach: int) -> list[Values]:
        posterior, fitted, stacks, unsure = self, self._prepared.data, list[Values](), 0
        for origin in origins:
            known = new.data.recordings[0].part(slice(origin + 1))
            data = replace(fitted, recordings=(*fitted.recordings[:-1], known))
            # The fit itself serves at first, unless it has seen any of what is to come.
            if stacks or origin + 1 < len(fitted.recordings[-1].index) or self._applied:
                quiet = Effort(progress=False)
                posterior = posterior._go_on(prepare(self.model, data), None, None, quiet)
                unsure += not posterior.converged
            stacks.append(new.stable(thinned(posterior._draws, BACKTEST_DRAWS), reach))
        announce([f"{unsure} of the backtest's refits did not converge."] * bool(unsure))
        return stacks

    @cached_property
    def _listed(self) -> tuple[pd.Index, Floats]:
        return text.listed_draws(self._parameters, self._draws)

    @cached_property
    def _diagnostics(self) -> dict[str, Floats]:
        draws = self._listed[1].reshape(*self._log_likelihood.shape, -1)
        return dict(zip(MEASURES, diagnose(draws), strict=True))

    def _lacks_mean(self, table: pd.DataFrame) -> np.ndarray:
        """Rows whose posterior mean may be infinite, so that an average of draws says nothing."""
        return table.index.str.startswith(
            tuple(f"{part.name}[" for part in self._parameters if part.heavy)
        )

    def _shown(self, level: float = 0.9) -> pd.DataFrame:
        table = self.estimates(level)
        heavy = self._lacks_mean(table)
        table.loc[heavy, "mean"], table.loc[heavy, "sd"] = table.loc[heavy, "median"], np.nan
        return table.drop(columns="median").rename(columns={"mean": "estimate"})

    def estimates(self, level: float = 0.9) -> pd.DataFrame:
        """A row a parameter: mean, sd, median, interval, R-hat and effective sample sizes."""
        tail, (labels, draws) = (1 - fraction("level", level)) / 2, self._listed
        with np.errstate(all="ignore"):  # a duration may overflow
            median, lower, upper = np.quantile(draws, [0.5, tail, 1 - tail], axis=0)
            moments = {"mean": draws.mean(axis=0), "sd": draws.std(axis=0)}
        columns = moments | {"median": median, "lower": lower, "upper": upper} | self._diagnostics
        return pd.DataFrame(columns, labels, copy=True)

    def beside(self, estimate: Estimate, level: float = 0.9) -> pd.DataFrame:
        """A maximum likelihood fit beside this posterior, its regimes renumbered to match.

        Where a mean may be infinite, the median and half the central 68% stand for mean and sd.
        """
        if not isinstance(estimate, Estimate) or estimate.model != self.model:
            raise InputError(f"beside needs the result of bm.fit for the same model, {self.model}.")
        labelled = self.relabel("auto") if self.labels == "random" else self

        order = matching_order(
            self._prepared.emission.parameters,
            labelled._draws,
            estimate._stack,
            self._prepared.transitions.symmetries,
        )
        named = replace(estimate, _prepared=estimate._prepared.under(self.prior))
        left = named._reordered(order, "start").estimates()
        left.columns = ["em_estimate", "em_standard_error"]
        right = labelled.estimates(level)[["mean", "sd", "lower", "upper", "median"]]
        heavy = labelled._lacks_mean(right)
        low, middle, high = np.quantile(
            labelled._listed[1][:, heavy], [0.1587, 0.5, 0.8413], axis=0
        )
        right.loc[heavy, "mean"], right.loc[heavy, "sd"] = middle, (high - low) / 2
        return left.join(right.add_prefix("posterior_"))

    def _verdict(self) -> str:
        if self._is_prior:
            return "These are draws of the prior, and no fit."
        measures = pd.DataFrame(self._diagnostics)
        checks = (
            f"On {text.counted(self.draws.sizes['chain'], 'chain')} of {self.draws.sizes['draw']} "
            f"draws, R-hat is at most {measures['r_hat'].max():.3f} and ESS at least "
            f"{measures['ess_bulk'].min():.0f}."
        )
        if not self.converged:
            checks *= bool(measures["r_hat"].count())
            return f"NOT CONVERGED. Do not trust this posterior. {checks}"
        return f"Converged{', but read the warnings' * bool(self.warnings)}. {checks}"

    def _sections(self, level: float) -> list[str]:
        table, (chains, draws) = self._shown(level), self._log_likelihood.shape
        order = text.describe_order(self._prepared, self.labels)
        kind = "Prior" if self._is_prior else "Posterior"
        title = f"{kind}, with {level:.0%} intervals; regimes {order}"
        shown = table.drop(columns="ess_tail")
        run = (
            f"{chains} chains of {draws} draws, {self.settings['thin']} sweeps apart, after "
            f"{self.settings['warmup']} of warm-up; seed {self.settings['seed']}\n"
            f"Over all parameters: largest R-hat {table['r_hat'].max():.3f}, smallest effective "
            f"sample size (ESS) {table['ess_bulk'].min():.0f} bulk and "
            f"{table['ess_tail'].min():.0f} "
            f"tail. {'Converged.' if self.converged else 'NOT CONVERGED.'}"
        )
        return [
            text.describe_model(self._prepared),
            text.describe_data(self._prepared),
            self.prior._describe(
                [parameter.name for parameter in self._parameters if not parameter.idle]
            ),
            text.describe_estimates(self._prepared, title, shown, self._draws)
            + f"\n{text.MEDIANS}" * bool(self._lacks_mean(table).any()),
            self._describe_effects(level),
            "" if self._is_prior else run,
            text.describe_account(self._account) if self._account else "",
        ]

    def _groups(self) -> dict[str, xr.Dataset]:
        """Variables that are empty or constant for this model would only trouble ArviZ."""
        parameters = [
            parameter for parameter in self._parameters if parameter.drawn and not parameter.idle
        ]
        draws = to_dataset(parameters, self._draws, self._log_likelihood.shape)
        stats = {"completed_log_likelihood": (("chain", "draw"), self._log_likelihood.copy())}
        return {
            "posterior": draws,
            "sample_stats": xr.Dataset(stats, {name: draws[name] for name in ("chain", "draw")}),
            "observed_data": observed_group(self._prepared),
        }

    def to_arviz(
        self,
        predictive: int = 0,
        *,
        log_likelihood: bool = False,
        seed: int | None = 0,
        prior: int = 0,
    ) -> Any:
        """The groups posterior, sample_stats and observed_data, for the installed ArviZ.

        Args:
            predictive: Add that many replicated series for each chain, as posterior_predictive.
                With `log_likelihood` there is one for every draw, as `az.loo_pit` needs.
            log_likelihood: Add each observed value's log density given its past, at every draw,
                for `az.loo` and `az.compare`.
            prior: Add that many draws of the prior, and a series from each, as the groups prior
                and prior_predictive.
        """
        groups, prepared, before = self._groups(), self._prepared, None
        if whole_number("prior", prior, 0):
            drawn = draw_prior(prepared, self.prior, 1, prior, seed)
            groups["prior"], before = drawn._groups()["posterior"], drawn._draws
        return inference_data(
            groups, prepared, self._draws, before, predictive, log_likelihood, seed
        )


class Interrupted(KeyboardInterrupt):
    """Ctrl-C came during the draws. `posterior` has those so far."""

    def __init__(self, posterior: Posterior) -> None:
        self.posterior = posterior


def _assemble(
    prepared: Prepared,
    prior: AnyPrior,
    sampled: Sampled,
    settings: Mapping[str, object],
    account: Account | None = None,
) -> Posterior:
    posterior = Posterior(
        prepared,
        sampled.verdict.warnings,
        (*prepared.data.notes, *describe_terms(prepared), *sampled.verdict.notes),
        prior,
        sampled.labels,
        sampled.verdict.converged,
        {**settings, **sampled.settings},
        sampled.draws,
        sampled.log_likelihood,
        int(np.clip(5_000_000 // len(prepared.design.response), 200, 10_000)),
        _account=account,
        _state=sampled.state,
    )
    if sampled.diagnostics:
        vars(posterior)["_diagnostics"] = sampled.diagnostics  # a cached property, known already
    if sampled.settings.get("stopped") == "interrupted":
        raise Interrupted(posterior)
    return posterior


def draw_posterior(
    prepared: Prepared,
    prior: AnyPrior | None,
    plan: Plan,
    labels: str,
    seed: int | None,
    effort: Effort,
    aliases: Mapping[str, str] | None = None,
) -> Posterior:
    """`aliases` are further names for its draws."""
    check_estimable(prepared, has_prior=True)
    prior, seed = prepared.emission.choose_prior(prior, prepared.data), settle_seed(seed)
    prepared = prepared.under(prior)
    settings: dict[str, object] = {"seed": seed, "warmup": plan.warmup, "jumps": plan.jumps}
    settings |= {"asked": {"draws": plan.draws, "thin": plan.thin}} | (
        {"aliases": aliases} if aliases else {}
    )
    return _assemble(
        prepared, prior, sample_draws(prepared, prior, plan, labels, [seed], effort), settings
    )


def draw_prior(
    prepared: Prepared, prior: AnyPrior | None, chains: int, draws: int, seed: int | None
) -> Posterior:
    """Independent draws, which have seen the data only as far as the prior has."""
    prior, seed = prepared.emission.choose_prior(prior, prepared.data), settle_seed(seed)
    prepared = prepared.under(prior)
    values, labels = draw_from_prior(prepared, prior, chains * draws, seed), "random"
    if prior.regimes:
        values, labels = relabelled(
            prepared, prepared.drawn_parameters(prior), values, "auto", prior=prior
        )
    verdict = Verdict(True, (), ())
    sampled = Sampled(values, np.zeros((chains, draws)), labels, {}, {}, None, verdict)
    return _assemble(
        prepared, prior, sampled, {"seed": seed, "warmup": 0, "thin": 1, "prior_only": True}
    )
