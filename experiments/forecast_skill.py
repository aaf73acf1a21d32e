"""Log ozone in Detroit: fitted on 2023, run on 2024, against an AR(2) with hourly means."""

import numpy as np
import pandas as pd
from scipy import stats
from statsmodels.tsa.statespace.sarimax import SARIMAX

import bayes_msar as bm
from experiments.common import Study

study = Study("forecast_skill", __doc__)
days = slice(None, 24 * 20 if study.quick else None)
train, test = (np.log(bm.datasets.ozone(year))[days] for year in (2023, 2024))
horizons = [1, 2, 3, 4, 5, 6, 9, 12, 18, 24]

# The baseline's Kalman filter crosses gaps exactly, so both sides forecast from every origin.
means = train.groupby(train.index.hour).mean()
anomaly = [y.to_numpy() - means[y.index.hour].to_numpy() for y in (train, test)]
filtered = SARIMAX(anomaly[0], order=(2, 0, 0)).fit(disp=False).apply(anomaly[1]).filter_results
state, covariance = filtered.filtered_state, filtered.filtered_state_cov
move, noise = filtered.transition[..., 0], np.diag([filtered.state_cov.item(), 0])
baseline, log_scores = {}, {}
for horizon in range(1, 25):
    state = move @ state
    covariance = np.einsum("ij,jkt,lk->ilt", move, covariance, move) + noise[..., None]
    sd = np.sqrt(covariance[0, 0, 3:-horizon])
    z = (anomaly[1][3 + horizon :] - state[0, 3:-horizon]) / sd
    crps = sd * (z * (2 * stats.norm.cdf(z) - 1) + 2 * stats.norm.pdf(z) - np.pi**-0.5)
    baseline[horizon] = np.nanmean(crps)
    log_scores.setdefault("AR(2)", np.nanmean(stats.norm.logpdf(z) - np.log(sd)))

table = {"AR(2)": pd.Series(baseline)[horizons]}
for block in (24, 1):
    posterior = bm.sample(bm.MSAR(3, 2, 24, block=block), train, seed=1, **study.chains)
    table[f"block={block}"] = posterior.backtest(test, horizons).scores["crps"]
    log_scores[f"block={block}"] = posterior.apply(test).log_scores().iloc[1:].mean()
study.table("crps", pd.DataFrame(table).rename_axis("horizon"))
study.table("one_hour_log_score", pd.Series(log_scores).to_frame("log_score"))
