"""What a series says of a switching mean, at one value of its parameters."""

import numpy as np
from scipy.special import log_ndtr

from bayes_msar.errors import InputError
from bayes_msar.model.emissions.autoregression.terms import Terms
from bayes_msar.model.emissions.switching_mean.filter import MeanFilter
from bayes_msar.model.parts.declarations import Values
from bayes_msar.model.parts.inference import Future, Inference, Origins
from bayes_msar.model.parts.terms import known_coefficients
from bayes_msar.model.parts.transitions import Transitions
from bayes_msar.numerics.compiled import Floats, Integers
from bayes_msar.numerics.compiled.linalg import HALF_LOG_TWO_PI
from bayes_msar.numerics.markov.filtering import Smoothed
from bayes_msar.numerics.markov.paths import Trellis
from bayes_msar.numerics.markov.transitions import by_block
from bayes_msar.numerics.mixtures import log_mixture, mixed_moments
from bayes_msar.series.scored import Scored


def means_ahead(values: Values, future: Future) -> Floats:
    """(..., regimes, rows)."""
    level = values["intercept"][..., None] + known_coefficients(values) @ future.exog.T
    return level + values["seasonal"][..., future.season]


class MeanInference(Inference):
    def __init__(self, terms: Terms, series: Scored, transitions: Transitions) -> None:
        self.transitions = transitions
        self.design = series.design
        self.filter = MeanFilter(terms, series.span)
        self.scored, self.work = np.flatnonzero(series.span.observed), self.filter.work

    def run(self, values: Values) -> float:
        self.values, runner = values, self.filter
        self.log_likelihood = runner.run(
            runner.assemble(values, self.transitions.probabilities(values))
        )
        return self.log_likelihood

    def passes(self) -> Smoothed:
        moves, work = self.filter.smooth(), self.work
        tables = (work.predicted, work.filtered, work.weights)
        one, two, three = (self.filter.by_regime(table[self.scored]) for table in tables)
        return Smoothed(self.log_likelihood, one, two, three, moves)

    def trellis(self) -> Trellis:
        whole, count = self.filter.trellis(), len(self.scored)
        matrices = by_block(whole.transition, len(whole.first))[self.scored]
        shape = (self.design.first, whole.replaces[:count], whole.offset[: count + 1])
        weights = self.work.filtered[self.scored].ravel()
        return Trellis(
            *shape, weights, np.ascontiguousarray(matrices.reshape(-1, self.transitions.regimes))
        )

    def missing_moments(self) -> tuple[Floats, Floats]:
        return np.empty(0), np.empty(0)

    def draw_missing(self, count: int, rng: np.random.Generator) -> Floats:
        return np.empty((count, 0))

    def fitted(self) -> Floats:
        self.filter.smooth()
        return self.design.response - (self.work.weights * self.work.residuals).sum(1)[self.scored]

    def one_step_moments(self) -> tuple[Floats, Floats]:
        means = self.design.response[:, None] - self.work.residuals[self.scored]
        variances = self.values["sigma"][self.filter.steps.digits[:, 0]] ** 2
        return mixed_moments(self.work.predicted[self.scored], means, variances)

    def one_step(self) -> Floats:
        sigma = self.values["sigma"][self.filter.steps.digits[:, 0]]
        z, shares = self.work.residuals[self.scored] / sigma, self.work.predicted[self.scored]
        terms = (log_ndtr(z), log_ndtr(-z), -0.5 * z**2 - np.log(sigma) - HALF_LOG_TWO_PI)
        return np.column_stack([log_mixture(term, shares) for term in terms])

    def leave_one_out(self) -> Floats:
        raise InputError('A switching mean has no pseudo-residuals. Use kind="forecast".')

    def origins(self, steps: Integers, paths: int, rng: np.random.Generator) -> Origins:
        """The lags are departures from the means of their drawn regimes."""
        at, digits = self.scored[steps], self.filter.steps.digits
        pairs = zip(
            self.work.filtered[at, :-1].cumsum(axis=1), rng.random((len(at), paths)), strict=True
        )
        drawn = digits[np.array([np.searchsorted(*pair, side="right") for pair in pairs]), :-1]
        lags = self.work.departures[at[:, None, None] - np.arange(drawn.shape[2]), drawn]
        return Origins(drawn[..., 0], lags, steps, self.filter.by_regime(self.work.filtered[at]))

    def point_forecast(self, future: Future, weighted: bool) -> Floats:
        """Each one-step forecast is fed back into the departures and the filter."""
        digits, means = self.filter.steps.digits, means_ahead(self.values, future)
        ar, sigma = (self.values[name][digits[:, 0]] for name in ("ar", "sigma"))
        shares, lags = self.work.filtered[-1], self.work.departures[: -digits.shape[1] : -1]
        out, older = np.empty(len(future.opens)), len(digits) // len(means)
        for t, matrix in enumerate(self.transitions.matrices(self.values, future)):
            shares = (shares[:, None] * matrix[digits[:, 0]]).reshape(-1, older * len(means)).sum(0)
            expected = means[digits[:, 0], t] + (
                ar * lags[np.arange(len(lags)), digits[:, 1:]]
            ).sum(1)
            out[t] = shares @ expected if weighted else expected[shares.argmax()]
            lags = np.vstack([out[t] - means[:, t], lags[:-1]])
            surprise = np.where(shares > 0, 0.5 * ((out[t] - expected) / sigma) ** 2, np.inf)
            shares = shares / sigma * np.exp(surprise.min() - surprise)
            shares /= shares.sum()
        return out
