"""A surrogate changes how fast the chains move, and never where they go."""

import numpy as np
import pandas as pd
import pytest
from scipy.special import expit

from nbplasso import BNPLassoClassifier, BNPLassoCounts
from nbplasso.chains.run import Sampling
from nbplasso.core.checks import assert_chain_mean
from nbplasso.core.regression import plain_data, regression_of
from nbplasso.likelihoods.logistic import PolyaGammaWeights
from nbplasso.likelihoods.negative_binomial import NegativeBinomial
from nbplasso.matrices.problem import dense_problem
from nbplasso.model.chain import Chain, Model
from nbplasso.model.weights import Observations, first_weighting
from nbplasso.moves.surrogate import (
    SurrogateSweep,
    make_surrogate,
    reversible_sweep,
    sweep_surrogate,
)
from nbplasso.moves.sweep import Sweep, full_schedule
from nbplasso.priors.dirichlet_prior import ClusteredRates
from nbplasso.priors.grouped_prior import find_groups, over_groups
from nbplasso.sampling.infer import infer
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
    regression_statistics,
)
from tests.kernels import prior_state

pytestmark = pytest.mark.filterwarnings(SHORT_CHAINS)
PRIOR = ClusteredRates(a=[1.2, 3.0], b=[1.0, 0.3], alpha=[1.5, 0.5])
NO_GRAM, KNOWN_NOISE = np.empty((0, 0)), (np.inf, 1.0)


def check_reversible(step, groups):
    """Any figure foretells another as well as that one foretells it."""
    rng, X = np.random.default_rng(0), 0.4 + DESIGN / 10
    prior = over_groups(PRIOR, find_groups(groups, np.ones(4)))
    problem = dense_problem(X, np.ones(5), KNOWN_NOISE)
    state, path = prior_state(prior, problem, rng), np.empty((15_000, 8))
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
        Sweep(full_schedule(4)).step(Model(problem, prior), Chain(state), 0, rng)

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
        return prior_state(PRIOR, problem, rng)

    surrogate = make_surrogate(rows, problem, False)._replace(greedy=greedy)

    def draw_data(state, rng):
        return 1.0 * (rng.random(5) < expit(X @ state.beta))

    def step(state, response, rng):
        y[:], own.eta[:] = response, X @ state.beta
        sweep_surrogate(PRIOR, surrogate, own, state, rng)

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


def test_trading_rows_for_columns_changes_no_draw():
    rng, ones = np.random.default_rng(0), np.ones(30)
    X, y = rng.normal(size=(30, 4)), 1.0 * (rng.random(30) < 0.5)
    problem = dense_problem(X, y, KNOWN_NOISE)
    known = ones[None], y, ones, PolyaGammaWeights(), ones / 4, 4 * y - 2
    rows = Observations(problem.columns, *known)

    def draw(may_reduce):
        rng, own = np.random.default_rng(1), first_weighting(rows, problem)
        state = prior_state(PRIOR, problem, rng)
        own.eta[:] = X @ state.beta
        surrogate = make_surrogate(rows, problem, may_reduce)._replace(n_proposals=20)
        assert sweep_surrogate(PRIOR, surrogate, own, state, rng)
        return len(surrogate.weighting.problem.y), np.r_[state.beta, own.gamma]

    (few, short), (many, long) = draw(True), draw(False)
    assert few == 4 < many
    np.testing.assert_allclose(short, long, atol=1e-6)


def want_surrogate(monkeypatch, is_wanted):
    monkeypatch.setattr(
        "nbplasso.moves.information.TOO_SURE", 0 if is_wanted else np.inf
    )


def forced(monkeypatch, model, is_wanted, *data, **more):
    want_surrogate(monkeypatch, is_wanted)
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
        forced(monkeypatch, quick(estimator, **settings), k, *data, offset=offset)
        for k in (False, True)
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
        for k in (False, True)
    ]
    assert_same_posterior(*fits)
    first, second = (fit._result.effects[0].values for fit in fits)
    assert_same_mean(first, second)
    assert_same_mean(np.abs(first), np.abs(second))


def test_the_number_of_jobs_changes_nothing(monkeypatch):
    X, y, _ = counts_problem()
    fits = (quick(BNPLassoCounts, n_jobs=n_jobs) for n_jobs in (1, 2))
    assert_same_draws(*(forced(monkeypatch, model, True, X, y) for model in fits))


@pytest.mark.parametrize("error", [0, 50])
def test_one_that_is_refused_is_dropped(monkeypatch, error):
    def aimed_beside(rows, *others):
        return make_surrogate(rows._replace(first_z=rows.first_z + error), *others)

    monkeypatch.setattr("nbplasso.moves.surrogate.make_surrogate", aimed_beside)
    want_surrogate(monkeypatch, True)
    regression = regression_of(plain_data(*(1.0 * a for a in counts_problem()[:2])))
    sampling = Sampling(n_draws=50, n_warmup=200, thin=1, n_jobs=1)
    kernel = infer(regression, PRIOR, NegativeBinomial(), sampling, seed=0).kernel
    assert (kernel.find(SurrogateSweep) is None) == bool(error)
