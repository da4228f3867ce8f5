"""Weights, other rows and doubtful sums never give a confident, wrong answer."""

import pickle
import warnings

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose
from scipy import sparse, stats
from sklearn.utils.class_weight import compute_sample_weight

from nbplasso import BNPLasso, BNPLassoClassifier, compare, load, normal_means
from nbplasso.core.checks import FALSE_ALARM, assert_mean
from nbplasso.inputs.read import Reading, read
from nbplasso.likelihoods.gaussian import Gaussian
from nbplasso.likelihoods.logistic import Logistic
from nbplasso.posterior.result import result_of
from tests.fitting import SHORT_CHAINS, assert_same_draws, numbers, quick

pytestmark = pytest.mark.filterwarnings(
    "error", SHORT_CHAINS, "ignore:.*(unreliable|are constant)"
)


def survey(rng):
    return (
        rng.normal(size=(300, 12)),
        rng.normal(size=300),
        300 * rng.lognormal(0, 0.7, 300),
    )


def balanced(rng):
    y = np.arange(300) < 40
    return rng.normal(size=(300, 12)), y, 150 / np.where(y, 40, 260)


CASES = [(BNPLasso, survey), (BNPLassoClassifier, balanced)]


@pytest.mark.parametrize(("estimator", "data"), CASES)
def test_fractions_are_ratios(estimator, data):
    X, y, weights = data(np.random.default_rng(0))
    fits = [quick(estimator, n_draws=5, weighting=w) for w in ("auto", "relative")]
    assert_same_draws(*(model.fit(X, y, weights) for model in fits))
    assert "read as ratios" in str(fits[0].report())


def is_relative(X, y, weights, likelihood=None, **how):
    how = Reading(likelihood=likelihood or Gaussian(), **how)
    return read(X, y, weights, how).training.tally.relative


@pytest.mark.parametrize("form", [np.asarray, sparse.csc_array, pd.DataFrame])
@pytest.mark.parametrize("discrete", [False, True])
def test_large_whole_weights_are_asked_about_unless_rows_are_merged(form, discrete):
    rng = np.random.default_rng(0)
    rows = rng.integers(3, size=(3000, 4)) if discrete else rng.normal(size=(3000, 4))
    X, y = form(rows[:300, 1:]), rows[:300, 0]
    large = rng.integers(200, 3000, 300) * (np.arange(300) > 0)
    with pytest.raises(
        ValueError, match=r"weighting='frequency'.*weighting='relative'"
    ):
        is_relative(X, y, large)
    assert not is_relative(X, y, large, weighting="frequency")
    assert not is_relative(X, y, large % 5)
    cells, counts = np.unique(rows, axis=0, return_counts=True)
    assert not is_relative(form(cells[:, 1:]), cells[:, 0], counts)


def test_a_table_of_counts_may_be_tiny_or_split_by_a_random_intercept():
    cells = pd.DataFrame({"x": [0, 0, 1, 1] * 2, "y": [0, 1] * 4, "g": [*"aaaabbbb"]})
    counts = np.array([30, 70] * 4)
    assert not is_relative(cells[:4], None, counts[:4], Logistic(), formula="y ~ x")
    assert not is_relative(cells, None, counts, Logistic(), formula="y ~ x + (1 | g)")


@pytest.mark.parametrize("classes", ["balanced", {False: 1, True: 3}])
def test_class_weights_are_ratios(classes):
    X, y, _ = balanced(np.random.default_rng(0))
    assert is_relative(X, y, compute_sample_weight(classes, y), Logistic())
    assert not is_relative(X, y, np.full(len(y), 3), Logistic())


def test_scores_keep_to_the_reading_that_the_fit_chose():
    X, y, weights = survey(np.random.default_rng(0))
    auto, told = (quick(weighting=w).fit(X, y, weights) for w in ("auto", "relative"))
    shipped = pickle.loads(pickle.dumps(auto))
    assert shipped.loo(X, y, sample_weight=weights).elpd == pytest.approx(
        told.loo().elpd
    )
    whole = weights.round()
    assert auto.score(X, y, whole) == pytest.approx(auto.score(X, y, whole / 7))


@pytest.mark.parametrize(("estimator", "data"), CASES)
def test_relative_weights_give_honest_errors(estimator, data):
    """Under flat priors, a null coefficient's z-score has variance 1."""
    rng, squares, selected = np.random.default_rng(0), [], 0
    for seed in range(40):
        X, y, weights = data(rng)
        model = quick(estimator, weighting="relative", random_state=seed, n_chains=1)
        selected += model.fit(X, y, weights).select("interval").any()
        model.set_params(unpenalized=[0, 1]).fit(X[:, :2], y, weights)
        squares.append(np.mean(model.coef_**2 / model.posterior_.beta.var(axis=(0, 1))))
    assert_mean(squares, 1)
    assert stats.binom.sf(selected - 1, 40, 0.05) > FALSE_ALARM


def test_only_the_ratios_of_relative_weights_matter():
    X, y, weights = survey(np.random.default_rng(0))
    fits = [quick(weighting="relative").fit(X, y, w) for w in (weights, weights / 1024)]
    assert_same_draws(*fits)
    assert_same_draws(quick(weighting="relative").fit(X, y, 0.3), quick().fit(X, y))
    with pytest.raises(ValueError, match="weighting must be"):
        quick(weighting="survey").fit(X, y)


def test_loo_leaves_out_the_whole_of_a_heavy_relative_row():
    X, y = numbers(n=60)
    weights, model = np.r_[3, np.ones(59)], quick(weighting="relative", n_draws=4000)
    score = model.fit(X, y, weights).loo()
    beta, intercept, sigma2 = (
        vars(model.posterior_)[k] for k in ["beta", "intercept", "sigma2"]
    )
    density = stats.norm.pdf(y[0], beta @ X[0] + intercept, np.sqrt(sigma2))
    without = np.average(density, weights=density ** -score.sample_weight[0])
    as_one_count = 1 / np.mean(1 / density)
    gaps = np.abs(score.pointwise[0] - np.log([without, as_one_count]))
    assert gaps[0] < gaps[1] / 5


def test_scores_are_only_of_the_fits_own_rows(tmp_path):
    X, y = numbers()
    y = np.exp(y / 4)
    quick().fit(X, y).save(tmp_path / "model", training_data=False)
    model, logged = load(tmp_path / "model"), quick().fit(X, np.log(y))
    assert model.loo(X[::-1], y[::-1]).elpd == pytest.approx(model.loo(X, y).elpd)
    for ask in [
        lambda: compare([model, logged], X, y),
        lambda: model.loo(*numbers(seed=1)),
        lambda: model.waic(X[:, ::-1], y),
        lambda: model.waic(X, y[::-1]),
        lambda: model.credible_sets(X=numbers(seed=1)[0]),
    ]:
        with pytest.raises(ValueError, match="that the model was fitted to"):
            ask()
    with pytest.raises(ValueError, match="different responses"):
        compare([quick().fit(X, y), logged])


@pytest.mark.parametrize("column", ["exposure", "site"])
def test_nor_may_their_offsets_or_their_groups_differ(column):
    X, y = numbers()
    rows = pd.DataFrame({"x": X[:, 0], "exposure": X[:, 2], "site": X[:, 1] > 0})
    model = quick(formula="~ x + offset(exposure) + (1 | site)").fit(rows, y)
    assert model.waic(rows[::-1], y[::-1]).elpd == pytest.approx(model.waic().elpd)
    with pytest.raises(ValueError, match="that the model was fitted to"):
        model.waic(rows.assign(**{column: rows[column].to_numpy()[::-1]}), y)


def test_normal_means_can_be_scored():
    y = np.r_[9, np.random.default_rng(0).normal(size=30)]
    fit = normal_means(y, quick(), sigma=1)
    assert fit.loo().elpd == pytest.approx(fit.loo(np.eye(31), y).elpd)


def study(seed, rho, n=10_000, p=80):
    rng = np.random.default_rng(seed)
    root = np.linalg.cholesky(rho ** np.abs(np.subtract.outer(range(p), range(p)))).T
    X, panel = (rng.normal(size=(size, p)) @ root for size in (n, 300))
    y = 0.3 * X[:, [10, 40, 70]].sum(axis=1) + rng.normal(size=n)
    return stats.zscore(X), y - y.mean(), np.corrcoef(panel.T)


@pytest.mark.parametrize("rho", [0, 0.9])
@pytest.mark.parametrize("seed", range(3))
def test_correlations_from_another_sample_warn(seed, rho):
    X, y, R = study(seed, rho)
    model, rest = quick(fit_intercept=False, n_draws=5), (X.T @ y, y @ y, len(y))
    model.fit_cross_products(X.T @ X, *rest)
    with pytest.warns(UserWarning, match="same sample.*ridge="):
        model.fit_cross_products(len(y) * R, *rest)


def test_a_ridge_shrinks_the_correlations():
    X, y, _ = study(0, 0.5, n=200)
    XtX, rest = X.T @ X, (X.T @ y, y @ y, 200)
    model = quick(fit_intercept=False, unpenalized=range(80), n_draws=2000)
    beta = model.fit_cross_products(XtX, *rest, ridge=0.2).posterior_.beta
    expected = np.linalg.solve(0.8 * XtX + 0.2 * np.diag(np.diag(XtX)), X.T @ y)
    assert_mean(beta.reshape(-1, 80), expected)


def test_a_panel_smaller_than_the_columns_is_told_which_ridge_will_do():
    X, y, _ = study(0, 0.9)
    model = quick(fit_intercept=False, n_draws=5)
    sums = len(y) * np.corrcoef(X[:50].T), X.T @ y, y @ y, len(y)
    with pytest.raises(ValueError, match="reference panel") as error:
        model.fit_cross_products(*sums)
    ridge = float(str(error.value).rpartition("=")[2].rstrip("."))
    with pytest.warns(UserWarning, match="same sample"):
        model.fit_cross_products(*sums, ridge=ridge)


def to_four_digits(values):
    return np.vectorize(lambda value: float(f"{value:.4g}"))(values)


@pytest.mark.parametrize("printed", [np.asarray, to_four_digits, np.float32])
@pytest.mark.parametrize(("n", "p"), [(60, 100), (1000, 6), (200_000, 6)])
def test_sums_give_what_the_rows_give(printed, n, p):
    X, y = numbers(n, p)
    X[:, 2], X[:, 3], X[:, 4] = 0.1, X[:, 0], X[:, 4] + 2
    y += np.random.default_rng(1).normal(size=n) * np.sqrt(n) / 20
    X = pd.DataFrame(X)
    means = {"x_mean": X.mean(), "y_mean": y.mean()}
    by_sums = BNPLasso(random_state=0, n_chains=2, thin=2).fit_cross_products(
        printed(X.T @ X), X.T @ y, y @ y, n, **means
    )
    assert by_sums.coef_[2] == 0
    spreads = np.sqrt(n) * X.to_numpy().std(axis=0)
    assert_allclose(by_sums.posterior_.column_norms, spreads, rtol=2e-3, atol=1e-6)
    assert [list(each) for each in by_sums.credible_sets(0.99)] == [[1], [0, 3]]
    assert np.isfinite(by_sums.waic(X, y).elpd) if n < 10_000 else by_sums.selected_[1]


def test_a_fit_says_when_it_cannot_tell_nothing_from_many_small_effects(tmp_path):
    rng = np.random.default_rng(0)
    X, noise = rng.normal(size=(40, 300)), rng.normal(size=40)
    with pytest.warns(UserWarning, match="cannot tell whether"):
        model = quick(n_draws=2000).fit(X, noise)
    model.save(tmp_path / "model")
    assert "cannot tell" in " ".join(str(load(tmp_path / "model").report()).split())
    clear = quick(n_draws=500).fit(X, noise + 5 * X[:, 0])
    assert "cannot tell" not in " ".join(str(clear.report()).split())


@pytest.mark.slow
@pytest.mark.parametrize("seed", range(3))
def test_a_background_that_the_rows_cannot_show_is_not_ruled_out(seed):
    rng = np.random.default_rng(seed)
    X = rng.normal(size=(300, 3000))
    y = X[:, 0] + X @ rng.normal(0, (1 / 3000) ** 0.5, 3000) + rng.normal(size=300)
    with warnings.catch_warnings(record=True, action="always") as caught:
        model = quick(n_draws=300).fit(X, y)
    is_doubted = any("cannot tell whether" in str(each.message) for each in caught)
    assert is_doubted or result_of(model).remainder.lower > 0.02  # or else it is found
    assert model.selected_[0]
    assert result_of(model).remainder.upper > 1 / 3


def test_a_known_noise_level_bounds_the_background():
    z = np.random.default_rng(0).normal(size=2000) + 8 * (np.arange(2000) < 20)
    known = normal_means(z, quick(), sigma=1)
    assert result_of(known).remainder.upper < 0.2
    with pytest.warns(UserWarning, match="cannot tell whether"):
        normal_means(z, quick())
