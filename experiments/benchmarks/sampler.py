"""Smallest effective sample size per CPU second, against NumPyro's NUTS."""

import os
import time
import warnings
from unittest import mock

import arviz as az
import numpy as np
import pandas as pd
import xarray as xr

import bayes_msar as bm
from bayes_msar.results import sampling
from experiments import paper_ozone
from experiments.benchmarks.nuts import run_nuts
from experiments.common import Study

study = Study("benchmark_sampler", __doc__)
warnings.simplefilter("ignore", bm.ConvergenceWarning)  # the table shows the sample sizes
if hasattr(os, "sched_setaffinity"):  # or JAX's idle threads would count against it
    os.sched_setaffinity(0, {max(os.sched_getaffinity(0))})
NAMES = ["intercept", "sigma", "ar", "seasonal", "transition"]


def describe(parts):
    """Means, their errors, and the smallest ESS of (chain, draw, ...) arrays.

    A NUTS chain keeps the regimes that it first gave to wholly missing days. ESS misses much of
    that, so the error is the one between chains where that is larger.
    """
    flat = np.dstack([parts[name].reshape(*parts[name].shape[:2], -1) for name in NAMES])
    sizes = az.ess(xr.Dataset({"x": (("chain", "draw", "k"), flat)}))["x"].to_numpy()
    variances = flat.var(axis=(0, 1)) / sizes, flat.mean(axis=1).var(axis=0, ddof=1) / len(flat)
    return flat.mean(axis=(0, 1)), np.sqrt(np.maximum(*variances)), sizes.min()


def run_ours(y):
    """The posterior and its CPU seconds, from EM to the last draw. Neither side pays for ArviZ."""
    run, seconds = sampling.run_sampler, []

    def timed(*arguments):
        began = time.process_time()
        answer = run(*arguments)
        seconds.append(time.process_time() - began)
        return answer

    options = {"draws": 20_000, "warmup": 1000, "thin": 1} | study.chains | {"chains": 4}
    with mock.patch.object(sampling, "run_sampler", timed):
        return bm.sample(paper_ozone.MODEL, y, labels="precision", seed=1, **options), seconds[0]


simulated = bm.simulate(paper_ozone.MODEL, paper_ozone.ESTIMATES, paper_ozone.LENGTH, seed=1).values
holed = np.where(paper_ozone.gaps(np.random.default_rng(1)), np.nan, simulated)
cases = {  # each with the warm-up and draws of a NUTS chain
    "simulated": (simulated, 500, 2000),
    "simulated, 549 missing": (holed, 300, 500),
    "Detroit 2023": (np.log(bm.datasets.ozone()).to_numpy(), 500, 1000),
}
began = time.process_time()
bm.sample(paper_ozone.MODEL, holed, draws=10, warmup=0, jumps=False)
print(f"Our first call, which compiles unless cached: {time.process_time() - began:.1f} s")
rows = {}
for name, (y, *lengths) in study.chosen(cases).items():
    for dense in (False, True):
        posterior, seconds = run_ours(y)
        mean, error, size = describe(
            {key: part.to_numpy() for key, part in posterior.draws.items()}
        )
        plan = (2, 10, 10) if study.quick else (8, *lengths)
        draws, peer_seconds, compilation = run_nuts(y, posterior, dense, *plan)
        peer_mean, peer_error, peer_size = describe(draws)
        errors = (np.abs(mean - peer_mean) / np.hypot(error, peer_error)).max()
        ours, theirs = size / seconds, peer_size / peer_seconds
        rows[name, "dense" if dense else "diagonal"] = {
            "ours_ess_per_s": ours,
            "nuts_ess_per_s": theirs,
            "nuts_ess": peer_size,
            "nuts_s": peer_seconds,
            "nuts_compilation_s": compilation,
            "apart_in_errors": errors,
            "ratio": ours / theirs if errors < 4.5 else np.nan,
        }
study.table("sampler", pd.DataFrame(rows).T.rename_axis(["series", "mass matrix"]))
