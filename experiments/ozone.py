"""The ozone paper's four steps. Detroit 2023 and 2024 stand in for Bergamo 1998 and 1999."""

import time

import arviz as az
import matplotlib.pyplot as plt
import pandas as pd

import bayes_msar as bm
from experiments.common import Study

study = Study("ozone", __doc__)
days = slice(None, 24 * 20 if study.quick else None)
y, later = bm.datasets.ozone(2023)[days], bm.datasets.ozone(2024)[days]

# Model choice. Every posterior is kept, so the same runs serve constraint identification.
began = time.perf_counter()
grid = (range(1, 3), range(2)) if study.quick else (range(1, 6), range(6))
choice = bm.compare(y, *grid, period=24, transform="log", seed=1, **study.chains)
study.text("choice", f"{choice.summary()}\n\nThe grid took {time.perf_counter() - began:.0f} s.")
choice.to_csv(study.folder / "choice.csv")
bm.plot.bayes_factors(choice)
study.figure("bayes_factors")

# Constraint identification
order = min(2, grid[1][-1])
posteriors = {r.model.regimes: r for r in choice.results if r and r.model.order == order}
shuffled = {m: posterior.relabel("random") for m, posterior in posteriors.items() if m > 1}
study.table(
    "constraints",
    pd.concat(
        {m: relabelled.constraints() for m, relabelled in shuffled.items()}, names=["regimes"]
    ),
)
for m, relabelled in shuffled.items():
    bm.plot.permutation(relabelled)
    study.figure(f"permutation_{m}")

# Estimation, of the paper's own model
posterior = posteriors[min(3, max(posteriors))]
study.text("summary", posterior.summary())
names = ["intercept", "sigma", "ar"]
study.table("arviz", az.summary(posterior.to_arviz(), var_names=names))
az.plot_trace(posterior.to_arviz(), var_names=names)
plt.tight_layout()
study.figure("trace")
study.table("em_beside_posterior", posterior.beside(bm.fit(posterior.model, y)).head(21))
posterior.impute().to_csv(study.folder / "imputations.csv")
study.text("accuracy", f"RMSE {posterior.rmse:.3f} ppb, MAE {posterior.mae:.3f} ppb")
pictures = ["series", "regime_probabilities", "seasonal", "gaps", "fitted", "histogram"]
for name in [*pictures, "residuals", "residual_histogram", "residual_qq", "correlogram"]:
    getattr(bm.plot, name)(posterior)
    study.figure(name)
bm.plot.correlogram(posterior, kind="series")
study.figure("series_correlogram")

# Forecasts of the next summer
horizons = [1, 2, 3, 4, 5, 6, 9, 12, 18, 24]
backtest = posterior.backtest(later, horizons, threshold=70)
study.table("forecasts", backtest.scores.T)
bm.plot.backtest(backtest)
study.figure("backtest")
for horizon, ax in zip(
    (1, 6, 12, 24), plt.subplots(4, figsize=(9, 8), layout="constrained")[1], strict=True
):
    bm.plot.backtest_errors(backtest, ax, horizon=horizon)
study.figure("backtest_errors")

top, bottom = plt.subplots(2, figsize=(9, 5), layout="constrained")[1]
bm.plot.series(posterior, top, start=y.index[len(y) // 3], end=y.index[len(y) // 2])
bm.plot.forecast(posterior.forecast(36, origin=y.index[-len(y) // 4], seed=1), bottom, threshold=70)
study.figure("overview")
