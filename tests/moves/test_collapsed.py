"""Every move of the collapsed sampler leaves the posterior unchanged."""

import numpy as np
import pytest

from nbplasso.model.chain import Chain, Model
from nbplasso.moves import split_merge as splitting
from nbplasso.moves.clusters import draw_rates
from nbplasso.moves.coordinate import draw_base_rate
from nbplasso.moves.integrated import integrated_sweep
from nbplasso.priors.dirichlet_prior import ClusteredRates
from nbplasso.priors.parts import Parts
from nbplasso.sampling.sampler import Sampler
from tests.exact_posteriors import assert_exact_posterior
from tests.geweke import DESIGN, WIDE_DESIGN, JointDistributionError
from tests.kernels import EVERYTHING, blank_model, check_kernel, check_step, kernel_of

PRIOR = ClusteredRates(a=[0.7, 3.0], b=[0.5, 0.05], alpha=[1.2, 0.8])
DESIGNS = pytest.mark.parametrize("X", [DESIGN, WIDE_DESIGN], ids=["tall", "wide"])


def check_moves(X, periods, **effort):
    model = blank_model(X, PRIOR)
    check_kernel(X, model, kernel_of(model, **periods), **effort)


@DESIGNS
@pytest.mark.parametrize(
    "name", ["sweep", "swap", "integrated", "split_merge", "excursion", "ridge"]
)
@pytest.mark.slow
def test_move_keeps_the_joint_distribution(X, name):
    check_moves(X, {name: 1}, n_chains=600)


@DESIGNS
@pytest.mark.slow
def test_all_moves_together_keep_the_joint_distribution(X):
    check_moves(X, EVERYTHING, n_sweeps=10, n_chains=500, n_steps=4)


def assert_caught_after_a_sweep(mistake, **effort):
    model = blank_model(DESIGN, PRIOR)
    sampler, kernel = Sampler(model), kernel_of(model, sweep=1)

    def step(state, rng):
        sampler.sweep(kernel, Chain(state), rng)
        mistake(model, state, rng)

    with pytest.raises(JointDistributionError):
        check_step(DESIGN, model, step, **effort)


@pytest.mark.slow
def test_joint_distribution_catches_a_new_rate_from_the_base_measure():
    def forgets_the_winning_candidate(model, state, rng):
        for j in np.arange(model.p)[:, None]:
            before = state.rates[state.sizes > 0]
            integrated_sweep(PRIOR, model.problem, model.gram, state, j, np.inf, rng)
            if state.rates[state.labels[j]] not in before:
                state.rates[state.labels[j]] = draw_base_rate(PRIOR, rng)

    assert_caught_after_a_sweep(forgets_the_winning_candidate)


def test_joint_distribution_catches_a_gamma_shape_off_by_one():
    def off_by_one(model, state, rng):
        draw_rates(Parts(PRIOR.a + 1, PRIOR.b, PRIOR.alpha), state, rng)

    assert_caught_after_a_sweep(off_by_one, n_chains=300)


@pytest.mark.slow
def test_joint_distribution_catches_a_split_that_miscounts(monkeypatch):
    ratio = splitting._log_split_ratio
    monkeypatch.setattr(splitting, "_log_split_ratio", lambda p, v, _: ratio(p, v, 1))
    with pytest.raises(JointDistributionError):
        check_moves(WIDE_DESIGN, {"split_merge": 1}, n_chains=600)


def check_exact(case, periods, **effort):
    assert_exact_posterior(
        case,
        lambda problem, prior: Sampler(Model(problem, prior)),
        lambda sampler: kernel_of(sampler.model, **periods),
        **effort,
    )


@pytest.mark.parametrize("case", ["mild", "spiky"])
class TestExactPosterior:
    def test_five_moves(self, case):
        check_exact(case, {"sweep": 1}, n_draws=50_000)

    @pytest.mark.parametrize("name", ["swap", "excursion", "ridge"])
    @pytest.mark.slow
    def test_each_further_move(self, case, name):
        """The plain sweep makes every state reachable."""
        check_exact(case, {"sweep": 1, name: 1}, n_draws=1500)

    @pytest.mark.slow
    def test_integrated_move(self, case):
        check_exact(case, {"integrated": 1, "sweep": 4}, n_draws=5000)

    def test_all_moves_together(self, case):
        check_exact(case, EVERYTHING, n_draws=1000, thin=4)
