"""What a page says under an air-quality standard, and of a measure's effect."""

from collections.abc import Hashable

import numpy as np
import pandas as pd

from bayes_msar import plot
from bayes_msar.air.standards import Rule, Standard
from bayes_msar.report.findings import amount, chance, when
from bayes_msar.report.items import Item, Part, picture, table
from bayes_msar.results.text import counted, short
from bayes_msar.results.view import View

_MOST_ROWS = 12  # of a table that is open at first


def outlook_rows(days: pd.DataFrame, standard: Standard) -> pd.DataFrame:
    ranges = [f"{short(row.lower)} to {short(row.upper)}" for row in days.itertuples()]
    rows = pd.DataFrame({"expected": days["median"].map(short), "90% range": ranges})
    rows["above the limit"] = days["chance"].map(chance)
    if classes := list(dict(standard.categories)):
        rows["likeliest class"] = days[classes].idxmax(axis=1)
    return rows


def _with_unit(rule: Rule, value: float) -> str:
    return f"{short(value)} {rule.unit}".strip()


def outlook(view: View, rule: Rule, days: pd.DataFrame) -> Part:
    """`days` begin with any that the data have begun."""
    lines = []
    for day, row in outlook_rows(days, rule.standard).iterrows():
        if day > pd.Timestamp(view.last_day()):
            lines.append(
                f"On {when(day)} the {rule.describe()} should be about {row['expected']} "
                f"{rule.unit}, with a 90% range of {row['90% range']}. The chance of passing the "
                f"limit of {_with_unit(rule, rule.limit)} is {row['above the limit']}."
            )
            if "likeliest class" in row:
                lines[-1] += f" The likeliest class is {row['likeliest class']}."
    return Part(
        lines,
        [
            picture(
                plot.outlook,
                days,
                f"Each day under {rule.standard.name}.",
                (9, 1.3 + 0.4 * len(days)),
            )
        ],
    )


def _ordinal(nth: float) -> str:
    count = round(100 * nth) if nth < 1 else int(nth)
    ending = "th" if 10 < count % 100 < 14 else {1: "st", 2: "nd", 3: "rd"}.get(count % 10, "th")
    return (
        f"{count}{ending} percentile day"
        if nth < 1
        else f"{count}{ending} highest day".removeprefix("1st ")
    )


def compliance(view: View, rule: Rule) -> Part:
    figures, nth = (
        view.result.compliance(rule.standard, series=view.series),
        _ordinal(rule.standard.nth),
    )
    lines, rows, unit = [], dict[str, pd.Series](), f" ({rule.unit})" * bool(rule.unit)
    titles = {"annual_mean": f"mean{unit}", "days_above": "days above the limit"}
    titles |= {"nth_highest": nth + unit, "data_capture": "data capture (%)"}
    for keys, year in figures.groupby(figures.index.names[:-1]):
        label, year = " of recording ".join(map(str, keys[::-1])), year.set_axis(list(titles))
        year.loc["data_capture"] *= 100
        above, highest, capture = (year.loc[name] for name in list(titles)[1:])
        days = counted(int(above["measured"]), "day")
        line = f"In {label}, {days} passed {_with_unit(rule, rule.limit)}"
        if np.isfinite(highest["measured"]):
            line += f", and the {nth} was {_with_unit(rule, highest['measured'])}"
        if capture["measured"] < 100:
            line += (
                f". {100 - capture['measured']:.0f}% of the record is missing; in all there were "
                f"probably {above['lower']:.0f} to {above['upper']:.0f} such days"
            )
            line += ", which is an estimate and no legal determination"
        lines.append(line + ".")
        rows |= {f"{label}: {titles[name]}": row.map(short) for name, row in year.iterrows()}
    shown = pd.DataFrame(rows).T.rename(columns={"mean": "with gaps imputed"}).replace("nan", "")
    return Part(lines, [table(shown, f"Each year, with 90% intervals. {figures.attrs['note']}", 0)])


def episode_table(view: View, found: pd.DataFrame, caption: str) -> Item:
    unit = found.attrs.get("unit", view.data.unit)
    rows = {
        "to": found["end"].map(when),
        f"peak{f' ({unit})' * bool(unit)}": found["peak"].map(short),
    }
    shown = pd.DataFrame(rows | {"chance": found["probability"].map(chance)}).replace("nan", "")
    return table(
        shown.set_axis(found["start"].map(when).rename("from")), caption, 0, len(found) > _MOST_ROWS
    )


def episodes(view: View, rule: Rule) -> Part:
    found = view.result.episodes(rule.standard, series=view.series)
    caption = (
        f"Each day's {rule.describe()} against the limit. Days with too few hours are left out."
    )
    items = [
        picture(
            plot.episodes,
            view.result,
            caption,
            standard=rule.standard,
            series=view.series,
            recording=-1,
        )
    ]
    if found.empty:
        return Part([], items)
    worst = found.iloc[found["peak"].argmax()]
    line = (
        f"Those days fell in {counted(len(found), 'episode')}. The worst began on "
        f"{when(worst['start'])}, lasted {counted(worst['length'], 'day')} and reached "
        f"{_with_unit(rule, worst['peak'])}."
    )
    return Part([line], [*items, episode_table(view, found, "Episodes above the limit")])


def suspects(view: View) -> Part:
    found = view.result.suspects()
    if (found := found[found["series"] == view.series] if view.names else found).empty:
        return Part([], [])
    kinds = {
        "spike": "spike",
        "stuck": "stuck run",
        "level": "shifted level",
        "gain": "shifted gain",
    }
    counts = ", ".join(counted(n, kinds[kind]) for kind, n in found["kind"].value_counts().items())
    found = found.sort_values("score", ascending=False, kind="stable")
    shown = pd.DataFrame(
        {"to": found["end"].map(when), "kind": found["kind"], "score": found["score"]}
    )
    caption = "Doubtful values. A score of 1 is just enough to be listed."
    return Part(
        [f"Some values may be faults of the instrument: {counts}. They were not removed."],
        [table(shown.set_axis(found["start"].map(when).rename("from")), caption, 1, True)],
    )


def effect(view: View, start: Hashable, end: Hashable) -> Part:
    answer, drawn = view.effect(start, end, 0.9, None)
    first, last = map(when, drawn.index.get_level_values(-1)[[0, -1]])
    clear = (
        "more than chance explains"
        if answer["lower"] * answer["upper"] > 0
        else "within what chance explains"
    )
    lines = [
        f"From {first} to {last} the mean was {amount(view, answer['observed'])}, where "
        f"{amount(view, answer['expected'])} was to be expected. The difference, with a 90% range "
        f"of {short(answer['lower'])} to {amount(view, answer['upper'])}, is {clear}.",
        f"On {counted(int(answer['placebos']), 'other window')}, the same method found a false "
        f"effect {counted(int(answer['placebo_misses']), 'time')}."
        + f" So the range is widened {answer['widening']:.1f} times."
        * int(answer["widening"] > 1),
    ]
    caption = "The window, and what was to be expected there."
    return Part(
        lines,
        [picture(plot.effect, view.result, caption, start=start, end=end, series=view.series)],
    )
