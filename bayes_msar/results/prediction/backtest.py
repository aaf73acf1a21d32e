"""Forecasts from every step of a later series, each made without seeing what follows."""

from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass
from functools import partial
from typing import NamedTuple, cast

import numpy as np
import pandas as pd

from bayes_msar import limits
from bayes_msar.errors import InputError, whole_number
from bayes_msar.model.parts.declarations import Values, count_draws, take, thinned
from bayes_msar.model.parts.inference import BACKTEST_BUDGET
from bayes_msar.model.prepare import Prepared
from bayes_msar.numerics.compiled import Floats, Integers
from bayes_msar.results.prediction.daily import Daily
from bayes_msar.results.prediction.horizon import days, following
from bayes_msar.results.prediction.marginals import climatology_crps, crps, exceeds, tamed
from bayes_msar.results.prediction.paths import draw_origins, origin_spans, run_forward
from bayes_msar.results.prediction.risk import lower_tail
from bayes_msar.series.scored import Scored
from bayes_msar.series.several import Name
from bayes_msar.series.transforms import RAW

BACKTEST_DRAWS = 200  # posterior draws that filter the new series
_SCORING_DRAWS = 50  # of those, behind a log score
_NUMBERS_AT_ONCE = 2_000_000


@dataclass(frozen=True)
class Scoring:
    """How one series is scored. Those of several differ only in their thresholds."""

    horizons: Integers
    threshold: float | None
    level: float
    user_scale: bool
    paths: int
    daily: Daily | None = None
    below: bool = False
    tail: float | None = None


class Fits(NamedTuple):
    """The parameters that forecast from a recording's steps."""

    starts: Integers  # the step of the recording from which each stack serves
    stacks: Sequence[Values]

    def spans(
        self, recording: Prepared, steps: Integers, paths: int
    ) -> Iterator[tuple[Integers, Values]]:
        """These scored steps, in runs that share a stack and fit in memory."""
        serving = np.searchsorted(self.starts, steps + recording.starts[0], side="right") - 1
        serving = np.maximum(serving, 0)
        for k in np.unique(serving):
            stack = thinned(self.stacks[k], min(paths, BACKTEST_DRAWS))
            yield from (
                (span, stack) for span in origin_spans(recording, steps[serving == k], paths)
            )


class Rolled(NamedTuple):
    """For each series: a row for each origin and horizon; with a window, one for each day."""

    forecasts: list[pd.DataFrame]
    peaks: list[pd.DataFrame]
    regimes: pd.DataFrame  # their filtered probabilities, a row an origin
    log_score: float  # the mean over the steps, one ahead


def _describe(
    scored: Scored, values: Floats, actual: Floats, largest: Floats, options: Scoring
) -> dict[str, Floats]:
    """Summarise (origins, horizons, paths) simulated values against what happened."""
    transform = scored.transform if options.user_scale else RAW
    values.sort(axis=-1)
    safe, tail = tamed(transform, values, largest), (1 - options.level) / 2
    out = {"mean": safe.mean(axis=-1)}
    for name, level in (("median", 0.5), ("lower", tail), ("upper", 1 - tail)):
        rank = int(np.clip(round(level * (options.paths + 1)) - 1, 0, options.paths - 1))
        out[name] = transform.inverse(values[..., rank])
    out["crps"] = crps(safe, actual)
    if options.threshold is not None:
        out["exceedance"] = exceeds(
            scored.transform.inverse(values), options.threshold, options.below
        ).mean(axis=-1)
    if options.tail is not None:
        out |= lower_tail(transform.inverse(values), options.tail)
    return out


def _actual(scored: Scored, options: Scoring) -> Floats:
    """(origins, horizons): what happened, on the scale that is scored."""
    values = scored.values if options.user_scale else scored.transform.forward(scored.values)
    padded = np.pad(values, (0, options.horizons[-1]), constant_values=np.nan)
    return padded[np.arange(len(values))[:, None] + options.horizons]


def _forecast_recording(
    prepared: Prepared,
    fits: Fits,
    trained: Prepared,
    each: Sequence[Scoring],
    rng: np.random.Generator,
) -> tuple[list[pd.DataFrame], pd.DataFrame]:
    horizons, paths = each[0].horizons, each[0].paths
    steps = np.arange(max(fits.starts[0] - prepared.starts[0], 0), len(prepared.index))
    ahead = following(prepared, int(horizons[-1]))
    inference = prepared.inference(BACKTEST_BUDGET, causal=True)
    actual = [_actual(series, each[0]) for series in prepared.marginals]
    largest = [
        np.maximum.accumulate(series.design.response)[:, None, None]
        for series in prepared.marginals
    ]
    # Each batch has its own random stream, and its size does not depend on the data.
    batch = max(
        1, _NUMBERS_AT_ONCE // (paths * max(len(horizons) * len(each), int(horizons[-1]) // 8))
    )
    parts: list[list[dict[str, Floats]]] = [[] for _ in each]
    chances = []
    for span, stack in fits.spans(prepared, steps, paths):
        (stream,) = rng.spawn(1)
        origins = draw_origins(inference, stack, span, paths, stream)
        chances.append(origins.chances)
        for first in range(0, len(span), batch):
            some = origins.part(slice(first, first + batch))
            rows = some.row
            for k, values in enumerate(
                prepared.unstack(run_forward(prepared, stack, some, ahead, horizons, stream)[0])
            ):
                known = (actual[k][rows], largest[k][rows], each[k])
                parts[k].append(
                    _describe(prepared.marginals[k], np.ascontiguousarray(values), *known)
                )
    tables = list(
        map(partial(_tabulate, steps), prepared.marginals, trained.marginals, parts, each)
    )
    rows = prepared.index[steps].rename("origin")
    return tables, pd.DataFrame(np.concatenate(chances), rows, prepared.regime_index)


def _tabulate(
    origins: Integers,
    scored: Scored,
    trained: Scored,
    parts: list[dict[str, Floats]],
    options: Scoring,
) -> pd.DataFrame:
    design, horizons, raw, steps = scored.design, options.horizons, scored.values, len(scored.index)
    scale = np.asarray if options.user_scale else scored.transform.forward
    target, actual = origins[:, None] + horizons, _actual(scored, options)
    row, column = np.nonzero(target < steps)
    origin, at = origins[row], target[row, column]
    latest = pd.Series(scored.data.recordings[0].values).ffill().to_numpy()[scored.starts[0] :]
    table = {"origin": scored.index[origin], "horizon": horizons[column], "time": scored.index[at]}
    table["actual"] = actual[origin, column]
    for name in parts[0]:
        table[name] = np.concatenate([part[name] for part in parts])[row, column]
    usual, season = scale(trained.seen), trained.design.season[trained.design.observed]
    means = pd.Series(usual).groupby(season).mean().reindex(design.season[at]).fillna(usual.mean())
    table |= {"persistence": scale(latest[origin]), "seasonal_mean": means.to_numpy()}
    table["climatology_crps"] = climatology_crps(usual, season, scale(raw), design.season)[at]
    if options.threshold is not None:
        table |= {
            "exceeded": exceeds(raw[at], options.threshold, options.below),
            "day": days(scored, scored.index[at]),
        }
    if options.tail is not None:
        table["breach"] = table["actual"] < table["value_at_risk"]
    return pd.DataFrame(table)


def _forecast_peaks(
    prepared: Prepared, fits: Fits, each: Sequence[Scoring], rng: np.random.Generator
) -> list[pd.DataFrame]:
    """Each day's peak, from the last step of the day before."""
    rules, paths = [cast(Daily, options.daily) for options in each], each[0].paths
    starts, lengths = rules[0].spans(prepared.marginals[0])
    later = np.flatnonzero(
        (starts > prepared.starts[0]) & (starts >= fits.starts[0]) & (lengths > 0)
    )
    reach, tail = max(int(lengths.max()), 1), (1 - each[0].level) / 2
    inference, ahead = prepared.inference(BACKTEST_BUDGET, causal=True), following(prepared, reach)
    batch = max(1, 3 * _NUMBERS_AT_ONCE // (paths * (reach * len(each) + prepared.design.order)))
    rows: list[list[list[float]]] = [[] for _ in each]
    eves = starts - prepared.starts[0] - 1
    batches = (eves[later[first : first + batch]] for first in range(0, len(later), batch))
    for span, stack in (pair for steps in batches for pair in fits.spans(prepared, steps, paths)):
        (stream,), some = rng.spawn(1), np.searchsorted(eves, span)
        origins = draw_origins(inference, stack, span, paths, stream)
        simulated = prepared.transform.inverse(
            run_forward(prepared, stack, origins, ahead, np.arange(reach) + 1, stream)[0]
        )
        for series, values, rule, found in zip(
            prepared.marginals, prepared.unstack(simulated), rules, rows, strict=True
        ):
            for k, day in zip(some, values, strict=True):
                peaks = rule.of_paths(series, starts[k], day[: lengths[k]])
                found.append(
                    [*np.quantile(peaks, [0.5, tail, 1 - tail]), rule.exceeds(peaks).mean()]
                )
    tables = []
    for series, rule, found in zip(prepared.marginals, rules, rows, strict=True):
        table = pd.DataFrame(found, columns=["median", "lower", "upper", "exceedance"], dtype=float)
        actual = rule.measured(series).iloc[later]
        table.insert(0, "actual", actual.to_numpy())
        table.insert(0, "day", actual.index)
        table["exceeded"] = rule.exceeds(actual.to_numpy())
        tables.append(table.iloc[:, :-2] if rule.limit is None else table)
    return tables


def _log_scores(recording: Prepared, fits: Fits, user_scale: bool) -> Floats:
    """Of each observed step after the first origin, given its past; of all series jointly."""
    steps = np.flatnonzero(recording.design.observed) // recording.design.width
    serving = np.searchsorted(fits.starts, steps + recording.starts[0] - 1, side="right") - 1
    serving[steps == 0] = -1  # which follows no origin
    inference, scores = recording.inference(BACKTEST_BUDGET, causal=True), np.zeros(len(steps))
    for k in np.unique(serving[serving >= 0]):
        stack, total = thinned(fits.stacks[k], _SCORING_DRAWS), -np.inf
        for draw in range(count_draws(stack)):
            inference.run(take(stack, draw))
            total = np.logaddexp(total, inference.log_scores()[serving == k])
        scores[serving == k] = total - np.log(count_draws(stack))
    scores += recording.log_slopes * user_scale
    return pd.Series(scores).groupby(steps).sum()[np.unique(steps[serving >= 0])].to_numpy()


def check_horizons(
    new: Prepared, starts: Sequence[int], horizons: Sequence[int], paths: int
) -> Integers:
    wanted = sorted({whole_number("Each horizon", h, 1) for h in np.atleast_1d(horizons).tolist()})
    firsts = np.maximum(new.starts, starts)
    longest = max(
        len(recording.values) - s for recording, s in zip(new.data.recordings, firsts, strict=True)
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
    trained: Prepared,
    new: Prepared,
    fits: Sequence[Fits],
    each: Sequence[Scoring],
    rng: np.random.Generator,
) -> Rolled:
    """`fits` has an entry for each new recording."""

    def together(tables: Sequence[list[pd.DataFrame]]) -> list[pd.DataFrame]:
        if not new.data.several:
            return tables[0]
        return [stacked(dict(enumerate(parts)), "recording") for parts in zip(*tables, strict=True)]

    recordings = list(zip(new.each_recording(), fits, strict=True))
    forecasts, regimes = zip(
        *(_forecast_recording(*pair, trained, each, rng.spawn(1)[0]) for pair in recordings),
        strict=True,
    )
    peaks = [_forecast_peaks(*pair, each, rng.spawn(1)[0]) for pair in recordings if each[0].daily]
    chances = (
        pd.concat(dict(enumerate(regimes)), names=["recording"]) if new.data.several else regimes[0]
    )
    scores = pd.Series(
        np.concatenate([_log_scores(*pair, each[0].user_scale) for pair in recordings])
    )
    return Rolled(together(forecasts), together(peaks) if peaks else [], chances, scores.mean())


def stacked(tables: Mapping[Name, pd.DataFrame], column: str) -> pd.DataFrame:
    """One under another, with their keys in a first column."""
    return pd.concat(tables, names=[column]).reset_index(column).reset_index(drop=True)
