"""Chains, folds and studies on a Dask cluster of real processes, on loopback."""

import gc
import os
import signal
import time
from collections import Counter
from contextlib import suppress
from pathlib import Path
from unittest import mock

import joblib
import numpy as np
import pytest
from distributed import Client, LocalCluster
from sklearn.model_selection import cross_validate

from nbplasso import BNPLasso
from nbplasso.chains.run import Sampling, run_chains
from nbplasso.datasets import simulate
from nbplasso.sampling.sampler import Sampler
from nbplasso.studies.runner import Study, run_fits

pytestmark = pytest.mark.filterwarnings("ignore::sklearn.exceptions.ConvergenceWarning")
X, y, *_ = simulate(80, 100, coef=[3, -2, 1], n_test=0, random_state=0)
SETTINGS = {"n_draws": 200, "n_warmup": 100, "random_state": 0}


def note(folder, event):
    with Path(folder, event).open("a") as file:
        print(os.getpid(), file=file)


def noted(folder, event):
    """How many times each process noted the event."""
    return Counter(map(int, Path(folder, event).read_text().split()))


class WatchedSampler(Sampler):
    """Notes where it arrives and runs. Given a fuse, it ends its process mid-chain."""

    def __init__(self, *arguments):
        super().__init__(*arguments)
        self.__dict__.update(self.places)

    def __setstate__(self, state):
        self.__dict__.update(state)
        note(self.folder, "arrived")

    def advance(self, kernel, chain, out, thin, rng):
        super().advance(kernel, chain, out, thin, rng)
        note(self.folder, "advanced")
        if os.getpid() != self.home and 1 < len(out.sigma2) < SETTINGS["n_draws"]:
            with suppress(FileNotFoundError):
                Path(self.folder, "fuse").unlink()
                note(self.folder, "died")
                os.kill(os.getpid(), getattr(signal, "SIGKILL", signal.SIGTERM))


def watched(folder):
    class Watched(BNPLasso):
        def fit(self, X, y):
            places = {"folder": folder, "home": os.getpid()}
            with mock.patch("nbplasso.sampling.rounds.Sampler", WatchedSampler):
                with mock.patch.multiple(WatchedSampler, create=True, places=places):
                    return super().fit(X, y)

    return Watched(**SETTINGS)


@pytest.fixture(scope="module")
def local():
    return BNPLasso(**SETTINGS).fit(X, y)


@pytest.fixture(scope="module")
def cluster(local):
    place = {"host": "127.0.0.1", "dashboard_address": None}
    with (
        LocalCluster(n_workers=2, threads_per_worker=1, **place) as workers,
        Client(workers) as client,
    ):
        yield client


@pytest.fixture
def client(cluster):
    cluster.cluster.scale(2)
    cluster.wait_for_workers(2, timeout=120)
    return cluster


def on_the_cluster(**options):
    return joblib.parallel_config(backend="dask", **options)


def lodgers(client):
    plugins = client.run(lambda dask_worker: list(dask_worker.plugins)).values()
    return [name for names in plugins for name in names if name.startswith("nbplasso")]


def assert_same_draws(model, other):
    for field in ["beta", "intercept", "sigma2", "prior_scale", "n_clusters"]:
        ours, theirs = (getattr(m.posterior_, field) for m in [model, other])
        np.testing.assert_array_equal(ours, theirs)


def test_chains_match_a_local_run_and_get_the_data_once(client, local, tmp_path):
    with on_the_cluster():
        assert_same_draws(watched(tmp_path).fit(X, y), local)
    workers = set(client.run(os.getpid).values())
    assert noted(tmp_path, "arrived") == dict.fromkeys(workers, 1)
    assert workers <= set(noted(tmp_path, "advanced"))
    gc.collect()
    assert not lodgers(client)


@pytest.mark.slow
def test_folds_match_a_local_run_and_keep_their_chains(client, tmp_path):
    options = {"cv": 3, "return_estimator": True}
    here = cross_validate(BNPLasso(**SETTINGS), X, y, **options)
    with on_the_cluster(scatter=[X, y]):
        there = cross_validate(watched(tmp_path), X, y, n_jobs=-1, **options)
    for pair in zip(here["estimator"], there["estimator"], strict=True):
        assert_same_draws(*pair)
    assert os.getpid() not in noted(tmp_path, "advanced")
    assert not (tmp_path / "arrived").exists()


def replicate(seed):
    model = BNPLasso(**SETTINGS | {"random_state": seed}).fit(X, y)
    return {"first": model.coef_[0], "process": os.getpid()}


def test_study_replicates_match_a_local_run(client, tmp_path):
    study, seeds = Study("seeds", None, replicate, None), [{"seed": 0}, {"seed": 1}]
    here = run_fits(study, seeds, tmp_path / "here", n_jobs=1)
    with on_the_cluster():
        there = run_fits(study, seeds, tmp_path / "there")
    assert list(here["first"]) == list(there["first"])
    assert os.getpid() not in set(there["process"])


class Failing:
    """One chain fails soon; the other would take ten minutes."""

    widths = 1, 0

    def start(self, chain, rng):
        return chain

    def advance(self, kernel, chain, out, thin, rng):
        time.sleep(0.01 * thin * len(out.sigma2))
        if chain == 1:
            raise RuntimeError("chain broke")


def test_a_failed_fit_frees_the_workers(client):
    sampling = Sampling(n_chains=2, n_draws=60_000, n_warmup=0)
    with on_the_cluster(), pytest.raises(RuntimeError, match="chain broke"):
        run_chains(Failing(), sampling, np.random.SeedSequence(0))
    assert not lodgers(client)
    for worker in client.nthreads():
        assert client.submit(int, 1, workers=[worker], pure=False).result(60) == 1


def test_a_worker_that_dies_mid_chain_changes_nothing(client, local, tmp_path):
    (tmp_path / "fuse").touch()
    before = set(client.run(os.getpid).values())
    with on_the_cluster():
        assert_same_draws(watched(tmp_path).fit(X, y), local)
    [dead] = noted(tmp_path, "died")
    assert dead in before - set(client.run(os.getpid).values())
    assert set(noted(tmp_path, "arrived").values()) == {1}


@pytest.mark.slow
def test_a_cluster_of_one_thread_still_runs_the_chains(client, local):
    client.cluster.scale(1)
    deadline = time.monotonic() + 60
    while len(client.nthreads()) > 1 and time.monotonic() < deadline:
        time.sleep(0.1)
    assert sum(client.nthreads().values()) == 1
    with on_the_cluster():
        assert_same_draws(BNPLasso(**SETTINGS).fit(X, y), local)
