"""The restoration paper's two point forecasts."""

from typing import Any

import numpy as np
import pandas as pd

from bayes_msar.autoregression.lattice import DRAWS_BUDGET
from bayes_msar.compiled import Floats
from bayes_msar.errors import one_of
from bayes_msar.model.families import FAMILIES
from bayes_msar.model.parameters import spaced, take
from bayes_msar.model.prepare import Prepared
from bayes_msar.model.spec import HMM
from bayes_msar.results.horizon import Horizon, make_horizon
from bayes_msar.results.inference import Inference, make_inference


def _iterate(horizon: Horizon, inference: Inference, point: Any, weighted: bool) -> Floats:
    """Feed each one-step forecast back into the lags and the filter."""
    past, _, future, trials = horizon
    model, design = past.model, past.design
    inference.run(point)
    shares = inference.passes().filtered[-1]
    if isinstance(model, HMM):
        family = FAMILIES[model.family]
        means = family.law(np.maximum(trials, 1)[:, None], *point.emission.T).mean()
        means = np.broadcast_to(means, (len(trials), model.regimes))
    else:
        values = design.response.copy()
        values[~design.observed] = inference.missing_moments()[0]
        opening = design.columns[len(design.columns) - model.order :, 0]
        lags = np.concatenate([values[::-1], opening])[: model.order]
    out = np.empty(len(trials))
    for t in range(len(out)):
        shares = shares @ point.transition if future.opens[t] else shares
        if isinstance(model, HMM):  # a mean need not be a possible value, so it is not fed back
            out[t] = shares @ means[t] if weighted else means[t, shares.argmax()]
            continue
        own = (
            point.coefficients @ np.r_[1.0, future.exog[t], lags]
            + point.seasonal[:, future.season[t]]
        )
        out[t] = shares @ own if weighted else own[shares.argmax()]
        lags = np.r_[out[t], lags][: model.order]
        surprise = np.where(shares > 0, 0.5 * point.precision * (out[t] - own) ** 2, np.inf)
        shares = shares * np.sqrt(point.precision) * np.exp(surprise.min() - surprise)
        shares /= shares.sum()
    return out


def point_forecast(
    prepared: Prepared,
    points: Any,
    steps: int,
    method: str,
    origin: Any,
    recording: int,
    exog: Any,
    trials: Any,
) -> pd.Series:
    weighted = one_of("method", method, ("weighted", "chain")) == "weighted"
    horizon = make_horizon(prepared, steps, origin, recording, exog, trials)
    inference = make_inference(horizon.past, DRAWS_BUDGET)
    chosen = spaced(len(points.initial), 200)
    mean = np.mean(
        [_iterate(horizon, inference, take(points, k), weighted) for k in chosen], axis=0
    )
    return pd.Series(prepared.transform.inverse(mean), horizon.index, name=method)
