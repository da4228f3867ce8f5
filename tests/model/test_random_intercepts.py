"""Random intercepts and offsets have the posteriors that they should, and mix."""

import os
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from scipy import sparse, stats
from scipy.special import expit, softmax

from nbplasso.chains.run import Sampling
from nbplasso.core.checks import assert_chain_mean
from nbplasso.core.regression import plain_data, regression_of
from nbplasso.likelihoods.gaussian import Gaussian
from nbplasso.likelihoods.logistic import Logistic
from nbplasso.likelihoods.student import Student
from nbplasso.posterior.diagnostics import bulk_ess
from nbplasso.priors.dirichlet_prior import ClusteredRates
from nbplasso.sampling.infer import infer
from tests.geweke import (
    NOISE_PRIOR,
)

DATA = os.environ.get("NBPLASSO_DATA")
PRIOR, DEFAULT_PRIOR = ClusteredRates(1.2, 1.0, 2.0), ClusteredRates(0.1, 1e-10, 0.1)
DF = 3.0
SHORT = Sampling(n_draws=20, n_warmup=10, n_chains=2, n_jobs=1, progress=False)


def fit(X, y, likelihood, sampling=SHORT, prior=DEFAULT_PRIOR, weights=None, **rest):
    regression = regression_of(plain_data(X, y, weights), **rest)
    return infer(regression, prior, likelihood, sampling, seed=0)


def draw_spreads(binary, size, rng):
    """s/σ from its prior."""
    return np.abs(2.5 * rng.normal(size=size) if binary else rng.standard_cauchy(size))


# Flat priors and fractional counts cannot be simulated from. With those, the reference
# is importance sampling from the model as written.

rng = np.random.default_rng(0)
X = rng.normal(size=(12, 2)) * (rng.random((12, 2)) < 0.7) + [0, 1]
SITE, OFFSET = np.repeat([0, 1, 2], [2, 4, 6]), rng.normal(2, 1, 12)
COUNTS = rng.choice([0.3, 1, 1, 2], 12)
Y = OFFSET + X[:, 0] + SITE + rng.normal(size=12)
LABELS = np.array([0.0, 0, 1, 0, 0, 1, 1, 0, 1, 1, 1, 0])


def figures(coef, effects, spread, sigma2):
    bounded = np.tanh(np.concatenate([coef, effects], axis=-1) / 3)
    logs = np.stack([np.log1p(spread), np.log(sigma2)], axis=-1)
    return np.concatenate([bounded, bounded**2, logs], axis=-1)


def importance_sample(likelihood, y, has_sites):
    rng, centre, scatter = np.random.default_rng(1), np.zeros(3), 4 * np.eye(3)
    binary = not likelihood.is_additive
    for size in [20_000, 20_000, 300_000]:  # the first rounds only improve the proposal
        rate = np.sqrt(rng.gamma(PRIOR.a, 1 / PRIOR.b, size))
        sigma2 = (NOISE_PRIOR[1] / rng.gamma(NOISE_PRIOR[0], size=size)) ** (not binary)
        spread = has_sites * draw_spreads(binary, size, rng) * np.sqrt(sigma2)
        effects = spread[:, None] * rng.normal(size=(size, 3))
        proposal = stats.multivariate_t(centre, scatter, df=4)
        drawn = proposal.rvs(size, random_state=rng)
        coef = drawn - np.outer(effects[:, SITE].mean(axis=1), [0, 0, 1])
        eta = coef[:, :2] @ X.T + coef[:, 2:] + effects[:, SITE] + OFFSET
        logs = likelihood.log_density(y, eta, np.sqrt(sigma2)[:, None]) @ COUNTS
        logs += np.log(rate) - rate * np.abs(coef[:, 0])
        shares = softmax(logs - proposal.logpdf(drawn))
        centre, scatter = shares @ drawn, np.cov(drawn.T, aweights=shares, bias=True)
    assert 1 / (shares @ shares) > 3000, "the reference is too noisy"
    values = figures(coef, effects, spread, sigma2)
    mean = shares @ values
    return mean, np.sqrt(shares**2 @ (values - mean) ** 2)


@pytest.mark.parametrize(
    ("likelihood", "form", "factors"),
    [
        (Gaussian(NOISE_PRIOR), np.asarray, (SITE,)),
        (Gaussian(NOISE_PRIOR), sparse.csr_array, (SITE,)),
        (Student(DF, NOISE_PRIOR), np.asarray, (SITE,)),
        (Logistic(), sparse.csr_array, (SITE,)),
        (Logistic(), np.asarray, ()),
    ],
    ids=[
        "gaussian",
        "sparse gaussian",
        "t",
        "sparse logistic",
        "logistic offset alone",
    ],
)
@pytest.mark.slow
def test_fit_matches_importance_sampling(likelihood, form, factors, monkeypatch):
    monkeypatch.setattr("nbplasso.core.regression.SMALL", 0)  # sparse stays sparse
    y, flat = Y if likelihood.is_additive else LABELS, np.array([False, True])
    sampling = SHORT._replace(n_draws=2000, n_warmup=90)
    model = {"unpenalized": flat, "standardize": False, "offset": OFFSET}
    found = fit(
        form(X), y, likelihood, sampling, PRIOR, COUNTS, factors=factors, **model
    )
    posterior, none = found.posterior, np.zeros((2, 2000, 3))
    effects = found.effects[0] if factors else (none, none[..., 0])
    coef = np.dstack([posterior.beta, posterior.intercept])
    values = figures(coef, *effects, posterior.sigma2**likelihood.is_additive)
    varies = values.std(axis=(0, 1)) > 0
    mean, error = importance_sample(likelihood, y, bool(factors))
    assert_chain_mean(values[..., varies], mean[varies], error[varies])


def test_nested_and_crossed_factors_mix_without_thinning():
    """Drawing each in turn would take hundreds of sweeps for an independent draw."""
    rng, school = np.random.default_rng(0), np.arange(3000) // 100
    factors = school, school // 5, rng.integers(0, 6, 3000)
    X = np.column_stack([rng.normal(size=30)[codes] for codes in factors])
    y = X.sum(axis=1) + rng.normal(size=3000)
    y += sum(rng.normal(size=30)[codes] for codes in factors)
    sampling = SHORT._replace(n_draws=500, n_warmup=50, thin=1)
    found = fit(X, y, Gaussian(), sampling, factors=factors)
    watched = [found.posterior.beta, found.posterior.intercept]
    watched += [part for effects in found.effects for part in effects]
    assert bulk_ess(np.dstack(watched)).min() > 50


def test_groups_share_a_rate_beside_random_intercepts():
    X3 = np.column_stack([X, OFFSET])
    found = fit(
        X3, Y, Gaussian(), prior=PRIOR, groups=np.array([0, 1, 0]), factors=(SITE,)
    )
    first, second, third = found.posterior.prior_scale.T
    assert np.all(first == third) and np.any(first != second)


@pytest.mark.parametrize("likelihood", [Gaussian(), Student(DF)], ids=repr)
def test_effects_follow_the_units_of_y(likelihood):
    plain, scaled = (fit(X, c * Y, likelihood, factors=(SITE,)) for c in (1, 1024))
    for first, second in zip(plain.effects[0], scaled.effects[0], strict=True):
        np.testing.assert_allclose(1024 * first, second)


@pytest.mark.parametrize("intercept", [True, False])
@pytest.mark.parametrize("likelihood", [Gaussian(), Student(DF), Logistic()], ids=repr)
def test_a_factor_needs_no_columns(likelihood, intercept):
    site = np.arange(90) % 3
    y = 1.0 * (np.arange(90) // 3 < np.array([3, 15, 27])[site])
    y += likelihood.is_additive * np.cos(np.arange(90))
    sampling, none = SHORT._replace(n_warmup=100), np.empty((90, 0))
    found = fit(none, y, likelihood, sampling, intercept=intercept, factors=(site,))
    assert list(found.effects[0].values.mean(axis=(0, 1)).argsort()) == [0, 1, 2]
    assert found.posterior.intercept.any() == intercept


def test_a_large_single_precision_matrix_gives_the_same_draws(monkeypatch):
    single = X.astype(np.float32)
    expected = fit(single.astype(float), Y, Student(DF), factors=(SITE,)).posterior
    monkeypatch.setattr("nbplasso.core.regression.SMALL", 0)
    found = fit(single, Y, Student(DF), factors=(SITE,)).posterior
    np.testing.assert_allclose(found.beta, expected.beta, atol=1e-6)


def test_equivalent_variance_sees_effects_and_offset():
    found = fit(X, LABELS, Logistic(), factors=(SITE,), offset=OFFSET)
    posterior = found.posterior
    eta = posterior.beta @ X.T + posterior.intercept[..., None] + OFFSET
    chance = expit(eta + found.effects[0].values[..., SITE])
    np.testing.assert_allclose(
        1 / posterior.sigma2, np.mean(chance - chance**2, axis=2)
    )


@pytest.mark.parametrize("method", ["collapsed", "gibbs", "variational"])
def test_an_offset_is_taken_off_a_numeric_response(method):
    sampling = SHORT._replace(method=method, n_warmup=200)
    given = fit(X, Y, Gaussian(), sampling, offset=OFFSET).posterior
    taken_off = fit(X, Y - OFFSET, Gaussian(), sampling).posterior
    np.testing.assert_array_equal(given.beta, taken_off.beta)
    np.testing.assert_array_equal(given.intercept, taken_off.intercept)


@pytest.mark.parametrize(
    ("method", "noise_prior", "remedy"),
    [
        ("gibbs", None, "needs method='collapsed'"),
        ("variational", None, "needs method='collapsed'"),
        ("collapsed", (0.0, 0.0), "positive rate"),
    ],
)
def test_refusals_come_before_sampling(method, noise_prior, remedy, monkeypatch):
    monkeypatch.setattr("nbplasso.chains.run.ChainGroup.__init__", None)
    with pytest.raises(ValueError, match=remedy):
        fit(X, Y, Gaussian(noise_prior), SHORT._replace(method=method), factors=(SITE,))


def test_effects_count_towards_the_memory_budget():
    sampling = SHORT._replace(n_draws=100, draw_memory_mb=0.03)
    assert fit(X, Y, Gaussian(), sampling).thin == 1
    with pytest.warns(UserWarning, match="draw_memory_mb"):
        found = fit(X, Y, Gaussian(), sampling, factors=(np.arange(12),))
    assert found.effects[0].values.shape == (2, 50, 12)


@pytest.mark.skipif(not DATA, reason="NBPLASSO_DATA is not set")
def test_sleepstudy_agrees_with_lme4():
    """The figures of lme4 2.0.6, for lmer(Reaction ~ Days + (1 | Subject))."""
    table = pd.read_csv(Path(DATA) / "tables" / "sleepstudy.csv.gz")
    X, y = table[["Days"]].to_numpy(float), table["Reaction"].to_numpy()
    sampling, subject = SHORT._replace(n_draws=500), pd.factorize(table["Subject"])[0]
    flat = np.array([True])
    found = fit(X, y, Gaussian(), sampling, unpenalized=flat, factors=(subject,))
    posterior = found.posterior
    for draws, estimate, error in [
        (posterior.intercept, 251.405, 9.747),
        (posterior.beta, 10.467, 0.804),
    ]:
        assert draws.mean() == pytest.approx(estimate, abs=error / 2)
        assert draws.std() == pytest.approx(error, rel=0.2)
    assert found.effects[0].spread.mean() == pytest.approx(37.124, rel=0.1)
    assert np.sqrt(posterior.sigma2).mean() == pytest.approx(30.991, rel=0.1)
