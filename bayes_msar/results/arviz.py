"""Everything that touches ArviZ, in both of its interfaces. It is imported only when needed."""

import warnings
from collections.abc import Mapping
from typing import Any

import numpy as np
import xarray as xr

from bayes_msar.compiled import Floats


def _arviz() -> Any:
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", FutureWarning)  # 0.23 announces 1.0 on import
        import arviz
    return arviz


def diagnose(parts: Mapping[str, Floats]) -> dict[str, dict[str, Floats]]:
    """Rank-normalised split R-hat and effective sizes of (chain, draw, ...) arrays.

    They are NaN for constants, and for fewer than eight draws.
    """
    flat = np.concatenate(
        [part.reshape(*part.shape[:2], part[0, 0].size) for part in parts.values()], axis=2
    )
    varies = np.ptp(np.nan_to_num(flat), axis=(0, 1)) > 0
    values = np.full((3, flat.shape[2]), np.nan)
    if flat.shape[1] >= 8:
        if len(flat) == 1:  # R-hat needs two chains
            flat = flat[:, : flat.shape[1] // 2 * 2].reshape(2, -1, flat.shape[2])
        az, data = _arviz(), xr.Dataset({"x": (("chain", "draw", "k"), flat[..., varies])})
        with warnings.catch_warnings(), np.errstate(all="ignore"):
            warnings.simplefilter("ignore")
            tail = az.ess(data, method="tail", prob=(0.05, 0.95))
            values[:, varies] = [az.rhat(data)["x"], az.ess(data, method="bulk")["x"], tail["x"]]
    cuts = np.cumsum([part[0, 0].size for part in parts.values()])[:-1]
    return {
        measure: {
            name: piece.reshape(part.shape[2:])
            for (name, part), piece in zip(parts.items(), np.split(row, cuts), strict=True)
        }
        for measure, row in zip(("r_hat", "ess_bulk", "ess_tail"), values, strict=True)
    }


def inference_data(groups: Mapping[str, xr.Dataset]) -> Any:
    """An InferenceData for ArviZ 0.x, or a DataTree for 1.x."""
    az = _arviz()
    if az.__version__.startswith("0."):
        return az.InferenceData(**groups)
    # ArviZ 1.x gives every number its own panel, and refuses to plot past this limit.
    panels = 2 * sum(part[0, 0].size for part in groups["posterior"].values())
    if (limit := az.rcParams["plot.max_subplots"]) is not None and limit < panels:
        az.rcParams["plot.max_subplots"] = panels
    return xr.DataTree.from_dict(dict(groups))
