"""A surrogate changes how fast the chains move, and never where they go."""

import numpy as np
import pandas as pd
import pytest
from scipy.special import expit

from nbplasso import BNPLassoClassifier, BNPLassoCounts
from nbplasso.collapsed import surrogate_tuning
from nbplasso.core.checks import assert_chain_mean
from nbplasso.likelihoods.logistic import PolyaGammaWeights
from nbplasso.matrices.problem import dense_problem
from nbplasso.model.state import make_state
from nbplasso.model.weights import Observations, first_weighting
from nbplasso.moves.surrogate import (
    make_surrogate,
    reversible_sweep,
    sweep_surrogate,
)
from nbplasso.moves.sweep import sweep
from nbplasso.priors.dirichlet_prior import ClusteredRates
from nbplasso.priors.dirichlet_process import draw_partition
from nbplasso.priors.grouped_prior import find_groups, over_groups
from nbplasso.priors.laplace import draw_laplace
from nbplasso.sampling import sampler
from tests.fitting import (
    SHORT_CHAINS,
    assert_same_draws,
    assert_same_mean,
    assert_same_posterior,
    quick,
)
from tests.geweke import (
    DESIGN,
    JointDistributionError,
    assert_joint_distribution,
    draw_base,
    regression_statistics,
)

pytestmark = pytest.mark.filterwarnings(SHORT_CHAINS)
PRIOR = ClusteredRates(a=[1.2, 3.0], b=[1.0, 0.3], alpha=[1.5, 0.5])
NO_GRAM, KNOWN_NOISE = np.empty((0, 0)), (np.inf, 1.0)
TUNING = "nbplasso.collapsed.surrogate_tuning"


def prior_state(problem, groups, rng):
    labels = draw_partition(groups.max() + 1, PRIOR.alpha.sum(), rng)
    lambda2 = draw_base(PRIOR, labels.max() + 1, rng)
    tau2, beta = draw_laplace(lambda2[labels[groups]], rng)
    heads = find_groups(groups, np.ones(4)).heads
    return make_state(problem, beta, tau2, labels[groups], lambda2**0.5, 1.0, heads)


def check_reversible(step, groups):
    """Any figure foretells another as well as that one foretells it."""
    rng, X = np.random.default_rng(0), 0.4 + DESIGN / 10
    prior = over_groups(PRIOR, find_groups(groups, np.ones(4)))
    problem = dense_problem(X, np.ones(5), KNOWN_NOISE)
    state, path = prior_state(problem, groups, rng), np.empty((15_000, 8))
    for figures in path:
        step(prior, problem, state, rng)
        figures[:] = np.tanh([*state.beta, *np.log(state.rates[state.labels])])
    path -= path.mean(axis=0)
    first, second = np.triu_indices(8, 1)
    gaps = path[:-1, first] * path[1:, second] - path[:-1, second] * path[1:, first]
    assert_chain_mean([gaps[100:]], 0.0)


@pytest.mark.parametrize(
    "groups", [(0, 1, 2, 3), pytest.param((0, 0, 1, 2), marks=pytest.mark.slow)]
)
def test_its_sweep_is_reversible(groups):
    def step(prior, problem, state, rng):
        reversible_sweep(prior, problem, NO_GRAM, state, rng)

    check_reversible(step, np.array(groups))


@pytest.mark.slow
def test_the_ordinary_sweep_is_seen_not_to_be():
    def step(prior, problem, state, rng):
        sweep(prior, problem, NO_GRAM, state, np.arange(4), rng)

    with pytest.raises(AssertionError, match="not within"):
        check_reversible(step, np.arange(4))


def check_joint(greedy):
    X, y, ones = DESIGN, np.zeros(5), np.ones(5)
    problem = dense_problem(X, y, KNOWN_NOISE)
    start = ones / 3, np.linspace(-1, 2, 5)
    rows = Observations(
        problem.columns, np.empty((0, 5)), y, ones, PolyaGammaWeights(), *start
    )
    own = first_weighting(rows, problem)

    def draw_state(rng):
        return prior_state(problem, np.arange(4), rng)

    first = draw_state(np.random.default_rng(0))
    surrogate = make_surrogate(rows, problem, first, 2, greedy)

    def draw_data(state, rng):
        return 1.0 * (rng.random(5) < expit(X @ state.beta))

    def step(state, response, rng):
        y[:], own.eta[:] = response, X @ state.beta
        sweep_surrogate(PRIOR, rows, surrogate, own, state, rng)

    def statistics(state, response):
        eta, scales = X @ state.beta, 1 / state.rates[state.labels]
        found = regression_statistics(X, eta, state.beta, 1.0, scales)
        return found | {"fit to the data": np.tanh((2 * response - 1) * eta).sum()}

    assert_joint_distribution(draw_state, draw_data, step, statistics, n_steps=6)


def test_a_bad_surrogate_keeps_the_joint_distribution():
    check_joint(greedy=False)


@pytest.mark.slow
def test_a_greedy_one_does_not():
    with pytest.raises(JointDistributionError):
        check_joint(greedy=True)


def forced(monkeypatch, model, period, *data, **more):
    monkeypatch.setattr(f"{TUNING}.period_for", lambda *_: period)
    return model.fit(*data, **more)


def counts_problem():
    rng = np.random.default_rng(0)
    X, offset = rng.normal(size=(40, 4)), rng.normal(0, 0.3, 40)
    y = rng.poisson(2 * np.exp(0.5 * X[:, 0] + offset) * rng.gamma(3, 1 / 3, 40))
    return X, y, offset


@pytest.mark.parametrize("estimator", [BNPLassoClassifier, BNPLassoCounts])
def test_a_fit_has_the_same_posterior_with_and_without(monkeypatch, estimator):
    (X, y, offset), weights = counts_problem(), np.resize([1, 2, 3], 40)
    data = X, y > 1 if estimator is BNPLassoClassifier else y, weights
    settings = {"n_draws": 2500, "unpenalized": [3], "a": 2.5, "b": 0.3}
    fits = [
        forced(monkeypatch, quick(estimator, **settings), period, *data, offset=offset)
        for period in (0, 4)
    ]
    assert not np.array_equal(fits[0].coef_, fits[1].coef_)
    assert_same_posterior(*fits)


@pytest.mark.slow
def test_so_has_one_with_random_intercepts(monkeypatch):

    X, y, offset = counts_problem()
    table = pd.DataFrame(X[:, :2], columns=["u", "v"]).assign(site=np.arange(40) % 5)
    y = y * (1 + 2 * (table["site"] == 0))
    settings = {"n_draws": 2500, "random_intercepts": ["site"], "a": 2.5, "b": 0.3}
    fits = [
        forced(
            monkeypatch, quick(BNPLassoCounts, **settings), k, table, y, offset=offset
        )
        for k in (0, 1)
    ]
    assert_same_posterior(*fits)
    first, second = (fit._result.effects[0].values for fit in fits)
    assert_same_mean(first, second)
    assert_same_mean(np.abs(first), np.abs(second))


def test_the_number_of_jobs_changes_nothing(monkeypatch):
    X, y, _ = counts_problem()
    fits = (quick(BNPLassoCounts, n_jobs=n_jobs) for n_jobs in (1, 2))
    assert_same_draws(*(forced(monkeypatch, model, 2, X, y) for model in fits))


def test_one_that_is_refused_is_dropped(monkeypatch):

    def absurd(rows, *others):
        return make_surrogate(rows._replace(first_z=rows.first_z + 50), *others)

    calls = []
    monkeypatch.setattr(surrogate_tuning, "make_surrogate", absurd)
    monkeypatch.setattr(
        sampler, "sweep_surrogate", lambda *a: calls.append(sweep_surrogate(*a))
    )
    X, y, _ = counts_problem()
    forced(monkeypatch, quick(BNPLassoCounts, n_chains=1, n_draws=400), 2, X, y)
    assert 0 < len(calls) < 50  # half of warm-up, and none of the draws
