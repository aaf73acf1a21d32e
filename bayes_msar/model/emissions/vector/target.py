"""The posterior of a vector autoregression."""

from collections.abc import Mapping
from dataclasses import replace

import numpy as np
from scipy.special import multigammaln

from bayes_msar.model.emissions.autoregression.equation import Theta
from bayes_msar.model.emissions.autoregression.filter.likelihood import sufficient_depth
from bayes_msar.model.emissions.autoregression.gaps import find_gaps
from bayes_msar.model.emissions.autoregression.gibbs.schedule import gap_pieces
from bayes_msar.model.emissions.autoregression.gibbs.target import (
    draw_profiles,
    log_profile_constant,
)
from bayes_msar.model.emissions.autoregression.regression import Penalty
from bayes_msar.model.emissions.vector.gibbs import (
    SystemTarget,
    VectorChain,
    draw_whitening,
    recursive,
    root_in,
)
from bayes_msar.model.emissions.vector.prior import VectorPrior
from bayes_msar.model.emissions.vector.problem import VectorProblem
from bayes_msar.model.emissions.vector.scaling import VectorScaling
from bayes_msar.model.emissions.vector.sparse_seasons import sparse_seasons
from bayes_msar.model.emissions.vector.terms import (
    VectorTerms,
    coefficient_matrix,
    covariance_of,
    whitening,
)
from bayes_msar.model.parts.declarations import POSITIVE, REAL, Parameter, Values, take
from bayes_msar.model.parts.problem import Problem
from bayes_msar.model.parts.shrinkage import Shrinkage, shrunk_groups
from bayes_msar.model.parts.target import Chain, Scalar, Tick
from bayes_msar.model.parts.transitions import Transitions
from bayes_msar.numerics.compiled import Floats
from bayes_msar.numerics.compiled.linalg import log_normal
from bayes_msar.series.scored import Scored


class VectorTarget(SystemTarget):
    """Each covariance is held as the precision of each series given those before it, and minus
    its coefficients on them. In those, the posterior is nearly Gaussian."""

    def __init__(
        self, terms: VectorTerms, transitions: Transitions, series: Scored, prior: VectorPrior
    ) -> None:
        (noise,), width = (
            (parameter for parameter in terms.parameters if parameter.noise),
            terms.width,
        )
        precision = Parameter(
            "precision", terms.regimes, POSITIVE, {"series": terms.series}, shared=noise.shared
        )
        loading = replace(
            noise, name="loading", support=REAL, allowed=np.tri(width, k=-1, dtype=bool)
        )
        super().__init__(
            transitions,
            prior,
            [*(part for part in terms.parameters if not part.noise), precision, loading],
        )
        center, scale, rate = prior._settled(series)
        self.scaling = scaling = VectorScaling(terms, series.design, center, scale)
        self.terms, self.design = terms, scaling.design(series.design)
        self.steps, self.gaps = len(self.design.response), find_gaps(self.design)
        self.pieces = gap_pieces(self.design, self.gaps, terms.regimes)
        self.sparse = sparse_seasons(self.design, self.gaps, terms)
        self.df, self.scatter = width - 1 + 2 * prior.precision_shape, np.diag(2 * rate)
        lag = np.arange(terms.order)[:, None, None] + 1
        precisions = {
            "intercept": np.full(width, prior.intercept_precision / (1 + scaling.uncentred)),
            **{k: np.full((width, len(v)), prior.exog_precision) for k, v in terms.labels.items()},
            "ar": lag**2 * np.where(np.eye(width), prior.ar_precision, prior.cross_precision),
        }
        means = {name: 0 * precision for name, precision in precisions.items()}
        means["ar"] += (lag == 1) * prior.ar_mean * np.eye(width)
        self.normals = {name: (means[name], precisions[name]) for name in means}
        flat = (coefficient_matrix(side).ravel() for side in (means, precisions))
        self.penalty = Penalty(
            next(flat), next(flat), np.full(terms.period, prior.seasonal_precision), 1.0
        )
        if groups := list(shrunk_groups(terms)):  # each series has its own
            scales = np.tile(
                prior.shrinkage_scale * np.sqrt(rate / prior.precision_shape), len(groups)
            )
            groups = [
                g._replace(columns=g.columns * width + k) for g in groups for k in range(width)
            ]
            shape = (terms.regimes, len(self.penalty.mean))
            self.shrinkage = Shrinkage(groups, scales, terms.switching, shape)

    def coefficients(self, views: Values) -> Floats:
        matrix = coefficient_matrix(views)
        return matrix.reshape(*matrix.shape[:-2], -1)

    def to_values(self, rows: Floats) -> Values:
        views = self.split(rows)
        covariance = covariance_of(root_in(views))
        return {k: view for k, view in views.items() if k not in ("precision", "loading")} | {
            "covariance": covariance
        }

    def to_rows(self, stack: Values) -> Floats:
        return super().to_rows(stack | recursive(whitening(stack["covariance"])))

    def thetas(self, rows: Floats) -> list[Theta]:
        views = self.split(rows)
        parts = zip(coefficient_matrix(views), views["seasonal"], root_in(views), strict=True)
        return [
            self.terms.theta(self.transitions.probabilities(take(views, k)), *part)
            for k, part in enumerate(parts)
        ]

    def log_densities(self, views: Values) -> Values:
        width, seasons = self.terms.width, self.penalty.seasonal_precision
        densities = {
            name: log_normal(views[name], *normal) for name, normal in self.normals.items()
        }
        if self.shrinkage:
            shrunk = self.terms.name(self.shrinkage.columns.reshape(-1, width).astype(float))
            densities = {name: terms * (shrunk[name] == 0) for name, terms in densities.items()}
        densities["seasonal"] = (
            log_profile_constant(seasons) - 0.5 * seasons @ views["seasonal"] ** 2
        )
        # The Wishart density, times the Jacobian: each precision to the number of its loadings.
        powers, scatter = (self.df - width - 1) / 2 + np.arange(width), np.diag(self.scatter)
        constant = self.df / 2 * np.log(scatter / 2).sum() - multigammaln(self.df / 2, width)
        densities["precision"] = np.log(views["precision"]) @ powers + constant
        return densities | {"loading": -0.5 * root_in(views) ** 2 @ scatter}

    def draw_emission(self, count: int, rng: np.random.Generator) -> Values:
        shape, width, penalty = (count, self.terms.regimes), self.terms.width, self.penalty
        spread = self.draw_precisions(count, penalty.precision, rng) ** -0.5
        coefficients = rng.normal(penalty.mean, spread, (*shape, len(penalty.mean)))
        scatters = np.tile(self.scatter, (count * shape[1], 1, 1))
        root = draw_whitening(np.full(len(scatters), self.df), scatters, rng)
        seasonal = draw_profiles(penalty.seasonal_precision, (*shape, width), rng).swapaxes(2, 3)
        noise = recursive(root.reshape(*shape, width, width))
        return (
            self.terms.name(coefficients.reshape(*shape, -1, width))
            | noise
            | {"seasonal": seasonal}
        )

    @property
    def scalars(self) -> Mapping[str, Scalar]:
        return {"intercept": Scalar("intercept", REAL, self.terms.series)}

    def log_slopes(self, stated: Values) -> Values:
        return {"intercept": np.log(self.scaling.scale) + 0 * stated["intercept"]}

    def sufficient_depth(self, rows: Floats) -> tuple[int, float]:
        return sufficient_depth(self.design, self.thetas(rows))

    def problem(self) -> Problem:
        return VectorProblem(self.terms, self.transitions, self.design, self.scaling)

    def new_chain(self, rng: np.random.Generator, tick: Tick, depth: int = 1) -> Chain:
        return VectorChain(self, rng, tick, depth)
