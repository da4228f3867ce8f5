"""The API reference lists exactly what the package offers, and explains all of it."""

import inspect
import re
from importlib import import_module
from pathlib import Path

import pytest
from fastcore.nbio import read_nb
from nbdev.processors import FilterDefaults
from sklearn.base import BaseEstimator

import nbplasso
from nbplasso.book.reference import RESULTS, own_methods
from nbplasso.datasets import simulate

PAGES = Path(__file__).resolve().parents[2] / "nbs/reference"
PUBLIC = {
    f"{module}.{name}".removeprefix("."): getattr(imported, name)
    for module in ["", "plots", "datasets", "metrics"]
    for imported in [import_module(f"nbplasso.{module}".removesuffix("."))]
    for name in imported.__all__
}
ESTIMATORS = {
    name: value
    for name, value in PUBLIC.items()
    if inspect.isclass(value) and issubclass(value, BaseEstimator)
}
METHODS = {
    f"{name}.{method_name}": method
    for name, estimator in ESTIMATORS.items()
    for method_name, method in own_methods(estimator).items()
}


def described(value):
    """The names that head an entry of a docstring."""
    heads = re.findall(r"^([\w*, ]+?) : ", inspect.getdoc(value) or "", flags=re.M)
    return {name.strip("* ") for head in heads for name in head.split(",")}


@pytest.fixture(scope="module")
def pages():
    """The text that nbdev hands to Quarto for each reference page, by title."""
    found = {}
    for path in PAGES.glob("[0-9]*.ipynb"):
        FilterDefaults()(page := read_nb(path))
        found[page.frontmatter_["title"]] = "\n".join(c.source for c in page.cells)
    return found


def test_each_public_name_has_a_page_and_an_entry_in_the_index(pages):
    index = (PAGES / "index.ipynb").read_text(encoding="utf-8")
    assert set(pages) == {*PUBLIC, *RESULTS}
    assert all(f"[`{name}`]" in index for name in pages)


def test_a_page_shows_every_entry_and_method_under_its_exact_name(pages):
    assert "`coef_` " in pages["BNPLasso"] and "BNPLasso.fit" in METHODS
    for name, value in PUBLIC.items():
        shown = ", ".join(re.findall(r"^`(.+?)` .*\n:", pages[name], flags=re.M))
        assert described(value) <= {each.strip("* ") for each in shown.split(",")}
    for estimator, method in (name.split(".") for name in METHODS):
        assert f"### {method}\n" in pages[estimator]


def test_the_package_shows_no_name_that_it_does_not_export():
    shown = {
        name
        for name, value in vars(nbplasso).items()
        if not name.startswith("_") and not inspect.ismodule(value)
    }
    assert shown == set(nbplasso.__all__)


def test_every_argument_is_described():
    missing = {
        name: set(inspect.signature(value).parameters) - described(value) - {"self"}
        for name, value in (PUBLIC | METHODS).items()
    }
    assert not {name: arguments for name, arguments in missing.items() if arguments}


@pytest.mark.filterwarnings("ignore::sklearn.exceptions.ConvergenceWarning")
@pytest.mark.parametrize("method", ["gibbs", "variational"])
def test_every_fitted_attribute_is_described(method):
    X, y, *_ = simulate(30, 4, coef=[2], n_test=0, random_state=0)
    model = nbplasso.BNPLasso(method=method, n_draws=10, n_warmup=10).fit(X, y)
    fitted = {name for name in vars(model) if name.endswith("_")}
    assert "coef_" in fitted
    assert fitted <= described(nbplasso.BNPLasso)
