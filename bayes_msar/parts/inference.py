"""What a series says at one value of the parameters, on the model's scale."""

from collections.abc import Mapping
from typing import NamedTuple, Protocol

import numpy as np

from bayes_msar.compiled import Flags, Floats, Integers
from bayes_msar.markov.filtering import Smoothed
from bayes_msar.markov.paths import Trellis
from bayes_msar.parts.blocks import Values, count_draws

# Budgets are Kalman steps a block: nodes times the block's length.
FULL_BUDGET = 8192
DRAWS_BUDGET = 512  # for a likelihood that is run at every posterior draw
BACKTEST_BUDGET = 72
QUICK_BUDGET = 64  # for EM's search


def budget_for(stack: Values) -> int:
    return FULL_BUDGET if count_draws(stack) == 1 else DRAWS_BUDGET


class Origins(NamedTuple):
    """Draws of all that the future depends on, (origins, paths) of them."""

    regime: Integers
    lags: Floats  # newest first


class Future(NamedTuple):
    """What is known of the steps after the first origin."""

    season: Integers
    opens: Flags  # the regime may change here
    companions: Mapping[str, Floats]

    def part(self, rows: slice | Integers) -> "Future":
        companions = {name: table[rows] for name, table in self.companions.items()}
        return Future(self.season[rows], self.opens[rows], companions)


class Inference(Protocol):
    """Call `run`, then ask. Results average these answers over their draws."""

    def run(self, values: Values) -> float:
        """The log-likelihood."""

    def error(self) -> float:
        """Roughly how far that is from exact."""

    def passes(self) -> Smoothed: ...

    def trellis(self) -> Trellis: ...

    def missing_moments(self) -> tuple[Floats, Floats]:
        """The mean and variance of each missing value."""

    def draw_missing(self, rng: np.random.Generator) -> Floats: ...

    def fitted(self) -> Floats:
        """Each step's mean given its lags, weighted by the smoothed probabilities."""

    def one_step(self) -> Floats:
        """(observed, 3): log P(Y < y), log P(Y > y) and the log density, given the past."""

    def leave_one_out(self) -> Floats:
        """(observed, 2): the same tails, given all other values."""

    def origins(self, start: int, count: int, paths: int, rng: np.random.Generator) -> Origins: ...

    def point_forecast(self, future: Future, weighted: bool) -> Floats:
        """The regimes' means, `weighted` by their probabilities or of the likeliest alone."""
