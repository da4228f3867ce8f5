"""A prior written outside the package is sampled as correctly as our own."""

import math
from typing import NamedTuple

import numpy as np

from nbplasso.compilation.compiling import compiled, inlined
from nbplasso.core.checks import assert_chain_mean
from nbplasso.core.regression import plain_data, regression_of
from nbplasso.likelihoods.gaussian import Gaussian
from nbplasso.model.state import Traits
from nbplasso.sampling.infer import Sampling, infer
from tests.fitting import numbers


class Ridge(NamedTuple):
    """Every coefficient is normal, with this standard deviation."""

    scale: float

    family = "normal"
    traits = Traits()

    def starting_clusters(self, labels, rates):
        return np.zeros_like(labels), np.array([1 / self.scale])

    @inlined
    def draw_coefficient(self, state, j, estimate, error, rng):
        state.tau2[j] = self.scale**2
        kept = self.scale**2 / (self.scale**2 + error**2)
        return kept * estimate + math.sqrt(kept) * error * rng.standard_normal()

    @compiled
    def update_clusters(self, problem, state, rng):
        """The scale is fixed."""


def test_ridge_matches_its_closed_form():
    X, y = numbers(n=12, p=4)
    X[:, 2] += X[:, 0]
    scale, sigma2 = 0.5, 2.0
    regression = regression_of(plain_data(X, y), standardize=False)
    sampling = Sampling(n_draws=10_000, n_jobs=1)
    known_noise = Gaussian(noise_prior=(math.inf, sigma2))
    beta = infer(regression, Ridge(scale), known_noise, sampling, seed=0).posterior.beta

    centred = X - X.mean(axis=0)
    covariance = np.linalg.inv(centred.T @ centred / sigma2 + np.eye(4) / scale**2)
    errors = beta - covariance @ centred.T @ y / sigma2
    assert_chain_mean(errors, 0)
    assert_chain_mean(errors[..., :, None] * errors[..., None, :], covariance)
