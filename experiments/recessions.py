"""Recessions under priors that say what a regime is, scored against the NBER's quarters."""

import time

import matplotlib.pyplot as plt
import numpy as np
import pandas as pd
from scipy import stats

import bayes_msar as bm
from experiments.common import Study

study, nber = Study("recessions", __doc__), bm.datasets.recessions()
gdp, gnp = bm.datasets.gdp_growth(), bm.datasets.gnp_growth()
BOTH = ["intercept", "sigma"]
LAWS = {"normal": stats.norm(-0.5, 0.5), "below zero": stats.truncnorm(-np.inf, 1, -0.5, 0.5)}


def posterior(model, y, law):
    regimes = [
        bm.Regime("recession", intercept=LAWS[law], duration=4),
        bm.Regime("expansion", intercept=stats.norm(1.0, 0.5), duration=10),
    ]
    return bm.sample(model, y, prior=bm.Prior.from_data(y, regimes=regimes), seed=1, **study.chains)


def scores(chance):
    dated = nber[chance.index] == 1
    found = {"brier": ((chance - dated) ** 2).mean(), "inside": chance[dated].mean()}
    years = chance.groupby(chance.index.year).max().reindex([1974, 1982, 2008, 2020])
    return found | {"outside": chance[~dated].mean()} | years.to_dict()


def mean_form(order, switching="intercept", **options):
    return bm.MSAR(2, order, form="mean", switching=switching, **options)


heavy, hamilton = mean_form(0, noise="student"), mean_form(4)
cases = {
    "GDP, t noise": (heavy, gdp, "below zero"),
    "GDP, t noise, untruncated": (heavy, gdp, "normal"),
    "GDP, normal noise": (mean_form(0), gdp, "below zero"),
    "GDP, t noise, sigma too": (mean_form(0, BOTH, noise="student"), gdp, "below zero"),
    "GDP, t noise, order 4": (mean_form(4, noise="student"), gdp, "below zero"),
    "GDP, t noise, order 4, sigma too": (mean_form(4, BOTH, noise="student"), gdp, "below zero"),
    "GNP, order 4": (hamilton, gnp, "below zero"),
}
rows = {"GNP, order 4, maximum": scores(bm.fit(hamilton, gnp).regime_probabilities()[0])}
usual = bm.sample(hamilton, gnp, seed=1, labels="intercept", **study.chains)
rows["GNP, order 4, default prior"] = scores(usual.regime_probabilities()[0])
for name, case in list(study.chosen(cases).items())[: 1 if study.quick else None]:
    began, post = time.process_time(), posterior(*case)
    rows[name] = {"converged": post.converged, "seconds": time.process_time() - began}
    rows[name] |= scores(post.regime_probabilities()["recession"])
    rows[name]["growing"] = float((post.draws["intercept"].sel(regime="recession") > 0).mean())
study.table("scores", pd.DataFrame(rows).T)

if not study.quick and "GNP, order 4" in rows:
    early = posterior(hamilton, gnp[:"1967"], "below zero")
    live = early.backtest(gnp["1968":], [1], refit=4).regime_probabilities["recession"]
    both = pd.DataFrame({"real time": live, "smoothed": post.regime_probabilities()["recession"]})
    study.table("real_time", both.dropna().apply(lambda chance: pd.Series(scores(chance))).T)
    ax = both.dropna().plot(figsize=(9, 3), ylabel="Chance of a recession", x_compat=True)
    ax.fill_between(live.index, nber[live.index], step="mid", color="0.85")
    plt.tight_layout()
    study.figure("real_time")
