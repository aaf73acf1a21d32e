"""What a series says at one value of the parameters, on the model's scale."""

from abc import ABC, abstractmethod
from collections.abc import Mapping
from typing import NamedTuple

import numpy as np

from bayes_msar.model.parts.declarations import Values, count_draws
from bayes_msar.numerics.compiled import Flags, Floats, Integers
from bayes_msar.numerics.markov.filtering import Smoothed
from bayes_msar.numerics.markov.paths import Trellis
from bayes_msar.series.history import History

# Budgets are Kalman steps a block: nodes times the block's length.
FULL_BUDGET = 8192
DRAWS_BUDGET = 512  # for a likelihood that is run at every posterior draw
BACKTEST_BUDGET = 72
QUICK_BUDGET = 64  # for EM's search


def budget_for(stack: Values) -> int:
    return FULL_BUDGET if count_draws(stack) == 1 else DRAWS_BUDGET


class Origins(NamedTuple):
    """Draws of all that the future depends on, (origins, paths) of them.

    With far terms the lags go on with running totals, newest first, over the missing values within
    the longest window: of each one's draw less its stand-in.
    """

    regime: Integers
    lags: Floats  # newest first
    row: Integers  # the row of the `Future` that follows each origin
    chances: Floats  # (origins, regimes): the law that its regimes are drawn from
    levels: Floats | None = None  # of each regime's moving variance at the next step; None is 1

    def part(self, rows: slice) -> "Origins":
        return Origins._make(None if field is None else field[rows] for field in self)


class Future(NamedTuple):
    """What is known of the steps to simulate, a row each."""

    season: Integers
    opens: Flags  # the regime may change here
    exog: Floats  # the equation's columns that are known ahead
    companions: Mapping[str, Floats]
    history: History | None  # of the recording, for far terms
    start: int  # the step of the recording at row 0
    least: tuple[float, float]  # as in `Transform`

    def take(self, rows: Integers, start: int) -> "Future":
        companions = {name: table[rows] for name, table in self.companions.items()}
        known = (self.season[rows], self.opens[rows], self.exog[rows], companions)
        return Future(*known, self.history, start, self.least)


class Inference(ABC):
    """Call `run`, then ask. Results average these answers over their draws."""

    draws = 1  # how many that is. An answer that is simulated shares its effort among them.

    @abstractmethod
    def run(self, values: Values) -> float:
        """The log-likelihood."""

    def correction(self) -> float:
        """What a slower, more exact method adds to that."""
        return 0.0

    def error(self) -> float:
        """Roughly how far their sum is from exact."""
        return 0.0

    @abstractmethod
    def passes(self) -> Smoothed: ...

    @abstractmethod
    def trellis(self) -> Trellis: ...

    @abstractmethod
    def missing_moments(self) -> tuple[Floats, Floats]:
        """The mean and variance of each missing value."""

    @abstractmethod
    def draw_missing(self, count: int, rng: np.random.Generator) -> Floats:
        """(count, missing values), each row a joint draw."""

    @abstractmethod
    def fitted(self) -> Floats:
        """Each step's mean given its lags, weighted by the smoothed probabilities."""

    @abstractmethod
    def one_step(self) -> Floats:
        """(observed, 3): log P(Y < y), log P(Y > y) and the log density, given the past.

        Among several series the past is the earlier steps, and a step's first observed cell holds
        its joint density.
        """

    @abstractmethod
    def one_step_moments(self) -> tuple[Floats, Floats]:
        """The mean and variance of every step given that past, whether it is observed or not."""

    def log_scores(self) -> Floats:
        """Each observed value's term of the log-likelihood."""
        return self.one_step()[:, 2]

    @abstractmethod
    def leave_one_out(self) -> Floats:
        """(observed, 2): the same tails, given all other values."""

    @abstractmethod
    def origins(self, steps: Integers, paths: int, rng: np.random.Generator) -> Origins:
        """Draws at each of these increasing steps, given the values up to it."""

    @abstractmethod
    def point_forecast(self, future: Future, weighted: bool) -> Floats:
        """The regimes' means, `weighted` by their probabilities or of the likeliest alone."""
