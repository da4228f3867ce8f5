"""BNPLassoCounts has the posterior that it should, and reaches it for any counts."""

import numpy as np
import pandas as pd
import pytest
from scipy import stats
from scipy.special import softmax

from nbplasso import BNPLassoCounts
from nbplasso.core.checks import allowed_errors, assert_chain_mean, assert_mean
from tests.fitting import SHORT_CHAINS, quick

short = pytest.mark.filterwarnings(SHORT_CHAINS)


def draw_counts(means, phi, rng):
    return 1.0 * rng.poisson(
        means * (rng.gamma(1 / phi, phi, len(means)) if phi else 1)
    )


@short
def test_flat_coefficients_with_weights_and_an_offset_match_a_grid():
    rng = np.random.default_rng(0)
    x, offset, weights = *rng.normal(0, 1, (2, 20)), rng.choice([0.5, 1, 2.5], 20)
    y = draw_counts(np.exp(3 + x / 2 + offset), 0.3, rng)
    model = quick(BNPLassoCounts, unpenalized=[0], n_draws=3000, weighting="frequency")
    draws = model.fit(x[:, None], y, weights, offset=offset).posterior_

    slope, level, log_phi = grid = np.mgrid[-0.7:1.7:45j, 2:4.2:45j, -4.5:1.5:45j]
    phi, eta = np.exp(log_phi)[..., None], slope[..., None] * x + level[..., None]
    each = stats.nbinom.logpmf(y, 1 / phi, 1 / (1 + phi * np.exp(eta + offset)))
    exact = softmax(each @ weights + log_phi / 2 - np.exp(log_phi / 2))
    found = np.dstack([draws.beta, draws.intercept, np.log(draws.dispersion)])
    mean = np.sum(exact * grid, axis=(1, 2, 3))
    assert_chain_mean(found, mean)
    gaps = grid - mean[:, None, None, None]
    assert_chain_mean((found - mean) ** 2, np.sum(exact * gaps**2, axis=(1, 2, 3)))


@pytest.mark.filterwarnings("error")
@pytest.mark.parametrize(
    ("mean", "phi", "n"),
    [
        (10_000, 0.2, 150),
        pytest.param(10_000, 0, 150, marks=pytest.mark.slow),
        pytest.param(0.05, 0.5, 1500, marks=pytest.mark.slow),
        pytest.param(3, 0, 150, marks=pytest.mark.slow),
    ],
)
def test_default_fit_converges_and_finds_the_effect(mean, phi, n):
    rng = np.random.default_rng(0)
    X = rng.normal(size=(n, 5))
    y = draw_counts(mean * np.exp(0.7 * X[:, 0]), phi, rng)
    model = BNPLassoCounts(random_state=0).fit(X, y)
    draws = model.posterior_
    found = np.dstack([draws.beta[..., 0], draws.intercept, draws.dispersion**0.5])
    errors = (found.mean((0, 1)) - [0.7, np.log(mean), phi**0.5]) / found.std((0, 1))
    assert np.abs(errors).max() < allowed_errors(4000, 3)
    assert model.selected_[0] and model.thin_ <= 8


@pytest.fixture(scope="module")
def claims():
    rng = np.random.default_rng(0)
    table = pd.DataFrame({"age": rng.normal(size=150), "noise": rng.normal(size=150)})
    table["years"] = rng.uniform(1, 20, 150)
    table["n"] = draw_counts(table["years"] * 2 ** table["age"], 0.2, rng)
    formula = "n ~ age + noise + offset(log(years))"
    with pytest.warns(match="chains|effective"):
        return table, quick(BNPLassoCounts, formula=formula, n_draws=90).fit(table)


def test_an_exposure_multiplies_the_mean(claims):
    table, model = claims
    doubled = model.predict(table.assign(years=2 * table["years"]))
    np.testing.assert_allclose(doubled, 2 * model.predict(table))
    summary = model.summary()
    np.testing.assert_allclose(summary["rate_ratio_upper"], np.exp(summary["upper"]))


def test_predictions_describe_one_distribution_of_whole_numbers(claims):
    table, model = claims[0][:4], claims[1]
    draws, interval = (
        model.sample_predictive(table, 18_000),
        model.predict_interval(table, 0.8),
    )
    mean, sd = model.predict(table, return_std=True)
    assert not (draws % 1).any() and not (interval % 1).any()
    assert_mean(draws, mean)
    assert_mean((draws - mean) ** 2, sd**2)
    assert_mean(
        draws == table["n"].to_numpy(), np.exp(model.log_predictive_density(table))
    )
    slack = allowed_errors(18_000, 16) * 0.3 / np.sqrt(18_000)
    for end, share in zip(interval.T, [0.1, 0.9], strict=True):
        assert np.all(np.mean(draws < end, axis=0) < share + slack)
        assert np.all(np.mean(draws <= end, axis=0) > share - slack)


@pytest.mark.parametrize(
    ("y", "offset", "cause"),
    [
        ([1, 2, -1, 0], None, "negative in 1 of"),
        ([1, 2, 0.5, 0], None, "fractional in 1 of"),
        ([0, 0, 0, 0], None, "Every count is 0"),
        ([1, 2, 3, 0], [10, 200, 30, 5], r"log\(exposure\)"),
    ],
)
def test_bad_counts_are_refused(y, offset, cause):
    with pytest.raises(ValueError, match=cause):
        BNPLassoCounts().fit(np.arange(4.0)[:, None], y, offset=offset)


@short
def test_a_level_with_no_counts_has_a_finite_effect():
    rng = np.random.default_rng(0)
    X = np.c_[np.arange(60) < 20, rng.normal(size=60)]
    y = rng.poisson(5, 60) * (1 - X[:, 0])
    model = quick(BNPLassoCounts, n_draws=1000).fit(X, y)
    assert -100 < model.coef_[0] < -2 and model.predict(X[:20]).max() < 0.5
    with pytest.raises(
        ValueError, match="'x0' separate rows in which every count is 0"
    ):
        BNPLassoCounts(unpenalized=[0]).fit(X, y)
