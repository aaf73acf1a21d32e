"""Posterior draws."""

from collections.abc import Mapping
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any

import numpy as np
import pandas as pd
import xarray as xr

from bayes_msar import limits
from bayes_msar.compiled import Floats
from bayes_msar.errors import InputError, fraction, random_stream, whole_number
from bayes_msar.markov.chain import durations, stationary
from bayes_msar.mcmc.diagnostics import MEASURES, diagnose
from bayes_msar.model.labels import (
    CONSTRAINTS,
    check_constraint,
    nearest_order,
    ordering_key,
    reorder,
)
from bayes_msar.model.parameters import assemble, spaced, take
from bayes_msar.model.prepare import Prepared
from bayes_msar.model.prior import Prior, describe_prior
from bayes_msar.model.spec import present_parts
from bayes_msar.results import text
from bayes_msar.results.arviz import inference_data
from bayes_msar.results.base import Result
from bayes_msar.results.estimate import Estimate
from bayes_msar.results.identification import cluster_order, constraint_table
from bayes_msar.results.replicate import replicate
from bayes_msar.times.clock import stamps_of

DIMENSIONS = {
    "transition": ("regime", "next_regime"),
    "ar": ("regime", "lag"),
    "pacf": ("regime", "lag"),
    "seasonal": ("regime", "season"),
    "exog": ("regime", "covariate"),
}
OTHER_LABELS = ("random", "auto", "cluster")


@dataclass(frozen=True, eq=False, repr=False)
class Posterior(Result):
    """What `bm.sample` returns. Its methods average over the draws.

    Attributes:
        prior: The prior that was used.
        labels: How the regimes are numbered.
        converged: Whether every parameter has an R-hat of at most 1.02 and 200 effective draws.
        settings: The seed, warm-up and thinning, the modes seen and the acceptance rates.
    """

    prior: Prior
    labels: str
    converged: bool
    settings: Mapping[str, Any]
    _parts: Mapping[str, Floats]  # (chain, draw, ...)
    _log_likelihood: Floats  # of the completed series
    _averaged: int  # how many draws the methods average over
    _applied: bool = False  # the draws came from another series

    @cached_property
    def _all_points(self) -> Any:
        count = self._log_likelihood.size
        return assemble({k: v.reshape(count, *v.shape[2:]) for k, v in self._parts.items()})

    @cached_property
    def _points(self) -> Any:
        return take(self._all_points, spaced(self._log_likelihood.size, self._averaged))

    def _on(self, prepared: Prepared) -> "Posterior":
        notes = (*prepared.data.notes, "The draws come from a fit to another series.")
        return replace(self, _prepared=prepared, notes=notes, _applied=True)

    def _reported(self) -> dict[str, Floats]:
        transition = self._parts["transition"]
        derived = {"stationary": stationary(transition), "duration": durations(transition)}
        return {name: part for name, part in self._parts.items() if name != "pacf"} | derived

    @property
    def draws(self) -> xr.Dataset:
        """The draws by `chain` and `draw`, on the model's scale."""
        extra = {"precision": self._parts["sigma"] ** -2.0, "pacf": self._parts["pacf"]}
        variables = {
            name: (("chain", "draw", *DIMENSIONS.get(name, ("regime",))), part.copy())
            for name, part in (self._reported() | extra).items()
            if name != "exog" or part.size
        }
        draws = xr.Dataset(variables)
        coords: dict[Any, Any] = {name: np.arange(size) for name, size in draws.sizes.items()}
        coords["lag"] = coords["lag"] + 1
        if "exog" in draws:
            coords["covariate"] = list(self._prepared.data.covariates)
        return draws.assign_coords(coords)

    def constraints(self) -> pd.DataFrame:
        """How well each constraint separates the regimes, best first.

        `separation` is the distance between the closest two, in sds; `groups` counts those at
        least three sds apart.
        """
        return constraint_table(self._prepared, self._all_points)

    def relabel(self, by: str, *, seed: int | None = 0) -> "Posterior":
        """The same draws with the regimes renumbered; `by` is as `labels` in `bm.sample`."""
        if check_constraint(self._prepared, by, OTHER_LABELS) == "auto":
            by = self.constraints().index[0]
        points = self._all_points
        if by == "random":
            order = np.argsort(random_stream(seed).random(points.initial.shape))
        elif by == "cluster":
            order = cluster_order(points)
        else:
            order = np.argsort(ordering_key(self._prepared, points, by), kind="stable")
        order = order.reshape(*self._log_likelihood.shape, -1)
        parts = {k: reorder(v, order, 1 + (k == "transition")) for k, v in self._parts.items()}
        return replace(self, _parts=parts, labels=by)

    @cached_property
    def _diagnostics(self) -> dict[str, dict[str, Floats]]:
        parts, lead = self._reported(), self._log_likelihood.shape
        flat = np.concatenate([v.reshape(*lead, v[0, 0].size) for v in parts.values()], axis=2)
        cuts = np.cumsum([part[0, 0].size for part in parts.values()])[:-1]
        return {
            measure: {
                name: piece.reshape(parts[name].shape[2:])
                for name, piece in zip(parts, np.split(row, cuts), strict=True)
            }
            for measure, row in zip(MEASURES, diagnose(flat), strict=True)
        }

    def _lacks_mean(self, table: pd.DataFrame) -> np.ndarray:
        """Rows whose posterior mean may be infinite, so that an average of draws says nothing."""
        names = ["duration["] + ["sigma["] * (self.prior.precision_shape <= 0.5)
        return table.index.str.startswith(tuple(names))

    def _shown(self, level: float = 0.9) -> pd.DataFrame:
        table = self.estimates(level)
        heavy = self._lacks_mean(table)
        table.loc[heavy, "mean"], table.loc[heavy, "sd"] = table.loc[heavy, "median"], np.nan
        return table.drop(columns="median").rename(columns={"mean": "estimate"})

    def estimates(self, level: float = 0.9) -> pd.DataFrame:
        """A row a parameter: mean, sd, median, interval, R-hat and effective sample sizes."""
        tail = (1 - fraction("level", level)) / 2
        pooled = {
            name: np.concatenate(part) for name, part in self._reported().items() if part.size
        }
        columns: dict[str, dict[str, Floats]] = {}
        with np.errstate(all="ignore"):  # a single regime lasts for ever
            for title, measure in (("mean", np.mean), ("sd", np.std)):
                columns[title] = {k: measure(v, axis=0) for k, v in pooled.items()}
            for title, q in (("median", 0.5), ("lower", tail), ("upper", 1 - tail)):
                columns[title] = {k: np.quantile(v, q, axis=0) for k, v in pooled.items()}
        return text.tabulate(self._prepared, columns | self._diagnostics)

    def beside(self, estimate: Estimate, level: float = 0.9) -> pd.DataFrame:
        """A maximum likelihood fit beside this posterior, its regimes renumbered to match."""
        if not isinstance(estimate, Estimate) or estimate.model != self.model:
            raise InputError(f"beside needs the result of bm.fit for the same model, {self.model}.")
        own = self.relabel("auto") if self.labels == "random" else self

        def traits(points: Any) -> Floats:
            noise = np.log(points.precision)[..., None]
            return np.concatenate([points.coefficients, points.seasonal, noise], axis=2)

        drawn = traits(own._all_points)
        centre, spread = drawn.mean(axis=0), drawn.std(axis=0) + 1e-100
        order = nearest_order(
            (traits(estimate._points) - centre.mean(axis=0)), centre - centre.mean(axis=0), spread
        )[0]
        left = estimate._reordered(order, "start").estimates()
        left.columns = ["em_estimate", "em_standard_error"]
        right = own.estimates(level)[["mean", "sd", "lower", "upper", "median"]]
        right.loc[own._lacks_mean(right), ["mean", "sd"]] = np.nan
        return left.join(right.add_prefix("posterior_"))

    def summary(self, level: float = 0.9) -> text.Summary:
        table, (chains, draws) = self._shown(level), self._log_likelihood.shape
        order = CONSTRAINTS.get(self.labels, f"{self.labels} order")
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
            describe_prior(
                self.prior, present_parts(self.model, len(self._prepared.data.covariates))
            ),
            text.describe_estimates(self._prepared, title, shown)
            + f"\n{text.MEDIANS}" * bool(self._lacks_mean(table).any()),
            run,
        ]
        return text.compose(sections, self.warnings, self.notes)

    def _groups(self) -> dict[str, xr.Dataset]:
        """Variables that are empty or constant for this model would only trouble ArviZ."""
        draws, model = self.draws, self.model
        idle = ["ar", "pacf", "lag"] * (model.order == 0) + ["seasonal", "season"] * (
            model.period == 1
        )
        idle += ["transition", "stationary", "duration", "next_regime"] * (model.regimes == 1)
        stats = {"completed_log_likelihood": (("chain", "draw"), self._log_likelihood.copy())}
        return {
            "posterior": draws.drop_vars(idle),
            "sample_stats": xr.Dataset(stats, {name: draws[name] for name in ("chain", "draw")}),
            "observed_data": observed_group(self._prepared),
        }

    def to_arviz(
        self, predictive: int = 0, *, log_likelihood: bool = False, seed: int | None = 0
    ) -> Any:
        """The groups posterior, sample_stats and observed_data, for the installed ArviZ.

        Args:
            predictive: Add that many replicated series for each chain, as posterior_predictive.
            log_likelihood: Add each observed value's log density given its past, at every draw,
                for `az.loo` and `az.compare`.
        """
        groups, (chains, draws) = self._groups(), self._log_likelihood.shape
        prepared, seen = self._prepared, self._prepared.design.observed

        def add(group: str, values: Floats, chosen: np.ndarray) -> None:
            groups["observed_data"] = observed = observed_group(prepared, scored_only=True)
            coords = {"chain": np.arange(chains), "draw": chosen, **observed.coords}
            shaped = values.reshape(chains, len(chosen), -1)
            groups[group] = xr.Dataset(
                {"y": (("chain", "draw", *observed["y"].dims), shaped)}, coords
            )

        if whole_number("predictive", predictive, 0):
            chosen = spaced(draws, predictive)
            points = take(self._all_points, (np.arange(chains)[:, None] * draws + chosen).ravel())
            values = replicate(prepared, points, len(points.initial), random_stream(seed))
            add("posterior_predictive", values[seen].T, chosen)
        if log_likelihood:
            size = chains * draws * self.observations
            whole_number("Draws x observed values", size, 1, limits.STORED_NUMBERS)
            every = replace(self, _averaged=chains * draws)._each()
            scores = np.array([own.one_step()[:, 2] for own in every])
            slopes = prepared.transform.log_slope(prepared.scored("values")[seen])
            add("log_likelihood", scores + slopes, np.arange(draws))
        return inference_data(groups)


def observed_group(prepared: Prepared, scored_only: bool = False) -> xr.Dataset:
    """The series for ArviZ. Times with a zone are given in UTC, which NetCDF can hold."""
    recordings = prepared.data.recordings
    stamps = [stamps_of(own.index) for own in recordings]
    naive = [s.tz_convert(None) if getattr(s, "tz", None) else s for s in stamps]
    times = np.concatenate([index.to_numpy() for index in naive])
    values = np.concatenate([own.values for own in recordings])
    number = np.repeat(np.arange(len(recordings)), [len(own.values) for own in recordings])
    keep = np.ones(len(values), dtype=bool)
    if scored_only:
        keep = prepared.is_scored() & ~np.isnan(values)
    if not prepared.data.several:
        return xr.Dataset({"y": ("time", values[keep])}, {"time": times[keep]})
    coords = {"time": ("step", times[keep]), "recording": ("step", number[keep])}
    return xr.Dataset({"y": ("step", values[keep])}, {"step": np.flatnonzero(keep), **coords})
