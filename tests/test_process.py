"""A call leaves the user's process as it found it."""

import os
import subprocess
import sys
import threading
import warnings

import pytest

from bayes_msar.numerics import threads

SCRIPT = """
import multiprocessing, os, sys, threading, warnings
import numpy as np, threadpoolctl
import bayes_msar as bm
from tests.conftest import two_regimes

def state():
    blas = {pool["filepath"]: pool["num_threads"] for pool in threadpoolctl.threadpool_info()}
    method = multiprocessing.get_start_method(allow_none=True)
    return list(warnings.filters), np.geterr(), dict(os.environ), blas, method

series = [two_regimes(100, seed) for seed in range(6)]
before = state()
done = bm.batch(bm.MSAR(2, 1), series, draws=50, warmup=20, chains=2, cores=4, progress=True)
assert not done.errors and "arviz" not in sys.modules
assert state() == before, (state(), before)
assert not [thread for thread in threading.enumerate() if thread.daemon]
"""


def test_a_batch_changes_no_global_state_and_needs_no_home():
    nowhere = {"HOME": os.devnull, "XDG_CACHE_HOME": os.devnull}
    done = subprocess.run(
        [sys.executable, "-c", SCRIPT], env=os.environ | nowhere, capture_output=True, text=True
    )
    assert done.returncode == 0, done.stderr


def test_filters_that_racing_threads_leave_behind_are_removed():
    before = list(warnings.filters)
    with threads.borrowed_settings():
        racer = threading.Thread(target=warnings.simplefilter, args=("ignore", BytesWarning))
        racer.start()
        racer.join()
        assert warnings.filters != before
    assert warnings.filters == before


@pytest.mark.parametrize(
    ("groups", "files", "quota"),
    [
        ("0::/", {"cpu.max": "150000 100000"}, 1.5),
        ("0::/", {"cpu.max": "max 100000"}, float("inf")),
        ("0::/pod/job", {"pod/cpu.max": "50000 100000", "pod/job/cpu.max": "max 100000"}, 0.5),
        ("2:cpu:/host/path", {"cpu/cpu.cfs_quota_us": "300", "cpu/cpu.cfs_period_us": "100"}, 3),
        ("2:cpu:/", {"cpu/cpu.cfs_quota_us": "-1", "cpu/cpu.cfs_period_us": "100"}, float("inf")),
    ],
)
def test_a_containers_quota_is_read(tmp_path, groups, files, quota):
    files = {f"sys/fs/cgroup/{name}": text for name, text in files.items()}
    for name, text in (files | {"proc/self/cgroup": groups}).items():
        (tmp_path / name).parent.mkdir(parents=True, exist_ok=True)
        (tmp_path / name).write_text(text + "\n")
    assert threads._cpu_quota(tmp_path) == quota


def test_the_quota_limits_the_default_only(monkeypatch):
    monkeypatch.setattr(threads, "_cpu_quota", lambda: 0.5)
    assert (threads.count_cores(None), threads.count_cores(3)) == (1, 3)
