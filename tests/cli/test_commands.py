import shlex
import subprocess
import sys

import numpy as np
import pandas as pd
import pytest
from click.testing import CliRunner
from numpy.testing import assert_allclose

import bayes_msar as bm
from bayes_msar.cli import main

MODEL = "--column o3_ppb --regimes 2 --order 1 --period 24 --transform log"


def run(command, status=0, **options):
    result = CliRunner().invoke(main, shlex.split(command), catch_exceptions=False, **options)
    assert result.exit_code == status, result.output
    return result.output


@pytest.fixture(autouse=True)
def folder(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    monkeypatch.setenv("XDG_CACHE_HOME", str(tmp_path / "cache"))
    for year in (2023, 2024):
        table = pd.concat([bm.datasets.ozone(year), bm.datasets.no2(year)], axis=1)
        table[f"{year}-06-01" : f"{year}-07-10"].to_csv(f"{year}.csv")


def test_from_a_file_to_a_report(ozone_posterior):
    said = run(
        f"fit 2023.csv {MODEL} --draws 300 --warmup 200 --seed 1 --output fit.nc --beside-em --full"
    )
    for part in (
        "sampling",
        "log y[t] =",
        "Prior",
        "duration[0]",
        "R-hat",
        "missing",
        "em_estimate",
    ):
        assert part in said
    assert bm.load("fit.nc").draws.identical(ozone_posterior.draws)
    assert "duration[0]" in run("summary fit.nc --full") and "usual stay" in run("summary fit.nc")
    assert "each day" in run("forecast fit.nc --steps 5 --threshold 60 --seed 3 -o ahead.csv")
    assert_allclose(pd.read_csv("ahead.csv")["mean"], ozone_posterior.forecast(5, seed=3).mean)
    assert "2024-07-11 00:00" in run("forecast fit.nc --steps 2 --data 2024.csv")
    run("impute fit.nc -o gaps.csv")
    assert_allclose(pd.read_csv("gaps.csv")["upper"], ozone_posterior.impute()["upper"])
    assert "was_missing" in run("impute fit.nc --completed") and "draw_1" in run(
        "impute fit.nc --draws 2"
    )
    assert "brier" in run("backtest fit.nc 2024.csv --horizons 1-2 --threshold 60 -o scores.csv")
    assert list(pd.read_csv("scores.csv")["horizon"]) == [1, 2]
    assert "report.html" in run("report fit.nc --threshold 70")


def test_several_files_with_a_covariate_and_shared_parameters():
    options = (
        "--method em --starts 2 --exog no2_ppb --fill-exog previous --switching intercept,sigma"
    )
    said = run(f"fit 2023.csv 2024.csv {MODEL} {options} -o fit.nc --full")
    assert "exog[all, no2_ppb]" in said and "recording 1" in said
    assert "needs exog" in run("forecast fit.nc", status=1)
    assert "2023-07-01 01:00" in run(
        "forecast fit.nc --recording 0 --origin '2023-07-01 00:00' --steps 2"
    )
    pd.Series([5, 6], pd.date_range("2024-07-11", periods=2, freq="h"), name="no2_ppb").to_csv(
        "next.csv"
    )
    assert "2024-07-11 01:00" in run("forecast fit.nc --future next.csv --steps 2")
    assert "no forecast" in bm.write_report(bm.load("fit.nc"), "page.html").read_text()


def test_a_family_from_standard_input():
    counts = bm.datasets.path("earthquakes.csv").read_text()
    assert "-342.3183" in run("fit - --method em --family poisson", input=counts)
    assert "107 steps of 1 year" in run("inspect -", input=counts)


def test_compare_exports_and_resumes():
    command = "compare 2023.csv --column o3_ppb --regimes 1-2 --orders 1,2 --method em --starts 2"
    assert "Best by BIC" in run(command + " -o table.csv -o table.tex -o best.nc")
    assert_allclose(bm.load("best.nc").bic, pd.read_csv("table.csv")["bic"].min())
    assert "4 resumed" in run(command) and "resumed" not in run(command + " --end 2023-07-01")


@pytest.mark.parametrize(
    ("command", "message"),
    [
        ("fit nowhere.csv", "no file"),
        ("fit 2023.csv --column ozone", "no column 'ozone'"),
        (f"fit 2023.csv {MODEL} --end '2023-06-01 09:00'", "too short"),
        (f"fit 2023.csv {MODEL} --draws 99999999 -o no/folder/fit.nc", "folder does not exist"),
        (f"fit 2023.csv {MODEL} -o ./2023.csv", "input file"),
        (f"fit 2023.csv {MODEL} --prior-set stay=many", "must be a number"),
        (f"fit 2023.csv {MODEL} --method em --labels random", "not --method em"),
        ("forecast 2023.csv", "not a result"),
    ],
)
def test_a_mistake_is_one_message(command, message):
    assert message in run(command, status=1).splitlines()[-1]


def test_flags_that_would_cancel_each_other_are_refused(ozone_fit):
    assert "given twice" in run("inspect 2023.csv --where site=a --where site=b", status=2)
    ozone_fit.save("fit.nc")
    assert "two names" in run("backtest fit.nc 2024.csv -o a.csv --forecasts ./a.csv", status=1)


def test_import_and_help_load_neither_arviz_nor_matplotlib():
    script = (
        "import sys; from bayes_msar.cli import main; main(['--help'], standalone_mode=False);"
        "assert not {'arviz', 'matplotlib'} & set(sys.modules)"
    )
    assert "forecast" in subprocess.check_output([sys.executable, "-c", script], text=True)


def test_a_forecast_saves_its_days_and_marks_a_partial_one(ozone_fit):
    ozone_fit.save("fit.nc")
    said = run("forecast fit.nc --steps 30 --window 8 --threshold 60 --seed 1 -o ahead.csv")
    days, ahead = pd.read_csv("ahead_daily.csv"), ozone_fit.forecast(30, seed=1)
    assert days["complete"].tolist() == [True, False] and "48 steps reach its end" in " ".join(
        said.split()
    )
    with pytest.warns(bm.ConvergenceWarning):
        assert_allclose(days["exceedance"], ahead.exceedance(60, "day", 8))
    assert "input file" in run("forecast fit.nc --window 8 --daily fit.nc", status=1)


def test_a_lack_of_memory_is_a_message(ozone_fit, monkeypatch):
    def exhausted(*arguments, **options):
        raise MemoryError

    ozone_fit.save("fit.nc")
    monkeypatch.setattr(bm.Estimate, "forecast", exhausted)
    assert "not enough memory" in run("forecast fit.nc", status=1)


def test_calendar_terms_reach_the_fit_its_tables_and_its_report(tmp_path):
    days = pd.date_range("2020-01-01", periods=400, name="day")
    values = np.random.default_rng(0).normal(size=(400, 2)) + (days.day_of_week > 4)[:, None]
    table = pd.DataFrame(values, days, ["y", "=<b>x</b>"])
    file, fit, out, page = (tmp_path / name for name in ("y.csv", "fit.nc", "out.csv", "page.html"))
    table.to_csv(file)

    def run(*arguments):
        result = CliRunner().invoke(main, list(map(str, arguments)), catch_exceptions=False)
        assert result.exit_code == 0, result.output
        return result.output

    terms = "--cycles week,30.5:2 --trend linear --holidays 2020-07-04,2020-12-25"
    flags = f"--regimes 1 --order 1 {terms} --method em".split()
    far = ["--lags", "7,8", "--seasonal-memory", "14:3", "--exog", "=<b>x</b>"]
    assert "week, trough to peak" in run("fit", file, "--column", "y", *flags, *far, "-o", fit)
    shared = dict(
        cycles={"week": None, 30.5: 2}, trend="linear", holidays=["2020-07-04", "2020-12-25"]
    )
    direct = bm.fit(
        bm.MSAR(1, 1, lags=(7, 8), seasonal_memory={14: 3}, **shared),
        table["y"],
        exog=table.iloc[:, 1:],
    )
    assert bm.load(fit).model == direct.model
    for command, expected in (("effects", direct.effects()), ("components", direct.components())):
        run(command, fit, "-o", out)
        numbers = pd.read_csv(out, index_col=0).select_dtypes("number").dropna(axis=1, how="all")
        np.testing.assert_allclose(numbers, expected.select_dtypes("number"), atol=1e-6)
        assert "'=<b>x</b>" in out.read_text()
    run("report", fit, "-o", page)
    assert "The week cycle spans" in page.read_text() and "<b>x</b>" not in page.read_text()
    run("fit", file, "--column", "y", "--column", "=<b>x</b>", *flags, "-o", fit)
    assert bm.load(fit).model == bm.MSVAR(1, 1, **shared)
    run("components", fit, "-o", out)
    assert list(pd.read_csv(out)) == ["day", "series", "trend", "week", "30.5", "holidays"]
    run("report", fit, "-o", page)


def test_lower_tails_reach_the_forecast_the_backtest_and_the_report(tmp_path):
    y = pd.Series(
        np.random.default_rng(0).normal(size=400),
        pd.date_range("2020-01-01", periods=400),
        name="y",
    )
    early, late, fit, out, page = (
        tmp_path / name for name in ("a.csv", "b.csv", "fit.nc", "out.csv", "page.html")
    )
    y[:300].to_csv(early)
    y[300:].to_csv(late)
    tails = ["--tail", "0.05", "--threshold", "-1", "--below", "--seed", "0"]
    for arguments in (
        ["fit", early, "--regimes", "1", "--variance", "gjr", "--method", "em", "-o", fit],
        ["forecast", fit, "--steps", "2", *tails, "-o", out],
        ["report", fit, *tails, "--backtest", late, "--horizons", "1", "-o", page],
    ):
        assert (
            CliRunner().invoke(main, list(map(str, arguments)), catch_exceptions=False).exit_code
            == 0
        )
    direct = bm.load(fit).forecast(2, seed=0).table(threshold=-1, below=True, tail=0.05)
    assert_allclose(pd.read_csv(out, index_col=0), direct)
    assert direct["exceedance"].max() < 0.3 and bm.load(fit).model.variance == "gjr"
    for words in ("falling below -1", "its value at risk", "Christoffersen", "Volatility"):
        assert words in page.read_text()
