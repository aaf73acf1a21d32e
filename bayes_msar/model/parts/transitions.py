"""The transitions: how regimes follow each other."""

from collections.abc import Collection, Mapping, Sequence
from typing import NamedTuple, Protocol, Self

import numpy as np

from bayes_msar.model.parts.declarations import Parameter, Values
from bayes_msar.model.parts.inference import Future, Origins
from bayes_msar.model.parts.regime import Regime
from bayes_msar.numerics.compiled import Flags, Floats, Integers


class Probabilities(NamedTuple):
    transition: Floats  # one matrix, or each block's own, row under row
    initial: Floats


class Expected(NamedTuple):
    """The outcome of an E step."""

    log_likelihood: float
    smoothed: Floats  # (blocks, regimes)
    moves: Floats
    detail: tuple[Floats, ...] = ()  # whatever else the emission's M step needs


class Chart(Protocol):
    """Free coordinates for the transitions' parameters, around one value of them."""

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

    @property
    def transition_exog_precision(self) -> float: ...

    @property
    def regimes(self) -> Sequence[Regime]: ...

    def widened(self, factor: float) -> Self: ...

    def _describe(self, parameters: Collection[str]) -> str: ...

    def _facts(self) -> Mapping[str, object]:
        """The prior as JSON."""


class TransitionSampler(Protocol):
    """Draws the transitions' parameters in place, given a path of regimes."""

    current: Probabilities  # kept up to date for the sweep to read
    tally: Floats  # proposals accepted and made

    def refresh(self) -> None:
        """Call this after writing to the parameters."""

    def draw(self, regimes: Integers, rng: np.random.Generator) -> None:
        """It is reversible, so that it can also serve as a proposal."""


class Transitions(Protocol):
    @property
    def regimes(self) -> int: ...

    @property
    def first(self) -> Flags:
        """Which blocks of the series start a recording."""

    @property
    def parameters(self) -> tuple[Parameter, ...]: ...

    @property
    def free_start(self) -> bool: ...

    @property
    def tied(self) -> bool:
        """Whether it starts from its stationary distribution."""

    @property
    def forward(self) -> bool: ...

    @property
    def nests(self) -> bool:
        """Whether it holds the model with one regime fewer as a special case."""

    @property
    def allowed(self) -> Flags: ...

    @property
    def symmetries(self) -> Integers | None:
        """A row for each order of the regimes that leaves it the same; None if all do."""

    @property
    def drivers(self) -> tuple[str, ...]: ...

    def standardised(self) -> Self:
        """As engines see it. The next two carry parameters back and there."""

    def to_user(self, values: Values) -> Values: ...

    def to_engine(self, values: Values) -> Values: ...

    def resized(self, regimes: int) -> Self: ...

    def select(self, blocks: Integers, first: Flags) -> Self:
        """The transitions on these blocks of the series alone."""

    def describe(self) -> str: ...

    def check(self, values: Values) -> None:
        """Refuse a user's parameters if they do not suit these transitions."""

    def complete(self, values: Values) -> Values:
        """The values with the parameters that follow from the transitions."""

    def start(self, values: Values) -> Floats:
        """The law of the first regime."""

    def matrices(self, values: Values, future: Future | None = None) -> Floats:
        """The matrix into each block of the series, or into each row of the `future`."""

    def probabilities(self, values: Values) -> Probabilities: ...

    def is_reducible(self, values: Values) -> bool: ...

    def runs_away(self, values: Values) -> bool:
        """Whether a search has stopped on its way to a maximum at infinity."""

    def arrange(self, weights: Floats, rng: np.random.Generator) -> Floats:
        """Regime probabilities like these that its moves allow."""

    def interior(self, values: Values) -> Values:
        """Values near these that a prior does not rule out."""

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

    def sampler(self, views: Values, prior: AnyPrior) -> TransitionSampler: ...
