"""The notebooks run, and everything generated from them is up to date."""

import json
import os
import re
import runpy
import shutil
import subprocess
import sys
import sysconfig
from pathlib import Path

import nbformat
import pytest

ROOT = Path(__file__).resolve().parents[2]
BIN = Path(sysconfig.get_path("scripts"))
NOTEBOOKS = sorted(
    path.relative_to(ROOT / "nbs").as_posix()
    for path in ROOT.glob("nbs/**/*.ipynb")
    if ".ipynb_checkpoints" not in path.parts
)


def cells(notebook):
    return json.loads((ROOT / "nbs" / notebook).read_text(encoding="utf-8"))["cells"]


@pytest.fixture(scope="session")
def run_notebook(tmp_path_factory):
    """A function that runs a notebook, and returns its exit status and its log."""
    command = [sys.executable, ROOT / "tests/notebook_server.py"]
    readers_environment = {k: v for k, v in os.environ.items() if k != "NBPLASSO_DATA"}
    options = {"cwd": ROOT, "env": readers_environment, "encoding": "utf-8"}

    def in_a_new_process(path):
        result = subprocess.run([*command, path], capture_output=True, **options)
        return result.returncode, result.stdout + result.stderr

    def in_a_fork(path):
        log = tmp_path_factory.mktemp(path.stem) / "log"
        print(json.dumps([str(path), str(log)]), file=server.stdin, flush=True)
        return int(server.stdout.readline()), log.read_text(encoding="utf-8")

    if sys.platform != "linux":  # where forking is unsafe, or impossible
        yield in_a_new_process
        return
    pipes = {"stdin": subprocess.PIPE, "stdout": subprocess.PIPE}
    with subprocess.Popen(command, **pipes, **options) as server:
        yield in_a_fork


SLOW_PAGES = re.compile(
    r"(compilation|likelihoods|moves|primitives|sampling|variational)/"  # they compile
    r"|model/(0[5-9]|1)|priors/(?!0[1-5])|benchmarks/|plots/00|studies/(09|12)"
    r"|tutorials/(?!01|02|03)"
)


def marked(notebook):
    slow = [pytest.mark.slow] if SLOW_PAGES.match(notebook) else []
    return pytest.param(notebook, marks=slow)


@pytest.mark.parametrize("notebook", list(map(marked, NOTEBOOKS)))
def test_notebook_runs(notebook, run_notebook):
    status, log = run_notebook(ROOT / "nbs" / notebook)
    assert status == 0, log


def test_a_failing_notebook_is_noticed(run_notebook, tmp_path):
    path = tmp_path / "failing.ipynb"
    cell = nbformat.v4.new_code_cell("assert 1 > 2, 'out of order'")
    nbformat.write(nbformat.v4.new_notebook(cells=[cell]), path)
    status, log = run_notebook(path)
    assert status != 0
    assert "out of order" in log


def modules(root):
    return {
        path.relative_to(root).as_posix(): path.read_text(encoding="utf-8")
        for path in root.glob("nbplasso/**/*.py")
        if path.name != "_modidx.py"
    }


def test_package_matches_notebooks(tmp_path):
    shutil.copytree(ROOT / "nbs", tmp_path / "nbs")
    (tmp_path / "nbplasso/plots").mkdir(parents=True)
    for name in [
        "pyproject.toml",
        "nbplasso/__init__.py",
        "nbplasso/plots/__init__.py",
    ]:
        shutil.copy(ROOT / name, tmp_path / name)
    subprocess.run([BIN / "nbdev-export"], cwd=tmp_path, check=True)
    ours, fresh = modules(ROOT), modules(tmp_path)
    stale = sorted(name for name in ours | fresh if ours.get(name) != fresh.get(name))
    assert not stale, "run `make sync`"


def test_readme_matches_the_front_page():
    readme = runpy.run_path(str(ROOT / "docs/readme.py"))
    assert readme["files_on_disk"]() == readme["render"](), "run `make sync`"


def test_the_first_cell_is_the_title_alone():
    """nbdev drops whatever else that cell holds."""
    firsts = {notebook: "".join(cells(notebook)[0]["source"]) for notebook in NOTEBOOKS}
    assert not [n for n, text in firsts.items() if not re.fullmatch(r"# .+\n?", text)]


def test_links_between_notebooks_lead_somewhere():
    """`make docs` checks anchors too, but it needs Quarto and this does not."""
    broken = [
        (notebook, link)
        for notebook in NOTEBOOKS
        for cell in cells(notebook)
        if cell["cell_type"] == "markdown"
        for link in re.findall(r"\]\(([\w./-]+\.ipynb)", "".join(cell["source"]))
        if not (ROOT / "nbs" / notebook).parent.joinpath(link).exists()
    ]
    assert not broken


def test_modules_mirror_their_notebooks():
    for notebook in NOTEBOOKS:
        source = "\n".join("".join(cell["source"]) for cell in cells(notebook))
        expected = re.sub(r"\b\d+_", "", notebook.removesuffix(".ipynb"))
        found = re.findall(r"^#\| ?default_exp (\S+)", source, flags=re.MULTILINE)
        assert found in ([], [expected.replace("/", ".")]), notebook


def test_stored_outputs_hold_no_traceback_or_local_path():
    local_path = re.compile(r"/(home|Users|root|tmp)/|site-packages")
    for notebook in NOTEBOOKS:
        for output in (out for c in cells(notebook) for out in c.get("outputs", [])):
            text = output.get("text") or output.get("data", {}).get("text/plain", "")
            assert output["output_type"] != "error", notebook
            assert not local_path.search("".join(text)), notebook
