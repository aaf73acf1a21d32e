"""What a user waits for, and peak memory. Each row is a fresh process."""

import os
import subprocess
import sys
import tempfile
import time

import pandas as pd

from experiments.common import Study

study = Study("benchmark_waiting", __doc__)
SETUP = """
import time, warnings, numpy as np, bayes_msar as bm
from experiments.paper_ozone import MODEL, ESTIMATES, gaps
warnings.simplefilter("ignore")
ozone, logged = bm.datasets.ozone(), bm.MSAR(3, 2, 24, transform="log")
def series(times, missing=True):
    y = bm.simulate(MODEL, ESTIMATES, 4392 * times, seed=1).values
    return np.where(np.tile(gaps(np.random.default_rng(1)), times) & missing, np.nan, y)
def timed(work):
    began = time.perf_counter()
    work()
    return time.perf_counter() - began
def warm():
    bm.sample(MODEL, series(1), draws=10, warmup=0, jumps=False)
def sweep(y):
    def run(thin):
        return bm.sample(MODEL, y, draws=10, warmup=0, thin=thin, chains=1, cores=1, seed=1)
    warm()
    long, short = (min(timed(lambda: run(thin)) for _ in range(3)) for thin in (1001, 1))
    return (long - short) / 10_000
"""
SHORT = "draws=100, warmup=100, thin=2, seed=1"
LONG_GAPS = "y = series({}, False); y[np.arange(len(y)) % 7500 >= 4500] = np.nan; warm()"
WORK = {
    "import": "import bayes_msar",
    "first fit of 10 draws, compiling": SETUP
    + "bm.sample(logged, ozone, draws=10, warmup=0, jumps=False)",
    "default ozone fit, whole process": SETUP + "bm.sample(logged, ozone, seed=1).summary()",
    "one sweep, no gaps": SETUP + "print(sweep(series(1, False)))",
    "one sweep, 549 missing": SETUP + "print(sweep(series(1)))",
    "backtest of 2024, horizons 1 to 24": SETUP
    + f"p = bm.sample(logged, ozone, {SHORT}); p.backtest(ozone[:99]);"
    "print(timed(lambda: p.backtest(bm.datasets.ozone(2024), range(1, 25), threshold=70)))",
    "EM on a million values, 4 regimes": SETUP
    + "p = bm.HMMParameters(0.02 + 0.92 * np.eye(4), {'mean': [0, 3, 6, 9], 'sd': [1] * 4});"
    "y = bm.simulate(bm.HMM(4), p, 10**6, seed=1).values; print(timed(lambda: bm.fit(bm.HMM(4), "
    "y)))",
}
for cores in (1, 2):
    run = f"bm.sample(MODEL, y, thin=8, seed=1, cores={cores})"
    WORK[f"4 chains on {cores} core(s)"] = (
        SETUP + f"y = series(1); warm(); print(timed(lambda: {run}))"
    )
for times in (1, 10, 100):
    run = f"print(timed(lambda: bm.sample(MODEL, y, {SHORT})))"
    WORK[f"{times} x ozone, 1600 sweeps"] = SETUP + f"y = series({times}); warm(); {run}"
    if times > 1:
        WORK[f"{times} x ozone, 40% missing"] = SETUP + f"{LONG_GAPS.format(times)}; {run}"

rows = {}
for name, code in list(WORK.items())[: 1 if study.quick else None]:
    with tempfile.TemporaryDirectory() as empty:
        environment = os.environ | ({"NUMBA_CACHE_DIR": empty} if "compiling" in name else {})
        began = time.perf_counter()
        process = subprocess.Popen(
            [sys.executable, "-c", code], env=environment, stdout=subprocess.PIPE
        )
        printed = process.stdout.read()
        _, status, usage = os.wait4(process.pid, 0)
        if status:
            raise SystemExit(f"{name} failed")
        rows[name] = {
            "seconds": float(printed or time.perf_counter() - began),
            "peak_mb": usage.ru_maxrss / 1024,
        }
study.table("waiting", pd.DataFrame(rows).T)
