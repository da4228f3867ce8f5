"""The wheel works outside the checkout, with only its declared requirements."""

import re
import shutil
import subprocess
import sys
import zipfile
from pathlib import Path

import pytest

from tests.project.test_notebooks import NOTEBOOKS, cells

ROOT = Path(__file__).resolve().parents[2]
LABORATORY = ["nbplasso.studies", "nbplasso.benchmarks", "nbplasso.book"]
ABSENT = [*LABORATORY, "nbplasso._modidx"]
TOOLS = ["nbdev", "fastcore", "IPython", "pytest", "arviz", "distributed"]
USE_THE_WHEEL = f"""
import importlib, pkgutil, sys
sys.modules.update(dict.fromkeys({ABSENT + TOOLS}))  # importing these fails
import nbplasso
for module in pkgutil.walk_packages(nbplasso.__path__, "nbplasso."):
    importlib.import_module(module.name)
X, y, *_ = nbplasso.datasets.simulate(60, 5, coef=[3], random_state=0)
assert nbplasso.BNPLasso(random_state=0).fit(X, y).summary()["selected"].iloc[0]
print(nbplasso.__file__)
"""


def for_users(root):
    """The package's modules under this folder, but for those that users do not get."""
    paths = (path.relative_to(root) for path in root.glob("nbplasso/**/*.py"))
    return {
        path for path in paths if ".".join(path.with_suffix("").parts[:2]) not in ABSENT
    }


@pytest.fixture(scope="module")
def installed(tmp_path_factory):
    """The folder into which a new wheel is unpacked."""
    source, built, folder = map(tmp_path_factory.mktemp, ["source", "built", "site"])
    junk = shutil.ignore_patterns("__pycache__")
    shutil.copytree(ROOT / "nbplasso", source / "nbplasso", ignore=junk)
    (source / "nbplasso/_modidx.py").touch()
    metadata = ["pyproject.toml", "setup.py", "settings.ini", "MANIFEST.in"]
    for name in [*metadata, "README.md", "LICENSE"]:
        shutil.copy(ROOT / name, source)
    build = [sys.executable, "-m", "build", "--no-isolation", "--outdir", built]
    subprocess.run(build, cwd=source, check=True, capture_output=True)
    [wheel] = built.glob("*.whl")
    zipfile.ZipFile(wheel).extractall(folder)
    return folder


@pytest.mark.slow
def test_the_wheel_holds_all_but_the_laboratory(installed):
    held = {path.relative_to(installed) for path in installed.rglob("*.py")}
    assert held == for_users(ROOT)


@pytest.mark.slow
def test_the_wheel_fits_a_model(installed):
    command = [sys.executable, "-c", USE_THE_WHEEL]
    result = subprocess.run(command, cwd=installed, capture_output=True, text=True)
    assert result.returncode == 0, result.stderr
    assert Path(result.stdout.strip()).is_relative_to(installed)


def test_no_page_outside_the_laboratory_imports_it():
    folders = "|".join(name.removeprefix("nbplasso.") for name in LABORATORY)
    an_import = re.compile(rf"nbplasso(\.| import .*)({folders})\b")
    importers = {
        notebook.partition("/")[0]
        for notebook in NOTEBOOKS
        for cell in cells(notebook)
        if cell["cell_type"] == "code" and an_import.search("".join(cell["source"]))
    }
    assert "studies" in importers and importers <= set(folders.split("|"))
