"""Parameters as declared. Labels, counts, tables, coordinates and files follow from this."""

from collections.abc import Callable, Iterable, Iterator, Mapping, Sequence
from dataclasses import dataclass, field, replace
from functools import cached_property

import numpy as np
from scipy import special

from bayes_msar.numerics.compiled import Flags, Floats, Integers

# Arrays by parameter name, regimes first. A stack of them has leading axes of draws.
Values = dict[str, Floats]


def _nowhere(values: Floats) -> Flags:
    return np.zeros(values.shape, dtype=bool)


@dataclass(frozen=True, eq=False)
class Support:
    """The values that a parameter may take, and its map to free coordinates."""

    meaning: str = "finite"
    allows: Callable[[Floats], Flags] = np.isfinite
    on_boundary: Callable[[Floats], Flags] = _nowhere
    to_free: Callable[[Floats], Floats] = np.asarray
    from_free: Callable[[Floats], Floats] = np.asarray
    log_slope: Callable[[Floats], Floats] = np.zeros_like  # of `from_free`, where it gives this
    total: float | None = None  # what one axis sums to
    unbounded: str = ""  # what it means if an estimate runs to infinity


REAL = Support()
ZERO_SUM = Support(total=0.0)
POSITIVE = Support(
    "above 0",
    lambda v: v > 0,
    _nowhere,
    np.log,
    lambda u: np.exp(np.minimum(np.maximum(u, -200), 200)),
    np.log,
)
RATE = replace(
    POSITIVE, meaning="0 or more", allows=lambda v: v >= 0, on_boundary=lambda v: v < 1e-8
)
PROBABILITY = Support(
    "from 0 to 1",
    lambda p: (p >= 0) & (p <= 1),
    lambda p: np.minimum(p, 1 - p) < 1e-10,
    special.logit,
    special.expit,
    lambda p: np.log(p * (1 - p)),
)
# Cube roots of Dirichlet shares are nearly Gaussian, even close to zero.
SIMPLEX = replace(
    PROBABILITY,
    on_boundary=lambda p: (np.minimum(p, 1 - p) < 1e-8) & (p.shape[-1] > 1),
    to_free=np.cbrt,
    from_free=lambda u: u**3,
    log_slope=lambda p: np.log(3) + 2 / 3 * np.log(p),
    total=1.0,
)


@dataclass(frozen=True, eq=False)
class Parameter:
    """One named array of parameters."""

    name: str
    regimes: int
    support: Support = REAL
    axes: Mapping[str, Sequence[object]] = field(default_factory=dict)  # labels, after the regime
    sized_by: str = ""  # what sets the length of its last axis
    shared: bool = False  # it is repeated for each regime
    derived: bool = False  # it follows from the other parameters
    listed: bool = True  # tables have rows for it
    drawn: bool = True  # a posterior's `draws` have it
    profile: bool = False  # it is a curve, too long to print in full
    noise: bool = False  # it sets a regime's spread, and so can collapse
    heavy: bool = False  # its posterior mean may be infinite
    hint: str = ""  # how it may come to be unidentified
    summed: int = -1  # the axis that its support's total is over
    title: str = ""  # what summaries call it, if not by its name
    allowed: Flags | bool = True  # the entries that the model has; the others never change
    names: Sequence[str] = ()  # of the regimes, if they have any

    @property
    def coords(self) -> dict[str, Sequence[object]]:
        regimes = self.names or range(self.regimes)
        return {"regime": regimes, **self.axes} | ({"next_regime": regimes} if self.is_pair else {})

    @property
    def shape(self) -> tuple[int, ...]:
        return tuple(map(len, self.coords.values()))

    @property
    def is_pair(self) -> bool:
        """Whether its second axis is a regime too."""
        return "next_regime" in self.axes

    @cached_property
    def dependent(self) -> Flags:
        """The entries that the others determine: staying put, or the last of a sum."""
        out = np.zeros(self.shape, dtype=bool)
        if self.is_pair:
            implied, used = np.arange(self.regimes), np.broadcast_to(self.allowed, self.shape)
            if self.support.total is not None:  # a regime that may not stay uses its first move
                implied = np.where(used.diagonal(), implied, used.argmax(axis=1))
            out[np.arange(self.regimes), implied] = True
        elif self.support.total is not None:
            np.moveaxis(out, self.summed, -1)[..., -1] = True
        return out

    @cached_property
    def free(self) -> Flags:
        """The entries that count as parameters."""
        out = ~self.dependent & self.allowed
        out[1:] &= not self.shared
        return out

    @property
    def idle(self) -> bool:
        """Whether the model leaves it nothing to say, as with no lags or a single regime."""
        return not self.free.any() or (self.derived and self.regimes == 1)

    def default(self, lead: tuple[int, ...] = ()) -> Floats:
        return np.full((*lead, *self.shape), self.support.total or 0.0) * self.allowed

    def reorder(self, values: Floats, order: Integers) -> Floats:
        return reorder(values, order, 1 + self.is_pair)

    def rows(self) -> Iterator[tuple[str, tuple[int, ...]]]:
        """The label and place of each number worth a row. Shared ones get a single row."""
        for index in np.ndindex(self.shape) if self.listed and not self.idle else ():
            inside = [labels[k] for labels, k in zip(self.coords.values(), index, strict=True)]
            if np.broadcast_to(self.allowed, self.shape)[index] and not (self.shared and index[0]):
                first = "all" if self.shared else inside[0]
                yield f"{self.name}[{', '.join(map(str, [first, *inside[1:]]))}]", index


def reorder(values: Floats, order: Integers, axes: int = 1) -> Floats:
    """Regime k becomes old regime order[..., k], on `axes` axes after the leading ones."""
    lead = order.ndim - 1
    for axis in range(lead, lead + axes):
        shape = [*order.shape[:-1]] + [1] * (values.ndim - lead)
        shape[axis] = order.shape[-1]
        values = np.take_along_axis(values, order.reshape(shape), axis)
    return np.ascontiguousarray(values)


def permute(parameters: Iterable[Parameter], values: Values, order: Integers) -> Values:
    return {b.name: b.reorder(values[b.name], order) for b in parameters if b.name in values}


def sorting_order(key: Floats, symmetries: Integers | None) -> Integers:
    """The order that sorts `key` along its last axis, or the allowed one that comes first."""
    order = np.argsort(key, kind="stable")
    if symmetries is None:
        return order
    ranks, best = np.argsort(order), np.zeros(key.shape[:-1], dtype=np.int64)
    for k, symmetry in enumerate(symmetries):
        lead = ranks[..., symmetry] - np.take_along_axis(ranks, symmetries[best], -1)
        first = np.take_along_axis(lead, (lead != 0).argmax(axis=-1)[..., None], -1)[..., 0]
        best = np.where(first < 0, k, best)
    return symmetries[best]


def take(stack: Values, which: int | np.integer | Integers | None) -> Values:
    """Index the leading axis; None adds one."""
    return {name: part[which] for name, part in stack.items()}


def count_draws(stack: Values) -> int:
    return len(stack["transition"])


def spaced(count: int, most: int) -> Integers:
    """Up to `most` evenly spaced numbers below `count`."""
    return np.arange(min(count, most)) * count // min(count, most)


def thinned(stack: Values, most: int) -> Values:
    return take(stack, spaced(count_draws(stack), most))


def traits(parameters: Iterable[Parameter], stack: Values) -> Floats:
    """(draws, regimes, traits): all that may tell one regime from another, its noise first."""
    parts = []
    for parameter in sorted(parameters, key=lambda parameter: not parameter.noise):
        draws = stack[parameter.name]
        if parameter.name == "transition":
            parts.append(np.diagonal(stack.get("typical_transition", draws), 0, 1, 2)[..., None])
        elif parameter.listed and not (parameter.derived or parameter.is_pair):
            parts.append(
                parameter.support.to_free(draws).reshape(*draws.shape[:2], draws[0, 0].size)
            )
    return np.concatenate(parts, axis=2)
