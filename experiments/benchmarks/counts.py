"""Counts: two Poisson regimes against NumPyro's NUTS, and two regimes with lags and a season."""

import jax.numpy as jnp
import numpyro
import pandas as pd
from numpyro import distributions as dist

import bayes_msar as bm
from experiments.benchmarks.peer import beside_nuts, timed_fit, two_regimes
from experiments.common import Study
from experiments.counts import OUTBREAKS, simulated_weeks

study = Study("benchmark_counts", __doc__)
rows = {}
for seed in range(1 if study.quick else 3):
    posterior, seconds = timed_fit(OUTBREAKS, simulated_weeks(1000, seed), **study.chains)
    size = posterior.estimates()["ess_bulk"].min()
    rows[seed] = {"cpu_s": seconds, "converged": posterior.converged, "ess": size}
study.table("outbreaks", pd.DataFrame(rows).T)

model = bm.HMM(2, "poisson")
truth = bm.HMMParameters([[0.95, 0.05], [0.1, 0.9]], {"rate": [3, 8]})
counts = bm.simulate(model, truth, 1000, seed=1).values
fits = {"default fit": timed_fit(model, counts)}
fits["5,000 draws a chain"] = timed_fit(model, counts, draws=5000)


def peer():
    prior = dist.Exponential(1 / fits["default fit"][0].prior.emission["rate"].mean())
    rate = numpyro.sample("rate", prior.expand([2]))
    two_regimes(jnp.exp(dist.Poisson(rate).log_prob(jnp.array(counts)[:, None])))


study.table("poisson", beside_nuts(fits, peer, {"rate": jnp.array([3.0, 8.0])}, 1000, 4000))
