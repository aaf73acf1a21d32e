"""An autoregression with a moving variance as a part of a model."""

from typing import cast

from bayes_msar.errors import InputError
from bayes_msar.model.emissions.autoregression.emission import Autoregression
from bayes_msar.model.emissions.autoregression.prior import Prior
from bayes_msar.model.emissions.autoregression.scaling import Standardised
from bayes_msar.model.emissions.autoregression.variance.gibbs import VarianceTarget
from bayes_msar.model.emissions.autoregression.variance.problem import VarianceProblem
from bayes_msar.model.emissions.autoregression.variance.recursion import Recursion
from bayes_msar.model.parts.problem import Problem
from bayes_msar.model.parts.target import Target
from bayes_msar.model.parts.transitions import AnyPrior, Transitions
from bayes_msar.series.data import Data
from bayes_msar.series.scales import location_and_spread
from bayes_msar.series.scored import Scored


class MovingVariance(Autoregression):
    def check_data(self, data: Data) -> None:
        if data.is_censored:
            raise InputError("A detection limit cannot go with variance=.")
        super().check_data(data)

    def problem(self, series: Scored, transitions: Transitions) -> Problem:
        design = series.design
        scaling = Standardised(self, design, *location_and_spread(design.response[design.observed]))
        recursion = Recursion(series, scaling.design)
        return VarianceProblem(
            self, transitions, scaling.design(design), scaling, recursion=recursion
        )

    def target(self, series: Scored, transitions: Transitions, prior: AnyPrior) -> Target:
        target = VarianceTarget(self, transitions, series.design, cast(Prior, prior))
        target.recursion = Recursion(series, target.standardise)
        return target
