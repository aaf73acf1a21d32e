"""No input is overwritten, and no finished fit is lost to the machine."""

import os
import shlex
import shutil
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from click.testing import CliRunner

import bayes_msar as bm
from bayes_msar.cli import main
from tests.conftest import TWO, two_regimes

EM = "--method em --regimes 1 --starts 1 --no-progress"
Y = pd.Series(two_regimes(60), pd.date_range("2023", periods=60, name="time"), name="o3")


def run(command, status=0, charset="utf-8"):
    result = CliRunner(charset=charset).invoke(main, shlex.split(command), catch_exceptions=False)
    assert result.exit_code == status, result.output
    return result.output


@pytest.fixture(autouse=True)
def home(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    for name in ("HOME", "USERPROFILE", "XDG_CACHE_HOME"):
        monkeypatch.setenv(name, str(tmp_path))
    Y.to_csv("a.csv")
    shutil.copy("a.csv", "b.csv")


def test_a_tilde_names_the_same_file_everywhere():
    run(f"fit ~/a.csv {EM} -o ~/fit.nc")
    assert bm.load("~/fit.nc").observations == 60
    for command in ("forecast fit.nc --data=~/b.csv -o b.csv", "impute ~/fit.nc -o fit.nc"):
        assert "input file" in run(command, status=1)


def test_a_resumed_fit_protects_the_file_that_it_was_asked_about():
    for name in "ab":
        run(f"compare {name}.csv {EM} --orders 0 -o {name}.nc")
    assert "input file" in run("impute b.nc -o b.csv", status=1)


def test_the_files_of_covariates_and_of_the_first_series_are_protected():
    y, x = bm.read_series("a.csv"), bm.read_series("b.csv").shift().bfill()
    later = bm.condition(bm.MSAR(2, 1), y, TWO).apply(Y)
    for result, name in ((bm.fit(bm.MSAR(1), y, exog=x), "b.csv"), (later, "a.csv")):
        with pytest.raises(bm.InputError, match="input file"):
            result.save(name)


def test_a_grid_runs_without_its_cache_folder(monkeypatch):
    monkeypatch.setenv("XDG_CACHE_HOME", os.devnull)
    assert "give --cache" in run(f"compare a.csv {EM} --orders 0 -o best.nc")
    assert bm.load("best.nc").converged


def test_a_cache_that_fills_up_loses_no_fit(monkeypatch):
    def full(*arguments, **options):
        raise OSError("disk full")

    monkeypatch.setattr("bayes_msar.results.storage.netcdf.write_bytes", full)
    with pytest.warns(UserWarning, match="disk full"):
        assert bm.compare(Y, 1, 0, method="em", cache="kept").best.converged


def test_a_name_that_the_terminal_cannot_show():
    Y.rename("\u81ed\u6c27").to_csv("a.csv")
    assert r"Data:  \u81ed\u6c27" in run(f"fit a.csv {EM}", charset="cp1252")


def test_a_batch_keeps_names_and_writes_files_that_windows_allows():
    names = ["a/b", "a b", "NUL", "com1.east", "\u0917\u092f\u093e"]
    pd.concat([Y.to_frame().assign(site=name) for name in names]).to_csv("a.csv")
    run(f"batch a.csv {EM} --by site -o ~/fits")
    summary = pd.read_csv("fits/summary.csv")
    assert list(summary["name"]) == names and list(summary["series"][2:4]) == ["NUL_", "com1_.east"]
    assert all(Path(f"fits/{stem}.nc").is_file() for stem in summary["series"])


def test_a_file_of_stations_is_read_once_so_it_may_be_piped():
    series = {"a": two_regimes(80), "b": two_regimes(90, seed=1)}
    rows = pd.concat(
        {name: pd.Series(y, name="y") for name, y in series.items()}, names=["site", "t"]
    )
    line = f"batch - {EM} --by site --column y -o piped"
    assert CliRunner().invoke(main, line.split(), rows.to_csv()).exit_code == 0
    for name, y in series.items():
        assert np.allclose(bm.load(f"piped/{name}.nc").observed, y)
