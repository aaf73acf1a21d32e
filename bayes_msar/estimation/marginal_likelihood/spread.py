"""Monte Carlo errors that count autocorrelation and disagreement between chains."""

import numpy as np

from bayes_msar.numerics.compiled import Floats


def stretches(values: Floats) -> list[list[Floats]]:
    """Each chain cut into equal stretches, about 16 in all."""
    return [np.array_split(chain, min(len(chain), -(-16 // len(values)))) for chain in values]


def relative_error(means: Floats) -> float:
    """The relative standard error of the mean of (chains, stretches): by stretch or by chain,
    whichever is larger."""
    groups = [means.ravel(), means.mean(axis=1)]
    errors = [group.std(ddof=1) / np.sqrt(len(group)) for group in groups if len(group) > 1]
    return float(max(errors) / means.mean())
