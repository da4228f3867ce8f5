"""The variational fit, through the estimator."""

import warnings

import numpy as np
import pandas as pd
import pytest
from scipy import sparse
from sklearn.exceptions import ConvergenceWarning
from sklearn.linear_model import RidgeCV
from sklearn.model_selection import cross_val_score
from sklearn.utils.estimator_checks import parametrize_with_checks

import nbplasso
from nbplasso import BNPLasso, Horseshoe, plots
from nbplasso.datasets import simulate
from tests.estimators.test_sklearn import exemptions


def fit(X, y, **options):
    return BNPLasso(method="variational", random_state=0, **options).fit(X, y)


def slow(value):
    return pytest.param(value, marks=pytest.mark.slow)


@pytest.fixture(scope="module")
def data():
    return simulate(150, 60, coef=[3, 0, -2, 0, 1], n_test=20, random_state=0)


@pytest.mark.parametrize("seed", [*range(4), *map(slow, range(4, 12))])
def test_the_elbo_never_decreases(seed):
    rng = np.random.default_rng(seed)
    n, p = rng.choice([15, 60, 300]), rng.choice([3, 40, 700])
    coef = rng.laplace(size=min(p, rng.choice([1, 10, 100])))
    X, y, *_ = simulate(n, p, rho=rng.choice([0, 0.99]), coef=coef, random_state=seed)
    prior = {"a": rng.choice([0.01, 2]), "b": rng.choice([1e-10, 0.1]), "alpha": 1.0}
    elbo = fit(X, y, n_draws=20, standardize=bool(seed % 2), **prior).elbo_
    assert len(elbo) > 1
    assert np.diff(elbo).min() > -1e-9 * np.abs(elbo).max()


@pytest.mark.parametrize("rho", [slow(0.3), slow(0.5), 0.7])
@pytest.mark.parametrize("n", [100, slow(250), slow(500)])
def test_it_predicts_like_least_squares_on_the_true_columns(n, rho):
    errors = []
    for seed in range(4):
        X, y, X_test, y_test, coef = simulate(n, rho=rho, random_state=seed)
        mean, true = X.mean(axis=0), coef != 0
        oracle = np.linalg.lstsq((X - mean)[:, true], y)[0]
        best = y.mean() + (X_test - mean)[:, true] @ oracle
        errors.append(np.square([fit(X, y).predict(X_test), best] - y_test).mean(1))
    ours, theirs = np.mean(errors, axis=0)
    assert ours < 1.06 * theirs


def test_many_small_correlated_effects_are_predicted_like_ridge():
    errors = []
    for seed in range(3):
        coef = np.random.default_rng(seed).normal(0, 0.2, 150)
        X, y, X_test, y_test, _ = simulate(
            80, 150, rho=0.9, coef=coef, random_state=seed
        )
        models = fit(X, y), RidgeCV(np.logspace(-1, 4, 20)).fit(X, y)
        errors.append(
            [np.mean((each.predict(X_test) - y_test) ** 2) for each in models]
        )
    ours, ridge = np.mean(errors, axis=0)
    assert ours < 1.1 * ridge


@pytest.mark.slow
def test_effects_that_hide_one_another_are_found():
    coef, found = 1.0 * (np.arange(1000) % 100 == 0), 0
    for seed in range(16):
        X, y, *_ = simulate(80, 1000, rho=0, coef=coef, noise=0.7, random_state=seed)
        found += fit(X, y, n_draws=100).selected_[coef != 0].all()
    assert found >= 12


def test_copies_of_columns_leave_predictions_alone(data):
    thrice = fit(np.tile(data.X, 3), data.y).predict(np.tile(data.X_test, 3))
    np.testing.assert_allclose(
        thrice, fit(data.X, data.y).predict(data.X_test), atol=0.2
    )


def test_tall_data_take_one_ascent(monkeypatch):
    monkeypatch.delattr("nbplasso.variational.averaging.spectrum_of")
    X, y, *_ = simulate(50_000, 50, coef=[1.0], n_test=0, random_state=0)
    assert fit(X, y, n_draws=50).selected_[0]


def test_an_unfinished_ascent_warns(data):
    X, y, *_ = simulate(100, 200, rho=0.9, random_state=0)
    with pytest.warns(ConvergenceWarning, match="ELBO.*n_warmup=0"):
        fit(X, y, n_warmup=0)
    with warnings.catch_warnings(action="error"):
        fit(data.X, data.y, n_draws=10)


def test_threads_do_not_change_the_draws():
    X, y, *_ = simulate(50, 3000, coef=[3], n_test=0, random_state=0)
    one, two = (fit(X, y, n_jobs=n_jobs).posterior_ for n_jobs in [1, 2])
    np.testing.assert_array_equal(one.beta, two.beta)


@pytest.mark.parametrize("form", [np.float32, sparse.csr_array])
@pytest.mark.slow
def test_large_inputs_give_the_plain_fit(form):
    rng = np.random.default_rng(0)
    X = sparse.random_array((300, 4000), density=0.1, rng=rng).toarray()
    X = X.astype(np.float32).astype(np.float64)
    y = X[:, [0, 2000, 3999]] @ [5, -4, 3] + rng.normal(size=300)
    plain, other = (fit(each, y, n_draws=200) for each in [X, form(X)])
    assert other.elbo_[-1] == pytest.approx(plain.elbo_[-1], abs=1e-4)
    np.testing.assert_allclose(other.coef_, plain.coef_, atol=1e-4)
    assert plain.selected_[[0, 2000, 3999]].all()


def test_a_weight_of_two_repeats_a_row(data):
    weights = np.arange(len(data.y)) % 3
    weighted = BNPLasso(method="variational").fit(data.X, data.y, sample_weight=weights)
    repeated = fit(data.X.repeat(weights, axis=0), data.y.repeat(weights))
    assert weighted.elbo_[-1] == pytest.approx(repeated.elbo_[-1], abs=1e-4)


def test_units_do_not_matter(data):
    plain, scaled = fit(data.X, data.y), fit(data.X * 1e6 + 1e3, data.y * 1e-9)
    np.testing.assert_allclose(scaled.coef_ * 1e15, plain.coef_, atol=1e-6)


@pytest.mark.parametrize("p", [1, 10, 200])
def test_no_noise_gives_the_exact_coefficients(p):
    X, y, _, _, coef = simulate(60, p, coef=[2.0, -1, 3][:p], noise=0, random_state=0)
    model = fit(X, y)
    np.testing.assert_allclose(model.coef_, coef, atol=1e-4)
    assert np.isfinite(model.summary().to_numpy(dtype=float)).all()


def test_pure_noise_and_a_constant_select_nothing(data):
    noise = np.random.default_rng(1).normal(size=len(data.y))
    assert not fit(data.X, noise).selected_.any()
    with pytest.warns(UserWarning, match="constant"):
        flat = fit(data.X, np.full(len(data.y), 2.5))
    np.testing.assert_allclose(flat.predict(data.X_test), 2.5)


def test_draws_keep_to_the_memory_budget(data):
    with pytest.warns(UserWarning, match="draw_memory_mb"):
        posterior = fit(data.X, data.y, draw_memory_mb=0.2).posterior_
    assert 0.1e6 < posterior.beta.nbytes + posterior.prior_scale.nbytes <= 0.2e6


def test_the_fit_is_read_like_any_other(data, tmp_path):
    frame = pd.DataFrame(data.X).add_prefix("x").assign(y=data.y)
    model = fit(frame, None, formula="y ~ .", unpenalized=["x1"])
    assert model.selected_[[0, 1, 2, 4]].all()
    assert not {"rhat", "r_hat", "ess"} & set(model.summary().columns)
    assert model.select("fdr", 0.05)[[0, 2, 4]].all()
    assert model.partition()[4] != model.partition()[30] == model.partition()[31]
    assert plots.coefficients(model).has_data() and plots.traces(model) is not None
    model.save(tmp_path / "model")
    loaded = nbplasso.load(tmp_path / "model")
    np.testing.assert_array_equal(loaded.elbo_, model.elbo_)
    np.testing.assert_array_equal(loaded.predict(frame), model.predict(frame))
    assert cross_val_score(BNPLasso(method="variational"), data.X, data.y).min() > 0.7


def test_a_sampled_refit_forgets_the_elbo(data):
    model = fit(data.X, data.y).set_params(method="gibbs", n_draws=20, n_warmup=0)
    with pytest.warns(ConvergenceWarning):
        assert not hasattr(model.fit(data.X, data.y), "elbo_")


@pytest.mark.filterwarnings("ignore")
@parametrize_with_checks(
    [BNPLasso(method="variational", n_draws=50)], expected_failed_checks=exemptions
)
def test_estimator_checks(estimator, check):
    check(estimator)


def test_other_priors_refuse_it(data):
    with pytest.raises(ValueError, match="method"):
        Horseshoe(method="variational").fit(data.X, data.y)
