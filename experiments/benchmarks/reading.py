"""A million plain rows, against pandas."""

import tempfile
from functools import partial
from pathlib import Path

import numpy as np
import pandas as pd

import bayes_msar as bm
from experiments.benchmarks.timing import fastest
from experiments.common import Study

study, rows = Study("benchmark_reading", __doc__), {}
times = pd.date_range("1950", periods=20_000 if study.quick else 10**6, freq="30min", name="time")
values = pd.Series(np.random.default_rng(0).gamma(4, 10, len(times)), times, name="o3")
with tempfile.TemporaryDirectory() as folder:
    for name, y, layout in (
        ("ISO times, 1 decimal", values.round(1), None),
        ("ISO times, all digits", values, None),
        ("day first", values.round(1), "%d/%m/%Y %H:%M"),
    ):
        y.to_csv(path := Path(folder) / "rows.csv", date_format=layout)
        ours, found = fastest(partial(bm.read_series, path, quiet=True), 3)
        theirs, _ = fastest(
            partial(pd.read_csv, path, index_col=0, parse_dates=True, date_format=layout), 3
        )
        same = (found.index == times).all() and (found.to_numpy() == y.to_numpy()).all()
        rows[name] = {
            "ours_s": ours,
            "pandas_s": theirs,
            "ratio": ours / theirs if same else np.nan,
        }
study.table("reading", pd.DataFrame(rows).T)
