import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose

import bayes_msar as bm
from bayes_msar.api import jobs
from tests.conftest import two_regimes

pytestmark = pytest.mark.filterwarnings("ignore::bayes_msar.ConvergenceWarning")
QUICK = dict(draws=300, warmup=150, seed=1)


@pytest.fixture(scope="module")
def choice():
    return bm.compare(two_regimes(500), regimes=[1, 2], orders=range(3), **QUICK)


@pytest.mark.slow
def test_more_lags_never_give_a_lower_maximum():
    y, models = bm.datasets.so2()[:400], [bm.MSAR(3, order) for order in range(6)]
    alone = [bm.fit(model, y, starts=1, presample=5).log_likelihood for model in models]
    assert min(np.diff(alone)) < -0.1  # single starts do get stuck here
    choice = bm.compare(y, models=models, method="em", starts=1)
    assert (choice.table["log_likelihood"].diff()[1:] > -1e-6).all()
    assert all((np.diff(fit.parameters.sigma) > 0).all() for fit in choice.results)


@pytest.mark.slow
def test_the_true_model_wins(choice):
    table = choice.table
    assert choice.best.model == bm.MSAR(2, 1) and isinstance(choice.best, bm.Posterior)
    assert {result.observations for result in choice.results} == {498}
    assert {result.prior for result in choice.results} == {choice.prior}
    assert_allclose(table["probability"].sum(), 1)
    assert table["log_bayes_factor"].max() == 0 and table["evidence_against"][0] == "very strong"
    assert choice.grid().shape == (2, 3)
    assert "Prior" in choice.summary() and "edge of the grid" in choice.summary()


def test_exports(choice, tmp_path):
    choice.to_csv(tmp_path / "table.csv")
    assert_allclose(pd.read_csv(tmp_path / "table.csv")["probability"], choice.table["probability"])
    value = f"{choice.table['log_marginal_likelihood'].max():.2f}"
    assert value in choice.to_markdown().splitlines()[3] and "Dirichlet" in choice.to_markdown()
    assert value in choice.to_latex() and choice.to_latex().startswith(r"\begin{tabular}{lrrr}")


def test_a_wider_prior_punishes_the_extra_lag(choice):
    table = bm.prior_sensitivity(choice, top=2)
    assert list(table["used_rank"]) == [1, 2]
    assert table["wider"].iloc[1] < table["used"].iloc[1] < table["narrower"].iloc[1]


def test_equal_models_are_called_tied():
    models = [bm.MSAR(1, 1), bm.MSAR(1, 1, switching=["ar"])]
    with pytest.warns(bm.ConvergenceWarning, match="tied"):
        bm.compare(two_regimes(100), models=models, method="bridge", **QUICK)


def test_em_tables_of_a_family():
    choice = bm.compare(bm.datasets.earthquakes(), regimes=[1, 2, 3], family="poisson", method="em")
    assert_allclose(choice.table["log_likelihood"][1:], [-342.3183, -329.4603], atol=1e-4)
    assert choice.best.model == bm.HMM(3, "poisson")
    assert choice.table["mse"].is_monotonic_decreasing


def test_a_failed_cell_is_marked_and_does_not_sink_the_grid():
    with pytest.warns(bm.ConvergenceWarning, match="failed"):
        choice = bm.compare(two_regimes(30), regimes=[1, 6], orders=[1], method="em")
    assert list(choice.table["converged"]) == [True, False]
    assert "too short" in choice.table["note"][1] and "failed" in choice.to_markdown()
    assert choice.best.model.regimes == 1


def test_a_grid_resumes_and_never_reuses_other_work(tmp_path, monkeypatch):
    y, done, real = two_regimes(100), [], jobs.run_job

    def counted(job):
        if len(done) == 2 and not (tmp_path / "go").exists():
            raise KeyboardInterrupt
        done.append(job.model)
        return real(job)

    monkeypatch.setattr(jobs, "run_job", counted)
    grid = dict(regimes=[1, 2], orders=[0, 1], method="em", starts=2, cache=tmp_path, cores=1)
    with pytest.raises(KeyboardInterrupt):
        bm.compare(y, **grid)
    (tmp_path / "go").touch()
    resumed = bm.compare(y, **grid)
    assert len(done) == len(set(done)) == 4
    pd.testing.assert_frame_equal(resumed.table, bm.compare(y, **grid | {"cache": None}).table)
    changed = y.copy()
    changed[50] += 1e-9
    for values, changes in (
        (changed, {}),
        (y, {"seed": 5}),
        (y, {"presample": 3}),
        (y, {"starts": 3}),
    ):
        before = len(done)
        bm.compare(values, **grid | changes)
        assert len(done) == before + 4
