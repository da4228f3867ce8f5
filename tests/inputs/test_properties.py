"""What holds for any formula and any table."""

import pickle

import numpy as np
import pandas as pd
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from numpy.testing import assert_allclose, assert_array_equal

from nbplasso import BNPLasso, BNPLassoClassifier, BNPLassoCounts, load
from tests.fitting import assert_same_draws, quick

pytestmark = pytest.mark.filterwarnings("ignore")
seeded = settings(derandomize=True, database=None, deadline=None, max_examples=30)

VARIABLES = [
    *("x", "`a b`", "k", "g", "flag", "grade", "C(k)", "C(g, Sum)", "log(x)"),
    *("scale(x)", "center(`a b`)", "poly(x, 2)", "bs(x, df=4)", "cr(x, df=3)"),
    *("I(k^2)", "I(x - x.mean())", "I(x > np.median(x))", "I(flag & (k > 1))"),
    *("I(grade > 'low')", "np.where(x > 3, 'up', 'down')", "I(`a b` / x.std())"),
    *("I(x > 3 & k < 3)", "days(day, day.min())", "relevel(factor(k), 2)"),
]
terms = st.builds(
    str.join,
    st.sampled_from(":*"),
    st.lists(st.sampled_from(VARIABLES), min_size=1, max_size=2),
)
formulas = st.builds(
    lambda chosen, end: "~ " + " + ".join(chosen) + end,
    st.lists(terms, min_size=1, max_size=3),
    st.sampled_from(["", " - 1", " + offset(x / 9)"]),
)


@st.composite
def fits(draw):
    """An unfitted model, and the X, y and weights to fit it to."""
    rng, n = np.random.default_rng(draw(st.integers(0, 999))), 36
    X = pd.DataFrame(
        {
            "x": rng.uniform(1, 5, n),
            "a b": rng.normal(size=n).astype(draw(st.sampled_from(["f4", "f8"]))),
            "k": rng.permutation(n) % 3 + 1,
            "day": np.datetime64("2020-01-01") + rng.permutation(n),
            "g": rng.permutation(list("abc") * 12),
            "flag": rng.permutation(n) % 2 == 0,
            "grade": pd.Categorical(["low", "top"] * 18, ["low", "top"], ordered=True),
        },
        index=rng.permutation(n),
    )
    y = X["x"] + rng.normal(size=n)
    responses = {BNPLasso: y, BNPLassoClassifier: y > 3, BNPLassoCounts: y.abs() // 1}
    estimator = draw(st.sampled_from([*responses]))
    if (missing := draw(st.sampled_from(["error", "impute"]))) == "impute":
        X = X.assign(x=X["x"].mask(X.index < 4), g=X["g"].mask(X.index > 31))
    if (formula := draw(st.none() | formulas)) is None:
        X["day"] = X["day"].dt.day
    weights = draw(st.sampled_from([None, np.arange(n) % 3 + 1.0]))
    model = quick(estimator, formula=formula, missing=missing, n_draws=5, n_warmup=0)
    return model, X, responses[estimator], weights


def predictions(model, X):
    return getattr(model, "decision_function", model.predict)(X)


@seeded
@given(
    fits(),
    st.lists(st.integers(0, 35), min_size=1, max_size=5),
    st.permutations(range(7)),
)
def test_a_prediction_depends_on_neither_other_rows_nor_column_order(fit, rows, order):
    model, X, *rest = fit
    whole = predictions(model.fit(X, *rest), X)
    assert_allclose(predictions(model, X.iloc[rows, order]), whole[rows], atol=1e-9)
    retyped = pd.DataFrame(X.iloc[rows].to_dict("list"))
    assert_allclose(predictions(model, retyped), whole[rows], atol=1e-9)


@seeded
@given(fit=fits())
def test_saving_and_loading_change_nothing(tmp_path_factory, fit):
    (model, X, y, weights), path = (
        fit,
        tmp_path_factory.getbasetemp() / "property.nbplasso",
    )
    model.fit(X, y, weights).save(path)
    new = X.assign(x=X["x"] * 1.1)
    for loaded in [load(path), pickle.loads(pickle.dumps(model))]:
        assert_same_draws(loaded, model)
        assert_array_equal(predictions(loaded, new), predictions(model, new))
        pd.testing.assert_frame_equal(loaded.summary(), model.summary())
        assert loaded.waic(X, y, sample_weight=weights).elpd == pytest.approx(
            model.waic().elpd
        )


@seeded
@given(fits())
def test_inputs_are_never_modified(fit):
    model, X, y, weights = fit
    copies, stream = (
        pickle.loads(pickle.dumps(fit)),
        pickle.dumps(np.random.get_state()),
    )
    model.fit(X, y, weights).score(X, y, weights)
    model.waic(X, y)
    pd.testing.assert_frame_equal(X, copies[1])
    pd.testing.assert_series_equal(y, copies[2])
    assert_array_equal(weights, copies[3])
    assert model.get_params() == copies[0].get_params()
    assert pickle.dumps(np.random.get_state()) == stream
