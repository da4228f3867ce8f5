"""The simulator, the metrics' checks, and the protein data from a loopback server."""

import gzip
import hashlib
import os
import threading
import tracemalloc
from http.server import BaseHTTPRequestHandler, HTTPServer
from pathlib import Path

import numpy as np
import pandas as pd
import pytest

from nbplasso import datasets, metrics
from nbplasso.datasets import load_protein, simulate

DATA = os.environ.get("NBPLASSO_DATA")
REAL_CHECKSUM = datasets._PROTEIN_SHA256
MADE_UP = gzip.compress(
    b"# made up\nbuf pH NaCl con ra det MgCl2 temp prot.act4\n"
    b" A 1 2 3 A A 0 4 0.5\n B 2 3 4 B B 1 5 1.5\n"
)


class Handler(BaseHTTPRequestHandler):
    def do_GET(self):
        self.server.requests += 1
        self.send_response(self.server.status)
        self.send_header("Content-Length", str(len(MADE_UP)))
        self.end_headers()
        self.wfile.write(self.server.body)

    def log_message(self, *args):
        pass


@pytest.fixture(autouse=True)
def server(monkeypatch):
    """Stand in for the real address in every test, so that none can reach it."""
    server = HTTPServer(("127.0.0.1", 0), Handler)
    server.requests, server.status, server.body = 0, 200, MADE_UP
    threading.Thread(target=server.serve_forever, args=(0.01,), daemon=True).start()
    url = f"http://127.0.0.1:{server.server_port}/protein.txt.gz"
    checksum = hashlib.sha256(MADE_UP).hexdigest()
    monkeypatch.setattr(datasets, "_PROTEIN_URL", url)
    monkeypatch.setattr(datasets, "_PROTEIN_SHA256", checksum)
    monkeypatch.setenv("no_proxy", "127.0.0.1")
    monkeypatch.delenv("NBPLASSO_DATA", raising=False)
    yield server
    server.shutdown()
    server.server_close()


def assert_says_what_to_do(error, folder):
    assert datasets._PROTEIN_URL in str(error.value).splitlines()[-1]
    assert str(folder / "protein.txt.gz") in str(error.value)


def test_downloads_once(server, tmp_path):
    X, y = load_protein(data_home=tmp_path / "new")
    table = load_protein(raw=True, data_home=tmp_path / "new")
    assert server.requests == 1
    assert list(y) == [0.5, 1.5] and list(X["bufB:temp"]) == [0, 5]
    assert list(table["buf"]) == ["A", "B"]


def test_replaces_a_damaged_download(server, tmp_path):
    (tmp_path / "protein.txt.gz").write_bytes(MADE_UP[:20])
    assert len(load_protein(raw=True, data_home=tmp_path)) == 2
    assert server.requests == 1


@pytest.mark.parametrize(
    ("status", "body", "cause"),
    [
        (404, MADE_UP, "404"),
        (200, MADE_UP[::-1], "checksum"),
        (200, MADE_UP[:20], "Could not download"),
    ],
    ids=["missing", "other file", "cut short"],
)
def test_a_failed_download_leaves_nothing(server, tmp_path, status, body, cause):
    server.status, server.body = status, body
    with pytest.raises(OSError, match=cause) as error:
        load_protein(data_home=tmp_path)
    assert_says_what_to_do(error, tmp_path)
    assert not list(tmp_path.iterdir())


def test_offline_the_remedy_works(server, tmp_path):
    server.shutdown()
    server.server_close()
    with pytest.raises(OSError, match="Could not download") as error:
        load_protein(data_home=tmp_path)
    assert_says_what_to_do(error, tmp_path)
    (tmp_path / "protein.txt.gz").write_bytes(MADE_UP)
    assert len(load_protein(raw=True, data_home=tmp_path)) == 2


def test_the_data_folder_replaces_the_network(server, tmp_path, monkeypatch):
    monkeypatch.setenv("NBPLASSO_DATA", str(tmp_path))
    with pytest.raises(FileNotFoundError, match="NBPLASSO_DATA") as error:
        load_protein()
    assert_says_what_to_do(error, tmp_path)
    (tmp_path / "protein.txt.gz").write_bytes(b"something else")
    with pytest.raises(OSError, match="checksum"):
        load_protein()
    (tmp_path / "protein.txt.gz").write_bytes(MADE_UP)
    assert len(load_protein(raw=True)) == 2
    assert server.requests == 0


@pytest.mark.skipif(not DATA, reason="NBPLASSO_DATA is not set")
def test_the_real_design(monkeypatch):
    monkeypatch.setenv("NBPLASSO_DATA", DATA)
    monkeypatch.setattr(datasets, "_PROTEIN_SHA256", REAL_CHECKSUM)
    X, y = load_protein()
    expected = pd.read_csv(Path(DATA) / "protein_design.csv.gz")
    np.testing.assert_allclose(y, expected.pop("y"))
    pd.testing.assert_frame_equal(X, expected)
    assert load_protein(raw=True).shape == (96, 12)


def test_the_default_simulation_is_the_papers():
    data = simulate(random_state=0)
    assert data.X.shape == (250, 200) and data.X_test.shape == (1000, 200)
    assert list(data.coef) == [10] * 5 + [2] * 15 + [0] * 180
    assert abs(np.var(data.y_test - data.X_test @ data.coef) - 1) < 4.5 * 0.045
    np.testing.assert_array_equal(simulate(n_test=0, random_state=0).y, data.y)


def test_a_wide_simulation_needs_little_more_than_its_result():
    tracemalloc.start()
    data = simulate(200, 20_000, n_test=0, dtype=np.float32, random_state=0)
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    assert data.X.dtype == np.float32 and peak < 1.2 * data.X.nbytes


@pytest.mark.parametrize(
    "bad",
    [
        {"n": 0},
        {"p": 10},
        {"n_test": 2.5},
        {"rho": 1.5},
        {"noise": -1},
        {"coef": [[1, 2]]},
        {"dtype": int},
    ],
    ids=str,
)
def test_bad_simulation_arguments_are_named(bad):
    with pytest.raises(ValueError, match=rf"\b{next(iter(bad))}\b"):
        simulate(**bad)


@pytest.mark.parametrize(
    "score", [metrics.mse, metrics.mspe, metrics.selection_accuracy]
)
def test_metrics_never_broadcast(score):
    assert score([1, 0, 2], [[1], [3], [2]]) == score([1, 0, 2], [1, 3, 2])
    for bad, cause in [
        ([1], "length"),
        (np.eye(3), "vector"),
        ([1, np.nan, 2], "miss"),
    ]:
        with pytest.raises(ValueError, match=cause):
            score([1, 0, 2], bad)
