"""Components and effects as users get them."""

import numpy as np
import pandas as pd

from bayes_msar.errors import InputError
from bayes_msar.model.parts.declarations import Values, count_draws
from bayes_msar.model.prepare import Prepared
from bayes_msar.numerics.compiled import Floats
from bayes_msar.results.effects.terms import Draws, robust_mean, terms_of, usual_profile

_TITLES = [
    f"{when}_{what}" for when in ("at_once", "long_run") for what in ("mean", "lower", "upper")
]
NO_LONG_RUN = (
    "The equation has a root at or near one, so a lasting change has no level to settle at, and "
    "those figures are NaN. For the drift of such a series, fit its changes."
)


def units(prepared: Prepared) -> list[str]:
    """Of each series' components and effects."""
    if prepared.emission.link != "identity":
        return ["%" if prepared.emission.link == "log" else "% of the odds"]
    return ["%" if part.transform.name == "log" else part.data.unit for part in prepared.marginals]


def _in_user_units(prepared: Prepared, changes: Floats, below: float = 0.0) -> Floats:
    """Under a power, a change is taken from the series' mean, with this share of it `below`."""
    out = []
    for series, change in zip(prepared.marginals, np.moveaxis(changes, -1, 0), strict=True):
        if prepared.emission.link != "identity" or series.transform.name == "log":
            change = 100 * np.expm1(change.clip(max=200))
        elif series.transform.name:
            usual = np.array(series.design.response[series.design.observed].mean())
            usual = usual - below * change
            change = series.transform.inverse(usual + change) - series.transform.inverse(usual)
        out.append(change)
    return np.stack(out, axis=-1)


def _labels(prepared: Prepared, names: list[str], title: str) -> pd.Index:
    if not prepared.data.series:
        return pd.Index(names, name=title)
    return pd.MultiIndex.from_product([names, prepared.data.series], names=[title, "series"])


def components(prepared: Prepared, stack: Values) -> pd.DataFrame:
    """A row a scored step."""
    draws = Draws(prepared, stack)
    parts = {term.name: term.along(draws) for term in terms_of(prepared)}
    if prepared.model.period > 1:
        others = sum(map(np.nan_to_num, parts.values()), np.zeros(1))
        parts = {"seasonal": usual_profile(prepared, others)} | parts
    if not parts:
        raise InputError(f"{prepared.model} has no period, trend, cycle, holidays or covariate.")
    names = sorted(parts, key=lambda name: name != "trend")
    table = np.hstack([_in_user_units(prepared, parts[name]) for name in names])
    return pd.DataFrame(table, prepared.index, _labels(prepared, names, "component"))


def effects(prepared: Prepared, stack: Values, uncertain: Values, level: float) -> pd.DataFrame:
    """The means are over `stack`, and the intervals over the `uncertain` draws."""
    terms, central, rows = list(terms_of(prepared)), Draws(prepared, stack), []
    if not terms:
        raise InputError(f"{prepared.model} has no trend, cycle, holidays or covariate.")
    spread = central if uncertain is stack else Draws(prepared, uncertain)
    for term in terms:
        usual, columns = term.effects(central), []
        for pair in zip(usual, usual if spread is central else term.effects(spread), strict=True):
            means, draws = (_in_user_units(prepared, part, term.below) for part in pair)
            ends = np.tile(robust_mean(draws), (2, 1))
            if count_draws(uncertain) > 1 and np.isfinite(ends).all():
                ends = np.nanquantile(draws, [(1 - level) / 2, (1 + level) / 2], axis=0)
            columns += [robust_mean(means), *ends]
        rows.append(np.column_stack(columns))
    table = pd.DataFrame(
        np.vstack(rows), _labels(prepared, [t.name for t in terms], "term"), _TITLES
    )
    pers = np.repeat([term.per for term in terms], prepared.design.width)
    if prepared.has_count_lags:
        return table.assign(unit=[f"% of the {term.part} part" for term in terms], of=pers)
    return table.assign(unit=units(prepared) * len(terms), of=pers)
