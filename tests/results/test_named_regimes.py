"""Named regimes, scenarios and decompositions, as users meet them."""

from dataclasses import replace

import numpy as np
import pandas as pd
import pytest
from click.testing import CliRunner
from numpy.testing import assert_allclose
from scipy import stats

import bayes_msar as bm
from bayes_msar.cli import main
from tests.conftest import two_regimes

pytestmark = pytest.mark.filterwarnings("ignore::bayes_msar.ConvergenceWarning")
NAMES = ["<b>$low$", "=high"]
Y = pd.Series(
    two_regimes(150, missing=0.03), pd.date_range("2000", periods=150, freq="QS"), name="y"
)
SHORT = dict(draws=60, warmup=30, chains=2, thin=1, jumps=False, seed=0)


def regimes(**first):
    return [bm.Regime(NAMES[0], **first), bm.Regime(NAMES[1])]


@pytest.fixture(scope="module")
def post():
    said = regimes(intercept=stats.truncnorm(-np.inf, 1, 0, 0.5), duration=20)
    return bm.sample(bm.MSAR(2, 1), Y[:140], prior=bm.Prior.from_data(Y, regimes=said), **SHORT)


def test_names_reach_every_table_and_survive_a_file(post, tmp_path):
    post.save(tmp_path / "fit.nc")
    loaded = bm.load(tmp_path / "fit.nc")
    assert loaded.prior == post.prior and loaded.summary() == post.summary()
    for result in (loaded, loaded.extend(10), loaded.update(Y[140:]), loaded.apply(Y)):
        assert list(result.regime_probabilities()) == NAMES and set(result.decode()) == set(NAMES)
        assert list(result.draws["next_regime"].values) == NAMES and result.labels == "prior"
        assert (result.draws["intercept"].sel(regime=NAMES[0]) <= 0.5).all()
    assert f"transition[{NAMES[0]}, {NAMES[1]}]" in loaded.estimates().index
    assert list(loaded.forecast(2, paths=20).table())[-2:] == [f"regime_{name}" for name in NAMES]
    assert list(loaded.backtest(Y[140:], [1], paths=20).regime_probabilities) == NAMES
    assert list(loaded.transition_probabilities())[1] == tuple(NAMES)
    assert loaded.beside(bm.fit(post.model, Y[:140])).notna()["posterior_mean"].all()


def test_names_reach_pictures_and_the_page_as_text(post, tmp_path):
    for draw in (bm.plot.series, bm.plot.regime_probabilities, bm.plot.residual_qq):
        labels = [text.get_text() for text in draw(post).get_legend().get_texts()]
        assert labels == [r"<b>\$low\$", "=high"]
    assert [ax.get_xlabel() for ax in bm.plot.prior_posterior(post)][:2] == ["intercept", "sigma"]
    page = bm.write_report(post, tmp_path / "report.html").read_text()
    assert "&lt;b&gt;$low$" in page and "<b>$" not in page and "Prior and posterior" in page


def test_the_prior_alone_is_a_result_and_a_group_for_arviz(post, tmp_path):
    before = bm.sample_prior(post.model, Y, prior=post.prior, seed=0, draws=50)
    before.save(tmp_path / "prior.nc")
    before = bm.load(tmp_path / "prior.nc")
    assert (
        before.replicate(5, seed=0).shape == (149, 5) and "draws of the prior" in before.summary()
    )
    for call in (bm.evidence, bm.Posterior.extend):
        with pytest.raises(bm.InputError, match="bm.sample"):
            call(before)
    data = post.to_arviz(prior=30)
    assert data["prior"]["intercept"].shape == (1, 30, 2)
    assert data["prior_predictive"]["y"].shape == (1, 30, len(data["observed_data"]["y"]))


def test_names_alone_change_no_draw():
    prior = bm.Prior.from_data(Y, regimes=regimes())
    named, plain = (
        bm.sample(bm.MSAR(2, 1), Y, **SHORT, **more)
        for more in ({"prior": prior}, {"labels": "level"})
    )
    assert_allclose(named.estimates(), plain.estimates())
    assert named.relabel("precision").labels == "precision"


def test_a_prior_that_the_data_contradict_gets_a_note(post):
    prior = bm.Prior.from_data(Y, regimes=regimes(intercept=stats.norm(-40, 0.5)))
    notes = bm.sample(bm.MSAR(2, 1), Y, prior=prior, **SHORT).notes
    assert any(f"contradict the prior of intercept[{NAMES[0]}]" in note for note in notes)
    assert not any("contradict" in note for note in post.notes)


@pytest.mark.parametrize(
    ("model", "said", "cause"),
    [
        (bm.MSAR(3), lambda: regimes(), "2 regime.*'=high'.*has 3"),
        (bm.MSAR(2), lambda: [bm.Regime("a"), bm.Regime("a")], "Two regimes are named 'a'"),
        (bm.MSAR(2), lambda: regimes(sigma=stats.norm(1, 1)), "sigma must be above 0.*low"),
        (bm.MSAR(2), lambda: regimes(rate=stats.gamma(1)), "low.*'intercept', 'sigma', not 'rate'"),
        (bm.MSAR(2), lambda: regimes(intercept=0.5), "prior of intercept in the regime"),
        (bm.MSAR(2), lambda: regimes(transition=[1, 2, 3]), "needs 2 weights"),
        (bm.MSAR(2), lambda: regimes(duration=0.5), "above 1"),
        (bm.MSAR(2), lambda: regimes(duration=3, transition=[1, 1]), "Give one"),
        (bm.MSAR(2, switching="intercept"), lambda: regimes(sigma=stats.gamma(1)), "share sigma"),
        (bm.MSAR(2), lambda: ["a", "b"], "list of bm.Regime"),
    ],
)
def test_a_prior_that_cannot_hold_is_refused_by_name(model, said, cause):
    with pytest.raises(bm.InputError, match=cause):
        bm.sample(model, Y, prior=bm.Prior(regimes=said()))


def test_regimes_that_the_prior_tells_apart_cannot_be_renumbered(post):
    with pytest.raises(bm.InputError, match="which regime is which"):
        post.relabel("precision")


AR, COVARIANCE = np.array([[0.5, 0.3], [0.1, 0.6]]), np.array([[1.0, 0.4], [0.4, 0.8]])
PAIR = pd.DataFrame(np.random.default_rng(0).normal(size=(40, 2)), Y.index[:40], ["a", "b"])
VAR = bm.condition(
    bm.MSVAR(1, 1), PAIR, bm.VectorParameters([[1.0]], [[0.2, -0.1]], [COVARIANCE], ar=[[AR]])
)


def test_a_forecast_given_a_path_is_the_conditional_normal():
    loads = np.block(
        [[np.linalg.matrix_power(AR, max(s - k, 0)) * (k <= s) for k in range(3)] for s in range(3)]
    )
    mean = loads @ (np.tile([0.2, -0.1], 3) + np.r_[AR @ PAIR.iloc[-1], np.zeros(4)])
    joint, known, path = loads @ np.kron(np.eye(3), COVARIANCE) @ loads.T, [1, 5], [2.0, -3.0]
    gain = joint[:, known] @ np.linalg.inv(joint[np.ix_(known, known)])
    ahead = VAR.forecast(3, given={"b": [2.0, np.nan, -3.0]}, seed=0, paths=20_000)
    assert_allclose(ahead.mean.to_numpy().ravel(), mean + gain @ (path - mean[known]), atol=0.03)
    sd = np.sqrt(np.diag(joint - gain @ joint[known]).clip(0))
    assert_allclose(ahead.sd.to_numpy().ravel(), sd, atol=0.02)
    with pytest.raises(bm.InputError, match="series in given"):
        VAR.forecast(3, given={"c": [1.0]})


def test_the_variance_decomposition_is_statsmodels():
    from statsmodels.tsa.api import VAR as Peer

    peer, fit = Peer(PAIR.to_numpy()).fit(2), bm.fit(bm.MSVAR(1, 2), PAIR)
    shares = fit.variance_decomposition(5).sel(regime=0).transpose("response", "step", "shock")
    assert_allclose(shares, peer.fevd(5).decomp, atol=1e-4)


def test_transition_probabilities_at_given_drivers():
    effects = np.array([[[0.0], [0.7]], [[-1.0], [0.0]]])
    truth = bm.Parameters([[0.8, 0.2], [0.4, 0.6]], [0, 2], [1, 1], transition_exog=effects)
    known = bm.condition(bm.MSAR(2), PAIR["a"], truth, transition_exog=PAIR["b"])
    for given in ({"b": [-1, 2]}, [-1, 2], pd.DataFrame({"b": [-1, 2]})):
        table = known.transition_probabilities(given)
        assert list(table.index) == [-1, 2]
        assert_allclose(table[0, 1], 1 / (1 + 4 * np.exp(-0.7 * np.array([-1, 2]))))
    with pytest.raises(bm.InputError, match="no transition_exog"):
        VAR.transition_probabilities([1.0])


def test_the_command_reads_regimes_from_toml(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)

    def run(line):
        return CliRunner().invoke(main, line.split())

    PAIR.assign(z=np.sin(np.arange(40))).rename_axis("time").to_csv("pair.csv")
    pd.DataFrame({"b": [5.0, 6.0]}, Y.index[40:42].rename("time")).to_csv("path.csv")
    text = '[low]\nintercept.a = "truncnorm(-inf, 0, scale=2)"\nduration = 4\n[high]\n'
    (tmp_path / "regimes.toml").write_text(text)
    fit = "fit pair.csv --column a --column b --order 1 --transition-exog z --draws 30 --warmup 5 "
    fit += "--thin 1 --chains 1 --no-jumps --regime-priors regimes.toml"
    assert "low: intercept[a] ~ truncnorm(-inf, 0" in run(f"{fit} -o fit.nc --full").output
    assert (bm.load("fit.nc").draws["intercept"].sel(regime="low", series="a") <= 0).all()
    assert "draws of the prior" in run(f"{fit} --prior-only").output
    assert "low to high" in run("transitions fit.nc --at z=-1,1").output
    assert "high" in run("variance-decomposition fit.nc --steps 2").output
    pd.DataFrame({"z": [0, 1]}, Y.index[40:42].rename("time")).to_csv("future.csv")
    run("forecast fit.nc --steps 2 --given path.csv --future future.csv --paths 50 -o ahead.csv")
    assert_allclose(pd.read_csv("ahead.csv").query("series == 'b'")["median"], [5, 6])
    (tmp_path / "regimes.toml").write_text("[low]\nintercept = \"__import__('os')\"\n[high]\n")
    assert "Cannot read intercept of [low]" in run(fit).output


def test_a_batch_gives_each_series_its_own_scale_and_the_same_regimes(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    for name, scale in (("p", 1), ("q", 100)):
        (scale * Y).rename_axis("time").to_csv(f"{name}.csv")
    (tmp_path / "regimes.toml").write_text('[low]\nintercept = "uniform(-1, 1)"\n[high]\n')
    line = "batch p.csv q.csv --order 0 --draws 30 --warmup 5 --thin 1 --chains 1 --no-jumps"
    CliRunner().invoke(main, f"{line} --regime-priors regimes.toml --cache c -o fits".split())
    for name, scale in (("p", 1), ("q", 100)):
        fit = bm.load(f"fits/{name}.nc")
        assert replace(fit.prior, regimes=()) == bm.Prior.from_data(fit.observed)
        assert fit.observed.std() == pytest.approx(scale * Y.std())
        assert (abs(fit.draws["intercept"].sel(regime="low") + 0.5) <= 0.5).all()
