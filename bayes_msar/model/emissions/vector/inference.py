"""What several series say of a vector autoregression, at one value of its parameters."""

import numpy as np

from bayes_msar.model.emissions.autoregression.equation import Theta
from bayes_msar.model.emissions.autoregression.inference import AutoregressiveInference
from bayes_msar.model.emissions.vector.terms import (
    VectorTerms,
    coefficient_matrix,
    step_means,
    whitening,
)
from bayes_msar.model.parts.declarations import Values
from bayes_msar.model.parts.inference import Future, Origins
from bayes_msar.model.parts.transitions import Transitions
from bayes_msar.numerics.compiled import Floats, Integers
from bayes_msar.numerics.markov.filtering import Smoothed
from bayes_msar.series.design import block_of_step, opening_lags
from bayes_msar.series.scored import Scored


class VectorInference(AutoregressiveInference):
    def __init__(
        self, terms: VectorTerms, series: Scored, transitions: Transitions, depth: int, causal: bool
    ) -> None:
        super().__init__(series, transitions, depth, causal)
        self.terms = terms

    def _theta(self, values: Values) -> Theta:
        return self.terms.assemble(values, self.transitions.probabilities(values))

    def _completed(self) -> tuple[Smoothed, Floats]:
        passes, errors = self._smooth()
        return passes, self.design.response + errors[0]

    def fitted(self) -> Floats:
        (passes, cells), design = self._completed(), self.design
        shares = passes.smoothed[block_of_step(design.edges // design.width)]
        return np.einsum("ti,itk->tk", shares, step_means(self.terms, design, cells, self.values))

    def one_step(self) -> Floats:
        out, step = super().one_step(), np.flatnonzero(self.design.observed) // self.design.width
        opens = np.diff(step, prepend=-1) > 0
        out[:, 2] = np.bincount(step, out[:, 2])[step] * opens
        return out

    def origins(self, steps: Integers, paths: int, rng: np.random.Generator) -> Origins:
        return super().origins((steps + 1) * self.design.width - 1, paths, rng)._replace(row=steps)

    def point_forecast(self, future: Future, weighted: bool) -> Floats:
        (passes, cells), values, width = self._completed(), self.values, self.terms.width
        shares = passes.filtered[-1]
        coefficients = coefficient_matrix(values)
        root = whitening(values["covariance"])
        known = np.r_[cells[::-1], opening_lags(self.design)][: self.terms.order * width]
        lags, out = known.reshape(-1, width)[:, ::-1].ravel(), np.empty((len(future.season), width))
        matrices = self.transitions.matrices(values, future)
        for t, season in enumerate(future.season):
            shares = shares @ matrices[t] if future.opens[t] else shares
            means = np.r_[1.0, future.exog[t], lags] @ coefficients + values["seasonal"][:, season]
            out[t] = shares @ means if weighted else means[shares.argmax()]
            fed = np.where(out[t] <= future.least[0], future.least[1], out[t])
            lags, scores = np.r_[fed, lags][: len(lags)], (root @ (fed - means)[..., None])[..., 0]
            surprise = np.where(shares > 0, 0.5 * (scores**2).sum(axis=1), np.inf)
            shares = shares * np.linalg.det(root) * np.exp(surprise.min() - surprise)
            shares /= shares.sum()
        return out
