"""Forecasts from every step of a later series, each made without seeing what follows."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd

from bayes_msar import limits
from bayes_msar.autoregression.lattice import BACKTEST_BUDGET
from bayes_msar.autoregression.predictive import Origins
from bayes_msar.autoregression.simulate import Future
from bayes_msar.compiled import Floats, Integers
from bayes_msar.errors import (
    InputError,
    finite_number,
    fraction,
    one_of,
    random_stream,
    whole_number,
)
from bayes_msar.model.parameters import spaced, take
from bayes_msar.model.prepare import Prepared
from bayes_msar.model.transforms import TRANSFORMS
from bayes_msar.results.forecast import days, draw_origins
from bayes_msar.results.horizon import one_recording
from bayes_msar.results.inference import make_inference, run_forward
from bayes_msar.results.marginals import crps, tamed
from bayes_msar.results.replicate import known_future
from bayes_msar.results.scores import score_table

_DRAWS = 200  # posterior draws that filter the new series
_NUMBERS_AT_ONCE = 2_000_000


@dataclass(frozen=True, eq=False, repr=False)
class Backtest:
    """Out-of-sample forecasts and their scores.

    Attributes:
        scores: A row a horizon.
        forecasts: A row for each origin and horizon.
        threshold: The value whose exceedances were scored, if any.
        unit: What the errors are measured in.
    """

    scores: pd.DataFrame
    forecasts: pd.DataFrame
    threshold: float | None
    unit: str

    def __repr__(self) -> str:
        return self.scores.to_string(float_format="{:.4g}".format)


@dataclass(frozen=True)
class _Options:
    horizons: Integers
    threshold: float | None
    level: float
    user_scale: bool
    paths: int


def _describe(
    own: Prepared, values: Floats, actual: Floats, largest: Floats, options: _Options
) -> dict[str, Floats]:
    """Summarise (origins, horizons, paths) simulated values against what happened."""
    transform = own.transform if options.user_scale else TRANSFORMS[None]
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
    own: Prepared, points: Any, seasonal: Floats, options: _Options, rng: np.random.Generator
) -> pd.DataFrame:
    design, horizons, paths = own.design, options.horizons, options.paths
    steps, reach = len(design.response), int(horizons[-1])
    raw = own.scored("values")
    scale = np.asarray if options.user_scale else own.transform.forward
    target = np.arange(steps)[:, None] + horizons
    actual = np.pad(scale(raw), (0, reach), constant_values=np.nan)[target]
    known: tuple[np.ndarray, ...] = (*known_future(own), own.scored("trials"))
    *ahead, trials = (np.pad(x[1:], [(0, reach + 1)] + [(0, 0)] * (x.ndim - 1)) for x in known)
    largest = np.maximum.accumulate(design.response)[:, None, None]
    inference = make_inference(own, BACKTEST_BUDGET, causal=True)
    # Each batch has its own random stream, and its size does not depend on the data.
    batch = max(1, _NUMBERS_AT_ONCE // (paths * len(horizons)))
    span = batch * max(1, 5 * _NUMBERS_AT_ONCE // (batch * paths * (design.order + 1)))
    parts = []
    for start in range(0, steps, span):
        (stream,) = rng.spawn(1)
        count = min(span, steps - start)
        origins = draw_origins(inference, points, start, count, paths, stream)
        for first in range(0, count, batch):
            some = Origins._make(part[first : first + batch] for part in origins)
            rows = slice(start + first, start + first + len(some.regime))
            later = slice(rows.start, rows.stop + reach)
            future = Future._make(part[later] for part in ahead)
            values = run_forward(
                own.model, points, some, future, trials[later], horizons, stream.spawn(1)[0]
            )[0]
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
    values = (trained.scored("values") if user_scale else design.response)[design.observed]
    means = pd.Series(values).groupby(design.season[design.observed]).mean()
    return means.reindex(range(trained.model.period), fill_value=values.mean()).to_numpy()


def run_backtest(
    trained: Prepared,
    new: Prepared,
    points: Any,
    horizons: Sequence[int],
    threshold: float | None,
    alarm: float,
    level: float,
    scale: str,
    paths: int,
    seed: int | None,
) -> Backtest:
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
    options = _Options(
        np.array(wanted),
        None if threshold is None else finite_number("threshold", threshold),
        fraction("level", level),
        one_of("scale", scale, ("user", "model")) == "user",
        paths,
    )
    alarm = fraction("alarm", alarm)
    points = take(points, spaced(len(points.initial), min(paths, _DRAWS)))
    seasonal = _seasonal_means(trained, options.user_scale)
    tables = [
        _forecast_recording(one_recording(new, k), points, seasonal, options, stream)
        for k, stream in enumerate(random_stream(seed).spawn(len(new.data.recordings)))
    ]
    forecasts = tables[0]
    if new.data.several:
        forecasts = pd.concat(dict(enumerate(tables)), names=["recording"])
        forecasts = forecasts.reset_index("recording").reset_index(drop=True)
    unit = new.data.label(None if options.user_scale else new.model.transform)
    return Backtest(score_table(forecasts, wanted, alarm), forecasts, options.threshold, unit)
