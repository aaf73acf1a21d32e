"""A switching mean as a part of a model."""

from typing import cast

import numpy as np

from bayes_msar import limits
from bayes_msar.errors import InputError, whole_number
from bayes_msar.model.emissions.autoregression.emission import Autoregression
from bayes_msar.model.emissions.autoregression.prior import Prior
from bayes_msar.model.emissions.autoregression.scaling import Standardised
from bayes_msar.model.emissions.autoregression.terms import unforced
from bayes_msar.model.emissions.switching_mean.gibbs import MeanTarget
from bayes_msar.model.emissions.switching_mean.inference import MeanInference, means_ahead
from bayes_msar.model.emissions.switching_mean.problem import MeanProblem
from bayes_msar.model.parts.declarations import Values, count_draws
from bayes_msar.model.parts.inference import Future, Inference, Origins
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
        for k, recording in enumerate(data.recordings):
            missing = np.isnan(recording.values)
            if (gaps := missing & np.logical_or.accumulate(~missing)).any():
                raise InputError(
                    f'form="mean" cannot take gaps, but {gaps.sum()} value(s) are missing, first '
                    f"at {data.place(k, int(gaps.argmax()))}. Leave form out, or pass the "
                    "stretches between the gaps as a list of recordings."
                )
        size = 4 * len(data.values) * self.regimes ** (self.order + 1)
        whole_number("4 x steps x regimes^(order + 1)", size, 0, limits.STORED_NUMBERS)

    def inference(
        self, series: Scored, transitions: Transitions, budget: int, causal: bool
    ) -> Inference:
        return MeanInference(self, series, transitions)

    def problem(self, series: Scored, transitions: Transitions) -> Problem:
        scaling = Standardised(self, series.design, *location_and_spread(series.design.response))
        return MeanProblem(
            self, transitions, scaling.design(series.design), scaling.design(series.span), scaling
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
        centred = unforced(stack) | {"sigma": stack["sigma"]}
        plain = future._replace(exog=future.exog[:, :0], least=RAW.least)
        out = super().simulate(centred, origins, regimes, plain, horizons, rng)
        kept, rows = regimes[..., horizons - 1].swapaxes(1, 2), origins.row[:, None] + horizons - 1
        draws = np.arange(kept.shape[2]) % count_draws(stack)
        return out + means_ahead(stack, future)[draws, kept, rows[..., None]]
