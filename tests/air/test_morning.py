import shutil
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from distributed import Client, LocalCluster

import bayes_msar as bm
from tests.cli.test_commands import run

OZONE = bm.datasets.ozone(2023)
PAST, NEW = OZONE["2023-06-01":"2023-07-10"], OZONE["2023-07-11":"2023-07-11"]
NAMES = ("east", "north", "west")


@pytest.fixture(scope="module")
def fit():
    return bm.sample(bm.MSAR(1, 1, 24, floor=0), PAST, draws=300, seed=1)


@pytest.fixture(autouse=True)
def network(fit, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    Path("fits").mkdir()
    for name in NAMES:
        fit.save(f"fits/{name}.nc")


def contents(folder="fits"):
    return {file.name: file.read_bytes() for file in Path(folder).iterdir()}


def test_the_command_updates_screens_and_can_be_run_twice():
    rows = {"east": NEW, "west": NEW.where(NEW.index.hour < 10, 55), "=<b>new": NEW}
    pd.concat(rows, names=["station"]).to_csv("new.csv")
    before, command = contents(), "morning fits new.csv --by station --standard us-ozone"
    assert "There is no fit" in run(command, status=1)
    after, table = contents(), pd.read_csv("fits/alerts.csv").groupby("station").last()
    assert table["status"].to_dict() == dict.fromkeys(NAMES, "ok") | {"'=<b>new": "failed"}
    assert set(table["day"].dropna()) == {"2023-07-12"}
    assert after["north.nc"] == before["north.nc"] and "no new values" in table["note"]["north"]
    assert (
        "stuck" in table["suspects"]["west"] and bm.load("fits/west.nc").observed[-14:].isna().all()
    )
    assert b"&lt;b&gt;new" in after["alerts.html"] and b"<b>new" not in after["alerts.html"]
    direct = bm.load("fits/east.nc")
    assert np.array_equal(direct.observed, pd.concat([PAST, NEW]), equal_nan=True)
    assert table["mean"]["east"] == pytest.approx(direct.outlook("us-ozone")["mean"].iloc[1], abs=1)
    run(command, status=1)
    assert contents() == after


def test_a_steep_last_rise_is_kept_unless_it_is_gross():
    rows = {name: NEW[:12].copy() for name in ("east", "west")}
    rows["east"].iloc[-1], rows["west"].iloc[-1] = NEW.iloc[10] + 32, 400
    table = bm.morning("fits", rows, "us-ozone").groupby("station").last()
    for name, kept in (("east", True), ("west", False)):
        assert "spike" in table["suspects"][name]
        assert np.isfinite(bm.load(f"fits/{name}.nc").observed.iloc[-1]) == kept


def test_a_failure_keeps_the_old_fit():
    before, late = contents(), NEW.shift(365, "D")
    Path("fits/north.nc").write_bytes(b"broken")
    table = bm.morning("fits", {"east": late, "west": NEW}, "us-ozone").set_index("station")
    assert list(table["status"]) == ["failed", "failed", "ok", "ok"]
    assert "Check their dates" in table["note"]["east"]
    assert contents()["east.nc"] == before["east.nc"]


def test_an_interruption_loses_nothing_and_dask_gives_the_same(monkeypatch):
    shutil.copytree("fits", "copy")
    rows, save = dict.fromkeys(NAMES, NEW), bm.Posterior.save
    with (
        LocalCluster(
            n_workers=1,
            processes=False,
            protocol="tcp://",
            host="127.0.0.1",
            dashboard_address=None,
        ) as cluster,
        Client(cluster) as client,
    ):
        whole = bm.morning("copy", rows, "us-ozone", executor=client.get_executor())

    def interrupted(self, path):
        if path.stem == "north":
            raise KeyboardInterrupt
        return save(self, path)

    with monkeypatch.context() as patch, pytest.raises(KeyboardInterrupt):
        patch.setattr(bm.Posterior, "save", interrupted)
        bm.morning("fits", rows, "us-ozone", cores=1)
    assert [len(bm.load(f"fits/{name}.nc").observed) for name in NAMES] == [984, 960, 960]
    pd.testing.assert_frame_equal(bm.morning("fits", rows, "us-ozone"), whole)


def test_covariates_go_on_past_the_last_value():
    no2 = bm.datasets.no2(2023).interpolate()
    fit = bm.sample(bm.MSAR(1, 1), PAST, exog=no2[PAST.index], draws=300, seed=1)
    fit.save("fits/east.nc")
    rows = pd.concat([NEW, no2["2023-07-11":"2023-07-13"]], axis=1, sort=True)
    assert set(bm.morning("fits", {"east": rows}, "us-ozone")["status"]) == {"ok"}
    assert "no column" in bm.morning("fits", {"east": NEW}, "us-ozone")["note"][0]


def test_each_answer_has_a_command(fit):
    Path("own.toml").write_text("limit = 60\nwindow = 1\n")
    run("outlook fits/east.nc --standard us-ozone -o outlook.csv")
    assert list(pd.read_csv("outlook.csv")["median"]) == list(fit.outlook("us-ozone")["median"])
    assert "no legal determination" in run("compliance fits/east.nc --standard us-ozone")
    assert "2023-06-29" in run("episodes fits/east.nc --standard own.toml")
    assert "percent_upper" in run("effect fits/east.nc 2023-06-20 2023-06-21 --no-placebos")
    assert "covariates" in run("normalised fits/east.nc", status=1)
    NEW.where(NEW.index.hour < 10, 55).to_csv("new.csv")
    assert "stuck" in run("suspects fits/east.nc new.csv")
    assert "--standard" in run("outlook fits/east.nc", status=1)
