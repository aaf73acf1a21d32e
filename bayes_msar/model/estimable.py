"""Whether a series can support estimation at all, and what in it may mislead."""

from itertools import combinations, product

import numpy as np

from bayes_msar.chains.driven import DrivenChain
from bayes_msar.errors import InputError
from bayes_msar.model.prepare import Prepared
from bayes_msar.parts.blocks import Values
from bayes_msar.parts.inference import budget_for
from bayes_msar.series.design import block_of_step
from bayes_msar.series.scored import Scored, check_steps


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
    if model.regimes > 1 and all(own.shared or own.idle for own in prepared.emission.blocks):
        raise InputError(
            f"Nothing differs between the regimes of {model}. Name a part that the equation has "
            "in switching=, or use one regime."
        )
    _check_collinear(prepared)
    _check_drivers(prepared)


def check_series(prepared: Prepared) -> None:
    """Each of several series must vary, and say something that the others do not."""
    names = prepared.data.series
    for name, own in zip(names, prepared.marginals, strict=False):
        if not len(own.seen):
            raise InputError(f"The column {name!r} is empty: it has no scored value. Leave it out.")
        if np.ptp(own.seen) == 0:
            raise InputError(f"The column {name!r} is constant, at {own.seen[0]:g}. Leave it out.")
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
                repr(names[k]) for k, own in zip(others, weights, strict=True) if abs(own) > 1e-5
            ]
            raise InputError(
                f"The column {names[last]!r} is a copy or an exact combination of "
                f"{', '.join(partners)}. Leave one of them out."
            )


def _check_drivers(prepared: Prepared) -> None:
    if not isinstance(chain := prepared.chain, DrivenChain):
        return
    scaled = chain.standardised().values
    for k, name in enumerate(chain.drivers):
        if np.ptp(chain.values[:, k]) <= 1e-9 * np.abs(chain.values[:, k]).max():
            raise InputError(f"The driver {name!r} is constant from block to block. Leave it out.")
        if abs(chain.center[k]) > 300 * chain.spread[k]:
            raise InputError(
                f"The driver {name!r} stays so far from zero that the transition matrix there "
                f"could not be held as numbers. Subtract its usual value, {chain.center[k]:.6g}."
            )
        if np.linalg.matrix_rank(scaled[:, : k + 1], tol=1e-6 * len(scaled) ** 0.5) <= k:
            raise InputError(f"The driver {name!r} is collinear with the others. Leave it out.")


def _check_collinear(prepared: Prepared) -> None:
    names, design = prepared.data.covariates, prepared.design
    season = design.season[design.observed]
    counts = np.maximum(np.bincount(season), 1)
    basis: list[np.ndarray] = []
    for name, whole in zip(names, design.columns[1:], strict=False):
        column = whole[design.observed]
        if np.ptp(column) == 0:
            raise InputError(
                f"The covariate {name!r} is constant, so it is collinear with the intercept. "
                "Leave it out."
            )
        column = (column - column.mean()) / column.std()
        column -= (np.bincount(season, column) / counts)[season]
        others = np.array(basis).reshape(-1, len(column)).T
        weights = np.linalg.lstsq(others, column)[0]
        if (column - others @ weights).std() < 1e-6:
            partners = [repr(names[k]) for k in np.flatnonzero(np.abs(weights) > 1e-5)]
            raise InputError(
                f"The covariate {name!r} is collinear with "
                f"{', '.join(partners) or 'the seasonal profile'}. Leave one of them out."
            )
        basis.append(column)


def describe_ties(prepared: Prepared) -> str | None:
    """A sentence on heavy ties or long flat stretches in continuous data, if there are any."""
    if prepared.emission.discrete:
        return None
    found = {own.data.name: ties for own in prepared.marginals if (ties := _ties(own))}
    if not found:
        return None
    where = "; ".join(
        f"In {name!r}, " * bool(prepared.data.series) + own for name, own in found.items()
    )
    return (
        f"{where}. A regime can shrink onto such ties with almost no noise. If they come from a "
        "stuck instrument, set them to NaN; if from a detection limit, give detection_limit=."
    )


def describe_rounding(prepared: Prepared, stack: Values) -> str | None:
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
    shares = sum(own.passes().smoothed[blocks, k] for own, k in narrowest)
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
