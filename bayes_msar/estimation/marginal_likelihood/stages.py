"""The order in which the parameters are fixed."""

from typing import NamedTuple

import numpy as np

from bayes_msar.estimation.marginal_likelihood.reduced import (
    AR_STAGE,
    LINEAR_STAGE,
    NOTHING,
    TRANSITION_STAGE,
)
from bayes_msar.model.emissions.autoregression.equation import Theta
from bayes_msar.model.emissions.autoregression.gibbs.state import Constants
from bayes_msar.model.emissions.autoregression.regression import Layout
from bayes_msar.numerics.compiled import Flags


class Stage(NamedTuple):
    kind: int
    regime: int
    layout: Layout  # with this stage and all before it held


def _hold(layout: Layout, slots: Flags, profiles: Flags) -> Layout:
    free = np.unique(layout.slot[~slots & (layout.slot >= 0)])
    slot = np.where(np.isin(layout.slot, free), np.searchsorted(free, layout.slot), -1)
    profile = np.where(profiles, -1, layout.profile)
    return layout._replace(
        slot=slot, profile=profile, linear=int((free < layout.linear).sum()), size=len(free)
    )


def plan_stages(target: Constants) -> list[Stage]:
    """All precisions; each AR set; shared linear terms; each regime's own; the transitions."""
    whole = target.layout
    m, regressors = whole.slot.shape
    is_ar = np.arange(regressors) >= regressors - target.design.order
    shared = np.ptp(whole.slot, axis=0) == 0
    no_slots, no_profiles = np.zeros((m, regressors), dtype=bool), np.zeros(m, dtype=bool)
    rows = [(0, np.ones(m, dtype=bool), shared)] + [
        (i, np.arange(m) == i, ~shared) for i in range(m)
    ]
    stages = [Stage(NOTHING, 0, whole._replace(noise=np.full(m, -1)))]
    for kind in (AR_STAGE, LINEAR_STAGE):
        for place, (regime, members, columns) in enumerate(rows):
            slots = no_slots | np.outer(members, columns & (is_ar == (kind == AR_STAGE)))
            own_profile = kind == LINEAR_STAGE and (np.ptp(whole.profile) == 0) == (place == 0)
            profiles = members & (whole.profile >= 0) if own_profile else no_profiles
            if slots.any() or profiles.any():
                stages.append(Stage(kind, regime, _hold(stages[-1].layout, slots, profiles)))
    if m > 1:
        stages.append(Stage(TRANSITION_STAGE, 0, stages[-1].layout._replace(transition_free=False)))
    return stages


def log_linear_kernel(target: Constants, theta: Theta) -> float:
    """The prior's kernel at the linear coefficients, which the collapsed terms leave out."""
    layout, prior = target.layout, target.prior.linear
    first = np.unique(layout.slot, return_index=True)[1]
    squares = (prior.precision * (theta.coefficients - prior.mean) ** 2).ravel()[first].sum()
    seasonal = theta.seasonal[: layout.profile.max() + 1] ** 2 @ prior.seasonal_precision
    return -0.5 * float(squares + seasonal.sum())
