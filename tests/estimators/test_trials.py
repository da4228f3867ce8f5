"""cbind(k, n - k) in the classifier."""

import warnings

import matplotlib.pyplot as plt
import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose, assert_array_equal
from scipy import stats
from scipy.special import expit

from nbplasso import BNPLasso, BNPLassoClassifier, compare, load, plots
from tests.fitting import PLOTS, SHORT_CHAINS, assert_same_posterior, quick

pytestmark = pytest.mark.filterwarnings(SHORT_CHAINS, "ignore:.*is unreliable")
rng = np.random.default_rng(0)
ROWS = pd.DataFrame(rng.normal(size=(24, 3)), columns=["a", "b", "known"])
ROWS = ROWS.assign(g=[*"pqrstu"] * 4, n=rng.integers(1, 12, 24))
ROWS["k"] = rng.binomial(ROWS.n, expit(ROWS.a + ROWS.known))


def counted(right="a + b", rows=ROWS, weights=None, **settings):
    model = quick(BNPLassoClassifier, formula=f"cbind(k, n - k) ~ {right}", **settings)
    return model.fit(rows, sample_weight=weights)


@pytest.mark.parametrize(
    ("right", "rows"),
    [
        ("a + b + offset(known)", ROWS),
        ("a + g", ROWS),
        ("a + offset(known) + (1 | g)", ROWS),
        ("a + b", ROWS.assign(k=1, n=3)),
    ],
    ids=["offset", "factor", "random intercept", "equal shares"],
)
def test_the_posterior_is_that_of_the_trials_written_singly(right, rows):
    rows = rows.assign(w=1 + rows.index % 2)
    singly = rows.loc[rows.index.repeat(rows.n)]
    singly = singly.assign(y=singly.groupby(level=0).cumcount() < singly.k)
    theirs = quick(BNPLassoClassifier, formula=f"y ~ {right}", n_draws=1000)
    ours = counted(right, rows, rows.w, n_draws=1000, random_state=1)
    assert_same_posterior(ours, theirs.fit(singly, sample_weight=singly.w))


def test_scores_are_by_row_of_the_table():
    model = counted()
    draws = model.posterior_
    chances = expit(draws.intercept[..., None] + draws.beta @ ROWS[["a", "b"]].T.values)
    each = stats.binom.logpmf(ROWS.k, ROWS.n, chances)
    assert_allclose(model.predict_proba(ROWS[["a", "b"]])[:, 1], chances.mean((0, 1)))
    densities = np.log(np.exp(each).mean(axis=(0, 1)))
    assert_allclose(model.log_predictive_density(ROWS), densities)
    assert_allclose(model.waic().pointwise, densities - each.var(axis=(0, 1)))
    right = np.where(model.predict(ROWS) == 1, ROWS.k, ROWS.n - ROWS.k)
    assert_allclose(model.score(ROWS), right.sum() / ROWS.n.sum())
    exported = model.to_arviz()
    assert_allclose(exported.log_likelihood["y"], each)
    assert_array_equal(exported.observed_data["trials"], ROWS.n)


@pytest.mark.filterwarnings("ignore:1 of the 24 rows have gaps")
def test_a_fit_answers_everything(tmp_path):
    rows = ROWS.assign(k=ROWS.k.mask(ROWS.index == 3))
    model = counted(". - g", rows, missing="drop")
    assert list(model.coef_names_) == ["a", "b", "known"]
    assert "log odds of a success" in str(model.report())
    assert len(compare([model, counted("a", rows, missing="drop")])) == 2
    model.save(tmp_path / "file")
    loaded = load(tmp_path / "file")
    assert_allclose(loaded.loo(rows).pointwise, model.loo().pointwise)
    assert np.isnan(model.loo().pointwise[3])
    small = model.reduce(ROWS, size=3)
    assert_allclose(small.predict_proba(ROWS), model.predict_proba(ROWS), atol=0.05)
    for name in PLOTS:
        plt.close(getattr(plots, name)(model).figure)


@pytest.mark.filterwarnings("error")
@pytest.mark.parametrize("right", ["a + b + offset(known)", "a + g", "a + (1 | g)"])
def test_rows_without_trials_change_nothing(right):
    padded = pd.concat([ROWS, ROWS[:5].assign(k=0, n=0, a=9.0)], ignore_index=True)
    model, plain = (counted(right, rows, n_draws=1000) for rows in (padded, ROWS))
    assert_same_posterior(model, plain)
    assert model.score(padded) == model.score(ROWS)
    with warnings.catch_warnings(action="ignore"):
        score = model.loo()
    assert_allclose(score.pointwise[24:], 0, atol=1e-9)
    assert (score.unreliable < 24).all()
    for name in ["predictive_check", "residuals"]:
        with_them, without = (getattr(plots, name)(model, t) for t in (padded, ROWS))
        assert_allclose(with_them.get_xlim(), without.get_xlim())
        plt.close("all")
    assert np.isfinite(model.reduce(padded, size=1).coef_).all()


@pytest.mark.parametrize(
    ("change", "cause"),
    [
        ({"k": ROWS.n + 1}, "negative"),
        ({"k": ROWS.k / ROWS.n}, "fractional"),
        ({"k": 0, "n": 0}, "no trials"),
        ({"k": 0}, "Every trial is a failure"),
        ({"n": 10**7}, "BNPLassoCounts"),
    ],
)
def test_refusals(change, cause):
    with pytest.raises(ValueError, match=cause):
        counted(rows=ROWS.assign(**change))


def test_a_regressor_names_the_classifier():
    with pytest.raises(ValueError, match="needs BNPLassoClassifier"):
        BNPLasso(formula="cbind(k, n - k) ~ a").fit(ROWS)
