import gzip
import io

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose

import bayes_msar as bm

NAN = np.nan


def read(text, *arguments, **options):
    return bm.read_series(io.StringIO(text.replace(" / ", "\n")), *arguments, quiet=True, **options)


@pytest.mark.parametrize(
    ("text", "options", "first", "values"),
    [
        (
            "Site,,Dundee / Latitude,,56.4,, / Date,Time,NO2,Status / "
            "2024-01-01,23:00:00,1.5,V / 2024-01-01,24:00:00,No data, / 2024-01-02,01:00:00,3,V",
            {},
            "2024-01-01 23:00",
            [1.5, NAN, 3],
        ),
        (
            "Date;Time;CO;T;; / 13/03/2004;18.00.00;2,6;9;; / 13/03/2004;19.00.00;-200;8;; / "
            "13/03/2004;20.00.00;2;7;; / ;;;;;",
            {"column": " co "},
            "2004-03-13 18:00",
            [2.6, NAN, 2],
        ),
        (
            "v,Begin,End / 3,2013-01-30 04:00:00 +01:00,2013-01-30 05:00:00 +01:00 / "
            "1,2013-01-30 01:00:00 +01:00,2013-01-30 02:00:00 +01:00 / "
            "2,2013-01-30 02:00:00 +01:00,2013-01-30 03:00:00 +01:00",
            {},
            "2013-01-30 01:00+01:00",
            [1, 2, NAN, 3],
        ),
        (
            "utc,parameter,value / 2018-01-01T01:00:00.000Z,o3,2 / "
            "2018-01-01T01:00:00.000Z,no2,9 / 2018-01-01T00:00:00.000Z,o3,1",
            {"where": {"Parameter": "O3"}},
            "2018-01-01T00:00Z",
            [1, 2],
        ),
        (
            "Station,Detroit / time,o3 / ,ppb / 2024-01-01,1 /  / 2024-01-02,2 / Total,3 / "
            "Source: EPA",
            {},
            "2024-01-01",
            [1, 2],
        ),
        (
            "time,o3 / 2024-03-31T01:00+01:00,1 / 2024-03-31T03:00+02:00,2 / "
            "2024-03-31T04:00+02:00,3",
            {},
            "2024-03-31T01:00+01:00",
            [1, 2, 3],
        ),
        (
            "time,o3 / 2024-10-27 01:00,1 / 2024-10-27 02:00,2 / 2024-10-27 02:00,3 / "
            "2024-10-27 03:00,4",
            {"timezone": "Europe/Rome"},
            "2024-10-27T01:00+02:00",
            [1, 2, 3, 4],
        ),
        (
            "time,v / 1/13/2024 11:00 PM,1 / 1/14/2024 12:00 AM,2 / 1/14/2024 1:00 AM,3",
            {},
            "2024-01-13 23:00",
            [1, 2, 3],
        ),
        (
            "year,month,day,hour,v / 2024,1,31,23,1.5 / 2024,1,31,24,2.5 / 2024,2,1,1,3",
            {},
            "2024-01-31 23:00",
            [1.5, 2.5, 3],
        ),
        ("date,hour,v / 2024-01-31,23,1.5 / 2024-02-01,0,2.5", {}, "2024-01-31 23:00", [1.5, 2.5]),
        ("year,count / 1900,13 / 1901,14 / 1903,8", {}, "1900", [13, 14, NAN, 8]),
        ("period,gnp / 1951Q4,1 / 1952Q1,2 / 1952Q3,3", {}, "1951-10", [1, 2, NAN, 3]),
        ("Year,Quarter,gnp / 1951,Q4,1.5 / 1952,Q1,2", {}, "1951-10", [1.5, 2]),
        ("month,v / Nov 2020,1 / Dec 2020,2 / Jan 2021,3", {}, "2020-11", [1, 2, 3]),
        ("date,v / 20240130,1 / 20240131,2 / 20240201,3", {}, "2024-01-30", [1, 2, 3]),
        (
            "date,close / 2024-01-04,1 / 2024-01-05,2 / 2024-01-08,3 / 2024-01-09,4",
            {},
            "2024-01-04",
            [1, 2, 3, 4],
        ),
        (
            "date,v / 01/11/2023,1 / 01/12/2023,2 / 01/01/2024,3 / 01/02/2024,4",
            {},
            "2023-11",
            [1, 2, 3, 4],
        ),
        ("date,v / 01/02/2024,1 / 02/02/2024,2", {"day_first": True}, "2024-02", [1, 2]),
        (
            "date v / 2024-01-01 05:00 1.5 / 2024-01-01 06:00 2.5",
            {},
            "2024-01-01 05:00",
            [1.5, 2.5],
        ),
        (
            'date,v / 2024-01-01,"1,234.5" / 2024-01-02,(12) / 2024-01-03,\u22123',
            {},
            "2024-01-01",
            [1234.5, -12, -3],
        ),
        ("date;v / 2024-01-01;1.234,5 / 2024-01-02;1 234", {}, "2024-01-01", [1234.5, 1234]),
        ("date,v / 2024-01-01,<0.5 / 2024-01-02,2", {"censored": "half"}, "2024-01-01", [0.25, 2]),
        ("date,v / 2024-01-01,1 / 2024-01-01,1 / 2024-01-02,2", {}, "2024-01-01", [1, 2]),
        (
            "date,v / 2024-01-01,1 / 2024-01-01,3 / 2024-01-02,2",
            {"duplicates": "mean"},
            "2024-01-01",
            [2, 2],
        ),
        (
            "date,v / 2024-01-01,-200 / 2024-01-02,-190 / 2024-01-03,250",
            {},
            "2024-01-01",
            [-200, -190, 250],
        ),
        (
            "date,v / 2024-01-01,-999 / 2024-01-02,5 / 2024-01-03,7",
            {"codes": False, "missing": [7]},
            "2024-01-01",
            [-999, 5, NAN],
        ),
        (
            "date,v / 2024-01-01,1 / 2024-01-02,2 / 2024-01-03,3 / 2204-01-04,4",
            {"start": "2024-01-02", "end": "2024-01"},
            "2024-01-02",
            [2, 3],
        ),
        (
            "date,time,v / 2024-01-01,22:00-23:00,1 / 2024-01-01,23:00-24:00,2",
            {},
            "2024-01-01 22:00",
            [1, 2],
        ),
        ("reaction_time,v / 300,1 / 250,2 / 710,3", {"column": "v"}, 0, [1, 2, 3]),
        ("1.5 / 2 /  / NA / 4", {}, 0, [1.5, 2, NAN, NAN, 4]),
        ("level / 1,5 / 2,25 / 3", {}, 0, [1.5, 2.25, 3]),
        (",v / 0,5.5 / 1,6 / 2,7", {}, 0, [5.5, 6, 7]),
    ],
)
def test_layouts(text, options, first, values):
    y = read(text, **options)
    assert_allclose(y, values)
    assert y.index[0] == (pd.Timestamp(first) if isinstance(first, str) else first)


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("", "empty"),
        ("date,v / 13 März 2024,1 / 14 März 2024,2", "Line 2.*--time-format"),
        ("date,v / 01/02/2024,1 / 02/02/2024,2 / 03/02/2024,3", "ambiguous.*--day-first"),
        ("date,v / 2024-01-01,1 / 2024-02-30,2 / 2024-03-01,3", "Line 3.*2024-02-30"),
        ("date,v / 2024-01-01,1 / ,2 / 2024-01-03,3", "Line 3.*time is missing"),
        ("date,v / 2024-01-01,1 / 2024-01-02,<0.5", "Line 3.*<0.5.*--censored"),
        ("date,v / 2024-01-01,1 / 2024-01-02,2 / 2024-01-03,1O", "Line 4.*1O.*--missing"),
        (
            "date,v / 2024-01-01,1 / 2024-01-01,2 / 2024-01-02,3",
            "conflicting.*lines 2, 3.*--duplicates",
        ),
        ("date,a,b / 2024-01-01,1,2 / 2024-01-02,3,4", "'a', 'b'.*--column"),
        ("date,site,v / 2024-01-01,A,1 / 2024-01-02,B,2", "'site': 'A', 'B'.*--where"),
        (
            "date,kind,v / 2024-01-01,o3,1 / 2024-01-01,no2,2 / 2024-01-02,o3,1 / "
            "2024-01-02,no2,2 / 2024-01-03,o3,1 / 2024-01-03,no2,2",
            "'kind': 'o3', 'no2'",
        ),
        ("date,v / 2024-01-01,1,5 / 2024-01-02,2,5", "Line 2 has 3 cells"),
        ("date;v / 2024-01-01;1,234 / 2024-01-02;2,345", "1,234.*--decimal"),
        (" / ".join(map(str, [1, 2, -555, 3, 4, -555, 5, 6, -555])), "-555.*--missing"),
        (
            "time,v / 2024-01-01 00:00,1 / 2024-01-01 01:00,2 / 2024-01-01 02:00,2 / "
            "2204-01-01 03:00,3",
            "2204.*mistyped",
        ),
        ("<html><body>Sign in</body></html>", "web page"),
    ],
)
def test_ambiguity_names_its_cause_and_option(text, message):
    with pytest.raises(bm.InputError, match=message):
        read(text)


@pytest.mark.parametrize(
    "hours", [[f"H{h:02}" for h in range(1, 25)], [f"{h}:00" for h in range(24)], None]
)
def test_a_row_a_day(hours):
    values = np.arange(72.0).reshape(3, 24)
    cells = values if hours else np.stack([values, values != 30], axis=2).reshape(3, 48)
    frame = pd.DataFrame(cells, pd.date_range("2024-01-01", periods=3, name="date"), hours)
    y = read(frame.to_csv(sep="\t", header=bool(hours)))
    assert_allclose(y, np.where((values == 30) & (not hours), NAN, values).ravel())
    assert y.index[0].hour == (hours is not None and hours[0] == "H01")


@pytest.mark.parametrize("kind", ["xlsx", "parquet", "gz", "cp1251"])
def test_other_containers(kind, tmp_path, ozone_month):
    y, path = ozone_month[:100].rename("Озон в воздухе"), tmp_path / "download"
    if kind == "xlsx":
        with pd.ExcelWriter(path, engine="openpyxl") as book:
            pd.Series(["About this file"]).to_excel(book, sheet_name="Notes")
            y.to_excel(book, sheet_name="Data", startrow=2)
    elif kind == "parquet":
        y.to_frame().to_parquet(path)
    else:
        path.write_bytes(
            gzip.compress(y.to_csv().encode()) if kind == "gz" else y.to_csv().encode(kind)
        )
    got = bm.read_series(path, y.name, quiet=True)
    assert got.index.equals(y.index)
    assert_allclose(got, y)


def test_daily_means_need_their_coverage(capsys):
    path = bm.datasets.path("detroit_ozone_2023.csv")
    daily = bm.read_series(path, "o3_ppb", resample="day")
    days = bm.datasets.ozone().resample("D")
    assert_allclose(daily, days.mean().where(days.count() >= 18))
    said = capsys.readouterr().err
    assert "'o3_ppb': 183 steps of 1 day" in said and "75% coverage" in said
