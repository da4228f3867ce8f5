"""The wheel works outside the checkout, with only its declared requirements."""

import shutil
import subprocess
import sys
import zipfile
from pathlib import Path

import pytest

ROOT = Path(__file__).resolve().parents[2]
USE_THE_WHEEL = """
import importlib, pkgutil, sys
for tool in "nbdev fastcore IPython pytest arviz distributed".split():
    sys.modules[tool] = None  # importing it now fails
import nbplasso
for module in pkgutil.walk_packages(nbplasso.__path__, "nbplasso."):
    if ".benchmarks." not in module.name:
        importlib.import_module(module.name)
X, y, *_ = nbplasso.datasets.simulate(60, 5, coef=[3], random_state=0)
model = nbplasso.BNPLasso(method="gibbs", n_draws=50, n_warmup=50, random_state=0)
assert model.fit(X, y).summary()["selected"].iloc[0]
print(nbplasso.__file__)
"""


@pytest.mark.slow
def test_the_wheel_fits_a_model(tmp_path):
    source, installed = tmp_path / "source", tmp_path / "installed"
    junk = shutil.ignore_patterns("__pycache__", "_modidx.py")
    shutil.copytree(ROOT / "nbplasso", source / "nbplasso", ignore=junk)
    metadata = ["pyproject.toml", "setup.py", "settings.ini", "MANIFEST.in"]
    for name in [*metadata, "README.md", "LICENSE"]:
        shutil.copy(ROOT / name, source)
    build = [sys.executable, "-m", "build", "--no-isolation", "--outdir", tmp_path]
    subprocess.run(build, cwd=source, check=True, capture_output=True)
    [wheel] = tmp_path.glob("*.whl")
    zipfile.ZipFile(wheel).extractall(installed)

    command = [sys.executable, "-c", USE_THE_WHEEL]
    result = subprocess.run(command, cwd=installed, capture_output=True, text=True)
    assert result.returncode == 0, result.stderr
    assert Path(result.stdout.strip()).is_relative_to(installed)
