"""The missing values given the regimes: one Gaussian, with a precision as wide as the memory.

Each residual is linear in the errors of the stand-ins, r = r0 + A e. With weights W on their
squares, the errors have the precision A'WA and the mean -(A'WA)^-1 A'W r0.
"""

from collections.abc import Sequence
from functools import cached_property

import numpy as np
from scipy import sparse
from scipy.linalg.lapack import dpbtrf, dpbtrs, dtbtrs

from bayes_msar import limits
from bayes_msar.errors import InputError, whole_number
from bayes_msar.model.emissions.autoregression.equation import Theta
from bayes_msar.model.emissions.autoregression.memory.windows import Memory
from bayes_msar.numerics.compiled import Floats, Integers, entry, inlined
from bayes_msar.numerics.compiled.linalg import dot
from bayes_msar.series.design import Design, recording_stop
from bayes_msar.series.history import FarTerm, holds


@inlined
def _overlap(earlier: Floats, later: Floats, apart: int) -> float:
    """The product of two columns of A, each held from its own step on."""
    return dot(earlier[apart:], later)


@entry
def _fill_precision(columns: Floats, position: Integers, band: Floats) -> None:
    for j in range(len(band)):
        for k in range(min(band.shape[1], len(band) - j)):
            apart = position[j + k] - position[j]
            if apart < columns.shape[1]:
                band[j, k] = _overlap(columns[j], columns[j + k], apart)


@entry
def _invert_band(root: Floats, out: Floats) -> None:
    """The covariances near the diagonal, from a Cholesky factor, by Takahashi's recursion.

    Row j of `out` is centred on the variance of value j.
    """
    count, middle = len(root), out.shape[1] // 2
    for j in range(count - 1, -1, -1):
        below = root[j, 1 : min(root.shape[1], count - j)]
        for k in range(min(middle, count - 1 - j), -1, -1):
            known = dot(below, out[j + k, middle - k + 1 :])
            covariance = ((k == 0) / root[j, 0] - known) / root[j, 0]
            out[j, middle + k] = out[j + k, middle - k] = covariance


@entry
def _explained(
    columns: Floats, position: Integers, spans: Integers, near: Floats, work: Floats, out: Floats
) -> None:
    """For each step, how much of its precision the missing values around it take up."""
    middle = near.shape[1] // 2
    for t in range(len(out)):
        low, ties = spans[0, t], work[: spans[1, t] - spans[0, t]]
        for j in range(len(ties)):
            first, second = min(t, position[low + j]), max(t, position[low + j])
            ties[j] = _overlap(columns[first], columns[second], second - first)
        for j in range(len(ties)):
            out[t] += ties[j] * dot(ties, near[low + j, middle - j :])


class Lags:
    """Which missing values each equation holds. Lags with one coefficient form a stretch."""

    def __init__(self, design: Design, terms: Sequence[FarTerm]) -> None:
        self.design, self.steps = design, len(design.response)
        windows = [end for term in terms for span in term.spans for end in span]
        self.ends = np.union1d(np.arange(design.order + 1), windows)  # of each stretch
        # (parts of a residual, stretches): the value itself, each AR lag, then each far term
        self.holds = np.vstack([np.eye(design.order + 1, len(self.ends)), holds(terms, self.ends)])
        self.reach, self.position = int(self.ends[-1]), np.flatnonzero(~design.observed)
        size = len(self.position) * (self.reach + 1)
        whole_number("Missing values x the longest window", size, 0, limits.STORED_NUMBERS // 8)
        self.equations, self.places = self.entered_by(self.position)
        later = np.searchsorted(self.position, self.position + self.reach, side="right")
        self.band = int((later - np.arange(len(later))).max(initial=1))
        part, lag = np.nonzero(self.holds[:, np.searchsorted(self.ends, np.arange(self.reach + 1))])
        rows, parts = self.equations[:, lag] * len(self.holds) + part, len(self.holds)
        entries = (np.ones(rows.size), rows.ravel(), np.arange(len(rows) + 1) * len(lag))
        self._sums = sparse.csc_array(entries, ((self.steps + 1) * parts, len(rows)))

    def entered_by(self, steps: Integers) -> tuple[Integers, Integers]:
        """For each lag of each step: its equation, and its place in a table of (steps, stretches).

        Past the end of its recording, that is one more row, of zeros.
        """
        lags = np.arange(self.reach + 1)
        equations = steps[:, None] + lags
        equations[equations >= recording_stop(self.design, steps)[:, None]] = self.steps
        return equations, equations * len(self.ends) + np.searchsorted(self.ends, lags)

    @cached_property
    def of_every_step(self) -> tuple[Integers, Integers]:
        size = self.steps * (self.reach + 1)
        whole_number("Steps x the longest window", size, 0, limits.STORED_NUMBERS // 4)
        return self.entered_by(np.arange(self.steps))

    def taps(self, theta: Theta, memory: Memory) -> Floats:
        """(regimes, steps, parts): how a residual responds to each value in that part of it."""
        order, taps = self.design.order, np.ones((*memory.residuals.shape, len(self.holds)))
        taps[..., 1 : order + 1] = -theta.coefficients[:, None, len(self.design.columns) - order :]
        np.negative(memory.slopes, out=taps[..., order + 1 :])
        return taps

    def residuals(self, taps: Floats, memory: Memory, errors: Floats) -> Floats:
        """(regimes, steps), with these errors."""
        within = (self._sums @ errors).reshape(self.steps + 1, -1)[:-1]
        return memory.residuals + np.einsum("itc,tc->it", taps, within)


class BandedGaussian:
    def __init__(self, lags: Lags, taps: Floats, residuals: Floats, weights: Floats) -> None:
        """The last three are along a path of regimes, with a row a step."""
        self.lags, self._scale = lags, np.sqrt(weights)
        self._taps = np.zeros((lags.steps + 1, len(lags.ends)))
        np.matmul(taps * self._scale[:, None], lags.holds, out=self._taps[:-1])
        columns, band = self._taps.take(lags.places), np.zeros((len(lags.position), lags.band))
        _fill_precision(columns, lags.position, band)
        self._root, self.mean = band.T, np.empty(0)
        if not len(band):
            return
        self._root, failed = dpbtrf(self._root, lower=1, overwrite_ab=1)
        if failed:
            raise InputError(
                "The equation amplifies a disturbance too much to fill these gaps. Use fewer or "
                "shorter memory windows."
            )
        slope = self._project(columns, lags.equations, residuals)
        self.mean = -dpbtrs(self._root, slope, lower=1)[0]

    def _project(self, columns: Floats, equations: Integers, residuals: Floats) -> Floats:
        return np.einsum("jl,jl->j", columns, np.append(residuals * self._scale, 0.0)[equations])

    def draw(self, count: int, rng: np.random.Generator) -> Floats:
        """(count, missing values) of errors."""
        noise = rng.standard_normal((count, len(self.mean))).T
        if not noise.size:
            return noise.T
        return self.mean + dtbtrs(self._root, noise, uplo="L", trans="T")[0].T

    @cached_property
    def _near(self) -> Floats:
        """Covariances as far apart as the missing values on both sides of one step can be."""
        out = np.zeros((len(self.mean), 4 * self.lags.band + 1))
        _invert_band(np.ascontiguousarray(self._root.T), out)
        return out

    @property
    def variance(self) -> Floats:
        return self._near[:, 2 * self.lags.band]

    def leave_each_out(self, residuals: Floats) -> tuple[Floats, Floats]:
        """Each observed value's normal score and precision, given all the others.

        `residuals` are those at the errors' mean.
        """
        lags, steps = self.lags, np.arange(self.lags.steps)
        equations, places = lags.of_every_step
        columns, explained = self._taps.take(places), np.zeros(lags.steps)
        spans = np.searchsorted(lags.position, [steps - lags.reach, steps + lags.reach + 1])
        _explained(columns, lags.position, spans, self._near, np.empty(2 * lags.band), explained)
        seen = lags.design.observed
        precision = (np.einsum("tl,tl->t", columns, columns) - explained)[seen]
        return self._project(columns, equations, residuals)[seen] / np.sqrt(precision), precision
