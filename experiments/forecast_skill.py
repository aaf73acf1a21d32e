"""bm.auto against ridge regression and LightGBM: fitted to one summer, run on the next."""

import time
from importlib.util import find_spec

import numpy as np
import pandas as pd

import bayes_msar as bm
from experiments import peers, stations
from experiments.common import Study

study = Study("forecast_skill", __doc__, stations.HELP)
HORIZONS = [1, 3, 6, 12, 24]
PEERS = [peers.ridge, peers.boosting][: 1 if study.quick or not find_spec("lightgbm") else 2]


def trials():
    days = slice(None, 24 * 20 if study.quick else None)
    yield "Detroit 2023", *(bm.datasets.ozone(year)[days] for year in (2023, 2024)), None, None
    for file in study.files:
        years = stations.summers(file)
        for year in sorted(years)[:-1]:
            one, two, name = years[year], years[year + 1], f"{file.stem} {year}"
            yield name, one["o3"], two["o3"], None, None
            if stations.weather(one) is not None:
                yield f"{name}, weather", one["o3"], two["o3"], *map(stations.weather, (one, two))


rows = {}
bm.auto(bm.datasets.ozone(2023)[:500], regimes=2)  # compile before anything is timed
for name, train, test, weather, later in trials():
    began = time.perf_counter()
    best = bm.auto(train, weather, seed=1)
    seconds = time.perf_counter() - began
    quartile = train.rolling(8, 6).mean().resample("D").max().quantile(0.75)
    scored = best.backtest(test, HORIZONS, exog=later, threshold=quartile, window=8)
    errors = []
    for horizon in HORIZONS:  # all are scored on the values that all of them forecast
        ours = scored.forecasts.query(f"horizon == {horizon}").set_index("time")["crps"]
        others = {
            peer.__name__: peers.score(peer, train, test, weather, later, horizon)
            for peer in (peers.climatology, *PEERS)
        }
        errors.append(pd.DataFrame({"auto": ours, **others}).dropna().mean())
    shares = pd.DataFrame([error / error.pop("climatology") for error in errors]).mean()
    rows[name] = {
        **shares.drop("climatology", errors="ignore"),
        "ratio": shares["auto"] / shares[[peer.__name__ for peer in PEERS]].min(),
        "least_coverage": scored.scores["coverage"].min(),
        "most_coverage": scored.scores["coverage"].max(),
        **scored.peak_scores[["brier_skill", "mean_chance", "frequency"]],
        "seconds": seconds,
        "converged": best.converged,
    }
    print(name, best.model, flush=True)
table = pd.DataFrame(rows).T.infer_objects()
study.table("scores", table.round(3))
study.text("ratio", f"Geometric mean of the ratios: {np.exp(np.log(table['ratio']).mean()):.3f}")
