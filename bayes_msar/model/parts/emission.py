"""The emission: the law of a block's values, given its regime and the past."""

from collections.abc import Mapping
from typing import Protocol, Self

import numpy as np

from bayes_msar.model.parts.declarations import Parameter, Values
from bayes_msar.model.parts.inference import Future, Inference, Origins
from bayes_msar.model.parts.problem import Problem
from bayes_msar.model.parts.target import Target
from bayes_msar.model.parts.transitions import AnyPrior, Transitions
from bayes_msar.numerics.compiled import Flags, Floats, Integers
from bayes_msar.series.data import Data
from bayes_msar.series.regressors import Regressors
from bayes_msar.series.scored import Scored


class Emission(Protocol):
    @property
    def parameters(self) -> tuple[Parameter, ...]: ...

    @property
    def regressors(self) -> Regressors: ...

    @property
    def discrete(self) -> bool: ...

    @property
    def covers_presample(self) -> bool:
        """Whether the presample's regimes matter, so that the regimes start there."""

    @property
    def link(self) -> str:
        """Where terms add to the mean: on its own scale ("identity"), its "log" or its "logit"."""

    @property
    def feeds_back(self) -> bool:
        """Whether lags carry a term's effect on to later steps."""

    @property
    def has_ordinates(self) -> bool:
        """Whether Chib and Jeliazkov's method covers it."""

    @property
    def usual_labels(self) -> str:
        """What `labels="auto"` comes to in a new posterior."""

    @property
    def constraints(self) -> tuple[str, ...]:
        """The orderings on something that differs between regimes, the default first."""

    def resized(self, regimes: int) -> Self: ...

    def equation(self) -> str: ...

    def check_data(self, data: Data) -> None:
        """Refuse values and companions that it cannot describe."""

    def ordering(self, by: str, stack: Values, series: Scored) -> Floats:
        """What a constraint puts in increasing order, by regime along the last axis."""

    def inference(
        self, series: Scored, transitions: Transitions, budget: int, causal: bool
    ) -> Inference:
        """A `causal` one never looks ahead, so that a forecast can start at any step."""

    def problem(self, series: Scored, transitions: Transitions) -> Problem: ...

    def is_stable(self, stack: Values, transitions: Transitions, block: int, steps: int) -> Flags:
        """Which draws may be simulated: their paths do not explode within `steps`."""

    def opening_lags(self, stack: Values, series: Scored, regime: Integers) -> Floats:
        """(paths, lags) to replicate a recording from, given each path's first regime."""

    def lead_in(self, values: Values) -> tuple[int, Floats]:
        """How many steps a simulation needs to forget its first lags, and what they are."""

    def simulate(
        self,
        stack: Values,
        origins: Origins,
        regimes: np.ndarray,
        future: Future,
        horizons: Integers,
        rng: np.random.Generator,
    ) -> Floats:
        """(origins, horizons, paths) along `regimes`, which is (origins, paths, steps).

        The paths take the draws in turn. Several series add a last axis.
        """

    def choose_prior(self, prior: object, data: Data) -> AnyPrior:
        """The user's prior, checked; or the default for these data."""

    def prior_from(self, facts: Mapping[str, object]) -> AnyPrior:
        """A saved prior."""

    def drawn_parameters(self, prior: AnyPrior) -> tuple[Parameter, ...]:
        """Its parameters as a posterior has them."""

    def target(self, series: Scored, transitions: Transitions, prior: AnyPrior) -> Target: ...
