"""What a chain samples from, where it is, and its workspace."""

from typing import NamedTuple

import numpy as np

from bayes_msar.model.emissions.autoregression.equation import Theta
from bayes_msar.model.emissions.autoregression.gaps import Equations, Gaps, empty_band
from bayes_msar.model.emissions.autoregression.products import (
    Products,
    empty_packed,
    empty_products,
)
from bayes_msar.model.emissions.autoregression.regression import (
    Layout,
    Penalty,
    System,
    empty_system,
)
from bayes_msar.model.parts.declarations import Values
from bayes_msar.model.transitions.gibbs import TransitionProposal, empty_proposal
from bayes_msar.numerics.compiled import Floats, Integers
from bayes_msar.series.design import Design


class Hyperparameters(NamedTuple):
    """The prior, on the standardised scale."""

    linear: Penalty
    precision_shape: float
    precision_rate: float
    pacf_mean: float
    pacf_precision: float
    dirichlet: Floats
    stationary_start: bool


class Schedule(NamedTuple):
    """Where the moves for missing values apply."""

    pieces: Integers  # rows: the missing values low:high, and the % of sweeps that move regimes
    rank: Integers  # each step's place among the missing values, or -1
    sparse: Integers  # seasons that are missing far more often than the rest
    affected: Integers  # the steps whose equations those seasons enter, season after season
    affected_bounds: Integers
    movable: Integers  # the blocks that may change regime with the profiles integrated out
    moves_levels: bool  # whether a level may move with its season's regimes integrated out


class Constants(NamedTuple):
    """What defines the posterior. Chains share it and never write to it."""

    design: Design
    gaps: Gaps
    schedule: Schedule
    layout: Layout
    prior: Hyperparameters
    period: int

    def with_precision(self, precision: Floats) -> "Constants":
        """Under another prior precision of the linear coefficients."""
        linear = self.prior.linear._replace(precision=precision)
        return self._replace(prior=self.prior._replace(linear=linear))


class State(NamedTuple):
    vector: Floats  # the next three are views into it, so that a state is copied in one go
    theta: Theta
    unbounded: Floats  # (regimes, order) partial autocorrelations on the prior's scale
    imputed: Floats
    regimes: Integers


class Student(NamedTuple):
    df: Floats
    shares_df: bool
    shares_sigma: bool
    groups: Integers  # of sigma
    prior: tuple[float, float]  # the mean and precision of log(df - 1)
    multipliers: Floats
    residuals: Floats  # each regime's own, side by side
    counts: Integers
    noise: Products


class Censoring(NamedTuple):
    runs: Gaps
    limits: Floats
    values: Floats
    band: Floats
    change: Floats


class Paths(NamedTuple):
    table: Floats
    predicted: Floats
    filtered: Floats
    proposed: Integers


class Workspace(NamedTuple):
    design: Design  # this chain's own copy, holding its imputed values
    equations: Equations
    paths: Paths
    bands: Floats  # for the current and the proposed regimes
    change: Floats
    chosen: Integers
    packed: Floats
    products: Products
    system: System
    proposal: TransitionProposal
    lags: Floats  # (6, order)
    conditional: Floats  # (2, order + 1, order + 1)
    seasons: Floats
    season_sums: Floats  # (regimes, 2, period)
    one_season: Floats  # (4, steps in a season)
    tally: Floats  # proposals accepted and made, a row for each of MOVES


MOVES = ("gap", "ar", "ar_walk", "transition")
GAP, AR, AR_WALK, TRANSITION = range(4)


def theta_in(views: Values) -> Theta:
    return Theta._make(views[name] for name in Theta._fields)


def make_workspace(target: Constants, state: State, student: bool, moving: bool) -> Workspace:
    design, (m, regressors) = target.design, target.layout.slot.shape
    steps, blocks, order = len(design.response), len(design.first), design.order
    if len(target.gaps.position) or design.censored.any():
        design = design._replace(columns=design.columns.copy(), response=design.response.copy())
    power = np.ones(steps)
    weight = np.ones(steps) if student or moving else power
    factors = np.ones((m, steps)) if moving else None
    taps, band = np.empty((m, order + 1)), empty_band(target.gaps, order)
    table, predicted, filtered = np.empty((3, blocks, m))
    return Workspace(
        design,
        Equations(
            np.empty((m, steps)), weight, power, taps, state.theta.precision, np.empty(m), factors
        ),
        Paths(table, predicted, filtered, np.zeros(blocks, dtype=np.int64)),
        np.array([band, band]),
        np.empty(max(len(band), 2 * len(target.schedule.affected))),
        np.empty(steps + 1, dtype=np.int64),
        empty_packed(design),
        empty_products(m, regressors, target.period),
        empty_system(target.layout, target.period),
        empty_proposal(m),
        np.empty((6, order)),
        np.empty((2, order + 1, order + 1)),
        np.empty(target.period),
        np.empty((m, 2, target.period)),
        np.empty((4, np.bincount(design.season, minlength=1).max())),
        np.zeros((len(MOVES), 2)),
    )
