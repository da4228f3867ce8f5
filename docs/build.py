"""Build the site in build/site from the notebooks; any warning is an error.

The navigation follows the folders of nbs/ and the number prefixes within them, and the
reference follows the public names, so a new notebook or name needs no edit here.
"""

import inspect
import shutil
import sys
from importlib.util import find_spec
from pathlib import Path

import nbformat
from pages import page
from readme import ROOT
from sphinx.cmd.build import main

NBS, SOURCE, SITE = ROOT / "nbs", ROOT / "build/docs", ROOT / "build/site"
PUBLIC_MODULES = ["nbplasso.plots", "nbplasso.datasets", "nbplasso.metrics"]

# Folders in reading order, with a title and a line for the page that lists each.
MODEL = {
    "priors": ("The prior", "What the model believes before it sees any data."),
    "gibbs": ("The paper's sampler", "Five full conditionals, in plain NumPy."),
    "collapsed": ("The collapsed sampler", "The default: the same posterior, sooner."),
    "rivals": ("Other priors", "Small changes to the same sampler."),
    "weighted": ("Beyond Gaussian noise", "Weights, outliers and yes/no outcomes."),
    "variational": ("The variational fit", "A quick approximation, and what it costs."),
    "posterior": ("Reading the posterior", "Questions to ask of the draws."),
}
INSIDE = {
    "core": ("Foundations", "The types and checks that every other page uses."),
    "chains": ("Running chains", "Seeds, workers and progress, for any sampler."),
    "inputs": ("The user's data", "From tables and formulas to a bare regression."),
    "estimators": ("The estimators", "The thin layer that users call."),
    "storage": ("Saved models", "The file format, and how it is read and written."),
    "drawing": ("Drawing the plots", "How each plot is made."),
    "benchmarks": ("The benchmark's code", "How each measurement is taken."),
}


def notebooks(folder: str, pattern: str = "**/*.ipynb") -> list[str]:
    """The pages made from a folder's notebooks, in order."""
    paths = (path.relative_to(NBS) for path in sorted((NBS / folder).glob(pattern)))
    shown = (path for path in paths if ".ipynb_checkpoints" not in path.parts)
    return [path.with_suffix("").as_posix() for path in shown]


def toctree(names: list[str], *options: str) -> str:
    return "\n".join(["```{toctree}", *options, "", *(f"/{n}" for n in names), "```\n"])


def write(name: str, text: str) -> str:
    """Write a generated page, and return the name that Sphinx knows it by."""
    (SOURCE / name).parent.mkdir(exist_ok=True)
    (SOURCE / name).write_text(text, encoding="utf-8")
    return name.rpartition(".")[0]


def chapters(folders: dict[str, tuple[str, str]]) -> list[str]:
    """Write a contents page for each folder that has notebooks."""
    return [
        write(
            f"{folder}/index.md",
            f"# {title}\n\n{line}\n\n{toctree(names, ':maxdepth: 2')}",
        )
        for folder, (title, line) in folders.items()
        if (names := notebooks(folder))
    ]


def reference() -> list[str]:
    """Write a page for each public name and each public module."""
    import nbplasso

    directives = {
        name: f".. auto{'class' if inspect.isclass(value) else 'function'}:: nbplasso.{name}"
        for name in getattr(nbplasso, "__all__", [])
        if callable(value := getattr(nbplasso, name))
    }
    directives |= {m: f".. automodule:: {m}" for m in PUBLIC_MODULES if find_spec(m)}
    return [
        write(f"api/{name}.rst", f"{name}\n{'=' * len(name)}\n\n{directive}\n")
        for name, directive in directives.items()
    ]


def navigation() -> str:
    placed = {"tutorials", "studies", *MODEL, *INSIDE}
    folders = sorted({name.split("/")[0] for name in notebooks(".") if "/" in name})
    others = {f: (f.capitalize(), "") for f in folders if f not in placed}
    loose = [name for name in notebooks(".", "*.ipynb") if name != "index"]
    groups = {
        "Tutorials": notebooks("tutorials"),
        "The model and its samplers": chapters(MODEL),
        "Studies": notebooks("studies"),
        "API reference": reference() + sorted(p.stem for p in ROOT.glob("docs/*.md")),
        "How the package works inside": [
            *chapters(INSIDE | others),
            *loose,
            "CONTRIBUTING",
        ],
    }
    return "\n".join(
        toctree(names, ":hidden:", f":caption: {caption}")
        for caption, names in groups.items()
        if names
    )


def build() -> int:
    for folder in [SOURCE, SITE]:
        shutil.rmtree(folder, ignore_errors=True)
    shutil.copytree(NBS, SOURCE, ignore=shutil.ignore_patterns(".*", "__pycache__"))
    for path in [ROOT / "CONTRIBUTING.md", *ROOT.glob("docs/*.md")]:
        shutil.copy(path, SOURCE)
    for name in notebooks("."):
        notebook = page(NBS / f"{name}.ipynb")
        if name == "index":
            notebook.cells.append(nbformat.v4.new_markdown_cell(navigation()))
        nbformat.write(notebook, SOURCE / f"{name}.ipynb")
    options = ["--quiet", "--fail-on-warning", "--conf-dir", str(Path(__file__).parent)]
    return main(
        [*options, "--doctree-dir", str(SOURCE / ".doctrees"), str(SOURCE), str(SITE)]
    )


if __name__ == "__main__":
    if status := build():
        sys.exit(status)
    print(f"The site is at {SITE / 'index.html'}")
