"""Counts, Student-t noise and yes/no outcomes have the posteriors that they should."""

import numpy as np
import pytest
from scipy import sparse, stats
from scipy.special import expit, log_expit, softmax

from nbplasso import BayesianLasso, BNPLasso, BNPLassoClassifier
from nbplasso.core.checks import assert_chain_mean, assert_mean
from nbplasso.datasets import simulate
from nbplasso.likelihoods.student import GammaWeights
from nbplasso.matrices.problem import dense_problem
from nbplasso.model.state import starting_state
from nbplasso.model.weights import Observations, first_weighting
from nbplasso.moves.excursions import SplitMerge
from nbplasso.priors.dirichlet_prior import ClusteredRates
from tests.fitting import (
    SHORT_CHAINS,
    assert_same_draws,
    assert_same_mean,
    assert_same_posterior,
    numbers,
    quick,
)
from tests.geweke import (
    NOISE_PRIOR,
)

pytestmark = pytest.mark.filterwarnings(SHORT_CHAINS)
PRIOR = ClusteredRates(a=1.2, b=1.0, alpha=2.0)
DF = 3.0


def test_weights_drawn_for_student_noise_have_their_prior_distribution():
    rng, ones = np.random.default_rng(0), np.ones(20_000)
    y = 2 * rng.standard_t(DF, len(ones))
    problem = dense_problem(np.empty((len(y), 0)), y, NOISE_PRIOR)
    rows = Observations(
        problem.columns, ones[None][:0], y, ones, GammaWeights(DF), ones, y
    )
    state = starting_state(PRIOR, problem, 0, rng)
    state.sigma2[0], own = 4.0, first_weighting(rows, problem)
    rows.augmentation.draw_weights(rows, own, state, rng)
    ranks = stats.gamma(DF / 2, scale=2 / DF).cdf(own.weights)
    assert_mean(np.c_[ranks, ranks**2], [1 / 2, 1 / 3])


# Flat priors cannot be simulated from, and nor can fractional counts. With those, the
# reference is importance sampling from the likelihood as written.

rng = np.random.default_rng(0)
X = rng.normal(size=(14, 3)) * (rng.random((14, 3)) < 0.7) * [0.5, 0.5, 3]
COUNTS = rng.choice([0, 0.3, 1, 1, 1.5, 2], 14)  # few enough to get imagined rows
Y = 0.5 + X[:, 0] + rng.normal(size=14) + 3 * (np.arange(14) == 0)
LABELS = 1.0 * (rng.random(14) < expit(X[:, 0]))


def importance_sample(log_likelihood):
    """The means of β, the intercept, their sizes and log σ², with standard errors."""
    rng, centre, spread = np.random.default_rng(1), np.zeros(4), np.eye(4)
    for size in [20_000, 20_000, 150_000]:  # the first rounds only improve the proposal
        rates = np.sqrt(rng.gamma(PRIOR.a, 1 / PRIOR.b, (size, 2)))
        shared = rng.random(size) < 1 / (1 + PRIOR.alpha)
        rates[shared, 1] = rates[shared, 0]
        sigma2 = NOISE_PRIOR[1] / rng.gamma(NOISE_PRIOR[0], size=size)
        proposal = stats.multivariate_t(centre, spread, df=4)
        coef = proposal.rvs(size, random_state=rng)
        eta = coef[:, :3] @ X.T + coef[:, 3:]
        logs = log_likelihood(eta, np.sqrt(sigma2)[:, None]) @ COUNTS
        logs += np.sum(np.log(rates) - rates * np.abs(coef[:, :2]), axis=1)
        shares = softmax(logs - proposal.logpdf(coef))
        centre, spread = shares @ coef, np.cov(coef.T, aweights=shares, bias=True)
    values = np.column_stack([coef, np.abs(coef), np.log(sigma2)])
    mean = shares @ values
    return np.array([mean, np.sqrt(shares**2 @ (values - mean) ** 2)])


def assert_matches(model, log_likelihood, n_figures=9):
    mean, error = importance_sample(log_likelihood)[:, :n_figures]
    posterior = model.posterior_
    coef = np.dstack([posterior.beta, posterior.intercept])
    values = np.dstack([coef, np.abs(coef), np.log(posterior.sigma2)])[..., : len(mean)]
    assert np.all(error < 0.02 * values.std(axis=(0, 1))), "the reference is too noisy"
    assert_chain_mean(values, mean, error)


SETTINGS = PRIOR.part(0)._asdict() | {
    "standardize": False,
    "weighting": "frequency",
    "unpenalized": [2],
    "n_draws": 10_000,
}


@pytest.mark.parametrize("df", [None, DF])
def test_regression_matches_importance_sampling(df):
    noise = stats.norm() if df is None else stats.t(df)
    model = quick(noise_df=df, noise_prior=NOISE_PRIOR, **SETTINGS)
    model.fit(X, Y, sample_weight=COUNTS)
    assert_matches(model, lambda eta, s: noise.logpdf((Y - eta) / s) - np.log(s))


def logistic_with_imagined_rows(eta, _):
    """For two penalized columns and two flat coefficients."""
    n, rate = COUNTS.sum(), np.average(LABELS, weights=COUNTS)
    share = 3 * (4 / n) / (4 * rate * (1 - rate)) / n
    yes, no = LABELS + share * rate, 1 - LABELS + share * (1 - rate)
    return yes * log_expit(eta) + no * log_expit(-eta)


@pytest.mark.parametrize(
    "convert", [np.asarray, pytest.param(sparse.csr_array, marks=pytest.mark.slow)]
)
def test_classifier_matches_importance_sampling(monkeypatch, convert):
    monkeypatch.setattr("nbplasso.core.regression.SMALL", 0)
    model = quick(BNPLassoClassifier, **SETTINGS)
    model.fit(convert(X), LABELS, sample_weight=COUNTS)
    assert_matches(model, logistic_with_imagined_rows, 8)


@pytest.mark.slow
def test_moves_for_hard_problems_keep_the_posterior(monkeypatch):
    monkeypatch.setattr("nbplasso.sampling.warm_up.has_twin", lambda *_: True)
    monkeypatch.setattr("nbplasso.moves.move.TWIN_PERIOD", 1)
    monkeypatch.setattr("nbplasso.moves.integrated.STRONG", 1.0)
    monkeypatch.setattr(SplitMerge, "tune", lambda _: (SplitMerge(1), 3))
    settings = SETTINGS | {"n_draws": 1500, "n_warmup": 100}
    model = quick(noise_df=DF, noise_prior=NOISE_PRIOR, **settings).fit(X, Y, COUNTS)
    assert_matches(model, lambda eta, s: stats.t.logpdf((Y - eta) / s, DF) - np.log(s))
    model = quick(BNPLassoClassifier, **settings).fit(X, LABELS, COUNTS)
    assert_matches(model, logistic_with_imagined_rows, 8)


def test_twins_share_an_effect_whatever_the_number_of_jobs():
    X, y = numbers(200, 30)
    X[:, 5] = X[:, 0]
    settings = {"noise_df": 4, "n_warmup": 200, "n_draws": 1000, "thin": 3}
    model = quick(**settings).fit(X, y)
    assert_same_mean(model.posterior_.beta[..., 0], model.posterior_.beta[..., 5])
    assert_same_draws(model, quick(n_jobs=2, **settings).fit(X, y))


CASES = [(BNPLasso, {}), (BNPLasso, {"noise_df": 4}), (BNPLassoClassifier, {})]


@pytest.mark.parametrize(("estimator", "settings"), CASES)
def test_a_weight_repeats_or_drops_a_row(estimator, settings):
    X, y = numbers(40)
    y = y + 2 * np.random.default_rng(1).normal(size=40)
    y = y > 1 if estimator is BNPLassoClassifier else y
    counts, kept = np.arange(40) % 4, np.arange(40) % 4 > 0

    def fit(*data, seed=0):
        return quick(estimator, n_draws=5000, random_state=seed, **settings).fit(*data)

    weighted = fit(X, y, counts)
    assert_same_posterior(weighted, fit(X.repeat(counts, 0), y.repeat(counts), seed=1))
    assert_same_draws(weighted, fit(X[kept], y[kept], counts[kept]))


@pytest.mark.parametrize("weights", [[-1] * 80, [0] * 80, [1] * 79, [np.nan] * 80])
def test_bad_weights_are_refused(weights):
    with pytest.raises(ValueError, match="sample_weight"):
        quick().fit(*numbers(), sample_weight=weights)


def test_outliers_are_found_and_do_no_harm():
    X, y, _, _, coef = simulate(n_test=0, random_state=0)
    y[:13] += np.resize([25, -40, 1e3, -1e9], 13)
    model = BNPLasso(noise_df=4, random_state=0).fit(X, y)
    assert np.mean(model.selected_ == (coef != 0)) > 0.99
    assert model.row_weights_[:13].max() < 0.02 < 0.2 < model.row_weights_[13:].min()


def tied(share, value, n=300):
    """A clear effect, but this share of the responses is replaced by one value."""
    X, y = numbers(n)
    return X, np.where(np.arange(n) < share * n, value, y)


@pytest.mark.parametrize(
    ("df", "share", "value"),
    [
        (4, 0.75, 0),
        (4, 0.79, 0),
        (4, 0.79, -3.5),
        (4, 0.95, 40),
        (1, 0.45, 1),
        (10, 0.9, 0),
    ],
)
def test_a_scale_that_collapses_onto_ties_is_reported(df, share, value):
    with pytest.warns(UserWarning, match=f"collapsed: {share:.0%} of the responses"):
        quick(noise_df=df, thin=3).fit(*tied(share, value))


@pytest.mark.parametrize("kind", ["two values", "a line", "counts"])
def test_a_scale_that_collapses_in_another_way_is_reported(kind):
    (X, y), rows = numbers(300), np.arange(300)
    X[:, 4], counts = rows % 2, np.ones(300)
    if kind == "counts":
        y[0], X[0], counts[0] = 0, 0, 1100
    else:
        exact, share = (5 * X[:, 4], 0.78) if kind == "two values" else (X[:, 3], 0.85)
        y = np.where(rows < share * 300, exact, y)
    with pytest.warns(UserWarning, match="collapsed"):
        quick(noise_df=4, thin=3, weighting="frequency").fit(X, y, counts)


@pytest.mark.filterwarnings("error:The noise scale")
@pytest.mark.parametrize("df", [1, 4, 30])
def test_ordinary_rounded_and_wild_responses_are_no_collapse(df):
    (X, y), rng = numbers(200), np.random.default_rng(1)
    wild = [
        np.where(rng.random(200) < share, 1e3 * y, y) for share in (0.05, 0.15, 0.3)
    ]
    ratings = np.clip(np.round(rng.normal(3, 0.9, 200)), 1, 5)
    others = [y.round(), wild[0].round(), tied(0.2, 0, 200)[1], 3 * X[:, 0]]
    if df > 1:  # 38% of the ratings are 3, which is too many for Cauchy noise
        others.append(ratings)
    for response in [y, y + rng.standard_cauchy(200), *wild, *others]:
        quick(noise_df=df).fit(X, response)


@pytest.mark.slow
def test_student_noise_is_free_of_units_and_suits_any_prior():
    X, y = numbers()
    y[0] += 50
    plain = quick(BayesianLasso, noise_df=4).fit(X, y)
    scaled = quick(BayesianLasso, noise_df=4).fit(X * 2.0**20, y * 2.0**-30)
    np.testing.assert_allclose(scaled.coef_ * 2.0**50, plain.coef_)
    np.testing.assert_allclose(plain.coef_[:2], [3, -2], atol=0.25)


@pytest.mark.filterwarnings("ignore:y is constant")
@pytest.mark.parametrize("slope", [0, 3])
def test_student_noise_without_any_noise(slope):
    X, _ = numbers()
    model = quick(noise_df=4, thin=5).fit(X, 2 + slope * X[:, 0])
    np.testing.assert_allclose(model.predict(X), 2 + slope * X[:, 0], atol=1e-4)
    assert np.isfinite(model.row_weights_).all()


@pytest.mark.parametrize(("estimator", "settings"), CASES[1:])
def test_every_column_unpenalized(estimator, settings):
    X, y = numbers()
    y = y > 1 if estimator is BNPLassoClassifier else y
    model = quick(estimator, unpenalized=[0], **settings).fit(X[:, :1], y)
    assert model.select("interval")[0] and model.posterior_.shrinkage[0] == 0
    assert model.summary()["lower"].iloc[0] > 1


@pytest.mark.parametrize(
    "settings",
    [{"method": "gibbs"}, {"noise_prior": (0, 0)}, {"noise_df": 0}, {"noise_df": "4"}],
)
def test_unsupported_student_noise_says_so(settings):
    with pytest.raises((ValueError, TypeError), match="noise_df"):
        quick(**({"noise_df": 4} | settings)).fit(X, Y)


def test_student_noise_needs_the_rows():
    with pytest.raises(ValueError, match="noise_df need the rows"):
        quick(noise_df=4, fit_intercept=False).fit_cross_products(
            X.T @ X, X.T @ Y, 9, 14
        )
