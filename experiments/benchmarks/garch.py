"""Two regimes of GJR-GARCH-t on 5,000 simulated returns, against NumPyro's NUTS."""

import jax
import jax.numpy as jnp
import numpyro
from numpyro import distributions as dist

from experiments.benchmarks.peer import beside_nuts, timed_fit, two_regimes
from experiments.common import Study
from experiments.variance import MODELS, simulated_returns

study = Study("benchmark_garch", __doc__)
y = simulated_returns(400 if study.quick else 5000)
fits = {"default fit": timed_fit(MODELS[-1], y, labels="precision", **study.chains)}
if not study.quick:
    fits["5,000 draws a chain"] = timed_fit(MODELS[-1], y, labels="precision", draws=5000)
prior = fits["default fit"][0].prior


def peer():
    def normal(name, mean, precision, shape=(2,)):
        return numpyro.sample(name, dist.Normal(mean, precision**-0.5).expand(shape))

    mean = normal("mean", prior.intercept_mean, prior.intercept_precision)
    scale = numpyro.sample(
        "tau", dist.Gamma(prior.precision_shape, prior.precision_rate).expand([2])
    )
    scale, df = scale**-0.5, 2 + jnp.exp(normal("tail", prior.df_mean, prior.df_precision))
    centres = jnp.array([[prior.arch_mean], [prior.arch_mean], [prior.reversion_mean]])
    odds = normal("odds", centres, prior.garch_precision, (3, 2))
    arch, half, rest, garch = jax.nn.softmax(jnp.vstack([odds, jnp.zeros(2)]), axis=0)
    e = (y.to_numpy()[:, None] - prior.center) / prior.scale - mean
    shocks = rest + (arch + 2 * half * (e < 0)) * (e / scale) ** 2 * (1 - 2 / df)
    levels = jax.lax.scan(lambda level, shock: (shock + garch * level, level), jnp.ones(2), shocks)
    two_regimes(jnp.exp(dist.StudentT(df, 0, scale * levels[1] ** 0.5).log_prob(e)))
    named = {"intercept": prior.center + prior.scale * mean, "sigma": prior.scale * scale}
    for name, value in (named | dict(df=df, arch=arch, leverage=2 * half, garch=garch)).items():
        numpyro.deterministic(name, value)


start = {"mean": jnp.zeros(2), "tau": (prior.scale / jnp.array([0.67, 1.24])) ** 2}
start |= {"tail": jnp.full(2, 2.0), "odds": jnp.array([[-4, -4], [-2, -2.5], [-0.5, -3]])}
start["transition"] = jnp.array([[0.997, 0.003], [0.003, 0.997]])
study.table("garch", beside_nuts(fits, peer, start, *((20, 20) if study.quick else (500, 1000))))
