"""Smallest effective sample size per CPU second, against NumPyro's NUTS."""

import time
import warnings

import arviz as az
import numpy as np
import pandas as pd
import xarray as xr

import bayes_msar as bm
from experiments import paper_ozone
from experiments.benchmarks.nuts import run_nuts
from experiments.common import Study

study = Study("benchmark_sampler", __doc__)
warnings.simplefilter("ignore", bm.ConvergenceWarning)  # the table shows the sample sizes
NAMES = ["intercept", "sigma", "ar", "seasonal", "transition"]


def describe(parts):
    """Means, their Monte Carlo errors, and the smallest ESS of (chain, draw, ...) arrays."""
    flat = np.concatenate(
        [parts[name].reshape(*parts[name].shape[:2], -1) for name in NAMES], axis=2
    )
    sizes = az.ess(xr.Dataset({"x": (("chain", "draw", "k"), flat)}))["x"].to_numpy()
    return flat.mean(axis=(0, 1)), flat.std(axis=(0, 1)) / np.sqrt(sizes), sizes.min()


simulated = bm.simulate(paper_ozone.MODEL, paper_ozone.ESTIMATES, paper_ozone.LENGTH, seed=1).values
cases = {
    "simulated": simulated,
    "simulated, 549 missing": np.where(
        paper_ozone.gaps(np.random.default_rng(1)), np.nan, simulated
    ),
    "Detroit 2023": np.log(bm.datasets.ozone()).to_numpy(),
}
bm.sample(
    paper_ozone.MODEL, cases["Detroit 2023"][:999], chains=2, warmup=10, jumps=False
)  # compile
rows = {}
for name, y in cases.items():
    began = time.process_time()
    options = {"draws": 15_000, "warmup": 300, "chains": 2, "thin": 1} | study.chains
    posterior = bm.sample(paper_ozone.MODEL, y, labels="precision", cores=1, seed=1, **options)
    finished = time.process_time()
    posterior.relabel("precision").estimates()  # neither side is charged for its diagnostics
    seconds = (finished - began) - (time.process_time() - finished)
    mean, error, size = describe({name: part.to_numpy() for name, part in posterior.draws.items()})
    for dense in (False, True):
        length = 20 if study.quick else 500 if np.isnan(y).any() else 1500
        draws, peer_seconds, compilation = run_nuts(y, posterior, dense, min(length, 700), length)
        peer_mean, peer_error, peer_size = describe(
            {name: part[None] for name, part in draws.items()}
        )
        apart = (np.abs(mean - peer_mean) / np.hypot(error, peer_error)).max()
        rows[name, "dense" if dense else "diagonal"] = {
            "ours_ess_per_s": size / seconds,
            "nuts_ess_per_s": peer_size / peer_seconds,
            "nuts_ess": peer_size,
            "nuts_compilation_s": compilation,
            "largest_difference_in_errors": apart,
            "ratio": size / seconds / (peer_size / peer_seconds) if apart < 4.5 else np.nan,
        }
study.table("sampler", pd.DataFrame(rows).T.rename_axis(["series", "mass matrix"]))
