"""The parameters of a moving variance, as users and as compiled code have them."""

from collections.abc import Iterable
from functools import cache
from typing import NamedTuple

import numpy as np

from bayes_msar.errors import InputError, one_of
from bayes_msar.model.parts.declarations import REAL, Parameter, Support, Values
from bayes_msar.numerics.compiled import Floats

KINDS = ("seasonal", "garch", "gjr")
SHOCKS = ("arch", "leverage")
NAMES = (*SHOCKS, "garch", "seasonal_variance")
_MOST_PAIRS = 6  # of a seasonal variance
_WEIGHT = Support("0 or more", lambda v: v >= 0, lambda v: v < 1e-6, np.cbrt)


def check_variance(given: str | Iterable[str] | None) -> str | tuple[str, ...] | None:
    listed = (
        []
        if given is None
        else [given]
        if isinstance(given, str) or not isinstance(given, Iterable)
        else given
    )
    chosen = {one_of("variance", kind, KINDS) for kind in listed}
    if {"garch", "gjr"} <= chosen:
        raise InputError('variance takes "garch" or "gjr", which includes it, but not both.')
    kinds = tuple(kind for kind in KINDS if kind in chosen)
    return kinds if len(kinds) > 1 else kinds[0] if kinds else None


@cache
def log_waves(period: int) -> tuple[list[str], Floats, Floats]:
    """The labels, harmonics and (period, waves) columns of a seasonal log variance."""
    every = ((k, cosine) for k in range(1, min(period // 2, _MOST_PAIRS) + 1) for cosine in (0, 1))
    waves = [(k, cosine) for k, cosine in every if cosine or 2 * k < period]
    harmonic, cosine = np.array(waves, dtype=float).reshape(-1, 2).T
    columns = np.sin(2 * np.pi * (np.outer(np.arange(period) / period, harmonic) + cosine / 4))
    return [f"{'cos' if cosine else 'sin'}{k}" for k, cosine in waves], harmonic, columns


def shock_names(kinds: tuple[str, ...]) -> tuple[str, ...]:
    return SHOCKS if "gjr" in kinds else SHOCKS[:1] if "garch" in kinds else ()


def variance_parameters(kinds: tuple[str, ...], regimes: int, period: int) -> list[Parameter]:
    shocks = shock_names(kinds)
    out = [Parameter(name, regimes, _WEIGHT) for name in (*shocks, "garch") if shocks]
    if "seasonal" in kinds:
        axes = {"variance_wave": log_waves(period)[0]}
        out.append(Parameter("seasonal_variance", regimes, REAL, axes, "the number of its waves"))
    return out


def to_odds(values: Values) -> Floats:
    """The next variance is a weighted mean of the last square (weighed by arch and by half the
    leverage), the long-run variance and the last variance. These are the logs of the first weights
    over the last, garch. Any values of them are stationary."""
    shocks = [values[name] / (1 + k) for k, name in enumerate(SHOCKS) if name in values]
    weights = np.stack([*shocks, 1 - sum(shocks) - values["garch"], values["garch"]], axis=-1)
    logs = np.log(np.maximum(weights, 1e-15))
    return logs[..., :-1] - logs[..., -1:]


def from_odds(odds: Floats) -> Values:
    weights = np.exp(np.concatenate([odds.clip(-30, 30), 0 * odds[..., :1]], axis=-1))
    weights /= weights.sum(axis=-1, keepdims=True)
    shocks = {
        name: weights[..., k] * (1 + k) for k, name in enumerate(SHOCKS[: odds.shape[-1] - 1])
    }
    return shocks | {"garch": weights[..., -1]}


class Variance(NamedTuple):
    """By regime, after any axis of draws. What the model lacks changes nothing."""

    arch: Floats
    leverage: Floats
    garch: Floats
    profile: Floats  # the factor of each season
    unit: Floats  # one over the long-run variance


def variance_of(values: Values) -> Variance | None:
    if not values.keys() & NAMES:
        return None
    unit, period = values["sigma"] ** -2.0, values["seasonal"].shape[-1]
    if "df" in values and "garch" in values:
        unit = unit * (1 - 2 / values["df"])
    profile = np.ones(values["seasonal"].shape)
    if "seasonal_variance" in values:
        profile = np.exp((values["seasonal_variance"] @ log_waves(period)[2].T).clip(-50, 50))
    weights = (np.array(values.get(name, 0 * unit), order="C") for name in NAMES[:3])
    return Variance._make((*weights, profile, np.ascontiguousarray(unit)))
