"""The same model and prior in NumPyro, with the regimes summed out."""

import time

import jax
import jax.numpy as jnp
import numpy as np
import numpyro
from numpyro import distributions as dist
from numpyro.infer import MCMC, NUTS, init_to_value

jax.config.update("jax_enable_x64", True)
REGIMES, PERIOD = 3, 24


def _model(z, skipped, prior):
    """`z` is standardised, starts at hour 0, and is scored from step `skipped` + 2."""
    m, holes = REGIMES, np.flatnonzero(np.isnan(z) & (np.arange(len(z)) >= skipped))
    moves = numpyro.sample(
        "transition", dist.Dirichlet(jnp.where(jnp.eye(m), m, prior.move)).to_event(1)
    )
    intercept = numpyro.sample(
        "intercept", dist.Normal(prior.intercept_mean, prior.intercept_precision**-0.5).expand([m])
    )
    precision = numpyro.sample(
        "precision", dist.Gamma(prior.precision_shape, prior.precision_rate).expand([m])
    )
    r = jnp.tanh(
        numpyro.sample("unbounded", dist.Normal(0, prior.pacf_precision**-0.5).expand([m, 2])) / 2
    )
    seasonal = numpyro.sample(
        "seasonal", dist.ZeroSumNormal(prior.seasonal_precision**-0.5, (PERIOD,)).expand([m])
    )
    ar = numpyro.deterministic("ar", jnp.stack([r[:, 0] * (1 - r[:, 1]), r[:, 1]], axis=1))
    values = jnp.asarray(np.nan_to_num(z))
    if len(holes):
        flat = dist.ImproperUniform(dist.constraints.real, (), (len(holes),))
        values = values.at[holes].set(numpyro.sample("missing", flat))
    now, one, two = (jnp.roll(values, lag).reshape(-1, 1, PERIOD) for lag in range(3))
    residual = now - intercept[:, None] - seasonal - ar[:, :1] * one - ar[:, 1:] * two
    scored = (np.arange(len(z)) >= skipped + 2).reshape(-1, 1, PERIOD)
    table = 0.5 * (
        scored.sum(axis=2) * jnp.log(precision) - precision * (scored * residual**2).sum(axis=2)
    )
    peak = jax.lax.stop_gradient(table.max(axis=1, keepdims=True))

    def step(predicted, density):
        joint = predicted * density
        return joint @ moves / joint.sum(), joint.sum()

    start = jnp.linalg.solve((jnp.eye(m) - moves + 1).T, jnp.ones(m))
    numpyro.factor(
        "series", jnp.log(jax.lax.scan(step, start, jnp.exp(table - peak))[1]).sum() + peak.sum()
    )


def run_nuts(y, posterior, dense, warmup, draws):
    """Draws in the user's units by decreasing precision, CPU seconds, and those of compilation.

    It starts at our posterior mean and one draw of the gaps, which spares it the search for both.
    """
    prior, mean = posterior.prior, posterior.draws.mean(("chain", "draw"))
    z, level = (y - prior.center) / prior.scale, prior.center * (1 - mean["ar"].sum("lag").values)
    holes = np.isnan(y) & (np.arange(len(y)) >= posterior.skipped)
    start = {
        "transition": mean["transition"].values,
        "intercept": (mean["intercept"].values - level) / prior.scale,
        "precision": mean["precision"].values * prior.scale**2,
        "unbounded": 2 * np.arctanh(mean["pacf"].values),
        "seasonal": mean["seasonal"].values / prior.scale,
        "missing": (posterior.imputations(1, seed=1)[0].to_numpy()[holes] - prior.center)
        / prior.scale,
    }
    names = [tuple(name for name in start if name != "missing")] if dense else False
    kernel = NUTS(
        lambda: _model(z, posterior.skipped, prior),
        dense_mass=names,
        init_strategy=init_to_value(values=start),
    )

    def run(warmup, draws):
        began = time.process_time()
        mcmc = MCMC(kernel, num_warmup=warmup, num_samples=draws, progress_bar=False)
        mcmc.run(jax.random.PRNGKey(1))
        return {
            name: np.asarray(v) for name, v in mcmc.get_samples().items()
        }, time.process_time() - began

    compilation = run(0, 1)[1]
    again = run(0, 2)[1]  # each run compiles its own loop; that is not counted as sampling
    raw, seconds = run(warmup, draws)
    order, rows = np.argsort(-raw["precision"]), np.arange(draws)[:, None]
    parts = {
        "intercept": raw["intercept"] * prior.scale + prior.center * (1 - raw["ar"].sum(axis=2)),
        "sigma": prior.scale * raw["precision"] ** -0.5,
        "ar": raw["ar"],
        "seasonal": raw["seasonal"] * prior.scale,
        "transition": np.take_along_axis(raw["transition"], order[:, None], axis=2),
    }
    return {name: part[rows, order] for name, part in parts.items()}, seconds - again, compilation
