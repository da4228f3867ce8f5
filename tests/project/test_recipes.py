"""The code in CONTRIBUTING.md runs, and gives known answers."""

import math
import re
from importlib import import_module
from pathlib import Path
from textwrap import dedent

import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy.special import softmax
from scipy.stats import norm

from nbplasso.core.checks import assert_chain_mean
from nbplasso.core.regression import plain_data, regression_of
from nbplasso.likelihoods.gaussian import Gaussian
from nbplasso.sampling import sampler
from nbplasso.sampling.infer import Sampling, infer
from tests.fitting import numbers, quick

GUIDE = (Path(__file__).parents[2] / "CONTRIBUTING.md").read_text(encoding="utf-8")


@pytest.fixture
def recipe(tmp_path, monkeypatch):
    """Imports the code under a heading, as a module of its own."""
    monkeypatch.syspath_prepend(tmp_path)

    def module(kind):
        section = GUIDE.split(f"\n## Adding a {kind}\n")[1].split("\n## ")[0]
        blocks = re.findall(r"```python\n(.*?) *```", section, re.DOTALL)
        code = "\n".join(map(dedent, blocks))
        (tmp_path / f"own_{kind}.py").write_text(code, encoding="utf-8")
        return import_module(f"own_{kind}")

    return module


@pytest.mark.parametrize("with_move", [False, True])
def test_ridge_matches_its_closed_form(recipe, with_move, monkeypatch):
    if with_move:  # it comes last, so that no sweep can hide its errors
        monkeypatch.setattr(sampler, "MOVES", [*sampler.MOVES, recipe("move").Flip])
    X, y = numbers(n=12, p=4)
    X[:, 2] += X[:, 0]
    scale, sigma2 = 0.5, 2.0
    regression = regression_of(plain_data(X, y), standardize=False)
    sampling = Sampling(n_draws=5000, n_warmup=99, n_jobs=1)
    known_noise = Gaussian(noise_prior=(math.inf, sigma2))
    found = infer(regression, recipe("prior").Ridge(scale), known_noise, sampling, 0)
    assert ("Flip" in repr(found.kernel)) == with_move

    centred = X - X.mean(axis=0)
    covariance = np.linalg.inv(centred.T @ centred / sigma2 + np.eye(4) / scale**2)
    errors = found.posterior.beta - covariance @ centred.T @ y / sigma2
    assert_chain_mean(errors, 0)
    assert_chain_mean(errors[..., :, None] * errors[..., None, :], covariance)


def test_probit_with_an_offset_matches_a_grid(recipe):
    rng = np.random.default_rng(0)
    x, offset = rng.normal(size=(2, 40))
    y = rng.normal(0.5 * x + offset) > 0
    model = quick(recipe("likelihood").ProbitClassifier, unpenalized=[0], n_draws=3000)
    draws = model.fit(x[:, None], y, offset=offset).posterior_

    slope, level = grid = np.mgrid[-3:4:100j, -3:3:100j]
    chances = norm.cdf(slope[..., None] * x + level[..., None] + offset)
    with np.errstate(divide="ignore"):
        mass = softmax(np.log(np.where(y, chances, 1 - chances)).sum(axis=2))
    assert_chain_mean(
        np.dstack([draws.beta, draws.intercept]), (grid * mass).sum((1, 2))
    )
    found = model.predict_proba(x[:, None], offset=offset)[:, 1]
    assert_allclose(found, np.tensordot(mass, chances), atol=0.02)
    assert "Probit" in str(model.report()) and model.loo().elpd < 0
