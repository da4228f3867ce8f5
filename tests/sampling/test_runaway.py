"""Separation and long tails give finite answers, or words that name the cause."""

import numpy as np
import pandas as pd
import pytest
from scipy.special import expit

from nbplasso import BNPLassoClassifier, BNPLassoCounts, BNPLassoSurvival
from tests.fitting import SHORT_CHAINS, quick

pytestmark = pytest.mark.filterwarnings("error", SHORT_CHAINS, "ignore:.*cannot tell")


@pytest.mark.parametrize("n_covariates", [2, 8])
def test_covariates_do_not_inflate_a_wide_classifier(n_covariates):
    rng = np.random.default_rng(0)
    X = rng.normal(size=(100, 300))
    y = rng.random(100) < expit(0.8 * X[:, 0] + 2 * X[:, -1])
    flat = list(range(n_covariates))
    model = quick(BNPLassoClassifier, unpenalized=flat, n_draws=500).fit(X, y)
    first = model.summary().iloc[0]
    assert abs(first["mean"] - 0.8) < 4 * first["sd"] < 4


@pytest.mark.parametrize("prior", [{}, {"a": 2.5}, {"b": 0.01}], ids=repr)
def test_separable_classes_stay_finite_beside_many_covariates(prior):
    X, flat = np.random.default_rng(0).normal(size=(100, 12)), list(range(4, 12))
    model = quick(BNPLassoClassifier, unpenalized=flat, n_draws=500, **prior)
    assert 2 < model.fit(X, X[:, 0] > 0).coef_[0] < 200


def test_a_heavy_tail_that_lets_a_coefficient_run_away_is_named():
    rng = np.random.default_rng(0)
    X = np.c_[rng.normal(size=100), np.arange(100) < 40]
    y = np.c_[rng.lognormal(size=100), 1 - X[:, 1]]
    quick(BNPLassoSurvival, n_draws=2000).fit(X, y)
    with pytest.warns(UserWarning, match="run away"):
        quick(BNPLassoSurvival, a=0.1, n_draws=2000).fit(X, y)


@pytest.mark.filterwarnings("ignore::RuntimeWarning")
@pytest.mark.parametrize("seed", range(3))
def test_an_improper_posterior_is_named_however_its_chains_end(seed):
    X = np.random.default_rng(0).normal(size=(200, 4))
    model = BNPLassoClassifier(a=0.1, thin=2, n_jobs=1, random_state=seed)
    with pytest.raises((UserWarning, ValueError), match="columns separate the rows"):
        model.fit(X, X[:, 0] > 0)


@pytest.mark.parametrize("seed", range(3))
def test_a_count_at_a_new_level_is_of_the_size_of_the_known_ones(seed):
    rng = np.random.default_rng(seed)
    table = pd.DataFrame({"site": [*"abc"] * 30, "y": rng.poisson([2, 4, 6] * 30)})
    model = quick(BNPLassoCounts, formula="y ~ (1 | site)", n_draws=2000).fit(table)
    means = model.predict(pd.DataFrame({"site": [*"stuvwxyz"]}))
    assert (2 < means).all() and (means < 20).all()
