"""Exact answers on short series: one dense Gaussian for every regime path.

It shares no code with the package.
"""

from itertools import product

import numpy as np
from scipy import stats
from scipy.special import logsumexp, softmax


def stationary(transition):
    values, vectors = np.linalg.eig(np.transpose(transition))
    vector = vectors[:, values.real.argmax()].real
    return vector / vector.sum()


class Enumeration:
    """`y` must start with `order` observed values. Steps count from the first scored one."""

    def __init__(self, model, parameters, y, exog=None, drivers=None):
        y, order, p = np.array(y, dtype=float), model.order, parameters
        times, about_mean = np.arange(order, len(y)), model.form == "mean"
        chained = np.arange(0 if about_mean else order, len(y))
        block = chained // model.block - chained[0] // model.block
        paths = np.array(list(product(range(model.regimes), repeat=block[-1] + 1)))
        matrices = np.tile(p.transition, (block[-1] + 1, 1, 1))
        for b in range(len(matrices) * (drivers is not None)):
            matrices[b] *= np.exp(p.transition_exog @ drivers[chained[block == b]].mean(axis=0))
        self.matrices = matrices = matrices / matrices.sum(axis=2, keepdims=True)
        start = np.eye(model.regimes)[0] if model.moves == "forward" else stationary(matrices[0])
        chances = matrices[np.arange(1, len(matrices)), paths[:, :-1], paths[:, 1:]]
        chances = start[paths[:, 0]] * chances.prod(axis=1)
        paths, self.log_prior = paths[chances > 0], np.log(chances[chances > 0])
        regime, lead = paths[:, block], order * about_mean
        level = p.intercept[regime] + p.seasonal[regime, chained % model.period]
        if exog is not None:
            level += (p.exog[regime] * np.asarray(exog)[chained]).sum(axis=2)
        mean, level, regime = level, level[:, lead:].copy(), regime[:, lead:]
        for k in range(lead):
            level -= p.ar[regime, k] * mean[:, times - k - 1]
        self.y, self.block, self.paths = y[order:], block[lead:] - lead, paths[:, lead:]
        self.regimes = model.regimes
        lagged = np.tile(np.eye(len(times)), (len(self.paths), 1, 1))
        for t, k in product(range(len(times)), range(order)):
            if t > k:
                lagged[:, t, t - k - 1] = -p.ar[regime[:, t], k]
            else:
                level[:, t] += p.ar[regime[:, t], k] * y[order + t - k - 1]
        # Each value enters the later means, whether it is observed or not.
        for t, k in product(range(len(times)), range(0 if p.memory is None else p.memory.shape[1])):
            wave, window = divmod(k, len(model.memory))
            angle = 2 * np.pi * ((wave + 1) // 2) * times[t] / model.period
            past = np.arange(max(times[t] - model.memory[window], 0), times[t])
            share = p.memory[regime[:, t], k] * (np.sin if wave % 2 else np.cos)(angle) / len(past)
            lagged[:, t, past[past >= order] - order] -= share[:, None]
            level[:, t] += share * y[past[past < order]].sum()
        inverse = np.linalg.inv(lagged)
        self.mean = np.einsum("pij,pj->pi", inverse, level)
        root = inverse * p.sigma[regime][:, None]
        self.covariance = root @ root.transpose(0, 2, 1)
        self.seen = ~np.isnan(self.y)

    def given(self, known):
        """Each path's log weight, and its mean and variance of every step."""
        inner = self.covariance[:, known][:, :, known]
        miss = self.y[known] - self.mean[:, known]
        solved = np.linalg.solve(inner, miss[..., None])[..., 0]
        density = (miss * solved).sum(axis=1) + np.linalg.slogdet(2 * np.pi * inner)[1]
        cross = self.covariance[:, known]
        mean = self.mean + np.einsum("pki,pk->pi", cross, solved)
        explained = (cross * np.linalg.solve(inner, cross)).sum(axis=1)
        return self.log_prior - density / 2, mean, np.diagonal(self.covariance, 0, 1, 2) - explained

    def log_likelihood(self):
        return logsumexp(self.given(self.seen)[0])

    def probabilities(self, lookahead):
        """Each block's regime, given the blocks up to `lookahead` after it."""
        rows = []
        for b in range(self.paths.shape[1]):
            weights = softmax(self.given(self.seen & (self.block <= b + lookahead))[0])
            rows.append(np.bincount(self.paths[:, b], weights, self.regimes))
        return np.array(rows)

    def viterbi(self):
        return self.paths[self.given(self.seen)[0].argmax()]

    def missing(self):
        log_weights, means, variances = self.given(self.seen)
        weights = softmax(log_weights)
        mean = weights @ means
        return mean[~self.seen], np.sqrt((weights @ (variances + (means - mean) ** 2))[~self.seen])

    def cdf(self, t, value, known):
        log_weights, means, variances = self.given(known)
        return softmax(log_weights) @ stats.norm.cdf(value, means[:, t], np.sqrt(variances[:, t]))

    def scores(self, see_future):
        steps = np.arange(len(self.y))
        others = [self.seen & ((steps != t) if see_future else (steps < t)) for t in steps]
        return [stats.norm.ppf(self.cdf(t, self.y[t], others[t])) for t in steps[self.seen]]
