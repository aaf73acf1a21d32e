"""Parameter values as users write and read them."""

from collections.abc import Mapping
from dataclasses import dataclass, fields
from types import MappingProxyType
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import ArrayLike

from bayes_msar.autoregression.design import Point
from bayes_msar.compiled import Floats, Integers
from bayes_msar.errors import InputError
from bayes_msar.markov.chain import classes, durations, stationary
from bayes_msar.model.families import FAMILIES
from bayes_msar.model.spec import HMM, MSAR, PARTS, Model


class HMMPoint(NamedTuple):
    """The counterpart of `Point` for a hidden Markov model."""

    transition: Floats
    initial: Floats
    emission: Floats  # (regimes, the family's parameters)


AnyPoint = Point | HMMPoint


def _array(name: str, values: Any, shape: tuple[int | None, ...]) -> Floats:
    try:
        array = np.array(values, dtype=float, order="C")
    except (TypeError, ValueError):
        raise InputError(f"{name} must be numbers in rows of equal length.") from None
    if len(shape) == 2 and shape[1] is None and array.size == 0:
        array = np.zeros((shape[0] or 0, 0))
    if array.ndim != len(shape) or any(
        want not in (None, got) for want, got in zip(shape, array.shape, strict=True)
    ):
        wanted = ", ".join("any" if size is None else str(size) for size in shape)
        raise InputError(f"{name} needs the shape ({wanted}), regimes first, not {array.shape}.")
    if not np.isfinite(array).all():
        raise InputError(f"{name} holds a value that is not finite.")
    array.flags.writeable = False
    return array


def _probabilities(name: str, values: Any, shape: tuple[int, ...]) -> Floats:
    array = _array(name, values, shape)
    totals = np.atleast_1d(array.sum(axis=-1))
    if (array < 0).any():
        raise InputError(f"{name} holds a negative probability.")
    if (np.abs(totals - 1) > 1e-6).any():
        row = int(np.abs(totals - 1).argmax())
        place = f"Row {row} of {name}" if array.ndim == 2 else name
        raise InputError(f"{place} sums to {totals[row]:.7g}; it must sum to 1.")
    if (np.abs(totals - 1) > 1e-14).any():
        return _array(name, array / array.sum(axis=-1, keepdims=True), shape)
    return array


def _transition(values: Any) -> Floats:
    regimes = len(_array("transition", values, (None, None)))
    return _probabilities("transition", values, (regimes, regimes))


class _Values:
    transition: Floats

    @property
    def stationary(self) -> Floats:
        """The long-run share of blocks in each regime."""
        return stationary(self.transition)

    @property
    def duration(self) -> Floats:
        """The mean length of a visit to each regime, in blocks."""
        return durations(self.transition)

    def _arguments(self) -> tuple[Any, ...]:
        values = (getattr(self, field.name) for field in fields(self))  # type: ignore[arg-type]
        return tuple(dict(value) if isinstance(value, Mapping) else value for value in values)

    def __reduce__(self) -> tuple[Any, ...]:
        return type(self), self._arguments()

    def __eq__(self, other: object) -> bool:
        def plain(value: Any) -> Any:
            if isinstance(value, dict):
                return {name: part.tolist() for name, part in value.items()}
            return None if value is None else value.tolist()

        if type(other) is not type(self):
            return False
        return list(map(plain, self._arguments())) == list(map(plain, other._arguments()))


@dataclass(frozen=True, init=False, eq=False)
class Parameters(_Values):
    """The parameters of an `MSAR`, on the transformed scale if it has one.

    With m regimes the shapes are: transition (m, m), intercept (m,), sigma (m,), ar (m, order),
    seasonal (m, period) with rows that sum to zero, and exog (m, covariates). Leave out what the
    model lacks. A parameter that the regimes share is repeated for each.
    """

    transition: Floats
    intercept: Floats
    sigma: Floats
    ar: Floats
    seasonal: Floats
    exog: Floats

    def __init__(
        self,
        transition: ArrayLike,
        intercept: ArrayLike,
        sigma: ArrayLike,
        ar: ArrayLike | None = None,
        seasonal: ArrayLike | None = None,
        exog: ArrayLike | None = None,
    ) -> None:
        matrix = _transition(transition)
        m = len(matrix)
        if seasonal is None or not _array("seasonal", seasonal, (m, None)).size:
            seasonal = np.zeros((m, 1))
        vars(self).update(
            transition=matrix,
            intercept=_array("intercept", intercept, (m,)),
            sigma=_array("sigma", sigma, (m,)),
            ar=_array("ar", [] if ar is None else ar, (m, None)),
            seasonal=_array("seasonal", seasonal, (m, None)),
            exog=_array("exog", [] if exog is None else exog, (m, None)),
        )
        if (self.sigma <= 0).any():
            raise InputError(f"sigma must be above 0, not {self.sigma.min():g}.")
        for regime, row in enumerate(self.seasonal):
            if abs(row.sum()) > 1e-6 * max(np.abs(row).sum(), self.sigma[regime]):
                raise InputError(
                    f"Row {regime} of seasonal sums to {row.sum():.4g}; it must sum to zero. "
                    "Subtract its mean, and add that mean to the intercept."
                )


@dataclass(frozen=True, init=False, eq=False)
class HMMParameters(_Values):
    """The parameters of an `HMM`.

    `emission` maps each of the family's parameter names to one value a regime. `initial` is the
    first regime's distribution; a model with `initial="stationary"` does not need it.
    """

    transition: Floats
    emission: Mapping[str, Floats]
    initial: Floats | None

    def __init__(
        self,
        transition: ArrayLike,
        emission: Mapping[str, ArrayLike],
        initial: ArrayLike | None = None,
    ) -> None:
        matrix = _transition(transition)
        if not isinstance(emission, Mapping):
            raise InputError('emission must be a dictionary, such as {"rate": [2, 7]}.')
        shape = (len(matrix),)
        vars(self).update(
            transition=matrix,
            emission=MappingProxyType({k: _array(k, v, shape) for k, v in emission.items()}),
            initial=None if initial is None else _probabilities("initial", initial, shape),
        )


def to_point(model: Model, parameters: object, covariates: int) -> Any:
    """Check the parameters against the model, and lay them out for an engine."""
    wanted = Parameters if isinstance(model, MSAR) else HMMParameters
    if not isinstance(parameters, wanted):
        raise InputError(f"{model} needs bm.{wanted.__name__}, not {type(parameters).__name__}.")
    if len(parameters.transition) != model.regimes:
        raise InputError(
            f"The parameters have {len(parameters.transition)} regimes; the model has "
            f"{model.regimes}."
        )
    if model.initial == "stationary" and classes(parameters.transition)[1] > 1:
        raise InputError(
            "transition has groups of regimes that never reach each other, so it has no single "
            "stationary distribution to start from. Give those moves a small probability."
        )
    if isinstance(model, HMM) and isinstance(parameters, HMMParameters):
        return _hmm_point(model, parameters)
    assert isinstance(model, MSAR) and isinstance(parameters, Parameters)
    for name, meaning, size in (
        ("ar", "the model's order", model.order),
        ("seasonal", "the model's period", model.period),
        ("exog", "the number of covariates", covariates),
    ):
        if (got := getattr(parameters, name).shape[1]) != size:
            raise InputError(f"{name} has {got} columns, but {meaning} is {size}.")
    for name in PARTS:
        values = getattr(parameters, name)
        if name not in model.switching and not np.allclose(values, values[0], rtol=1e-12, atol=0):
            raise InputError(f"{name} differs between regimes, but it is not in switching=.")
    return assemble(vars(parameters))


def _hmm_point(model: HMM, parameters: HMMParameters) -> HMMPoint:
    kinds = FAMILIES[model.family].parameters
    if set(parameters.emission) != set(kinds):
        raise InputError(
            f"The {model.family} family's parameters are {', '.join(kinds)}; emission has "
            f"{', '.join(map(str, parameters.emission))}."
        )
    for name, kind in kinds.items():
        values = parameters.emission[name]
        valid, meaning = {
            "real": (values == values, ""),
            "positive": (values > 0, "above 0"),
            "rate": (values >= 0, "0 or more"),
            "probability": ((values >= 0) & (values <= 1), "from 0 to 1"),
        }[kind]
        if not valid.all():
            raise InputError(f"{name} must be {meaning}, not {values[~valid][0]:g}.")
    initial = parameters.initial
    if model.initial == "stationary":
        if initial is not None and not np.allclose(initial, parameters.stationary, atol=1e-3):
            raise InputError(
                'initial is not the stationary distribution. Use HMM(..., initial="free"), or '
                "leave it out."
            )
        initial = parameters.stationary
    elif initial is None:
        raise InputError('A model with initial="free" needs HMMParameters(initial=...).')
    emission = np.column_stack([parameters.emission[name] for name in kinds])
    return HMMPoint(np.array(parameters.transition), np.array(initial), emission)


def assemble(parts: Mapping[str, Floats]) -> Point:
    """An MSAR's named arrays as a point. They may have leading axes of draws."""
    transition = np.array(parts["transition"], order="C")
    columns = [parts["intercept"][..., None], parts["exog"], parts["ar"]]
    return Point(
        transition,
        stationary(transition),
        np.ascontiguousarray(np.concatenate(columns, axis=-1)),
        np.array(parts["seasonal"], order="C"),
        np.ascontiguousarray(parts["sigma"] ** -2.0),
    )


def named_parts(model: Model, point: AnyPoint) -> dict[str, Floats]:
    """A point's arrays under the names that users know."""
    if isinstance(point, HMMPoint):
        assert isinstance(model, HMM)
        names = FAMILIES[model.family].parameters
        emission = dict(zip(names, np.moveaxis(point.emission, -1, 0), strict=True))
        return {"transition": point.transition, "initial": point.initial, **emission}
    lags = point.coefficients.shape[-1] - model.order
    return {
        "transition": point.transition,
        "intercept": point.coefficients[..., 0],
        "sigma": point.precision**-0.5,
        "ar": point.coefficients[..., lags:],
        "seasonal": point.seasonal,
        "exog": point.coefficients[..., 1:lags],
    }


def user_parts(model: Model, parameters: Any) -> dict[str, Floats]:
    """The same names, from parameters."""
    if isinstance(model, MSAR):
        return dict(vars(parameters))
    initial = {"initial": parameters.initial} if parameters.initial is not None else {}
    return {"transition": parameters.transition, **initial, **parameters.emission}


def from_parts(model: Model, parts: Mapping[str, Floats]) -> Parameters | HMMParameters:
    if isinstance(model, MSAR):
        return Parameters(**parts)
    emission = {name: parts[name] for name in FAMILIES[model.family].parameters}
    return HMMParameters(parts["transition"], emission, parts.get("initial"))


def take(points: Any, which: Any) -> Any:
    """Index the leading axis of a stack of points."""
    return type(points)(*(part[which] for part in points))


def spaced(count: int, most: int) -> Integers:
    """Up to `most` evenly spaced numbers below `count`."""
    return np.arange(min(count, most)) * count // min(count, most)


def parameter_count(model: Model, covariates: int) -> int:
    m = model.regimes
    if isinstance(model, HMM):
        own = len(FAMILIES[model.family].parameters)
        return m * (m - 1 + own) + (m - 1) * (model.initial == "free")
    sizes = dict(intercept=1, ar=model.order, seasonal=model.period - 1, sigma=1, exog=covariates)
    return m * (m - 1) + sum(n * (m if k in model.switching else 1) for k, n in sizes.items())
