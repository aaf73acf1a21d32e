"""Is the evidence's standard error honest, and does the true model win?"""

import numpy as np
import pandas as pd

import bayes_msar as bm
from experiments.common import Study

study = Study("check_evidence", __doc__)
rows = []
for seed in range(2 if study.quick else 10):
    y = bm.datasets.ozone(2024)[: 500 if study.quick else None]
    posterior = bm.sample(bm.MSAR(3, 2, 24, transform="log"), y, seed=seed, **study.chains)
    for method in ("chib-jeliazkov", "bridge"):
        evidence = bm.evidence(posterior, method, seed=seed, draws=200 if study.quick else None)
        rows.append(
            {
                "method": method,
                "value": evidence.log_marginal_likelihood,
                "error": evidence.standard_error,
            }
        )
spread = (
    pd.DataFrame(rows)
    .groupby("method")
    .agg(mean=("value", "mean"), sd=("value", "std"), reported=("error", "mean"))
)
study.table("spread_over_seeds", spread.round({"mean": 2}).astype({"mean": str}))

TRUTHS = [
    bm.Parameters([[1]], [0], [1], [[0.5, 0.3]]),
    bm.Parameters([[0.95, 0.05], [0.1, 0.9]], [0, 2], [0.5, 1.2], [[0.6], [0.2]]),
    bm.Parameters([[0.9, 0.1], [0.1, 0.9]], [0, 3], [1, 1]),
    bm.Parameters(0.03 + 0.91 * np.eye(3), [0, 1, -2], [0.3, 1, 2], [[0.7], [0.4], [0.3]]),
]
settings = {"draws": 500, "warmup": 200} | study.chains
rows = []
for seed in range(1 if study.quick else 20):
    truth = TRUTHS[seed % len(TRUTHS)]
    model = bm.MSAR(*truth.ar.shape)
    y = bm.simulate(model, truth, 500, seed=seed).values
    y[5:][np.random.default_rng(seed).random(495) < 0.03] = np.nan
    choice = bm.compare(
        y, range(1, model.regimes + 2), range(model.order + 2), seed=seed, **settings
    )
    table = choice.table.set_index("model")
    row, best = table.loc[str(model)], table.loc[str(choice.best.model)]
    tied = -row["log_bayes_factor"] <= 2 * np.hypot(row["standard_error"], best["standard_error"])
    rows.append(
        {
            "truth": row.name,
            "best": best.name,
            "log_bayes_factor": row["log_bayes_factor"],
            "wins_or_ties": tied,
        }
    )
study.table("selection", pd.DataFrame(rows))
