"""What a user waits for, and peak memory. Each row is a fresh process."""

import multiprocessing
import os
import resource
import subprocess
import sys
import tempfile
import warnings
from concurrent.futures import ProcessPoolExecutor
from functools import partial

import numpy as np
import pandas as pd

import bayes_msar as bm
from experiments.benchmarks import timing
from experiments.paper_ozone import ESTIMATES, LENGTH, MODEL, gaps

LOGGED = bm.MSAR(3, 2, 24, transform="log")


def fastest(work, repeats=1):
    return timing.fastest(work, repeats)[0]


def series(times=1, missing="paper"):
    y = bm.simulate(MODEL, ESTIMATES, LENGTH * times, seed=1).values
    if missing == "paper":
        y[np.tile(gaps(np.random.default_rng(1)), times)] = np.nan
    elif missing == "40%":
        y[np.arange(len(y)) % 7500 >= 4500] = np.nan
    return y


def importing():
    return fastest(partial(subprocess.check_call, [sys.executable, "-c", "import bayes_msar"]), 3)


def first_fit():
    return fastest(partial(bm.sample, LOGGED, bm.datasets.ozone(), draws=10, warmup=0, jumps=False))


def default_fit():
    return fastest(lambda: bm.sample(LOGGED, bm.datasets.ozone(), seed=1).summary())


def grid():
    shape = {"period": 24, "transform": "log"}
    return fastest(partial(bm.compare, bm.datasets.ozone(), range(1, 6), range(6), **shape))


def backtest():
    posterior = bm.sample(LOGGED, bm.datasets.ozone(), seed=1)
    later = bm.datasets.ozone(2024)
    return fastest(partial(posterior.backtest, later, range(1, 25), threshold=70), 2)


def long_em():
    emission = {"mean": [0, 3, 6, 9], "sd": [1] * 4}
    truth = bm.HMMParameters(0.02 + 0.92 * np.eye(4), emission)
    return fastest(partial(bm.fit, bm.HMM(4), bm.simulate(bm.HMM(4), truth, 10**6, seed=1).values))


def sweep(missing):
    run = partial(bm.sample, MODEL, series(1, missing), draws=10, warmup=0, chains=1, seed=1)
    long, short = (fastest(partial(run, thin=thin, cores=1), 9) for thin in (2001, 1))
    return (long - short) / 20_000


def on_cores(cores):
    return fastest(partial(bm.sample, MODEL, series(), thin=12, seed=1, cores=cores), 3)


def scaled(times, missing):
    settings = {"draws": 100, "warmup": 100, "thin": 2, "jumps": False, "seed": 1}
    return fastest(partial(bm.sample, MODEL, series(times, missing), **settings), 2)


def measure(work):
    warnings.simplefilter("ignore", bm.ConvergenceWarning)
    seconds, peak = work(), resource.getrusage(resource.RUSAGE_SELF).ru_maxrss
    return {"seconds": seconds, "peak_mb": peak / 1024 ** (2 if sys.platform == "darwin" else 1)}


WORK = {
    "import": importing,
    "first fit, compiling": first_fit,
    "default ozone fit": default_fit,
    "one sweep, no gaps": partial(sweep, None),
    "one sweep, 549 missing": partial(sweep, "paper"),
    "4 chains on 1 core": partial(on_cores, 1),
    "4 chains on 2 cores": partial(on_cores, 2),
    **{f"{n} x ozone": partial(scaled, n, "paper") for n in (1, 10, 100)},
    **{f"{n} x ozone, 40% missing": partial(scaled, n, "40%") for n in (10, 100)},
    "EM on a million values": long_em,
    "backtest of 2024": backtest,
    "grid of 30 models": grid,
}

if __name__ == "__main__":
    from experiments.common import Study  # Matplotlib would count in every row's memory

    study, rows = Study("benchmark_waiting", __doc__), {}
    with tempfile.TemporaryDirectory() as empty:
        os.environ["NUMBA_CACHE_DIR"] = empty
        for name, work in list(WORK.items())[: 1 if study.quick else None]:
            with ProcessPoolExecutor(1, multiprocessing.get_context("spawn")) as process:
                rows[name] = process.submit(measure, work).result()
            print(name, rows[name], flush=True)
    study.table("waiting", pd.DataFrame(rows).T)
