import multiprocessing
import os
from concurrent.futures import Executor, Future, ProcessPoolExecutor

import numpy as np
import pandas as pd
import pytest
import xarray as xr
from click.testing import CliRunner
from distributed import Client, LocalCluster

import bayes_msar as bm
from bayes_msar.api import jobs
from bayes_msar.cli import main
from tests.conftest import two_regimes

pytestmark = pytest.mark.filterwarnings("ignore::bayes_msar.ConvergenceWarning")
STATIONS = {"north": two_regimes(150, 1), "stuck": np.ones(150), "south": two_regimes(150, 2, 0.1)}
SETTINGS = dict(draws=100, warmup=50, seed=1)


@pytest.fixture(scope="module")
def client():
    options = dict(n_workers=2, threads_per_worker=1, host="127.0.0.1", dashboard_address=None)
    with LocalCluster(**options) as cluster, Client(cluster) as client:
        yield client


@pytest.fixture(scope="module")
def local():
    return bm.batch(bm.MSAR(2, 1), STATIONS, **SETTINGS)


def test_one_bad_station_does_not_stop_the_rest(local):
    assert list(local.table["fitted"]) == [True, False, True]
    assert "constant" in local.errors["stuck"]
    alone = bm.batch(bm.MSAR(2, 1), {"south": STATIONS["south"]}, **SETTINGS)
    xr.testing.assert_identical(alone["south"].draws, local["south"].draws)


def test_a_process_pool_gives_the_same_table():
    grid = dict(regimes=[1, 2], orders=[1], method="em")
    with ProcessPoolExecutor(1, multiprocessing.get_context("spawn")) as pool:
        there = bm.compare(STATIONS["south"], executor=pool, **grid)
    pd.testing.assert_frame_equal(
        there.table, bm.compare(STATIONS["south"], **grid).table, check_exact=True
    )


def test_dask_gives_the_same_draws_though_a_worker_dies(client, local, tmp_path, monkeypatch):
    marker = str(tmp_path / "died")

    def die_once(job):
        from bayes_msar.api.jobs import run_job

        try:
            os.mkdir(marker)
        except FileExistsError:
            return run_job(job)
        os._exit(1)

    monkeypatch.setattr(jobs, "run_job", die_once)
    there = bm.batch(bm.MSAR(2, 1), STATIONS, executor=client.get_executor(), **SETTINGS)
    assert os.path.isdir(marker) and there.errors == local.errors
    for name in local.results:
        xr.testing.assert_identical(there[name].draws, local[name].draws)


def test_a_batch_command_runs_on_a_scheduler_and_resumes(client, tmp_path):
    rows = pd.concat(
        pd.DataFrame({"station": name, "t": range(150), "o3": y}) for name, y in STATIONS.items()
    )
    rows.replace("north", "=north").to_csv(tmp_path / "all.csv", index=False)
    command = (
        f"batch {tmp_path}/all.csv --by station --column o3 --method em --order 1 -o "
        f"{tmp_path}/out --cache {tmp_path}/cache"
    )
    first = CliRunner().invoke(main, [*command.split(), "--scheduler", client.scheduler.address])
    assert first.exit_code == 1 and "stuck failed" in first.output
    assert bm.load(tmp_path / "out" / "north.nc").observations == 149
    assert list(pd.read_csv(tmp_path / "out" / "summary.csv")["fitted"]) == [True, False, True]
    assert "2 resumed" in CliRunner().invoke(main, command.split()).output


class Dies:
    """Kills the worker that unpickles it."""

    def __reduce__(self):
        return os._exit, (1,)


@pytest.mark.parametrize("mishap", ["cancelled", "killed"])
def test_a_lost_task_costs_only_itself_and_those_after_it(mishap):
    class Unlucky(ProcessPoolExecutor):
        def submit(self, task, job):
            if sent and mishap == "cancelled":
                sent.append(Future())
                sent[-1].cancel()
            else:
                sent.append(super().submit(task, Dies() if sent else job))
                sent[-1].exception()
            return sent[-1]

    sent = []
    with Unlucky(1, multiprocessing.get_context("spawn")) as pool:
        done = bm.batch(bm.MSAR(1), [STATIONS["north"]] * 3, method="em", executor=pool)
    assert list(done.table["fitted"]) == [True, False, False]
    assert ("cancelled" if mishap == "cancelled" else "Broken") in done.errors[2]


def test_an_executor_that_refuses_work_in_its_own_way_costs_no_resumed_fit(tmp_path):
    class Closed(Executor):
        def submit(self, *arguments):
            raise Exception("Client is closed")  # as Dask's error is no RuntimeError

    series, options = {"a": np.sin(np.arange(40.0) ** 2)}, dict(method="em", cache=tmp_path)
    bm.batch(bm.MSAR(1), series, **options)
    with pytest.warns(bm.ConvergenceWarning, match="1 series failed"):
        fits = bm.batch(bm.MSAR(1), series | {"b": series["a"]}, executor=Closed(), **options)
    assert list(fits.results) == ["a"] and "closed" in fits.errors["b"]
