"""Kernels by the names of their moves, and Geweke's test of one on a Gaussian model."""

import numpy as np

from nbplasso.chains.draws import empty_draws
from nbplasso.matrices.problem import dense_problem
from nbplasso.model.chain import Chain, Model
from nbplasso.model.state import make_state, refresh_residual
from nbplasso.moves.excursions import SplitMerge
from nbplasso.moves.integrated import IntegratedSweep
from nbplasso.moves.move import Kernel
from nbplasso.moves.ridge import Ridge
from nbplasso.moves.swap import Swap, find_neighbors
from nbplasso.moves.sweep import Schedule, Sweep, full_schedule
from nbplasso.sampling.sampler import Sampler
from tests.exact_posteriors import draw_prior
from tests.geweke import (
    NOISE_PRIOR,
    assert_joint_distribution,
    draw_response,
    regression_statistics,
)

EVERYTHING = {
    "swap": 1,
    "partial_integrated": 1,
    "excursion": 4,
    "ridge": 4,
    "partial": 3,
}


def kernel_of(model, **periods):
    """The named moves in the order given, each with its period."""
    everyone, heads = np.arange(model.p), model.prior.traits.heads
    loose = everyone if heads is None else everyone[np.bincount(heads)[heads] == 1]
    lists = [[0, *everyone[1::2]], everyone[::2]]
    halves = Schedule(np.concatenate(lists), np.cumsum([0, *map(len, lists)]))
    moves = {
        "sweep": Sweep(full_schedule(model.p)),
        "partial": Sweep(halves),
        "swap": Swap(find_neighbors(model.problem, model.gram, loose, size=2)),
        "integrated": IntegratedSweep(full_schedule(model.p), 1.0),
        "partial_integrated": IntegratedSweep(halves, 1.0),
        "split_merge": SplitMerge(1),
        "excursion": SplitMerge(3),
        "ridge": Ridge(),
    }
    return Kernel((moves[name], period) for name, period in periods.items())


def blank_model(X, prior):
    """A model whose response is still to be drawn."""
    return Model(dense_problem(X, np.zeros(len(X)), NOISE_PRIOR), prior)


def prior_state(prior, problem, rng):
    """A draw from ``prior``, and from the problem's prior on σ²."""
    p, shape, rate = len(problem.squared_norms), *problem[-2:]
    labels, rates, tau2 = (each[0] for each in draw_prior(prior, 1, p, rng))
    beta = rng.normal(0, np.sqrt(tau2))
    sigma2 = rate if shape == np.inf else rate / rng.gamma(shape)
    return make_state(problem, beta, tau2, labels, rates, sigma2, prior.traits.heads)


def state_statistics(X, y, state):
    """Light-tailed summaries of all that a `State` holds."""
    scales = 1 / state.rates[state.labels]
    global_rate = state.rates[-1] if state.n_slots[0] > len(scales) else 1
    return regression_statistics(X, y, state.beta, state.sigma2[0], scales) | {
        "tau2 against its rate": np.sum(state.tau2 / scales**2),
        "log tau2 against its rate": np.sum(np.log(state.tau2 / scales**2) ** 2),
        "beta against tau2": np.sum(state.beta**2 / state.tau2),
        "largest cluster": state.sizes.max(),
        "the horseshoe's global scale": np.log(global_rate),
        "the second's log scale": np.log(scales[1]),
        "the second's company": state.sizes[state.labels[1]],
        "the second and third share a cluster": scales[1] == scales[2],
    }


def check_step(X, model, step, true_prior=None, **effort):
    """Geweke's test of ``step(state, rng)``, which must keep the state consistent."""
    problem, prior = model.problem, true_prior or model.prior
    heads = np.arange(model.p) if prior.traits.heads is None else prior.traits.heads

    def draw_data(state, rng):
        return draw_response(X, state.beta, state.sigma2[0], rng)

    def checked_step(state, y, rng):
        problem.y[:] = y
        refresh_residual(problem, state)
        step(state, rng)
        error = np.abs(state.residual - y + X @ state.beta).max()
        assert error < 1e-8 * (1 + np.abs(y).max())
        assert (state.labels == state.labels[heads]).all()
        seated = np.bincount(state.labels[np.unique(heads)], minlength=model.p + 1)
        assert (seated == state.sizes).all()

    assert_joint_distribution(
        lambda rng: prior_state(prior, problem, rng),
        draw_data,
        checked_step,
        lambda state, y: state_statistics(X, y, state),
        **effort,
    )


def check_kernel(X, model, kernel, n_sweeps=1, **settings):
    """The same, for ``n_sweeps`` sweeps of the sampler."""
    sampler, out = Sampler(model), empty_draws(1, 1, model.p).chain(0)

    def step(state, rng):
        sampler.advance(kernel, Chain(state), out, n_sweeps, rng)

    check_step(X, model, step, **settings)
