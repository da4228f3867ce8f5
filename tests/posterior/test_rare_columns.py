"""The warning about rare columns names false discoveries, and little else."""

import re
import warnings

import numpy as np
import pandas as pd
import pytest
from scipy import sparse

from nbplasso import BNPLassoSurvival, normal_means
from tests.fitting import quick


def named_by(fit, *args, **kwargs):
    """The positions of the columns that a fit warns about."""
    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always")
        fit(*args, **kwargs)
    texts = [str(w.message) for w in caught if "false discoveries" in str(w.message)]
    return [int(j) for j in re.findall(r"'x(\d+)'", "".join(texts))]


def one_outlier(n=300):
    """x0 is real and common, x1 is real and rare, and x2 holds the only outlier."""
    rng = np.random.default_rng(0)
    X, noise = np.zeros((n, 25)), rng.normal(size=n)
    X[:, [0, *range(3, 25)]] = rng.normal(size=(n, 23))
    X[10:20, 1] = X[:3, 2] = 1
    noise[:3] = 25, 0, 0
    return X, 2 * X[:, 0] + 8 * X[:, 1] + noise


@pytest.mark.parametrize("form", [np.array, sparse.csr_array, lambda X: 7 - 3 * X])
@pytest.mark.parametrize("sign", [1, -1])
def test_only_the_column_that_holds_the_outlier_is_named(form, sign):
    X, y = one_outlier()
    assert named_by(quick().fit, form(X), sign * y) == [2]


def test_censored_responses_and_times_are_checked():
    X, y = one_outlier()
    assert named_by(quick(censored_at=(-2, None)).fit, X, y) == [2]
    times = np.c_[np.exp(np.minimum(-y, 2)), -y < 2]
    assert named_by(quick(BNPLassoSurvival).fit, X, times) == [2]


def test_rows_that_were_condensed_to_sums_are_checked():
    X, y = one_outlier(45_000)
    X[2, 2], y[0] = 0, 40
    y[100::200] += 40
    y += 30 * X[:, 1]
    assert named_by(quick().fit, X, y) == [2]


@pytest.mark.parametrize("weighting", ["frequency", "relative"])
def test_an_outlier_without_weight_is_no_tail(weighting):
    (X, y), weights = one_outlier(), 1 + np.arange(300) % 2
    model = quick(weighting=weighting)
    assert named_by(model.fit, X, y, weights) == [2]
    y[1:3], weights[0] = y[1:3] + 8, 0
    assert named_by(model.fit, X, y, weights) == [] and model.selected_[2]


def test_offsets_and_random_intercepts_are_not_residuals():
    (X, y), site = one_outlier(), np.arange(300) % 10
    X, offset = pd.DataFrame(X).add_prefix("x").assign(site=site), np.arange(300) % 77
    model = quick(random_intercepts="site")
    assert named_by(model.fit, X, y + offset + 9 * site, offset=offset) == [2]


def test_the_remedy_works_and_other_models_are_left_alone():
    X, y = one_outlier()
    robust = quick(noise_df=4)
    assert named_by(robust.fit, X, y) == [] and not robust.selected_[2]
    assert named_by(quick(unpenalized=[2]).fit, X, y) == []
    means = np.append(np.random.default_rng(0).laplace(size=400) / 2, [9, 12])
    assert named_by(normal_means, means, quick(), sigma=1) == []


def tally(noise, effects, n_fits):
    """Counts over fits with 95 columns of 2 to 10 ones, of which some have effects."""
    counts = []
    for seed in range(n_fits):
        rng = np.random.default_rng([1, seed])
        X, beta = rng.normal(size=(300, 100)), np.zeros(100)
        for j in range(95):
            X[:, j] = rng.permutation(300) < rng.integers(2, 11)
        beta[: len(effects)], beta[-2:] = effects, (1, 0.5)
        named = named_by((model := quick()).fit, X, X @ beta + noise(rng))
        false = np.flatnonzero(model.selected_[:95] & (beta[:95] == 0))
        counts.append([len(false), np.isin(false, named).sum(), bool(named)])
    return dict(zip(["false", "caught", "warned"], np.sum(counts, axis=0), strict=True))


@pytest.mark.slow
@pytest.mark.parametrize(
    "noise", [lambda r: r.lognormal(size=300), lambda r: r.standard_t(3, 300)]
)
def test_most_false_discoveries_are_caught(noise):
    found = tally(noise, [], 60)
    assert found["false"] >= 15 and found["caught"] > found["false"] / 2


@pytest.mark.slow
@pytest.mark.parametrize("effects", [[], [2.5, 4, 8]])
def test_gaussian_noise_hardly_ever_warns(effects):
    assert tally(lambda r: r.normal(size=300), effects, 60)["warned"] <= 3
