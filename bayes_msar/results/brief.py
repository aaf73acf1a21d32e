"""The summary that fits on a screen: the verdict, the regimes, the choices, the main parameters."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
import pandas as pd

from bayes_msar.model.doubts import when
from bayes_msar.model.prepare import Prepared
from bayes_msar.results import text
from bayes_msar.results.account import Account

_LINES = 45
_PARAMETER_ROWS = 16
_FIRST, _LAST = ("intercept", "sigma", "df"), ("ar", "transition_exog", "exog", "covariance")
_MORE = "summary(full=True), or --full, has the equation, the prior and every parameter."


class _Section(NamedTuple):
    title: list[str]
    entries: list[str]  # the last are the first to be cut
    least: int

    def lines(self, count: int) -> list[str]:
        cut = [f"  and {len(self.entries) - count} more"] * (count < len(self.entries))
        shown = [line for entry in self.entries[:count] for line in entry.split("\n")]
        return ["", *self.title, *shown, *cut] if shown else []


def _data(prepared: Prepared) -> str:
    data, (first, *_) = prepared.data, prepared.data.recordings
    steps = f"{len(data.values):,} steps of {first.clock}"
    steps += f" in {len(data.recordings)} recordings" * data.several
    span = f"{when(first.index[0])} to {when(data.recordings[-1].index[-1])}"
    missing = int((np.isnan(data.values) & np.isnan(data.limits)).sum())
    below = f", {(~np.isnan(data.limits)).sum()} under a detection limit" * data.is_censored
    return f"{data.label()}; {steps}, {span}; {missing} missing{below}"


def _aligned(rows: Sequence[Sequence[str]]) -> list[str]:
    widths = [max(map(len, column)) for column in zip(*rows, strict=True)]
    return [
        "  " + "  ".join([first.ljust(widths[0]), *map(str.rjust, rest, widths[1:])]).rstrip()
        for first, *rest in rows
    ]


def _regimes(prepared: Prepared, table: pd.DataFrame) -> _Section:
    block, data = text.block_name(prepared), prepared.data
    rows = [["", "level", "spread", "typical change", "share", "usual stay"]]
    for (series, regime), row in (
        table.swaplevel().loc[prepared.regime_index].swaplevel().iterrows()
    ):
        name = regime if data.regime_names else f"Regime {regime}"
        lasts = prepared.model.regimes > 1 and row["stay"] < 1e6
        figures = ["" if np.isnan(x) else text.short(x) for x in row[["level", "spread", "change"]]]
        stay = f"{text.short(row['stay'])} {block}s" if lasts else "for good"
        rows.append(
            [name + f", {series}" * bool(data.series), *figures, f"{row['share']:.0%}", stay]
        )
    header, *lines = _aligned(rows)
    unit = f", in {data.unit}" if data.unit else ", in the series' units"
    return _Section([f"Regimes{unit}", header], lines, min(len(lines), 12))


def _parameters(prepared: Prepared, table: pd.DataFrame, level: float, moves: bool) -> _Section:
    """Whole parameters, the plainest first, for as long as they fit."""
    scalars = [part.name for part in prepared.emission.parameters if not part.axes]
    names = [*dict.fromkeys([*_FIRST, *scalars, *["duration"] * moves, *_LAST])]
    chosen: list[str] = []
    for name in names:
        labels = list(table.index[table.index.str.startswith(f"{name}[")])
        chosen += labels * (len(chosen) + len(labels) <= _PARAMETER_ROWS or not chosen)
    shown = text.titled(prepared.parameters, table.loc[chosen])
    rows = []
    for label, row in shown.iterrows():
        beside = "" if "standard_error" not in row else "(no standard error)"
        if "lower" in row:
            beside = f"({text.short(row['lower'], 4)} to {text.short(row['upper'], 4)})"
        elif np.isfinite(row.get("standard_error", np.nan)):
            beside = f"(standard error {text.short(row['standard_error'])})"
        rows.append([str(label), text.short(row.iloc[0], 4), beside])
    scale = " on the model's scale" * any(
        part.transform.name is not None for part in prepared.marginals
    )
    title = f"Main parameters{scale}" + f", with {level:.0%} intervals" * ("lower" in table)
    return _Section([title], _aligned(rows) if rows else [], 4)


def brief_summary(
    prepared: Prepared,
    verdict: str,
    remarks: tuple[Sequence[str], Sequence[str]],
    regimes: pd.DataFrame | None,
    account: Account | None,
    estimates: pd.DataFrame,
    effects: str,
    level: float,
) -> text.Summary:
    """`remarks` are the warnings, which are never cut, and the notes."""
    head = [
        text.wrap("", verdict),
        *(text.wrap("WARNING: ", warning) for warning in remarks[0]),
        "",
    ]
    head += [text.wrap("Data:  ", _data(prepared)), text.wrap("Model: ", str(prepared.model))]
    reasons = [account.skill, *account.reasons] if account else []
    title, *sizes = effects.split("\n")
    sections = [
        _Section([], [], 0) if regimes is None else _regimes(prepared, regimes),
        _Section(["Chosen by its forecasts"], [text.wrap("  ", reason) for reason in reasons], 6),
        _parameters(prepared, estimates, level, regimes is None),
        _Section([title], sizes, 3),
        _Section([], [text.wrap("Note: ", note) for note in remarks[1]], 2),
    ]
    counts = [len(section.entries) for section in sections]

    def composed() -> str:
        body = (
            line
            for section, count in zip(sections, counts, strict=True)
            for line in section.lines(count)
        )
        return "\n".join([*head, *body, "", _MORE])

    for gently in (True, False):
        for k in (2, 1, 3, 4, 0):
            while composed().count("\n") >= _LINES and counts[k] > sections[k].least * gently:
                counts[k] -= 1
    return text.Summary(composed())
