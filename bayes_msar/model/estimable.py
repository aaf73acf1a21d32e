"""Whether a series can support estimation at all."""

from itertools import combinations, product

import numpy as np

from bayes_msar.errors import InputError
from bayes_msar.model.prepare import Prepared
from bayes_msar.model.transitions.driven import DrivenTransitions
from bayes_msar.series.deterministic.trend import BENDS
from bayes_msar.series.scored import check_steps


def check_estimable(prepared: Prepared, has_prior: bool) -> None:
    """Raise an InputError for a series that no fit can make sense of."""
    model = prepared.model
    values = prepared.seen
    check_series(prepared)
    if has_prior:  # a prior can carry the regimes, but not one whole equation
        needed = len(prepared.design.columns) + model.period + 1
    else:
        needed = prepared.count_parameters(model.regimes) + 1
    if len(values) < needed:
        raise InputError(
            f"The series is too short for {model}: it has {len(values)} observed values after the "
            f"presample and needs at least {needed}. Use a longer series or a smaller model."
        )
    if np.ptp(values) == 0:
        raise InputError(
            f"The series is constant: all {len(values)} observed values are {values[0]:g}. Check "
            "the column and the range of dates."
        )
    if model.regimes > 1 and all(part.shared or part.idle for part in prepared.emission.parameters):
        raise InputError(
            f"Nothing differs between the regimes of {model}. Name a part that the equation has "
            "in switching=, or use one regime."
        )
    _check_deterministic(prepared)
    _check_collinear(prepared)
    _check_drivers(prepared)


def check_series(prepared: Prepared) -> None:
    """Each of several series must vary, and say something that the others do not."""
    names = prepared.data.series
    for name, marginal in zip(names, prepared.marginals, strict=False):
        if not len(marginal.seen):
            raise InputError(f"The column {name!r} is empty: it has no scored value. Leave it out.")
        if np.ptp(marginal.seen) == 0:
            raise InputError(
                f"The column {name!r} is constant, at {marginal.seen[0]:g}. Leave it out."
            )
    check_steps(prepared.data)
    groups = [*combinations(range(len(names)), 2), *(range(k + 1) for k in range(2, len(names)))]
    for table, (*others, last) in product(
        (prepared.values, prepared.transform.forward(prepared.values)), groups
    ):
        rows = table[:, [*others, last]]
        rows = rows[~np.isnan(rows).any(axis=1)]
        if len(np.unique(rows, axis=0)) < len(others) + 4 or not np.ptp(rows, axis=0).all():
            continue
        rows = (rows - rows.mean(axis=0)) / rows.std(axis=0)
        weights = np.linalg.lstsq(rows[:, :-1], rows[:, -1])[0]
        if (rows[:, -1] - rows[:, :-1] @ weights).std() < 1e-6:
            partners = [
                repr(names[k])
                for k, weight in zip(others, weights, strict=True)
                if abs(weight) > 1e-5
            ]
            raise InputError(
                f"The column {names[last]!r} is a copy or an exact combination of "
                f"{', '.join(partners)}. Leave one of them out."
            )


def _check_drivers(prepared: Prepared) -> None:
    if not isinstance(transitions := prepared.transitions, DrivenTransitions):
        return
    scaled = transitions.standardised().values
    for k, name in enumerate(transitions.drivers):
        if np.ptp(transitions.values[:, k]) <= 1e-9 * np.abs(transitions.values[:, k]).max():
            raise InputError(f"The driver {name!r} is constant from block to block. Leave it out.")
        if abs(transitions.center[k]) > 300 * transitions.spread[k]:
            raise InputError(
                f"The driver {name!r} stays so far from zero that the transition matrix there "
                f"could not be held as numbers. Subtract its usual value, "
                f"{transitions.center[k]:.6g}."
            )
        if np.linalg.matrix_rank(scaled[:, : k + 1], tol=1e-6 * len(scaled) ** 0.5) <= k:
            raise InputError(f"The driver {name!r} is collinear with the others. Leave it out.")


def _check_deterministic(prepared: Prepared) -> None:
    terms, design = prepared.regressors, prepared.steps
    for cycle in terms.deterministic.cycles:
        # Several recordings may cover a cycle between them, or all lie in one part of it.
        phases = np.sort(
            np.concatenate([cycle.phases(part.index) for part in prepared.data.recordings])
        )
        steps = sum(len(part.index) for part in prepared.data.recordings)
        unseen = np.diff(phases, append=phases[0] + 1).max() - 1 / cycle.length
        if steps < 0.9 * cycle.length or (unseen > 0.1 and len(prepared.data.recordings) == 1):
            raise InputError(
                f"The cycle {cycle.name!r} is longer than the data: it takes {cycle.length:.6g} "
                f"steps, and they have {steps}. Leave it out, or use trend= for a slow change."
            )
    if (
        terms.deterministic.holidays
        and not design.columns[terms.spans["holidays"].start, design.observed].any()
    ):
        raise InputError(
            "No holiday falls on an observed step, so their effect is unknown. Check the code or "
            "the dates, or leave holidays out."
        )


def describe_terms(prepared: Prepared) -> list[str]:
    """Notes on cycles that the data hardly show."""
    deterministic = prepared.regressors.deterministic
    steps = sum(len(recording.index) for recording in prepared.data.recordings)
    return [
        f"The data hold the cycle {cycle.name!r} less than twice, so it cannot be told from "
        f"{'the trend, or from ' * bool(deterministic.trend)}what happened only that once."
        for cycle in deterministic.cycles
        if steps < 1.9 * cycle.length
    ]


def describe_overlap(prepared: Prepared) -> list[str]:
    """Warnings for a fit with no prior to keep a smooth trend stiff."""
    terms = prepared.regressors.deterministic
    span = terms.timeline.span if terms.timeline and terms.trend == "smooth" else np.inf
    return [
        f"The smooth trend can imitate the cycle {cycle.name!r}, so neither can be trusted alone, "
        'nor can forecasts. Use bm.sample, whose prior keeps the trend stiff, or trend="linear".'
        for cycle in terms.cycles
        if span < 0.75 * BENDS * cycle.length
    ]


def _check_collinear(prepared: Prepared) -> None:
    """The terms with a few columns each. Cycles and bends are shrunk, and may overlap."""
    terms, design = prepared.regressors, prepared.design
    named = {
        f"The term {name!r}": terms.spans[name].start
        for name in ("trend", "holidays")
        if name in terms.spans
    }
    named |= {f"The covariate {name!r}": 1 + k for k, name in enumerate(prepared.data.covariates)}
    names = [what.split(" ", 2)[2] for what in named]
    season = design.season[design.observed]
    counts = np.maximum(np.bincount(season), 1)
    basis: list[np.ndarray] = []
    for what, place in named.items():
        column = design.columns[place, design.observed]
        if np.ptp(column) == 0:
            raise InputError(
                f"{what} is constant, so it is collinear with the intercept. Leave it out."
            )
        column = (column - column.mean()) / column.std()
        column -= (np.bincount(season, column) / counts)[season]
        others = np.array(basis).reshape(-1, len(column)).T
        weights = np.linalg.lstsq(others, column)[0]
        if (column - others @ weights).std() < 1e-6:
            partners = [names[k] for k in np.flatnonzero(np.abs(weights) > 1e-5)]
            raise InputError(
                f"{what} is collinear with "
                f"{', '.join(partners) or 'the seasonal profile'}. Leave one of them out."
            )
        basis.append(column)
