"""Run notebooks, each in a fork of one process that has loaded the heavy libraries.

Reads a notebook's path and a log's path from each line of standard input, and answers
with the exit status. With the notebook as an argument it runs just that, unforked.
"""

import gc
import importlib
import json
import os
import re
import sys
from pathlib import Path

import nbdev.test
from execnb.shell import CaptureShell
from nbdev.test import nb_test_cells, test_nb
from shared_compilation import share_compilation

ROOT = Path(__file__).resolve().parents[1]
LIBRARIES = [
    "matplotlib.pyplot",
    "pandas",
    "scipy.integrate",
    "scipy.stats",
    "sklearn.linear_model",
    "sklearn.model_selection",
]


class SharingShell(CaptureShell):
    """After each exported cell, goes on with the package's copy of what it defined.

    The two have the same text, but only the package's is compiled once for all pages.
    """

    def run_all(self, nb, postproc, **options):
        text = "\n".join(cell.source for cell in nb.cells)
        found = re.search(r"^#\| default_exp (\S+)", text, flags=re.MULTILINE)
        if not (found and "compilation.compiling import" in text):
            return super().run_all(nb, postproc=postproc, **options)
        module = vars(importlib.import_module(f"nbplasso.{found[1]}"))

        def share(cell):
            postproc(cell)
            if cell.cell_type == "code" and cell.source.startswith("#| export"):
                names = re.findall(r"^(?:def |class )?(\w+)", cell.source, flags=re.M)
                self.user_ns.update({k: module[k] for k in names if k in module})

        return super().run_all(nb, postproc=share, **options)


def run(notebook):
    nbdev.test.CaptureShell = SharingShell
    cells = json.loads(Path(notebook).read_text(encoding="utf-8"))["cells"]
    code = [cell for cell in cells if cell["cell_type"] == "code"]
    if code and not nb_test_cells(notebook):
        sys.exit("nbdev would skip this notebook")
    passed, _ = test_nb(notebook, basepath=ROOT)
    sys.exit(not passed)


def warm_up():
    for library in LIBRARIES:
        importlib.import_module(library)
    importlib.import_module("numba").njit(lambda x: x + 1)(1)
    gc.freeze()


def serve():
    warm_up()
    for line in sys.stdin:
        notebook, log = json.loads(line)
        if (child := os.fork()) == 0:
            os.dup2(os.open(os.devnull, os.O_RDONLY), 0)
            os.dup2(os.open(log, os.O_WRONLY | os.O_CREAT), 1)
            os.dup2(1, 2)
            run(notebook)
        print(os.waitstatus_to_exitcode(os.waitpid(child, 0)[1]), flush=True)


if __name__ == "__main__":
    share_compilation()
    if len(sys.argv) > 1:
        run(sys.argv[1])
    serve()
