"""Each move has a problem on which the chains get nowhere without it.

A move that is switched off leaves the posterior unchanged, so only these tests notice.
`batch_means` fails unless the draws are worth 160 independent ones.
"""

import numpy as np
import pytest
from scipy.special import digamma

from nbplasso.chains.draws import empty_draws
from nbplasso.core.checks import assert_chain_mean, batch_means
from nbplasso.core.regression import plain_data, regression_of
from nbplasso.likelihoods.logistic import Logistic
from nbplasso.likelihoods.negative_binomial import NegativeBinomial
from nbplasso.matrices.problem import dense_problem
from nbplasso.model.chain import Model
from nbplasso.moves.excursions import SplitMerge
from nbplasso.moves.integrated import IntegratedSweep
from nbplasso.moves.move import Kernel
from nbplasso.moves.ridge import Ridge
from nbplasso.moves.swap import Swap, find_neighbors
from nbplasso.moves.sweep import Sweep, full_schedule
from nbplasso.moves.wide import partial_schedule
from nbplasso.priors.adaptive import OwnRates
from nbplasso.priors.dirichlet_prior import ClusteredRates
from nbplasso.priors.horseshoe import CauchyScales
from nbplasso.priors.lasso import OneRate
from nbplasso.priors.spike_slab import TwoRates
from nbplasso.sampling.infer import Sampling, infer
from nbplasso.sampling.sampler import Sampler

SEED = 0


def run(problem, prior, n_draws, *moves, thin=1, schedule=None):
    """Four chains of the five moves, after any other ``moves`` and their periods."""
    sampler, rng = Sampler(Model(problem, prior)), np.random.default_rng(SEED)
    kernel = Kernel([*moves, (Sweep(schedule or full_schedule(sampler.model.p)), 1)])
    draws = empty_draws(4, n_draws, *sampler.widths)
    for k in range(4):
        chain = sampler.start(k, rng)
        for _ in range(2):  # the first is warm-up
            sampler.advance(kernel, chain, draws.chain(k), thin, rng)
    return draws


def no_evidence(p):
    """A problem whose posterior is the prior."""
    return dense_problem(np.full((2, p), 1e-9), np.ones(2), (3, 2))


one_cluster = pytest.mark.parametrize(
    "make", [OneRate, lambda a, b: ClusteredRates(a, b, 1e-9)], ids=["lasso", "process"]
)


@one_cluster
def test_rescaling_frees_a_rate_that_many_coefficients_hold(make):
    scale = run(no_evidence(500), make(2.0, 1.0), 500).prior_scale[..., 0]
    assert_chain_mean(-2 * np.log(scale), digamma(2.0))


@one_cluster
def test_the_gamma_step_frees_a_rate_whose_coefficients_the_data_hold(make):
    problem = dense_problem(1e3 * np.eye(5), 1e3 * np.arange(1, 6), (np.inf, 1.0))
    scale = run(problem, make(1.0, 1e-10), 1000).prior_scale[..., 0]
    assert_chain_mean(1 / scale, (5 + 2) / 15)  # λ is Gamma(p + 2a, rate Σ|β|)


def test_the_block_trades_an_effect_between_correlated_columns():
    rng = np.random.default_rng(SEED)
    X = rng.normal(size=(50, 1)) + 0.01 * rng.normal(size=(50, 2))
    problem = dense_problem(X, X @ [3, 3] + 0.05 * rng.normal(size=50), (-0.5, 1e-12))
    batch_means(run(problem, OneRate(1.0, 1.0), 500).beta)


@pytest.mark.slow
def test_swaps_pass_an_effect_between_copies():
    X = np.random.default_rng(SEED).normal(size=(30, 40))[:, [0, *range(40)]]
    problem = dense_problem(X, X[:, 0], (np.inf, 1e-4))
    swap = Swap(find_neighbors(problem, X.T @ X, np.arange(41)))
    beta = run(problem, TwoRates(1e6, 1.0, 1.0, 1e6), 2000, (swap, 1)).beta
    assert_chain_mean(np.abs(beta[..., 0]) > np.abs(beta[..., 1]), 1 / 2)


@pytest.mark.slow
def test_integrating_lets_a_large_coefficient_vanish_while_others_adjust():
    rng = np.random.default_rng(SEED)
    X = rng.normal(size=(30, 2)) @ [[1, 0, 1], [0, 1, 1]]
    problem = dense_problem(X, X @ [1, -2, 0], (np.inf, 1e-8))
    integrated = IntegratedSweep(full_schedule(3), 1.0)
    beta = run(problem, OwnRates(0.1, 1e-6), 4000, (integrated, 1)).beta
    batch_means(np.abs(beta) < 1e-2)


@pytest.mark.slow
def test_split_and_merge_moves_hundreds_of_labels():
    problem, slices = no_evidence(500), partial_schedule(500, [0])
    prior = ClusteredRates(2.0, 1.0, 1.0)
    draws = run(problem, prior, 1600, (SplitMerge(10), 1), schedule=slices)
    together = draws.prior_scale == draws.prior_scale[..., :1]
    assert_chain_mean(together[..., 1:].mean(axis=-1), 1 / 2)


@pytest.mark.slow
def test_the_ridge_move_trades_noise_for_many_tiny_effects():
    rng = np.random.default_rng(SEED)
    problem = dense_problem(
        rng.normal(size=(100, 2000)), rng.normal(size=100), (1, 0.2)
    )
    prior, schedule = ClusteredRates(1.0, 1e-4, 1e-9), partial_schedule(2000, [0])
    draws = run(problem, prior, 300, (Ridge(), 4), thin=4, schedule=schedule)
    batch_means(np.log(draws.sigma2))


def test_the_horseshoes_global_scale_takes_its_nulls_along():
    scale = run(no_evidence(300), CauchyScales(1.0), 2500).prior_scale
    assert_chain_mean(np.log(scale).mean(axis=-1), 0)


def test_stretching_frees_the_size_of_a_separating_effect():
    x = np.linspace(-1, 1, 200)
    regression = regression_of(plain_data(x[:, None], 1.0 * (x > 0)))
    sampling = Sampling(n_draws=1000, n_warmup=99, thin=1, n_jobs=1)
    found = infer(
        regression, ClusteredRates(2.5, 0.01, 0.1), Logistic(), sampling, SEED
    )
    batch_means(np.log(found.posterior.beta))


def test_the_adaptive_rates_jump_between_null_and_effect():
    problem = dense_problem(np.eye(1), np.array([3.0]), (np.inf, 1.0))
    batch_means(np.abs(run(problem, OwnRates(0.1, 1e-12), 1000).beta) > 0.5)


def large_counts(n_warmup, factors=()):
    """Counts near 10,000, whose weights are far surer than the data."""
    rng = np.random.default_rng(SEED)
    level = sum(rng.normal(size=5)[codes] for codes in factors)
    y = 1.0 * rng.poisson(10_000 * np.exp(level) * rng.gamma(2, 1 / 2, 60))
    regression = regression_of(plain_data(rng.normal(size=(60, 1)), y), factors=factors)
    sampling = Sampling(n_draws=800, n_warmup=n_warmup, thin=1, n_jobs=1)
    prior = ClusteredRates(2.5, 0.01, 0.1)
    return infer(regression, prior, NegativeBinomial(), sampling, SEED)


def test_a_shift_frees_the_intercept_of_large_counts():
    found = large_counts(n_warmup=30)  # too short to fit a surrogate
    batch_means(found.posterior.intercept)


@pytest.mark.slow
def test_steps_free_the_random_effects_of_large_counts():
    (effects,) = large_counts(99, factors=(np.arange(60) % 5,)).effects
    batch_means(np.diff(effects.values))
