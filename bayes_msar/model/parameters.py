"""Parameter values as users write and read them."""

from __future__ import annotations

from collections.abc import Iterable, Mapping
from dataclasses import dataclass, fields, replace
from types import MappingProxyType
from typing import ClassVar, Self

import numpy as np
from numpy.typing import ArrayLike

from bayes_msar.errors import InputError
from bayes_msar.model.emissions.vector.terms import whitening
from bayes_msar.model.parts.declarations import Parameter, Values
from bayes_msar.numerics.compiled import Floats
from bayes_msar.numerics.markov.transitions import durations, stationary
from bayes_msar.series.data import Data
from bayes_msar.series.deterministic.timeline import Timeline


def _array(name: str, values: ArrayLike, shape: tuple[int | None, ...]) -> Floats:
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


def _probabilities(name: str, values: ArrayLike, shape: tuple[int, ...]) -> Floats:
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


def _transition(values: ArrayLike) -> Floats:
    regimes = len(_array("transition", values, (None, None)))
    return _probabilities("transition", values, (regimes, regimes))


def _effects(values: ArrayLike | None, regimes: int) -> Floats | None:
    return None if values is None else _array("transition_exog", values, (regimes, regimes, None))


def _terms(shape: tuple[int, ...], **given: ArrayLike | None) -> dict[str, Floats | None]:
    """Terms that a model may lack, each with a last axis of columns."""
    return {k: None if v is None else _array(k, v, (*shape, None)) for k, v in given.items()}


def _check_zero_sum(seasonal: Floats, sigma: Floats, which: str = "") -> None:
    for regime, row in enumerate(seasonal):
        if abs(row.sum()) > 1e-6 * max(np.abs(row).sum(), sigma[regime]):
            raise InputError(
                f"Row {regime} of seasonal{which} sums to {row.sum():.4g}; it must sum to zero. "
                "Subtract its mean, and add that mean to the intercept."
            )


def _covariance(values: ArrayLike, regimes: int, series: int) -> Floats:
    array = _array("covariance", values, (regimes, series, series))
    for regime, row in enumerate(array):
        scale = np.sqrt(np.abs(np.outer(row.diagonal(), row.diagonal())))
        if (np.abs(row - row.T) > 1e-6 * scale).any() or np.isnan(whitening(row)).any():
            raise InputError(
                f"The covariance of regime {regime} must be symmetric and positive definite."
            )
    return _array("covariance", (array + array.swapaxes(1, 2)) / 2, array.shape)


@dataclass(frozen=True, init=False, eq=False)
class _Values:
    transition: Floats
    _series: ClassVar[tuple[str, ...]] = ()  # the names of several, if a fit gave these values
    _timeline: ClassVar[Timeline | None] = None  # and where its trend starts

    @property
    def stationary(self) -> Floats:
        """The long-run share of blocks in each regime."""
        return stationary(self.transition)

    @property
    def duration(self) -> Floats:
        """The mean length of a visit to each regime, in blocks."""
        return durations(self.transition)

    def _arrays(self) -> Values:
        """The arrays that were given, by name."""
        named = vars(self) | dict(vars(self).get("emission", {}))
        return {name: part for name, part in named.items() if isinstance(part, np.ndarray)}

    def __reduce__(self) -> tuple[object, ...]:
        given = (getattr(self, item.name) for item in fields(self))
        arguments = tuple(dict(v) if isinstance(v, Mapping) else v for v in given)
        return type(self), arguments, {"_series": self._series, "_timeline": self._timeline}

    def __eq__(self, other: object) -> bool:
        if not isinstance(other, _Values) or type(other) is not type(self):
            return False
        these, those = self._arrays(), other._arrays()
        return these.keys() == those.keys() and all(
            np.array_equal(part, those[name]) for name, part in these.items()
        )


@dataclass(frozen=True, init=False, eq=False)
class Parameters(_Values):
    """The parameters of an `MSAR`, on the transformed scale if it has one.

    With m regimes the shapes are: transition (m, m), intercept (m,), sigma (m,), ar (m, order),
    seasonal (m, period) with rows that sum to zero, exog (m, covariates) and memory (m, windows).
    Leave out what the model lacks. A parameter that the regimes share is repeated for each.

    `trend`, `cycles`, `holidays`, `lags` and `seasonal_memory` are (m, columns), in the order of
    `estimates()`. A trend's first column is its slope for one step, from the series' first.

    In a model with memory, `exog` goes on with the covariates' means. With harmonics, each term
    that they vary repeats its columns for the first sine, the first cosine, and so on.

    `transition_exog` is (m, m, drivers), with zeros for staying. `transition` then holds where the
    drivers are zero. `df` is (m,), for t noise, and `sigma` is then its scale.

    `arch`, `garch` and `leverage` are (m,). `seasonal_variance` is (m, waves), on a log scale.
    """

    transition: Floats
    intercept: Floats
    sigma: Floats
    ar: Floats
    seasonal: Floats
    exog: Floats
    memory: Floats | None
    transition_exog: Floats | None
    df: Floats | None
    trend: Floats | None
    cycles: Floats | None
    holidays: Floats | None
    lags: Floats | None
    seasonal_memory: Floats | None
    arch: Floats | None
    garch: Floats | None
    leverage: Floats | None
    seasonal_variance: Floats | None

    def __init__(
        self,
        transition: ArrayLike,
        intercept: ArrayLike,
        sigma: ArrayLike,
        ar: ArrayLike | None = None,
        seasonal: ArrayLike | None = None,
        exog: ArrayLike | None = None,
        memory: ArrayLike | None = None,
        transition_exog: ArrayLike | None = None,
        df: ArrayLike | None = None,
        trend: ArrayLike | None = None,
        cycles: ArrayLike | None = None,
        holidays: ArrayLike | None = None,
        lags: ArrayLike | None = None,
        seasonal_memory: ArrayLike | None = None,
        arch: ArrayLike | None = None,
        garch: ArrayLike | None = None,
        leverage: ArrayLike | None = None,
        seasonal_variance: ArrayLike | None = None,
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
            **_terms((m,), trend=trend, cycles=cycles, holidays=holidays),
            **_terms((m,), memory=memory, lags=lags, seasonal_memory=seasonal_memory),
            transition_exog=_effects(transition_exog, m),
            **_terms((m,), seasonal_variance=seasonal_variance),
        )
        for name, given in dict(df=df, arch=arch, garch=garch, leverage=leverage).items():
            vars(self)[name] = None if given is None else _array(name, given, (m,))
        if self.arch is not None and self.garch is not None:
            persistence = (
                self.arch + self.garch + (0 if self.leverage is None else self.leverage / 2)
            )
            if persistence.max() >= 1:
                raise InputError(
                    "arch + leverage / 2 + garch must be below 1, for the variance to have a long "
                    f"run. In regime {persistence.argmax()} it is {persistence.max():g}."
                )
        if (self.sigma <= 0).any():
            raise InputError(f"sigma must be above 0, not {self.sigma.min():g}.")
        _check_zero_sum(self.seasonal, self.sigma)

    @classmethod
    def _from(cls, values: Values, emission: Iterable[Parameter]) -> Self:
        return cls(**{item.name: values[item.name] for item in fields(cls) if item.name in values})


@dataclass(frozen=True, init=False, eq=False)
class HMMParameters(_Values):
    """The parameters of an `HMM`.

    `emission` maps each of the family's parameter names to one value a regime. `initial` is the
    first regime's distribution; a model with `initial="stationary"` does not need it. `exog` is
    (regimes, covariates): effects on the family's mean, through its usual link. So are `trend`,
    `cycles` and `holidays`, as in `Parameters`. `ar` is (regimes, order), with none negative.
    `ar_cycles` is (regimes, waves): the log of the lags' seasonal factor, by default zero.
    """

    transition: Floats
    emission: Mapping[str, Floats]
    initial: Floats | None
    transition_exog: Floats | None
    exog: Floats | None
    ar: Floats | None
    trend: Floats | None
    cycles: Floats | None
    holidays: Floats | None
    ar_cycles: Floats | None

    def __init__(
        self,
        transition: ArrayLike,
        emission: Mapping[str, ArrayLike],
        initial: ArrayLike | None = None,
        transition_exog: ArrayLike | None = None,
        exog: ArrayLike | None = None,
        ar: ArrayLike | None = None,
        trend: ArrayLike | None = None,
        cycles: ArrayLike | None = None,
        holidays: ArrayLike | None = None,
        ar_cycles: ArrayLike | None = None,
    ) -> None:
        matrix = _transition(transition)
        if not isinstance(emission, Mapping):
            raise InputError('emission must be a dictionary, such as {"rate": [2, 7]}.')
        shape = (len(matrix),)
        vars(self).update(
            transition=matrix,
            emission=MappingProxyType({k: _array(k, v, shape) for k, v in emission.items()}),
            initial=None if initial is None else _probabilities("initial", initial, shape),
            transition_exog=_effects(transition_exog, len(matrix)),
            **_terms(shape, exog=exog, trend=trend, cycles=cycles, holidays=holidays),
            **_terms(shape, ar=ar, ar_cycles=ar_cycles),
        )

    @classmethod
    def _from(cls, values: Values, emission: Iterable[Parameter]) -> Self:
        own = {part.name: values[part.name] for part in emission if not part.axes}
        others = {item.name: values[item.name] for item in fields(cls) if item.name in values}
        return cls(emission=own, **others)


@dataclass(frozen=True, init=False, eq=False)
class VectorParameters(_Values):
    """The parameters of an `MSVAR`, on the transformed scales if it has any.

    With m regimes and d series the shapes are: transition (m, m), intercept (m, d), covariance
    (m, d, d), ar (m, order, d, d), seasonal (m, period, d), which sums to zero over seasons, and
    exog (m, d, covariates); likewise trend, cycles and holidays. Row j of an `ar` matrix is the
    equation of series j. `transition_exog` and `initial` are as for the other models.
    """

    transition: Floats
    intercept: Floats
    covariance: Floats
    ar: Floats
    seasonal: Floats
    exog: Floats
    transition_exog: Floats | None
    initial: Floats | None
    trend: Floats | None
    cycles: Floats | None
    holidays: Floats | None

    def __init__(
        self,
        transition: ArrayLike,
        intercept: ArrayLike,
        covariance: ArrayLike,
        ar: ArrayLike | None = None,
        seasonal: ArrayLike | None = None,
        exog: ArrayLike | None = None,
        transition_exog: ArrayLike | None = None,
        initial: ArrayLike | None = None,
        trend: ArrayLike | None = None,
        cycles: ArrayLike | None = None,
        holidays: ArrayLike | None = None,
    ) -> None:
        matrix = _transition(transition)
        m, d = _array("intercept", intercept, (len(matrix), None)).shape
        vars(self).update(
            transition=matrix,
            intercept=_array("intercept", intercept, (m, d)),
            covariance=_covariance(covariance, m, d),
            ar=_array("ar", np.zeros((m, 0, d, d)) if ar is None else ar, (m, None, d, d)),
            seasonal=_array(
                "seasonal", np.zeros((m, 1, d)) if seasonal is None else seasonal, (m, None, d)
            ),
            exog=_array("exog", np.zeros((m, d, 0)) if exog is None else exog, (m, d, None)),
            transition_exog=_effects(transition_exog, m),
            initial=None if initial is None else _probabilities("initial", initial, (m,)),
            **_terms((m, d), trend=trend, cycles=cycles, holidays=holidays),
        )
        for k in range(d):
            _check_zero_sum(
                self.seasonal[..., k], np.sqrt(self.covariance[:, k, k]), f", series {k},"
            )

    @classmethod
    def _from(cls, values: Values, emission: Iterable[Parameter]) -> Self:
        made = cls(**{item.name: values[item.name] for item in fields(cls) if item.name in values})
        vars(made)["_series"] = tuple(next(iter(emission)).coords["series"])
        return made


AnyParameters = Parameters | HMMParameters | VectorParameters


def on_timeline(data: Data, parameters: object) -> Data:
    """The data on the timeline of the fit that gave these parameters, if it has their steps."""
    timeline = parameters._timeline if isinstance(parameters, _Values) else None
    same = timeline and str(timeline.clock) == str(data.recordings[0].clock)
    return replace(data, timeline=timeline) if same else data
