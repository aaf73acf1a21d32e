import _thread
import signal
import threading
import time
import warnings

import numpy as np
import pytest
import xarray as xr
from numpy.testing import assert_allclose

import bayes_msar as bm
from bayes_msar import progress
from bayes_msar.estimation.mcmc.modes import ModeSearch
from tests.conftest import means, reference, two_regimes

QUICK = dict(draws=300, warmup=200, seed=1)


def assert_close(posterior, expected, sds):
    for name, mean in expected["mean"].items():
        assert (np.abs(means(posterior, name) - mean) <= sds * np.array(expected["sd"][name])).all()


@pytest.mark.parametrize("jumps", [False, True])
def test_short_series_matches_the_exact_posterior(short, jumps):
    model, prior, exact = bm.MSAR(**short["model"]), bm.Prior(**short["prior"]), short["posterior"]
    settings = dict(draws=4000, thin=4, labels="precision", jumps=jumps, seed=1)
    posterior = bm.sample(model, short["y"], prior=prior, **settings)
    assert_close(posterior, exact, 0.05)
    assert ("jump" in posterior.settings["acceptance"]) == jumps
    for name, sd in exact["sd"].items():
        assert_allclose(
            posterior.draws[name].std(("chain", "draw")), sd, rtol=0.15 if name == "sigma" else 0.04
        )
    if not jumps:
        imputed = posterior.impute()
        assert (np.abs(imputed["mean"] - exact["missing_mean"]) < 0.05 * imputed["sd"]).all()
        assert_allclose(imputed["sd"], exact["missing_sd"], rtol=0.05)
        assert_allclose(posterior.regime_probabilities(), exact["smoothed"], atol=0.025)


@pytest.mark.parametrize("row", range(5))
def test_detroit_matches_a_separate_sampler(row):
    facts = reference("detroit_posterior")
    expected, y = facts["models"][row], np.log(bm.datasets.ozone()[facts["start"] :])
    model, prior = bm.MSAR(expected["regimes"], expected["order"], 24), bm.Prior(**facts["prior"])
    posterior = bm.sample(
        model, y, prior=prior, presample=2, labels="precision", warmup=300, seed=1
    )
    assert_close(posterior, expected, 0.15)


def test_an_hour_that_is_nearly_always_missing_mixes():
    posterior = bm.sample(bm.MSAR(3, 2, 24, transform="log"), bm.datasets.ozone(2024), seed=1)
    table = posterior.estimates()
    assert table["r_hat"].max() <= 1.01 and table["ess_bulk"].min() >= 400


def test_an_easy_posterior_pays_for_no_jumps():
    assert "jump" not in bm.sample(bm.MSAR(2, 1), two_regimes(), **QUICK).settings["acceptance"]


@pytest.mark.parametrize("jumps", [False, True])
def test_a_seed_gives_the_same_draws_on_any_number_of_cores(jumps):
    y = two_regimes(missing=0.1)
    one, three = (bm.sample(bm.MSAR(2, 1), y, cores=n, jumps=jumps, **QUICK).draws for n in (1, 3))
    xr.testing.assert_identical(one, three)
    assert np.unique(one["sigma"][:, -1, 0]).size == 4


def test_a_run_without_a_seed_records_one():
    with warnings.catch_warnings(action="ignore"):
        first = bm.sample(bm.MSAR(1, 1), two_regimes(), draws=20, warmup=0)
        again = bm.sample(
            bm.MSAR(1, 1), two_regimes(), draws=20, warmup=0, seed=first.settings["seed"]
        )
    xr.testing.assert_identical(first.draws, again.draws)


def test_labels(ozone_posterior):
    keys = {
        "precision": lambda d: -d["precision"],
        "intercept": lambda d: d["intercept"],
        "level": lambda d: d["intercept"] / (1 - d["ar"].sum("lag")),
        "persistence": lambda d: d["duration"],
    }
    for name, key in keys.items():
        assert (key(ozone_posterior.relabel(name).draws).diff("regime") >= 0).all()
    shuffled = ozone_posterior.relabel("random")
    assert 0.4 < (shuffled.draws["sigma"].diff("regime") > 0).mean() < 0.6
    for name in ("auto", "precision"):
        xr.testing.assert_allclose(shuffled.relabel(name).draws, ozone_posterior.draws)
    assert_allclose(
        np.sort(means(shuffled.relabel("cluster"), "sigma")), means(ozone_posterior, "sigma")
    )


def test_auto_picks_the_constraint_that_separates():
    same_noise = bm.Parameters([[0.9, 0.1], [0.1, 0.9]], intercept=[0, 4], sigma=[1, 1])
    y = bm.simulate(bm.MSAR(2), same_noise, 400, seed=0).values
    posterior = bm.sample(bm.HMM(2), y, labels="random", **QUICK)
    table = posterior.constraints()
    assert (table.loc["intercept", "groups"], table.loc["precision", "groups"]) == (2, 1)
    assert_allclose(means(posterior.relabel("auto"), "intercept"), [0, 4], atol=0.25)


def test_draws_have_the_promised_names(ozone_posterior):
    draws = ozone_posterior.draws
    names = "transition intercept sigma ar seasonal precision pacf stationary duration"
    assert set(draws) == set(names.split())
    assert dict(draws.sizes) == dict(chain=4, draw=300, regime=2, next_regime=2, lag=1, season=24)
    assert_allclose(draws["seasonal"].sum("season"), 0, atol=1e-10)
    assert_allclose(draws["pacf"], draws["ar"])
    assert_allclose((draws["stationary"] * draws["transition"]).sum("regime"), draws["stationary"])


def test_em_is_set_beside_the_posterior_with_matching_labels(ozone_posterior, ozone_fit):
    swapped = ozone_fit._reordered(np.array([1, 0]), "start")
    row = ozone_posterior.beside(swapped).loc["sigma[0]"]
    assert row["em_estimate"] == ozone_fit.parameters.sigma[0]
    assert abs(row["em_estimate"] / row["posterior_mean"] - 1) < 0.2


@pytest.mark.parametrize("cores", [1, 2])
def test_ctrl_c_stops_every_chain(monkeypatch, cores, request):
    # A shell starts background jobs with the signal ignored.
    usual = signal.signal(signal.SIGINT, signal.default_int_handler)
    request.addfinalizer(lambda: signal.signal(signal.SIGINT, usual))

    def interrupt_once_sampling(self, stage, total):
        if stage == "sampling":
            threading.Timer(0.05, _thread.interrupt_main).start()

    monkeypatch.setattr(progress.Workers, "begin", interrupt_once_sampling)
    before = set(threading.enumerate())
    with pytest.raises(KeyboardInterrupt):  # left alone, this would run for days
        bm.sample(bm.MSAR(2, 1), two_regimes(), warmup=0, thin=10**7, cores=cores, seed=1)
    deadline = time.monotonic() + 60
    while set(threading.enumerate()) - before and time.monotonic() < deadline:
        time.sleep(0.05)
    assert not [thread for thread in set(threading.enumerate()) - before if not thread.daemon]


def test_the_papers_prior_and_the_default():
    paper = bm.Prior.paroli_spezia()
    assert (paper.intercept_mean, paper.symmetric_seasonal) == (np.log(90), False)
    walk = np.random.default_rng(0).normal(0, 0.01, 5000).cumsum()
    prior = bm.Prior.from_data(walk)
    assert_allclose(prior.precision_rate * prior.scale**2, 0.1 * 0.01**2, rtol=0.1)


@pytest.mark.parametrize(("regimes", "searched"), [(2, False), (4, True)])
def test_modes_are_searched_for_only_when_starts_disagree(regimes, searched, monkeypatch):
    calls = []
    monkeypatch.setattr(ModeSearch, "search", lambda search: calls.append(1))
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", bm.ConvergenceWarning)
        bm.sample(bm.MSAR(regimes, 1), two_regimes(1000), draws=20, warmup=20, seed=1)
    assert bool(calls) == searched


def test_durations_are_shown_as_medians(tmp_path):
    with warnings.catch_warnings(action="ignore"):
        posterior = bm.sample(
            bm.MSAR(2, 4, switching="intercept"), bm.datasets.gnp_growth(), **QUICK
        )
    row = posterior.estimates().loc["duration[1]"]
    assert row["mean"] > 2 * row["median"]
    page = bm.write_report(posterior, tmp_path / "page.html").read_text()
    for shown in (posterior.summary(full=True), page):
        assert f"{row['median']:.4f}" in shown and f"{row['mean']:.2f}"[:-1] not in shown
