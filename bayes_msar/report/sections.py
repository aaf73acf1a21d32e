"""The pictures and tables of each section of a report."""

from __future__ import annotations

from collections.abc import Callable
from itertools import permutations

import numpy as np
import pandas as pd

from bayes_msar import plot
from bayes_msar.report.items import HALF, WIDE, Item, picture, table
from bayes_msar.results import text
from bayes_msar.results.backtest import TAIL_SCORES, Backtest
from bayes_msar.results.base import Result
from bayes_msar.results.forecast import Forecast
from bayes_msar.results.posterior import Posterior
from bayes_msar.results.view import View


def gap_items(result: Result) -> list[Item]:
    items = []
    for view in View(result).each():
        if view.scored().hasnans:
            gappy = int(view.scored().isna().idxmax()[0]) if view.data.several else 0
            caption = "The longest gap, filled in."
            items.append(picture(plot.gaps, result, caption, recording=gappy, series=view.series))
    return items


def component_items(result: Result) -> list[Item]:
    effects, items = View(result).effects(), []
    carried = ", with all that the lags carry forward"
    if View(result).has_count_lags:
        carried = " to its part of the mean: the endemic part, unless it is on the lags"
    for view in View(result).each():
        of = f" to {view.series}" * bool(view.names)
        parts = view.components()[0].dropna(axis=1, how="all")
        for name in parts.columns[:12]:
            caption = f"What '{name}' adds{of}{carried}."
            items.append(
                picture(
                    plot.components, result, caption, (9.0, 2.2), component=name, series=view.series
                )
            )
        if view.data.covariates and view.can_normalise:
            caption = "The series as it would have been under the covariates usual for its dates."
            items.append(picture(plot.normalised, result, caption, series=view.series))
    errors = (effects["at_once_upper"] - effects["at_once_lower"]) / 3.3
    caption = "Each term's effect, with 90% intervals. The long run is that of a change that lasts."
    return [*items, table(effects, caption, errors)]


def shock_items(result: Result) -> list[Item]:
    """Generalised responses, as a report should not depend on the order of the columns."""
    names, steps = View(result).names, min(max(result.model.period, 12), 48)
    pairs = list(permutations(names, 2))[: 12 * bool(result.model.order)]
    shares = result.variance_decomposition(steps, "generalised") if names else None
    items = [
        picture(
            plot.impulse_response,
            result,
            f"{response} after a surprise of one sd in {shock}, with what usually comes with it.",
            HALF,
            steps=steps,
            response=response,
            shock=shock,
            shocks="generalised",
        )
        for shock, response in pairs
    ]
    if shares is None or not pairs:
        return items
    last = shares.sel(step=steps).mean([axis for axis in shares.dims if axis in ("chain", "draw")])
    frame = (100 * last).to_series().unstack("shock", sort=False)
    frame.index = pd.Index([f"{series}, regime {regime}" for regime, series in frame.index])
    caption = f"The percentage of each error's variance, {steps} steps ahead, due to each shock."
    return [*items, table(frame.add_prefix("due to "), caption, 10)]


def _residual_items(view: View) -> list[Item]:
    result = view.result
    kind = "raw" if view.parameters.keys() & {"sigma", "covariance"} else "pseudo"
    if getattr(result.model, "variance", None) or view.has_count_lags:  # they allow neither
        kind = "forecast"
    rmse, mae = view.for_series(result.rmse), view.for_series(result.mae)
    errors = f"the RMSE is {rmse:.3g} and the MAE {mae:.3g}"

    def of(
        draw: Callable[..., object],
        caption: str,
        size: tuple[float, float] = WIDE,
        **options: object,
    ) -> Item:
        return picture(draw, result, caption, size, series=view.series, **options)

    return [
        of(
            plot.fitted,
            f"Actual and fitted values at the end. Over the whole series {errors}.",
            recording=-1,
        ),
        of(
            plot.residual_histogram,
            "The residuals, with the model's curves dashed.",
            HALF,
            kind=kind,
        ),
        of(plot.residual_qq, "Points off the line are heavier or lighter tails.", HALF, kind=kind),
        of(plot.correlogram, "Bars well outside the band are patterns that the model misses."),
    ]


def check_items(result: Result) -> list[Item]:
    items = [item for view in View(result).each() for item in _residual_items(view)]
    if isinstance(result, Posterior) and result.model.regimes > 1:
        items.append(
            picture(
                plot.permutation,
                result,
                "Each cloud of draws is a regime, or the same regime in another mode.",
                HALF,
            )
        )
        items.append(
            table(result.constraints(), "How well each ordering separates the regimes.", 1.0)
        )
    return items


def forecast_items(
    forecast: Forecast, threshold: float | None, below: bool, tail: float | None
) -> list[Item]:
    steps = forecast.table(threshold=threshold, below=below, tail=tail)
    return [
        picture(
            plot.forecast, forecast, "The forecast from the end of the series.", threshold=threshold
        ),
        table(steps, "The forecast, step by step, with 90% intervals", steps["sd"], folded=True),
    ]


def backtest_items(backtest: Backtest) -> list[Item]:
    caption = "The error of the whole forecast distribution (CRPS); lower is better."
    items = [picture(plot.backtest, backtest, caption, HALF, score="crps")]
    if backtest.threshold is not None or backtest.standard:
        event = "next day" if backtest.window else "longest horizon"
        caption = f"Chances given for the {event}, beside what happened. Reliable bars are alike."
        items.append(picture(plot.reliability, backtest, caption, HALF))
    names = {"crps": "CRPS", "climatology_crps": "climatology", "mae": "MAE"}
    scores = backtest.scores[[*list(names)[:2], "skill", "mae", "coverage"]].rename(columns=names)
    caption = "By steps ahead. Skill is the share by which the CRPS is below climatology's."
    items.append(table(scores.rename_axis("ahead"), caption, scores["CRPS"].min()))
    if backtest.tail is not None:
        caption = f"The lower {100 * backtest.tail:g}% tail. A small p speaks against the model."
        items.append(table(backtest.scores[TAIL_SCORES].rename_axis("ahead"), caption, np.nan))
    return items


def estimate_items(result: Result) -> list[Item]:
    single, seasonal = View(result).estimates()
    caption = "Parameters, on the model's scale." + f" {text.MEDIANS}" * ("sd" in single)
    items = []
    waves = " before the harmonics are added" * bool(getattr(result.model, "harmonics", 0))
    for terms, title in (
        (single, caption),
        (
            seasonal,
            f"Seasonal effects{waves}" + ", and cycles" * bool(getattr(result.model, "cycles", ())),
        ),
    ):
        errors = terms.get("standard_error", np.nan)
        errors = (terms["upper"] - terms["lower"]) / 3.3 if "upper" in terms else errors
        items += [table(terms, title, errors, terms is seasonal or len(terms) > 40)] * (
            not terms.empty
        )
    return items
