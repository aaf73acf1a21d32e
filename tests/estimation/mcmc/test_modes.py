import warnings
from dataclasses import replace

import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy import stats

import bayes_msar as bm
from bayes_msar.estimation.em.starts import from_membership
from bayes_msar.estimation.mcmc import jumps as jumping
from bayes_msar.estimation.mcmc import modes, pilots
from bayes_msar.estimation.mcmc.adaptation import Adaptation
from bayes_msar.estimation.mcmc.coordinates import Coordinates
from bayes_msar.estimation.mcmc.mass import bridged_mass
from bayes_msar.model.emissions.autoregression.gibbs.target import AutoregressiveTarget
from bayes_msar.model.prepare import prepare
from bayes_msar.series.data import gather


def mirrored():
    """Three equal clusters for two regimes: the middle one joins either side, and the two modes
    weigh exactly the same."""
    noise = np.random.default_rng(0).normal(0, 0.3, 60)
    return np.concatenate([-3 + noise, noise[:30], -noise[:30][::-1], 3 - noise[::-1]])


@pytest.mark.filterwarnings("ignore::bayes_msar.ConvergenceWarning")
@pytest.mark.slow
def test_two_modes_of_one_height_are_both_found_from_any_seed():
    settings = dict(draws=200, warmup=100, thin=5, labels="intercept")
    for seed in range(12):
        sigma = bm.sample(bm.MSAR(2), mirrored(), seed=seed, **settings).draws["sigma"]
        assert 0.2 < (sigma.diff("regime") > 0).mean() < 0.8, seed


def test_one_badly_fitted_gaussian_costs_neither_mode_its_weight(monkeypatch):
    usual, widths = pilots.fit_component, iter([1e4])

    def first_too_wide(coordinates, rows):
        component, width = usual(coordinates, rows), next(widths, 1.0) if len(rows) > 100 else 1.0
        return replace(component, root=component.root * width, inverse=component.inverse / width)

    monkeypatch.setattr(pilots, "fit_component", first_too_wide)
    sigma = bm.sample(bm.MSAR(2), mirrored(), labels="intercept", seed=1, cores=1).draws["sigma"]
    assert 0.35 < (sigma.diff("regime") > 0).mean() < 0.65


@pytest.mark.slow
def test_separate_modes_get_their_true_weights():
    y, settings = mirrored(), dict(labels="intercept", seed=1, chains=3)
    posterior = bm.sample(bm.MSAR(2), y, **settings)
    low_is_narrow = posterior.draws["sigma"].diff("regime").squeeze() > 0
    assert posterior.converged
    assert_allclose(low_is_narrow.mean("draw"), 0.5, atol=0.15)
    with pytest.warns(bm.ConvergenceWarning, match="separate modes"):
        stuck = bm.sample(bm.MSAR(2), y, jumps=False, **settings)
    assert not stuck.converged and "NOT CONVERGED" in stuck.summary()
    with pytest.warns(bm.ConvergenceWarning, match="NOT converged"):
        assert not bm.evidence(stuck, "bridge", seed=1, draws=500).converged


def test_jumps_behind_a_shallow_filter_keep_the_posterior(monkeypatch):
    # After a long gap the noise depends on many regimes, so a filter of depth 1 is far off.
    monkeypatch.setattr(AutoregressiveTarget, "sufficient_depth", lambda *_: (1, 0.0))
    monkeypatch.setattr(jumping.Jumps, "run", _after_many_jumps)
    truth = bm.Parameters([[0.8, 0.2], [0.2, 0.8]], [0, 0], [0.1, 2], [[0.95], [0.95]])
    model = bm.MSAR(2, 1, switching="sigma")
    y = bm.simulate(model, truth, 160, seed=1).values
    y[np.arange(160) % 8 >= 4] = np.nan
    settings = dict(chains=2, warmup=300, labels="precision", seed=1)
    jumped, swept = (
        bm.sample(model, y, jumps=jumps, thin=thin, **settings).estimates()
        for jumps, thin in ((True, 1), (False, 30))
    )
    error = np.hypot(*(fitted["sd"] / fitted["ess_bulk"] ** 0.5 for fitted in (jumped, swept)))
    apart = ((jumped["mean"] - swept["mean"]) / error).filter(regex="sigma|transition|ar")
    assert apart.abs().max() < 4, apart


def _after_many_jumps(jumps, draws, thin):
    """Each draw straight after a jump, where sweeps cannot hide its error."""
    rows = []
    for _ in range(draws):
        jumps.chain.run(1, thin)
        jumps.jump(8)
        rows.append(np.append(jumps.chain.parameters, 0.0))
    return np.array(rows)


@pytest.mark.parametrize("seed", [1, 2, 3])
def test_a_regime_on_a_monitors_floor_is_found(seed):
    # Its sigma is 0.005. The mode that EM finds has 0.07, and a likelihood 170 nats lower.
    y = np.log(bm.datasets.ozone().clip(lower=4))
    with warnings.catch_warnings(action="ignore"):
        short = dict(draws=20, warmup=20, chains=1, thin=1, jumps=False, seed=seed)
        posterior = bm.sample(bm.MSAR(3, 1), y, **short)
    assert posterior.draws["sigma"].min("regime").max() < 0.02


def test_chains_that_agree_but_miss_a_known_mode_have_not_converged(monkeypatch, tmp_path):
    place = Adaptation._place
    monkeypatch.setattr(
        Adaptation, "_place", lambda sampler, starts: place(sampler, starts[:1] * 4)
    )
    monkeypatch.setattr(jumping.Jumps, "jump", lambda jumps, tries: None)
    with pytest.warns(bm.ConvergenceWarning, match="hardly visited a separate mode"):
        posterior = bm.sample(bm.MSAR(2), mirrored(), draws=250, seed=1)
    assert posterior.estimates()["r_hat"].max() < 1.02
    assert posterior.settings["thin"] > 128  # it waited for the mode
    posterior.save(tmp_path / "fit.nc")
    loaded = bm.load(tmp_path / "fit.nc")
    assert not loaded.converged and "hardly visited" in " ".join(loaded.summary().split())


@pytest.mark.parametrize(
    ("visits", "length", "missed"), [(0, 0, 1), (1, 10, 1), (5, 2, 0), (1, 100, 0)]
)
def test_a_stray_visit_does_not_count_as_reaching_a_mode(visits, length, missed):
    prepared = prepare(bm.MSAR(2), gather(mirrored()))
    target = prepared.target(prepared.emission.choose_prior(None, prepared.data))
    coordinates, found = Coordinates(target), []
    chain = target.new_chain(np.random.default_rng(0), lambda _: None)
    for cut in (-1.5, 1.5):
        members = np.eye(2)[(mirrored() > cut) * 1]
        chain.start_near(from_membership(target.problem(), members, chain.rng))
        found.append(pilots.measure_mode(coordinates, chain))
    rows = np.tile(found[0].parameters, (1000, 1))
    for start in range(0, 200 * visits, 200):
        rows[start : start + length] = found[1].parameters
    assert pilots.unreached(coordinates, found, rows) == missed


@pytest.mark.slow
def test_no_pilot_outweighs_the_whole_posterior(monkeypatch):
    # A spare regime comes and goes, and its wide spread must not count as mass.
    searches, begin = [], modes.ModeSearch.from_em
    monkeypatch.setattr(
        modes.ModeSearch, "from_em", lambda search: (searches.append(search), begin(search))
    )
    truth = bm.Parameters([[0.8, 0.2], [0.2, 0.8]], [0, 0], [0.3, 1])
    y = bm.simulate(bm.MSAR(2, block=12), truth, 720, seed=1).values
    with warnings.catch_warnings(action="ignore"):
        posterior = bm.sample(bm.MSAR(4, 0, 12), y, thin=3, seed=1)
        whole = bm.evidence(posterior, seed=1).log_marginal_likelihood
    search = searches[0]
    # Pilots see the standardised series, and one of its 24 labellings.
    whole += len(y) * np.log(search.target.scaling.scale) - np.log(24)
    assert search.searched and abs(search.pilots[0].log_mass - whole) < 7


@pytest.mark.parametrize(("apart", "error"), [(1, 0.06), (14, 8)])
def test_the_bridge_finds_a_known_mass_with_or_without_overlap(apart, error):
    rng = np.random.default_rng(0)
    ours, proposed = (
        3 + stats.norm.logpdf(x) - stats.norm.logpdf(x, apart)
        for x in (rng.normal(0, 1, 4000), rng.normal(apart, 1, 2000))
    )
    assert abs(bridged_mass(ours, proposed) - 3) < error
    assert bridged_mass(ours, np.full(5, -np.inf)) == -np.inf


@pytest.mark.parametrize("decimals", [0, 2])
def test_a_regime_that_fits_the_rounding_is_pointed_out(decimals):
    truth = bm.Parameters([[0.95, 0.05], [0.05, 0.95]], [0, 0], [0.1, 3], [[0.999], [0.9]])
    model = bm.MSAR(2, 1)
    y = bm.simulate(model, truth, 1500, seed=1).values.round(decimals)
    with warnings.catch_warnings(action="ignore"):
        posterior = bm.sample(model, y, draws=100, warmup=100, thin=1, jumps=False, seed=1)
    assert any("come in steps of 1," in warning for warning in posterior.warnings) == (
        decimals == 0
    )
    assert any("rounding" in warning for warning in posterior.warnings) == (decimals == 0)


@pytest.mark.parametrize(("level", "warns"), [(2, True), (60, False)])
def test_rounding_is_judged_on_the_models_scale_where_the_narrow_regime_lies(level, warns):
    # Whole units give logs an sd of 0.12 at 2, and of 0.005 at 60. Both series hold both sizes.
    rng = np.random.default_rng(0)
    narrow = np.arange(1500) % 100 < 15
    logs = np.where(narrow, rng.normal(np.log(level), 0.04, 1500), rng.normal(2.5, 0.7, 1500))
    y, model = np.exp(logs).round().clip(1), bm.MSAR(2, 0, transform="log")
    with warnings.catch_warnings(action="ignore"):
        posterior = bm.sample(model, y, draws=100, warmup=100, thin=1, jumps=False, seed=1)
    assert posterior.draws["sigma"].min("regime").mean() < 0.06
    assert any("rounding" in warning for warning in posterior.warnings) == warns
