"""The Dirichlet process over groups: exact, and sensible on factors."""

from functools import partial

import numpy as np
import pytest
from scipy import sparse

from nbplasso.chains.run import Sampling
from nbplasso.core.checks import allowed_errors
from nbplasso.core.regression import plain_data, regression_of
from nbplasso.likelihoods.gaussian import Gaussian
from nbplasso.likelihoods.logistic import Logistic
from nbplasso.model import projection, round_trip
from nbplasso.moves.groups import relabel_given_variances, relabel_integrated
from nbplasso.posterior.diagnostics import rank_rhat
from nbplasso.posterior.terms import term_effects, term_inclusion
from nbplasso.priors.defaults import regression_parts
from nbplasso.priors.dirichlet_prior import ClusteredRates
from nbplasso.priors.grouped_prior import find_groups, over_groups, with_companions
from nbplasso.priors.horseshoe import CauchyScales
from nbplasso.sampling.infer import infer
from tests.exact_posteriors import assert_figures_match, weighted_means
from tests.geweke import (
    NOISE_PRIOR,
)
from tests.kernels import EVERYTHING, blank_model, check_kernel, check_step, kernel_of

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


@pytest.mark.parametrize(
    ("move", "n_steps"), [(given_variances, 5), (integrated, 8), (accompanied, 8)]
)
@pytest.mark.slow
def test_relabelling_keeps_the_joint_distribution(move, n_steps):
    model = blank_model(SMALL, GROUPED)
    check_step(SMALL, model, partial(move, model.problem), n_steps=n_steps)


@pytest.mark.parametrize(
    ("periods", "n_sweeps", "n_steps"),
    [({"excursion": 1}, 1, 6), (EVERYTHING, 7, 3)],
    ids=["excursion", "everything"],
)
@pytest.mark.slow
def test_moves_keep_the_joint_distribution(periods, n_sweeps, n_steps):
    model = blank_model(SMALL, GROUPED)
    kernel = kernel_of(model, **periods)
    check_kernel(SMALL, model, kernel, n_sweeps, n_chains=400, n_steps=n_steps)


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
    return term_inclusion(term_effects(beta, posterior.sigma2, centred.T @ centred))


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
