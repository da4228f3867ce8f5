import numpy as np
import pytest

from nbplasso.chains.draws import empty_draws
from nbplasso.gibbs.rates import draw_cluster_rates
from nbplasso.gibbs.sweep import GibbsSampler, GibbsState
from nbplasso.matrices.problem import dense_problem
from nbplasso.matrices.sparse import SparseColumns
from nbplasso.priors.dirichlet_process import DirichletProcess
from nbplasso.priors.parts import Parts
from tests.exact_posteriors import assert_exact_posterior
from tests.geweke import (
    DESIGN,
    NOISE_PRIOR,
    WIDE_DESIGN,
    JointDistributionError,
    assert_joint_distribution,
    draw_from_parts,
    draw_prior_noise,
    draw_response,
    regression_statistics,
)

PRIOR = Parts(a=[0.3, 2.0], b=[0.5, 0.1], alpha=[2.0, 1.0])
DEFAULT_PRIOR = DirichletProcess(a=0.1, b=1e-10, alpha=0.1)


def check_sweep(X, prior=PRIOR, **effort):
    def draw_state(rng):
        drawn = draw_from_parts(X.shape[1], prior, rng)
        return GibbsState(*drawn, draw_prior_noise(rng))

    def draw_data(state, rng):
        return draw_response(X, state.beta, state.sigma2, rng)

    def step(state, y, rng):
        GibbsSampler(dense_problem(X, y, NOISE_PRIOR), prior).sweep(state, rng)

    def statistics(state, y):
        scales = state.lambda2[state.labels] ** -0.5
        return regression_statistics(X, y, state.beta, state.sigma2, scales) | {
            "tau2 against its rate": np.sum(state.tau2 / scales**2),
            "beta against tau2": np.sum(state.beta**2 / state.tau2),
        }

    return assert_joint_distribution(draw_state, draw_data, step, statistics, **effort)


@pytest.mark.parametrize("X", [DESIGN, WIDE_DESIGN], ids=["tall", "wide"])
@pytest.mark.slow
def test_sweep_keeps_the_joint_distribution(X):
    check_sweep(X)


@pytest.mark.slow
def test_joint_distribution_catches_a_new_rate_from_the_base_measure(monkeypatch):
    def from_base_measure(tau2, prior, rng):
        return rng.gamma(prior.a, 1 / prior.b)

    monkeypatch.setattr("nbplasso.gibbs.labels.draw_new_rate", from_base_measure)
    with pytest.raises(JointDistributionError):
        check_sweep(WIDE_DESIGN)


def test_joint_distribution_catches_a_gamma_shape_off_by_one(monkeypatch):
    def off_by_one(tau2, labels, prior, rng):
        return draw_cluster_rates(tau2, labels, prior._replace(a=prior.a + 1), rng)

    monkeypatch.setattr("nbplasso.gibbs.sweep.draw_cluster_rates", off_by_one)
    with pytest.raises(JointDistributionError):
        check_sweep(WIDE_DESIGN, n_chains=200)


@pytest.mark.parametrize(
    ("case", "n_draws"),
    [("mild", 3000), pytest.param("spiky", 10_000, marks=pytest.mark.slow)],
)
def test_exact_posterior(case, n_draws):
    assert_exact_posterior(case, GibbsSampler, n_draws=n_draws)


def test_exact_posterior_catches_a_lost_degree_of_freedom():
    def wrong(problem, prior):
        return GibbsSampler(problem._replace(dof=problem.dof + 1), prior)

    with pytest.raises(AssertionError, match=r"^(beta|log sigma2)"):
        assert_exact_posterior("mild", wrong, n_draws=1500)


@pytest.mark.parametrize("n", [8, 40])
@pytest.mark.parametrize("chain", [0, 1])
def test_perfect_fit_with_twin_columns_stays_finite(n, chain):
    rng = np.random.default_rng(0)
    X = rng.normal(size=(n, 3))[:, [0, 0, 1, 1, 1, 2, 2, 2, 2, 2]]
    problem = dense_problem(X, 3 * X[:, 0], noise_prior=(-0.5, 1e-20))
    sampler, draws = GibbsSampler(problem, DEFAULT_PRIOR), empty_draws(1, 400, 10)
    sampler.advance(None, sampler.start(chain, rng), draws.chain(0), 1, rng)
    assert all(np.isfinite(field).all() for field in draws)
    np.testing.assert_allclose(X @ draws.beta[0, -1], problem.y, atol=1e-6)


def test_thinning_keeps_every_third_sweep():
    sampler = GibbsSampler(dense_problem(DESIGN, np.arange(5.0), NOISE_PRIOR), PRIOR)

    def run(n_draws, thin):
        rng, draws = np.random.default_rng(0), empty_draws(1, n_draws, 4).chain(0)
        sampler.advance(None, sampler.start(0, rng), draws, thin, rng)
        return draws.beta

    np.testing.assert_array_equal(run(4, thin=3), run(12, thin=1)[2::3])


def test_sparse_columns_are_refused_with_a_remedy():
    columns = SparseColumns(np.ones(1), np.zeros(1), np.arange(2))
    problem = dense_problem(np.ones((1, 1)), np.ones(1), NOISE_PRIOR)
    with pytest.raises(TypeError, match="method='collapsed'"):
        GibbsSampler(problem._replace(columns=columns), PRIOR)
