"""A posterior for ArviZ, in both of its interfaces. It is imported only when asked for."""

from typing import Any

import numpy as np
import xarray as xr

from bayes_msar import limits
from bayes_msar.errors import random_stream, whole_number
from bayes_msar.model.parts.declarations import Values, count_draws, spaced, take
from bayes_msar.model.parts.inference import budget_for
from bayes_msar.model.prepare import Prepared
from bayes_msar.numerics.compiled import Floats
from bayes_msar.results.prediction.paths import replicate
from bayes_msar.results.storage.series import observed_group


def inference_data(
    groups: dict[str, xr.Dataset],
    prepared: Prepared,
    every: Values,
    prior: Values | None,
    predictive: int,
    log_likelihood: bool,
    seed: int | None,
) -> Any:
    """An InferenceData for ArviZ 0.x, or a DataTree for 1.x, with groups from `every` draw."""
    import arviz as az

    chains, draws = groups["sample_stats"]["completed_log_likelihood"].shape
    cells = prepared.design.observed.reshape(len(prepared.index), -1)
    seen = cells.any(axis=1)

    def add(group: str, values: Floats, chosen: np.ndarray, chains: int = chains) -> None:
        groups["observed_data"] = observed = observed_group(prepared, scored_only=True)
        like = (
            observed["y"]
            if values.ndim > 2
            else observed["y"].isel(series=0, drop=True, missing_dims="ignore")
        )
        coords = {"chain": np.arange(chains), "draw": chosen, **like.coords}
        shaped = values.reshape(chains, len(chosen), *like.shape)
        groups[group] = xr.Dataset({"y": (("chain", "draw", *like.dims), shaped)}, coords)

    def replicates(stack: Values) -> Floats:
        stack = prepared.stable(stack, len(prepared.index), replace=True)
        return replicate(prepared, stack, count_draws(stack), random_stream(seed))[seen].swapaxes(
            0, 1
        )

    if prior:
        add("prior_predictive", replicates(prior), np.arange(count_draws(prior)), 1)
    if whole_number("predictive", predictive, 0):
        # ArviZ pairs each replicate with its draw's log-likelihood.
        chosen = spaced(draws, draws if log_likelihood else predictive)
        stack = take(every, (np.arange(chains)[:, None] * draws + chosen).ravel())
        add("posterior_predictive", replicates(stack), chosen)
    if log_likelihood:
        size = chains * draws * len(prepared.seen)
        whole_number("Draws x observed values", size, 1, limits.STORED_NUMBERS)
        each = prepared.each(every, budget_for(every))
        scores = np.array([part.log_scores() for part in each])
        opens = np.r_[0, cells.sum(axis=1)[seen].cumsum()[:-1]]
        add(
            "log_likelihood",
            np.add.reduceat(scores + prepared.log_slopes, opens, axis=1),
            np.arange(draws),
        )
    if az.__version__.startswith("0."):
        return az.InferenceData(None, False, **groups)
    return xr.DataTree.from_dict(dict(groups))
