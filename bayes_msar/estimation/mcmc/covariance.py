"""A covariance from few and dependent draws, by cross-validated eigenvalues.

Noise spreads a sample's eigenvalues. Each is replaced by the variance that held-out draws show in
its direction, which evens out the bulk and keeps what stands out from it.
"""

import numpy as np
from scipy.optimize import isotonic_regression

from bayes_msar.numerics.compiled import Floats, Integers

_FOLDS = 4
_FEWEST_BETWEEN = 100  # no more draws than this show too little to repay the larger matrices


def _cleaned(scatters: Floats) -> tuple[Floats, Floats]:
    """Eigenvectors and sds, from each fold's share of a covariance."""
    whole = scatters.sum(axis=0)
    trained = np.linalg.eigh(whole - scatters)[1]
    held_out = (trained * (scatters @ trained)).sum(axis=(0, 1))
    return np.linalg.eigh(whole)[1], np.sqrt(isotonic_regression(held_out).x.clip(0) + 1e-8)


def shrunk_covariance(vectors: Floats, groups: Integers) -> Floats:
    """First within each group of coordinates, then for what is left between the groups."""
    centred = vectors - vectors.mean(axis=0)
    sd = np.sqrt((centred**2).mean(axis=0) + 1e-30)
    folds = np.arange(len(vectors)) * 2 * _FOLDS // len(vectors) % _FOLDS  # in runs of draws
    parts = (centred[folds == k] / sd for k in range(_FOLDS))
    scatters = np.array([part.T @ part for part in parts]) / len(vectors)
    root, inverse = np.zeros((2, len(sd), len(sd)))
    for group in np.unique(groups):
        block = np.ix_(groups == group, groups == group)
        directions, spread = _cleaned(scatters[:, block[0], block[1]])
        root[block], inverse[block] = directions * spread, (directions / spread).T
    if len(vectors) > _FEWEST_BETWEEN:
        directions, spread = _cleaned(inverse @ scatters @ inverse.T)
        root = root @ (directions * spread)
    root *= sd[:, None]
    return root @ root.T
