"""A test of the whole sweep: started from an exact joint draw, it must leave the law unchanged.

Each trial draws parameters from the prior and a series from the model, sweeps, and records how
some statistics moved. Trials are independent, so each mean move has an exact standard error.
Run as a script, it breaks one acceptance ratio first; that needs NUMBA_DISABLE_JIT=1.
"""

import sys

import numpy as np

import bayes_msar as bm
from bayes_msar.model.emissions.autoregression.gibbs import coefficients, collapsed, latent
from bayes_msar.model.prepare import prepare
from bayes_msar.model.transitions import gibbs
from bayes_msar.numerics.markov import filtering
from bayes_msar.series.data import gather
from tests.enumeration import stationary

PRIOR = dict(intercept_mean=0.3, intercept_precision=1, seasonal_precision=2, exog_precision=2)
PRIOR |= dict(precision_shape=2, precision_rate=1, pacf_mean=0.3, pacf_precision=1, stay=1.5)
BREAKS = {
    "jacobian": (coefficients, "log_jacobian"),
    "start": (gibbs, "log_start_ratio"),
    "gap": (latent, "log_evidence"),
    "block": (collapsed, "log_predictive"),
}


def make_chain(model, covariates, symmetric, rng):
    # One season is mostly missing, one gap spans blocks, and one ends a recording.
    series = [rng.normal(size=length) for length in (20, 8, 5)]
    series[0][[3, 6, 9, 10, 11, 12, 15, 18]] = series[1][[6, 7]] = np.nan
    exog = [rng.normal(size=(len(y), covariates)) for y in series] if covariates else None
    prior = bm.Prior(**PRIOR, symmetric_seasonal=symmetric)
    prepared = prepare(model, gather(series, exog=exog))
    return prepared.emission.target(prepared, prepared.transitions, prior).new_chain(
        rng, lambda _: None
    )


def draw_parameters(model, chain, rng):
    theta, m, prior = chain.state.theta, model.regimes, chain.constants.prior

    def shared(name, values):
        return values if name in model.switching else values[[0] * m]

    theta.transition[:] = [rng.dirichlet(row) for row in np.where(np.eye(m), 1.5, 0.6)]
    theta.initial[:] = stationary(theta.transition)
    theta.precision[:] = shared("sigma", rng.gamma(2, 1, m))
    spread = prior.linear.precision[0] ** -0.5
    theta.coefficients[:, 0] = shared("intercept", rng.normal(0.3, spread, m))
    exog = theta.coefficients[:, 1:-2]
    exog[:] = shared("exog", rng.normal(0, 2**-0.5, exog.shape))
    chain.state.unbounded[:] = shared("ar", rng.normal(0.3, 1, (m, 2)))
    first, second = np.tanh(chain.state.unbounded / 2).T
    theta.coefficients[:, -2:] = np.column_stack([first * (1 - second), second])
    seasonal = shared("seasonal", rng.normal(0, 2**-0.5, (m, model.period)))
    if prior.linear.seasonal_precision[-1]:
        seasonal -= seasonal.mean(axis=1, keepdims=True)
    else:
        seasonal[:, -1] = -seasonal[:, :-1].sum(axis=1)
    theta.seasonal[:] = seasonal


def draw_series(chain, rng):
    design, theta, regimes = chain.work.design, chain.state.theta, chain.state.regimes
    for b in range(len(regimes)):
        law = theta.initial if design.first[b] else theta.transition[regimes[b - 1]]
        regimes[b] = i = min(np.searchsorted(law.cumsum(), rng.random()), len(law) - 1)
        for t in range(design.edges[b], design.edges[b + 1]):
            if not (design.first[b] and t == design.edges[b]):
                design.columns[-2:, t] = design.response[t - 1], design.columns[-2, t - 1]
            mean = (
                theta.coefficients[i] @ design.columns[:, t] + theta.seasonal[i, design.season[t]]
            )
            design.response[t] = mean + rng.normal() / np.sqrt(theta.precision[i])
    chain.state.imputed[:] = design.response[~design.observed]


def statistics(chain):
    design, theta, regimes = chain.work.design, chain.state.theta, chain.state.regimes
    i = np.repeat(regimes, np.diff(design.edges))
    mean = (theta.coefficients[i] * design.columns.T).sum(axis=1) + theta.seasonal[i, design.season]
    squares = np.log1p(theta.precision[i] * (design.response - mean) ** 2)
    moves = theta.transition[regimes[:-1], regimes[1:]][~design.first[1:]]
    values = np.hstack([theta.coefficients, chain.state.unbounded, theta.seasonal])
    seen = design.observed
    return [
        *values.mean(axis=0),
        *(values**2).mean(axis=0),
        np.log(theta.precision).mean(),
        np.trace(theta.transition),
        np.sqrt(theta.initial[regimes[design.first]]).mean(),
        moves.mean(),
        squares[seen].mean(),
        squares[~seen].mean(),
        np.log(theta.precision[i])[seen].mean(),
        np.log(theta.precision[i])[~seen].mean(),
        np.tanh(chain.state.imputed).mean(),
        np.tanh(chain.state.imputed**2).mean(),
    ]


def largest_drift(model, trials, covariates=0, symmetric=True, sweeps=3):
    """The largest mean move of any statistic, in standard errors."""
    rng = np.random.default_rng(0)
    chain, moves = make_chain(model, covariates, symmetric, rng), []
    assert len(chain.constants.schedule.sparse)
    for _ in range(trials):
        draw_parameters(model, chain, rng)
        draw_series(chain, rng)
        before = statistics(chain)
        chain.run(1, sweeps)
        moves.append(np.subtract(statistics(chain), before))
    return np.abs(np.mean(moves, axis=0) / np.std(moves, axis=0)).max() * np.sqrt(trials)


if __name__ == "__main__":
    if sys.argv[1] in BREAKS:
        setattr(*BREAKS[sys.argv[1]], lambda *arguments: 0.0)
    filtering.exponentiate = lambda values: np.exp(values, out=values)  # slow, uncompiled
    # Enough for each break to drift by seven errors or more, on average over seeds.
    trials = {"jacobian": 1600, "start": 400, "block": 400}.get(sys.argv[1], 800)
    print(largest_drift(bm.MSAR(2, 2, 3), trials))
