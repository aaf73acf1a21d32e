"""One self-contained HTML file about a fit."""

from __future__ import annotations

from collections.abc import Hashable
from pathlib import Path
from typing import cast

from bayes_msar import plot
from bayes_msar.air.standards import Standard
from bayes_msar.errors import InputError
from bayes_msar.files import Pathlike, check_output
from bayes_msar.report import air, findings, outlook, regimes, sections
from bayes_msar.report.items import HALF, Item, Part, picture
from bayes_msar.report.render import write_page
from bayes_msar.results.backtest import Backtest
from bayes_msar.results.base import Result
from bayes_msar.results.comparison import Comparison
from bayes_msar.results.posterior import Posterior
from bayes_msar.results.prediction.peaks import check_window
from bayes_msar.results.view import View
from bayes_msar.series.containers import TableLike
from bayes_msar.series.several import PerSeries


class _Page:
    """Findings come first, by heading. The sections then give what lies behind them."""

    def __init__(self) -> None:
        self.findings: dict[str, list[str]] = {}
        self.sections: dict[str, list[Item]] = {}

    def add(self, heading: str, part: Part, view: View | None = None, section: str = "") -> None:
        lines = findings.of_series(view, part.lines) if view else part.lines
        self.findings.setdefault(heading, []).extend(lines)
        self.show(section or heading, part.items)

    def show(self, section: str, items: list[Item]) -> None:
        if items:
            self.sections.setdefault(section, []).extend(items)


def _technical(page: _Page, result: Result, tail: float | None) -> None:
    data, views = View(result).data, View(result).each()
    if data.timeline or data.covariates:
        part = Part(findings.effects(result), sections.component_items(result))
        page.add("Effects", part, section="Trend, cycles and covariates")
    if tail or getattr(result.model, "variance", None):
        caption = "How far each value was expected to stray, given those before it."
        page.show(
            "Volatility",
            [picture(plot.volatility, result, caption, series=view.series) for view in views],
        )
    page.show("Responses to shocks", sections.shock_items(result))
    if isinstance(result, Posterior) and result.prior.regimes:
        caption = "What the data changed: the prior is dashed, and the posterior filled."
        names = View(result).scalar_parameters()
        page.show(
            "Prior and posterior",
            [
                picture(plot.prior_posterior, result, caption, HALF, parameter=name)
                for name in names
            ],
        )
    lines = [line for view in views for line in findings.adequacy(view)]
    page.add(
        "Checks",
        Part(lines, sections.gap_items(result) + sections.check_items(result)),
        section="How well it fits",
    )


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
    standard: str | Standard | None = None,
    effect: tuple[Hashable, Hashable] | None = None,
    comparison: Comparison | None = None,
) -> Path:
    """Write findings in plain words, then plots, tables and diagnostics, as one HTML file.

    Args:
        threshold: A level whose exceedances matter, in the user's units.
        window: Steps in the running mean whose daily peak matters, or else the backtest's.
        steps: How far to forecast; two cycles or 12 steps by default.
        exog, transition_exog, exposure: Their future values, without which there is no forecast.
        backtest: The result of `result.backtest`, to include.
        below, tail: As in `backtest`, or else that backtest's.
        standard: Give the outlook, compliance, episodes and doubtful values under it; by default
            under the backtest's. It applies to each of several series.
        effect: The start and end of a window whose effect to show.
        comparison: The result of `bm.compare`. Its table is shown, with the regimes of its best
            model, which need not be the one that forecasts.
    """
    if not isinstance(result, Result):
        raise InputError("A report needs the result of bm.sample, bm.fit or bm.condition.")
    if not isinstance(comparison, Comparison | None):
        raise InputError("comparison must be the result of bm.compare.")
    data, views, account = View(result).data, View(result).each(), View(result).account
    check_output(path, data.sources)
    if backtest is not None:
        window = backtest.window if window is None and not backtest.standard else window
        below, tail, standard = (
            below or backtest.below,
            tail or backtest.tail,
            standard or backtest.standard,
        )
    window = check_window(1 if window is None else window)
    rules = [view.rule(standard) for view in views] if standard else []
    page, notes = _Page(), list(result.notes)
    doubts = [*result.warnings, *(doubt for rule in rules for doubt in rule.doubts)]
    drawn = threshold if window == 1 else None  # a limit on means says nothing of single steps
    try:
        reach = steps or max(2 * result.model.period, 12)
        forecast = result.forecast(
            reach, seed=seed, exog=exog, transition_exog=transition_exog, exposure=exposure
        )
        doubts += forecast.warnings
        for view, rule in zip(views, rules, strict=False):
            days = result.outlook(
                rule.standard,
                seed=seed,
                exog=exog,
                transition_exog=transition_exog,
                series=view.series,
            )
            page.add("Outlook", air.outlook(view, rule, days), view, "Forecast")
    except InputError as error:
        if any(given is not None for given in (steps, exog, transition_exog, exposure)):
            raise
        notes.append(f"There is no forecast. {error}")
    else:
        for view in views:
            predicted, level = view.for_series(forecast), view.threshold(threshold)
            said = outlook.ahead(view, predicted, level, window, below) * (
                not rules or level is not None
            )
            said += [outlook.risk(view, predicted, tail)] if tail else []
            items = sections.forecast_items(predicted, view.threshold(drawn), below, tail)
            page.add("Outlook", Part(said, items), view, "Forecast")
    for view in views if backtest is not None else ():
        scored = view.for_series(cast(Backtest, backtest))
        part = Part(outlook.skill(view, scored), sections.backtest_items(scored))
        page.add("Outlook", part, view, "Forecasts of later data")
    page.add("Outlook", Part([account.skill] if account and backtest is None else [], []))
    for view, rule in zip(views, rules, strict=False):
        for part in (air.compliance(view, rule), air.episodes(view, rule)):
            page.add(f"Under {rule.standard.name}", part, view)
    for view in views if effect else ():
        page.add(
            "Effect of the window", air.effect(view, *cast(tuple[Hashable, Hashable], effect)), view
        )
    described: Result = comparison.best if comparison else result
    if comparison:
        doubts, notes = doubts + list(comparison.warnings), notes + list(comparison.notes)
        other = f"These regimes are not of the model that forecasts, but of {described.model}."
        page.add("Regimes", Part([other] * (described.model != result.model), []))
    page.add("Regimes", regimes.regimes(described, drawn, rules[0] if rules else None))
    if comparison:
        page.add("Regimes", regimes.compared(comparison), section="How many regimes")
    _technical(page, result, tail)
    for view in views if rules else ():
        page.add("Checks", air.suspects(view), view, "How well it fits")
    page.show("Estimates", sections.estimate_items(result))
    first, last = data.recordings[0].index[0], data.recordings[-1].index[-1]
    files = ", ".join(Path(source).name for source in data.sources)
    span = f"{findings.when(first)} to {findings.when(last)}" + f", from {files}" * bool(files)
    write_page(
        path,
        data.sources,
        title=title or f"Regimes in {data.label()}",
        lead=f"{span}. {result.model}",
        findings=page.findings,
        account=account,
        warnings=doubts,
        notes=notes,
        sections=page.sections,
        summary=str(result.summary(full=True)),
    )
    return Path(path).expanduser()
