"""A switching autoregression as a part of a model."""

from dataclasses import replace
from typing import cast

import numpy as np

from bayes_msar.autoregression.filter.lattice import deepest
from bayes_msar.autoregression.gibbs.target import AutoregressiveTarget
from bayes_msar.autoregression.inference import AutoregressiveInference
from bayes_msar.autoregression.pacf import to_pacf
from bayes_msar.autoregression.prior import Prior, check_domain, default_prior
from bayes_msar.autoregression.problem import AutoregressiveProblem
from bayes_msar.autoregression.scaling import Standardised
from bayes_msar.autoregression.simulate import Draws, Steps, run_equation
from bayes_msar.autoregression.terms import Terms, coefficients_of
from bayes_msar.compiled import Floats, Integers
from bayes_msar.errors import InputError
from bayes_msar.parts.blocks import Block, Values
from bayes_msar.parts.chain import AnyPrior, RegimeChain
from bayes_msar.parts.inference import Future, Inference
from bayes_msar.parts.problem import Problem
from bayes_msar.parts.target import Target
from bayes_msar.series.data import NEEDS_TRIALS, Data
from bayes_msar.series.scales import location_and_spread
from bayes_msar.series.scored import Scored


class Autoregression(Terms):
    discrete = False

    @property
    def constraints(self) -> tuple[str, ...]:
        own = {block.name for block in self.blocks if not (block.shared or block.idle)}
        differs = {"precision": {"sigma"}, "intercept": {"intercept"}}
        differs["level"] = {"intercept", "ar", "exog"}
        usable = [name for name, parts in differs.items() if own & parts or self.regimes == 1]
        return (*usable, "persistence")

    def check_data(self, data: Data) -> None:
        if "trials" in data.columns:
            raise InputError(NEEDS_TRIALS)
        check_domain(data, self.transform)

    def ordering(self, by: str, stack: Values, series: Scored) -> Floats:
        if by != "level":
            return 2 * np.log(stack["sigma"]) if by == "precision" else stack["intercept"]
        drift = stack["intercept"] + stack["exog"] @ series.companion("exog").mean(axis=0)
        # An explosive regime has no long-run mean; it goes to the end that it drifts towards.
        return drift / np.maximum(1 - stack["ar"].sum(axis=-1), 1e-12)

    def inference(self, series: Scored, chain: RegimeChain, budget: int, causal: bool) -> Inference:
        depth = deepest(series.calendar.block, self.regimes, budget)
        return AutoregressiveInference(series.design, chain, depth, causal)

    def problem(self, series: Scored, chain: RegimeChain) -> Problem:
        design = series.design
        scaling = Standardised(self, design, *location_and_spread(design.response[design.observed]))
        return AutoregressiveProblem(self, chain, scaling.design(design), scaling)

    def choose_prior(self, prior: object, data: Data) -> Prior:
        if prior is None:
            return default_prior(data, self.transform)
        if not isinstance(prior, Prior):
            raise InputError(f"prior must be a bm.Prior, not {type(prior).__name__}.")
        return prior

    def drawn_blocks(self, prior: AnyPrior) -> tuple[Block, ...]:
        heavy = cast(Prior, prior).precision_shape <= 0.5  # an empty regime follows its prior
        own = [replace(block, heavy=heavy and block.noise) for block in self.blocks]
        pairs = (("precision", "sigma"), ("pacf", "ar"))
        return (*own, *(replace(self.block(of), name=name, listed=False) for name, of in pairs))

    def target(self, series: Scored, chain: RegimeChain, prior: AnyPrior) -> Target:
        return AutoregressiveTarget(self, chain, series.design, cast(Prior, prior))

    def lead_in(self, values: Values) -> tuple[int, Floats]:
        ar, shares = values["ar"], values["initial"]
        if not self.order or np.isnan(to_pacf(ar)).any():  # an explosive regime has no level
            return 0, np.zeros(self.order)
        radius = max(np.abs(np.roots(np.r_[1.0, -row])).max(initial=0.5) for row in ar)
        level = shares @ values["intercept"] / (1 - shares @ ar.sum(axis=1))
        return int(min(20 / (1 - radius), 100_000)), np.full(self.order, level)

    def simulate(
        self,
        stack: Values,
        lags: Floats,
        regimes: np.ndarray,
        future: Future,
        horizons: Integers,
        rng: np.random.Generator,
    ) -> Floats:
        out = np.empty((len(regimes), len(horizons), regimes.shape[1]))
        exog = future.companions.get("exog", np.empty((len(future.season), 0)))
        parts = (coefficients_of(stack), stack["seasonal"], stack["sigma"])
        draws = Draws._make(np.array(part, order="C") for part in parts)
        steps = Steps._make(np.array(part, order="C") for part in (future.season, exog, horizons))
        run_equation(draws, steps, lags, regimes, rng, np.empty(self.order), out)
        return out
