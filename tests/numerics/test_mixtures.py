import numpy as np
from numpy.testing import assert_allclose

from bayes_msar.numerics.mixtures import log_mixture


def test_a_likely_term_may_have_next_to_no_weight():
    terms, weights = np.log([[0.9, 0.2]] * 3), np.array([[0.5, 0.5], [1e-320, 1], [0, 1]])
    assert_allclose(np.exp(log_mixture(terms, weights)), [0.55, 0.2, 0.2])
