"""Default fits of a seeded sample of models on real stations, each with two seeds."""

import time
import warnings
from concurrent.futures import ProcessPoolExecutor
from itertools import product

import numpy as np
import pandas as pd

import bayes_msar as bm
from experiments import stations
from experiments.common import Study


def sampled_models(summers: list[str], count: int) -> list[tuple[str, bm.MSAR]]:
    """The kinds of model and the summers each take turns, in a random order."""
    rng, kinds = np.random.default_rng(0), list(product((2, 3, 4, 5), (24, 1), (None, "log")))
    shapes, places = (
        [
            options[k]
            for k in np.concatenate([rng.permutation(len(options)) for _ in range(count)])[:count]
        ]
        for options in (kinds, summers)
    )
    return [
        (place, bm.MSAR(regimes, 2, 24, block=block, transform=transform))
        for place, (regimes, block, transform) in zip(places, shapes, strict=True)
    ]


def run(model: bm.MSAR, y: pd.Series, seed: int, chains: dict) -> tuple[dict, np.ndarray]:
    """The diagnostics, and the mean and its error of quantities that labels do not touch."""
    warnings.simplefilter("ignore", bm.ConvergenceWarning)
    began = time.process_time()
    posterior = bm.sample(model, y, seed=seed, cores=1, **chains)
    table, seconds = posterior.estimates(), time.process_time() - began
    evidence = bm.evidence(posterior, "bridge", draws=2000, seed=seed, cores=1)
    row = {
        "cpu_s": seconds,
        "thin": posterior.settings["thin"],
        "r_hat": table["r_hat"].max(),
        "ess": table[["ess_bulk", "ess_tail"]].min(axis=None),
        "evidence": evidence.log_marginal_likelihood,
        "error": evidence.standard_error,
    }
    draws = posterior.draws
    kinds = (np.log(draws["sigma"]), draws["stationary"], draws["pacf"].sel(lag=1))
    values = np.concatenate([np.sort(kind) for kind in kinds], axis=-1)
    batches = values.reshape(20, -1, values.shape[-1]).mean(axis=1)
    return row, np.array([batches.mean(axis=0), batches.std(axis=0, ddof=1) / 20**0.5])


def both_seeds(model: bm.MSAR, y: pd.Series, chains: dict) -> dict:
    (one, first), (two, second) = (run(model, y, seed, chains) for seed in (1, 2))
    apart = np.abs(first[0] - second[0]) / np.hypot(first[1], second[1])
    evidence = abs(one["evidence"] - two["evidence"]) / np.hypot(one["error"], two["error"])
    row = {
        f"{name}_{seed}": outcome[name] for name in one for seed, outcome in ((1, one), (2, two))
    }
    return row | {"means_apart": apart.max(), "evidence_apart": evidence}


if __name__ == "__main__":
    study, rows = Study("check_convergence", __doc__, stations.HELP), {}
    summers = stations.ozone_summers(study.files)
    cases = [("detroit 2024", bm.MSAR(2, 2, 24))] if study.quick else sampled_models([*summers], 40)
    cases = list(
        study.chosen({f"{k} {case[0]} {case[1]}": case for k, case in enumerate(cases)}).values()
    )
    with ProcessPoolExecutor() as pool:
        jobs = [
            pool.submit(both_seeds, model, summers[place], study.chains) for place, model in cases
        ]
        for (place, model), job in zip(cases, jobs, strict=True):
            key = (place, model.transform or "raw", model.regimes, model.block)
            rows[key] = job.result()
            print(*key, *(f"{value:.3f}" for value in rows[key].values()), flush=True)
    table = pd.DataFrame(rows).T.rename_axis(["summer", "scale", "regimes", "block"])
    passed = pd.DataFrame(
        {k: (table[f"r_hat_{k}"] <= 1.01) & (table[f"ess_{k}"] >= 400) for k in (1, 2)}
    )
    both = passed.all(axis=1)
    verdicts = {
        "models": 1,
        "fits_converged": passed.sum(axis=1),
        "both_converged": both,
        "but_means_disagree": both & (table["means_apart"] > 4.5),
        "evidence_agrees": table["evidence_apart"] <= 3,
        "cpu_s": table["cpu_s_1"] + table["cpu_s_2"],
    }
    study.table("runs", table)
    study.table("totals", pd.DataFrame(verdicts).groupby(["block", "regimes"]).sum())
