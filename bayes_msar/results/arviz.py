"""Results for ArviZ, in both of its interfaces. It is imported only when asked for."""

from collections.abc import Mapping
from typing import Any

import xarray as xr


def inference_data(groups: Mapping[str, xr.Dataset]) -> Any:
    """An InferenceData for ArviZ 0.x, or a DataTree for 1.x."""
    import arviz as az

    if az.__version__.startswith("0."):
        return az.InferenceData(None, False, **groups)
    return xr.DataTree.from_dict(dict(groups))
