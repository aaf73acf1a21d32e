"""Longer runs, new rows, time limits and refits."""

import itertools
from dataclasses import replace
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
import xarray as xr
from numpy.testing import assert_allclose

import bayes_msar as bm
from bayes_msar.estimation.mcmc.adaptation import Adaptation
from bayes_msar.estimation.mcmc.drawing import Drawing
from bayes_msar.numerics import threads
from bayes_msar.results.posterior import Interrupted
from tests.cli.test_commands import run
from tests.conftest import TWO, two_regimes
from tests.estimation.mcmc.test_modes import mirrored

pytestmark = pytest.mark.filterwarnings("ignore::bayes_msar.ConvergenceWarning")
MODEL = bm.MSAR(2, 1)
Y = pd.Series(
    two_regimes(440, missing=0.05), pd.date_range("2020", periods=440, name="day"), name="y"
)


@pytest.fixture(scope="module")
def post():
    return bm.sample(MODEL, Y[:400], draws=300, warmup=200, seed=1)


@pytest.fixture
def warm_ups(monkeypatch):
    calls, usual = [], Adaptation.run
    monkeypatch.setattr(Adaptation, "run", lambda self: (calls.append(1), usual(self)))
    return calls


def errors_apart(one, two):
    one, two = (
        each.estimates().filter(regex="sigma|intercept|ar|transition", axis=0)
        for each in (one, two)
    )
    error = np.hypot(*(table["sd"] / table["ess_bulk"] ** 0.5 for table in (one, two)))
    return ((one["mean"] - two["mean"]) / error).abs().max()


def test_an_extension_follows_the_old_draws_with_new_ones_from_a_file_too(post, warm_ups, tmp_path):
    post.save(tmp_path / "fit.nc")
    longer = post.extend(200)
    xr.testing.assert_identical(
        bm.load(tmp_path / "fit.nc").extend(200, cores=1).draws, longer.draws
    )
    xr.testing.assert_allclose(longer.draws.isel(draw=slice(300)), post.draws)
    sigma = longer.extend(100).draws["sigma"]
    assert sigma.shape == (4, 600, 2) and np.unique(sigma).size == sigma.size and not warm_ups
    assert longer.settings["thin"] == post.settings["thin"] and "500 draws" in longer.summary()


def test_an_extension_keeps_the_exact_posterior(short):
    model, prior, exact = bm.MSAR(**short["model"]), bm.Prior(**short["prior"]), short["posterior"]
    first = bm.sample(model, short["y"], prior=prior, draws=20, thin=4, labels="precision", seed=1)
    longer = first.extend(4000)
    assert longer.converged and not first.converged
    for name, mean in exact["mean"].items():
        miss = longer.draws[name].mean(("chain", "draw")) - np.array(mean)
        assert (np.abs(miss) <= 0.05 * np.array(exact["sd"][name])).all()


def test_later_runs_still_jump_between_modes_and_weigh_them_anew(warm_ups, tmp_path):
    def share(post):
        low_is_narrow = np.diff(post.draws["sigma"][:, -1000:])[..., 0] > 0
        assert np.diff(low_is_narrow).any(axis=1).all()
        batches = low_is_narrow.reshape(20, -1).mean(axis=1)
        return batches.mean(), batches.std() / 19**0.5

    bm.sample(bm.MSAR(2), mirrored(), labels="intercept", seed=1).save(tmp_path / "fit.nc")
    loaded = bm.load(tmp_path / "fit.nc")
    longer, today = loaded.extend(1000), loaded.update([-3.1, 3.1])
    assert len(warm_ups) == 1
    mean, error = share(longer)
    assert abs(mean - 0.5) < 4 * error < 0.2
    # The new rows break the symmetry: in one mode they need a change of regime more.
    fresh = bm.sample(bm.MSAR(2), today.observed, prior=today.prior, labels="intercept", seed=2)
    (one, two), errors = zip(share(today), share(fresh), strict=True)
    assert abs(one - two) < 4 * np.hypot(*errors) < abs(one - 0.5)


@pytest.mark.parametrize(
    "name", ["v1_posterior", "v2_posterior_hmm", "v2_posterior_vector", "v3_posterior_modes"]
)
def test_a_saved_file_extends_after_one_warm_up_if_it_has_no_state(name, warm_ups):
    old = bm.load(Path(__file__).parents[1] / "saved" / f"{name}.nc")
    longer = old.extend(10).extend(10)
    assert longer.draws.sizes["draw"] == old.draws.sizes["draw"] + 20
    assert len(warm_ups) == (name < "v3")
    xr.testing.assert_allclose(longer.draws.isel(draw=slice(-20)), old.draws)


def test_an_update_agrees_with_a_fresh_fit_under_the_same_prior(post, warm_ups):
    today = post.update(Y[400:] + 2)
    assert not warm_ups and today.prior == post.prior and today.converged
    whole = pd.concat([Y[:400], Y[400:] + 2])
    pd.testing.assert_series_equal(today.observed, whole, check_freq=False)
    fresh = bm.sample(MODEL, whole, prior=post.prior, labels=post.labels, seed=2)
    assert errors_apart(today, fresh) < 4 < errors_apart(post, fresh)


def test_much_new_data_calls_for_a_new_search(warm_ups):
    bm.sample(MODEL, Y[:200], draws=30, seed=1).update(Y[200:240]).update(Y[240:280])
    assert len(warm_ups) == 2


def test_where_new_rows_go(post):
    small = replace(post, settings={**post.settings, "asked": {"draws": 10, "thin": 1}})
    assert small.update([1.0, 2.0]).observed["2021-02-04":].tolist() == [1, 2]
    assert not [note for note in small.update(Y[390:401]).notes if "latest rows" in note]
    revised = small.update(pd.Series([7.0, np.nan], Y.index[[100, 101]]))
    assert revised.observed[100:102].tolist() == [7, Y.iloc[101]] and len(revised.observed) == 400
    assert "replaced 1 value(s) that differ, first at 2020-04-10" in " ".join(revised.notes)
    assert "10 step(s) apart" in " ".join(small.update(Y[410:]).notes)
    for rows, cause in (
        (Y[400:].tz_localize("UTC"), "time zone"),
        (Y[400:].resample("h").ffill(), "steps of 1 day"),
        (pd.Series([1.0], pd.to_datetime(["2201-02-05"])), "mistyped"),
    ):
        with pytest.raises(bm.InputError, match=cause):
            small.update(rows)
    with pytest.raises(bm.InputError, match="another series"):
        post.apply(Y[400:]).extend(10)


@pytest.mark.parametrize(
    ("model", "name"),
    [
        (bm.MSAR(2, 1, 7, noise="student", memory=7, harmonics=1), "exog"),
        (bm.MSAR(2, 1), "detection_limit"),
        (bm.MSAR(2, 1, form="mean"), "transition_exog"),
        (bm.HMM(2, "binomial"), "trials"),
        (bm.HMM(2), None),
        (bm.MSVAR(2, 1), "exog"),
    ],
    ids=str,
)
def test_every_kind_of_model_goes_on(model, name, tmp_path):
    rng = np.random.default_rng(0)
    y = pd.Series(rng.binomial(20, np.repeat([0.3, 0.6], 60)), Y.index[:120], float)
    y = pd.DataFrame({"a": y, "b": rng.normal(size=120)}) if isinstance(model, bm.MSVAR) else y
    x = pd.Series({"trials": 20, "detection_limit": 4}.get(name, rng.normal(size=120)), y.index)
    old, new = ({name: part} if name else {} for part in (x[:110], x[110:]))
    first = bm.sample(model, y[:110], draws=20, warmup=20, chains=2, jumps=True, seed=1, **old)
    first.save(tmp_path / "fit.nc")
    today = bm.load(tmp_path / "fit.nc").update(y[110:], **new).extend(5)
    assert today.draws.sizes["draw"] == 25 and set(today.draws) == set(first.draws)
    assert today.observed.equals(first.apply(y, **{name: x} if name else {}).observed)


@pytest.fixture
def clock(monkeypatch):
    """A second passes whenever anything looks at the time, so a limit does not depend on speed."""
    ticks = itertools.count()
    monkeypatch.setattr(threads, "time", type("Clock", (), {"monotonic": lambda: next(ticks)}))


@pytest.mark.parametrize("limit", [1, 100, 10**6], ids=["at once", "warming up", "drawing"])
def test_a_time_limit_gives_what_there_is_and_extend_goes_on(limit, clock, post, monkeypatch):
    def late(drawing, stage, rows):
        usual(drawing, stage, min(rows, 40))
        for _ in range(limit):
            threads.time.monotonic()
        usual(drawing, stage, rows - min(rows, 40))

    usual = Drawing.advance
    monkeypatch.setattr(Drawing, "advance", late)
    with pytest.warns(bm.ConvergenceWarning, match="time limit"):
        cut = bm.sample(MODEL, Y[:400], draws=10**5, time_limit=limit, cores=1, seed=1)
    count = cut.draws.sizes["draw"]
    assert 0 < count < 10**5 and cut.settings["stopped"] == "time_limit"
    assert ("warm-up short" in cut.warnings[-1]) == (limit < 10**6)
    longer = cut.extend(1500)
    assert longer.converged and not longer.warnings and longer.draws.sizes["draw"] == count + 1500
    assert errors_apart(longer, post) < 4


def test_a_time_limit_stops_autos_search(clock):
    with pytest.warns(bm.ConvergenceWarning, match="cut the search short"):
        cut = bm.auto(Y, time_limit=1)
    assert cut.selection["crps"].count() == 1 and cut.forecast(2).mean.notna().all()
    with pytest.raises(bm.InputError, match="time_limit"):
        bm.auto(Y, time_limit=0)


def test_ctrl_c_during_the_draws_saves_them(monkeypatch, tmp_path):
    def interrupted(drawing, stage, rows):
        usual(drawing, stage, 30)
        raise KeyboardInterrupt

    def leave(status):
        raise SystemExit(status)

    usual = Drawing.advance
    monkeypatch.setattr(Drawing, "advance", interrupted)
    monkeypatch.setattr("os._exit", leave)
    with pytest.raises(Interrupted):
        bm.sample(MODEL, Y, seed=1)
    Y.to_csv(tmp_path / "y.csv")
    assert "was interrupted" in run(f"fit {tmp_path}/y.csv -o {tmp_path}/fit.nc", status=130)
    assert bm.load(tmp_path / "fit.nc").draws.sizes["draw"] == 30


def test_a_backtest_keeps_the_filtered_probabilities():
    for model in (MODEL, bm.MSAR(2, 1, block=4)):
        known = bm.condition(model, Y[:400], TWO)
        kept = known.backtest(Y[400:], [1], paths=10).regime_probabilities
        each = [
            known.apply(Y[:day]).regime_probabilities("filtered").iloc[-1] for day in kept.index
        ]
        assert kept.index.tolist() == Y.index[400:].tolist()
        assert_allclose(kept, each, atol=1e-6)


def test_a_refit_has_seen_the_past_and_never_the_future():
    y = pd.Series(np.random.default_rng(0).normal(10 * (np.arange(60) >= 40), 1))
    fit = bm.sample(bm.MSAR(1), y[:40], draws=200, seed=1, prior=bm.Prior(scale=100))
    rows = fit.backtest(y[40:], [1], refit=5, paths=20_000).forecasts.set_index("origin")
    seen = np.r_[[39] * 5, np.repeat([45, 50, 55], 5)][:19]
    assert_allclose(rows["mean"], y.expanding().mean()[seen], atol=0.2)
    other = fit.backtest(np.r_[y[40:51], -y[51:]], [1], refit=5, paths=20_000).forecasts
    assert other["mean"][:15].tolist() == rows["mean"][:15].tolist()
    inside = fit.update(y[40:]).backtest(y[30:], [1], refit=10).forecasts
    assert_allclose(inside["mean"][:10], y[:31].mean(), atol=0.4)
    with pytest.raises(bm.InputError, match="needs a posterior"):
        bm.fit(bm.MSAR(1), y[:40]).backtest(y[40:], [1], refit=5)


def test_from_the_command_line(post, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    post.save("fit.nc")
    Y[400:].to_csv("new.csv")
    run("backtest fit.nc new.csv --horizons 1 --refit 20 --regimes regimes.csv")
    assert list(pd.read_csv("regimes.csv")) == ["origin", "regime_0", "regime_1"]
    run("update fit.nc new.csv -o fit.nc")
    assert "350 draws" in run("extend fit.nc --draws 50 -o fit.nc --time-limit 600")
    xr.testing.assert_identical(bm.load("fit.nc").draws, post.update(Y[400:]).extend(50).draws)
    assert "input file" in run("update fit.nc new.csv -o new.csv", status=1)


@pytest.mark.filterwarnings("ignore::bayes_msar.ConvergenceWarning")
def test_a_trend_goes_on_through_an_update_and_a_backtest():
    days = pd.date_range("2020-01-01", periods=330)
    y = pd.Series(0.1 * np.arange(330) + np.random.default_rng(0).normal(size=330), days)
    model = bm.MSAR(1, trend="smooth", cycles="week", holidays="US")
    post = bm.sample(model, y[:300], draws=100, warmup=50, chains=2, thin=1, seed=0)
    for refit in (None, 15):
        assert post.backtest(y[300:], [1], refit=refit).scores["mae"].item() < 1.2
    later = post.update(y[300:])
    assert later._prepared.data.timeline.last == days[-1]
    assert later.forecast(1, seed=0).mean.item() == pytest.approx(33, abs=1)
