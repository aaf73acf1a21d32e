"""What a user waits for, and peak memory. Each row is a fresh process."""

import multiprocessing
import os
import resource
import subprocess
import sys
import tempfile
import time
import warnings
from concurrent.futures import ProcessPoolExecutor
from dataclasses import replace
from functools import partial

import numpy as np
import pandas as pd

import bayes_msar as bm
from experiments import stations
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
    """The mean over three seeds, as one that just misses convergence samples twice as long."""

    def fit(seed):
        return bm.sample(LOGGED, bm.datasets.ozone(), seed=seed).summary()

    return np.mean([fastest(partial(fit, seed)) for seed in (1, 2, 3)])


def adding_a_day():
    y = bm.datasets.ozone()

    def update(seed):
        return partial(bm.sample(LOGGED, y[:-24], seed=seed).update, y[-24:])

    return np.mean([fastest(update(seed)) for seed in (1, 2, 3)])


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


def cost_of_a_draw(y, transform):
    """CPU seconds of a default fit for 1,000 effective draws of its worst parameter."""
    model = bm.MSAR(3, 2, 24, transform=transform)
    bm.sample(model, y, draws=10, warmup=0, jumps=False).estimates()  # which loads the code
    began = time.process_time()
    size = bm.sample(model, y, seed=1, cores=1).estimates()["ess_bulk"].min()
    return 1000 * (time.process_time() - began) / size


def network(width, times=1):
    """Sites that share their weather: correlated noise, with 3% of cells missing in short gaps."""
    rng, identity = np.random.default_rng(1), np.eye(width)
    cycle = np.sin(np.arange(24) * np.pi / 12)[:, None] * np.ones(width)
    ar = [0.9 * identity + 0.1 / width, -0.2 * identity]
    covariance = [0.1 * (identity + 1), 0.4 * (identity + 1)]
    transition, levels = [[0.8, 0.2], [0.3, 0.7]], np.outer([0, 0.2], np.ones(width))
    truth = bm.VectorParameters(transition, levels, covariance, [ar, ar], [cycle, 2 * cycle])
    y = bm.simulate(bm.MSVAR(2, 2, 24), truth, LENGTH * times, seed=1).values
    y[3:][(rng.random((len(y) // 3 - 1, width)) < 0.03).repeat(3, axis=0)] = np.nan
    return y


def joint_fit(make, **settings):
    fit = partial(bm.sample, bm.MSVAR(2, 2, 24), make(), seed=1)
    fit(draws=10, warmup=0, jumps=False)  # which compiles
    seconds, posterior = timing.fastest(partial(fit, **settings))
    return seconds if settings or posterior.converged else np.nan


def years_of_hours(years):
    """CPU seconds to convergence with every calendar term and far lag, and 1% missing."""
    index, rng = (
        pd.date_range("2015-01-01", periods=8760 * years, freq="h"),
        np.random.default_rng(1),
    )
    day = np.sin(np.arange(24) * np.pi / 12)
    truth = bm.Parameters(
        [[0.8, 0.2], [0.3, 0.7]], [0, 0.1], [0.2, 0.5], [[1, -0.2]] * 2, [day / 4, day / 2]
    )
    y = pd.Series(bm.simulate(bm.MSAR(2, 2, 24), truth, len(index), seed=1).values, index)
    y += np.cos(index.day_of_year / 58.1) - (index.day_of_week > 4) * day[index.hour - 3]
    y[(rng.random(len(y) // 4) < 0.01).repeat(4)] = np.nan
    calendar = {"cycles": ("week", "year"), "trend": "linear", "holidays": "US"}
    far = {"memory": (3, 24, 168), "lags": (24, 25), "seasonal_memory": {24: 7, 168: 4}}
    model = bm.MSAR(2, 2, 24, **calendar, **far)
    bm.sample(
        replace(model, regimes=1, cycles="week"), y[:1000], draws=9, warmup=0
    )  # which compiles
    began = time.process_time()
    converged = bm.sample(model, y, seed=1, cores=1).converged
    return time.process_time() - began if converged else np.nan


def measure(work):
    warnings.simplefilter("ignore", bm.ConvergenceWarning)
    seconds, peak = work(), resource.getrusage(resource.RUSAGE_SELF).ru_maxrss
    return {"seconds": seconds, "peak_mb": peak / 1024 ** (2 if sys.platform == "darwin" else 1)}


WORK = {
    "import": importing,
    "first fit, compiling": first_fit,
    "default ozone fit": default_fit,
    "adding a day to it": adding_a_day,
    "one sweep, no gaps": partial(sweep, None),
    "one sweep, 549 missing": partial(sweep, "paper"),
    "4 chains on 1 core": partial(on_cores, 1),
    "4 chains on 2 cores": partial(on_cores, 2),
    **{f"{n} x ozone": partial(scaled, n, "paper") for n in (1, 10, 100)},
    **{f"{n} x ozone, 40% missing": partial(scaled, n, "40%") for n in (10, 100)},
    **{f"{n} year(s) of hours": partial(years_of_hours, n) for n in (1, 4)},
    "EM on a million values": long_em,
    "backtest of 2024": backtest,
    "grid of 30 models": grid,
}

SHORT = {"draws": 50, "warmup": 50, "thin": 2, "jumps": False}
JOINT = {
    **{f"{n} series": partial(joint_fit, partial(network, n)) for n in (4, 10)},
    **{
        f"4 series, {n} summers, short": partial(joint_fit, partial(network, 4, n), **SHORT)
        for n in (1, 10)
    },
}


def in_a_fresh_process(work):
    with ProcessPoolExecutor(1, multiprocessing.get_context("spawn")) as process:
        return process.submit(measure, work).result()


if __name__ == "__main__":
    from experiments.common import Study  # Matplotlib would count in every row's memory

    study, rows = Study("benchmark_waiting", __doc__, stations.HELP), {}
    latest = {file.stem: stations.summers(file).popitem()[1]["o3"] for file in study.files}
    for name, y in ({"detroit": bm.datasets.ozone()} | latest).items():
        for transform in (None, "log"):
            WORK[f"1000 draws, {name}, {transform or 'raw'}"] = partial(
                cost_of_a_draw, y, transform
            )
    if len(latest) > 1:
        JOINT["the stations together"] = partial(joint_fit, partial(pd.DataFrame, latest))
    with tempfile.TemporaryDirectory() as scratch:
        os.environ["NUMBA_CACHE_DIR"] = scratch
        every = {"import": importing} if study.quick else WORK | JOINT
        for name, work in study.chosen(every).items():
            rows[name] = in_a_fresh_process(work)
            print(name, rows[name], flush=True)
    study.table("waiting", pd.DataFrame(rows).T)
