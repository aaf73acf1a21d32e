"""What a series says of a hidden Markov model, at one value of its parameters."""

import numpy as np
from scipy.special import logsumexp

from bayes_msar.compiled import Floats, Integers
from bayes_msar.errors import InputError
from bayes_msar.families.laws import Family
from bayes_msar.families.problem import density_table, table_of, trials_of
from bayes_msar.families.tails import log_tails
from bayes_msar.markov.filtering import Smoothed, future_evidence, smooth
from bayes_msar.markov.paths import Trellis, draw_path, plain_trellis
from bayes_msar.parts.blocks import Values
from bayes_msar.parts.chain import RegimeChain
from bayes_msar.parts.inference import Future, Origins
from bayes_msar.series.scored import Scored


class FamilyInference:
    def __init__(self, family: Family, chain: RegimeChain, series: Scored) -> None:
        self.family, self.chain, self.series, self.first = family, chain, series, chain.first
        self.observed, self.values, self.trials = (
            series.design.observed,
            series.seen,
            trials_of(series),
        )

    def run(self, values: Values) -> float:
        self._parameters = values
        self.transition, initial = self.chain.probabilities(values)
        self.emission, trials = table_of(self.family, values), self.trials[self.observed]
        self.table = density_table(self.family, self.values, trials, self.observed, self.emission)
        self._passes = smooth(self.table, self.first, initial, self.transition)
        return self._passes.log_likelihood

    def error(self) -> float:
        return 0.0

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
        shares = self._passes.smoothed[~self.observed]
        law = self.family.law(self._missing_trials()[:, None], *self.emission.T)
        means, variances = law.stats()
        mean = (shares * means).sum(axis=1)
        return mean, (shares * (variances + (means - mean[:, None]) ** 2)).sum(axis=1)

    def draw_missing(self, rng: np.random.Generator) -> Floats:
        regimes = draw_path(self.trellis(), rng)[~self.observed]
        return self.family.draw(rng, self._missing_trials(), *self.emission[regimes].T)

    def fitted(self) -> Floats:
        mean = self._passes.smoothed @ self.family.law(np.ones(1), *self.emission.T).mean()
        return mean * self.trials if self.trials.any() else mean

    def _mix_tails(self, shares: Floats) -> Floats:
        trials = self.trials[self.observed]
        tails = [log_tails(self.family, self.values, trials, *own) for own in self.emission]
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
        return Origins(regime, np.empty((len(steps), paths, 0)), steps)

    def point_forecast(self, future: Future, weighted: bool) -> Floats:
        """A mean need not be a possible value, so it is not fed back."""
        trials = future.companions.get("trials", np.ones((len(future.opens), 1)))
        shares, out = self._passes.filtered[-1], np.empty(len(trials))
        matrices = self.chain.matrices(self._parameters, future)
        for t, means in enumerate(trials * self.family.law(np.ones(1), *self.emission.T).mean()):
            shares = shares @ matrices[t]
            out[t] = shares @ means if weighted else means[shares.argmax()]
        return out
