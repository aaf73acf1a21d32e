import io

import numpy as np
import pandas as pd
from hypothesis import given
from hypothesis import strategies as st
from numpy.testing import assert_allclose
from statsmodels.tsa.arima_process import arma_pacf

import bayes_msar as bm
from bayes_msar.model.emissions.autoregression.pacf import to_ar, to_pacf
from tests.conftest import TWO, two_regimes


@given(st.lists(st.floats(-0.9, 0.9), min_size=1, max_size=7))
def test_partial_autocorrelations_map_to_stationary_coefficients_and_back(pacf):
    ar = to_ar(np.array(pacf))
    assert np.abs(np.roots(np.r_[1, -ar])).max(initial=0) < 1
    assert_allclose(to_pacf(ar), pacf, atol=1e-8)
    assert_allclose(arma_pacf(np.r_[1, -ar], [1], len(ar) + 1)[1:], pacf, atol=1e-5)


@given(st.permutations(range(3)), st.integers(0, 100))
def test_relabelling_changes_only_the_labels(order, seed):
    rng, order = np.random.default_rng(seed), np.array(order)
    moves, values = rng.dirichlet([2, 2, 2], 3), rng.uniform(0.2, 0.9, (3, 3))
    one = bm.Parameters(moves, values[0], values[1], values[2, :, None])
    other = bm.Parameters(moves[order][:, order], *values[:2, order], values[2, order, None])
    first, second = (
        bm.condition(bm.MSAR(3, 1), two_regimes(40, seed, 0.2), p) for p in (one, other)
    )
    assert_allclose(first.log_likelihood, second.log_likelihood)
    assert_allclose(first.regime_probabilities()[order], second.regime_probabilities(), atol=1e-10)


@given(st.floats(-1e4, 1e4), st.floats(-4, 6))
def test_shift_and_scale_move_the_maximum_by_their_jacobian(shift, power):
    y, scale = two_regimes(150, missing=0.1), 10.0**power
    plain = bm.fit(bm.MSAR(2, 1), y, start=TWO)
    moved = bm.fit(bm.MSAR(2, 1), scale * (y + shift), starts=2)
    assert_allclose(
        moved.log_likelihood + moved.observations * np.log(scale), plain.log_likelihood, atol=1e-5
    )


@given(
    values=st.lists(st.one_of(st.none(), st.integers(-5000, 5000)), min_size=40, max_size=60),
    separator=st.sampled_from(",;\t|"),
    decimal=st.sampled_from(".,"),
    stamp=st.sampled_from(
        ["%Y-%m-%d %H:%M", "%d/%m/%Y %H:%M:%S", "%m/%d/%Y %I:%M %p", "%d %b %Y %H:%M"]
    ),
    encoding=st.sampled_from(["utf-8", "utf-8-sig", "utf-16", "cp1252"]),
    ending=st.sampled_from(["\n", "\r\n", "\r"]),
    title=st.sampled_from(["", "Station Zürich", "Exported 2024-02-01\n"]),
    mark=st.sampled_from(["", "NA", "No data", "-9999"]),
    shuffle=st.integers(0, 9),
)
def test_a_file_reads_the_same_however_it_was_saved(
    values, separator, decimal, stamp, encoding, ending, title, mark, shuffle
):
    y = pd.Series([1.25, 3.5, *(np.nan if v is None else v / 100 for v in values)], name="O3 µg")
    y.index = pd.date_range("2024-01-12 20:00", periods=len(y), freq="h", name="time")
    rows = y.sample(frac=1, random_state=shuffle) if shuffle else y
    text = rows.to_csv(
        sep=separator, decimal=decimal, date_format=stamp, na_rep=mark, lineterminator="\n"
    )
    raw = (title + "\n" + text).replace("\n", ending).encode(encoding)
    read = bm.read_series(io.BytesIO(raw), quiet=True)
    assert read.name == y.name and read.index.equals(y.index)
    assert_allclose(read, y)
