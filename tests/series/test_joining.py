"""Data that follow a fit go on from it."""

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose

import bayes_msar as bm
from tests.cli.test_commands import run

MODEL, KNOWN = bm.MSAR(1, 1, memory=48), bm.Parameters([[1]], [0], [1], [[0.4]], memory=[[0.55]])
Y = pd.Series(
    bm.simulate(MODEL, KNOWN, 400, seed=0).values + np.arange(400) % 200 / 10,
    pd.date_range("2024-03-20", periods=400, freq="h", tz="Europe/Rome", name="time"),
    name="value",
)
MEANS = 0.4 * Y + 0.55 * Y.rolling(48, 1).mean()  # of the step after each


@pytest.mark.parametrize(
    "later",
    [Y[300:], Y[280:], Y[300:].tz_convert("UTC"), [Y[300:350], Y[350:]]],
    ids=["next", "overlapping", "another zone", "two parts"],
)
def test_a_backtest_has_the_fits_memory(later):
    rows = bm.condition(MODEL, Y[:300], KNOWN).backtest(later, [1], paths=10_000).forecasts
    assert rows["origin"].iloc[0] == (later[0] if isinstance(later, list) else later).index[0]
    assert_allclose(rows["mean"], MEANS[rows["origin"]], atol=0.05)


@pytest.mark.parametrize(
    "other", [Y[280:] + 1, Y[300:].rename("other"), Y[300:].to_numpy(), Y[300:].tz_localize(None)]
)
def test_other_series_start_afresh(other):
    fit, values = bm.condition(MODEL, Y[:300], KNOWN), np.asarray(other)
    first = fit.backtest(other, [1], paths=10_000).forecasts["mean"].iloc[0]
    assert first == pytest.approx(0.4 * values[1] + 0.55 * values[:2].mean(), abs=0.05)


def test_each_station_goes_on_from_its_own_past():
    fit = bm.condition(MODEL, [Y[:300], -Y[:300]], KNOWN)
    rows = fit.backtest([Y[300:], -Y[300:]], [1], paths=10_000).forecasts
    assert_allclose(
        rows["mean"], MEANS[rows["origin"]] * (1 - 2 * rows["recording"].values), atol=0.05
    )


@pytest.mark.parametrize("gap", [0, 3000])
def test_a_backtest_remembers_a_break(gap):
    y = pd.Series(np.random.default_rng(0).normal(10, 1, 160) + 10 * (np.arange(160) >= 60))
    known = bm.Parameters([[0.98, 0.02], [0, 1]], [10, 20], [1, 1])
    fit = bm.condition(bm.MSAR(2, moves="forward"), y[:120], known)
    later = y[120:].set_axis(y.index[120:] + gap)
    assert_allclose(fit.backtest(later, [1]).forecasts["mean"], 20, atol=0.15)
    with pytest.warns(bm.ConvergenceWarning, match="starts in regime 0"):
        fit.backtest(later.to_numpy(), [1])
    assert "start afresh" in fit.apply(y[120:]).notes[-1]


def test_the_command_joins_files_to_the_fit_and_to_each_other(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    bm.condition(MODEL, Y[:300], KNOWN).save("fit.nc")
    Y[300:399].to_csv("old.csv")
    Y[399:].to_csv("new.csv")
    run("forecast fit.nc --data old.csv --data new.csv --steps 1 --seed 1 -o out.csv")
    assert pd.read_csv("out.csv")["mean"].item() == pytest.approx(MEANS.iloc[-1], abs=0.05)
