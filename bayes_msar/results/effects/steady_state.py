"""Where a series settles under a lasting input: a constant, or a wave.

For an input u exp(iwt), its mean in season h and regime j is z[h, j] exp(iwt), with

    z[h, j] = u[h, j] + sum_k a[h, j, k] exp(-iwk) sum_i P(i at t-k | h and j at t) z[h-k, i]

over the lags k, where P counts the series' own regimes. Running the equation would not do: under
seasonal memory it takes years to settle or drifts off, while this is the shape that the data have.
"""

import numpy as np
from numpy.typing import NDArray

from bayes_msar.model.emissions.autoregression.terms import coefficients_of
from bayes_msar.model.parts.declarations import Values, count_draws, spaced
from bayes_msar.model.prepare import Prepared
from bayes_msar.numerics.compiled import Flags, Floats, Integers
from bayes_msar.series.history import holds

Waves = NDArray[np.complex128]
_MOST_STATES = 200  # seasons x regimes. Beyond, harmonics count by their means in each regime.
_PAIRS = 30_000_000  # of steps that are counted


def seasons_apart(prepared: Prepared) -> int:
    """Only harmonics make the equation differ by season."""
    period, terms = prepared.model.period, prepared.regressors
    return period if terms.harmonics and period * prepared.model.regimes <= _MOST_STATES else 1


def _earlier_regimes(
    paths: np.ndarray, season: Integers, lags: Integers, shape: tuple[int, int]
) -> Floats:
    """(lags, seasons, regimes, regimes): the law of the regime that many steps earlier."""
    counts = np.zeros((len(lags), *shape, shape[1])) + 1e-9 * np.eye(shape[1])
    some = paths[spaced(len(paths), max(_PAIRS // (paths.shape[1] * len(lags) + 1), 1))]
    cells = (season * shape[1] + some) * shape[1]
    for count, lag in zip(counts, lags if shape[1] > 1 else (), strict=False):
        pairs = cells[:, lag:] + some[:, :-lag]
        count += np.bincount(pairs.ravel(), minlength=count.size).reshape(count.shape)
    return counts / counts.sum(axis=3, keepdims=True)


class SteadyState:
    """Inputs and answers are (draws, seasons, regimes, series)."""

    def __init__(self, prepared: Prepared, stack: Values, paths: np.ndarray) -> None:
        """`paths` are draws of the regimes at each step."""
        terms, width = prepared.regressors, prepared.design.width
        order, far = (terms.order, terms.far) if prepared.emission.feeds_back else (0, ())
        shape = (seasons, regimes) = (seasons_apart(prepared), prepared.model.regimes)
        self.season = prepared.steps.season % seasons
        held = np.stack([(paths == k).mean(axis=0) for k in range(regimes)], axis=1) + 1e-12
        by_season = np.zeros((terms.period, regimes)) + 1e-12
        np.add.at(by_season, prepared.steps.season, held / len(held))
        by_season = by_season.reshape(-1, seasons, regimes)
        self.chances, self.shares = held, by_season.sum(axis=0)
        waves = terms.waves.reshape(-1, seasons, terms.waves.shape[1])
        self.waves = np.einsum("qhj,qhw->hjw", by_season / self.shares, waves)

        lags = np.arange(1, terms.reach + 1)
        means = holds(far, lags)
        weights = np.vstack(
            [lags == np.arange(1, order + 1)[:, None], means / means.sum(1)[:, None]]
        )
        self._lags, self._weights = lags[weights.sum(0) > 0], weights[:, weights.sum(0) > 0]
        self._earlier = _earlier_regimes(paths, self.season, self._lags, shape)
        table = np.zeros((count_draws(stack), regimes, waves.shape[2], len(weights), width, width))
        if order:
            table[:, :, 0, :order] = stack["ar"].reshape(len(table), regimes, order, width, width)
        if far:
            (term, wave), columns = (
                terms.far_columns.T,
                slice(terms.known.stop, terms.spans["ar"].start),
            )
            table[:, :, wave, order + term, 0, 0] = coefficients_of(stack)[..., columns]
        self._coefficients = np.einsum("hjw,djwtab->hjdabt", self.waves, table)

    def _system(self, frequency: float) -> Waves:
        seasons, regimes, draws, width, _, count = self._coefficients.shape
        turned = self._weights * np.exp(-2j * np.pi * frequency * self._lags)
        taps = np.zeros((seasons, regimes, count, seasons, regimes), dtype=complex)
        for back in np.unique(self._lags % seasons):
            here, now = self._lags % seasons == back, np.arange(seasons)
            part = np.einsum("tk,khji->hjti", turned[:, here], self._earlier[here])
            taps[now, :, :, (now - back) % seasons] = part
        states = seasons * regimes
        coefficients = self._coefficients.reshape(states, draws * width**2, count)
        feedback = (coefficients @ taps.reshape(states, count, states)).reshape(
            states, draws, width, width, states
        )
        size = states * width
        return (1 + 1e-13) * np.eye(size) - feedback.transpose(1, 0, 2, 4, 3).reshape(
            draws, size, size
        )

    def respond(self, frequency: float, inputs: Floats | Waves) -> Waves:
        """`frequency` is in cycles a step."""
        full = np.broadcast_to(inputs, (len(inputs), *self.shares.shape, inputs.shape[3]))
        answer = np.linalg.solve(self._system(frequency), full.reshape(len(full), -1, 1))
        return np.asarray(answer, dtype=complex).reshape(full.shape)

    def mean(self, values: np.ndarray) -> Floats:
        """Over the seasons and the regimes."""
        return (values.real * self.shares[..., None]).sum(axis=(1, 2))

    def settles(self) -> Flags:
        """Which draws have a long run: a lasting rise raises it, as 1 / (1 - sum(ar)) > 0."""
        _, _, draws, width, *_ = self._coefficients.shape
        pushes = (np.broadcast_to(push, (draws, 1, 1, width)) for push in np.eye(width))
        gains = np.stack([self.mean(self.respond(0.0, push)) for push in pushes], axis=-1)
        roots = np.linalg.eigvals(gains)
        return ((roots.real > 0) | (roots.imag != 0)).all(axis=1) & (
            np.abs(roots).max(axis=1) < 1e9
        )
