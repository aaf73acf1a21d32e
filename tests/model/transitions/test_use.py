"""Driven and forbidden moves and the switching mean, as users meet them."""

import numpy as np
import pandas as pd
import pytest
from click.testing import CliRunner
from numpy.testing import assert_allclose

import bayes_msar as bm
from bayes_msar.cli import main
from tests.conftest import two_regimes

EFFECTS = np.array([[0, 0.15], [-0.1, 0]])[..., None]
ODDS = np.array([[1, 0.1], [0.2, 1]]) * np.exp(-1000 * EFFECTS[..., 0])
TRUTH = bm.Parameters(
    ODDS / ODDS.sum(axis=1, keepdims=True),
    [0, 2],
    [0.5, 1],
    [[0.5], [0.2]],
    transition_exog=EFFECTS,
)
PRESSURE = pd.Series(np.random.default_rng(0).normal(1000, 10, 1500), name="pressure")


@pytest.fixture(scope="module")
def driven():
    y = bm.simulate(bm.MSAR(2, 1), TRUTH, 1500, transition_exog=PRESSURE, seed=1).values
    y[30::40] = np.nan
    return y, bm.fit(bm.MSAR(2, 1), y, transition_exog=PRESSURE, starts=4)


def test_effects_come_back_in_the_users_units(driven):
    y, fit = driven
    post = bm.sample(
        fit.model, y, transition_exog=PRESSURE, draws=200, warmup=100, seed=1, labels="precision"
    )
    rows = post.beside(fit).filter(regex="^transition_exog", axis=0)
    assert list(rows.index) == [
        "transition_exog[0, 1, pressure]",
        "transition_exog[1, 0, pressure]",
    ]
    assert (abs(rows["em_estimate"] - [0.15, -0.1]) < 4 * rows["em_standard_error"]).all()
    assert (abs(rows["posterior_mean"] - rows["em_estimate"]) < rows["em_standard_error"]).all()
    assert_allclose(rows["posterior_sd"], rows["em_standard_error"], rtol=0.25)
    x, chance = bm.plot.transitions(post).lines[0].get_data()
    assert_allclose(chance, 1 / (1 + 10 * np.exp(-0.15 * (x - 1000))), atol=0.12)


def test_each_recording_starts_from_its_own_matrix(driven):
    y, fit = driven
    parts = [(y[a:b], PRESSURE.to_numpy()[a:b]) for a, b in ((0, 50), (57, 99))]
    each = [fit.apply(y, transition_exog=z).log_likelihood for y, z in parts]
    ys, zs = map(list, zip(*parts, strict=True))
    assert fit.apply(ys, transition_exog=zs).log_likelihood == pytest.approx(sum(each))


def test_a_backtest_uses_the_drivers_of_its_targets(driven):
    y, fit = driven
    rows = fit.backtest(y[:60], [2], transition_exog=PRESSURE[:60], paths=20_000).forecasts
    for origin in (10, 41):
        forecast = fit.forecast(2, origin=origin, seed=1, paths=20_000)
        assert rows.set_index("origin")["mean"][origin] == pytest.approx(
            forecast.mean.iloc[1], abs=0.06
        )


def test_a_maximum_at_infinity_is_reported_and_finite():
    z = np.random.default_rng(1).normal(size=200)
    y = np.where(z > 0, 3, 0) + np.random.default_rng(2).normal(0, 0.3, 200)
    with pytest.warns(bm.ConvergenceWarning, match="infinity"):
        fit = bm.fit(bm.MSAR(2), y, transition_exog=z, starts=4)
    assert np.isfinite(fit.parameters.transition_exog).all() and "infinity" in fit.summary()


def test_compare_finds_one_break_in_the_nile():
    y, options = bm.datasets.nile(), {"moves": "forward", "switching": ["intercept"]}
    choice = bm.compare(y, [1, 2, 3], 0, draws=300, warmup=200, **options)
    assert choice.method == "bridge" and choice.table["probability"][0] < 1e-4
    assert choice.results[1].change_points()[1].idxmax().year == 1899
    scores = bm.compare(y, [1, 2, 3], 0, method="em", **options).table
    assert scores["log_likelihood"].is_monotonic_increasing and scores["bic"].argmin() == 1


@pytest.mark.parametrize(
    ("call", "cause"),
    [
        (lambda y: bm.MSAR(3, moves=[[1, 1, 0], [1, 1, 0], [0, 1, 1]]), "2 is unreachable"),
        (lambda y: bm.MSAR(2, moves=[[1, 1]]), "2 rows of 2"),
        (lambda y: bm.HMM(2, initial="free", moves="forward"), "cannot be free"),
        (lambda y: bm.MSAR(4, 8, form="mean"), "limit of 4,096"),
        (lambda y: bm.fit(bm.MSAR(2), y, transition_exog=np.ones(50)), "'x0' is constant"),
        (lambda y: bm.fit(bm.MSAR(2), y, transition_exog=np.r_[y[1:], np.nan]), "'x0' is missing"),
        (lambda y: bm.fit(bm.MSAR(2), y, transition_exog=y[1:]), "transition_exog has 49"),
        (lambda y: bm.condition(bm.MSAR(2, 1), y, TRUTH), "both in the parameters"),
        (
            lambda y: bm.condition(bm.MSAR(2, 1), y, TRUTH, transition_exog=y).forecast(2),
            "needs transition_exog",
        ),
        (lambda y: bm.fit(bm.MSAR(1), y).change_points(), "forward"),
        (lambda y: bm.compare(y, 2, 0, moves="forward", method="chib-jeliazkov"), "bridge"),
    ],
)
def test_bad_input_is_named(call, cause):
    with pytest.raises(bm.InputError, match=cause):
        call(two_regimes(50))


@pytest.mark.parametrize(
    ("options", "shown"),
    [
        ("--order 2 --form mean --transition-exog leading_indicator", "changes the chance"),
        ("--regimes 3 --moves 110,111,011 --method em --starts 3", "the order of their moves"),
        ("--moves forward --family gaussian --method em", "When each break fell"),
    ],
)
def test_from_flags_to_a_saved_fit_and_its_report(options, shown, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    bm.datasets.filardo()[:150].to_csv("past.csv")
    bm.datasets.filardo()[150:200].to_csv("later.csv")
    future = "--future later.csv" * ("exog" in options)
    for line in (
        f"fit past.csv --column ip_growth {options} --draws 50 --warmup 20 --no-jumps -o fit.nc",
        f"forecast fit.nc --steps 3 {future}",
        f"report fit.nc --backtest later.csv {future}",
    ):
        result = CliRunner().invoke(main, line, catch_exceptions=False)
        assert result.exit_code == 0, result.output
    assert shown in (tmp_path / "report.html").read_text()
    assert bm.load("fit.nc").replicate(3).notna().all().all()
