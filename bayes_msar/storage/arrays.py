"""Parameter blocks as labelled arrays."""

import math
from collections.abc import Iterable

import numpy as np
import xarray as xr

from bayes_msar.parts.blocks import Block, Values


def to_dataset(blocks: Iterable[Block], values: Values, lead: tuple[int, ...] = ()) -> xr.Dataset:
    """With `lead`, the values are a stack of that many chains and draws."""
    front = dict(zip(("chain", "draw"), map(range, lead), strict=False))
    arrays = {}
    for block in blocks:
        coords = {
            name: np.array(labels) if len(labels) else np.arange(0)
            for name, labels in (front | block.coords).items()
        }
        own = values[block.name].reshape(*lead, *block.shape).copy()
        arrays[block.name] = xr.DataArray(own, coords, list(coords))
    return xr.Dataset(arrays)


def from_dataset(blocks: Iterable[Block], group: xr.Dataset, lead: tuple[int, ...] = ()) -> Values:
    """The reverse, as a flat stack if there is a `lead`. An idle block need not be there."""
    count = (math.prod(lead),) if lead else ()
    return {
        block.name: group[block.name].to_numpy().reshape(*count, *block.shape)
        if block.name in group or not block.idle
        else block.default(count)
        for block in blocks
        if block.name in group or not block.derived
    }
