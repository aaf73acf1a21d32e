"""Parameters as labelled arrays."""

import math
from collections.abc import Iterable

import numpy as np
import xarray as xr

from bayes_msar.model.parts.declarations import Parameter, Values


def to_dataset(
    parameters: Iterable[Parameter], values: Values, lead: tuple[int, ...] = ()
) -> xr.Dataset:
    """With `lead`, the values are a stack of that many chains and draws."""
    front = dict(zip(("chain", "draw"), map(range, lead), strict=False))
    arrays = {}
    for parameter in parameters:
        coords = {
            name: np.array(labels) if len(labels) else np.arange(0)
            for name, labels in (front | parameter.coords).items()
        }
        array = values[parameter.name].reshape(*lead, *parameter.shape).copy()
        arrays[parameter.name] = xr.DataArray(array, coords, list(coords))
    return xr.Dataset(arrays)


def from_dataset(
    parameters: Iterable[Parameter], group: xr.Dataset, lead: tuple[int, ...] = ()
) -> Values:
    """The reverse, as a flat stack if there is a `lead`. An idle parameter need not be there."""
    count = (math.prod(lead),) if lead else ()
    return {
        parameter.name: group[parameter.name].to_numpy().reshape(*count, *parameter.shape)
        if parameter.name in group or not parameter.idle
        else parameter.default(count)
        for parameter in parameters
        if parameter.name in group or not parameter.derived
    }
