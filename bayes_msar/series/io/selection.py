"""Which rows make up one series: filters, date ranges, repeated times and resampling."""

import re
from collections.abc import Hashable, Mapping
from dataclasses import replace

import numpy as np
import pandas as pd

from bayes_msar import limits
from bayes_msar.errors import InputError
from bayes_msar.series.io.cells import key, listed, spellings
from bayes_msar.series.io.options import Options
from bayes_msar.series.io.table import TEXT, Table
from bayes_msar.series.times.clock import weekmask_of
from bayes_msar.series.times.zones import localised

_IDENTITY = re.compile(
    r"(airquality)?(station|site|location|monitor|sensor|parameter|(air)?pollutant|species|variable|"
    r"samplingpoint|unit|series|country|ticker|symbol|estacion|magnitud)s?"
    r"(id|name|code|num|no|number|ofmeasure(ment)?)?|poc"
)
_FEW, _FAR = 3, 30  # rows that may be strays, and the steps that set them apart


def names_a_series(column: str) -> bool:
    return any(map(_IDENTITY.fullmatch, spellings(column)))


def filter_rows(table: Table, where: Mapping[str, object]) -> Table:
    frame = table.frame
    for wanted, value in where.items():
        column = frame[table.find(wanted)].astype(TEXT)
        keep = column == str(value)
        if not keep.any():
            near = [
                level
                for level in column.unique()
                if key(level).lstrip("0") == key(value).lstrip("0")
            ]
            keep = column.isin(near if len({level.casefold() for level in near}) == 1 else [])
        if not keep.any():
            raise InputError(
                f"No row has {column.name} = {value!r}. Its values are {listed(column.unique())}."
            )
        frame = frame[keep]
    return replace(table, frame=frame) if where else table


def check_one_series(others: pd.DataFrame, index: pd.Index, where: Mapping[str, object]) -> None:
    """Refuse stacked stations or pollutants, naming the column that tells them apart."""
    repeats, scores = 0 if index.is_unique else int(index.duplicated().sum()), {}
    for name, column in others.items():
        named = names_a_series(name)
        if (
            column.dtype.kind == "M"
            or not (named or repeats)
            or (count := column[column != ""].nunique()) < 2
        ):
            continue
        many = repeats > 0.1 * len(index) and count <= len(index) / 3
        in_turn = (np.diff(pd.factorize(column)[0]) != 0).sum() < count <= len(index) / 3
        left = pd.MultiIndex.from_arrays([index, column]).duplicated().sum()
        if (
            named
            or (many and left < 0.9 * repeats)
            or (in_turn and not left and not _clocks_went_back(index))
        ):
            scores[name] = (left, not named, count)
    if scores:
        name = min(scores, key=lambda name: scores[name])
        values = others[name][others[name] != ""].unique()
        chosen = {**where, name: values[0]}
        flags = " ".join(f'--where "{column}={value}"' for column, value in chosen.items())
        raise InputError(
            f"The file holds several series, told apart by the column {name!r}: {listed(values)}. "
            f"Choose one, with where={chosen!r} ({flags})."
        )


def _clocks_went_back(index: pd.Index) -> bool:
    """Whether the times that repeat could be those of a night's repeated hour."""
    if not isinstance(index, pd.DatetimeIndex) or index.tz is not None or not index.hour.any():
        return False
    twice = index[index.duplicated()]
    nights = twice.normalize().nunique() <= twice.year.nunique() + 1
    return bool(
        nights
        and np.isin(twice.hour, (23, 0, 1, 2, 3, 4)).all()
        and twice.floor("h").nunique() <= 2 * twice.year.nunique()
    )


def check_strays(index: pd.Index, lines: pd.Index, guesses: list[str]) -> None:
    """Name the line of a time that lies far from all others, as after a clock was reset.

    One that would make the series mostly a gap is refused.
    """
    if not isinstance(index, pd.DatetimeIndex) or len(index) < 4:
        return
    order = np.argsort(index.asi8, kind="stable")
    jumps = np.diff(index.asi8[order].astype(float))
    inner = jumps[_FEW:-_FEW] if len(jumps) > 4 * _FEW else np.sort(jumps)[:-1]
    usual = np.median(jumps[jumps > 0]) if inner.any() else np.inf
    for k in np.flatnonzero(jumps > max(_FAR * usual, 3 * inner.max())):
        early = k + 1 < len(jumps) - k
        if min(k + 1, len(jumps) - k) > _FEW:
            continue
        stray, edge = (order[k], order[k + 1]) if early else (order[k + 1], order[k])
        said = f"{lines[stray]} has the time {index[stray]}, far from the others"
        flag = f"--{'start' if early else 'end'} {index[edge]:%Y-%m-%d}"
        if jumps[k] > 5 * inner.sum():
            raise InputError(
                f"Line {said}. Correct it if it is mistyped, or leave it out with {flag}."
            )
        guesses.append(f"line {said}, and counts ({flag} leaves it out)")


def in_range(index: pd.Index, start: Hashable, end: Hashable) -> np.ndarray:
    """Both ends count, and an `end` such as "2023-06" takes in the whole of that month."""
    keep = np.ones(len(index), dtype=bool)
    for name, bound in (("start", start), ("end", end)):
        if bound is None:
            continue
        try:
            if isinstance(index, pd.DatetimeIndex):
                if isinstance(bound, str | int) and not re.match(r"\d{4}", bound := str(bound)):
                    raise ValueError(bound)
                limit = pd.Timestamp(bound)
                if name == "end" and isinstance(bound, str) and limit.tz is None:
                    limit = pd.Period(bound).end_time.floor("us")
                comparable = index if limit.tz and index.tz else index.tz_localize(None)
                limit = limit if comparable.tz else limit.tz_localize(None)
            else:
                comparable, limit = index, int(str(bound))
        except (ValueError, TypeError):
            example = "2023-06-30" if isinstance(index, pd.DatetimeIndex) else "100"
            raise InputError(f"{name} must be like {example}, not {bound!r}.") from None
        keep &= comparable >= limit if name == "start" else comparable <= limit
    if not keep.any():
        raise InputError(
            f"No row lies in that range. The file runs from {index.min()} to {index.max()}."
        )
    return keep


def one_row_a_time(
    values: pd.DataFrame, lines: pd.Index, how: str | None, guesses: list[str]
) -> pd.DataFrame:
    if values.index.is_unique:
        return values
    repeated = values.index.duplicated(keep=False)
    clashes = (values[repeated].groupby(level=0).nunique() > 1).any(axis=1)
    if clashes.any() and how is None:
        time = clashes.idxmax()
        at_time, advice = values.index == time, "Choose"
        if _clocks_went_back(values.index):
            advice = "If the clocks went back then, give timezone= (--timezone). Otherwise choose"
        elif unused := [note for note in guesses if "may be time" in note]:
            advice = f"{unused[0]}. Name all the columns of the time, or choose"
        raise InputError(
            f"{clashes.sum()} duplicate time(s) have conflicting values, first {time} on lines "
            f"{', '.join(map(str, lines[at_time][:4]))} ({listed(values[at_time].iloc[:, 0], 4)}). "
            f"{advice} "
            "duplicates= (--duplicates): 'first', 'last' or 'mean'."
        )
    rule = f"taken as their {how}" if clashes.any() else "agree, and count once"
    guesses.append(f"{len(clashes)} duplicate time(s) {rule}")
    return values.groupby(level=0).agg(how or "first")


def _from_its_start(offset: pd.DateOffset) -> pd.DateOffset:
    """The same calendar periods, each named by its first day, as "MS" is for "ME"."""
    kind = type(offset).__name__
    ends = kind.endswith("End")
    if "SemiMonth" in kind:
        return pd.offsets.SemiMonthBegin(offset.n, day_of_month=offset.day_of_month + ends)
    if "Quarter" in kind:
        return pd.offsets.QuarterBegin(
            offset.n, startingMonth=(offset.startingMonth + ends - 1) % 3 + 1
        )
    if "HalfYear" in kind:
        month = (offset.startingMonth + ends - 1) % 6 + 1
        return pd.offsets.HalfYearBegin(offset.n, startingMonth=month)
    if "Year" in kind:
        return pd.offsets.YearBegin(offset.n, month=(offset.month + ends - 1) % 12 + 1)
    return pd.offsets.MonthBegin(offset.n) if kind.endswith(("MonthEnd", "MonthBegin")) else offset


def resample(values: pd.DataFrame, options: Options, guesses: list[str]) -> pd.DataFrame:
    """Means over each period that has enough of its values."""
    if not isinstance(values.index, pd.DatetimeIndex) or len(values) < 2:
        raise InputError("Resampling needs a column of dates. Name it with --time.")
    words = dict(h="h", hour="h", hourly="h", d="D", day="D", daily="D", w="W-MON", week="W-MON")
    words |= dict(
        weekly="W-MON", m="MS", month="MS", monthly="MS", q="QS", quarter="QS", y="YS", year="YS"
    )
    rule = words.get(str(options.resample).lower().removeprefix("1"), options.resample)
    try:
        offset = _from_its_start(pd.tseries.frequencies.to_offset(rule))
    except ValueError:
        raise InputError(
            f"resample must be like 'D', '3h' or 'month', not {options.resample!r}."
        ) from None
    index, zone = values.index, values.index.tz
    # Days and longer periods are cut on the wall clock, where every day has a midnight.
    by_calendar = not isinstance(offset, pd.offsets.Tick) or offset.name == "D"
    start = index[0].tz_localize(None)
    step, length = (pd.Series(index).diff().median(), (start + offset + offset) - (start + offset))
    if length < 0.9 * step or (index[-1] - index[0]) / length > limits.LENGTH:
        raise InputError(
            f"resample={options.resample!r} is finer than the file's step, or makes too many steps."
        )
    cut = values.tz_localize(None) if by_calendar else values
    groups = cut.resample(offset, closed="left", label="left")
    means, counts = groups.mean(), groups.count()
    starts, stops = means.index, means.index + offset
    if by_calendar:
        starts, stops = localised(starts, zone), localised(stops, zone)
    expected = ((stops - starts) / step).to_numpy().round()
    if step == pd.Timedelta("1D") and (weekmask := weekmask_of(index)):
        expected = expected * weekmask.count("1") / 7
    short = counts.lt(options.coverage * expected - 1e-9, axis=0)
    dropped = int((short & (counts > 0)).iloc[:, 0].sum())
    guesses.append(
        f"means by {rule}; {dropped} with under {options.coverage:.0%} coverage are missing"
    )
    return means.mask(short).set_axis(starts)
