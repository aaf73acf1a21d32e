"""Our default fit beside NumPyro's NUTS on the same posterior, with the regimes summed out."""

import os
import time
import warnings

import arviz as az
import jax
import jax.numpy as jnp
import numpy as np
import numpyro
import pandas as pd
from numpyro import distributions, infer

import bayes_msar as bm

numpyro.enable_x64()


def two_regimes(densities):
    """Sample the default prior's transitions, and score these (steps, 2) densities."""
    weights = jnp.where(jnp.eye(2), 2.0, 0.6)
    transition = numpyro.sample("transition", distributions.Dirichlet(weights).to_event(1))

    def step(shares, density):
        joint = shares * density
        return joint / joint.sum() @ transition, joint.sum()

    leaving = jnp.array([transition[1, 0], transition[0, 1]])
    numpyro.factor("y", jnp.log(jax.lax.scan(step, leaving / leaving.sum(), densities)[1]).sum())


def timed_fit(model, y, **options):
    """A posterior and its CPU seconds, once everything is compiled."""
    with warnings.catch_warnings(action="ignore"):
        bm.sample(model, y[:200], draws=20, warmup=20, chains=1, thin=1, jumps=True, seed=0)
    began = time.process_time()
    return bm.sample(model, y, cores=1, seed=1, **options), time.process_time() - began


def _row(draws, seconds):
    columns = np.dstack([part.reshape(*part.shape[:2], -1) for part in draws]).transpose(2, 0, 1)
    sizes = np.array([az.ess(column) for column in columns])
    row = {"cpu_s": seconds, "ess": sizes.min(), "ess_per_cpu_s": sizes.min() / seconds}
    return row, columns.mean(axis=(1, 2)), columns.var(axis=(1, 2)) / sizes


def beside_nuts(fits, peer, start, warmup, draws):
    """A row for each of our named `fits`, and for NUTS, which pays for no warm-up or compiling.

    `peer` records our parameters under their names. The ratio is given if the means agree.
    """
    if hasattr(os, "sched_setaffinity"):  # or JAX's idle threads would count against it
        os.sched_setaffinity(0, {max(os.sched_getaffinity(0))})
    kernel = infer.NUTS(peer, dense_mass=True, init_strategy=infer.init_to_value(values=start))
    nuts = infer.MCMC(kernel, num_warmup=warmup, num_samples=draws, progress_bar=False)
    nuts.warmup(jax.random.key(0))
    seconds = []
    for key in (1, 2):  # the first compiles
        began = time.process_time()
        nuts.run(jax.random.key(key))
        samples = jax.device_get(nuts.get_samples(group_by_chain=True))
        seconds.append(time.process_time() - began)
    names = [name for name in samples if name in next(iter(fits.values()))[0].draws]
    theirs, mean, variance = _row([samples[name] for name in names], min(seconds))
    rows = {"NUTS": theirs}
    for title, (posterior, spent) in fits.items():
        row, ours, doubt = _row([posterior.draws[name].to_numpy() for name in names], spent)
        apart = (np.abs(ours - mean) / np.sqrt(variance + doubt)).max()
        ratio = row["ess_per_cpu_s"] / theirs["ess_per_cpu_s"] if apart < 4.5 else np.nan
        rows[title] = row | {"converged": posterior.converged, "apart": apart, "ratio": ratio}
    return pd.DataFrame(rows).T
