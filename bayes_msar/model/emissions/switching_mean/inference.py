"""What a series says of a switching mean, at one value of its parameters."""

from collections.abc import Callable
from functools import cached_property
from typing import cast

import numpy as np
import scipy

from bayes_msar.errors import InputError
from bayes_msar.model.emissions.autoregression.pacf import to_pacf
from bayes_msar.model.emissions.autoregression.terms import Terms
from bayes_msar.model.emissions.switching_mean.filter import MeanFilter, missing_in
from bayes_msar.model.emissions.switching_mean.gibbs import MeanChain, MeanTarget
from bayes_msar.model.emissions.switching_mean.histories import Unknown
from bayes_msar.model.emissions.switching_mean.particles import shortfall
from bayes_msar.model.parts.declarations import Values
from bayes_msar.model.parts.distributions import Law
from bayes_msar.model.parts.inference import Future, Inference, Origins
from bayes_msar.model.parts.target import Target
from bayes_msar.model.parts.terms import known_coefficients
from bayes_msar.model.parts.transitions import Transitions
from bayes_msar.numerics.compiled import Floats, Integers
from bayes_msar.numerics.markov.filtering import Smoothed
from bayes_msar.numerics.markov.paths import Trellis
from bayes_msar.numerics.markov.transitions import by_block
from bayes_msar.numerics.mixtures import log_mixture, mixed_moments
from bayes_msar.series.scored import Scored

_REPEATS = 4  # of the particle filter


def means_ahead(values: Values, future: Future) -> Floats:
    """(..., regimes, rows)."""
    level = values["intercept"][..., None] + known_coefficients(values) @ future.exog.T
    return level + values["seasonal"][..., future.season]


class MeanInference(Inference):
    def __init__(
        self,
        terms: Terms,
        series: Scored,
        transitions: Transitions,
        depth: int,
        make_target: Callable[[], Target],
    ) -> None:
        self.transitions, self.design, self.span = transitions, series.design, series.span
        self.filter = MeanFilter(terms, series.span, missing_in(series.span, series.design), depth)
        self.scored, self.work = np.flatnonzero(series.span.observed), self.filter.work
        self._make_target, self._now = make_target, self.filter.steps.digits[:, 0]

    def run(self, values: Values) -> float:
        self.values, self.log_likelihood = values, self.filter.run_at(values, self.transitions)
        return self.log_likelihood

    def _shortfalls(self) -> Floats:
        rng = np.random.default_rng(0)
        return np.array([shortfall(self.filter, rng) for _ in range(_REPEATS)])

    def correction(self) -> float:
        return float(np.logaddexp.reduce(self._shortfalls()) - np.log(_REPEATS))

    def error(self) -> float:
        runner = self.filter
        if runner.df is not None or runner.unknown is None:
            return float(self._shortfalls().std(ddof=1) / _REPEATS**0.5)
        other = MeanFilter(runner.terms, self.span, runner.steps.missing, runner.depth - 1)
        return abs(other.run(runner.theta) - self.log_likelihood)

    def _noise(self) -> Law:
        """Standardised, in each history."""
        return (
            scipy.stats.t(self.values["df"][self._now]) if "df" in self.values else scipy.stats.norm
        )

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
        draws = self.draw_missing(max(2000 // self.draws, 20), np.random.default_rng(0))
        return draws.mean(axis=0), draws.var(axis=0, ddof=1)

    @cached_property
    def _sampler(self) -> MeanChain:
        return MeanChain(
            cast(MeanTarget, self._make_target()), np.random.default_rng(0), lambda _: None, 2
        )

    def draw_missing(self, count: int, rng: np.random.Generator) -> Floats:
        sampler, rows = self._sampler, []
        sampler.rng, pacf = rng, np.nan_to_num(to_pacf(self.values["ar"]))
        sampler.move_to(
            sampler.target.to_rows(sampler.target.scaling.to_engine(self.values | {"pacf": pacf}))
        )
        for _ in range(count):
            sampler.draw_latent(hold=True)
            rows.append(sampler.unobserved())
        return np.array(rows)

    def fitted(self) -> Floats:
        self.filter.smooth()
        return self.design.response - (self.work.weights * self.work.residuals).sum(1)[self.scored]

    def one_step_moments(self) -> tuple[Floats, Floats]:
        means = self.design.response[:, None] - self.work.residuals[self.scored]
        shares, variances = self.work.predicted[self.scored], self.filter.scales()[self.scored] ** 2
        df = self.values["df"][self._now] if "df" in self.values else np.inf
        mean, variance = mixed_moments(shares, means, variances / np.where(df > 2, 1 - 2 / df, 1.0))
        return mean, np.where((shares * (df <= 2)).any(axis=1), np.inf, variance)

    def one_step(self) -> Floats:
        at, noise = self.scored[self.design.observed], self._noise()
        scales = self.filter.scales()[at]
        z = self.work.residuals[at] / scales
        terms = (noise.logcdf(z), noise.logcdf(-z), noise.logpdf(z) - np.log(scales))
        return np.column_stack([log_mixture(term, self.work.predicted[at]) for term in terms])

    def log_scores(self) -> Floats:
        return self.work.scores[self.scored[self.design.observed]]

    def leave_one_out(self) -> Floats:
        raise InputError('A switching mean has no pseudo-residuals. Use kind="forecast".')

    def origins(self, steps: Integers, paths: int, rng: np.random.Generator) -> Origins:
        """The lags are departures from the means of their drawn regimes."""
        at = self.scored[steps]
        pairs = zip(
            self.work.filtered[at, :-1].cumsum(axis=1), rng.random((len(at), paths)), strict=True
        )
        drawn, unknown = (
            np.array([np.searchsorted(*pair, side="right") for pair in pairs]),
            self.filter.unknown,
        )
        lags = self.filter.lags_after(at)[np.arange(len(at))[:, None], drawn]
        for k in np.flatnonzero(unknown.slot[at] >= 0) if unknown else ():
            variances, axes = np.linalg.eigh(
                cast(Unknown, unknown).covariance[cast(Unknown, unknown).slot[at[k]]]
            )
            noise = np.sqrt(variances.clip(0))[drawn[k]] * rng.spawn(1)[0].standard_normal(
                lags[k].shape
            )
            lags[k] += np.einsum("pab,pb->pa", axes[drawn[k]], noise)
        return Origins(self._now[drawn], lags, steps, self.filter.by_regime(self.work.filtered[at]))

    def point_forecast(self, future: Future, weighted: bool) -> Floats:
        """Each one-step forecast is fed back into the departures and the filter."""
        now, means, noise = self._now, means_ahead(self.values, future), self._noise()
        ar, sigma, m = self.values["ar"][now], self.values["sigma"][now], len(means)
        shares, lags = self.work.filtered[-1], self.filter.lags_after(self.scored[-1:])[0]
        out = np.empty(len(future.opens))
        for t, matrix in enumerate(self.transitions.matrices(self.values, future)):
            parents = shares.reshape(m, -1, 1) + 1e-300  # by the digit that is dropped
            lags = ((parents * lags.reshape(m, -1, ar.shape[1])).sum(0) / parents.sum(0)).repeat(
                m, 0
            )
            shares = (shares[:, None] * matrix[now]).reshape(m, -1).sum(0)
            expected = means[now, t] + (ar * lags).sum(1)
            out[t] = shares @ expected if weighted else expected[shares.argmax()]
            lags = np.column_stack([out[t] - means[now, t], lags[:, :-1]])
            fit = np.where(shares > 0, noise.logpdf((out[t] - expected) / sigma), -np.inf)
            shares = shares / sigma * np.exp(fit - fit.max())
            shares /= shares.sum()
        return out
