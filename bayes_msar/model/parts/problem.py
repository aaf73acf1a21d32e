"""What the search for a maximum needs to know of a model and its data."""

from abc import ABC, abstractmethod

from bayes_msar.model.parts.declarations import Values
from bayes_msar.model.parts.transitions import Expected, Transitions
from bayes_msar.numerics.compiled import Floats

FLOOR = 1e-3  # the least noise, as a share of the typical one-step change


class Scaling:
    """Carries parameters between the user's units and an engine's. This one changes nothing."""

    center: float | Floats = 0.0  # one for each of several series
    scale: float | Floats = 1.0

    def to_user(self, values: Values) -> Values:
        return values

    def to_engine(self, values: Values) -> Values:
        return values


class WithTransitions(Scaling):
    """An emission's scaling, and that of the transitions."""

    def __init__(self, emission: Scaling, transitions: Transitions) -> None:
        self.emission, self.transitions = emission, transitions
        self.center, self.scale = emission.center, emission.scale

    def to_user(self, values: Values) -> Values:
        return self.transitions.to_user(self.emission.to_user(values))

    def to_engine(self, values: Values) -> Values:
        return self.transitions.to_engine(self.emission.to_engine(values))


class Problem(ABC):
    """A likelihood. The transitions look after their parameters; this supplies the emission's."""

    transitions: Transitions
    scaling = Scaling()
    seen: Floats  # observed values in each block
    floor: float
    noise_switches = True
    calm_spells: tuple[int, ...] = ()  # steps: longer spells of calm for regimes to start from
    regime_parameters = 1  # how many values a regime needs before it has a residual

    @abstractmethod
    def with_regimes(self, regimes: int) -> "Problem": ...

    @abstractmethod
    def expect(self, values: Values) -> Expected: ...

    @abstractmethod
    def maximise(self, values: Values, expected: Expected) -> Values: ...

    @abstractmethod
    def from_weights(self, weights: Floats) -> Values:
        """The parameters that fit these regime probabilities."""

    @abstractmethod
    def features(self) -> Floats:
        """(blocks, 3): each block's level, mean residual and spread, to start regimes from."""

    @abstractmethod
    def widths(self, values: Values) -> Floats:
        """Each regime's noise, on the scale of `floor`."""

    @abstractmethod
    def pack(self, values: Values) -> Floats:
        """The parameters as a vector without constraints."""

    @abstractmethod
    def unpack(self, vector: Floats) -> Values: ...

    @abstractmethod
    def gradient(self, vector: Floats, values: Values, expected: Expected) -> Floats: ...

    @abstractmethod
    def information(self, vector: Floats, values: Values, expected: Expected) -> Floats:
        """Roughly minus the Hessian, were the regimes known. It only sets step sizes."""

    def for_gradient(self, values: Values, expected: Expected) -> Expected:
        """The E step with weights that give the exact gradient, where probabilities do not."""
        return expected

    def explosive(self, values: Values) -> bool:
        return False

    def refined(self, values: Values) -> "Problem":
        """The same likelihood, as exact as it needs to be around these values."""
        return self

    def confined(self) -> "Problem":
        """The same likelihood, in coordinates that cannot leave the stationary region."""
        return self
