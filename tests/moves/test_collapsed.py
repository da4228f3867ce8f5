"""Every move of the collapsed sampler leaves the posterior unchanged."""

from functools import partial

import numpy as np
import pytest

from nbplasso.chains.draws import empty_draws
from nbplasso.collapsed import split_merge as splitting
from nbplasso.collapsed.collinear import Plan
from nbplasso.matrices.problem import dense_problem
from nbplasso.model.state import make_state, refresh_residual
from nbplasso.moves.clusters import draw_rates
from nbplasso.moves.coordinate import draw_base_rate
from nbplasso.moves.excursions import excursion
from nbplasso.moves.integrated import integrated_sweep
from nbplasso.moves.ridge import slide_along_ridge
from nbplasso.moves.swap import find_neighbors, swap_twins
from nbplasso.moves.sweep import Schedule, record, sweep
from nbplasso.priors.dirichlet_prior import ClusteredRates
from nbplasso.priors.parts import Parts
from nbplasso.sampling.sampler import Chain, CollapsedSampler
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

PRIOR = ClusteredRates(a=[0.7, 3.0], b=[0.5, 0.05], alpha=[1.2, 0.8])
DESIGNS = pytest.mark.parametrize("X", [DESIGN, WIDE_DESIGN], ids=["tall", "wide"])


class Moves:
    """The moves on one design, each as a function of (problem, state, rng)."""

    def __init__(self, problem, prior):
        self.sampler, self.prior = CollapsedSampler(problem, prior), prior
        self.gram, self.everyone = self.sampler.gram, np.arange(len(self.sampler.gram))
        self.neighbors = find_neighbors(problem, self.gram, self.everyone, size=2)

    def five(self, problem, state, rng):
        sweep(self.prior, problem, self.gram, state, self.everyone, rng)

    def swap(self, problem, state, rng):
        swap_twins(problem, self.neighbors, state, rng)

    def integrated(self, problem, state, rng):
        integrated_sweep(self.prior, problem, self.gram, state, self.everyone, 1.0, rng)

    def split_merge(self, problem, state, rng):
        excursion(self.prior, 1, problem, state, rng)

    def excursion(self, problem, state, rng):
        excursion(self.prior, 3, problem, state, rng)

    def ridge(self, problem, state, rng):
        slide_along_ridge(self.prior, problem, state, rng)

    def chain_with_everything(self, state):
        """The first column in every sweep, the others in two slices."""
        lists = [[0, *self.everyone[1::2]], self.everyone[::2]]
        slices = Schedule(np.concatenate(lists), np.cumsum([0, *map(len, lists)]))
        return Chain(state, self.prior, slices, Plan(self.neighbors, 1.0, 4, 2))

    def everything(self, problem, state, rng):
        self.sampler.problem, out = problem, empty_draws(1, 1, len(self.everyone))
        self.sampler.advance(self.chain_with_everything(state), out.chain(0), 10, rng)


def check_joint_distribution(X, move, **effort):
    blank = dense_problem(X, np.zeros(len(X)), NOISE_PRIOR)
    moves = Moves(blank, PRIOR)

    def draw_state(rng):
        labels, lambda2, tau2, beta = draw_from_parts(X.shape[1], PRIOR, rng)
        noise = draw_prior_noise(rng)
        return make_state(blank, beta, tau2, labels, np.sqrt(lambda2), noise)

    def draw_data(state, rng):
        return draw_response(X, state.beta, state.sigma2[0], rng)

    def step(state, y, rng):
        problem = blank._replace(y=y)
        refresh_residual(problem, state)
        move(moves, problem, state, rng)
        error = np.abs(state.residual - y + X @ state.beta).max()
        assert error < 1e-8 * (1 + np.abs(y).max())
        assert (
            np.bincount(state.labels, minlength=len(state.sizes)) == state.sizes
        ).all()

    def statistics(state, y):
        scales = 1 / state.rates[state.labels]
        return regression_statistics(X, y, state.beta, state.sigma2[0], scales) | {
            "tau2 against its rate": np.sum(state.tau2 / scales**2),
            "log tau2 against its rate": np.sum(np.log(state.tau2 / scales**2) ** 2),
            "beta against tau2": np.sum(state.beta**2 / state.tau2),
            "largest cluster": state.sizes.max(),
        }

    return assert_joint_distribution(draw_state, draw_data, step, statistics, **effort)


@DESIGNS
@pytest.mark.parametrize(
    "name", ["five", "swap", "integrated", "split_merge", "excursion", "ridge"]
)
@pytest.mark.slow
def test_move_keeps_the_joint_distribution(X, name):
    check_joint_distribution(X, getattr(Moves, name), n_chains=600)


@DESIGNS
@pytest.mark.slow
def test_all_moves_together_keep_the_joint_distribution(X):
    check_joint_distribution(X, Moves.everything, n_chains=500, n_steps=4)


@pytest.mark.slow
def test_joint_distribution_catches_a_new_rate_from_the_base_measure():
    def forgets_the_winning_candidate(moves, problem, state, rng):
        moves.five(problem, state, rng)
        for j in moves.everyone[:, None]:
            before = state.rates[state.sizes > 0]
            integrated_sweep(PRIOR, problem, moves.gram, state, j, np.inf, rng)
            if state.rates[state.labels[j]] not in before:
                state.rates[state.labels[j]] = draw_base_rate(PRIOR, rng)

    with pytest.raises(JointDistributionError):
        check_joint_distribution(DESIGN, forgets_the_winning_candidate)


def test_joint_distribution_catches_a_gamma_shape_off_by_one():
    def off_by_one(moves, problem, state, rng):
        moves.five(problem, state, rng)
        draw_rates(Parts(PRIOR.a + 1, PRIOR.b, PRIOR.alpha), state, rng)

    with pytest.raises(JointDistributionError):
        check_joint_distribution(DESIGN, off_by_one, n_chains=300)


@pytest.mark.slow
def test_joint_distribution_catches_a_split_that_miscounts(monkeypatch):
    ratio = splitting._log_split_ratio
    monkeypatch.setattr(splitting, "_log_split_ratio", lambda p, v, _: ratio(p, v, 1))
    with pytest.raises(JointDistributionError):
        check_joint_distribution(WIDE_DESIGN, Moves.split_merge, n_chains=600)


class AfterASweep(CollapsedSampler):
    """One move, after a plain sweep that makes every state reachable."""

    def __init__(self, problem, prior, name):
        super().__init__(problem, prior)
        self.moves, self.name = Moves(problem, prior), name

    def advance(self, chain, out, thin, rng):
        for row in range(len(out.sigma2)):
            for name in ["five", self.name] * thin:
                getattr(self.moves, name)(self.problem, chain.state, rng)
            record(self.problem, chain.state, np.empty(0), out, row)


class MostlyIntegrated(CollapsedSampler):
    def start(self, chain, rng):
        started, nobody = super().start(chain, rng), np.arange(0)
        started.plan = Plan(find_neighbors(self.problem, self.gram, nobody), 1.0, 0)
        return started


class Everything(CollapsedSampler):
    def start(self, chain, rng):
        state = CollapsedSampler(self.problem, self.prior).start(chain, rng).state
        return Moves(self.problem, self.prior).chain_with_everything(state)


@pytest.mark.parametrize("case", ["mild", "spiky"])
class TestExactPosterior:
    def test_five_moves(self, case):
        assert_exact_posterior(case, CollapsedSampler, n_draws=50_000)

    @pytest.mark.parametrize("name", ["swap", "excursion", "ridge"])
    @pytest.mark.slow
    def test_each_further_move(self, case, name):
        assert_exact_posterior(case, partial(AfterASweep, name=name), n_draws=1500)

    @pytest.mark.slow
    def test_integrated_move(self, case):
        assert_exact_posterior(case, MostlyIntegrated, n_draws=25_000)

    def test_all_moves_together(self, case):
        assert_exact_posterior(case, Everything, n_draws=1000, thin=4)
