"""Direct steps free a column with few events, and leave the posterior as it was."""

import numpy as np
import pandas as pd
import pytest
from scipy.special import expit

from nbplasso import BNPLassoClassifier, BNPLassoCounts
from nbplasso.core.checks import batch_means
from nbplasso.likelihoods.logistic import PolyaGammaWeights
from nbplasso.matrices.problem import dense_problem
from nbplasso.model.weights import Observations, first_weighting
from nbplasso.moves.few_events import find_few_events, step_few_events
from nbplasso.priors.grouped_prior import find_groups, over_groups
from tests.fitting import SHORT_CHAINS, assert_same_posterior, quick
from tests.geweke import assert_joint_distribution, regression_statistics
from tests.kernels import prior_state
from tests.moves.test_surrogate import KNOWN_NOISE, PRIOR

pytestmark = pytest.mark.filterwarnings(SHORT_CHAINS)


@pytest.mark.parametrize(
    "groups", [(0, 1, 2, 3), pytest.param((0, 0, 1, 2), marks=pytest.mark.slow)]
)
def test_the_steps_keep_the_joint_distribution(groups):
    X, y, ones, groups = np.zeros((8, 4)), np.zeros(8), np.ones(8), np.array(groups)
    X[[0, 1, 1, 2, 3, 4, 4, 5], [0, 0, 1, 1, 2, 2, 3, 3]] = 3, 1, -2, 4, 2, 2, 5, -1
    problem, offset = dense_problem(X, y, KNOWN_NOISE), np.linspace(-1.5, 1, 8)
    known = np.empty((0, 8)), y, ones, PolyaGammaWeights(), ones, ones, offset
    rows = Observations(problem.columns, *known)
    own, few = first_weighting(rows, problem), find_few_events(problem, rows, y, ones)
    prior = over_groups(PRIOR, find_groups(groups, np.ones(4)))
    assert len(few.columns) == 4

    def draw_data(state, rng):
        return 1.0 * (rng.random(8) < expit(X @ state.beta + offset))

    def step(state, response, rng):
        y[:], own.eta[:] = response, X @ state.beta
        step_few_events(prior, few, own, state, rng)
        assert np.allclose(own.eta, X @ state.beta)

    def statistics(state, response):
        eta, scales = X @ state.beta, 1 / state.rates[state.labels]
        return regression_statistics(X, eta, state.beta, 1.0, scales) | {
            "fit to the data": np.tanh((2 * response - 1) * eta).sum(),
            "beta against tau2": np.tanh(state.beta**2 / state.tau2 / 4).sum(),
            "largest cluster": state.sizes.max(),
        }

    def draw_state(rng):
        return prior_state(prior, problem, rng)

    assert_joint_distribution(draw_state, draw_data, step, statistics, n_steps=6)


@pytest.mark.parametrize(
    ("estimator", "sites"),
    [
        (BNPLassoClassifier, None),
        pytest.param(BNPLassoCounts, ["site"], marks=pytest.mark.slow),
    ],
)
def test_a_fit_has_the_same_posterior_with_and_without(monkeypatch, estimator, sites):
    rng, rows = np.random.default_rng(0), np.arange(40)
    table = pd.DataFrame({"x": rng.normal(size=40), "rare": 5.0 + 2 * (rows < 12)})
    table["site"], offset = rows % 5, rng.normal(0, 0.3, 40)
    y = 1 * (rng.random(40) < expit(table.x.to_numpy() + offset)) * (rows >= 11)
    settings = {"n_draws": 2500, "a": 2.5, "b": 1.0, "random_intercepts": sites}
    fits = []
    for each in (np.ones(40), np.zeros(40)):  # many events, and none

        def find(problem, rows, *_, each=each):
            return find_few_events(problem, rows, each, each)

        monkeypatch.setattr("nbplasso.moves.few_events.find_few_events", find)
        fits.append(quick(estimator, **settings).fit(table, y, offset=offset))
    assert not np.array_equal(fits[0].coef_, fits[1].coef_)
    assert_same_posterior(*fits)


def test_warm_up_finds_a_column_that_separates():
    rng = np.random.default_rng(0)
    X = np.c_[np.arange(900) < 4, np.arange(900) >= 600, rng.normal(size=900)]
    y = (rng.random(900) < expit(4 * X[:, 2])) & (X[:, 1] == 0) | (X[:, 0] == 1)
    model = quick(BNPLassoClassifier, n_draws=3000, n_warmup=99, thin=1).fit(X, y)
    batch_means(np.arcsinh(model.posterior_.beta[..., :2]))
