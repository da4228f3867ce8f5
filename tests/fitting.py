"""Small data and quick fits for the tests of the estimators."""

import numpy as np
import pandas as pd

import nbplasso
import nbplasso.plots
from nbplasso.core.checks import assert_mean, batch_means

REGRESSORS = [
    nbplasso.BNPLasso,
    nbplasso.BayesianLasso,
    nbplasso.BayesianAdaptiveLasso,
    nbplasso.SpikeSlabLasso,
    nbplasso.Horseshoe,
]
ESTIMATORS = [*REGRESSORS, nbplasso.BNPLassoClassifier]
PLOTS = sorted(set(nbplasso.plots.__all__) - {"loss_by_size", "survival_curves"})
SHORT_CHAINS = "ignore::sklearn.exceptions.ConvergenceWarning"


def quick(estimator=nbplasso.BNPLasso, **settings):
    chains = {"n_chains": 2, "n_draws": 200, "n_warmup": 100, "n_jobs": 1}
    if settings.get("n_draws", 200) < 100:  # too few to tell when to stop
        chains["thin"] = 1
    return estimator(**(chains | {"random_state": 0} | settings))


def numbers(n=80, p=5, seed=0):
    """Columns 0 and 1 matter, with coefficients 3 and -2."""
    rng = np.random.default_rng(seed)
    X = rng.normal(size=(n, p))
    return X, 1 + 3 * X[:, 0] - 2 * X[:, 1] + rng.normal(0, 0.5, n)


def table(n=90, seed=0):
    """pH and the level TRS matter, with coefficients 2 and 3."""
    rng = np.random.default_rng(seed)
    X = pd.DataFrame(
        {
            "pH": rng.uniform(5, 9, n).round(2),
            "salt": rng.uniform(500, 3000, n).round(1),
            "buf": rng.choice(["MES", "PO4", "TRS"], n),
        }
    )
    y = 2 * X["pH"] + 3 * (X["buf"] == "TRS") + rng.normal(0, 0.5, n)
    return X, y.round(3).rename("y")


def response_for(estimator, y):
    """y itself for a regressor, and two labels for the classifier."""
    return y if estimator in REGRESSORS else np.where(y > np.median(y), "high", "low")


def assert_same_draws(first, second):
    for field, values in vars(first.posterior_).items():
        np.testing.assert_equal(getattr(second.posterior_, field), values)


def assert_same_mean(first, second):
    """Two arrays of (chain, draw, ...) agree within their Monte Carlo errors."""
    assert_mean(batch_means(first) - batch_means(second), 0.0)


def assert_same_posterior(first, second):
    """Two fits agree on where each unknown lies, and on how widely it is spread."""
    both = [
        np.dstack([each.beta, each.intercept, np.log(each.sigma2)])
        for each in (first.posterior_, second.posterior_)
    ]
    centre = np.concatenate(both).mean(axis=(0, 1))
    assert_same_mean(*both)
    assert_same_mean(*(np.abs(each - centre) for each in both))
