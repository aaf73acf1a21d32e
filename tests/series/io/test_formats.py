"""Where the reader meets other programs' formats, and the kinds of layout behind its cases."""

import io
import zipfile

import numpy as np
import openpyxl
import pandas as pd
import pytest
from numpy.testing import assert_allclose

import bayes_msar as bm
from tests.series.io.test_layouts import FOLDER, read_case

VALUES = np.random.default_rng(0).normal(10, 1, 300).round(2)


def read(text, column=None, **options):
    return bm.read_series(io.StringIO(text), column, quiet=True, **options)


def test_stata_labels_name_a_column_only_if_every_value_has_one(tmp_path):
    table = pd.DataFrame({"time": pd.date_range("2020", periods=20).repeat(2)})
    table = table.assign(site=[1, 2] * 20, cases=np.arange(40) % 5)
    labels = {"cases": {0: "none"}, "site": {1: "north", 2: "south"}}
    table.to_stata(tmp_path / "a.dta", write_index=False, value_labels=labels)
    y = bm.read_series(tmp_path / "a.dta", "cases", where={"site": "south"})
    assert y.tolist() == table["cases"][1::2].tolist()


def test_statas_52_weeks_a_year_have_no_gaps_and_go_on(tmp_path):
    weeks = [
        pd.Timestamp(y, 1, 1) + pd.Timedelta(weeks=k) for y in range(2000, 2005) for k in range(52)
    ]
    table = pd.DataFrame({"week": weeks[:206], "value": VALUES[:206]})
    table.to_stata(tmp_path / "a.dta", write_index=False, convert_dates={"week": "tw"})
    y = bm.read_series(tmp_path / "a.dta", "value")
    assert y.index.tolist() == weeks[:206]
    bm.fit(bm.MSAR(1, 0, 52), y).save(tmp_path / "fit.nc")
    ahead = bm.load(tmp_path / "fit.nc").point_forecast(54)
    assert ahead.index.tolist() == weeks[206:]
    assert_allclose(ahead.iloc[2], VALUES[:206:52].mean(), atol=1e-4)


@pytest.mark.parametrize(
    ("index", "first"),
    [
        (pd.period_range("2000Q1", periods=40, freq="Q-MAR", name="quarter"), "1999-04-01"),
        (pd.period_range("2000", periods=40, freq="Y-JUN", name="year"), "1999-07-01"),
        (pd.RangeIndex(1950, 1990, name="year"), "1950-01-01"),
    ],
)
@pytest.mark.parametrize("also_a_column", [False, True])
def test_a_parquet_index_keeps_its_dates(index, first, also_a_column, tmp_path):
    table = pd.DataFrame({"value": VALUES[:40]}, index)
    table.assign(**{index.name: index} if also_a_column else {}).to_parquet(tmp_path / "a.parquet")
    y = bm.read_series(tmp_path / "a.parquet", "value")
    assert (y.index[0], y.tolist()) == (pd.Timestamp(first), VALUES[:40].tolist())


def test_a_column_may_be_called_as_parquet_starts():
    assert read("PAR1,day\n3,2020-01-01\n4,2020-01-02\n6,2020-01-03\n").tolist() == [3, 4, 6]


def test_a_workbooks_times_of_day_are_rounded_and_a_strict_one_is_named(tmp_path):
    book = openpyxl.Workbook()
    book.active.append(["date", "time", "value"])
    for k in range(60):
        book.active.append([45000 + k // 24, round(k % 24 / 24, 6), VALUES[k]])
        book.active.cell(k + 2, 1).number_format = "yyyy-mm-dd"
        book.active.cell(k + 2, 2).number_format = "hh:mm"
    book.save(tmp_path / "a.xlsx")
    y = bm.read_series(tmp_path / "a.xlsx")
    assert y.index.tolist() == pd.date_range("2023-03-15", periods=60, freq="h").tolist()
    with (
        zipfile.ZipFile(tmp_path / "a.xlsx") as usual,
        zipfile.ZipFile(tmp_path / "b.xlsx", "w") as strict,
    ):
        for name in usual.namelist():
            old, new = (
                b"schemas.openxmlformats.org/officeDocument/2006",
                b"purl.oclc.org/ooxml/officeDocument",
            )
            strict.writestr(name, usual.read(name).replace(old, new))
    with pytest.raises(bm.InputError, match="Save it again"):
        bm.read_series(tmp_path / "b.xlsx")


@pytest.mark.parametrize("stray", [False, True])
def test_an_ods_sheet_is_measured_by_its_filled_cells(stray, tmp_path):
    cell = '<table:table-cell office:value-type="float" office:value="{}"/>'.format
    blank = '<table:table-cell table:number-columns-repeated="1000"/>'
    rows = "".join(f"<table:table-row>{cell(x)}{blank}</table:table-row>" for x in VALUES)
    rows += f'<table:table-row table:number-rows-repeated="90000">{blank}</table:table-row>'
    rows += f"<table:table-row>{blank}{cell(1)}</table:table-row>" * stray
    spaces = (
        f'xmlns:{n}="urn:oasis:names:tc:opendocument:xmlns:{n}:1.0"' for n in ("office", "table")
    )
    with zipfile.ZipFile(tmp_path / "a.ods", "w") as book:
        book.writestr("mimetype", "application/vnd.oasis.opendocument.spreadsheet")
        book.writestr("META-INF/manifest.xml", "<manifest:manifest/>")
        book.writestr(
            "content.xml",
            f"<office:document-content {' '.join(spaces)}><office:body><office:spreadsheet>"
            f'<table:table table:name="a">{rows}</table:table>'
            "</office:spreadsheet></office:body></office:document-content>",
        )
    if stray:
        with pytest.raises(bm.InputError, match="90,301 rows and 1,001 columns"):
            bm.read_series(tmp_path / "a.ods")
    else:
        assert_allclose(bm.read_series(tmp_path / "a.ods"), VALUES)


@pytest.mark.parametrize(("minutes", "first"), [(30, 1), (15, 1), (5, 1), (30, 0)])
def test_periods_of_a_day_count_from_local_midnight(minutes, first):
    times = pd.date_range("2023-10-28", "2023-10-31", freq=f"{minutes}min", tz="Europe/London")[:-1]
    table = pd.DataFrame({"date": times.date, "load": np.resize(VALUES, len(times))})
    text = table.assign(Period=table.groupby("date").cumcount() + first).to_csv(index=False)
    assert read(text, timezone="Europe/London").index.tolist() == times.tolist()
    with pytest.raises(bm.InputError, match="periods on 2023-10-29.*timezone"):
        read(text)


def test_a_period_that_counts_the_rows_is_no_time_of_day():
    months = pd.date_range("2020", periods=48, freq="MS")
    table = pd.DataFrame({"date": months, "period": range(1, 49), "sales": VALUES[:48]})
    assert read(table.to_csv(index=False), "sales").index.tolist() == months.tolist()


def test_the_new_layouts_need_no_options_that_the_file_makes_plain():
    assert read_case("half_hour_periods.csv", time=None).equals(read_case("half_hour_periods.csv"))
    for name in ("rain_days_beside_totals.csv", "series_code_above_metadata.csv"):
        pd.testing.assert_series_equal(bm.read_series(FOLDER / name), read_case(name))
    with pytest.raises(bm.InputError, match="'NR' is not a number.*--words"):
        read_case("no_rain_word.csv", words=None)


def test_a_word_for_most_values_is_named_in_a_long_table_too():
    days = pd.date_range("2020", periods=30).strftime("%Y-%m-%d")
    text = "date,rain\n" + "".join(f"{day},{'dry' if k % 7 else k}\n" for k, day in enumerate(days))
    with pytest.raises(bm.InputError, match="'dry' is not a number"):
        read(text)
    assert read(text, words={"dry": 0}).tolist() == [0 if k % 7 else k for k in range(30)]


@pytest.mark.parametrize("label", ["2020-KW{:02}", "KW {} 2020", "2020 week {}", "SE{:02}/2020"])
def test_weeks_in_other_spellings(label):
    y = read("week,cases\n" + "".join(f"{label.format(k)},{k * k}\n" for k in range(2, 30)))
    assert (y.index[0], len(y), y.iloc[-1]) == (pd.Timestamp("2020-01-06"), 28, 841)


def test_spare_cells_join_a_last_text_column_only_if_nothing_else_can_have_moved():
    rows = [f"2020-01-{k:02},{k}.5,north,fine" for k in range(1, 12)]
    rows[3] += ", though late, see 2021"
    assert read("\n".join(["date,value,site,remark", *rows])).iloc[3] == 4.5
    rows[6] = rows[6].replace(".", ",")
    with pytest.raises(bm.InputError, match="cells but the header has 4"):
        read("\n".join(["date,value,site,remark", *rows]))


def test_a_stray_row_is_refused_if_it_would_be_mostly_gaps_and_else_named():
    def with_stray(day):
        days = pd.DatetimeIndex([day]).append(pd.date_range("2020", periods=140))
        return pd.Series(VALUES[:141], days.rename("date"), name="v").to_csv()

    with pytest.raises(bm.InputError, match="Line 2 has the time 2010-01-01"):
        read(with_stray("2010-01-01"))
    assert "line 2 has the time 2019-06-01" in read(with_stray("2019-06-01")).attrs["reading"]


@pytest.mark.parametrize("header", ["", "id,Year_RTM,Day_RTM,Hour_Minute_RTM,T\n"])
def test_a_loggers_year_day_and_hhmm(header):
    times = pd.date_range("2020-12-29", periods=300, freq="30min")
    rows = (
        f"101,{t.year},{t.day_of_year},{t.hour * 100 + t.minute},{x}\n"
        for t, x in zip(times, VALUES, strict=True)
    )
    assert read(header + "".join(rows)).index.tolist() == times.tolist()
