"""Default runs on both Detroit summers over several seeds, and the hard case of four regimes."""

import time

import pandas as pd

import bayes_msar as bm
from experiments.common import Study

study = Study("check_convergence", __doc__)
rows = []
for year, regimes, seeds in (
    [(2024, 2, 1)] if study.quick else [(2023, 3, 5), (2024, 3, 5), (2023, 4, 3)]
):
    for seed in range(1, seeds + 1):
        began = time.perf_counter()
        model = bm.MSAR(regimes, 2, 24, transform="log")
        posterior = bm.sample(model, bm.datasets.ozone(year), seed=seed, **study.chains)
        table = posterior.estimates()
        row = {
            "year": year,
            "regimes": regimes,
            "seed": seed,
            "seconds": time.perf_counter() - began,
        }
        row |= {"r_hat": table["r_hat"].max(), **table[["ess_bulk", "ess_tail"]].min()}
        for method in ("chib-jeliazkov", "bridge") if regimes == 4 else ():
            evidence = bm.evidence(posterior, method, seed=seed)
            row |= {
                method: round(evidence.log_marginal_likelihood, 2),
                f"{method} error": evidence.standard_error,
            }
        rows.append(row)
study.table("runs", pd.DataFrame(rows))
