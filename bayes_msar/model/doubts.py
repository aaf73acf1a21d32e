"""What in a series may mislead a fit, each as a sentence that says what to do."""

from collections.abc import Iterable
from dataclasses import replace

import numpy as np
import pandas as pd

from bayes_msar.air.suspects import stuck_runs
from bayes_msar.model.parts.declarations import Values, count_draws, thinned
from bayes_msar.model.parts.inference import DRAWS_BUDGET, QUICK_BUDGET, budget_for
from bayes_msar.model.prepare import Prepared
from bayes_msar.numerics.compiled import Integers
from bayes_msar.numerics.markov.filtering import filter_in_logs
from bayes_msar.series.design import block_of_step
from bayes_msar.series.outliers import gross_outliers
from bayes_msar.series.scored import Scored
from bayes_msar.series.times.clock import stamps_of
from bayes_msar.series.times.closed import describe_closed

_PLAINLY_STUCK = 2.0  # times the score at which a run is first a suspect
_BRIEF, _MANY = 3, 30  # blocks: in a regime that is one event, and in a series that can show it


def fit_doubts(prepared: Prepared, stack: Values) -> list[str]:
    """For estimates, or for draws whose regimes are in one order."""
    found = [
        _describe_ties(prepared) or _describe_rounding(prepared, thinned(stack, 9)),
        _describe_outliers(prepared) or _describe_brief_regime(prepared, thinned(stack, 20)),
        _describe_unobserved(prepared),
    ]
    horizon = max(2 * prepared.regressors.reach, 50)  # further than most forecasts go
    return [*filter(None, found), *prepared.describe_instability(thinned(stack, 200), horizon)]


def when(label: object) -> str:
    if isinstance(label, tuple):
        return f"{when(label[1])} of recording {label[0]}"
    return str(label).removesuffix(" 00:00:00")


def name_values(series: Scored, places: Iterable[int]) -> str:
    """Such as "-9999 at 2020-04-01". The places count every step of every recording."""
    labels, values = series.labels((0,) * len(series.starts)), series.data.values
    return ", ".join(f"{values[k]:g} at {when(labels[k])}" for k in places)


def outliers_in(prepared: Prepared, series: Scored) -> Integers:
    """Judged on the scale where the model takes the values to be roughly symmetric."""
    values, family = series.data.values, getattr(prepared.emission, "family", None)
    working = family.working(values) if family else series.transform.forward(values)
    if prepared.has_count_lags:  # an outbreak multiplies
        working = np.log1p(values)
    return gross_outliers(working, spikes=bool(prepared.model.order))


def _describe_outliers(prepared: Prepared) -> str | None:
    for series in prepared.marginals if prepared.model.noise == "normal" else ():
        if len(places := outliers_in(prepared, series)):
            return (
                f"In {series.data.name!r}, {len(places)} outlier(s) outweigh the other values: "
                f"{name_values(series, places)}. They take a regime, or distort the fit and its "
                "forecasts. Set a mistake or a missing-value code to NaN. For real ones, an MSAR "
                'takes noise="student".'
            )
    return None


def _describe_brief_regime(prepared: Prepared, stack: Values) -> str | None:
    steps = prepared.steps
    seen = np.logical_or.reduceat(steps.observed, steps.edges[:-1])
    if prepared.model.regimes == 1 or seen.sum() < _MANY:
        return None
    each = prepared.each(stack, DRAWS_BUDGET)
    total = np.sum([inference.passes().smoothed for inference in each], axis=0)
    for chance in total.T * seen / count_draws(stack):
        held = np.flatnonzero(chance > 0.5)
        if 0 < len(held) <= _BRIEF and chance[held].sum() > 0.5 * chance.sum():
            return (
                f"A regime holds little but {', '.join(map(when, prepared.block_index[held]))}. "
                "It describes that outlier or event, and the other regimes must cover all the "
                'rest. Set those values to NaN, add a regime, or give an MSAR noise="student".'
            )
    return None


def _describe_unobserved(prepared: Prepared) -> str | None:
    """Times that the data say nothing of, though forecasts and imputations cover them."""
    period = prepared.model.period
    for series in prepared.marginals:
        design, clock, times = series.design, series.data.recordings[0].clock, ""
        seen = ~np.isnan(series.data.values) | ~np.isnan(series.data.limits)
        if all(part.clock.unit != "position" for part in series.data.recordings) and not seen.all():
            walls = [stamps_of(part.index).tz_localize(None) for part in series.data.recordings]
            times = describe_closed(clock, pd.DatetimeIndex(np.concatenate(walls)), seen)
        known = design.season[design.observed | design.censored]
        if not times and len(unseen := np.flatnonzero(np.bincount(known, minlength=period) == 0)):
            times = f"in {len(unseen)} of its {period} seasons, first season {unseen[0]}"
        if times:
            return (
                f"{series.data.name!r} is never observed {times}. Forecasts, imputations and daily "
                "peaks there rest on no data, so do not use them. If those times do not exist for "
                "this series, pass the other values alone, with no index."
            )
    return None


def describe_lost_regime(prepared: Prepared, values: Values) -> str | None:
    """Where moves are forbidden, a regime whose chance underflows to zero never comes back.

    A filter that allows every move gives the densities, and one in logs says what was lost.
    """
    if (values["transition"] > 0).all():
        return None
    inference, regimes = prepared.inference(QUICK_BUDGET), prepared.model.regimes
    inference.run(values)
    usual = inference.passes()
    lost = ((usual.filtered == 0) & (usual.predicted > 0)).any(axis=1)
    if not lost.any():
        return None
    matrices, first = np.array(prepared.transitions.matrices(values)), prepared.design.first
    matrices = matrices[prepared.scored_blocks]
    matrices[first, 0] = usual.predicted[first]
    even = np.full((regimes, regimes), 1 / regimes)
    inference.run(values | {"transition": even, "initial": even[0]})
    free = inference.passes()
    table = np.log(free.filtered + 1e-300) - np.log(free.predicted + 1e-300)
    with np.errstate(divide="ignore"):
        rest = (first, np.log(matrices), np.empty((2, regimes)))
    kept = np.where(usual.filtered > 0, table, -np.inf)
    if not filter_in_logs(table, *rest) > filter_in_logs(kept, *rest) + 1:
        return None
    return (
        f"The values up to {when(prepared.block_index[lost.argmax()])} rule a regime out beyond "
        "what numbers can hold, and later ones need it back. So the likelihood, the regimes and "
        "any breaks are wrong from there. If an outlier did that, set it to NaN."
    )


def describe_stuck(prepared: Prepared) -> list[str]:
    """Of new data, which get none of a fit's other checks."""
    data, found = prepared.data, []
    for series, fitted in zip(
        data.marginals, replace(data, recordings=data.fitted).marginals, strict=True
    ):
        usual = np.r_[series.values, fitted.values]
        found += [
            f"{series.name!r} is stuck at {part.values[run.first]:g} from "
            f"{when(part.index[run.first])} to {when(part.index[run.last])}. If that is a fault, "
            "set it to NaN. suspects() lists all such doubts."
            for part in series.recordings
            for run in stuck_runs(part.values, usual)
            if run.score > _PLAINLY_STUCK and not prepared.emission.discrete
        ][:1]
    return found


def _describe_ties(prepared: Prepared) -> str | None:
    """A sentence on heavy ties or long flat stretches in continuous data, if there are any."""
    if prepared.emission.discrete:
        return None
    found = {
        marginal.data.name: ties for marginal in prepared.marginals if (ties := _ties(marginal))
    }
    if not found:
        return None
    where = "; ".join(
        f"In {name!r}, " * bool(prepared.data.series) + columns for name, columns in found.items()
    )
    return (
        f"{where}. A regime can shrink onto such ties with almost no noise. If they come from a "
        "stuck instrument, set them to NaN; if from a detection limit, give detection_limit=."
    )


def _describe_rounding(prepared: Prepared, stack: Values) -> str | None:
    """A sentence, if in most of these draws a regime is narrower than rounding alone makes it."""
    if "sigma" not in stack or prepared.data.series:
        return None
    seen, design, forward = prepared.seen, prepared.design, prepared.transform.forward
    if not 1 < len(levels := np.unique(seen)) < len(seen) / 2:
        return None
    step, sigma = np.median(np.diff(levels)), np.median(stack["sigma"].min(axis=-1))
    rounding = (forward(seen + step) - forward(seen)) / 12**0.5
    if sigma > rounding.max():
        return None
    # Under a transform, the size of a step depends on where the regime's values lie.
    blocks = block_of_step(design.edges)[design.observed]
    each = prepared.each(stack, budget_for(stack))
    narrowest = zip(each, stack["sigma"].argmin(axis=-1), strict=True)
    shares = sum(marginal.passes().smoothed[blocks, k] for marginal, k in narrowest)
    if sigma > np.average(rounding, weights=shares + 1e-100):
        return None
    return (
        f"The values come in steps of {step:.2g}, which alone give more noise than a regime's "
        f"sigma of {sigma:.2g}. So it fits their rounding or a floor. Use fewer regimes or longer "
        "blocks; for a floor, give detection_limit=."
    )


def _ties(prepared: Scored) -> str | None:
    values = prepared.seen
    levels, counts = np.unique(values, return_counts=True)
    runs = np.flatnonzero(np.r_[True, np.diff(values) != 0, True])
    longest = int(np.diff(runs).argmax())
    length = runs[longest + 1] - runs[longest]
    if length >= 20 and length > 0.5 * counts.max():
        start = prepared.index[prepared.design.observed][runs[longest]]
        return f"{length} values in a row are tied at {values[runs[longest]]:g}, from {start}"
    if counts.max() >= max(5, 0.2 * len(values)):
        return f"{counts.max()} of {len(values)} values are tied at {levels[counts.argmax()]:g}"
    return None
