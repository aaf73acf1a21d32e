"""The same model and prior in NumPyro, with the regimes summed out."""

import time
from functools import partial

import jax
import jax.numpy as jnp
import numpy as np
import numpyro
from numpyro import distributions as dist
from numpyro.infer import NUTS, init_to_value
from numpyro.infer.util import initialize_model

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


def _starts(y, posterior, chains):
    """A draw of ours for each chain, gaps included, which spares NUTS the search for both."""
    prior, holes = posterior.prior, np.isnan(y) & (np.arange(len(y)) >= posterior.skipped)
    filled = posterior.imputations(chains, seed=1).to_numpy()[holes]
    pooled = posterior.draws.stack(sample=("chain", "draw"))
    for k, draw in enumerate(np.linspace(0, pooled.sizes["sample"] - 1, chains).astype(int)):
        point = {name: part.values for name, part in pooled.isel(sample=draw).items()}
        level = prior.center * (1 - point["ar"].sum(axis=1))
        yield {
            "transition": point["transition"],
            "intercept": (point["intercept"] - level) / prior.scale,
            "precision": point["precision"] * prior.scale**2,
            "unbounded": 2 * np.arctanh(point["pacf"]),
            "seasonal": point["seasonal"] / prior.scale,
        } | ({"missing": (filled[:, k] - prior.center) / prior.scale} if holes.any() else {})


def _in_user_units(raw, prior):
    """With the regimes by decreasing precision."""
    order = np.argsort(-raw["precision"])
    parts = {
        "intercept": raw["intercept"] * prior.scale + prior.center * (1 - raw["ar"].sum(axis=2)),
        "sigma": prior.scale * raw["precision"] ** -0.5,
        "ar": raw["ar"],
        "seasonal": raw["seasonal"] * prior.scale,
        "transition": np.take_along_axis(raw["transition"], order[:, None], axis=2),
    }
    return {name: part[np.arange(len(order))[:, None], order] for name, part in parts.items()}


def run_nuts(y, posterior, dense, chains, warmup, draws):
    """(chain, draw, ...) arrays, the CPU seconds of sampling, and those of compilation."""
    prior, keys = posterior.prior, jax.random.split(jax.random.PRNGKey(1), chains)
    model = partial(_model, (y - prior.center) / prior.scale, posterior.skipped, prior)
    starts = [
        initialize_model(keys[0], model, init_strategy=init_to_value(values=values))
        for values in _starts(y, posterior, chains)
    ]
    first = starts[0]
    blocks = [tuple(name for name in first.param_info.z if name != "missing")]
    kernel = NUTS(potential_fn=first.potential_fn, dense_mass=dense and blocks)

    def step(state, _):
        state = kernel.sample(state, (), {})
        return state, state.z

    def chain(key, start):
        path = jax.lax.scan(step, kernel.init(key, warmup, start), length=warmup + draws)[1]
        return jax.vmap(first.postprocess_fn)(
            {name: array[warmup:] for name, array in path.items()}
        )

    began = time.process_time()
    compiled = jax.jit(chain).lower(keys[0], first.param_info.z).compile()
    ready = time.process_time()
    runs = [
        _in_user_units(jax.device_get(compiled(key, start.param_info.z)), prior)
        for key, start in zip(keys, starts, strict=True)
    ]
    parts = {name: np.array([run[name] for run in runs]) for name in runs[0]}
    return parts, time.process_time() - ready, ready - began
