"""The scales on which the equation may hold."""

from collections.abc import Callable, Sequence
from numbers import Real
from typing import NamedTuple, cast

import numpy as np
from scipy import special

from bayes_msar.errors import InputError, one_of
from bayes_msar.numerics.compiled import Flags, Floats

Scale = str | float | None  # a name, a Box-Cox power, or the raw scale


class Transform(NamedTuple):
    name: str | None
    forward: Callable[[Floats], Floats]
    inverse: Callable[[Floats], Floats]
    log_slope: Callable[[Floats], Floats]  # of `forward`, at a value in the user's units
    allows: Callable[[Floats], Flags]
    domain: str
    exponential: bool = False  # the inverse has a tail heavy enough to wreck a mean
    # A path that falls below the first stays there, and carries on as if it had seen the second.
    least: tuple[float, float] = (-np.inf, -np.inf)
    parts: tuple["Transform", ...] = ()  # of several series, along the last axis

    @property
    def is_identity(self) -> bool:
        return self.inverse is np.asarray


def _exp(values: Floats) -> Floats:
    return np.exp(np.minimum(values, 300.0))


def _square(values: Floats) -> Floats:
    return np.maximum(values, 0.0) ** 2


def _root_slope(values: Floats) -> Floats:
    # The slope at zero is infinite. A recorded zero is taken at a quarter of the smallest
    # positive value, which changes the likelihood by the same constant in every model.
    smallest = values[values > 0].min(initial=np.inf)
    return -np.log(2 * np.sqrt(np.maximum(values, smallest / 4 if smallest < np.inf else 1.0)))


RAW = Transform(None, np.asarray, np.asarray, np.zeros_like, np.isfinite, "finite")
_NAMED = {
    "log": Transform("log", np.log, _exp, lambda y: -np.log(y), lambda y: y > 0, "above 0", True),
    "log1p": Transform(
        "log1p",
        np.log1p,
        lambda z: _exp(z) - 1,
        lambda y: -np.log1p(y),
        lambda y: y > -1,
        "above -1",
        True,
    ),
    "sqrt": Transform(
        "sqrt", np.sqrt, _square, _root_slope, lambda y: y >= 0, "0 or more", least=(0.0, 0.0)
    ),
}


def check_scale(scale: object) -> Scale:
    if scale is None or isinstance(scale, str):
        return scale if scale is None else one_of("transform", scale, _NAMED)
    if isinstance(scale, bool) or not isinstance(scale, Real) or not 0 <= float(scale) <= 2:
        raise InputError(
            f"transform must be 'log', 'log1p', 'sqrt' or a power from 0 to 2, not {scale!r}."
        )
    return int(float(scale)) if float(scale).is_integer() else float(scale)


def is_power(scale: Scale) -> bool:
    return not (scale is None or isinstance(scale, str) or scale == 1)


def stand_in_for_zero(values: Floats) -> float:
    """What a recorded zero counts as under a power, where its own Jacobian would be infinite.

    k zeros are taken to lie as densely as the k smallest positive values. So one tiny value, or a
    heap of zeros, cannot hand the comparison to the lowest power.
    """
    positive = np.sort(values[values > 0])
    rank = min(max(int((values == 0).sum()) - 1, 0), len(positive) // 10)
    return float(positive[rank]) / 4 if len(positive) else 1.0


def cut_for_zero(values: Floats, zero: float) -> float:
    """What a draw must reach not to be a zero, given the stand-in. Without one, no interval under
    a log could hold a dry day. A stray zero says nothing of how small values are recorded."""
    return 2 * zero if (values == 0).sum() > 0.01 * (values >= 0).sum() else 0.0


def _box_cox(power: float, zero: float, cut: float) -> Transform:
    def lifted(y: Floats) -> Floats:
        return np.where(y == 0, zero, y)

    def forward(y: Floats) -> Floats:
        return special.boxcox(lifted(y), power)

    def inverse(z: Floats) -> Floats:
        y = np.clip(1 + power * z, 0.0, 1e130 ** min(power, 1)) ** (1 / power) if power else _exp(z)
        return y * (y >= cut) if cut else y

    def log_slope(y: Floats) -> Floats:
        return (power - 1) * np.log(lifted(y))

    least = (-1 / power if power else -np.inf, float(special.boxcox(zero, power)))
    name = f"boxcox({power:g})" if power else "log"
    return Transform(
        name, forward, inverse, log_slope, lambda y: y >= 0, "0 or more", power < 0.2, least
    )


def find_transform(
    scale: Scale, zero: float = 1e-6, cut: float = 0.0, floor: float | None = None
) -> Transform:
    scale = check_scale(scale)
    if isinstance(scale, str):
        transform = _NAMED[scale]
    else:
        transform = _box_cox(scale, zero, cut) if scale is not None and is_power(scale) else RAW
    if (
        floor is None
        or not transform.allows(np.array(floor))
        or (floor == 0 and transform is not RAW and transform.name != "log1p")
    ):
        return transform  # the scale itself goes no lower
    least = float(transform.forward(np.array(floor)))
    return transform._replace(
        inverse=lambda z: np.maximum(transform.inverse(z), floor), least=(least, least)
    )


def side_by_side(parts: Sequence[Transform]) -> Transform:
    def each(name: str) -> Callable[[Floats], np.ndarray]:
        return lambda y: np.stack(
            [getattr(part, name)(y[..., k]) for k, part in enumerate(parts)], -1
        )

    least = cast(tuple[float, float], tuple(np.array([part.least for part in parts]).T))
    functions = (each("forward"), each("inverse"), each("log_slope"), each("allows"))
    return Transform(None, *functions, "", least=least, parts=tuple(parts))
