"""Which kinds of model suit a series and the user's pins: counts, an autoregression, or both."""

from dataclasses import fields, replace

from bayes_msar.api.selection.questions import AutoregressionRules, Changes, CountRules, Rules
from bayes_msar.api.selection.traits import find_traits
from bayes_msar.errors import InputError, one_of
from bayes_msar.model.emissions.families.laws import FAMILIES, Poisson
from bayes_msar.model.estimable import check_estimable, check_series
from bayes_msar.model.prepare import prepare
from bayes_msar.model.spec import HMM, MSAR
from bayes_msar.model.vector_spec import MSVAR
from bayes_msar.series.data import Data

_LEAST_VALUES = 24
SMALL_COUNT, _LARGE_COUNT = 5, 100  # medians: up to which counts are preferred, and are tried
_COUNTS = [name for name, family in FAMILIES.items() if isinstance(family, Poisson)]


def _check_series(data: Data) -> None:
    simplest = prepare(
        MSVAR(1) if data.series else HMM(1, "poisson") if "exposure" in data.columns else MSAR(1),
        data,
    )
    check_series(simplest)
    if (count := min(len(marginal.seen) for marginal in simplest.marginals)) < _LEAST_VALUES:
        raise InputError(
            f"The series is too short to choose a model on: it has {count} observed values and "
            f"needs {_LEAST_VALUES}. Name a small model, and use bm.sample."
        )
    check_estimable(simplest, has_prior=True)


def rules_for(data: Data, given: Changes) -> list[Rules]:
    """A mistake that every candidate would share is an error, before any work."""
    _check_series(data)
    traits, pins = find_traits(data), dict(given)
    family, foreign = pins.pop("family", "auto"), pins.keys() - {item.name for item in fields(HMM)}
    kinds: list[Rules] = [CountRules(traits, pins, bool(data.covariates))]
    if family not in ("auto", None) or "exposure" in data.columns:
        if foreign:
            raise InputError(f"A model of counts has no {min(foreign)}. Leave it out.")
        if family != "auto":
            kinds[0] = replace(kinds[0], pins=pins | {"family": one_of("family", family, _COUNTS)})
    else:
        # On a rich series, memory and harmonics outweigh all but the smallest counts.
        largest = SMALL_COUNT if kinds[0].is_rich else _LARGE_COUNT
        counted = (
            family and traits.median_count <= largest and not (foreign or pins.get("switching"))
        )
        pins = {"period": traits.cycle} | pins if pins.get("harmonics") else pins
        kinds = [*kinds[: bool(counted)], AutoregressionRules(traits, pins, bool(data.covariates))]
    for rules in kinds:
        prepare(rules.candidate(rules.start()).model, data)
        rules.candidate({**rules.start(), "regimes": 2})
    return kinds
