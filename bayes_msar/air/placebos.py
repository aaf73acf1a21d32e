"""Placebos: windows of known values that are hidden and imputed, to check the model's claims."""

from collections.abc import Callable

import numpy as np
from scipy import special

from bayes_msar.numerics.compiled import Flags, Floats
from bayes_msar.numerics.runs import runs

Impute = Callable[[Flags, int], Floats]  # these steps hidden, and so many draws: (steps, draws)
FEWEST_PLACEBOS, _MOST_PLACEBOS, _DRAWS = 4, 60, 80
_PASSES = 3  # each hides every third placebo, so that two windows of data lie between any two
SURPRISE = 0.1  # the chance under which the placebos' misses count as too large
_GAP_SHARES = (1 / 200, 1 / 24)  # of a series: the least gap that matters, and the longest placebo


def placebo_scores(values: Floats, window: Flags, usable: Flags, impute: Impute) -> Floats:
    """For windows as long as the real one: their observed means, in sds from the expected."""
    first, length = int(window.argmax()), int(window.sum())
    starts = np.arange(first % length, len(values) - length + 1, length)
    seen = usable & ~np.isnan(values)
    least = 0.5 * (seen[window].sum() or length)
    starts = np.array(
        [k for k in starts if k != first and seen[k : k + length].sum() >= least], int
    )
    starts = starts[np.argsort(np.abs(starts - first), kind="stable")[:_MOST_PLACEBOS]]
    scores = []
    for turn in np.unique(starts // length % _PASSES):
        spans = starts[starts // length % _PASSES == turn, None] + np.arange(length)
        hidden = window.copy()
        hidden[spans] = True
        drawn = impute(hidden & usable, _DRAWS)
        for steps in (span[seen[span]] for span in spans):
            low, middle, high = np.quantile(drawn[steps].mean(axis=0), [0.1, 0.5, 0.9])
            miss = values[steps].mean() - middle
            side = high - middle if miss > 0 else middle - low
            scores.append(miss / max(side / special.ndtri(0.9), 1e-12))
    return np.array(scores)


def calibrate_gaps(
    values: Floats, filled: Floats, usable: Flags, impute: Impute, rng: np.random.Generator
) -> tuple[Floats, str]:
    """The draws of the gaps, moved and spread as placebo gaps call for; and what was done.

    A model that suits single steps may still misjudge the mean of a week."""
    gaps, (least, most) = runs(usable & np.isnan(values)), np.multiply(_GAP_SHARES, len(values))
    sizes = gaps[:, 1] - gaps[:, 0]
    if sizes.max(initial=0) < least:
        return filled, ""
    length = max(min(sizes.max(), int(most)), 1)
    window = (np.arange(len(values)) - gaps[sizes.argmax(), 0]) // length == 0
    if (count := len(scores := placebo_scores(values, window, usable, impute))) < FEWEST_PLACEBOS:
        return filled, ""
    bias, spread = scores.mean(), scores.std(ddof=1)
    error = spread / np.sqrt(count)
    off = abs(bias) > error * special.stdtrit(count - 1, 1 - SURPRISE / 4)
    narrow = special.chdtrc(count - 1, (count - 1) * spread**2) < SURPRISE / 2
    if not (off or narrow):
        return filled, ""
    # All gaps share the bias, so its own error does not average out over them.
    biases = bias + error * rng.standard_t(count - 1, filled.shape[1])
    moved, widening = filled.copy(), max(spread, 1.0)
    for (first, stop), size in zip(gaps, sizes, strict=True):
        means = filled[first:stop].mean(axis=0)
        low, middle, high = np.quantile(means, [0.1, 0.5, 0.9])
        shift = biases * (high - low) / (2 * special.ndtri(0.9)) + (widening - 1) * (means - middle)
        moved[first:stop] += shift * min(size / length, 1)
    return np.maximum(moved, np.nanmin(filled)), (
        f"Imputed values are corrected by {count} placebo gaps, whose true means lay {bias:+.1f} "
        f"sds from the model's and varied {spread:.1f} times as much as it claims."
    )
