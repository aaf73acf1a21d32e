"""A user's own family, and all else that a model needs of it, worked out numerically."""

import math
from abc import ABC, abstractmethod
from collections.abc import Mapping
from functools import cache
from itertools import product
from types import MappingProxyType
from typing import ClassVar

import numpy as np
import scipy
from scipy import special
from scipy.optimize import minimize

from bayes_msar.errors import InputError
from bayes_msar.model.emissions.families import laws
from bayes_msar.model.parts.declarations import POSITIVE, PROBABILITY, REAL, Support
from bayes_msar.numerics.compiled import Flags, Floats
from bayes_msar.series.scales import location_and_spread

_TAKEN = "transition initial stationary duration transition_exog typical_transition exog trend"
_TAKEN += " cycles holidays ar ar_cycles sigma covariance emission regime chain draw"
_MOST_PARAMETERS = 6
_DRAWS, _NUMBERS = (200, 4000), 2_000_000  # behind a mean or a tail; and for all of them at once


class Family(ABC):
    """A family of your own for an `HMM`. Subclass this, and pass the class or an instance.

    Attributes:
        ranges: Each parameter's name with the ends of its range, which may be infinite. Covariates
            and calendar terms add to the first: to its log if it has one end, its logit if two.
        support: The least and the most that a value may be.
        discrete: Whether the values are whole numbers.
    """

    ranges: ClassVar[Mapping[str, tuple[float, float]]]
    support: ClassVar[tuple[float, float]] = (-math.inf, math.inf)
    discrete: ClassVar[bool] = False

    @abstractmethod
    def log_density(self, y: Floats, *parameters: Floats) -> Floats:
        """Of each value. The parameters come in the order of `ranges`; all arrays broadcast."""

    @abstractmethod
    def sample(self, rng: np.random.Generator, *parameters: Floats) -> Floats:
        """One value for each entry of the parameters, which have one shape."""

    def __repr__(self) -> str:
        return f"{type(self).__name__}()"

    def __eq__(self, other: object) -> bool:
        return type(other) is type(self) and str(vars(other)) == str(vars(self))

    def __hash__(self) -> int:
        return hash(type(self))


GivenFamily = str | Family | type[Family]


@cache
def _between(low: float, high: float) -> Support:
    usual = {(-math.inf, math.inf): REAL, (0, math.inf): POSITIVE, (0, 1): PROBABILITY}
    if (low, high) in usual:
        return usual[low, high]
    if math.isfinite(width := high - low):
        return Support(
            f"between {low:g} and {high:g}",
            lambda v: (v > low) & (v < high),
            to_free=lambda v: special.logit((v - low) / width),
            from_free=lambda u: low + width * special.expit(u),
            log_slope=lambda v: np.log((v - low) * (high - v) / width),
        )
    end, side = (low, 1) if math.isfinite(low) else (high, -1)
    return Support(
        f"{'above' if side > 0 else 'below'} {end:g}",
        lambda v: side * (v - end) > 0,
        to_free=lambda v: side * np.log(side * (v - end)),
        from_free=lambda u: end + side * POSITIVE.from_free(side * u),
        log_slope=lambda v: np.log(side * (v - end)),
    )


def check_family(given: Family | type[Family]) -> Family:
    try:
        family = given() if isinstance(given, type) else given
        ends = {name: (float(low), float(high)) for name, (low, high) in family.ranges.items()}
    except (AttributeError, TypeError, ValueError) as error:
        raise InputError(
            "A family of your own needs log_density, sample, and ranges such as "
            f'{{"scale": (0, math.inf)}}: {error}.'
        ) from None
    if not 0 < len(ends) <= _MOST_PARAMETERS:
        raise InputError(f"A family has 1 to {_MOST_PARAMETERS} parameters, not {len(ends)}.")
    for name, (low, high) in ends.items():
        if not str(name).isidentifier() or name in _TAKEN.split():
            raise InputError(f"A family's parameter cannot be named {name!r}. Use another word.")
        if not low < high:
            raise InputError(f"The range of {name} must rise, but runs from {low:g} to {high:g}.")
    return family


def describe_family(family: Family) -> dict[str, object]:
    """All that a file holds of it."""
    ranges = [[name, *(str(float(end)) for end in ends)] for name, ends in family.ranges.items()]
    return {"name": type(family).__name__, "ranges": ranges, "discrete": bool(family.discrete)}


class _Simulated:
    """As much of a frozen SciPy distribution as we use, from draws with a fixed seed."""

    def __init__(self, family: "OwnFamily", parameters: tuple[Floats, ...]) -> None:
        arrays = np.broadcast_arrays(*parameters)
        distinct, row = np.unique(
            np.stack(arrays).reshape(len(arrays), -1), axis=1, return_inverse=True
        )
        self._count = int(np.clip(_NUMBERS // max(distinct.shape[1], 1), *_DRAWS))
        wide = distinct[..., None].repeat(self._count, axis=-1)
        self._draws = family.draw(np.random.default_rng(0), np.zeros(1), *wide)
        self._row = row.reshape(arrays[0].shape)

    def mean(self) -> Floats:
        return self._draws.mean(axis=1)[self._row]

    def std(self) -> Floats:
        return self._draws.std(axis=1)[self._row]

    def _share(self, y: Floats) -> Floats:
        if len(self._draws) == 1:
            below = np.searchsorted(np.sort(self._draws[0]), y, side="right")
        else:
            below = (self._draws[self._row] <= y[..., None]).sum(axis=-1)
        return (below + 0.5) / (self._count + 1)

    def logcdf(self, y: Floats) -> Floats:
        return np.log(self._share(y))

    def logsf(self, y: Floats) -> Floats:
        return np.log1p(-self._share(y))


class OwnFamily(laws.Family):
    exact = has_tails = False

    def __init__(self, given: Family) -> None:
        self.given, self.discrete = given, bool(given.discrete)
        ends = {name: (float(low), float(high)) for name, (low, high) in given.ranges.items()}
        self.parameters = MappingProxyType({name: _between(*pair) for name, pair in ends.items()})
        self.link = ("identity", "log", "logit")[np.isfinite(next(iter(ends.values()))).sum()]
        self.support = "whole numbers " * self.discrete + "from {:g} to {:g}".format(*given.support)

    def __reduce__(self) -> tuple[object, ...]:
        return OwnFamily, (self.given,)

    def allows(self, y: Floats, n: Floats) -> Flags:
        low, high = self.given.support
        return (y >= low) & (y <= high) & ((y == np.round(y)) | (not self.discrete))

    def shifted(self, effect: Floats, *parameters: Floats) -> tuple[Floats, ...]:
        kind = next(iter(self.parameters.values()))
        return kind.from_free(kind.to_free(parameters[0]) + effect), *parameters[1:]

    def _checked(self, method: str, answer: Floats, *given: Floats) -> Floats:
        if np.shape(answer) != (shape := np.broadcast(*given).shape):
            raise InputError(
                f"{type(self.given).__name__}.{method} must give an array of the shape {shape}, "
                f"as its arguments broadcast, not {np.shape(answer)}."
            )
        return np.asarray(answer, dtype=float)

    def log_density(self, y: Floats, n: Floats, *parameters: Floats) -> Floats:
        with np.errstate(all="ignore"):
            answer = self.given.log_density(y, *parameters)
        return np.fmax(self._checked("log_density", answer, y, *parameters), -np.inf)

    def draw(self, rng: np.random.Generator, n: Floats, *parameters: Floats) -> Floats:
        arrays = np.broadcast_arrays(*parameters)
        return self._checked("sample", self.given.sample(rng, *arrays), *arrays)

    def law(self, n: Floats, *parameters: Floats) -> laws.Law:
        return _Simulated(self, parameters)

    def width(self, *parameters: Floats) -> Floats:
        """One over the usual density of its own draws."""
        if self.discrete:
            return super().width(*parameters)
        wide = [part[:, None].repeat(9, axis=1) for part in parameters]
        try:
            draws = self.draw(np.random.default_rng(0), np.zeros(1), *wide)
        except (ValueError, OverflowError):  # a search may try parameters that allow no draw
            return np.zeros(len(wide[0]))
        return np.exp(-np.sort(self.log_density(draws, draws, *wide))[:, 4].clip(-700)) / 4

    def estimate(self, y: Floats, n: Floats, share: Floats, floor: float) -> tuple[float, ...]:
        """From the best of a few guesses at each parameter, by Nelder and Mead's search."""
        kinds, some = list(self.parameters.values()), share > 1e-6 * share.max()

        def undo(free: Floats) -> list[Floats]:
            return [kind.from_free(u) for kind, u in zip(kinds, free, strict=True)]

        def loss(free: Floats) -> float:
            return float(
                -share[some] @ self.log_density(y[some], n, *undo(free)).clip(-1e100, 1e100)
            )

        center, spread = location_and_spread(y[share > 0.1 * share.max()])
        sizes = np.log([max(abs(center), spread), spread])
        guesses = [
            (0.0, center) if kind is REAL else (0.0, *sizes[: 2 * (kind is not PROBABILITY)])
            for kind in kinds
        ]
        start = min(map(np.array, product(*guesses)), key=loss)
        steps = np.vstack([0 * start, np.diag([spread if kind is REAL else 1.0 for kind in kinds])])
        options = {"initial_simplex": start + steps / 2, "xatol": np.inf, "fatol": 1e-4}
        best = undo(minimize(loss, start, method="Nelder-Mead", options=options).x)
        if not (finite := np.isfinite(self.log_density(y[some], n, *best))).all():
            raise InputError(
                f"{type(self.given).__name__}.log_density is not finite at the value "
                f"{y[some][~finite][0]:g}, for any parameters that were tried. Check both."
            )
        return tuple(map(float, best))

    def usual_prior(self, name: str, estimate: float, y: Floats) -> laws.Law:
        (low, high), stats = self.given.ranges[name], scipy.stats
        if self.parameters[name] is REAL:  # it may be a location, or have no unit
            return stats.norm(estimate, 2 * max(location_and_spread(y)[1], 1.0))
        if math.isfinite(high - low):
            return stats.beta(1, 1, low, high - low)
        if math.isfinite(low):
            return stats.lognorm(1.75, low, estimate - low)
        return stats.weibull_max(0.7, high, 2 * (high - estimate))
