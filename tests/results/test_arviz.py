"""Run under both ArviZ 0.23 and 1.x; see .ci/run."""

import io
from pathlib import Path

import arviz as az
import matplotlib.pyplot as plt
import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy.stats import lognorm

import bayes_msar as bm
from tests.conftest import two_regimes

PATH = Path(__file__).parents[1] / "saved" / "v1_posterior.nc"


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
    with az.rc_context({"plot.max_subplots": 200}):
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


@pytest.mark.filterwarnings("ignore")
def test_log_scores_by_draw_feed_loo_and_compare():
    y = np.exp(two_regimes(150, missing=0.05))
    fits = {
        str(order): bm.sample(bm.MSAR(1, order, transform="log"), y, presample=1, draws=300, seed=1)
        for order in (0, 1)
    }
    settings = dict(az.rcParams)
    data = {name: fit.to_arviz(log_likelihood=True) for name, fit in fits.items()}
    draw = fits["0"].draws.isel(chain=2, draw=7, regime=0)
    seen = y[1:][~np.isnan(y[1:])]
    expected = lognorm.logpdf(seen, draw["sigma"].item(), scale=np.exp(draw["intercept"].item()))
    assert_allclose(data["0"].log_likelihood["y"][2, 7], expected)
    assert list(az.compare(data).index) == ["1", "0"] and dict(az.rcParams) == settings


@pytest.mark.filterwarnings("ignore")
def test_replicates_pair_with_the_log_likelihood():
    posterior = bm.sample(bm.MSAR(1, 1), two_regimes(80), draws=60, chains=2, seed=1)
    data = posterior.to_arviz(predictive=10, log_likelihood=True)
    assert data.posterior_predictive["y"].shape == data.log_likelihood["y"].shape == (2, 60, 79)
    pit = az.loo_pit(data, y="y") if az.__version__.startswith("0.") else az.loo_pit(data)["y"]
    # Replicates are whole series, so a value's place among them follows its rank.
    assert np.corrcoef(pit, posterior.observed[1:].rank())[0, 1] > 0.9
