"""Compare a sampler with posteriors that were computed without any Markov chain."""

import json
import os
from collections.abc import Callable
from pathlib import Path

import numpy as np
import pytest

from nbplasso.chains.draws import Draws, Sampler
from nbplasso.chains.run import run_chains
from nbplasso.core.checks import allowed_errors, batch_means
from nbplasso.core.problem import Problem, dense_problem

ROUNDING = 5e-5  # the file holds four decimals


def load_case(name: str) -> dict:
    """One case of exact_posteriors.json; skips the test when the file is missing."""
    if not (folder := os.environ.get("NBPLASSO_DATA")):
        pytest.skip("set NBPLASSO_DATA to the folder that holds exact_posteriors.json")
    cases = json.loads((Path(folder) / "exact_posteriors.json").read_text())
    return {case["name"]: case for case in cases}[name]


def case_problem(case: dict) -> Problem:
    """The case's regression, with its intercept integrated out."""
    X, y = np.array(case["X"]), np.array(case["y"])
    noise_prior = case["params"]["noise_prior"]
    return dense_problem(X - X.mean(axis=0), y - y.mean(), noise_prior, dof=len(y) - 1)


def _figures(draws: Draws, exact: dict) -> dict:
    """For each figure, the draws of the quantity whose mean it is."""
    scale, p = draws.prior_scale, draws.beta.shape[-1]
    return {
        "beta_mean": draws.beta,
        "beta_sd": (draws.beta - exact["beta_mean"]) ** 2,
        "log_sigma2_mean": np.log(draws.sigma2),
        "n_clusters_probability": draws.n_clusters[..., None] == np.arange(1, p + 1),
        "coclustering": scale[..., :, None] == scale[..., None, :],
    }


def assert_draws_match(draws: Draws, case: dict, resolution: float = 0.25) -> None:
    """Check every figure of a case, against ``Draws`` or a fitted ``posterior_``.

    Noisy chains agree with anything, so it is also an error when the tolerance comes to
    more than ``resolution`` times the quantity's posterior standard deviation.
    """
    figures = _figures(draws, case["exact"])
    n_figures = sum(np.size(value) for value in case["exact"].values())
    for name, value in case["exact"].items():
        exact, exact_error = np.array(value), case["standard_error"][name] + ROUNDING
        if name == "beta_sd":
            exact, exact_error = exact**2, 2 * exact * exact_error
        batches = batch_means(figures[name])
        estimate, error = batches.mean(axis=0), batches.std(axis=0, ddof=1)
        limit = allowed_errors(len(batches), n_figures)
        allowed = limit * np.hypot(error / np.sqrt(len(batches)), exact_error)
        report = f"{name}: {estimate} against {exact}, with tolerance {allowed}"
        assert np.all(np.abs(estimate - exact) <= allowed), report
        spread = figures[name].std(axis=(0, 1))
        sharp = (allowed <= resolution * spread) | (spread == 0)
        assert np.all(sharp), f"too few draws to judge {report}"


def assert_exact_posterior(
    name: str,
    make_sampler: Callable[[Problem, dict], Sampler],
    *,
    n_draws: int = 5000,
    thin: int | None = 1,
    seed: int = 0,
) -> None:
    """Run four chains of ``make_sampler(problem, params)`` on a case and check them."""
    case = load_case(name)
    run = run_chains(
        make_sampler(case_problem(case), case["params"]),
        n_chains=4,
        n_draws=n_draws,
        n_warmup=500,
        thin=thin,
        n_jobs=1,
        seed=np.random.SeedSequence(seed),
        progress=False,
    )
    assert_draws_match(run.draws, case)
