"""Containers, calendars, bad input and limits."""

import dataclasses

import numpy as np
import pandas as pd
import pytest
import xarray as xr
from numpy.testing import assert_allclose

import bayes_msar as bm
from tests.conftest import TWO, two_regimes

COUNTS = np.round(10 * two_regimes(60, missing=0.1))
HOURS = pd.date_range("2023-03-24 05:00", periods=60, freq="h")


@pytest.mark.parametrize(
    "y",
    [
        list(COUNTS),
        [None if np.isnan(value) else int(value) for value in COUNTS],
        COUNTS[:, None].astype(np.float32),
        np.ma.array(np.nan_to_num(COUNTS, nan=-999).astype(int), mask=np.isnan(COUNTS)),
        pd.Series(COUNTS).astype("Int64"),
        pd.Series(COUNTS).astype("Float64"),
        pd.Series(COUNTS).dropna(),
        pd.DataFrame({"o3": COUNTS}),
        pd.Series(COUNTS, HOURS).dropna()[::-1],
        pd.Series(COUNTS, HOURS.tz_localize("UTC").tz_convert("Europe/Rome")),
        pd.Series(COUNTS, pd.period_range("2001Q2", periods=60, freq="Q")).dropna(),
        pd.Series(COUNTS, pd.bdate_range("2024-01-03", periods=60)),
        xr.DataArray(COUNTS, {"time": HOURS}),
    ],
)
def test_every_container_gives_the_same_likelihood(y):
    expected = bm.condition(bm.MSAR(2, 1), COUNTS, TWO).log_likelihood
    assert bm.condition(bm.MSAR(2, 1), y, TWO).log_likelihood == expected


@pytest.mark.parametrize(
    ("whole", "period", "season"),
    [
        (pd.date_range("2023-05-01 07:00", periods=99, freq="h"), 24, lambda i: i.hour),
        (
            pd.date_range("2023-10-27 07:00", periods=99, freq="h", tz="Europe/Rome"),
            24,
            lambda i: i.hour,
        ),
        (
            pd.date_range("2023-03-02", periods=99, freq="D", tz="Europe/Rome"),
            7,
            lambda i: i.day_of_week,
        ),
        (pd.bdate_range("2023-05-03", periods=99), 5, lambda i: i.day_of_week),
        (pd.date_range("2001-05-31", periods=99, freq="ME"), 12, lambda i: i.month - 1),
        (pd.period_range("2001Q3", periods=99, freq="Q"), 4, lambda i: i.quarter - 1),
        (pd.date_range("2021-05-03", periods=99, freq="D"), 365, lambda i: i.day_of_year - 1),
    ],
)
@pytest.mark.parametrize("start", [0, 2])
def test_seasons_follow_the_calendar_into_the_future(whole, period, season, start, tmp_path):
    profile = np.arange(period) - (period - 1) / 2
    parameters = bm.Parameters([[1]], [0], [1e-9], seasonal=[profile])
    expected = pd.Series(profile[(season(whole) - start) % period], whole)
    known = bm.condition(bm.MSAR(1, period=period, season_start=start), expected[:70], parameters)
    known.save(tmp_path / "fit.nc")
    loaded = bm.load(tmp_path / "fit.nc")
    assert_allclose(loaded.fitted(), expected[:70])
    ahead = loaded.forecast(29, paths=2).mean
    assert_allclose(ahead, expected[70:], atol=1e-6)
    assert ahead.index.equals(whole[70:])
    assert (season(known.decode().index[1:]) == start).all()


def spoilt(position, value):
    return pd.Series([value if k == position else 1.0 + k % 7 for k in range(60)], HOURS)


@pytest.mark.parametrize("engine", [bm.fit, bm.sample])
@pytest.mark.parametrize(
    ("y", "message"),
    [
        ([], "empty"),
        ([1.0, 2.0, 3.0], "too short"),
        ([np.nan] * 50, "all 50 are missing"),
        ([3.0] * 50, "constant"),
        (spoilt(9, np.inf), "infinite.*position 9"),
        (spoilt(9, "high"), "not numeric: 'high' at position 9"),
        (spoilt(9, 0.0), r"zero at position 9 \(2023-03-24 14:00.*log1p"),
        (np.ones((9, 3)), "shape"),
        ("ozone.csv", "read_series"),
        (pd.Series(1.0, HOURS.insert(3, HOURS[3])), "more than once"),
        (pd.Series(1.0, HOURS.insert(3, HOURS[3] + pd.Timedelta("7min"))), "between steps"),
        (pd.Series(1.0, HOURS.insert(0, pd.Timestamp("1823-03-24"))), "1823-03-24.*mistyped"),
    ],
)
def test_bad_input_names_its_cause(engine, y, message):
    with pytest.raises(bm.InputError, match=message):
        engine(bm.MSAR(2, 1, transform="log"), y)


@pytest.mark.parametrize(
    ("call", "message"),
    [
        (lambda: bm.MSAR(0), "at least 1"),
        (lambda: bm.MSAR(2.5), "whole number"),
        (lambda: bm.MSAR(10**6), "limit"),
        (lambda: bm.MSAR(2, 10**6), "limit"),
        (lambda: bm.MSAR(2, 1, 10**6), "limit"),
        (lambda: bm.MSAR(2, switching=["sigam"]), "Did you mean 'sigma'"),
        (lambda: bm.sample(bm.MSAR(2), COUNTS, draws=10**9), "limit"),
        (lambda: bm.simulate(bm.MSAR(2, 1), TWO, 10**10), "limit"),
        (lambda: bm.condition(bm.MSAR(2, 1), COUNTS, TWO).forecast(10**4, paths=10**7), "limit"),
        (lambda: bm.condition(bm.MSAR(2, 2), COUNTS, TWO), "order is 2"),
        (lambda: bm.condition(bm.MSAR(2, 1, switching=["ar"]), COUNTS, TWO), "intercept differs"),
        (lambda: bm.fit(bm.MSAR(2, switching=["ar"]), COUNTS), "Nothing differs"),
        (lambda: bm.fit(COUNTS, bm.MSAR(2)), "must be a model"),
        (lambda: bm.Parameters([[0.5, 0.4], [0, 1]], [0, 0], [1, 1]), "Row 0 of transition"),
        (lambda: bm.Parameters([[1]], [0], [1], seasonal=[[1, 1]]), "sum to zero"),
        (lambda: bm.Prior(precision_rate=0), "above 0"),
    ],
)
def test_bad_arguments_name_their_cause(call, message):
    with pytest.raises(bm.InputError, match=message):
        call()


def test_models_and_parameters_are_immutable():
    with pytest.raises(dataclasses.FrozenInstanceError):
        bm.MSAR(2).regimes = 3
    with pytest.raises(ValueError, match="read-only"):
        TWO.sigma[0] = 1


def test_a_simulation_has_the_models_moments():
    sim = bm.simulate(bm.MSAR(2, 1, block=4), TWO, 200_000, seed=0)
    regime = sim.step_regimes[1:]
    noise = (
        sim.values[1:] - TWO.intercept[regime] - TWO.ar[regime, 0] * sim.values[:-1]
    ) / TWO.sigma[regime]
    assert_allclose([noise.mean(), noise.std()], [0, 1], atol=0.01)
    assert (np.repeat(sim.regimes, 4) == sim.step_regimes).all()
    assert_allclose(sim.regimes[1:][sim.regimes[:-1] == 1].mean(), 0.9, atol=0.01)


def test_work_in_long_gaps_grows_in_step_with_the_data():
    def nodes(length):
        y = two_regimes(length)
        y[np.arange(length) % 7500 >= 4500] = np.nan
        known = bm.condition(bm.MSAR(2, 1), y, TWO)
        assert np.isfinite(known.log_likelihood)
        return next(known._each()).filter.lattice.offset[-1]

    assert nodes(150_000) <= 12 * nodes(15_000)
