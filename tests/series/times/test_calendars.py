"""Business calendars, against pandas' own offsets."""

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose
from pandas.tseries.holiday import USFederalHolidayCalendar

import bayes_msar as bm

US = USFederalHolidayCalendar()


def noise(index, seed=0):
    return pd.Series(np.random.default_rng(seed).normal(size=len(index)), index, name="x")


@pytest.mark.parametrize(
    "step",
    [
        *"BME BMS BQE BQS BYE ME MS WOM-3FRI".split(),  # noqa: SIM905
        pd.offsets.LastWeekOfMonth(weekday=2),
        pd.offsets.CustomBusinessMonthBegin(calendar=US),
        pd.offsets.CustomBusinessDay(calendar=US),
        pd.offsets.CustomBusinessDay(weekmask="Mon Wed Fri", holidays=["2019-03-06", "2019-08-02"]),
        pd.offsets.CustomBusinessDay(weekmask="1111111", holidays=["2019-01-09", "2019-03-06"]),
    ],
    ids=str,
)
def test_forecasts_and_covariates_keep_the_calendar_after_saving(step, tmp_path):
    x = noise(pd.date_range("2019-01-01", periods=110, freq=step))
    y = 2 * x + 0.01 * noise(x.index, 1)
    bm.fit(bm.MSAR(1), y[:50], exog=x[:50], starts=1).save(tmp_path / "fit.nc")
    fit = bm.load(tmp_path / "fit.nc")
    ahead = fit.point_forecast(60, exog=x[50:])
    assert fit.impute().empty and ahead.index.tolist() == x.index[50:].tolist()
    assert_allclose(ahead, y[50:], atol=0.05)


def test_a_missing_business_month_end_is_a_gap_on_its_own_day():
    y = noise(pd.date_range("2020", periods=30, freq="BME"))
    fit = bm.fit(bm.MSAR(1), y.drop(y.index[[1, 4]]), starts=1)
    assert fit.impute().index.tolist() == y.index[[1, 4]].tolist()


def test_a_declared_holiday_leaves_each_weekday_its_season_in_later_files_too():
    days = pd.date_range("2022", "2024", freq=pd.offsets.CustomBusinessDay(calendar=US))
    y = 0.01 * noise(days) + days.day_of_week
    fit = bm.fit(bm.MSAR(1, 0, 5), y[:250], starts=1)
    assert_allclose(fit.parameters.seasonal[0], [-2, -1, 0, 1, 2], atol=0.01)
    later = fit.apply(y[250:].asfreq("B"))
    assert later.impute().empty and later.residuals().abs().max() < 0.05


def test_undeclared_holidays_and_closed_hours_need_no_covariate():
    days = pd.bdate_range("2023", periods=80).delete([30, 75])
    hours = pd.date_range("2023-01-02", periods=24 * 12, freq="h")
    for index, steps in ((days, 7), (hours[(hours.hour >= 9) & (hours.hour < 15)], 24)):
        x = noise(index)
        y = 2 * x + 0.01 * noise(index, 1)
        fit = bm.fit(bm.MSAR(1), y[:-6], exog=x[:-6], starts=1)
        assert_allclose(fit.point_forecast(steps, exog=x[-6:])[index[-6:]], y[-6:], atol=0.05)
        with pytest.raises(bm.InputError, match="'x' is missing at 1 step"):
            bm.fit(bm.MSAR(1), y, exog=x.drop(index[8]))


@pytest.mark.parametrize("period", [1, 24])
def test_hours_and_days_that_are_never_observed_are_named(period):
    y = noise(pd.date_range("2023-01-02", periods=24 * 30, freq="h"))
    assert not bm.fit(bm.MSAR(1, 1, period), y.mask(y > 1), starts=1).warnings
    with pytest.warns(bm.ConvergenceWarning, match="never observed on Sunday, or at 02:00, 03:00"):
        closed = y.index.hour.isin([2, 3]) | (y.index.day_of_week == 6)
        bm.fit(bm.MSAR(1, 1, period), y[~closed], starts=1)


def test_periods_and_dates_align_either_way_round():
    x = noise(pd.date_range("2015", periods=66, freq="ME"))
    y = 2 * x + 0.01 * noise(x.index, 1)
    for series, covariate in ((y, x.to_period("M")), (y.to_period("M"), x)):
        fit = bm.fit(bm.MSAR(1), series[:60], exog=covariate, starts=1)
        assert_allclose(fit.point_forecast(6, exog=covariate), y[60:], atol=0.05)
    with pytest.raises(bm.InputError, match="different steps"):
        bm.fit(bm.MSAR(1), y, exog=x[::3].to_period("Q"))


def test_dates_past_what_the_index_holds_are_refused():
    y = noise(pd.date_range("1925", periods=100, freq="YS", unit="ns"))
    with pytest.raises(bm.InputError, match="as_unit"):
        bm.fit(bm.MSAR(1), y).forecast(300, paths=5)
    ahead = bm.fit(bm.MSAR(1), y.set_axis(y.index.as_unit("s"))).forecast(300, paths=5)
    assert ahead.mean.index[-1].year == 2324
