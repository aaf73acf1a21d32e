"""The SO2 paper: Gaussian HMMs of log hourly SO2. Marylebone Road stands in for Bergamo."""

import numpy as np

import bayes_msar as bm
from experiments.common import Study

study = Study("so2_hourly", __doc__)
y = np.log(bm.datasets.so2("hourly")).rename("log_so2_ppb")
choice = bm.compare(
    y, range(1, 5), family="gaussian", method="em", starts=2 if study.quick else None
)
study.table(
    "models", choice.table.set_index("regimes")[["log_likelihood", "aic", "bic", "converged"]]
)
study.text("summary", choice.best.summary())
bm.plot.series(choice.best)
study.figure("series")
