import warnings

import numpy as np
import pandas as pd
import pytest

import bayes_msar as bm

KNOWN = bm.Parameters([[1]], [8], [5], [[0.8]])
MODEL = bm.MSAR(1, 1)


def hours(days, seed, zone=None):
    index = pd.date_range("2024-03-25", periods=24 * days, freq="h", tz=zone)
    return pd.Series(bm.simulate(MODEL, KNOWN, len(index), seed=seed).values, index)


def daily_peaks(y):
    return y.rolling(8, min_periods=6).mean().groupby(y.index.date).max()


@pytest.mark.parametrize("zone", [None, "Europe/Rome"])
def test_a_peak_is_the_days_highest_running_mean_with_its_observed_hours(zone):
    y = hours(7, 0, zone).iloc[:-31]  # the forecast crosses the change of the clocks
    y.iloc[-9:-6] += 12
    y.iloc[-4:-2] = np.nan
    forecast = bm.condition(MODEL, y, KNOWN).forecast(45, paths=60, seed=1)
    exact = pd.DataFrame(
        [daily_peaks(pd.concat([y, path])) for _, path in forecast.paths.iterrows()]
    )
    exact, table = exact.iloc[:, -3:], forecast.peak(8, level=0.8)
    assert list(table.index.date) == list(exact.columns)
    assert np.allclose(table.T, [exact.mean(), *exact.quantile([0.5, 0.1, 0.9]).to_numpy()])
    assert np.allclose(forecast.exceedance(47, "day", 8), (exact > 47).mean())


def test_an_exceedance_that_has_happened_counts_only_with_a_window():
    y = hours(3, 1).iloc[:-6]
    y.iloc[-12] = 200
    forecast = bm.condition(MODEL, y, KNOWN).forecast(6, seed=1)
    assert forecast.exceedance(150, "day", window=1).tolist() == [1]
    assert forecast.exceedance(150, "day").tolist() == [0]
    with pytest.raises(bm.InputError, match="window must be at least 1"):
        forecast.peak(0)


def test_the_true_model_gives_reliable_chances_for_the_next_day():
    train, test = hours(60, 2), hours(500, 3)
    test.iloc[100:120] = np.nan
    scored = bm.condition(MODEL, train, KNOWN).backtest(
        test, [1], threshold=48, window=8, paths=300
    )
    rows, scores = scored.peaks.set_index("day").dropna(), scored.peak_scores
    assert scores["days"] == 498  # the first has no day before it, and one has too few values
    assert np.allclose(rows["actual"], daily_peaks(test)[rows.index.date])
    happened, usual = rows["actual"] > 48, (daily_peaks(train) > 48).mean()
    brier = ((rows["exceedance"] - happened) ** 2).mean()
    assert scores["brier_skill"] == pytest.approx(1 - brier / ((usual - happened) ** 2).mean())
    assert abs(scores["mean_chance"] - happened.mean()) < 4 * np.sqrt(brier / 498)
    assert scores["coverage"] == pytest.approx(0.9, abs=4 * 0.3 / np.sqrt(498))
    given, seen = (bars.datavalues for bars in bm.plot.reliability(scored).containers)
    lowest = rows["exceedance"] <= given[-1]
    assert (np.diff(given) > 0).all() and seen[-1] > happened[lowest].mean()


def test_climatology_is_the_training_values_of_the_season():
    train, test = hours(10, 4), hours(2, 5)
    known = bm.Parameters([[1]], [40], [5], seasonal=np.zeros((1, 24)))
    row = bm.condition(bm.MSAR(1, 0, 24), train, known).backtest(test, [1]).forecasts.iloc[6]
    usual = train[train.index.hour == row["time"].hour].to_numpy()
    exact = np.abs(usual - row["actual"]).mean() - np.abs(usual - usual[:, None]).mean() / 2
    assert row["climatology_crps"] == pytest.approx(exact)


def test_notebooks_get_tables_in_which_names_stay_text():
    y = hours(5, 6).rename("<script>$x$")
    fit = bm.fit(MODEL, y)
    shown = (fit, fit.forecast(3), fit.backtest(y, [1], window=8), bm.compare(y, 1, 0, method="em"))
    for page in (line._repr_html_() for line in shown):
        assert "<table" in page and "&lt;script&gt;" in page and "<script" not in page


def test_a_day_that_is_covered_in_part_says_so():
    fit = bm.condition(MODEL, hours(3, 1).iloc[:-18], KNOWN)
    with pytest.warns(bm.ConvergenceWarning, match="2024-03-28 is forecast only .* 42 steps"):
        fit.forecast(24).peak(8)
    with pytest.warns(bm.ConvergenceWarning, match="2024-03-27 has begun"):
        fit.forecast(42).exceedance(50, "day")
    with warnings.catch_warnings(action="error"):
        fit.forecast(42).exceedance(50, "day", 8)
    days = fit.backtest(hours(3, 2).iloc[:-2], [1], window=8).peaks["day"]
    assert days.tolist() == [pd.Timestamp("2024-03-26")]


def test_a_day_begins_at_the_season_start():
    y = hours(4, 0).shift(1, "h")
    y["2024-03-26 17:00":"2024-03-27 00:00"] = 100
    fit = bm.condition(bm.MSAR(1, 1, season_start=1), y, KNOWN)
    peaks = fit.backtest(y, [1], window=8).peaks.set_index("day")["actual"]
    assert peaks["2024-03-26"] == 100 > peaks["2024-03-27"]
    assert fit.forecast(24).peak(8).index.tolist() == [pd.Timestamp("2024-03-29")]


def test_an_exceedance_does_not_depend_on_the_units():
    y = bm.datasets.ozone(2023)
    ppb, ppm = (
        bm.fit(MODEL, y / unit).backtest(y / unit, [1], threshold=71 / unit, window=8, paths=10)
        for unit in (1, 1000)
    )
    assert (ppb.peaks["actual"] == 71).any() and ppb.peaks["exceeded"].equals(ppm.peaks["exceeded"])
