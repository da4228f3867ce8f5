"""What must not change a fit: units, the order of rows and columns, and the dtype.

Rounding parts two chains sooner or later, so draws are compared within Monte Carlo
error. The problem that the sampler is given is compared exactly, which is the sharper
test of the input layer.
"""

import numpy as np
import pytest
from hypothesis import example, given, settings
from hypothesis import strategies as st
from numpy.testing import assert_allclose

from nbplasso.core.regression import plain_data, regression_of
from nbplasso.model.round_trip import reduce_data
from tests.fitting import (
    SHORT_CHAINS,
    assert_same_draws,
    assert_same_mean,
    numbers,
    quick,
)

pytestmark = pytest.mark.filterwarnings(SHORT_CHAINS)
seeded = settings(derandomize=True, database=None, deadline=None, max_examples=15)

P = 6
datasets = st.builds(numbers, st.integers(20, 60), st.just(P), st.integers(0, 999))
flat = st.sampled_from([[], [2], [1, 4]])
factors = st.integers(-9, 9).map(lambda power: 3 * 10.0**power)
offsets = st.sampled_from([0, -7, 1e4, 1e9])


def sums(X, y, unpenalized):
    """All that the sampler can learn from the data."""
    regression = regression_of(plain_data(X, y), np.isin(np.arange(P), unpenalized))
    problem, _, scaling = reduce_data(regression)
    products, kept = np.zeros((P + 1, P + 1)), [*scaling.penalized, P]
    both = np.vstack([problem.columns.values, problem.y])
    products[np.ix_(kept, kept)] = both @ both.T
    products[P, P] += problem.rss_floor
    return products / problem.dof


def fit(X, y, unpenalized=()):
    return quick(n_draws=2000, unpenalized=list(unpenalized)).fit(X, y)


@seeded
@given(datasets, flat, factors, offsets, factors, offsets, st.integers(0, P - 1))
@example(numbers(50, P), [], 1e9, 0, 1.0, 1e9, 0)
@example(numbers(50, P), [2], 1e-9, 0, 1e-9, 0, 2)
def test_units(data, unpenalized, y_factor, y_offset, x_factor, x_offset, j):
    X, y = data
    X_new, y_new = X.copy(), (y + y_offset) * y_factor
    X_new[:, j] = (X[:, j] + x_offset) * x_factor
    assert_allclose(
        sums(X_new, y_new, unpenalized), sums(*data, unpenalized), atol=1e-5
    )
    old, new = (
        fit(X, y, unpenalized).posterior_,
        fit(X_new, y_new, unpenalized).posterior_,
    )
    back = np.where(np.arange(P) == j, x_factor, 1) / y_factor
    fitted = (new.intercept + new.beta @ X_new[0]) / y_factor - y_offset
    before = np.dstack([old.beta, old.sigma2, old.intercept + old.beta @ X[0]])
    after = np.dstack([new.beta * back, new.sigma2 / y_factor**2, fitted])
    if not np.allclose(before, after, atol=1e-3):
        assert_same_mean(before, after)


@seeded
@given(datasets, flat, st.permutations(range(P)))
def test_column_order(data, unpenalized, order):
    X, y = data
    moved, with_y = [order.index(j) for j in unpenalized], [*order, P]
    expected = sums(X, y, unpenalized)[np.ix_(with_y, with_y)]
    assert_allclose(sums(X[:, order], y, moved), expected, atol=1e-10)
    old, new = fit(X, y, unpenalized), fit(X[:, order], y, moved)
    assert_same_mean(old.posterior_.beta[..., order], new.posterior_.beta)


@seeded
@given(datasets, flat, st.integers(0, 999))
def test_row_order(data, unpenalized, seed):
    X, y = data
    rows = np.random.default_rng(seed).permutation(len(y))
    expected = sums(X, y, unpenalized)
    assert_allclose(sums(X[rows], y[rows], unpenalized), expected, atol=1e-10)
    old, new = fit(X, y, unpenalized), fit(X[rows], y[rows], unpenalized)
    if not np.allclose(old.posterior_.beta, new.posterior_.beta, atol=1e-3):
        assert_same_mean(old.posterior_.beta, new.posterior_.beta)


@seeded
@given(datasets, *[st.sampled_from(["i1", "u1", "i4", "u8", "f2", "f4", "O"])] * 2)
def test_dtype(data, x_type, y_type):
    X, y = (np.round(3 * values + 60) for values in data)
    assert_same_draws(
        quick().fit(X.astype(x_type), y.astype(y_type)), quick().fit(X, y)
    )
