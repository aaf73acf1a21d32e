"""Run under both ArviZ 0.23 and 1.x; see .ci/run. It loads a saved fit, so it compiles little."""

import io
from pathlib import Path

import arviz as az
import matplotlib.pyplot as plt
import numpy as np
import pytest
from numpy.testing import assert_allclose

import bayes_msar as bm

PATH = Path(__file__).parent / "saved" / "v1_posterior.nc"


def test_summary_and_trace_plot():
    posterior = bm.load(PATH)
    data = posterior.to_arviz()
    assert all(hasattr(data, group) for group in ("posterior", "sample_stats", "observed_data"))
    theirs, ours = az.summary(data, round_to="none"), posterior.estimates()
    for column in ("mean", "r_hat", "ess_bulk", "ess_tail"):
        assert_allclose(
            theirs.loc["sigma[1]", column],
            ours.loc["sigma[1]", column],
            rtol=0.3 if column == "ess_tail" else 1e-6,
        )
    az.plot_trace(data)
    assert sum(len(axes.lines) for axes in plt.gcf().axes) >= len(ours)
    plt.gcf().savefig(io.BytesIO(), dpi=10)
    plt.close("all")


def test_arviz_opens_a_saved_file(tmp_path):
    posterior = bm.load(PATH)
    posterior.save(tmp_path / "fit.nc")
    opened = az.from_netcdf(tmp_path / "fit.nc")
    assert_allclose(opened.posterior["sigma"], posterior.draws["sigma"])
    assert_allclose(opened.observed_data["y"], posterior.observed)


@pytest.mark.filterwarnings("ignore")
def test_posterior_predictive():
    data = bm.load(PATH).to_arviz(predictive=20)
    replicated, observed = data.posterior_predictive["y"], data.observed_data["y"]
    assert replicated.shape == (2, 20, observed.size)
    assert abs(replicated.median() - np.median(observed)) < observed.std()
    (az.plot_ppc if az.__version__.startswith("0.") else az.plot_ppc_dist)(data)
    plt.close("all")
