"""A Student-t sweep against a normal one, and a Poisson posterior against NumPyro's NUTS."""

import time

import arviz as az
import jax
import jax.numpy as jnp
import numpy as np
import numpyro
import pandas as pd
from numpyro import distributions, infer

import bayes_msar as bm
from bayes_msar.model.prepare import prepare
from bayes_msar.series.data import gather
from experiments.benchmarks import timing
from experiments.common import Study

study = Study("benchmark_extensions", __doc__)
numpyro.enable_x64()
ozone, rows = bm.datasets.ozone(), {}
for name, y in (("Detroit 2023", ozone), ("its gaps filled", ozone.interpolate().dropna())):
    for noise in ("normal", "student"):
        model = bm.MSAR(3, 2, 24, noise=noise)
        target = prepare(model, gather(y)).target(bm.Prior.from_data(y))
        chain = target.new_chain(np.random.default_rng(0), lambda _: None)
        chain.start_near(target.scaling.to_engine(bm.fit(model, y, starts=1)._values))
        rows.setdefault(noise, {})[name] = (
            timing.fastest(lambda c=chain: c.run(1, 500), 8)[0] / 500e-6
        )
table = pd.DataFrame(rows)
study.table("sweep_microseconds", table.assign(ratio=table["student"] / table["normal"]))

model = bm.HMM(2, "poisson")
truth = bm.HMMParameters([[0.95, 0.05], [0.1, 0.9]], {"rate": [3, 8]})
counts = bm.simulate(model, truth, 1000, seed=1).values
post = bm.sample(model, counts, seed=0)  # compiles
began = time.perf_counter(), time.process_time()
post = bm.sample(model, counts, seed=1)
ours = time.perf_counter() - began[0], time.process_time() - began[1]


def peer():
    weights = jnp.where(jnp.eye(2), 2.0, 0.6)
    transition = numpyro.sample("transition", distributions.Dirichlet(weights).to_event(1))
    prior = distributions.Exponential(1 / post.prior.emission["rate"].mean())
    rate = numpyro.sample("rate", prior.expand([2]))
    densities = jnp.exp(distributions.Poisson(rate).log_prob(jnp.array(counts)[:, None]))

    def step(shares, density):
        joint = shares * density
        return joint / joint.sum() @ transition, jnp.log(joint.sum())

    leaving = jnp.array([transition[1, 0], transition[0, 1]])
    numpyro.factor("y", jax.lax.scan(step, leaving / leaving.sum(), densities)[1].sum())


start = infer.init_to_value(values={"rate": jnp.array([3.0, 8.0])})
nuts = infer.MCMC(
    infer.NUTS(peer, init_strategy=start), num_warmup=1000, num_samples=4000, progress_bar=False
)
nuts.warmup(jax.random.key(0))
nuts.run(jax.random.key(1))  # compiles
began = time.perf_counter(), time.process_time()
nuts.run(jax.random.key(2))
draws = {name: np.asarray(samples) for name, samples in nuts.get_samples().items()}
theirs = time.perf_counter() - began[0], time.process_time() - began[1]
columns = np.column_stack([draws["rate"], draws["transition"][:, :, 0]]).T
sizes = post.estimates()["ess_bulk"].min(), min(az.ess(column[None]) for column in columns)
table = pd.DataFrame(
    [ours, theirs], ["ours", "NumPyro, without warm-up"], ["seconds", "cpu_seconds"]
)
table["ess"], table["rate"] = sizes, [post.draws["rate"][..., 0].mean().item(), columns[0].mean()]
study.table("poisson", table.assign(ess_per_cpu_second=table["ess"] / table["cpu_seconds"]))
