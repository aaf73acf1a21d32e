import matplotlib.pyplot as plt
import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose
from scipy import stats

import bayes_msar as bm

NOISE = bm.MSAR(1), bm.Parameters([[1]], [30], [12])
DAILY = bm.Standard(32, categories={"Low": 28, "High": np.inf})


def noise(days, seed=0):
    values = np.random.default_rng(seed).normal(30, 12, 24 * days)
    return pd.Series(values, pd.date_range("2023-05-01", periods=24 * days, freq="h"), name="y")


def known(y):
    return bm.condition(NOISE[0], y, NOISE[1])


def test_the_outlook_joins_the_hours_seen_to_those_to_come():
    y = noise(3)[:-14]
    table = known(y).outlook(DAILY, paths=20_000)
    today = stats.norm((y[-10:].sum() + 14 * 30) / 24, 12 * 14**0.5 / 24)
    assert list(table.index.day) == [3, 4]
    for law, (_, row) in zip((today, stats.norm(30, 12 / 24**0.5)), table.iterrows(), strict=True):
        assert_allclose(row[["lower", "upper"]], law.interval(0.9), atol=0.15)
        assert_allclose(
            row[["chance", "Low", "High"]], [law.sf(32), law.cdf(28), law.sf(28)], atol=0.015
        )


def test_the_us_outlook_reaches_seven_the_next_morning(ozone_posterior):
    table = ozone_posterior.outlook("us-ozone", paths=300)
    paths = ozone_posterior.forecast(31, seed=0, paths=300).paths
    highest = np.floor(paths.apply(np.floor).T.rolling(8).mean()).iloc[14:].max()
    assert table.index[1] == pd.Timestamp("2023-07-11")
    assert_allclose(table.iloc[1][["median", "chance"]], [highest.median(), (highest > 70).mean()])


def test_compliance_carries_the_gaps():
    y = noise(20)
    y["2023-05-06":"2023-05-15"] = np.nan
    table = known(y).compliance(DAILY, draws=2000).loc[2023]
    above = (y.resample("D").mean() > 32).sum()
    assert_allclose(table["measured"], [y.mean(), above, y.resample("D").mean().max(), 0.5])
    mean = stats.norm((y.mean() + 30) / 2, 12 / 240**0.5 / 2)
    assert_allclose(table.loc["annual_mean", ["lower", "upper"]], mean.interval(0.9), atol=0.06)
    expected = above + 10 * stats.norm(30, 12 / 24**0.5).sf(32)
    assert table.loc["days_above", "mean"] == pytest.approx(expected, abs=0.1)
    assert "no legal determination" in table.attrs["note"]


@pytest.mark.parametrize(("bias", "swing"), [(0, 6), (5, 0)])
def test_placebo_gaps_correct_a_model_that_misjudges_whole_days(bias, swing):
    """The model has independent hours about 30. The days have their own levels."""
    rng, held = np.random.default_rng(0), []
    for _ in range(30):
        y = noise(48) * 0 + rng.normal(30 + bias + rng.normal(0, swing, 48).repeat(24), 12)
        result = known(y.mask(np.isin(np.arange(len(y)) // 24, [9, 10, 30, 31])))
        tables = [result.compliance(DAILY, draws=100, placebos=asked) for asked in (True, False)]
        held.append([t["lower"].iloc[0] < y.mean() < t["upper"].iloc[0] for t in tables])
    corrected, plain = np.sum(held, axis=0)
    assert plain < stats.binom(30, 0.9).ppf(0.005) <= corrected
    assert ["placebo gaps" in table.attrs["note"] for table in tables] == [True, False]
    assert tables[0]["measured"].equals(tables[1]["measured"])


def test_episodes_of_days_of_steps_and_of_a_regime():
    y = noise(6) * 0 + 20
    y["2023-05-02":"2023-05-03"], y["2023-05-05 03:00":"2023-05-05 04:00"] = 40, 90
    days = known(y).episodes(DAILY)
    assert days[["peak", "probability", "length"]].to_numpy().tolist() == [[40, 1, 2]]
    assert (days["start"][0].day, days["end"][0].day) == (2, 3)
    assert list(known(y).episodes(threshold=35)["length"]) == [48, 2]
    two = bm.condition(bm.MSAR(2), y, bm.Parameters([[0.9, 0.1], [0.1, 0.9]], [20, 60], [1, 20]))
    assert list(two.episodes(regime=1)["peak"]) == [40, 90]
    with pytest.raises(bm.InputError, match="one of"):
        two.episodes(DAILY, regime=1)


def test_an_effect_against_its_closed_form():
    y = noise(60)
    y["2023-05-21":"2023-05-22"] -= 10
    answer = known(y).effect("2023-05-21", "2023-05-22", placebos=False)
    law = stats.norm(y["2023-05-21":"2023-05-22"].mean() - 30, 12 / 48**0.5)
    assert_allclose(answer[["lower", "upper"]], law.interval(0.9), atol=0.6)
    assert answer["percent"] == pytest.approx(100 * law.mean() / 30, abs=1)
    with pytest.raises(bm.InputError, match="has no step"):
        known(y).effect("2024-05-21", "2024-05-22")


def test_placebos_widen_an_interval_that_ignores_the_weather():
    y = noise(120) + np.repeat(np.random.default_rng(1).normal(0, 8, 60), 48)
    with pytest.warns(UserWarning, match="too narrow"):
        answer = known(y).effect("2023-05-21", "2023-05-22")
    assert answer["widening"] == pytest.approx((1 + 64 / 3) ** 0.5, rel=0.25)


def test_normalising_removes_the_weather_and_keeps_the_rest():
    y, wind = noise(90), noise(90, 1).rolling(24, min_periods=1).mean().rename("wind")
    table = bm.sample(bm.MSAR(1), y + 3 * wind, exog=wind, draws=200, seed=1).normalised()
    assert (table["mean"] - y).std() < 0.35 * (3 * wind).std()
    assert table["mean"].mean() == pytest.approx((y + 3 * wind).mean())
    with pytest.raises(bm.InputError, match="covariates"):
        known(y).normalised()


def test_faults_are_found_and_little_else():
    y = bm.datasets.ozone(2024).copy()
    y["2024-06-05 03:00"] += 60
    y["2024-07-10 12:00":"2024-07-11 00:00"] = 41
    y["2024-08-10":"2024-08-19"] += 45
    found = known(y).suspects()

    def kinds(time):
        return set(found["kind"][(found["start"] <= time) & (time <= found["end"])])

    assert "spike" in kinds("2024-06-05 03:00") and "stuck" in kinds("2024-07-10 18:00")
    assert "level" in kinds("2024-08-15")
    clean = known(bm.datasets.ozone(2024)).suspects()
    assert ((clean["end"] - clean["start"]) / pd.Timedelta("1h") + 1).sum() < 0.01 * y.count()


def test_new_rows_are_screened(ozone_posterior):
    new = bm.datasets.ozone(2023)["2023-07-11":"2023-07-12"].copy()
    new.iloc[6:42] = 44
    with pytest.warns(UserWarning, match="stuck"):
        found = ozone_posterior.apply(new).suspects()
    assert new.index[6] in list(found["start"][found["kind"] == "stuck"])


def test_the_report_and_the_backtest_follow_the_standard(ozone_posterior, tmp_path):
    later = bm.datasets.ozone(2023)["2023-07-11":"2023-08-05"]
    scored = ozone_posterior.backtest(later, [1], standard="us-ozone", paths=100)
    assert scored.peak_scores["frequency"] * scored.peak_scores["days"] == pytest.approx(2)
    window = ("2023-06-20", "2023-06-21")
    page = bm.write_report(ozone_posterior, tmp_path / "r.html", backtest=scored, effect=window)
    for words in ("Under us-ozone", "reached 86 ppb", "legal determination", "was to be expected"):
        assert words in page.read_text()
    plt.close("all")
