"""The API reference lists exactly what the package offers, and explains all of it."""

import inspect
import re
import runpy
from importlib import import_module
from pathlib import Path

import pytest
from sklearn.base import BaseEstimator, ClassifierMixin, RegressorMixin
from sphinx.application import Sphinx

import nbplasso
from nbplasso.datasets import simulate

DOCS = Path(__file__).resolve().parents[1] / "docs"
reference = runpy.run_path(str(DOCS / "reference.py"))
PUBLIC = {
    f"{module}.{name}": getattr(import_module(module), name)
    for module in ["nbplasso", *reference["PUBLIC_MODULES"]]
    for name in import_module(module).__all__
}
ESTIMATORS = {
    name: value
    for name, value in PUBLIC.items()
    if inspect.isclass(value) and issubclass(value, BaseEstimator)
}


def own_methods(estimator):
    """The public methods, less those that scikit-learn documents."""
    theirs = [BaseEstimator, RegressorMixin, ClassifierMixin]
    return {
        name: method
        for name, method in inspect.getmembers(estimator, inspect.isfunction)
        if not re.match(r"_|set_\w+_request", name)
        and all(getattr(base, name, None) is not method for base in theirs)
    }


METHODS = {
    f"{name}.{method_name}": method
    for name, estimator in ESTIMATORS.items()
    for method_name, method in own_methods(estimator).items()
}


def described(value):
    """The names that head an entry of a docstring."""
    heads = re.findall(r"^([\w*, ]+?) :", inspect.getdoc(value) or "", flags=re.M)
    return {name.strip("* ") for head in heads for name in head.split(",")}


def test_the_built_reference_lists_exactly_the_public_names(tmp_path):
    (tmp_path / "api").mkdir()
    (tmp_path / "index.rst").write_text(".. toctree::\n   :glob:\n\n   api/*\n")
    for name, text in reference["reference_pages"]().items():
        (tmp_path / name).write_text(text, encoding="utf-8")
    site = Sphinx(
        tmp_path, DOCS, tmp_path / "out", tmp_path / "trees", "dummy", status=None
    )
    site.build()
    listed = {
        name
        for name, entry in site.env.domains["py"].objects.items()
        if entry.docname != "api/results" and not entry.aliased
    }
    assert listed == set(PUBLIC | METHODS)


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
