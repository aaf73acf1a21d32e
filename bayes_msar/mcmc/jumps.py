"""Jumps between modes, proposed from a mixture that imitates each of them.

Regimes and missing values are integrated out of the comparison, so only the modes' masses
decide, and not the valley between them. The proposal is fixed before the first kept draw.
"""

import numpy as np

from bayes_msar.compiled import Floats
from bayes_msar.mcmc.mixture import Mixture
from bayes_msar.parts.target import Chain

_TRIES = 4  # proposals that compete with the current state at once
_SWEEPS_BETWEEN = 16


def _log_weights(chain: Chain, mixture: Mixture, rows: Floats) -> Floats:
    return mixture.coordinates.log_density(rows, chain) - mixture.log_density(rows)


def run_with_jumps(chain: Chain, mixture: Mixture, draws: int, thin: int) -> tuple[Floats, float]:
    """As `Chain.run`, and the share of jumps that were taken.

    Choosing among the current state and fresh proposals in proportion to their importance
    weights leaves the posterior unchanged.
    """
    # On a short series a jump costs as much as a hundred sweeps.
    short = mixture.coordinates.target.steps < 2000
    stride = max(3 if short else 1, _SWEEPS_BETWEEN // thin)
    parts, taken = [], 0
    for k, start in enumerate(range(0, draws, stride)):
        if k % 8 == 0:
            proposals, valid = mixture.draw(8 * _TRIES, chain.rng)
            weights = np.where(valid, _log_weights(chain, mixture, proposals), -np.inf)
        own = slice(k % 8 * _TRIES, (k % 8 + 1) * _TRIES)
        rivals = np.append(weights[own], _log_weights(chain, mixture, chain.parameters[None]))
        choice = np.argmax(rivals + chain.rng.gumbel(size=_TRIES + 1))
        if choice < _TRIES and np.isfinite(rivals[choice]):
            chain.move_to(proposals[own][choice])
            taken += 1
        parts.append(chain.run(min(stride, draws - start), thin))
    return np.concatenate(parts), taken / len(parts)
