"""Any index is understood, or the user is told that it was not used."""

import io
import zoneinfo
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from dateutil import tz
from numpy.testing import assert_allclose

import bayes_msar as bm

ONE = bm.Parameters([[1]], [0], [1])
HOURS = pd.date_range("2023-03-20", periods=240, freq="h", name="time")
ROME = HOURS.tz_localize("UTC").tz_convert("Europe/Rome")
INDEXES = {
    "arrow": HOURS.astype("timestamp[us][pyarrow]"),
    "zoned arrow": ROME.astype("timestamp[us, tz=Europe/Rome][pyarrow]"),
    "arrow dates": pd.Index(pd.date_range("2020", periods=240).date, dtype="date32[pyarrow]"),
    "dates": pd.Index(pd.date_range("2020", periods=240).date),
    "categories": pd.CategoricalIndex(HOURS),
    "intervals": pd.IntervalIndex.from_arrays(HOURS, HOURS + pd.Timedelta("1h")),
    "ISO text": HOURS.astype(str),
    "two offsets as text": ROME.astype(str),
    "two offsets as objects": pd.Index([pd.Timestamp(str(t)) for t in ROME], dtype=object),
    "American text": HOURS.strftime("%m/%d/%Y %I:%M %p"),
    "German text": HOURS.strftime("%d.%m.%Y %H:%M"),
    "quarters as text": pd.period_range("1950Q1", periods=240, freq="Q").astype(str),
    "elapsed": HOURS - HOURS[0],
    "arrow durations": (HOURS - HOURS[0]).astype("duration[us][pyarrow]"),
    "fractional years": pd.Index((1990 + np.arange(240) / 12).round(2)),
    "whole floats": pd.Index(np.arange(240.0)),
    "nullable": pd.Index(range(240), dtype="Int64"),
    "numbers as text": pd.Index(range(240)).astype(str),
}


@pytest.mark.filterwarnings("error")
@pytest.mark.parametrize("index", INDEXES.values(), ids=INDEXES)
def test_absent_rows_are_gaps_and_covariates_follow_their_labels(index):
    whole = pd.Series(np.sin(np.arange(240)), index)
    y = whole.iloc[np.r_[:50, 53:240]]
    copies = bm.Parameters([[1]], [0], [1], exog=[[1]])
    known = bm.condition(bm.MSAR(1), y, copies, exog=whole, fill_exog="mean")
    assert list(np.flatnonzero(known.observed.isna())) == [50, 51, 52]
    assert_allclose(known.residuals().dropna(), 0, atol=1e-12)


@pytest.mark.parametrize(
    ("labels", "reason"),
    [
        (list("abcdefgh"), "not all times"),
        ([3, 1, 2, 7, 8, 9, 10, 11], "do not rise"),
        ([0.1, 0.25, 0.3, 0.77, 0.9, 1.6, 1.7, 2.33], "not evenly spaced"),
        ([f"0{k}/01/2023" for k in range(1, 9)], "day first or month first"),
    ],
)
def test_an_index_that_is_not_used_is_reported(labels, reason):
    with pytest.warns(UserWarning, match=f"index that was not used.*{reason}"):
        known = bm.condition(bm.MSAR(1), pd.Series(np.arange(8.0), labels), ONE)
    assert len(known.observed) == 8 and "not used" in known.summary()


def rome_from_a_file():
    folders = map(Path, zoneinfo.TZPATH)
    file = next(folder / "Europe/Rome" for folder in folders if (folder / "Europe/Rome").is_file())
    return tz.tzfile(io.BytesIO(file.read_bytes()), filename="localtime")


@pytest.mark.parametrize(
    "zone", [rome_from_a_file, lambda: tz.gettz("Europe/Rome"), lambda: tz.tzoffset("mine", 19800)]
)
def test_every_zone_comes_back_and_continues_alike(zone, tmp_path):
    index = HOURS.tz_localize("UTC").tz_convert(zone())
    known = bm.condition(bm.MSAR(1), pd.Series(np.sin(np.arange(100)), index[:100]), ONE)
    known.save(tmp_path / "fit.nc")
    loaded = bm.load(tmp_path / "fit.nc")
    both = [*loaded.observed.index, *loaded.forecast(140, paths=1).mean.index]
    assert [t.isoformat() for t in both] == [t.isoformat() for t in index]


@pytest.mark.parametrize(
    ("rule", "period"),
    [("ME", "M"), ("BME", "M"), ("QE", "Q"), ("QS", "Q"), ("QE-NOV", "Q-NOV"), ("YE-JUN", "Y-JUN")],
)
def test_means_are_of_whole_calendar_periods(rule, period):
    y = pd.Series(np.sin(np.arange(1500)), pd.date_range("2020", periods=1500, name="time"))
    seen = bm.read_series(io.StringIO(y.rename("o3").to_csv()), resample=rule, coverage=0)
    expected = y.groupby(y.index.to_period(period)).mean()
    assert list(seen.index) == list(expected.index.start_time)
    assert_allclose(seen, expected)


@pytest.mark.parametrize("start", ["2023-08-30", "2023-03-29"], ids=["skipped", "repeated"])
def test_daily_means_where_the_clocks_change_at_midnight(start):
    index = pd.date_range(start, periods=230, freq="h", tz="America/Santiago", name="time")
    y = pd.Series(np.sin(np.arange(230)), index, name="o3")
    options = dict(resample="day", timezone="America/Santiago", coverage=0)
    seen = bm.read_series(io.StringIO(y.to_csv()), **options)
    assert_allclose(seen, y.groupby(index.date).mean())


@pytest.mark.parametrize("zone", ["Asia/Tokyo", "Europe/Rome"])
def test_a_format_with_an_offset_reads_as_the_same_times_in_iso(zone):
    y, layout = pd.Series(1.5, ROME.tz_convert(zone), name="o3"), "%z %H:%M %d.%m.%Y"
    seen = bm.read_series(io.StringIO(y.to_csv(date_format=layout)), time_format=layout)
    assert list(seen.index.hour[:100]) == list(y.index.hour[:100])
    assert list(seen.index) == list(bm.read_series(io.StringIO(y.to_csv())).index)
