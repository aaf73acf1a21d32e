"""The densities that jumps and the bridge propose from."""

import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy import stats

import bayes_msar as bm
from bayes_msar.estimation.em.starts import from_membership
from bayes_msar.estimation.mcmc.coordinates import Coordinates
from bayes_msar.estimation.mcmc.margins import fit_margins
from bayes_msar.estimation.mcmc.mixture import Mixture, fit_component, fit_mixture
from bayes_msar.model.prepare import prepare
from bayes_msar.series.data import gather
from tests.conftest import two_regimes


def test_only_a_spiky_coordinate_is_mapped_and_it_becomes_normal():
    rng = np.random.default_rng(0)
    draws = rng.normal(size=(6000, 3))
    on_spike = rng.random(6000) < 0.6
    draws[on_spike, 1] = 1 + 0.01 * draws[on_spike, 1]
    margins, fresh = fit_margins(draws[:1000]), draws[1000:]
    assert margins.places.tolist() == [1]
    mapped, log_slopes = margins.to_normal(fresh)
    assert stats.kstest(stats.zscore(mapped[:, 1]), "norm").statistic < 0.05
    assert_allclose(margins.from_normal(mapped), fresh, atol=1e-9)
    steps = margins.to_normal(fresh + 1e-9)[0] - mapped
    assert_allclose(np.log(steps / 1e-9), log_slopes, atol=1e-3)


@pytest.mark.parametrize("values", [(0.0, 1.0), (0.8, 0.8)])
def test_a_coordinate_that_seldom_or_never_moves_keeps_a_finite_map(values):
    margins = fit_margins(np.repeat(values, 200)[:, None])
    mapped, log_slopes = margins.to_normal(np.array([-50, 0, 0.8, 1, 50])[:, None])
    assert np.isfinite(log_slopes).all() and (np.diff(mapped[:, 0]) > 0).all()


def test_proposals_cover_a_narrow_regime_whose_levels_hop_between_clusters():
    # The regime holds a floor at night, and by day any few values that happen to be close.
    rng = np.random.default_rng(0)
    y = rng.normal(2, 1, 480)
    floor = (np.arange(480) % 12 < 4) & (rng.random(480) < 0.7)
    y[floor] = rng.normal(0, 0.01, floor.sum())
    prepared = prepare(bm.MSAR(2, 0, 12, block=1), gather(y))
    target = prepared.target(bm.Prior(precision_rate=1e-3))
    chain, coordinates = target.new_chain(rng, lambda _: None), Coordinates(target)
    chain.start_near(from_membership(target.problem(), np.eye(2)[floor * 1], rng, blur=1e-8))
    rows = chain.run(2200, 25)[200:]
    mixture = Mixture(coordinates, [fit_component(coordinates, rows[:1000])], np.ones(1))
    current, proposed = mixture.log_weights(rows[1000:], chain), mixture.propose(2000, chain)[1]
    # A plain Gaussian has about one in a million taken.
    assert np.minimum(1, np.exp(proposed[:, None] - current)).mean() > 0.02


def test_a_mapped_mixture_has_the_density_that_it_draws_from():
    rng = np.random.default_rng(0)
    prepared = prepare(bm.MSAR(1, 0, 3), gather(rng.normal(size=30)))
    coordinates = Coordinates(prepared.target(bm.Prior()))

    def law(centre, spike):
        """Normal coordinates, of which one spends half its time on a spike."""
        vectors = rng.normal(centre, 1, (1000, 4))
        vectors[::2, spike] = rng.normal(centre, 0.02, 500)
        return fit_component(coordinates, coordinates.to_rows(vectors)[0])

    mixture = Mixture(coordinates, [law(0.0, 1), law(0.5, 2)], np.array([0.3, 0.7]))
    assert [part.margins.places.tolist() for part in mixture.components] == [[1], [2]]
    rows = mixture.draw(100_000, rng)[0]
    vectors = coordinates.flatten(coordinates.table(rows), np.zeros((len(rows), 1), dtype=int))
    ratios = np.exp(stats.norm(0.3, 0.7).logpdf(vectors).sum(axis=1) - mixture.log_density(rows))
    assert abs(ratios.mean() - 1) < 4.5 * ratios.std() / len(ratios) ** 0.5 < 0.05


@pytest.mark.filterwarnings("ignore::bayes_msar.ConvergenceWarning")
def test_a_bridge_with_no_valid_proposal_says_so(monkeypatch):
    posterior = bm.sample(bm.MSAR(2), two_regimes(100), draws=100, warmup=50, seed=1)
    monkeypatch.setattr(Mixture, "propose", lambda _, count, chain: (None, np.full(count, -np.inf)))
    with pytest.warns(bm.ConvergenceWarning, match="rough"):
        found = bm.evidence(posterior, "bridge", draws=200, seed=1)
    assert np.isnan(found.log_marginal_likelihood) and not found.converged


@pytest.mark.parametrize("seed", range(4))
def test_a_stuck_chain_gives_the_mixture_no_component_without_width(seed):
    rng = np.random.default_rng(seed)
    coordinates = Coordinates(
        prepare(bm.MSAR(1, 0, 6), gather(rng.normal(size=30))).target(bm.Prior())
    )
    repeats = np.ones(600, dtype=int)
    repeats[rng.integers(600, size=5)] = 300
    rows = coordinates.to_rows(rng.normal(size=(600, 7)).repeat(repeats, axis=0))[0]
    mixture = fit_mixture(coordinates, rows, 10)
    assert np.isfinite(mixture.log_density(rows)).all()
    assert min(np.linalg.svd(part.root)[1].min() for part in mixture.components) > 1e-3
