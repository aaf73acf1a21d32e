"""One self-contained HTML file about a fit."""

from __future__ import annotations

from collections.abc import Callable
from importlib import resources
from itertools import permutations
from pathlib import Path

import numpy as np
import pandas as pd

from bayes_msar import plot
from bayes_msar.errors import InputError
from bayes_msar.files import Pathlike, check_output, write_text
from bayes_msar.report import findings, outlook
from bayes_msar.report.items import HALF, WIDE, Item, picture, table
from bayes_msar.results import text
from bayes_msar.results.backtest import TAIL_SCORES, Backtest
from bayes_msar.results.base import Result
from bayes_msar.results.forecast import Forecast
from bayes_msar.results.posterior import Posterior
from bayes_msar.results.prediction.peaks import check_window
from bayes_msar.results.view import View
from bayes_msar.series.containers import TableLike
from bayes_msar.series.several import PerSeries
from bayes_msar.version import __version__


def _regime_items(result: Result, threshold: PerSeries[float | None]) -> list[Item]:
    items, count, views = [], len(View(result).data.recordings), View(result).each()
    for k in range(min(count, 6)):
        which = f" Recording {k} of {count}, counting from 0." * (count > 1)
        caption = f"The series, coloured by its likeliest regime.{which}"
        items += [
            picture(
                plot.series, result, caption, recording=k, threshold=threshold, series=series.series
            )
            for series in views
        ]
        if result.model.regimes > 1:
            caption = f"How sure each regime is.{which}"
            items.append(
                picture(plot.regime_probabilities, result, caption, (9.0, 2.2), recording=k)
            )
    if result.model.regimes > 1 and result.model.moves == "forward":
        items.append(picture(plot.change_points, result, "When each break fell."))
    for name in View(result).drivers[: 6 * (result.model.regimes > 1)]:
        caption = f"How {name} changes the chance of each move, with 90% bands."
        items.append(picture(plot.transitions, result, caption, covariate=name))
    if result.model.period > 1:
        caption = (
            "The push that each season gives on top of what earlier values carry over, "
            "with 90% bands."
        )
        items += [picture(plot.seasonal, result, caption, series=series.series) for series in views]
    for series in views:
        if series.scored().hasnans:
            gappy = int(series.scored().isna().idxmax()[0]) if series.data.several else 0
            items.append(
                picture(
                    plot.gaps,
                    result,
                    "The longest gap, filled in.",
                    recording=gappy,
                    series=series.series,
                )
            )
    return items


def _component_items(result: Result) -> list[Item]:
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
    errors = (effects["at_once_upper"] - effects["at_once_lower"]) / 3.3
    caption = "Each term's effect, with 90% intervals. The long run is that of a change that lasts."
    return [*items, table(effects, caption, errors)]


def _shock_items(result: Result) -> list[Item]:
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


def _check_items(result: Result) -> list[Item]:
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


def _forecast_items(
    forecast: Forecast, threshold: float | None, below: bool, tail: float | None
) -> list[Item]:
    steps = forecast.table(threshold=threshold, below=below, tail=tail)
    return [
        picture(
            plot.forecast, forecast, "The forecast from the end of the series.", threshold=threshold
        ),
        table(steps, "The forecast, step by step, with 90% intervals", steps["sd"], folded=True),
    ]


def _backtest_items(backtest: Backtest) -> list[Item]:
    caption = "The error of the whole forecast distribution (CRPS); lower is better."
    items = [picture(plot.backtest, backtest, caption, HALF, score="crps")]
    if backtest.threshold is not None:
        event = "next day's peak" if backtest.window else "longest horizon"
        caption = f"Chances for the {event}, against what happened. Reliable ones follow the line."
        items.append(picture(plot.reliability, backtest, caption, HALF))
    names = {"crps": "CRPS", "climatology_crps": "climatology", "mae": "MAE"}
    scores = backtest.scores[[*list(names)[:2], "skill", "mae", "coverage"]].rename(columns=names)
    caption = "By steps ahead. Skill is the share by which the CRPS is below climatology's."
    items.append(table(scores.rename_axis("ahead"), caption, scores["CRPS"].min()))
    if backtest.tail is not None:
        caption = f"The lower {100 * backtest.tail:g}% tail. A small p speaks against the model."
        items.append(table(backtest.scores[TAIL_SCORES].rename_axis("ahead"), caption, np.nan))
    return items


def _estimate_items(result: Result) -> list[Item]:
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


def write_report(
    result: Result,
    path: Pathlike,
    *,
    threshold: PerSeries[float | None] = None,
    window: int | None = None,
    steps: int | None = None,
    exog: TableLike | None = None,
    transition_exog: TableLike | None = None,
    exposure: TableLike | None = None,
    backtest: Backtest | None = None,
    title: str | None = None,
    seed: int | None = 0,
    below: bool = False,
    tail: float | None = None,
) -> Path:
    """Write findings in plain words, then plots, tables and diagnostics, as one HTML file.

    Args:
        threshold: A level whose exceedances matter, in the user's units.
        window: Steps in the running mean whose daily peak matters, or else the backtest's.
        steps: How far to forecast; two cycles or 12 steps by default.
        exog, transition_exog, exposure: Their future values, without which there is no forecast.
        backtest: The result of `result.backtest`, to include.
        below, tail: As in `backtest`, or else that backtest's.
    """
    import jinja2

    if not isinstance(result, Result):
        raise InputError("A report needs the result of bm.sample, bm.fit or bm.condition.")
    data, views = View(result).data, View(result).each()
    check_output(path, data.sources)
    window = check_window(window if window is not None else (backtest and backtest.window) or 1)
    below, tail = (
        below or bool(backtest and backtest.below),
        tail or (backtest.tail if backtest else None),
    )
    said, notes, account = [], list(result.notes), View(result).account
    sections: dict[str, list[Item]] = {}
    doubts = result.warnings
    try:
        reach = steps or max(2 * result.model.period, 12)
        forecast = result.forecast(
            reach, seed=seed, exog=exog, transition_exog=transition_exog, exposure=exposure
        )
        doubts += forecast.warnings
    except InputError as error:
        if any(given is not None for given in (steps, exog, transition_exog, exposure)):
            raise
        notes.append(f"There is no forecast. {error}")
    else:
        for view in views:
            predicted, level = view.for_series(forecast), view.threshold(threshold)
            said += findings.of_series(view, outlook.ahead(view, predicted, level, window, below))
            said += findings.of_series(view, [outlook.risk(view, predicted, tail)] if tail else [])
            sections.setdefault("Forecast", []).extend(
                _forecast_items(predicted, level, below, tail)
            )
    if backtest is not None:
        for view in views:
            said += findings.of_series(view, outlook.skill(view, view.for_series(backtest)))
            sections.setdefault("Forecasts of later data", []).extend(
                _backtest_items(view.for_series(backtest))
            )
    elif account:
        said.append(account.skill)
    groups = {
        "Outlook": said,
        "Regimes": findings.regimes(result),
        "Checks": [line for view in views for line in findings.adequacy(view)],
    }
    sections["Regimes through time"] = _regime_items(result, threshold)
    if data.timeline or data.covariates:
        sections["Trend, cycles and covariates"] = _component_items(result)
        groups["Effects"] = findings.effects(result)
    if tail or getattr(result.model, "variance", None):
        caption = "How far each value was expected to stray, given those before it."
        sections["Volatility"] = [
            picture(plot.volatility, result, caption, series=view.series) for view in views
        ]
    if shocks := _shock_items(result):
        sections["Responses to shocks"] = shocks
    if isinstance(result, Posterior) and result.prior.regimes:
        caption = "What the data changed: the prior is dashed, and the posterior filled."
        sections["Prior and posterior"] = [
            picture(plot.prior_posterior, result, caption, HALF, parameter=name)
            for name in View(result).scalar_parameters()
        ]
    sections["How well it fits"] = _check_items(result)
    sections["Estimates"] = _estimate_items(result)
    first, last = data.recordings[0].index[0], data.recordings[-1].index[-1]
    template = (resources.files("bayes_msar.report") / "template.html").read_text(encoding="utf-8")
    page = (
        jinja2.Environment(autoescape=True, trim_blocks=True)
        .from_string(template)
        .render(
            title=title or f"Regimes in {data.label()}",
            span=f"{findings.when(first)} to {findings.when(last)}",
            files=[Path(source).name for source in data.sources],
            model=str(result.model),
            findings=groups,
            account=account,
            warnings=doubts,
            notes=notes,
            sections=sections,
            summary=str(result.summary()),
            version=__version__,
        )
    )
    write_text(path, page, data.sources)
    return Path(path).expanduser()
