"""Robust measures of a series' level and noise."""

import numpy as np

from bayes_msar.numerics.compiled import Floats


def location_and_spread(values: Floats) -> tuple[float, float]:
    """The mean and sd, after pulling in values more than ten quantile ranges out."""
    low, high = np.quantile(values, [0.05, 0.95])
    if high > low:
        values = np.clip(values, low - 10 * (high - low), high + 10 * (high - low))
    return float(values.mean()), float(values.std()) or 1.0


def noise_scale(changes: Floats) -> float:
    """The typical size of a one-step change, as an sd that ties and outliers do not sway."""
    sizes = np.abs(changes[changes != 0])
    return float(np.median(sizes)) / 0.6745 if len(sizes) else 1.0
