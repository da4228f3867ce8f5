"""Awkward inputs, each with its right result."""

import pickle
import signal
import threading
import time

import numpy as np
import pandas as pd
import polars as pl
import pytest
from numpy.testing import assert_allclose, assert_array_equal
from scipy import stats
from sklearn.base import clone
from sklearn.exceptions import DataConversionWarning, NotFittedError
from sklearn.model_selection import GridSearchCV
from sklearn.pipeline import make_pipeline
from sklearn.preprocessing import FunctionTransformer, StandardScaler
from sklearn.utils.validation import check_is_fitted

from nbplasso import BNPLasso
from nbplasso.core.checks import assert_chain_mean
from tests.fitting import (
    ESTIMATORS,
    REGRESSORS,
    SHORT_CHAINS,
    assert_same_draws,
    assert_same_mean,
    numbers,
    quick,
    response_for,
    table,
)

pytestmark = pytest.mark.filterwarnings(
    "error", SHORT_CHAINS, "ignore:.*cannot tell whether"
)
every_estimator = pytest.mark.parametrize("estimator", ESTIMATORS)
every_regressor = pytest.mark.parametrize("estimator", REGRESSORS)


@pytest.fixture
def no_sampling(monkeypatch):
    def fail(*args, **kwargs):
        pytest.fail("sampling began")

    monkeypatch.setattr("nbplasso.chains.run.ChainGroup.__init__", fail)


# Degenerate data


@every_estimator
@pytest.mark.parametrize(("value", "n"), [(1.0, 80), (0.0, 80), (0.37, 10_000)])
def test_constant_column_is_left_out(estimator, value, n):
    X, y = numbers(n, 3)
    X, y = pd.DataFrame(X, columns=list("abc")), response_for(estimator, y)
    model = quick(estimator, n_draws=20, n_warmup=10)
    without = clone(model).fit(X, y)
    with pytest.warns(UserWarning) as caught:
        model.fit(X.assign(batch=value), y)
    assert sum("constant" in str(w.message) for w in caught) == 1
    assert "'batch'" in str(caught[0].message)
    assert model.coef_[3] == model.inclusion_probability_[3] == 0
    assert not model.selected_[3] and not model.select("interval")[3]
    assert_allclose(model.coef_[:3], without.coef_, atol=1e-6)


@pytest.mark.parametrize("multiple", [1, -4])
def test_twin_columns_get_the_same_posterior(multiple):
    X, y = numbers()
    twins = np.column_stack([X, multiple * X[:, 0]])
    model = BNPLasso(random_state=0).fit(twins, y)
    first, twin = (
        model.posterior_.beta[..., 0],
        multiple * model.posterior_.beta[..., 5],
    )
    assert_same_mean(first, twin)
    assert np.mean(first + twin) == pytest.approx(3, abs=0.2)
    assert_same_mean(1.0 * (first > 0.1), 1.0 * (twin > 0.1))


@every_regressor
@pytest.mark.parametrize("value", [0.0, 0.37, 1e12])
def test_constant_response_is_predicted(estimator, value):
    X, _ = numbers()
    with pytest.warns(UserWarning, match="y is constant"):
        model = quick(estimator).fit(X, np.full(len(X), value))
    assert not model.selected_.any()
    assert_allclose(model.predict(X), value, atol=1e-12)
    assert_allclose(model.predict_interval(X), value, atol=1e-12)


@pytest.mark.parametrize("formula", [None, "~ pH + (1 | buf)"])
def test_constant_response_beside_a_factor(formula):
    X, _ = table()
    with pytest.warns(UserWarning, match="y is constant"):
        model = quick(formula=formula).fit(X, np.full(len(X), 3))
    assert_allclose(model.predict(X), 3)


def test_a_column_of_lists_is_named(no_sampling):
    X, y = table()
    with pytest.raises(ValueError, match="'tags' holds lists"):
        quick().fit(X.assign(tags=[[1]] * len(X)), y)


@pytest.mark.parametrize(
    ("estimator", "shape"),
    [*((each, (80, 5)) for each in REGRESSORS), (BNPLasso, (40, 60))],
)
def test_response_without_noise(estimator, shape):
    X, _ = numbers(*shape)
    truth = np.pad([3.0, -2.0], (0, shape[1] - 2))
    model = quick(estimator, thin=10).fit(X, 1 + X @ truth)
    assert_allclose(model.coef_, truth, atol=1e-5)
    assert np.isfinite(model.summary().to_numpy(float)).all()
    assert np.isfinite(model.predict_interval(X)).all()


@every_estimator
def test_one_column_and_one_row(estimator):
    X, y = numbers()
    y = response_for(estimator, y)
    model = quick(estimator).fit(X[:, :1], y)
    assert model.selected_.tolist() == [True]
    assert model.predict(X[:1, :1]).shape == (1,)
    with pytest.warns(DataConversionWarning):
        assert_same_draws(model, quick(estimator).fit(X[:, :1], y[:, None]))


@pytest.mark.parametrize("shape", [(100, 20), (50, 200)])
def test_pure_noise_selects_nothing(shape):
    rng = np.random.default_rng(0)
    X, y = rng.normal(size=shape), rng.normal(size=shape[0])
    model = BNPLasso(random_state=0).fit(X, y)  # a dense start outlasts a short run
    assert not model.selected_.any() and not model.sparse_coef_.any()
    assert np.abs(model.predict(X) - y.mean()).max() < 0.5


@pytest.mark.parametrize(
    ("shape", "settings", "cause"),
    [
        ((2, 5), {}, "Too few rows"),
        ((4, 5), {"unpenalized": [0, 1]}, "Too few rows"),
        ((10, 9), {"noise_prior": (0, 0)}, "improper: X has rank 9"),
        ((10, 30), {"noise_prior": (0, 0)}, "improper: X has rank 9"),
    ],
)
def test_improper_posterior_is_refused(no_sampling, shape, settings, cause):
    with pytest.raises(ValueError, match=cause):
        quick(**settings).fit(*numbers(*shape))


# Missing values and types


@every_estimator
@pytest.mark.parametrize("bad", [np.nan, np.inf, pd.NA, None])
def test_missing_values_are_named_and_counted(no_sampling, estimator, bad):
    X, y = table()
    spoiled = X.astype({"pH": "Float64" if bad is pd.NA else float})
    spoiled.loc[[3, 4], "pH"], spoiled.loc[[4, 8], "buf"] = bad, None
    with pytest.raises(ValueError, match="in 3 rows, in columns 'pH', 'buf'"):
        quick(estimator).fit(spoiled, response_for(estimator, y))
    with pytest.raises(ValueError, match="in 2 rows, in columns 'pH'"):
        quick(estimator).fit(spoiled[["pH", "salt"]], response_for(estimator, y))
    with pytest.raises(ValueError, match=r"y has missing .* in 1 row\b"):
        quick(estimator).fit(X, [bad, *response_for(estimator, y)[1:]])


def read_only(X):
    X = X.astype(float)
    X.flags.writeable = False
    return X


CONVERSIONS = {
    "int8": lambda X: X.astype(np.int8),
    "bool": lambda X: X.astype(bool),
    "float32": lambda X: X.astype(np.float32),
    "big-endian": lambda X: X.astype(">f8"),
    "object": lambda X: X.astype(object),
    "list": lambda X: X.tolist(),
    "Fortran": lambda X: np.asfortranarray(X, dtype=float),
    "read-only": read_only,
    "Int64": lambda X: pd.DataFrame(X).astype("Int64"),
    "boolean": lambda X: pd.DataFrame(X).astype(bool).astype("boolean"),
    "Float32": lambda X: pd.DataFrame(X).astype("Float32"),
    "polars": lambda X: pl.DataFrame(X),
}


@pytest.mark.parametrize("convert", CONVERSIONS.values(), ids=CONVERSIONS)
def test_types_give_what_float64_gives(convert):
    X, y = numbers()
    X = (X > 0).astype(int)
    given, y_before = convert(X), y.copy()
    model, plain = quick().fit(given, y), quick().fit(X.astype(float), y)
    assert_same_draws(model, plain)
    assert_allclose(model.predict(given), plain.predict(X))
    assert_array_equal(np.asarray(given, dtype=float), X)
    assert_array_equal(y, y_before)


# Tables


@every_estimator
@pytest.mark.parametrize("kind", [object, "string", "category", "polars"])
def test_factors_get_readable_names(estimator, kind):
    X, y = table()
    if kind == "polars":
        X = pl.DataFrame(X.to_dict("list"))
    else:
        X = X.astype({"buf": kind})
    model = quick(estimator).fit(X, response_for(estimator, y))
    assert list(model.summary().index) == ["pH", "salt", "buf[PO4]", "buf[TRS]"]
    assert model.selected_[[0, 3]].all()


@pytest.mark.parametrize("formula", [None, "~ ."])
@pytest.mark.parametrize(
    ("values", "shown"),
    [
        (["1,5", "2,25", "3"] * 30, "numbers stored as text: it holds '1,5'"),
        (["1 200", "950", "12 000"] * 30, "numbers stored as text: it holds '1 200'"),
        (["12%", "7%", "50%"] * 30, "numbers stored as text: it holds '12%'"),
        ([*map(str, range(89)), "n/a"], "numbers stored as text: it holds 'n/a'"),
        (
            [f"patient {k}" for k in range(90)],
            "'patient 0', so it seems to be an ident",
        ),
        (["2021-03-01", "2021-04-01"] * 45, "dates or times, such as '2021-03-01'"),
        (pd.date_range("2021-03-01", periods=90), "dates.*such as '2021-03-01"),
    ],
)
def test_text_that_is_no_factor_is_refused(no_sampling, formula, values, shown):
    X, y = table()
    with pytest.raises(ValueError, match=f"'extra'.*{shown}"):
        quick(formula=formula).fit(X.assign(extra=values), y)


def test_lookalike_levels_are_named():
    X, y = table()
    X.loc[:1, "buf"] = ["trs", "TRS "]
    with pytest.warns(UserWarning, match=r"'buf'.*'TRS', 'TRS ', 'trs'"):
        quick().fit(X, y)


@pytest.mark.parametrize("formula", [None, "~ ."])
def test_names_are_kept_as_typed(formula):
    names = ["dose (mg)", "größe", "$ per _unit_ $", "age<5", "a:b"]
    X, y = numbers()
    model = quick(formula=formula).fit(pd.DataFrame(X, columns=names), y)
    assert list(model.summary().index) == names


def test_integer_names_are_names_and_duplicates_are_refused():
    X, y = numbers()
    frame = pd.DataFrame(X, columns=[4, 3, 2, 1, 0])
    model = quick().fit(frame, y)
    assert list(model.summary().index) == [4, 3, 2, 1, 0]
    assert_array_equal(model.predict(frame[[0, 1, 2, 3, 4]]), model.predict(frame))
    with pytest.raises(ValueError, match=r"names must differ.*'a'"):
        quick().fit(frame.set_axis(list("abcda"), axis=1), y)


def test_rows_in_another_order_are_never_paired(no_sampling):
    X, y = table()
    with pytest.raises(ValueError, match="X and y have different indexes"):
        quick().fit(X, y[::-1])
    with pytest.raises(ValueError, match="X and sample_weight have different"):
        quick().fit(X, y, sample_weight=y[::-1])


@every_estimator
@pytest.mark.parametrize("formula", [None, "~ center(pH) * buf + salt"])
def test_predict_matches_columns_and_levels_by_name(estimator, formula):
    X, y = table()
    model = quick(estimator, formula=formula).fit(X, response_for(estimator, y))
    predict = getattr(model, "predict_proba", model.predict)
    shuffled = X[["buf", "salt", "pH"]].assign(note=None)
    assert_allclose(predict(shuffled), predict(X))
    one_level = (X["buf"] == "TRS").to_numpy()
    assert_allclose(
        predict(X[one_level].astype({"buf": "category"})), predict(X)[one_level]
    )
    with pytest.raises(ValueError, match="lacks: 'salt'"):
        predict(X.drop(columns="salt"))
    with pytest.raises(ValueError, match=r"'buf'.*not seen in fit: 'HEPES'"):
        predict(X.assign(buf="HEPES"))


# Formulas and unpenalized columns


def test_a_dot_stands_for_the_other_columns():
    X, y = table()
    assert_same_draws(quick(formula="y ~ .").fit(X.assign(y=y)), quick().fit(X, y))


def test_formula_with_2000_terms():
    X, y = numbers(60, 2000)
    frame = pd.DataFrame(X).add_prefix("x")
    formula, short = "y ~ " + " + ".join(frame), {"n_draws": 5, "n_warmup": 0}
    model = quick(formula=formula, **short).fit(frame.join(pd.Series(y, name="y")))
    assert list(model.coef_names_) == list(frame)
    assert_same_draws(model, quick(**short).fit(X, y))


@every_regressor
def test_unpenalized_column_is_not_shrunk(estimator):
    X, y = numbers(30, 4)
    Z = np.column_stack([np.ones(30), X[:, 3]])
    X[:, :3] -= Z @ np.linalg.lstsq(Z, X[:, :3])[0]
    model = quick(estimator, unpenalized=[3], n_draws=2000).fit(X, y)
    beta, sigma2 = model.posterior_.beta[..., 3], model.posterior_.sigma2
    variance = sigma2 * np.linalg.inv(Z.T @ Z)[1, 1]
    z = (beta - np.linalg.lstsq(Z, y)[0][1]) / np.sqrt(variance)
    assert_chain_mean(np.dstack([z, z**2]), [0, 1])
    assert model.selected_[3] and model.select("fdr")[3]


@pytest.mark.parametrize("unpenalized", [["pH", "buf"], ["pH", "buf", "salt"]])
def test_flat_priors_give_students_t(unpenalized):
    X, y = table(12)
    X = X[unpenalized]
    model = quick(unpenalized=unpenalized, noise_prior=(0, 0), n_draws=4000).fit(X, y)
    Z = pd.get_dummies(X, drop_first=True).assign(one=1).to_numpy(float)
    estimate, (rss,), rank, _ = np.linalg.lstsq(Z, y)
    error = np.sqrt(rss / (12 - rank) * np.linalg.inv(Z.T @ Z)[0, 0])
    cuts = stats.t(12 - rank, estimate[0], error).ppf([0.02, 0.3, 0.9])
    assert_chain_mean(model.posterior_.beta[..., :1] < cuts, [0.02, 0.3, 0.9])


# Settings, seeds and scikit-learn's tools


@pytest.mark.parametrize(
    ("name", "value"),
    [
        *[("a", 0), ("b", -1), ("alpha", np.nan), ("alpha", "1"), ("method", "nuts")],
        *[("n_draws", 0), ("n_draws", 1.5), ("n_warmup", -1), ("n_chains", 0)],
        *[("thin", 0), ("n_jobs", 0), ("random_state", -1), ("standardize", "no")],
        *[("noise_prior", (1,)), ("noise_prior", (1, -1)), ("formula", 3)],
        *[("formula", "y ~ (pH"), ("formula", "y ~ ph"), ("draw_memory_mb", 0)],
        *[("unpenalized", ["ph"]), ("unpenalized", [9]), ("unpenalized", [True])],
    ],
)
def test_bad_setting_is_named(no_sampling, name, value):
    X, y = table()
    with pytest.raises((ValueError, TypeError), match=name):
        quick(**{name: value}).fit(X.assign(y=y) if name == "formula" else X, y)


@every_estimator
@pytest.mark.parametrize("formula", [None, "~ pH * buf"])
def test_scikit_learn_tools(estimator, formula):
    X, y = table()
    y, model = response_for(estimator, y), quick(estimator, formula=formula)
    fitted = clone(model).fit(X, y)
    assert_array_equal(pickle.loads(pickle.dumps(fitted)).predict(X), fitted.predict(X))
    steps = make_pipeline(FunctionTransformer(), model)
    grid = {f"{estimator.__name__.lower()}__fit_intercept": [True, False]}
    search = GridSearchCV(steps, grid, cv=2, error_score="raise").fit(X, y)
    assert search.best_score_ > 0.75


def test_search_needs_no_y_when_the_formula_names_it():
    X, y = table()
    grid = {"formula": ["y ~ salt", "y ~ pH + buf"]}
    search = GridSearchCV(quick(), grid, cv=2, error_score="raise").fit(X.assign(y=y))
    assert search.best_params_ == {"formula": "y ~ pH + buf"}
    assert search.predict(X).shape == y.shape


def test_pipeline_with_a_scaler():
    X, y = numbers()
    assert make_pipeline(StandardScaler(), quick()).fit(X, y).score(X, y) > 0.95


@every_estimator
def test_a_seed_fixes_the_draws_and_nothing_else(estimator):
    X, y = numbers()
    y, before = response_for(estimator, y), pickle.dumps(np.random.get_state())
    model = quick(estimator, n_chains=4).fit(X, y)
    assert_same_draws(model, quick(estimator, n_chains=4, n_jobs=2).fit(X, y))
    unseeded = quick(estimator, random_state=None).fit(X, y)
    assert not np.isin(unseeded.posterior_.intercept, model.posterior_.intercept).any()
    assert pickle.dumps(np.random.get_state()) == before
    steps = np.diff(model.posterior_.beta[..., 0])
    between = np.corrcoef(steps)[np.triu_indices(4, 1)]
    assert np.abs(between).max() < 6 / np.sqrt(steps.shape[1])


# Stopping, and memory


@pytest.mark.parametrize("n_jobs", [1, 2])
def test_ctrl_c_leaves_no_worker_and_no_model(n_jobs):
    X, y = numbers()
    quick().fit(X, y)
    model, before = quick(n_warmup=10**9, n_jobs=n_jobs), set(threading.enumerate())
    main = threading.main_thread().ident
    timer = threading.Timer(0.5, signal.pthread_kill, [main, signal.SIGINT])
    try:
        with pytest.raises(KeyboardInterrupt):
            timer.start()
            model.fit(X, y)
    finally:
        timer.join()
    time.sleep(0.05)
    assert set(threading.enumerate()) <= before
    with pytest.raises(NotFittedError):
        check_is_fitted(model)


def test_a_failed_refit_keeps_the_old_model():
    X, y = numbers()
    model = quick().fit(X, y)
    before = model.predict(X)
    with pytest.raises(ValueError, match="Too few rows"):
        model.fit(X[:2, :2], y[:2])
    assert_array_equal(model.predict(X), before)


@pytest.mark.parametrize("budget", [800, 1e12])
def test_draws_that_cannot_fit_are_refused(no_sampling, budget):
    with pytest.raises(ValueError, match=r"[\d,.]+ MB.*n_draws"):
        quick(n_draws=10**12, draw_memory_mb=budget).fit(*numbers())


def test_memory_budget_keeps_fewer_draws_of_as_long_a_chain():
    X, y = numbers()
    with pytest.warns(UserWarning, match="keeps 100 draws; raise draw_memory_mb"):
        model = quick(n_draws=400, thin=1, draw_memory_mb=0.02).fit(X, y)
    assert model.thin_ == 4
    whole = quick(n_draws=400, thin=1).fit(X, y)
    assert_array_equal(model.posterior_.beta, whole.posterior_.beta[:, 3::4])
