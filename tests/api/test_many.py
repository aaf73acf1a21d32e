"""Many series in a long table, and tables of Polars and Arrow."""

from concurrent.futures import ThreadPoolExecutor

import numpy as np
import pandas as pd
import polars as pl
import pyarrow as pa
import pytest
from click.testing import CliRunner

import bayes_msar as bm
from bayes_msar.cli import main

DAYS = pd.date_range("2021-01-01", periods=120, name="ds")
LEVELS = {"=north": 10.0, "south": 50.0}
LONG = dict(by="unique_id", time="ds", column="y")


def polars(frame):
    return pl.DataFrame({name: frame[name].to_numpy() for name in frame})


def arrow(frame):
    return pa.Table.from_pandas(frame, preserve_index=False)


@pytest.fixture(scope="module")
def long():
    """Each series is its level, plus twice x, plus unit noise. The rows are shuffled."""
    rng, parts = np.random.default_rng(0), []
    for name, level in LEVELS.items():
        x = rng.normal(size=len(DAYS))
        y = level + 2 * x + rng.normal(size=len(DAYS))
        parts.append(pd.DataFrame({"unique_id": name, "ds": DAYS, "y": y, "x": x}))
    return pd.concat(parts, ignore_index=True).sample(frac=1, random_state=0)


@pytest.mark.parametrize("kind", [pd.DataFrame, polars, arrow])
def test_a_long_table_is_forecast_into_one(long, kind):
    fits = bm.batch(bm.MSAR(1), kind(long), exog=["x"], method="em", **LONG)
    days = pd.date_range("2021-05-01", periods=2)
    future = pd.DataFrame({"unique_id": np.repeat(list(LEVELS), 2), "ds": [*days, *days]})
    future["x"] = [0.0, 1, 2, 3]
    table = fits.forecast(2, exog=kind(future), seed=1).sort_values(["unique_id", "ds"])
    assert list(table) == ["unique_id", "ds", "mean", "median", "sd", "lower", "upper"]
    assert table["ds"].tolist() == future["ds"].tolist()
    for name, rows in long.groupby("unique_id"):
        line = np.polyfit(rows["x"], rows["y"], 1)
        expected = np.polyval(line, future["x"][future["unique_id"] == name])
        assert np.allclose(table["mean"][table["unique_id"] == name], expected, atol=0.05)


def test_auto_runs_on_each_and_a_bad_series_fails_alone(long, tmp_path):
    frame = pd.concat([long, long.head(3).assign(unique_id="short", ds=DAYS[:3])])
    options = dict(regimes=1, order=0, transform=None, horizon=2, cache=tmp_path, **LONG)
    with pytest.warns(bm.ConvergenceWarning, match="short"):
        fits = bm.batch("auto", frame, **options)
    assert "too short" in fits.errors["short"] and "order=0" in fits.table["model"]["south"]
    assert bm.batch("auto", long, **options)["south"].selection.equals(fits["south"].selection)
    with pytest.warns(bm.ConvergenceWarning, match="short has no"), ThreadPoolExecutor(2) as pool:
        here, there = fits.forecast(3, seed=1), fits.forecast(3, seed=1, executor=pool)
    assert here.equals(there) and len(here) == 6
    assert np.allclose(here["mean"], here["unique_id"].map(LEVELS), atol=1)


@pytest.mark.parametrize(
    ("options", "cause"),
    [
        (LONG | {"by": "station"}, "column named 'station'"),
        ({"by": "unique_id"}, "as column="),
        ({"column": "y"}, "as by="),
        (LONG | {"method": "em"}, "sets its own"),
        (LONG | {"regims": 1}, "regims"),
    ],
)
def test_a_mistake_in_the_call_is_named(long, options, cause):
    with pytest.raises(bm.InputError, match=cause):
        bm.batch("auto", long, **options)


def test_the_command_chooses_and_writes_one_table_of_forecasts(long, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    long.sort_index().to_csv("long.csv", index=False)
    line = "batch long.csv --by unique_id --column y --auto --regimes 1 --order 0 --variance none"
    result = CliRunner().invoke(
        main, f"{line} --steps 3 -o out --no-resume", catch_exceptions=False
    )
    table = pd.read_csv("out/forecasts.csv")
    assert result.exit_code == 0 and table["series"].tolist() == ["'=north"] * 3 + ["south"] * 3
    assert np.allclose(table["mean"], np.repeat([10, 50], 3), atol=1)
    assert "As asked: variance=None" in bm.load("out/south.nc").summary()


@pytest.mark.parametrize("kind", [polars, arrow])
def test_their_tables_keep_names_and_times(long, kind):
    rows = long.query("unique_id == 'south'").sort_values("ds").drop(index=130)
    indexed, model = rows.set_index("ds"), bm.MSAR(1, 1)
    given = dict(fill_exog="interpolate", starts=1)
    ours = bm.fit(model, kind(rows[["ds", "y"]]), exog=kind(rows[["x", "ds"]][::-1]), **given)
    assert ours.summary() == bm.fit(model, indexed["y"], exog=indexed[["x"]], **given).summary()
    ahead = ours.forecast(1, exog=kind(pd.DataFrame({"x": [0.0]})))
    assert ahead.mean.index[0] == pd.Timestamp("2021-05-01")
    both = bm.fit(bm.MSVAR(1, 0), kind(rows[["y", "ds", "x"]]), starts=1).observed
    assert list(both) == ["y", "x"] and both.index.equals(DAYS)
    with pytest.raises(bm.InputError, match="several columns of times"):
        bm.fit(model, kind(rows[["ds", "y"]].assign(later=rows["ds"])))


def test_a_column_without_times_follows_the_series():
    y = pl.Series("flow", np.random.default_rng(0).normal(size=60))
    post = bm.sample(bm.MSAR(1), y[:50], draws=200, warmup=20, seed=1)
    assert post.observed.name == "flow" and np.array_equal(post.update(y[50:]).observed, y)
