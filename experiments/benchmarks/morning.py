"""The morning command, on networks of growing size: a summer at each station, and one new day."""

import resource
import subprocess
import sys
import tempfile
from dataclasses import replace
from pathlib import Path

import pandas as pd

import bayes_msar as bm
from experiments.common import Study

study, rows = Study("benchmark_morning", __doc__), {}
y = bm.datasets.ozone(2023)
model = bm.MSAR(1, 2, 24, block=1, floor=0, memory=(3, 24, 168), harmonics=2)
counts = {1: [2]} if study.quick else {1: [10, 100], 2: [10]}  # of stations, by regimes


def cpu_seconds(fit, count):
    with tempfile.TemporaryDirectory() as folder:
        names, new = [f"station{k}" for k in range(count)], Path(folder) / "new.csv"
        for name in names:
            fit.save(Path(folder) / f"{name}.nc")
        pd.concat(dict.fromkeys(names, y[-24:]), names=["station"]).to_csv(new)
        command = [
            "morning",
            folder,
            new,
            "--by",
            "station",
            "--standard",
            "us-ozone",
            "--no-progress",
        ]
        before = sum(resource.getrusage(resource.RUSAGE_CHILDREN)[:2])
        subprocess.run(
            [sys.executable, "-m", "bayes_msar", *command], check=True, stdout=subprocess.DEVNULL
        )
        return sum(resource.getrusage(resource.RUSAGE_CHILDREN)[:2]) - before


for regimes, sizes in counts.items():
    fit = bm.sample(replace(model, regimes=regimes), y[:-24], seed=1, **study.chains)
    cpu_seconds(fit, 1)  # compiles
    for count in sizes:
        rows[regimes, count] = {"cpu_s_a_station": cpu_seconds(fit, count) / count}
study.table("morning", pd.DataFrame(rows).T.rename_axis(["regimes", "stations"]))
