"""What a page shows of the regimes: what each is like, and when it held."""

import numpy as np
import pandas as pd

from bayes_msar import plot
from bayes_msar.air.standards import Rule
from bayes_msar.plot import style
from bayes_msar.report import air, findings
from bayes_msar.report.items import HALF, Item, Part, picture, table
from bayes_msar.results.base import Result
from bayes_msar.results.comparison import Comparison
from bayes_msar.results.text import counted
from bayes_msar.results.view import View
from bayes_msar.series.several import PerSeries

_VISIBLE_CHANGES = 150  # across a page; more make a barcode
_CALENDAR_DAYS = (14, 740)
_MOST_RECORDINGS = 6


def _days_above(view: View, rule: Rule) -> pd.Index:
    found = view.result.episodes(rule.standard, series=view.series)
    days = [day for row in found.itertuples() for day in pd.date_range(row.start, row.end)]
    return pd.DatetimeIndex(days).unique()


def _through_time(
    result: Result, k: int, threshold: PerSeries[float | None], marked: pd.Index | None
) -> list[Item]:
    whole = View(result)
    which = f" Recording {k} of {len(whole.data.recordings)}, counting from 0." * whole.data.several
    path = style.window(result, result.decode("marginal"), k, None, None)
    steps, clock = len(whole.data.recordings[k].index), whole.clock
    days = steps / clock.steps_a_day if clock.steps_a_day else steps * (str(clock) == "1 day")
    fast = (path != path.shift()).sum() > _VISIBLE_CHANGES and clock.unit != "position"

    def shown(
        draw: style.Draw, caption: str, size: tuple[float, float] = (9.0, 2.4), **options: object
    ) -> Item:
        return picture(draw, result, caption + which, size, recording=k, **options)

    caption = (
        "The series"
        + ", coloured by its likeliest regime" * (result.model.regimes > 1 and not fast)
        + "."
    )
    items = [
        shown(
            plot.series,
            caption,
            (9.0, 3.0),
            threshold=threshold,
            series=view.series,
            coloured=not fast,
        )
        for view in whole.each()
    ]
    if fast:
        hours = "The regimes change too often to be drawn one by one. This is their share by hour."
        items += [shown(plot.regime_shares, hours, by="hour")] if clock.steps_a_day > 1 else []
        by = "day" if clock.steps_a_day > 1 and days <= _CALENDAR_DAYS[1] else "month"
        return [*items, shown(plot.regime_shares, f"The regimes' share of each {by}.", by=by)]
    if result.model.regimes > 1 and _CALENDAR_DAYS[0] <= days <= _CALENDAR_DAYS[1]:
        caption = "Each day's regime. A paler day is less certain, or is mixed."
        return [shown(plot.calendar, caption, (9.0, 2.9), marked=marked), *items]
    return items + [
        shown(plot.regime_probabilities, "How sure each regime is.")
        for _ in range(result.model.regimes > 1)
    ]


def _polluted(view: View, rule: Rule, marked: pd.Index) -> Part:
    """Which regime the days above the limit belong to."""
    chances = view.by_step(view.result.regime_probabilities())
    daily = chances.groupby(rule.times(chances.index.get_level_values(-1)).normalize()).mean()
    if not len(marked := daily.index.intersection(marked)):
        return Part([], [])
    counts, days = daily.loc[marked].sum().to_numpy(), daily.sum().to_numpy()
    most = int((counts / np.maximum(days, 1)).argmax())
    line = (
        f"{view.regime(most)} passes the limit most often. It holds {daily.mean().iloc[most]:.0%} "
        f"of all days, and about {counts[most]:.0f} of the {counted(len(marked), 'day')} above it."
    )
    spells = view.result.episodes(regime=most, series=view.series)
    return Part(
        [line], [air.episode_table(view, spells, f"The spells of regime {view.regimes[most]}")]
    )


def regimes(
    result: Result, threshold: PerSeries[float | None] = None, rule: Rule | None = None
) -> Part:
    whole, several = View(result), result.model.regimes > 1
    lines, items, marked = findings.regimes(result), list[Item](), None
    if whole.seasons()[1] > 1:
        cycle = "day" if whole.seasons()[1] == whole.clock.steps_a_day else "cycle"
        cycle += " in each regime" * several
        caption = f"A typical {cycle}: the mean, and the middle half of the values."
        items += [
            picture(plot.typical_day, result, caption, (9.0, 3.4), series=view.series)
            for view in whole.each()
        ]
    daily = rule and several and not whole.names and result.model.block >= whole.clock.steps_a_day
    marked = _days_above(whole, rule) if rule and daily else None
    for k in range(min(len(whole.data.recordings), _MOST_RECORDINGS)):
        items += _through_time(result, k, threshold, marked)
    if rule and marked is not None:
        polluted = _polluted(whole, rule, marked)
        lines, items = [*lines[:-1], *polluted.lines, lines[-1]], items + polluted.items
    if several and result.model.moves == "forward":
        items.append(picture(plot.change_points, result, "When each break fell."))
    for name in whole.drivers[: 6 * several]:
        caption = f"How {name} changes the chance of each move, with 90% bands."
        items.append(picture(plot.transitions, result, caption, covariate=name))
    return Part(lines, items)


def compared(choice: Comparison) -> Part:
    rows = choice.table.sort_values(choice.criterion, ascending=choice.method == "em")
    best = choice.best.model
    line = f"Of {counted(len(rows), 'model')}, the data prefer {counted(best.regimes, 'regime')} "
    line += f"and {counted(best.order, 'lag')}."
    if choice.method == "em":
        shown = rows[["regimes", "order", "aic", "bic"]]
    else:
        shown = rows[["regimes", "order", "log_bayes_factor", "standard_error", "evidence_against"]]
        if len(others := rows[rows["regimes"] != best.regimes].dropna(subset="log_bayes_factor")):
            strength = others["evidence_against"].iloc[0]
            line += f" The evidence against the next best number of regimes is {strength}."
    shown = shown.astype({"regimes": str, "order": str}).set_index("regimes")
    caption = (
        "Each model against the best."
        + " Below -5, the evidence against it is very strong." * (choice.method != "em")
    )
    items = [
        picture(plot.bayes_factors, choice, caption, HALF),
        table(shown, "The models, best first", 1),
    ]
    return Part([line], items)
