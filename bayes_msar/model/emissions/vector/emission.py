"""A switching vector autoregression as a part of a model."""

from collections.abc import Callable, Mapping
from typing import cast

import numpy as np

from bayes_msar import limits
from bayes_msar.errors import InputError, whole_number
from bayes_msar.model.emissions.autoregression.emission import usable_constraints
from bayes_msar.model.emissions.autoregression.filter.lattice import deepest
from bayes_msar.model.emissions.autoregression.prior import check_domain
from bayes_msar.model.emissions.autoregression.stability import LONG_STAY, MOST_GROWTH
from bayes_msar.model.emissions.vector.inference import VectorInference
from bayes_msar.model.emissions.vector.prior import VectorPrior
from bayes_msar.model.emissions.vector.problem import VectorProblem
from bayes_msar.model.emissions.vector.scaling import VectorScaling, levels_and_noise
from bayes_msar.model.emissions.vector.simulate import run_vector
from bayes_msar.model.emissions.vector.target import VectorTarget
from bayes_msar.model.emissions.vector.terms import VectorTerms, spectral_radius
from bayes_msar.model.parts.declarations import Parameter, Values, count_draws
from bayes_msar.model.parts.inference import FULL_BUDGET, Future, Inference, Origins
from bayes_msar.model.parts.problem import Problem
from bayes_msar.model.parts.target import Target
from bayes_msar.model.parts.terms import known_coefficients
from bayes_msar.model.parts.transitions import AnyPrior, Transitions
from bayes_msar.numerics.compiled import Flags, Floats, Integers
from bayes_msar.series.data import Data, check_sizes
from bayes_msar.series.design import opening_lags
from bayes_msar.series.scored import Scored
from bayes_msar.series.several import for_each_series

_LONGEST = 100  # steps in one regime


class VectorAutoregression(VectorTerms):
    discrete = covers_presample = has_ordinates = False
    usual_labels, link, feeds_back = "auto", "identity", True

    @property
    def constraints(self) -> tuple[str, ...]:
        return usable_constraints(self.parameters, self.regimes)

    def check_data(self, data: Data) -> None:
        check_sizes(data)
        scales = for_each_series("transform", self.transform, self.series)
        for marginal, scale in zip(data.marginals, scales, strict=True):
            check_domain(marginal, scale, f", for the column {marginal.name!r},")
        size = self.width * (self.order + 1)
        whole_number("Series x (order + 1)", size, 1, limits.ORDER)
        cells = sum(recording.values.size for recording in data.recordings)
        whole_number("Values x series x (order + 1)", cells * size, 0, limits.STORED_NUMBERS)

    def _levels(self, stack: Values, known: Floats) -> Floats:
        """Each regime's long-run means. An explosive regime has none, and gets large ones."""
        system = (1 + 1e-12) * np.eye(self.width) - stack["ar"].sum(axis=-3)
        return np.linalg.solve(
            system, (stack["intercept"] + known_coefficients(stack) @ known)[..., None]
        )[..., 0]

    def ordering(self, by: str, stack: Values, series: Scored) -> Floats:
        """By the determinant, or by the mean over the series in their own sds."""
        if by == "precision":
            return np.linalg.slogdet(stack["covariance"])[1]
        center, scale, _ = levels_and_noise(series)
        if by == "intercept":
            return (stack["intercept"] / scale).mean(axis=-1)
        levels = self._levels(stack, series.design.columns[self.known].mean(axis=1))
        return ((levels - center) / scale).mean(axis=-1)

    def inference(
        self, series: Scored, transitions: Transitions, budget: int, causal: bool
    ) -> Inference:
        cost = 1 if budget == FULL_BUDGET else self.width**2  # a short series is then exact
        depth = deepest(series.calendar.block * cost, self.regimes, budget)
        return VectorInference(self, series, transitions, depth, causal)

    def problem(self, series: Scored, transitions: Transitions) -> Problem:
        center, scale, _ = levels_and_noise(series)
        scaling = VectorScaling(self, series.design, center, scale)
        return VectorProblem(self, transitions, scaling.design(series.design), scaling)

    def choose_prior(self, prior: object, data: Data) -> VectorPrior:
        if not isinstance(prior, VectorPrior | None):
            raise InputError(f"prior must be a bm.VectorPrior, not {type(prior).__name__}.")
        return prior or VectorPrior()

    def prior_from(self, facts: Mapping[str, object]) -> VectorPrior:
        return cast(Callable[..., VectorPrior], VectorPrior)(**facts)

    def drawn_parameters(self, prior: AnyPrior) -> tuple[Parameter, ...]:
        return self.parameters

    def target(self, series: Scored, transitions: Transitions, prior: AnyPrior) -> Target:
        return VectorTarget(self, transitions, series, cast(VectorPrior, prior))

    def is_stable(self, stack: Values, transitions: Transitions, block: int, steps: int) -> Flags:
        """The prior allows explosive draws. A single value is taken as it is, as for an MSAR."""
        stays = np.minimum(
            LONG_STAY * block * transitions.complete(stack)["duration"], min(steps, _LONGEST)
        )
        growth = stays * np.log(np.maximum(spectral_radius(stack["ar"]), 1.0))
        return (growth < np.log(MOST_GROWTH)).all(axis=1) | (count_draws(stack) == 1)

    def opening_lags(self, stack: Values, series: Scored, regime: Integers) -> Floats:
        return np.tile(opening_lags(series.design), (len(regime), 1))

    def lead_in(self, values: Values) -> tuple[int, Floats]:
        radius = spectral_radius(values["ar"]).max()
        if not self.order or radius >= 1:
            return 0, np.zeros(self.order * self.width)
        level = values["initial"] @ self._levels(values, np.zeros(self.known.stop - 1))
        return int(min(20 / (1 - max(radius, 0.5)), 100_000)), np.tile(level[::-1], self.order)

    def simulate(
        self,
        stack: Values,
        origins: Origins,
        regimes: np.ndarray,
        future: Future,
        horizons: Integers,
        rng: np.random.Generator,
    ) -> Floats:
        return run_vector(stack, origins, regimes, future, horizons, rng)
