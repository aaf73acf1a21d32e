"""Each block's log density under t noise or a moving variance."""

import numpy as np

from bayes_msar.model.emissions.autoregression.filter.sites import t_peak
from bayes_msar.numerics.compiled import Floats, Integers, entry
from bayes_msar.numerics.compiled.linalg import HALF_LOG_TWO_PI, logarithm
from bayes_msar.numerics.compiled.simd import WIDTH, load, spread, store


@entry
def _add_steps(
    edges: Integers,
    residuals: Floats,
    weight: Floats,
    precision: Floats,
    df: Floats,
    peak: Floats,
    terms: Floats,
    out: Floats,
) -> None:
    steps = len(weight)
    for i in range(len(residuals)):
        here, tail = spread(precision[i, 0]), 1.0 / df[i]
        scale = logarithm(here)
        for t in range(0, steps, WIDTH):
            if precision.shape[1] > 1:
                here = load(precision[i], t, steps)
                scale = logarithm(here)
            residual = load(residuals[i], t, steps)
            penalty = residual * residual * here
            if tail:
                penalty = spread(df[i] + 1.0) * logarithm(spread(1.0) + penalty * spread(tail))
            density = spread(peak[i]) + spread(0.5) * (scale - penalty)
            store(terms, t, steps, load(weight, t, steps) * density)
        if len(out) == steps:
            for t in range(np.uint64(steps)):
                out[t, i] = terms[t]
        else:
            for b in range(len(out)):
                out[b, i] = 0.0
                for t in range(edges[b], edges[b + 1]):
                    out[b, i] += terms[t]


def block_densities(
    edges: Integers, residuals: Floats, weight: Floats, precision: Floats, df: Floats | None
) -> Floats:
    """(blocks, regimes), with each step weighted. `precision` has a column a step, or one."""
    out, ones = np.empty((len(edges) - 1, len(residuals))), np.ones(len(residuals))
    noise = (
        (np.inf * ones, -HALF_LOG_TWO_PI * ones) if df is None else (df * ones, t_peak(df, ones))
    )
    residuals, precision = map(np.ascontiguousarray, (residuals, precision))
    _add_steps(edges, residuals, weight, precision, *noise, np.empty(len(weight)), out)
    return out
