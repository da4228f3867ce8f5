"""The Dirichlet process over groups: exact, and sensible on factors."""

import numpy as np
import pytest
from scipy import sparse

from nbplasso.chains.draws import empty_draws
from nbplasso.chains.run import Sampling
from nbplasso.collapsed.collinear import Plan
from nbplasso.core.checks import allowed_errors
from nbplasso.core.regression import plain_data, regression_of
from nbplasso.likelihoods.gaussian import Gaussian
from nbplasso.likelihoods.logistic import Logistic
from nbplasso.matrices.problem import dense_problem
from nbplasso.model import projection, round_trip
from nbplasso.model.state import make_state, refresh_residual
from nbplasso.moves.excursions import excursion
from nbplasso.moves.groups import relabel_given_variances, relabel_integrated
from nbplasso.moves.swap import find_neighbors
from nbplasso.moves.sweep import Schedule
from nbplasso.posterior.diagnostics import rank_rhat
from nbplasso.posterior.terms import term_inclusion
from nbplasso.priors.defaults import regression_parts
from nbplasso.priors.dirichlet_prior import ClusteredRates
from nbplasso.priors.dirichlet_process import draw_partition
from nbplasso.priors.grouped_prior import find_groups, over_groups, with_companions
from nbplasso.priors.horseshoe import CauchyScales
from nbplasso.priors.laplace import draw_laplace
from nbplasso.sampling.infer import infer
from nbplasso.sampling.sampler import Chain, CollapsedSampler
from tests.exact_posteriors import assert_figures_match, weighted_means
from tests.geweke import (
    NOISE_PRIOR,
    assert_joint_distribution,
    draw_base,
    draw_prior_noise,
    draw_response,
    regression_statistics,
)

DEFAULT = ClusteredRates(*regression_parts())
MILD = ClusteredRates(a=[0.7, 3.0], b=[0.5, 0.2], alpha=[1.0, 0.5])
GAUSSIAN = Gaussian()

# Three indicators that add up to a constant, a pair of near twins, and three numbers.
LABELS = np.array([0, 1, 2, 1, 3, 1, 2, 4])
SMALL = np.cos(np.outer(np.arange(1, 7), np.arange(1, 9)))
SMALL[:, LABELS == 1] = np.eye(3)[[0, 0, 0, 1, 1, 2]]
SMALL[:, 6] = SMALL[:, 2] + 0.2 * SMALL[:, 6]
SMALL -= SMALL.mean(axis=0)
GROUPED = over_groups(MILD, find_groups(LABELS, np.ones(len(LABELS))))
HEADS = GROUPED.groups.heads
MEMBERS = [np.flatnonzero(LABELS == label) for label in (1, 2)]


def given_variances(problem, state, rng):
    for members in MEMBERS:
        relabel_given_variances(MILD, state, members, rng)


def integrated(problem, state, rng):
    for members in MEMBERS:
        relabel_integrated(MILD, problem, state, members, 0, rng)


def accompanied(problem, state, rng):
    for members in MEMBERS:
        columns = with_companions(problem, state, HEADS, members)
        m = len(columns) - len(members)
        relabel_integrated(MILD, problem, state, columns, m, rng)


def split_merge(problem, state, rng):
    excursion(GROUPED, 2, problem, state, rng)


def everything(problem, state, rng):
    """Partial sweeps, plain and integrated, with swaps, split-merge and the ridge."""
    sampler, everyone = CollapsedSampler(problem, GROUPED), np.arange(len(LABELS))
    neighbors = find_neighbors(problem, sampler.gram, sampler.loose(everyone), size=2)
    schedule = Schedule(everyone, np.array([0, 3, len(LABELS)]))
    chain = Chain(state, GROUPED, schedule, Plan(neighbors, 1.0, 4))
    sampler.advance(chain, empty_draws(1, 1, len(LABELS)).chain(0), 7, rng)


@pytest.mark.parametrize(
    ("move", "n_chains", "n_steps"),
    [
        (given_variances, 1000, 5),
        (integrated, 1000, 8),
        (accompanied, 1000, 8),
        (split_merge, 400, 6),
        (everything, 400, 3),
    ],
)
@pytest.mark.slow
def test_move_keeps_the_joint_distribution(move, n_chains, n_steps):
    blank = dense_problem(SMALL, np.zeros(len(SMALL)), NOISE_PRIOR)

    def draw_state(rng):
        labels = draw_partition(LABELS.max() + 1, MILD.alpha.sum(), rng)[LABELS]
        lambda2 = draw_base(MILD, labels.max() + 1, rng)
        tau2, beta = draw_laplace(lambda2[labels], rng)
        noise = draw_prior_noise(rng)
        return make_state(blank, beta, tau2, labels, np.sqrt(lambda2), noise, HEADS)

    def draw_data(state, rng):
        return draw_response(SMALL, state.beta, state.sigma2[0], rng)

    def step(state, y, rng):
        problem = blank._replace(y=y)
        refresh_residual(problem, state)
        move(problem, state, rng)
        error = np.abs(state.residual - y + SMALL @ state.beta).max()
        assert error < 1e-8 * (1 + np.abs(y).max())
        assert (state.labels == state.labels[HEADS]).all()
        seated = np.bincount(state.labels[np.unique(HEADS)], minlength=len(state.sizes))
        assert (seated == state.sizes).all()

    def statistics(state, y):
        scales = 1 / state.rates[state.labels]
        return regression_statistics(SMALL, y, state.beta, state.sigma2[0], scales) | {
            "tau2 against its rate": np.sum(state.tau2 / scales**2),
            "beta against tau2": np.sum(state.beta**2 / state.tau2),
            "the factor's log scale": np.log(scales[1]),
            "the factor's company": state.sizes[state.labels[1]],
            "the groups share a cluster": scales[1] == scales[2],
        }

    effort = {"n_chains": n_chains, "n_steps": n_steps}
    assert_joint_distribution(draw_state, draw_data, step, statistics, **effort)


def fit(X, y, groups, prior=DEFAULT, likelihood=GAUSSIAN, standardize=True, **sampling):
    regression = regression_of(plain_data(X, y), standardize=standardize, groups=groups)
    sampling = Sampling(n_jobs=1, progress=False, **sampling)
    return infer(regression, prior, likelihood, sampling, seed=0).posterior


def check_exact_posterior(X, prior, **sampling):
    y = np.array([-2.1, -1.2, -2.4, 0.9, 0.2, 3.3])
    grouped = GROUPED._replace(process=prior)
    exact = weighted_means(grouped, SMALL, y, NOISE_PRIOR, size=200_000)
    noise = Gaussian(NOISE_PRIOR)
    assert_figures_match(fit(X, y, LABELS, prior, noise, False, **sampling), exact)


def test_exact_posterior_with_the_moves_that_warm_up_chooses():
    check_exact_posterior(SMALL, ClusteredRates(0.3, 1e-3, 0.8), n_draws=3000)


@pytest.mark.parametrize("form", ["copy", "sparse"])
@pytest.mark.slow
def test_exact_posterior_from_plain_sweeps(form, monkeypatch):
    project = getattr(projection, f"project_{form}")
    monkeypatch.setattr(round_trip, "choose_projection", lambda *_: project)
    X = SMALL - SMALL.min(axis=0)
    X = sparse.csc_array(X) if form == "sparse" else X
    check_exact_posterior(X, MILD, n_warmup=90, thin=6, n_draws=3000)


def factor_table(n_levels, each, n_numbers, rng):
    """A full set of indicators, which is group 0, and then some numbers."""
    indicators = np.eye(n_levels).repeat(each, axis=0)
    X = np.hstack([indicators, rng.normal(size=(len(indicators), n_numbers))])
    return X, np.append(np.zeros(n_levels, dtype=int), 1 + np.arange(n_numbers))


def inclusion(posterior, X, term):
    centred = X[:, term] - X[:, term].mean(axis=0)
    beta = posterior.beta[..., term]
    return term_inclusion(beta, posterior.sigma2, centred.T @ centred)


@pytest.mark.parametrize("likelihood", [GAUSSIAN, Logistic()], ids=["noise", "logit"])
@pytest.mark.parametrize("effect", [0.0, 1.0])
def test_null_factor_is_included_no_more_than_a_null_number(likelihood, effect):
    rng, found = np.random.default_rng(0), []
    for _ in range(15):
        X, groups = factor_table(30, 6, 6, rng)
        eta = effect * X[:, -3:].sum(axis=1)
        y = likelihood.draw(eta, np.ones(1), rng)
        short = {"n_chains": 2, "n_draws": 150, "n_warmup": 90}
        posterior = fit(X, y, groups, DEFAULT, likelihood, **short)
        found.append([inclusion(posterior, X, groups == g) for g in range(4)])
    factor, numbers = np.array(found)[:, 0], np.array(found)[:, 1:].mean(axis=1)
    excess = factor - numbers
    error = excess.std(ddof=1) / np.sqrt(len(excess))
    assert excess.mean() <= allowed_errors(len(excess)) * error
    assert np.count_nonzero(factor > 0.5) <= 1


@pytest.mark.parametrize("level", [0, 12, 24])
def test_one_level_that_stands_out_keeps_its_effect(level):
    rng = np.random.default_rng(level)
    X, groups = factor_table(25, 9, 10, rng)
    y = 4 * X[:, level] + X[:, -1] + rng.normal(size=len(X))
    posterior, others = fit(X, y, groups, n_draws=300), np.arange(25) != level
    shrunk, plain = posterior.beta.mean(axis=(0, 1)), np.linalg.lstsq(X, y)[0]
    kept, whole = (b[level] - b[:25][others].mean() for b in (shrunk, plain))
    assert kept > 0.8 * whole
    assert inclusion(posterior, X, groups == 0) > 0.95


def test_many_modest_effects_are_found_together():
    rng = np.random.default_rng(0)
    X, groups = factor_table(40, 10, 5, rng)
    y = X[:, :40] @ np.linspace(-0.9, 0.9, 40) + X[:, -1] + rng.normal(size=len(X))
    posterior = fit(X, y, groups, n_draws=300)
    assert inclusion(posterior, X, groups == 0) > 0.9
    assert rank_rhat(posterior.beta).max() < 1.05


def test_a_perfect_fit_mixes_along_the_direction_that_the_data_cannot_see():
    rng = np.random.default_rng(0)
    X = np.c_[np.eye(3)[rng.choice(3, 500, p=[0.6, 0.3, 0.1])], rng.normal(size=500)]
    y, groups = X @ [1, 0, 0, 1], np.array([0, 0, 0, 1])
    beta = fit(X, y, groups, n_warmup=90, thin=2).beta
    assert np.allclose(beta[..., 0] - beta[..., 1], 1, atol=1e-4)
    assert rank_rhat(beta).max() < 1.05


def test_groups_of_one_change_nothing():
    """Not even if a group is that small only because its other column is constant."""
    rng = np.random.default_rng(0)
    X, y = np.c_[rng.normal(size=(30, 3)), np.ones(30)], rng.normal(size=30)
    with pytest.warns(UserWarning, match="constant"):
        fits = [fit(X, y, g, n_draws=20) for g in (None, np.array([7, 3, 5, 3]))]
    assert np.array_equal(fits[0].beta, fits[1].beta)


@pytest.mark.parametrize(
    ("prior", "method", "remedy"),
    [
        (CauchyScales(1.0), "collapsed", "the BNPLasso estimators"),
        (DEFAULT, "gibbs", "Use method='collapsed'"),
        (DEFAULT, "variational", "Use method='collapsed'"),
    ],
)
def test_others_refuse_groups_before_sampling(prior, method, remedy, monkeypatch):
    monkeypatch.setattr("nbplasso.chains.run.ChainGroup.__init__", None)
    with pytest.raises(ValueError, match=remedy):
        fit(SMALL, np.arange(6.0), LABELS, prior, method=method)
