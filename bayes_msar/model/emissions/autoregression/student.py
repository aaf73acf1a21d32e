"""The likelihood of a switching autoregression with Student-t noise."""

from typing import cast

import numpy as np
from scipy.linalg import block_diag

from bayes_msar.model.emissions.autoregression.filter.forward import by_regime
from bayes_msar.model.emissions.autoregression.filter.sites import Mixing, t_peak_slope
from bayes_msar.model.emissions.autoregression.least_squares import add_sure_steps
from bayes_msar.model.emissions.autoregression.problem import AutoregressiveProblem
from bayes_msar.model.emissions.autoregression.terms import MOST_DF
from bayes_msar.model.parts.declarations import Values
from bayes_msar.model.parts.transitions import Expected
from bayes_msar.numerics.compiled import Floats
from bayes_msar.series.design import block_of_step


class StudentProblem(AutoregressiveProblem):
    """Its vector ends in angles whose squared sines are 1 / df, so both ends can be reached."""

    @property
    def _tails(self) -> Floats:
        """(regimes, distinct df): which is whose."""
        shared = self.terms.parameter("df").shared
        return np.ones((self.terms.regimes, 1)) if shared else np.eye(self.terms.regimes)

    def expect(self, values: Values) -> Expected:
        design, runner, df = self.design, self.filter, values["df"]
        log_likelihood = runner.run(theta := self.theta(values), df)
        mass, moves, products, *_ = runner.smooth(products=True)
        smoothed, sure = by_regime(self.lattice, mass, len(df)), self.filtered.sure
        shares = smoothed[block_of_step(design.edges)].T * sure
        scaled = self.filtered.residuals**2 * (theta.precision / df)[:, None]
        weights = shares * (1 + 1 / df[:, None]) / (1 + scaled)
        add_sure_steps(
            design, self.filtered.residuals, sure, weights.T.copy(), self._work, products
        )
        counts, squares = shares.sum(axis=1), (weights * scaled).sum(axis=1)
        by_variance, by_df, by_unseen = cast(Mixing, runner.mixing).pulls
        by_precision = (
            0.5 * (counts - df * squares)
            - by_variance
            - by_unseen * cast(Mixing, runner.mixing).unseen
        )
        by_df = by_df - by_unseen * (2 / df**2 + 4 / df**3) / theta.precision
        by_df += counts * t_peak_slope(df) + 0.5 * (
            squares - (shares * np.log1p(scaled)).sum(axis=1)
        )
        detail = (*products, by_precision, -by_df * df**2, self.seen @ smoothed)
        return Expected(log_likelihood, smoothed, moves, detail)

    def _noise_information(self, values: Values, expected: Expected) -> Floats:
        """Of the log precisions, then 1 / df. It is Fisher's, the last entry within a fifth."""
        tail, counts = 1 / values["df"], np.maximum(expected.detail[4], 0.0)
        noise, tails = np.eye(self.noises)[self.layout.noise].T, self._tails.T
        cross = noise * (-counts / ((1 + tail) * (1 + 3 * tail))) @ tails.T
        information = block_diag(
            noise * (0.5 * counts / (1 + 3 * tail)) @ noise.T,
            tails * (3.5 * counts / (1 + 3.9 * tail + 1.2 * tail**2)) @ tails.T,
        )
        information[: len(noise), len(noise) :], information[len(noise) :, : len(noise)] = (
            cross,
            cross.T,
        )
        return information

    def _noise_gradient(self, expected: Expected) -> Floats:
        return np.r_[
            np.bincount(self.layout.noise, expected.detail[2]), expected.detail[3] @ self._tails
        ]

    def maximise(self, values: Values, expected: Expected) -> Values:
        """Reweighted least squares, and a step of Fisher scoring for the noise."""
        out = super().maximise(values, expected._replace(detail=expected.detail[:2]))
        information = self._noise_information(values, expected)
        information += 0.2 * np.diag(np.diag(information)) + 1e-3 * np.eye(len(information))
        step = np.linalg.solve(information, self._noise_gradient(expected))
        sigma = values["sigma"] * np.exp(-0.5 * step[self.layout.noise].clip(-1, 1))
        tail = 1 / values["df"] + self._tails @ step[self.noises :].clip(-0.15, 0.15)
        return out | {"sigma": np.maximum(sigma, self.floor), "df": 1 / tail.clip(1e-3, 0.99)}

    def from_weights(self, weights: Floats) -> Values:
        out = super().from_weights(weights)
        return out | {
            "sigma": np.maximum(0.85 * out["sigma"], self.floor),
            "df": np.full(len(out["sigma"]), 6.0),
        }

    def pack(self, values: Values) -> Floats:
        tail = (1 / values["df"][: self._tails.shape[1]] - 1 / MOST_DF) / (1 - 1 / MOST_DF)
        return np.r_[super().pack(values), np.arcsin(np.sqrt(tail.clip(0, 1)))]

    def unpack(self, vector: Floats) -> Values:
        rest, angles = np.split(vector, [-self._tails.shape[1]])
        tail = 1 / MOST_DF + (1 - 1 / MOST_DF) * np.sin(angles) ** 2
        return super().unpack(rest) | {"df": self._tails @ (1 / tail)}

    def gradient(self, vector: Floats, values: Values, expected: Expected) -> Floats:
        rest, angles = np.split(vector, [-self._tails.shape[1]])
        plain = super().gradient(rest, values, expected._replace(detail=expected.detail[:2]))
        slopes = np.r_[np.ones(self.noises), (1 - 1 / MOST_DF) * np.sin(2 * angles)]
        return np.r_[plain[: -self.noises], slopes * self._noise_gradient(expected)]

    def information(self, vector: Floats, values: Values, expected: Expected) -> Floats:
        rest, angles = np.split(vector, [-self._tails.shape[1]])
        plain = super().information(rest, values, expected._replace(detail=expected.detail[:2]))
        slopes = np.r_[np.ones(self.noises), np.maximum(np.abs(np.sin(2 * angles)), 0.2)]
        noise = self._noise_information(values, expected) * np.outer(slopes, slopes)
        return block_diag(plain[: -self.noises, : -self.noises], noise)
