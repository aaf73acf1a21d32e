"""The likelihood under a moving variance. No step has a closed form, so EM takes scoring steps."""

from functools import cached_property
from typing import cast

import numpy as np

from bayes_msar.model.emissions.autoregression.filter.forward import by_regime
from bayes_msar.model.emissions.autoregression.filter.sites import inflation
from bayes_msar.model.emissions.autoregression.problem import AutoregressiveProblem
from bayes_msar.model.emissions.autoregression.variance.parameters import variance_of
from bayes_msar.model.emissions.autoregression.variance.recursion import Recursion
from bayes_msar.model.emissions.autoregression.variance.scoring import Scoring, Unsure
from bayes_msar.model.parts.declarations import Values
from bayes_msar.model.parts.transitions import Expected
from bayes_msar.numerics.compiled import Floats
from bayes_msar.series.design import block_of_step

_START = {"df": 8.0, "arch": 0.05, "leverage": 0.06, "garch": 0.85, "seasonal_variance": 0.0}
_DAMPING, _LONGEST_STEP = (
    1.25,
    0.7,
)  # of the information, which is low; in a coordinate of the noise


class VarianceProblem(AutoregressiveProblem):
    calm_spells = (60, 250)  # the variance itself takes care of short ones

    @cached_property
    def scoring(self) -> Scoring:
        return Scoring(self.terms, self.design, cast(Recursion, self.recursion))

    def expect(self, values: Values) -> Expected:
        runner, theta, df = self.filter, self.theta(values), values.get("df")
        log_likelihood = runner.run(theta, df, variance_of(values))
        mass, moves, products, _, by_variance = runner.smooth(products=True)
        smoothed, by_df = (
            by_regime(self.lattice, mass, self.terms.regimes),
            np.zeros(len(theta.precision)),
        )
        assert by_variance is not None
        if df is not None and runner.mixing:
            unseen = by_variance[:, ~self.design.observed].sum(axis=1)
            by_df = runner.mixing.pulls[1] - unseen * (2 / df**2 + 4 / df**3) / inflation(df)
        weights = np.ascontiguousarray(
            smoothed[block_of_step(self.design.edges)].T * self.filtered.sure
        )
        unsure = Unsure(products, -by_variance, by_df)
        scores = self.scoring.by_regime(theta, values, self.filtered.residuals, weights, unsure)
        return Expected(log_likelihood, smoothed, moves, self.scoring.gathered(scores)[1:])

    def maximise(self, values: Values, expected: Expected) -> Values:
        vector = self.pack(values)
        gradient, information = (
            self.gradient(vector, values, expected),
            self.information(vector, values, expected),
        )
        damped = np.nan_to_num(_DAMPING * information) + 0.1 * np.eye(len(vector))
        step, noise = (
            np.linalg.solve(damped, np.nan_to_num(gradient)),
            self.scoring.places[0, self.scoring.noise.start],
        )
        step[noise:] /= max(np.abs(step[noise:]).max() / _LONGEST_STEP, 1.0)
        out = self.unpack(vector + step)
        return out | {"sigma": np.maximum(out["sigma"], self.floor)}

    def from_weights(self, weights: Floats) -> Values:
        started = {
            p.name: p.default() + _START[p.name] for p in self.terms.parameters if p.name in _START
        }
        out = super().from_weights(weights)
        return (
            out
            | started
            | {"sigma": np.maximum(out["sigma"] * (0.87 if "df" in started else 1), self.floor)}
        )

    def widths(self, values: Values) -> Floats:
        """At each regime's calmest step: on a run of ties, the level alone can collapse."""
        return values["sigma"] * np.sqrt(
            self.filter.factors_at(self.theta(values), variance_of(values)).min(axis=1)
        )

    def pack(self, values: Values) -> Floats:
        plain, vector = super().pack(values), np.empty(self.scoring.size)
        vector[: len(plain)] = plain
        vector[self.scoring.places[:, self.scoring.noise]] = self.scoring.noise_coordinates(values)
        return vector

    def unpack(self, vector: Floats) -> Values:
        plain = super().unpack(vector[: self._places.max() + 1])
        return plain | self.scoring.noise_values(vector[self.scoring.places])

    def _gradient(self, values: Values, expected: Expected) -> Floats:
        return expected.detail[0].copy()

    def _information(self, size: int, values: Values, expected: Expected) -> Floats:
        return expected.detail[1].copy()
