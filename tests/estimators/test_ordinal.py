"""Ratings: how they are read, their edge cases, and all that a fit answers."""

import matplotlib.pyplot as plt
import numpy as np
import pandas as pd
import polars as pl
import pyarrow as pa
import pytest
from numpy.testing import assert_allclose, assert_array_equal
from sklearn.metrics import get_scorer
from sklearn.model_selection import cross_val_predict
from sklearn.pipeline import make_pipeline

from nbplasso import BNPLassoClassifier, BNPLassoOrdinal, load, metrics, plots
from tests.fitting import (
    PLOTS,
    SHORT_CHAINS,
    assert_same_draws,
    assert_same_mean,
    quick,
)

pytestmark = pytest.mark.filterwarnings(SHORT_CHAINS)
SCALE = ["low", "middle", "high"]
rng = np.random.default_rng(0)
ROWS = pd.DataFrame(rng.normal(1, 1, (150, 3)), columns=["a", "b", "known"])
ROWS["g"] = rng.choice([*"pqrstu"], 150)
CODES = np.digitize(rng.logistic(2 * ROWS.a + ROWS.known), [2, 4])
TEXT = np.array(SCALE)[CODES]
ROWS["y"] = pd.Categorical(TEXT, SCALE, ordered=True)
X = ROWS[["a", "b"]]


def ordinal(**settings):
    return quick(BNPLassoOrdinal, **settings)


@pytest.mark.parametrize(
    "y",
    [
        ROWS.y,
        pl.Series(TEXT, dtype=pl.Enum(SCALE)),
        pa.chunked_array([pa.DictionaryArray.from_arrays(CODES, SCALE, ordered=True)]),
        pd.cut(CODES, 3),
        CODES**2 - 0.5,
    ],
    ids=["pandas", "polars", "arrow", "intervals", "numbers"],
)
def test_only_the_order_matters(y):
    model, plain = (ordinal(n_draws=20).fit(X, each) for each in (y, CODES))
    assert_same_draws(model, plain)
    assert_array_equal(model.predict(X), model.classes_[plain.predict(X)])
    assert model.score(X, y) == np.mean(plain.predict(X) == CODES)


@pytest.mark.parametrize(
    ("settings", "y", "cause"),
    [
        ({}, TEXT, "order of y's labels is unknown"),
        ({}, pd.Categorical(TEXT), "order of y's labels is unknown"),
        ({}, CODES.astype(str), "order of y's labels is unknown"),
        ({}, ROWS.known, "continuous"),
        ({}, pd.Categorical(["low"] * 150, SCALE, ordered=True), "only one class"),
        ({"fit_intercept": False}, CODES, "cut points"),
        ({"unpenalized": ["a"]}, 1 * (X.a > 1) + (X.a > 1) * (X.b > 9), "'a' separate"),
    ],
)
def test_refusals(settings, y, cause):
    with pytest.raises(ValueError, match=cause):
        ordinal(**settings).fit(X, y)


def test_scorers_do_not_match_probabilities_with_the_wrong_labels():
    log_loss = get_scorer("neg_log_loss")
    in_words, in_numbers = (ordinal(n_draws=20).fit(X, y) for y in (ROWS.y, CODES))
    for model in in_words, make_pipeline(in_words):
        with pytest.raises(ValueError, match=r"alphabetical.*elppd"):
            log_loss(model, X, ROWS.y)
    assert_allclose(metrics.elppd(in_words, X, ROWS.y), log_loss(in_numbers, X, CODES))
    how = {"method": "predict_proba", "cv": [(a := np.arange(75), a + 75), (a + 75, a)]}
    assert_array_equal(
        cross_val_predict(ordinal(n_draws=20, formula="y ~ a + b"), ROWS, **how),
        cross_val_predict(ordinal(n_draws=20), X, CODES, **how),
    )


def test_two_categories_are_the_classifiers_model_on_wide_data_too():
    wide = np.c_[X, np.random.default_rng(1).normal(size=(150, 10))][:20]
    both = []
    for estimator in (BNPLassoOrdinal, BNPLassoClassifier):
        model = quick(estimator, n_draws=4000, unpenalized=[1, 2])
        draws = model.fit(wide, CODES[:20] > 0).posterior_
        level = draws.intercept[..., None] - draws.parameters.get("cut_points", 0)
        both.append(np.dstack([draws.beta[..., :3], level, np.log(draws.sigma2)]))
    assert_same_mean(*both)


@pytest.mark.parametrize("place", range(4))
def test_an_empty_category_is_unlikely_and_changes_little(place):
    y = ROWS.y.cat.set_categories([*SCALE[:place], "none", *SCALE[place:]])
    model = ordinal(n_draws=1000).fit(X, y)
    chances = model.predict_proba(X)
    assert model._result.convergence.converged
    assert 0 < chances[:, place].mean() < 3 / len(y)
    without = ordinal().fit(X, ROWS.y).predict_proba(X)
    assert_allclose(np.delete(chances, place, axis=1), without, atol=0.1)


def test_separated_categories_have_finite_answers():
    y = np.digitize(X.a, [0.5, 1.5])
    model = ordinal(n_draws=1000).fit(X, y)
    assert model._result.convergence.converged and model.score(X, y) > 0.95
    assert_allclose(model.cut_points_ / model.coef_[0], [0.5, 1.5], atol=0.15)


@pytest.mark.parametrize("terms", ["offset(known)", "offset(known) + (1 | g)"])
def test_a_fit_answers_everything(terms, tmp_path):
    model = ordinal(formula=f"y ~ a + b + {terms}", n_draws=500)
    model.fit(ROWS, sample_weight=1 + ROWS.index % 2)
    cuts, chances = model.cut_points(), model.predict_proba(ROWS)
    assert list(cuts.index) == ["low|middle", "middle|high"]
    assert (abs(cuts["mean"] - [2, 4]) < 4 * cuts.sd).all() and model.intercept_ == 0
    assert model.summary().odds_ratio_lower["a"] > 1
    assert all(s in str(model.report()) for s in ["low < middle < high", "low|middle"])

    each = model.log_predictive_density(ROWS)
    assert_allclose(each, np.log(chances[ROWS.index, CODES]))
    assert -0.1 < np.mean(model.loo().pointwise - each) < 0
    drawn = model.sample_predictive(ROWS)
    assert_allclose([np.mean(drawn == k) for k in SCALE], chances.mean(0), atol=0.01)
    small = model.reduce(ROWS, size=2)
    assert_allclose(small.predict_proba(ROWS), chances, atol=0.05)

    exported = model.to_arviz()
    assert exported.posterior["cut_points"].shape == (2, 500, 2)
    assert "sigma2" not in exported.posterior
    model.save(tmp_path / "file")
    assert_array_equal(load(tmp_path / "file").predict_proba(ROWS), chances)
    assert_array_equal(load(tmp_path / "file").cut_points_, model.cut_points_)
    for name in PLOTS:
        plt.close(getattr(plots, name)(model).figure)
