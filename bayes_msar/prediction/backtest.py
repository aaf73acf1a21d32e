"""Forecasts from every step of a later series, each made without seeing what follows."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass

import numpy as np
import pandas as pd

from bayes_msar import limits
from bayes_msar.compiled import Floats, Integers
from bayes_msar.errors import InputError, whole_number
from bayes_msar.model.prepare import Prepared
from bayes_msar.parts.blocks import Values, thinned
from bayes_msar.parts.inference import BACKTEST_BUDGET, Origins
from bayes_msar.prediction.horizon import days, following
from bayes_msar.prediction.marginals import climatology_crps, crps, tamed
from bayes_msar.prediction.paths import draw_origins, run_forward
from bayes_msar.prediction.peaks import day_starts, measured_peaks, running_means
from bayes_msar.series.transforms import RAW

_DRAWS = 200  # posterior draws that filter the new series
_NUMBERS_AT_ONCE = 2_000_000


@dataclass(frozen=True)
class Scoring:
    horizons: Integers
    threshold: float | None
    level: float
    user_scale: bool
    paths: int
    window: int | None = None


def _describe(
    own: Prepared, values: Floats, actual: Floats, largest: Floats, options: Scoring
) -> dict[str, Floats]:
    """Summarise (origins, horizons, paths) simulated values against what happened."""
    transform = own.transform if options.user_scale else RAW
    values.sort(axis=-1)
    safe, tail = tamed(transform, values, largest), (1 - options.level) / 2
    out = {"mean": safe.mean(axis=-1)}
    for name, level in (("median", 0.5), ("lower", tail), ("upper", 1 - tail)):
        rank = int(np.clip(round(level * (options.paths + 1)) - 1, 0, options.paths - 1))
        out[name] = transform.inverse(values[..., rank])
    out["crps"] = crps(safe, actual)
    if options.threshold is not None:
        out["exceedance"] = (own.transform.inverse(values) > options.threshold).mean(axis=-1)
    return out


def _forecast_recording(
    own: Prepared, stack: Values, trained: Prepared, options: Scoring, rng: np.random.Generator
) -> pd.DataFrame:
    design, horizons, paths = own.design, options.horizons, options.paths
    steps, reach = len(design.response), int(horizons[-1])
    raw = own.values
    scale = np.asarray if options.user_scale else own.transform.forward
    target = np.arange(steps)[:, None] + horizons
    actual = np.pad(scale(raw), (0, reach), constant_values=np.nan)[target]
    ahead = following(own, reach)
    largest = np.maximum.accumulate(design.response)[:, None, None]
    inference = own.inference(BACKTEST_BUDGET, causal=True)
    # Each batch has its own random stream, and its size does not depend on the data.
    batch = max(1, _NUMBERS_AT_ONCE // (paths * max(len(horizons), reach // 8)))
    span = batch * max(1, 5 * _NUMBERS_AT_ONCE // (batch * paths * (design.order + 1)))
    parts = []
    for start in range(0, steps, span):
        (stream,) = rng.spawn(1)
        count = min(span, steps - start)
        origins = draw_origins(inference, stack, start + np.arange(count), paths, stream)
        for first in range(0, count, batch):
            some = Origins._make(part[first : first + batch] for part in origins)
            rows = slice(start + first, start + first + len(some.regime))
            values = run_forward(own, stack, some, ahead, horizons, stream)[0]
            parts.append(_describe(own, values, actual[rows], largest[rows], options))
    origin, column = np.nonzero(target < steps)
    at = target[origin, column]
    latest = pd.Series(own.data.recordings[0].values).ffill().to_numpy()[own.starts[0] :]
    table = {"origin": own.index[origin], "horizon": horizons[column], "time": own.index[at]}
    table["actual"] = actual[origin, column]
    for name in parts[0]:
        table[name] = np.concatenate([part[name] for part in parts])[origin, column]
    usual, season = scale(trained.seen), trained.design.season[trained.design.observed]
    means = pd.Series(usual).groupby(season).mean().reindex(design.season[at]).fillna(usual.mean())
    table |= {"persistence": scale(latest[origin]), "seasonal_mean": means.to_numpy()}
    table["climatology_crps"] = climatology_crps(usual, season, scale(raw), design.season)[at]
    if options.threshold is not None:
        table |= {"exceeded": raw[at] > options.threshold, "day": days(own, own.index[at])}
    return pd.DataFrame(table)


def _forecast_peaks(
    own: Prepared, stack: Values, trained: Prepared, options: Scoring, rng: np.random.Generator
) -> pd.DataFrame:
    """Each day's peak, from the last step of the day before."""
    window, paths, values = options.window or 1, options.paths, own.data.recordings[0].values
    actual, starts = (
        measured_peaks(own, window),
        day_starts(days(own, own.data.recordings[0].index)),
    )
    lengths, later = np.diff(starts, append=len(values)), np.flatnonzero(starts > own.starts[0])
    reach, tail, rows = int(lengths.max()), (1 - options.level) / 2, []
    inference, ahead = own.inference(BACKTEST_BUDGET, causal=True), following(own, reach)
    batch = max(1, 3 * _NUMBERS_AT_ONCE // (paths * (reach + own.design.order)))
    for some in np.split(later, range(batch, len(later), batch)) if len(later) else ():
        (stream,) = rng.spawn(1)
        origins = draw_origins(inference, stack, starts[some] - own.starts[0] - 1, paths, stream)
        simulated = run_forward(own, stack, origins, ahead, np.arange(reach) + 1, stream)[0]
        for k, day in zip(some, own.transform.inverse(simulated), strict=True):
            before = values[max(starts[k] - window, 0) : starts[k]]
            peaks = np.fmax.reduce(running_means(before, day[: lengths[k]], window))
            chance = (peaks > (np.inf if options.threshold is None else options.threshold)).mean()
            rows.append([*np.quantile(peaks, [0.5, tail, 1 - tail]), chance])
    table = pd.DataFrame(rows, columns=["median", "lower", "upper", "exceedance"], dtype=float)
    table.insert(0, "actual", actual.to_numpy()[later])
    table.insert(0, "day", actual.index[later])
    if options.threshold is None:
        return table.drop(columns="exceedance")
    return table.assign(exceeded=table["actual"] > options.threshold)


def check_horizons(new: Prepared, horizons: Sequence[int], paths: int) -> Integers:
    wanted = sorted({whole_number("Each horizon", h, 1) for h in np.atleast_1d(horizons).tolist()})
    longest = max(
        len(own.values) - s for own, s in zip(new.data.recordings, new.starts, strict=True)
    )
    if not wanted or wanted[-1] >= longest:
        raise InputError(
            f"horizons must hold at least one number, each below the {longest} scored steps of "
            f"the new series, not {wanted}."
        )
    size = len(wanted) * max(len(new.design.response) * 12, whole_number("paths", paths, 2))
    whole_number("The size of the backtest", size, 1, limits.STORED_NUMBERS)
    return np.array(wanted)


def rolling_forecasts(
    trained: Prepared, new: Prepared, stack: Values, options: Scoring, rng: np.random.Generator
) -> tuple[pd.DataFrame, pd.DataFrame | None]:
    """A row for each origin and horizon; and, with a window, a row for each day's peak."""
    stack = thinned(stack, min(options.paths, _DRAWS))

    def for_each_recording(forecast: Callable[..., pd.DataFrame]) -> pd.DataFrame:
        tables = [
            forecast(new.recording(k), stack, trained, options, stream)
            for k, stream in enumerate(rng.spawn(len(new.data.recordings)))
        ]
        if not new.data.several:
            return tables[0]
        joined = pd.concat(dict(enumerate(tables)), names=["recording"])
        return joined.reset_index("recording").reset_index(drop=True)

    steps = for_each_recording(_forecast_recording)
    return steps, for_each_recording(_forecast_peaks) if options.window else None
