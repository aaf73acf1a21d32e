"""The chain: how regimes follow each other."""

from collections.abc import Collection, Mapping
from typing import NamedTuple, Protocol, Self

import numpy as np

from bayes_msar.compiled import Flags, Floats, Integers
from bayes_msar.parts.blocks import Block, Values
from bayes_msar.parts.inference import Future, Origins


class Probabilities(NamedTuple):
    transition: Floats
    initial: Floats


class Expected(NamedTuple):
    """The outcome of an E step."""

    log_likelihood: float
    smoothed: Floats  # (blocks, regimes)
    moves: Floats
    detail: tuple[Floats, ...] = ()  # whatever else the emission's M step needs


class Chart(Protocol):
    """Free coordinates for a chain's parameters, around one value of them."""

    origin: Floats
    basis: Floats  # columns: about one standard error each

    def unpack(self, vector: Floats) -> Values: ...

    def penalised(self, vector: Floats, values: Values, expected: Expected) -> tuple[float, Floats]:
        """Any penalty on the coordinates, and the gradient of the log-likelihood less it."""


class AnyPrior(Protocol):
    """What the prior of any emission offers."""

    @property
    def stay(self) -> float | None: ...

    @property
    def move(self) -> float: ...

    def widened(self, factor: float) -> Self: ...

    def _describe(self, blocks: Collection[str]) -> str: ...

    def _facts(self) -> Mapping[str, object]:
        """The prior as JSON."""


class RegimeChain(Protocol):
    @property
    def regimes(self) -> int: ...

    @property
    def first(self) -> Flags:
        """Which blocks of the series start a recording."""

    @property
    def blocks(self) -> tuple[Block, ...]: ...

    @property
    def free_start(self) -> bool: ...

    def resized(self, regimes: int) -> Self: ...

    def select(self, blocks: Integers, first: Flags) -> Self:
        """The chain on these blocks of the series alone."""

    def describe(self) -> str: ...

    def check(self, values: Values) -> None:
        """Refuse a user's parameters if they do not suit this chain."""

    def complete(self, values: Values) -> Values:
        """The values with this chain's derived blocks."""

    def probabilities(self, values: Values) -> Probabilities: ...

    def is_reducible(self, values: Values) -> bool: ...

    def from_weights(self, weights: Floats) -> Values:
        """A start that suits these regime probabilities."""

    def with_twin(self, values: Values, source: Integers) -> Values:
        """The same law with one more regime, a copy of `source[-1]` that halves its chances."""

    def simulate(
        self, stack: Values, origins: Origins, future: Future, steps: int, rng: np.random.Generator
    ) -> np.ndarray:
        """(origins, paths, steps) from each origin's regime. The paths take the draws in turn."""

    def maximise(self, values: Values, expected: Expected) -> Values: ...

    def chart(self, values: Values, expected: Expected) -> Chart: ...

    def dirichlet(self, prior: AnyPrior) -> Floats:
        """The prior's weights on each move."""

    def log_prior(self, stack: Values, prior: AnyPrior) -> Floats: ...
