"""The columns of cycles, trends and holidays, against columns built by hand."""

from dataclasses import replace

import holidays
import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose

import bayes_msar as bm
from bayes_msar.series.deterministic import holidays as calendars


def noise(index, seed=0):
    return pd.Series(np.random.default_rng(seed).normal(size=len(index)), index)


def waves(phase, pairs):
    angles = 2 * np.pi * np.outer(phase, np.arange(1, pairs + 1))
    return np.hstack([np.sin(angles), np.cos(angles)])


def least_squares(y, *columns):
    """The maximum of the log-likelihood, over the rows that have every column."""
    table = np.column_stack([y, np.ones(len(y)), *columns])
    table = table[~np.isnan(table).any(axis=1)]
    weights = np.linalg.lstsq(table[:, 1:], table[:, 0], rcond=1e-9)[0]
    variance = np.mean((table[:, 0] - table[:, 1:] @ weights) ** 2)
    return -len(table) / 2 * np.log(2 * np.pi * np.e * variance)


def through_the_year(wall):
    start, stop = (pd.to_datetime((wall.year + k).astype(str), format="%Y") for k in (0, 1))
    return (wall - start) / (stop - start)


def test_with_one_regime_the_maximum_is_least_squares():
    """Hours across two changes of the clocks and a leap day."""
    index = pd.date_range("2019-09-01", "2020-09-30", freq="h", tz="Australia/Melbourne")
    y, wall = noise(index).rolling(3, 1).mean(), index.tz_localize(None)
    model = bm.MSAR(
        1,
        2,
        24,
        cycles={"week": 84, "year": 2},
        trend="linear",
        holidays="AU-VIC",
        lags=(24, 25),
        seasonal_memory={168: 2},
    )
    off = holidays.country_holidays("AU", subdiv="VIC", years=[2019, 2020])
    weekly = pd.concat([y.shift(168), y.shift(336)], axis=1).mean(axis=1)
    columns = [np.eye(168)[wall.day_of_week * 24 + wall.hour], waves(through_the_year(wall), 2)]
    columns += [np.arange(len(y)) / len(y), [day in off for day in wall.date]]
    columns += [y.shift(k) for k in (1, 2, 24, 25)] + [weekly.shift(k) for k in range(3)]
    fit = bm.fit(model, y)
    assert fit.log_likelihood == pytest.approx(least_squares(y, *columns), abs=1e-6)
    assert (fit.observations, fit.parameter_count) == (len(y) - 170, 168 + 4 + 2 + 7 + 1)


@pytest.mark.parametrize(
    ("step", "count", "cycle", "phase"),
    [
        ("5min", 2000, "day", lambda t: (t.hour * 60 + t.minute) / 1440),
        ("7min", 2000, "day", lambda t: (t.hour * 60 + t.minute) / 1440),
        ("30min", 900, "week", lambda t: (t.day_of_week + t.hour / 24 + t.minute / 1440) / 7),
        ("D", 100, "week", lambda t: t.day_of_week / 7),
        ("B", 100, "week", lambda t: t.day_of_week / 5),
        ("D", 1200, "year", through_the_year),
        ("B", 800, "year", through_the_year),
        ("W", 200, "year", through_the_year),
        ("W", 200, 52.18, lambda t: np.arange(len(t)) / 52.18),
        ("ME", 60, "year", lambda t: t.month / 12),
        ("QS", 40, "year", lambda t: t.quarter / 4),
    ],
)
def test_cycles_work_from_five_minutes_to_a_quarter(step, count, cycle, phase):
    y = noise(pd.date_range("2019-03-05", periods=count, freq=step))
    fit = bm.fit(bm.MSAR(1, cycles={cycle: 2}), y)
    assert fit.log_likelihood == pytest.approx(least_squares(y, waves(phase(y.index), 2)), abs=1e-6)


def test_the_shorter_of_two_cycles_keeps_what_both_have():
    y = noise(pd.date_range("2021-01-01", periods=700, freq="h"))
    fit = bm.fit(bm.MSAR(1, cycles={"week": 14, "day": 2}), y)
    assert fit.parameter_count == 2 + 28 and not fit.standard_errors.reasons
    assert fit.log_likelihood == pytest.approx(least_squares(y, waves(np.arange(700) / 168, 14)))


def test_a_forecast_needs_no_future_values_and_keeps_the_local_clock():
    index = pd.date_range("2023-02-20", "2023-04-12", freq="h", tz="Europe/Rome")
    wall, easter = index.tz_localize(None), ["2023-03-01", "2023-04-10"]
    sunday_noon = np.cos(2 * np.pi * (wall.day_of_week * 24 + wall.hour - 156) / 168 * 3)
    exact = pd.Series(0.01 * np.arange(len(wall)) + sunday_noon, index)
    exact -= 2.0 * wall.normalize().isin(pd.to_datetime(easter))
    y = (exact + 1e-3 * noise(index))[:"2023-03-20"]
    fit = bm.fit(bm.MSAR(1, cycles={"week": 3}, trend="linear", holidays=easter), y)
    ahead = exact[len(y) :]
    assert_allclose(fit.forecast(len(ahead), seed=0, paths=50).mean, ahead, atol=2e-3)
    for later in (
        fit.apply(ahead),
        fit.apply(ahead.tz_convert("UTC")),
        bm.condition(fit.model, ahead, fit.parameters),
    ):
        assert_allclose(later.fitted(), ahead, atol=2e-3)
    assert_allclose(
        bm.simulate(fit.model, fit.parameters, len(exact), seed=0).values, exact, atol=0.01
    )
    again = bm.simulate(fit.model, fit.parameters, len(ahead), seed=0, index=ahead.index)
    assert_allclose(again.values, ahead, atol=0.01)


def test_a_smooth_trend_is_a_natural_spline_that_goes_on_straight():
    steps, knots = np.arange(320), np.linspace(0, 299, 10)
    y = np.sin(steps[:300] / 60) + 0.01 * noise(pd.RangeIndex(300))
    powers = np.maximum(steps[:, None] - knots, 0) ** 3 / 1e4
    cubes = (powers[:, :-1] - powers[:, -1:]) / (knots[-1] - knots[:-1])
    basis = np.column_stack([steps**0, steps, cubes[:, :-1] - cubes[:, -1:]])
    fit = bm.fit(bm.MSAR(1, trend="smooth"), y)
    exact = basis @ np.linalg.lstsq(basis[:300], y)[0]
    assert_allclose(np.r_[fit.fitted(), fit.point_forecast(20)], exact, atol=1e-7)


@pytest.mark.parametrize(
    ("step", "count"), [("W-SUN", 160), ("W-WED", 160), ("ME", 60), ("QE", 30)]
)
def test_a_long_step_counts_its_holidays(step, count):
    y = noise(pd.date_range("2015-01-01", periods=count, freq=step))
    days = pd.to_datetime(list(holidays.country_holidays("DE", years=range(2014, 2024))))
    counts = (
        days.to_period(step[0]).value_counts().reindex(y.index.to_period(step[0]), fill_value=0)
    )
    assert bm.fit(bm.MSAR(1, holidays="DE"), y).log_likelihood == pytest.approx(
        least_squares(y, counts)
    )


@pytest.mark.parametrize(
    "index",
    [
        pd.period_range("1990Q1", periods=40, freq="Q"),
        pd.date_range("2020-12-01", periods=40, freq=pd.offsets.CDay(holidays=["2020-12-25"])),
        pd.date_range("2010-01-01", periods=40, freq="BME"),
        pd.RangeIndex(100, 180, 2),
    ],
    ids=["periods", "declared holidays", "month ends", "numbers"],
)
def test_a_trend_goes_on_under_any_index(index, tmp_path):
    steps = np.arange(40.0) + (np.arange(40) >= 18) * (index[0] == pd.Timestamp("2020-12-01"))
    y = steps + 0.01 * noise(index)
    bm.fit(bm.MSAR(1, trend="linear"), y.iloc[:30]).save(tmp_path / "fit.nc")
    fit = bm.load(tmp_path / "fit.nc")
    assert_allclose(fit.point_forecast(10), steps[30:], atol=0.03)
    assert_allclose(fit.apply(y.iloc[30:]).fitted(), steps[30:], atol=0.03)
    assert_allclose(bm.simulate(fit.model, fit.parameters, 40, seed=0).values, steps, atol=0.06)


def test_a_saved_fit_keeps_its_holidays_when_the_calendar_is_revised(tmp_path, monkeypatch):
    y = noise(pd.date_range("2020-01-01", periods=400))
    fit = bm.fit(bm.MSAR(1, holidays="US"), y)
    fit.save(tmp_path / "fit.nc")
    monkeypatch.setattr(calendars, "_published", lambda code, year: ())
    assert bm.load(tmp_path / "fit.nc").fitted().equals(fit.fitted())


def test_a_model_reads_back_from_its_text():
    model = bm.MSAR(
        2,
        1,
        24,
        cycles={"week": None, 52.5: 2},
        holidays=pd.to_datetime(["2020-01-02"]),
        seasonal_memory={24: 2},
        trend="smooth",
    )
    assert eval(f"bm.{model}") == model == replace(model)
    assert "cycles" not in model.switching and "seasonal_memory" in model.switching
    assert bm.MSAR(holidays=holidays.Australia(subdiv="VIC")).holidays == "AU-VIC"
    assert str(bm.MSVAR(cycles="year")) == "MSVAR(regimes=2, order=0, cycles=('year',))"


@pytest.mark.parametrize(
    ("options", "step", "cause"),
    [
        ({"cycles": "year"}, "D", "'year' is longer than the data"),
        ({"cycles": 500}, None, "'500' is longer than the data"),
        ({"cycles": "day", "period": 24}, "h", "repeats period=24"),
        ({"cycles": 12, "period": 24}, "h", "repeats period=24"),
        ({"cycles": "year", "period": 12}, "MS", "repeats period=12"),
        ({"cycles": "year", "period": 52}, "W", "repeats period=52"),
        ({"cycles": ("week", 7)}, "D", "repeats another cycle"),
        ({"cycles": "week"}, "MS", "too long to show"),
        ({"cycles": {"week": 4}}, "D", "room for 3"),
        ({"cycles": "week"}, None, "needs a series with times"),
        ({"cycles": "month"}, "D", "cycles must be one of"),
        ({"cycles": 1.5}, "D", "at least 2"),
        ({"trend": "cubic"}, "D", "trend must be one of"),
        ({"holidays": "Narnia"}, "D", "no code of the holidays package"),
        ({"holidays": "AU-XYZ"}, "D", "Its regions are ACT"),
        ({"holidays": ["03/04/2021"]}, "D", "dates such as"),
        ({"holidays": ["1999-01-01"]}, "D", "No holiday falls"),
        ({"holidays": "US"}, None, "needs a series with times"),
        ({"lags": 2, "order": 2}, "D", "beyond the order"),
        ({"lags": 400}, "D", "too short for the model's far lags"),
        ({"lags": 7, "seasonal_memory": {7: 1}}, "D", "repeats lags"),
        ({"seasonal_memory": (24, 168)}, "h", "number of past cycles"),
        ({"lags": 7, "form": "mean"}, "D", "cannot go with lags"),
    ],
)
def test_mistakes_are_named(options, step, cause):
    index = pd.date_range("2021-01-04", periods=200, freq=step) if step else pd.RangeIndex(200)
    with pytest.raises(bm.InputError, match=cause):
        bm.fit(bm.MSAR(1, **options), noise(index))


def test_doubtful_terms_are_said_to_be():
    y = noise(pd.RangeIndex(150))
    fit = bm.fit(bm.MSAR(1, cycles=100, trend="linear"), y)
    assert "less than twice" in fit.notes[0]
    assert "start again" in fit.apply(y.to_numpy()).notes[0]
    with pytest.warns(bm.ConvergenceWarning, match="can imitate the cycle"):
        bm.fit(replace(fit.model, trend="smooth"), y)
    with pytest.raises(bm.InputError, match="'x0' is collinear with 'trend'"):
        bm.fit(fit.model, y, exog=np.arange(150.0))
