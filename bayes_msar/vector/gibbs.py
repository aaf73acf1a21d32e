"""One chain of Gibbs sweeps for several series."""

from typing import Protocol

import numpy as np

from bayes_msar.autoregression.equation import Theta
from bayes_msar.autoregression.filter.likelihood import Filter
from bayes_msar.autoregression.gaps import Gaps
from bayes_msar.autoregression.regression import Penalty
from bayes_msar.compiled import Floats, Integers
from bayes_msar.parts.blocks import Values
from bayes_msar.parts.chain import RegimeChain
from bayes_msar.parts.target import Chain, Tick
from bayes_msar.series.design import Design, by_step
from bayes_msar.vector.latent import draw_latent, make_latent, rewrite_imputed
from bayes_msar.vector.prior import VectorPrior
from bayes_msar.vector.regression import Regression
from bayes_msar.vector.sparse_seasons import Sparse, shift_season
from bayes_msar.vector.terms import VectorTerms, coefficient_matrix, whitening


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
    own = np.arange(scatter.shape[-1])
    bartlett = np.tril(rng.standard_normal(scatter.shape))
    bartlett[:, own, own] = np.sqrt(np.maximum(rng.chisquare(df[:, None] - own[::-1]), 1e-8))
    return bartlett @ whitening(scatter)


class VectorOwner(Protocol):
    """What a chain needs of its target."""

    terms: VectorTerms
    chain: RegimeChain
    prior: VectorPrior
    design: Design
    gaps: Gaps
    pieces: Integers
    sparse: list[Sparse]
    penalty: Penalty
    df: float
    scatter: Floats
    size: int

    def split(self, rows: Floats) -> Values: ...

    def to_rows(self, stack: Values) -> Floats: ...

    def thetas(self, rows: Floats) -> list[Theta]: ...


class VectorChain(Chain):
    def __init__(
        self, target: VectorOwner, rng: np.random.Generator, tick: Tick, depth: int
    ) -> None:
        self.target, self.terms, self.rng, self.tick = target, target.terms, rng, tick
        self.parameters = np.zeros(target.size)
        self.views = target.split(self.parameters)
        self.moves = target.chain.sampler(self.views, target.prior)
        self.latent = make_latent(target.design, target.gaps, target.pieces, self.terms.regimes)
        self.regression = Regression(self.terms, self.latent.design)
        self.use_depth(depth)

    def use_depth(self, depth: int) -> None:
        self.filter = Filter(self.target.design, self.terms.regimes, depth)
        self.likelihood_cost = self.filter.cost

    def start_near(self, values: Values) -> None:
        self.move_to(self.target.to_rows(self.target.chain.interior(values)))

    def _take(self, row: Floats) -> None:
        self.parameters[:] = row[: len(self.parameters)]
        self.moves.refresh()

    def jump_to(self, row: Floats, screen: Chain) -> bool:
        if self.target.design.observed.all():
            return super().jump_to(row, screen)
        ends = self.target.thetas(np.array([self.parameters, row]))
        path = self.filter.jump(ends, self.latent.regimes, self.hurdle(row, screen), self.rng)
        if path:
            self._take(row)
            self.latent.regimes[:], self.latent.imputed[:] = path.regimes, path.missing
        return bool(path)

    def move_to(self, row: Floats) -> None:
        self._take(row)
        self.filter.run(self.target.thetas(self.parameters[None])[0])
        self.latent.regimes[:], self.latent.imputed[:] = self.filter.draw(self.rng)

    def log_likelihood(self, rows: Floats) -> Floats:
        return np.array(list(map(self.filter.run, self.target.thetas(rows))))

    def proposals(self) -> dict[str, Floats]:
        return {"gap": self.latent.tally, "transition": self.moves.tally}

    def temper(self, power: float) -> None:
        complete = by_step(self.target.design).observed.repeat(self.terms.width)
        self.latent.equations.power[:] = np.where(complete, power, 1.0)

    def advance(self, thin: int, out: Floats) -> None:
        target, terms, latent, rng = self.target, self.terms, self.latent, self.rng
        coefficients, seasonal = coefficient_matrix(self.views), self.views["seasonal"].copy()
        for row in out:
            for _ in range(thin):
                root = root_in(self.views)
                row[-1] = draw_latent(
                    latent, terms.theta(self.moves.current, coefficients, seasonal, root), rng
                )
                if target.sparse:
                    sparse = target.sparse[rng.integers(len(target.sparse))]
                    shift_season(
                        sparse, terms, latent, (coefficients, seasonal, root), target.penalty, rng
                    )
                    rewrite_imputed(latent.design, latent.gaps, latent.imputed)
                moments = self.regression.moments(
                    latent.equations.weight, np.eye(len(root))[latent.regimes]
                )
                known = (coefficients, seasonal, root.swapaxes(1, 2) @ root)
                coefficients, seasonal = self.regression.solve(moments, *known, target.penalty, rng)
                counts, squares = self.regression.pooled(moments, coefficients, seasonal)
                self._write(
                    recursive(draw_whitening(target.df + counts, target.scatter + squares, rng))
                )
                self.moves.draw(latent.regimes, rng)
            self._write(terms.name(coefficients) | {"seasonal": seasonal})
            row[:-1] = self.parameters

    def _write(self, values: Values) -> None:
        for name, part in values.items():
            self.views[name][:] = part
