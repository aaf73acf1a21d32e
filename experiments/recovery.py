"""Recovery of the ozone paper's estimates from simulated series, and calibration ranks."""

import matplotlib.pyplot as plt
import numpy as np
import pandas as pd
from scipy import stats

import bayes_msar as bm
from experiments import paper_ozone
from experiments.common import Study

study = Study("recovery", __doc__)
rng, truth = np.random.default_rng(1), paper_ozone.ESTIMATES
names = ["transition", "intercept", "sigma", "ar", "seasonal"]
settings = {"draws": 400, "warmup": 100, "chains": 2, "thin": 2, "labels": "precision"}
settings |= study.chains

replicates = 2 if study.quick else 100
whole = [
    bm.simulate(paper_ozone.MODEL, truth, paper_ozone.LENGTH, seed=k).values
    for k in range(replicates)
]
series = [np.where(paper_ozone.gaps(rng), np.nan, y) for y in whole]
fits = bm.batch(paper_ozone.MODEL, series, prior=bm.Prior.paroli_spezia(), **settings).results
covered = []
for k, posterior in fits.items():
    lower, upper = (posterior.draws[names].quantile(q, ("chain", "draw")) for q in (0.05, 0.95))
    row = {
        n: float(((lower[n] < getattr(truth, n)) & (getattr(truth, n) < upper[n])).mean())
        for n in names
    }
    draws = posterior.imputations(99, seed=k)[np.isnan(series[k])]
    rank = draws.lt(whole[k][draws.index], axis=0).sum(axis=1)
    covered.append(row | {"missing values": rank.between(5, 94).mean()})
study.table("coverage_of_90_percent_intervals", pd.DataFrame(covered).agg(["mean", "sem"]).T)

# Simulation-based calibration: for parameters from the prior, each true value's rank among
# its posterior draws is uniform. The likelihood conditions on the first value, so that is fixed.
model = bm.MSAR(2, 1, 4)
prior = bm.Prior(intercept_precision=1, precision_shape=3, precision_rate=2, pacf_precision=1)
drawn, series = [], []
for k in range(4 if study.quick else 400):
    seasonal = rng.normal(0, 0.5, (2, 4))
    drawn.append(
        bm.Parameters(
            transition=[rng.dirichlet(row) for row in ([2, 0.6], [0.6, 2])],
            intercept=rng.normal(0, 1, 2),
            sigma=rng.gamma(3, 1 / 2, 2) ** -0.5,
            ar=np.tanh(rng.normal(0, 1, (2, 1)) / 2),
            seasonal=seasonal - seasonal.mean(axis=1, keepdims=True),
        )
    )
    y = np.r_[0, bm.condition(model, np.zeros(80), drawn[-1]).replicate(1, seed=k)[0]]
    y[[9, 30, 31, 32, 33, 34, 35, 36, 37, 60]] = np.nan
    series.append(y)
ranks = []
for k, posterior in bm.batch(
    model, series, prior=prior, **settings | {"jumps": False}
).results.items():
    draws, true, order = posterior.draws, drawn[k], np.argsort(drawn[k].sigma)
    pairs = {
        name: (draws[name][:, :, 0], getattr(true, name)[order[0]])
        for name in ("intercept", "sigma", "stationary", "duration")
    }
    pairs |= {
        name: (draws[name][:, :, 1, 0], getattr(true, name)[order[1], 0])
        for name in ("ar", "seasonal")
    }
    ranks.append({name: float((values < value).mean()) for name, (values, value) in pairs.items()})
table = pd.DataFrame(ranks)
study.table(
    "calibration",
    table.apply(lambda column: stats.kstest(column, "uniform").pvalue).to_frame("p_uniform"),
)
for name, ax in zip(
    table, plt.subplots(2, 3, figsize=(9, 4.5), layout="constrained")[1].flat, strict=True
):
    ax.hist(table[name], bins=10, range=(0, 1), color="#0072B2")
    ax.axhline(len(table) / 10, color="black", linestyle="--")
    ax.set(xlabel=f"Rank of the true {name}", ylabel="Replicates")
study.figure("calibration_ranks")
