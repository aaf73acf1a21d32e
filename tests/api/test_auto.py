from concurrent.futures import ThreadPoolExecutor
from importlib import import_module

import numpy as np
import pandas as pd
import pytest
from click.testing import CliRunner

import bayes_msar as bm
from bayes_msar.api.selection import holdout
from bayes_msar.cli import main
from bayes_msar.results.sampling import Effort
from bayes_msar.series.data import gather
from tests.conftest import two_regimes


def seasonal(period, length, seed):
    profile = 2 * np.sin(np.arange(period) * 2 * np.pi / period)
    truth = bm.Parameters([[1]], [0], [1], [[0.6]], [profile])
    return bm.simulate(bm.MSAR(1, 1, period), truth, length, seed=seed).values


@pytest.mark.parametrize(("step", "period"), [("D", 7), ("MS", 12), ("QS", 4), (None, 9)])
def test_it_finds_the_period_and_says_that_one_regime_is_enough(step, period):
    y = pd.Series(seasonal(period, 300, 0))
    best = bm.auto(y.set_axis(pd.date_range("1940-01-01", periods=300, freq=step)) if step else y)
    assert (best.model.regimes, best.model.period, best.model.floor) == (1, period, None)
    assert best.converged and "One regime is enough" in best.summary()


@pytest.fixture(scope="module")
def switching():
    y = two_regimes(600, missing=0.03)
    return y, bm.auto(y, seed=1)


def test_it_finds_regimes_and_gives_the_call_that_repeats_the_fit(switching):
    y, best = switching
    assert (best.model.regimes, best.model.period, best.converged) == (2, 1, True)
    again = eval(
        best.summary(full=True).split("To repeat the fit: ")[1].splitlines()[0], {"bm": bm, "y": y}
    )
    assert again.draws.equals(best.draws) and again.selection is None
    assert best.selection.query("chosen")["model"].tolist() == [str(best.model)]


def test_a_model_that_runs_out_of_sweeps_gives_way_and_many_regimes_get_one_try(monkeypatch):
    auto, tried = import_module("bayes_msar.api.auto"), []
    monkeypatch.setattr(auto, "allowance", lambda model, data: tried.append(model) or 1)
    models = [bm.MSAR(3, 1), bm.MSAR(3, 2), bm.MSAR(2, 1), bm.MSAR(2, 2), bm.MSAR(1, 1)]
    candidates, data = list(map(holdout.Candidate, models)), gather(two_regimes(200), None, None)
    chosen, result, notes = auto._sample(candidates, data, 0, Effort(1, False, np.inf))
    assert chosen.model == result.model == models[-1] and result.converged
    assert tried == [models[0], *models[2:4]]
    assert ["as many regimes" in note for note in notes] == [False, True, False, False]


def test_the_account_is_saved_and_reported(switching, tmp_path):
    best = switching[1]
    best.save(tmp_path / "fit.nc")
    loaded = bm.load(tmp_path / "fit.nc")
    assert loaded.selection.equals(best.selection) and loaded.summary() == best.summary()
    assert "Why this model" in bm.write_report(loaded, tmp_path / "page.html").read_text()


def test_pins_hold_and_an_executor_changes_nothing():
    y, pins = np.exp(seasonal(4, 120, 1) / 3), dict(order=2, floor=None, memory=iter([6]), period=4)
    pins |= dict(variance=None, noise="normal")
    best = bm.auto(y, regimes=1, **pins)
    assert (best.model.order, best.model.floor, best.model.memory) == (2, None, (6,))
    assert best.selection["model"].str.contains("regimes=1, order=2").all()
    with ThreadPoolExecutor(2) as executor:
        other = bm.auto(y, regimes=1, executor=executor, **pins | {"memory": 6})
    assert other.selection.equals(best.selection)


def test_a_skewed_series_gets_a_low_power_and_a_floor():
    best = bm.auto(np.exp(seasonal(1, 500, 2) * 0.7), regimes=1, variance=None)
    assert best.model.transform <= 0.4 and best.model.floor == 0


def test_a_start_that_explodes_gets_simpler_and_keeps_its_cycle(monkeypatch):
    def held_out_errors(trial):
        if trial.candidate.model.harmonics:
            raise bm.InputError("Its paths would explode.")
        return holdout.held_out_errors(trial)

    monkeypatch.setitem(bm.auto.__globals__, "held_out_errors", held_out_errors)
    pins = dict(regimes=1, order=1, memory=16, variance=None, noise="normal", seasonal_memory=())
    y = pd.Series(seasonal(24, 1000, 0), pd.date_range("2024", periods=1000, freq="h"))
    best = bm.auto(y, **pins)
    assert (best.model.period, best.model.harmonics) == (24, 0)
    assert "Harmonics: none. The model before it could not be fitted" in str(best.summary())


def test_a_covariate_that_matters_is_not_shrunk_away():
    x = np.random.default_rng(3).normal(size=200)
    best = bm.auto(2 * x + np.random.default_rng(4).normal(size=200), x, regimes=1)
    assert best.draws["exog"][..., 0].mean() == pytest.approx(2, abs=0.3)


def test_a_fold_is_fitted_without_its_hidden_stretches():
    y, kept = two_regimes(300, missing=0.1), np.arange(299) // 30 % 3 > 0
    other = y.copy()
    other[1:][~kept & np.roll(~kept, -1)] += 5  # the last hidden value is a lag of a kept one
    prior, fits = bm.Prior(), []
    for series in (y, other):
        prepared = holdout.prepare(bm.MSAR(2, 1), gather(series))
        fits.append(holdout._rough_posterior(prepared, prior, kept, 0)["intercept"])
    assert np.allclose(*fits)


def test_held_out_errors_are_those_of_the_closed_form():
    y = np.random.default_rng(5).normal(size=3000)
    trial = holdout.Trial(holdout.Candidate(bm.MSAR(1)), gather(y), np.array([1, 2]), 0)
    errors = holdout.held_out_errors(trial).sum(axis=0)
    assert errors[0] / errors[1] == pytest.approx(1, abs=0.01)
    assert errors[2] / 3000 == pytest.approx(-np.log(2 * np.pi * np.e * y.var()) / 2, abs=0.005)


@pytest.mark.parametrize(
    ("y", "options", "cause"),
    [
        (np.arange(10.0), {}, "too short"),
        (np.ones(50), {}, "constant"),
        (np.sin(np.arange(99)), {"transform": 0.5}, "0 or more"),
        (np.sin(np.arange(99)), {"regimes": 0}, "regimes must be"),
        (np.sin(np.arange(99)), {"horizon": 90}, "horizon"),
    ],
)
def test_bad_input_is_named(y, options, cause):
    with pytest.raises(bm.InputError, match=cause):
        bm.auto(y, **options)


def test_the_command_chooses_saves_and_forecasts_peaks(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    bm.datasets.ozone()["2023-06-01":"2023-06-25"].to_csv("june.csv")
    for line, shown in (
        (
            "auto june.csv --regimes 1 --memory 3,24 --variance none --tried -o fit.nc",
            "memory=(3, 24)",
        ),
        ("forecast fit.nc --window 8 --threshold 50", "highest 8-step mean"),
        ("backtest fit.nc june.csv --window 8 --threshold 50", "brier_skill"),
        ("report fit.nc --window 8 --threshold 50 --backtest june.csv", "Saved"),
    ):
        result = CliRunner().invoke(main, line, catch_exceptions=False)
        assert result.exit_code == 0 and shown in result.output
    page = (tmp_path / "report.html").read_text()
    assert (
        page.index("On the next day, 26 June 2023")
        < page.index("Brier score")
        < page.index("single regime")
    )


def test_sparse_counts_get_a_family_of_counts():
    y = pd.Series(np.random.default_rng(6).poisson(0.3, 150), pd.date_range("2020", periods=150))
    best = bm.auto(y, regimes=1)
    assert isinstance(best.model, bm.HMM) and best.converged
    assert best.forecast(4, seed=1).exceedance(0).mean() == pytest.approx((y > 0).mean(), abs=0.06)
    with pytest.raises(bm.InputError, match="counts has no transform"):
        bm.auto(y, family="poisson", transform="log")


@pytest.mark.slow
def test_it_finds_the_week_in_hours_and_uses_the_holidays_given():
    times = pd.date_range("2021-01-04", periods=168 * 7, freq="h")
    days = ["2021-01-12", "2021-01-27", "2021-02-04", "2021-02-17"]
    rests = (times.day_of_week > 4) | times.normalize().isin(pd.to_datetime(days))
    y = pd.Series(np.random.default_rng(7).normal(100 - 30 * rests, 2), times)
    pins = dict(regimes=1, transform=None, order=1, memory=(), lags=(), seasonal_memory=None)
    best = bm.auto(y[:-168], holidays=days, **pins)
    assert "cycles=('week',)" in str(best.model)
    assert (best.forecast(168, seed=1, paths=500).mean - y[-168:]).resample(
        "D"
    ).mean().abs().max() < 5
