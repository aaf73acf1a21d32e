"""What a series says of a hidden Markov model, at one value of its parameters."""

import numpy as np
from scipy.special import logsumexp

from bayes_msar.errors import InputError
from bayes_msar.model.emissions.families.cases import Cases
from bayes_msar.model.emissions.families.laws import Family
from bayes_msar.model.emissions.families.predictors import Predictors, within_range
from bayes_msar.model.emissions.families.tails import log_tails
from bayes_msar.model.parts.declarations import Values
from bayes_msar.model.parts.inference import Future, Inference, Origins
from bayes_msar.model.parts.transitions import Transitions
from bayes_msar.numerics.compiled import Flags, Floats, Integers
from bayes_msar.numerics.markov.filtering import Smoothed, future_evidence, smooth
from bayes_msar.numerics.markov.paths import Trellis, draw_path, plain_trellis
from bayes_msar.numerics.mixtures import mixed_moments
from bayes_msar.series.scored import Scored


class FamilyInference(Inference):
    def __init__(self, family: Family, transitions: Transitions, series: Scored) -> None:
        self.family = family
        self.transitions = transitions
        self.series = series
        self.first = transitions.first
        self.cases, self.observed = Cases.of(family, series), series.design.observed
        self.trials = series.companion("trials").sum(axis=1)

    def run(self, values: Values) -> float:
        self.transition, initial = chances = self.transitions.probabilities(values)
        cases = self.cases.given(values, chances)
        self.values, self.at, self.table = values, cases.steps, cases.table(values)
        self._passes = smooth(self.table, self.first, initial, self.transition)
        return self._passes.log_likelihood

    def _parameters(self, rows: slice | Flags) -> list[Floats]:
        """Each as (regimes, these steps)."""
        at = self.at.take(rows)
        shape = (self.transitions.regimes, at.known.shape[1])
        return [np.broadcast_to(part, shape) for part in at.parameters(self.family, self.values)]

    def _means(self, at: Predictors, trials: Floats) -> Floats:
        means = self.family.law(np.ones(1), *at.parameters(self.family, self.values)).mean()
        return means * (trials if self.family.has_trials else np.ones(len(trials)))

    def _ahead(self, future: Future) -> Predictors:
        return Predictors.ahead(self.series.regressors, future.exog, future.companions)

    def passes(self) -> Smoothed:
        return self._passes

    def trellis(self) -> Trellis:
        return plain_trellis(self.first, self._passes.filtered, self.transition)

    def _missing_trials(self) -> Floats:
        unknown = ~self.observed & ~(self.trials >= 0)
        if unknown.any():
            label = self.series.index[unknown.argmax()]
            raise InputError(f"The number of trials at {label} is needed to impute its value.")
        return self.trials[~self.observed]

    def missing_moments(self) -> tuple[Floats, Floats]:
        shares = self._passes.smoothed[~self.observed].T
        law = self.family.law(self._missing_trials(), *self._parameters(~self.observed))
        return mixed_moments(shares.T, law.mean().T, law.std().T ** 2)

    def one_step_moments(self) -> tuple[Floats, Floats]:
        law = self.family.law(self.trials, *self._parameters(slice(None)))
        return mixed_moments(self._passes.predicted, law.mean().T, law.std().T ** 2)

    def draw_missing(self, count: int, rng: np.random.Generator) -> Floats:
        return np.array([self._draw_missing(rng) for _ in range(count)])

    def _draw_missing(self, rng: np.random.Generator) -> Floats:
        unseen, trials, design = ~self.observed, self._missing_trials(), self.series.design
        regimes, below = draw_path(self.trellis(), rng)[unseen], design.censored[unseen]
        on_path = [part[regimes, np.arange(len(regimes))] for part in self._parameters(unseen)]
        out = self.family.draw(rng, trials, *on_path)
        if below.any():
            law = self.family.law(trials[below], *(part[below] for part in on_path))
            limits = design.response[design.censored]
            chances = np.exp(law.logcdf(limits)) * (1 - rng.random(len(limits)))
            out[below] = np.where(chances > 0, np.minimum(law.ppf(chances), limits), limits)
        return out

    def fitted(self) -> Floats:
        return (self._passes.smoothed.T * self._means(self.at, self.trials)).sum(axis=0)

    def _mix_tails(self, shares: Floats) -> Floats:
        trials, parameters = self.trials[self.observed], self._parameters(self.observed)
        tails = [
            log_tails(self.family, self.series.seen, trials, *column)
            for column in zip(*parameters, strict=True)
        ]
        terms = np.concatenate([tails, self.table[self.observed].T[:, None]], axis=1)
        shares = shares[self.observed] / shares[self.observed].sum(axis=1, keepdims=True)
        with np.errstate(divide="ignore"):
            return logsumexp(terms + np.log(shares.T)[:, None], axis=0).T

    def one_step(self) -> Floats:
        return self._mix_tails(self._passes.predicted)

    def leave_one_out(self) -> Floats:
        future = future_evidence(self._passes, self.first, self.transition)
        return self._mix_tails(self._passes.predicted * future)[:, :2]

    def origins(self, steps: Integers, paths: int, rng: np.random.Generator) -> Origins:
        edges = self._passes.filtered[steps, None, :-1].cumsum(axis=2)
        regime = (rng.random((len(steps), paths, 1)) >= edges).sum(axis=2)
        return Origins(
            regime, np.empty((len(steps), paths, 0)), steps, self._passes.filtered[steps]
        )

    def point_forecast(self, future: Future, weighted: bool) -> Floats:
        """A mean need not be a possible value, so it is not fed back."""
        trials = future.companions.get("trials", np.ones((len(future.opens), 1)))
        shares, out = self._passes.filtered[-1], np.empty(len(trials))
        matrices = self.transitions.matrices(self.values, future)
        with within_range(future.exog):
            by_step = self._means(self._ahead(future), trials[:, 0]).T
        for t, means in enumerate(by_step):
            shares = shares @ matrices[t]
            out[t] = shares @ means if weighted else means[shares.argmax()]
        return out
