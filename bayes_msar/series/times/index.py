"""Any pandas index as times or as whole numbers of steps, or the reason why it is neither."""

from contextlib import suppress

import numpy as np
import pandas as pd

from bayes_msar.errors import InputError
from bayes_msar.series.times.clock import usual_step
from bayes_msar.series.times.stamps import parse_stamps


class UnusableIndex(ValueError):
    """The index says nothing that we can trust about time."""


def understood(index: pd.Index, notes: list[str]) -> pd.Index:
    """A DatetimeIndex, a PeriodIndex or rising whole numbers. `notes` gets any assumptions."""
    if isinstance(index, pd.DatetimeIndex | pd.PeriodIndex):
        return index
    if isinstance(index, pd.IntervalIndex):
        return understood(index.left.rename(index.name), notes)
    if isinstance(index.dtype, pd.api.extensions.ExtensionDtype) or index.dtype == object:
        index = pd.Index(index.tolist(), name=index.name, tupleize_cols=False)
        if isinstance(index, pd.DatetimeIndex | pd.PeriodIndex | pd.IntervalIndex):
            return understood(index, notes)
    if index.hasnans:
        raise UnusableIndex(f"its label at position {index.isna().argmax()} is missing")
    if isinstance(index, pd.TimedeltaIndex):
        return _counted(index.asi8.astype(float) - index.asi8[0], notes)
    if index.dtype.kind in "iuf":
        numbers = index.to_numpy()
        if (numbers % 1 == 0).all():
            return _whole_numbers(index.astype(np.int64))
        return _counted(numbers.astype(float), notes)
    return _from_text(index, notes)


def _check_rising(numbers: np.ndarray) -> None:
    if (np.diff(numbers) <= 0).any():
        raise UnusableIndex("its labels repeat or do not rise")


def _whole_numbers(index: pd.Index) -> pd.Index:
    numbers = index.to_numpy()
    _check_rising(numbers)
    if ((numbers - numbers[0]) % usual_step(numbers)).any():
        raise UnusableIndex("its labels are not evenly spaced")
    return index


def _counted(numbers: np.ndarray, notes: list[str]) -> pd.Index:
    """Elapsed times or fractional years, as steps since the first."""
    _check_rising(numbers)
    if len(numbers) < 2:
        return pd.RangeIndex(1)
    jumps = np.diff(numbers)
    steps = jumps / jumps[jumps < 1.5 * np.quantile(jumps, 0.2, method="lower")].mean()
    if np.abs(steps - steps.round()).max() > 0.2 or steps.min() < 0.5:
        raise UnusableIndex("its labels are not evenly spaced")
    notes.append("steps are numbered from its first label")
    return pd.Index(np.r_[0, steps.round().cumsum()].astype(np.int64))


def _from_text(index: pd.Index, notes: list[str]) -> pd.Index:
    text = pd.Series([str(label).strip() for label in index], dtype=object, name="index")
    if text.str.fullmatch(r"-?\d{1,18}").all() and not text.str.fullmatch(r"\d{4}|\d{8}").all():
        return _whole_numbers(pd.Index(text.astype(np.int64)).rename(index.name))
    if not text.str.contains(r"[-+]\d\d:?\d\d$").any():  # offsets that differ need our own care
        with suppress(ValueError):
            return pd.DatetimeIndex(pd.to_datetime(text, format="ISO8601")).rename(index.name)
    try:
        return parse_stamps(text, notes).rename(index.name)
    except InputError as error:
        doubt = "ambiguous" in str(error)
        raise UnusableIndex(
            "its dates may be day first or month first" if doubt else "its labels are not all times"
        ) from None
