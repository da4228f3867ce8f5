"""Each fast path gives the plain one's posterior, without the memory it avoids."""

import subprocess
import sys
import tracemalloc

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose
from scipy import sparse
from sklearn.base import clone

from nbplasso.core.regression import plain_data, regression_of
from nbplasso.likelihoods.student import Student
from nbplasso.matrices.borrowed import BorrowedColumns
from nbplasso.matrices.dense import DenseColumns
from nbplasso.matrices.sparse import SparseColumns
from nbplasso.model.round_trip import reduce_data
from tests.fitting import SHORT_CHAINS, assert_same_posterior, numbers, quick

pytestmark = pytest.mark.filterwarnings(SHORT_CHAINS, "ignore:These columns are const")
RAW = {"fit_intercept": False, "standardize": False, "thin": 15}  # it mixes slowly
SETTINGS = [{"thin": 2}, {"unpenalized": [1, 4]}, RAW]


@pytest.fixture
def nothing_is_small(monkeypatch):
    monkeypatch.setattr("nbplasso.core.regression.SMALL", 0)


def awkward(n, p):
    """Mostly zeros, exact in single precision, with a constant and a distant column."""
    rng = np.random.default_rng(0)
    X = rng.normal(size=(n, p)) * (rng.random((n, p)) < 0.25)
    X[:, 2], X[:, 3] = 0.5, 20 + rng.normal(size=n)
    X = X.astype(np.float32).astype(float)
    return X, 1 + 3 * X[:, 0] - 2 * X[:, 1] + rng.normal(0, 0.5, n)


def mapped(X, folder):
    np.save(folder / "X.npy", X)
    return np.load(folder / "X.npy", mmap_mode="r")


def form_of(X, y):
    columns = reduce_data(regression_of(plain_data(X, y)))[0].columns
    return type(getattr(columns, "matrix", columns))


@pytest.mark.parametrize("settings", SETTINGS, ids=str)
@pytest.mark.parametrize(
    ("shape", "convert", "form"),
    [
        ((60, 32), lambda X: X.astype(np.float32), BorrowedColumns),
        ((60, 32), sparse.csr_array, SparseColumns),
        ((300, 6), sparse.coo_matrix, DenseColumns),
        ((300, 6), lambda X: X.astype(np.float32), DenseColumns),
    ],
    ids=["single", "sparse", "tall and sparse", "tall, in one pass"],
)
@pytest.mark.slow
def test_fast_path_gives_the_plain_posterior(request, shape, convert, form, settings):
    X, y = awkward(*shape)
    plain = quick(n_draws=3000, **settings).fit(X, y)
    request.getfixturevalue("nothing_is_small")
    given = convert(X)
    assert form_of(given.tocsr() if sparse.issparse(given) else given, y) is form
    fast = quick(n_draws=3000, random_state=1, **settings).fit(given, y)
    assert_same_posterior(fast, plain)
    assert_allclose(fast.predict_interval(given)[:3], fast.predict_interval(X[:3]))


@pytest.mark.parametrize("settings", SETTINGS, ids=str)
@pytest.mark.parametrize("shape", [(300, 6), (30, 32)])
@pytest.mark.slow
def test_cross_products_give_the_plain_posterior(shape, settings):
    X, y = awkward(*shape)
    X = pd.DataFrame(X).add_prefix("c")
    summarised = quick(n_draws=3000, random_state=1, **settings).fit_cross_products(
        X.T @ X, X.T @ y, y @ y, len(y), x_mean=X.mean(), y_mean=y.mean()
    )
    assert_same_posterior(summarised, quick(n_draws=3000, **settings).fit(X, y))
    assert list(summarised.coef_names_) == list(X)
    assert_allclose(summarised.predict(X.iloc[:, ::-1]), summarised.predict(X))
    with pytest.raises(ValueError, match="Pass them again"):
        summarised.loo()


def test_cross_products_need_the_means_for_an_intercept():
    X, y = numbers()
    with pytest.raises(ValueError, match="x_mean"):
        quick().fit_cross_products(X.T @ X, X.T @ y, y @ y, len(y))


def peak_bytes(X, y, weights=None, **settings):
    """The most memory that NumPy holds during a fit."""
    model = quick(n_draws=4, n_warmup=0, n_chains=1, **settings)
    model.fit(X, y, weights)  # so that compiling is not measured
    tracemalloc.start()
    try:
        model.fit(X, y, weights)
        return tracemalloc.get_traced_memory()[1]
    finally:
        tracemalloc.stop()


@pytest.mark.parametrize("shape", [(2000, 4000), (200_000, 50)], ids=["wide", "tall"])
@pytest.mark.slow
def test_mapped_single_precision_is_not_copied(tmp_path, shape):
    X = np.random.default_rng(0).random(shape[::-1], dtype=np.float32).T
    assert peak_bytes(mapped(X, tmp_path), X[:, 0] + X[::-1, 1]) < X.nbytes / 2


@pytest.mark.parametrize("noise_df", [None, 4])
@pytest.mark.slow
def test_weighted_single_precision_is_not_copied(monkeypatch, noise_df):
    # Predictions convert a bounded block of rows, which at this size is all of them.
    monkeypatch.setattr(Student, "row_weights", lambda *given: np.ones(2000))
    rng = np.random.default_rng(0)
    X, weights = rng.random((4000, 2000), dtype=np.float32).T, rng.integers(1, 4, 2000)
    peak = peak_bytes(X, X[:, 0] + X[::-1, 1], weights, noise_df=noise_df)
    assert peak < X.nbytes / 2


@pytest.mark.parametrize("noise_df", [None, 4])
@pytest.mark.slow
def test_weighted_single_precision_gives_the_plain_posterior(request, noise_df):
    (X, y), weights = awkward(60, 32), np.resize([0.5, 1, 3], 60)
    model = quick(n_draws=3000, noise_df=noise_df, unpenalized=[1, 4])
    plain = clone(model).fit(X, y, weights)
    request.getfixturevalue("nothing_is_small")
    model.set_params(random_state=1).fit(X.astype(np.float32), y, weights)
    assert_same_posterior(model, plain)


def test_sparse_matrix_is_not_densified():
    rng = np.random.default_rng(0)
    X = sparse.random_array((20_000, 20_000), density=5e-4, format="csr", rng=rng)
    assert peak_bytes(X, rng.normal(size=20_000)) < 150 * X.nnz


class CountingReads(np.memmap):
    n_read = 0

    def __getitem__(self, index):
        part = np.asarray(super().__getitem__(index))
        CountingReads.n_read += part.size
        return part

    def __array_ufunc__(self, *args, **kwargs):
        pytest.fail("the whole matrix was read at once")


def test_tall_matrix_with_constant_noise_is_read_once(tmp_path):
    X, y = numbers(100_000, 50)
    model = quick(noise="constant").fit(mapped(X, tmp_path).view(CountingReads), y)
    assert X.size <= CountingReads.n_read < 1.02 * X.size  # and a few rows again
    assert_allclose(model.coef_[:3], [3, -2, 0], atol=0.01)


def test_tall_matrix_with_twins_or_gaps_takes_the_general_route(nothing_is_small):
    X, y = numbers(400, 5)
    X[:, 4] = X[:, 0]
    assert quick().fit(X, y).coef_[[0, 4]].sum() == pytest.approx(3, abs=0.1)
    X[350, 2] = np.nan
    with pytest.raises(ValueError, match="1 row, in columns 'x2'"):
        quick().fit(X, y)


def test_importing_the_package_loads_no_heavy_library():
    heavy = {"numba", "matplotlib", "formulaic", "pooch", "arviz_stats"}
    code = "import sys, nbplasso; print(*sys.modules)"
    loaded = subprocess.check_output([sys.executable, "-c", code], text=True).split()
    assert "nbplasso" in loaded and not heavy & set(loaded)
