"""How well chains mix, judged during warm-up on quantities that labels do not touch."""

import numpy as np

from bayes_msar.compiled import Floats
from bayes_msar.parts.target import Target


def label_free(target: Target, rows: Floats) -> Floats:
    """(chains, draws, quantities): each kind of parameter in rank order, and the likelihood."""
    views = target.split(rows)
    kinds = [views["initial"]]
    for block in target.blocks:
        if not (block.is_pair or block.profile or block.idle):
            kinds += list(np.moveaxis(views[block.name].reshape(*kinds[0].shape, -1), -1, 0))
    values = np.concatenate([*(np.sort(kind) for kind in kinds), rows[..., -1:]], axis=-1)
    values = values[..., np.ptp(values, axis=(0, 1)) > 0]
    # Ranks, because an empty regime's draws have heavy tails.
    flat = values.reshape(-1, values.shape[-1])
    return np.argsort(np.argsort(flat, axis=0), axis=0).reshape(values.shape).astype(float)


def autocorrelation_time(values: Floats) -> Floats:
    """Draws per independent draw, for each quantity of (chains, draws, quantities).

    Batch means about the mean of all chains, so chains that disagree score very high.
    """
    chains, draws = values.shape[:2]
    length = max(1, draws // max(2, 32 // chains))
    batches = values[:, : draws // length * length].reshape(-1, length, *values.shape[2:])
    return length * batches.mean(axis=1).var(axis=0, ddof=1) / (values.var(axis=(0, 1)) + 1e-300)


def disagreement(values: Floats) -> float:
    """The largest split R-hat."""
    half = values.shape[1] // 2
    halves = np.concatenate([values[:, :half], values[:, half : 2 * half]])
    return float(
        np.sqrt(
            1 + halves.mean(axis=1).var(axis=0) / (halves.var(axis=1).mean(axis=0) + 1e-9)
        ).max()
    )
