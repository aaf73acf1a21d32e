"""Several series as a user meets them: tables, files, pictures, the command and mistakes."""

import pickle

import matplotlib.pyplot as plt
import numpy as np
import pandas as pd
import pytest
from click.testing import CliRunner
from numpy.testing import assert_allclose

import bayes_msar as bm
from bayes_msar.cli import main

pytestmark = pytest.mark.filterwarnings("ignore::bayes_msar.ConvergenceWarning")
MODEL = bm.MSVAR(2, 1, 4, transform={"b": "log"}, floor={"a": 0})
TRUTH = bm.VectorParameters(
    [[0.9, 0.1], [0.2, 0.8]],
    [[0.5, 0.0], [2.0, 0.5]],
    [[[0.3, 0.05], [0.05, 0.02]], [[1.5, -0.1], [-0.1, 0.1]]],
    [[[[0.6, 0.3], [0.0, 0.5]]], [[[0.3, 0.0], [0.1, 0.4]]]],
    np.multiply.outer([[1, 0, -1, 0]] * 2, [0.5, 0.1]),
)


def table(steps=400, seed=0):
    values = bm.simulate(bm.MSVAR(2, 1, 4, transform=[None, "log"]), TRUTH, steps, seed=seed).values
    values[1:][np.random.default_rng(seed).random((steps - 1, 2)) < 0.05] = np.nan
    return pd.DataFrame(
        values, pd.date_range("2024-01-01", periods=steps, freq="6h", tz="Etc/GMT-1"), ["a", "b"]
    )


@pytest.fixture(scope="module")
def post():
    return bm.sample(MODEL, table(), draws=100, warmup=50, chains=2, thin=1, jumps=False, seed=0)


def test_a_fit_recovers_a_simulation():
    fit = bm.fit(MODEL, table(3000), starts=4)
    for name in ("transition", "intercept", "covariance", "ar", "seasonal"):
        miss = getattr(fit.parameters, name) - getattr(TRUTH, name)
        assert np.abs(miss / getattr(fit.standard_errors, name)).max() < 4


def test_answers_are_shaped_like_the_table(post):
    y, gaps, forecast = table(), post.impute(), post.forecast(8, seed=0, paths=500)
    pd.testing.assert_frame_equal(post.completed().where(y.notna()), y)
    assert post.completed().loc[gaps.index[0]] == gaps["mean"].iloc[0] and gaps.min(axis=None) >= 0
    assert gaps.index.names == ["time", "series"] and post.imputations(2)[1].notna().all(axis=None)
    for variant in (
        forecast.mean,
        forecast.sd,
        forecast.quantile(0.1),
        forecast.exceedance(2),
        post.fitted(),
    ):
        assert list(variant) == ["a", "b"]
    assert forecast.exceedance({"b": 2}).equals((forecast.paths["b"] > 2).mean().to_frame("b"))
    assert forecast.table(threshold=[3, 2]).loc["b"].equals(forecast["b"].table(threshold=2))
    assert forecast.peak(2)["a"].equals(pickle.loads(pickle.dumps(forecast["a"])).peak(2))
    assert post.replicate(3, seed=0)[2].shape == (399, 2) and (post.rmse > post.mae).all()
    responses = post.impulse_response(3).sel(regime=0, step=0, response="a")
    assert_allclose(responses.sel(shock="a") ** 2, post.draws["covariance"][:, :, 0, 0, 0])
    assert not responses.sel(shock="b").any()
    groups = post.to_arviz(2, log_likelihood=True)
    assert groups["posterior_predictive"]["y"].dims == ("chain", "draw", "time", "series")
    assert_allclose(
        np.log(np.exp(groups["log_likelihood"]["y"]).mean(("chain", "draw"))),
        post.log_scores().dropna(),
    )


def test_a_backtest_scores_each_series_and_sees_nothing_later():
    later, known = table(600, 1), bm.condition(MODEL, table(), TRUTH)
    options = {"horizons": [1, 4], "threshold": {"b": 2}, "window": 2, "paths": 200}
    scored = known.backtest(later[["b", "a"]], **options)
    assert (
        scored.scores.index.names == ["series", "horizon"]
        and (scored.scores["skill"] > -0.02).all()
    )
    assert (
        scored.scores.loc["b", "coverage"].between(0.86, 0.94).all()
        and "brier" not in scored["a"].scores
    )
    later.iloc[300:] += 1
    before, after = (
        tested["b"].forecasts[:590]["mean"] for tested in (scored, known.backtest(later, **options))
    )
    assert before.equals(after)


def test_saved_fits_come_back_whole(post, tmp_path):
    y, x = table(), np.sin(np.arange(400))
    fit = bm.fit(MODEL, [y[:200], y[200:][["b", "a"]]], exog=[x[:200], x[200:]], starts=2)
    for result in (post, fit, bm.condition(MODEL, y, TRUTH)):
        result.save(tmp_path / "fit.nc")
        loaded = bm.load(tmp_path / "fit.nc")
        assert (loaded.model, loaded.summary()) == (MODEL, result.summary())
        pd.testing.assert_frame_equal(loaded.impute(), result.impute())
    assert eval(f"bm.{MODEL}") == MODEL and fit.impute().index.names == [
        "recording",
        "time",
        "series",
    ]


def test_pictures_draw_each_series(post):
    top, bottom = bm.plot.series(post, threshold={"b": 2})
    assert_allclose(bottom.lines[0].get_ydata(), table()["b"][1:])
    assert len(bottom.lines) == len(top.lines) + 1
    panel = bm.plot.impulse_response(post, steps=3)[1, 0]
    median = post.impulse_response(3).median(("chain", "draw"))
    assert_allclose(panel.lines[1].get_ydata(), median.sel(regime=1, response="b", shock="a"))
    plt.close("all")


def test_compare_and_auto_take_a_table():
    y = table()
    choice = bm.compare(
        y, [1, 2], [0, 1], period=4, transform={"b": "log"}, floor={"a": 0}, method="em", starts=4
    )
    assert choice.best.model == MODEL
    best = bm.auto(y, regimes=1, period=4)
    assert isinstance(best.model, bm.MSVAR) and best.model.order >= 1 and best.converged
    assert dict(best.model.transform or {}).keys() <= {"b"}  # the other has negative values


def test_a_networks_gaps_are_filled_in_two_commands(tmp_path, monkeypatch):
    def run(*words):
        result = CliRunner().invoke(main, " ".join(words).split(), catch_exceptions=False)
        assert result.exit_code == 0, result.output

    monkeypatch.chdir(tmp_path)
    y = table(200).rename(columns={"a": "=a<i>"}).rename_axis("time").tz_localize(None)
    y.to_csv("wide.csv")
    y.melt(var_name="site", ignore_index=False).to_csv("long.csv")
    for name, column in zip("pq", y, strict=True):
        y[column].rename("value").to_csv(f"{name}.csv")
    expected = bm.fit(bm.MSVAR(2, 1), y, starts=2).completed()
    for given in (
        "p.csv q.csv --joint",
        "long.csv --by site",
        "wide.csv --column =a<i> --column b",
    ):
        run("fit", given, "--order 1 --method em --starts 2 -o fit.nc")
        run("impute fit.nc --completed -o filled.csv")
        assert_allclose(pd.read_csv("filled.csv").iloc[:, 1:3], expected, atol=1e-4)
    assert "'=a<i>" in pd.read_csv("filled.csv")
    run("forecast fit.nc --steps 8 --threshold b=2 --window 2 --data wide.csv")
    run("impute fit.nc --draws 2")
    run("impulse-response fit.nc")
    run("backtest fit.nc wide.csv --horizons 1 --window 2")
    run("report fit.nc --threshold b=2 --backtest wide.csv --horizons 1")
    page = (tmp_path / "report.html").read_text()
    assert "Responses to shocks" in page and "=a&lt;i&gt;: " in page and "<i>" not in page


@pytest.mark.parametrize(
    ("column", "message"),
    [
        (lambda y: 3.0, "'c' is constant"),
        (lambda y: np.nan, "column 'c'"),
        (lambda y: 2 * y["b"] + 1, "'c' is a copy or an exact combination of 'b'"),
        (lambda y: y["a"] - y["b"], "'c' is a copy or an exact combination of 'a', 'b'"),
        (lambda y: y["a"][::4] ** 2, "'c' is on a different time step"),
        (lambda y: "high", "'c' is not numeric"),
    ],
)
@pytest.mark.parametrize("order", [0, 2])
def test_a_bad_column_is_named(column, message, order):
    y = table().assign(c=column)
    for call in (
        lambda: bm.sample(bm.MSVAR(2, order), y),
        lambda: bm.auto(y),
        lambda: bm.compare(y, 1, order),
    ):
        with pytest.raises(bm.InputError, match=message):
            call()


@pytest.mark.parametrize(
    ("call", "message"),
    [
        (lambda y: bm.fit(MODEL, np.ones((50, 13))), "number of series"),
        (lambda y: bm.fit(bm.MSVAR(transform={"z": 0}), y), "transform names 'z'"),
        (lambda y: bm.fit(bm.MSVAR(floor=[0, 0, 0]), y), "floor has 3 values"),
        (lambda y: bm.fit(bm.MSVAR(transform="log"), y), "for the column 'a'"),
        (lambda y: bm.fit(bm.MSAR(), y), "bm.MSVAR"),
        (lambda y: bm.auto(y, memory=4), "cannot go with memory"),
        (lambda y: bm.sample(MODEL, y, prior=bm.Prior()), "bm.VectorPrior"),
        (lambda y: bm.condition(bm.MSVAR(2, 2, 4), y, TRUTH), "ar needs the shape"),
        (lambda y: bm.condition(MODEL, y, TRUTH).apply(y[["a"]]), "are needed"),
        (lambda y: bm.VectorParameters([[1]], [[0, 0]], [[[1, 2], [2, 1]]]), "positive definite"),
    ],
)
def test_other_mistakes(call, message):
    with pytest.raises(bm.InputError, match=message):
        call(table())
