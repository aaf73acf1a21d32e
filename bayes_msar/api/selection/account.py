"""The outcome of a search, in words."""

import numpy as np

from bayes_msar.api.selection.holdout import Candidate
from bayes_msar.api.selection.search import Row, Search
from bayes_msar.model.calendar_terms import as_typed
from bayes_msar.results.account import Account
from bayes_msar.series.several import as_written

_WITH = {"period": "cycles", "seasonal_memory": "lags"}  # what one answer may bring instead or too


def _value(candidate: Candidate, subject: str) -> str:
    model = candidate.model
    if subject == "exog_precision":
        return f"exog_precision={candidate.exog_precision or 1:g}"
    if subject == "kind":
        return "a model of counts" if hasattr(model, "family") else "an autoregression"
    names = [subject] + [
        name
        for name in [_WITH.get(subject, "")]
        if getattr(model, name, None) and (name == "lags" or model.period == 1)
    ]
    names += ["block"] * (subject == "regimes" and model.period > 1 and model.regimes > 1)
    shown = (
        as_typed(name, getattr(model, name))
        if name in ("cycles", "seasonal_memory")
        else as_written(getattr(model, name))
        for name in names
    )
    return " with ".join(f"{name}={value!r}" for name, value in zip(names, shown, strict=True))


def _margin(row: Row) -> str:
    change = "lowered" if row.gain > 0 else "raised"
    return f"{change} the error by {abs(row.gain):.1%} (standard error {row.standard_error:.1%})"


def _reason(subject: str, rows: list[Row], chosen: Candidate) -> str:
    value, scored = _value(chosen, subject), [row for row in rows if np.isfinite(row.gain)]
    if taken := [row for row in scored if row.taken and _value(row.candidate, subject) == value]:
        sharper = subject in ("regimes", "noise", "variance") and taken[-1].sharper
        also = "clearly sharpened one-step forecasts, and " if sharper else ""
        return f"{value}: it {also}{_margin(taken[-1])}."
    if subject == "regimes" and chosen.model.regimes == 1:
        value = "One regime is enough"
    if not scored:
        return f"{value}: no other was fitted. {rows[-1].note}"
    rival = max(scored, key=lambda row: row.gain)
    return f"{value}: the best rival, {_value(rival.candidate, subject)}, {_margin(rival)}."


def give_account(
    search: Search, chosen: Candidate, reach: int, call: str, notes: list[str]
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
        _reason(subject, [row for row in rows if row.question == subject], chosen)
        for subject in subjects
    ]
    if floor is not None and "floor" not in pins:
        shown = f"{floor:g}" if isinstance(floor, float) else as_written(floor)
        reasons.append(f"floor={shown}: no observed value is lower.")
    if chosen.model.regimes > 1 and (single := [c for c in search.path if c.model.regimes == 1]):
        change = 1 - search.share(chosen) / search.share(single[-1])
        verdict = (
            "describe the series, and add little to its forecasts"
            if change < 0.01
            else "improve the forecasts"
        )
        reasons.append(
            f"The regimes {verdict}: the error is {abs(change):.1%} "
            f"{'lower' if change >= 0 else 'higher'} than with one."
        )
    if pins:
        reasons.append(
            f"As asked: {', '.join(f'{name}={value!r}' for name, value in pins.items())}."
        )
    share = search.share(chosen)
    skill = (
        f"On stretches held out from the fit, forecasts up to {reach} step(s) ahead had an error "
        f"(CRPS) {abs(1 - share):.0%} {'below' if share <= 1 else 'above'} climatology's."
    )
    return Account(tried, skill, reasons + notes, call)
