"""The outcome of a search, in words."""

from collections.abc import Iterable

import numpy as np

from bayes_msar.api.selection.holdout import Candidate
from bayes_msar.api.selection.search import Row, Search
from bayes_msar.results.account import Account
from bayes_msar.results.text import counted
from bayes_msar.series.several import as_written

_TITLES = {
    "period": "Cycle",
    "cycles": "Further cycles",
    "transform": "Scale",
    "order": "Lags",
    "lags": "Far lags",
    "exog_precision": "Covariates",
    "kind": "Kind of model",
    "block": "Changes of regime",
    "switching": "What switches",
}
_CYCLES = {("1 hour", 24): "daily", ("1 day", 7): "weekly", ("1 week", 52): "yearly"}
_CYCLES |= {("1 month", 12): "yearly", ("1 quarter", 4): "yearly", ("1 trading day", 5): "weekly"}


def _listed(items: Iterable[object]) -> str:
    *most, last = map(str, items)
    return f"{', '.join(most)} and {last}" if most else last


def _value(candidate: Candidate, subject: str, clock: str) -> str:
    """One answer, in words."""
    model, value = candidate.model, getattr(candidate.model, subject, None)
    if subject == "exog_precision":
        return {1: "hardly shrunk", 30: "shrunk"}.get(
            int(candidate.exog_precision or 1), "much shrunk"
        )
    if subject == "kind":
        return "counts" if hasattr(model, "family") else "an autoregression"
    if subject == "period" and model.period == 1:
        return _value(candidate, "cycles", clock)
    if subject == "period":
        return _CYCLES.get((clock, model.period), f"{model.period} steps")
    if subject == "transform" and not isinstance(value, tuple):
        return {None: "raw", 1: "raw", 0: "log"}.get(
            value, value if isinstance(value, str) else f"power {value}"
        )
    if subject == "regimes" and model.period > 1 and model.regimes > 1:
        return f"{model.regimes}, each for {'a whole cycle' if model.block > 1 else 'any time'}"
    if subject == "block":
        return "at any step" if model.block == 1 else f"every {model.block} steps"
    if subject == "seasonal_memory" and not value:
        return "only single lags" if getattr(model, "lags", ()) else "none"
    if not value:
        return "none"
    if subject == "memory":
        return f"means over {_listed(value)} steps"
    if subject == "seasonal_memory":
        return _listed(f"{count} cycles of {cycle}" for cycle, count in value)
    if subject == "cycles":
        return _listed(cycle[0] if isinstance(cycle, tuple) else cycle for cycle in value)
    written = as_written(value)
    return _listed(written) if isinstance(written, tuple | list) else str(written)


def _reason(subject: str, rows: list[Row], chosen: Candidate, clock: str) -> str:
    value, scored = _value(chosen, subject, clock), [row for row in rows if np.isfinite(row.gain)]
    answer = f"{_TITLES.get(subject, subject.replace('_', ' ').capitalize())}: {value}."
    if subject == "regimes" and chosen.model.regimes == 1:
        answer = "One regime is enough."
    if taken := [
        row for row in scored if row.taken and _value(row.candidate, subject, clock) == value
    ]:
        row = taken[-1]
        if row.gain == 1:
            return f"{answer} The model before it could not be fitted and forecast."
        sharper = subject in ("regimes", "noise", "variance") and row.sharper
        change = f"{'cut' if row.gain > 0 else 'raised'} the error by {abs(row.gain):.1%}"
        return f"{answer} That {'sharpened the next step, and ' * bool(sharper)}{change}."
    if not scored:
        return f"{answer} No other was fitted. {rows[-1].note}"
    rival = max(scored, key=lambda row: row.gain)
    size = f"{abs(rival.gain):.1%}"
    outcome = f"was {size} worse" if rival.gain < 0 else f"gained {size}, too little for its cost"
    if abs(rival.gain) < 2 * rival.standard_error:
        outcome = f"made no clear difference ({size})"
    return f"{answer} The best rival ({_value(rival.candidate, subject, clock)}) {outcome}."


def give_account(
    search: Search, chosen: Candidate, clock: str, reach: int, call: str, notes: list[str]
) -> Account:
    rows, pins, floor = search.rows, search.rules.pins, chosen.model.floor
    tried: dict[str, list[object]] = {"question": [row.question for row in rows]}
    tried["model"] = [str(row.candidate.model) for row in rows]
    if search.rules.has_covariates:
        tried["exog_precision"] = [row.candidate.exog_precision or 1.0 for row in rows]
    for name in ("crps", "gain", "standard_error"):
        tried[name] = [float(getattr(row, name)) for row in rows]
    tried["chosen"] = [row.taken and row.candidate == chosen for row in rows]
    tried["note"] = [row.note for row in rows]
    skipped = (*pins, "other kind")
    subjects = dict.fromkeys(row.question for row in rows[1:] if row.question not in skipped)
    reasons = [
        _reason(subject, [row for row in rows if row.question == subject], chosen, clock)
        for subject in sorted(subjects, key=lambda subject: subject != "regimes")
    ]
    if floor is not None and "floor" not in pins:
        shown = f"{floor:g}" if isinstance(floor, float) else as_written(floor)
        reasons.append(f"Floor: {shown}. No observed value is lower.")
    if chosen.model.regimes > 1 and (single := [c for c in search.path if c.model.regimes == 1]):
        change = 1 - search.share(chosen) / search.share(single[-1])
        verdict = (
            "describe the series, and add little to its forecasts"
            if change < 0.01
            else "improve the forecasts"
        )
        reasons.insert(
            0,
            f"The regimes {verdict}: the error is {abs(change):.1%} "
            f"{'lower' if change >= 0 else 'higher'} than with one.",
        )
    if pins:
        reasons.append(
            f"As asked: {', '.join(f'{name}={value!r}' for name, value in pins.items())}."
        )
    share = search.share(chosen)
    skill = (
        f"On stretches held out from the fit, forecasts up to {counted(reach, 'step')} ahead had "
        f"an error (CRPS) {abs(1 - share):.0%} {'below' if share <= 1 else 'above'} climatology's."
    )
    return Account(tried, skill, notes + reasons, call)
