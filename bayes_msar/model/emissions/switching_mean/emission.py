"""A switching mean as a part of a model."""

from functools import partial
from typing import cast

import numpy as np

from bayes_msar import limits
from bayes_msar.errors import whole_number
from bayes_msar.model.emissions.autoregression.emission import Autoregression
from bayes_msar.model.emissions.autoregression.prior import Prior
from bayes_msar.model.emissions.autoregression.scaling import Standardised
from bayes_msar.model.emissions.autoregression.terms import unforced
from bayes_msar.model.emissions.switching_mean.filter import DEEPEST
from bayes_msar.model.emissions.switching_mean.gibbs import MeanTarget
from bayes_msar.model.emissions.switching_mean.inference import MeanInference, means_ahead
from bayes_msar.model.emissions.switching_mean.problem import mean_problem
from bayes_msar.model.parts.declarations import Values, count_draws
from bayes_msar.model.parts.inference import FULL_BUDGET, Future, Inference, Origins
from bayes_msar.model.parts.problem import Problem
from bayes_msar.model.parts.target import Target
from bayes_msar.model.parts.transitions import AnyPrior, Transitions
from bayes_msar.numerics.compiled import Floats, Integers
from bayes_msar.series.data import Data
from bayes_msar.series.scales import location_and_spread
from bayes_msar.series.scored import Scored
from bayes_msar.series.transforms import RAW


class SwitchingMean(Autoregression):
    covers_presample, feeds_back = True, False

    def check_data(self, data: Data) -> None:
        super().check_data(data)
        steps = 4 * len(data.values) + np.isnan(data.values).sum() * self.order**3
        size = int(steps) * self.regimes ** (self.order + 1)
        whole_number("4 x steps x regimes^(order + 1)", size, 0, limits.STORED_NUMBERS)

    def inference(
        self, series: Scored, transitions: Transitions, budget: int, causal: bool
    ) -> Inference:
        target = partial(self.target, series, transitions, Prior())  # a prior that is never used
        return MeanInference(
            self, series, transitions, DEEPEST if budget == FULL_BUDGET else 2, target
        )

    def problem(self, series: Scored, transitions: Transitions) -> Problem:
        design = series.design
        scaling = Standardised(self, design, *location_and_spread(design.response[design.observed]))
        return mean_problem(
            self, transitions, scaling.design(design), scaling.design(series.span), scaling
        )

    def target(self, series: Scored, transitions: Transitions, prior: AnyPrior) -> Target:
        return MeanTarget(self, transitions, series.design, series.span, cast(Prior, prior))

    def opening_lags(self, stack: Values, series: Scored, regime: Integers) -> Floats:
        """The presample is taken to lie in the first scored regime."""
        span, steps = series.span, series.presample - 1 - np.arange(self.order)
        known = Future(
            span.season[steps], span.first[steps], span.columns[1:, steps].T, {}, None, 0, RAW.least
        )
        means = means_ahead(stack, known)[np.arange(len(regime)) % count_draws(stack), regime]
        return span.response[steps] - means

    def lead_in(self, values: Values) -> tuple[int, Floats]:
        return super().lead_in(values)[0], np.zeros(self.order)

    def simulate(
        self,
        stack: Values,
        origins: Origins,
        regimes: np.ndarray,
        future: Future,
        horizons: Integers,
        rng: np.random.Generator,
    ) -> Floats:
        """The departures follow an autoregression with no intercept."""
        centred = unforced(stack) | {name: stack[name] for name in stack.keys() & {"sigma", "df"}}
        plain = future._replace(exog=future.exog[:, :0], least=RAW.least)
        out = super().simulate(centred, origins, regimes, plain, horizons, rng)
        kept, rows = regimes[..., horizons - 1].swapaxes(1, 2), origins.row[:, None] + horizons - 1
        draws = np.arange(kept.shape[2]) % count_draws(stack)
        return out + means_ahead(stack, future)[draws, kept, rows[..., None]]
