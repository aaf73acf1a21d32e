"""From a prepared series to the likelihood that the search sees."""

from typing import Any

from bayes_msar.em.autoregressive import AutoregressiveProblem
from bayes_msar.em.emission import EmissionProblem
from bayes_msar.em.problem import Problem
from bayes_msar.model.families import FAMILIES
from bayes_msar.model.prepare import Prepared
from bayes_msar.model.scaling import Scaling, location_and_spread, make_scaling
from bayes_msar.model.spec import HMM


class Unscaled:
    """Families work in the user's units."""

    center, scale = 0.0, 1.0

    def to_user(self, point: Any) -> Any:
        return point

    to_engine = to_user


def make_problem(prepared: Prepared) -> tuple[Problem, Scaling | Unscaled]:
    model, design = prepared.model, prepared.design
    if isinstance(model, HMM):
        values, trials = prepared.scored("values"), prepared.scored("trials")
        family, free = FAMILIES[model.family], model.initial == "free"
        return EmissionProblem(
            family, values, trials, design.first, model.regimes, free
        ), Unscaled()
    scaling = make_scaling(prepared, *location_and_spread(design.response[design.observed]))
    standard = scaling.design(design)
    return AutoregressiveProblem(standard, model.regimes, model.period, model.switching), scaling
