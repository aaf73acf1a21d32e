import numpy as np
import pytest
from scipy.special import softmax

import bayes_msar as bm
from bayes_msar.model.emissions.autoregression.equation import fill_table
from bayes_msar.model.emissions.autoregression.gibbs.latent import draw_regimes
from bayes_msar.model.emissions.autoregression.gibbs.levels import move_level
from bayes_msar.model.emissions.autoregression.gibbs.sweep import refresh
from bayes_msar.model.prepare import prepare
from bayes_msar.numerics.compiled import entry
from bayes_msar.series.data import gather
from tests.joint_distribution import PRIOR


@entry
def _levels(target, state, work, rng, out):
    """FF-BS only starts the regimes, so an error in the move's own draw of them would show."""
    theta, design, equations = state.theta, work.design, work.equations
    refresh(target, state, work)
    draw_regimes(design, theta, equations, work.paths, state.regimes, None, False, rng)
    for k in range(len(out)):
        fill_table(
            design.edges, equations.residuals, equations.weight, theta.precision, work.paths.table
        )
        move_level(target, state, work, rng)
        for h in range(2):
            out[k, h] = theta.coefficients[0, 0] + theta.seasonal[0, h]


@pytest.mark.parametrize("symmetric", [True, False])
def test_a_narrow_regime_visits_each_cluster_in_its_true_share(symmetric):
    rng = np.random.default_rng(0)
    y = rng.normal(size=40)
    y[[2, 4, 10]], y[[16, 22, 30]], y[[3, 5, 17]] = -1.0, 1.2, 0.5
    prepared = prepare(bm.MSAR(2, 0, 2, block=1), gather(y))
    target = prepared.emission.target(
        prepared, prepared.transitions, bm.Prior(**PRIOR, symmetric_seasonal=symmetric)
    )
    chain = target.new_chain(rng, lambda _: None)
    theta = chain.state.theta
    theta.transition[:], theta.initial[:] = [[0.4, 0.6], [0.15, 0.85]], [0.2, 0.8]
    theta.precision[:] = 300, 1

    axis = np.linspace(-5, 5, 401)
    levels = np.stack(np.meshgrid(axis, axis), axis=-1).reshape(-1, 2)
    rows = np.tile(chain.parameters, (len(levels), 1))
    views = target.split(rows)
    views["intercept"][:, 0] = levels.mean(axis=1)
    views["seasonal"][:, 0] = levels - levels.mean(axis=1, keepdims=True)
    weights = softmax(target.log_prior(rows) + chain.log_likelihood(rows))

    layout = chain.constants.layout._replace(profile=np.array([0, -1]))  # which holds the other
    draws = np.empty((300_000, 2))
    _levels(chain.constants._replace(layout=layout), chain.state, chain.work, rng, draws)
    for statistic in (np.tanh, np.square, lambda x: np.exp(-8 * (x + 1) ** 2)):
        batches = statistic(draws).reshape(60, -1, 2).mean(axis=1)
        error = batches.std(axis=0) / 60**0.5
        assert (np.abs(batches.mean(axis=0) - weights @ statistic(levels)) < 4.5 * error).all()
        assert error.max() < 0.01
