from itertools import product

import numpy as np
import pytest
from scipy import stats

from bayes_msar.model.parts.transitions import Probabilities
from bayes_msar.model.transitions.gibbs import draw_transition, empty_proposal
from bayes_msar.numerics.compiled import _compile
from bayes_msar.numerics.compiled.relaxation import relaxed_gamma
from bayes_msar.numerics.markov.filtering import sample_backward, smooth


@_compile
def _step(values, shape, relaxation, rng):
    for k in range(len(values)):
        values[k] = relaxed_gamma(values[k], shape, relaxation, rng)


@pytest.mark.parametrize("shape", [0.6, 2.5, 4.0, 30.0, 2000.0])
def test_a_relaxed_draw_keeps_the_gamma_law_and_reflects(shape):
    rng = np.random.default_rng(0)
    values = rng.standard_gamma(shape, 400_000)
    for _ in range(9):
        before = values.copy()
        _step(values, shape, -0.85, rng)
    assert stats.kstest(values, stats.gamma(shape).cdf).pvalue > 1e-4
    correlation = stats.spearmanr(before, values).statistic
    assert correlation < -0.7 if shape > 1 else correlation == pytest.approx(-2 / 5, abs=0.01)


@pytest.mark.parametrize("start", [1e-9, 1e9])
def test_it_leaves_the_far_tails_at_once(start):
    values = np.full(20_000, start)
    _step(values, 30.0, -0.85, np.random.default_rng(0))
    assert stats.kstest(values, stats.gamma(30.0).cdf).pvalue > 1e-4


@_compile
def _transitions(first, regimes, current, work, prior, tally, rng, out):
    for k in range(len(out)):
        draw_transition(first, regimes, prior, True, current, work, tally, -0.85, rng)
        out[k, 0], out[k, 1] = current.transition[0, 1], current.transition[1, 0]


@pytest.mark.parametrize("recordings", [1, 8])
def test_relaxed_transitions_match_quadrature_under_a_stationary_start(recordings):
    # Eight starts in the rare regime put the posterior in a tail of the Dirichlet.
    path = np.repeat(
        [1, 0, 1, 0, 1, 0], [5, 400 // recordings, 10, 400 // recordings, 3, 400 // recordings]
    )
    regimes, stays = np.tile(path, recordings), 1200 - 3 * recordings
    current = Probabilities(np.array([[0.98, 0.02], [0.2, 0.8]]), np.array([10, 1]) / 11)
    first, draws = np.arange(len(regimes)) % len(path) == 0, np.empty((200_100, 2))
    work = (empty_proposal(2), np.ones((2, 2)), np.zeros(2))
    _transitions(first, regimes, current, *work, np.random.default_rng(0), draws)
    enter, leave = np.meshgrid(np.arange(0.5, 1000) / 15_000, np.arange(0.5, 1000) / 1000)
    density = stats.beta(1 + 2 * recordings, 1 + stays).pdf(enter)
    density *= stats.beta(1 + 3 * recordings, 1 + 15 * recordings).pdf(leave)
    density *= (enter / (enter + leave)) ** recordings  # the chance of the first regimes
    for sample, grid in zip(draws[100:].T, (enter, leave), strict=True):
        for power in (1, 2):
            batches = (sample**power).reshape(100, -1).mean(axis=1)
            exact, error = np.average(grid**power, weights=density), batches.std() / 10
            assert abs(batches.mean() - exact) < 4.5 * error < 0.1 * exact
    assert (np.diff(draws[:, 0]) != 0).mean() > 0.3


@_compile
def _oppose(first, transition, filtered, rng, paths):
    for k in range(len(paths)):
        sample_backward(first, transition, filtered, True, rng, paths[k])


@pytest.mark.parametrize("stacked", [False, True])
def test_an_antithetic_path_keeps_the_law_of_paths_and_shuns_the_last(stacked):
    rng, first = np.random.default_rng(0), np.array([True, False, False, True, False])
    table, initial = rng.normal(size=(5, 3)), np.array([0.5, 0.3, 0.2])
    matrices = (
        rng.dirichlet([3, 3, 3], (5, 3)) if stacked else np.tile(0.1 + 0.7 * np.eye(3), (5, 1, 1))
    )
    transition = matrices.reshape(-1, 3) if stacked else matrices[0].copy()
    matrices[first] = initial
    paths = np.array(list(product(range(3), repeat=5)))
    chances = matrices[range(5), np.roll(paths, 1, axis=1), paths] * np.exp(table[range(5), paths])
    law = chances.prod(axis=1) / chances.prod(axis=1).sum()
    before = paths[rng.choice(len(paths), 400_000, p=law)]
    after = before.copy()
    _oppose(first, transition, smooth(table, first, initial, transition).filtered, rng, after)
    counts = np.bincount(np.ravel_multi_index(after.T, [3] * 5), minlength=len(paths))
    assert stats.chisquare(counts, law * len(after)).pvalue > 1e-4
    by_chance = sum((law @ (paths == i)) ** 2 for i in range(3))
    assert ((after == before).mean(axis=0) < by_chance - 0.01).all()


def test_an_antithetic_draw_leaves_a_path_that_has_become_impossible():
    filtered, paths = np.array([[0.0, 1.0, 0.0]] * 4), np.array([[0, 2, 0, 2], [2, 2, 0, 0]])
    _oppose(np.arange(4) == 0, np.eye(3), filtered, np.random.default_rng(0), paths)
    assert (paths == 1).all()
