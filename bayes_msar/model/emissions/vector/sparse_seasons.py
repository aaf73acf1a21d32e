"""The move for a season in which one series is nearly always missing.

As for a single series, its effect and its imputed values rise together, and the next seasons'
effects fall by what the lags then carry. The step along that line is drawn exactly.
"""

from typing import NamedTuple

import numpy as np

from bayes_msar.model.emissions.autoregression.gaps import Gaps
from bayes_msar.model.emissions.autoregression.regression import Penalty
from bayes_msar.model.emissions.vector.latent import Latent
from bayes_msar.model.emissions.vector.terms import VectorTerms
from bayes_msar.numerics.compiled import Floats, Integers
from bayes_msar.series.design import Design, recording_stop


class Sparse(NamedTuple):
    season: int
    series: int
    gaps: Integers  # which of the missing values lie there
    cells: Integers  # (steps, series): the steps whose equations the move changes
    reach: tuple[Integers, Integers, Integers]  # gap, lag and row of `cells` of each value's effect


def sparse_seasons(design: Design, gaps: Gaps, terms: VectorTerms) -> list[Sparse]:
    width, period, season, found = terms.width, terms.period, design.season[:: terms.width], []
    step, series = np.divmod(gaps.position, width)
    missing = np.bincount(season[step] * width + series, minlength=period * width).reshape(
        period, width
    )
    share = missing / np.maximum(np.bincount(season, minlength=period), 1)[:, None]
    for h, k in np.argwhere(share > share.min(axis=0) + 0.25):
        in_season = np.flatnonzero((season[step] == h) & (series == k))
        stops = recording_stop(design, gaps.position[in_season]) // width
        gap, lag = np.nonzero(step[in_season, None] + np.arange(terms.order + 1) < stops[:, None])
        steps = np.union1d(
            step[in_season][gap] + lag, np.flatnonzero((season - h) % period <= terms.order)
        )
        cells = steps[:, None] * width + np.arange(width)
        found.append(
            Sparse(
                h,
                k,
                in_season,
                cells,
                (gap, lag, np.searchsorted(steps, step[in_season][gap] + lag)),
            )
        )
    return found


def shift_season(
    sparse: Sparse,
    terms: VectorTerms,
    latent: Latent,
    values: tuple[Floats, Floats, Floats],
    prior: Penalty,
    rng: np.random.Generator,
) -> None:
    """Move one regime in place, or all if they share an intercept or a profile."""
    (coefficients, seasonal, root), (gap, lag, row) = values, sparse.reach
    leader, (m, period, width) = int(rng.integers(len(root))), seasonal.shape
    shares = [name not in terms.switching for name in ("intercept", "seasonal")]
    moved = (np.arange(m) == leader) | any(shares)
    # (regimes, lags, series): what one unit of the missing value does to the residuals.
    carried = -coefficients[:, terms.known.stop + sparse.series :: width]
    taps = np.concatenate([np.tile(np.eye(width)[sparse.series], (m, 1, 1)), carried], axis=1)
    profile = np.zeros((period, width))
    np.add.at(profile, (sparse.season + np.arange(terms.order + 1)) % period, taps[leader])
    lift = profile.mean(axis=0)

    first, block = sparse.cells[:, 0], latent.gaps.block
    regime = latent.regimes[block[first]]
    raised = moved[latent.regimes[block[latent.gaps.position[sparse.gaps]]]]
    change = -profile[latent.design.season[first]] * moved[regime, None]
    np.add.at(change, row, taps[regime[row], lag] * raised[gap, None])
    white = (root[regime] @ change[..., None])[..., 0]
    residuals = (
        latent.equations.residuals[regime[:, None], sparse.cells] * root.diagonal(0, 1, 2)[regime]
    )
    weighted = white * latent.equations.weight[first, None]
    slope, curvature = -np.vdot(weighted, residuals), np.vdot(weighted, white)
    for shared, present, direction, precision in (
        (shares[0], coefficients[:, 0], lift, prior.precision[0]),
        (shares[1], seasonal, profile - lift, prior.seasonal_precision[0]),
    ):
        members = present[:1] if shared else present[moved]
        slope -= precision * (members * direction).sum()
        curvature += precision * len(members) * (direction**2).sum()
    step = slope / curvature + rng.standard_normal() / np.sqrt(curvature)
    latent.imputed[sparse.gaps[raised]] += step
    coefficients[moved, 0] += step * lift
    seasonal[moved] += step * (profile - lift)
