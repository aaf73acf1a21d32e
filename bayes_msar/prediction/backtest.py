"""Forecasts from every step of a later series, each made without seeing what follows."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
import pandas as pd

from bayes_msar import limits
from bayes_msar.compiled import Floats, Integers
from bayes_msar.errors import InputError, whole_number
from bayes_msar.model.prepare import Prepared
from bayes_msar.parts.blocks import Values, thinned
from bayes_msar.parts.inference import BACKTEST_BUDGET, Origins
from bayes_msar.prediction.horizon import days, known_future
from bayes_msar.prediction.marginals import crps, tamed
from bayes_msar.prediction.paths import draw_origins, run_forward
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
    own: Prepared, stack: Values, seasonal: Floats, options: Scoring, rng: np.random.Generator
) -> pd.DataFrame:
    design, horizons, paths = own.design, options.horizons, options.paths
    steps, reach = len(design.response), int(horizons[-1])
    raw = own.values
    scale = np.asarray if options.user_scale else own.transform.forward
    target = np.arange(steps)[:, None] + horizons
    actual = np.pad(scale(raw), (0, reach), constant_values=np.nan)[target]
    ahead = known_future(own).take(
        np.minimum(np.arange(steps + reach) + 1, steps - 1), own.starts[0] + 1
    )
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
    table |= {"persistence": scale(latest[origin]), "seasonal_mean": seasonal[design.season[at]]}
    if options.threshold is not None:
        table |= {"exceeded": raw[at] > options.threshold, "day": days(own, own.index[at])}
    return pd.DataFrame(table)


def _seasonal_means(trained: Prepared, user_scale: bool) -> Floats:
    design = trained.design
    values = (trained.values if user_scale else design.response)[design.observed]
    means = pd.Series(values).groupby(design.season[design.observed]).mean()
    return means.reindex(range(trained.model.period), fill_value=values.mean()).to_numpy()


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
) -> pd.DataFrame:
    """A row for each origin and horizon."""
    stack = thinned(stack, min(options.paths, _DRAWS))
    seasonal = _seasonal_means(trained, options.user_scale)
    tables = [
        _forecast_recording(new.recording(k), stack, seasonal, options, stream)
        for k, stream in enumerate(rng.spawn(len(new.data.recordings)))
    ]
    if not new.data.several:
        return tables[0]
    forecasts = pd.concat(dict(enumerate(tables)), names=["recording"])
    return forecasts.reset_index("recording").reset_index(drop=True)
