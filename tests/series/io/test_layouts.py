"""Layouts that agencies publish. All data here and in cases/ are invented."""

import gzip
import io
import json
import re
import shlex
import zipfile
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from click.testing import CliRunner
from hypothesis import given, settings
from hypothesis import strategies as st
from numpy.testing import assert_allclose

import bayes_msar as bm
from bayes_msar import limits
from bayes_msar.cli import main
from bayes_msar.series.io import bulk, source
from tests.series.io.test_reader import read

FOLDER, NAN = Path(__file__).parent / "cases", np.nan
CASES = {case["file"]: case for case in json.loads((FOLDER / "expected.json").read_text())}
REFUSED = {"two_monitors.csv": "'POC'", "stray_row_clock_reset.csv": "Line 89"}


def read_case(name, **changes):
    return bm.read_series(FOLDER / name, quiet=True, **CASES[name]["options"] | changes)


@pytest.mark.parametrize("name", sorted(CASES.keys() - REFUSED.keys()))
def test_each_case(name):
    y, case = read_case(name), CASES[name]
    assert (len(y), y.isna().sum()) == (case["count"], case["missing"])
    assert list(y.index[[0, -1]]) == [pd.Timestamp(case["first"]), pd.Timestamp(case["last"])]
    assert y.mean() == pytest.approx(case["mean"], abs=1e-6)


def inspect(name, *flags):
    return CliRunner().invoke(main, ["inspect", str(FOLDER / name), *flags], catch_exceptions=False)


@pytest.mark.parametrize(
    ("name", "flags", "advice", "outcome"),
    [
        ("two_monitors.csv", ["--column", "Sample Measurement"], r'--where "POC=\d"', "52 steps"),
        ("stray_row_clock_reset.csv", [], r"Line 89 .*(--start [\d-]+)", "200 steps"),
        ("flow_two_gauges.rdb", [], r'--where "site_no=\d+"', "100 steps"),
        ("years_across.csv", [], r'--where "Country Name=\w+"', "42 steps of 1 year"),
        ("factors_monthly_then_annual.csv", ["--column", "RF"], r"--table 2", "8 steps of 1 year"),
        ("stacked_frequencies.csv", [], r"--frequency quarter", "37 steps of 1 quarter"),
        ("period_m13.tsv", [], r"--frequency year", "7 steps of 1 year"),
        ("pm25_qc_name.csv", [], r"6 value.*'Invalid'.*(--no-codes)", "0 missing"),
    ],
)
def test_advice_works_when_followed(name, flags, advice, outcome):
    found = re.search(advice, inspect(name, *flags).output)
    result = inspect(name, *flags, *shlex.split(found[found.lastindex or 0]))
    assert result.exit_code == 0 and outcome in result.output


@pytest.mark.parametrize(
    ("name", "zone"),
    [
        ("load_hour_ending.csv", "America/New_York"),
        ("load_ranges_clock_changes.csv", "Europe/Berlin"),
    ],
)
def test_advice_on_clock_changes_leads_somewhere(name, zone):
    with pytest.raises(bm.InputError, match="give timezone"):
        read_case(name, timezone=None)
    assert str(read_case(name, timezone=zone).index.tz) == zone
    with pytest.raises(
        bm.InputError, match=r"\)\. Choose duplicates"
    ):  # the zone is not blamed twice
        read_case(name, timezone="Asia/Tokyo")
    assert read_case(name, timezone="Asia/Tokyo", duplicates="mean").count() > 100


@pytest.mark.parametrize(
    ("text", "options", "first", "values"),
    [
        (
            "geo\t2019\t2020\t2021\t2022 / AT\t1.5 p\t: \t2.5\t: c / BE\t1\t2\t3\t4",
            {"column": "AT"},
            "2019",
            [1.5, NAN, 2.5, NAN],
        ),
        ("Year,Q1,Q2,Q3,Q4,Total / 2020,1,2,3,4,10 / 2021,5,6,7,8,26", {}, "2020", range(1, 9)),
        ("Year,Q1,Q2,Q3,Q4 / 2020,1,2,3,4 / 2021,5,6,7,8", {"column": "Q2"}, "2020", [2, 6]),
        (
            "Jahr;Monat;x / 2020;November;1 / 2020;Dezember;2 / 2021;Februar;4",
            {},
            "2020-11",
            [1, 2, NAN, 4],
        ),
        (
            "30,12,2020,1.5 / 31,12,2020,2.5 / 1,1,2021,3.5 / 2,1,2021,4 / 3,1,2021,5",
            {"column": "4"},
            "2020-12-30",
            [1.5, 2.5, 3.5, 4, 5],
        ),
        ("year,week,v / 2014,52,1 / 2014,53,2 / 2015,1,3", {}, "2014-12-21", [1, 2, 3]),
        ("t,v / 1999-00,1 / 2000-01,2 / 2001-02,3", {}, "1999", [1, 2, 3]),
        ("date,v / 1958.875,1 / 1958.958,2 / 1959.042,3", {}, "1958-11", [1, 2, 3]),
        ("date,v / 2020-365,1 / 2020-366,2 / 2021-001,3", {}, "2020-12-30", [1, 2, 3]),
        ("YYYYMM,v / 202011,1 / 202012,2 / 202013,3 / 202101,4", {}, "2020-11", [1, 2, 4]),
        (
            "date,a,a_flag,b,b_flag / 2024-01-01,1,ok,5,bad / 2024-01-02,2,bad,6,ok",
            {"column": "b"},
            "2024",
            [NAN, 6],
        ),
        (
            "date,v,valid / 2024-01-01,1,1 / 2024-01-02,7,0 / 2024-01-03,3,1",
            {},
            "2024",
            [1, NAN, 3],
        ),
        (
            ",A,,B, / ,min,max,min,max / 2024-01-01,1,2,3,4 / 2024-01-02,5,6,7,8",
            {"column": "max B"},
            "2024",
            [4, 8],
        ),
        (
            "yyyy  mm  tmax  rain / 2020   1   5.0  10.0 / 2020   2        20.0 / 2020   3   "
            "7.0  30.0 / "
            "2020   4   8.0  40.0",
            {"column": "tmax"},
            "2020",
            [5, NAN, 7, 8],
        ),
    ],
)
def test_more_layouts(text, options, first, values):
    y = read(text, **options)
    assert_allclose(y, values)
    assert y.index[0] == pd.Timestamp(first)


def test_a_market_day_has_23_to_25_hours():
    ends = pd.date_range("2023-03-25 01:00", "2023-10-31", freq="h", tz="Europe/Madrid")
    day = pd.Series((ends - pd.Timedelta(hours=1)).date)
    table = pd.DataFrame(
        {"date": day, "hour": day.groupby(day).cumcount() + 1, "v": range(len(day))}
    )
    with pytest.raises(bm.InputError, match="25th hour.*--timezone"):
        read(table.to_csv(index=False))
    y = read(table.to_csv(index=False), timezone="Europe/Madrid")
    assert (y.index == ends).all() and (y == np.arange(len(y))).all()


def test_a_weekend_may_be_friday_and_saturday(tmp_path):
    days = pd.bdate_range("2024-01-07", periods=43, freq="C", weekmask="Sun Mon Tue Wed Thu")
    y = read(pd.Series(np.sin(range(40)) + (days[:40].day_of_week == 6) * 9, days[:40]).to_csv())
    bm.fit(bm.MSAR(1, 0, 5), y).save(tmp_path / "fit.nc")
    fit = bm.load(tmp_path / "fit.nc")
    assert fit.parameters.seasonal.argmax() == 0 and (fit.forecast(3).mean.index == days[40:]).all()


@pytest.mark.parametrize(
    ("text", "said"),
    [
        (
            "date,updated,v / 2024-01-01,2024-02-01,1 / 2024-01-02,2024-02-01,2",
            "'updated' may be time",
        ),
        ("when,month,v / a,Jan,1 / b,Feb,2 / c,Mar,5", "'month' may be time"),
        (
            " / ".join(map(str, [3, 8, -1, 2, 0, 7, -1, 9, 4, 5])),
            "-1 appears 2 times.*--missing -1",
        ),
        (
            " / ".join(map(str, [80, 99.9, 120, 99.9, 95, 99.9, 140, 99.9, 60, 101])),
            "99.9 appears 4",
        ),
        ("date,v,qc / 2024-01-01,1.5,0 / 2024-01-02,2,3", "flagged '0', '3' in 'qc' all count"),
    ],
)
def test_the_user_is_told_of_doubts(text, said):
    assert re.search(said, read(text).attrs["reading"])


def test_a_file_that_expands_too_far_is_refused(monkeypatch):
    monkeypatch.setattr(limits, "EXPANDED_BYTES", 10**6)
    content, zipped, parquet = b"1\n" * 10**6, io.BytesIO(), io.BytesIO()
    with zipfile.ZipFile(zipped, "w", zipfile.ZIP_DEFLATED) as archive:
        archive.writestr("a.csv", content)
    pd.DataFrame({"v": np.zeros(10**6)}).to_parquet(parquet)
    for raw in (gzip.compress(gzip.compress(content)), zipped.getvalue(), parquet.getvalue()):
        with pytest.raises(bm.InputError, match="limit of 1 MB"):
            bm.read_series(io.BytesIO(raw))


def test_an_open_document_sheet_in_an_archive_of_several():
    cell = '<table:table-cell office:value-type="{}" office:{}="{}"/>'.format
    cells = (
        cell("date", "date-value", f"2024-01-0{k}") + cell("float", "value", k / 2)
        for k in (1, 2, 4)
    )
    rows = "".join(f"<table:table-row>{cell}</table:table-row>" for cell in cells)
    table = f'<table:table table:name="A">{rows}</table:table>'
    sheet, outer = io.BytesIO(), io.BytesIO()
    with zipfile.ZipFile(sheet, "w") as archive:
        archive.writestr("mimetype", "application/vnd.oasis.opendocument.spreadsheet")
        archive.writestr("META-INF/manifest.xml", "<manifest:manifest/>")
        archive.writestr("content.xml", f"<office:spreadsheet>{table}</office:spreadsheet>")
    with zipfile.ZipFile(outer, "w") as archive:
        archive.writestr("d/a.ods", sheet.getvalue())
        archive.writestr("d/b.csv", "1\n2")
    with pytest.raises(bm.InputError, match="'d/a.ods', 'd/b.csv'.*--sheet"):
        bm.read_series(io.BytesIO(outer.getvalue()))
    assert_allclose(
        bm.read_series(io.BytesIO(outer.getvalue()), sheet="a", quiet=True), [0.5, 1, NAN, 2]
    )


@pytest.mark.parametrize(
    ("middle", "fast"),
    [
        ("{},1.5", True),
        ('"{}", NA\u00a0', True),
        ("{},1\n", False),
        ("{},1\n\nYearly\nyear,v", False),
    ],
)
def test_both_routes_give_the_same_answer(middle, fast, monkeypatch):
    times = pd.date_range("2020", periods=6000, freq="h").astype(str)
    lines = [f"{time},{k % 97 / 7}" for k, time in enumerate(times)]
    lines[3000] = middle.format(times[3000])
    text, taken = "\n".join(["A title", "time,v", *lines, "Source: none"]), []
    monkeypatch.setattr(
        source, "long_table", lambda *given: taken.append(bulk.long_table(*given)) or taken[-1]
    )
    quick = read(text)
    monkeypatch.setattr(bulk, "ENDS", 10**9)
    general = read(text)
    pd.testing.assert_series_equal(quick, general, check_exact=True)
    assert quick.attrs == general.attrs and [key is not None for key in taken] == [fast, False]


def spread(y, rows, columns):
    return y.groupby([*rows, columns.rename(None)]).first().unstack()


def parts(y, **columns):
    return pd.DataFrame({**columns, "v": y.to_numpy()}).set_index(next(iter(columns)))


LAYOUTS = {  # the step, and how a series is written
    "months across": (
        "MS",
        lambda y, t: spread(y, [t.year.rename("Year")], t.month).rename(
            columns=lambda m: f"M{m:02}"
        ),
    ),
    "years across": (
        "YS",
        lambda y, t: y.set_axis(t.year).to_frame("Somewhere").T.rename_axis("Place"),
    ),
    "hours across": (
        "h",
        lambda y, t: spread(y, [t.normalize().rename("Date")], t.hour).add_prefix("H"),
    ),
    "month names": ("MS", lambda y, t: parts(y, Year=t.year, Period=t.month_name())),
    "unnamed parts": ("h", lambda y, t: parts(y, a=t.year, b=t.month, c=t.day, d=t.hour)),
    "day of the year": ("D", lambda y, t: parts(y, YR=t.year, DOY=t.day_of_year)),
    "weeks": ("W-MON", lambda y, t: parts(y, **t.isocalendar()[["year", "week"]].to_dict("list"))),
    "packed hours": ("h", lambda y, t: parts(y, stamp=t.strftime("%Y%m%d%H"))),
    "quarters": ("QS", lambda y, t: parts(y, quarter=t.to_period("Q").astype(str))),
    "flags": (
        "D",
        lambda y, t: parts(y.fillna(0), date=t).assign(flag=np.where(y.isna(), "N", "V")),
    ),
}


@settings(max_examples=120)
@given(
    layout=st.sampled_from(sorted(LAYOUTS)),
    seed=st.integers(0, 1000),
    separator=st.sampled_from(",;\t"),
    title=st.sampled_from(["", "# An invented series\n", "An invented series\n\n"]),
    zipped=st.booleans(),
)
def test_a_series_comes_back_from_any_layout(layout, seed, separator, title, zipped):
    (step, write), rng = LAYOUTS[layout], np.random.default_rng(seed)
    times = pd.date_range(str(rng.integers(1950, 2020)), periods=24 * rng.integers(2, 5), freq=step)
    y = pd.Series(rng.normal(20, 5, len(times)).round(2), times).mask(rng.random(len(times)) < 0.05)
    raw = (title + write(y, times).to_csv(sep=separator)).encode()
    found = bm.read_series(io.BytesIO(gzip.compress(raw) if zipped else raw), quiet=True)
    assert (found.index == times).all()
    assert_allclose(found, y)
