"""What the classifier adds to the behaviour that all estimators share."""

import os
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose, assert_array_equal
from scipy.special import expit

from nbplasso import BNPLassoClassifier
from tests.fitting import SHORT_CHAINS, assert_same_draws, numbers, quick, table

short_chains = pytest.mark.filterwarnings(SHORT_CHAINS)


def outcomes(n=300, p=5):
    X, _ = numbers(n, p)
    return X, np.random.default_rng(1).random(n) < expit(2 * X[:, 0] - X[:, 1])


def fit(X, y=None, sample_weight=None, **settings):
    return quick(BNPLassoClassifier, **settings).fit(X, y, sample_weight)


@short_chains
@pytest.mark.parametrize("pair", [("no", "yes"), (-1, 1), (3, 7), (0.5, 1.5)])
@pytest.mark.parametrize("wrap", [list, pd.Series, pd.Categorical])
def test_any_two_labels(pair, wrap):
    X, y = outcomes()
    labels = wrap([pair[int(each)] for each in y])
    model, plain = fit(X, labels), fit(X, y)
    assert_same_draws(model, plain)
    assert_array_equal(model.predict(X) == pair[1], plain.predict(X))
    assert set(model.sample_predictive(X, 2).ravel()) == set(pair)
    assert model.score(X, labels) == np.mean(plain.predict(X) == y)


@short_chains
def test_formula_names_the_labels():
    X, y = table()
    frame = X.assign(y=y, grade=np.where(y > 15, "pass", "fail"))
    by_name = fit(frame, formula="grade ~ pH + buf")
    assert_same_draws(by_name, fit(frame, formula="I(y > 15) ~ pH + buf"))
    assert by_name.score(frame) > 0.85
    with pytest.raises(ValueError, match="not seen in fit: 'Pass'"):
        by_name.log_predictive_density(frame.assign(grade="Pass"))


@short_chains
def test_probabilities_and_odds_ratios_come_from_the_draws():
    X, y = outcomes()
    model = fit(X, y)
    beta, intercept = model.posterior_.beta, model.posterior_.intercept
    chance = expit(beta @ X.T + intercept[..., None]).mean(axis=(0, 1))
    assert_allclose(model.predict_proba(X), np.column_stack([1 - chance, chance]))
    assert_allclose(np.exp(model.log_predictive_density(X, y)), abs(~y - chance))
    summary = model.summary(level=0.8)
    assert_allclose(summary["odds_ratio"], np.exp(model.coef_))
    inside = np.exp(beta[..., 0]) < summary["odds_ratio_upper"].iloc[0]
    assert inside.mean() == pytest.approx(0.9, abs=0.005)


@pytest.mark.parametrize(("n", "p"), [(500, 40), (5000, 10)])
def test_selection_finds_the_two_effects(n, p):
    model = fit(*outcomes(n, p), n_draws=600)
    for rule in ["sign", "neighborhood", "interval", "fdr"]:
        assert list(np.flatnonzero(model.select(rule))) == [0, 1]
    assert [list(found) for found in model.credible_sets()] == [[0], [1]]


@pytest.mark.filterwarnings("ignore:.*Pareto")
@pytest.mark.filterwarnings("error::sklearn.exceptions.ConvergenceWarning")
def test_separable_classes_give_a_finite_converged_fit():
    X, _ = numbers(60, 8)
    model = BNPLassoClassifier(random_state=0).fit(X, X[:, 0] > 0)
    assert model.selected_[0] and 2 < model.coef_[0] < 200
    assert np.isfinite(model.loo().elpd)


@pytest.mark.filterwarnings("error::sklearn.exceptions.ConvergenceWarning")
@pytest.mark.slow
def test_colon_converges():
    if not (folder := os.environ.get("NBPLASSO_DATA")):
        pytest.skip("set NBPLASSO_DATA to the folder that holds colon.csv.gz")
    X = pd.read_csv(Path(folder) / "colon.csv.gz")
    model = BNPLassoClassifier(random_state=0).fit(X.drop(columns="y"), X["y"])
    assert np.abs(model.coef_ * X.drop(columns="y").std()).max() < 5


@pytest.mark.parametrize(
    ("change", "cause"),
    [
        ({"y": np.arange(300) % 3}, "Only binary classification.*3 classes"),
        ({"y": np.zeros(300)}, "only one class"),
        ({"y": np.linspace(0, 1, 300)}, "continuous"),
        ({"y": pd.Series(["a", 1] * 150)}, "mixes types"),
        ({"sample_weight": 1.0 * outcomes()[1]}, "Only one class has any"),
        (
            {"sample_weight": np.full(300, 1e6), "weighting": "frequency"},
            "adds up to 300,000,000",
        ),
        ({"y": outcomes()[0][:, 3] > 0, "unpenalized": [3]}, "'x3' separate"),
        ({"method": "gibbs"}, "method must be 'collapsed'"),
        ({"method": "variational"}, "method must be 'collapsed'"),
    ],
)
def test_what_cannot_be_fitted_says_why(change, cause):
    X, y = outcomes()
    with pytest.raises((ValueError, TypeError), match=cause):
        fit(**({"X": X, "y": y} | change))
