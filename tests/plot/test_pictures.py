import base64
import io
import re
from html.parser import HTMLParser

import matplotlib.pyplot as plt
import numpy as np
import pytest
from numpy.testing import assert_allclose
from statsmodels.tsa.stattools import acf

import bayes_msar as bm
from tests.conftest import TWO, two_regimes

OF_A_FIT = (
    "series regime_probabilities gaps fitted histogram residuals residual_histogram residual_qq "
    "correlogram forecast"
)


@pytest.fixture(autouse=True)
def close_figures():
    yield
    plt.close("all")


@pytest.mark.parametrize("kind", ["posterior", "counts", "recordings"])
def test_every_picture_draws_on_the_given_axes(kind, ozone_posterior):
    result = {
        "posterior": lambda: ozone_posterior,
        "counts": lambda: bm.fit(bm.HMM(2, "poisson"), bm.datasets.earthquakes().to_period()),
        "recordings": lambda: bm.condition(bm.MSAR(2, 1), [two_regimes(90, 1, 0.1)] * 2, TWO),
    }[kind]()
    for name in OF_A_FIT.split() + ["seasonal", "permutation"] * (kind == "posterior"):
        ax = plt.subplots()[1]
        assert getattr(bm.plot, name)(result, ax) is ax and ax.has_data() and ax.get_ylabel()
        plt.close()


def test_pictures_show_the_numbers(ozone_fit):
    assert_allclose(
        bm.plot.seasonal(ozone_fit).lines[1].get_ydata(), ozone_fit.parameters.seasonal[1]
    )
    assert bm.plot.series(ozone_fit).lines[0].get_xdata()[-1] == np.datetime64("2023-07-10T23")
    y = two_regimes(2000)
    bars = bm.plot.correlogram(
        bm.condition(bm.MSAR(2, 1), y, TWO), kind="series", lags=5
    ).collections[0]
    assert_allclose([bar[1, 1] for bar in bars.get_segments()], acf(y, adjusted=True, nlags=5)[1:])
    backtest = ozone_fit.backtest(bm.datasets.ozone(2024)[:200], [1, 2], paths=50)
    assert_allclose(bm.plot.backtest(backtest).lines[0].get_ydata(), backtest.scores["rmse"])
    assert bm.plot.backtest_errors(backtest, horizon=2).has_data()
    choice = bm.compare(y[:300], [1, 2], [0, 1], method="em", starts=2)
    assert [text.get_text() for text in bm.plot.bayes_factors(choice).texts][3] == "0.0"


class Page(HTMLParser):
    def __init__(self, source):
        super().__init__()
        self.tags, self.text = [], ""
        self.feed(source)

    def handle_starttag(self, tag, attributes):
        self.tags.append((tag, dict(attributes)))

    def handle_data(self, data):
        self.text += data


def test_the_report_is_self_contained_and_keeps_names_as_text(ozone_month, tmp_path):
    name, path = r"<script>alert(1)</script> $\bad{$", tmp_path / "<i>site.csv"
    ozone_month.rename(name).to_csv(path)
    with pytest.warns(bm.ConvergenceWarning):
        posterior = bm.sample(
            bm.MSAR(2, 1, 24), bm.read_series(path), draws=20, warmup=0, jumps=False, seed=1
        )
    page = Page(bm.write_report(posterior, tmp_path / "report.html", threshold=70).read_text())
    assert not {"script", "i", "link", "a"} & {tag for tag, _ in page.tags}
    assert name in page.text and "<i>site.csv" in page.text
    assert (
        page.text.index("NOT converged")
        < re.search(r"Regime 0 (is [a-z ]+: it )?averages [\d.]+", page.text).start()
        < page.text.index("Estimates")
    )
    images = [attributes["src"] for tag, attributes in page.tags if tag == "img"]
    assert len(images) == 10
    for source in images:
        assert (
            plt.imread(
                io.BytesIO(base64.b64decode(source.removeprefix("data:image/png;base64,")))
            ).std()
            > 0.02
        )
