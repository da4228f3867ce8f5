"""A fit leaves its process as it found it, and keeps within what it was given."""

import subprocess
import sys
import threading
from concurrent.futures import ThreadPoolExecutor
from types import SimpleNamespace

import joblib
import pytest
from sklearn.model_selection import cross_val_score
from threadpoolctl import threadpool_info, threadpool_limits

from nbplasso.chains.progress import Monitor
from nbplasso.core.threads import one_blas_thread, thread_count
from tests.fitting import SHORT_CHAINS, numbers, quick

pytestmark = pytest.mark.filterwarnings(SHORT_CHAINS)
X, y = numbers()


def blas_threads():
    return [
        pool["num_threads"] for pool in threadpool_info() if pool["user_api"] == "blas"
    ]


def test_overlapping_fits_use_one_blas_thread_and_restore_the_rest(monkeypatch):
    began, ended = [threading.Event(), threading.Event()], threading.Event()
    report, seen = Monitor.report, set()

    def overlap(monitor, n_sweeps):
        """The first fit to begin is the first to end, while the other is under way."""
        is_second = monitor.visible
        began[is_second].set()
        assert (ended if is_second else began[1]).wait(600)
        seen.update(blas_threads())
        report(monitor, n_sweeps)

    monkeypatch.setattr(Monitor, "report", overlap)
    with threadpool_limits(2), ThreadPoolExecutor(2) as pool:
        before, first = blas_threads(), pool.submit(quick(progress=False).fit, X, y)
        assert began[0].wait(600)
        second = pool.submit(quick(progress=True).fit, X, y)
        first.add_done_callback(lambda _: ended.set())
        first.result(), second.result()
        assert seen == {1} and blas_threads() == before


class LimitedByThread(threading.local):
    """A library such as MKL, in which each thread has a limit of its own."""

    num_threads = 4

    def set_num_threads(self, count):
        self.num_threads = count


def test_a_limit_for_one_thread_is_set_and_lifted_by_that_thread(monkeypatch):
    library, meeting = LimitedByThread(), threading.Barrier(2, timeout=60)
    monkeypatch.setattr("nbplasso.core.threads._blas_libraries", lambda: [library])

    def work(_):
        with one_blas_thread():
            meeting.wait()
            inside = library.num_threads
        meeting.wait()
        return inside, library.num_threads

    with ThreadPoolExecutor(2) as pool:
        assert list(pool.map(work, range(2))) == [(1, 4), (1, 4)]


@pytest.mark.parametrize(
    ("config", "n_jobs", "expected"),
    [
        ({"n_jobs": 1}, -1, 1),
        ({"n_jobs": 3}, -1, 3),
        ({"n_jobs": 3}, None, 3),
        ({"n_jobs": 1}, 2, 2),
        ({"backend": "sequential"}, -1, 1),
    ],
)
def test_a_fit_follows_joblibs_configuration(monkeypatch, config, n_jobs, expected):
    pools = set()

    def watched(n_threads):
        pools.add(n_threads)
        return ThreadPoolExecutor(n_threads)

    monkeypatch.setattr("joblib.cpu_count", lambda: 8)
    monkeypatch.setattr("nbplasso.chains.workers.ThreadPoolExecutor", watched)
    with joblib.parallel_config(**config):
        quick(n_jobs=n_jobs, n_chains=4).fit(X, y)
    assert pools == {expected}


@pytest.mark.parametrize("backend", ["loky", "threading"])
@pytest.mark.slow
def test_parallel_folds_share_the_cores(backend):
    def threads_of_a_fit(model, X, y):
        return thread_count(model.n_jobs)

    model = quick(method="gibbs", n_draws=10, n_warmup=0, n_jobs=-1)
    with joblib.parallel_config(backend=backend):
        used = cross_val_score(model, X, y, cv=2, n_jobs=2, scoring=threads_of_a_fit)
    assert used.sum() <= max(2, joblib.cpu_count())


def test_a_containers_memory_limit_is_respected(monkeypatch):
    monkeypatch.setattr("nbplasso.core.memory.container_limits", lambda: [10**6])
    with pytest.raises(ValueError, match="this machine has 1 MB"):
        quick(n_draws=100_000).fit(X, y)


UNDER_A_ULIMIT = """
import numpy as np, psutil, resource
from nbplasso.core.memory import require_room
reserved = np.empty(10**9, np.uint8)
limit = psutil.Process().memory_info().{held} + 200 * 10**6
resource.setrlimit(resource.{kind}, (limit, limit))
require_room(150e6, "Less", "")
np.empty(150 * 10**6, np.uint8)
require_room(250e6, "More", "")
"""


@pytest.mark.skipif(sys.platform != "linux", reason="only Linux enforces these limits")
@pytest.mark.parametrize(
    ("kind", "held"), [("RLIMIT_AS", "vms"), ("RLIMIT_DATA", "data")]
)
def test_what_a_ulimit_leaves_is_respected(kind, held):
    command = [sys.executable, "-c", UNDER_A_ULIMIT.format(kind=kind, held=held)]
    printed = subprocess.run(command, capture_output=True, text=True).stderr
    assert "More would take 250 MB of memory, but ulimit leaves this process" in printed


def test_memory_is_measured_on_windows_without_the_resource_module(monkeypatch):
    from nbplasso.benchmarks import measuring

    memory = SimpleNamespace(rss=2e6, peak_wset=5e6)
    monkeypatch.setitem(sys.modules, "resource", None)
    monkeypatch.setattr(measuring, "sys", SimpleNamespace(platform="win32"))
    monkeypatch.setattr("psutil.Process.memory_info", lambda _: memory)
    assert measuring.memory_meter()() == 3
