"""Summaries of simulated values in the user's units."""

import numpy as np

from bayes_msar.numerics.compiled import Flags, Floats, Integers
from bayes_msar.series.transforms import Transform


def tamed(transform: Transform, values: Floats, largest: Floats | float) -> Floats:
    """Draws along the last axis, taken to the user's units in a form that is safe to average.

    Under a log, one path through a regime with a huge sigma can outweigh all the others, and a
    posterior's exact mean is infinite. So each draw is capped at five robust sds above the
    median on the log scale, or at the `largest` observed value if that is higher. On a
    log-normal with an sd of 1 this lowers the mean by less than 0.001%.
    """
    if not transform.exponential:
        return transform.inverse(values)
    median, upper = np.quantile(values, [0.5, 0.9], axis=-1, keepdims=True)
    cap = np.maximum(median + 5 * (upper - median) / 1.2816, largest)
    return transform.inverse(np.minimum(values, cap))


def exceeds(values: Floats, threshold: float, below: bool = False) -> Flags:
    """A mean that equals the threshold does not pass it, however its units make it round."""
    if below:
        return values < threshold - 1e-12 * abs(threshold)
    return values > threshold + 1e-12 * abs(threshold)


def quantiles(values: Floats, levels: list[float], discrete: bool, axis: int = 0) -> Floats:
    return np.quantile(values, levels, axis=axis, method="inverted_cdf" if discrete else "linear")


def crps(ordered: Floats, actual: Floats) -> Floats:
    """The continuous ranked probability score of sorted draws, without the bias of a sample."""
    count = ordered.shape[-1]
    spread = ordered @ (2.0 * np.arange(1, count + 1) - count - 1) / (count * (count - 1))
    return np.abs(ordered - actual[..., None]).mean(axis=-1) - spread


def climatology_crps(values: Floats, season: Integers, actual: Floats, when: Integers) -> Floats:
    """The CRPS of taking each actual value as a draw from the earlier values of its season."""
    out = np.empty(len(actual))
    for step in np.unique(when):
        sample = np.sort(values[season == step] if (season == step).any() else values)
        count, totals, x = len(sample), np.r_[0.0, sample.cumsum()], actual[when == step]
        below = np.searchsorted(sample, x)
        distance = (x * (2 * below - count) + totals[-1] - 2 * totals[below]) / count
        out[when == step] = distance - sample @ (2 * np.arange(count) + 1 - count) / count**2
    return out
