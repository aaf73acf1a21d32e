import numpy as np
import pytest
from numba import njit
from numpy.testing import assert_allclose, assert_array_equal

import bayes_msar as bm
from bayes_msar.model.emissions.autoregression.least_squares import add_sure_steps, block_table
from bayes_msar.model.emissions.autoregression.products import empty_packed, empty_products
from bayes_msar.numerics.compiled.linalg import exponentiate, logarithm
from bayes_msar.numerics.compiled.simd import WIDTH, add_up, load, spread, store
from tests.conftest import theta_of


def double_and_sum(values, start, stop):
    total = spread(0.0)
    for k in range(start, stop, WIDTH):
        lanes = load(values, k, stop)
        total += lanes * lanes - lanes
        store(values, k, stop, lanes + lanes)
    return add_up(total)


@pytest.mark.parametrize("function", [double_and_sum, njit(double_and_sum)], ids=["plain", "jit"])
def test_nothing_outside_the_span_is_read_or_written(function):
    for start, length in np.ndindex(3, 3 * WIDTH + 2):
        inside = np.arange(length) + 2.0
        values = np.r_[np.full(start, np.nan), inside, np.full(WIDTH, np.nan)]
        expected = 2 * values
        values[np.isnan(values)], expected[np.isnan(expected)] = 1e9, 1e9
        assert function(values, start, start + length) == (inside**2 - inside).sum()
        assert_array_equal(values, expected)


@pytest.mark.parametrize(("period", "order"), [(1, 3), (7, 0), (8, 1), (12, 4), (24, 2), (53, 5)])
def test_residuals_and_cross_products_match_matrix_algebra(period, order):
    rng = np.random.default_rng(period)
    y, seasonal = rng.normal(size=211), rng.normal(size=(2, period))
    parameters = bm.Parameters(
        transition=np.full((2, 2), 0.5),
        intercept=[1, -2],
        sigma=[1, 2],
        ar=rng.uniform(-0.1, 0.1, (2, order)),
        seasonal=seasonal - seasonal.mean(axis=1, keepdims=True),
    )
    known = bm.condition(bm.MSAR(2, order, period), y, parameters)
    design, theta = known._prepared.design, theta_of(known)
    steps, blocks = len(design.response), len(design.first)
    residuals, table, weight = np.empty((2, steps)), np.empty((blocks, 2)), rng.random(steps)
    block_table(design, theta, weight, residuals, table)
    means = theta.coefficients @ design.columns + theta.seasonal[:, design.season]
    assert_allclose(residuals, design.response - means, atol=1e-12)

    products, shares = empty_products(2, order + 1, period), rng.random((blocks, 2))
    work = (np.empty(steps), np.arange(steps), empty_packed(design))
    add_sure_steps(design, residuals, weight, shares, work, products)
    for i in range(2):
        columns = np.vstack([design.columns, residuals[i]])
        weighted = columns * weight * np.repeat(shares[:, i], np.diff(design.edges))
        assert_allclose(products.gram[i], np.tril(weighted @ columns.T), atol=1e-10)
        if period > 1:
            assert_allclose(products.sums[i], weighted @ np.eye(period)[design.season], atol=1e-10)


def test_the_exponential_is_right_to_rounding():
    values = np.r_[0.0, -np.geomspace(1e-20, 705, 5003), -720, -np.inf, np.nan]
    out = values.copy()
    njit(exponentiate.py_func)(out)
    assert_allclose(out, np.exp(values), rtol=5e-16, atol=1e-307)
    assert out[0] == 1 and not out[-3:-1].any()


def take_logs(values):
    for k in range(0, len(values), WIDTH):
        store(values, k, len(values), logarithm(load(values, k, len(values))))


def test_the_logarithm_is_right_to_rounding():
    values = np.r_[np.geomspace(1e-300, 1e300, 5003), 1 + np.geomspace(1e-16, 1, 200), 0, np.inf]
    out = np.r_[values, np.nan]
    njit(take_logs)(out)
    assert_allclose(out, np.log(np.r_[values.clip(1e-300, 1e300), np.nan]), rtol=5e-16)
