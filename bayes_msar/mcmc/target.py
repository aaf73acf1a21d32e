"""From a prepared series and a prior to the posterior that the sampler sees."""

import numpy as np

from bayes_msar.autoregression.design import Design
from bayes_msar.autoregression.gaps import Gaps, find_gaps
from bayes_msar.autoregression.regression import Penalty, make_layout
from bayes_msar.mcmc.state import Belief, Schedule, Target
from bayes_msar.model.prepare import Prepared
from bayes_msar.model.prior import Prior
from bayes_msar.model.scaling import Scaling, make_scaling
from bayes_msar.model.spec import MSAR

_OBSERVED_IN_A_PIECE = 8


def make_target(prepared: Prepared, prior: Prior) -> tuple[Target, Scaling]:
    model, covariates = prepared.model, len(prepared.data.covariates)
    assert isinstance(model, MSAR)
    m, order, period = model.regimes, model.order, model.period
    scaling = make_scaling(prepared, prior.center, prior.scale)
    design = scaling.design(prepared.design)
    gaps = find_gaps(design)
    seasonal = np.full(period, prior.seasonal_precision)
    seasonal[-1] *= prior.symmetric_seasonal
    intercept = prior.intercept_precision / (1 + scaling.uncentred)
    precision = np.r_[intercept, np.full(covariates, prior.exog_precision), np.zeros(order)]
    mean = np.r_[prior.intercept_mean, np.zeros(covariates + order)]
    belief = Belief(
        Penalty(mean, precision, seasonal, 1.0),
        prior.precision_shape,
        prior.precision_rate,
        prior.pacf_mean,
        prior.pacf_precision,
        np.where(np.eye(m), prior.stay or float(m), prior.move),
    )
    layout = make_layout(m, covariates, order, period, model.switching)
    return Target(design, gaps, _schedule(design, gaps, m, period), layout, belief, period), scaling


def _pieces(gaps: Gaps, regimes: int) -> np.ndarray:
    """Each gap moves with its regimes. One that threads through many observed values would
    never be accepted whole, so it moves in pieces and is then redrawn whole."""
    pieces = []
    seen_before = gaps.position - np.arange(len(gaps.position))
    for low, high in zip(gaps.bounds[:-1], gaps.bounds[1:], strict=True):
        if regimes == 1 or seen_before[high - 1] - seen_before[low] < _OBSERVED_IN_A_PIECE:
            pieces.append((low, high, regimes > 1))
            continue
        part = (seen_before[low:high] - seen_before[low]) // _OBSERVED_IN_A_PIECE
        cuts = np.r_[low, low + 1 + np.flatnonzero(np.diff(part)), high]
        pieces += [(a, b, True) for a, b in zip(cuts[:-1], cuts[1:], strict=True)]
        pieces.append((low, high, False))
    return np.array(pieces, dtype=np.int64).reshape(-1, 3)


def _schedule(design: Design, gaps: Gaps, regimes: int, period: int) -> Schedule:
    rank = np.full(len(design.response), -1)
    rank[gaps.position] = np.arange(len(gaps.position))
    missing = np.bincount(design.season[gaps.position], minlength=period)
    share = missing / np.maximum(np.bincount(design.season, minlength=period), 1)
    sparse = np.flatnonzero(share > share.min() + 0.25)
    affected = []
    for season in sparse:
        own = np.flatnonzero(design.season[gaps.position] == season)
        steps = gaps.position[own, None] + np.arange(design.order + 1)
        following = np.flatnonzero((design.season - season) % period <= design.order)
        affected.append(np.union1d(steps[steps < gaps.stop[own, None]], following))
    bounds = np.cumsum([0, *map(len, affected)])
    steps = np.concatenate([np.zeros(0, dtype=np.int64), *affected])
    return Schedule(_pieces(gaps, regimes), rank, sparse, steps, bounds)
