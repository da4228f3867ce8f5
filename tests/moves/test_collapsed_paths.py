"""The sampler's fast and special paths agree with the plain one."""

import os
import signal
import threading

import numpy as np
import pytest

from nbplasso import BNPLasso
from nbplasso.chains.draws import empty_draws
from nbplasso.chains.progress import Monitor
from nbplasso.chains.run import Sampling
from nbplasso.core.checks import assert_chain_mean, assert_mean, batch_means
from nbplasso.matrices.dense import DenseColumns, RoundedColumns
from nbplasso.matrices.problem import dense_problem
from nbplasso.model.chain import NO_GRAM, Model
from nbplasso.moves.ridge import Ridge
from nbplasso.moves.swap import Swap
from nbplasso.moves.wide import PartialSweep
from nbplasso.priors.dirichlet_prior import ClusteredRates
from nbplasso.sampling.rounds import run_in_rounds, worth
from nbplasso.sampling.sampler import Sampler
from tests.kernels import EVERYTHING, kernel_of

PRIOR = ClusteredRates(0.1, 1e-10, 0.1)
FLAT = (-0.5, 1e-12)


def sparse_problem(n, p, seed=0):
    rng = np.random.default_rng(seed)
    X = rng.normal(size=(n, p))
    return X, X[:, :3] @ [2, -1, 0.4] + rng.normal(size=n)


def run(model, seed=0, **settings):
    sampling = Sampling(n_draws=500, n_warmup=300, thin=1, n_jobs=1)._replace(
        **settings
    )
    seed = np.random.SeedSequence(seed)
    return run_in_rounds(model, sampling, seed)


def test_skipping_a_triangles_zeros_changes_nothing():
    R = np.linalg.qr(np.column_stack(sparse_problem(80, 40)), mode="r")
    problem = dense_problem(R[:40, :40], R[:40, 40], FLAT, 80, R[40, 40] ** 2)
    fast, plain = Model(problem, PRIOR), Model(problem, PRIOR)
    plain.problem = problem._replace(columns=DenseColumns(problem.columns.values))
    assert fast.problem.columns.lengths[0] < 40
    first, second = (run(k, n_draws=5, n_warmup=0).draws.beta for k in (fast, plain))
    np.testing.assert_allclose(first, second, atol=1e-8)


def test_partial_sweeps_agree_with_full_ones(monkeypatch):
    problem = dense_problem(*sparse_problem(60, 80), FLAT)
    full = run(Model(problem, PRIOR), n_draws=5000)
    monkeypatch.setattr("nbplasso.model.chain.WIDE", 10)
    sliced = run(Model(problem, PRIOR), seed=1, n_draws=2000, thin=3)
    assert sliced.kernel.find(PartialSweep) and sliced.kernel.find(Ridge)
    assert not full.kernel.find(PartialSweep)
    first, second = (
        batch_means(np.dstack([r.draws.beta[..., :4], r.draws.sigma2]))
        for r in (full, sliced)
    )
    assert_mean(first - second, 0)


@pytest.mark.parametrize("noise", [(-0.5, 1e-20), (np.inf, 0.3)], ids=["free", "known"])
def test_all_moves_survive_a_perfect_fit_with_twins(noise):
    X = sparse_problem(15, 4)[0][:, [0, 0, 0, 1, 1, 2, 2, 3] * 3]
    sampler = Sampler(Model(dense_problem(X, 3 * X[:, 0], noise), PRIOR))
    moves = {k: v for k, v in EVERYTHING.items() if k != "ridge" or noise[0] < np.inf}
    rng, out = np.random.default_rng(0), empty_draws(1, 300, 24).chain(0)
    sampler.advance(
        kernel_of(sampler.model, **moves), sampler.start(1, rng), out, 3, rng
    )
    assert all(np.isfinite(field).all() for field in out)
    if noise[0] == np.inf:
        assert (out.sigma2 == 0.3).all()
    else:
        np.testing.assert_allclose(X @ out.beta[-1], 3 * X[:, 0], atol=1e-4)


def test_a_tuned_fit_is_the_same_on_any_number_of_threads():
    X, y = sparse_problem(40, 20)
    model = Model(dense_problem(X[:, [0, *range(20)]], y, FLAT), PRIOR)
    one, two = (run(model, n_draws=50, thin=None, n_jobs=jobs) for jobs in (1, 2))
    assert one.kernel.find(Swap) and one.thin == two.thin
    np.testing.assert_array_equal(one.draws.beta, two.draws.beta)


def slow_model(monkeypatch):
    """A problem that needs more sweeps, and is never given more moves."""
    monkeypatch.setattr("nbplasso.sampling.rounds.HARD_TIME", np.inf)
    X, y = sparse_problem(30, 10)
    X = np.c_[X, X[:, :3] @ [[1, 1], [-1, 1], [1, -1]]]
    return Model(dense_problem(X, y + X[:, :3] @ [90, -60, 40], FLAT), PRIOR)


def test_doubling_gives_the_draws_of_the_thin_that_it_ends_with(monkeypatch):
    model = slow_model(monkeypatch)
    chosen = run(model, thin=None)
    given = run(model, thin=chosen.thin)
    assert chosen.thin > 1 and given.thin == chosen.thin
    np.testing.assert_array_equal(chosen.draws.beta, given.draws.beta)


@pytest.mark.parametrize(("cap", "value"), [("MOST_THIN", 2), ("MOST_OPERATIONS", 5e3)])
def test_rounds_stop_at_the_cap(monkeypatch, cap, value):
    monkeypatch.setattr(f"nbplasso.sampling.rounds.{cap}", value)
    capped = run(slow_model(monkeypatch), thin=None)
    assert capped.thin == 2 and capped.capped and worth(capped.draws) < 200


def test_a_fit_that_the_cap_stops_warns_even_if_its_chains_pass(monkeypatch):
    monkeypatch.setattr("nbplasso.sampling.rounds.worth", lambda *_: 150)
    monkeypatch.setattr("nbplasso.sampling.rounds.MOST_THIN", 2)
    with pytest.warns(UserWarning, match="chains agree.*stopped at its cap on effort"):
        model = BNPLasso(random_state=0).fit(*sparse_problem(100, 5))
    assert model.thin_ == 2


def test_slow_draws_bring_in_more_moves_even_at_a_given_thin(monkeypatch):
    model = slow_model(monkeypatch)
    plain = run(model)
    monkeypatch.undo()
    helped = run(model)
    assert not plain.kernel.find(Swap) and helped.kernel.find(Swap)
    assert helped.thin == 1 and worth(helped.draws) > worth(plain.draws)


def test_a_single_chain_shares_an_effect_between_copies():
    X, y = sparse_problem(100, 300)
    X[:, 7], X[:, 9] = X[:, 0], -X[:, 0]
    beta = BNPLasso(n_chains=1, random_state=0).fit(X, y).posterior_.beta
    holder = np.abs(beta[..., [0, 7, 9]]).argmax(axis=-1)
    assert_chain_mean(holder[..., None] == [0, 1, 2], 1 / 3)


@pytest.mark.filterwarnings("ignore::sklearn.exceptions.ConvergenceWarning")
def test_a_wide_fit_finds_both_of_two_distant_copies():
    X, y = sparse_problem(80, 5200)
    X[:, 5100] = X[:, 0]
    model = BNPLasso(n_chains=2, n_warmup=200, n_draws=600, thin=1, random_state=0)
    beta = model.fit(X, y).posterior_.beta
    assert_chain_mean(np.abs(beta[..., 0]) > np.abs(beta[..., 5100]), 0.5)


@pytest.mark.parametrize("n_jobs", [1, 2])
def test_ctrl_c_stops_an_endless_fit(n_jobs, monkeypatch):
    X, y = sparse_problem(40, 20)
    model = BNPLasso(thin=10**9, n_jobs=n_jobs, progress=False)
    report, pressed = Monitor.report, threading.Lock()

    def press_ctrl_c(monitor, n_sweeps):
        report(monitor, n_sweeps)
        if n_sweeps > 1000 and pressed.acquire(blocking=False):
            os.kill(os.getpid(), signal.SIGINT)

    monkeypatch.setattr(Monitor, "report", press_ctrl_c)
    threads = set(threading.enumerate())
    with pytest.raises(KeyboardInterrupt):
        model.fit(X, y)
    assert not any("Pool" in new.name for new in set(threading.enumerate()) - threads)
    assert not hasattr(model, "coef_")


def test_rounded_columns_agree_with_exact_ones(monkeypatch):
    X, y = sparse_problem(30, 90)
    exact = dense_problem(X, y, (2.0, 1.0))
    rounded = exact._replace(columns=RoundedColumns(X.T.astype(np.float32, "C")))
    monkeypatch.setattr("nbplasso.model.chain.WIDE", 10)
    monkeypatch.setattr("nbplasso.model.chain.gram_of", lambda _: NO_GRAM)
    prior, settings = ClusteredRates(2.0, 0.1, 1.0), {"n_draws": 2000, "n_warmup": 99}
    runs = [
        run(Model(problem, prior), seed, **settings)
        for seed, problem in enumerate([exact, rounded])
    ]
    first, second = (
        batch_means(np.dstack([r.draws.beta[..., :4], np.log(r.draws.sigma2)]), 16)
        for r in runs
    )
    assert_mean(first - second, 0)
    for chain in runs[1].states:
        residual = y - X @ chain.state.beta
        np.testing.assert_allclose(chain.state.residual, residual, atol=1e-3)
