import arviz as az
import numpy as np
import pytest
import xarray as xr
from numpy.testing import assert_allclose
from scipy.signal import lfilter

from bayes_msar.estimation.mcmc.diagnostics import diagnose


@pytest.mark.parametrize("draws", [9, 50, 1002])
def test_r_hat_and_sample_sizes_match_arviz(draws):
    noise = np.random.default_rng(draws).normal(size=(3, draws))
    series = [lfilter([1], [1, -memory], noise) for memory in (-0.6, 0, 0.5, 0.9, 0.999)]
    series += [noise + np.arange(3)[:, None], np.exp(5 * noise), noise * [[1], [1], [9]]]
    values = np.dstack([*series, np.round(3 * series[2])])
    data = xr.Dataset({"x": (("chain", "draw", "k"), values)})
    tail = az.ess(data, method="tail", prob=(0.05, 0.95))
    expected = [az.rhat(data)["x"], az.ess(data, method="bulk")["x"], tail["x"]]
    assert_allclose(diagnose(values), expected, rtol=1e-8)
