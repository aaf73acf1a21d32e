import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose

import bayes_msar as bm

US = bm.standard("us-ozone")


def hours(values, name="o3_ppb", start="2023-06-01", **options):
    index = pd.date_range(start, periods=len(values), freq="h", **options)
    return pd.Series(np.array(values, float), index, name=name)


@pytest.mark.parametrize(
    ("year", "highest", "above", "days"),
    [
        (2023, [86, 85, 80, 79, 76], 10, {"06-10": 70, "06-19": 74, "06-23": 23}),
        (2024, [72, 71, 69, 68, 68], 2, {"09-06": 28}),
    ],
)
def test_the_us_rule_on_detroit(year, highest, above, days):
    table = US.daily(bm.datasets.ozone(year))
    assert list(table["value"][table["valid"]].nlargest(5)) == highest
    assert table["exceeded"].sum() == above
    assert {day: table["value"][f"{year}-{day}"] for day in days} == days


def test_the_eu_rule_against_pandas():
    y = (2 * bm.datasets.ozone(2023)).rename("o3_ugm3")
    y.attrs = {}
    means = y.rolling(8, min_periods=6).mean().resample("D")
    table = bm.standard("eu-ozone").daily(y)
    assert_allclose(table["value"], np.floor(means.max() + 0.5 + 1e-9))
    assert list(table["valid"]) == list(means.count() >= 18)


def test_a_short_day_counts_only_if_it_is_high_with_zeros_for_the_rest():
    for level, counts in ((113, False), (114, True)):  # five hours of 113.6 make 71
        day = US.daily(hours([np.nan] * 10 + [level] * 5 + [np.nan] * 20)).iloc[0]
        assert day["valid"] == day["exceeded"] == counts


@pytest.mark.parametrize(
    ("name", "within", "above"),
    [
        ("us-pm25", 35.49, 35.5),
        ("us-pm10", 154.9, 155),
        ("eu-pm10", 50.4, 50.5),
        ("eu-pm25", 25.4, 25.5),
    ],
)
def test_daily_means_are_rounded_as_each_rule_says(name, within, above):
    y = hours([within] * 24 + [above] * 24 + [within] * 17 + [np.nan] * 7, "pm_ugm3")
    table = bm.standard(name).daily(y)
    assert list(table["exceeded"]) == [False, True, False]
    assert list(table["valid"]) == [True, True, False]


def test_units_are_converted_or_doubted_aloud():
    y = hours(np.r_[[71] * 31])
    assert US.daily((y / 1000).rename("o3_ppm"))["exceeded"].iloc[0]
    assert not US.daily(y.rename("o3_ugm3"))["exceeded"].iloc[0]
    assert bm.standard("eu-ozone", units="ug/m3").daily(y)["value"].iloc[0] == 142
    with pytest.warns(UserWarning, match="states no units"):
        US.daily(y.rename("o3"))
    with pytest.raises(bm.InputError, match="cannot be converted"):
        bm.standard("us-pm25").daily(y)


def test_days_are_in_standard_time():
    y = bm.datasets.ozone(2023)["2023-06-01":"2023-07-01"]
    utc = y.set_axis(y.index.tz_localize("Etc/GMT+5").tz_convert("UTC"))
    assert US.daily(utc.tz_convert("America/Detroit")).equals(US.daily(y))
    assert bm.standard("us-ozone", timezone="America/Detroit").daily(utc).equals(US.daily(y))
    with pytest.warns(UserWarning, match="UTC"):
        US.daily(utc)


def test_a_standard_of_ones_own():
    y = hours(np.random.default_rng(0).gamma(5, 10, 96), "no2")
    table = bm.Standard(100, 1).daily(y)
    assert_allclose(table["value"], y.resample("D").max())
    assert list(table["exceeded"]) == list(y.resample("D").max() > 100)


@pytest.mark.parametrize(
    ("make", "message"),
    [
        (lambda: bm.standard("us-ozon"), "us-ozone"),
        (lambda: bm.standard("us-ozone", timezone="Detroit"), "time zone"),
        (lambda: bm.Standard(70, 30), "window"),
        (lambda: bm.Standard(70, categories={"Bad": 9, "Good": 3}), "rising"),
        (lambda: US.daily(hours([1] * 96).resample("D").mean()), "hour"),
        (lambda: US.daily(np.ones(48)), "time"),
    ],
)
def test_bad_input_is_named(make, message):
    with pytest.raises(bm.InputError, match=message):
        make()
