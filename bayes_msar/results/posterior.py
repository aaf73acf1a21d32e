"""Posterior draws."""

from collections.abc import Mapping
from dataclasses import asdict, dataclass, replace
from functools import cached_property
from typing import Any

import numpy as np
import pandas as pd
import xarray as xr

from bayes_msar import limits
from bayes_msar.compiled import Floats
from bayes_msar.errors import InputError, fraction, random_stream, whole_number
from bayes_msar.mcmc.diagnostics import MEASURES, diagnose
from bayes_msar.model.labels import (
    CONSTRAINTS,
    OTHER_LABELS,
    check_constraint,
    ordering_key,
    plain_constraint,
)
from bayes_msar.model.prepare import Prepared
from bayes_msar.parts.blocks import (
    Block,
    Values,
    count_draws,
    permute,
    sorting_order,
    spaced,
    take,
    thinned,
)
from bayes_msar.parts.chain import AnyPrior
from bayes_msar.prediction.paths import replicate
from bayes_msar.results import text
from bayes_msar.results.arviz import inference_data
from bayes_msar.results.base import Result
from bayes_msar.results.estimate import Estimate
from bayes_msar.results.identification import cluster_order, constraint_table, matching_order
from bayes_msar.selection.account import Account
from bayes_msar.storage.arrays import from_dataset, to_dataset
from bayes_msar.storage.netcdf import Record
from bayes_msar.storage.series import Facts, observed_group

_FACTS = ("labels", "converged", "settings", "_averaged", "_applied")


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

    @cached_property
    def _blocks(self) -> tuple[Block, ...]:
        return self._prepared.drawn_blocks(self.prior)

    @cached_property
    def _stack(self) -> Values:
        return thinned(self._draws, self._averaged)

    def _every_draw(self) -> tuple[Values, tuple[int, ...]]:
        return self._draws, self._log_likelihood.shape

    def _on(self, prepared: Prepared) -> "Posterior":
        notes = (*prepared.data.notes, "The draws come from a fit to another series.")
        return replace(self, _prepared=prepared, notes=notes, _applied=True)

    def _record(self) -> tuple[Facts, dict[str, xr.Dataset]]:
        facts = {name.lstrip("_"): getattr(self, name) for name in _FACTS}
        facts |= {"prior": self.prior._facts(), "account": self._account and asdict(self._account)}
        return facts, self._groups()

    @classmethod
    def _from_record(cls, record: Record) -> "Posterior":
        prepared, prior = (
            record.prepared,
            record.prepared.emission.prior_from(record.facts["prior"]),
        )
        stats = record.groups["sample_stats"]["completed_log_likelihood"].to_numpy()
        draws = from_dataset(prepared.drawn_blocks(prior), record.groups["posterior"], stats.shape)
        own = {name: record.facts[name.lstrip("_")] for name in _FACTS}
        return cls(
            prepared,
            *record.remarks,
            prior,
            _draws=prepared.chain.complete(draws) | draws,
            _log_likelihood=stats,
            _account=record.facts.get("account") and Account(**record.facts["account"]),
            **own,
        )

    @property
    def draws(self) -> xr.Dataset:
        """The draws by `chain` and `draw`, on the model's scale."""
        blocks = [block for block in self._blocks if block.drawn]
        out = to_dataset(blocks, self._draws, self._log_likelihood.shape)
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

    def relabel(self, by: str, *, seed: int | None = 0) -> "Posterior":
        """The same draws with the regimes renumbered; `by` is as `labels` in `bm.sample`."""
        if check_constraint(self._prepared, by, OTHER_LABELS) == "auto":
            by = plain_constraint(self._prepared) or self.constraints().index[0]
        allowed = self._prepared.chain.symmetries
        if by == "random":
            order = sorting_order(random_stream(seed).random(self._draws["initial"].shape), allowed)
        elif by == "cluster":
            order = cluster_order(self._blocks, self._draws, allowed)
        else:
            order = sorting_order(ordering_key(self._prepared, self._draws, by), allowed)
        draws = self._prepared.chain.complete(permute(self._blocks, self._draws, order))
        return replace(self, _draws=draws, labels=by)

    @cached_property
    def _listed(self) -> tuple[pd.Index, Floats]:
        """The label of each row of `estimates()`, and its draws as a column."""
        rows = text.table_rows(self._blocks)
        columns = [np.moveaxis(self._draws[block.name], 0, -1)[at] for _, block, at in rows]
        return pd.Index([label for label, _, _ in rows], name="parameter"), np.column_stack(columns)

    @cached_property
    def _diagnostics(self) -> dict[str, Floats]:
        draws = self._listed[1].reshape(*self._log_likelihood.shape, -1)
        return dict(zip(MEASURES, diagnose(draws), strict=True))

    def _lacks_mean(self, table: pd.DataFrame) -> np.ndarray:
        """Rows whose posterior mean may be infinite, so that an average of draws says nothing."""
        return table.index.str.startswith(
            tuple(f"{own.name}[" for own in self._blocks if own.heavy)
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
        own = self.relabel("auto") if self.labels == "random" else self

        order = matching_order(
            self._prepared.emission.blocks,
            own._draws,
            estimate._stack,
            self._prepared.chain.symmetries,
        )
        left = estimate._reordered(order, "start").estimates()
        left.columns = ["em_estimate", "em_standard_error"]
        right = own.estimates(level)[["mean", "sd", "lower", "upper", "median"]]
        heavy = own._lacks_mean(right)
        low, middle, high = np.quantile(own._listed[1][:, heavy], [0.1587, 0.5, 0.8413], axis=0)
        right.loc[heavy, "mean"], right.loc[heavy, "sd"] = middle, (high - low) / 2
        return left.join(right.add_prefix("posterior_"))

    def summary(self, level: float = 0.9) -> text.Summary:
        table, (chains, draws) = self._shown(level), self._log_likelihood.shape
        order = text.describe_order(
            self._prepared, CONSTRAINTS.get(self.labels, f"{self.labels} order")
        )
        title = f"Posterior, with {level:.0%} intervals; regimes in {order}"
        shown = table.drop(columns="ess_tail")
        run = (
            f"{chains} chains of {draws} draws, {self.settings['thin']} sweeps apart, after "
            f"{self.settings['warmup']} of warm-up; seed {self.settings['seed']}\n"
            f"Over all parameters: largest R-hat {table['r_hat'].max():.3f}, smallest effective "
            f"sample size (ESS) {table['ess_bulk'].min():.0f} bulk and "
            f"{table['ess_tail'].min():.0f} "
            f"tail. {'Converged.' if self.converged else 'NOT CONVERGED.'}"
        )
        sections = [
            text.describe_model(self._prepared),
            text.describe_data(self._prepared),
            self.prior._describe([block.name for block in self._blocks if not block.idle]),
            text.describe_estimates(self._prepared, title, shown, self._draws)
            + f"\n{text.MEDIANS}" * bool(self._lacks_mean(table).any()),
            run,
            text.describe_account(self._account) if self._account else "",
        ]
        return text.compose(sections, self.warnings, self.notes)

    def _groups(self) -> dict[str, xr.Dataset]:
        """Variables that are empty or constant for this model would only trouble ArviZ."""
        blocks = [block for block in self._blocks if block.drawn and not block.idle]
        draws = to_dataset(blocks, self._draws, self._log_likelihood.shape)
        stats = {"completed_log_likelihood": (("chain", "draw"), self._log_likelihood.copy())}
        return {
            "posterior": draws,
            "sample_stats": xr.Dataset(stats, {name: draws[name] for name in ("chain", "draw")}),
            "observed_data": observed_group(self._prepared),
        }

    def to_arviz(
        self, predictive: int = 0, *, log_likelihood: bool = False, seed: int | None = 0
    ) -> Any:
        """The groups posterior, sample_stats and observed_data, for the installed ArviZ.

        Args:
            predictive: Add that many replicated series for each chain, as posterior_predictive.
                With `log_likelihood` there is one for every draw, as `az.loo_pit` needs.
            log_likelihood: Add each observed value's log density given its past, at every draw,
                for `az.loo` and `az.compare`.
        """
        groups, (chains, draws) = self._groups(), self._log_likelihood.shape
        prepared = self._prepared
        cells = prepared.design.observed.reshape(len(prepared.index), -1)
        seen = cells.any(axis=1)

        def add(group: str, values: Floats, chosen: np.ndarray) -> None:
            groups["observed_data"] = observed = observed_group(prepared, scored_only=True)
            like = (
                observed["y"]
                if values.ndim > 2
                else observed["y"].isel(series=0, drop=True, missing_dims="ignore")
            )
            coords = {"chain": np.arange(chains), "draw": chosen, **like.coords}
            shaped = values.reshape(chains, len(chosen), *like.shape)
            groups[group] = xr.Dataset({"y": (("chain", "draw", *like.dims), shaped)}, coords)

        if whole_number("predictive", predictive, 0):
            # ArviZ pairs each replicate with its draw's log-likelihood.
            chosen = spaced(draws, draws if log_likelihood else predictive)
            stack = take(self._draws, (np.arange(chains)[:, None] * draws + chosen).ravel())
            stack = prepared.stable(stack, replace=True)
            values = replicate(prepared, stack, count_draws(stack), random_stream(seed))
            add("posterior_predictive", values[seen].swapaxes(0, 1), chosen)
        if log_likelihood:
            size = chains * draws * len(prepared.seen)
            whole_number("Draws x observed values", size, 1, limits.STORED_NUMBERS)
            every = replace(self, _averaged=chains * draws)._each()
            scores = np.array([own.log_scores() for own in every])
            opens = np.r_[0, cells.sum(axis=1)[seen].cumsum()[:-1]]
            add(
                "log_likelihood",
                np.add.reduceat(scores + prepared.log_slopes, opens, axis=1),
                np.arange(draws),
            )
        return inference_data(groups)
