"""Categorical covariates, against the means of their groups."""

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose

import bayes_msar as bm
from tests.cli.test_commands import run

RNG = np.random.default_rng(0)
CODES = RNG.integers(1, 4, 120)
WORDS = np.array(["", "work", "none", "=rest"])[CODES]
Y = pd.Series(10 + 5 * (CODES == 2) + RNG.normal(0, 0.5, 120), name="y")
MEANS = Y.groupby(CODES).mean()


@pytest.mark.parametrize(
    ("column", "ahead"),
    [
        (pd.Categorical(CODES, [3, 2, 1, 9]), [1, 2.0, 3]),
        (WORDS, ["work", "none", "=rest"]),
        (pd.array(WORDS, "string"), {"kind": pd.Categorical(["work", "none", "=rest"])}),
    ],
)
def test_each_level_has_its_own_effect(column, ahead, tmp_path):
    bm.fit(bm.MSAR(1), Y, exog=pd.DataFrame({"kind": column}), starts=1).save(tmp_path / "a.nc")
    fit = bm.load(tmp_path / "a.nc")
    assert_allclose(fit.point_forecast(3, exog=ahead), MEANS, atol=1e-5)
    assert "against its level" in fit.summary() and "kind=" in fit.summary()
    with pytest.raises(bm.InputError, match="'kind' has the level '9'"):
        fit.forecast(2, exog=9)


def test_recordings_and_later_data_may_each_lack_a_level():
    x = pd.DataFrame({"kind": WORDS})
    parts = [CODES != 1, CODES == 1]
    ys, xs = ([table[rows].reset_index(drop=True) for rows in parts] for table in (Y, x))
    fit = bm.fit(bm.MSAR(1), ys, exog=xs, starts=1)
    assert_allclose(fit.apply(ys[1], exog=xs[1]).fitted(), MEANS[1], atol=1e-5)


def test_mistakes_do_not_pass_for_levels():
    numbers = pd.Series(Y.round(2).astype(str).mask(Y.index == 7, "n.a."), name="x")
    for x, cause in (
        (numbers, "not numeric: 'n.a.'"),
        (pd.Series([f"row {k}" for k in range(120)], name="x"), "levels .* over the limit"),
        (pd.Series(["one"] * 120, name="x"), "'x=one' is constant"),
        (pd.Series(WORDS, name="x").mask(Y.index == 3), "missing at 1 step"),
    ):
        with pytest.raises(bm.InputError, match=cause):
            bm.fit(bm.MSAR(1), Y, exog=x)


@pytest.mark.parametrize(("column", "flag"), [(WORDS, ""), (CODES, "--categorical kind")])
def test_from_the_command_line(column, flag, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    table = pd.DataFrame({"y": Y, "kind": column}).set_axis(pd.date_range("2020", periods=120))
    table[:100].to_csv("a.csv")
    table[100:].to_csv("b.csv")
    run(f"fit a.csv --column y --exog kind {flag} --regimes 1 --method em -o fit.nc")
    run("forecast fit.nc --future b.csv --steps 20 --seed 1 -o out.csv")
    expected = Y[:100].groupby(CODES[:100]).mean()[CODES[100:]]
    assert_allclose(pd.read_csv("out.csv")["mean"], expected, atol=0.03)
    assert "crps" in run("backtest fit.nc b.csv --horizons 1")
    assert "no mean" in run(f"fit a.csv --column y --exog kind {flag} --resample week", status=1)
