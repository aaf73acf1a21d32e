"""A network's morning: new rows in, one table of alerts out."""

from __future__ import annotations

import os
from collections.abc import Callable, Iterable, Mapping
from concurrent.futures import Executor
from contextlib import suppress
from dataclasses import dataclass, replace
from pathlib import Path
from typing import TypeAlias

import numpy as np
import pandas as pd

from bayes_msar.air.outlook import days_ahead
from bayes_msar.air.standards import Rule, Standard, as_standard
from bayes_msar.air.suspects import find_suspects
from bayes_msar.errors import InputError, fraction, whole_number
from bayes_msar.files import Pathlike, distinct_stems
from bayes_msar.model.doubts import when
from bayes_msar.model.prepare import prepare
from bayes_msar.numerics.spread import check_executor, reason_for, spread
from bayes_msar.numerics.threads import borrowed_settings
from bayes_msar.progress import make_bar
from bayes_msar.results.posterior import Posterior
from bayes_msar.results.sampling import Effort
from bayes_msar.results.saved import load
from bayes_msar.series.data import Data
from bayes_msar.series.frames import to_pandas
from bayes_msar.series.joining import join, with_rows
from bayes_msar.series.levels import as_given

Rows: TypeAlias = pd.Series | pd.DataFrame
_REMOVED = ("spike", "stuck")
_GROSS = 2.0  # the score from which a jump in the latest value cannot be an episode's start
_PATHS, _DRAWS = 4000, 100  # of an outlook: a chance is then good to about a point
_LONGEST_SILENCE = 90  # days. Rows that start later more likely have a wrong date.


@dataclass(frozen=True, eq=False)
class _Station:
    fit: Posterior
    rows: Rows | None
    standard: Standard
    days: int
    screen: bool
    now: pd.Timestamp | None = None  # the network's, so that a silent station forecasts its days


def _wall_time(label: object) -> pd.Timestamp:
    return pd.Timestamp(str(label)).tz_localize(None)


def _now(stations: Iterable[_Station]) -> pd.Timestamp | None:
    """The middle one of the times at which the stations' rows end, as a date may be mistyped."""
    ends = []
    for station in stations:
        with suppress(InputError, IndexError, TypeError, ValueError):  # `_run` reports these
            end = _wall_time(pd.DataFrame(to_pandas(station.rows, "The rows")).dropna().index.max())
            if (
                end - _wall_time(station.fit.observed.index.get_level_values(-1)[-1])
            ).days <= _LONGEST_SILENCE:
                ends.append(end)
    return sorted(ends)[len(ends) // 2] if ends else None


def _split(fit: Posterior, rows: Rows) -> tuple[Data | None, dict[str, pd.DataFrame]]:
    """The new data; and the covariates of any rows after their last value, which are forecasts."""
    data, table = fit._prepared.data, pd.DataFrame(to_pandas(rows, "The rows")).sort_index()
    kinds = {kind: list(as_given(data.columns[kind], data.levels)) for kind in data.columns}
    wanted = [name for names in kinds.values() for name in names]
    if len(rest := table.columns.difference(wanted)) == 1:
        table = table.rename(columns={rest[0]: data.name})
    if absent := [name for name in (data.name, *wanted) if name not in table]:
        raise InputError(f"The rows have no column {absent[0]!r}.")
    future = {kind: table[names] for kind, names in kinds.items()}
    if (last := table[data.name].last_valid_index()) is None:
        return None, future
    known = table.loc[: last if kinds else None]
    given = {kind: known[names] for kind, names in kinds.items()}
    return fit._gather(known[data.name], "interpolate", **given), future  # type: ignore[arg-type]


def _screened(fitted: Data, new: Data, remove: bool) -> tuple[Data, list[str]]:
    """It sees only what came before the rows, so it finds the same once they are joined on."""
    (rows,), past = new.recordings, fitted.recordings[-1]
    before = replace(past, values=np.where(past.index.isin(rows.index), np.nan, past.values))
    whole, start = join(before, rows, np.inf) or (rows, 0)
    values, found = pd.Series(rows.values, rows.index, copy=True), []
    for first, last, kind, score in find_suspects(whole, fitted.recordings[:-1]).itertuples(
        index=False
    ):
        if last >= whole.index[start]:
            rising = kind == "spike" and last == values.last_valid_index() and score < _GROSS
            gone = remove and kind in _REMOVED and not rising
            values.loc[first:last] *= np.nan if gone else 1
            span = f"at {when(first)}" if first == last else f"from {when(first)} to {when(last)}"
            found.append(f"{kind} {span}{' (left out)' * gone}")
    return replace(new, recordings=(replace(rows, values=values.to_numpy()),)), found


def _is_same(first: Data, second: Data) -> bool:
    pairs = [(first.values, second.values)]
    pairs += [(first.companion(kind), second.companion(kind)) for kind in first.columns]
    return all(np.array_equal(*pair, equal_nan=True) for pair in pairs)


def _check_dates(fitted: Data, new: Data) -> None:
    end, start = map(_wall_time, (fitted.recordings[-1].index[-1], new.recordings[0].index[0]))
    if (start - end).days > _LONGEST_SILENCE:
        raise InputError(
            f"The rows start on {start:%Y-%m-%d}, but the fit ends on {end:%Y-%m-%d}. Check their "
            "dates, or after so long a break fit the station again."
        )


def _run(station: _Station) -> tuple[Posterior | None, pd.DataFrame]:
    """The updated fit, unless nothing is new; and the station's rows of the table."""
    fit, data, suspects = station.fit, station.fit._prepared.data, list[str]()
    notes = (rule := Rule(station.standard, data)).doubts
    new, future = (
        (None, dict[str, pd.DataFrame]()) if station.rows is None else _split(fit, station.rows)
    )
    if new is None:
        notes.append("There are no new values.")
    else:
        _check_dates(data, new)
        new, suspects = _screened(data, new, station.screen)
        if not _is_same(data, joined := with_rows(data, new, -1)):
            fit = fit._go_on(prepare(fit.model, joined), None, None, Effort(1, False))
            if station.fit.converged and not fit.converged:
                raise InputError(f"The update failed. {fit.warnings[0]}")
    ahead = {kind: future.get(kind) for kind in ("exog", "transition_exog")}
    last, quick = fit._prepared.data.recordings[-1], replace(fit, _averaged=_DRAWS)
    (first,), _ = days_ahead(rule, last.index, 1)
    silence = station.now - _wall_time(last.index[-1]) if station.now else pd.Timedelta(0)
    behind = max((days_ahead(rule, rule.times(last.index) + silence, 1)[0][0] - first).days, 0)
    if behind > _LONGEST_SILENCE:
        raise InputError(f"It has had no value for {behind} days.")
    table = quick.outlook(station.standard, behind + station.days, paths=_PATHS, **ahead)[behind:]  # type: ignore[arg-type]
    facts = {"unit": table.attrs["unit"], "last_value": last.index[last.complete][-1]}
    facts |= {"suspects": "; ".join(suspects), "note": " ".join([*notes, *fit.warnings])}
    return None if fit is station.fit else fit, table.assign(**facts).reset_index()


def _open(file: Path) -> Posterior:
    if not file.is_file():
        raise InputError(f"There is no fit {file.name}. Make one with `bayes-msar batch`.")
    if not isinstance(fit := load(file), Posterior) or fit._prepared.data.series:
        raise InputError(f"{file.name} is no posterior of a single series.")
    return fit


def _files(folder: Path, stations: list[str]) -> dict[str, Path]:
    """Each station's fit: as the folder's summary.csv has it, or else as `batch` would name it."""
    listed: dict[str, str] = {}
    if (summary := folder / "summary.csv").is_file():
        table = pd.read_csv(summary, dtype=str, keep_default_na=False)
        if {"name", "series"} <= set(table):
            listed = dict(zip(table["name"].str.removeprefix("'"), table["series"], strict=True))
    taken = set(listed.values())
    unlisted = [name for name in stations if name not in listed]
    stems = listed | dict(zip(unlisted, distinct_stems(unlisted, taken), strict=True))
    stems |= {
        file.stem: file.stem for file in folder.glob("*.nc") if file.stem not in stems.values()
    }
    files = {name: folder / f"{os.path.basename(stem)}.nc" for name, stem in sorted(stems.items())}
    return {name: file for name, file in files.items() if name in stations or file.is_file()}


def morning(
    fits: Pathlike,
    rows: Mapping[str, Rows | Callable[[], Rows]],
    standard: str | Standard,
    *,
    days: int = 2,
    alarm: float = 0.5,
    screen: bool = True,
    executor: Executor | None = None,
    cores: int | None = None,
    progress: bool | None = None,
) -> pd.DataFrame:
    """Bring each station's fit up to date, in its file, and give the network's outlook.

    The table has a row for each station and day, with `status`, `alert`, the columns of `outlook`,
    the `last_value`'s time, any `suspects` and a `note`. A station that fails keeps its old fit and
    has one row; one with no new values is forecast for the same days as the rest. Each fit is saved
    whole as soon as it is ready, and a second run changes nothing.

    Args:
        fits: A folder of saved posteriors, such as `bayes-msar batch` writes.
        rows: Each station's new values, by its name. For a fit with covariates, a table with those
            too, which goes on with their forecasts. A function in place of either is called.
        alarm: The chance of exceeding the limit at which a day is an `alert`.
        screen: Leave spikes and stuck runs out of the fits. They are listed either way.
        executor, cores: As in `bm.compare`.
    """
    check_executor(executor)
    settings = (as_standard(standard), whole_number("days", days, 1, 366), bool(screen))
    alarm, given = fraction("alarm", alarm), {str(name): part for name, part in rows.items()}
    if not any((folder := Path(fits).expanduser()).glob("*.nc")):
        raise InputError(f"{folder} has no saved fit. Make them with `bayes-msar batch`.")
    files, stations, tables = _files(folder, list(given)), {}, {}
    names = list(files)

    def finish(k: int, outcome: tuple[Posterior | None, pd.DataFrame] | BaseException) -> None:
        try:
            if isinstance(outcome, BaseException):
                raise outcome
            if outcome[0] is not None:
                outcome[0].save(files[names[k]])
            tables[k] = outcome[1].assign(status="ok", alert=outcome[1]["chance"] >= alarm)
        except BaseException as error:
            if isinstance(error, KeyboardInterrupt):
                raise
            tables[k] = pd.DataFrame({"status": ["failed"], "note": reason_for(error)})
        bar.update()

    with make_bar(progress, total=len(names), desc="stations") as bar, borrowed_settings():
        for k, name in enumerate(names):
            try:
                fit, new = _open(files[name]), given.get(name)
                stations[k] = _Station(fit, new() if callable(new) else new, *settings)
            except (InputError, OSError) as error:
                finish(k, error)
        now = _now(stations.values())
        stations = {k: replace(station, now=now) for k, station in stations.items()}
        spread(_run, stations, finish, executor, cores)
    table = pd.concat(
        [tables[k].assign(station=name) for k, name in enumerate(names)], ignore_index=True
    )
    figures = ["mean", "median", "lower", "upper", "chance", *dict(settings[0].categories)]
    columns = [
        "station",
        "day",
        "status",
        "alert",
        *figures,
        "unit",
        "last_value",
        "suspects",
        "note",
    ]
    table = table.reindex(columns=columns).astype({"alert": "boolean"})
    return table.assign(**{name: table[name].fillna("") for name in ("unit", "suspects")})
