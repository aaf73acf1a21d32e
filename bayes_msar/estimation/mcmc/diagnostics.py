"""Rank-normalised split R-hat and effective sample sizes (Vehtari and others, 2021).

ArviZ gives the same numbers, as the tests check. It is not called here, because importing it
needs a writable home, and it changes the warning filters in a way that threads make permanent.
"""

from collections.abc import Mapping
from typing import NamedTuple

import numpy as np
from scipy import fft
from scipy.special import ndtri

from bayes_msar.model.parts.target import Target
from bayes_msar.numerics.compiled import Floats

MEASURES = ("r_hat", "ess_bulk", "ess_tail")


def _halves(values: np.ndarray) -> Floats:
    half = values.shape[2] // 2
    return np.concatenate([values[..., :half], values[..., -half:]], axis=1).astype(float)


def _normal_scores(values: Floats) -> Floats:
    flat = values.reshape(len(values), -1)
    size, out = flat.shape[1], np.empty(flat.shape)
    scores = ndtri((np.arange(2 * size - 1) / 2 + 5 / 8) / (size + 1 / 4))
    for row, chains in zip(out, flat, strict=True):
        _, place, ties = np.unique(chains, return_inverse=True, return_counts=True)
        row[:] = scores[2 * ties.cumsum() - ties - 1][place]  # ties share their mean rank
    return out.reshape(values.shape)


def _r_hat(values: Floats) -> Floats:
    between, within = values.mean(axis=2).var(axis=1, ddof=1), values.var(axis=2, ddof=1)
    return np.sqrt(between / within.mean(axis=1) + 1 - 1 / values.shape[2])


def _effective_size(values: Floats) -> Floats:
    """By Geyer's initial monotone sequence of autocorrelations, summed in pairs."""
    _, chains, draws = values.shape
    means, length = values.mean(axis=2, keepdims=True), fft.next_fast_len(2 * draws)
    power = (np.abs(fft.rfft(values - means, length)) ** 2).mean(axis=1)
    covariance = fft.irfft(power, length)[:, : (draws - 1) // 2 * 2] / draws
    total = covariance[:, :1] + means.var(axis=1, ddof=1)
    correlation = 1 - (covariance[:, :1] * draws / (draws - 1) - covariance) / total
    correlation[:, 0] = 1
    pairs = correlation[:, ::2] + correlation[:, 1::2]
    stop = np.argmin(np.pad(pairs[:, :-1] > 0, [(0, 0), (0, 1)]), axis=1)[:, None]
    kept = np.minimum.accumulate(pairs, axis=1) * (np.arange(pairs.shape[1]) < stop)
    last = np.take_along_axis(correlation, 2 * stop, axis=1)
    last = np.where(np.take_along_axis(pairs, stop, axis=1) >= 0, last, np.maximum(last, 0))
    time = np.maximum(2 * kept.sum(axis=1) - 1 + last[:, 0], 1 / np.log10(chains * draws))
    return chains * draws / np.where(total[:, 0] > 0, time, 1.0)


def diagnose(draws: Floats) -> Floats:
    """(MEASURES, quantities) of (chains, draws, quantities); NaN if constant or under 8 draws."""
    out = np.full((len(MEASURES), draws.shape[2]), np.nan)
    varies = np.isfinite(draws).all(axis=(0, 1)) & (draws != draws[0, 0]).any(axis=(0, 1))
    if len(draws) == 1:  # R-hat needs two chains
        half = draws.shape[1] // 2
        draws = draws[:, : 2 * half].reshape(2, half, draws.shape[2])
    if draws.shape[1] < 8 or not varies.any():
        return out
    values = np.ascontiguousarray(np.moveaxis(draws[..., varies], 2, 0))
    halves = _halves(values)
    scores = _normal_scores(halves)
    folded = _normal_scores(np.abs(halves - np.median(halves, axis=(1, 2), keepdims=True)))
    cuts = np.quantile(values, [0.05, 0.95], axis=(1, 2), keepdims=True)
    with np.errstate(all="ignore"):
        tails = [_effective_size(_halves(values <= cut)) for cut in cuts]
        r_hat = np.fmax(_r_hat(scores), _r_hat(folded))
        out[:, varies] = r_hat, _effective_size(scores), np.minimum(*tails)
    return out


def shortfall(measures: Mapping[str, Floats]) -> float:
    """Roughly how many times longer a run must be for an R-hat of 1.01 and ESS of 400."""
    sizes = np.fmin(measures["ess_bulk"], measures["ess_tail"])
    return float(np.fmax.reduce(np.fmax((measures["r_hat"] - 1) / 0.01, 400 / sizes), initial=0.0))


class Mixing(NamedTuple):
    """The worst over a run's quantities."""

    r_hat: float
    size: float  # effective draws
    sweeps: float  # for one of them


def mixing(target: Target, rows: Floats, thin: int) -> Mixing:
    """Judged on what labels do not touch: each parameter in rank order, and the likelihood."""
    views = target.split(rows)
    kinds = [views["initial"]]
    for parameter in target.parameters:
        if not (parameter.is_pair or parameter.profile or parameter.idle):
            kinds += list(np.moveaxis(views[parameter.name].reshape(*kinds[0].shape, -1), -1, 0))
    r_hat, sizes, _ = diagnose(np.concatenate([*map(np.sort, kinds), rows[..., -1:]], axis=-1))
    count = rows[..., 0].size
    size = float(np.fmin.reduce(sizes, initial=count))
    return Mixing(float(np.fmax.reduce(r_hat, initial=1.0)), size, thin * count / size)
