"""The errors and warnings that users see, and the argument checks that raise them."""

import secrets
import warnings
from collections.abc import Collection, Iterable
from difflib import get_close_matches
from numbers import Integral, Real

import numpy as np


class InputError(ValueError):
    """A mistake in the data, a file or an argument. The message says what to do."""


class ConvergenceWarning(UserWarning):
    """A result that should not be trusted as it stands. The message says what to try."""


def whole_number(name: str, value: object, least: int, most: int | None = None) -> int:
    if isinstance(value, bool) or not isinstance(value, Integral):
        raise InputError(f"{name} must be a whole number, not {value!r}.")
    if int(value) < least:
        raise InputError(f"{name} must be at least {least}, not {value}.")
    if most is not None and int(value) > most:
        raise InputError(f"{name} is {int(value):,}, over the limit of {most:,}.")
    return int(value)


def finite_number(name: str, value: object) -> float:
    if isinstance(value, bool) or not isinstance(value, Real) or not abs(float(value)) < 1e308:
        raise InputError(f"{name} must be a finite number, not {value!r}.")
    return float(value)


def fraction(name: str, value: object) -> float:
    number = finite_number(name, value)
    if not 0 < number < 1:
        raise InputError(f"{name} must lie between 0 and 1, such as 0.9, not {value}.")
    return number


def one_of(name: str, value: object, choices: Collection[str]) -> str:
    if isinstance(value, str) and value in choices:
        return value
    close = get_close_matches(str(value), choices, n=1)
    hint = f" Did you mean {close[0]!r}?" if close else ""
    raise InputError(f"{name} must be one of {', '.join(map(repr, choices))}, not {value!r}.{hint}")


def settle_seed(seed: object) -> int:
    """The seed itself, or a fresh one that a result can record."""
    if isinstance(seed, np.random.Generator):
        return int(seed.integers(2**32))
    return secrets.randbits(32) if seed is None else whole_number("seed", seed, 0)


def random_stream(seed: object) -> np.random.Generator:
    return np.random.default_rng(settle_seed(seed))


def announce(doubts: Iterable[str]) -> None:
    """Warn of each, from the line that called the public function."""
    for doubt in doubts:
        warnings.warn(doubt, ConvergenceWarning, stacklevel=3)
