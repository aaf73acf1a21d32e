import re

import matplotlib.pyplot as plt
import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose

import bayes_msar as bm
from tests.results.storage.test_storage import KEPT, SAVED

APART = bm.Parameters([[0.75, 0.25], [0.5, 0.5]], [10, 50], [1, 3])


@pytest.mark.parametrize("name", KEPT)
def test_every_kind_of_result_fits_on_a_screen(name):
    result = bm.load(SAVED / name)
    lines = result.summary().splitlines()
    assert len(lines) <= 45 and not re.search(r"  \(?nan", result.summary(), re.IGNORECASE)
    assert re.search("converged|given", lines[0], re.IGNORECASE)
    assert len(result.summary(full=True)) > len(result.summary())


def test_many_parameters_are_cut_but_no_regime(ozone_month):
    model = bm.MSAR(3, 2, 24, memory=(3, 24), harmonics=2, cycles="week", trend="linear")
    with pytest.warns(bm.ConvergenceWarning):
        post = bm.sample(model, ozone_month, draws=20, warmup=0, thin=1, jumps=False, seed=1)
    summary = post.summary()
    assert summary.startswith("NOT CONVERGED") and len(summary.splitlines()) <= 45
    assert "Regime 2" in summary and "cos2" not in summary and "cos2" in post.summary(full=True)


def days(block):
    model, times = bm.MSAR(2, block=block), pd.date_range("2023-05-01", periods=24 * 60, freq="h")
    sim = bm.simulate(model, APART, len(times), seed=1)
    y = pd.Series(sim.values, times)
    return bm.condition(model, y, APART), y, sim.step_regimes


def test_regimes_are_described_by_their_own_values():
    known, y, regimes = days(24)
    high = y[regimes == 1]
    level, spread, _, share, stay, unit = re.search("Regime 1 (.*)", known.summary())[1].split()
    assert_allclose([float(level), float(spread)], [high.mean(), high.std()], rtol=0.01)
    assert (share, float(stay), unit) == (f"{regimes.mean():.0%}", 2, "days")
    curve = bm.plot.typical_day(known).lines[1].get_ydata()
    assert_allclose(curve, high.groupby(high.index.hour).mean())
    plt.close("all")


@pytest.mark.parametrize(
    ("block", "shown", "absent"), [(24, "Each day", "too often"), (1, "too often", "paler")]
)
def test_the_report_draws_a_calendar_or_else_shares(block, shown, absent, tmp_path):
    page = bm.write_report(days(block)[0], tmp_path / "page.html").read_text()
    assert shown in page and absent not in page


def test_shares_by_hour_are_those_of_the_regimes():
    known, y, regimes = days(1)
    area = bm.plot.regime_shares(known, by="hour").collections[0].get_paths()[0]
    for hour, share in (
        pd.Series(np.asarray(regimes) == 0).groupby(y.index.hour).mean()[1:-1].items()
    ):
        assert area.contains_point((hour, share - 0.01)) > area.contains_point((hour, share + 0.01))
    plt.close("all")
