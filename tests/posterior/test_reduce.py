"""Small models: ``sparse_intercept_`` and ``reduce``, for every kind of fit."""

import pickle
import tracemalloc

import numpy as np
import pandas as pd
import pytest
from matplotlib.figure import Figure
from scipy import sparse

from nbplasso import BNPLasso, BNPLassoClassifier, load, plots
from nbplasso.posterior import reduced
from tests.fitting import ESTIMATORS, SHORT_CHAINS, numbers, quick, response_for, table
from tests.storage.test_released_files import CASES, FOLDER, inputs

pytestmark = pytest.mark.filterwarnings(SHORT_CHAINS)


@pytest.fixture(scope="module")
def fitted():
    X, y = numbers()
    return quick().fit(X + 50, y), X + 50


def assert_agree_at(means, model):
    assert not model.selected_.all()
    sparse_value = model.sparse_intercept_ + means @ model.sparse_coef_
    assert sparse_value == pytest.approx(model.intercept_ + means @ model.coef_)


@pytest.mark.parametrize("estimator", ESTIMATORS)
def test_every_estimator_has_both_small_models(estimator, tmp_path):
    X, y = numbers(p=12)
    X, weights = X + 50, np.arange(80) % 3
    model = quick(estimator).fit(X, response_for(estimator, y), weights)
    assert_agree_at(np.average(X, axis=0, weights=weights), model)
    small = model.reduce(X, 2)
    assert np.flatnonzero(small.coef_).tolist() == [0, 1]
    model.save(tmp_path / "model", training_data=False)
    again = load(tmp_path / "model")
    assert again.sparse_intercept_ == model.sparse_intercept_
    np.testing.assert_allclose(again.reduce(X, 2).coef_, small.coef_)


def test_cross_products_give_the_means():
    X, y = numbers()
    X += 5
    sums = X.T @ X, X.T @ y, y @ y, len(y)
    model = quick().fit_cross_products(*sums, x_mean=X.mean(axis=0), y_mean=y.mean())
    assert_agree_at(X.mean(axis=0), model)


def test_no_intercept_appears_where_none_was_fitted():
    X, y = numbers()
    model = quick(fit_intercept=False).fit(X + 1, y)
    small = model.reduce(X + 1, 2)
    assert model.sparse_intercept_ == small.intercept_ == 0
    expected = np.linalg.lstsq(X[:, small.selected_] + 1, model.predict(X + 1))[0]
    np.testing.assert_allclose(small.coef_[small.selected_], expected, 1e-5)


@pytest.mark.parametrize("name", CASES)
def test_released_files_have_small_models(name):
    case = CASES[name]
    model = load(FOLDER / f"{name}.nbplasso", trusted=case.get("trusted", False))
    X, _ = inputs(case)
    if hasattr(model, "predict_proba"):
        assert np.mean(model.reduce(X).predict(X) == model.predict(X)) > 0.7
    else:
        gaps = model.reduce(X).predict(X) - model.predict(X)
        assert np.mean(gaps**2) <= 0.025 * np.mean(model.predict(X, True)[1] ** 2)
    if model.selected_.all() or not model.intercept_:
        assert model.sparse_intercept_ == model.intercept_
    elif case["keeps_rows"]:
        rows = model._result.training.rows
        assert_agree_at(rows.weights @ rows.X / rows.weights.sum(), model)
    else:
        assert np.isnan(model.sparse_intercept_)


def test_a_projection_is_least_squares_on_the_predictions(fitted):
    (model, X), weights = fitted, np.arange(80) % 4
    small = model.reduce(X, 1, sample_weight=weights)
    line = np.polyfit(X[:, 0], model.predict(X), 1, w=np.sqrt(weights))
    np.testing.assert_allclose([small.coef_[0], small.intercept_], line, 1e-6)
    np.testing.assert_allclose(model.reduce(X, 5).coef_, model.coef_, atol=1e-6)
    np.testing.assert_allclose(model.reduce(X, 0).predict(X), model.predict(X).mean())


def test_the_default_is_the_first_size_that_loses_little(fitted):
    small = fitted[0].reduce(fitted[1])
    loss, size = small.path_["loss"], small.size_
    assert size >= 2 and loss[size - 1] > 0.025 >= loss[size]


def test_a_search_that_is_cut_short_says_so(fitted, monkeypatch):
    monkeypatch.setattr(reduced, "MOST_TERMS", 1)
    with pytest.warns(UserWarning, match="spread too widely"):
        assert fitted[0].reduce(fitted[1]).size_ == 1


@pytest.mark.filterwarnings("ignore:.*constant")
def test_copies_constants_and_units_do_no_harm():
    X, y = numbers()
    X = np.column_stack([X[:, [0, 0, 0, 1, 2]] * [1e-8, 1, 1e8, 1, 1], np.ones(80)])
    model = quick().fit(X, 1e-9 * y)
    small = model.reduce(X)
    assert small.selected_[:3].sum() == 1 and small.selected_[3] and small.size_ == 2
    every = model.reduce(X, 5)
    np.testing.assert_allclose(every.predict(X), model.predict(X), atol=1e-14)
    assert quick().fit(X, np.ones(80)).reduce(X).predict(X) == pytest.approx(1)


def test_terms_enter_whole_and_unpenalized_ones_stay():
    X, y = table()
    X.loc[3, "pH"] = np.nan
    model = quick(formula="y ~ pH + salt + buf", unpenalized="salt", missing="drop")
    with pytest.warns(UserWarning, match="1 "):
        model.fit(X.join(y))
    small = pickle.loads(pickle.dumps(model.reduce(X)))
    assert small.path_["term"][1:].tolist() == ["pH", "buf"]
    assert small.path_["n_columns"].tolist() == [1, 2, 4]
    np.testing.assert_allclose(small.predict(X[4:]), model.predict(X[4:]), 1e-6)


@pytest.mark.parametrize("estimator", [BNPLasso, BNPLassoClassifier])
def test_offsets_and_random_intercepts_carry_over(estimator):
    X, y = numbers(300)
    rng, site = np.random.default_rng(1), np.arange(300) % 6
    X, offset = pd.DataFrame(X).add_prefix("x").assign(site=site), rng.normal(size=300)
    y = y / 3 + site - 3 + offset + rng.logistic(size=300)
    model = quick(estimator, random_intercepts="site")
    model.fit(X, response_for(estimator, y), offset=offset)
    small = model.reduce(X, 5, offset=offset)
    method = "predict" if estimator is BNPLasso else "predict_proba"
    for rows, allowed in (X, 0.05), (X.assign(site=99), 0.25):
        found, full = (getattr(m, method)(rows, offset=offset) for m in (small, model))
        np.testing.assert_allclose(found, full, atol=allowed)
    with pytest.raises(ValueError, match="offset"):
        small.predict(X)


def test_separable_classes_give_a_finite_model_with_the_same_moments():
    X, _ = numbers()
    model = quick(BNPLassoClassifier).fit(X, np.where(X[:, 2] > 0, "yes", "no"))
    small = model.reduce(X, 1)
    gaps = (small.predict_proba(X) - model.predict_proba(X))[:, 1]
    np.testing.assert_allclose([gaps.mean(), gaps @ X[:, 2] / 80], 0, atol=1e-6)
    assert np.mean(small.predict(X) == model.predict(X)) > 0.9


@pytest.mark.slow
def test_wide_sparse_rows_reduce_as_dense_ones_do_and_stay_sparse():
    X = sparse.random_array((600, 2000), density=0.02, format="csr", rng=0)
    y = X[:, :3] @ np.array([9, -8, 7]) + np.random.default_rng(0).normal(0, 0.3, 600)
    model = quick(n_chains=1, n_draws=50).fit(X, y)
    dense = model.reduce(X.toarray())
    assert np.flatnonzero(dense.coef_).tolist() == [0, 1, 2]
    np.testing.assert_allclose(model.reduce(X).predict(X), dense.predict(X), atol=1e-6)
    tall = sparse.vstack([X] * 40, format="csr")
    tracemalloc.start()
    model.reduce(tall)
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    assert peak < 8 * np.prod(tall.shape) / 3


def test_bad_input_is_named(fitted):
    model, X = fitted
    for error, message, call in [
        (ValueError, "only 5 terms", lambda: model.reduce(X, 6)),
        (ValueError, "size must be", lambda: model.reduce(X, -1)),
        (TypeError, "size must be", lambda: model.reduce(X, X[:, 0])),
        (ValueError, "two or more", lambda: model.reduce(X[:1])),
        (ValueError, "4 features", lambda: model.reduce(X[:, :4])),
        (ValueError, "not fitted", lambda: BNPLasso().reduce(X)),
        (TypeError, "no classes", lambda: model.reduce(X).predict_proba(X)),
        (TypeError, "reduce", lambda: plots.loss_by_size(model)),
    ]:
        with pytest.raises(error, match=message):
            call()


def test_the_plot_shows_names_as_typed():
    X, y = numbers(p=2)
    X = pd.DataFrame(X, columns=[r"$\nosuch$", "b"])
    ax = plots.loss_by_size(quick().fit(X, y).reduce(X), ax=Figure().subplots())
    ax.figure.draw_without_rendering()
    assert ax.get_xticklabels()[1].get_text() == r"+ $\nosuch$"
