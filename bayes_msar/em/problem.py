"""What the search needs to know of a model and its data."""

from abc import ABC, abstractmethod
from typing import Any, NamedTuple

from bayes_msar.compiled import Flags, Floats

FLOOR = 1e-3  # the least noise, as a share of the typical one-step change


class Expected(NamedTuple):
    """The outcome of an E step."""

    log_likelihood: float
    smoothed: Floats  # (blocks, regimes)
    moves: Floats
    detail: Any  # whatever else the problem's M step needs


class Problem(ABC):
    """A likelihood. The Markov chain is handled for it; it supplies the emission side."""

    regimes: int
    first: Flags  # the block starts a recording
    seen: Floats  # observed values in each block
    floor: float
    free_initial = False
    own_parameters = 1  # how many values a regime needs before it has a residual
    approximate = False  # whether gaps merge regime paths

    @abstractmethod
    def with_regimes(self, regimes: int) -> "Problem": ...

    @abstractmethod
    def expect(self, point: Any) -> Expected: ...

    @abstractmethod
    def maximise(self, point: Any, expected: Expected) -> Any:
        """The M step for everything but the chain."""

    @abstractmethod
    def from_weights(self, weights: Floats, transition: Floats, initial: Floats) -> Any:
        """The point that fits these regime probabilities."""

    @abstractmethod
    def features(self) -> Floats:
        """(blocks, 3): each block's level, mean residual and spread, to start regimes from."""

    @abstractmethod
    def widths(self, point: Any) -> Floats:
        """Each regime's noise, on the scale of `floor`."""

    @abstractmethod
    def pack(self, point: Any) -> Floats:
        """The emission parameters as a vector without constraints."""

    @abstractmethod
    def unpack(self, vector: Floats, transition: Floats, initial: Floats) -> Any: ...

    @abstractmethod
    def gradient(self, vector: Floats, point: Any, expected: Expected) -> Floats: ...

    @abstractmethod
    def information(self, vector: Floats, point: Any, expected: Expected) -> Floats:
        """Roughly minus the Hessian, were the regimes known. It only sets step sizes."""

    def explosive(self, point: Any) -> bool:
        return False

    def refined(self, point: Any) -> "Problem":
        """The same likelihood, as exact as it needs to be around this point."""
        return self

    def confined(self) -> "Problem":
        """The same likelihood, in coordinates that cannot leave the stationary region."""
        return self
