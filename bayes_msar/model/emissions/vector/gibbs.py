"""One chain of Gibbs sweeps for several series."""

from abc import abstractmethod

import numpy as np

from bayes_msar.model.emissions.autoregression.equation import Theta
from bayes_msar.model.emissions.autoregression.filter.likelihood import Filter
from bayes_msar.model.emissions.autoregression.gaps import Gaps
from bayes_msar.model.emissions.autoregression.regression import Penalty
from bayes_msar.model.emissions.vector.latent import draw_latent, make_latent, rewrite_imputed
from bayes_msar.model.emissions.vector.regression import Regression
from bayes_msar.model.emissions.vector.sparse_seasons import Sparse, shift_season
from bayes_msar.model.emissions.vector.terms import VectorTerms, coefficient_matrix, whitening
from bayes_msar.model.parts.declarations import Values
from bayes_msar.model.parts.target import RegressionChain, Target, Tick, Update
from bayes_msar.numerics.compiled import Floats, Integers
from bayes_msar.series.design import Design, by_step


def root_in(views: Values) -> Floats:
    """The `whitening` matrix of a target's rows."""
    unit = views["loading"] + np.eye(views["loading"].shape[-1])
    return np.sqrt(views["precision"])[..., None] * unit


def recursive(root: Floats) -> Values:
    """The reverse of `root_in`."""
    diagonal = root.diagonal(0, -2, -1)
    return {"precision": diagonal**2, "loading": np.tril(root / diagonal[..., None], -1)}


def draw_whitening(df: Floats, scatter: Floats, rng: np.random.Generator) -> Floats:
    """Of inverse Wishart covariances, by Bartlett's decomposition."""
    diagonal = np.arange(scatter.shape[-1])
    bartlett = np.tril(rng.standard_normal(scatter.shape))
    bartlett[:, diagonal, diagonal] = np.sqrt(
        np.maximum(rng.chisquare(df[:, None] - diagonal[::-1]), 1e-8)
    )
    return bartlett @ whitening(scatter)


class SystemTarget(Target):
    """What a chain needs of a vector autoregression's posterior."""

    terms: VectorTerms
    design: Design
    gaps: Gaps
    pieces: Integers
    sparse: list[Sparse]
    penalty: Penalty
    df: float
    scatter: Floats

    @abstractmethod
    def thetas(self, rows: Floats) -> list[Theta]: ...


class VectorChain(RegressionChain):
    target: SystemTarget

    def __init__(
        self, target: SystemTarget, rng: np.random.Generator, tick: Tick, depth: int
    ) -> None:
        super().__init__(target, rng, tick)
        self.target, self.terms = target, target.terms
        self.latent = make_latent(target.design, target.gaps, target.pieces, self.terms.regimes)
        self.regimes, self.tallies["gap"] = self.latent.regimes, self.latent.tally
        self.regression = Regression(self.terms, self.latent.design)
        self.precision = target.penalty.precision.copy()
        self.penalty = target.penalty._replace(precision=self.precision)
        self.use_depth(depth)

    @property
    def updates(self) -> list[Update]:
        shift = [self.shift_sparse_season] * bool(self.target.sparse)
        equation = [self.draw_coefficients, self.draw_covariances]
        return self.shrinking([self.draw_latent, *shift, *equation, self.draw_transitions])

    @property
    def coefficients(self) -> Floats:
        return self.matrix.reshape(len(self.matrix), -1)

    def along(self, directions: Floats) -> tuple[Floats, Floats]:
        directions, size = directions.reshape(-1, *self.matrix.shape), self.matrix.shape[1]
        weighted = directions @ (self.root.swapaxes(1, 2) @ self.root)
        products = self._moments.of_residuals(self.matrix, self.seasonal)[0]
        moved = (self._moments.gram[:, :size, :size] @ directions).reshape(len(directions), -1)
        weighted = weighted.reshape(moved.shape)
        return weighted @ products.ravel(), weighted @ moved.T

    def use_depth(self, depth: int) -> None:
        self.filter = Filter(self.target.design, self.terms.regimes, depth)
        self.likelihood_cost = self.filter.cost

    def start_near(self, values: Values) -> None:
        self.move_to(self.target.to_rows(self.target.transitions.interior(values)))

    def take(self, row: Floats) -> None:
        super().take(row)
        self.matrix, self.seasonal = (
            np.ascontiguousarray(coefficient_matrix(self.views)),
            self.views["seasonal"].copy(),
        )
        self.root = root_in(self.views)

    def jump_to(self, row: Floats) -> bool:
        if self.target.design.observed.all():
            return super().jump_to(row)
        ends = self.target.thetas(np.array([self.parameters, row]))
        path = self.filter.jump(ends, self.latent.regimes, self.hurdle(row), self.rng)
        if path:
            self.take(row)
            self.latent.regimes[:], self.latent.imputed[:] = path.regimes, path.missing
        return bool(path)

    def move_to(self, row: Floats) -> None:
        self.take(row)
        self.filter.run(self.target.thetas(self.parameters[None])[0])
        self.latent.regimes[:], self.latent.imputed[:] = self.filter.draw(self.rng)

    def log_likelihood(self, rows: Floats) -> Floats:
        return np.array(list(map(self.filter.run, self.target.thetas(rows))))

    def temper(self, power: float) -> None:
        complete = by_step(self.target.design).observed.repeat(self.terms.width)
        self.latent.equations.power[:] = np.where(complete, power, 1.0)

    def draw_latent(self) -> None:
        """The regimes by FF-BS, and then each gap's values, as for a single series."""
        theta = self.terms.theta(self.moves.current, self.matrix, self.seasonal, self.root)
        self.completed_log_likelihood = draw_latent(self.latent, theta, self.rng)

    def shift_sparse_season(self) -> None:
        """One season's level together with its imputed values, along a line on which the
        posterior is Gaussian."""
        latent, sparse = self.latent, self.target.sparse[self.rng.integers(len(self.target.sparse))]
        equation = (self.matrix, self.seasonal, self.root)
        shift_season(sparse, self.terms, latent, equation, self.penalty, self.rng)
        rewrite_imputed(latent.design, latent.gaps, latent.imputed)

    def draw_coefficients(self) -> None:
        """All linear terms together. Regime i's have the precision inv(covariance[i]) (x) X'X,
        over its own steps, plus the prior's."""
        members = np.eye(len(self.root))[self.regimes]
        self._moments = self.regression.moments(self.latent.equations.weight, members)
        known = (self.matrix, self.seasonal, self.root.swapaxes(1, 2) @ self.root)
        self.matrix, self.seasonal = self.regression.solve(
            self._moments, *known, self.penalty, self.rng
        )

    def draw_covariances(self) -> None:
        """covariance[i] ~ inverse Wishart(df + n[i], scatter + the sum of e e' in regime i)."""
        counts, squares = self.regression.pooled(self._moments, self.matrix, self.seasonal)
        self._write(
            recursive(
                draw_whitening(self.target.df + counts, self.target.scatter + squares, self.rng)
            )
        )
        self.root = root_in(self.views)

    def store(self) -> None:
        self._write(self.terms.name(self.matrix) | {"seasonal": self.seasonal})

    def _write(self, values: Values) -> None:
        for name, part in values.items():
            self.views[name][:] = part
