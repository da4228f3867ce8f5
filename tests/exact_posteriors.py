"""Compare a sampler with posteriors that were computed without any Markov chain."""

from collections.abc import Callable
from functools import cache

import numpy as np
from scipy.special import softmax

from nbplasso.chains.draws import AnySampler, Draws
from nbplasso.chains.run import Sampling, run_chains
from nbplasso.core.checks import allowed_errors, batch_means
from nbplasso.datasets import simulate
from nbplasso.matrices.problem import Problem, dense_problem
from nbplasso.moves.move import Kernel
from nbplasso.priors.adaptive import OwnRates
from nbplasso.priors.dirichlet_prior import ClusteredRates
from nbplasso.priors.grouped_prior import GroupedRates
from nbplasso.priors.horseshoe import CauchyScales
from nbplasso.priors.lasso import OneRate
from nbplasso.priors.spike_slab import TwoRates
from tests.geweke import NOISE_PRIOR, draw_base

# Few rows and correlated columns, so that the prior matters.
X, Y = DATA = simulate(9, 4, rho=0.7, coef=[2, 0, -0.7], random_state=0)[:2]
CASES = {
    "mild": ClusteredRates(1.0, 0.5, 1.0),
    "spiky": ClusteredRates([0.2, 1.5], [0.001, 2.0], [0.5, 0.3]),
}


def draw_prior(prior, size, p, rng):
    """Labels, the rate of each label, and τ², straight from each prior's definition."""
    own = np.tile(np.arange(p), (size, 1))
    match prior:
        case ClusteredRates():
            labels, rates = own.copy(), draw_base(prior, (size, p), rng) ** 0.5
            alpha = prior.alpha.sum()
            for j in range(1, p):  # sit with an earlier guest, or alone
                guest = np.minimum(rng.uniform(0, j + alpha, size).astype(int), j)
                labels[:, j] = labels[np.arange(size), guest]
        case GroupedRates(process, groups):
            heads, numbers = np.unique(groups.heads, return_inverse=True)
            labels, rates, _ = draw_prior(process, size, len(heads), rng)
            labels = labels[:, numbers]
        case OneRate(a, b):
            labels, rates = 0 * own, rng.gamma(a, 1 / b, (size, 1)) ** 0.5
        case OwnRates(a, b):
            labels, rates = own, rng.gamma(a, 1 / b, (size, p))
        case TwoRates(spike_rate, slab_rate, slab_count, spike_count):
            weight = rng.beta(slab_count, spike_count, (size, 1))
            labels = rng.binomial(1, weight, (size, p))
            rates = np.tile([spike_rate, slab_rate], (size, 1))
        case CauchyScales(global_scale):
            shared = global_scale * np.abs(rng.standard_cauchy((size, 1)))
            tau = shared * np.abs(rng.standard_cauchy((size, p)))
            return own, 1 / np.hstack([tau, shared]), tau**2
    return labels, rates, rng.exponential(2 / np.take_along_axis(rates, labels, 1) ** 2)


def _weighted_prior_draws(prior, X, y, noise_prior, size, rng):
    """The log evidence for each prior draw of τ² and σ², and the figures given it."""
    X, y, (n, p) = X - X.mean(axis=0), y - y.mean(), X.shape
    labels, _, tau2 = draw_prior(prior, size, p, rng)
    sigma2 = noise_prior[1] / rng.gamma(noise_prior[0], size=(size, 1))
    precision = X.T @ X / sigma2[..., None] + np.eye(p) / tau2[..., None]
    covariance, pull = np.linalg.inv(precision), X.T @ y / sigma2
    mean = np.einsum("sjk,sk->sj", covariance, pull)
    deviance = np.linalg.slogdet(precision)[1] + np.sum(np.log(tau2) - mean * pull, 1)
    deviance += np.ravel((n - 1) * np.log(sigma2) + y @ y / sigma2)
    squares = np.einsum("sjj->sj", covariance) + mean**2
    return -deviance / 2, _figures(mean, squares, sigma2[:, 0], labels)


def _figures(beta, squares, sigma2, clusters):
    """The quantities whose means are compared; equal ``clusters`` mark a cluster."""
    together = clusters[..., :, None] == clusters[..., None, :]
    n_clusters = np.round(np.sum(1 / together.sum(axis=-1), axis=-1, keepdims=True))
    return {
        "beta": beta,
        "beta squared": squares,
        "log sigma2": np.log(sigma2),
        "number of clusters": n_clusters == np.arange(1, beta.shape[-1] + 1),
        "coclustering": together,
    }


def weighted_means(prior, X, y, noise_prior, size=300_000):
    """Each figure's posterior mean and its standard error, with β integrated out."""
    rng = np.random.default_rng(0)
    log_evidence, figures = _weighted_prior_draws(prior, X, y, noise_prior, size, rng)
    weights, found = softmax(log_evidence), {}
    for name, values in figures.items():
        mean = np.tensordot(weights, values, 1)
        found[name] = mean, np.sqrt(np.tensordot(weights**2, (values - mean) ** 2, 1))
    return found


@cache
def exact_posterior(kind, *settings):
    return weighted_means(kind(*settings), X, Y, NOISE_PRIOR)


def assert_draws_match(draws: Draws, prior, resolution: float = 0.25) -> None:
    """Check ``Draws``, or a ``posterior_``, for X and Y under ``prior``."""
    settings = (tuple(each) if np.ndim(each) else each for each in prior)
    assert_figures_match(draws, exact_posterior(type(prior), *settings), resolution)


def assert_figures_match(draws: Draws, exact: dict, resolution: float = 0.25) -> None:
    """Check every figure against the result of `weighted_means`.

    Noisy chains agree with anything, so it is also an error when the tolerance comes to
    more than ``resolution`` times the quantity's posterior standard deviation.
    """
    figures = _figures(draws.beta, draws.beta**2, draws.sigma2, draws.prior_scale)
    n_figures = sum(mean.size for mean, _ in exact.values())
    for name, (mean, exact_error) in exact.items():
        if np.all(exact_error < 1e-9):  # a partition that the prior fixes
            continue
        batches = batch_means(figures[name])
        estimate, error = batches.mean(axis=0), batches.std(axis=0, ddof=1)
        limit = allowed_errors(len(batches), n_figures)
        allowed = limit * np.hypot(error / np.sqrt(len(batches)), exact_error) + 1e-9
        report = f"{name}: {estimate} against {mean}, with tolerance {allowed}"
        assert np.all(np.abs(estimate - mean) <= allowed), report
        spread = figures[name].std(axis=(0, 1))
        sharp = (allowed <= resolution * spread) | (spread == 0)
        assert np.all(sharp), f"too few draws to judge {report}"


def assert_exact_posterior(
    case: str,
    make_sampler: Callable[[Problem, ClusteredRates], AnySampler],
    make_kernel: Callable[[AnySampler], Kernel | None] = lambda sampler: None,
    *,
    n_draws: int = 5000,
    thin: int = 1,
) -> None:
    """Run four chains of ``make_sampler(problem, prior)`` on a case and check them."""
    centred = X - X.mean(axis=0), Y - Y.mean()
    sampler = make_sampler(
        dense_problem(*centred, NOISE_PRIOR, dof=len(Y) - 1), CASES[case]
    )
    sampling = Sampling(n_draws=n_draws, thin=thin, n_jobs=1)
    run = run_chains(
        sampler, sampling, np.random.SeedSequence(0), kernel=make_kernel(sampler)
    )
    assert_draws_match(run.draws, CASES[case])
